"""Reads a rate's events and counters, with refusals that say what a monitor's user can do."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqest._core import inputs
from seqest._core.arguments import show
from seqest._core.families import Family
from seqest._core.labels import aligned
from seqest._core.snapshots import Batch
from seqest._monitor.times import read_times


class RateReader:
    """Checks events for a monitor of one family."""

    __slots__ = ("family",)

    def __init__(self, family: Family) -> None:
        self.family = family

    def read(self, x: object, name: str, position: int | None = None) -> int:
        """One event."""
        try:
            return inputs.read_value(x, self.family, name, position)
        except ValueError as error:
            raise _with_other_monitor(error) from None

    def read_batch(self, X: object, name: str) -> NDArray[Any]:
        """A batch of events."""
        column = inputs.as_column(X, name)
        try:
            return inputs.read_batch(column, self.family, name)
        except ValueError as error:
            raise _with_other_monitor(error) from None

    def read_totals(
        self, total: Any, n: Any, t: Any, *, cumulative: bool
    ) -> tuple[list[Batch | None], NDArray[Any] | None]:
        """Each row's counters, and their times. None is a missing reading of running counters."""
        total, n = (
            inputs.as_column(*x) for x in zip(_paired(total, n, t), ("total", "n"), strict=True)
        )
        missing = []
        if cumulative:
            inputs.check_lengths(total=total, n=n)
            missing = [
                row
                for row, x in enumerate(zip(total, n, strict=True))
                if any(map(inputs.is_missing, x))
            ]
            if missing:
                total, n = total.astype(object), n.astype(object)
                total[missing] = n[missing] = 0
        try:
            rows: list[Batch | None] = list(inputs.read_totals(total, n, self.family))
        except ValueError as error:
            if any(map(_is_fraction, [*total, *n] if self.family.binary else total)):
                raise ValueError(
                    f"{error} Fractional counts, as from Prometheus's increase() or rate(), are "
                    "estimates. Send the raw counters, with cumulative=True, or feed the values to "
                    "seqest.river.ValueMonitor."
                ) from None
            raise
        for row in missing:
            rows[row] = None
        return rows, None if t is None else read_times(t, len(rows))


def _with_other_monitor(error: ValueError) -> ValueError:
    return ValueError(
        f"{error} For fractions, losses, latencies or other numbers, use seqest.river.ValueMonitor."
    )


def _paired(total: Any, n: Any, t: Any) -> tuple[Any, Any]:
    """`total` and `n` in one order, which must already be that of a column of times."""
    ordered = aligned(total, n)
    if t is not None and np.ndim(t):
        try:
            moved = [*zip((*ordered, *aligned(total, t)), (total, n, total, t), strict=True)]
        except ValueError:
            moved = [(total, t)]
        if any(now is not before for now, before in moved):
            raise ValueError(
                f"t={show(t)} cannot be paired with total and n, whose indexes must be the same as "
                "each other's and as its own. Put all three in one frame. Nothing was applied."
            )
    return ordered


def _is_fraction(value: Any) -> bool:
    try:
        return math.isfinite(number := float(value)) and number > 0 and not number.is_integer()
    except (TypeError, ValueError, OverflowError):
        return False
