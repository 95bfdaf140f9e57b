"""The stage sizes of a tuned plan."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seqest._core.arrays import Bools, Floats
from seqest._core.settings import SAMPLE_LIMIT
from seqest._rate.boundary import Boundary, no_sooner
from seqest._rate.certificate.layout import Layout
from seqest._rate.tuner.curve import Curve

# A run overshoots by half the growth from stage to stage, and each stage takes time to certify.
# These growths trade one against the other. A bounded plan eases from the first to the second
# over these decades of its size, since large stages take the longest.
_BOUNDED_DECADES, _BOUNDED_GROWTH = (4, 5), (0.001, 0.003)
# An open-ended plan has a dozen decades of stages to pay for.
_ATOL_GROWTH, _RTOL_GROWTH = 0.003, 0.002
# Under a relative margin, most of those serve rates that few people meet. Stages spread out to
# these growths at rates of 1 in 10², 10³ and 10⁶, which makes a plan several times smaller.
_RARE_DECADES, _RARE_GROWTH = (2, 3, 6), (_RTOL_GROWTH, 0.015, 0.03)
# The growth is worked out at this many sizes, a hundred to a decade, and looked up in between.
_GRID_POINTS = 1200


@dataclass(frozen=True)
class Schedule:
    """The user's stages if any, and otherwise stages as close as are worth their planning time."""

    layout: Layout
    growth: float | None = None
    stages: tuple[int, ...] | None = None
    min_samples: int | None = None

    @property
    def bounded(self) -> bool:
        """Whether there is a last stage, at which every run stops."""
        return self.layout.family.inverse or not self.layout.open_ended

    @cached_property
    def _ladder(self) -> Floats:
        """Every size that may become a stage. It stays put while the curve is tuned."""
        sizes = list(self.stages or (self.min_samples or 1,))
        if self.stages and self.bounded:
            return np.array(sizes, dtype=float)
        grid = np.geomspace(1, SAMPLE_LIMIT, _GRID_POINTS)
        wanted = self.growth or self._default_growth(grid)
        growths = np.maximum(wanted, self.layout.least_growth(grid)).tolist()
        points_per_log = (_GRID_POINTS - 1) / math.log(SAMPLE_LIMIT)
        while (size := sizes[-1]) < SAMPLE_LIMIT:
            growth = growths[int(math.log(size) * points_per_log)]
            sizes.append(size + max(1, round(size * growth)))
        return np.array(sizes, dtype=float)

    def _default_growth(self, sizes: Floats) -> Floats:
        """The growth after a stage of each size, if the user gave none."""
        goal = self.layout.goal
        growth: Floats
        if self.bounded:
            growth = np.interp(np.log10(sizes), _BOUNDED_DECADES, _BOUNDED_GROWTH)
        elif goal.margin.rtol:
            one_in = sizes * (goal.margin.rtol / goal.z) ** 2  # The rate that stops at each size.
            growth = np.interp(np.log10(one_in), _RARE_DECADES, _RARE_GROWTH)
        else:
            growth = np.full(len(sizes), _ATOL_GROWTH)
        return growth

    def boundary(self, curve: Curve) -> Boundary:
        """The curve's rule at these stages."""
        sizes = self._ladder
        if self.bounded and not self.stages:
            last = math.ceil(curve.most)
            if self.growth and self.layout.costly is None:  # Even steps back from the last stage.
                steps = np.arange(math.log(last) / math.log1p(self.growth) + 1)
                sizes = np.unique(np.ceil(last / (1 + self.growth) ** steps))
            sizes = np.append(sizes[sizes < last], last)
        sizes = no_sooner(sizes, self.min_samples)
        table = curve.boundary(sizes)
        if self.bounded:
            table = table.closed()
        keep = _adds_stops(table) if self.growth is None else ~table.never_stops
        keep |= np.isin(sizes, self.stages or ())
        keep[-1] = True
        return table.select(keep) if self.stages else table.select(keep).reachable()


def _adds_stops(table: Boundary) -> Bools:
    """False for a stage at which no run that got past the stage before could stop."""
    step = np.reshape(table.family.most(np.diff(table.sizes)), (-1, 1))
    start, end = table.start, table.end
    # A range is covered if the next stage continues on every total that it can grow into.
    covered = (start[1:] <= start[:-1]) & (end[1:] >= end[:-1] + step)
    empty = (start == end)[:-1]
    adds: Bools = np.append(True, ~(covered | empty).all(axis=1)) & ~table.never_stops
    return adds
