"""From the `reserves` section to each product's requirement over time, and the units that may hold it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Floats, Ints
from grid.devices import StorageUnits, WindSites
from grid.errors import InputError
from grid.messages import listed, suggestion
from grid.network import Network
from opf.devices.reserve_offers import GENERATOR, SHORTFALL, SITE, STORAGE, Product, Reserves
from opf.model.problem import Ramps
from scenarios.config.sections.profiles import SeriesFile
from scenarios.config.sections.reserves import MegawattList, Offer, RequirementMw, ReserveProduct, ReserveSettings
from scenarios.series import Series
from scenarios.series.from_tables import covering_series
from scenarios.series.profiles import ProfileReader
from scenarios.series.quantities import refuse_values
from scenarios.tables.headers import HeaderIndex


def read_reserves(
    section: ReserveSettings,
    reader: ProfileReader,
    network: Network,
    ramps: Ramps | None,
    sites: Mapping[str, WindSites],
    storage: StorageUnits,
) -> Reserves:
    units = _Units(network, sites["wind"], sites["solar"], storage, reader.notes)
    keys = [f"reserves.products.{at}" for at in range(len(section.products))]
    products = tuple(
        _product(given, key, section.scale, reader) for given, key in zip(section.products, keys, strict=True)
    )
    rows = [(at, SHORTFALL, 0, product.shortfall_price, np.inf) for at, product in enumerate(products)]
    for at, (given, key) in enumerate(zip(section.products, keys, strict=True)):
        rows += [(at, *unit, *terms) for unit, terms in units.offers(given, key).items()]
    product, provider, unit, price, max_mw = map(np.array, zip(*rows, strict=True))
    rate = np.full(len(rows), np.inf)
    if ramps is not None:
        rate[provider == GENERATOR] = ramps.p_mw_per_h[unit[provider == GENERATOR]]
    elif timed := [given.name for given in section.products if given.response_min]:
        reader.notes.append(f"The response time of {listed(timed)} limits nothing: no generator has a ramp limit.")
    return Reserves(products, product, provider, unit, price, max_mw, rate)


def _product(given: ReserveProduct, key: str, scale: float, reader: ProfileReader) -> Product:
    def read(value: RequirementMw, name: str) -> Series:
        series = _requirement(value, given.name, f"{key}.{name}", reader)
        return replace(series, values=scale * series.values)

    prices, notes = reader.config.shortage, reader.notes
    if given.requirement_mw == 0 and not given.load_fraction and not given.day_ahead_mw:
        notes.append(f"{key}: nothing of {given.name} is required; give requirement_mw or load_fraction.")
    if given.direction == "up" and given.shortfall_price >= prices.lost_load_price:
        notes.append(
            f"{key}: shortfall_price is not below the price of lost load, so load may be shed to hold reserve."
        )
    if given.direction == "down" and given.shortfall_price >= prices.surplus_price:
        notes.append(
            f"{key}: shortfall_price is not below the price of surplus, so power may be spilled to hold reserve."
        )
    requirement = read(given.requirement_mw, "requirement_mw")
    commits = given.day_ahead_mw is not None and reader.config.unit_commitment is not None
    return Product(
        name=given.name,
        is_up=given.direction == "up",
        areas=given.areas,
        requirement_mw=requirement,
        day_ahead_mw=read(given.day_ahead_mw or 0.0, "day_ahead_mw") if commits else requirement,
        load_fraction=scale * given.load_fraction,
        response_h=(given.response_min or np.inf) / 60,
        sustain_h=given.sustain_min / 60,
        shortfall_price=given.shortfall_price,
    )


def _requirement(given: RequirementMw, name: str, key: str, reader: ProfileReader) -> Series:
    if isinstance(given, MegawattList):
        return reader.listed(np.array(given.values), given.step_min / 60, given.repeat, key)
    if isinstance(given, tuple):
        return reader.listed(np.array(given), reader.config.time.step_h, False, key)
    if not isinstance(given, SeriesFile):
        return Series(np.array([0.0, reader.config.time.duration_h]), np.array([[given]]))
    table = reader.input_tables.timed(given)
    header = table.names[0] if len(table.names) == 1 else HeaderIndex(table.names).find(name)
    if header is None:
        remedy = f"Head one with that name, or choose one as in {{file: …, columns: {table.names[0]!r}}}"
        raise InputError(f"{table.table.label}: there is no column for reserve {name}. {remedy}")
    others = [product.name for product in reader.config.reserves.products if product.name != name]
    if given.columns is None and any(map(HeaderIndex([header]).find, others)):
        table.table.note(f"it has no column for reserve {name}, which therefore follows column {header}.")
    table = table.select([header])
    source = reader.quantities(table, None) if table.unit(header) else None
    if source is not None and not source.in_mw:
        raise InputError(f"{table.table.label}: a reserve is required in MW; for a share of load, use load_fraction")
    values: Floats = table.values if source is None else source.values
    refuse_values(table, values < 0, "is negative; for room to lower the output, write direction: down")
    return covering_series(table, values, reader.clock, reader.config, lasts=True)


@dataclass(frozen=True)
class _Units:
    network: Network
    wind: WindSites
    solar: WindSites
    storage: StorageUnits
    notes: list[str]

    def offers(self, product: ReserveProduct, key: str) -> dict[tuple[int, int], tuple[float, float]]:
        """The price and the most MW of each eligible unit, by its kind and position."""
        area = self.network.buses.area
        if unknown := sorted({*(product.areas or ())} - {*area.tolist()}):
            known = listed(map(str, np.unique(area)), 12)
            raise InputError(f"{key}.areas: {self.network.name} has no area {unknown[0]}; use one of its own ({known})")
        inside = np.isin(area, product.areas or area)
        sites = np.append(self.wind.bus, self.solar.bus)
        bus: dict[int, Ints] = {GENERATOR: self.network.generators.bus, SITE: sites, STORAGE: self.storage.bus}
        found = {}
        for at, entry in enumerate(product.eligible):
            for provider, unit in self._named(entry, f"{key}.eligible.{at}"):
                cost, most = (None, None) if isinstance(entry, str) else (entry.cost_per_mwh, entry.max_mw)
                if inside[bus[provider][unit]]:
                    found[provider, unit] = (
                        product.cost_per_mwh if cost is None else cost,
                        np.inf if most is None else most,
                    )
                elif not isinstance(entry, str):
                    raise InputError(f"{key}.eligible.{at}: this unit lies outside the product's areas; remove it")
        if not found:
            self.notes.append(f"{key}: no unit is eligible for {product.name}, so all of it will be lacking.")
        return found

    def _named(self, entry: str | Offer, key: str) -> Iterator[tuple[int, int]]:
        count, sites = self.network.case_generators, self.wind.name + self.solar.name
        if isinstance(entry, str):
            provider, units = {
                "generators": (GENERATOR, range(count)),
                "wind": (SITE, range(len(self.wind))),
                "solar": (SITE, range(len(self.wind), len(sites))),
                "storage": (STORAGE, range(len(self.storage))),
            }[entry]
            yield from ((provider, unit) for unit in units)
        elif entry.generator is not None:
            if entry.generator > count:
                raise InputError(f"{key}: there is no generator {entry.generator}; give a row from 1 to {count}")
            yield GENERATOR, entry.generator - 1
        elif entry.storage is not None and not len(self.storage):  # as in a study's baseline
            self.notes.append(f"{key} has no effect: there are no storage.units.")
        else:
            provider, names = (SITE, sites) if entry.storage is None else (STORAGE, self.storage.name)
            if (name := str(entry.storage or entry.site)) not in names:
                what = "wind or solar site" if provider == SITE else "storage unit"
                raise InputError(f"{key}: there is no {what} {name}. {suggestion(name, names)}")
            yield provider, names.index(name)
