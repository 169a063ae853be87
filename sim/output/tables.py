"""The result tables and their columns. Columns are numbers unless named otherwise here."""

from collections.abc import Collection
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from opf.devices import ACCOUNTS, COST_ITEMS, KINDS

# A controller's own columns may have any other name, because those of format 1 could.
_FORMAT_1_STEPS = """time time_h control_step cost load_mw generation_mw wind_available_mw wind_mw storage_mw charge_mw
    discharge_mw energy_mwh reference_mwh losses_mw unserved_mw unserved_cost surplus_mw surplus_cost max_loading_pct
    overload_mva voltage_violation_pu violations longest_violation_h gamma status solver_status fallback power_flow
    message solved iterations inner_iterations solve_s start_s qp_s power_flow_s day_plan_s plant_s lower_bound gap"""
RESERVED_STEP_COLUMNS = {"step", *_FORMAT_1_STEPS.split()}
FORMAT_1_TABLES = ("buses", "generators", "branches", "dc_lines", "storage", "wind", "violations", "plans", "steps")
SETTLEMENT = (
    "load_payment",
    *(f"{account}_{part}" for account in ACCOUNTS if account != "load" for part in ("revenue", "profit")),
    "congestion_rent",
    "loss_rent",
    "make_whole",
)
_EXTREMES = "max_loading_pct max_loading_branch min_vm_pu min_vm_bus max_vm_pu max_vm_bus voltage_violation_bus"
# The columns that settlement gives each device, by table.
MONEY = {
    table: " ".join(" ".join(kind.COSTS) if table == kind.TABLE else kind.SERVICES.get(table, "") for kind in KINDS)
    + " revenue profit"
    for table in dict.fromkeys(kind.TABLE for kind in KINDS if kind.TABLE)
}

# A table has the columns of all its entries. `steps` is written last: a step that it lists is in every other table too.
_ENTRIES = [
    ("steps", " ".join([_FORMAT_1_STEPS, *COST_ITEMS])),
    ("buses", "bus vm_pu va_deg"),
    *(entry for kind in KINDS for entry in kind.COLUMNS.items()),
    *MONEY.items(),
    ("steps", " ".join([*SETTLEMENT, "missing_energy_value"])),
    ("buses", "price violation_pu energy_price congestion_price loss_price"),
    ("branches", "branch in_service p_from_mw q_from_mvar p_to_mw q_to_mvar loading_pct from_bus to_bus shadow_price"),
    ("buses", "shunt_mvar"),
    ("steps", f"{_EXTREMES} angle_violation_deg ramp_violation_mva unserved_buses most_unserved_bus"),
    ("trips", f"time_h event power_flow {_EXTREMES} voltage_violation_pu unserved_mw"),
    ("generators", "make_whole"),
    ("commitments", "kind time_h end_h status objective lower_bound gap loss_fraction solve_s ac_checks added_units"),
    ("commitments", "added_unit_h added_cost message"),
    ("seams", "time_h kind name quantity earlier later"),
    ("violations", "kind element size unit duration_h"),
    ("plans", "control_step lead time_h end_h load_mw wind_available_mw generation_mw wind_mw storage_mw energy_mwh"),
    ("plans", " ".join(["unserved_mw", *COST_ITEMS])),
]
COLUMNS = {
    name: tuple(dict.fromkeys(" ".join(["step", *(words for table, words in _ENTRIES if table == name)]).split()))
    for name in sorted(dict(_ENTRIES), key=lambda name: name == "steps")
}

_TYPES = {
    column: kind
    for kind, columns in (
        (
            pa.int64(),
            "step control_step lead bus generator branch dc_line element violations iterations inner_iterations "
            "from_bus to_bus",
        ),
        (pa.int64(), "max_loading_branch min_vm_bus max_vm_bus voltage_violation_bus unserved_buses most_unserved_bus"),
        (pa.string(), "event"),
        (pa.string(), "name kind unit product direction quantity status solver_status fallback power_flow message"),
        (pa.bool_(), "in_service started solved"),
    )
    for column in columns.split()
}


def own_name(column: str, taken: Collection[str]) -> str:
    """Where a controller has taken the name of a column of `steps`, ours makes way."""
    return f"gridhorizon_{column}" if column in taken else column


def with_own_names(steps: pd.DataFrame) -> pd.DataFrame:
    return steps.assign(**{name: steps[ours] for name in COLUMNS["steps"] if (ours := own_name(name, [name])) in steps})


def common_schema(schemas: list[pa.Schema]) -> pa.Schema:
    """Of a table's parts, oldest first. An earlier version may have written some, so the newest decides."""
    return pa.schema({field.name: field for schema in (schemas[-1], *schemas) for field in schema}.values())


def conformed(parts: list[pa.Table], schema: pa.Schema) -> pa.Table:
    """The parts as one table. A column that one lacks is null there, and times without a zone are local ones."""
    if "time" in schema.names and (zone := schema.field("time").type.tz):
        for at, part in enumerate(parts):
            times = (
                part["time"]
                if part["time"].type.tz
                else pc.assume_timezone(part["time"], zone, ambiguous="earliest", nonexistent="latest")
            )
            parts[at] = part.set_column(
                part.schema.get_field_index("time"), schema.field("time"), times.cast(schema.field("time").type)
            )
    return pa.concat_tables([pa.Table.from_batches([], schema), *parts], promote_options="default")


def table_schemas(zone: Any = None, extra_step_columns: tuple[str, ...] = ()) -> dict[str, pa.Schema]:
    """Those of one run, whose `time` has its zone and whose `steps` may have a controller's own columns."""
    types = _TYPES | {"time": pa.timestamp("us", zone)}
    fields = {
        table: [(column, types.get(column, pa.float64())) for column in columns] for table, columns in COLUMNS.items()
    }
    fields["steps"] = [(own_name(column, extra_step_columns), kind) for column, kind in fields["steps"]]
    fields["steps"] += [(column, pa.float64()) for column in extra_step_columns]
    return {table: pa.schema(columns) for table, columns in fields.items()}
