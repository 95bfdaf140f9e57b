"""Answers of an A/B test that keep the promise, and yet would be taken for what they are not."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from seqest._ab.settings import ABSettings
from seqest._core import text
from seqest._core.margins import Interval
from seqest._core.variants import Variant
from seqest._rate.checks.spread import ENOUGH_ROWS
from seqest._rate.tally import Counts, Tally

_WIDE_MARGIN = 0.2  # As a share of the control's rate. No one calls a lift of 20% close.
_LIFT_LIKE = 0.25  # Few tests ask if a rate has fallen fourfold, and many if it has risen by 25%.
_SHIFT_LEVEL = 1e-6  # For each mark and look. A test makes some hundreds of these comparisons.
_LEAST_SHIFT = 0.1  # Of a variant's share. Less could bias a comparison only under a violent trend.
_FEWEST_ROWS = 5  # With fewer, counts can look like Poisson counts by luck.
_POISSON_LIKE = 2.5  # Variance over mean. Five Poisson counts pass it once in 25.
_USE_LIFT = "To ask which variant is better, and by what percent, use LiftEstimator."


def threshold_like_a_lift(settings: ABSettings) -> str | None:
    """What is wrong, if a ratio's threshold was probably meant as a lift."""
    threshold = settings.asked.threshold
    if not settings.ratio or threshold is None or threshold > _LIFT_LIKE:
        return None
    return (
        f"threshold={threshold:g} is a ratio: it asks whether a variant has more than "
        f"{100 * threshold:g}% of the control's rate. For a lift of {100 * threshold:g}%, pass "
        f"threshold={1 + threshold:g}, or use LiftEstimator."
    )


def not_close(
    settings: ABSettings, variant: Variant, interval: Interval, anytime: Interval, control: float
) -> str | None:
    """What is wrong, if an interval holds the threshold, or "no effect", only for being wide."""
    threshold, atol = settings.asked.threshold, settings.asked.margin.atol
    value = float(settings.ratio) if threshold is None else threshold
    if not interval.low <= value <= interval.high:
        return None
    said = f"The interval of {variant!r} holds {value:g}"
    said += "" if threshold is None else ", which gives the verdict 'close'"
    if not anytime.low <= value <= anytime.high:
        return (
            f"{said}, but only because it is as wide as the margin. The anytime interval, "
            f"{anytime.low:.3g} to {anytime.high:.3g}, leaves {value:g} out. {_USE_LIFT}"
        )
    if threshold is None or not atol or atol < _WIDE_MARGIN * control:
        return None
    return (
        f"{said}, but the margin of ±{atol:g} is large beside the control's rate of {control:.3g}, "
        f"so that does not rule out a large lift. {_USE_LIFT}"
    )


def unequal_periods(waiting: Mapping[Variant, int]) -> str | None:
    """What is wrong, if a test has stopped while some variant's totals wait for another's."""
    ahead, behind = (pick(waiting, key=waiting.__getitem__) for pick in (max, min))
    if not waiting[ahead]:
        return None
    return (
        f"The test stopped with {text.some(waiting[ahead], 'more period')} of {ahead!r} than of "
        f"{behind!r}. Totals are paired by position, so if a row is missing, different days were "
        "compared. Start again, and pass period= with each row's date, here or to LiftEstimator."
    )


def shifted_allocation(
    variants: Sequence[Variant], marks: list[Counts], sizes: Sequence[float]
) -> str | None:
    """What is wrong, if the variants' shares of the users before some mark differ from since."""
    for before in (np.array(mark[0], dtype=float) for mark in reversed(marks)):
        parts = np.array([before, np.subtract(sizes, before)], dtype=float)
        users = parts.sum(axis=1, keepdims=True)
        if not users.all():
            continue
        shares, overall = parts / users, parts.sum(axis=0) / users.sum()
        deviance = 2 * special.rel_entr(parts, users * overall).sum()
        large = (np.abs(shares[1] - shares[0]) > _LEAST_SHIFT * overall).any()
        if large and special.chdtrc(len(variants) - 1, deviance) < _SHIFT_LEVEL:
            earlier, later = (text.percents(x) for x in shares.tolist())
            return (
                f"The allocation shifted: {', '.join(map(repr, variants))} had {earlier} of the "
                f"first {text.count(users[0, 0])} users, and {later} of the next "
                f"{text.count(users[1, 0])}. Each variant's mean is over its own users, so a trend "
                "that they share can pass for an effect. LiftEstimator compares variants within "
                "each period, and allows any ramp."
            )
    return None


def stop_on_a_handful(tallies: Sequence[Tally]) -> str | None:
    """What is wrong, if counts have stopped a test on a few rows that do not look Poisson."""

    def doubtful(counts: Tally) -> bool:
        n, k = counts.rows, counts.rows_total
        if counts.batches or n >= ENOUGH_ROWS:
            return False
        variance = (counts.squares - k * k / n) / (n - 1) if n >= _FEWEST_ROWS else math.inf
        return not k or variance > _POISSON_LIKE * k / n

    if not any(map(doubtful, tallies)):
        return None
    return (
        f"The test stopped after only {text.some(sum(x.n for x in tallies), 'user')}. That is "
        "right for Poisson counts, but these may be overdispersed, as revenue and most real counts "
        "are, and the stop then means nothing. For any values per user, use LiftEstimator with "
        "bounds."
    )
