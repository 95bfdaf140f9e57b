"""The times that come with events: reading them, and keeping the few that will be needed."""

import math
import numbers
from array import array
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from seqest._core.arguments import show
from seqest._core.inputs import as_column, is_missing, plain_value, refusal
from seqest._monitor.summary import MOST_BINS

Time: TypeAlias = datetime | date | float

_TIME = "a time: it must be a datetime, a date, ISO 8601 text or a finite number, and not missing"
_EPOCH = datetime(1970, 1, 1)
_LARGEST = 1e300  # Python's largest ints cannot be made floats.
_SPARE_TIMES = 32  # Times that no alarm needs are dropped after this many more have come.


def read_time(value: Any, position: int | None = None) -> Time:
    """One time, in a type of Python's own."""
    time = plain_value(value)
    if isinstance(time, np.datetime64):  # Finer units would come out as ints.
        finer = np.datetime_data(time.dtype)[0] in ("ns", "ps", "fs", "as")
        time = (time.astype("M8[us]") if finer else time).item()
        time = time if isinstance(time, date) else None
    elif isinstance(time, str):
        with suppress(ValueError):
            time = datetime.fromisoformat(time)
    elif isinstance(time, Decimal) and time.is_finite():
        time = float(time)
    if isinstance(time, date) and not is_missing(time):
        subclass = isinstance(time, datetime) and type(time) is not datetime  # Such as pandas's.
        return datetime.combine(time.date(), time.timetz()) if subclass else time  # type: ignore[attr-defined]
    is_number = isinstance(time, numbers.Real) and not isinstance(time, bool | np.timedelta64)
    if is_number and abs(time) < _LARGEST:
        return time if isinstance(time, int) else float(time)
    raise refusal("t", position, value, _TIME)


def read_times(t: Any, rows: int) -> NDArray[Any]:
    """A time for each row, all of one kind. Give each to `read_time` before using it."""
    column = as_column(t, "t")
    if column.dtype.kind == "M":  # NumPy drops the time zones of polars and PyArrow.
        listed = getattr(t, "to_list", None) or getattr(t, "to_pylist", None)
        if listed and len(column) and getattr(plain_value(next(iter(t))), "tzinfo", None):
            column = np.array(listed(), dtype=object)
    if column.dtype.kind in "Miuf":
        if len(bad := np.flatnonzero(~np.isfinite(column))):
            raise refusal("t", int(bad[0]), column[bad[0]], _TIME)
        for extreme in (column.argmin(), column.argmax()) if len(column) else ():
            read_time(column[extreme], int(extreme))
    else:
        column = np.array([read_time(x, i) for i, x in enumerate(column)], dtype=object)
        for time in column:
            check_same_kind(time, column[0])
    if len(column) == 1 and np.ndim(t) == 0:
        return np.broadcast_to(column, rows)
    if len(column) != rows:
        raise ValueError(
            f"t has {len(column)} times for {rows} rows: it must be one time, or one for every "
            "row. Nothing was applied."
        )
    return column


def check_same_kind(time: Time, other: Time | None) -> None:
    """Refuses a time that cannot be compared with another."""
    if other is not None and _kind(time) != _kind(other):
        raise ValueError(
            f"t={show(time)} is {_kind(time)}, but an earlier time was {_kind(other)}: they must "
            "all be of one kind. Nothing was applied."
        )


def _kind(time: Time) -> str:
    if not isinstance(time, date):
        return "a number"
    return "in a time zone" if getattr(time, "tzinfo", None) else "a date without a time zone"


def seconds(time: Time) -> float:
    """A time on a scale that keeps the order of all times of its kind."""
    if not isinstance(time, date):
        return float(time)
    if not isinstance(time, datetime):
        time = datetime(time.year, time.month, time.day)
    return time.timestamp() if time.tzinfo else (time - _EPOCH).total_seconds()


def from_seconds(value: float, like: Time) -> Time:
    """The reverse of `seconds`, for times of this one's kind."""
    if not isinstance(like, date):
        return value
    time, zone = _EPOCH + timedelta(seconds=value), getattr(like, "tzinfo", None)
    return time.replace(tzinfo=UTC).astimezone(zone) if zone else time


def save_time(time: Time | None) -> str | float | None:
    """A time as plain data. A time zone is kept as its offset."""
    return time.isoformat() if isinstance(time, date) else time


def load_time(saved: Any) -> Any:
    """The reverse of `save_time`."""
    if not isinstance(saved, str):
        return saved
    return (datetime if "T" in saved else date).fromisoformat(saved)


class Timeline:
    """The exact time of each row at which an alarm could start, and of evenly spaced rows.

    A row is an event or a total, and its place is the number of events before it. `starts` gives
    the places at which an alarm could still start.
    """

    __slots__ = ("_at", "_last_place", "_room", "_rows", "_stride", "latest", "places", "seconds")

    def __init__(self) -> None:
        self.latest: Time | None = None
        self._last_place: float = 0
        self._at: dict[float, Time] = {}
        self._room = _SPARE_TIMES
        self._rows, self._stride = 0, 1
        self.places, self.seconds = array("d"), array("d")  # Of every `_stride`-th row.

    def at(self, place: float | None) -> Time | None:
        """The time of the row at this place, if it had one."""
        return None if place is None else self._at.get(place)

    def note(self, place: float, time: Time, starts: Callable[[], Iterable[float]]) -> None:
        """Takes the time of a row that the detector is about to take."""
        if len(self._at) >= self._room:
            self._keep_only(starts())
        self._at[place] = self.latest = time
        self._last_place = place
        if not self._rows % self._stride:
            self._make_room(self._rows)
            self.places.append(place)
            self.seconds.append(seconds(time))
        self._rows += 1

    def note_many(self, place: float, times: NDArray[Any], starts: list[float]) -> None:
        """Takes the times of events that the detector has just taken, from this place on."""
        for start in starts:
            if start >= place and (row := round(start - place)) < len(times):
                self._at[start] = read_time(times[row])
        self._keep_only(starts)
        self._make_room(self._rows + len(times) - 1)
        for row in range(-self._rows % self._stride, len(times), self._stride):
            self.places.append(place + row)
            self.seconds.append(seconds(read_time(times[row])))
        self._rows += len(times)
        self._last_place, self.latest = place + len(times) - 1, read_time(times[-1])

    def _make_room(self, row: int) -> None:
        """Thins the evenly spaced rows until those up to this one will fit."""
        while row >= MOST_BINS * self._stride:
            self.places, self.seconds = self.places[::2], self.seconds[::2]
            self._stride *= 2

    def _keep_only(self, starts: Iterable[float]) -> None:
        self._at = {start: self._at[start] for start in sorted(starts) if start in self._at}
        self._room = len(self._at) + _SPARE_TIMES

    def axis(self) -> tuple[list[float], list[float]]:
        """Places, and their times in `seconds`, between which others can be interpolated."""
        last = math.nan if self.latest is None else seconds(self.latest)
        return [*self.places, self._last_place], [*self.seconds, last]

    def state(self, starts: Callable[[], Iterable[float]]) -> dict[str, Any] | None:
        """The times as plain data, or None if there have been none."""
        if self.latest is None:
            return None
        self._keep_only(starts())
        return {
            "latest": [self._last_place, save_time(self.latest)],
            "starts": [[place, save_time(time)] for place, time in self._at.items()],
            "rows": self._rows,
            "stride": self._stride,
            "places": self.places.tolist(),
            "seconds": self.seconds.tolist(),
        }

    def restore(self, state: dict[str, Any] | None) -> None:
        """The reverse of `state`."""
        if state:
            self._last_place, self.latest = state["latest"][0], load_time(state["latest"][1])
            self._at = {place: load_time(time) for place, time in state["starts"]}
            self._rows, self._stride = state["rows"], state["stride"]
            self.places, self.seconds = array("d", state["places"]), array("d", state["seconds"])
