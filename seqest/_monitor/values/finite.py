"""Checks the values that a `ValueMonitor` is fed."""

import math
import sys
from typing import Any

import numpy as np

from seqest._core.arrays import Floats
from seqest._core.inputs import as_column, read_bounded, refusal
from seqest._core.margins import Interval

LARGEST = sys.float_info.max
_PLAIN = frozenset({int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_})
_ANY = Interval(-math.inf, math.inf)
_FINITE = "a finite number: drop or fill the missing ones"
_NOT_NEGATIVE = (
    "0 or more, as it must be with min_change, which is a share of the reference: feed a size, "
    "such as the absolute error, or leave min_change out"
)


class FiniteReader:
    """Reads finite numbers, which with `min_change` must not be negative."""

    __slots__ = ("least",)

    def __init__(self, min_change: float) -> None:
        self.least = 0.0 if min_change else -LARGEST

    def read(self, value: Any, name: str, position: int | None = None) -> float:
        """One value."""
        try:
            number = float(value) if type(value) in _PLAIN else read_bounded(value, _ANY, name)
        except (ValueError, OverflowError):
            number = math.nan
        if not self.least <= number <= LARGEST:
            what = _NOT_NEGATIVE if math.isfinite(number) else _FINITE
            raise refusal(name, position, value, what)
        return number

    def read_batch(self, data: Any, name: str) -> Floats:
        """A batch, which is checked whole."""
        column = as_column(data, name)
        if column.dtype.kind not in "biuf":
            return np.array([self.read(x, name, i) for i, x in enumerate(column)], dtype=float)
        with np.errstate(over="ignore"):  # A long double may be too large, and is refused below.
            values = column.astype(float)
        for position in np.flatnonzero(~((self.least <= values) & (values <= LARGEST)))[:1]:
            self.read(column[position], name, int(position))
        return values
