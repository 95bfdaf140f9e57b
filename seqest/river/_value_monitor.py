"""A drift detector for any numbers."""

from collections.abc import Callable
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from seqest._core import arguments, text
from seqest._monitor import settings
from seqest._monitor.monitor import Monitor
from seqest._monitor.times import read_time, read_times
from seqest._monitor.values.detector import ValueDetector
from seqest._monitor.values.finite import LARGEST, FiniteReader
from seqest.river._alarms import BaseMonitor

_BACKLOG = 1024  # The plot's summary then adds little to the cost of a value.


class ValueMonitor(BaseMonitor):
    """Raises an alarm as soon as counts, losses, latencies or any other numbers have moved.

    While values are independent with one law, whatever it is, false alarms are on average at least
    1 / false_alarm_rate values apart. It compares ranks, so heavy tails, ties, scale and offset
    need no setting. A daily cycle or autocorrelation is a real change, and raises alarms.

    After a change either way, the new values are the new normal, unless the old ones are back
    within about a hundred values. That was then a blip, and its end raises no alarm. A second
    change the same way, within twenty values, raises its own alarm if it goes clearly beyond the
    first. An incident that resumes counts as the same one if its lull was under about five values,
    or under twenty once it has lasted a hundred. A change after fewer than five values is missed.
    Threads may share a monitor.

    `reference`, and an alarm's `reference` and `rate`, are typical values: medians as a rule, and
    means where over a tenth of the values tie with the median or where only means show the change.
    Such a mean has its wildest values pulled in. Beyond the last 2,048 values, they are estimated.

    Parameters
    ----------
    false_alarm_rate : float, default=1e-6
        False alarms per value, at most.
    direction : {"up", "down", "both"}, default="up"
        Which changes raise an alarm.
    min_change : float, default=0.0
        Alarm only on a change of at least this share of the reference, such as 0.25. Smaller ones
        leave the reference where it is, so a creep adds up, over as many as two million values.
        Values must then not be negative.
    history : int, default=100
        How many alarms to keep.
    on_alarm : callable, optional
        Called with the monitor at each alarm, which is then the last in `alarm_log`. A callback may
        read the monitor. Other threads may read it meanwhile, but wait to feed it.
    seed : int or None, default=0
        Every seed gives the same alarms, since even ties are settled without random numbers. So
        the copies that a forest makes need no seeds of their own.

    Examples
    --------
    >>> monitor = ValueMonitor()
    >>> monitor.update_many([20, 35, 21, 90, 24] * 100)
    >>> while not monitor.drift_detected:
    ...     monitor.update(500)
    >>> monitor.alarm_log
    [Alarm(event=504, direction='up', start=501, reference=38.0, rate=500.0)]
    """

    __module__ = "seqest.river"
    _kind = "ValueMonitor"
    _held = ("_monitor", "_finite")
    _monitor: Monitor[ValueDetector]

    def __init__(
        self,
        false_alarm_rate: float = 1e-6,
        *,
        direction: Literal["up", "down", "both"] = "up",
        min_change: float = 0.0,
        history: int = 100,
        on_alarm: Callable[["ValueMonitor"], object] | None = None,
        seed: int | None = 0,
    ) -> None:
        self.false_alarm_rate, self.direction = false_alarm_rate, direction
        self.min_change, self.history = min_change, history
        self.on_alarm, self.seed = on_alarm, seed
        self._check_outside(on_alarm=on_alarm)
        self._start()

    def _start(self) -> None:
        rate = settings.check_false_alarm_rate(self.false_alarm_rate)
        direction = settings.check_direction(self.direction)
        min_change = settings.check_min_change(self.min_change, direction)
        history = settings.check_history(self.history)
        if self.seed is not None:
            arguments.whole("seed", self.seed, 0)
        detector = ValueDetector(rate, direction, min_change=min_change, history=history)
        self._monitor, self._finite = Monitor(detector, history, _BACKLOG), FiniteReader(min_change)

    def update(self, x: Any, t: Any = None) -> None:
        """Feeds one value.

        Parameters
        ----------
        x : number
            Any finite number.
        t : datetime, date, ISO 8601 text or number, optional
            Its time, which dates the alarms and the plot.
        """
        if type(x) is not float or not self._finite.least <= x <= LARGEST:
            x = self._finite.read(x, "x")
        self._monitor.add(x, self, t if t is None else read_time(t))

    def update_many(self, X: ArrayLike, t: Any = None) -> None:
        """Feeds a batch, with the same alarms as feeding its values one by one.

        Afterwards `drift_detected` says whether any of it raised an alarm. If a callback raises an
        exception, the rest of the batch is not fed.

        Parameters
        ----------
        X : array-like
            The values, in order.
        t : time or array-like, optional
            One time for the batch, or one for each value.
        """
        values = self._finite.read_batch(X, "X")
        self._monitor.add_many(values, self, t if t is None else read_times(t, len(values)))

    _observe, _observe_many = update, update_many

    @property
    def _reader(self) -> Any:
        return self._finite

    def _check_same_plan(self, other: Self, new_params: dict[str, Any]) -> None:
        """There is no plan: the values so far serve under any settings that would take them."""
        with other._monitor.lock:
            lowest = other._monitor.detector.lowest()
        if lowest < self._finite.least:
            raise ValueError(
                f"min_change={arguments.show(self.min_change)} needs values of 0 or more, but the "
                f"monitor holds {lowest:g}. Leave out include_attributes=True, for a fresh monitor."
            )

    def _state(self) -> dict[str, Any]:
        return {"monitor": self._monitor.state()}

    def _restore(self, state: dict[str, Any]) -> None:
        self._start()
        self._monitor.restore(state["monitor"])

    def __repr__(self) -> str:
        with self._monitor.lock:
            way = {"up": "above", "down": "below", "both": "away from"}[self.direction]
            if self.min_change:
                way = f"{100 * float(self.min_change):g}% {way}"
            reference = self.reference
            aim = "no reference yet" if reference is None else f"alarms {way} {reference:.4g}"
            alarms, values = text.some(self.n_alarms, "alarm"), text.some(self.n_events, "value")
            return f"ValueMonitor: {aim}; {alarms} in {values}"
