"""A detector that raises alarms, beside rounds of estimates that it does not wait for."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any, Protocol

from numpy.typing import NDArray

from seqest._core import arguments
from seqest._core.families import Family
from seqest._core.locks import locked, released
from seqest._core.result import Result
from seqest._core.snapshots import Batch
from seqest._monitor.alarm import Alarm, Detector, Direction
from seqest._monitor.change import ChangeDetector
from seqest._monitor.limit import LimitDetector
from seqest._monitor.rounds import BACKLOG, Rounds
from seqest._rate.design import Design
from seqest._rate.run import Run


@dataclass(frozen=True, kw_only=True)
class AlarmSettings:
    """What the user asked of a monitor's alarms, checked."""

    binary: bool
    limit: float | None
    false_alarm_rate: float
    direction: Direction
    repeat: bool
    history: int

    @classmethod
    def check(
        cls,
        family: Family,
        *,
        limit: object,
        false_alarm_rate: object,
        direction: Any,
        repeat: object,
        history: object,
    ) -> "AlarmSettings":
        """Settings from the user's arguments."""
        if limit is not None:
            share = "above 0 and below 1 (write 0.1 for 10%)"
            most, allowed = (1 - 1e-12, share) if family.binary else (1e30, "a positive mean count")
            limit = arguments.number("limit", limit, 1e-30, most, allowed)
        allowed = "from 1e-30 to 0.5 (write 1e-6 for one in a million events)"
        rate = arguments.number("false_alarm_rate", false_alarm_rate, 1e-30, 0.5, allowed)
        arguments.choice("direction", direction, ("up", "down", "both"))
        if not arguments.flag("repeat", repeat) and limit is None:
            raise ValueError(
                "repeat=False needs a limit. Without one, each change raises a single alarm "
                "anyway, so leave repeat out."
            )
        return cls(
            binary=family.binary,
            limit=limit,
            false_alarm_rate=rate,
            direction=direction,
            repeat=bool(repeat),
            history=arguments.whole("history", history, 1),
        )

    def detector(self, n_events: float = 0) -> Detector:
        """A fresh detector, for a stream that has had this many events."""
        rate, direction = self.false_alarm_rate, self.direction
        if self.limit is None:
            return ChangeDetector(
                rate, direction, bernoulli=self.binary, n_events=n_events, history=self.history
            )
        return LimitDetector(
            self.limit,
            rate,
            direction,
            bernoulli=self.binary,
            repeat=self.repeat,
            n_events=n_events,
        )


class Listener(Protocol):
    """Holds the user's callbacks. `on_alarm` is called with the listener itself."""

    on_round: Callable[[Result], object] | None
    on_alarm: Callable[[Any], object] | None


class Monitor:
    """Feeds both, and calls back at the very event that ends a round or raises an alarm.

    While a callback runs, other threads may read the monitor but must wait to feed it. So the
    callback sees the monitor as it was at that event.
    """

    def __init__(self, design: Design, settings: AlarmSettings) -> None:
        self.design, self.settings = design, settings
        self.lock = threading.RLock()
        self._caller: int | None = None  # The thread that is in a callback, if one is.
        self._called_back = threading.Condition(self.lock)
        self.detector = settings.detector()
        self._rounds = Rounds(design, settings.history)
        self.log: deque[Alarm] = deque(maxlen=settings.history)
        self.n_alarms = 0
        self.alarmed = False
        """Whether the latest update raised an alarm."""

    @locked
    def under(self, settings: AlarmSettings) -> "Monitor":
        """A copy with the same past. If its alarms are to differ, its detector starts afresh."""
        twin, state = Monitor(self.design, settings), self.state()
        if settings != replace(self.settings, history=settings.history):
            fresh = settings.detector(self.detector.n_events)
            state |= {"detector": fresh.state(), "alarmed": False}
        twin.restore(state)
        return twin

    def add(self, x: int, listener: Listener) -> None:
        """Takes one checked event."""
        lock = self.lock
        lock.acquire()  # A `with` block would add a tenth to the cost of an event.
        try:
            if self._caller:
                self._wait_for_callback()
            self.alarmed = alarmed = self.detector.add(x)
            if listener.on_round is None:
                backlog = self._rounds.backlog
                backlog.append(x)
                if len(backlog) >= BACKLOG:
                    self._rounds.take_backlog()
                if alarmed:
                    self._report(listener, ended=False)
            else:
                rounds = self.rounds()
                self._report(listener, ended=rounds.run.add(x) and rounds.end_if_done())
        finally:
            lock.release()

    @locked
    def add_many(self, values: NDArray[Any], listener: Listener) -> None:
        """Takes checked events, with the alarms and the rounds that `add` would give."""
        self._wait_for_callback()
        detector, rounds, alarms_before = self.detector, self._rounds, self.n_alarms
        while len(values):
            rounds.take_backlog()
            ahead = values[: self.rounds().safe_to_take(values)] if listener.on_round else values
            last_alarm, last_count = detector.alarm, rounds.count
            taken = detector.add_many(ahead)
            rounds.add_many(values[:taken])
            values, self.alarmed = values[taken:], detector.alarm is not last_alarm
            self._report(listener, ended=rounds.count > last_count)
        self.alarmed = self.n_alarms > alarms_before

    @locked
    def add_totals(self, batches: list[Batch], listener: Listener) -> None:
        """Takes checked totals."""
        self._wait_for_callback()
        alarms_before = self.n_alarms
        for batch in batches:
            rounds = self.rounds()
            rounds.run.add_totals([batch])
            self.alarmed = self.detector.add_total(*batch)
            self._report(listener, ended=rounds.end_if_done())
        self.alarmed = self.n_alarms > alarms_before

    def _report(self, listener: Listener, *, ended: bool) -> None:
        alarm = self.detector.alarm if self.alarmed else None
        if alarm:
            self.log.append(alarm)
            self.n_alarms += 1
            if self.settings.limit is None:  # A round should estimate one rate, not two.
                self._rounds.interrupt()
        try:
            if ended and listener.on_round:
                self._call_back(listener.on_round, self._rounds.latest())
        finally:  # An incident may have only this one alarm, so a failed round must not lose it.
            if alarm and listener.on_alarm:
                self._call_back(listener.on_alarm, listener)

    def _call_back(self, callback: Callable[[Any], object], argument: object) -> None:
        outer_caller, alarmed = self._caller, self.alarmed  # A callback may feed the monitor.
        self._caller = threading.get_ident()
        try:
            with released(self.lock):
                callback(argument)
        finally:
            self._caller, self.alarmed = outer_caller, alarmed or self.alarmed
            self._called_back.notify_all()

    def _wait_for_callback(self) -> None:
        self._called_back.wait_for(lambda: self._caller in (None, threading.get_ident()))

    @property
    def reader(self) -> Run:
        """A run that checks values for this monitor."""
        return self._rounds.run

    def rounds(self) -> Rounds:
        """The rounds, up to date. Hold the lock while using them."""
        self._rounds.catch_up()
        return self._rounds

    @locked
    def state(self) -> dict[str, Any]:
        """The monitor, without its design and settings, as plain data."""
        return {
            "rounds": self._rounds.state(),
            "detector": self.detector.state(),
            "log": [asdict(alarm) for alarm in self.log],
            "n_alarms": self.n_alarms,
            "alarmed": self.alarmed,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """The reverse of `state`."""
        self._rounds.restore(state["rounds"])
        self.log.extend(Alarm(**alarm) for alarm in state["log"])
        self.n_alarms, self.alarmed = state["n_alarms"], state["alarmed"]
        self.detector.restore(state["detector"])
