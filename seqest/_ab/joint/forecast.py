"""How many users a test will need. This is a forecast, and no part of the promise.

The looks are the rule's own, for users who arrive singly in exactly the given shares. The estimated
rates at each look are drawn from their normal approximation. Random labels move the looks a little,
so the mean can be off by up to the gap between two looks. docs/benchmarks.md measures that.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from seqest._ab.joint.rule import JointStop, Looks
from seqest._ab.joint.variance import Question
from seqest._core.arrays import Floats

_RUNS = 2000  # Enough to place the chance of stopping at each look within about 1%.
_CLOSE = 0.99  # Looks whose step is over this are so close that their exact places do not matter.


@dataclass(frozen=True)
class Forecast:
    """The total users of all the variants at the stop, in equally likely runs."""

    totals: Floats

    @property
    def mean(self) -> float:
        """The mean number of users."""
        return float(self.totals.mean())

    def quantile(self, share: float) -> float:
        """The number of users by which this share of the runs have stopped."""
        return float(np.quantile(self.totals, share, method="inverted_cdf"))


def forecast(
    rule: JointStop,
    rates: Sequence[float],
    shares: Sequence[float],
    sizes: Sequence[float] | None = None,
) -> Forecast:
    """The users that `rule` will have seen when it stops. The rule itself is left as it is.

    In mid-run, pass the `sizes` so far and the estimated rates, and subtract the users so far from
    the answer. A ratio with a rate of 0 never stops, and its forecast is infinite.
    """
    true, split = np.array(rates, dtype=float), np.array(shares, dtype=float) / sum(shares)
    start = np.zeros(len(true)) if sizes is None else np.array(sizes, dtype=float)
    if rule.looks.question.ratio and true.min() == 0:
        return Forecast(np.full(_RUNS, math.inf))
    if rule.events_needed is not None:
        return _by_events(rule.looks, rule.events_needed, true, split, start)
    return _by_looks(replace(rule.looks), true, split, start)


def _by_looks(looks: Looks, rates: Floats, split: Floats, start: Floats) -> Forecast:
    question, stops = looks.question, np.full(_RUNS, math.inf)
    per_user = rates * (1 - rates) if question.bernoulli else rates
    errors = np.sqrt(per_user) * np.random.default_rng(0).standard_normal((_RUNS, len(rates)))
    total = float(start.sum()) or _first_total(question, rates, split)
    while np.isinf(stops).any():
        total = max(total, looks.due)
        users = start + max(total - start.sum(), 0) * split
        if (level := looks.offer(users)) is None:
            continue
        variance = float(question.variance(users, rates))
        if variance <= level.rare**2:
            drawn = np.clip(rates + errors / np.sqrt(users), 0, 1 if question.bernoulli else None)
            stopped = question.variance(users, drawn) <= level.threshold
            stops[stopped] = np.minimum(stops[stopped], total)
        elif level.step > _CLOSE:
            total *= math.sqrt(variance) / level.rare  # Half the way there, on a log scale.
    return Forecast(stops)


def _first_total(question: Question, rates: Floats, split: Floats) -> float:
    """A total that is too small to stop: one user of the rarest variant, or one event."""
    pace = rates.max() if question.ratio else question.margin
    return float(1 / split.min() / max(pace, 1))


def _by_events(looks: Looks, events: int, rates: Floats, split: Floats, start: Floats) -> Forecast:
    """Each variant waits for its remaining events, and the test for the slowest of them."""
    remaining = np.maximum(events - rates * start, 0)
    spread = np.sqrt(remaining * (1 - rates if looks.question.bernoulli else 1))
    errors = spread * np.random.default_rng(0).standard_normal((_RUNS, len(rates)))
    waits = (np.maximum(remaining + errors, 0) / (rates * split)).max(axis=1)
    return Forecast(np.maximum(start.sum() + waits, looks.min_samples))
