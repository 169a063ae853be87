"""Prices and the marginal value of storage against re-solved costs, and the time that they take.

python -m benchmarks.economics
"""

from time import process_time
from unittest.mock import patch

import gridhorizon
from benchmarks.markdown import header, row
from sim.recording import recorder
from studies.sweep.study import load_study

ONE_THREAD = {"controller.threads": 1}
UNIT_MW = 0.5


def finite_differences(step_min: float) -> None:
    """The price at the dearest bus, and the shadow prices of all ratings together."""
    hours = step_min / 60
    keys = {"time.step_min": step_min, "time.duration_h": hours, "controller.horizon_h": hours} | ONE_THREAD

    def solve(bus: int = 1, wind_mw: float = 0.0, rating_mva: float = 0.0) -> gridhorizon.Result:
        wind = {"sites": [{"bus": bus, "capacity_mw": 0.05 + wind_mw}], "profile": 1}
        return gridhorizon.solve(
            "case118", overrides=keys | {"wind": wind, "limits.branch_rating_mva": 150 + rating_mva}
        )

    buses = solve().buses.set_index("bus")
    bus = int(buses.price.idxmax())
    result, figures = solve(bus), []
    for stated, key in (
        (result.buses.set_index("bus").price[bus], "wind_mw"),
        (result.branches.shadow_price.sum(), "rating_mva"),
    ):
        less, more = (solve(bus, **{key: change}).summary["objective"] for change in (-0.05, 0.05))
        figures += [f"{stated:.4f}", f"{(less - more) / 0.1 / hours:.4f}"]
    row(f"{step_min:g} min", *figures)


def small_units() -> None:
    config = gridhorizon.load_config(load_study("battery_siting").configuration(ONE_THREAD).without_storage())
    bare = gridhorizon.simulate(config)
    table = gridhorizon.storage_value(bare)
    earning = table[table.value > 0.005]
    for bus, value in (
        *earning[["bus", "value"]].iloc[[0, len(earning) // 2]].to_numpy(),
        table[["bus", "value"]].iloc[-1],
    ):
        unit = {"bus": int(bus), "power_mw": UNIT_MW, "energy_mwh": 4 * UNIT_MW}
        run = gridhorizon.simulate(config, overrides={"storage.units": [unit]})
        row(int(bus), f"{value:.2f}", f"{(bare.summary['total_cost'] - run.summary['total_cost']) / UNIT_MW:.2f}")


def overhead(name: str) -> None:
    spent = [0.0]

    def timed(function):
        def call(*arguments):
            began = process_time()
            returned = function(*arguments)
            spent[0] += process_time() - began
            return returned

        return call

    gridhorizon.simulate(name, overrides=ONE_THREAD | {"time.duration_h": 1})  # loads the compiled code
    began = process_time()
    with patch.multiple(recorder, settle=timed(recorder.settle), price_parts=timed(recorder.price_parts)):
        result = gridhorizon.simulate(name, overrides=ONE_THREAD)
    ran = process_time()
    gridhorizon.storage_value(result)
    row(name, f"{ran - began:.2f}", f"{spent[0]:.3f}", f"{process_time() - ran:.3f}")


if __name__ == "__main__":
    header("Step", "Price", "Finite difference", "Sum of shadow prices", "Finite difference")
    for minutes in (60, 15):
        finite_differences(minutes)
    header("Bus", "From prices", "Saved in a run")
    small_units()
    header("Day", "CPU seconds", "Of which price parts and settlement", "storage_value")
    for example in ("default", "polish_day"):
        overhead(example)
