"""A proved interval for a difference or a ratio, when the sample sizes were fixed in advance.

With many events it is the usual interval, slightly widened by the lemmas of the stopping rule. With
few it holds all the pairs of rates that the likelihood does not rule out, which is about a quarter
wider but needs no estimate of the variance.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from seqest._ab.joint.misses import Misses
from seqest._ab.joint.noise import Noise
from seqest._ab.joint.search import last_true
from seqest._ab.joint.variance import Question
from seqest._core.arrays import Floats

# The variance of a total, in events, from which each method is used. Where both are, the interval
# covers both, so that the data cannot choose between them.
_MANY, _FEW = 1000, 2000
_UNDERESTIMATE = 0.02  # The share of delta for a variance that was estimated too low.
_CELLS = 128  # Ways to share the allowance between the variants. They add under 1% to the width.
_HALVINGS = 40  # Twelve digits of the range searched. Fewer would only widen the interval.
_SPARE = 1 - 1e-6  # The rest of delta covers the choice of method, and rounding in the sums.
_ULPS = 1e-14  # The ends move out by this share of the rates, for rounding at huge counts.


def fixed_size_interval(
    sizes: Sequence[float], totals: Sequence[float], *, bernoulli: bool, ratio: bool, delta: float
) -> tuple[float, float]:
    """An interval for the second variant against the first, wrong with chance `delta` at most.

    For several comparisons at once, divide `delta` between them.

    >>> low, high = fixed_size_interval(
    ...     [44700, 45489], [8502, 8279], bernoulli=True, ratio=False, delta=0.05
    ... )
    >>> round(low, 4), round(high, 4)
    (-0.0134, -0.003)
    """
    n, k = np.array(sizes, dtype=float), np.array(totals, dtype=float)
    top = 1.0 if bernoulli and not ratio else math.inf
    bottom = 0.0 if ratio else -top
    if n.min() == 0:
        return bottom, top
    events = (k * (1 - k / n) if bernoulli else k).min()
    ends: list[float] = []
    if events >= _MANY:
        ends += _near_normal(n, k / n, Question(bernoulli, ratio, 0.0, delta * _SPARE, 2))
    if events <= _FEW:
        ends += _by_likelihood(n, k, bernoulli, ratio, delta * _SPARE)
    low, high = min(ends), max(ends)
    if ratio:
        return low * (1 - _ULPS), high * (1 + _ULPS)
    rounding = _ULPS * float((k / n).max())
    return max(low - rounding, bottom), min(high + rounding, top)


def _near_normal(sizes: Floats, rates: Floats, question: Question) -> tuple[float, float]:
    """Bound the variance, then find the margin that one look misses rarely enough."""
    small, large = sorted(question.weights(sizes).tolist())
    noise = Noise(question.bernoulli, question.ratio, large, small)
    estimate = float((question.per_user(rates) / sizes).sum())
    root, chance = math.sqrt(estimate), _UNDERESTIMATE * question.delta
    # With a thousand events the searches' starting points are far on the safe side.
    sd = last_true(lambda sd: noise.least(sd, chance) > estimate, 2 * root, root)
    assert sd is not None

    def fits(margin: float) -> bool:
        lean = margin / (2 - margin) if question.ratio else 0.0
        misses = Misses(margin, lean, question.z, sd, noise.jumps(sd))
        return misses.first() <= question.delta - chance

    margin = last_true(fits, 2 * (question.z + 1) * sd, 0.0)
    assert margin is not None
    control, other = rates.tolist()
    if not question.ratio:
        return other - control - margin, other - control + margin
    return other / control * (1 - margin), other / control / (1 - margin)


def _by_likelihood(
    sizes: Floats, totals: Floats, bernoulli: bool, ratio: bool, delta: float
) -> tuple[float, float]:
    """The range of the comparison over the rates whose two divergences sum to ln(1 / delta)."""
    shares = np.sin(np.linspace(0, math.pi / 2, _CELLS + 1)) ** 2
    allowance = -math.log(delta)
    control = _rates(sizes[0], totals[0], bernoulli, allowance * shares[1:])
    other = _rates(sizes[1], totals[1], bernoulli, allowance * (1 - shares[:-1]))
    compare = np.divide if ratio else np.subtract
    with np.errstate(divide="ignore"):
        low, high = compare(other[0], control[1]), compare(other[1], control[0])
    return float(low.min()), float(high.max())


def _rates(size: float, total: float, bernoulli: bool, allowance: Floats) -> tuple[Floats, Floats]:
    """The least and greatest rates within each allowance of a total one count from this one."""

    def divergence(count: float, rise: Floats) -> Floats:
        """The Poisson divergence of a count from a mean that is higher by `rise`."""
        return np.asarray(rise - special.xlog1py(count, rise / count) if count else rise)

    def end(count: float, outside: Floats) -> Floats:
        inside = np.zeros_like(outside)
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            cost = divergence(count, middle)
            if bernoulli:
                cost = cost + divergence(size - count, -middle)
            inside = np.where(cost > allowance, inside, middle)
            outside = np.where(cost > allowance, middle, outside)
        return (count + outside) / size

    ceiling = size if bernoulli else math.inf
    fewer, more = max(total - 1, 0), min(total + 1, ceiling)
    # A divergence is at least the squared difference of the square roots, which bounds the search.
    down, up = (2 * np.sqrt(count * allowance) + allowance for count in (fewer, more))
    return end(fewer, -np.minimum(down, fewer)), end(more, np.minimum(up, ceiling - more))
