"""A detector, with all that surrounds it: the log of alarms, times, callbacks and the lock."""

import inspect
import threading
from array import array
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from seqest._core.arguments import show
from seqest._core.locks import locked, released
from seqest._monitor.alarm import Alarm, Detector, events_before
from seqest._monitor.summary import Summary
from seqest._monitor.times import Time, Timeline, check_same_kind, load_time, read_time, save_time

D = TypeVar("D", bound=Detector, covariant=True)

_FROM_ASYNCIO = (
    "A monitor awaits nothing, so it would never run. Pass a plain function, which may start it "
    "with asyncio.create_task."
)


class Listener(Protocol):
    """Holds the user's callback, which is called with the listener itself."""

    on_alarm: Callable[[Any], object] | None


def check_callback(name: str, callback: object) -> None:
    """Refuses what would do nothing, or fail, when it is called with one argument."""
    if callback is None:
        return
    if not callable(callback):
        raise ValueError(f"{name}={show(callback)} must be a function, or None.")
    for function in (callback, type(callback).__call__):
        if inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function):
            raise ValueError(f"{name}={show(callback)} is a coroutine function. {_FROM_ASYNCIO}")
        if inspect.isgeneratorfunction(function):
            raise ValueError(
                f"{name}={show(callback)} is a generator function, so calling it would run none of "
                "it. Pass a plain function."
            )
    try:
        signature = inspect.signature(callback, follow_wrapped=False)
    except (TypeError, ValueError):  # Some built-in functions do not show theirs.
        return
    try:
        signature.bind(None)
    except TypeError:
        raise ValueError(
            f"{name}={show(callback)} takes {signature}, but it must take one argument."
        ) from None


class Monitor(Generic[D]):
    """Feeds a detector, and calls back at the very event that raises an alarm.

    While a callback runs, other threads may read the monitor but must wait to feed it. So the
    callback sees the monitor as it was at that event.

    Single events reach the summary in batches of `backlog`. A longer one is quicker, and larger.
    """

    def __init__(self, detector: D, history: int, backlog: int = 128) -> None:
        self.detector, self.lock = detector, threading.RLock()
        self._caller: int | None = None  # The thread that is in a callback, if one is.
        self._called_back = threading.Condition(self.lock)
        self.log: deque[Alarm] = deque(maxlen=history)
        self.n_alarms = 0
        self.alarmed = False
        """Whether the latest update raised an alarm."""
        self.timeline = Timeline()
        self._summary = Summary()
        self._backlog: Any = []  # The latest single events, which only the detector has taken.
        self._backlog_size = backlog

    def add(self, x: float, listener: Any, time: Time | None) -> None:
        """Takes one checked event."""
        lock = self.lock
        lock.acquire()  # A `with` block would add a tenth to the cost of an event.
        try:
            if self._caller or time is not None:
                self._prepare(time)
            self.alarmed = alarmed = self.detector.add(x)
            backlog = self._backlog
            backlog.append(x)
            if len(backlog) >= self._backlog_size:
                self._take_backlog()
            if alarmed:
                self._log_alarm(time)
                self._report(listener)
        finally:
            lock.release()

    def _report(self, listener: Any) -> None:
        """Follows up an alarm, if one has just been logged."""
        if self.alarmed:
            self._call_back(listener.on_alarm, listener)

    def _prepare(self, time: Time | None) -> None:
        """Waits for this thread's turn, and notes the time of the next event."""
        self._wait_for_callback()
        if time is not None:
            check_same_kind(time, self.timeline.latest)
            self.timeline.note(self.detector.n_events, time, self.detector.starts)

    @locked
    def add_many(
        self, values: NDArray[Any], listener: Listener, times: NDArray[Any] | None = None
    ) -> None:
        """Takes checked events, with the alarms that `add` would give."""
        self._prepare_many(times)
        taken, alarms_before = 0, self.n_alarms
        while taken < len(values):
            taken += self._add_some(
                values[taken:], listener, None if times is None else times[taken:]
            )
        self.alarmed = self.n_alarms > alarms_before

    def _prepare_many(self, times: NDArray[Any] | None) -> None:
        self._wait_for_callback()
        if times is not None and len(times):
            check_same_kind(read_time(times[0]), self.timeline.latest)

    def _add_some(self, values: NDArray[Any], listener: Any, times: NDArray[Any] | None) -> int:
        """Takes events up to the first that calls back. Returns how many it took."""
        taken = self._detect(values, times)
        self.summary().add_many(values[:taken])
        self._report(listener)
        return taken

    def _detect(self, values: NDArray[Any], times: NDArray[Any] | None) -> int:
        """Gives the detector events up to the first alarm, and logs it. Returns how many."""
        detector, latest = self.detector, self.detector.alarm
        place = 0 if times is None else detector.n_events
        taken = detector.add_many(values)
        alarm = None if detector.alarm is latest else detector.alarm
        self.alarmed = alarm is not None
        if times is not None:
            starts = [*detector.starts(), (events_before(alarm) or 0) if alarm else place]
            self.timeline.note_many(place, times[:taken], starts)
        if alarm:
            self._log_alarm(None if times is None else self.timeline.latest)
        return taken

    def _take_backlog(self) -> None:
        if self._backlog:
            self._summary.add_many(np.frombuffer(array("d", self._backlog)))
            self._backlog.clear()

    def _log_alarm(self, time: Time | None) -> None:
        alarm = self.detector.alarm
        assert alarm
        if self.timeline.latest is not None:
            alarm = replace(alarm, time=time, start_time=self.timeline.at(events_before(alarm)))
        self.log.append(alarm)
        self.n_alarms += 1

    def _call_back(self, callback: Callable[[Any], object] | None, argument: object) -> None:
        if callback is None:
            return
        outer_caller, alarmed = self._caller, self.alarmed  # A callback may feed the monitor.
        self._caller = threading.get_ident()
        try:
            with released(self.lock):
                result = callback(argument)
        finally:
            self._caller, self.alarmed = outer_caller, alarmed or self.alarmed
            self._called_back.notify_all()
        if inspect.iscoroutine(result):  # As from a lambda, which `check_callback` cannot see into.
            result.close()
            raise ValueError(f"The callback {show(callback)} returned a coroutine. {_FROM_ASYNCIO}")

    def _wait_for_callback(self) -> None:
        if self._caller:
            self._called_back.wait_for(lambda: self._caller in (None, threading.get_ident()))

    def summary(self) -> Summary:
        """The summary, up to date. Hold the lock while using it."""
        self._take_backlog()
        return self._summary

    @locked
    def state(self) -> dict[str, Any]:
        """The monitor, without its arguments, as plain data."""
        return {
            "detector": self.detector.state(),
            "log": [_save_alarm(alarm) for alarm in self.log],
            "n_alarms": self.n_alarms,
            "alarmed": self.alarmed,
            "summary": self.summary().state(),
            "times": self.timeline.state(self.detector.starts),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """The reverse of `state`."""
        self.detector.restore(state["detector"])
        self.log.extend(_load_alarm(alarm) for alarm in state["log"])
        self.n_alarms, self.alarmed = state["n_alarms"], state["alarmed"]
        self._summary.restore(state["summary"])
        self.timeline.restore(state["times"])


def _save_alarm(alarm: Alarm) -> dict[str, Any]:
    return vars(alarm) | {"time": save_time(alarm.time), "start_time": save_time(alarm.start_time)}


def _load_alarm(saved: dict[str, Any]) -> Alarm:
    """JSON may have turned a whole rate into an int."""
    rates = {name: float(saved[name]) for name in ("reference", "rate") if saved[name] is not None}
    times = {name: load_time(saved.get(name)) for name in ("time", "start_time")}
    fields: dict[str, Any] = saved | rates | times
    return Alarm(**fields)
