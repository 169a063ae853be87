"""The one network model. Every row of the case is kept, in order; `in_service` says what is connected.

Fields named `bus`, `from_bus` and `to_bus` are 0-based positions in `Buses`, not the case's numbers.
Nothing is changed in place: an outage is a new `Network`, made with `dataclasses.replace`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, wraps
from typing import Any, Literal, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from grid.arrays import Bools, Complexes, Floats, Ints, Texts
from grid.costs import Costs

Rating = Literal["rate_a", "rate_b", "rate_c"]
UNLIMITED_MW = 1e6  # stands for an infinite limit where shares go by size
_Derived = TypeVar("_Derived")


def _absent() -> Floats:
    """A column that not every case has. `_fill` gives it a row for each element."""
    return np.zeros(0)


def _fill(table: Any, **blanks: Any) -> None:
    for name, blank in blanks.items():
        if not len(getattr(table, name)):
            column = np.full((len(table), *np.shape(blank)), blank, object if isinstance(blank, str) else float)
            object.__setattr__(table, name, column)


@dataclass(frozen=True, eq=False)
class Buses:
    number: Ints  # the case file's own
    in_service: Bools  # False for a bus that the case marks as isolated; its load does not count
    is_reference: Bools
    area: Ints
    load_mva: Complexes  # the case's own load, P + jQ
    shunt_pu: Complexes  # admittance to ground, g + jb
    vm_min_pu: Floats
    vm_max_pu: Floats
    voltage_pu: Complexes  # the case's own operating point
    name: Texts = field(default_factory=_absent)  # "" for none
    base_kv: Floats = field(default_factory=_absent)  # NaN where the case gives none
    coordinates: Floats = field(
        default_factory=_absent
    )  # (buses, 2) x and y, which on a map are longitude and latitude; NaN for none

    def __post_init__(self) -> None:
        _fill(self, name="", base_kv=np.nan, coordinates=(np.nan, np.nan))

    def __len__(self) -> int:
        return len(self.number)


@dataclass(frozen=True, eq=False)
class Branches:
    """An ideal transformer `tap`:1 at the from end, then a Π circuit."""

    from_bus: Ints
    to_bus: Ints
    in_service: Bools
    impedance_pu: Complexes  # series r + jx
    shunt_from_pu: Complexes  # the Π circuit's legs: each is j·b/2 for a plain line
    shunt_to_pu: Complexes
    tap: Complexes  # ratio·exp(j·shift); 1 for a line
    rating_mva: Floats  # at each end; inf for none
    angle_min_rad: Floats  # on θ_from − θ_to; −inf for none
    angle_max_rad: Floats
    name: Texts = field(default_factory=_absent)
    rate_b_mva: Floats = field(
        default_factory=_absent
    )  # the short-term and emergency ratings; NaN where the case gives none
    rate_c_mva: Floats = field(default_factory=_absent)

    def __post_init__(self) -> None:
        _fill(self, name="", rate_b_mva=np.nan, rate_c_mva=np.nan)

    def __len__(self) -> int:
        return len(self.from_bus)

    def given_rating_mva(self, rating: Rating) -> Floats:
        return {"rate_a": self.rating_mva, "rate_b": self.rate_b_mva, "rate_c": self.rate_c_mva}[rating]

    def emergency_rating_mva(self, rating: Rating) -> Floats:
        """A branch for which the case does not give that rating keeps its normal one."""
        given = self.given_rating_mva(rating)
        return np.where(np.isnan(given), self.rating_mva, given)

    def rerated(self, factor: float, most_mva: float = np.inf, rows: Ints | slice = slice(None)) -> "Branches":
        """With all three ratings of `rows` scaled, and then capped."""
        ratings: dict[str, Any] = {key: getattr(self, key).copy() for key in ("rating_mva", "rate_b_mva", "rate_c_mva")}
        for rating in ratings.values():
            rating[rows] = np.minimum(rating[rows] * factor, most_mva)
        return replace(self, **ratings)


@dataclass(frozen=True, eq=False)
class Generators:
    bus: Ints
    in_service: Bools
    p_min_mw: Floats
    p_max_mw: Floats
    q_min_mvar: Floats  # may be infinite
    q_max_mvar: Floats
    p_mw: Floats  # the case's own schedule
    q_mvar: Floats
    vm_pu: Floats
    costs: Costs
    reactive_costs: Costs | None = None
    name: Texts = field(default_factory=_absent)
    fuel: Texts = field(default_factory=_absent)  # in the case's own words
    emissions_t_per_mwh: Floats = field(default_factory=_absent)

    def __post_init__(self) -> None:
        _fill(self, name="", fuel="", emissions_t_per_mwh=0.0)

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True, eq=False)
class DcLines:
    """Each line is a pair of converter rows at the end of `Generators`, tied by

    p[receiving] = −(1 − loss_factor)·p[sending] − loss_mw.
    """

    sending: Ints = field(default_factory=lambda: np.zeros(0, int))
    receiving: Ints = field(default_factory=lambda: np.zeros(0, int))
    loss_mw: Floats = field(default_factory=lambda: np.zeros(0))
    loss_factor: Floats = field(default_factory=lambda: np.zeros(0))

    def __len__(self) -> int:
        return len(self.sending)


@dataclass(frozen=True, eq=False)
class Islands:
    label: Ints  # (buses,) the island of each bus
    energised: Bools  # (buses,) a generator or a DC line holds its island's voltage, which wind and storage cannot
    references: Ints  # one bus of each energised island, whose angle is 0
    feeding: Bools  # (generators,) the converters that supply an island which has no generator


@dataclass(frozen=True, eq=False)
class Network:
    name: str
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    dc_lines: DcLines = field(default_factory=DcLines)
    notes: tuple[str, ...] = ()  # what the import assumed or converted, for the user to see
    shunts_out: tuple[int, ...] = ()  # the buses whose reactor or capacitor an outage has taken out of `shunt_pu`

    @cached_property
    def is_converter(self) -> Bools:
        """(generators,) the rows that stand for ends of DC lines."""
        return np.isin(np.arange(len(self.generators)), [self.dc_lines.sending, self.dc_lines.receiving])

    @property
    def case_generators(self) -> int:
        """How many rows the case's own generator table has. Converters follow them."""
        return len(self.generators) - 2 * len(self.dc_lines)

    @cached_property
    def islands(self) -> Islands:
        buses, branches, generators = self.buses, self.branches, self.generators
        closed = branches.in_service & buses.in_service[branches.from_bus] & buses.in_service[branches.to_bus]
        ends = (branches.from_bus[closed], branches.to_bus[closed])
        _, label = connected_components(coo_array((np.ones(closed.sum()), ends), (len(buses),) * 2), directed=False)
        running = generators.in_service & buses.in_service[generators.bus] & ~self.is_converter
        feeding = self._feeding_converters(label, running)
        running |= feeding
        energised = np.isin(label, label[generators.bus[running]])
        capacity = np.bincount(generators.bus[running], generators.p_max_mw[running], len(buses))
        best_first = np.lexsort((-capacity, ~buses.is_reference))
        references = best_first[np.unique(label[best_first], return_index=True)[1]]
        return Islands(label, energised, references[energised[references]], feeding)

    def _feeding_converters(self, label: Ints, machines: Bools) -> Bools:
        """DC lines feed an island if one of its converters has a reactive range, and they can match its load."""
        fleet, lines, feeding = self.generators, self.dc_lines, np.zeros(len(self.generators), bool)
        near, far = np.append(lines.sending, lines.receiving), np.append(lines.receiving, lines.sending)
        island, connected = label[fleet.bus], fleet.in_service & self.buses.in_service[fleet.bus]
        load_mw = np.maximum(np.bincount(label, self.buses.load_mva.real), 0)
        while len(near):  # an island that is fed can feed the next
            alive = np.isin(island, island[machines | feeding])
            rows = near[connected[near] & connected[far] & alive[far] & ~alive[near]]
            least, most, regulating = (
                np.bincount(island[rows], values[rows], len(load_mw))
                for values in (fleet.p_min_mw, fleet.p_max_mw, fleet.q_max_mvar > fleet.q_min_mvar)
            )
            rows = rows[((regulating > 0) & (most > 0) & (least <= load_mw))[island[rows]]]
            if not len(rows):
                break
            feeding[rows] = True
        return feeding

    @cached_property
    def live_branches(self) -> Bools:
        """In service, and energised at both ends."""
        energised = self.islands.energised
        return self.branches.in_service & energised[self.branches.from_bus] & energised[self.branches.to_bus]

    @cached_property
    def live_generators(self) -> Bools:
        """In service at an energised bus. A DC line needs both its converters."""
        live = self.generators.in_service & self.islands.energised[self.generators.bus]
        lines = self.dc_lines
        live[lines.sending] = live[lines.receiving] = live[lines.sending] & live[lines.receiving]
        return live

    @cached_property
    def live_machines(self) -> Bools:
        """The live generators that are not converters, and so can answer an imbalance."""
        return self.live_generators & ~self.is_converter

    @cached_property
    def has_generator(self) -> Bools:
        """(buses,) a live one."""
        return np.bincount(self.generators.bus, self.live_generators, len(self.buses)) > 0

    @cached_property
    def admittances(self) -> Complexes:
        """(branches, 4) y_ff, y_ft, y_tf, y_tt in p.u.; zero for a branch that is not live."""
        branches, live = self.branches, self.live_branches
        series, tap = 1 / np.where(live, branches.impedance_pu, 1), branches.tap
        own_from, own_to = (series + branches.shunt_from_pu) / abs(tap) ** 2, series + branches.shunt_to_pu
        return np.stack([own_from, -series / tap.conj(), -series / tap, own_to], axis=1) * live[:, None]

    def running_only(self, running: Bools) -> "Network":
        """The network with only these of its generators."""
        return self if running[self.live_generators].all() else _running_only(self, running.tobytes())

    def case_voltage_pu(self) -> Complexes:
        """The case's voltages with its generators' set-points, within limits, and with each reference at angle 0."""
        buses, generators, islands = self.buses, self.generators, self.islands
        magnitude = abs(buses.voltage_pu)
        magnitude[generators.bus[self.live_generators]] = generators.vm_pu[self.live_generators]
        magnitude = np.clip(np.where(magnitude > 0, magnitude, 1), buses.vm_min_pu, buses.vm_max_pu)
        angle, origin = np.angle(buses.voltage_pu), np.zeros(len(buses))
        origin[islands.label[islands.references]] = angle[islands.references]
        return np.where(islands.energised, magnitude * np.exp(1j * (angle - origin[islands.label])), 1)

    def branch_label(self, branch: int) -> str:
        """Its row from 1 and its buses' numbers, as in "7 (3–24)"."""
        number = self.buses.number
        return f"{branch + 1} ({number[self.branches.from_bus[branch]]}–{number[self.branches.to_bus[branch]]})"


def per_network(derive: Callable[..., _Derived]) -> Callable[..., _Derived]:
    """Keeps a function's result for as long as its first argument, a network, lives. The result must not hold that."""
    known: WeakKeyDictionary[Network, dict[tuple[Any, ...], _Derived]] = WeakKeyDictionary()

    @wraps(derive)
    def kept(network: Network, *options: Any) -> _Derived:
        results = known.get(network) or known.setdefault(network, {})
        if options not in results:
            results[options] = derive(network, *options)
        return results[options]

    return kept


@lru_cache(maxsize=4)
def _running_only(network: Network, running: bytes) -> Network:
    in_service = network.generators.in_service & np.frombuffer(running, bool)
    return replace(network, generators=replace(network.generators, in_service=in_service))
