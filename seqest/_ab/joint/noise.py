"""How far the estimated variance of a comparison can lie from the true one (Lemma 4).

Throughout, `sd` is the square root of the true variance, with its floor.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

from scipy import special

from seqest._ab.joint.variance import FLOOR

# The share of a chance that covers the terms of second order. They grow only with its logarithm.
_SECOND_ORDER = 0.25
_FORMS = 3  # The floor holds up the control, the other variant, or neither.


@dataclass(frozen=True)
class Noise:
    """Bounds for a comparison whose two weights are at most `large` and `small`."""

    bernoulli: bool
    ratio: bool
    large: float
    small: float

    def jumps(self, sd: float) -> tuple[float, float]:
        """What one event adds to the error: summed over the two variants, and at the most."""
        if not self.ratio:
            return self.large + self.small, self.large
        both = sd * sd + self.bernoulli * (self.large + self.small)
        return both, both

    def spread(self, sd: float) -> float:
        """The standard deviation of the estimated variance, to first order."""
        if self.ratio:
            return self.jumps(sd)[0] * sd
        linear = self._count(sd) * sd * sd
        if not self.bernoulli:
            return math.sqrt(linear)
        # The estimate of v = p(1 - p) has variance v(1 - 4v) per user, which peaks at v = 1/8.
        cubes = max(self.large**3 + self.small**3, self._count(sd) ** 2 / self.large)
        v = min(linear / cubes, 1 / 8)
        return math.sqrt(cubes * v * (1 - 4 * v))

    def least(self, sd: float, chance: float) -> float:
        """With a true deviation of `sd` or more, the estimate is under this with `chance`."""
        if self.ratio:
            error = self._relative_error(sd, chance)
            return sd * sd - self.jumps(sd)[0] * error / (1 + error)
        first = _quantile(chance * (1 - _SECOND_ORDER)) * self.spread(sd)
        return sd * sd - first - self._count(sd) * (2 + _radius2(chance * _SECOND_ORDER) / 2)

    def most(self, sd: float, chance: float) -> float:
        """With a true deviation of `sd` or less, the estimate is over this with `chance`."""
        if self.ratio:
            error = self._relative_error(sd, chance)
            return sd * sd + self.jumps(sd)[0] * error / (1 - error) if error < 1 else math.inf
        first = _quantile(chance * (1 - _SECOND_ORDER) / _FORMS) * self.spread(sd)
        return sd * sd + first + self.bias(sd, chance * _SECOND_ORDER)

    def bias(self, sd: float, chance: float) -> float:
        """How far the mean estimate of a run and its mirror image falls short, but for `chance`."""
        return self._count(sd) * (2 + _radius2(chance) / 4)

    def _count(self, sd: float) -> float:
        """The most that one event adds to the estimated variance."""
        if self.ratio:
            return self.jumps(sd)[0] ** 2
        return self.large * (self.large + FLOOR * self.small)

    def _relative_error(self, sd: float, chance: float) -> float:
        """Neither variant's total is off by more than this share to one side, but for `chance`."""
        t = _quantile(chance / 2)
        return sd * t + self.jumps(sd)[0] * (1 + t * t / 6)


@lru_cache(maxsize=64)  # A bisection asks for the same one many times.
def _quantile(chance: float) -> float:
    """A standard normal exceeds this with `chance`."""
    return float(-special.ndtri(chance))


def _radius2(chance: float) -> float:
    """The sum of the squares of two standard normals exceeds this with `chance`."""
    return -2 * math.log(chance)
