"""Checks of an A/B test: for an effect that changes, for unequal spans, and for a wrong split.

A trend that all the variants share is no change of effect.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import sub
from typing import Any

import numpy as np

from seqest._ab.design import TogetherDesign, pairs
from seqest._ab.pair import compare
from seqest._ab.settings import ABSettings, Variant
from seqest._core import text
from seqest._core.arrays import Floats
from seqest._core.families import BERNOULLI
from seqest._core.margins import Interval
from seqest._core.mixture import Mixture
from seqest._rate.tally import Counts

_MARKS = 12  # Points in the past at which the data are cut into earlier and later.
MARK_SPACING = 1.3
"""So the marks reach back over all but a twentieth of the test."""
_LIMIT = 20.0  # A squared z. Over all the marks and looks, chance passes it in 1 test of 3,000.
_LEAST_EVENTS = 10  # Expected in each variant, earlier and later, for z to be about normal.
_LATER_DELTA = 2e-4  # For the data used, and again for those after: 1 false warning in 2,500 tests.


class Effect:
    """Compares each variant's effect before a mark with its effect since."""

    __slots__ = ("_marks",)

    def __init__(self, marks: Any = ()) -> None:
        self._marks: list[list[list[float]]] = list(marks)

    def changed(
        self, settings: ABSettings, sizes: Sequence[float], totals: Sequence[float], *, late: bool
    ) -> str | None:
        """What is wrong, if an effect has changed. Late conversions count as more variable."""
        marks = self._marks
        if not marks or sum(sizes) >= MARK_SPACING * sum(marks[-1][0]):
            self._marks = [*marks[1 - _MARKS :], [list(sizes), list(totals)]]
        if not marks:
            return None
        earlier = np.array(marks, dtype=float)
        parts = np.stack([earlier, np.array([sizes, totals], dtype=float) - earlier])
        n, k = parts[:, :, 0], parts[:, :, 1]  # By part, mark and variant.
        scores = _scores(n, k, binary=settings.asked.law.binary and not late)
        mark, place = divmod(int(scores.argmax()), scores.shape[1])
        if scores[mark, place] <= _LIMIT + 2 * math.log(len(sizes) - 1):
            return None
        (control, rate), (later_control, later_rate) = (
            k[:, mark, [0, place + 1]] / n[:, mark, [0, place + 1]]
        )
        return (
            f"The effect of {settings.variants[place + 1]!r} changed over time: its rate against "
            f"the control's was {rate:.4g} to {control:.4g} over the first "
            f"{text.count(n[0, mark].sum())} users, and {later_rate:.4g} to {later_control:.4g} "
            f"over the next {text.count(n[1, mark].sum())}. Novelty, a fault, or rows that are not "
            "in time order can do that, and so can counts that vary more than Poisson counts do. "
            "The result is an average over the users used, and may not last. Use min_samples to "
            "cover a longer time, and method='anytime' to keep the promise when rates move."
        )

    def state(self) -> list[list[list[float]]]:
        """What the constructor takes, as plain data."""
        return self._marks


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


_FALSE_WARNINGS = 5e-4  # For a whole test, however long it runs, by Ville's inequality.
_MIXTURE = Mixture.focused(0.004, 0.4)  # For shares that are off by 0.1 to 10 points in 100.


def wrong_split(settings: ABSettings, sizes: Sequence[float]) -> str | None:
    """What is wrong, if chance cannot explain the variants' numbers of users."""
    users, shares = sum(sizes), settings.split
    if shares is None or any(size % 1 for size in sizes):  # Exposure is no count of users.
        return None
    # Each variant is tested against all the others. With two, that is one test.
    tests = list(zip(sizes, shares, strict=True))[len(shares) == 2 :]
    level = _FALSE_WARNINGS / len(tests)
    if not any(
        BERNOULLI.evidence(users, size, share) > -math.log(level)  # A quick upper bound.
        and _MIXTURE.rejects(BERNOULLI, users, size, share, level)
        for size, share in tests
    ):
        return None
    exposure = " If n is exposure and not a count of users, this check does not apply."
    return (
        f"The split is not as intended: of {text.count(users)} users, the variants "
        f"{', '.join(map(repr, settings.variants))} should have {text.percents(shares)}, but have "
        f"{text.percents([size / users for size in sizes])}. The usual causes are users lost from "
        "one variant (by a redirect, a crash, a bot filter or missing logs), a change of the split "
        "in mid-test, or rows sorted by variant. Any of them can bias the comparison, so find the "
        f"cause before you trust it.{'' if settings.asked.law.binary else exposure}"
    )
