"""Middles of any finite values, without overflow, and with the same digits in every Python."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from seqest._core.arrays import Floats

# Where this part of the values equal their median, as with small counts, it moves only in jumps.
_MANY_TIES = 0.1
# This part of the values that differ from the median is taken for wild, at each end.
_WILD = 0.05
# So is any that is this many times the median's own size away from it, unless that is 0.
_FURTHEST = 100


class Typical(NamedTuple):
    """Two middles of some values."""

    median: float
    mean: float
    many_ties: bool

    @property
    def value(self) -> float:
        """The one that says more."""
        return self.mean if self.many_ties else self.median

    def pairs(self, later: "Typical") -> list[tuple[float, float]]:
        """Each beside its like for later values, with the one that says more first."""
        pairs = [(self.median, later.median), (self.mean, later.mean)]
        return pairs[::-1] if self.many_ties else pairs


def mean_of(values: Sequence[float]) -> float:
    """The mean. The built-in `sum` would round differently from Python 3.12 on."""
    try:
        return math.fsum(values) / len(values)
    except OverflowError:
        return float(sum(map(Fraction, values)) / len(values))


def middle_of(ordered: Sequence[float] | Floats) -> float:
    """The median of sorted values."""
    low, high = ordered[(len(ordered) - 1) // 2], ordered[len(ordered) // 2]
    return float(low) if low == high else float(low) / 2 + float(high) / 2


def median(values: Floats) -> float:
    """The median."""
    return middle_of(np.sort(values))


def tamed_mean(values: Floats) -> float:
    """The mean once the wildest few are pulled in. For values of 0 or 1 it is the plain mean."""
    ordered = np.sort(values)
    middle = middle_of(ordered)
    wild = int(_WILD * np.count_nonzero(ordered != middle))
    reach = _FURTHEST * abs(middle) or math.inf
    low, high = ordered.item(wild), ordered.item(-1 - wild)
    return mean_of(ordered.clip(max(low, middle - reach), min(high, middle + reach)).tolist())


def has_many_ties(values: Floats) -> bool:
    """Whether the mean says more than the median."""
    return int(np.count_nonzero(values == median(values))) > max(_MANY_TIES * len(values), 1)
