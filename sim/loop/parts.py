"""A long run as overlapping parts, and their joining.

A part runs the whole run's own loop over some of its steps, so it has the same clock, events and forecast errors. It
starts from the configured initial state, and its first steps, which overlap the part before, are thrown away.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from grid.errors import InputError
from grid.files import draft_of
from scenarios.config.sections.time import DAY_H, day_ends_h
from scenarios.loading import ConfigSource, load_config
from scenarios.world import World, build_world
from scenarios.world.equipment import Equipment
from sim.clock import Cadence
from sim.loop.closed_loop import build_loop, closing_summary
from sim.loop.processes import ClosedLoop
from sim.output.checkpoint import read_checkpoint, snapshot, write_checkpoint
from sim.output.folder import Summary, claimed, read_summary
from sim.output.result import stored_row_groups
from sim.output.rows import StepRows, arrow_table
from sim.output.store import FolderStore
from sim.output.tables import COLUMNS, table_schemas

_FINAL_STATE = "final_state.npz"
_NEGLIGIBLE = 1e-3  # MW or MWh
# What is compared at a seam: the table, the column that names its rows, and the quantity.
_COMPARED = (
    ("storage", "name", "energy_mwh"),
    ("generators", "generator", "p_mw"),
    ("generators", "generator", "in_service"),
)


@dataclass(frozen=True)
class Part:
    """Plant steps. It runs from `first`, and its steps from `kept` up to `end` are those of the result."""

    first: int
    kept: int
    end: int


def divide(world: World, count: int, overlap_h: float) -> list[Part]:
    """Into whole days, since storage returns and units are committed by the day, with about equal work in each."""
    cadence, time = Cadence.of(world), world.config.time
    edges = [0, *map(cadence.first_step_from, day_ends_h(time.steps * time.step_h, time.step_h))]
    days = len(edges) - 1
    if not 0 < overlap_h < np.inf:
        raise InputError(f"--overlap-h {overlap_h:g}: a part needs time to settle; give 24 or more")
    if not 1 <= count <= days:
        raise InputError(f"--parts {count}: each part is whole days, and this run has {days}; give from 1 to {days}")
    overlap, cuts = ceil(overlap_h / DAY_H - 1e-9), [0]
    for left in range(count, 0, -1):
        cuts.append(cuts[-1] + ceil((days - cuts[-1]) / left))
    return [Part(edges[max(start - overlap, 0)], edges[start], edges[end]) for start, end in pairwise(cuts)]


def simulate_part(part: Part, plug_ins: dict[str, Any], config: ConfigSource, out: Path, resume: bool = True) -> None:
    """Run one part into a folder of its own, or complete it there. The store counts from the part's first step."""
    began, world = process_time(), build_world(load_config(config))
    loop, summary = build_loop(world, **plug_ins)
    with claimed(out, may_hold_files=resume):
        store, loop.first_step = FolderStore(out, {}, summary, Equipment.of(world)), part.first
        if (state := store.rewind()) is not None:
            loop.restore(state["loop"])
            began -= float(state["cpu_s"])

        def keep(step: int, rows: StepRows) -> None:
            store.append(step - part.first, rows)
            if step + 1 == part.end:
                write_checkpoint(out / _FINAL_STATE, snapshot(loop.state()))
            if (step + 1) % loop.cadence.ratio == 0:
                state = {"step": step + 1 - part.first, "loop": loop.state(), "cpu_s": process_time() - began}
                store.checkpoint(state, summary)

        loop.run(keep, part.end)
        store.close()
        store.finish(summary | {"finished": True, "message": "", "cpu_s": process_time() - began})


def join(loop: ClosedLoop, store: FolderStore, parts: Sequence[Part], folders: Sequence[Path]) -> Summary:
    """Write the whole run's tables, a row group at a time. Returns the keys that finish its summary."""
    seams = [_seam(loop, part.kept, *pair) for part, pair in zip(parts[1:], pairwise(folders), strict=True)]
    for name in COLUMNS:
        path = store.folder / f"{name}.parquet"
        with pq.ParquetWriter(draft_of(path), pq.read_schema(folders[0] / path.name), use_dictionary=False) as writer:
            for part, folder in zip(parts, folders, strict=True):
                for rows in _rows(folder, name, part.kept, part.end):
                    writer.write_table(rows)
            for seam in seams if name == "seams" else ():
                writer.write_table(arrow_table(table_schemas()[name], [seam.to_dict("list")]))
        draft_of(path).replace(path)

    outages: dict[str, list[str]] = {}
    for folder in folders:
        loop.restore(read_checkpoint(folder / _FINAL_STATE) or {})
        outages |= {key: list(dict.fromkeys(outages.get(key, []) + names)) for key, names in loop.outages.items()}
    loop.outages = outages
    sizes = [_sizes(seam, loop.cadence.time_h(part.kept)) for seam, part in zip(seams, parts[1:], strict=True)]
    return {"seams": sizes, "parts_cpu_s": [read_summary(folder)["cpu_s"] for folder in folders]}


def finished_summary(loop: ClosedLoop, store: FolderStore, summary: Summary) -> Summary:
    summary = closing_summary(loop, store, summary)
    if not (seams := summary["seams"]):
        return summary
    energy, output, units = (max(seam[key] for seam in seams) for key in ("energy_mwh", "p_mw", "in_service"))
    note = (
        f"This run was joined from {len(seams) + 1} parts. At a seam they differ by at most {energy:,.1f} MWh in "
        f"store, {output:,.1f} MW of generators' output and {units:.0f} generators' status."
    )
    return summary | {"notes": [*summary["notes"], note]}


def _rows(folder: Path, name: str, first: int, end: int) -> Iterator[pa.Table]:
    for rows in stored_row_groups(folder, name):
        if len(rows := rows.filter((pc.field("step") >= first) & (pc.field("step") < end))):
            yield rows


def _seam(loop: ClosedLoop, step: int, *folders: Path) -> pd.DataFrame:
    """Where two parts disagree on the state in which the later one takes over."""
    found = []
    for table, key, quantity in _COMPARED:
        earlier, later = (pq.read_table(f / f"{table}.parquet", filters=[("step", "==", step - 1)]) for f in folders)
        sides = {"earlier": earlier[quantity].to_numpy() * 1.0, "later": later[quantity].to_numpy() * 1.0}
        names = {"kind": table.removesuffix("s"), "name": list(map(str, earlier[key].to_pylist()))}
        rows = pd.DataFrame(names | {"quantity": quantity} | sides)
        found.append(rows[abs(rows.later - rows.earlier) > _NEGLIGIBLE])
    return pd.concat(found).assign(step=step, time_h=loop.cadence.time_h(step))


def _sizes(seam: pd.DataFrame, time_h: float) -> Summary:
    gaps = abs(seam.later - seam.earlier)
    return {"time_h": time_h} | {quantity: gaps[seam.quantity == quantity].sum() for *_, quantity in _COMPARED}
