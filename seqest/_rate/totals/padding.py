"""How many extra samples a tuned rule takes once totals have moved its looks off its stages.

Nothing here is a proof: a run proves its own looks before it stops, and falls back if it cannot.
Padding makes that rare, in two ways. The *padded curve* suits looks at any steady pace. Where the
pace changes suddenly no fixed padding will do, so the run *rehearses* its proof, and pads the look
until the rehearsal passes. A rehearsal sees batch sizes and never totals, as the proof requires.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from seqest._core.margins import Goal, Interval
from seqest._rate.boundary import Boundary
from seqest._rate.fixed_size import exact_interval
from seqest._rate.totals.terms import REHEARSED, ever_tighter_bounds
from seqest._rate.tuner.curve import Curve
from seqest._rate.tuner.tuning import RESERVE

# Saved designs hold the padded curve, so these four may change.
# Looks that are far apart miss up to this share more often than the stages. At 95% it takes 5%
# more samples to make up for that, and at 50% it takes about 30%.
_EXTRA_MISSES = 0.1145
_LEAST_PADDING = 0.05  # High confidence would need less on average, but rounding still varies.
# A tuned curve leans on how its own stages round to whole totals, by about this many counts.
_ROUNDING_COUNTS = 0.55
_FEW_SAMPLES = 30  # Below this, a curve leans on samples being whole, which exposure is not.

# The rest decide where saved runs stop, so they are part of the saved format.
LOOK_GROWTH = 0.02
"""The least growth from look to look. Closer looks would save under 1%, and slow the proof."""

# A jump is a look this many times the size of the one before. Runs that were about to stop then go
# on, and get a second chance to err.
_JUMP = 1.2
# The padded curve covers jumps, unless the goal allows some error with more than this probability.
_COMMON_ERROR = 0.06
# A look's edge is the total at which it turns from stopping to going on. A theta is at risk if its
# runs reach that edge with this share of the least budget.
_AT_RISK = 1e-3
# Under a purely relative margin, a rate below this share of the edge's is not at risk: too few of
# its runs have stopped to use much of its budget.
_RAREST_AT_RISK = 0.25
_FORESEEN = np.arange(300)  # The looks in a rehearsal. They reach past 300 times the present size.
# A rehearsal keeps this share of the budget back, since the proof will cut theta into other cells.
_SPARE = RESERVE / 4
_ZOOM_GAIN = 1.12  # More nodes seldom tighten a bound by more than this factor.
# Padding is tried from this share of the look's size, and rises by this factor so many times.
# That ends near 60 times the size, where falling back would be as cheap.
_FIRST_RUNG, _RUNG_GROWTH, _RUNGS = 0.03, 1.6, 17


def padded(curve: Curve) -> Curve:
    """A plan's curve, raised so that looks at any steady pace are within the budget."""
    goal, shape, sizes = curve.goal, curve.shape, curve.base(curve.knots)
    if not curve.family.binary:
        even = curve.paper_shape(goal.delta / 2)
        shape = np.where(sizes < _FEW_SAMPLES, np.maximum(shape, even), shape)
    # Under normal theory, 1% more samples make a miss this many percent rarer.
    effect = goal.z * math.exp(-(goal.z**2) / 2) / math.sqrt(2 * math.pi) / goal.delta
    margin_in_counts = float(np.max(sizes * goal.margin.at(curve.knots)))
    padding = max(_LEAST_PADDING, _EXTRA_MISSES / effect, _ROUNDING_COUNTS / margin_in_counts)
    return replace(curve, shape=shape + padding)


def jumps_matter(goal: Goal) -> bool:
    """Whether a long gap between looks calls for a rehearsal. Leaving the stages always does."""
    return max(goal.budgets) > _COMMON_ERROR


def rehearsed_padding(
    curve: Curve,
    plan: Boundary,
    stages_met: int,
    looks_since: tuple[float, ...],
    paddings: tuple[float, ...],
    n: float,
) -> float:
    """The samples to add to the curve for a look at n, after these stages and these padded looks.

    The answer is the least padding found, from the latest one up, with which the proof would pass
    for every theta at risk if the batches went on as they are now. No total has a say in it.
    """
    if not (stages_met or jumps_matter(curve.goal)):
        return 0.0
    since = curve.boundary(np.array(looks_since, dtype=float), np.array(paddings))
    past, padding = plan.select(slice(stages_met)).then(since), paddings[-1] if paddings else 0.0
    at_risk = _at_risk(curve, past, stages_met, n)
    if not at_risk:
        return 0.0
    gap = n - past.sizes[-1]
    looks = np.maximum(n + gap * _FORESEEN, n * (1 + LOOK_GROWTH) ** _FORESEEN)
    if curve.family.binary:  # Trials are whole.
        looks = np.ceil(looks)
    rungs = n * _FIRST_RUNG * _RUNG_GROWTH ** np.arange(_RUNGS)
    loads = {}
    for extra in [padding, *rungs[rungs > padding].tolist()]:
        table = past.then(curve.boundary(looks, extra))
        loads[extra] = max(_load(table, curve.goal, n, thetas) for thetas in at_risk)
        if loads[extra] <= REHEARSED.limit - _SPARE:
            break
    return min(loads, key=loads.__getitem__)


def _at_risk(curve: Curve, past: Boundary, stages_met: int, n: float) -> list[Interval]:
    """The ranges of theta whose runs were split by a change of pace, and may still be going.

    At such a theta the runs that stopped may have used most of the budget. The others would have
    stopped soon after, but now go on for long enough to stray.
    """
    changes = [stages_met - 1] if stages_met else []
    if jumps_matter(curve.goal):
        sizes = np.append(past.sizes, n)
        jumps = np.flatnonzero(sizes[1:] > _JUMP * sizes[:-1])
        changes += jumps[jumps >= stages_met].tolist()
    ranges = sorted(thetas for row in changes for thetas in _near_edges(curve, past, row))
    merged: list[Interval] = []
    for low, high in ranges:
        start, end = past.start[-1] / past.sizes[-1], past.end[-1] / past.sizes[-1]
        if not np.any((start < end) & (start <= high) & (low < end)):
            continue  # The latest look stopped on all these estimates.
        if merged and low <= merged[-1].high:
            merged[-1] = Interval(merged[-1].low, max(high, merged[-1].high))
        else:
            merged.append(Interval(low, high))
    return merged


def _near_edges(curve: Curve, table: Boundary, row: int) -> Iterator[Interval]:
    """The values of theta round each total at which this row turns from stopping to going on."""
    goal, size = curve.goal, float(table.sizes[row])
    for edge in np.append(table.start[row], table.end[row]).tolist():
        mirrored = curve.symmetric and edge > (size + 1) / 2
        if 0 < edge < math.inf and not mirrored:
            low, high = exact_interval(curve.family, size, int(edge), _AT_RISK * min(goal.budgets))
            yield Interval(
                low if goal.margin.atol else max(low, _RAREST_AT_RISK * edge / size), high
            )


def _load(table: Boundary, goal: Goal, n: float, thetas: Interval) -> float:
    """A bound on the share of the budget that these thetas use, as tight as is worth the time."""
    least = math.inf
    for tries, bounds in enumerate(ever_tighter_bounds(table, goal, REHEARSED, n, thetas)):
        least = min(least, float(np.max(goal.load(bounds.low, bounds.high).T / goal.headroom)))
        if least <= REHEARSED.limit - _SPARE or (tries and least > _ZOOM_GAIN):
            break
    return least
