"""A whole stream in bounded memory, for its picture."""

from array import array
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqest._core.arrays import Floats
from seqest._monitor.marks import Exposure, exact, save_exposure

MOST_BINS = 256
"""A picture has at least half as many, which is enough for a line, in a few kilobytes."""
_LARGEST = 1e290  # Values are cut to this size, so that no sum overflows.


class Summary:
    """The events and the total of each bin of rows. A row is an event, or a total.

    When the bins are full, neighbours merge, and later bins hold twice as many rows. Values are
    added in order, so that rounding does not depend on how they were batched.
    """

    __slots__ = ("_rows", "_size", "_sizes", "_total", "_totals", "_width", "start")

    def __init__(self) -> None:
        self.start: float = 0
        """The events before the first bin."""
        self._width = 1  # The rows in a bin.
        self._sizes, self._totals = array("d"), array("d")
        self._open_bin()

    def _open_bin(self) -> None:
        self._rows, self._total = 0, 0.0
        self._size: Exposure = 0

    def add(self, total: float, n: float = 1) -> None:
        """Takes a count, or the total of n events."""
        self._fill(1, n if isinstance(n, int) else exact(n), self._total + total)

    def add_many(self, values: NDArray[Any]) -> None:
        """Takes single events."""
        if values.dtype != bool:
            values = np.clip(values.astype(float), -_LARGEST, _LARGEST)
        elif not (self._sizes or self._rows):  # Outcomes add up exactly, so merges may be skipped.
            self._width = 1 << (len(values) // MOST_BINS).bit_length()
        while len(values):
            width = self._width
            bins = 0 if self._rows else min(len(values) // width, MOST_BINS - len(self._sizes))
            part = values[: bins * width or width - self._rows]
            if bins:
                self._close([width] * bins, _sums(part.reshape(bins, width)).tolist())
            elif values.dtype == bool:
                self._fill(len(part), len(part), self._total + int(np.count_nonzero(part)))
            else:
                self._fill(len(part), len(part), np.append(self._total, part).cumsum().item(-1))
            values = values[len(part) :]

    def _fill(self, rows: int, size: Exposure, new_total: float) -> None:
        self._rows, self._size, self._total = self._rows + rows, self._size + size, new_total
        if self._rows == self._width:
            self._close([float(self._size)], [self._total])
            self._open_bin()

    def _close(self, sizes: list[float], totals: list[float]) -> None:
        self._sizes.extend(sizes)
        self._totals.extend(totals)
        if len(self._sizes) == MOST_BINS:
            self._sizes, self._totals = _merged(self._sizes), _merged(self._totals)
            self._width *= 2

    def bins(self) -> tuple[Floats, Floats]:
        """Each bin's events and total. The last may not be full."""
        count = len(self._sizes) + bool(self._rows)
        sizes, totals = [*self._sizes, float(self._size)], [*self._totals, self._total]
        return np.array(sizes[:count]), np.array(totals[:count])

    def state(self) -> dict[str, Any]:
        """The summary as plain data."""
        return {
            "start": self.start,
            "width": self._width,
            "sizes": self._sizes.tolist(),
            "totals": self._totals.tolist(),
            "open": [self._rows, save_exposure(self._size), self._total],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """The reverse of `state`."""
        self.start, self._width = state["start"], state["width"]
        self._sizes, self._totals = array("d", state["sizes"]), array("d", state["totals"])
        rows, size, total = state["open"]
        self._rows, self._size, self._total = rows, exact(size), float(total)


def _sums(rows: NDArray[Any]) -> NDArray[Any]:
    """The sum of each row, in order."""
    if rows.dtype != bool:
        return rows.cumsum(axis=1)[:, -1]
    narrowest = np.min_scalar_type(rows.shape[1])  # NumPy adds narrow types much faster.
    sums: NDArray[Any] = rows.view(np.uint8).sum(axis=1, dtype=narrowest)
    return sums


def _merged(bins: "array[float]") -> "array[float]":
    values = np.frombuffer(bins)
    return array("d", (values[::2] + values[1::2]).tobytes())
