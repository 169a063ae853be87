"""Prices, costs by item, and who paid whom."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from grid.arrays import Ints
from opf.devices import ACCOUNTS, COST_ITEMS
from studies.analysis.wording import column, cost_name
from studies.report.charts.over_time import MAX_CELL_ROWS, band, heat_map, run_figure, step_line
from studies.report.charts.style import INK, PRICE_SCALE, PURPLE, SKY, VERMILION, line_style, row_bars, spanning
from studies.report.panels import Chart, Table, shown_if
from studies.report.view import RunView, highest, lowest

CENT = 0.005
_PAYEES = {"generator": "generators", "wind_only": "wind", "dc_line": "DC lines"}


def money_panels(view: RunView) -> Iterator[Chart]:
    price = view.values("buses", "price")
    yield _prices(view)
    yield _cost(view)
    if (highest(price, 1) - lowest(price, 1) > 2 * CENT).any():
        yield _bus_prices(view)
        yield from _price_parts(view)


def _costs(view: RunView) -> dict[str, pd.Series]:
    """$ at each step, of generation and of each other item that arose."""
    items = [item for item in COST_ITEMS if item == "cost" or view.steps[item].abs().sum() > CENT]
    return {cost_name(item): view.steps[item].fillna(0) for item in items}


def _cost(view: RunView) -> Chart:
    costs = _costs(view).items()
    traces = [
        step_line(view, name, view.total(cost) / view.step_h, line_style(at)) for at, (name, cost) in enumerate(costs)
    ]
    figure = run_figure(view, "Cost ($/h)", traces, showlegend=True, yaxis={"rangemode": "tozero"})
    return Chart("cost", "Cost", "Of what was carried out, by item.", figure, place=shown_if(len(view.hours) > 1))


def _prices(view: RunView) -> Chart:
    traces = [*band(view, "price", PURPLE), step_line(view, "Mean, weighted by load", view.mean_price, {"color": INK})]
    low, high = lowest(traces[0]["y"], 0), highest(traces[1]["y"], 0)
    caption, axis = "The cost of one more MWh at a bus. Congestion and losses widen the band.", spanning([low, high], 1)
    if low > 0.1 and high > 50 * low:
        caption, axis = f"{caption} The scale is logarithmic.", {"type": "log", "dtick": 1}
    figure = run_figure(view, "Price ($/MWh)", traces, yaxis=axis)
    return Chart("prices", "Prices", caption, figure, place=shown_if(np.isfinite(high) and len(view.hours) > 1))


def _by_mean_price(view: RunView) -> tuple[Ints, str]:
    """The buses to draw, and a sentence that says which they are."""
    means = pd.DataFrame(view.values("buses", "price")).mean().dropna()
    chosen, each = means.sort_values(ascending=False, kind="stable").index.to_numpy(), MAX_CELL_ROWS // 3
    if len(chosen) <= MAX_CELL_ROWS + each:
        return chosen, "The most expensive buses come first."
    caption = f"The {each} most and the {each} least expensive of {len(chosen):,} buses."
    return np.append(chosen[:each], chosen[-each:]), caption


def _bus_prices(view: RunView) -> Chart:
    price, (chosen, caption) = view.values("buses", "price"), _by_mean_price(view)
    low, high = np.nanpercentile(price[:, chosen], [0.5, 99.5])
    figure = heat_map(view, "buses", chosen, price, "$/MWh", colorscale=PRICE_SCALE, zmin=low, zmax=max(high, low + 1))
    return Chart("bus_prices", "Prices by bus", caption, figure, place=shown_if(len(view.hours) > 1))


def _price_parts(view: RunView) -> Iterator[Chart]:
    chosen, parts = _by_mean_price(view)[0], {"Congestion": "congestion_price", "Losses": "loss_price"}
    means = {name: pd.DataFrame(view.values("buses", key)[:, chosen]).mean().to_numpy() for name, key in parts.items()}
    if np.isfinite(means["Congestion"]).any():
        labels = [view.label("buses", bus) for bus in chosen]
        figure = row_bars(labels, means, "Mean price less the energy price ($/MWh)", [VERMILION, SKY], stacked=True)
        caption = "The energy price is the mean that load pays. Congestion includes the effect of voltage limits."
        yield Chart("price_parts", "Why prices differ", caption, figure)


def accounts_table(view: RunView) -> Table:
    """The costs add up to the total, and the revenues and rents to what load paid."""
    rows = [(name, cost.sum()) for name, cost in _costs(view).items()]
    rows.append(("Total cost", sum(amount for _, amount in rows)))
    if view.summary.get("load_payment") is not None:
        payees = {key: _PAYEES.get(key, key.replace("_", " ")) for key in ACCOUNTS if key != "load"}
        paid = {f"Revenue of {name}": f"{key}_revenue" for key, name in payees.items()}
        paid |= {"Congestion rent": "congestion_rent", "Loss rent": "loss_rent"}
        rows += [(name, view.summary[key]) for name, key in paid.items() if abs(view.summary.get(key) or 0) >= 0.5]
        rows.append(("Total paid by load, at bus prices", view.summary["load_payment"]))
    table = pd.DataFrame({"Item": [name for name, _ in rows], "Amount ($)": column([amount for _, amount in rows], 0)})
    totals, place = [name for name, _ in rows if name.startswith("Total")], shown_if(len(rows) > 2)
    return Table("accounts", "Costs and payments", "", table, wide=False, place=place, totals=totals)
