"""The moment after each unannounced outage, beside the steps before and after it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from studies.analysis.wording import MISSING, column, percent
from studies.report.charts.style import BLUE, GREY, VERMILION, level_line, row_bars
from studies.report.panels import Chart, Panel, Table
from studies.report.view import RunView, largest

_MAX_TRIPS = 12


def trip_panels(view: RunView) -> Iterator[Panel]:
    """A run that begins with an outage has no state before it, and so none just after."""
    if len(trips := view.result.trips.dropna(subset="min_vm_pu").reset_index(drop=True)):
        yield _states(view, trips)
        yield from _loadings(view, trips)


def _states(view: RunView, trips: pd.DataFrame) -> Table:
    def at_bus(voltage: float, bus: float) -> str:
        return f"{voltage:.3f} at {view.bus_label(bus)}" if voltage > 0 else MISSING

    def on_branch(loading: float, branch: float) -> str:
        return f"{percent(loading, 1)} on {view.label('branches', int(branch) - 1)}" if loading > 0 else MISSING

    rows = {"Time": list(map(view.time.text, trips.time_h)), "Outage": list(trips.event)}
    caption = "The state just after each unannounced outage, before anything was redispatched."
    if (collapsed := trips.power_flow == "collapsed").any():
        rows["Voltage collapse"] = ["yes" if fell else "no" for fell in collapsed]
        caption += " Where the voltage collapses, the figures are those of the last state before it does."
    rows["Highest loading"] = list(map(on_branch, trips.max_loading_pct, trips.max_loading_branch))
    rows["Lowest voltage (p.u.)"] = list(map(at_bus, trips.min_vm_pu, trips.min_vm_bus))
    rows["Highest voltage (p.u.)"] = list(map(at_bus, trips.max_vm_pu, trips.max_vm_bus))
    rows["Unserved (MW)"] = column(trips.unserved_mw, 1)
    return Table("trip_states", "The moment after each trip", caption, pd.DataFrame(rows))


def _loadings(view: RunView, trips: pd.DataFrame) -> Iterator[Chart]:
    shown = trips.iloc[np.sort(largest(trips.max_loading_pct.to_numpy(), _MAX_TRIPS))]
    if len(shown):
        loading = view.steps.max_loading_pct.to_numpy()
        moments = {"The step before": loading[shown.step - 1], "Just after": shown.max_loading_pct.to_numpy()}
        moments["The step that follows"] = loading[shown.step]
        labels = [f"{view.time.text(trip.time_h)}\n{trip.event}" for trip in shown.itertuples()]
        figure = row_bars(labels, moments, "Highest loading in the network (%)", [GREY, VERMILION, BLUE])
        figure["data"] = [trace | {"texttemplate": "%{x:.0f}%"} for trace in figure["data"]]
        figure["layout"] |= {"shapes": [level_line(100, "x")], "height": 120 + 66 * len(shown)}
        yield Chart("trips", "Loading around each trip", "", figure, wide=True)
