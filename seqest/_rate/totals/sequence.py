"""A confidence sequence for a steady rate, with nothing to tune.

The rules for totals use it, so it decides where saved runs stop and is part of the saved format.
It keeps the theta against which a mixture of likelihoods has not reached 1 / delta. The ratio is
a martingale under theta, so it ever gets there with probability at most delta (Ville).
"""

import math

from scipy import optimize

from seqest._core.families import Family
from seqest._core.margins import Interval


def confidence_sequence(family: Family, n: float, k: float, delta: float) -> Interval:
    """The interval after n samples totalling k."""
    if n == 0:
        return Interval(0.0, family.top)
    if family.binary:
        # Jeffreys' mixture is never below the best likelihood over 2 sqrt(n).
        allowance = math.log(2 * math.sqrt(n) / delta)

        def excess(theta: float) -> float:
            return min(family.evidence(n, k, theta), 1e3) - allowance

        top = 1.0
    else:
        # Mixing over rate / theta with a unit exponential law, which no unit of exposure favours,
        # gives k! exp(n theta) / (1 + n theta)^(k + 1). Stirling's bound on k! leaves this.
        allowance = 1 + math.log(math.sqrt((k + 1) / (2 * math.pi)) / delta)

        def excess(theta: float) -> float:
            return family.evidence(1, k + 1, n * theta + 1) - allowance

        top = 2 * (k + 2 + 2 * allowance) / n

    def end(limit: float) -> float:
        if excess(limit) <= 0:
            return limit
        return float(optimize.brentq(excess, k / n, limit, xtol=1e-300, rtol=1e-14, maxiter=2000))

    return Interval(end(0.0) * (1 - 1e-13), min(end(top) * (1 + 1e-13), family.top))
