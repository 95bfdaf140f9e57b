"""The tight part of the certificate: sums over the exact stopping points.

One forward pass serves a range of theta, because a point's probability under theta is its
probability under a reference times a likelihood ratio. The sums are taken at nodes and bounded in
between. docs/theory.md has the argument.
"""

import math

import numpy as np

from seqest._core.arrays import Floats
from seqest._core.families import Family
from seqest._core.margins import Goal
from seqest._rate.boundary import Boundary
from seqest._rate.certificate.bounds import NEGLIGIBLE, MissBounds, bernstein_rate, negligible
from seqest._rate.forward import follow, live_stages

# Runs that leave their stages are checked with these sums, so a change here can move their stops.
_NODES_PER_ERROR = 8  # Per standard error. The slack between nodes is 0.2% of the bound.
_LEAST_Z = 1.5  # At low confidence nodes are as close as for this z, to stay well inside a margin.
_CELLS_PER_NODE = 64  # Fine enough that a cell seldom holds a jump of each side.
_ENVELOPE_CELLS_PER_NODE = 4  # An envelope bounds each side alone, and has many levels to pay for.
_ENVELOPE_LATE = 0.02  # A budget's share for late stages. Small errors stay likely for a long time.
_MANY_STAGES = 10**4  # Windows are so wide that escapes over this many stages are negligible.
_EXITS = 4  # Ways to escape at a stage: the total or its increment, to either side.
_NODES_AT_ONCE = 12  # Keeps the work in the processor's cache, and skips unneeded points.

_ROUNDING = 1e-7  # Sums of positive terms, each good to about 1e-10.
_MAX_LOG_RATIO = 600  # Keeps whatever underflows below 1e-40 after it is reweighted.
_LEAST_LOG_MASS = -600  # Smaller terms are raised to this, since underflow is slow.
_UNREACHED = 1e-300  # Added to every sum, so that the ratio of two empty ones is defined.

Cache = dict[tuple[float, float], tuple[object, MissBounds]]


def lattice_bounds(
    boundary: Boundary, goal: Goal, a: float, b: float, cache: Cache | None = None, zoom: int = 1
) -> MissBounds:
    """Bounds for a <= theta <= b. A `zoom` above 1 buys tighter ones with more nodes."""
    margin = goal.margin
    nodes = _nodes(goal, a, b, zoom)
    dust = negligible(goal)
    depth = math.log(_EXITS * _MANY_STAGES * max(len(boundary) // _MANY_STAGES, 1) / dust)
    live = live_stages(boundary, a, b, depth)
    escaped = _EXITS * min(live.stop, len(boundary)) * math.exp(-depth)
    followed, late = _without_late_stages(boundary, goal, nodes, live)

    if _spread(followed, a, b, depth) > _MAX_LOG_RATIO:
        middle = float(margin.theta(margin.position(np.array([a, b])).mean())) if a else b / 2
        left = lattice_bounds(boundary, goal, a, middle, cache, zoom)
        return left.then(lattice_bounds(boundary, goal, middle, b, cache, zoom))

    key = [x.tobytes() for x in (followed.sizes, followed.start, followed.end)]
    if cache is not None and (a, b) in cache and cache[a, b][0] == key:
        sums = cache[a, b][1]
    else:
        sums = _sum_over_points(followed, goal, nodes, depth, dust)
        if cache is not None:
            cache[a, b] = key, sums
    extra = late + escaped
    return MissBounds(sums.edges, sums.low + extra, sums.high + extra)


def _without_late_stages(
    boundary: Boundary, goal: Goal, nodes: Floats, live: range
) -> tuple[Boundary, Floats]:
    """The live stages that are worth following, and a bound on an error at any later one.

    The later ones are so large that an error is all but impossible.
    """
    gaps = np.minimum(*goal.gaps(nodes[:-1]))
    rate = bernstein_rate(boundary.family, nodes[:-1], nodes[1:], gaps).min(axis=1, keepdims=True)
    allowed = goal.budget * (_ENVELOPE_LATE if goal.is_envelope else NEGLIGIBLE)
    with np.errstate(divide="ignore"):
        horizon = np.max(-np.log(allowed) / rate)
    cut = max(int(np.searchsorted(boundary.sizes, horizon)), live.start)
    late = np.exp(-rate * boundary.sizes[cut]) if cut < live.stop else np.zeros_like(rate)
    return boundary.select(slice(live.start, min(cut, live.stop))), late


def _nodes(goal: Goal, a: float, b: float, zoom: int) -> Floats:
    start, end = goal.margin.position(np.array([a, b]))
    count = math.ceil((end - start) * max(goal.z, _LEAST_Z) * _NODES_PER_ERROR * zoom)
    nodes: Floats = goal.margin.theta(np.linspace(start, end, max(count, 1) + 1))
    nodes[[0, -1]] = a, b
    return nodes


def _spread(boundary: Boundary, a: float, b: float, depth: float) -> float:
    """The largest log-likelihood ratio, to the middle of [a, b], anywhere in the windows."""
    family = boundary.family
    start, end = family.window(boundary.sizes, a, b, depth)
    n, k = family.counts(boundary.sizes, np.stack([start, end - 1]))
    return float(np.max(_peak_log_ratio(family, n, k, a, b), initial=0))


def _peak_log_ratio(family: Family, n: Floats, k: Floats, a: float, b: float) -> Floats:
    """A point is likeliest at its own estimate, or as near to it as [a, b] allows."""
    x, y = family.statistics(n, k)
    per_x, per_y = family.log_ratios(np.clip(k / n, a, b), (a + b) / 2)
    ratio: Floats = x * per_x + y * per_y
    return ratio


def _sum_over_points(
    boundary: Boundary, goal: Goal, nodes: Floats, depth: float, dust: float
) -> MissBounds:
    family = boundary.family
    a, b = nodes[0], nodes[-1]
    per_node = _ENVELOPE_CELLS_PER_NODE if goal.is_envelope else _CELLS_PER_NODE
    blocks = np.arange(len(nodes) - 1).repeat(per_node)
    edges = np.interp(np.arange(len(blocks) + 1) / per_node, np.arange(len(nodes)), nodes)
    points, estimates, dropped = _points(boundary, a, b, depth, dust)

    # A point's log-probability is concave in the natural parameter, with curvature n * variance,
    # so between nodes it exceeds its chord by at most n * variance * width² / 8. That is added at
    # the nodes. By Hölder's inequality a sum of such terms is then below its own chord in logs.
    eta = family.natural(nodes)
    at_end = ~np.isfinite(np.diff(eta))
    widths = np.where(at_end, 0, np.diff(eta))
    sag = family.direct.max_variance(nodes[:-1], nodes[1:]) * widths**2 / 8
    sag = np.maximum(np.append(sag, 0), np.append(0, sag))
    weights = np.column_stack([np.ones(len(nodes)), *family.log_ratios(nodes, (a + b) / 2), sag])
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = family.natural(np.stack([edges[:-1], edges[1:]]))
        left, right = np.clip(np.nan_to_num((ends - eta[blocks]) / widths[blocks]), 0, 1)

    down, _ = goal.gaps(edges[1:])
    _, up = goal.gaps(edges[:-1])
    too_low = np.searchsorted(estimates, edges[1:] - down, side="right")
    too_high = len(estimates) - np.searchsorted(estimates, edges[:-1] + up, side="left")
    # Too-low points lose probability as theta rises and too-high ones gain it, so each side is
    # largest at one end of a cell. Beside 0 and 1, where chords fail, that end is a node.
    low = _leading_sums(weights, points, too_low, blocks, np.where(at_end[blocks], 0, left))
    high = _leading_sums(
        weights, points[:, ::-1], too_high, blocks, np.where(at_end[blocks], 1, right)
    )
    return MissBounds(edges, low * (1 + _ROUNDING) + dropped, high * (1 + _ROUNDING) + dropped)


def _points(
    boundary: Boundary, a: float, b: float, depth: float, dust: float
) -> tuple[Floats, Floats, float]:
    """Rows of log-probability, statistics and n, in order of estimate; and the mass left out."""
    if not len(boundary):
        return np.zeros((4, 0)), np.zeros(0), 0.0
    family = boundary.family
    stops = follow(boundary, a, b, depth)
    n, k = family.counts(stops.size, stops.total)
    estimates = k / n
    x, y = family.statistics(n, k)
    with np.errstate(divide="ignore"):
        log_mass = np.log(stops.mass)
    peak = np.exp(log_mass + _peak_log_ratio(family, n, k, a, b))
    keep = peak > dust / max(len(peak), 1)
    order = np.flatnonzero(keep)[np.argsort(estimates[keep])]
    points = np.stack([log_mass[order], x[order], y[order], n[order]])
    return points, estimates[order], float(peak[~keep].sum())


def _leading_sums(
    weights: Floats, points: Floats, counts: np.ndarray, blocks: np.ndarray, fraction: Floats
) -> Floats:
    """The mass of the first `counts` points, `fraction` of the way through each cell's block."""
    sums = np.empty(counts.shape)
    per_node = len(blocks) // (len(weights) - 1)
    for first in range(0, len(weights) - 1, _NODES_AT_ONCE):
        last = first + _NODES_AT_ONCE
        cells = slice(first * per_node, last * per_node)
        wanted, rows = counts[:, cells], blocks[cells] - first
        fewest, most = wanted.min(), wanted.max()
        terms = weights[first : last + 1] @ points[:, :most]
        np.exp(np.maximum(terms, _LEAST_LOG_MASS, out=terms), out=terms)
        running = np.empty((len(terms), most - fewest + 1))
        running[:, 0] = terms[:, :fewest].sum(axis=1) + _UNREACHED
        running[:, 1:] = terms[:, fewest:]
        np.cumsum(running, axis=1, out=running)
        before, after = running[rows, wanted - fewest], running[rows + 1, wanted - fewest]
        sums[:, cells] = before * (after / before) ** fraction[cells]
    return sums
