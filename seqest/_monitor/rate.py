"""The monitor of a rate, which also takes totals, and may run rounds of estimates."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from seqest._core.locks import locked
from seqest._core.result import Result
from seqest._core.saving.fields import from_plain, to_plain
from seqest._core.snapshots import Batch
from seqest._monitor.change import ChangeDetector
from seqest._monitor.checks import Checks
from seqest._monitor.counters import Counters
from seqest._monitor.limit import LimitDetector
from seqest._monitor.monitor import Listener, Monitor
from seqest._monitor.reading import RateReader
from seqest._monitor.rounds import Rounds
from seqest._monitor.settings import AlarmSettings
from seqest._monitor.times import Time, read_time, seconds
from seqest._rate.design import Design

# Single events reach the summary and the rounds in batches. Rounds repay a long one. Without them
# it is kept to a few kilobytes: an outcome takes a byte, and a count up to 40.
_BACKLOG_FOR_ROUNDS, _BACKLOG_OF_OUTCOMES, _BACKLOG_OF_COUNTS = 16_384, 1024, 128
NO_ROUNDS = "A monitor with keep_rounds=False has no rounds and no plan. For those, leave it out."


class RoundListener(Listener, Protocol):
    """Also holds the callback for rounds, which is called with each one's result."""

    on_round: Callable[[Result], object] | None


class MonitorOfRate(Monitor[ChangeDetector | LimitDetector]):
    """Alarms never wait for a round. `on_round` is called at the very event that ends one."""

    def __init__(self, settings: AlarmSettings, design: Design | None) -> None:
        alone = _BACKLOG_OF_OUTCOMES if settings.family.binary else _BACKLOG_OF_COUNTS
        backlog = _BACKLOG_FOR_ROUNDS if design else alone
        super().__init__(settings.detector(), settings.history, backlog)
        self.settings, self.reader = settings, RateReader(settings.family)
        self._rounds = None if design is None else Rounds(design, settings.history)
        self._counters, self._checks = Counters(), Checks(settings)
        self.inspecting = False
        """Whether the checks want to see single events."""
        self._backlog = bytearray() if settings.family.binary else []

    @property
    def design(self) -> Design | None:
        """What the rounds follow, if there are any."""
        return self._rounds.design if self._rounds else None

    def rounds(self) -> Rounds:
        """The rounds, up to date. Hold the lock while using them."""
        if self._rounds is None:
            raise ValueError(NO_ROUNDS)
        self._take_backlog()
        self._rounds.catch_up()
        return self._rounds

    def add_with_care(self, x: int, listener: RoundListener, time: Time | None) -> None:
        """Stands in for `add` while there is an `on_round`, or the checks are `inspecting`."""
        with self.lock:
            self._prepare(time)
            rounds = None if listener.on_round is None else self.rounds()
            self.alarmed, ended = self.detector.add(x), False
            if rounds:
                self._summary.add(x)
                ended = rounds.run.add(x) and rounds.end_if_done()
            else:
                self._backlog.append(x)
                if len(self._backlog) >= self._backlog_size:
                    self._take_backlog()
            if self.inspecting:
                self._checks.inspect(Batch(x, 1))
            if self.alarmed:
                self._log_alarm(time)
            self._report(listener, ended=ended)
            self._checks.announce(self.lock)

    @locked
    def add_many(
        self, values: NDArray[Any], listener: Any, times: NDArray[Any] | None = None
    ) -> None:
        """Takes checked events, with the alarms and the rounds that `add` would give."""
        super().add_many(values, listener, times)
        self._checks.announce(self.lock)

    def _add_some(self, values: NDArray[Any], listener: Any, times: NDArray[Any] | None) -> int:
        if listener.on_round is not None:
            values = values[: self.rounds().safe_to_take(values)]
        taken, checks, rounds = self._detect(values, times), self._checks, self._rounds
        if self.inspecting:
            for x in values[: min(taken, checks.left)].tolist():
                if checks.left:
                    checks.inspect(Batch(x, 1))
        ended, room = False, self._backlog_size - len(self._backlog)
        if taken < room and values.dtype == bool and listener.on_round is None:
            self._backlog += values[:taken].tobytes()  # As between frequent alarms.
        else:
            self.summary().add_many(values[:taken])
            if rounds:
                rounds_before = rounds.count
                rounds.add_many(values[:taken])
                ended = rounds.count > rounds_before
        self._report(listener, ended=ended)
        return taken

    @locked
    def add_totals(
        self,
        rows: list[Batch | None],
        listener: RoundListener,
        times: NDArray[Any] | None = None,
        *,
        cumulative: bool = False,
    ) -> None:
        """Takes checked totals, or readings of running counters, where None is a missing one."""
        self._prepare_many(times)
        if self._rounds or listener.on_round is not None:
            self.rounds().run.add_totals([])  # A plan that cannot take totals refuses them here.
        alarms_before = self.n_alarms
        for i, row in enumerate(rows):
            if row is None:
                continue
            time, latest = None if times is None else read_time(times[i]), self.timeline.latest
            if time is not None and latest is not None and seconds(time) < seconds(latest):
                # An old reading of a counter tells nothing, and would pass for a restart. It is no
                # fault to send one again on the way to newer ones.
                if not cumulative or i == len(rows) - 1:
                    self._checks.note_disorder(time, latest, skipped=cumulative)
                if cumulative:
                    continue
            self._add_total(row, listener, time, cumulative=cumulative)
        self.alarmed = self.n_alarms > alarms_before
        self._checks.announce(self.lock)

    def _add_total(
        self, row: Batch, listener: RoundListener, time: Time | None, *, cumulative: bool
    ) -> None:
        self._prepare(time)
        self._take_backlog()
        batch, counters = row, self._counters
        if cumulative:
            self._checks.add_reading(fell=counters.fell(row))
            batch, counters = counters.advance(row, self.settings.family)
        # In this order, an interrupt cannot leave a reading marked as seen but not taken.
        self.alarmed, self._counters = self.detector.add_total(*batch), counters
        if self.alarmed:
            self._log_alarm(time)
        if batch.size:
            self._summary.add(*batch)
            self._checks.add_total(batch, cumulative=cumulative)
            if self._rounds:
                self.rounds().run.add_totals([batch])
            self._report(listener, ended=self._rounds is not None and self._rounds.end_if_done())

    def _take_backlog(self) -> None:
        if self._backlog:
            events, self._backlog = _as_array(self._backlog), type(self._backlog)()
            self._summary.add_many(events)
            if self._rounds:
                binary = events.dtype == bool
                self._rounds.add_many(events if binary else self.reader.read_batch(events, "X"))

    def _report(self, listener: Any, *, ended: bool = False) -> None:
        """Follows up a logged alarm, and the end of a round."""
        alarmed = self.alarmed
        if alarmed:
            self._checks.after_alarm()
            if self._rounds and self.settings.limit is None:
                self._take_backlog()
                self._rounds.interrupt()  # A round should estimate one rate, not two.
        self.inspecting = self._checks.wants_events
        try:
            if ended and self._rounds and listener.on_round is not None:
                self._call_back(listener.on_round, self._rounds.latest())
        finally:  # An incident may have only this one alarm, so a failed round must not lose it.
            if alarmed:
                self._call_back(listener.on_alarm, listener)

    @locked
    def state(self) -> dict[str, Any]:
        """The monitor, without its design and settings, as plain data."""
        return super().state() | {
            "rounds": self.rounds().state() if self._rounds else None,
            "counters": to_plain(self._counters),
            "checks": self._checks.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """The reverse of `state`."""
        super().restore(state)
        if self._rounds:
            self._rounds.restore(state["rounds"])
        self._counters = from_plain(Counters, state["counters"])
        self._checks.restore(state["checks"])
        self.inspecting = self._checks.wants_events

    def take_past(self, other: "MonitorOfRate") -> None:
        """Gives a new monitor another's past. If their alarms differ, the evidence is left out."""
        with other.lock:
            state = other.state()
            if self.settings != replace(other.settings, history=self.settings.history):
                fresh = self.settings.detector(other.detector.n_events)
                state |= {"detector": fresh.state(), "checks": self._checks.state()}
                state["alarmed"] = False
        self.restore(state)


def _as_array(events: bytearray | list[int]) -> NDArray[Any]:
    if isinstance(events, bytearray):
        return np.frombuffer(events, dtype=bool)
    # Left to itself, NumPy would turn a list with an int of 64 bits into floats.
    return np.array(events, dtype=np.int64 if max(events) < 2**63 else object)
