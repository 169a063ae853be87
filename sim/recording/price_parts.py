"""Splits nodal prices into energy, loss and congestion parts. Each island's load is its reference."""

from functools import lru_cache

import numpy as np

from controllers.decision import PriceBasis
from grid.arrays import Floats
from grid.network import Network
from grid.powerflow.loss_factors import supply_per_mw
from opf.model.named import Values

_AT_LIMIT_PU = 1e-4


def price_parts(network: Network, prices: Floats, load_mw: Floats, basis: PriceBasis | None) -> Values:
    """The columns of the `buses` table. The loss and congestion parts each have a load-weighted mean of 0."""
    islands = network.islands
    weight = np.maximum(load_mw, 0)
    weight[islands.references] += np.bincount(islands.label, weight)[islands.label[islands.references]] == 0

    def island_mean(values: Floats) -> Floats:
        total, weights = (np.bincount(islands.label, part)[islands.label] for part in (weight * values, weight))
        return np.divide(total, weights, out=values.astype(float), where=islands.energised)

    energy, loss = island_mean(prices), np.zeros(len(prices))
    if basis is not None and basis.has_losses:
        supply = _supply_per_mw(network, basis)
        loss = energy * (supply / island_mean(supply) - 1)
    return {"price": prices, "energy_price": energy, "congestion_price": prices - energy - loss, "loss_price": loss}


@lru_cache(maxsize=1)
def _supply_per_mw(network: Network, basis: PriceBasis) -> Floats:
    """At the planned state, since the prices belong to it. A generator holds its voltage if it has reactive room."""
    fleet, energised = network.generators, network.islands.energised
    room = np.minimum(fleet.q_max_mvar - basis.q_mvar, basis.q_mvar - fleet.q_min_mvar)
    has_room = network.live_generators & (room > _AT_LIMIT_PU * network.base_mva)
    unplanned = energised & (basis.voltage_pu == 0)
    if not unplanned.any():
        supply = supply_per_mw(network, basis.voltage_pu, np.bincount(fleet.bus, has_room, len(energised)) > 0)
        if np.isfinite(supply).all():
            return supply
    return np.ones(len(energised))  # the plan says nothing of this network's losses
