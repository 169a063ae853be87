"""Operating reserves: room that running generators, renewable sites and storage hold back, cleared with the energy.

Every row is an equality, with a slack of its own where it stands for a limit. Two groups of rows tie a unit's awards to
its headroom, one row for each unit, direction and step:

    reserve_room, up:      output + Σ awards + slack = greatest output
    reserve_room, down:    output − Σ awards − slack = least output
"""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.network import UNLIMITED_MW
from opf.devices.generators import GeneratorKind
from opf.devices.kind import NEGLIGIBLE_MW, DeviceKind, Layout
from opf.devices.reserve_offers import GENERATOR, PROVIDERS, SHORTFALL, SITE, STORAGE, Reserves
from opf.devices.storage import StorageKind
from opf.model.named import Named, Values
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch, Prices
from opf.program.builder import ProgramBuilder, Term, earlier

_OUTPUTS = ((GENERATOR, "p_mw", 1), (SITE, "wind_mw", 1), (STORAGE, "discharge_mw", 1), (STORAGE, "charge_mw", -1))


class ReserveKind(DeviceKind):
    """Its devices are the offers, and `award_mw` is what each holds. An award moves no power."""

    FLEET = "reserves"
    LINKS: ClassVar = {
        "reserve_requirement": "the requirement of",
        "reserve_room": "the headroom for",
        "reserve_response": "the response time of",
        "reserve_end_energy": "the stored energy for",
        "reserve_start_energy": "the stored energy for",
    }
    SET_POINTS = ("award_mw", "reserve_price")
    COSTS = ("reserve_cost", "reserve_shortfall_cost")
    COLUMNS: ClassVar = {
        "reserves": "product direction requirement_mw award_mw shortfall_mw price",
        "reserve_awards": "product kind name bus award_mw cost revenue",
        "steps": "reserve_up_mw reserve_down_mw reserve_shortfall_mw",
        "plans": "reserve_up_mw reserve_down_mw reserve_shortfall_mw",
    }
    ACCOUNTS = ()  # `services` books the awards to the units that hold them
    SERVICES: ClassVar = dict.fromkeys(("generators", "wind", "storage"), "reserve_revenue reserve_cost")
    TROUBLES: ClassVar = {"reserve_shortfall_mw": "of reserve was lacking"}

    def __init__(self, problem: HorizonProblem) -> None:
        super().__init__(problem)
        self.offers: Reserves = problem[self.FLEET]
        self.is_shortfall, self.count = self.offers.provider == SHORTFALL, len(self.offers.products)
        self.generators, self.storage = GeneratorKind(problem), StorageKind(problem)
        self.bus = self._by_offer(self.generators.bus, problem.wind.bus, self.storage.bus)

    def _by_offer(self, generators: Floats, sites: Floats, storage: Floats) -> Floats:
        """From (..., units) arrays of each kind to (..., offers). A shortfall has 0."""
        parts = [np.zeros((*generators.shape[:-1], 1), generators.dtype), generators, sites, storage]
        first = np.cumsum([0] + [part.shape[-1] for part in parts])
        return np.concatenate(parts, axis=-1)[..., first[self.offers.provider] + self.offers.unit]

    def _of_storage(self, values: Floats) -> Floats:
        shape = np.shape(values)[:-1]
        generators, sites = (np.zeros((*shape, len(units))) for units in (self.generators.bus, self.problem.wind))
        return self._by_offer(generators, sites, values)

    def _unit_name(self, device: int) -> str:
        unit, names = self.offers.unit[device], {SITE: self.problem.wind.name, STORAGE: self.problem.storage.name}
        return names[kind][unit] if (kind := self.offers.provider[device]) in names else str(unit + 1)

    def label(self, device: int) -> str:
        product = f"reserve {self.offers.products[self.offers.product[device]].name}"
        unit = f" at {PROVIDERS[self.offers.provider[device]]} {self._unit_name(device)}"
        return product + ("" if self.is_shortfall[device] else unit)

    @cached_property
    def requirement_mw(self) -> Floats:
        """(steps, products)."""
        buses, columns = self.network.buses, []
        for product in self.offers.products:
            inside = buses.in_service & (product.areas is None or np.isin(buses.area, product.areas))
            share = product.load_fraction * np.maximum(self.problem.load_mva.real @ inside, 0)
            columns.append(product.requirement_mw(self.problem.edges_h)[:, 0] + share)
        return np.stack(columns, axis=1)

    @cached_property
    def live(self) -> Bools:
        """(steps, offers)."""
        sites = np.ones(self.problem.wind_available_mw.shape, bool)
        return (
            self._by_offer(self.generators.running, sites, self.storage.usable) & self.energised
        ) | self.is_shortfall

    @cached_property
    def output_limits_mw(self) -> tuple[Floats, Floats]:
        """(steps, offers) the least and greatest net output of each offer's unit, whatever its ramp limit."""
        fleets, available = [network.generators for network in self.problem.networks], self.problem.wind_available_mw
        available, units = self.problem.wind.deliverable_mw(available), self.problem.storage
        charge, discharge = (
            np.where(self.storage.usable, mw, 0.0) for mw in (units.most_charge_mw, units.most_discharge_mw)
        )
        least = self._by_offer(np.array([fleet.p_min_mw for fleet in fleets]), 0 * available, -charge)
        most = self._by_offer(np.array([fleet.p_max_mw for fleet in fleets]), available, discharge)
        return np.maximum(least, -UNLIMITED_MW), np.minimum(most, UNLIMITED_MW)

    @cached_property
    def limit_mw(self) -> Floats:
        """The output limit that lies in each offer's direction."""
        least, most = self.output_limits_mw
        return np.where(self.offers.sign > 0, most, least)

    @cached_property
    def energy_per_mw(self) -> Floats:
        """(offers,) the MWh by which delivering 1 MW, for as long as the product asks, changes a store."""
        units, one = self.problem.storage, np.ones(len(self.problem.storage))
        taken, stored = (self._of_storage(abs(units.energy_gain(*mw, 1.0))) for mw in ((0 * one, one), (one, 0 * one)))
        return self.offers.of_product("sustain_h") * np.where(self.offers.sign > 0, taken, stored)

    @cached_property
    def limit_mwh(self) -> Floats:
        """(offers,) the energy limit towards which delivering an offer moves its store."""
        units = self.problem.storage
        return np.where(self.offers.sign > 0, self._of_storage(units.least_mwh), self._of_storage(units.most_mwh))

    def _usable_mwh(self) -> Floats:
        """(steps, offers) the most energy, or room, that a store can have at both ends of a step."""
        units, initial, limits = self.problem.storage, self.problem.initial_mwh, self.storage.terminal_cost
        gains = units.energy_gain(units.most_charge_mw, 0.0, self.hours) + self.hours * self.storage.inflow_mw
        highest = np.minimum(limits.upper, initial + np.cumsum(gains, axis=0))
        # A store that self-discharge may take below its least energy has none to promise.
        highest = np.where(limits.lower < units.least_mwh, 0.0, highest)
        highest, lowest = (self._of_storage(np.vstack([initial, mwh])) for mwh in (highest, limits.lower))
        usable = np.where(self.offers.sign > 0, highest - self.limit_mwh, self.limit_mwh - lowest)
        return np.minimum(usable[:-1], usable[1:])

    @cached_property
    def most_mw(self) -> Floats:
        """(steps, offers). An offer that can only be 0 is left out, as an interior-point method needs an interior."""
        offers, ramped, (least, most) = self.offers, self.generators.ranges["p_mw"], self.output_limits_mw
        is_generator, none = offers.provider == GENERATOR, (0 * self.problem.wind_available_mw, 0 * self.storage.usable)
        least = np.where(is_generator, self._by_offer(ramped.lower, *none), least)
        most = np.where(is_generator, self._by_offer(ramped.upper, *none), most)
        room = np.where(offers.sign > 0, self.limit_mw - least, most - self.limit_mw)
        stored = self._usable_mwh()
        lasting = np.divide(stored, self.energy_per_mw, out=np.full(stored.shape, np.inf), where=self.energy_per_mw > 0)
        room = np.minimum(np.minimum(room, lasting), np.minimum(offers.max_mw, offers.reach_mw))
        # A bound at the requirement itself would take a share of the price.
        needed = self.requirement_mw[:, offers.product]
        most = np.minimum(np.where(self.is_shortfall, np.inf, room), 2 * needed)
        return np.where(self.live & (most > 10 * NEGLIGIBLE_MW), most, 0.0)

    def formulate(self, builder: ProgramBuilder, layout: Layout) -> None:
        offers, base, present = self.offers, self.base, self.most_mw > 0
        award = builder.add_quantity(present, 0.0, self.most_mw / base, offers.price * base * self.hours)
        layout.quantities["award_mw"], rows = award, np.full(present.shape, -1)
        columns = np.pad(award[..., 0], ((0, 0), (0, 1)), constant_values=-1)  # the last stands for no offer
        terms: list[Term] = [(-1.0, columns[:, offers.in_product])]
        wanted = present[:, : self.count]
        rows[:, : self.count] = builder.add_links(wanted, self.stages, terms, -self.requirement_mw / base)
        layout.rows["reserve_requirement"] = rows

        def of_units(provider: int, quantity: Ints) -> Ints:
            """Another kind's quantity, by offer."""
            own, found = offers.provider == provider, np.full((*present.shape, quantity.shape[-1]), -1)
            found[:, own] = quantity[:, offers.unit[own]]
            return found

        def add_rows(name: str, where: Bools, terms: Sequence[Term], rhs: Floats, sign: Floats | float = 1.0) -> None:
            slack = builder.add_quantity(where, 0.0, np.inf)
            layout.quantities[f"{name}_slack"] = slack
            layout.rows[name] = builder.add_links(where, self.stages, [*terms, (sign, slack)], rhs / base)

        shared = columns[:, offers.sharing]
        holding = offers.leads & (shared >= 0).any(axis=-1)
        terms = [(float(sign), of_units(provider, layout[name])) for provider, name, sign in _OUTPUTS]
        add_rows("reserve_room", holding, [*terms, (offers.sign, shared)], self.limit_mw, offers.sign)

        as_fast, (least, most) = columns[:, offers.as_fast], self.output_limits_mw
        can_bind = offers.leads_response & ((as_fast >= 0).sum(axis=-1) > 1) & (offers.reach_mw < most - least)
        add_rows("reserve_response", can_bind, [(1.0, as_fast)], np.minimum(offers.reach_mw, UNLIMITED_MW))

        # The energy lasts at both ends of a step, and so throughout it.
        per_mw = np.append(self.energy_per_mw, 0.0)[offers.sharing]
        drawn: list[Term] = [(per_mw[:, k], shared[..., k : k + 1]) for k in range(self.count)]
        energy, limit = of_units(STORAGE, layout["energy_mwh"]), np.tile(self.limit_mwh, (self.problem.steps, 1))
        holding = holding & ((shared >= 0) & (per_mw > 0)).any(axis=-1)
        add_rows("reserve_end_energy", holding, [*drawn, (-offers.sign, energy)], -offers.sign * limit)
        limit[0] -= self._of_storage(self.problem.initial_mwh)
        add_rows("reserve_start_energy", holding, [*drawn, (-offers.sign, earlier(energy))], -offers.sign * limit)

    def read(self, quantities: Values) -> Values:
        """A store that holds down reserve keeps its planned spill, since putting that off would use up its room."""
        held = (self.offers.sign < 0) & (self.energy_per_mw > 0) & (quantities["award_mw"] > NEGLIGIBLE_MW).any(axis=0)
        keeps = np.isin(np.arange(len(self.storage.bus)), self.offers.unit[held])
        changed = self.storage.read(quantities) if keeps.any() else {}
        return {name: np.where(keeps, quantities[name], values) for name, values in changed.items()}

    def priced(self, prices: Prices) -> Values:
        multipliers = prices.links.get("reserve_requirement", np.zeros(self.live.shape))
        return {"reserve_price": np.maximum(multipliers[:, self.offers.product] / self.hours, 0)}

    def _held_mw(self, dispatch: Dispatch) -> Floats:
        award = dispatch.get("award_mw", np.zeros(self.live.shape))
        return np.where(self.is_shortfall & (award < 10 * NEGLIGIBLE_MW), 0.0, award)

    def hourly_costs(self, dispatch: Dispatch) -> Values:
        cost = self.offers.price * self._held_mw(dispatch)
        return {"reserve_cost": cost * ~self.is_shortfall, "reserve_shortfall_cost": cost * self.is_shortfall}

    def excesses(self, dispatch: Dispatch) -> Values:
        offers, award = self.offers, dispatch["award_mw"]
        output = self._by_offer(dispatch.p_mw, dispatch.wind_mw, dispatch.discharge_mw - dispatch.charge_mw)
        energy = self._of_storage(np.vstack([self.problem.initial_mwh, dispatch.energy_mwh]))
        usable = np.maximum(offers.sign * (energy - self.limit_mwh), 0)
        room = np.maximum(offers.sign * (self.limit_mw - output), 0)
        lasting = _summed(award * self.energy_per_mw, offers.sharing) - np.minimum(usable[:-1], usable[1:])
        return {
            "reserve requirement": abs(_summed(award, offers.in_product) - self.requirement_mw)
            * (self.most_mw > 0)[:, : self.count],
            "reserve limit": np.maximum(-award, award - self.most_mw),
            "reserve headroom": (_summed(award, offers.sharing) - room) * offers.leads,
            "reserve response time": _summed(award, offers.as_fast) - offers.reach_mw,
            "reserve energy": lasting,
        }

    def capped(self, points: Named) -> Values:
        """Awards stand as they were cleared: reserve that a forecast error calls on is in use, and is not lacking."""
        none = np.zeros(len(self.bus))
        unmet = np.pad(self.requirement_mw[0], (0, len(none) - self.count))
        award = unmet if points.get("award_mw") is None else np.maximum(points["award_mw"] + none, 0)
        price = points.get(
            "reserve_price", self.offers.of_product("shortfall_price") * (points.get("award_mw") is None)
        )
        return {"award_mw": award, "reserve_price": price + none}

    def settled(self, dispatch: Dispatch) -> Values:
        """What a unit cannot hold, because it is not running or its range is too narrow, is lacking."""
        least, most = self.output_limits_mw
        asked, offers = dispatch["award_mw"], self.offers
        room = np.where(offers.provider == SITE, np.inf, most - least)  # the weather is a forecast error
        held = np.minimum(asked, np.minimum(room, np.minimum(offers.max_mw, offers.reach_mw))) * self.live
        held[:, : self.count] = _summed(asked - held * ~self.is_shortfall, offers.in_product)
        return {"award_mw": held}

    def totals(self, dispatch: Dispatch) -> Values:
        award, is_up = self._held_mw(dispatch), self.offers.sign > 0
        chosen = {"up": is_up & ~self.is_shortfall, "down": ~is_up & ~self.is_shortfall, "shortfall": self.is_shortfall}
        return {f"reserve_{name}_mw": award @ offers for name, offers in chosen.items()}

    def services(self, dispatch: Dispatch) -> dict[str, Values]:
        offers, award = self.offers, self._held_mw(dispatch)[0]
        prices = {"reserve_revenue": dispatch["reserve_price"][0], "reserve_cost": offers.price}
        fleets = (GENERATOR, self.generators.bus), (SITE, self.problem.wind.bus), (STORAGE, self.storage.bus)
        found = {}
        for table, (provider, units) in zip(self.SERVICES, fleets, strict=True):
            own = offers.provider == provider
            found[table] = {k: np.bincount(offers.unit[own], (v * award)[own], len(units)) for k, v in prices.items()}
        return found

    def rows(self, dispatch: Dispatch) -> dict[str, Values]:
        offers, award, price = self.offers, self._held_mw(dispatch)[0], dispatch["reserve_price"][0]
        names, awarded = [p.name for p in offers.products], _summed(award * ~self.is_shortfall, offers.in_product)
        products = {
            "product": names,
            "direction": ["up" if product.is_up else "down" for product in offers.products],
            "requirement_mw": awarded + award[: self.count],
            "award_mw": awarded,
            "shortfall_mw": award[: self.count],
            "price": price[: self.count],
        }
        held = np.flatnonzero(~self.is_shortfall & (award > NEGLIGIBLE_MW))
        energy = self.problem.step_h[0] * award[held]
        awards = {
            "product": [names[k] for k in offers.product[held]],
            "kind": [PROVIDERS[kind] for kind in offers.provider[held]],
            "name": [self._unit_name(offer) for offer in held.tolist()],
            "bus": self.network.buses.number[self.bus[held]],
            "award_mw": award[held],
            "cost": energy * offers.price[held],
            "revenue": energy * price[held],
        }
        return {"reserves": products, "reserve_awards": awards}

    def summary(self, energy_mwh: Values, final: Values) -> Values:
        return {"reserve_shortfall_mwh": energy_mwh["reserve_shortfall_mw"]}


def _summed(values: Floats, members: Ints) -> Floats:
    """Sums of (..., offers) values over groups of offers, in which −1 is none."""
    return np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)[..., members].sum(axis=-1)
