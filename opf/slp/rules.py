"""How far an LP may move the voltages, and when to stop. Steps are fractions of the upper voltage limit."""

import numpy as np

from grid.arrays import Complexes, Floats
from opf.model.slp_options import SlpOptions
from opf.slp.subproblem import Iterate

OPEN_STEP = 2.0  # across the whole box
PROBING_STEP = 0.03
_SHORTEST_STEP = 1e-6  # HiGHS holds bounds to 1e-7


def opening_step(drift: Complexes) -> float:
    """Where a further pass begins, given how far the voltages moved in the last one."""
    return float(np.clip(1.5 * abs(drift).max(), 0.005, 0.12))


def papers_step(iterate: Iterate, h: int, penalty_unit: float, options: SlpOptions) -> float:
    """Appendix A: the step of iteration h, from the LP before it."""
    infeasibility = iterate.penalty + options.active_penalty * penalty_unit * abs(iterate.mismatch.real).sum()
    gamma = max(infeasibility / max(abs(iterate.offers) + infeasibility, 1e-12), 1e-12)
    beta = -options.step_decay * np.log(gamma) + options.step_exponent
    delta = max(1 - np.floor(10 * gamma) / 10, 0.1)
    return max(float(delta / beta * np.exp(-beta * np.log(h))), _SHORTEST_STEP)


def further_step(iterate: Iterate, options: SlpOptions) -> float:
    """The step in a further pass: kept while it earns far more than its Taylor error costs, and otherwise halved."""
    if has_settled(iterate, options):
        return max(iterate.step / 4, _SHORTEST_STEP)
    assert iterate.point.balance_prices is not None
    error = abs(np.vdot(iterate.point.balance_prices, iterate.mismatch).real)
    return iterate.step if error < iterate.step_price * iterate.step / 4 else max(iterate.step / 2, _SHORTEST_STEP)


def has_settled(iterate: Iterate, options: SlpOptions) -> bool:
    """LPs swing from one step limit to the other. True once a swing is worth less than the tolerance on cost."""
    return iterate.step_price * iterate.step <= options.cost_tolerance * max(abs(iterate.offers), 1) / 2


def has_converged(iterate: Iterate, options: SlpOptions) -> bool:
    """Appendix C."""

    def relative(mismatch: Floats, generation: Floats) -> Floats:
        # The paper's divisor is 0 at every bus without generation, so it is held to at least 1 p.u.
        return abs(mismatch) / np.maximum(np.minimum(abs(generation), abs(generation + mismatch)), 1)

    p = relative(iterate.mismatch.real, iterate.generation.real) / options.active_tolerance
    q = relative(iterate.mismatch.imag, iterate.generation.imag) / options.reactive_tolerance
    return bool((p.max() <= 1 and q.max() <= 1) or (p.sum() <= 5 and q.sum() <= 10))
