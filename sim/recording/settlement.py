"""Who pays whom in a step: every device trades its active power at its bus's price, and bears its own costs."""

import numpy as np
import pandas as pd

from grid.arrays import Floats
from grid.devices import StorageUnits
from opf.devices import ACCOUNTS, COST_ITEMS, devices_of
from opf.model.named import Values
from scenarios.world import World
from sim.output.tables import MONEY, SETTLEMENT
from sim.plant import Outcome


def settle(outcome: Outcome, prices: Values, initial_mwh: Floats) -> dict[str, Values]:
    """The columns, by table. `prices` are those of `price_parts`. Without any, only the costs and losses are known."""
    problem, dispatch, hours = outcome.problem, outcome.dispatch, outcome.problem.step_h[0]
    kinds, unknown = devices_of(problem), np.full(len(problem.network.buses), np.nan)
    price, congestion = prices.get("price", unknown), prices.get("congestion_price", unknown)
    tables: dict[str, Values] = {
        kind.TABLE: dict.fromkeys(MONEY[kind.TABLE].split(), 0.0) for kind in kinds if kind.TABLE
    }
    services = [by_table for kind in kinds if (by_table := kind.services(dispatch))]
    costs, revenues, profits = (dict.fromkeys(names, 0.0) for names in (COST_ITEMS, ACCOUNTS, ACCOUNTS))
    congestion_rent = injected_mw = 0.0
    for kind in kinds:
        if not len(kind.bus):
            continue
        sold_mw = kind.injection_mva(dispatch)[0].real
        items = [(item, hours * hourly[0]) for item, hourly in kind.hourly_costs(dispatch).items()]
        for item, dollars in items:
            costs[item] += dollars.sum()
        for by_table in services:
            items += [(item, hours * hourly) for item, hourly in by_table.pop(kind.TABLE or "", {}).items()]
        profit = revenue = price[kind.bus] * (sold_mwh := hours * sold_mw)
        for item, dollars in items:
            profit = profit + dollars if item.endswith("_revenue") else profit - dollars
        congestion_rent -= congestion[kind.bus] @ sold_mwh
        injected_mw += sold_mw.sum()
        for account, members in kind.accounts().items():
            revenues[account] += revenue[members].sum()
            profits[account] += profit[members].sum()
        if kind.TABLE is not None:
            for name, dollars in (*items, ("revenue", revenue), ("profit", profit)):
                tables[kind.TABLE][name] += dollars[kind.listed]
    tables["steps"] = costs | {f"{account}_revenue": dollars for account, dollars in revenues.items()}
    tables["steps"] |= {f"{account}_profit": dollars for account, dollars in profits.items()}
    units, live_price = problem.storage, price * problem.network.islands.energised
    missing_mwh = initial_mwh - dispatch.energy_mwh[0]
    tables["steps"] |= {
        "losses_mw": injected_mw - dispatch.p_mw[0] @ problem.network.is_converter,
        "load_payment": -revenues["load"],
        "congestion_rent": congestion_rent,
        "loss_rent": -sum(revenues.values()) - congestion_rent,
        "missing_energy_value": np.where(missing_mwh > 0, *restoring_prices(units, live_price[units.bus]))
        @ missing_mwh,
    }
    return tables


def restoring_prices(units: StorageUnits, bus_price: Floats) -> tuple[Floats, Floats]:
    """$ per MWh in store: to put back what is missing, and for what is left over. A negative price counts as 0."""
    price = np.maximum(bus_price, 0)
    sold = np.maximum(price - units.cycling_cost_per_mwh, 0) * units.discharge_efficiency
    # A reservoir without pumps buys nothing back: what it lacks, it cannot sell later.
    return np.where(units.most_charge_mw > 0, price / units.charge_efficiency, sold), sold


def capital_charge(world: World, hours: float) -> float | None:
    """The part of storage's capital cost that falls on a run, if that cost is given."""
    cost, units = world.config.storage.capital_cost, world.storage
    power_mw = np.maximum(units.most_charge_mw, units.most_discharge_mw).sum()
    return None if cost is None else cost.charge(power_mw, units.energy_mwh.sum(), hours)


def settlement_summary(steps: pd.DataFrame) -> Values:
    """A total is null if any step lacks its prices."""
    totals = {name: steps[name].sum(skipna=False) for name in SETTLEMENT}
    totals["missing_energy_value"] = steps.missing_energy_value.iloc[-1]
    return {name: None if pd.isna(dollars) else dollars for name, dollars in totals.items()}
