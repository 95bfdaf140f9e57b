"""Whether rows of the latest period are new users, or include the ones that it has had.

Rows do not name their users. A file that is read in chunks brings new rows of the latest period,
and a job that runs twice brings the old ones. The rows usually show which. When they do not, the
user is warned. With no other clue they are then taken for a repeat, since losing some users costs
time, but counting some twice breaks the promise.
"""

import math
import zlib
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from seqest._core.arrays import Bools, Floats
from seqest._core.periods import same_figures
from seqest._lift import rows
from seqest._lift.evidence import SQUARES, TOTAL, N
from seqest._lift.rows import Users

_NO_COINCIDENCE = 1e-5  # A match that new rows would give more seldom than this is a repeat.
_UNLIKELY = 0.01  # Under this, a repeat is still the better guess.
_FEW_ROWS = 50  # Calls this short are a stream. If they do repeat rows, a longer one will warn.
_REMEMBERED = 1000  # Calls, which bounds the memory.
_OPENING = 10_000  # Rows. They tell one file from another, even if events are rare.


class Reading(NamedTuple):
    """What a call's rows of the latest period are taken to be."""

    kind: Literal["new", "history", "retry"]
    """More users, or all its users from the start, or one earlier call's users again."""
    sure: bool = True


@dataclass(frozen=True)
class Calls:
    """What is remembered of the calls that brought rows."""

    length: int = 0
    """The number of rows in the latest call."""
    whole: int = 0
    """The checksum of the latest period's rows, in their order."""
    parts: tuple[int, ...] = ()
    """The same for each call's part of them."""
    labels: int = 0
    """The same for their variants alone."""
    habit: Literal["history", "chunks", "new", None] = None
    """What the calls were last seen to be. Chunks are new users in calls of one length."""
    until: str = ""
    """The latest of the users' own times. Rows that are all later than that are new."""
    opening: tuple[int, int] = (0, 0)
    """The number and the checksum of the first rows that had no period."""

    def read(self, own: Users, had: Floats, length: int, high: float) -> Reading:
        """What these rows of the latest period are, in a call of this length that starts there."""
        if _checksum(own) in self.parts and _chance_of_rows(own) < _NO_COINCIDENCE:
            return Reading("retry")
        now, first = own.total(len(had)), own.first(int(had[:, N].sum()))
        # The same users, though their outcomes may have been corrected.
        if _label_checksum(first) == self.labels and _chance_of_labels(first) < _NO_COINCIDENCE:
            return Reading("history")
        if not rows.possible(more := rows.rise(had, now), high).all():
            corrected = not more[:, N].any() and (more >= 0).all() and self.habit != "chunks"
            doubt = (corrected or self.habit == "history") and length >= _FEW_ROWS
            return Reading("new", sure=not doubt)
        brings_new = self.habit in ("chunks", "new")
        if same_figures(had, first.total(len(had))):
            in_order = _checksum(first) == self.whole
            chance = _chance_of_rows(first) if in_order else _chance_of_sums(first, had)
            # Chunks may be of one size by design, but a day's last part is not that of its first.
            ends_alike = len(first.values) == len(own.values) < length
            if chance < _NO_COINCIDENCE or ends_alike or self.habit == "history":
                return Reading("history")
            if chance < _UNLIKELY and not brings_new:
                return Reading("history", sure=False)
            return Reading("new", sure=length < _FEW_ROWS)
        last_chunk = self.habit == "chunks" and length < self.length
        stream = length < _FEW_ROWS and self.habit != "history"
        if self.is_as_long(length) or last_chunk or stream:
            return Reading("new")
        return Reading("new" if brings_new else "history", sure=False)

    def is_as_long(self, length: int) -> bool:
        """Whether a call is as long as the latest, but for the odd row of a table cut evenly."""
        return length - self.length in (-1, 0)

    def after(self, reading: Reading | None, last: Users, length: int, *, added: bool) -> "Calls":
        """After a call with these rows of its last period, which it `added` to earlier ones."""
        habit = self.habit
        if reading and reading.sure and reading.kind == "history":
            habit = "history"
        elif reading and reading.sure and reading.kind == "new" and length >= _FEW_ROWS:
            habit = "chunks" if self.is_as_long(length) or habit == "chunks" else "new"
        part = _checksum(last)
        whole = _checksum(last, self.whole) if added else part
        parts = (*self.parts, part)[-_REMEMBERED:] if added else (part,)
        labels = _label_checksum(last, self.labels if added else 0)
        return replace(self, length=length, whole=whole, parts=parts, labels=labels, habit=habit)

    def starts_again(self, users: Users) -> bool:
        """Whether rows with no periods begin as the first ones did."""
        count, checksum = self.opening
        return 0 < count <= len(users.values) and _checksum(users.first(count)) == checksum

    def opened_by(self, users: Users) -> "Calls":
        """With these as the first rows that had no period, if no others could be just like them."""
        first = users.first(_OPENING)
        if _chance_of_rows(first) >= _NO_COINCIDENCE:
            return self
        return replace(self, opening=(len(first.values), _checksum(first)))


def _checksum(users: Users, earlier: int = 0) -> int:
    """Of these rows in their order, after the rows that had the `earlier` checksum."""
    table = np.empty((len(users.values), 2), dtype="<f4")
    with np.errstate(over="ignore"):
        table[:, 0], table[:, 1] = users
    return zlib.crc32(table.data, earlier)


def _label_checksum(users: Users, earlier: int = 0) -> int:
    return zlib.crc32(users.places.astype(np.uint8).data, earlier)


def _chance_of_labels(users: Users) -> float:
    """Roughly how often new users would have the very same variants."""
    return _chance_of_order(users.places == users.places[0]) if _in_random_order(users) else 1.0


def _chance_of_order(marked: Bools) -> float:
    """That of one order of the marked rows among all."""
    count, chosen = len(marked), int(marked.sum())
    return math.exp(
        math.lgamma(chosen + 1) + math.lgamma(count - chosen + 1) - math.lgamma(count + 1)
    )


def _chance_of_rows(users: Users) -> float:
    """Roughly how often new users would give the very same rows."""
    return _chance_of_labels(users) * _chance_of_order(users.values > users.values.mean())


def _chance_of_sums(users: Users, sums: Floats) -> float:
    """Roughly how often as many new users would give the same sums, by the normal law."""
    if (sums[:, TOTAL] % 1).any():
        return 0.0
    variances = sums[:, SQUARES] - sums[:, TOTAL] ** 2 / np.maximum(sums[:, N], 1)
    variances = np.append(variances, len(users.values) / 4 * _in_random_order(users))
    return float(np.prod(1 / np.sqrt(1 + 4 * math.pi * np.maximum(variances, 0))))


def _in_random_order(users: Users) -> bool:
    """Whether the variants follow no pattern, as they do if they alternate or are sorted."""
    runs = np.diff(np.flatnonzero(np.diff(users.first(_OPENING).places)))
    return len(set(runs.tolist())) > max(2, int(users.places.max()) + 1)
