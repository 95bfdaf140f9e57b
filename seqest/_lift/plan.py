"""The public view of the design of a lift test."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from seqest._core import arguments, text
from seqest._core.arrays import Floats
from seqest._core.plan import BasePlan, Summary
from seqest._core.saving.fields import from_plain
from seqest._lift import forecast
from seqest._lift.design import LiftDesign
from seqest._lift.evidence import Evidence, N, user_weights
from seqest._lift.result import percent

_RUNS = 10_000  # Of comparisons. A probability is then good to about 0.01.
_MANY = 1e12  # The users of a period so large that it has exactly the guessed mean and variance.
_TYPICAL_RATES = (0.01, 0.03, 0.1, 0.3)
_TYPICAL_SPREADS = (1, 2, 4, 8)  # Standard deviations over means. Revenue is often 4 or more.
_TYPICAL_SIZE = 0.2  # Of a purchase, as a share of the bound.


class LiftPlan(BasePlan[LiftDesign]):
    """What a lift test will cost, and what it will find. Get one from `LiftEstimator.plan()`.

    Its figures are forecasts by the normal approximation, for steady traffic in the shares of
    `split` and about 30 looks in a z test's length. They leave out `min_periods`.
    """

    __module__ = "seqest"

    def expected_samples(self, rate: float, lift: float = 0, std: float | None = None) -> float:
        """About how many users, of all the variants, it takes on average to finish.

        Parameters
        ----------
        rate : float
            A guess at the control's mean.
        lift : float, default=0
            Every variant's true lift. Its variance is taken to grow as it would with more buyers.
        std : float, optional
            A guess at the standard deviation of the control's values. `bounds` needs it.

        Returns
        -------
        float
        """
        return float(self._simulate(rate, lift, std)[0].max(axis=0).mean())

    def max_samples(self, rate: float, std: float | None = None) -> float:
        """About the most users, of all the variants, that it can take.

        The test stops on what it has learnt, so a rate that is lower than the guess takes longer.

        Parameters
        ----------
        rate, std
            As for `expected_samples`.

        Returns
        -------
        float
        """
        settings = self._design.settings
        lifts = settings.threshold + settings.min_lift * np.array([-0.5, 0, 0.5])
        highest = settings.high / self._check_rate(rate) - 1  # A mean cannot pass the bound.
        lifts = np.clip(lifts, (settings.threshold - 1) / 2, highest).tolist()
        return max(self._end(self._sums(rate, lift, std)) for lift in lifts)

    def verdict_probabilities(
        self, rate: float, lift: float, std: float | None = None
    ) -> dict[str, float]:
        """About how often a variant's first verdict is each of the three.

        Parameters
        ----------
        rate, lift, std
            As for `expected_samples`.

        Returns
        -------
        dict
            A probability for each of "below", "close" and "above".
        """
        shares = self._simulate(rate, lift, std)[1]
        return dict(zip(("below", "close", "above"), shares.tolist(), strict=True))

    def _check_rate(self, rate: float) -> float:
        high = self._design.settings.high
        allowed = f"the control's mean, above 0 and at most {high:g}"
        return arguments.number("rate", rate, high / _MANY, high, allowed)

    def _sums(self, rate: float, lift: float, std: float | None) -> Floats:
        """Each variant's sums in a period of `_MANY` users, for values scaled to at most 1."""
        settings, rate = self._design.settings, self._check_rate(rate)
        mean, most = rate / settings.high, settings.high / rate - 1
        allowed = f"from -1 to {most:g}, since a mean cannot pass {settings.high:g}"
        lift = arguments.number("lift", lift, -1, most, allowed)
        if (std is None) != (settings.bounds is None):
            raise ValueError(
                f"std={arguments.show(std)} does not go with bounds="
                f"{settings.bounds and tuple(settings.bounds)}. Give a guess at the standard "
                "deviation for values with bounds, and none for 0/1 outcomes."
            )
        growth = np.array([1] + [1 + lift] * (len(settings.variants) - 1))
        means = squares = mean * growth
        if std is not None:
            most = math.sqrt(rate * (settings.high - rate))
            allowed = f"from 0 to {most:g}, the most that values with this mean can have"
            variance = (arguments.number("std", std, 0, most, allowed) / settings.high) ** 2
            squares = np.minimum(variance * growth + means**2, means)
        n = _MANY * np.array(settings.shares)
        return np.stack([n, n * means, n * squares], axis=1).compress(n > 0, axis=0)

    def _per_user(self, sums: Floats, place: int) -> Evidence:
        """A comparison's evidence for each user of the test."""
        pair = sums[None, [0, place]]
        return Evidence.of(pair, self._design.tilts, past=pair).times(np.array([1 / _MANY]))

    def _end(self, sums: Floats) -> float:
        units = (self._per_user(sums, place) for place in range(1, len(sums)))
        end = max(forecast.cap(self._design, unit) for unit in units)
        return max(end, self._design.settings.min_samples or 0)

    def _simulate(self, rate: float, lift: float, std: float | None) -> tuple[Floats, Floats]:
        """The users at each variant's first verdict in each run, and each verdict's share."""
        design, sums = self._design, self._sums(rate, lift, std)
        first_look = design.settings.min_samples or 0
        users = np.append(first_look, forecast.looks(first_look, self._end(sums)))
        n, mean, square = sums[:, N], *(sums[:, 1:] / sums[:, :1]).T
        errors = np.sqrt(np.maximum(square - mean**2, 0) * n / _MANY)
        rng, shape = np.random.default_rng(0), (_RUNS // int(math.sqrt(len(sums) - 1)), len(users))

        def totals(place: int) -> Floats:
            noise = rng.standard_normal(shape) * errors[place] * np.sqrt(np.diff(users, prepend=0))
            walks: Floats = users * mean[place] * n[place] / _MANY + noise.cumsum(axis=1)
            return walks

        control, stops, shares = totals(0), [], []
        for place in range(1, len(sums)):
            weighted = np.stack([control, totals(place)], axis=-1) * user_weights(sums[[0, place]])
            unit, excess = self._per_user(sums, place), design.excess(weighted)
            each = np.array(forecast.verdicts(design, unit, users, excess))
            first = each.any(axis=0).argmax(axis=1)
            stops.append(users[first])
            shares.append(each[:, np.arange(len(first)), first].mean(axis=1))
        return np.array(stops), np.mean(shares, axis=0)

    def _asked(self) -> str:
        settings = self._design.settings
        return (
            f"which side of {percent(settings.threshold)} each lift over "
            f"{settings.variants[0]!r} is on, with {100 * settings.confidence_level:.12g}% "
            f"confidence, finding a gap of {percent(settings.min_lift, signed=False)} with "
            f"{100 * settings.power:g}% power"
        )

    def _summary(self) -> Summary:
        settings = self._design.settings
        lifts = settings.threshold, settings.threshold + settings.min_lift
        guesses: list[tuple[float, float | None]] = [(rate, None) for rate in _TYPICAL_RATES]
        if settings.bounds:
            means = (_TYPICAL_SIZE * settings.high / (1 + x**2) for x in _TYPICAL_SPREADS)
            guesses = [(mean, x * mean) for mean, x in zip(means, _TYPICAL_SPREADS, strict=True)]
        guessed = ["mean", "standard deviation"] if settings.bounds else ["rate"]
        rows = [[*guessed, *(f"users at {percent(lift)}" for lift in lifts), "at most"]]
        for rate, std in guesses:
            if rate * (1 + lifts[1]) <= settings.high:
                users = [self.expected_samples(rate, lift, std) for lift in lifts]
                costs = map(text.roughly, [*users, self.max_samples(rate, std)])
                rows.append([*(f"{x:.3g}" for x in (rate, std) if x is not None), *costs])
        proved = (
            "Proved: under any trend and any split, the chance that an interval ever misses its "
            f"lift is at most {1 - settings.confidence_level:.4g}, by Ville's inequality. The "
            "power and the numbers of users are forecasts, and are not proved."
        )
        return [f"Asked: {self._asked()}."], rows, [proved]

    def __repr__(self) -> str:
        return f"<LiftPlan: {self._asked()}>"

    @staticmethod
    def _design_in(content: Mapping[str, Any]) -> LiftDesign:
        return from_plain(LiftDesign, content["plan"])
