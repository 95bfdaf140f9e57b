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
        total, n = _paired(total, n, t)
        total, n = inputs.as_column(total, "total"), inputs.as_column(n, "n")
        missing = _missing_rows(total, n) if cumulative else []
        if missing:  # They stay in place, so that a refusal gives the right row.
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
    if t is None or not np.ndim(t):
        return aligned(total, n)
    if not (_in_one_order(total, n) and _in_one_order(total, t)):
        raise ValueError(
            f"t={show(t)} cannot be paired with total and n, whose indexes must be the same as "
            "each other's and as its own. Put all three in one frame. Nothing was applied."
        )
    return total, n


def _in_one_order(first: Any, second: Any) -> bool:
    try:
        ordered = aligned(first, second)
    except ValueError:
        return False
    return ordered[0] is first and ordered[1] is second


def _missing_rows(total: NDArray[Any], n: NDArray[Any]) -> list[int]:
    inputs.check_lengths(total=total, n=n)
    return [i for i in range(len(n)) if inputs.is_missing(total[i]) or inputs.is_missing(n[i])]


def _is_fraction(value: Any) -> bool:
    try:
        return math.isfinite(number := float(value)) and number > 0 and not number.is_integer()
    except (TypeError, ValueError, OverflowError):
        return False
