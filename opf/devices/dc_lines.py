"""DC lines. Each ties the outputs of its two converters, which are rows of the generator table."""

from typing import ClassVar

import numpy as np

from grid.arrays import Floats
from grid.network import UNLIMITED_MW
from grid.powerflow import Balancers
from opf.devices.kind import BalancingOrder, DeviceKind, Layout
from opf.model.named import Values
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch
from opf.program.builder import ProgramBuilder

_SETTLED_MW = 1e-5


class DcLineKind(DeviceKind):
    """A line between two islands helps either to balance, but only as far as the other can follow."""

    LINKS: ClassVar = {"dc_line": "the transfer of"}
    ACCOUNTS = ("dc_line",)
    COLUMNS: ClassVar = {"dc_lines": "dc_line in_service p_from_mw q_from_mvar p_to_mw q_to_mvar"}

    def __init__(self, problem: HorizonProblem) -> None:
        super().__init__(problem)
        self.lines = self.network.dc_lines
        self.bus = self.network.generators.bus[self.lines.sending]
        self.running = problem.running[:, self.lines.sending]

    def label(self, device: int) -> str:
        return f"DC line {device + 1}"

    def formulate(self, builder: ProgramBuilder, layout: Layout) -> None:
        lines, p = self.lines, layout["p_mw"]
        if len(lines):
            terms = [(1 - lines.loss_factor, p[:, lines.sending]), (np.ones(len(lines)), p[:, lines.receiving])]
            layout.rows["dc_line"] = builder.add_links(self.running, self.stages, terms, -lines.loss_mw / self.base)

    def excesses(self, dispatch: Dispatch) -> Values:
        lines, p = self.lines, dispatch.p_mw
        if not len(lines):
            return {}
        lost = (1 - lines.loss_factor) * p[:, lines.sending] + p[:, lines.receiving] + lines.loss_mw
        return {"transfer": abs(lost) * self.running}

    def _flow_range_mw(self, state: Values) -> Floats:
        """(2, lines) the least and the greatest flow at the sending end."""
        fleet, sending = self.network.generators, self.lines.sending
        limits = np.clip([-fleet.p_max_mw[sending], -fleet.p_min_mw[sending]], -UNLIMITED_MW, UNLIMITED_MW)
        return state.get("dc_flow_range_mw", limits)

    def converter_room(self, state: Values) -> list[tuple[BalancingOrder, Balancers]]:
        """When and how far each end can move its `p_mw` in the plant's step. The other end must then follow."""
        lines, islands = self.lines, self.network.islands
        if not len(lines):
            return []
        bus, flow, kept = self.network.generators.bus, -state["p_mw"][lines.sending], 1 - lines.loss_factor
        least, most = self._flow_range_mw(state)
        # One power flow takes a line no further than to rest, so that `followed` can tell a cut from a rise.
        less = flow - np.where(flow > _SETTLED_MW, np.maximum(least, 0), least)
        more = np.where(flow < -_SETTLED_MW, np.minimum(most, 0), most) - flow
        joins = self.running[0] & (islands.label[self.bus] != islands.label[bus[lines.receiving]])
        weight, up, down = np.zeros((3, len(bus)))
        weight[lines.sending] = weight[lines.receiving] = joins * (most - least)
        up[lines.sending], up[lines.receiving] = less, kept * more
        down[lines.sending], down[lines.receiving] = more, kept * less
        return [
            (BalancingOrder.FEEDING_DC_LINES, Balancers(bus, weight * islands.feeding, up, down)),
            (BalancingOrder.DC_LINES, Balancers(bus, weight * ~islands.feeding, up, down)),
        ]

    def followed(self, before: Values, after: Values) -> Values:
        """Both ends take the flow that one of them moved to. A cut prevails over a rise, and is not undone."""
        if not len(self.lines):
            return {}
        lines, kept, p = self.lines, 1 - self.lines.loss_factor, before["p_mw"].copy()
        flow, moved = -p[lines.sending], (after["p_mw"] - p)
        moves = np.array([-moved[lines.sending], moved[lines.receiving] / kept]) * self.running[0]
        if not (active := abs(moves) > _SETTLED_MW).any():
            return {}
        wanted = flow + moves
        chosen = np.where(active, abs(wanted), np.inf).argmin(axis=0)
        new = np.where(active.any(axis=0), wanted[chosen, np.arange(len(lines))], flow)
        (least, most), cut = self._flow_range_mw(before), abs(new) < abs(flow)
        p[lines.sending], p[lines.receiving] = -new, (kept * new - lines.loss_mw) * self.running[0]
        limits = [np.where(cut & (flow < 0), new, least), np.where(cut & (flow > 0), new, most)]
        return {"p_mw": p, "dc_flow_range_mw": np.array(limits)}

    def rows(self, dispatch: Dispatch) -> dict[str, Values]:
        columns = {"dc_line": 1 + np.arange(len(self.lines)), "in_service": self.running[0]}
        for end, rows in (("from", self.lines.sending), ("to", self.lines.receiving)):
            columns |= {f"p_{end}_mw": -dispatch.p_mw[0, rows], f"q_{end}_mvar": -dispatch.q_mvar[0, rows]}
        return {"dc_lines": columns}
