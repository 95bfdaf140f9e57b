"""Running counters, as a service exports them, turned into intervals."""

from collections.abc import Sequence

from seqest._core.arguments import show
from seqest._core.families import Family
from seqest._core.saving.fields import Stateful
from seqest._core.snapshots import Batch
from seqest._monitor.times import Time, seconds

# A counter that has restarted since the last reading holds about one interval. If n has not fallen,
# and is over this many times the last interval, then it did not restart along with the total.
_MOST_INTERVALS = 10


class Counters(Stateful):
    """The latest reading of a total and of n."""

    __slots__ = ("_family", "_last", "_last_size", "_owed")
    _saved = {"last": "_last", "last_size": "_last_size", "owed": "_owed"}

    _last: Batch | None
    _last_size: float
    _owed: int  # Of the total, what has been counted before the events that it belongs to.

    def __init__(self, family: Family) -> None:
        self._family, self._last, self._last_size, self._owed = family, None, 0, 0

    def check_order(
        self, readings: Sequence[Batch | None], times: Sequence[Time], latest: Time | None
    ) -> None:
        """Refuses an old reading, which would pass for a restart."""
        last = self._last
        for row, (reading, time) in enumerate(zip(readings, times, strict=True)):
            if reading is None:
                continue
            earlier = latest is not None and seconds(time) < seconds(latest)
            if earlier and last and _fell(last, reading):
                raise ValueError(
                    f"t={show(time)} in row {row} is before the last reading, at {latest}, so its "
                    "lower counters are no restart. Send each reading once, and in order of time. "
                    "Nothing was applied."
                )
            last, latest = reading, time

    def advance(self, reading: Batch) -> Batch:
        """What has come since the last reading."""
        last, self._last = self._last, reading
        if last is None:
            return Batch(0, 0)
        if _fell(last, reading):
            self._owed = 0
            if reading.size >= last.size and 0 < _MOST_INTERVALS * self._last_size < reading.size:
                return Batch(0, 0)  # Nothing shows what the total was in this interval.
            last = Batch(0, 0)
        total, size = reading.total - last.total + self._owed, reading.size - last.size
        # Two counters are never read at quite the same moment, so the total may run ahead of n.
        counted = int(min(total, self._family.most(size))) if size else 0
        self._owed, self._last_size = total - counted, size or self._last_size
        return Batch(counted, size)


def _fell(last: Batch, reading: Batch) -> bool:
    return reading.total < last.total or reading.size < last.size
