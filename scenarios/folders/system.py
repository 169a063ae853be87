"""A folder as a case and the configuration keys that go with it."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from grid.cases.conversion import convert
from grid.cases.records import Records
from grid.errors import InputError
from grid.messages import listed
from scenarios.config.objects import stored_table
from scenarios.folders.files import Files, Sheet
from scenarios.folders.network import area_numbers, bus_areas, read_network
from scenarios.folders.pointers import DAY_AHEAD, REAL_TIME, Pointers, Subject, as_frame
from scenarios.series import Series
from scenarios.tables.headers import squashed

Keys = dict[str, Any]
_SECTION_OF_TYPE = {"wind": "wind", "pv": "solar", "rtpv": "solar", "storage": "storage", "csp": "storage"}
_ERROR_FADES_H = 4.0


@dataclass(frozen=True)
class FolderInputs:
    records: Records
    keys: Keys  # dotted


def read_folder(files: Files) -> FolderInputs:
    return _Reader(files).read()


def _file(stem: str, columns: dict[str, Any]) -> Keys:
    return {"file": stored_table(stem, as_frame(columns)), "unit": "mw"}


class _Reader:
    def __init__(self, files: Files) -> None:
        self.files, self.notes, self.pointers = files, files.notes, Pointers(files)
        self.buses, self.units = (
            files.sheet("bus.csv", "Bus ID", required=True),
            files.sheet("gen.csv", "GEN UID", required=True),
        )
        self.area = dict(zip(self.buses.whole_numbers("Bus ID"), bus_areas(self.buses), strict=True))
        names, types = self.units.texts("GEN UID"), self.units.texts("Unit Type")
        self.sections = [_SECTION_OF_TYPE.get(squashed(kind), "generators") for kind in types]
        for at, (name, bus) in enumerate(zip(names, self.units.whole_numbers("Bus ID"), strict=True)):
            if name in names[:at]:
                raise self.units.table.fault(at, f"{name} is listed twice; give each unit its own name", "GEN UID")
            if bus not in self.area:
                raise self.units.table.fault(at, f"bus.csv has no bus {bus}; correct one of them", "Bus ID")
        self._fill_capacities(names)

    def _fill_capacities(self, names: list[str]) -> None:
        """Prescient leaves PMax MW empty where a series gives it. The series' highest value then stands in."""
        capacity = self.units.amounts("PMax MW", np.nan)
        for at in np.flatnonzero(np.isnan(capacity)):
            if (subject := Subject("generator", names[at], "pmaxmw")) not in self.pointers:
                raise self.units.table.fault(at, "the value is missing; fill it in, or name a series", "PMax MW")
            capacity[at] = max(self.pointers.series(subject, stage).values.max() for stage in (DAY_AHEAD, REAL_TIME))
        self.units = self.units.with_column("PMax MW", capacity)

    def _of(self, section: str) -> Sheet:
        return self.units.where([own == section for own in self.sections])

    def read(self) -> FolderInputs:
        machines = self._of("generators")
        available = self._available(machines, REAL_TIME)
        fixed = {name for name in available if self._must_be_taken(name)}
        records = read_network(self.files, self.buses, machines, fixed)
        case = convert(records, self.files.folder)  # so that a fault is reported against the folder
        keys: Keys = {"generators.ramp_mw_per_h": "case"} if np.isfinite(case.ramp_mw_per_h).any() else {}
        if available:
            rows = {name: f"generator {at + 1}" for at, name in enumerate(machines.texts("GEN UID"))}
            keys["generators.availability"] = _file("availability", {rows[n]: one for n, one in available.items()})
            self.notes.append(f"{listed(available, 2)} follow their real-time series, which is known in advance.")
        keys |= self._load() | self._sites("wind") | self._sites("solar") | self._storage()
        keys |= self._reserves([unit["name"] for unit in keys.get("storage.units", ())])
        if any(key.startswith("forecast") for key in keys):
            keys |= {"forecast.current_step": "measured", "forecast.error_fades_h": _ERROR_FADES_H}
        self.notes += self.pointers.unused() + self._not_modelled()
        records.notes = list(dict.fromkeys(self.notes))
        return FolderInputs(records, keys)

    def _available(self, units: Sheet, stage: str) -> dict[str, Series]:
        rows = zip(units.texts("GEN UID"), units.amounts("PMax MW").tolist(), strict=True)
        subjects = {Subject("generator", name, "pmaxmw"): most for name, most in rows}
        return {
            s.name: self.pointers.series(s, stage, most_mw=most) for s, most in subjects.items() if s in self.pointers
        }

    def _must_be_taken(self, name: str) -> bool:
        """Whether a series makes the unit's minimum the same as its maximum."""
        least, most = (Subject("generator", name, parameter) for parameter in ("pminmw", "pmaxmw"))
        if least not in self.pointers or most not in self.pointers:
            return False
        low, high = (self.pointers.series(subject, DAY_AHEAD).values for subject in (least, most))
        is_fixed = low.shape == high.shape and np.allclose(low, high)
        if low.any() and not is_fixed:
            self.notes.append("A PMin MW series that is neither 0 nor the same as PMax MW is not modelled.")
        return bool(is_fixed and low.any())

    def _outcome_and_forecast(self, quantity: str, columns: dict[str, dict[str, Any]], **more: str) -> Keys:
        outcome, forecast = (_file(quantity, columns[stage]) | more for stage in (REAL_TIME, DAY_AHEAD))
        return {f"{quantity}.profile": outcome} | (
            {} if forecast == outcome else {f"forecast.{quantity}.profile": forecast}
        )

    def _load(self) -> Keys:
        numbers, own = area_numbers(self.buses), self.buses.numbers("MW Load")
        columns: dict[str, dict[str, Series]] = {DAY_AHEAD: {}, REAL_TIME: {}}
        for name in self.pointers.names("area"):
            if (subject := Subject("area", name, "mwload")) not in self.pointers:
                continue
            if name not in numbers:
                raise InputError(f"{self.files.folder}: a pointer gives the load of area {name}, which bus.csv lacks")
            has_load = own[np.array(bus_areas(self.buses)) == numbers[name]].any()
            for stage, found in columns.items():
                series = self.pointers.series(subject, stage)
                if has_load:
                    found[f"area {numbers[name]}"] = series
                elif series.values.any():
                    remedy = "give them an MW Load, by which it is shared"
                    raise InputError(f"{self.buses.table.label}: area {name} has load, but its buses do not; {remedy}")
        return self._outcome_and_forecast("load", columns, by="area") if columns[DAY_AHEAD] else {}

    def _sites(self, quantity: str) -> Keys:
        units = self._of(quantity)
        if not len(units):
            return {}
        names, capacity = units.texts("GEN UID"), units.amounts("PMax MW").tolist()
        rows = zip(names, units.whole_numbers("Bus ID"), capacity, units.numbers("VOM", 0).tolist(), strict=True)
        sites = [
            {"name": n, "bus": bus, "capacity_mw": mw} | ({"cost_per_mwh": c} if c else {}) for n, bus, mw, c in rows
        ]
        if taken := [name for name in names if self._must_be_taken(name)]:
            self.notes.append(f"{listed(taken, 2)} can be curtailed, although the folder fixes their output.")
        if units.numbers("QMax MVAR", 0).any() or units.numbers("QMin MVAR", 0).any():
            self.notes.append(
                f"The reactive limits of {quantity} sites are not modelled: they run at unity power factor."
            )
        columns = {stage: self._available(units, stage) for stage in (DAY_AHEAD, REAL_TIME)}
        if steady := {name: mw for name, mw in zip(names, capacity, strict=True) if name not in columns[DAY_AHEAD]}:
            self.notes.append(f"No series is named for {listed(steady, 3)}, so PMax MW is always available.")
        if not columns[DAY_AHEAD]:
            return {f"{quantity}.sites": sites, f"{quantity}.profile": 1.0}
        whole = {stage: found | steady for stage, found in columns.items()}
        return {f"{quantity}.sites": sites} | self._outcome_and_forecast(quantity, whole)

    def _storage(self) -> Keys:
        """A solar thermal plant is a store that the sun fills and that cannot charge."""
        sheet, stores = self._of("storage"), self.files.sheet("storage.csv", "GEN UID")
        stores = stores.where([position.lower() != "tail" for position in stores.texts("position", "")])
        owners, store_names = stores.texts("GEN UID"), stores.texts("Storage", "")
        most, initial = (
            1000 * stores.amounts(f"{key} Volume GWh", None if key == "Max" else 0) for key in ("Max", "Initial")
        )
        power, pumps = sheet.amounts("PMax MW"), sheet.amounts("Pump Load MW", np.nan)
        round_trip = sheet.amounts("Storage Roundtrip Efficiency", 0)
        units, inflow = [], {}
        for at, (name, kind) in enumerate(zip(sheet.texts("GEN UID"), sheet.texts("Unit Type"), strict=True)):
            if name not in owners:
                self.notes.append(f"{name} is left out, because storage.csv gives it no volume.")
                continue
            store, is_solar = owners.index(name), squashed(kind) == "csp"
            if initial[store] > most[store]:
                raise stores.table.fault(store, "Initial Volume GWh is above Max Volume GWh; correct one of them")
            if round_trip[at] > 100:
                raise sheet.table.fault(at, "Storage Roundtrip Efficiency is above 100%; correct it")
            efficiency = float(np.sqrt((round_trip[at] / 100 if round_trip[at] > 1 else round_trip[at]) or 1))
            unit = {"name": name, "bus": sheet.whole_numbers("Bus ID")[at], "power_mw": float(power[at])}
            unit |= {"energy_mwh": float(most[store]), "initial_soc": float(initial[store] / (most[store] or 1))}
            unit |= {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
            charge_mw = 0.0 if is_solar else float(np.nan_to_num(pumps[at], nan=power[at]))
            units.append(
                unit | {"charge_power_mw": charge_mw, "cycling_cost_per_mwh": float(sheet.amounts("VOM", 0)[at])}
            )
            for subject in (Subject("generator", key, "naturalinflow") for key in (name, store_names[store])):
                if subject in self.pointers:
                    inflow[name] = self.pointers.series(subject, REAL_TIME, column=name)
            if is_solar:
                self.notes.append(
                    f"{name} is a storage unit that the sun fills. Its inflow is known in advance, and its minimum "
                    "output, start-up cost and inflow limit are not modelled."
                )
        if idle := [name for name in owners if name not in sheet.texts("GEN UID")]:
            self.notes.append(f"The reservoirs of {listed(idle, 2)} are not modelled.")
        keys: Keys = {"storage.units": units} if units else {}
        return keys | ({"storage.inflow_profile": _file("inflow", inflow)} if inflow else {})

    def _reserves(self, storage: list[str]) -> Keys:
        """Prescient's folders give only a name and a requirement. The name then says the direction and the area."""
        sheet, in_real_time = (
            self.files.sheet("reserves.csv", "Reserve Product"),
            self.pointers.setting("Reserve_Products", REAL_TIME),
        )
        columns = (sheet.amounts("Requirement (MW)", np.nan).tolist(), sheet.amounts("Timeframe (sec)", 0).tolist())
        lists = sheet.lists("Eligible Regions"), sheet.lists("Eligible Device SubCategories")
        given = dict(
            zip(
                sheet.texts("Reserve Product"),
                zip(*columns, sheet.texts("Direction", ""), *lists, strict=True),
                strict=True,
            )
        )
        given |= {name: (0.0, 0.0, "", [], []) for name in self.pointers.names("reserve") if name not in given}
        numbers, products = area_numbers(self.buses), []
        for name, (constant_mw, response_s, direction, regions, categories) in given.items():
            suffix = re.search(r"_R(.+)$", name)
            regions = regions or ([suffix[1]] if suffix and suffix[1] in numbers else [])
            if unknown := [region for region in regions if region not in numbers]:
                raise InputError(f"{sheet.table.label}: {name} is for area {unknown[0]}, which bus.csv lacks")
            if direction.lower() not in ("up", "down", ""):
                raise InputError(f"{sheet.table.label}: the Direction of {name} is {direction}; write Up or Down")
            areas, subject = [numbers[region] for region in regions], Subject("reserve", name, "requirement")
            if np.isnan(constant_mw) and subject not in self.pointers:
                raise InputError(f"{sheet.table.label}: {name} has no Requirement (MW) and no series; give it one")
            dispatched = not in_real_time or any(squashed(name).startswith(squashed(key)) for key in in_real_time)
            product: Keys = {
                "name": name,
                "direction": direction.lower() or ("down" if "down" in name.lower() else "up"),
            }
            product |= {"areas": areas or None, "response_min": response_s / 60 or None}
            product["eligible"] = self._eligible(categories, areas, storage)
            for key, stage in [("day_ahead_mw", DAY_AHEAD)] + [("requirement_mw", REAL_TIME)] * dispatched:
                has_series = subject in self.pointers
                product[key] = (
                    _file("reserve", {"reserve": self.pointers.series(subject, stage)}) if has_series else constant_mw
                )
            products.append(product)
        if ahead := [product["name"] for product in products if "requirement_mw" not in product]:
            self.notes.append(f"Only unit commitment holds {listed(ahead)}, as simulation_objects.csv says.")
        return {"reserves.products": products} if products else {}

    def _eligible(self, categories: list[str], areas: list[int], storage: list[str]) -> list[Any]:
        """With no categories, as in Prescient, the generators hold it."""
        if not categories:
            return ["generators"]
        wanted, units, eligible = {squashed(name) for name in categories}, self.units, []
        rows = np.cumsum([section == "generators" for section in self.sections]).tolist()
        described = zip(
            units.texts("Category", ""), units.texts("Unit Type"), units.whole_numbers("Bus ID"), strict=True
        )
        for at, (name, (category, kind, bus)) in enumerate(zip(units.texts("GEN UID"), described, strict=True)):
            section = self.sections[at]
            inside = (not areas or self.area[bus] in areas) and (section != "storage" or name in storage)
            if inside and squashed(category or kind) in wanted:
                eligible.append(
                    rows[at] if section == "generators" else {"storage" if section == "storage" else "site": name}
                )
        return eligible

    def _not_modelled(self) -> list[str]:
        topics = {
            "forced outages": "for",
            "maintenance": "scheduledmaint",
            "emissions": "emissions",
            "inertia": "inertia",
        }
        headers = [squashed(header) for header in self.units.table.headers]
        found = [topic for topic, start in topics.items() if any(header.startswith(start) for header in headers)]
        return [f"The folder's data on {listed(found)} are not modelled."] * bool(found)


def system_name(source: Path) -> str:
    return (source.parent if source.name.casefold() == "sourcedata" else source).name
