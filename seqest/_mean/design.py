"""The settings and the design for the mean of a bounded value."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from seqest._core import arguments
from seqest._core.arrays import first_true
from seqest._core.cache import cached
from seqest._core.margins import ROUNDING, Interval, promised
from seqest._core.mixture import Mixture
from seqest._core.saving.fields import from_plain, to_plain
from seqest._core.settings import (
    Settings,
    check_bounds,
    check_confidence,
    check_min_samples,
    check_rtol,
)
from seqest._mean import sequence as bounded
from seqest._mean.sequence import Moments

_DEFAULT_ATOL = 0.01  # As a share of the range, which makes it the default for 0/1 outcomes too.
_LEAST_ATOL = 1e-7  # As a share of the range. Even constant data would need 50 million samples.
_USUAL = 1.2  # Few data come within this factor of the greatest variance that the bounds allow.
_LEAN = 0.15  # Small tilts serve the runs that take the most samples, so they weigh a little more.
_MOST_SAMPLES = 1e15  # A forecast beyond this is reported as no stop.


@dataclass(frozen=True)
class MeanSettings:
    """What the user asked of a bounded mean, checked and in one spelling."""

    bounds: Interval
    asked: Settings

    @classmethod
    def check(
        cls,
        *,
        bounds: object,
        atol: object,
        rtol: object,
        confidence_level: object,
        threshold: object,
        min_samples: object,
    ) -> "MeanSettings":
        """Settings from the user's arguments, with the defaults filled in."""
        low, high = checked = check_bounds(bounds)
        if atol is None and rtol is None:
            atol = float(f"{_DEFAULT_ATOL * (high - low):.12g}")
        if atol is not None:
            least, most = _LEAST_ATOL * (high - low), high - low
            allowed = f"from {least:.9g} to {most:.9g} for these bounds, or None to use rtol alone"
            atol = arguments.number("atol", atol, *arguments.as_printed(least, most), allowed)
        if rtol is not None and low < 0:
            raise ValueError(
                f"rtol={arguments.show(rtol)} needs bounds that are not negative, but they are "
                f"({low:g}, {high:g}): the mean could be 0. Use atol alone."
            )
        if threshold is not None:
            inside = math.nextafter(low, high), math.nextafter(high, low)
            allowed = f"strictly between the bounds, {low:.15g} and {high:.15g}, or None"
            threshold = arguments.number("threshold", threshold, *inside, allowed)
        asked = Settings(
            family="bounded",
            atol=atol,
            rtol=check_rtol(rtol),
            confidence_level=check_confidence(confidence_level),
            method="anytime",
            threshold=threshold,
            min_samples=check_min_samples(min_samples),
        )
        return cls(checked, asked)

    @property
    def width(self) -> float:
        """The distance between the bounds."""
        return self.bounds.high - self.bounds.low


@dataclass(frozen=True, eq=False)
class MeanDesign:
    """Says what a run may promise. It is immutable and shared."""

    settings: MeanSettings
    mixture: Mixture

    def anytime_interval(self, n: float, mean: float, moments: Moments) -> Interval:
        """The confidence sequence, after n values with this mean and these moments."""
        (low, high), width = self.settings.bounds, self.settings.width
        if not n:
            return self.settings.bounds
        below, above = bounded.reach(self.mixture, moments, self.settings.asked.delta)
        below, above = (width * x / n + ROUNDING * abs(mean) for x in (below, above))
        return Interval(max(mean - below, low), min(mean + above, high))

    def promise(self, n: float, mean: float, moments: Moments) -> Interval | None:
        """The interval to report, if a run may stop here. It always holds the anytime interval."""
        settings, threshold = self.settings, self.settings.asked.threshold
        anytime = self.anytime_interval(n, mean, moments)
        margin = settings.asked.margin.around(mean, *settings.bounds)
        precise = margin.low <= anytime.low and anytime.high <= margin.high
        decided = threshold is not None and (threshold < anytime.low or anytime.high < threshold)
        return promised(margin if precise else None, anytime if decided else None)

    def samples_needed(self, mean: float, each: Moments, n: float = 0) -> float:
        """The samples, above n, at which a run would stop if each added this much to its sums."""

        def stops(size: Any) -> Any:
            sums = (size * each.squares, size * each.cubes, size * each.fourths)
            return self.promise(size, mean, Moments(*sums, each.lowest, each.highest)) is not None

        first = max(n + 1, self.settings.asked.min_samples or 1)
        last = first
        while not stops(last):
            if (last := 2 * last) > _MOST_SAMPLES:
                return math.inf
        return float(first_true(stops, max(first, last // 2), last))

    def state(self) -> dict[str, Any]:
        """The design as plain data."""
        return {**to_plain(self.settings), "mixture": to_plain(self.mixture)}

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> "MeanDesign":
        """The reverse of `state`."""
        return from_plain(cls, {**state, "settings": state})


@cached
def mean_design_for(settings: MeanSettings) -> MeanDesign:
    """The design for these settings.

    The best tilt at the stop is the margin over the variance, on the scale from 0 to 1. The
    variance is unknown, so the focus runs from the tilt for the greatest there can be up to the
    largest tilt.
    """
    means = np.linspace(0, 1, 1001)[1:-1]
    margins = (
        settings.asked.margin.at(settings.bounds.low + settings.width * means) / settings.width
    )
    least = min(_USUAL * float(np.min(margins / (means * (1 - means)))), bounded.LARGEST_TILT)
    mixture = Mixture.focused(least, math.inf, largest=bounded.LARGEST_TILT, lean=_LEAN)
    return MeanDesign(settings, mixture)
