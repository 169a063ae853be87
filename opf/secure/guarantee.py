"""The a-posteriori guarantee of the scenario approach."""

from math import expm1, lgamma, log


def violation_bound(scenarios: int, support: int, beta: float) -> float:
    """ε(k) of (7.3): with confidence 1 − β, a new scenario is violated with at most this probability."""
    if support >= scenarios:
        return 1.0
    log_subsets = lgamma(scenarios + 1) - lgamma(support + 1) - lgamma(scenarios - support + 1)
    return -expm1((log(beta / scenarios) - log_subsets) / (scenarios - support))
