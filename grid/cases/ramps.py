"""One active ramp rate from MATPOWER's three columns."""

import numpy as np

from grid.arrays import Bools, Floats
from grid.messages import listed

_MINUTES = np.array([1, 10, 30])  # RAMP_AGC is the MW of one minute, RAMP_10 of ten and RAMP_30 of thirty
_ROUNDING = 1.05


def active_ramps(columns_mw: Floats, range_mw: Floats) -> tuple[Floats, list[str]]:
    """MW/h, with inf for none, and notes. `columns_mw` is (generators, 3), with 0 for a column that is not given."""
    given, rates = columns_mw > 0, columns_mw * 60 / _MINUTES
    # The column of the longest interval is the nearest to a dispatch step.
    rate = np.select(list(given.T[::-1]), list(rates.T[::-1]), np.inf)
    # No unit moves as far in one minute as in ten or thirty and then stops, so such a row repeats one rate.
    copied = given[:, 0] & given[:, 1:].any(axis=1) & (~given | (columns_mw == columns_mw[:, :1])).all(axis=1)
    at_odds = np.zeros(len(rate), bool)
    for short, long in ((0, 1), (0, 2), (1, 2)):
        no_further = (columns_mw[:, long] <= columns_mw[:, short]) & (columns_mw[:, long] < range_mw)
        faster = rates[:, long] > _ROUNDING * rates[:, short]
        at_odds |= given[:, short] & given[:, long] & (no_further | faster)
    findings = (
        (copied, "they repeat the number of RAMP_AGC, so `ramp_mw_per_h: case` takes it as MW per minute"),
        (
            at_odds & ~copied,
            "a longer interval allows no more MW, or a faster rate, than a shorter one. `ramp_mw_per_h: case` takes "
            "the column of the longest interval; give other rates in generators.table",
        ),
    )
    notes = [
        f"The ramp columns of {_named(rows)} contradict each other: {text}." for rows, text in findings if rows.any()
    ]
    return np.where(copied, rates[:, 0], rate), notes


def _named(rows: Bools) -> str:
    return f"generator{'s' * (int(rows.sum()) > 1)} {listed(map(str, np.flatnonzero(rows) + 1), 3)}"
