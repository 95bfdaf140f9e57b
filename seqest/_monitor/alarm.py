"""What an alarm says, and what every detector offers."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from seqest._monitor.marks import Exposure, plain
from seqest._monitor.times import Time

Direction = Literal["up", "down", "both"]


def watches(direction: Direction, up: bool) -> bool:
    """Whether a rise, or else a fall, raises an alarm."""
    return direction != ("down" if up else "up")


@dataclass(frozen=True)
class Alarm:
    """A change in the rate. Events are counted from 1 since the monitor began.

    Attributes
    ----------
    event : int or float
        The event at which the alarm came. After fractional exposure, it is the exposure so far.
    direction : {"up", "down"}
        Which way the rate moved.
    start : int or float
        The first event of the stretch that raised the alarm: roughly when the change began.
    reference : float
        The limit, or without one, the rate before `start`.
    rate : float
        The rate from `start` to `event`. It tends to overstate the change, since that stretch
        was picked for standing out.
    time, start_time : datetime, date, number or None
        The times `t` that came with `event` and with `start`, if any did.

    For a `ValueMonitor`, `reference` and `rate` are the typical values before and since `start`.
    An alarm from a monitor that was saved in format 1 has None for what that format did not keep.
    """

    __module__ = "seqest"
    event: float
    direction: Literal["up", "down"]
    start: float | None
    reference: float | None
    rate: float | None
    time: Time | None = None
    start_time: Time | None = None

    def __repr__(self) -> str:
        def short(value: float | None, digits: int) -> float | None:
            return None if value is None else float(f"{value:.{digits}g}")

        for digits in range(4, 18):  # Far from 0, it takes more digits to tell the two apart.
            reference, rate = short(self.reference, digits), short(self.rate, digits)
            if reference != rate or self.reference == self.rate:
                break
        times = "" if self.time is None else f", time={self.time}, start_time={self.start_time}"
        return (
            f"Alarm(event={self.event}, direction={self.direction!r}, start={self.start}, "
            f"reference={reference}, rate={rate}{times})"
        )

    @classmethod
    def over(
        cls, before: Exposure, event: Exposure, total: int, *, up: bool, reference: float
    ) -> Self:
        """The alarm for a stretch that follows `before` events, ends at `event` and has `total`."""
        whole = before.denominator == event.denominator == 1
        start = plain(before + 1 if whole else before)
        rate = total / float(event - before)
        return cls(plain(event), "up" if up else "down", start, reference, rate)


def events_before(alarm: Alarm) -> float | None:
    """The events before an alarm's stretch. Only whole events are counted from 1."""
    whole = isinstance(alarm.start, int) and isinstance(alarm.event, int)
    return None if alarm.start is None else alarm.start - whole


class Reference(NamedTuple):
    """The rate that alarms were measured against, after event `start` and up to event `end`."""

    start: float
    end: float
    rate: float


Reference.__module__ = "seqest"  # Pickles name the public path, so that private modules can move.


class Detector(Protocol):
    """Watches a stream of checked events."""

    @property
    def alarm(self) -> Alarm | None:
        """The latest alarm, without its times. Each is a new object, and need not be saved."""

    @property
    def warning(self) -> bool:
        """Whether the evidence is well on the way to an alarm. It carries no guarantee."""

    @property
    def reference(self) -> float | None:
        """The limit, or without one, the current rate. That is None before there are data."""

    @property
    def references(self) -> list[Reference]:
        """The latest references, oldest first. The last is the present one."""

    @property
    def n_events(self) -> float:
        """The events so far: an int, unless their exposure is fractional."""

    def starts(self) -> Iterable[float]:
        """Where a later alarm's stretch could start, as the numbers of events before it.

        The monitor keeps the times of these events, and forgets the rest.
        """

    def add(self, x: Any) -> bool:
        """Takes one event, and returns whether it raised an alarm."""

    def add_many(self, values: NDArray[Any]) -> int:
        """Takes events up to and including the first alarm, and returns how many it took.

        The batch ended in an alarm if `alarm` is a new object.
        """

    def state(self) -> dict[str, Any]:
        """The detector, without its arguments, as plain data."""

    def restore(self, state: dict[str, Any]) -> None:
        """The reverse of `state`, on a new detector with the same arguments."""


def add_each(detector: Detector, values: NDArray[Any]) -> int:
    """`add_many` by a plain loop, for batches too short or counts too large for arrays."""
    add = detector.add
    for taken, x in enumerate(values.tolist(), start=1):
        if add(x):
            return taken
    return len(values)


def most_total(values: NDArray[Any]) -> int:
    """A cheap bound on a batch's total, which cannot overflow."""
    return len(values) * (1 if values.dtype == bool else int(values.max()))


def running_totals(values: NDArray[Any]) -> NDArray[np.int64]:
    """The totals of the first 0, 1, 2... values."""
    sums = np.zeros(len(values) + 1, np.int64)
    sums[1:] = values
    return np.add.accumulate(sums)
