"""The fixed sample size that meets a goal."""

import itertools
import math

import numpy as np

from seqest._core.arrays import Floats, Real
from seqest._rate.boundary import Boundary
from seqest._rate.certificate.bounds import bernstein_rate
from seqest._rate.certificate.layout import Layout, piece_bounds
from seqest._rate.tuner.curve import Curve
from seqest._rate.tuner.tuning import RESERVE

# The search starts at a share of the normal-theory size. Above this size, normal theory is good.
_LARGE = 2000
_LARGE_START, _SMALL_START = 0.98, 0.6
# It tries every size up to this one, and beyond it takes steps of one part in this many.
_RESOLUTION = 10_000
# The step widens by as much again after this many failures past the normal-theory size, since the
# cheap proof can need a tenth more than that.
_FAILURES_PER_WIDENING = 5

# The exact search takes a second or two when the size, or the number of totals, is this large.
_MAX_EXACT = 100_000
# It screens this many sizes at a time.
_BATCH = 1000
# The screen tries this many totals to each side of the hardest theta. Few sizes fail elsewhere.
_NEARBY = 50


def is_enough(layout: Layout, size: int) -> bool:
    """Whether one look at this size is certified for every theta."""
    boundary = Boundary.of(layout.family, [size])
    # A size that fails most likely does so near the hardest theta, so look there first.
    pieces = sorted(layout.pieces(boundary), key=lambda piece: abs(piece.a - _hardest(layout)))
    every = (piece_bounds(boundary, layout, piece) for piece in pieces)
    return all(bounds.worst_load(layout.goal) <= 1 - RESERVE for bounds in every)


def fixed_size(layout: Layout, above: int = 0) -> int:
    """A size that is enough, for a goal that some size can meet.

    Rounding makes some sizes enough where slightly larger ones are not, so the search goes upward,
    one by one for small sizes and in small steps for large ones.
    """
    guess = _normal_size(layout)
    start = (_LARGE_START if guess > _LARGE else _SMALL_START) * guess
    size, failures = max(math.floor(start), above + 1), 0
    while not is_enough(layout, size):
        if size > guess:
            failures += 1
        parts = 1 + failures // _FAILURES_PER_WIDENING
        size += max(size * parts // _RESOLUTION, 1)
    return size


def smallest_fixed_size(layout: Layout) -> int:
    """The least size at which one look keeps the promise, for a goal that some size can meet.

    It is exact, and keeps no reserve, so it may be a little under the size that `is_enough` passes.
    Where it would take over a second or two, and for an envelope or inverse sampling, the result is
    the certified `fixed_size` instead.
    """
    if layout.open_ended or layout.goal.is_envelope:
        return fixed_size(layout)
    guess = _normal_size(layout)
    if max(guess, _last_total(layout, guess)) > _MAX_EXACT:
        return fixed_size(layout)
    # Some sizes keep the promise where larger ones do not, so every smaller size must be ruled out.
    batches = (
        np.arange(first, first + _BATCH, dtype=float) for first in itertools.count(1, _BATCH)
    )
    candidates = (size for batch in batches for size in _screened(layout, batch).tolist())
    return int(next(size for size in candidates if _keeps_promise(layout, size)))


def _screened(layout: Layout, sizes: Floats) -> Floats:
    """The sizes that keep the promise at the jumps near the hardest theta."""
    margin = layout.goal.margin
    # The estimates whose lower limit, and whose upper limit, is the hardest theta.
    estimates = _hardest(layout) + margin.atol, _hardest(layout) - margin.atol
    for offset in sorted(range(-_NEARBY, _NEARBY + 1), key=abs):
        for side, estimate in enumerate(estimates):
            totals = np.round(sizes * estimate) + offset
            theta = np.clip(margin.limits(totals / sizes)[side], 0, layout.family.top)
            sizes = sizes[_load(layout, sizes, theta) <= 1]
        if not len(sizes):
            break
    return sizes


def _keeps_promise(layout: Layout, size: float) -> bool:
    """Whether one look at this size keeps the promise for every theta.

    The totals that hit form a range, which changes only at the *jumps*, where theta is a limit of
    some total's estimate. Between jumps the probability of that range rises and then falls, so the
    miss probability is greatest at a jump.
    """
    totals = np.arange(_last_total(layout, size) + 1.0)
    jumps = np.concatenate(layout.goal.margin.limits(totals / size))
    jumps = jumps[(jumps > 0) & (jumps < layout.family.top)]
    return bool(np.all(_load(layout, size, jumps) <= 1))


def _last_total(layout: Layout, size: float) -> int:
    """The greatest total whose jumps matter."""
    if layout.family.binary:
        return math.ceil(size)
    # Past the corner Bernstein's exponent is proportional to theta, and from `safe` on it keeps the
    # promise. The lower limit of the last total is at or past that.
    margin = layout.goal.margin
    exponent = size * bernstein_rate(layout.family, margin.corner, margin.corner, margin.atol)
    safe = margin.corner * max(math.log(2 / layout.goal.budgets[0]) / float(exponent), 1)
    return math.ceil(size * safe * (1 + margin.rtol))


def _load(layout: Layout, size: Real, theta: Floats) -> Floats:
    """The exact share of the budget that one look at this size uses at each theta."""
    down, up = layout.goal.gaps(theta)
    low = layout.family.at_most(np.floor(size * (theta - down)), size, theta)
    high = layout.family.at_least(np.ceil(size * (theta + up)), size, theta)
    load: Floats = layout.goal.load(np.asarray(low), np.asarray(high))[0]
    return load


def _hardest(layout: Layout) -> float:
    """The theta that needs the most samples."""
    return min(layout.goal.margin.corner, layout.family.top / 2)


def _normal_size(layout: Layout) -> float:
    """The most that an untuned curve asks for."""
    # One knot makes the shape flat. An inverse curve starts at its first knot, so put it near zero.
    return Curve(layout.family, layout.goal, knots=np.array([1e-9]), shape=np.zeros(1)).most
