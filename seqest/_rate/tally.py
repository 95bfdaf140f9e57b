"""Counting."""

from dataclasses import dataclass
from operator import mul
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from seqest._core.families import Family

Events: TypeAlias = list[int] | NDArray[Any]
"""Checked observations: a short list, or an array from `inputs.read_batch`."""
Counts: TypeAlias = tuple[list[float], list[int]]
"""Each variant's samples, and each one's total."""
Spread: TypeAlias = Literal["squares", "steps"] | None
"""How much to keep of the rows' spread: nothing, their squares, or their steps as well."""


def spread_to_keep(family: Family, *, steady: bool) -> Spread:
    """0/1 outcomes have no spread to check. Counts whose mean may move need their steps."""
    return None if family.binary else "squares" if steady else "steps"


def total_of(events: Events) -> int:
    """Their sum."""
    if isinstance(events, list):
        return sum(events)
    return int(np.count_nonzero(events) if events.dtype == bool else events.sum())


def _dot(x: Events, y: Events) -> int:
    return sum(map(mul, x, y)) if isinstance(x, list) else int(x @ y)


@dataclass(slots=True)
class Tally:
    """Sums over some of a run's data."""

    n: float = 0
    """The samples, which is an int unless exposure was fractional."""
    k: int = 0
    """Their total."""
    rows: int = 0
    """The samples that came one by one, not as totals."""
    rows_total: int = 0
    batches: int = 0
    """How many totals there were."""
    squares: int = 0
    steps: int = 0
    """The sum of the squared differences between neighbouring rows."""
    last: int | None = None

    def add_events(self, events: Events, total: int, keep: Spread) -> None:
        """Adds single observations that have this total."""
        count = len(events)
        self.n += count
        self.k += total
        self.rows += count
        self.rows_total += total
        if keep is None or not count:
            return
        squares = _dot(events, events)
        self.squares += squares
        if keep == "steps":
            first, last = int(events[0]), int(events[-1])
            self.steps += 2 * (squares - _dot(events[1:], events[:-1])) - first**2 - last**2
            self.steps += 0 if self.last is None else (first - self.last) ** 2
            self.last = last

    def add_batch(self, total: int, size: float) -> None:
        """Adds a batch of which only the total and the size are known."""
        n = self.n + size
        self.n = n if n % 1 else int(n)
        self.k += total
        self.batches += 1
