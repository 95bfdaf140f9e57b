"""Alarms when a rate changes, with no limit given and no reference to estimate first."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqest._core.families import Family
from seqest._monitor.alarm import (
    Alarm,
    Direction,
    Reference,
    add_each,
    most_total,
    running_totals,
    watches,
)
from seqest._monitor.earlier import SHARE_OF_FIRST_STEP, Earlier
from seqest._monitor.evidence import log_ratio, log_tail, rough_log_ratios
from seqest._monitor.marks import Exposure, Mark, exact, load_mark, plain, save_exposure, save_mark
from seqest._monitor.sizes import SizeTest
from seqest._monitor.windows import BLOCK, MOST_STRIDES, PERIOD, TICK, Window, schedule_for

# The part of false_alarm_rate that the tests in each direction may spend, when one direction raises
# alarms and when both do. These are the most that the proof in docs/theory-alarms.md allows.
_SPEND_ONE_WAY = math.sqrt(2) - 1
_SPEND_BOTH_WAYS = 1 / 4
# No test is looser than this, or than false_alarm_rate if that is larger. The guarantee alone would
# let a window of millions of events raise an alarm on no evidence.
_LOOSEST_LEVEL = 1e-4
# A warning needs this part of the evidence that an alarm needs, or this log-likelihood ratio if
# less. Earlier warnings would train a spare model on stale data, and later ones on too little.
_WARNING_PART = 0.65
_WARNING_MOST = 8.0
# A tail is seldom over e^3 times below its Chernoff bound, so weaker evidence is not followed up.
_TAIL_GAIN = 3.0
# Most marks are dropped as they expire. The rest are sought once in this many steps.
_TIDY_EVERY = 2048
# A reference is not held fixed on fewer steps than this, which are 16 totals: it would be noisy.
_LEAST_HELD = 16 * BLOCK
# A batch shorter than this is quicker in a loop than in arrays.
_SHORTEST_BATCH = 128
# After a restart, a batch is screened this far ahead. Less would not repay the cost of the arrays.
_FIRST_REACH = 1024
# After a large change nearly every test is suspect, and only the first few need to be weighed.
_SUSPECTS_AT_ONCE = 256
# While the events and their total stay below this, rounding moves a test by less than the next.
_LARGEST_SCREENED = 2**42
_SCREEN_SLACK = 0.01


class _Change(NamedTuple):
    """A window that failed its test. The one with the most evidence dates the change best."""

    matters: bool
    evidence: float
    up: bool
    start: Mark
    start_step: int


class ChangeDetector:
    """Tests recent windows of many lengths against all the earlier data since the last restart.

    Each test is exact for every steady rate. A change in either direction restarts the detector,
    even if it raises no alarm, so the reference follows the rate. While events are independent with
    a steady rate, the mean number between false alarms is at least 1 / false_alarm_rate.

    The data since a restart are also compared with `Earlier` stretches. An alarm that comes of that
    restarts nothing, so it takes no other alarm away.

    With a test of what `matters`, a smaller change neither raises an alarm nor restarts anything.
    The reference is then held where it was, so that small changes add up.

    `n_events` is the number of events that came before this detector's first. The members are
    described in `Detector`.
    """

    def __init__(
        self,
        family: Family,
        false_alarm_rate: float,
        direction: Direction,
        *,
        matters: SizeTest | None = None,
        n_events: Exposure | float = 0,
        history: int = 100,
    ) -> None:
        self._family, self._direction, self._matters = family, direction, matters
        self._false_alarm_rate, self._schedule = false_alarm_rate, schedule_for(family)
        self._binary, self._due = family.binary, self._schedule.due  # Events read these.
        spend = _SPEND_BOTH_WAYS if direction == "both" else _SPEND_ONE_WAY
        self._log_budget = math.log(spend * false_alarm_rate)
        self._least_needed = -math.log(max(_LOOSEST_LEVEL, false_alarm_rate))
        # Pearson's statistic is cheap. Below this bar, a window has no real chance of failing.
        self._pearson_bar = self._least_needed // 1
        self.alarm: Alarm | None = None
        self.alarm_stretch: Mark = (0, 0)
        """The events that raised the latest alarm, and their total."""
        self._past: list[Reference] = []
        self._most_past = 2 * history  # A change that raises no alarm ends a reference too.
        self._earlier = Earlier(family, direction, matters)
        self._restart(exact(n_events), (0, 0))

    def _restart(self, origin: Exposure, cause: Mark) -> None:
        self._origin = origin  # The events before the restart. All else is counted from there.
        self._cause = cause  # The window that failed. It informs `reference`, and no test's level.
        self._n: Exposure = 0
        self._total = self._step = self._warn_until = 0
        self._marks: dict[int, Mark] = {}
        self._held: Mark | None = None  # The data before a change that was too small to matter.
        self._first_size: float = 1  # The events in the first step.
        self._may_recall = bool(self._earlier.stretches)
        self._plan_recall(0)

    def follow(self, stretch: Mark) -> None:
        """Gives a new detector the data just before its first event, to compare the rest with."""
        size = float(stretch[0])
        self._earlier.remember(stretch, self._level_for(size), lasted=size, since=0)
        self._restart(self._origin, stretch)

    @property
    def warning(self) -> bool:
        """Whether some window, when last tested, was well on the way to an alarm."""
        return self._step < self._warn_until

    @property
    def reference(self) -> float | None:
        """The rate since the latest change began."""
        if self._held:
            return self._held[1] / float(self._held[0])
        n, total = self._cause
        return (total + self._total) / float(n + self._n) if n or self._n else None

    @property
    def references(self) -> list[Reference]:
        """The latest references. Each ends where the change that replaced it began."""
        rate = self.reference
        now = [] if rate is None else [Reference(self._reference_start, self.n_events, rate)]
        return [*self._past, *now]

    @property
    def _reference_start(self) -> float:
        return plain(self._origin - self._cause[0])

    @property
    def n_events(self) -> float:
        """The events so far."""
        return plain(self._origin + self._n)

    def starts(self) -> list[float]:
        """Where a later alarm's stretch could start."""
        marks = [(0, 0), *self._marks_needed().values()]
        return [plain(self._origin + n) for n, _ in marks]

    def add(self, x: int) -> bool:
        """Takes one event, and returns whether it raised an alarm."""
        self._n += 1
        if x:
            self._total += x
        self._step = step = self._step + 1
        if not self._binary:
            total = self._total
            before, earlier = self._n - 1, total - x
            # A count that could pass the bar in `_test` is also tested by itself, at once.
            gap = float(x * before - earlier)
            if gap * gap > self._pearson_bar * total * before:
                self._marks[step - 1] = (before, earlier)
                return self._look()
            if step < TICK and self._may_recall:
                return self._look()
        return not step % TICK and self._look()

    def add_total(self, total: int, n: float) -> bool:
        """Takes the total of n events, and returns whether it raised an alarm."""
        if not n:
            return False
        if not self._step:
            self._first_size = n
        self._total += total
        self._n = exact(self._n + exact(n))
        self._step += BLOCK - self._step % BLOCK
        return self._look()

    def _look(self) -> bool:
        """Tests the windows that end here. Returns whether that raised an alarm."""
        step, marks, now = self._step, self._marks, (self._n, self._total)
        if not step % TICK:
            marks[step] = now
        if change := self._test(self._due(step), step, now, marks):
            return self._act(change, now)
        # `step & -step` is the longest stride that ends here, and also at the mark that expires.
        marks.pop(step - MOST_STRIDES * (step & -step), None)
        if not step % _TIDY_EVERY:
            self._marks = self._marks_needed()
        return step >= self._recall_at and self._recall(step, now)

    def _marks_needed(self) -> dict[int, Mark]:
        starts = self._schedule.starts_needed(self._step)
        return {start: self._marks[start] for start in starts if start in self._marks}

    def _test(
        self, windows: Iterable[Window], step: int, end: Mark, marks: dict[int, Mark]
    ) -> _Change | None:
        """Tests windows that end at a step. Returns the clearest change, and notes any warning."""
        n, total = end
        # A window is followed up only if its total is off by over 1, and by several deviations.
        events = float(n)
        rate = total / events
        bar = self._pearson_bar * rate / events
        if self._binary:
            bar *= 1.0 - rate
        failed = None
        for window in windows:
            # There is no mark before the restart, or inside a total.
            if start := marks.get(step - window.length):
                before, earlier = start
                size = float(n - before)
                gap = total - earlier - rate * size
                if gap * gap > bar * size * before + 1.0:
                    change = self._weigh(window, step, start, end)
                    if change and (not failed or change > failed):
                        failed = change
        if failed and not failed.matters:
            if not self._held and failed.start_step >= _LEAST_HELD:
                self._held = failed.start
            return None
        return failed

    def _weigh(self, window: Window, step: int, start: Mark, end: Mark) -> _Change | None:
        """The exact test of one window against the data before it."""
        recent = (end[0] - start[0], end[1] - start[1])
        log_level = self._log_budget + math.log(window.share) + math.log(recent[0])
        needed = max(-log_level, self._least_needed)
        evidence = log_ratio(start, recent, self._family)
        up = recent[1] * start[0] > start[1] * recent[0]
        of_size = evidence
        if self._matters:
            of_size = min(self._matters(self._held or start, recent, up), evidence)
        if of_size > min(_WARNING_PART * needed, _WARNING_MOST) and watches(self._direction, up):
            self._warn_until = max(self._warn_until, step + window.stride)
        if not evidence > needed - _TAIL_GAIN:
            return None
        high, low = (recent, start) if up else (start, recent)
        if not log_tail(high, low, evidence, self._family) <= -needed:  # NaN must not pass.
            return None
        matters = of_size > max(needed - _TAIL_GAIN, 0)
        return _Change(matters, evidence, up, start, step - window.length)

    def _act(self, change: _Change, end: Mark) -> bool:
        """Restarts after a change. Returns whether it raised an alarm."""
        (before, earlier), (n, total), origin = change.start, end, self._origin
        usual, cause = self._held or change.start, (n - before, total - earlier)
        reference = usual[1] / float(usual[0])
        self._end_reference(origin + before, reference)
        level = self._level_for(self._first_size)
        self._earlier.remember(usual, level, lasted=float(before), since=float(cause[0]))
        self._restart(origin + n, cause)
        if not watches(self._direction, change.up):
            return False
        self._raise(origin + n, cause, change.up, reference)
        return True

    def _end_reference(self, end: Exposure, rate: float) -> None:
        self._past.append(Reference(self._reference_start, plain(end), rate))
        del self._past[: max(len(self._past) - self._most_past, 0)]

    def _raise(self, event: Exposure, stretch: Mark, up: bool, reference: float) -> None:
        self.alarm_stretch = size, total = stretch
        self.alarm = Alarm.over(event - size, event, total, up=up, reference=reference)

    def _level_for(self, first_size: float) -> float:
        """The level of a cycle's confidence sequence. No window holds the step that pays for it."""
        return min(SHARE_OF_FIRST_STEP * self._false_alarm_rate * first_size, _LOOSEST_LEVEL)

    def _plan_recall(self, step: int) -> None:
        """Sets the next step for `_recall`: there are two to a doubling."""
        if self._binary or step >= BLOCK:
            stride = max((1 << step.bit_length()) // 4, BLOCK)
        else:  # A single count can be decisive, but a few outcomes seldom are.
            stride = 1 if step < TICK else TICK
        self._recall_at: float = step - step % stride + stride if self._may_recall else math.inf

    def _recall(self, step: int, now: Mark) -> bool:
        """Compares all the data since the restart with earlier ones. Returns whether it alarmed."""
        left = self._earlier.left_behind(now, self._level_for(self._first_size), self._cause)
        self._may_recall = left is None  # Once in a cycle, as the proof requires.
        self._plan_recall(step)
        if left is None:
            return False
        ((size, total), up), origin = left, self._origin
        self._raise(origin + now[0], now, up, total / float(size))
        if self._cause[0]:  # What caused the restart has turned out to be a change of its own.
            self._end_reference(origin, self._cause[1] / float(self._cause[0]))
        self._cause, self._warn_until = (0, 0), 0
        return True

    def add_many(self, values: NDArray[Any]) -> int:
        """Takes events up to and including the first alarm, and returns how many it took."""
        taken, latest = 0, self.alarm
        while taken < len(values) and self.alarm is latest:
            # A period's last step has longer windows than the arrays hold, so it goes alone.
            room = min(PERIOD - 1 - self._step % PERIOD, max(_FIRST_REACH, self._step))
            batch = values[taken : taken + max(room, 1)]
            taken += add_each(self, batch) if len(batch) < _SHORTEST_BATCH else self._scan(batch)
        return taken

    def _scan(self, batch: NDArray[Any]) -> int:
        """Takes events within one period, up to a restart or an alarm. Returns how many it took.

        Arrays only rule tests out. `_test` decides the rest, so the outcome is that of `add`.
        """
        step, n, total, size = self._step, self._n, self._total, len(batch)
        if max(n + size, total + most_total(batch)) > _LARGEST_SCREENED:
            return add_each(self, batch)
        sums = running_totals(batch)

        def mark_at(at: int) -> Mark:
            return n + (at - step), total + sums.item(at - step)

        def stop_at(at: int) -> int:
            self._step, (self._n, self._total) = at, mark_at(at)
            self._marks = {
                start: (n + (start - step), total + sums.item(start - step))
                if start > step
                else marks[start]
                for start in self._schedule.starts_needed(at)
                if start > step or start in marks
            }
            return at - step

        marks, past_the_end = self._marks, (step + size + 1, iter(()))
        tests = groupby(self._suspects(sums), key=lambda test: test[0])
        for end, suspects in chain(tests, [past_the_end]):
            while self._recall_at < end:
                at = int(self._recall_at)
                if self._recall(at, mark_at(at)):
                    return stop_at(at)
            if windows := [window for _, window in suspects]:
                marks.update((at, mark_at(at)) for w in windows if (at := end - w.length) >= step)
                if change := self._test(windows, end, mark_at(end), marks):
                    self._act(change, mark_at(end))
                    return end - step
        return stop_at(step + size)

    def _suspects(self, sums: NDArray[np.int64]) -> Iterator[tuple[int, Window]]:
        """The (end, window) of each test that might find a change or leave a warning on."""
        schedule, step, batch_size = self._schedule, self._step, len(sums) - 1
        phase = step % PERIOD
        first, last = schedule.ends.searchsorted((phase, phase + batch_size), "right").tolist()
        starts, ends = schedule.starts[first:last] - phase, schedule.ends[first:last] - phase
        totals = sums.astype(float) + self._total
        n, total = ends + float(self._n), totals.take(ends)
        before, earlier = np.maximum(starts, 0) + float(self._n), totals.take(starts, mode="clip")
        if step:
            # Some windows start before the batch. Where there is no mark, (0, 0) leaves no gap.
            (old,) = (starts < 0).nonzero()
            marks = [self._marks.get(at, (0, 0)) for at in (starts[old] + step).tolist()]
            before[old], earlier[old] = [mark[0] for mark in marks], [mark[1] for mark in marks]

        rate, size = total / n, n - before
        gap = total - earlier - rate * size
        bar = (self._pearson_bar - _SCREEN_SLACK) * rate / n
        if self._binary:
            bar *= 1 - rate
        (passed,) = (gap * gap > bar * size * before + (1 - _SCREEN_SLACK)).nonzero()

        for done in range(0, len(passed), _SUSPECTS_AT_ONCE):
            some = passed[done : done + _SUSPECTS_AT_ONCE]
            sizes, tests = np.array((before[some], size[some])), some + first
            evidence = rough_log_ratios(sizes, rate[some], gap[some], self._family) + _SCREEN_SLACK
            log_levels = self._log_budget + np.log(schedule.shares[tests] * sizes[1])
            needed = np.maximum(-log_levels, self._least_needed)
            warns = evidence > np.minimum(_WARNING_PART * needed, _WARNING_MOST)
            warns &= schedule.next_ends[tests] > phase + batch_size
            for i in tests[warns | (evidence > needed - _TAIL_GAIN)].tolist():
                yield step - phase + schedule.ends.item(i), schedule.windows[i]

    def state(self) -> dict[str, Any]:
        """The detector, without its arguments, as plain data."""
        return {
            "origin": save_exposure(self._origin),
            "cause": save_mark(self._cause),
            "held": self._held and save_mark(self._held),
            "first_size": self._first_size,
            "earlier": self._earlier.state(),
            "may_recall": self._may_recall,
            "now": save_mark((self._n, self._total)),
            "past": [list(reference) for reference in self._past],
            "step": self._step,
            "warn_for": max(self._warn_until - self._step, 0),
            "marks": [[at, *save_mark(mark)] for at, mark in sorted(self._marks_needed().items())],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """The reverse of `state`, on a new detector with the same arguments."""
        self._restart(exact(state["origin"]), load_mark(state["cause"]))
        self._n, self._total = load_mark(state["now"])
        past = state["past"][-self._most_past :]
        self._past = [Reference(start, end, float(rate)) for start, end, rate in past]
        self._step = state["step"]
        self._held = load_mark(state["held"]) if state["held"] else None
        self._first_size, self._may_recall = state["first_size"], state["may_recall"]
        self._earlier.restore(state["earlier"])
        self._plan_recall(self._step)
        self._warn_until = self._step + state["warn_for"]
        self._marks = {start: load_mark(mark) for start, *mark in state["marks"]}
