"""Confidence sequences for a rate that may move, from a mixture of tilts.

Write psi(t, p) for the log of the mean of exp(t x), for one observation x at rate p. Whatever each
observation's rate given the past, exp(t k - the sum of their psi) is a martingale. psi is concave
in p, so exp(t k - n psi(t, mean rate)) lies under that martingale. By Ville's inequality, a mixture
of these over tilts t, with weights fixed in advance, ever reaches 1 / delta with probability at
most delta. So the values at which it has not hold the mean rate, at every n at once.
"""

import math
from dataclasses import dataclass

import numpy as np

from seqest._core.arrays import Floats, Real
from seqest._core.families import Family
from seqest._core.margins import Interval

# Distances between tilts are in their natural logarithm. The best tilt falls by one such unit when
# the samples grow 7.4 times. The shape below is close to the optimum of a linear programme that
# minimises the widest interval over the focus. Saved monitors build their mixture anew from these,
# so they are part of the saved format.
_SPACING = 0.45  # One tilt serves about 0.3 either way, so this leaves ripples of under 0.1%.
_END_WEIGHT = 0.55  # An end of the focus has no neighbour beyond it, so it gets this much more.
_LOW_INSET, _HIGH_INSET = 0.03, 0.18  # The ends sit this far inside: skew helps the largest tilts.
_OUTER_DENSITY = 0.0102  # Weight per unit outside the focus. It keeps 95% within 4.2 errors.
_OUTER_REACH = 3.3  # That density reaches this far down, which covers a thousand times the samples.
_FAR_SPACING, _FAR_WEIGHT = 1.0, 0.006  # Further down, the j-th tilt has this weight over j².
_LEAST_TILT = 1e-13  # Intervals narrower than this share of the rate are lost in rounding.
_GREATEST_TILT = 8.0  # With no events, larger tilts gain under 0.1%.
OUTWARD = 1e-13
"""The share by which the ends of an interval are moved outward, to cover rounding."""
_NEWTON_STEPS, _NEWTON_TOLERANCE = 50, 1e-9  # It takes about four steps.


@dataclass(frozen=True, eq=False)
class Mixture:
    """Tilts, and weights that sum to at most one."""

    tilts: Floats
    log_weights: Floats

    @classmethod
    def focused(
        cls, least: float, greatest: float, *, largest: float = _GREATEST_TILT, lean: float = 0.0
    ) -> "Mixture":
        """Most weight on tilts of either sign in this range, and some on all up to `largest`.

        Within the range, weights go as the tilt to the power -`lean`.
        """
        low, high = math.log(least) + _LOW_INSET, math.log(greatest) - _HIGH_INSET
        if low > high:
            low = high = (low + high) / 2
        low, high = min(low, math.log(largest)), min(high, math.log(largest))
        focus = np.linspace(low, high, math.ceil((high - low) / _SPACING) + 1)
        shares = np.full(len(focus), (high - low) / max(len(focus) - 1, 1))
        shares[[0, -1]] = shares[0] / 2 + _END_WEIGHT
        shares *= np.exp(-lean * focus)

        below = low - np.arange(_SPACING, _OUTER_REACH + _SPACING, _SPACING)
        above = np.arange(high + _SPACING, math.log(largest), _SPACING)
        far = np.arange(below[-1] - _FAR_SPACING, math.log(_LEAST_TILT), -_FAR_SPACING)
        outer = np.append(
            np.full(len(below) + len(above), _OUTER_DENSITY * _SPACING),
            _FAR_WEIGHT / np.arange(1, len(far) + 1) ** 2,
        )
        weights = np.append(shares / shares.sum() * (1 - outer.sum()), outer) * (1 - OUTWARD)
        tilts = np.exp(np.concatenate([focus, below, above, far]))
        return cls(np.append(tilts, -tilts), np.tile(np.log(weights / 2), 2))

    def blended(self, other: "Mixture", share: float) -> "Mixture":
        """This mixture, with a share of its weight given to another."""
        weights = self.log_weights + math.log1p(-share), other.log_weights + math.log(share)
        return Mixture(np.append(self.tilts, other.tilts), np.concatenate(weights))

    def rejects(self, family: Family, n: float, k: float, theta: float, delta: float) -> bool:
        """Whether the interval at error delta stops short of theta, or theta ends the range."""
        if theta <= 0 or theta >= family.top:
            return True
        theta *= 1 - OUTWARD if n * theta > k else 1 + OUTWARD
        terms = self.log_weights + self.tilts * k - n * family.cumulant(self.tilts, theta)
        return bool(log_sum(terms)[0] >= -math.log(delta))

    def interval(self, family: Family, n: float, k: float, delta: float) -> Interval:
        """The interval after n samples totalling k."""
        if n == 0:
            return Interval(0.0, family.top)
        tilts, n = self.tilts, float(n)
        gains = self.log_weights + tilts * float(k) + math.log(delta)
        # Each tilt gives an end by itself, and the mixture only improves on the best of them.
        alone = family.rate_with_cumulant(tilts, gains / n)
        ends = np.clip([alone[tilts > 0].max(), alone[tilts < 0].min()], 0, family.top)
        # The log of the mixture is convex in theta, so Newton's steps never enter the interval.
        for _ in range(_NEWTON_STEPS):
            excess, shares = log_sum(gains - n * family.cumulant(tilts, ends[:, None]))
            slope = -n * (shares * family.cumulant_slope(tilts, ends[:, None])).sum(axis=1)
            inward = (excess > _NEWTON_TOLERANCE) & (slope * (ends - k / n) > 0)
            if not inward.any():
                break
            ends[inward] -= excess[inward] / slope[inward]
        low, high = ends.tolist()
        low, high = min(low, k / n), max(high, k / n)
        return Interval(low * (1 - OUTWARD), min(high * (1 + OUTWARD), family.top))

    def totals_kept(
        self, family: Family, sizes: Floats, theta: float, delta: float
    ) -> tuple[Floats, Floats]:
        """For each size, the half-open range of totals whose interval holds theta."""
        drift = self.tilts * theta - family.cumulant(self.tilts, theta)
        at_mean = self.log_weights + sizes[:, None] * drift
        down, up = (crossing(at_mean, side * self.tilts, delta) for side in (-1, 1))
        return np.floor(sizes * theta - down) + 1, np.ceil(sizes * theta + up)

    def size_to_reject(self, family: Family, q: Floats, theta: Floats, delta: float) -> Floats:
        """The samples at which each estimate q rejects its theta."""
        inside = (theta > 0) & (theta < family.top)
        gain = self.tilts * q[inside, None] - family.cumulant(self.tilts, theta[inside, None])
        sizes = np.zeros(len(q))
        sizes[inside] = crossing(self.log_weights, gain, delta)
        return sizes


def log_sum(terms: Floats) -> tuple[Real, Floats]:
    """The log of the sum of exp(terms) along the last axis, and each term's share of that sum.

    SciPy's `logsumexp` costs ten times as much on arrays this short.
    """
    largest = terms.max(axis=-1, keepdims=True)
    sizes = np.exp(terms - largest)
    total = sizes.sum(axis=-1, keepdims=True)
    return (largest + np.log(total))[..., 0], sizes / total


def crossing(intercepts: Floats, slopes: Floats, delta: float) -> Floats:
    """The x > 0 at which the sum of exp(intercept + slope * x) along a row reaches 1 / delta.

    The sum starts below that and its log is convex, so Newton's steps come down on x from above.
    """
    intercepts, slopes = np.broadcast_arrays(intercepts + math.log(delta), slopes)
    with np.errstate(divide="ignore"):
        x: Floats = np.where(slopes > 0, -intercepts / slopes, np.inf).min(axis=-1)
    moving = np.isfinite(x)
    for _ in range(_NEWTON_STEPS):
        excess, shares = log_sum(intercepts[moving] + slopes[moving] * x[moving, None])
        x[moving] -= excess / (shares * slopes[moving]).sum(axis=-1)
        moving[moving] = excess > _NEWTON_TOLERANCE
        if not moving.any():
            break
    return x
