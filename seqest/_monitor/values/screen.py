"""A cheap guess at when a rank test is worth its cost. It can only leave tests out."""

import math
import sys
from bisect import bisect_left, bisect_right
from itertools import repeat

import numpy as np
from scipy.special import ndtr

from seqest._core.arrays import Floats
from seqest._core.saving.fields import Stateful

# A value's score is about where it would lie on a bell curve, in standard deviations. It is read
# from which of these quantiles it has reached.
_QUANTILES = ndtr([-2, -1.2, -0.4, 0.4, 1.2, 2]).tolist()
# Where nearly all values tie, the rest must not score so much that any two of them call for a test.
_LEAST_SPREAD = 0.6
# This part of the values, at each end, is extreme, and scores so much more.
_EXTREME = 0.004
_BONUS = 5.5
# Each score counts for this much less, so that the charts of a steady stream stay low.
_ALLOWANCE = 0.25
_LARGEST = sys.float_info.max


class Screen(Stateful):
    """A CUSUM chart of rises and one of falls. One that is above `height` calls for tests."""

    _saved = {name: name for name in ("edges", "usual", "spread", "low", "high", "rise", "fall")}
    edges: list[float]
    usual: float  # How many edges a value is below, on average.
    spread: float  # The standard deviation of that.
    low: float  # Values beyond these two are extreme.
    high: float
    rise: float
    fall: float

    def __init__(self, height: float) -> None:
        self._height, self._half = height, height / 2
        self.edges, self.usual, self.spread = [], 0.0, 1.0
        self.low, self.high = -_LARGEST, _LARGEST
        self.rise = self.fall = 0.0

    def aim(self, values: Floats) -> None:
        """Compares with these values from now on."""
        n, ordered = len(values), np.sort(values).data
        self.edges, belows = [], []
        for quantile in _QUANTILES:
            edge = ordered[int(quantile * n)]
            below, up_to = bisect_left(ordered, edge), bisect_right(ordered, edge)
            # Equal values go to the side of an edge on which most of their ranks lie.
            raised = (below + up_to) / 2 < quantile * n and edge < _LARGEST
            self.edges.append(math.nextafter(edge, _LARGEST) if raised else edge)
            belows.append(up_to if raised else below)
        self.usual = sum(belows) / n
        # A value that is below the k highest edges adds the first k odd numbers, which make k².
        squares = sum((2 * k + 1) * below for k, below in enumerate(reversed(belows)))
        self.spread = math.sqrt(max(squares / n - self.usual**2, _LEAST_SPREAD**2))
        extremes = int(_EXTREME * n)
        self.low, self.high = ordered[extremes], ordered[-1 - extremes]

    def add(self, ordered: list[float]) -> None:
        """Moves the charts by some values, which must be sorted."""
        self._move(len(ordered), sum(map(bisect_left, repeat(ordered), self.edges)))

    def add_one(self, x: float) -> None:
        """Moves the charts by one value, with its bonus."""
        self.add_if_extreme(x)
        self._move(1, len(self.edges) - bisect_right(self.edges, x))

    def _move(self, n: int, below: int) -> None:
        excess = (n * self.usual - below) / self.spread
        rise, fall = self.rise + excess - n * _ALLOWANCE, self.fall - excess - n * _ALLOWANCE
        self.rise, self.fall = rise if rise > 0.0 else 0.0, fall if fall > 0.0 else 0.0

    def add_if_extreme(self, x: float) -> bool:
        """Gives a value its bonus, and returns whether it has one."""
        if x > self.high:
            self.rise += _BONUS
        elif x < self.low:
            self.fall += _BONUS
        else:
            return False
        return True

    def calls(self, sign: int) -> bool:
        """Whether the chart of rises, or for -1 that of falls, calls for a test."""
        return (self.rise if sign > 0 else self.fall) > self._height

    def is_calling(self) -> bool:
        """Whether either does."""
        return self.rise > self._height or self.fall > self._height

    def is_restless(self) -> bool:
        """Whether either may do so soon."""
        return self.rise >= self._half or self.fall >= self._half

    def lower(self, sign: int) -> None:
        """Puts off the next test, after one that found little."""
        if sign > 0:
            self.rise = self._half
        else:
            self.fall = self._half

    def insist(self, sign: int) -> None:
        """Makes one chart call, for about the next ten values."""
        least = self._height + 10 * _ALLOWANCE
        if sign > 0:
            self.rise = max(self.rise, least)
        else:
            self.fall = max(self.fall, least)

    def insist_after(self, first: list[float]) -> None:
        """Calls for a test of a rise if the first values were all low, and of a fall if high."""
        if all(x < self.edges[3] for x in first):
            self.insist(1)
        if all(x >= self.edges[2] for x in first):
            self.insist(-1)
