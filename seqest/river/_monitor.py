"""A drift detector that also estimates the rate."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, Self

from numpy.typing import ArrayLike
from river import base

from seqest._core import arguments, text
from seqest._core.families import FAMILIES
from seqest._core.inputs import COUNTS, OUTCOMES
from seqest._core.plan import design_of, plan_of
from seqest._core.result import Result, headline
from seqest._core.settings import Settings
from seqest._monitor.limit import LimitDetector
from seqest._monitor.rate import NO_ROUNDS, MonitorOfRate
from seqest._monitor.reading import RateReader
from seqest._monitor.settings import AlarmSettings
from seqest._monitor.times import read_time, read_times
from seqest._rate.design import Design
from seqest._rate.plan import Plan
from seqest._rate.planning import design_for
from seqest.river._alarms import BaseMonitor

_PRECISION = ("atol", "rtol", "confidence_level", "method", "sampling", "growth", "stages")


class RateMonitor(BaseMonitor, base.BinaryDriftAndWarningDetector):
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
    min_change : float, default=0.0
        Without a limit, the smallest change that raises an alarm, as a share of the reference. The
        data must show it to be that large, so a change of barely this size is found slowly.
    repeat : bool, default=True
        With a limit, whether alarms recur while the rate stays beyond it. False gives one alarm for
        each incident, and another if its odds clearly treble, or it returns after a lull.
    keep_rounds : bool, default=True
        False gives alarms alone, with no plan to prove or store.
    atol, rtol, confidence_level, method, sampling, growth, stages
        Each round's precision, as for `seqest.BernoulliEstimator`. Alarms do not depend on them.
    history : int, default=100
        How many rounds, and alarms, to keep.
    on_round : callable, optional
        Called with each finished round's `Result`.
    on_alarm : callable, optional
        Called with the monitor at each alarm, which is then the last in `alarm_log`. A callback may
        read the monitor. Other threads may read it meanwhile, but wait to feed it. It must be a
        plain function, since nothing is awaited.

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
    _held = ("_monitor", "_binary")
    _outside = ("on_round", "on_alarm")
    _monitor: MonitorOfRate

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
        min_change: float = 0.0,
        repeat: bool = True,
        keep_rounds: bool = True,
        history: int = 100,
        on_round: Callable[[Result], object] | None = None,
        on_alarm: Callable[["RateMonitor"], object] | None = None,
    ) -> None:
        self.limit, self.false_alarm_rate, self.family = limit, false_alarm_rate, family
        self.atol, self.rtol, self.confidence_level = atol, rtol, confidence_level
        self.method, self.sampling, self.growth, self.stages = method, sampling, growth, stages
        self.direction, self.min_change, self.repeat = direction, min_change, repeat
        self.keep_rounds, self.history = keep_rounds, history
        self.on_round, self.on_alarm = on_round, on_alarm
        self._check_outside(on_round=on_round, on_alarm=on_alarm)
        alarms = self._alarm_settings()
        self._start(alarms, self._new_design())

    def _alarm_settings(self) -> AlarmSettings:
        return AlarmSettings.check(
            FAMILIES[arguments.choice("family", self.family, FAMILIES)],
            limit=self.limit,
            false_alarm_rate=self.false_alarm_rate,
            direction=self.direction,
            min_change=self.min_change,
            repeat=self.repeat,
            history=self.history,
        )

    def _new_design(self) -> Design | None:
        if arguments.flag("keep_rounds", self.keep_rounds):
            precision = {name: getattr(self, name) for name in _PRECISION}
            return design_for(Settings.check(self.family, **precision))
        for name in (*_PRECISION, "on_round"):
            self._refuse_for_rounds(name, getattr(self, name))
        return None

    def _refuse_for_rounds(self, name: str, value: object) -> None:
        default = self._parameters()[name].default
        if value is not default and (default is None or value != default):
            raise ValueError(
                f"{name}={arguments.show(value)} is for rounds, but keep_rounds=False gives alarms "
                "alone. Leave one of them out."
            )

    def __setattr__(self, name: str, value: object) -> None:
        if name == "on_round" and name in vars(self) and not self.keep_rounds:
            self._refuse_for_rounds(name, value)
        super().__setattr__(name, value)

    def _start(self, alarms: AlarmSettings, design: Design | None) -> None:
        self._monitor, self._binary = MonitorOfRate(alarms, design), alarms.family.binary

    def _asked(self) -> object:
        design = self._monitor.design
        return design.settings if design else self.family

    def _check_same_plan(self, other: Self, new_params: dict[str, Any]) -> None:
        if self.keep_rounds or self.family != other.family:  # Rounds may always be dropped.
            super()._check_same_plan(other, new_params)

    def _take_state_from(self, other: Self) -> None:
        """A new limit can keep the rounds and the alarms so far, but not the evidence."""
        self._monitor.take_past(other._monitor)

    def update(self, x: Any, t: Any = None) -> None:
        """Feeds one event.

        Parameters
        ----------
        x : bool or int
            An outcome of 0 or 1, or with family="poisson", a count.
        t : datetime, date, ISO 8601 text or number, optional
            Its time, which dates the alarms and the plot.
        """
        try:
            x = (OUTCOMES if self._binary else COUNTS)[x]
        except (KeyError, TypeError):
            x = self._monitor.reader.read(x, "x")
        monitor = self._monitor
        if self.on_round is None and not monitor.inspecting:
            monitor.add(x, self, t if t is None else read_time(t))
        else:
            monitor.add_with_care(x, self, t if t is None else read_time(t))

    def update_many(self, X: ArrayLike, t: Any = None) -> None:
        """Feeds a batch, with the same alarms and rounds as feeding its events one by one.

        Afterwards `drift_detected` says whether any of it raised an alarm. If a callback raises an
        exception, the rest of the batch is not fed.

        Parameters
        ----------
        X : array-like
            The events, in order.
        t : time or array-like, optional
            One time for the batch, or one for each event.
        """
        values = self._monitor.reader.read_batch(X, "X")
        self._monitor.add_many(values, self, t if t is None else read_times(t, len(values)))

    def update_totals(
        self, total: ArrayLike, n: ArrayLike, t: Any = None, *, cumulative: bool = False
    ) -> None:
        """Feeds one interval's counters, such as a minute's errors and requests.

        The guarantee still counts events, not intervals. Without a limit, the size of an interval
        must not depend on its outcomes.

        Parameters
        ----------
        total, n : number or array-like
            Successes and trials, or events and exposure. Arrays give several intervals in turn.
        t : time or array-like, optional
            Each interval's time. An alarm's `start_time` is that of its first interval.
        cumulative : bool, default=False
            Whether these are readings of running counters. The first only sets the start, and a
            fall is a restart from 0. A reading is skipped if it has None or NaN in it, or is dated
            before the latest, so readings with times may be sent again. If the total falls while n
            plainly runs on, that interval is left out. A total that runs ahead of n is carried into
            the next interval.
        """
        cumulative = arguments.flag("cumulative", cumulative)
        rows, times = self._monitor.reader.read_totals(total, n, t, cumulative=cumulative)
        self._monitor.add_totals(rows, self, times, cumulative=cumulative)

    _observe, _observe_many = update, update_many

    def acknowledge(self) -> None:
        """Ends the incident by hand, so that new evidence raises an alarm again.

        If the rate is still beyond the limit, that will be soon. Outside an incident, and so always
        without a limit, it does nothing.
        """
        with self._monitor.lock:
            if isinstance(self._monitor.detector, LimitDetector):
                self._monitor.detector.acknowledge()

    @property
    def in_alarm(self) -> bool:
        """With a limit, true from an alarm until the data show that the rate is back."""
        with self._monitor.lock:
            return (
                isinstance(detector := self._monitor.detector, LimitDetector) and detector.in_alarm
            )

    @property
    def rounds(self) -> list[Result]:
        """The latest finished rounds. A round's `n_samples_seen` is the event at which it ended."""
        with self._monitor.lock:
            return self._monitor.rounds().finished() if self.keep_rounds else []

    @property
    def interrupted_rounds(self) -> list[Result]:
        """The latest rounds that an alarm cut short, as one does when there is no limit."""
        with self._monitor.lock:
            return self._monitor.rounds().interrupted() if self.keep_rounds else []

    @property
    def n_rounds(self) -> int:
        """The rounds finished so far."""
        with self._monitor.lock:
            return self._monitor.rounds().count if self.keep_rounds else 0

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
        if (design := self._monitor.design) is None:
            raise ValueError(NO_ROUNDS)
        return plan_of(Plan, design)

    @property
    def _reader(self) -> RateReader:
        return self._monitor.reader

    def _state(self) -> dict[str, Any]:
        return {"plan": self.plan() if self.keep_rounds else None, "monitor": self._monitor.state()}

    def _restore(self, state: dict[str, Any]) -> None:
        self._start(self._alarm_settings(), design_of(state["plan"]) if self.keep_rounds else None)
        self._monitor.restore(state["monitor"])

    def __repr__(self) -> str:
        with self._monitor.lock:
            way = {"up": "above", "down": "below", "both": "away from"}[self.direction]
            if min_change := self._monitor.settings.min_change:
                way = f"{100 * min_change:g}% {way}"
            aim = (
                "no reference yet"
                if self.reference is None
                else f"alarms {way} {self.reference:.4g}"
            )
            head = f"RateMonitor: {aim}{', in alarm' * self.in_alarm}; "
            alarms, events = text.some(self.n_alarms, "alarm"), text.some(self.n_events, "event")
            if not self.keep_rounds:
                return f"{head}{alarms} in {events}"
            rounds = text.some(self.n_rounds, "round")
            if self.n_rounds:
                rounds += f" (latest {self._monitor.rounds().latest().estimate:.4g})"
            return f"{head}{alarms} and {rounds} in {events}; this round: {headline(self.result())}"
