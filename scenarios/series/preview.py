"""How a table was understood, for its author to check."""

import numpy as np

from grid.messages import listed
from scenarios.series.calendar import Clock
from scenarios.series.from_tables import place_rows, when
from scenarios.series.quantities import Quantities

ROWS_SHOWN = 3
COLUMNS_SHOWN = 4


def preview(source: Quantities, clock: Clock, step_h: float) -> list[str]:
    """The columns that were used and their unit, then the first rows and the one in which the run starts."""
    table, stamps = source.table, source.table.stamps
    rows = place_rows(table, clock, step_h)
    time = f"time from {listed(table.time_headers)}" if table.time_headers else "no time column"
    time += ", marking each row's end" * stamps.marks_end + (f", in {stamps.zone}" if stamps.zone else "")
    if table.label is None:
        columns = listed((f"{name} = {table.origins[name]}" if table.origins else name for name in table.names), 8)
    else:
        columns = f"{table.origins[table.names[0]]} for {table.label} {listed(table.names, 8)}"
    size = f"{len(rows.order):,} rows of {rows.usual_h * 60:g} minutes"
    lines = [f"{table.spec.file.name}: {size}; {time}; values from {columns}, in {source.written_in}"]
    at_start = max(int(np.searchsorted(rows.starts_h, 0, "right")) - 1, 0)
    for at in sorted({*range(min(ROWS_SHOWN, len(rows.order))), at_start}):
        values = source.values[rows.order[at]]
        cells = ["empty" if np.isnan(value) else f"{value:.6g}" for value in values[:COLUMNS_SHOWN]]
        shown = ", ".join(cells + ["…"] * (len(values) > COLUMNS_SHOWN)) + " MW" * bool(source.in_mw)
        start = when(clock, table, rows.starts_h[at])
        if stamps.kind == "dated":
            start = clock.time_at(rows.starts_h[at]).isoformat(" ", "minutes")
        lines.append(f"row {table.table.rows[rows.order[at]]}, from {start}: {shown}")
    return lines
