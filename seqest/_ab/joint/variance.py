"""The variance that the rule watches: that of the least precise comparison with the control.

Each variant adds its variance per user, over its number of users. A variant's variance per user is
never taken as less than a tenth of the other's. That way the sizes alone tell how much the variance
has fallen between two looks, whatever the rates are and however the split has changed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from seqest._core.arrays import Floats

# Rates within a factor of ten pay nothing for this floor. A lower one would make the rule wait
# longer for a variant that is large already.
FLOOR = 0.1


@dataclass(frozen=True)
class Question:
    """What a test estimates, and how precisely."""

    bernoulli: bool
    ratio: bool
    margin: float
    delta: float
    variants: int

    @property
    def budget(self) -> float:
        """The chance of a miss that each comparison with the control may take."""
        return self.delta / (self.variants - 1)

    @property
    def z(self) -> float:
        """The margin in standard errors, by normal theory. It sets scales and proves nothing."""
        return float(-special.ndtri(self.budget / 2))

    def weights(self, sizes: Floats) -> Floats:
        """What each variant's variance per user is multiplied by.

        A ratio is too high by the margin when the control is too low by a little less than that,
        so the control counts for a little more.
        """
        weights = 1 / sizes
        if self.ratio:
            weights[0] *= (1 + self.margin) ** 2
        return weights

    def per_user(self, rates: Floats) -> Floats:
        """The variance of one user's outcome. For a ratio it is relative to the rate's square."""
        spare = 1 - rates if self.bernoulli else np.ones_like(rates)
        with np.errstate(divide="ignore"):
            return spare / rates if self.ratio else spare * rates

    def variance(self, sizes: Floats, rates: Floats) -> Floats:
        """The largest variance of a comparison. Variants lie along the last axis of `rates`."""
        per_user = self.per_user(rates)
        control, others = per_user[..., :1], per_user[..., 1:]
        weights = self.weights(sizes)
        each = weights[0] * np.maximum(control, FLOOR * others)
        each += weights[1:] * np.maximum(others, FLOOR * control)
        return np.asarray(each.max(axis=-1))

    def shrinkage(self, before: Floats, after: Floats) -> float:
        """At all rates, the deviation at sizes `after` is at most this times that at `before`."""
        old, new = self.weights(before), self.weights(after)
        # A quotient of two weighted sums is largest when the floor holds up one side or the other.
        control_leads = (new[0] + FLOOR * new[1:]) / (old[0] + FLOOR * old[1:])
        other_leads = (FLOOR * new[0] + new[1:]) / (FLOOR * old[0] + old[1:])
        return float(np.maximum(control_leads, other_leads).max() ** 0.5)
