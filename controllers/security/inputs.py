"""From the configuration's `security` section to a requirement."""

from typing import Literal

import numpy as np

from grid.costs import Costs
from grid.errors import InputError
from grid.network import Network
from opf.secure.requirement import Outage, Requirement
from scenarios.config.root import Config
from scenarios.config.sections.security import ReserveCostSettings, Rows
from scenarios.world import World


def static_requirement(world: World) -> Requirement:
    """All but the wind scenarios, which follow the forecast."""
    config, network = world.config, world.network
    security, outages = config.security, config.security.outages
    _check_method(config)
    listed = _outages(network, "branch", outages.branches) + _outages(network, "generator", outages.generators)
    requirement = Requirement(
        participation=world.participation,
        wind_mw=np.zeros((0, len(world.wind))),
        outages=listed,
        outages_in_scenarios=outages.in_every_scenario,
        rating=outages.rating,
        rating_scale=outages.rating_scale,
        voltage_margin_pu=outages.voltage_margin_pu,
        saturate_reactive=outages.reactive_power == "saturate",
        optimise_participation=security.participation == "optimal",
        curtailment=security.curtailment,
        reserve_costs=reserve_costs(network, security.reserves),
        model="dc" if config.controller.method == "dc" else security.model,
        ranking=security.scenarios.ranking,
        formulation=outages.formulation,
    )
    if outages.formulation == "linearised" and (
        config.controller.method == "scenario" or not requirement.can_be_linearised
    ):
        raise InputError(
            "security.outages.formulation: linearised needs the AC model, fixed participation, reserve with no price "
            "and no wind scenarios. Use auto or exact"
        )
    return requirement


def _check_method(config: Config) -> None:
    controller, security = config.controller, config.security
    if controller.method not in ("acqp", "dc", "scenario"):
        raise InputError(
            f"security.outages: controller.method {controller.method} cannot secure outages. Use acqp, dc or scenario"
        )
    for key in ("as_published", "merge_below_pu"):
        if getattr(controller, key):
            raise InputError(f"controller.{key}: this does not go with wind scenarios or outages. Leave it out")
    if "dc" in (controller.method, security.model) and security.participation == "optimal":
        raise InputError(
            "security.participation: optimal shares make the problem bilinear, which the DC model does not solve. "
            "Use `fixed` (for `plan`, as planning.participation), or the AC model"
        )


def _outages(network: Network, kind: Literal["branch", "generator"], rows: Rows) -> tuple[Outage, ...]:
    can_fail = np.ones(len(network.branches), bool) if kind == "branch" else ~network.is_converter
    if isinstance(rows, str):
        return tuple(Outage(kind, index) for index in np.flatnonzero(can_fail & (rows == "all")).tolist())
    key = f"security.outages.{'branches' if kind == 'branch' else 'generators'}"
    for row in rows:
        if row > can_fail.sum():
            raise InputError(f"{key}: {network.name} has no {kind} {row}. Give rows from 1 to {can_fail.sum()}")
    return tuple(Outage(kind, row - 1) for row in sorted(set(rows)))


def reserve_costs(network: Network, settings: ReserveCostSettings) -> Costs | None:
    """C̃ of (8.1a): a multiple of the energy cost without its constant term, plus a price."""
    energy, count = network.generators.costs, network.case_generators
    if isinstance(settings.price, tuple) and len(settings.price) != count:
        raise InputError(
            f"security.reserves.price: there are {len(settings.price)} prices for the {count} generators of "
            f"{network.name}. Give one for each, or a single number"
        )
    if settings.cost_ratio == 0 and not np.any(settings.price):
        return None
    polynomial, jumps = settings.cost_ratio * energy.polynomial, settings.cost_ratio * energy.jumps
    # A negative energy price must not pay a generator for reserve that nothing needs.
    polynomial[:, 1:] = np.maximum(polynomial[:, 1:], 0)
    polynomial[:count, 1] += settings.price
    polynomial[:, 0] = -(jumps * np.maximum(-energy.kinks, 0)).sum(axis=1)
    return Costs(polynomial, energy.kinks, jumps)


def describe_requirement(requirement: Requirement) -> list[tuple[str, str]]:
    lines = []
    if requirement.outages:
        branches = sum(outage.kind == "branch" for outage in requirement.outages)
        when = "in every wind scenario" if requirement.outages_in_scenarios else "at the forecast"
        text = f"{branches} of branches and {len(requirement.outages) - branches} of generators, {when}"
        ratings = "ratings" if requirement.rating == "rate_a" else requirement.rating.upper()
        lines.append(("Outages", f"{text}; {ratings} × {requirement.rating_scale:g} afterwards"))
    shares = "optimised" if requirement.optimise_participation else "fixed"
    reserve = "free" if requirement.reserve_costs is None else "priced"
    return [*lines, ("Response", f"{shares} participation, {reserve} reserve, {requirement.model.upper()} model")]
