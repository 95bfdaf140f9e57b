"""Array types, and a bisection that runs on whole arrays at once."""

from array import array
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]
# A float or an array of floats: the numerical functions broadcast over either.
Real: TypeAlias = Any
# A few floats, in less memory than NumPy takes. Before Python 3.12 the type takes no argument.
if TYPE_CHECKING:
    PackedFloats: TypeAlias = array[float]
else:
    PackedFloats = array


def first_true(holds: Callable[[Floats], Bools], low: Real, high: Real) -> Floats:
    """The least whole number in [low, high] at which a rising predicate holds, else high."""
    below, above = (np.array(x, dtype=float) for x in np.broadcast_arrays(low - 1, high))
    while True:
        middle = np.floor((below + above) / 2)
        open_ = (below < middle) & (middle < above)
        if not open_.any():
            return above
        passed = holds(np.where(open_, middle, above))
        above = np.where(open_ & passed, middle, above)
        below = np.where(open_ & ~passed, middle, below)
