"""How many users a test needs if its variants stop together. It is no part of the promise."""

import math
from bisect import bisect_left

import numpy as np

from seqest._ab.design import TogetherDesign, pairs
from seqest._ab.joint.forecast import forecast
from seqest._ab.joint.rule import JointStop
from seqest._core.arrays import Floats

_GROWTH = 1.04  # Between the sizes that a forecast tries. It takes the middle of a step.
_REACH = 1e15  # Users. A test that needs more is said never to stop.
# Comparisons in all the simulated tests. A stop on the margin varies by a few percent, and a
# verdict by many times, so that needs more of them.
_FOR_MARGIN, _FOR_VERDICTS = 20, 300
_LEAST_RUNS = 10
_STRIDE = 4  # A verdict is sought at every fourth size, and then dated among the three before.


def users_needed(design: TogetherDesign, rates: Floats) -> Floats:
    """The users of all the variants at the stop, in equally likely simulated tests."""
    rng, rule, settings = np.random.default_rng(0), design.joint_rule(), design.settings

    def simulated(latest: float) -> tuple[Floats, Floats]:
        sizes = _sizes_ahead(design, np.zeros(len(rates)), latest)
        steps = np.diff(sizes, axis=0, prepend=0)
        if settings.asked.law.binary:
            rises = rng.binomial(steps.astype(np.int64), rates)
        else:  # NumPy cannot draw a larger count, whose noise is nothing beside it anyway.
            means = steps * rates
            rises = np.where(means < 1e18, rng.poisson(np.minimum(means, 1e18)), means)
        return sizes, np.cumsum(rises, axis=0, dtype=float)

    def runs(comparisons: int) -> int:
        return max(comparisons // len(settings.reported), _LEAST_RUNS)

    if rule:
        by_margin = forecast(rule, rates.tolist(), settings.shares).totals
    else:
        each = range(runs(_FOR_MARGIN))
        by_margin = np.array([_margin_reached(design, *simulated(math.inf)) for _ in each])
    if settings.asked.threshold is None:
        return by_margin
    latest = rng.choice(by_margin, runs(_FOR_VERDICTS)).tolist()
    return np.array([min(_verdict_reached(design, *simulated(x)), x) for x in latest])


def users_at_stop(
    design: TogetherDesign, rule: JointStop | None, sizes: Floats, rates: Floats
) -> float:
    """The users at which a test in mid-run would stop, if its rates stayed as they are."""
    if rule:
        latest = forecast(rule, rates.tolist(), design.settings.shares, sizes.tolist()).mean
    else:
        ahead = _sizes_ahead(design, sizes, math.inf)
        latest = _margin_reached(design, ahead, ahead * rates)
    ahead = _sizes_ahead(design, sizes, latest)
    return min(_verdict_reached(design, ahead, ahead * rates), latest)


def _sizes_ahead(design: TogetherDesign, sizes: Floats, latest: float) -> Floats:
    """Rows of each variant's users, as more arrive in the intended shares."""
    now, shares = float(sizes.sum()), np.array(design.settings.shares)
    first = max(now, design.settings.asked.min_samples or 1)
    steps = math.log(max(min(latest, _REACH) / first, 1), _GROWTH)
    more = first * _GROWTH ** np.arange(math.ceil(steps)) - now
    ahead: Floats = sizes + np.ceil(more[:, None] * shares)
    return ahead


def _margin_reached(design: TogetherDesign, sizes: Floats, totals: Floats) -> float:
    """The users at which every sequence fits the margin. Once it does, it all but always will."""

    def all_fit(row: int) -> bool:
        each = zip(design.stopping, pairs(sizes[row].tolist(), totals[row].tolist()), strict=True)
        return all(design.fits(*comparison) for comparison in each)

    return _users_at(sizes, bisect_left(range(len(sizes)), True, key=all_fit))


def _verdict_reached(design: TogetherDesign, sizes: Floats, totals: Floats) -> float:
    """The users at which the sequences stop the test, with at least one comparison decided."""
    rows = list(zip(sizes.tolist(), totals.tolist(), strict=True))

    def stops(row: int) -> bool:
        each = zip(design.stopping, pairs(*rows[row]), strict=False)  # There may be no sequences.
        decided = any(design.decided(*comparison) for comparison in each)
        return decided and design.sequences_stop(*rows[row])

    for row in reversed(range(len(rows) - 1, -1, -_STRIDE)):
        if stops(row):
            return _users_at(sizes, next(filter(stops, range(max(row - _STRIDE + 1, 0), row + 1))))
    return math.inf


def _users_at(sizes: Floats, row: int) -> float:
    """The middle of the step that ends at this row, or infinity if it is past the last."""
    if row == len(sizes):
        return math.inf
    return float(sizes[max(row - 1, 0) : row + 1].sum(axis=1).mean())
