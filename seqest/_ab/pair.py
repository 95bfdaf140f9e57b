"""A confidence sequence for how one variant's rate compares with the control's.

A pair of tilts, one for each variant, gives a martingale just as one tilt does for one rate,
however the users are allocated. The log of a mixture of them is convex in the two rates, so the
rates that it does not reject form a convex region. The interval is the range of the difference, or
of the ratio, over that region.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from seqest._core.arrays import Floats
from seqest._core.families import Family
from seqest._core.margins import Interval
from seqest._core.mixture import OUTWARD, Mixture, log_sum

# The next three shape the interval at a stop, so they are part of the saved format.
_ALONE = 0.01  # The weight of each variant's own mixture. These two put a box round the region.
_MAX_CUTS = 60  # It takes about ten. The interval is valid however few there are.
_NEAR_ENOUGH = 0.002  # In the log of the mixture, which is under a thousandth of a standard error.
_MOST_SUCCESSES = 1e12  # With more, and a rate near 1, rounding would swamp the log of the mixture.

Rates: TypeAlias = tuple[float, float]
"""The control's rate, and the variant's."""


class Pair(NamedTuple):
    """The data of one comparison, the control's first."""

    sizes: tuple[float, float]
    totals: tuple[float, float]

    @property
    def rates(self) -> Rates:
        """The two means. Both variants must have data."""
        (n, m), (k, j) = self
        return k / n, j / m


def compare(rates: Rates, *, ratio: bool) -> float:
    """The variant's rate less the control's, or over it."""
    control, rate = rates
    if not ratio:
        return rate - control
    return rate / control if control else rate * math.inf


@dataclass(frozen=True, eq=False, kw_only=True)
class PairSequence:
    """Mixes opposed tilts, which suit the intended split, with independent ones, which suit any."""

    family: Family
    ratio: bool
    delta: float
    mixture: Mixture
    """The tilts that would suit one rate at the same margin."""
    share: float
    """The variant's intended share of the two variants' users."""
    opposed: float
    """The weight of the opposed tilts."""

    @cached_property
    def _arms(self) -> list[Mixture]:
        """A variant with fewer users needs a larger tilt for the two to weigh alike."""
        scales = -self.share, 1 - self.share
        return [replace(self.mixture, tilts=self.mixture.tilts * scale) for scale in scales]

    @cached_property
    def _tilts(self) -> Floats:
        return np.array([arm.tilts for arm in self._arms])

    def _excess(self, data: Pair, rates: Rates) -> tuple[float, Floats]:
        """The log of delta times the mixture, which rejects at 0, and its gradient in the rates."""
        tilts, log_weights = self._tilts, self.mixture.log_weights
        n, k, theta = np.array([*data, rates], dtype=float)[:, :, None]
        logs = tilts * k - n * self.family.cumulant(tilts, theta)
        slopes = -n * self.family.cumulant_slope(tilts, theta)
        alone, alone_shares = log_sum(logs + log_weights)
        opposed, opposed_shares = log_sum(logs.sum(axis=0) + log_weights)
        weights = np.log([self.opposed, 1 - self.opposed - 2 * _ALONE, _ALONE, _ALONE])
        total, shares = log_sum(weights + [opposed, alone.sum(), *alone])
        pulls = shares[0] * opposed_shares + (shares[1] + shares[2:, None]) * alone_shares
        return float(total) + math.log(self.delta), (pulls * slopes).sum(axis=1)

    def interval(self, data: Pair) -> Interval:
        """The differences, or the ratios, that the data do not reject."""
        data = self._within_floats(data)
        box = self._box(data)
        if not all(data.sizes):
            return Interval(
                self._compare((box[0].high, box[1].low)), self._compare((box[0].low, box[1].high))
            )
        return Interval(self._end(data, box, -1), self._end(data, box, 1))

    def excludes(self, data: Pair, value: float) -> bool:
        """Whether the interval stops short of this value. It is quick when it plainly does not."""
        (n, m), (k, j) = data = self._within_floats(data)
        estimate = self._compare(data.rates)
        if math.isnan(estimate) or estimate == value:
            return False
        if rates := self._likely_rates(data, value):
            # No mixture is above the best likelihood ratio, which costs far less to compute.
            best = self.family.evidence(n, k, rates[0]) + self.family.evidence(m, j, rates[1])
            if best < -math.log(self.delta) or self._excess(data, rates)[0] < 0:
                return False
        side = 1 if value > estimate else -1
        return side * (value - self._end(data, self._box(data), side, enough=value)) > 0

    def _within_floats(self, data: Pair) -> Pair:
        """The data, scaled down if they are too many. By Jensen's inequality, that rejects less."""
        (n, m), (k, j) = data
        if not self.family.binary or max(k, j) <= _MOST_SUCCESSES:
            return data
        scale = _MOST_SUCCESSES / max(k, j)
        return Pair((n * scale, m * scale), (k * scale, j * scale))

    def _compare(self, rates: Rates) -> float:
        return compare(rates, ratio=self.ratio)

    def _likely_rates(self, data: Pair, value: float) -> Rates | None:
        """Rates near the data that compare as this value, unless no rates do."""
        (n, m), (k, j), top = *data, self.family.top
        if self.ratio:
            control = min((k + j) / (n + value * m), top, top / value)
            return control, min(control * value, top)
        if abs(value) > top:
            return None
        control = min(max((k + j - value * m) / (n + m), -value, 0), top - value, top)
        return control, min(max(control + value, 0), top)

    def _box(self, data: Pair) -> list[Interval]:
        each = zip(self._arms, *data, strict=True)
        return [arm.interval(self.family, n, k, self.delta * _ALONE) for arm, n, k in each]

    def _end(
        self, data: Pair, box: list[Interval], side: int, enough: float | None = None
    ) -> float:
        """The lower (-1) or upper (+1) end, or any bound on it that is short of `enough`.

        A polygon holds the region. The tangent at its furthest corner cuts that corner off, and by
        convexity none of the region, so the furthest corner is always a valid bound.
        """
        (left, right), (bottom, top) = box
        corners = [(left, bottom), (right, bottom), (right, top), (left, top)]

        def reach(rates: Rates) -> float:  # Two rates of 0 go with any ratio.
            value = self._compare(rates)
            return (math.inf if side > 0 else 0.0) if math.isnan(value) else side * value

        for _ in range(_MAX_CUTS):
            furthest = max(corners, key=reach)
            excess, gradient = self._excess(data, furthest)
            if excess < _NEAR_ENOUGH or (enough is not None and reach(furthest) < side * enough):
                break
            heights = (excess + np.subtract(corners, furthest) @ gradient).tolist()
            if min(heights) > 0:  # Only rounding can cut off everything.
                break
            corners = _below(corners, heights)
        end = side * reach(furthest)
        end += side * OUTWARD * (end if self.ratio else max(furthest))
        return max(end, 0.0) if self.ratio else min(max(end, -self.family.top), self.family.top)


def _below(corners: list[Rates], heights: list[float]) -> list[Rates]:
    """The part of a convex polygon on which a linear function, given at its corners, is under 0."""
    kept = []
    for i, ((x, y), height) in enumerate(zip(corners, heights, strict=True)):
        (last_x, last_y), last_height = corners[i - 1], heights[i - 1]
        if (height > 0) != (last_height > 0):
            part = last_height / (last_height - height)
            kept.append((last_x + part * (x - last_x), last_y + part * (y - last_y)))
        if height <= 0:
            kept.append((x, y))
    return kept
