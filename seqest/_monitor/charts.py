"""CUSUM charts against a limit: one for each size of change, with its threshold.

A chart's height is a log-likelihood ratio divided by the size of its change, which leaves a running
sum of (count - allowance). It is held in whole multiples of a small unit, so that sums are exact in
any order. Allowances and thresholds are rounded to the side that makes alarms rarer.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqest._core.families import Family
from seqest._monitor.alarm import Direction
from seqest._monitor.marks import Mark

# Changes in the log of the odds, or of the mean count. At 2.4 apart, a change between two of them
# keeps 83% of its evidence. The smallest matter least, and are spread wider to keep the charts few.
_CHANGES = (3.0, 1.25, 0.52, 0.22, 0.09, 0.03, 0.008, 0.001)
# So many of the largest changes are checked after every event. The rest take hundreds of events to
# show, so they are checked after each block, at a fraction of the cost.
_QUICK_CHANGES = 3
# A change of this many standard deviations shows in one event. For large counts, the changes are
# scaled down until the largest is this size.
_OBVIOUS = 6.0
# The unit is this many times finer than a count, and than any allowance's distance from the limit.
_FINENESS = 2**12
# Below this, three terms of a series are more accurate than a difference.
_SMALL = 1e-4
# Enough rounds for `inverse_potential` to come within 0.1% of the root.
_ROUNDS = 100


@dataclass(slots=True)
class Chart:
    """An event x adds `gain * x - cost` to the height, which stops at 0 on the way down."""

    gain: int  # The units in one count, negated if the chart looks for a fall.
    cost: int
    threshold: int
    warning: int  # The lowest height that gives a warning.
    nats: float  # The log-likelihood ratio that one unit of height stands for.
    since: Mark  # Where the height was last 0.
    height: int = 0

    @property
    def up(self) -> bool:
        """Whether the chart looks for a rise."""
        return self.gain > 0

    def afresh(self, now: Mark) -> "Chart":
        """An empty copy that starts now."""
        return Chart(self.gain, self.cost, self.threshold, self.warning, self.nats, now)


def potential(w: float) -> float:
    """e^w - w - 1. At the limit, an event adds at most its divergence to this, on average."""
    return w * w * (1 / 2 + w / 6 + w * w / 24) if abs(w) < _SMALL else math.expm1(w) - w


def inverse_potential(value: float) -> float:
    """The w >= 0 with this potential, approached from above."""
    w = math.sqrt(2 * value)
    for _ in range(_ROUNDS):
        w = math.log1p(value + w)
    return w


def charts_for(
    limit: float, false_alarm_rate: float, direction: Direction, family: Family
) -> tuple[list[Chart], list[Chart]]:
    """The quick charts and the slow ones, which share false_alarm_rate equally."""
    deviation = math.sqrt(family.variance(limit))
    shrink = min(_OBVIOUS / deviation / _CHANGES[0], 1)
    changes = []
    for sign in {"up": (1,), "down": (-1,), "both": (1, -1)}[direction]:
        for rank, change in enumerate(_CHANGES):
            size = sign * shrink * change
            divergence = _divergence(limit, size, family)
            # A change that takes longer to show than a false alarm does is not worth a chart.
            if rank == 0 or divergence >= false_alarm_rate:
                changes.append((rank, size, divergence))

    closest = min(divergence / abs(size) for _, size, divergence in changes)
    units = _FINENESS * 2 ** max(math.ceil(-math.log2(closest)), 0)
    thresholds = [inverse_potential(len(changes) * d / false_alarm_rate) for _, _, d in changes]
    quick: list[Chart] = []
    slow: list[Chart] = []
    for (rank, size, divergence), threshold in zip(changes, thresholds, strict=True):
        gain, nats = units if size > 0 else -units, abs(size) / units
        cost = math.ceil(gain * Fraction(limit) + Fraction(divergence / nats))
        # Half of each chart's own threshold would leave the slow charts warning much of the time.
        warning = math.ceil(max(thresholds) / 2 / nats)
        chart = Chart(gain, cost, math.ceil(threshold / nats), warning, nats, since=(0, 0))
        (quick if rank < _QUICK_CHANGES else slow).append(chart)
    return quick, slow


def _divergence(limit: float, size: float, family: Family) -> float:
    """How far one event at the limit lowers the log-likelihood ratio of a change, on average."""
    if not family.binary:
        return limit * potential(size)
    if limit > 1 / 2:  # Swapping the outcomes changes nothing, and avoids cancellation.
        limit, size = 1 - limit, -size
    return math.log1p(limit * math.expm1(size)) - limit * size


def advance(charts: list[Chart], start: Mark, end: Mark) -> bool:
    """Moves the charts by the total between two marks. Returns whether any has crossed."""
    n, total, crossed = end[0] - start[0], end[1] - start[1], False
    for chart in charts:
        height = chart.height + (chart.gain * total - chart.cost * n) // 1
        if height > 0:
            chart.height = height
            if height >= chart.threshold:
                crossed = True
        else:
            chart.height, chart.since = 0, end
    return crossed


class Heights:
    """The heights that `advance` would give the charts at each of a series of stops.

    Stop i comes `sizes[i]` events after `start`, with a total of `sums[i]` since then. Stop 0 is
    `start` itself. The caller makes sure that the heights fit in 64 bits.
    """

    def __init__(
        self, charts: list[Chart], start: Mark, sizes: NDArray[Any], sums: NDArray[Any]
    ) -> None:
        self._charts, self._start, self._sizes, self._sums = charts, start, sizes, sums
        table = np.array([(c.gain, c.cost, c.threshold, -c.height) for c in charts])
        # A height is how far the sum of the increments stands above its lowest point so far.
        self._heights = heights = table[:, :1] * sums
        heights -= table[:, 1:2] * sizes
        heights[:, 0] = table[:, 3]
        heights -= np.minimum.accumulate(heights, axis=1)
        firsts = (heights >= table[:, 2:3]).argmax(axis=1).tolist()
        #: The first stop at which a chart crosses, if any does.
        self.crossing: int | None = min(filter(None, firsts), default=None)

    def go_to(self, stop: int) -> None:
        """Moves the charts to a stop after the first."""
        n, total = self._start
        heights = self._heights[:, stop::-1]
        ages = (heights == 0).argmax(axis=1).tolist()
        for chart, height, age in zip(self._charts, heights[:, 0].tolist(), ages, strict=True):
            chart.height = height
            if empty := stop - age:
                chart.since = (n + self._sizes.item(empty), total + self._sums.item(empty))
