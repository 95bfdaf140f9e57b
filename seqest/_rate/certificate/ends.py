"""The part of the certificate that reaches the open ends of theta's range."""

import numpy as np

from seqest._core import tails
from seqest._core.arrays import Floats
from seqest._core.margins import Goal
from seqest._rate.boundary import Boundary
from seqest._rate.certificate.bounds import MissBounds, bernstein_rate

# Relative allowances for rounding: in one tail probability, and in Chernoff's bound, whose exponent
# comes from totals of up to a dozen digits.
_ROUNDING, _CHERNOFF_ROUNDING = 1e-9, 1e-6


def below(boundary: Boundary, goal: Goal, edge: float) -> MissBounds:
    """Bounds for 0 < theta <= edge, under a purely relative margin."""
    early = np.full_like(goal.budget, stray_chance(boundary, edge))
    if not boundary.family.inverse:
        return _bounds(0, edge, early, early)
    successes = boundary.reachable().sizes[-1]
    down, up = (gap / edge for gap in goal.gaps(edge))
    # The last stage errs when a binomial count, whose mean does not depend on p, is too far out.
    # A count or more from the mean, binomial tails lie under Poisson tails. Nearer in, the wait
    # for a success is ceil(E / c), with E exponential and c = -ln(1 - p), which costs a little.
    slow, fast = successes / (1 - down), successes / (1 + up)
    slow = np.where(slow - edge >= successes, slow - edge, slow - successes * edge)
    fast = np.where(fast + 1 <= successes, fast, fast * -np.log1p(-edge) / edge)
    low = tails.poisson_at_most(successes - 1, slow)
    high = tails.poisson_at_least(successes, fast)
    return _bounds(0, edge, low + early, high + early)


def above(boundary: Boundary, goal: Goal, edge: float) -> MissBounds:
    """Bounds for edge <= theta < infinity."""
    chance = np.full_like(goal.budget, _stops_beyond(boundary, edge, above=False))
    if edge < goal.margin.corner:
        return _bounds(edge, np.inf, chance, chance)
    # Under a relative margin Bernstein's exponent rises with theta.
    rates = (bernstein_rate(boundary.family, edge, edge, gap) for gap in goal.gaps(edge))
    low, high = (np.minimum(chance, np.exp(-boundary.sizes[0] * rate)) for rate in rates)
    return _bounds(edge, np.inf, low, high)


def stray_chance(boundary: Boundary, edge: float) -> float:
    """The part of `below` that a lower edge would remove."""
    early = boundary.reachable().select(slice(-1)) if boundary.family.inverse else boundary
    return _stops_beyond(early, edge, above=True)


def _stops_beyond(boundary: Boundary, theta: float, *, above: bool) -> float:
    """A bound on stopping at all, if every stop has its estimate on that side of theta.

    Chernoff's bound at each stage only falls as the true value moves the other way. For a table
    that can stop on the other side too, the only bound is 1.
    """
    family = boundary.family
    boundary = boundary.select(~boundary.never_stops)
    if boundary.start[:, 1:].any() or boundary.always_stops.any():
        return 1.0
    start, end = boundary.ranges[0]
    if above != family.inverse:  # The stops should be at high totals.
        nearest, one_sided = end, start == 0
    else:
        nearest, one_sided = start - 1, end == np.inf
    if not one_sided.all():
        return 1.0
    n, k = family.counts(boundary.sizes, nearest)
    if np.any(k <= n * theta if above else k >= n * theta):
        return 1.0
    return min(1.0, float(np.exp(-family.divergence(n, k, theta)).sum()) * (1 + _CHERNOFF_ROUNDING))


def _bounds(a: float, b: float, low: Floats, high: Floats) -> MissBounds:
    edges = np.array([a, b], dtype=float)
    return MissBounds(edges=edges, low=low * (1 + _ROUNDING), high=high * (1 + _ROUNDING))
