"""Marginal loss factors, from one solve with the transposed Jacobian of the power flow.

Let m_i and n_i be the MW that an island's reference bus must add for one more MW, and one more Mvar, of load at bus i.
No change of a free angle or magnitude alters Σ_i m_i·P_i + n_i·Q_i, which gives two equations for each bus. A held
angle or magnitude has m = 1 or n = 0 in place of its equation. `newton` states the derivatives.
"""

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.elimination import eliminate
from grid.flows import sum_at_buses
from grid.network import Network, per_network
from grid.powerflow.layout import circuit_of

_BY_ANGLE_AND_MAGNITUDE = np.array([-1j, 1])  # the derivatives of T_ij, as multiples of it


def supply_per_mw(network: Network, voltage_pu: Complexes, regulates: Bools) -> Floats:
    """(buses,) m, while the buses that `regulates` marks hold their voltage. It is 1 at a bus that is not energised."""
    from grid.powerflow.block_lu import factorise, substitute

    pattern, circuit, islands = eliminate(network), circuit_of(network), network.islands
    (here, there, admittance), nodes = _entries(network), len(pattern.order)
    dead, holds_angle = ~islands.energised, ~islands.energised
    holds_angle[islands.references] = True
    unregulated = np.bincount(islands.label, regulates)[islands.label] == 0
    held = np.array([holds_angle, regulates | dead | (holds_angle & unregulated)]).T.take(pattern.order, axis=0)

    v = voltage_pu[pattern.order]
    terms = v[here] * np.conj(admittance * v[there])
    blocks = terms[:, None] * _BY_ANGLE_AND_MAGNITUDE
    blocks[:nodes] += sum_at_buses(here, terms, nodes)[:, None] * _BY_ANGLE_AND_MAGNITUDE.conj()
    blocks = (blocks * ~held.take(there, axis=0)).view(float)
    factors = blocks[:nodes], *blocks[nodes:].reshape(2, -1, 4)
    solution = held * circuit.scale[:, None]
    blocks[:nodes, ::3] += solution
    solution[:, 1] = 0
    factorise(circuit.start, circuit.row, circuit.scale, *factors)
    substitute(circuit.start, circuit.row, *factors, solution)
    return solution[pattern.node, 0]


@per_network
def _entries(network: Network) -> tuple[Ints, Ints, Complexes]:
    """The row, column and value of each entry of Y, in the order of the transpose's diagonal, lower and upper parts."""
    circuit = circuit_of(network)
    nodes = np.arange(len(circuit.scale))
    row, column = circuit.row, nodes.repeat(np.diff(circuit.start))
    values = np.concatenate([circuit.y_diagonal, circuit.y_upper, circuit.y_lower])
    return np.concatenate([nodes, column, row]), np.concatenate([nodes, row, column]), values
