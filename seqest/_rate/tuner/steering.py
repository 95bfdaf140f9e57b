"""A linear model of how misses answer to a curve, and the step that it recommends.

A low miss at theta answers to the size needed at theta - margin, and a high miss to that at
theta + margin. Adjusting each knot from the miss at its own theta would therefore oscillate, so all
the knots move at once, by a small quadratic programme. Nothing here is part of the proof.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from seqest._core.arrays import Floats
from seqest._core.margins import Goal
from seqest._rate.certificate.bounds import MissBounds
from seqest._rate.tuner.curve import Curve

# A piece is cut into at most this many spans of cells, which keeps the programme small.
_MAX_SPANS = 16
# A step may help one side more than the other. So beside a span's tightest cell, the model keeps
# the cells that would be tightest if either side grew by this factor.
_TILT = 1.2
# The cell that reaches down to theta = 0 is placed this far under its upper edge, so that its
# misses are blamed on the rarest rates.
_DEEP = 1e-9
# Floors that keep logs and ratios finite. Anything this small never limits a step.
_LEAST_LOAD, _LEAST_TAIL, _LEAST_PULL = 1e-6, 1e-30, 1e-9
# A normal tail near 1/2 does not fall as samples are added, so larger tails are modelled as this.
_MOST_TAIL = 0.35

# The most that one load may ask of a step. Far from the target the model overshoots badly.
_MAX_RISE = 0.4
# What the peak counts for, beyond its share: it sets the most samples that a run can take.
_PEAK_COST = 0.5
# No gap between knots counts for more than this range of log(q), or rare rates would rule.
_WIDEST_GAP = 1
# Added to every cost, since the programme divides by them.
_LEAST_COST = 1e-3
# The curve may dip within this many margins of a corner: just inside the peaks, which are at 1.
_CORNER_DIP = 0.9
# The pace of a repair. It is about the size of one, so that neighbouring knots share the rise.
_REPAIR_PACE = 0.02
# Rounding slack that keeps a step possible when it has to go all the way to the ceiling.
_SLACK = 1e-6
# Solver iterations per condition. Near-duplicate conditions can need more than SciPy's three.
_ITERATIONS = 50


def constraints(bounds: MissBounds, goal: Goal) -> Floats:
    """A column for each of the tightest few cells in every half margin.

    The rows are the load; then, for the low side and the high, the estimate at which a miss begins
    and its *pull*: the fall in the log of the load per rise in the log of the size needed there.
    """
    theta = _cell_thetas(bounds, goal)
    spans = _spans(theta, goal)
    down, up = goal.gaps(theta)
    if goal.is_envelope:  # Each side has budgets of its own.
        nothing = np.zeros_like(bounds.low)
        sides = [(bounds.low, nothing), (nothing, bounds.high)]
    else:
        sides = [(bounds.low, bounds.high)]

    columns = []
    for low, high in sides:
        load = np.maximum(goal.load(low, high), _LEAST_LOAD)
        scores = [load] if goal.is_envelope else [load, _TILT * low + high, low + _TILT * high]
        levels, cells = np.hstack([_highest(score, spans) for score in scores])
        low_pull, high_pull = _pulls(low[levels, cells], high[levels, cells])
        low_at, high_at = theta[cells] - down[levels, cells], theta[cells] + up[levels, cells]
        columns.append(np.stack([load[levels, cells], low_at, low_pull, high_at, high_pull]))
    return np.hstack(columns)


def _cell_thetas(bounds: MissBounds, goal: Goal) -> Floats:
    """A theta to stand for each cell: its upper edge, or a point well inside an open end."""
    left, right = bounds.edges[:-1], bounds.edges[1:]
    theta = np.where(np.isinf(right), 2 * left, right)
    return theta if goal.margin.atol else np.where(left == 0, _DEEP * right, theta)


def _spans(theta: Floats, goal: Goal) -> list[tuple[int, int]]:
    """Ranges of cells, each half a margin wide, or wider if there would be too many."""
    half_margins = np.floor(2 * goal.margin.position(theta))
    starts = np.flatnonzero(np.diff(half_margins, prepend=-np.inf))
    stride = math.ceil(len(starts) / _MAX_SPANS)
    return list(pairwise([*starts[::stride].tolist(), len(theta)]))


def _highest(score: Floats, spans: list[tuple[int, int]]) -> np.ndarray:
    """Where the score is highest in each span: a row of levels and a row of cells."""
    best = score.max(axis=0)
    cells = [start + int(best[start:end].argmax()) for start, end in spans]
    return np.stack([score[:, cells].argmax(axis=0), cells])


def _pulls(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Each side's share of the misses, times how fast that side falls."""
    total = np.maximum(low + high, _LEAST_TAIL)
    return low / total * _elasticity(low), high / total * _elasticity(high)


def _elasticity(tail: Floats) -> Floats:
    """-d ln(tail) / d ln(n) for a normal tail."""
    tail = np.clip(tail, _LEAST_TAIL, _MOST_TAIL)
    z = -special.ndtri(tail)
    elasticity: Floats = z * np.exp(-z * z / 2) / (math.sqrt(8 * math.pi) * tail)
    return elasticity


def knot_costs(curve: Curve) -> Floats:
    """What each knot counts for: its share of the range of log(q), so that small rates are not
    slighted. Rates within two margins of zero are much alike, so q is shifted by that much."""
    gaps = np.minimum(np.diff(np.log(curve.knots + 2 * curve.goal.margin.atol)), _WIDEST_GAP)
    cost: Floats = np.append(gaps, 0) + np.append(0, gaps) + _LEAST_COST
    cost[np.argmax(curve.base(curve.knots))] += _PEAK_COST
    return cost


class _Conditions(NamedTuple):
    """What the moves of the knots must satisfy: `effects @ moves >= least`."""

    effects: Floats
    least: Floats

    def plus(self, other: "_Conditions") -> "_Conditions":
        """These conditions and those."""
        return _Conditions(
            effects=np.vstack([self.effects, other.effects]),
            least=np.concatenate([self.least, other.least]),
        )


def step(
    curve: Curve, columns: Floats, ceiling: Floats | None, target: float, trust: float, spare: float
) -> Curve:
    """Moves the knots to bring each load to `target` with the fewest samples.

    No knot falls by more than `trust` or rises past `ceiling`. `spare` is the log of how far under
    the target to aim.
    """
    excess = np.log(columns[0] / target) + spare
    conditions = _conditions(curve, columns, excess, trust)
    if ceiling is not None:
        conditions = _capped(conditions, ceiling - curve.shape)
    # At this pace a knot that nothing holds up falls by the whole of the trust.
    return _moved(curve, conditions, pace=2 * trust)


def repair_step(curve: Curve, columns: Floats, target: float, spare: float) -> Curve:
    """Raises knots to bring the loads that are over `target` to `spare` under it. None falls."""
    excess = np.log(columns[0] / target)
    excess = np.where(excess > 0, excess + spare, excess)
    return _moved(curve, _conditions(curve, columns, excess, trust=0), pace=_REPAIR_PACE)


def _conditions(curve: Curve, columns: Floats, excess: Floats, trust: float) -> _Conditions:
    """The log of each load falls by its `excess`, and no knot falls by more than `trust`."""
    _, low_at, low_pull, high_at, high_pull = columns
    effect = low_pull[:, None] * _weights(curve, low_at)
    effect += high_pull[:, None] * _weights(curve, high_at)
    pull = effect.sum(axis=1)
    # Leave out the loads that would stay under the target even if every knot fell all it may.
    binding = (excess > -trust * pull) & (pull > _LEAST_PULL)
    loads = _Conditions(
        effects=effect[binding] / pull[binding, None],
        least=np.minimum(excess[binding] / pull[binding], _MAX_RISE),
    )
    # A knot that no load answers to has nothing to say that it may fall.
    falls = _Conditions(effects=np.eye(len(curve.knots)), least=-trust * effect.any(axis=0))
    return loads.plus(falls).plus(_no_dips(curve))


def _weights(curve: Curve, q: Floats) -> Floats:
    """How much each knot counts in the shape at each estimate: a row to an estimate."""
    index = np.arange(len(curve.knots))
    at: Floats = curve.axis(np.clip(q, 0, curve.family.top))
    place = np.interp(at, curve.axis(curve.knots), index)
    weights: Floats = np.maximum(1 - np.abs(place[:, None] - index), 0)
    return weights


def _no_dips(curve: Curve) -> _Conditions:
    """The size needed rises toward the hardest theta and falls after it.

    A stage continues on a whole range of estimates, so a rule could not use a dip. The exception
    is at a corner, where it has one range on each side.
    """
    knots, margin = curve.knots, curve.goal.margin
    peak = min(margin.corner, curve.family.top / 2)
    room = _CORNER_DIP * margin.atol if peak == margin.corner else 0
    slope = 1.0 * (knots[1:] <= peak - room) - (knots[:-1] >= peak + room)
    climbs = slope[:, None] * np.diff(np.eye(len(knots)), axis=0)
    log_size = np.log(curve.base(knots)) + curve.shape
    return _Conditions(effects=climbs, least=-climbs @ log_size)


def _capped(conditions: _Conditions, room: Floats) -> _Conditions:
    """No knot rises by more than its `room`. The other conditions give way as far as they must."""
    possible = conditions.effects @ room - _SLACK
    eased = _Conditions(effects=conditions.effects, least=np.minimum(conditions.least, possible))
    return eased.plus(_Conditions(effects=-np.eye(len(room)), least=-room))


def _moved(curve: Curve, conditions: _Conditions, pace: float) -> Curve:
    """The curve after the moves x that minimise sum(cost * (x + x² / (2 pace))).

    The square keeps the moves small and even. Completing it turns the problem into that of the
    shortest vector in a polyhedron, whose dual is non-negative least squares.
    """
    effects, least = conditions
    scale = 1 / np.sqrt(knot_costs(curve))
    system = np.vstack([(effects * scale).T, least + pace * effects.sum(axis=1)])
    target = np.append(np.zeros(len(scale)), 1)
    residual = system @ optimize.nnls(system, target, maxiter=_ITERATIONS * len(least))[0] - target
    moves = -residual[:-1] / residual[-1] * scale - pace
    return replace(curve, shape=curve.shape + moves)
