"""Flexible demand in the polar statement, from docs/devices.md, for a horizon that lies within one day."""

import numpy as np


def add_flexible_demand(statement, linear, cost):
    """Each bus has at most one flexible load, and no load may be shed."""
    problem, base, hours = statement.problem, statement.base, statement.hours
    loads, variables, rows = problem["flexible_demand"], statement.variables, statement.rows
    demand = problem.load_mva[:, loads.bus] / base
    zero = np.zeros(demand.shape)
    curtailed = variables.add("curtailed", zero, np.minimum(loads.curtail_mw / base, demand.real))
    lowered = variables.add("lowered", zero, np.minimum(loads.shift_mw / base, demand.real))
    raised = variables.add("raised", zero, loads.shift_mw / base)
    cost.add(curtailed, 0, hours * base * loads.curtail_price_per_mwh)
    cost.add(lowered, 0, hours * base * loads.shift_price_per_mwh)
    within = rows.add("within_load", -np.inf, demand.real)
    for power, sign in ((curtailed, 1), (lowered, 1), (raised, -1)):
        linear.add(statement.p_rows[:, loads.bus], power, -sign)
        linear.add(statement.q_rows[:, loads.bus], power, -sign * demand.imag / demand.real)
        linear.add(within, power, sign)
    most = zero + loads.shift_mwh / base
    most[-1] = 0
    owed = problem["owed_mwh"] / base
    balance = rows.add("owed", -most - owed, most - owed)
    for step in range(problem.steps):
        linear.add(balance[step:], lowered[step], hours[step])
        linear.add(balance[step:], raised[step], -hours[step])
