"""How much longer a test will run, from normal random walks between the rule's own limits."""

import math

import numpy as np

from seqest._core.arrays import Bools, Floats
from seqest._lift.design import LiftDesign
from seqest._lift.evidence import Evidence

_LOOKS = 70  # Spaced as squares. Near a z test's size, that is about 30 looks in its length.
_SCAN = np.geomspace(1e-6, 1e24, 101)  # Multiples of the data, between which the cap is sought.
_RUNS = 400  # Enough for a median to about a tenth.


def cap(design: LiftDesign, unit: Evidence) -> float:
    """The multiple of these data by which there must be a verdict. Infinite with no events."""
    factors = _SCAN
    for _ in range(2):
        limits = design.limits(unit.times(factors))
        ended = (limits.close_from <= limits.below) & (limits.above <= limits.close_to)
        if not ended.any():
            return math.inf
        first = int(ended.argmax())
        factors = np.linspace(factors[max(first - 1, 0)], end := factors[first], len(_SCAN))
    return float(end)


def looks(start: float, end: float) -> Floats:
    """Multiples of the data at which to look, after `start` and up to `end`."""
    return start + (end - start) * np.linspace(0, 1, _LOOKS + 1)[1:] ** 2


def verdicts(
    design: LiftDesign, unit: Evidence, factors: Floats, excess: Floats
) -> tuple[Bools, Bools, Bools]:
    """Whether each walk of the excess is below, close or above at each look. The last ends it."""
    limits = design.limits(unit.times(factors))
    below, above = excess < limits.below, excess > limits.above
    close = (limits.close_from <= excess) & (excess <= limits.close_to)
    close[..., -1] = True
    return below, close & ~below & ~above, above


def growth_needed(design: LiftDesign, evidence: Evidence) -> float:
    """The median number of times as much data again that a verdict will take."""
    end = cap(design, evidence)
    if not 1 < end < math.inf:
        return max(end - 1, 0)
    factors, rng = np.geomspace(1, end, _LOOKS + 1)[1:], np.random.default_rng(0)
    now, variance = design.excess(evidence.weighted)[0], design.variance(evidence)[0]
    # The true lift is taken to be about `min_lift` from the threshold, unless the data show more.
    prior = max(design.gaps(evidence).mean() ** 2, now**2 - variance)
    trust = prior / (prior + variance)
    drift = rng.normal(trust * now, math.sqrt(trust * variance), (_RUNS, 1))
    steps = np.diff(factors, prepend=1)
    noise = rng.normal(0, np.sqrt(variance * steps), (_RUNS, _LOOKS))
    ended = np.any(verdicts(design, evidence, factors, now + (drift * steps + noise).cumsum(1)), 0)
    return float(np.median(factors[ended.argmax(axis=1)])) - 1
