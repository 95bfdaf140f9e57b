"""Arranges rows of totals, or of running totals, as each variant's batches in time order."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import TypeAlias

from seqest._core.periods import Period, name_of, read_periods, rows_by_period
from seqest._core.snapshots import Batch, Snapshots
from seqest._core.variants import Variant

Columns: TypeAlias = list[list[Batch]]
"""Each variant's batches."""
Rows: TypeAlias = list[list[tuple[int, Batch]]]
"""The same, each with its row in the user's call."""

_NO_USERS = Batch(0, 0)


def by_variant(places: list[int], batches: list[Batch], variants: int) -> Rows:
    """The rows of each of this many variants, in the order given."""
    rows: Rows = [[] for _ in range(variants)]
    for row, place in enumerate(places):
        rows[place].append((row, batches[row]))
    return rows


def by_period(
    places: list[int], batches: list[Batch], period: object, variants: Sequence[Variant]
) -> tuple[list[Period], list[list[Batch]]]:
    """The periods in time order, and every variant's batch in each. A missing row has no users."""
    periods, codes, _ = read_periods(period, batches, "total")
    rows = rows_by_period(periods, codes, places, variants).tolist()
    return periods, [[_NO_USERS if row < 0 else batches[row] for row in own] for own in rows]


def rises_by_period(snapshots: list[Snapshots], columns: Columns, periods: list[Period]) -> Columns:
    """What each variant's running totals gained in each period."""

    def rise(own: Snapshots, snapshot: Batch, period: Period) -> Batch:
        if snapshot is _NO_USERS:
            return snapshot
        return own.advance(snapshot, f"in period={name_of(period)}") or _NO_USERS

    return [
        [rise(own, *entry) for entry in zip(column, periods, strict=True)]
        for own, column in zip(snapshots, columns, strict=True)
    ]


def rises_by_position(snapshots: list[Snapshots], rows: Rows, waiting: list[int]) -> Columns:
    """What each variant's running totals gained, when its j-th row stands for period j."""
    rises: Columns = [[] for _ in rows]
    for period in zip_longest(*rows):
        unchanged, moved = [], []
        for place, entry in enumerate(period):
            if entry is None:
                continue
            row, snapshot = entry
            if snapshots[place].is_latest(snapshot):
                unchanged.append(place)
            if rise := snapshots[place].advance(snapshot, f"in row {row}"):
                rises[place].append(rise)
                moved.append(place)
        # A snapshot that stands still beside one that has moved on is a period with no users.
        # But if its variant was already behind that one, it has only been sent again.
        for place in unchanged:
            peers = (other for other in moved if waiting[other] == waiting[place])
            if any(len(rises[other]) > len(rises[place]) for other in peers):
                rises[place].append(_NO_USERS)
    return rises
