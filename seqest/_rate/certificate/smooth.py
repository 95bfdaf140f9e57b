"""The cheap part of the certificate, for totals too large to sum over.

Where stages are many standard errors apart, a run all but surely stops at one of two, and the
normal law bounds both. It is an inequality, not an approximation: by Zubkov and Serov, a binomial
tail at k lies between the normal tails at the signed root of twice Chernoff's exponent for k and
for its neighbour. Poisson tails follow in the limit. docs/theory.md has the argument.
"""

import numpy as np
from scipy import special

from seqest._core.arrays import Floats, Real
from seqest._core.margins import Goal
from seqest._rate.boundary import Boundary
from seqest._rate.certificate.bounds import MissBounds, negligible

_STRAY = 2e-3  # The share of the budget for runs that stop before the two likely stages.
_ROUNDING = 1e-6  # A relative allowance, far above the error of the normal and Owen's T functions.
_MEAN_ROUNDING = 1e-15  # A few units in the last place, which at huge totals is many counts.
_FAR = 1e150  # Stands for an infinite distance, and can still be squared.
_NEAR_ZERO = 1e-9  # Stands for a zero that the bivariate normal formula would divide by.


def clearance(goal: Goal) -> float:
    """How many standard errors apart stages must be for this bound to be tight."""
    return float(2 - 2 * special.ndtri(_STRAY * min(goal.budgets)))


def normal_tail(distance: Real, variance: Real) -> Real:
    """A bound on a total lying `distance` or more to one side of its mean."""
    excess = np.clip(distance - 1, 0, _FAR)
    return np.where(excess > 0, special.ndtr(-excess / np.sqrt(variance + excess / 3)), 1.0)


def smooth_bounds(boundary: Boundary, goal: Goal, edges: Floats) -> MissBounds:
    """Bounds for each cell between these edges."""
    dust = negligible(goal)
    boundary, outside = _stages_in_play(boundary, edges, dust)
    a, b = edges[:-1], edges[1:]
    cells, sizes, last = np.arange(len(a)), boundary.sizes, len(boundary) - 1
    variance = boundary.family.max_variance(a, b)
    stop, go_on = _decisions(boundary, a, b)
    go_on[:, last] = 0  # Later stops are counted in `outside`.
    stopped = np.cumsum(stop, axis=1)
    # Each cell's first likely stage, and a bound on stopping before it.
    likely = np.minimum(np.sum(stopped <= _STRAY * min(goal.budgets), axis=1), last)
    early = stopped[cells, likely] - stop[cells, likely]

    def side(gap: Floats) -> Floats:
        """A bound on stopping with an error of `gap` to one side."""

        def error_at(stage: Real) -> Real:
            return normal_tail(sizes[stage] * gap, sizes[stage] * variance)

        # An error at the likely stage or the next, bounded jointly and one by one.
        stage = np.minimum(likely + 1, last)
        both = _either_look(sizes[likely], sizes[stage], gap, variance, dust)
        apart = error_at(likely) + np.minimum(go_on[cells, likely], error_at(stage))
        bound = np.minimum(both, apart)
        # An error at a later stage, which the run has to reach first.
        reached = go_on[cells, stage]
        while reached.max() > dust:
            stage = np.minimum(stage + 1, last)
            bound += np.minimum(reached, error_at(stage))
            reached = np.minimum(reached, go_on[cells, stage])
        total: Floats = np.minimum(bound + reached + early, stopped[:, -1]) + outside
        return total * (1 + _ROUNDING)

    down, up = goal.gaps(a)
    low = side(down)
    return MissBounds(edges, low, low if goal.down == goal.up else side(up))


def _stages_in_play(boundary: Boundary, edges: Floats, dust: float) -> tuple[Boundary, float]:
    """The stages at which these cells all but surely stop, and a bound on stopping at any other."""
    stop, go_on = (x[0] for x in _decisions(boundary, edges[:1], edges[-1:]))
    first = min(int(np.sum(np.cumsum(stop) <= dust)), len(boundary) - 1)
    last = max(int(np.append(go_on[:-1] <= dust, True).argmax()), first)
    outside = stop[:first].sum() + (go_on[last] if last + 1 < len(boundary) else 0)
    return boundary.select(slice(first, last + 1)), float(outside)


def _decisions(boundary: Boundary, a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Bounds on a stage's total saying stop, and saying continue: a row to a cell."""
    n, a, b = boundary.sizes, a[:, None], b[:, None]
    variance = n * boundary.family.max_variance(a, b)
    least, greatest = n * a * (1 - _MEAN_ROUNDING), n * b * (1 + _MEAN_ROUNDING)

    def within(starts: Floats, ends: Floats) -> Floats:
        chance = np.zeros(variance.shape)
        for start, end in zip(starts.T, ends.T, strict=True):
            if (used := start < end).any():
                distance = np.maximum(least - (end - 1), start - greatest)
                chance += used * normal_tail(distance, variance)
        return chance

    return within(*boundary.gaps), within(boundary.start, boundary.end)


def _either_look(s: Floats, t: Floats, gap: Floats, variance: Floats, dust: float) -> Real:
    """A bound on an error of `gap`, to one side, at size s or at size t >= s.

    Each of the two independent increments is a rising function of a standard normal Z, and the
    tail inequality bounds that function by a line wherever |Z| <= reach, in two ways.
    """
    reach = -special.ndtri(dust)
    step = np.maximum(t - s, _NEAR_ZERO * s)
    # An increment exceeds its mean by at most 1 + reach²/2 + Z * deviation.
    shift = 1 + reach**2 / 2
    first, second = np.sqrt(s * variance), np.sqrt(step * variance)
    shifted = _either_normal(s * gap - shift, t * gap - 2 * shift, first, second)
    # It also exceeds its mean by at most 1 + max(Z, 0) * (a slightly wider deviation).
    first, second = (reach / 6 + np.hypot(x, reach / 6) for x in (first, second))
    near, far = s * gap - 1, t * gap - 2
    clipped = _either_normal(np.minimum(near, far), far, first, second)
    clipped += special.ndtr(-far / second) / 2
    return np.minimum(shifted + 4 * dust, clipped + 2 * dust)


def _either_normal(near: Floats, far: Floats, first: Floats, second: Floats) -> Real:
    """P(X >= near or X + Y >= far) for independent centred normals with these deviations."""
    both = np.hypot(first, second)
    x, y = np.maximum(near / first, _NEAR_ZERO), np.maximum(far / both, _NEAR_ZERO)
    rho, rest = first / both, second / both
    either = (special.ndtr(-x) + special.ndtr(-y)) / 2
    either += special.owens_t(x, (y / x - rho) / rest) + special.owens_t(y, (x / y - rho) / rest)
    return np.where(np.minimum(near, far) > 0, either, 1.0)
