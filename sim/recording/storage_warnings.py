"""Warns of a γ that is too weak for the fleet, and of storage that loses money."""

import math

import numpy as np

from controllers.days import scheduled_gamma
from opf.model.problem import GAMMA_UNIT_MWH
from scenarios.config.sections.time import DAY_H, day_ends_h
from scenarios.series import SAME_TIME_H
from scenarios.world import World
from sim.output.folder import Summary
from sim.recording.tolerances import cost_tolerance
from sim.recording.wording import WARNING

_MAY_LOSE = "Storage may lose money."
_MARGIN = 1000  # the loss falls only as 1/γ, and is negligible this far above the threshold
_SEGMENTS = 20  # of each cost curve, in the merit order


def gamma_warnings(world: World) -> list[str]:
    """For a user who has left the terminal cost to its default, and may never have heard of γ."""
    advice = "" if world.config.controller.names_terminal_cost else weak_gamma(world)
    return [f"{_MAY_LOSE} {advice}"] if advice else []


def with_any_loss(summary: Summary, advice: str) -> list[str]:
    """A finished run's notes. If storage lost money, that replaces the earlier warning. `advice` is `weak_gamma`'s."""
    notes, profit = summary["notes"], summary["storage_profit"]
    if profit is None or (loss := summary["missing_energy_value"] - profit) <= cost_tolerance(summary["total_cost"]):
        return notes
    causes = advice or "Common causes are a short horizon, the terminal cost, forecast error and self-discharge."
    lost = f"Storage loses money: ${loss:,.2f} at this run's prices, with its final energy counted. {causes}"
    return [note for note in notes if not note.startswith(WARNING + _MAY_LOSE)] + [WARNING + lost]


def weak_gamma(world: World) -> str:
    """The cause and the remedy, if γ is under the fleet's threshold at some time. Otherwise "".

    A unit that is Δ under its target values one more MWh at 2γΔ / (100 MWh)². If that cannot reach the price even at
    Δ = its capacity, every plan empties it. The price is estimated, so that this can be said before anything is solved.
    """
    config, units = world.config, world.storage
    capacity = (units.most_mwh - units.least_mwh)[units.most_discharge_mw > 0]
    if config.controller.terminal != "gamma" or not capacity.any():
        return ""
    gamma = _least_gamma(world)
    price, size = _merit_order_price(world), capacity[capacity > 0].mean()
    threshold = GAMMA_UNIT_MWH**2 * price / (2 * size)
    if gamma >= threshold:
        return ""
    subject = "The default γ schedule falls to" if config.controller.gamma == "schedule" else "γ is as low as"
    exponent = math.ceil(math.log10(_MARGIN * threshold))
    return (
        f"{subject} {gamma:,.0f}, under this fleet's threshold of about {float(f'{threshold:.2g}'):,.0f} "
        f"({size:,.4g} MWh a unit, at about {price:,.3g} $/MWh), so plans empty the storage whatever the later prices. "
        f"Set controller.terminal: value, or controller.gamma: 1e{exponent}."
    )


def _least_gamma(world: World) -> float:
    """γ decides nothing in a plan that must return the storage at a day's end."""
    config, time = world.config, world.config.time
    steps = np.arange(time.steps)
    ends_h = time.step_h * np.array([step + config.horizon_steps(step) for step in steps.tolist()])
    if config.controller.end_of_day == "return":
        day_ends = day_ends_h(time.steps * time.step_h, time.step_h)
        ends_h = ends_h[ends_h + SAME_TIME_H < day_ends[np.searchsorted(day_ends, time.step_h * steps + SAME_TIME_H)]]
    return min((scheduled_gamma(config.controller, end_h) for end_h in ends_h.tolist()), default=math.inf)


def _merit_order_price(world: World) -> float:
    """The mean over the first day of the price that would meet the net load, were there no network."""
    time, network = world.config.time, world.network
    edges_h = time.step_h * np.arange(min(time.steps, math.ceil(DAY_H / time.step_h)) + 1)
    load_mw = world.load_mva(edges_h).real @ network.buses.in_service
    fleet, running, far = network.generators, network.live_machines, 2 * abs(load_mw).max()
    least, most = (np.clip(limit, -far, far) * running for limit in (fleet.p_min_mw, fleet.p_max_mw))
    least = np.minimum(least, 0) if world.config.unit_commitment else least
    outputs = least + (most - least) * (np.arange(_SEGMENTS)[:, None, None] + 0.5) / _SEGMENTS
    slopes = (world.costs(edges_h) or fleet.costs).marginal(outputs)
    offers = np.broadcast_to(slopes, (_SEGMENTS, len(load_mw), len(fleet)))[..., running].transpose(1, 0, 2)
    sizes = np.tile((most - least)[running] / _SEGMENTS, _SEGMENTS)
    prices = []
    for offer, needed_mw in zip(offers, load_mw - world.wind_mw(edges_h).sum(axis=1) - least.sum(), strict=True):
        order = np.argsort(offer, axis=None)
        prices.append(np.interp(needed_mw, np.cumsum(sizes[order]) - sizes[order] / 2, offer.ravel()[order]))
    return float(np.mean(prices))
