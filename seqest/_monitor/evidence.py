"""How strongly two stretches of a stream disagree about the rate.

If they share one rate, then given their joint total, the total of either is hypergeometric for 0/1
events and binomial for counts, whatever that rate is. Each stretch is given as (events, total).
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqest._core.families import Family
from seqest._monitor.marks import Exposure, Mark

# Below this relative gap, three terms of a series are more accurate than a difference of logs.
_SMALL_GAP = 1e-4
# Ratios are cut to this so that they fit a float. That can only understate the evidence.
_LARGEST_RATIO = 1e300
# From here on, Stirling's series is within 3e-9 of a log-factorial's remainder.
_STIRLING_FROM = 100
# The largest relative shortfall whose logarithm is finite. Rounding could otherwise pass -1.
_ALMOST_ALL = math.nextafter(-1, 0)


def log_ratio(first: Mark, second: Mark, family: Family) -> float:
    """The log-likelihood ratio of a rate for each stretch against one rate for both."""
    (a, x), (b, y) = first, second
    n, total = a + b, x + y
    ratio = _deviance(x * n, a * total) + _deviance(y * n, b * total)
    if family.binary:
        ratio += _deviance((a - x) * n, a * (n - total)) + _deviance((b - y) * n, b * (n - total))
    return ratio / n


def rough_log_ratios(
    sizes: NDArray[Any], rate: NDArray[Any], gap: NDArray[Any], family: Family
) -> NDArray[Any]:
    """`log_ratio` for many pairs of stretches at once, in floating point.

    `sizes` has a row for each stretch of a pair, `rate` is their joint rate, and `gap` is how far
    the second one's total is above what that rate would give.
    """
    expected, gaps = sizes * rate, np.array((-gap, gap))
    if family.binary:
        expected, gaps = np.concatenate((expected, sizes - expected)), np.concatenate((gaps, -gaps))
    terms = (expected + gaps) * np.log1p(np.maximum(gaps / expected, _ALMOST_ALL))
    ratios: NDArray[Any] = terms.sum(axis=0)
    return ratios


def log_tail(high: Mark, low: Mark, ratio: float, family: Family) -> float:
    """A bound on the log of the chance that the stretch with the higher rate has so high a total.

    `ratio` is their `log_ratio`. Each term of the tail is a smaller fraction of the one before, so
    the tail is at most a geometric series. Near an alarm, that overstates it by a few percent.
    """
    (a, x), (b, y) = high, low
    first_term = _remainder(x + y) - _remainder(x) - _remainder(y) - ratio
    if family.binary:
        first_term += _remainder(a) + _remainder(b) + _remainder(a + b - x - y)
        first_term -= _remainder(a + b) + _remainder(a - x) + _remainder(b - y)
        above, below = (a - x) * y, (x + 1) * (b - y + 1)
    else:
        above, below = a * y, (x + 1) * b
    # The second term is above / below times the first.
    return first_term - math.log((below - above) / below)


def _deviance(seen: Exposure, expected: Exposure) -> float:
    """seen * log(seen / expected) - seen + expected, without cancellation."""
    if not seen:
        return float(expected)
    exact_ratio = seen / expected
    ratio = float(exact_ratio) if exact_ratio < _LARGEST_RATIO else _LARGEST_RATIO
    if not 1 - _SMALL_GAP <= ratio <= 1 + _SMALL_GAP:
        return seen * math.log(ratio) - (seen - expected)
    gap = float((seen - expected) / expected)
    return expected * gap * gap * (1 / 2 - gap / 6 + gap * gap / 12)


def _remainder(k: Exposure) -> float:
    """log(k!) - k log(k) + k."""
    if k >= _STIRLING_FROM:
        return math.log(math.tau * k) / 2 + 1 / (12 * k)
    return math.lgamma(k + 1) - k * math.log(k) + k if k else 0.0
