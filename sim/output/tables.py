"""The result tables and their columns. Columns are numbers unless named otherwise here."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

# `steps` comes last, and is written last: a step that it lists is in every other table too.
COLUMNS = {
    name: tuple(columns.split())
    for name, columns in {
        "buses": "step bus vm_pu va_deg load_mw load_mvar unserved_mw unserved_mvar price violation_pu",
        "generators": "step generator bus in_service p_mw q_mvar surplus_mw",
        "branches": "step branch in_service p_from_mw q_from_mvar p_to_mw q_to_mvar loading_pct",
        "dc_lines": "step dc_line in_service p_from_mw q_from_mvar p_to_mw q_to_mvar",
        "storage": "step name bus charge_mw discharge_mw energy_mwh initial_mwh",
        "wind": "step name bus available_mw p_mw",
        "violations": "step kind element size unit duration_h",
        "plans": """step control_step lead time_h end_h load_mw wind_available_mw generation_mw wind_mw storage_mw
            energy_mwh unserved_mw cost""",
        "steps": """step time time_h control_step cost load_mw generation_mw wind_available_mw wind_mw storage_mw
            charge_mw discharge_mw energy_mwh reference_mwh losses_mw unserved_mw unserved_cost surplus_mw surplus_cost
            max_loading_pct overload_mva voltage_violation_pu violations longest_violation_h gamma status solver_status
            fallback power_flow message solved iterations inner_iterations solve_s start_s qp_s power_flow_s day_plan_s
            plant_s lower_bound gap""",
    }.items()
}

_TYPES = {
    column: kind
    for kind, columns in (
        (
            pa.int64(),
            "step control_step lead bus generator branch dc_line element violations iterations inner_iterations",
        ),
        (pa.bool_(), "in_service solved"),
        (pa.string(), "name kind unit status solver_status fallback power_flow message"),
    )
    for column in columns.split()
}


class Schemas:
    """The tables of one run, whose `time` has its zone and whose `steps` may have a controller's own columns."""

    def __init__(self, zone: Any, extra_step_columns: tuple[str, ...] = ()) -> None:
        types = _TYPES | {"time": pa.timestamp("us", zone)}
        fields = {
            table: [(column, types.get(column, pa.float64())) for column in columns]
            for table, columns in COLUMNS.items()
        }
        fields["steps"] += [(column, pa.float64()) for column in extra_step_columns]
        self._schemas = {table: pa.schema(columns) for table, columns in fields.items()}

    def empty(self) -> dict[str, pa.Table]:
        return {name: schema.empty_table() for name, schema in self._schemas.items()}

    def table(self, name: str, rows: int, columns: Mapping[str, Any]) -> pa.Table:
        """A single value is repeated in every row."""
        schema = self._schemas[name]
        if rows == 0:
            return schema.empty_table()
        arrays = []
        for field in schema:
            values = columns[field.name]
            repeated = not isinstance(values, np.ndarray | list | tuple)
            arrays.append(pa.repeat(pa.scalar(values, field.type), rows) if repeated else pa.array(values, field.type))
        return pa.Table.from_arrays(arrays, schema=schema)
