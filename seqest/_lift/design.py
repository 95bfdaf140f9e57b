"""The tilts of a lift test, their weights, and the rule that turns evidence into verdicts.

With r = 1 + threshold, the excess is the variant's weighted sum less r times the control's. The
lift is above the threshold exactly when the excess has a positive expectation.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from seqest._core.arrays import Floats
from seqest._core.cache import cached
from seqest._core.mixture import OUTWARD, Mixture, crossing
from seqest._core.saving.fields import to_plain
from seqest._lift.evidence import DOWN, UP, Evidence
from seqest._lift.settings import LiftSettings

# The excess gets nearly all of delta. The two sides' own sums only scale its interval to a lift.
_EXCESS_SHARE = 0.98

# Any weights keep the promise. These were tuned by simulation, for the fewest users at rates from
# 0.02 to 0.4. Distances between tilts are in their natural logarithm.
_GREATEST_TILT = 1.8  # A user's weight is about a half, and their tilt must stay under 1.
_SPACING, _FAR_SPACING = 0.3, 1.0
_NEAR_REACH = 2.5  # The close spacing goes this far below the tilt that suits `min_lift`.
_LEAST_TILT = 1e-9  # It suits about 1e19 users.
_BINARY_PEAK, _BINARY_WIDTH = 1.22, 0.25  # The best tilt grows as 1 / (1 - rate).
_BOUNDED_PEAK, _BOUNDED_WIDTH = 5.0, 1.0  # It grows as high * mean / variance, which varies more.
_LARGE_WEIGHT = 0.175  # For large lifts: over this many times `min_lift`, or over this tilt.
_LARGE_MULTIPLE, _LARGE_TILT = 2.2, 0.25
_SMALL_WEIGHT = 0.03  # For lifts under `min_lift`, in tests with far more data than they need.

# A test that is still undecided gives up once it is this many times a z test's size, and a lift of
# `min_lift` would show at that one look with nearly `power`. Earlier looks make up the rest.
_LEAST_CAP, _NEARLY = 1.75, 0.08
# An interval is usually under this many standard errors wider than a z test's. One that is wider,
# as at rates near 1, gives Wald's test longer to err, so the cap waits longer to keep the power.
_USUAL_WIDENING = 1.3


class Limits(NamedTuple):
    """For each look, the excesses at which each verdict is given."""

    below: Floats
    """Under this, the interval is below the threshold."""
    above: Floats
    close_from: Floats
    close_to: Floats


@dataclass(frozen=True, eq=False)
class LiftDesign:
    """Everything that a lift test needs before it has data."""

    settings: LiftSettings
    mixture: Mixture
    """The variant's tilts, from the greatest down. Each is used with both signs."""

    @cached_property
    def tilts(self) -> Floats:
        """The control's tilts, and then the variant's."""
        return np.outer([self.ratio, 1], self.mixture.tilts)

    @property
    def ratio(self) -> float:
        """r, the ratio of the means at the threshold."""
        return 1 + self.settings.threshold

    def excess(self, weighted: Floats) -> Floats:
        """The excess of these weighted sums."""
        excess: Floats = weighted[..., 1] - self.ratio * weighted[..., 0]
        return excess

    def variance(self, evidence: Evidence) -> Floats:
        """The variance of the excess. A tiny tilt's penalty is that times half its square."""
        penalty: Floats = evidence.penalty[:, :, UP, -1].sum(axis=1)
        return 2 * penalty / float(self.mixture.tilts[-1]) ** 2

    def gaps(self, evidence: Evidence) -> Floats:
        """How far from 0 the excess would be at `min_lift` up, and down, by look and direction."""
        step = self.settings.min_lift
        ratios = np.array([self.ratio + step, max(self.ratio - step, 0)])
        # If that were the ratio, both sides' users would tell of the control's mean.
        pooled = (evidence.n * evidence.weighted).sum(axis=1, keepdims=True)
        control = pooled / np.maximum(evidence.n[:, :1] + evidence.n[:, 1:] * ratios, 1e-300)
        gaps: Floats = np.abs(ratios - self.ratio) * control
        return gaps

    def limits(self, evidence: Evidence) -> Limits:
        """Where each verdict begins. Giving up uses none of delta, so it may follow the data."""
        power, tilts = self.settings.power, self.mixture.tilts
        penalty = evidence.penalty[:, 1] + evidence.penalty[:, 0, ::-1]
        reach = self._reach(penalty, tilts, _EXCESS_SHARE)
        reach += OUTWARD * (evidence.weighted @ [self.ratio, 1])[:, None]

        # Wald's test of each gap against 0, with the tilt that tells them apart soonest.
        gaps, against = self.gaps(evidence), penalty[:, ::-1]
        best = (tilts * gaps[..., None] - against).argmax(axis=-1)
        cost = np.take_along_axis(against, best[..., None], axis=-1)[..., 0]
        short_of_gap = gaps - (cost - math.log(1 - power)) / tilts[best]

        error = np.sqrt(self.variance(evidence))[:, None]
        z_level, z_power = -special.ndtri(self.settings.delta / 2), special.ndtri(power)
        unusual = np.maximum(reach - (z_level + _USUAL_WIDENING) * error, 0)
        capped = gaps >= math.sqrt(_LEAST_CAP) * (z_level + z_power) * error
        capped &= gaps >= reach + (z_power - _NEARLY) * error + unusual / 2
        close = np.where(capped, np.inf, short_of_gap)
        return Limits(-reach[:, DOWN], reach[:, UP], -close[:, DOWN], close[:, UP])

    def intervals(self, evidence: Evidence, limits: Limits) -> Floats:
        """The least and greatest lift at each look. It leaves out the threshold as `limits` say.

        The ratio is r + excess / control, and also r * variant / (variant - excess). Each of those
        expectations has an interval, and each form gives bounds. The tighter ones are taken.
        """
        ratio, weighted = self.ratio, evidence.weighted
        reach = self._reach(evidence.penalty, self.tilts[:, None], (1 - _EXCESS_SHARE) / 2)
        least = np.maximum(weighted * (1 - OUTWARD) - reach[..., UP], 0)
        most = weighted * (1 + OUTWARD) + reach[..., DOWN]
        ends = []
        for sign, limit in ((-1, limits.above), (1, limits.below)):
            excess = self.excess(weighted) - limit
            # A smaller mean takes the ratio further from r, and a larger one brings it nearer.
            control, variant = np.where((sign * excess >= 0)[:, None], least, most).T
            by_control = ratio + _quotient(excess, control)
            by_variant = ratio + ratio * _quotient(excess, variant - excess)
            ends.append(sign * np.minimum(sign * by_control, sign * by_variant) - 1)
        return np.stack(ends, axis=1)

    def _reach(self, penalty: Floats, tilts: Floats, share: float) -> Floats:
        """How far a sum may stray to one side of its expectation, at this share of delta."""
        delta = self.settings.delta * share / 2
        return crossing(self.mixture.log_weights - penalty, tilts, delta)

    def state(self) -> dict[str, Any]:
        """The design as plain data."""
        state: dict[str, Any] = to_plain(self)
        return state


def _quotient(excess: Floats, mean: Floats) -> Floats:
    """excess / mean, or an infinity with the sign of the excess if the mean may be 0."""
    return np.divide(excess, mean, out=np.copysign(np.inf, excess), where=mean > 0)


@cached
def lift_design_for(settings: LiftSettings) -> LiftDesign:
    """The design for these settings."""
    ratio = 1 + settings.threshold
    greatest = _GREATEST_TILT / max(ratio, 1)
    # At a low rate, this tilt tells `min_lift` from no lift soonest, whatever the rate is.
    suited = math.log1p(settings.min_lift / ratio) * 2 / (1 + ratio)
    peak, width = (
        (_BOUNDED_PEAK, _BOUNDED_WIDTH) if settings.bounds else (_BINARY_PEAK, _BINARY_WIDTH)
    )
    peak = min(peak * suited, greatest / 2)

    near = np.arange(math.log(greatest), math.log(min(suited, peak)) - _NEAR_REACH, -_SPACING)
    far = np.arange(near[-1] - _FAR_SPACING, math.log(_LEAST_TILT), -_FAR_SPACING)
    tilts = np.exp(np.append(near, far))
    bell = np.exp(-((np.log(tilts / peak) / width) ** 2) / 2)
    large = 1.0 * (tilts >= min(_LARGE_MULTIPLE * suited, _LARGE_TILT * min(1 / ratio, 1)))
    large[:2] /= 10  # An uneven period ends the two greatest tilts.
    small = np.append(np.exp(near) < peak, 1 / np.arange(1, len(far) + 1) ** 2)
    weights = _LARGE_WEIGHT * large / large.sum() + _SMALL_WEIGHT * small / small.sum()
    weights += (1 - OUTWARD - weights.sum()) * bell / bell.sum()
    return LiftDesign(settings, Mixture(tilts, np.log(weights)))
