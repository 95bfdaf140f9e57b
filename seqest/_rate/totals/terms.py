"""The terms on which a run that totals have taken off its stages proves its looks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from seqest._core.margins import Goal, Interval
from seqest._rate.boundary import Boundary
from seqest._rate.certificate import ends
from seqest._rate.certificate.bounds import MissBounds
from seqest._rate.certificate.lattice import lattice_bounds
from seqest._rate.certificate.layout import first_far_enough
from seqest._rate.certificate.smooth import smooth_bounds
from seqest._rate.tuner.tuning import RESERVE

# These decide where saved runs stop, so they are part of the saved format.
_CHEAP_CELLS = 32  # For the first, cheap try at a proof.
_MAX_EXACT_DEVIATION = 5000  # Exact sums over a total that varies more would take seconds.
_ZOOMS = (1, 6, 24)  # Exact sums at the usual nodes, and then at so many times as many.
# Exact sums are very loose if they start just above zero. Under this share of atol, start at zero.
_NEAR_ZERO = 0.5
_END_LOAD = 0.5  # The bound for an open end takes over where it is this far inside the budget.


@dataclass(frozen=True, kw_only=True)
class Terms:
    """How a run is padded and proved off its stages. Each saved design keeps its own."""

    late_padding: float
    """Samples added to every look, as a share of the last stage that the run met."""
    rehearses: bool
    """Whether each look's padding is instead chosen by `padding.rehearsed_padding`."""
    limit: float
    """The share of the budget that the proof may use. The design's reserve fits in the rest."""
    reaches_zero: bool
    """Whether the proof takes special care when theta may be at or near zero."""
    most_zoom: int
    """The last of `_ZOOMS` that the proof tries."""


UNPADDED = Terms(
    late_padding=0.0, rehearses=False, limit=1 - RESERVE, reaches_zero=True, most_zoom=6
)
"""The terms of the paper's rules, whose union bound leaves room for any looks."""

SEQUENCE_SHARE = 0.25
"""The part of the reserve that a tuned rule gives to its confidence sequence. The rest goes to the
proof, so that there is some budget left even where the stages have spent all of theirs. Like
`RESERVE`, it is part of the saved format."""

REHEARSED = replace(UNPADDED, rehearses=True, limit=1 - SEQUENCE_SHARE * RESERVE, most_zoom=24)
"""The terms of a tuned rule."""


def ever_tighter_bounds(
    table: Boundary, goal: Goal, terms: Terms, n: float, thetas: Interval
) -> Iterator[MissBounds]:
    """Bounds on the table's misses: the cheap one, then exact sums if size n allows them."""
    (a, b), atol = thetas, goal.margin.atol
    yield smooth_bounds(table, goal, np.linspace(a, b, _CHEAP_CELLS + 1))
    if n * table.family.max_variance(a, b) > _MAX_EXACT_DEVIATION**2:
        return
    zooms = [zoom for zoom in _ZOOMS if zoom <= terms.most_zoom]
    if a or atol:
        start = 0.0 if terms.reaches_zero and a < _NEAR_ZERO * atol else a
        yield from (lattice_bounds(table, goal, start, b, zoom=zoom) for zoom in zooms)
    elif terms.reaches_zero:  # Under a purely relative margin, no sums can start at zero.
        edge = first_far_enough(
            b / 2, 0.5, lambda x: ends.below(table, goal, x).worst_load(goal) <= _END_LOAD
        )
        end = ends.below(table, goal, edge)
        yield from (end.then(lattice_bounds(table, goal, edge, b, zoom=zoom)) for zoom in zooms)
