"""The exact distribution of where a rule stops, by convolving from stage to stage.

Only a window of totals is followed at each stage. Every theta in [a, b] stays inside each window,
and each increment inside its own, except with probability `2 exp(-depth)` (Bernstein's inequality).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seqest._core.arrays import Floats
from seqest._core.families import Family
from seqest._rate.boundary import Boundary


@dataclass(frozen=True)
class Stops:
    """Stopping points and their probabilities under one theta."""

    size: Floats
    total: Floats
    mass: Floats
    running_total: Floats
    running_mass: Floats
    """The runs that have not stopped by the last stage followed."""


def live_stages(boundary: Boundary, a: float, b: float, depth: float) -> range:
    """From the first stage that can stop in its window to the first that must."""
    start, end = boundary.family.window(boundary.sizes, a, b, depth)
    start, end = start[:, None], end[:, None]
    can_stop = ~((boundary.start <= start) & (end <= boundary.end)).any(axis=1)
    must_stop = (np.maximum(start, boundary.start) >= np.minimum(end, boundary.end)).all(axis=1)
    if not can_stop.any():
        return range(len(boundary), len(boundary))
    last = int(must_stop.argmax()) if must_stop.any() else len(boundary) - 1
    return range(int(can_stop.argmax()), last + 1)


def _increments(
    family: Family, steps: Floats, theta: float, start: Floats, end: Floats
) -> list[Floats]:
    """The probabilities of start..end-1 for each step, from ratios of neighbouring terms.

    Log-gamma sums would lose six digits at 1e9. Each window is scaled to sum to one, which can
    only overstate its terms.
    """
    lengths = (end - start).astype(int)
    heads = np.cumsum(lengths) - lengths
    previous = np.arange(lengths.sum()) + np.repeat(start - heads - 1, lengths)
    previous[heads] = start
    with np.errstate(divide="ignore"):
        logs = family.log_step(np.repeat(steps, lengths), previous, theta)
    logs[heads] = 0
    logs[heads[1:]] = -np.add.reduceat(logs, heads)[:-1]  # Restart the running sum at each head.
    logs = np.cumsum(logs)
    terms = np.exp(logs - np.repeat(np.maximum.reduceat(logs, heads), lengths))
    terms /= np.repeat(np.add.reduceat(terms, heads), lengths)
    return [terms[i : i + n] for i, n in zip(heads.tolist(), lengths.tolist(), strict=True)]


def convolve(x: Floats, y: Floats) -> Floats:
    """`np.convolve`, without the checks that cost as much as a short convolution."""
    return np.correlate(x, y[::-1], "full")


def follow(
    boundary: Boundary,
    a: float,
    b: float,
    depth: float,
    convolve: Callable[[Floats, Floats], Floats] = convolve,
) -> Stops:
    """Where the rule stops under theta = (a + b) / 2, on windows that serve all of [a, b]."""
    family = boundary.family
    steps, which = np.unique(np.diff(boundary.sizes, prepend=0), return_inverse=True)
    step_start, step_end = family.window(steps, a, b, depth)
    kernels = _increments(family, steps, (a + b) / 2, step_start, step_end)
    left, right = (x[:, None] for x in family.window(boundary.sizes, a, b, depth))
    gaps = np.stack([np.clip(x, left, right) for x in boundary.gaps], axis=2).astype(np.int64)
    hull = boundary.start[:, :1], boundary.end.max(axis=1, keepdims=True)
    rows = np.column_stack([which, step_start[which], *np.clip(hull, left, right)])

    running, first = np.ones(1), 0  # running[i] is the probability of the total first + i.
    masses, origins = [running[:0]], [(0, 0, 0)]
    stages = zip(rows.astype(np.int64).tolist(), gaps.tolist(), strict=True)
    for stage, ((kernel, shift, low, high), stopping) in enumerate(stages):
        running = convolve(running, kernels[kernel])
        first += shift
        for x, y in stopping:
            if x < y and y > first:
                x = max(x, first)
                part = running[x - first : y - first]
                masses.append(part.copy())
                origins.append((stage, x, len(part)))
                part.fill(0)
        if low > first:
            running, first = running[low - first :], low
        if high <= first or not len(running):
            running = running[:0]
            break
        running = running[: high - first]

    indices, firsts, lengths = np.array(origins).T
    mass = np.concatenate(masses)
    total = np.arange(len(mass)) + np.repeat(firsts - np.cumsum(lengths) + lengths, lengths)
    size = np.repeat(boundary.sizes[indices], lengths)
    return Stops(size, total.astype(float), mass, first + np.arange(0.0, len(running)), running)
