"""Which windows of recent data are tested, when, and with what share of the false alarms.

Time is counted in steps since the last restart. An event is one step, and a total fills the rest of
a block of steps. Each window is tested whenever the step is a multiple of its stride.
"""

import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import NDArray

from seqest._core.families import Family

# The shortest stride, but for the window of a single count.
TICK = 4
# The steps in a block. Most windows hold whole blocks, so that few tests are run for each event.
BLOCK = 16
# The lengths of windows, in strides. Doubling the stride then spaces the lengths about √2 apart.
_LENGTHS = (6, 8)
# No window is longer than this many of its strides.
MOST_STRIDES = max(_LENGTHS)
# A stride of one block has these lengths as well, so that one total can raise an alarm by itself.
_SHORT_LENGTHS = (1, 2, 3, 4)
# The (length, stride) of windows that catch a large change within a block. A single count can be
# decisive, but a few outcomes of 0 or 1 seldom are.
_WITHIN_BLOCK = {"outcomes": ((8, 4), (12, 4), (24, 8)), "counts": ((1, 1), (4, 4), (8, 8))}
# Strides double up to this, which bounds the memory. The longest window is 9e12 steps.
_LONGEST_STRIDE = 2**40
# Windows between these lengths get full shares. Shorter ones gain evidence so fast, and longer ones
# are tested so seldom, that a smaller share delays them little. The powers say how fast the shares
# fall away on each side. All four numbers were chosen by simulation, and any would be valid.
_FAVOURED = (512, 2048)
_POWERS = (0.8, 0.85)
# Batches are screened within periods of this many steps, whose arrays fit a processor's cache.
PERIOD = 8192


@dataclass(frozen=True, slots=True)
class Window:
    """A length to test. A test may be wrong `share * false_alarm_rate` times per event it holds."""

    length: int
    stride: int
    share: float


class Schedule:
    """The windows for one family. Get it from `schedule_for`, so that detectors share it."""

    def __init__(self, family: Family) -> None:
        powers = [2**power for power in range(_LONGEST_STRIDE.bit_length())]
        sizes = list(_WITHIN_BLOCK["outcomes" if family.binary else "counts"])
        sizes += [(length * BLOCK, BLOCK) for length in _SHORT_LENGTHS]
        sizes += [(length * p, p) for p in powers if p >= BLOCK for length in _LENGTHS]
        (low, high), (rise, fall) = _FAVOURED, _POWERS
        weights = [min((length / low) ** rise, 1, (high / length) ** fall) for length, _ in sizes]
        # An event is held by length / stride tests of a window, which split the window's share.
        windows = [
            Window(length, stride, weight / sum(weights) * stride / length)
            for (length, stride), weight in zip(sizes, weights, strict=True)
        ]
        by_stride = {p: tuple(w for w in windows if w.stride <= p) for p in powers}

        def due(step: int) -> Sequence[Window]:
            """The windows that end at a step."""
            # `step & -step` is the largest power of two that divides the step.
            return by_stride.get(step & -step, windows)

        self.due = due

        # Every test inside a period, in order of time, with steps counted from the period's start.
        tests = [(end, window) for end in range(1, PERIOD) for window in self.due(end)]
        self.windows = [window for _, window in tests]
        self.ends: NDArray[np.intp] = np.array([end for end, _ in tests])
        self.starts: NDArray[np.intp] = np.array([end - w.length for end, w in tests])
        self.next_ends: NDArray[np.intp] = np.array([end + w.stride for end, w in tests])
        self.shares: NDArray[np.float64] = np.array([w.share for _, w in tests])

        # The longest window at each stride. One of a single event needs no earlier mark.
        self._spans = {stride: length for length, stride in sorted(sizes) if stride >= TICK}

    def starts_needed(self, step: int) -> set[int]:
        """The steps up to `step` at which a window yet to be tested starts."""
        starts: set[int] = set()
        for stride, length in self._spans.items():
            latest = step - step % stride
            if not latest:
                break
            starts.update(range(latest, max(latest - length, 0), -stride))
        return starts


_SCHEDULES: dict[Family, Schedule] = {}


def schedule_for(family: Family) -> Schedule:
    """The one schedule for a family.

    It is a proxy, since River's trees charge a detector for the memory of all that it refers to.
    """
    schedule = _SCHEDULES.get(family) or _SCHEDULES.setdefault(family, Schedule(family))
    return cast(Schedule, weakref.proxy(schedule))
