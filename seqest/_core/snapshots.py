"""Running totals since the start, turned into batches."""

from typing import Any, NamedTuple

from seqest._core import text
from seqest._core.families import Family
from seqest._core.saving.fields import Stateful

_REMEMBERED = 1000  # Snapshots, which bounds the memory.
_FLOAT_NOISE = 1e-12  # Exposure that was summed in another order differs by less than this share.


class Batch(NamedTuple):
    """Successes and trials, or events and exposure."""

    total: int
    size: float


class Snapshots(Stateful):
    """The snapshots of one rate so far. Work on a `copy` until a whole call is known to be good."""

    __slots__ = ("_forgotten", "_seen", "latest")

    def __init__(self) -> None:
        self._seen: dict[Batch, None] = {}
        self._forgotten: frozenset[Batch] = frozenset()
        self.latest = Batch(0, 0)

    def copy(self, total: int, size: float, coming: list[Batch]) -> "Snapshots":
        """These snapshots, for a rate that has been offered this much in all, by any route.

        If the `coming` ones are the history again, that may reach back further than the memory.
        """
        twin = Snapshots()
        twin._seen, twin.latest = self._seen.copy(), Batch(total, size)
        if len(self._seen) >= _REMEMBERED and (oldest := next(iter(self._seen))) in coming:
            twin._forgotten = frozenset(coming[: coming.index(oldest)])
        return twin

    def is_latest(self, snapshot: Batch) -> bool:
        """Whether nothing has come since this snapshot."""
        total, size = self.latest
        return snapshot.total == total and abs(snapshot.size - size) <= _FLOAT_NOISE * size

    def advance(self, snapshot: Batch, where: str) -> Batch | None:
        """What has come since the latest snapshot, or None if this one has been seen before."""
        if snapshot in self._seen or snapshot in self._forgotten:
            return None
        if self.is_latest(snapshot):
            if not any(map(self.is_latest, self._seen)):  # Such as a first one of (0, 0).
                self._remember(snapshot)
            return None
        total, size = snapshot.total - self.latest.total, snapshot.size - self.latest.size
        if isinstance(size, float) and abs(size) <= _FLOAT_NOISE * snapshot.size:
            size = 0
        if total < 0 or size < 0:
            older = (
                f" Only the latest {_REMEMBERED:,} snapshots are remembered: send an older one "
                "with the whole history after it, or leave it out."
            ) * (len(self._seen) >= _REMEMBERED)
            raise ValueError(
                f"total={snapshot.total} and n={snapshot.size} {where} fall below the "
                f"{self.latest.total} and {self.latest.size} so far. With cumulative=True they "
                "must never fall: if the source has corrected its history, start again on the "
                f"corrected figures.{older} Nothing was applied."
            )
        self.latest = snapshot
        self._remember(snapshot)
        return Batch(total, size)

    def _remember(self, snapshot: Batch) -> None:
        self._seen[snapshot] = None
        if len(self._seen) > _REMEMBERED:
            del self._seen[next(iter(self._seen))]

    def state(self) -> list[list[float]]:
        return [list(snapshot) for snapshot in self._seen]

    def restore(self, state: list[list[Any]]) -> None:
        self._seen = dict.fromkeys(Batch(*pair) for pair in state)


def late_conversions(family: Family, batch: Batch, whose: str = "") -> str | None:
    """What is wrong, if a batch has successes that cannot be its own users'."""
    if batch.total <= (family.most(batch.size) if batch.size else 0):
        return None
    return (
        f"Some conversions come late: between two snapshots the total{whose} rose by "
        f"{batch.total:,}, but n by only {text.count(batch.size)}. They are counted, but the "
        "promise assumes that each user's outcome is final. The rates are for conversions so far, "
        "so they understate the final ones, and they favour a variant whose users convert sooner. "
        "To keep the promise, count each user only after a fixed window, such as seven days."
    )
