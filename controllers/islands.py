"""Shuts down an island that cannot stand even on soft limits, so that the rest of the network still gets a plan.

A generator that is cut off with a reactive minimum above zero is one: nothing is left to take that power.
"""

from dataclasses import replace

import numpy as np

from grid.flows import bus_outflow_mva
from grid.messages import listed
from opf.devices import bus_injection_mva
from opf.model.problem import HorizonProblem
from opf.model.solution import Solution

_UNBALANCED_PU = 1e-4
_MOST_NAMED = 4


def without_unbalanced_islands(problem: HorizonProblem, solution: Solution) -> tuple[HorizonProblem, str]:
    """The problem without the generators of each island that this least violation leaves unbalanced, and a note.

    The island with the most load is never shut down. The note is empty if nothing changed.
    """
    networks, stopped, supply = [], set(), bus_injection_mva(problem, solution.dispatch)
    for step, network in enumerate(problem.networks):
        label, energised = network.islands.label, network.islands.energised
        if solution.details.get("model") == "dc":
            mismatch = supply[step].real / network.base_mva - network.buses.shunt_pu.real
        else:
            mismatch = (
                abs(bus_outflow_mva(network, solution.dispatch.voltage_pu[step]) - supply[step]) / network.base_mva
            )
        unbalanced = abs(np.bincount(label, mismatch * energised)) > _UNBALANCED_PU
        unbalanced[np.bincount(label, abs(problem.load_mva[step]) * energised).argmax()] = False
        stops = network.live_generators & unbalanced[label[network.generators.bus]]
        networks.append(network.running_only(~stops))
        stopped |= set(np.flatnonzero(stops).tolist())
    if not stopped:
        return problem, ""
    names = listed((f"generator {index + 1}" for index in sorted(stopped)), _MOST_NAMED)
    return replace(problem, networks=tuple(networks)), f"the plan stops {names}, in an island that cannot be balanced"
