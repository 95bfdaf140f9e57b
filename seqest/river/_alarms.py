"""What the monitors share."""

import copy
from collections.abc import Callable
from typing import Any, ClassVar, Self

from river import base

from seqest._monitor.alarm import Alarm, Detector, Reference
from seqest._monitor.monitor import Monitor, check_callback
from seqest.river._base import Target


class BaseMonitor(Target, base.DriftAndWarningDetector):
    """A `Monitor` as one of River's drift detectors."""

    _held: ClassVar[tuple[str, ...]] = ("_monitor",)
    _outside: ClassVar[tuple[str, ...]] = ("on_alarm",)
    _monitor: Monitor[Detector]
    on_alarm: Callable[[Any], object] | None

    @staticmethod
    def _check_outside(**objects: Any) -> None:
        for name, callback in objects.items():
            check_callback(name, callback)

    def __setattr__(self, name: str, value: object) -> None:
        # The constructor checks the first value itself, and a stored pickle opens as it was.
        if name in self._outside and name in vars(self):
            self._check_outside(**{name: value})
        super().__setattr__(name, value)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Shares the callbacks, since River deep-copies a monitor that it is given in `clone`.

        A bound method still goes to a copy of its owner if the owner is being copied too.
        """
        for name in self._outside:
            callback = getattr(self, name)
            if id(getattr(callback, "__self__", callback)) not in memo:
                memo.setdefault(id(callback), callback)
        memo[id(self)] = twin = type(self).__new__(type(self))
        twin.__setstate__(copy.deepcopy(self.__getstate__(), memo))
        return twin

    @property
    def drift_detected(self) -> bool:
        """Whether the latest update, by any thread, raised an alarm."""
        return self._monitor.alarmed

    @property
    def warning_detected(self) -> bool:
        """Whether the evidence is well on the way to an alarm. It carries no guarantee."""
        with self._monitor.lock:
            return not self._monitor.alarmed and self._monitor.detector.warning

    @property
    def reference(self) -> float | None:
        """The limit, or without one, the level since the last change. None before any data."""
        with self._monitor.lock:
            return self._monitor.detector.reference

    @property
    def references(self) -> list[Reference]:
        """The latest references, each with the events for which it stood."""
        with self._monitor.lock:
            return self._monitor.detector.references

    @property
    def alarm_log(self) -> list[Alarm]:
        """The latest alarms, oldest first."""
        with self._monitor.lock:
            return list(self._monitor.log)

    @property
    def alarms(self) -> list[float]:
        """The events, counted from 1, at which the latest alarms came."""
        return [alarm.event for alarm in self.alarm_log]

    @property
    def n_events(self) -> float:
        """The events so far: an int, unless exposure was fractional."""
        with self._monitor.lock:
            return self._monitor.detector.n_events

    @property
    def n_alarms(self) -> int:
        """The alarms so far."""
        return self._monitor.n_alarms
