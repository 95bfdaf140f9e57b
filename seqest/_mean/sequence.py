"""A confidence sequence for the mean of values from 0 to 1, whatever their law.

Let d be a value's distance from a centre that was chosen from the past, and let t be a tilt between
-1 and 1. The mean of 1 + t d is 1 + t (expectation - centre), which is at most the exponential of
that same product. So, with penalty(x) = x - ln(1 + x),

    exp(t * the sum of (value - expectation) - the sum of penalty(t d))

is a supermartingale, and Ville's inequality applies to a mixture of them. The penalty is about
x² / 2, so the interval follows the variance of the data. docs/theory.md has the details.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from seqest._core.arrays import Bools, Floats, Real
from seqest._core.mixture import Mixture, crossing, log_sum

LARGEST_TILT = 0.95
"""At 1, a value at the far bound would have an infinite penalty."""
_ROUNDING = 1 + 1e-6  # Covers the rounding in sums of up to a billion terms.


class Moments(NamedTuple):
    """Sums of powers of the distances, and their extremes. They bound the penalty at every tilt."""

    squares: Real = 0.0
    cubes: Real = 0.0
    fourths: Real = 0.0
    lowest: Real = 0.0
    highest: Real = 0.0


def reach(mixture: Mixture, moments: Moments, delta: float) -> tuple[float, float]:
    """How far the sum of the expectations may lie below the sum of the values, and above it."""
    tilts = mixture.tilts
    # penalty(x) is x²/2 - x³/3 + x⁴ r(x), where r(x) is the integral of u³ / (1 + x u) from 0 to 1.
    # That falls as x rises, so it is greatest at the lowest x that has occurred.
    lowest = np.minimum(tilts * moments.lowest, tilts * moments.highest)
    log_terms = _log_terms(mixture, moments, remainder=special.hyp2f1(1, 4, 5, -lowest) / 4)
    below, above = crossing(log_terms, np.array([tilts, -tilts]), delta)
    return float(below) * _ROUNDING, float(above) * _ROUNDING


def may_reject(mixture: Mixture, moments: Moments, surplus: Floats, delta: float) -> Bools:
    """False for each of many looks at which this surplus of the values' sum is within `reach`.

    It takes r at its least, which spares the slowest step, so True is not yet a proof.
    """
    columns = Moments(*(column[:, None] for column in moments))
    log_terms = _log_terms(mixture, columns, remainder=1 / 4) + mixture.tilts * surplus[:, None]
    rejects: Bools = log_sum(log_terms)[0] >= -math.log(delta)
    return rejects


def _log_terms(mixture: Mixture, moments: Moments, remainder: Real) -> Floats:
    """Each tilt's log weight, less its penalty."""
    t = mixture.tilts
    penalty = t**2 * (
        moments.squares / 2 - t * moments.cubes / 3 + t**2 * remainder * moments.fourths
    )
    terms: Floats = mixture.log_weights - penalty
    return terms
