"""The polar statement as CasADi expressions.

CasADi differentiates one circuit. Those few operations are then applied to vectors that hold all circuits, and one
constant matrix adds the results into place. So a model is quick to build, and its evaluations cost IPOPT little.
"""

import casadi as ca
import numpy as np
import pandas as pd
from scipy.sparse import csc_array


def parameter_values(statement):
    return np.concatenate([statement.linear.data, statement.cost.ravel("F"), statement.circuits.ravel()])


def expressions(statement):
    """The problem for `nlpsol`, and the options that give it its derivatives."""
    (height, width), count, degree = statement.linear.shape, statement.circuits.shape[1], statement.cost.shape[1]
    ends = np.cumsum([0, statement.linear.nnz, statement.cost.size, statement.circuits.size]).tolist()
    x, data = ca.MX.sym("x", width), ca.MX.sym("data", ends[-1])
    sigma, multipliers = ca.MX.sym("sigma"), ca.MX.sym("multipliers", height)
    linear, cost, circuits = ca.vertsplit(data, ends)
    linear, cost = ca.sparsity_cast(linear, _pattern(statement.linear)), ca.vertsplit_n(cost, degree)
    gather, scatter = _slot_major(statement.gather.T, 3), _slot_major(statement.scatter, 6)

    inputs = [*ca.vertsplit_n(ca.densify(_constant(gather.T) @ x), 3), *ca.vertsplit_n(circuits, 8)]
    inputs += ca.vertsplit_n(ca.densify(_constant(scatter.T) @ multipliers), 6)
    flows, jacobian, hessian = (_on_vectors(function, inputs, count) for function in _circuit_functions())

    objective = sum(ca.dot(column, x ** (d + 1)) for d, column in enumerate(cost))
    rows = ca.densify(linear @ x + _constant(scatter) @ flows)
    slopes = linear + _assemble(scatter, jacobian, gather, count, upper=False)
    curvature = _assemble(gather, hessian, gather, count, upper=True)
    curvature += ca.diag(sigma * sum(d * (d + 1) * cost[d] * x ** (d - 1) for d in range(1, degree)))
    return {"x": x, "p": data, "f": objective, "g": rows}, {
        "jac_g": ca.Function("nlp_jac_g", [x, data], [rows, slopes]),
        "hess_lag": ca.Function("nlp_hess_l", [x, data, sigma, multipliers], [curvature]),
    }


def _circuit_functions():
    """The flows of a transformer and Π circuit, their Jacobian, and the Hessian of their weighted sum."""
    state, data, weights = ca.SX.sym("state", 3), ca.SX.sym("data", 8), ca.SX.sym("weights", 6)
    difference, v_from, v_to = ca.vertsplit(state)
    g, b, g_from, b_from, g_to, b_to, ratio, shift = ca.vertsplit(data)
    behind_tap = v_from / ratio
    cos, sin = behind_tap * v_to * ca.cos(difference - shift), behind_tap * v_to * ca.sin(difference - shift)
    p_from, q_from = (g + g_from) * behind_tap**2 - g * cos - b * sin, -(b + b_from) * behind_tap**2 + b * cos - g * sin
    p_to, q_to = (g + g_to) * v_to**2 - g * cos + b * sin, -(b + b_to) * v_to**2 + b * cos + g * sin
    flows = ca.vertcat(p_from, q_from, p_to, q_to, p_from**2 + q_from**2, p_to**2 + q_to**2)
    results = flows, ca.jacobian(flows, state), ca.hessian(ca.dot(weights, flows), state)[0]
    return [ca.Function("circuit", [ca.vertcat(state, data, weights)], [ca.cse(ca.densify(r))]) for r in results]


def _on_vectors(function, inputs, count):
    """Replay a scalar function's instructions on vectors, and stack its outputs."""
    work, outputs = {}, {}
    for k in range(function.n_instructions()):
        code, sources, target = (
            function.instruction_id(k),
            function.instruction_input(k),
            function.instruction_output(k),
        )
        if code == ca.OP_INPUT:
            work[target[0]] = inputs[sources[1]]
        elif code == ca.OP_OUTPUT:
            outputs[target[1]] = work[sources[0]] + ca.MX.zeros(count)
        elif code == ca.OP_CONST:
            work[target[0]] = ca.MX(function.instruction_constant(k))
        else:
            work[target[0]] = (ca.MX.unary if len(sources) == 1 else ca.MX.binary)(code, *(work[s] for s in sources))
    return ca.vertcat(*(outputs[k] for k in range(len(outputs))))


def _slot_major(matrix, slots):
    """Reorder columns from (circuit, slot) to (slot, circuit)."""
    return csc_array(matrix)[:, np.arange(matrix.shape[1]).reshape(-1, slots).T.ravel()]


def _assemble(left, blocks, right, count, upper):
    """left·B·rightᵀ, where B has one dense block for each circuit. `upper` keeps the upper triangle alone."""
    a, b = (
        pd.DataFrame({"index": m.row, "slot": m.col // count, "circuit": m.col % count, "value": m.data})
        for m in (left.tocoo(), right.tocoo())
    )
    pairs = a.merge(b, on="circuit")
    if upper:
        pairs = pairs[pairs.index_x <= pairs.index_y]
    source = (pairs.slot_y * (left.shape[1] // count) + pairs.slot_x) * count + pairs.circuit
    height = left.shape[0]
    keys, target = np.unique(pairs.index_y.to_numpy(np.int64) * height + pairs.index_x, return_inverse=True)
    adder = csc_array((pairs.value_x * pairs.value_y, (target, source)), (len(keys), blocks.numel()))
    pattern = csc_array((np.ones(len(keys)), (keys % height, keys // height)), (height, right.shape[0]))
    return ca.sparsity_cast(ca.densify(_constant(adder) @ blocks), _pattern(pattern))


def _pattern(matrix):
    return ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())


def _constant(matrix):
    matrix = csc_array(matrix).sorted_indices()
    return ca.DM(_pattern(matrix), matrix.data)
