"""Reactors and capacitors that switch in whole steps. `opf.switching` chooses the steps.

`shunt_mvar` is a bus's setting: its susceptance, as Mvar injected at 1 p.u. A shunt that is out keeps its setting.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np

from grid.arrays import Complexes, Floats, Ints
from grid.network import Network
from opf.devices.kind import DeviceKind, Layout
from opf.model.named import Named, Values
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch
from opf.program.builder import ProgramBuilder, Term, earlier


@dataclass(frozen=True, eq=False)
class Shunts:
    bus: Ints
    settings_mvar: Floats  # (shunts, settings) ascending; a shunt with fewer repeats its last
    initial_mvar: Floats
    switching_price: float  # $ for each change of setting, which only steers the plan
    relaxed: bool = False  # whether a plan may take any value between the settings

    def nearest(self, mvar: Floats) -> Floats:
        """The settings nearest to (..., shunts) values."""
        chosen = abs(self.settings_mvar - mvar[..., None]).argmin(axis=-1)
        return self.settings_mvar[np.arange(len(self.bus)), chosen]

    @property
    def step_mvar(self) -> Floats:
        """(shunts,) the mean distance between settings."""
        gaps = np.diff(self.settings_mvar, axis=1)
        return gaps.sum(axis=1) / (gaps > 0).sum(axis=1)


class ShuntKind(DeviceKind):
    """It injects what its setting adds to the susceptance that the problem's network already has."""

    FLEET = "shunts"
    INJECTS: ClassVar = {"shunt_change_mvar": 1j}
    LINKS: ClassVar = {"switching": "the switching of"}
    SET_POINTS = ("shunt_mvar",)
    ACCOUNTS = ()

    def __init__(self, problem: HorizonProblem) -> None:
        super().__init__(problem)
        self.shunts: Shunts = problem[self.FLEET]
        self.bus, self.present_mvar = self.shunts.bus, problem.get("shunt_mvar", self.shunts.initial_mvar)
        self.connected = self.energised & [~np.isin(self.bus, network.shunts_out) for network in problem.networks]

    def label(self, device: int) -> str:
        return f"the shunt at {super().label(device)}"

    def injects(self, quantity: str) -> Complexes:
        return 1j * self.connected

    def networks_at(self, settings_mvar: Floats) -> tuple[Network, ...]:
        """The problem's networks with (steps, shunts) settings."""
        steps = zip(self.problem.networks, settings_mvar * self.connected + 0.0, strict=True)
        return tuple(_with_susceptance(network, tuple(self.bus), tuple(mvar)) for network, mvar in steps)

    def switchings(self, settings_mvar: Floats) -> int:
        return int(np.count_nonzero(np.diff(settings_mvar, axis=0, prepend=self.present_mvar[None])))

    def formulate(self, builder: ProgramBuilder, layout: Layout) -> None:
        """Relaxed, a shunt is a source of reactive power that pays for each move in proportion to a whole step."""
        if not self.shunts.relaxed:
            return
        least, most = (self.shunts.settings_mvar[:, [0, -1]].T - self.present_mvar) / self.base
        always = np.ones(self.connected.shape, bool)
        change = builder.add_quantity(always, least, most, **self.at_bus("shunt_change_mvar"))
        price = self.shunts.switching_price * self.base / self.shunts.step_mvar
        rise, fall = (builder.add_quantity(always, 0.0, 2 * (most - least), price) for _ in range(2))
        terms: list[Term] = [(1.0, change), (-1.0, earlier(change)), (-1.0, rise), (1.0, fall)]
        layout.rows["switching"] = builder.add_links(always, self.stages, terms)
        layout.quantities["shunt_change_mvar"] = change

    def injection_mva(self, dispatch: Dispatch) -> Complexes:
        if dispatch.get("shunt_mvar") is None:
            return super().injection_mva(dispatch)
        built_in = self.base * np.array([network.buses.shunt_pu[self.bus].imag for network in self.problem.networks])
        return 1j * self.connected * (dispatch["shunt_mvar"] - built_in) * abs(dispatch.voltage_pu[..., self.bus]) ** 2

    def operated(self, network: Network, points: Named) -> Network:
        mvar = self.capped(points)["shunt_mvar"] * ~np.isin(self.bus, network.shunts_out)
        return _with_susceptance(network, tuple(self.bus), tuple(mvar))

    def capped(self, points: Named) -> Values:
        """Without a set-point, a shunt stays as it is."""
        return {"shunt_mvar": self.shunts.nearest(points.get("shunt_mvar", self.present_mvar) + 0.0 * self.bus)}

    def measured(self, dispatch: Dispatch) -> Values:
        count = self.problem.get("shunt_switchings", 0) + self.switchings(dispatch["shunt_mvar"])
        return {"shunt_mvar": dispatch["shunt_mvar"][0], "shunt_switchings": np.array(count)}

    def rows(self, dispatch: Dispatch) -> dict[str, Values]:
        return {"buses": {"shunt_mvar": susceptance_mvar(self.networks_at(dispatch["shunt_mvar"])[0])}}

    def summary(self, energy_mwh: Values, final: Values) -> Values:
        return {"shunt_switchings": final["shunt_switchings"]}


def susceptance_mvar(network: Network) -> Floats:
    """(buses,) what is in service, as Mvar injected at 1 p.u."""
    return np.round(network.base_mva * network.buses.shunt_pu.imag * network.islands.energised, 10) + 0.0


@lru_cache(maxsize=32)  # the same state gives the same object, so that solvers can keep what they worked out for it
def _with_susceptance(network: Network, buses: tuple[int, ...], mvar: tuple[float, ...]) -> Network:
    shunt_pu = network.buses.shunt_pu + 0j
    shunt_pu.imag[list(buses)] = np.array(mvar) / network.base_mva
    if np.allclose(shunt_pu, network.buses.shunt_pu, 0, 1e-12):
        return network
    return replace(network, buses=replace(network.buses, shunt_pu=shunt_pu))
