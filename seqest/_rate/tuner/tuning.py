"""Shapes a curve until its rule spends the whole of the goal's budget, and no more.

Tuning has three steps. *Shaping* moves the knots up and down for a few rounds, and looks only at
the values of theta near them. *Repair* then raises knots until the certificate passes for every
theta. *Polishing* repeats the two a few times for a small plan, and keeps the cheapest result.

A curve's shape is the log of a sample size, so a move of 0.01 in it is 1% more samples. The number
of rounds depends on the settings alone, never on the clock, so equal settings give equal plans.
"""

from dataclasses import dataclass, field, replace
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from seqest._core.arrays import Floats
from seqest._rate.boundary import Boundary
from seqest._rate.certificate.lattice import Cache
from seqest._rate.certificate.layout import Layout, Piece, piece_bounds
from seqest._rate.tuner.curve import Curve
from seqest._rate.tuner.knots import place_knots
from seqest._rate.tuner.schedule import Schedule
from seqest._rate.tuner.steering import constraints, knot_costs, repair_step, step

RESERVE = 0.002
"""The share of the budget that a plan leaves for runs whose totals take them off its stages. The
rehearsals of saved runs read it, so it is part of the saved format."""

_TARGET = 1 - RESERVE

# Most tuned curves end a few percent above the normal-theory size, so shaping starts there.
_START = 0.03
# How far a knot may fall in each round of shaping. Each is about half the last, so knots settle.
_TRUST = (0.12, 0.06, 0.03, 0.015, 0.006)
# An open-ended plan has decades of theta to check in each round, and gains nothing from two more.
_OPEN_ENDED_TRUST = (0.05, 0.015, 0.005)
# Totals are whole numbers, so loads move in jumps. Each step aims this share under the target.
_SPARE = 0.002

# A repair that fails aims this many times further under the target on its next attempt.
_SPARE_GROWTH = 1.6
# After this many attempts the linear model is blaming the wrong knots, so all of them are raised.
_PATIENT_REPAIRS = 8
# By this attempt that rise is so great that only a bug could fail the certificate.
_MAX_REPAIRS = 40

# A total whose standard deviation is below this is too lumpy for the linear model.
_FEW_EVENTS = 9
# Below this rtol a search for the ceiling would double the planning time, to find about delta / 2.
_FINE_RTOL = 0.03
# These halvings find the ceiling's level to about 1%, which is 0.5% of the samples.
_BISECTIONS = 7

# A plan with under this many stages, and at most this many pieces, takes milliseconds to certify.
_SMALL_STAGES, _SMALL_PIECES = 700, 12
# Polishing has at most this many rounds, and this many stages over all of them: about a second.
_POLISH_ROUNDS, _POLISH_STAGES = 12, 4000
# Its rounds take turns with these trusts, so that each rounds to whole totals in a different way.
_POLISH_TRUST = (0.03, 0.015, 0.006)


class Tuned(NamedTuple):
    """A curve, its table, and the share of the budget that the table is proved to use at most."""

    curve: Curve
    boundary: Boundary
    load: float


def tune(schedule: Schedule) -> Tuned:
    """The cheapest curve found whose rule, at the schedule's stages, meets the goal."""
    gauge = _Gauge(schedule)
    layout = schedule.layout
    knots = place_knots(layout)
    flat = Curve(layout.family, layout.goal, knots, np.full(len(knots), _START))
    ceiling = _ceiling(flat, gauge)
    proved = _repair(_shape(flat, ceiling, gauge), gauge)
    best = _polish(proved, ceiling, gauge)
    return Tuned(curve=best.curve, boundary=best.boundary, load=best.load)


class _Reading(NamedTuple):
    """A curve, its table, the largest load found on it, and the columns that steer a step."""

    curve: Curve
    boundary: Boundary
    load: float
    columns: Floats


@dataclass(frozen=True)
class _Gauge:
    """Runs the certificate on one curve after another, and reuses sums that have not changed."""

    schedule: Schedule
    cache: Cache = field(default_factory=dict)

    def everywhere(self, curve: Curve) -> _Reading:
        """A reading over every theta. Its load is a proof."""
        boundary = self.schedule.boundary(curve)
        return self._read(curve, boundary, self.schedule.layout.pieces(boundary))

    def near_knots(self, curve: Curve) -> _Reading:
        """A quicker reading, which proves nothing. Between knots, misses vary little."""
        boundary = self.schedule.boundary(curve)
        pieces = self.schedule.layout.pieces(boundary)
        return self._read(curve, boundary, [piece for piece in pieces if _steers(piece, curve)])

    def _read(self, curve: Curve, boundary: Boundary, pieces: list[Piece]) -> _Reading:
        layout = self.schedule.layout
        loads, columns = [], []
        for piece in pieces:  # One at a time, since an envelope's bounds take much memory.
            bounds = piece_bounds(boundary, layout, piece, self.cache)
            loads.append(bounds.worst_load(layout.goal))
            columns.append(constraints(bounds, layout.goal))
        return _Reading(
            curve=curve, boundary=boundary, load=float(np.max(loads)), columns=np.hstack(columns)
        )


def _steers(piece: Piece, curve: Curve) -> bool:
    """Whether the piece is an open end, or lies within a margin of a knot."""
    margins = curve.goal.margin.at(curve.knots)
    near = (piece.a - margins <= curve.knots) & (curve.knots <= piece.b + margins)
    return piece.kind in ("below", "above") or bool(near.any())


def _ceiling(curve: Curve, gauge: _Gauge) -> Floats | None:
    """The shape of the paper's rule, if the knots should stay under it.

    The linear model is crude round the corner of a mixed margin, and where events are few. Left
    alone, it would make some rates much dearer there to save a little on others.
    """
    layout, delta = gauge.schedule.layout, curve.goal.delta
    if layout.goal.is_envelope or layout.costly is not None:
        return None  # The paper's rule is no guide to what an envelope or the cheap argument needs.
    if layout.has_corner and layout.goal.margin.rtol < _FINE_RTOL:
        return curve.paper_shape(delta / 2)
    if layout.has_corner or layout.deviation(curve.knots).max() < _FEW_EVENTS:
        return curve.paper_shape(_best_paper_level(curve, gauge))
    return None


def _best_paper_level(curve: Curve, gauge: _Gauge) -> float:
    """About the highest level at which the paper's rule meets the goal near the knots."""
    delta = curve.goal.delta
    # One look at level delta / 2 would spend the whole budget, so search a factor of 2 each way.
    good, bad = delta / 4, delta
    for _ in range(_BISECTIONS):
        level = (good + bad) / 2
        if gauge.near_knots(replace(curve, shape=curve.paper_shape(level))).load <= _TARGET:
            good = level
        else:
            bad = level
    return good


def _shape(curve: Curve, ceiling: Floats | None, gauge: _Gauge) -> Curve:
    """A curve whose loads are close to the target, on either side of it."""
    if ceiling is not None:  # Start there, but no higher than the rounds can come down from.
        curve = replace(curve, shape=np.minimum(ceiling, sum(_TRUST)))
    for trust in _OPEN_ENDED_TRUST if gauge.schedule.layout.open_ended else _TRUST:
        curve = step(curve, gauge.near_knots(curve).columns, ceiling, _TARGET, trust, _SPARE)
    return curve


def _repair(curve: Curve, gauge: _Gauge) -> _Reading:
    """Raises the curve, past any ceiling, until the certificate passes its table."""
    for attempt in range(_MAX_REPAIRS):
        reading = gauge.everywhere(curve)
        if reading.load <= _TARGET:
            return reading
        curve = repair_step(curve, reading.columns, _TARGET, _SPARE * _SPARE_GROWTH**attempt)
        if attempt >= _PATIENT_REPAIRS:
            rise = _SPARE * _SPARE_GROWTH ** (attempt - _PATIENT_REPAIRS)
            curve = replace(curve, shape=curve.shape + rise)
    raise RuntimeError(f"No plan was certified for {curve.goal.margin}; please report this.")


def _polish(proved: _Reading, ceiling: Floats | None, gauge: _Gauge) -> _Reading:
    """The cheapest of this proved curve and a few more near it.

    In a small plan, much depends on how the curve happens to round to whole totals.
    """
    rounds = _polish_rounds(gauge.schedule.layout, proved.boundary)
    cost = knot_costs(proved.curve)
    best = latest = proved
    for trust in islice(cycle(_POLISH_TRUST), rounds):
        lowered = step(latest.curve, latest.columns, ceiling, _TARGET, trust, spare=0)
        latest = _repair(lowered, gauge)
        if cost @ latest.curve.shape < cost @ best.curve.shape:
            best = latest
    return best


def _polish_rounds(layout: Layout, boundary: Boundary) -> int:
    """As many rounds as are quick. A large plan gets none, and would gain little from them."""
    stages = len(boundary)
    if layout.costly or stages >= _SMALL_STAGES or len(layout.pieces(boundary)) > _SMALL_PIECES:
        return 0
    return min(_POLISH_STAGES // stages, _POLISH_ROUNDS)
