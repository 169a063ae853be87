"""The map of the network at each step: buses by price or voltage, branches by loading, devices and outages."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.messages import counted, listed
from scenarios.world.equipment import Equipment
from sim.recording.tolerances import DEGRADED_MW
from studies.analysis.wording import number
from studies.report.charts import style
from studies.report.charts.limits import AT_LIMIT_PCT, OVERLOADED_PCT
from studies.report.charts.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, VERMILION, YELLOW, as_text
from studies.report.panels import Chart, Frame, Slider, Trace
from studies.report.placement import CROWDED_BUSES, place_buses
from studies.report.view import RunView

_MAX_FRAMES = 400
_MAX_ELEMENT_FRAMES = 500_000  # over all frames, which keeps them to a few MB
_NUMBERED_BUSES = 130
_LOADINGS = (  # name, from what %, colour, width
    ("50–80%", 50, "#4d5b69", 2.0),
    ("80–100%", 80, ORANGE, 3.0),
    ("At its rating", AT_LIMIT_PCT, VERMILION, 4.0),
    ("Overloaded", OVERLOADED_PCT, "#8c0010", 5.5),
)
_VOLTAGE_SCALE = [[0, "#a33b00"], [0.3, "#f0b060"], [0.5, "#f4f4f0"], [0.7, "#7db8dc"], [1, "#05466e"]]
_READ = {
    "buses": ("price", "vm_pu", "load_mw", "unserved_mw", "violation_pu"),
    "branches": ("loading_pct", "p_from_mw", "in_service"),
}


def network_chart(view: RunView, step: int | None = None) -> Iterator[Chart]:
    """It opens at `step`, or else at the most stressed one."""
    if view.equipment is None or len(view.equipment.network.buses) == 1:
        return
    steps, worst = _steps_shown(view) if step is None else (np.array([step]), 0)
    drawing = _Drawing(view, view.equipment, steps)
    frames = [drawing.frame(at) for at in range(len(steps))]
    views = ["Price", "Voltage"] if np.isfinite(drawing.read["price"]).any() else ["Voltage"]
    if view.steps["voltage_violation_pu"].iloc[steps[worst]] > 0 or not view.steps["max_loading_pct"].any():
        views.reverse()
    traces = [
        fixed | changed | ({"visible": fixed["meta"] == views[0]} if "meta" in fixed else {})
        for (fixed, _), changed in zip(drawing.layers(worst), frames[worst].traces, strict=True)
    ]
    hidden = {"visible": False}
    figure = style.new_figure(
        "",
        "",
        traces,
        xaxis=hidden | _padded(drawing.places.real),
        yaxis=hidden | _padded(drawing.places.imag) | ({"scaleanchor": "x"} if drawing.is_geographic else {}),
        legend={"y": 0, "yanchor": "top", "font": {"size": 11}, "itemdoubleclick": False, "tracegroupgap": 0},
        margin={"l": 4, "r": 4, "t": 58, "b": 10},
        height=520 if len(drawing.places) <= 40 else 700,
        hovermode="closest",
        uirevision="kept",
    )
    caption = "Branches are drawn by their loading. The price scale is that of the moment shown."
    caption += "" if drawing.is_geographic else " The case has no coordinates, so places are schematic."
    caption += " Congested branches are circled. Click the legend to show devices." * drawing.is_crowded
    caption += " Each position is the most stressed of several steps." * (1 < len(steps) < len(view.steps))
    yield Chart("network", "The network", caption, figure, wide=True, slider=Slider(frames, worst, views))


def _padded(values: Floats) -> dict[str, list[float]]:
    margin = 0.06 * np.ptp(values) or 1.0
    return {"range": [values.min() - margin, values.max() + margin]}


def _steps_shown(view: RunView) -> tuple[Ints, int]:
    """Every step if there is room, or else the most stressed of each few. Also which of those is the most stressed."""
    steps, elements = view.steps, len(view.elements("buses")) + len(view.elements("branches"))
    stride = -(-len(steps) // int(np.clip(_MAX_ELEMENT_FRAMES // elements, 4, _MAX_FRAMES)))
    keys = [steps.unserved_mw.round(2), steps.violations, steps.max_loading_pct.round(), steps.load_mw]
    stress = pd.Series(np.argsort(np.lexsort(keys[::-1])))
    shown = stress.groupby(np.arange(len(steps)) // stride).idxmax().to_numpy()
    return shown, int(stress[shown].argmax())


def _points(places: Complexes) -> Trace:
    return {"x": places.real.round(1), "y": places.imag.round(1)}


class _Drawing:
    def __init__(self, view: RunView, equipment: Equipment, steps: Ints) -> None:
        self.view, self.equipment, self.network, self.steps = view, equipment, equipment.network, steps
        places, self.is_geographic = place_buses(self.network)
        self.places = 1000 * (places - places.mean()) / (abs(places - places.mean()).max() or 1)
        self.size = float(np.clip(90 / np.sqrt(len(places)), 5, 15))  # of a bus, in pixels
        self.is_crowded = len(places) > CROWDED_BUSES
        self.paths = self._paths(self.network.branches.from_bus, self.network.branches.to_bus)
        self.read = {name: view.at_steps(table, name, steps) for table, names in _READ.items() for name in names}
        self.output_mw = self._at_buses("generators", "p_mw") + self._at_buses("wind", "p_mw")
        self.output_mw += self._at_buses("storage", "discharge_mw") - self._at_buses("storage", "charge_mw")
        live = self.read["vm_pu"][self.read["vm_pu"] > 0]
        self.voltage_span = float(np.clip(abs(live - 1).max(initial=0), 0.02, 0.15))
        self.fixed = self._fixed_layers()

    def _positions(self, table: str) -> Ints:
        return pd.Index(self.network.buses.number).get_indexer(self.view.elements(table)["bus"])

    def _at_buses(self, table: str, column: str) -> Floats:
        total = np.zeros((len(self.places), len(self.steps)))
        np.add.at(total, self._positions(table), self.view.at_steps(table, column, self.steps).T)
        return total.T

    def _paths(self, start: Ints, end: Ints) -> Complexes:
        """(lines, 4) one end, the middle, the other end and a break. Parallel circuits bend apart."""
        start, end = np.minimum(start, end), np.maximum(start, end)
        circuits = pd.Series(start).groupby([start, end])
        bend = (circuits.cumcount() - (circuits.transform("size") - 1) / 2).to_numpy()
        first, last = self.places[start], self.places[end]
        if not self.is_crowded:  # a line that ran through a third bus would seem to end there
            beside = (self.places - first[:, None]) / np.where(first == last, np.inf, last - first)[:, None]
            in_way = (abs(beside.real - 0.5) < 0.4) & (abs(beside.imag) < 0.05)
            bend = bend - in_way.any(axis=1) * np.copysign(1, (beside.imag * in_way).sum(axis=1))
        middle = (first + last) / 2 + 0.14j * bend * (last - first)
        return np.stack([first, middle, last, np.full(len(start), complex(np.nan, np.nan))], axis=1)

    def _lines(self, name: str, colour: str, width: float, dash: str = "solid") -> Trace:
        line = {"color": colour, "width": width * min(0.45 + self.size / 20, 1), "dash": dash}
        named = {"name": name, "showlegend": bool(name)}
        return {"type": "scatter", "mode": "lines", "line": line, "hoverinfo": "skip"} | named

    def _marks(self, name: str, symbol: str, colour: str, size: float, **more: object) -> Trace:
        marker = {"symbol": symbol, "color": colour, "size": size, "line": {"width": 0}} | more
        return {"type": "scatter", "mode": "markers", "marker": marker, "name": name, "hoverinfo": "skip"}

    def _fixed_layers(self) -> dict[str, list[Trace]]:
        network, lines = self.network, self.network.dc_lines
        bus, generators, sites = network.generators.bus, self._positions("generators"), self._positions("wind")
        under = [self._lines("Under 50% or unrated", "#b4bec8", 1.3) | _points(self.paths.ravel())]
        if len(lines):
            paths = self._paths(bus[lines.sending], bus[lines.receiving])
            under.append(self._lines("DC line", PURPLE, 2.5, "dashdot") | _points(paths.ravel()))
        # Each kind stands off its bus in a direction of its own, which also turns its symbol.
        kinds = (
            ("Generator", generators[network.generators.p_max_mw[: len(generators)] > 0], "circle", INK, 225),
            ("Storage", self._positions("storage"), "square", BLUE, 180),
            ("Wind", sites[~self.equipment.is_solar], "triangle-up", GREEN, 300),
            ("Solar", sites[self.equipment.is_solar], "diamond", YELLOW, 90),
            ("Flexible load", self._positions("flexible_demand"), "hexagon", PURPLE, 135),
        )
        size, visible = max(0.6 * self.size, 4), "legendonly" if self.is_crowded else True
        devices = [
            self._marks(name, symbol, colour, size, angle=angle - 180, standoff=(self.size + size) / 2 + 1)
            | _points(self.places[np.unique(buses)])
            | {"showlegend": False, "legendgroup": name, "visible": visible}
            for name, buses, symbol, colour, angle in kinds
            if len(buses)
        ]
        nowhere = {"x": [None], "y": [None]}  # for the legend, in which a symbol must not stand off
        devices += [
            self._marks(name, symbol, colour, 8) | nowhere | {"legendgroup": name, "visible": visible}
            for name, buses, symbol, colour, _ in kinds
            if len(buses)
        ]
        if len(self.places) <= _NUMBERED_BUSES:
            numbers = {"text": [f"{' ' * round(self.size / 7)}{bus}" for bus in network.buses.number], "mode": "text"}
            look = {"textposition": "top right", "textfont": {"size": 11 if self.size > 10 else 9}, "showlegend": False}
            devices.append({"type": "scatter", "hoverinfo": "skip"} | numbers | look | _points(self.places))
        return {"under": under, "devices": devices, "tips": self._tips()}

    def _tips(self) -> list[Trace]:
        """What the pointer finds. These draw nothing, so thousands of them cost the browser little."""
        held = defaultdict(list)
        for table in ("generators", "wind", "storage", "flexible_demand"):
            for bus, label in zip(self._positions(table), self.view.labels(table), strict=True):
                held[bus].append(label.rpartition(" (bus")[0])
        buses = [
            f"<b>{as_text(label)}</b>" + (f"<br>{as_text(listed(held[bus], 3))}" if bus in held else "")
            for bus, label in enumerate(self.view.labels("buses"))
        ]
        ratings = [
            f"{number(mva)} MVA" if np.isfinite(mva) else "no rating" for mva in self.network.branches.rating_mva
        ]
        branches = [f"<b>{as_text(a)}</b>, {b}" for a, b in zip(self.view.labels("branches"), ratings, strict=True)]
        at_bus = "%{customdata[0]} $/MWh, %{customdata[1]} p.u.<br>Load %{customdata[2]} MW, supply %{customdata[3]} MW"
        in_branch = "Loading %{customdata[0]}%<br>%{customdata[1]} MW enter at the first bus"
        tip = {"type": "scatter", "mode": "none", "showlegend": False, "hoverlabel": {"bgcolor": "white"}}
        return [
            tip | _points(places) | {"text": text, "hovertemplate": f"%{{text}}<br>{figures}<extra></extra>"}
            for places, text, figures in ((self.paths[:, 1], branches, in_branch), (self.places, buses, at_bus))
        ]

    def _coloured(self, values: Floats, title: str, scale: object, low: float, high: float) -> Trace:
        marker = {"color": values, "colorscale": scale, "cmin": low, "cmax": high, "colorbar": style.colour_bar(title)}
        return {
            "marker": marker
            | {"size": self.size, "line": {"color": GREY, "width": 0 if self.is_crowded else self.size / 14}}
        }

    def _devices_out(self, time_h: float) -> Ints:
        buses = {"generator_outage": self.network.generators.bus, "storage_outage": self.equipment.storage.bus}
        events = [event for event in self.equipment.events if event.type in buses and event.overlaps(time_h, time_h)]
        return np.array([bus for event in events for bus in buses[event.type][event.targets]], int)

    def layers(self, at: int) -> Iterator[tuple[Trace, Trace]]:
        """From the bottom up, each trace as its part that never changes and its part in this frame."""
        now = {name: values[at] for name, values in self.read.items()}
        live: Bools = now["vm_pu"] > 0
        yield from ((trace, {}) for trace in self.fixed["under"])
        grade = np.digitize(now["loading_pct"], [start for _, start, _, _ in _LOADINGS]) - 1
        loaded = [
            (self._lines(name, colour, width), _points(self.paths[grade == level].ravel()))
            for level, (name, _, colour, width) in enumerate(_LOADINGS)
        ]
        yield from loaded[:2] if self.is_crowded else loaded
        is_open = now["in_service"] == 0
        yield self._lines("", "white", 3), _points(self.paths[is_open].ravel())
        yield self._lines("Open or dead", GREY, 1.3, "dot"), _points(self.paths[is_open].ravel())

        price, voltage = np.where(live, now["price"], np.nan), np.where(live, now["vm_pu"], np.nan)
        known, tail = price[np.isfinite(price)], 1.0 * self.is_crowded  # a few extremes must not wash out the rest
        low, high = np.percentile(known, [tail, 100 - tail]) if len(known) else (0, 0)
        spare = max(max(0.1 * abs(low + high) / 2, 1) - (high - low), 0) / 2  # equal prices must look equal
        buses = {"type": "scatter", "mode": "markers", "hoverinfo": "skip", "showlegend": False} | _points(self.places)
        by_price = self._coloured(price.round(2), "Price ($/MWh)", style.PRICE_SCALE, low - spare, high + spare)
        yield buses | {"meta": "Price", "name": "Price"}, by_price
        span = (1 - self.voltage_span, 1 + self.voltage_span)
        by_voltage = self._coloured(voltage.round(3), "Voltage (p.u.)", _VOLTAGE_SCALE, *span)
        yield buses | {"meta": "Voltage", "name": "Voltage"}, by_voltage
        yield from ((trace, {}) for trace in self.fixed["devices"])

        ring = {"line": {"width": 2}}
        if self.is_crowded:  # a short branch would be lost among the buses
            yield from loaded[2:]
            circles = self._marks("", "circle-open", "#8c0010", 22, **ring) | {"showlegend": False}
            yield circles, _points(self.paths[grade >= 2, 1])
        dead = ~live & self.network.buses.in_service
        yield self._marks("Blacked out", "circle", "black", self.size), _points(self.places[dead])
        shed = self.places[now["unserved_mw"] > DEGRADED_MW]
        yield self._marks("Load shed", "circle-open", VERMILION, self.size + 10, **ring), _points(shed)
        outside = self.places[live & (now["violation_pu"] > 0)]
        yield self._marks("Voltage outside limits", "square-open", PURPLE, self.size + 16, **ring), _points(outside)
        tripped = self.paths[is_open & self.network.branches.in_service, 1]
        out = np.append(tripped, self.places[self._devices_out(self.steps[at] * self.view.step_h)])
        yield self._marks("Outage", "x", "#c4001a", 13, line={"width": 1, "color": "white"}), _points(out)

        branch_tips, bus_tips = self.fixed["tips"]
        yield branch_tips, {"customdata": np.stack([now["loading_pct"], now["p_from_mw"]], axis=1).round(1)}
        figures = [now["price"].round(2), now["vm_pu"].round(3), now["load_mw"].round(2), self.output_mw[at].round(2)]
        yield bus_tips, {"customdata": np.stack(figures, axis=1)}

    def frame(self, at: int) -> Frame:
        row, time_h = self.view.steps.iloc[self.steps[at]], self.steps[at] * self.view.step_h
        notes = [f"Load {number(row.load_mw)} MW"]
        notes += [f"{number(row.unserved_mw)} MW shed"] * bool(row.unserved_mw > DEGRADED_MW)
        notes += [f"highest loading {row.max_loading_pct:.0f}%"] * bool(row.max_loading_pct > 0)
        notes += [f"{counted(row.violations, 'limit')} broken"] * bool(row.violations)
        events = listed((event.description for event in self.equipment.events if event.overlaps(time_h, time_h)), 3)
        note = ". ".join(filter(None, [", ".join(notes), events]))
        return Frame(self.view.time.text(time_h), f"{note}.", [changed for _, changed in self.layers(at)])
