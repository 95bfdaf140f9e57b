"""Running counters, as a service exports them, turned into intervals."""

from dataclasses import dataclass

from seqest._core.families import Family
from seqest._core.snapshots import Batch

# A counter that has restarted since the last reading holds about one interval. If n has not fallen,
# and is over this many times the last interval, then it did not restart along with the total.
_MOST_INTERVALS = 10
_NOTHING = Batch(0, 0)


@dataclass(frozen=True, slots=True)
class Counters:
    """Where a total and its n stood at the latest reading."""

    reading: Batch | None = None
    last_size: float = 0
    """The events in the latest interval that had any."""
    owed: int = 0
    """Of the total, what was counted before the events that it belongs to."""

    def fell(self, reading: Batch) -> bool:
        """Whether either counter is now lower."""
        last = self.reading
        return last is not None and (reading.total < last.total or reading.size < last.size)

    def advance(self, reading: Batch, family: Family) -> tuple[Batch, "Counters"]:
        """What has come up to a new reading, and the counters to keep once that has been taken."""
        last, owed = self.reading, self.owed
        if last is None:
            return _NOTHING, Counters(reading)
        if self.fell(reading):
            if reading.size >= last.size and 0 < _MOST_INTERVALS * self.last_size < reading.size:
                return _NOTHING, Counters(reading, self.last_size)  # The total's rise is unknown.
            last, owed = _NOTHING, 0
        total, size = reading.total - last.total + owed, reading.size - last.size
        # Two counters are never read at quite the same moment, so the total may run ahead of n.
        counted = int(min(total, family.most(size))) if size else 0
        return Batch(counted, size), Counters(reading, size or self.last_size, total - counted)
