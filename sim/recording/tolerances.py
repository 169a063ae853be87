"""The sizes below which a figure is the solvers' tolerance, and not a result."""

DEGRADED_MW = 1e-3  # of unserved load or surplus
TOLERANCE_PU = 1e-4  # of a limit, also in radians: ten times what the solver allows itself


def cost_tolerance(cost: float) -> float:
    """The dollars by which two runs of this cost can differ through the solver's tolerance alone."""
    return max(1e-6 * abs(cost), 0.005)
