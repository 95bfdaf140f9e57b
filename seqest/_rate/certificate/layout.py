"""Which part of the certificate covers which values of theta, and the bound that they all give.

The *tight* argument sums over the stopping points, and the *cheap* one uses normal tails. Both are
proofs wherever they are used, so the constants here trade time against samples and nothing else.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from seqest._core.arrays import Bools, Floats, Real
from seqest._core.families import Family
from seqest._core.margins import Goal
from seqest._core.settings import SAMPLE_LIMIT
from seqest._rate.boundary import Boundary
from seqest._rate.certificate import ends
from seqest._rate.certificate.bounds import MissBounds, negligible
from seqest._rate.certificate.lattice import Cache, lattice_bounds
from seqest._rate.certificate.smooth import clearance, smooth_bounds

# Work is estimated at these natural parameters, which span every rate that a plan has stages for.
_GRID_STEP = 0.02
_GRID_ETAS = np.arange(-45, 60, _GRID_STEP)
# Closer to a rate of 1 than this, floats are too coarse to tell grid points apart well.
_NEAR_TOP = 1e-9

# As theta moves by d, the total at the stop moves by about samples * d. Pieces overlap, and so sum
# over each of those stopping points about this many times.
_VISITS = 3
# Where this share of one sample is enough, every run stops at once and there is nothing to sum.
_ONE_IS_PLENTY = 0.05
# How many stopping points the tight argument may sum over: some seconds' worth.
_POINTS, _INVERSE_POINTS = 2e6, 2.5e6
# Poisson atol would use up any budget, so every such plan would be that slow. It gets a second's.
_POISSON_ATOL_POINTS = 1.3e5
# Under Poisson rtol all rates have the same deviation. This weight on the number of samples breaks
# the tie, so that the rarest rates go to the cheap argument rather than a scatter of them.
_TIE_BREAK = 1e-4
# Under inverse sampling, rates below this wait for the last stage. That costs them this share at
# most, and makes planning five times quicker.
_INVERSE_RARE = 0.025
# Grid points to keep between a margin's corner and a change of argument: 0.5 in the natural
# parameter. Each needs knots of its own, and tuning does not settle when they mix.
_CORNER_ROOM = 25

# Stages for the cheap argument are this many clearances apart, since the deviation is only a guess.
_CLEARANCES = 1.15
# Limits on that growth. Closer stages would be slow to certify, above all over the many decades of
# an open-ended plan. Wider ones would waste more samples than a tight bound saves.
_LEAST_SPACING, _LEAST_OPEN_ENDED_SPACING, _MOST_SPACING = 0.005, 0.02, 0.5
# Cells for each stage's worth of theta, so that few of them straddle a change of stage.
_CELLS_PER_STAGE = 10

# One forward pass serves a piece this many standard errors wide. Wider pieces need fewer passes,
# but each follows a wider window.
_PIECE_ERRORS = 12
# At low confidence a standard error is more than a margin, so the width is limited in margins too.
_PIECE_MARGINS = 6
# In log(theta). A piece at most doubles theta, since its cells share one bound on late stages.
_PIECE_LOG_WIDTH = 0.7
# In the natural parameter. The cheap argument holds a piece's cells against all its stages at once.
_SMOOTH_WIDTH = 0.5
# A cut this close to an end, as a share of the step, would leave a sliver and is skipped.
_SLIVER = 1e-3

# Under inverse sampling, exact sums go on this many standard errors below the rates that stop
# early, so that early stops are negligible from there down...
_INVERSE_OVERLAP = 9
# ...but no further than this in log(theta), a factor of five, since rare rates have wide windows.
_MOST_INVERSE_OVERLAP = 1.6

# `first_far_enough` moves in eighths of its factor, up to a hundred factors, past all stages.
_SEARCH_STEPS, _SEARCH_FACTORS = 8, 100


class Piece(NamedTuple):
    """A range of theta and the argument that covers it."""

    kind: Literal["below", "lattice", "smooth", "above"]
    a: float
    b: float


@dataclass(frozen=True)
class Layout:
    """Gives the tight argument every theta that a budget of stopping points can pay for."""

    family: Family
    goal: Goal
    effort: float = 1.0
    """The share of the usual budget."""

    @property
    def open_ended(self) -> bool:
        """Whether no number of samples is enough for every theta."""
        margin = self.goal.margin
        return not margin.atol or (not self.family.binary and not margin.rtol)

    @property
    def has_corner(self) -> bool:
        """Whether the margin is absolute for some theta and relative for others."""
        return 0 < self.goal.margin.corner < self.family.top

    def samples(self, theta: Real) -> Real:
        """The normal-theory sample size."""
        return self.family.direct.variance(theta) * (self.goal.z / self.goal.margin.at(theta)) ** 2

    def deviation(self, theta: Real) -> Real:
        """The standard deviation of the total at that size."""
        return np.sqrt(self.samples(theta) * self.family.direct.variance(theta))

    @cached_property
    def _grid(self) -> Floats:
        """Values of theta across the range that a plan has stages for, and a little beyond."""
        theta: Floats = self.family.from_natural(_GRID_ETAS)
        listed: Bools = self.samples(theta) <= 2 * SAMPLE_LIMIT
        return theta[listed & (theta < self.family.top - _NEAR_TOP)]

    @cached_property
    def costly(self) -> tuple[float, float] | None:
        """The range of theta whose stopping points are too many to sum over."""
        if self.family.inverse:
            return 0.0, self._least_affordable_rate()
        over = self._over_budget()
        if not len(over):
            return None
        first, last = self._clear_of_corner(int(over.min()), int(over.max()))
        low = float(self._grid[first]) if first > 0 else 0.0
        high = float(self._grid[last]) if last < len(self._grid) - 1 else self.family.top
        return low, high

    def is_costly(self, theta: float) -> bool:
        """Whether theta is inside the costly range."""
        return self.costly is not None and self.costly[0] < theta < self.costly[1]

    def _points(self) -> Floats:
        """About how many stopping points each step of the grid adds, under direct sampling."""
        samples = self.samples(self._grid)
        points: Floats = _VISITS * samples * (samples > _ONE_IS_PLENTY) * np.gradient(self._grid)
        return points

    def _least_affordable_rate(self) -> float:
        """How far down from 1 the budget reaches under inverse sampling."""
        theta = self._grid
        points = self._points() / theta  # The totals are failures, about 1 / theta to a success.
        from_here_up = np.cumsum(points[::-1])[::-1]
        affordable = from_here_up <= _INVERSE_POINTS * self.effort
        return max(_INVERSE_RARE, float(theta[np.argmax(affordable)]))

    def _over_budget(self) -> np.ndarray:
        """The indices of the grid points that the budget does not reach.

        It is spent on the smallest deviations first, since the cheap argument is loosest there.
        """
        theta = self._grid
        poisson_atol = not self.family.binary and not self.goal.margin.rtol
        budget = (_POISSON_ATOL_POINTS if poisson_atol else _POINTS) * self.effort
        order = np.argsort(np.log(self.deviation(theta)) + _TIE_BREAK * np.log(self.samples(theta)))
        over: np.ndarray = order[np.cumsum(self._points()[order]) > budget]
        return over

    def _clear_of_corner(self, first: int, last: int) -> tuple[int, int]:
        """A range of grid points, widened to take in a corner that is near either end of it."""
        corner = int(np.searchsorted(self._grid, self.goal.margin.corner))
        near = first - 2 * _CORNER_ROOM < corner < last + 2 * _CORNER_ROOM
        if near and 0 < corner < len(self._grid):
            return min(first, corner - _CORNER_ROOM), max(last, corner + _CORNER_ROOM)
        return first, last

    def spacing(self, theta: Real) -> Real:
        """The growth from stage to stage that the cheap argument wants at theta."""
        wanted = _CLEARANCES * clearance(self.goal) / self.deviation(theta)
        least = _LEAST_OPEN_ENDED_SPACING if self.open_ended else _LEAST_SPACING
        return np.clip(wanted, least, _MOST_SPACING)

    def least_growth(self, sizes: Floats) -> Floats:
        """`spacing` as a function of the stage size, and zero where nothing asks for it."""
        if self.costly is None or self.family.inverse:
            return np.zeros(len(sizes))
        theta = self._grid[(self.costly[0] <= self._grid) & (self._grid <= self.costly[1])]
        theta = theta[np.argsort(self.samples(theta))]
        # A stage must suit every theta that runs past it, and from two stages before it can stop.
        wanted = np.maximum.accumulate(self.spacing(theta)[::-1])[::-1]
        growth: Floats = np.interp(sizes, self.samples(theta) / (1 + 2 * wanted[0]), wanted, left=0)
        return growth

    def cells(self, a: float, b: float) -> Floats:
        """Cell edges for the cheap argument."""
        start, end = self.family.natural(np.array([a, b]))
        count = math.ceil(_CELLS_PER_STAGE * (end - start) / self.spacing(np.array([a, b])).min())
        edges: Floats = self.family.from_natural(np.linspace(start, end, count + 1))
        edges[[0, -1]] = a, b
        return edges

    def pieces(self, boundary: Boundary) -> list[Piece]:
        """Pieces that cover theta's whole range, or its lower half if the upper mirrors it."""
        a, b = self._lower_edge(boundary), self._upper_edge(boundary)
        head = [] if self.goal.margin.atol else [Piece("below", 0.0, a)]
        tail = [] if self.family.binary else [Piece("above", b, math.inf)]
        if self.costly is None or self.family.inverse:
            return head + self.lattice(a, b) + tail
        x, y = (min(max(edge, a), b) for edge in self.costly)
        return head + self.lattice(a, x) + self.smooth(x, y) + self.lattice(y, b) + tail

    def _lower_edge(self, boundary: Boundary) -> float:
        """The theta below which the argument for the open end is enough, or 0 if there is none."""
        goal = self.goal
        if goal.margin.atol:
            return 0.0
        edge = first_far_enough(
            0.25, 0.5, lambda x: ends.stray_chance(boundary, x) <= negligible(goal)
        )
        if self.family.inverse and self.costly:
            overlap = min(_INVERSE_OVERLAP * goal.margin.rtol / goal.z, _MOST_INVERSE_OVERLAP)
            return max(edge, self.costly[1] * math.exp(-overlap))
        return edge

    def _upper_edge(self, boundary: Boundary) -> float:
        """The theta above which the open end, or a mirror image, takes over; or else the top."""
        goal = self.goal
        if not self.family.binary:
            dust = negligible(goal)
            return first_far_enough(
                1.0, 2.0, lambda x: ends.above(boundary, goal, x).high.max() <= dust
            )
        mirrored = not goal.margin.rtol and goal.down == goal.up and boundary.is_symmetric
        return 0.5 if mirrored else self.family.top

    def lattice(self, a: float, b: float) -> list[Piece]:
        """[a, b] in pieces about twelve standard errors wide."""
        margin = self.goal.margin
        step = min(_PIECE_ERRORS / self.goal.z, _PIECE_MARGINS)
        if margin.rtol:
            step = min(step, _PIECE_LOG_WIDTH / margin.rtol)
        return [Piece("lattice", *x) for x in _cut(a, b, step, margin.position, margin.theta)]

    def smooth(self, a: float, b: float) -> list[Piece]:
        """[a, b] in pieces for the cheap argument."""
        ranges = _cut(a, b, _SMOOTH_WIDTH, self.family.natural, self.family.from_natural)
        return [Piece("smooth", *x) for x in ranges]


def _cut(
    a: float, b: float, step: float, forth: Callable[[Real], Real], back: Callable[[Real], Real]
) -> list[tuple[float, float]]:
    """Cuts at multiples of a step, so that pieces recur as the ends move and can be cached."""
    if a >= b:
        return []
    multiples = np.arange(math.ceil(forth(a) / step + _SLIVER), forth(b) / step - _SLIVER)
    cuts = back(step * multiples)
    return list(pairwise([a, *cuts.tolist(), b]))


def first_far_enough(start: float, factor: float, far_enough: Callable[[float], bool]) -> float:
    """The first value that is far enough, going from `start` by fractional powers of `factor`."""

    def value(step: int) -> float:
        return float(start * factor ** (step / _SEARCH_STEPS))

    near, far = -1, _SEARCH_STEPS * _SEARCH_FACTORS
    while far - near > 1:
        middle = (near + far) // 2
        near, far = (near, middle) if far_enough(value(middle)) else (middle, far)
    return value(far)


def piece_bounds(
    boundary: Boundary, layout: Layout, piece: Piece, cache: Cache | None = None
) -> MissBounds:
    """Bounds on one piece, by the argument that the piece names."""
    kind, a, b = piece
    if kind == "lattice":
        return lattice_bounds(boundary, layout.goal, a, b, cache)
    if kind == "smooth":
        return smooth_bounds(boundary, layout.goal, layout.cells(a, b))
    if kind == "below":
        return ends.below(boundary, layout.goal, b)
    return ends.above(boundary, layout.goal, a)


def worst_load(boundary: Boundary, layout: Layout) -> float:
    """The largest share of the goal's budget that any theta can use: 1 or less proves the goal."""
    every = (piece_bounds(boundary, layout, piece) for piece in layout.pieces(boundary))
    return float(np.max([bounds.worst_load(layout.goal) for bounds in every]))
