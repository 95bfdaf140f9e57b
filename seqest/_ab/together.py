"""An A/B test whose variants all stop at once, each on all its data up to then."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqest._ab import misreadings
from seqest._ab.checks import MARK_SPACING, Spans, contradicted_later, effect_changed, with_mark
from seqest._ab.costs import users_at_stop
from seqest._ab.design import TogetherDesign, pairs
from seqest._ab.pair import compare
from seqest._ab.run import ABRun
from seqest._core import text
from seqest._core.findings import LATE
from seqest._core.locks import locked
from seqest._core.margins import Interval, promised
from seqest._core.saving.envelope import require
from seqest._core.saving.fields import Stateful
from seqest._core.snapshots import Batch
from seqest._core.split import wrong_split
from seqest._core.variants import Variant, by_place
from seqest._rate.checks import spread
from seqest._rate.tally import Counts, Tally, spread_to_keep, total_of

# Between looks at the sequences, and part of the saved format. Every user would save only 1%.
_SEQUENCE_GROWTH = 1.01


class TogetherRule(Stateful):
    """Stops when the margin is reached, or when the sequences have settled every comparison."""

    _saved = {"joint": "_joint_looks", "sequences_due": "_sequences_due"}
    _sequences_due: float | None

    def __init__(self, design: TogetherDesign) -> None:
        self._design, self._joint = design, design.joint_rule()
        self._joint_looks = self._joint and self._joint.looks
        self._sequences_due = (design.settings.asked.min_samples or 1) if design.stopping else None

    @property
    def due(self) -> float:
        """The users, of all the variants, at which single events have to call `look`."""
        return min(
            self._sequences_due or math.inf, self._joint.next_look if self._joint else math.inf
        )

    def look(
        self, sizes: Sequence[float], totals: Sequence[int], *, period: bool
    ) -> list[Interval] | None:
        """Each comparison's interval, if the test stops here. The end of a period is always due."""
        design, joint, users = self._design, self._joint, sum(sizes)
        if joint and (period or users >= joint.next_look) and joint.look(sizes, totals):
            return self._intervals(sizes, totals, precise=True)
        if self._sequences_due and (period or users >= self._sequences_due):
            self._sequences_due = max(self._sequences_due, users * _SEQUENCE_GROWTH)
            if design.sequences_stop(sizes, totals):
                return self._intervals(sizes, totals, precise=False)
        return None

    def _intervals(
        self, sizes: Sequence[float], totals: Sequence[int], *, precise: bool
    ) -> list[Interval]:
        design, intervals = self._design, []
        for place, data in enumerate(pairs(sizes, totals)):
            sequence = design.stopping[place] if design.stopping else None
            within_margin = decided = None
            if precise or (sequence and design.fits(sequence, data)):
                estimate = compare(data.rates, ratio=design.settings.ratio)
                within_margin = design.settings.around(estimate, data.rates)
            if sequence and design.decided(sequence, data):
                decided = sequence.interval(data)
            interval = promised(within_margin, decided)
            assert interval, "the test stops only once every comparison may"
            intervals.append(interval)
        return intervals

    def users_at_stop(self, sizes: Sequence[float], totals: Sequence[int]) -> float:
        """The users at which the test would stop if its rates stayed as they are."""
        users = np.array(sizes, dtype=float)
        rates = np.array(totals, dtype=float) / users
        return users_at_stop(self._design, self._joint, users, rates)


_FIRST_CHECK = 40  # Users. Fewer could show nothing.


@dataclass(frozen=True)
class Stop:
    """Each variant's data at the stop, and each comparison's interval."""

    sizes: list[float]
    totals: list[int]
    intervals: list[Interval]
    note: str | None

    @property
    def counts(self) -> Counts:
        """The data alone."""
        return self.sizes, self.totals


class TogetherRun(ABRun):
    """Counts every variant's data on one clock, and freezes them all when its rule stops."""

    _saved = {
        **ABRun._saved,
        "tallies": "_tallies",
        "waiting": "_queues",
        "rule": "_rule",
        "stop": "_stop",
        "effect": "_marks",
        "check_due": "_check_due",
    }
    design: TogetherDesign
    _tallies: list[Tally]
    """All the data, but for the batches that wait. The checks go on after the stop."""
    _queues: list[deque[Batch]]
    """Batches of periods for which some variant has not reported yet."""
    _stop: Stop | None
    _marks: list[Counts]
    """The data at some places in the past, for the checks of effect and allocation."""
    _check_due: float

    def __init__(self, design: TogetherDesign) -> None:
        super().__init__(design)
        self._rule = TogetherRule(design)
        self._tallies = [Tally() for _ in self.variants]
        self._spread = spread_to_keep(self.family, steady=False)
        self._queues = [deque() for _ in self.variants]
        self._stop, self._marks, self._check_due = None, [], _FIRST_CHECK
        self._nap = self._users_until_due()

    def _add(self, place: int, x: int) -> None:
        self._tallies[place].add_events([x], x, self._spread)
        self._nap = max(self._nap - 1, 0)  # It is 0 already if a look was interrupted.
        if not self._nap:
            self._wake(period=False)

    def _add_events(self, places: NDArray[Any], values: NDArray[Any]) -> None:
        start = 0
        while start < len(values):
            rows = slice(start, min(start + self._nap, len(values)))
            parts = by_place(places[rows], values[rows], len(self._tallies))
            for tally, own in zip(self._tallies, parts, strict=True):
                if len(own):
                    tally.add_events(own, total_of(own), self._spread)
            self._nap -= rows.stop - start
            start = rows.stop
            if not self._nap:
                self._wake(period=False)

    def _add_batches(self, batches: list[list[Batch]]) -> None:
        was_running = not self._stop
        for queue, own in zip(self._queues, batches, strict=True):
            queue.extend(own)
        # Without a split there are no periods to keep in step, so no batch waits for another.
        ready = all if self.settings.split else any
        while ready(self._queues):
            from_all = all(self._queues)
            for tally, queue in zip(self._tallies, self._queues, strict=True):
                if queue and any(batch := queue.popleft()):
                    tally.add_batch(*batch)
            in_step = from_all or len({tally.batches for tally in self._tallies}) == 1
            self._wake(period=True, in_step=in_step)
        if was_running and self._stop:
            waiting = self.by_variant(self._waiting())
            self.findings.first("periods", misreadings.unequal_periods(waiting))

    def _waiting(self) -> list[int]:
        return [len(queue) for queue in self._queues]

    def _counts(self) -> Counts:
        return [tally.n for tally in self._tallies], [tally.k for tally in self._tallies]

    def _wake(self, *, period: bool, in_step: bool = True) -> None:
        """The variants are not in step if one has sent a total and another is yet to."""
        counts, intervals = self._counts(), None
        if not self._stop and (intervals := self._rule.look(*counts, period=period)):
            note = spread.unchecked(*self._tallies, totals_are_checked=False)
            self._stop = Stop(*counts, intervals, None if self.family.binary else note)
            self._review_stop()
            if not self.family.binary:
                self.findings.first("handful", misreadings.stop_on_a_handful(self._tallies))
        users = sum(counts[0])
        if period or intervals or users >= self._check_due:
            self._check_due = max(math.ceil(users * MARK_SPACING) + 1, _FIRST_CHECK)
            self._check(counts)
            if in_step and not self.settings.split:
                self._check_allocation(counts)
        self._nap = self._users_until_due()

    def _users_until_due(self) -> int:
        due = self._check_due if self._stop else min(self._check_due, self._rule.due)
        return max(math.ceil(due - sum(tally.n for tally in self._tallies)), 1)

    def _check(self, counts: Counts) -> None:
        findings, settings = self.findings, self.settings
        # Each period with any users has a higher number than the last, which is all a look needs.
        look = sum(tally.batches for tally in self._tallies) - len(self.variants) + 1
        rows = any(tally.rows for tally in self._tallies)
        if words := wrong_split(
            self.variants, settings.split, counts[0], None if rows or look < 1 else look
        ):
            words += " LiftEstimator allows a ramp or a missing day."
            exposure = " If n is exposure and not a count of users, this check does not apply."
            findings.note("split", words if self.family.binary else words + exposure)
        if settings.asked.steady:
            late = LATE in findings.messages
            findings.note("effect", effect_changed(settings, self._marks, counts, late=late))
            self._marks = with_mark(self._marks, counts)
            if self._stop and not late and "effect" not in findings.messages:
                findings.note(
                    "effect",
                    contradicted_later(
                        self.design, self._stop.counts, self._stop.intervals, counts
                    ),
                )
        if self._stop and not settings.split:
            spans = Spans(self.by_variant(self.used()[0]), self.by_variant(counts[0]))
            findings.note("spans", spans.message() if spans.differ_much else None)
        for variant, tally in self.by_variant(self._tallies).items():
            if words := spread.overdispersed_between_neighbours(tally):
                findings.first("spread", f"Variant {variant!r}: {words}")

    def _check_allocation(self, counts: Counts) -> None:
        """The first check from the stop on is the last: a later shift cannot have done harm."""
        if self._stop and self._marks and sum(self._marks[-1][0]) >= sum(self._stop.sizes):
            return
        found = misreadings.shifted_allocation(self.variants, self._marks, counts[0])
        self.findings.first("allocation", found)
        self._marks = [counts] if self._stop else with_mark(self._marks, counts)

    def _remarks(self) -> tuple[list[str], list[str]]:
        notes = [self._stop.note] if self._stop and self._stop.note else []
        if (periods := max(self._waiting())) and not self._stop:
            behind = [repr(v) for v, queue in self.by_variant(self._queues).items() if not queue]
            notes.append(
                f"The totals of {text.some(periods, 'period')} wait for those of "
                f"{', '.join(behind)}. Pass period= with each row's date, or for a period in "
                "which a variant had no users, send it total=0 and n=0."
            )
        return notes, list(self.findings.messages.values())

    @locked
    def used(self) -> Counts:
        return self._stop.counts if self._stop else self._counts()

    @locked
    def offered(self) -> Counts:
        each = list(zip(self._tallies, self._queues, strict=True))
        return (
            [sum((batch.size for batch in queue), tally.n) for tally, queue in each],
            [sum((batch.total for batch in queue), tally.k) for tally, queue in each],
        )

    @locked
    def to_next_look(self) -> list[int]:
        users = 0 if self._stop else max(self._rule.due - sum(self.used()[0]), 1)
        return [math.ceil(users * share) for share in self.settings.shares]

    def remaining(self) -> list[float | None]:
        sizes, totals = self.used()
        if self._stop:
            return [0] * len(sizes)
        enough = self._rule.users_at_stop(sizes, totals) if all(sizes) else math.inf
        if enough == math.inf:
            return [None] * len(sizes)
        more = (enough - sum(sizes)) * np.array(self.settings.shares)
        return [max(math.ceil(users), 1) for users in more.tolist()]

    def needs_data(self) -> tuple[Variant, ...]:
        return () if self._stop else self.variants

    def interval(self) -> dict[Variant, Interval] | None:
        return self._by_reported(self._stop.intervals) if self._stop else None

    def restore(self, state: Any) -> None:
        super().restore(state)
        require(
            len(self._tallies) == len(self._queues) == len(self.variants), "a variant is missing"
        )
        self._nap = self._users_until_due()
