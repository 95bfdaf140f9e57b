"""A stopping rule as a table: the one form that runs, is certified, and is saved."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from seqest._core.arrays import Bools, Floats, Real
from seqest._core.families import Family
from seqest._core.inbox import Nap
from seqest._core.saving.envelope import require


@dataclass(frozen=True, eq=False)
class Boundary:
    """Stage i continues on totals in [start[i, j], end[i, j]) for some j, and otherwise stops.

    A stage's ranges are apart and in order, and empty ones, written [0, 0), come last. Totals are
    whole numbers held as floats, since Poisson totals outgrow 64-bit integers.
    """

    family: Family
    sizes: Floats
    start: Floats
    end: Floats

    @classmethod
    def of(cls, family: Family, sizes: Real, *ranges: tuple[Real, Real]) -> "Boundary":
        """The table that continues on the union of these ranges, each a (start, end) per stage."""
        sizes = np.array(sizes, dtype=float)
        start, end = (
            np.column_stack(
                [np.broadcast_to(pair[i], sizes.shape) for pair in ranges] or [sizes * 0]
            )
            for i in (0, 1)
        )
        most = family.most(sizes[:, None])
        start, end = np.maximum(start, 0.0), np.where(end > most, np.inf, end)
        start[(start >= end) | (start > most)] = np.inf
        start, end = _in_order(start, end)
        for j in range(1, start.shape[1]):  # Pass each range on to the next if they touch.
            touch = (start[:, j] <= end[:, j - 1]) & np.isfinite(start[:, j])
            start[touch, j], start[touch, j - 1] = start[touch, j - 1], np.inf
            end[touch, j] = np.maximum(end[touch, j], end[touch, j - 1])
        start, end = _in_order(start, end)
        used = np.isfinite(start)
        width = max(used.sum(axis=1).max(initial=0), 1)
        start, end = (np.where(used, x, 0.0)[:, :width] for x in (start, end))
        for column in (sizes, start, end):
            column.flags.writeable = False
        return cls(family, sizes, start, end)

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def ranges(self) -> list[tuple[Floats, Floats]]:
        """The ranges, as `of` takes them."""
        return list(zip(self.start.T, self.end.T, strict=True))

    @property
    def gaps(self) -> tuple[Floats, Floats]:
        """The ranges on which each stage stops, in the form of `start` and `end`."""
        used = self.start < self.end
        first = np.zeros((len(self), 1))
        start = np.hstack([first, np.where(used, self.end, np.inf)])
        return start, np.hstack([np.where(used, self.start, np.inf), first * 0 + np.inf])

    def stops(self, stage: Any, total: Real) -> Bools:
        """Whether these totals stop at the stages with these indices."""
        total = np.asarray(total)[..., None]
        stopped: Bools = ~((self.start[stage] <= total) & (total < self.end[stage])).any(axis=-1)
        return stopped

    def stops_at(self, size: Real, total: Real) -> Bools:
        """Whether these totals stop at these sizes. Between stages they never do."""
        stage = np.minimum(np.searchsorted(self.sizes, size), len(self) - 1)
        stopped: Bools = (self.sizes[stage] == size) & self.stops(stage, total)
        return stopped

    @property
    def always_stops(self) -> Bools:
        """For each stage, whether it stops on every total."""
        return np.equal(self.start[:, 0], self.end[:, 0])

    @property
    def never_stops(self) -> Bools:
        """For each stage, whether it continues on every total."""
        never: Bools = (self.start[:, 0] == 0) & (self.end[:, 0] == np.inf)
        return never

    @property
    def is_symmetric(self) -> bool:
        """Whether successes and failures are treated alike."""
        past = self.family.most(self.sizes) + 1
        if not np.isfinite(past).all():
            return False
        mirrored = ((past - np.minimum(end, past), past - start) for start, end in self.ranges)
        mirror = Boundary.of(self.family, self.sizes, *mirrored)
        return np.array_equal(self.start, mirror.start) and np.array_equal(self.end, mirror.end)

    def select(self, keep: Any) -> "Boundary":
        """The table of some of the stages."""
        return Boundary(self.family, self.sizes[keep], self.start[keep], self.end[keep])

    def then(self, later: "Boundary") -> "Boundary":
        """These stages followed by those."""
        before, after = (0, len(later)), (len(self), 0)
        ranges = [(np.pad(a, before), np.pad(b, before)) for a, b in self.ranges]
        ranges += [(np.pad(a, after), np.pad(b, after)) for a, b in later.ranges]
        return Boundary.of(self.family, np.append(self.sizes, later.sizes), *ranges)

    def reachable(self) -> "Boundary":
        """The stages up to the first that always stops."""
        always = self.always_stops
        return self.select(slice(int(always.argmax()) + 1)) if always.any() else self

    def closed(self) -> "Boundary":
        """The same table with a last stage that always stops."""
        return self.select(slice(-1)).then(Boundary.of(self.family, self.sizes[-1:]))

    def state(self) -> dict[str, Any]:
        """The table as plain data. JSON has no infinity, so the format writes it as null."""

        def totals(columns: Floats) -> list[list[float | None]]:
            return [
                [None if x == math.inf else int(x) if x < 2**53 else x for x in row]
                for row in columns.T.tolist()
            ]

        stages = [int(size) for size in self.sizes]
        return {"stages": stages, "start": totals(self.start), "end": totals(self.end)}

    @classmethod
    def restore(cls, family: Family, state: Mapping[str, Any]) -> "Boundary":
        """The reverse of `state`."""
        start, end = (
            np.nan_to_num(np.array(state[x], dtype=float), nan=np.inf) for x in ("start", "end")
        )
        table = cls.of(family, state["stages"], *zip(start, end, strict=True))
        require(
            len(table) and np.all(np.diff(table.sizes, prepend=0) > 0), "stages do not increase"
        )
        return table


def _in_order(start: Floats, end: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(start, axis=1, kind="stable")
    return np.take_along_axis(start, order, 1), np.take_along_axis(end, order, 1)


def geometric(first: float, last: float, growth: float) -> Floats:
    """Whole sizes from first to last, each about 1 + growth times the one before."""
    steps = np.arange(max(math.log(last / first), 0) / math.log1p(growth))
    return np.union1d(np.floor(first * (1 + growth) ** steps), [max(first, last)]).astype(float)


def no_sooner(sizes: Floats, min_samples: int | None) -> Floats:
    """The sizes from min_samples on, or that alone if they all come sooner."""
    late = sizes[sizes >= (min_samples or 0)]
    return late if len(late) else np.array([min_samples], dtype=float)


_EXACT_FLOATS = 2**53  # Above this, floats skip some whole numbers.


class Lookup:
    """Answers for one point at a time, where NumPy's overhead would be most of the cost."""

    def __init__(self, boundary: Boundary) -> None:
        self.family = boundary.family
        self.sizes = [int(size) for size in boundary.sizes]
        self._ranges: list[list[list[float]]] = np.dstack([boundary.start, boundary.end]).tolist()
        # A total between a stage's floor and its ceiling goes on. A stage with any other shape gets
        # a floor that no total reaches, so that it is never slept through.
        one_range = ~boundary.always_stops & ~boundary.start[:, 1:].any(axis=1)
        floors = np.maximum.accumulate(np.where(one_range, boundary.start[:, 0], np.inf))
        ceilings = np.where(np.isinf(floors), np.inf, boundary.end[:, 0])
        self._highest_floor_so_far: list[float] = floors.tolist()
        self._lowest_ceiling_ahead: list[float] = np.minimum.accumulate(ceilings[::-1])[
            ::-1
        ].tolist()

    def passed(self, size: float) -> int:
        """How many stages are at or below this size."""
        return bisect_right(self.sizes, size)

    def stops(self, size: float, total: float) -> bool:
        """Whether this size is a stage that stops on this total."""
        stage = bisect_left(self.sizes, size)
        if self.sizes[stage] != size:
            return False
        return not any(start <= total < end for start, end in self._ranges[stage])

    def nap(self, size: float, total: float) -> Nap:
        """How far a run can go from here with no chance of passing a stop."""
        stage = self.passed(size)
        to_next_stage = self.sizes[stage] - size
        to_ceiling = self._lowest_ceiling_ahead[stage] - total
        if to_ceiling <= 0 or _EXACT_FLOATS <= to_ceiling < math.inf:
            return Nap(to_next_stage)
        # Totals only rise, so the next floor that matters is the first one above this total.
        stage = max(stage, bisect_right(self._highest_floor_so_far, total))
        to_floor = self.sizes[min(stage, len(self.sizes) - 1)] - size
        if self.family.binary:  # A sample adds at most one to the total.
            return Nap(min(to_floor, max(to_ceiling, to_next_stage)))
        return Nap(to_floor, to_ceiling)
