"""DC lines. Each ties the outputs of its two converters, which are rows of the generator table."""

from typing import ClassVar

import numpy as np

from opf.devices.kind import DeviceKind, Layout
from opf.model.named import Values
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch
from opf.program.builder import ProgramBuilder


class DcLineKind(DeviceKind):
    LINKS: ClassVar = {"dc_line": "the transfer of"}
    COLUMNS: ClassVar = {"dc_lines": "dc_line in_service p_from_mw q_from_mvar p_to_mw q_to_mvar"}

    def __init__(self, problem: HorizonProblem) -> None:
        super().__init__(problem)
        self.lines = self.network.dc_lines
        self.bus = self.network.generators.bus[self.lines.sending]
        self.running = np.array([network.live_generators[self.lines.sending] for network in problem.networks])

    def label(self, device: int) -> str:
        return f"DC line {device + 1}"

    def formulate(self, builder: ProgramBuilder, layout: Layout) -> None:
        lines, p = self.lines, layout["p_mw"]
        if len(lines):
            terms = [(1 - lines.loss_factor, p[:, lines.sending]), (np.ones(len(lines)), p[:, lines.receiving])]
            layout.rows["dc_line"] = builder.add_links(self.running, self.stages, terms, -lines.loss_mw / self.base)

    def excesses(self, dispatch: Dispatch) -> Values:
        lines, p = self.lines, dispatch.p_mw
        lost = (1 - lines.loss_factor) * p[:, lines.sending] + p[:, lines.receiving] + lines.loss_mw
        return {"transfer": abs(lost) * self.running}

    def rows(self, dispatch: Dispatch) -> dict[str, Values]:
        columns = {"dc_line": 1 + np.arange(len(self.lines)), "in_service": self.running[0]}
        for end, rows in (("from", self.lines.sending), ("to", self.lines.receiving)):
            columns |= {f"p_{end}_mw": -dispatch.p_mw[0, rows], f"q_{end}_mvar": -dispatch.q_mvar[0, rows]}
        return {"dc_lines": columns}
