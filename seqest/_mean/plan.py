"""The public view of the design for a bounded mean."""

import math
from collections.abc import Mapping
from typing import Any

from seqest._core import arguments, text
from seqest._core.plan import BasePlan, Summary
from seqest._mean.design import MeanDesign
from seqest._mean.sequence import Moments

_KURTOSIS = 3  # A guess is for bell-shaped data,
_EXTREME = 4  # whose furthest value is about this many standard deviations out.
_TYPICAL_DEVIATIONS = (0.01, 0.03, 0.1, 0.2, 0.3)  # For the summary, as shares of the range.


class MeanPlan(BasePlan[MeanDesign]):
    """What the mean of a bounded value will cost. Get one from `MeanEstimator.plan()`."""

    __module__ = "seqest"

    @property
    def miss_bound(self) -> float:
        """A proved upper bound, for any values within the bounds, on finishing with a miss."""
        return self._design.settings.asked.delta

    def expected_samples(self, std: float, mean: float | None = None) -> float:
        """Roughly how many samples a run will take, from a guess at the data.

        The guess is for bell-shaped data. Skewed data take up to about a third more.

        Parameters
        ----------
        std : float
            The values' standard deviation.
        mean : float, optional
            Their mean. It is needed under `rtol`. With a threshold, leave it out to get the cost
            when the mean is too near the threshold for an early verdict.

        Returns
        -------
        float
            Infinite if a run would never stop.
        """
        settings = self._design.settings
        (low, high), width, asked = settings.bounds, settings.width, settings.asked
        allowed = f"from 0 to {width / 2:.9g}, the most that values within the bounds can have"
        scaled = arguments.number("std", std, *arguments.as_printed(0, width / 2), allowed) / width
        if mean is None and asked.rtol:
            raise ValueError("mean=None leaves rtol without a scale. Give a guess at the mean too.")
        if mean is None:
            mean = (low + high) / 2 if asked.threshold is None else asked.threshold
        mean = arguments.number(
            "mean", mean, low, high, f"within the bounds, {low:.15g} to {high:.15g}"
        )
        each = Moments(
            squares=scaled**2,
            fourths=min(_KURTOSIS * scaled**4, scaled**2 / 4),
            lowest=-min(_EXTREME * scaled, (mean - low) / width),
            highest=min(_EXTREME * scaled, (high - mean) / width),
        )
        return self._design.samples_needed(mean, each)

    def _asked(self) -> str:
        (low, high), asked = self._design.settings.bounds, self._design.settings.asked
        return f"the mean of values from {low:g} to {high:g}, to within {asked.precision()}"

    def _summary(self) -> Summary:
        settings, asked = self._design.settings, self._design.settings.asked
        rows = [["standard deviation", *["mean"] * bool(asked.rtol), "samples, roughly"]]
        for share in _TYPICAL_DEVIATIONS:
            std = share * settings.width
            mean = [settings.bounds.low + std] if asked.rtol else []
            samples = self.expected_samples(std, *mean)
            cost = text.roughly(samples) if samples < math.inf else text.count(samples)
            rows.append([*(f"{x:.4g}" for x in (std, *mean)), cost])
        side = "" if asked.threshold is None else f", or which side of {asked.threshold:g} it is on"
        proved = (
            f"Proved: for any such values the chance of finishing with a miss is at most "
            f"{self.miss_bound:.4g}, by Ville's inequality for a mixture of supermartingales."
        )
        before = f"Asked: {self._asked()}{side}, with {asked.confidence()} confidence."
        return [before], rows, [proved, asked.promise()]

    @staticmethod
    def _design_in(content: Mapping[str, Any]) -> MeanDesign:
        return MeanDesign.restore(content["plan"])

    def __repr__(self) -> str:
        return f"<MeanPlan: {self._asked()}, miss_bound={self.miss_bound:.4g}>"
