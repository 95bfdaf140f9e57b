"""One variant against the control: its evidence, its verdict and its past looks."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from seqest._core.arrays import Bools, Floats
from seqest._core.margins import Interval
from seqest._core.periods import Period
from seqest._core.records import Verdict
from seqest._lift.design import LiftDesign
from seqest._lift.evidence import SQUARES, TOTAL, Evidence, N, late_inflation, user_weights

_TRAIL_STEP = 0.02  # A look is kept for the plot each time that the users grow by this share.
_SORTED_BLOCK = 8  # So many users of a variant, after a block with none, did not come by chance.


class Pieces(NamedTuple):
    """Users to take, in time order. A piece is a period, or the part of one that a call brings."""

    sums: Floats
    """By piece, variant, and n, total or squares."""
    numbers: Floats
    """Of their periods, counted from 1 at the start of the test."""
    periods: Mapping[int, Period]
    """The period that has each number, for those that the user named."""
    unfinished: bool = False
    """Whether the last piece waits for more users before it is compared."""
    in_arrival_order: bool = False
    """Whether they are cut from rows that have no periods, and that may turn out to be sorted."""
    running: bool = False
    """Whether they are the rises of running totals, which may hold earlier periods' conversions."""
    pooled: bool = False
    """Whether each look takes all the users so far as one period, as late conversions require."""


class Look(NamedTuple):
    """Where a comparison stood after some period."""

    number: int = 0
    period: Period = None
    samples: float = 0
    """Of all the variants."""
    weighted: tuple[float, float] = (0, 0)
    interval: Interval = Interval(-1, math.inf)


_NO_LOOK = Look()


class Decision(NamedTuple):
    """A verdict, and what is frozen with it."""

    verdict: Verdict
    look: Look
    sums: Floats
    """Of the control and the variant."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """It never changes: `after` gives the next one."""

    evidence: Evidence
    trail: tuple[Look, ...] = ()
    """Some of the looks so far, and always the latest."""
    decision: Decision | None = None
    waiting: Floats = field(default_factory=lambda: np.zeros((2, 3)))
    """The users of the latest period who have not been compared yet."""
    periods: int = 0
    """How many have had users on both sides."""
    latest_compared: int = 0
    """The number of the latest of those."""
    latest_n: Floats = field(default_factory=lambda: np.zeros(2))
    """Each side's users in the latest piece that is over."""
    scatter: Floats = field(default_factory=lambda: np.zeros(2))
    """The compared users' squared distances from their own piece's means, and their freedom."""

    @property
    def look(self) -> Look:
        """The latest look."""
        return self.trail[-1] if self.trail else _NO_LOOK

    def lift(self) -> float:
        """The estimate on all the data, with the users who wait."""
        waiting = user_weights(self.waiting) * self.waiting[:, TOTAL]
        return lift_of(*(np.array(self.look.weighted) + waiting).tolist())

    def after(
        self, design: LiftDesign, place: int, pieces: Pieces, before: Floats, latest: int
    ) -> "Comparison":
        """The next comparison, given every variant's sums and the period's number before these."""
        sums, numbers = pieces.sums[:, [0, place]], pieces.numbers
        offered = before + pieces.sums.cumsum(axis=0)
        if numbers[0] == latest:
            sums[0] += self.waiting
        elif self.waiting[:, N].all():  # Their period is over, so they make a piece of their own.
            sums, numbers = np.insert(sums, 0, self.waiting, axis=0), np.append(latest, numbers)
            offered = np.insert(offered, 0, before, axis=0)
        # Users with no one to be compared with also wait, since their period may go on.
        over = len(sums) - pieces.unfinished
        waits = pieces.unfinished or not sums[-1, :, N].all()
        moved = replace(self, waiting=sums[-1].copy() * waits)
        if not over:
            return moved
        sums, numbers, offered = sums[:over], numbers[:over], offered[:over]
        moved = replace(moved, latest_n=sums[-1, :, N].copy())
        if pieces.in_arrival_order or (pieces.running and not pieces.pooled):
            sums = sums * ~self._straddles(sums[..., N])[:, None, None]
        return moved._compared(design, place, pieces._replace(sums=sums, numbers=numbers), offered)

    def _compared(
        self, design: LiftDesign, place: int, pieces: Pieces, offered: Floats
    ) -> "Comparison":
        """After a look at each piece of these two sides. `offered` has all the running sums."""
        settings, sums, numbers = design.settings, pieces.sums, pieces.numbers
        sides = offered[:, [0, place]]
        evidence = self._evidence(design, sides if pieces.pooled else sums, pieces)
        compared = np.maximum.accumulate(np.where(sums[..., N].all(axis=1), numbers, 0))
        compared = np.maximum(compared, self.latest_compared)
        periods = self.periods + np.cumsum(np.diff(compared, prepend=self.latest_compared) > 0)
        limits, samples = design.limits(evidence), offered[..., N].sum(axis=1)
        intervals = design.intervals(evidence, limits)

        def look(i: int) -> Look:
            control, variant = (evidence.weighted[i] * settings.high).tolist()
            number, ends = int(numbers[i]), Interval(*intervals[i].tolist())
            period = pieces.periods.get(number)
            return Look(number, period, float(samples[i]), (control, variant), ends)

        allowed = samples >= (settings.min_samples or 0)
        allowed &= periods >= (settings.min_periods or 0)
        excess = design.excess(evidence.weighted)
        above, below = intervals[:, 0] > settings.threshold, intervals[:, 1] < settings.threshold
        clear = allowed & (above | below)
        close = allowed & (limits.close_from <= excess) & (excess <= limits.close_to)
        decision = self.decision
        if clear.any() and (decision is None or decision.verdict == "close"):
            i = int(clear.argmax())
            decision = Decision("above" if above[i] else "below", look(i), sides[i].copy())
        elif close.any() and decision is None:
            i = int(close.argmax())
            decision = Decision("close", look(i), sides[i].copy())
        return replace(
            self,
            evidence=evidence.last(),
            trail=self._trail(samples, look),
            decision=decision,
            periods=int(periods[-1]),
            latest_compared=int(compared[-1]),
            scatter=self.scatter + _scatter(sums[sums[..., N].all(axis=1)]),
        )

    def _straddles(self, n: Floats) -> Bools:
        """Which pieces may compare different times, since a side is back from having no users.

        A block may hold the end of one variant's sorted rows and the start of the other's. A rise
        in running totals may make up for a snapshot that was missing or stale.
        """
        previous = np.vstack([self.latest_n, n[:-1]])
        sudden = (previous == 0) & (previous[:, ::-1] > 0) & (n >= _SORTED_BLOCK)
        return np.asarray(sudden.any(axis=1))

    def _evidence(self, design: LiftDesign, sums: Floats, pieces: Pieces) -> Evidence:
        """The evidence after each piece."""
        sums = sums / design.settings.high ** np.arange(3)  # Values now lie from 0 to 1.
        if pieces.pooled:
            return Evidence.of(sums, design.tilts, past=np.zeros_like(sums))
        compared = sums * (user_weights(sums) > 0)[..., None]
        past = np.zeros_like(sums)
        past[1:] = compared[:-1].cumsum(axis=0)
        past[..., N] += self.evidence.n
        past[..., TOTAL] += self.evidence.total
        own = Evidence.of(sums, design.tilts, past)
        if pieces.running:  # A greater penalty keeps the promise for conversions that are on time.
            own = own._replace(penalty=own.penalty * late_inflation(sums, past)[..., None, None])
        return self.evidence.followed_by(own)

    def _trail(self, samples: Floats, look: Callable[[int], Look]) -> tuple[Look, ...]:
        """The last look of each step in the number of users, so that memory stays bounded."""
        steps = np.floor(np.log1p(np.append(self.look.samples, samples)) / _TRAIL_STEP)
        kept = np.diff(steps, append=np.inf) > 0
        earlier = self.trail if kept[0] else self.trail[:-1]
        return (*earlier, *map(look, np.flatnonzero(kept[1:]).tolist()))


def _scatter(sums: Floats) -> Floats:
    """The squared distances of users from the means of these groups, and the degrees of freedom."""
    n = sums[..., N]
    return np.array([(sums[..., SQUARES] - sums[..., TOTAL] ** 2 / n).sum(), (n - 1).sum()])


def lift_of(control: float, variant: float) -> float:
    """The lift of one weighted sum over another. NaN if both are 0."""
    if control:
        return variant / control - 1
    return math.inf if variant else math.nan
