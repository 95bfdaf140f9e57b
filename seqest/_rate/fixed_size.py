"""The ordinary exact interval, for an amount of data that was settled in advance."""

import math
from collections.abc import Callable

from scipy import optimize, special

from seqest._core.families import Family
from seqest._core.margins import Interval

_MAX_EXACT = 1e9  # SciPy's binomial tails have been checked up to this many samples.


def exact_interval(family: Family, n: float, k: int, delta: float) -> Interval:
    """Clopper and Pearson's interval for 0/1 outcomes, or Garwood's for counts."""
    if not n:
        return Interval(0.0, family.top)
    z, n = float(-special.ndtri(delta / 2)), float(n)
    top = min(family.top, (math.sqrt(k + 1) + z + 1) ** 2 / n * (1 + 1e-12))

    def end(side: int, limit: float) -> float:
        if family.binary and n > _MAX_EXACT:
            # Zubkov and Serov's normal bound on the tail, which is wider by under one count.
            def surprise(theta: float) -> float:
                return min(family.evidence(n, k + side, theta), z * z) - z * z / 2

            return _root(surprise, (k + side) / n, limit)
        tail = family.at_most if side > 0 else family.at_least
        return _root(lambda theta: delta / 2 - float(tail(k, n, theta)), k / n, limit)

    return Interval(end(-1, 0.0) if k else 0.0, end(1, top) if k < family.most(n) else 1.0)


def _root(rising: Callable[[float], float], inside: float, limit: float) -> float:
    if rising(limit) <= 0 or rising(inside) >= 0:
        return limit if rising(limit) <= 0 else inside
    return float(optimize.brentq(rising, inside, limit, xtol=1e-300, rtol=1e-14, maxiter=2000))
