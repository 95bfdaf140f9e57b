"""What a lift test warns of, and what its result notes."""

from collections.abc import Iterator

import numpy as np

from seqest._core import text
from seqest._core.arrays import Bools, Floats
from seqest._core.periods import name_of
from seqest._core.split import wrong_split
from seqest._lift.comparison import lift_of
from seqest._lift.evidence import SQUARES, TOTAL, N, late_inflation
from seqest._lift.result import percent
from seqest._lift.settings import LiftSettings
from seqest._lift.state import State

_ENOUGH = 30  # Users or events. With fewer, what these checks see may well be chance.
_SURGE = 2  # Weekends seldom double a rate, but late conversions soon do.
_INFLATED = 1.15  # A variance this many times too small would give a third more false verdicts.
_WEEK = 7  # Periods. Daily traffic may rise from one end of a week to the other, but seldom longer.
_LOOSE = 4  # A bound of over this times a typical value / min_lift at least doubles the users.

LATE_CONVERSIONS = (
    "Some conversions come late: between two snapshots a total rose by more than its new users "
    "could add. They are counted, by comparing the running totals whole from then on. The promise "
    "assumes that each user's outcome is final, so it no longer holds: a change of the split, or "
    "a variant whose users convert sooner, biases the lift. To keep the promise, count each user "
    "only after a fixed window, such as seven days."
)
ROWS_AGAIN = (
    "Some users seem to be counted twice: this call begins with the same rows as the first one. "
    "Without period= every row is a new user. Start again, and send only new rows, or pass each "
    "user's date as period=, or call fit on the whole history."
)


def unsure(state: State) -> str | None:
    """What may be wrong, if rows of the latest period could be either new or sent again."""
    if state.doubt is None:
        return None
    period, kind = state.doubt
    taken = "new users" if kind == "new" else "all of its users so far"
    return (
        f"Some rows may be new or sent again: period {name_of(period)} came in several calls, and "
        f"one was taken as {taken}. If that is wrong, start again. To leave no doubt, send "
        "a period in one call, or give new rows a period of their own, such as their hour, or "
        "send old rows along with the period before theirs."
    )


def sorted_by_outcome(state: State) -> str | None:
    """What is wrong, if where a row stands explains most of the variance of the outcomes."""
    if state.source != "rows" and state.continued is None:
        return None
    for place, comparison in enumerate(state.comparisons, 1):
        sides, (squares, freedom) = state.offered[[0, place]], comparison.scatter
        n = np.maximum(sides[:, N], 1)
        overall = (sides[:, SQUARES] - sides[:, TOTAL] ** 2 / n).sum()
        # For 0/1 outcomes this is about the number of the rarer outcome.
        telling = overall * sides[:, TOTAL].sum() ** 2 > _ENOUGH * sides[:, SQUARES].sum() ** 2
        if telling and freedom > n.sum() / 2 and squares / freedom < overall / n.sum() / 2:
            return (
                "The rows look sorted by outcome: neighbours have far more alike outcomes than the "
                "users as a whole. Only neighbours are compared, which hides any lift. Start "
                "again with the rows in order of arrival, or pass period= and send each period in "
                "one call. With no dates, pass period=0."
            )
    return None


def rising(state: State) -> str | None:
    """What is wrong, if totals that were sent as each period's own have never stopped rising."""
    if not state.rising or state.number <= _WEEK:
        return None
    return (
        f"The totals look like running totals: the users rose in each of the first {state.number} "
        "periods. If they are, each user has been counted many times, so start again with "
        "cumulative=True. If the traffic is really growing, that does no harm."
    )


def split(settings: LiftSettings, users: Floats, look: int) -> str | None:
    """What is wrong, if chance cannot explain the users of the variants that have a share."""
    if settings.split is None:
        return None
    places = np.flatnonzero(settings.split).tolist()
    variants, shares = [settings.variants[i] for i in places], [settings.split[i] for i in places]
    words = wrong_split(variants, shares, users[places].tolist(), look)
    return words and (
        f"{words} If the split was changed on purpose, the lifts allow for that: set split to the "
        "new shares, or to None."
    )


def apart(settings: LiftSettings, state: State) -> str | None:
    """What is wrong, if most of a variant's users and of the control's could not be compared."""
    for place, comparison in enumerate(state.comparisons, 1):
        offered, waiting = state.offered[[0, place], N], comparison.waiting[:, N]
        compared = comparison.evidence.n[0] + waiting * waiting.all()
        if offered.min() >= _ENOUGH and (compared < offered / 2).all():
            advice = (
                "The rows look sorted by variant: pass each user's date as period=, or put them "
                "in order of arrival."
                if state.source == "rows"
                else "Send all the variants of a period together, and make periods long enough to "
                "have users of each."
            )
            return (
                f"Most users cannot be compared: {text.count(compared[1])} of the "
                f"{text.count(offered[1])} of {settings.variants[place]!r} came in a period with "
                f"users of {settings.variants[0]!r}. The lift leaves out the rest. {advice}"
            )
    return None


def surge(offered: Floats, rises: Floats, high: float) -> str | None:
    """What may be wrong, if running totals rose for each new user by far more than their mean."""
    scale = high ** np.arange(3)
    new, before = rises / scale, (offered + rises.cumsum(axis=0) - rises) / scale
    inflation = late_inflation(new, before)
    steep = new[..., TOTAL] * before[..., N] > _SURGE * before[..., TOTAL] * new[..., N]
    suspect = (inflation > _INFLATED) | (steep & (inflation > 1))
    # If only one variant rises, that is a lift.
    if not (suspect.any(axis=1) & ((inflation > 1).sum(axis=1) > 1)).any():
        return None
    return (
        "Some conversions may come late: the running totals rose by far more for each new user "
        "than their mean so far. A trend does no harm, and the intervals are widened in case. But "
        "if earlier users convert late, the promise does not hold, least of all after a change of "
        "the split. To keep it, count each user only after a fixed window, such as seven days."
    )


def _has_enough_events(sums: Floats) -> Bools:
    """For 0/1 outcomes, the total squared over the sum of squares is the number of events."""
    enough: Bools = sums[..., TOTAL] ** 2 > _ENOUGH * sums[..., SQUARES]
    return enough


def notes(settings: LiftSettings, state: State, awaited: list[int]) -> Iterator[str]:
    """What a reader of the result may need to know. `awaited` has the places with no verdict."""
    variants, (n, totals, _) = settings.variants, state.offered.T
    if state.by_day:
        yield "period holds times, so each day is a period. Times with a zone count in UTC."
    if state.continued is not None:
        yield (
            f"The rows of period {name_of(state.continued)} came in several calls, and were added "
            "up. If some of them were sent twice, start again."
        )
    for place, comparison in enumerate(state.comparisons, 1):
        if n[[0, place]].all():
            pooled = lift_of(*(totals / np.maximum(n, 1))[[0, place]].tolist())
            low, high = comparison.look.interval
            if abs(pooled - comparison.lift()) > (high - low) / 8:  # Nearly a standard error.
                yield (
                    f"The overall rates would put the lift of {variants[place]!r} at "
                    f"{percent(pooled, 1)}, but they weigh the periods differently for each "
                    "variant. Within the periods it is as shown."
                )
    close = any(x.decision and x.decision.verdict == "close" for x in state.comparisons)
    if (close or awaited) and 0 < (gap := abs(settings.threshold)) < settings.min_lift:
        yield (
            f"A variant that changes nothing is only {percent(gap, signed=False)} from the "
            'threshold, which is less than min_lift, so it tends to come out "close". To show '
            f"which side it is on, use min_lift={gap:g}."
        )
    if not awaited:
        return
    if state.partway and state.recent[-1].sum() >= _ENOUGH:
        yield (
            f"The rows of period {name_of(state.latest_period)} seem to stop partway through the "
            "variants, so its latest users wait for the rest, or for the next period."
        )
    if state.source != "rows" and state.recent and state.recent[-1].sum() >= _ENOUGH:
        for place in (0, *awaited):
            if not any(sizes[place] for sizes in state.recent[-2:]):
                advice = " If it has been stopped, give it a weight of 0 in split." * bool(place)
                yield f"{variants[place]!r} has had no users lately.{advice}"
    if n.any() and not totals.any():
        yield "Every outcome so far is 0, so there is no lift to measure yet."
    if settings.bounds and _has_enough_events(everyone := state.offered.sum(axis=0)):
        typical = (
            everyone[SQUARES] / everyone[TOTAL]
        )  # Each value counts in proportion to its size.
        if settings.high * settings.min_lift > _LOOSE * typical:
            yield (
                f"The bound of {settings.high:g} is far above a typical value, {typical:.3g}. The "
                "test must allow for rare users at the bound, so it takes longer. Capping the "
                "values lower would shorten it."
            )
