"""Searches that answer only with a point that they have checked."""

import math
from collections.abc import Callable

_HALVINGS = 30  # Nine digits of the range. The answer is valid however few there are.
_SLACK = 0.001  # How far under 0 `lower_until` aims, so that it ends in a few steps.
_DEEPEST = 5.0  # It gives up this many times below its start.


def last_true(holds: Callable[[float], bool], start: float, end: float) -> float | None:
    """A point near the edge of the stretch from `start` towards `end` on which `holds` is true.

    It is None if `holds` is false at `start`.
    """
    if not holds(start):
        return None
    for _ in range(_HALVINGS):
        middle = (start + end) / 2
        start, end = (middle, end) if holds(middle) else (start, middle)
    return start


def lower_until(excess: Callable[[float], float], start: float, slope: float) -> float:
    """A point at or under `start` whose `excess` is not positive, or 0 if none is near.

    `excess` is costly, and rises against ln x at about `slope`. This is the secant method.
    """
    x, over = start, excess(start)
    while not over <= 0:
        fall = (over + _SLACK) / slope
        x, before = x * math.exp(-fall), over
        if not x >= start / _DEEPEST:  # An excess of NaN ends here too.
            return 0.0
        over = excess(x)
        slope = max((before - over) / fall, slope / 2)
    return x
