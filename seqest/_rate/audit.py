"""The worst miss probability of anyone's stopping rule."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from seqest._core import arguments
from seqest._core.arrays import Floats
from seqest._core.families import FAMILIES, Family
from seqest._core.margins import Goal, Interval
from seqest._core.settings import check_stages, check_tolerances, margin_for
from seqest._rate.boundary import Boundary
from seqest._rate.certificate import ends
from seqest._rate.certificate.bounds import MissBounds
from seqest._rate.certificate.lattice import lattice_bounds
from seqest._rate.certificate.layout import Layout, first_far_enough
from seqest._rate.forward import follow, live_stages

_BRACKET = 1.009
_LEAST_MISS = 1e-25  # Below this the bracket is left wide.
_MAX_TOTALS, _MAX_CALLS = 2e7, 1e9


@dataclass(frozen=True, repr=False)
class Audit:
    """What `audit` found."""

    __module__ = "seqest"
    worst_miss: Interval
    """Brackets the supremum, over every true value, of the probability of a miss."""
    worst_at: float
    """A true value at which the bracket's lower end is reached, or approached if 0 or infinite."""

    def __repr__(self) -> str:
        low, high = self.worst_miss
        return (
            f"The worst miss probability is from {low:.4g} to {high:.4g}, at {self.worst_at:.6g}."
        )


def audit(
    stages: ArrayLike,
    stops: Callable[[Any, Any], ArrayLike],
    *,
    atol: float | None = None,
    rtol: float | None = None,
    family: Literal["bernoulli", "poisson"] = "bernoulli",
) -> Audit:
    """Finds how often a bounded stopping rule, reporting k/n, misses by max(atol, rtol * theta).

    Parameters
    ----------
    stages
        The increasing sample sizes at which the rule looks.
    stops
        `stops(n, k)` says whether the rule stops with n samples totalling k. It gets integer
        arrays of one shape. At the last stage it must stop on every total that can get there.
    atol, rtol
        The margin. Give either or both.
    family : {"bernoulli", "poisson"}, default="bernoulli"
        Whether observations are 0/1 or counts.

    Returns
    -------
    Audit

    Examples
    --------
    The textbook 385 samples for ±0.05 miss more often than 5%:

    >>> round(audit([385], lambda n, k: True, atol=0.05).worst_miss.low, 3)
    0.053
    """
    law = FAMILIES[arguments.choice("family", family, FAMILIES)]
    if atol is None and rtol is None:
        raise ValueError("atol=None and rtol=None leave no margin to audit. Give either or both.")
    margin = margin_for(family, *check_tolerances(family, atol, rtol))
    sizes = np.array(check_stages(stages, most=math.inf), dtype=float)
    if not callable(stops):
        raise ValueError(f"stops={arguments.show(stops)} must be a function stops(n, k).")
    if Layout(law, Goal.promise(margin, 0.05)).open_ended:
        # A bounded rule reports 0 for a tiny rate, and has an error without limit for a huge one.
        return Audit(Interval(1.0, 1.0), math.inf if margin.atol else 0.0)

    scale = 0.05  # What is truncated is a share of this, so it must be near the answer.
    while True:
        found = _search(*_tabulate(law, sizes, stops, Goal.promise(margin, scale)))
        if found.worst_miss.high > scale / 5 or scale <= _LEAST_MISS:
            return found
        scale = max(found.worst_miss.low, scale * 1e-6, _LEAST_MISS)


def _tabulate(
    family: Family, sizes: Floats, stops: Callable[[Any, Any], ArrayLike], goal: Goal
) -> tuple[Boundary, Goal, float]:
    """The rule as a table, and the theta above which even its first stage is precise enough."""
    top, limits = family.top, sizes
    if not family.binary:
        first = Boundary.of(family, sizes[:1])
        top = first_far_enough(
            goal.margin.corner,
            2,
            lambda x: ends.above(first, goal, x).high.max() < 1e-5 * goal.delta,
        )
        limits = family.window(sizes, top, top, 120)[1]
    if limits.max() > _MAX_TOTALS or limits.sum() > _MAX_CALLS:
        raise ValueError(
            f"stages up to {sizes[-1]:,.0f} need stops(n, k) at {limits.sum():.1e} points. An "
            f"audit takes at most {_MAX_TOTALS:.0e} totals a stage and {_MAX_CALLS:.0e} in all."
        )
    rows = []
    for size, limit in zip(sizes.astype(int), limits.astype(int), strict=True):
        k = np.arange(limit + 1)
        answer = np.asarray(stops(np.full(len(k), size), k))
        if answer.dtype != bool or answer.shape not in ((), k.shape):
            raise ValueError(
                f"stops(n, k) returned {answer.dtype} values of shape {answer.shape} at n={size}. "
                f"It must return booleans of k's shape, {k.shape}."
            )
        rows.append(np.flatnonzero(np.diff(~answer | (k < 0), prepend=False, append=False)))
    table = np.zeros((len(rows), max(map(len, rows))))
    for flips, row in zip(rows, table, strict=True):
        row[: len(flips)] = flips
    return Boundary.of(family, sizes, *zip(table.T[::2], table.T[1::2], strict=True)), goal, top


def _search(boundary: Boundary, goal: Goal, top: float) -> Audit:
    """Splits the cell with the highest bound until some theta comes near that bound."""
    layout = Layout(boundary.family, goal)
    pieces = layout.lattice(0.0, 0.5 if not goal.margin.rtol and boundary.is_symmetric else top)
    if not boundary.always_stops[-1]:
        for _, a, b in pieces:
            _check_bounded(boundary, a, b)
    cells: list[tuple[float, float, float]] = []

    def add(found: MissBounds) -> None:
        bounds = np.minimum(found.low + found.high, 1)[0]
        cells.extend(
            zip(*(x.tolist() for x in (-bounds, found.edges[:-1], found.edges[1:])), strict=True)
        )
        heapq.heapify(cells)

    for _, a, b in pieces:
        add(lattice_bounds(boundary, goal, a, b))
    beyond = 0.0
    if top < boundary.family.top:
        far = ends.above(boundary.closed(), goal, top)
        beyond = float((far.low + far.high).max())
    found = (0.0, 0.0)
    while True:
        negative, a, b = heapq.heappop(cells)
        found = max(found, _worst_in(boundary, goal, a, b))
        upper = max(-negative, beyond)
        if (
            upper <= _BRACKET * found[0]
            or upper <= goal.delta / 5
            or b - a < 1e-11 * goal.margin.at(b)
        ):
            return Audit(Interval(min(found[0], upper), upper), found[1])
        add(lattice_bounds(boundary, goal, a, b))


def _check_bounded(boundary: Boundary, a: float, b: float) -> None:
    for theta in np.linspace(a, b, 5)[1::2].tolist():
        live = live_stages(boundary, theta, theta, 40)
        stops = follow(
            boundary.select(slice(min(live.start, len(boundary) - 1), live.stop)), theta, theta, 40
        )
        if stops.running_mass.sum() > 1e-14:
            k = stops.running_total[stops.running_mass.argmax()]
            raise ValueError(
                f"stops(n={boundary.sizes[-1]:.0f}, k={k:.0f}) is false at the last stage, so the "
                "rule is not bounded. Add stages, or make it stop there: stops(n, k) | (n == "
                "stages[-1])."
            )


def _worst_in(boundary: Boundary, goal: Goal, a: float, b: float) -> tuple[float, float]:
    """The highest exact miss probability among the middle of a narrow cell and its jumps."""
    family, middle, depth = boundary.family, (a + b) / 2, 20 - math.log(goal.delta)
    live = live_stages(boundary, a, b, depth)
    stops = follow(boundary.select(slice(live.start, live.stop)), a, b, depth)
    estimates = stops.total / stops.size
    jumps = np.concatenate(goal.margin.limits(estimates))
    inside = np.flatnonzero((a <= jumps) & (jumps <= b) & (jumps > 0) & (jumps < family.top))
    heaviest = inside[np.argsort(np.tile(stops.mass, 2)[inside])[-16:]]
    statistics = np.stack(family.statistics(stops.size, stops.total))

    def miss(theta: float) -> float:
        down, up = (gap.item() for gap in goal.gaps(theta))
        missed = ((estimates <= theta - down) | (estimates >= theta + up)) & (stops.mass > 0)
        log_ratio = np.array(family.log_ratios(theta, middle)) @ statistics[:, missed]
        return float(np.exp(np.log(stops.mass[missed]) + log_ratio).sum()) * (1 - 1e-7)

    return max((miss(theta), theta) for theta in [middle, *jumps[heaviest].tolist()])
