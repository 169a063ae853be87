"""Marginal loss factors, from one solve with the transposed Jacobian of the power flow.

Let m_i and n_i be the MW that an island's reference bus must add for one more MW, and one more Mvar, of load at bus i.
No change of a free angle or magnitude alters Σ_i m_i·P_i + n_i·Q_i, which gives two equations for each bus. A held
angle or magnitude has m = 1 or n = 0 in place of its equation. `newton` states the derivatives.
"""

import numpy as np

from grid.arrays import Bools, Complexes, Floats
from grid.elimination import eliminate
from grid.flows import bus_outflow_mva
from grid.network import Network
from grid.powerflow.layout import circuit_of


def supply_per_mw(network: Network, voltage_pu: Complexes, regulates: Bools) -> Floats:
    """(buses,) m, while the buses that `regulates` marks hold their voltage. It is 1 at a bus that is not energised."""
    from grid.powerflow.block_lu import factorise, substitute

    pattern, circuit, islands = eliminate(network), circuit_of(network), network.islands
    holds_angle = ~islands.energised
    holds_angle[islands.references] = True
    unregulated = np.bincount(islands.label, regulates)[islands.label] == 0
    held = np.stack([holds_angle, regulates | ~islands.energised | (holds_angle & unregulated)], axis=1)[pattern.order]

    def blocks(by_angle: Complexes, by_magnitude: Complexes, is_held: Bools) -> Floats:
        return (np.stack([by_angle, by_magnitude], axis=1) * ~is_held).view(float)

    v, s = voltage_pu[pattern.order], bus_outflow_mva(network, voltage_pu)[pattern.order] / network.base_mva
    row, column = circuit.row, np.repeat(np.arange(len(v)), np.diff(circuit.start))
    own = v * np.conj(circuit.y_diagonal * v)
    below, above = v[row] * np.conj(circuit.y_lower * v[column]), v[column] * np.conj(circuit.y_upper * v[row])
    diagonal = blocks(1j * (s - own), s + own, held)
    diagonal[:, ::3] += held * circuit.scale[:, None]
    factors = diagonal, blocks(-1j * above, above, held[row]), blocks(-1j * below, below, held[column])
    solution = np.stack([held[:, 0] * circuit.scale, np.zeros(len(v))], axis=1)
    factorise(circuit.start, row, circuit.scale, *factors)
    substitute(circuit.start, row, *factors, solution)
    return solution[pattern.node, 0]
