"""Checks of an A/B test: for an effect that changes, and for variants that span unequal times.

A trend that all the variants share is no change of effect.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import sub

import numpy as np

from seqest._ab.design import TogetherDesign, pairs
from seqest._ab.pair import compare
from seqest._ab.settings import ABSettings
from seqest._core import text
from seqest._core.arrays import Floats
from seqest._core.margins import Interval
from seqest._core.variants import Variant
from seqest._rate.tally import Counts

_MARKS = 12  # Points in the past at which the data are cut into earlier and later.
MARK_SPACING = 1.3
"""So the marks reach back over all but a twentieth of the test."""
_LIMIT = 20.0  # A squared z. Over all the marks and looks, chance passes it in 1 test of 3,000.
_LEAST_EVENTS = 10  # Expected in each variant, earlier and later, for z to be about normal.
_LATER_DELTA = 2e-4  # For the data used, and again for those after: 1 false warning in 2,500 tests.


def with_mark(marks: list[Counts], counts: Counts) -> list[Counts]:
    """The marks, with one more for the data so far if those have grown enough."""
    due = not marks or sum(counts[0]) >= MARK_SPACING * sum(marks[-1][0])
    return [*marks[1 - _MARKS :], counts] if due else marks


def effect_changed(
    settings: ABSettings, marks: list[Counts], counts: Counts, *, late: bool
) -> str | None:
    """What is wrong, if a variant's effect before some mark differs from its effect since.

    Late conversions count as more variable.
    """
    if not marks:
        return None
    earlier = np.array(marks, dtype=float)
    parts = np.stack([earlier, np.array(counts, dtype=float) - earlier])
    n, k = parts[:, :, 0], parts[:, :, 1]  # By part, mark and variant.
    scores = _scores(n, k, binary=settings.asked.law.binary and not late)
    mark, place = divmod(int(scores.argmax()), scores.shape[1])
    if scores[mark, place] <= _LIMIT + 2 * math.log(len(settings.reported)):
        return None
    (control, rate), (later_control, later_rate) = (
        k[:, mark, [0, place + 1]] / n[:, mark, [0, place + 1]]
    )
    causes = "Novelty, a fault, or rows that are not in time order can do that"
    if not settings.asked.law.binary:
        causes += ", and so can counts that vary more than Poisson counts do"
    return (
        f"The effect of {settings.variants[place + 1]!r} changed over time. Over the first "
        f"{text.count(n[0, mark].sum())} users its rate was {rate:.4g} against the control's "
        f"{control:.4g}, and over the next {text.count(n[1, mark].sum())} it was {later_rate:.4g} "
        f"against {later_control:.4g}. {causes}. The result is an average over the users used, and "
        "may not last. Use min_samples to cover a longer time, and method='anytime' to keep the "
        "promise when rates move."
    )


def contradicted_later(
    design: TogetherDesign, used: Counts, intervals: Sequence[Interval], so_far: Counts
) -> str | None:
    """What is wrong, if the data after the stop compare far outside an interval.

    An interval misses now and then by chance. So the data used and the later data each get a very
    cautious anytime interval, and those must have nothing in common. That needs no least number of
    events, which an early verdict seldom has. As in `_scores`, it must hold both for the difference
    and for the ratio, so that a shared trend is no contradiction.
    """
    settings, delta = design.settings, _LATER_DELTA / len(intervals)
    (sizes, totals), (used_sizes, used_totals) = so_far, used
    later = list(map(sub, sizes, used_sizes)), list(map(sub, totals, used_totals))
    for place, (before, after) in enumerate(zip(pairs(*used), pairs(*later), strict=True)):
        if not all(after.sizes):
            continue
        value = compare(after.rates, ratio=settings.ratio)
        if intervals[place].low <= value <= intervals[place].high:
            continue
        scales = (replace(design.anytime[place], delta=delta, ratio=x) for x in (False, True))
        both = (sorted([scale.interval(before), scale.interval(after)]) for scale in scales)
        if all(lower.high < higher.low for lower, higher in both):
            return (
                f"Later data contradict the interval: over the {text.count(sum(after.sizes))} "
                f"users since the stop, {settings.reported[place]!r} compares as {value:.4g}. The "
                "result stays as it was at the stop. Use min_samples to cover a longer time."
            )
    return None


def _scores(n: Floats, k: Floats, *, binary: bool) -> Floats:
    """A squared z for each mark and comparison, or 0 where there are too few events.

    A shared trend may add to the rates or multiply them, so the effect counts as changed only if
    both the difference and the relative difference have.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = k / n
        control, others = rates[..., :1], rates[..., 1:]
        pooled = (k[..., :1] + k[..., 1:]) / (n[..., :1] + n[..., 1:])

        def variance(rate: Floats) -> Floats:
            return rate * (1 - rate) if binary else rate

        # A variant with few events would understate its own variance.
        noise = np.maximum(variance(control), variance(pooled)) / n[..., :1]
        noise += np.maximum(variance(others), variance(pooled)) / n[..., 1:]
        gaps = others - control
        plain = np.diff(gaps, axis=0)[0] / np.sqrt(noise.sum(axis=0))
        relative = np.diff(gaps / pooled, axis=0)[0] / np.sqrt((noise / pooled**2).sum(axis=0))
        events = variance(pooled) * np.minimum(n[..., :1], n[..., 1:])
        counts = (events >= _LEAST_EVENTS).all(axis=0) & (plain * relative > 0)
        return np.where(counts, np.minimum(plain**2, relative**2), 0.0)


_UNEVEN = 2.0  # Variants whose spans differ by more than this factor get a warning.
_EVEN = 1.001  # Under this, they have used the same part of their data but for rounding.
_USE_SPLIT = (
    "If the variants ran side by side and rates move from day to day, that biases the comparison: "
    "pass split= with the shares of traffic, so that all variants stop together."
)


class Spans:
    """The part of its data that each variant used. On steady traffic, that is its span of time."""

    def __init__(self, used: Mapping[Variant, float], seen: Mapping[Variant, float]) -> None:
        parts = {variant: n / seen[variant] for variant, n in used.items() if seen[variant]}
        least, most = (pick(parts, key=parts.__getitem__) for pick in (min, max))
        self.differ = parts[most] > _EVEN * parts[least]
        self.differ_much = parts[most] > _UNEVEN * parts[least]
        self._facts = (
            f"The test has ignored data: {least!r} used the first {parts[least]:.0%} of its "
            f"data, and {most!r} {parts[most]:.0%}."
        )

    def message(self, *more_facts: str) -> str:
        """The facts, and what to do."""
        return " ".join([self._facts, *more_facts, _USE_SPLIT])
