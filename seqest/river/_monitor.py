"""A drift detector that also estimates the rate."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Literal, Self

from numpy.typing import ArrayLike
from river import base

from seqest._core import arguments, text
from seqest._core.families import Family
from seqest._core.inputs import COUNTS, OUTCOMES, read_batch, read_totals, read_value
from seqest._core.labels import aligned
from seqest._core.plan import design_of, plan_of
from seqest._core.result import Result, headline
from seqest._core.settings import Settings
from seqest._monitor.alarm import Alarm, Reference
from seqest._monitor.monitor import AlarmSettings, Monitor
from seqest._rate.plan import Plan
from seqest._rate.planning import design_for
from seqest._rate.run import Run
from seqest.river._base import Target


class RateMonitor(Target, base.DriftAndWarningDetector, base.BinaryDriftAndWarningDetector):
    """Raises an alarm as soon as a rate has changed, and estimates it round after round.

    The mean number of events between false alarms is at least 1 / false_alarm_rate. With a limit,
    that holds while each event's chance, given the past, is on the safe side of it. Without one, it
    holds while events are independent with a steady rate, whatever that rate is. Threads may share
    a monitor.

    Parameters
    ----------
    limit : float, optional
        The highest acceptable rate, or with direction="down" the lowest. Without one, recent events
        are compared with those since the last change, so the reference follows the rate.
    false_alarm_rate : float, default=1e-6
        False alarms per event, at most.
    family : {"bernoulli", "poisson"}, default="bernoulli"
        Whether events are 0/1 or counts.
    direction : {"up", "down", "both"}, default="up"
        Which changes raise an alarm.
    repeat : bool, default=True
        With a limit, whether alarms recur while the rate stays beyond it. False gives one alarm for
        each incident.
    atol, rtol, confidence_level, method, sampling, growth, stages
        Each round's precision, as for `seqest.BernoulliEstimator`. Alarms do not depend on them.
    history : int, default=100
        How many rounds, and alarms, to keep.
    on_round : callable, optional
        Called with each finished round's `Result`.
    on_alarm : callable, optional
        Called with the monitor at each alarm, which is then the last in `alarm_log`. A callback may
        read the monitor. Other threads may read it meanwhile, but wait to feed it.

    Examples
    --------
    >>> monitor = RateMonitor(limit=0.1)
    >>> while not monitor.drift_detected:
    ...     monitor.update(True)
    >>> monitor.n_events < 10
    True
    """

    __module__ = "seqest.river"
    _kind = "RateMonitor"
    _held = ("_monitor", "_values")
    _outside = ("on_round", "on_alarm")

    def __init__(
        self,
        limit: float | None = None,
        false_alarm_rate: float = 1e-6,
        family: Literal["bernoulli", "poisson"] = "bernoulli",
        *,
        atol: float | None = None,
        rtol: float | None = None,
        confidence_level: float = 0.95,
        method: Literal["tuned", "paper", "anytime"] = "tuned",
        sampling: Literal["direct", "inverse"] = "direct",
        growth: float | None = None,
        stages: Sequence[int] | None = None,
        direction: Literal["up", "down", "both"] = "up",
        repeat: bool = True,
        history: int = 100,
        on_round: Callable[[Result], object] | None = None,
        on_alarm: Callable[["RateMonitor"], object] | None = None,
    ) -> None:
        self.limit, self.false_alarm_rate, self.family = limit, false_alarm_rate, family
        self.atol, self.rtol, self.confidence_level = atol, rtol, confidence_level
        self.method, self.sampling, self.growth, self.stages = method, sampling, growth, stages
        self.direction, self.repeat = direction, repeat
        self.history, self.on_round, self.on_alarm = history, on_round, on_alarm
        settings = Settings.check(
            family,
            atol=atol,
            rtol=rtol,
            confidence_level=confidence_level,
            method=method,
            sampling=sampling,
            growth=growth,
            stages=stages,
        )
        self._check_outside(on_round=on_round, on_alarm=on_alarm)
        alarms = self._alarm_settings(settings.law)
        self._start(Monitor(design_for(settings), alarms))

    @staticmethod
    def _check_outside(**objects: Any) -> None:
        for name, callback in objects.items():
            if callback is not None and not callable(callback):
                raise ValueError(f"{name}={arguments.show(callback)} must be a function, or None.")

    def _alarm_settings(self, family: Family) -> AlarmSettings:
        return AlarmSettings.check(
            family,
            limit=self.limit,
            false_alarm_rate=self.false_alarm_rate,
            direction=self.direction,
            repeat=self.repeat,
            history=self.history,
        )

    def _start(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._values = OUTCOMES if monitor.settings.binary else COUNTS

    def _asked(self) -> object:
        return self._monitor.design.settings

    def _take_state_from(self, other: Self) -> None:
        """A new limit can keep the rounds and the alarms so far, but not the evidence."""
        self._start(other._monitor.under(self._monitor.settings))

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

    def update(self, x: Any) -> None:
        """Feeds one event.

        Parameters
        ----------
        x : bool or int
            An outcome of 0 or 1, or with family="poisson", a count.
        """
        try:
            x = self._values[x]
        except (KeyError, TypeError):
            x = read_value(x, self._monitor.design.family)
        self._monitor.add(x, self)

    def update_many(self, X: ArrayLike) -> None:
        """Feeds a batch, with the same alarms and rounds as feeding its events one by one.

        Afterwards `drift_detected` says whether any of it raised an alarm. If a callback raises an
        exception, the rest of the batch is not fed.

        Parameters
        ----------
        X : array-like
            The events, in order.
        """
        self._monitor.add_many(read_batch(X, self._monitor.design.family), self)

    def update_totals(self, total: ArrayLike, n: ArrayLike) -> None:
        """Feeds one interval's counters, such as a minute's errors and requests.

        The guarantee still counts events, not intervals. Without a limit, the size of an interval
        must not depend on its outcomes.

        Parameters
        ----------
        total, n : number or array-like
            Successes and trials, or events and exposure. Arrays give several intervals in turn.
        """
        batches = read_totals(*aligned(total, n), self._monitor.design.family)
        self._monitor.add_totals(batches, self)

    _observe, _observe_many = update, update_many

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
    def in_alarm(self) -> bool:
        """With a limit, true from an alarm until the data show that the rate is back."""
        return self._monitor.detector.in_alarm

    @property
    def reference(self) -> float | None:
        """The limit, or without one, the rate since the last change. None before any data."""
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
    def rounds(self) -> list[Result]:
        """The latest finished rounds. A round's `n_samples_seen` is the event at which it ended."""
        with self._monitor.lock:
            return self._monitor.rounds().finished()

    @property
    def interrupted_rounds(self) -> list[Result]:
        """The latest rounds that an alarm cut short, as one does when there is no limit."""
        with self._monitor.lock:
            return self._monitor.rounds().interrupted()

    @property
    def n_events(self) -> float:
        """The events so far: an int, unless exposure was fractional."""
        with self._monitor.lock:
            return self._monitor.detector.n_events

    @property
    def n_rounds(self) -> int:
        """The rounds finished so far."""
        with self._monitor.lock:
            return self._monitor.rounds().count

    @property
    def n_alarms(self) -> int:
        """The alarms so far."""
        return self._monitor.n_alarms

    def result(self) -> Result:
        """A record of the round in progress.

        Returns
        -------
        Result
        """
        with self._monitor.lock:
            return self._monitor.rounds().run.result()

    def plan(self) -> Plan:
        """The plan that every round follows.

        Returns
        -------
        Plan
        """
        return plan_of(Plan, self._monitor.design)

    @property
    def _reader(self) -> Run:
        return self._monitor.reader

    def _state(self) -> dict[str, Any]:
        return {"plan": self.plan(), "monitor": self._monitor.state()}

    def _restore(self, state: dict[str, Any]) -> None:
        design = design_of(state["plan"])
        self._start(Monitor(design, self._alarm_settings(design.family)))
        self._monitor.restore(state["monitor"])

    def __repr__(self) -> str:
        with self._monitor.lock:
            way = {"up": "above", "down": "below", "both": "away from"}[self.direction]
            aim = (
                "no reference yet"
                if self.reference is None
                else f"alarms {way} {self.reference:.4g}"
            )
            rounds = text.some(self.n_rounds, "round")
            if self.n_rounds:
                rounds += f" (latest {self._monitor.rounds().latest().estimate:.4g})"
            return (
                f"RateMonitor: {aim}{', in alarm' * self.in_alarm}; "
                f"{text.some(self.n_alarms, 'alarm')} and {rounds} in "
                f"{text.some(self.n_events, 'event')}; this round: {headline(self.result())}"
            )
