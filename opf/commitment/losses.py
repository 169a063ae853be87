"""The allowance for losses in a commitment's DC model."""

from dataclasses import replace

import numpy as np

from grid.arrays import Floats
from grid.flows import branch_flows_mva
from grid.network import Network
from opf.model.problem import HorizonProblem
from opf.model.solution import Dispatch

TYPICAL_FRACTION = 0.02  # for want of an AC solution
_NO_LOSSES = 1e-6


def without_minimums(problem: HorizonProblem) -> HorizonProblem:
    """Every available unit runs, from 0 MW and without a ramp limit. Its flows are like those of any commitment."""

    def relaxed(network: Network) -> Network:
        fleet = network.generators
        least = np.where(network.is_converter, fleet.p_min_mw, np.minimum(fleet.p_min_mw, 0))
        return replace(network, generators=replace(fleet, p_min_mw=least))

    networks = {network: relaxed(network) for network in set(problem.networks)}
    return replace(problem, networks=tuple(networks[network] for network in problem.networks), ramps=None)


def loss_fractions(problem: HorizonProblem, dispatch: Dispatch) -> Floats:
    """(steps,) the branches' losses in an AC dispatch, as a fraction of load."""
    losses = [
        np.sum(branch_flows_mva(*state)).real for state in zip(problem.networks, dispatch.voltage_pu, strict=True)
    ]
    load = np.maximum(problem.load_mva.real, 0) @ problem.network.buses.in_service
    fractions = np.divide(losses, load, out=np.zeros(problem.steps), where=load > 0)
    return np.where(fractions > _NO_LOSSES, fractions, 0.0)
