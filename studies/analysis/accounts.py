"""What a run really cost, and what its storage saved."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from opf.devices import COST_ITEMS
from sim import Result
from sim.recording.settlement import restoring_prices
from sim.recording.tolerances import cost_tolerance


@dataclass(frozen=True, eq=False)
class EnergyPrices:
    """$ per MWh in store at the end of a run, by unit: to put back what is missing, and for what is left over."""

    shortfall: pd.Series
    excess: pd.Series

    @staticmethod
    def closing(result: Result) -> "EnergyPrices":
        """From the last price at each unit's bus while it was live, after the losses of charging or discharging."""
        equipment = result.equipment
        units = equipment.storage
        priced = (
            result.buses.query("vm_pu > 0")
            .dropna(subset="price")
            .drop_duplicates("bus", keep="last")
            .set_index("bus")["price"]
        )
        price = priced.reindex(equipment.network.buses.number[units.bus]).fillna(0).to_numpy()
        return EnergyPrices(*(pd.Series(side, pd.Index(units.name)) for side in restoring_prices(units, price)))

    def cost(self, storage: pd.DataFrame) -> float:
        """Of bringing every unit in a run's storage table back to where it began."""
        units = storage.groupby("name", observed=True)
        missing_mwh = (units["initial_mwh"].first() - units["energy_mwh"].last()).reindex(self.shortfall.index)
        return float(np.where(missing_mwh > 0, self.shortfall, self.excess) @ missing_mwh.to_numpy())


def total_cost(summary: Mapping[str, Any]) -> float:
    """Of all cost items. The first release left reserve out of its own `total_cost`."""
    return sum(summary.get(item) or 0.0 for item in COST_ITEMS)


def net_cost(result: Result, prices: EnergyPrices | None = None) -> dict[str, float]:
    """Every cost item, plus the energy missing at the end, by default at own prices."""
    energy_cost = (prices or EnergyPrices.closing(result)).cost(result.storage) if len(result.storage) else 0.0
    return {"end_energy_cost": energy_cost, "net_cost": total_cost(result.summary) + energy_cost}


def savings(cost: float, no_storage_cost: float, foresight_cost: float) -> dict[str, float]:
    """All three are net costs; a baseline that failed is NaN."""
    saving, attainable = no_storage_cost - cost, no_storage_cost - foresight_cost
    scale = abs(no_storage_cost)
    return {
        "no_storage_cost": no_storage_cost,
        "foresight_cost": foresight_cost,
        "saving": saving,
        "saving_pct": 100 * saving / scale if scale else math.nan,
        "attainable_saving": attainable,
        "attained_pct": 100 * saving / attainable if attainable > cost_tolerance(scale) else math.nan,
    }


def with_capital(row: Mapping[str, Any]) -> dict[str, float]:
    """For a study that prices storage. A variant that gives no capital cost has none."""
    capital = row.get("capital_charge") or 0.0
    benefit = {"net_benefit": row["saving"] - capital} if "saving" in row else {}
    return {"capital_charge": capital, "cost_with_capital": row["net_cost"] + capital} | benefit
