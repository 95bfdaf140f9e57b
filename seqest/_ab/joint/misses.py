"""The chance that one comparison misses at one look, or at either of two (Lemmas 2 and 3).

Each total is a function of a standard normal, and within a count and a small square of a straight
line in it. So a miss needs one normal coordinate to pass a bar, which the length of the other
coordinates lowers a little. That length is cut into cells, and each cell is taken at its worst.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special

from seqest._ab.joint.variance import FLOOR
from seqest._core.arrays import Floats

# With this many cells, the bounds are within about 1% of their limit.
_LENGTH_CELLS, _SECOND_LOOK_CELLS = 128, 48
# The second look's cells end where its own miss chance has fallen e^2.5-fold. That is past the
# point at which it adds most.
_SECOND_LOOK_RANGE = 2.5
_TAIL_ROOM = 3.5  # Lengths this far past z are thousands of times rarer than a miss.
_ROUNDING = 1 + 1e-6  # Far above the floating-point error of these sums.


@dataclass(frozen=True)
class Misses:
    """Bounds for a comparison whose error has standard deviation at most `sd` at the first look."""

    margin: float
    lean: float
    """How differently the two sides weigh variants: a ratio's margin, or 0 for a difference."""
    z: float
    """Roughly the margin in standard errors. Any positive value gives valid bounds."""
    sd: float
    jumps: tuple[float, float]
    """What one event adds to the error: summed over the two variants, and at the most."""

    def first(self) -> float:
        """A miss at the first look."""
        return self._alone(batches=1)

    def second(self, step: float) -> float:
        """A miss at a second look, with sizes whose `shrinkage` is at most `step`."""
        return self.shrunk(step)._alone(batches=2)

    def either(self, step: float) -> float:
        """A miss at either of those looks."""
        later = self.shrunk(step)
        fall = np.linspace(0, _SECOND_LOOK_RANGE / self.z**2, _SECOND_LOOK_CELLS + 1)
        scales = np.exp(-fall)[:, None]
        lengths, masses, beyond = _length_cells(3, self.z)
        first_bar = self._bar(1.0, np.zeros(1), batches=1)
        second_bar = later._bar(scales[:-1], lengths[1:], batches=2)
        # Past both bars, the chance that the first look was no miss falls along a straight line.
        cos = step * scales[1:]
        sin = np.sqrt(1 - cos**2)
        sure, never = (first_bar - lengths[:-1] * sin) / cos, (first_bar + lengths[1:] * sin) / cos
        both = np.maximum(first_bar, second_bar)
        start, end = np.maximum(both, sure), np.maximum(both, never)
        past = special.ndtr(-both)
        ramp = (end - start) * past + _excess(end) - _excess(start)
        only_second = special.ndtr(-second_bar) - past + ramp / (never - sure)
        added = (2 * float((only_second @ masses).max()) + beyond) * _ROUNDING
        far = later._alone(batches=2, scale=float(scales[-1, 0]))
        return self.first() + float(np.maximum(added, far))  # Unlike `max`, this keeps a NaN.

    def shrunk(self, step: float) -> "Misses":
        """The same comparison at later sizes, whose `shrinkage` is at most `step`."""
        both, largest = self.jumps
        largest = min(largest, step**2 * (largest + FLOOR * (both - largest)))
        return replace(self, sd=step * self.sd, jumps=(step**2 * both, largest))

    def _alone(self, batches: int, scale: float = 1.0) -> float:
        lengths, masses, beyond = _length_cells(2 * batches - 1, self.z)
        inside = special.ndtr(-self._bar(scale, lengths[1:], batches)) @ masses
        return (2 * float(inside) + beyond) * _ROUNDING

    def _bar(self, scale: float | Floats, length: Floats, batches: int) -> Floats:
        """The size that the main coordinate must reach, at a deviation of `scale * sd`."""
        both, largest = self.jumps
        slope = scale * self.sd / (1 + self.lean)
        typical = math.sqrt(self.z**2 + 2 * batches)  # The whole vector's usual length in a miss.
        bend = slope * self.lean / (2 * typical)
        along, across = bend + largest / 6, bend + largest / 4
        room = self.margin - batches * both - bend * typical**2 - across * length**2
        room = np.maximum(room, 0)
        root = 2 * room / (slope + np.sqrt(slope**2 + 4 * along * room))
        return np.asarray(np.minimum(root, np.sqrt(room / across)))


@lru_cache(maxsize=16)
def _length_cells(dimensions: int, z: float) -> tuple[Floats, Floats, float]:
    """Edges for the length of a standard normal vector, each cell's mass, and the mass beyond."""
    edges = (z + _TAIL_ROOM) * np.linspace(0, 1, _LENGTH_CELLS + 1) ** 1.5  # Finer where mass is.
    beyond = special.chdtrc(dimensions, edges**2)
    return edges, -np.diff(beyond), float(beyond[-1])


def _excess(bar: Floats) -> Floats:
    """The mean of max(Z - bar, 0) for a standard normal Z."""
    return np.asarray(np.exp(-bar * bar / 2) / math.sqrt(2 * math.pi) - bar * special.ndtr(-bar))
