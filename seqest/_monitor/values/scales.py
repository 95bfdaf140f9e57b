"""The latest entries of a stream at one coarseness: single values, or blocks of them."""

import base64
from array import array
from typing import Any, NamedTuple

import numpy as np

from seqest._core.arrays import Floats
from seqest._core.saving.fields import Stateful
from seqest._monitor.values.screen import Screen
from seqest._monitor.values.typical import mean_of, middle_of

# An entry of one scale sums up this many entries of the scale before.
BLOCK = 32


class Layout(NamedTuple):
    """What one scale keeps, and how it is tested."""

    size: int  # The values that one entry stands for.
    capacity: int  # The entries that are held.
    stride: int  # The entries from one of its main tests to the next.
    share: float  # Its part of the false alarms.
    height: float  # Its screen's, which a steady stream reaches once in some thousands of values.


# Single values show a clear change soonest. Means of blocks show one that is too small or too slow
# for that, back to two million values. The shares leave a hundredth over, which covers rounding.
LAYOUTS = (
    Layout(size=1, capacity=2048, stride=8, share=0.76, height=16),
    Layout(size=BLOCK, capacity=512, stride=1, share=0.17, height=10),
    Layout(size=BLOCK**2, capacity=256, stride=1, share=0.05, height=8),
    Layout(size=BLOCK**3, capacity=64, stride=1, share=0.01, height=8),
)


class Scale(Stateful):
    """Each entry is the mean of a block. Beside it is the median of that block's own medians.

    Blocks are counted from the start of the stream, so no change or alarm moves them.
    """

    _saved = {
        "count": "count",
        "screen": "screen",
        "screened": "_screened",
        "aim_at": "aim_at",
        "rest_until": "rest_until",
    }
    count: int  # The entries so far.
    _screened: int  # The single values that the screen has seen.
    aim_at: int  # The count from which the screen's quantiles are too old.
    rest_until: int  # The count before which it is not to be tested.

    def __init__(self, layout: Layout, caution: float) -> None:
        self.layout, self.screen = layout, Screen(caution * layout.height)
        self.count = self._screened = self.aim_at = self.rest_until = 0
        self._means = array("d")
        self._medians = self._means if layout.size == 1 else array("d")

    def add_values(self, values: list[float]) -> None:
        """Takes entries that are single values."""
        self._means.fromlist(values)
        self.count += len(values)

    def add_block(self, mean: float, median: float) -> None:
        """Takes an entry for a block, and shows it to the screen."""
        self._means.append(mean)
        self._medians.append(median)
        self.count += 1
        self.screen.add_one(mean)

    def last_block(self) -> tuple[float, float]:
        """The mean and the median for the latest block of entries."""
        return mean_of(self._means[-BLOCK:]), middle_of(sorted(self._medians[-BLOCK:]))

    def update_screen(self) -> list[float]:
        """Shows the screen the new single values, and returns them sorted."""
        ordered = sorted(self._means[self._screened - self.count :])
        self.screen.add(ordered)
        self._screened = self.count
        return ordered

    def tidy(self) -> None:
        """Drops the entries that are no longer held."""
        del self._means[: -self.layout.capacity], self._medians[: -self.layout.capacity]

    @property
    def held(self) -> int:
        """How many entries may be read."""
        return min(self.count, self.layout.capacity)

    def since(self, event: int) -> int:
        """How many entries lie wholly after an event, whether or not they are still held."""
        return max(self.count + -event // self.layout.size, 0)

    def means(self, n: int) -> Floats:
        """The latest n entries."""
        return np.frombuffer(self._means[len(self._means) - n :])

    def medians(self, n: int) -> Floats:
        """The medians that go with them."""
        return np.frombuffer(self._medians[len(self._medians) - n :])

    def state(self) -> Any:
        """The scale, without its arguments, as plain data."""
        state = super().state() | {"means": _pack(self.means(self.held))}
        if self._medians is not self._means:
            state["medians"] = _pack(self.medians(self.held))
        return state

    def restore(self, state: Any) -> None:
        """The reverse of `state`, on a new scale with the same layout."""
        super().restore(state)
        self._means.extend(_unpack(state["means"], self.held))
        if self._medians is not self._means:
            self._medians.extend(_unpack(state["medians"], self.held))


def _pack(values: Floats) -> str:
    """Little-endian doubles in base 64, which is exact at half the size of their digits."""
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


def _unpack(text: str, n: int) -> list[float]:
    values: list[float] = np.frombuffer(base64.b64decode(text), "<f8").reshape(n).tolist()
    return values
