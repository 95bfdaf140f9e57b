"""The tuned rule: stop once the stage size reaches a function of the estimate."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seqest._core.arrays import Floats, Real
from seqest._core.families import Family
from seqest._core.margins import Goal
from seqest._rate.boundary import Boundary
from seqest._rate.paper import PaperRule

# These decide where saved runs stop, so they are part of the saved format.
# The curve is tabulated at this many steps from each knot to the next...
_STEPS_PER_KNOT = 16
# ...and at these natural parameters, which follow `base` across gaps of many decades.
_TABLE_ETAS = np.arange(-50, 70, 1 / 64)
# Stands for an estimate of zero on a log scale.
_TINY = 1e-300
# The range below a corner ends this share past it, so that rounding cannot open a gap there.
_OVERLAP = 1e-12


@dataclass(frozen=True, eq=False)
class Curve:
    """The size needed at estimate q is `base(q) * exp(shape(q))`, the shape linear between knots.

    Saved plans hold the knots and the shape, so `base` and `axis` are part of the saved format.
    """

    family: Family
    goal: Goal
    knots: Floats
    """Estimates, in increasing order."""
    shape: Floats

    @property
    def symmetric(self) -> bool:
        """Whether the estimates q and 1 - q need the same size."""
        return self.family.binary and not self.goal.margin.rtol

    def axis(self, q: Real) -> Real:
        """The scale on which the shape is interpolated."""
        if self.symmetric:
            return np.minimum(q, 1 - q)
        return self.goal.margin.position(np.maximum(q, _TINY))

    def base(self, q: Real) -> Real:
        """The normal-theory size, raised to about ln(1/delta) / margin at zero variance."""
        margin, variance = self.goal.margin.at(q), self.family.direct.variance(q)
        # The extra term fades once the variance is a few margins, where normal theory holds.
        edge = -math.log(self.goal.delta) * margin / (1 + variance / (3 * margin))
        samples = (self.goal.z**2 * variance + edge) / margin**2
        return samples * q if self.family.inverse else samples

    def paper_shape(self, level: float) -> Floats:
        """The shape at which the knots need what the paper's rule needs at this level."""
        needed = PaperRule(self.family, self.goal.margin, level).size_needed(self.knots)
        shape: Floats = np.log(needed / self.base(self.knots))
        return shape

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """Estimates close enough for straight lines between them, and the sizes they need."""
        steps = np.arange(_STEPS_PER_KNOT * (len(self.knots) - 1) + 1) / _STEPS_PER_KNOT
        between = np.interp(steps, np.arange(len(self.knots)), self.knots)
        spread = self.family.from_natural(_TABLE_ETAS)
        corner = [x for x in [self.goal.margin.corner] if 0 < x < self.family.top]
        q = np.unique(np.concatenate([between, spread, corner]))
        if self.symmetric:
            q = q[q <= 0.5]
        if self.family.inverse:  # Rates below the first knot all wait for the last stage.
            q = q[q >= self.knots[0]]
        return q, self.base(q) * np.exp(np.interp(self.axis(q), self.axis(self.knots), self.shape))

    @property
    def least(self) -> float:
        """The least size at which a run can stop."""
        return float(self._table[1].min())

    @property
    def most(self) -> float:
        """The size at which every run stops, if the plan is bounded."""
        return float(self._table[1].max())

    def boundary(self, sizes: Floats, extra: Real = 0.0) -> Boundary:
        """Each stage continues from the least estimate that needs more to the greatest, if every
        estimate needs `extra` more than the curve says.

        A mixed margin is split at its corner. The hardest theta is there, and it is missed by
        estimates a margin to either side, so the size needed has a peak on each side.
        """
        ranges = []
        for q, needed, bottom, top in self._humps:
            left = _crossing(sizes - extra, q, needed, bottom)
            right = _crossing(sizes - extra, q[::-1], needed[::-1], top)
            if self.family.inverse:
                start, end = np.floor(sizes / right - sizes) + 1, sizes * np.inf
            else:
                start, end = np.floor(sizes * left) + 1, np.ceil(sizes * right)
            end = sizes + 1 - np.maximum(start, 0) if self.symmetric else end
            ranges.append((start, np.where(sizes >= needed.max() + extra, 0, end)))
        return Boundary.of(self.family, sizes, *ranges)

    @cached_property
    def _humps(self) -> list[tuple[Floats, Floats, float, float]]:
        """Parts of the table, each with where its range ends if it needs more even at its edges."""
        q, needed = self._table
        corner = self.goal.margin.corner
        if not q[0] < corner < q[-1]:
            return [(q, needed, -np.inf, np.inf)]
        low, high = q <= corner, q >= corner
        return [
            (q[low], needed[low], -np.inf, corner * (1 + _OVERLAP)),
            (q[high], needed[high], corner, np.inf),
        ]


def _crossing(sizes: Floats, q: Floats, needed: Floats, at_once: float) -> Floats:
    """The first q, in the order given, that needs more than each size; `at_once` if q[0] does."""
    after = np.searchsorted(np.maximum.accumulate(needed), sizes, side="right")
    i = np.clip(after, 1, len(q) - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        part = np.nan_to_num((sizes - needed[i - 1]) / (needed[i] - needed[i - 1]))
    return np.where(after == 0, at_once, q[i - 1] + np.clip(part, 0, 1) * (q[i] - q[i - 1]))
