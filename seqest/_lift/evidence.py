"""What periods say about one variant and the control, as sums that can be added up.

In a period with n0 and n1 users, each of the control's has the weight n1 / (n0 + n1), and each of
the variant's n0 / (n0 + n1). Both sides then have the same weight, w = n0 n1 / (n0 + n1), so a
trend or a change of split moves their weighted sums alike.
"""

from typing import NamedTuple

import numpy as np

from seqest._core.arrays import Floats
from seqest._lift.penalty import Sums, penalties

N, TOTAL, SQUARES = range(3)
"""The last axis of an array of sums. The axes before it are the period and the variant."""
UP, DOWN = range(2)
"""The signs of a tilt. One that is up gains when values exceed their expectations."""

_CLEAR_RISE = 4  # Standard errors. Steady data pass it in one period of 30,000.
_USUAL_SWING = 1.25  # A weekend may well have this many times the mean.


class Evidence(NamedTuple):
    """The first axis is the look, and the second the side: the control, and then the variant."""

    n: Floats
    """The users who had someone to be compared with."""
    total: Floats
    weighted: Floats
    """The sum over the periods of w times the mean. The lift is their ratio, less 1."""
    penalty: Floats
    """By look, side, sign and tilt."""
    weight: Floats
    """The sum of w, by look."""

    @classmethod
    def none(cls, tilts: Floats) -> "Evidence":
        """The evidence before any data."""
        nothing = np.zeros((1, 2))
        return cls(nothing, nothing, nothing, np.zeros((1, 2, 2, tilts.shape[1])), np.zeros(1))

    @classmethod
    def of(cls, sums: Floats, tilts: Floats, past: Floats) -> "Evidence":
        """Each period's own evidence. `past` has the sums before it, and `tilts` each side's."""
        weights = user_weights(sums)
        penalty = np.zeros((len(sums), 2, 2, tilts.shape[1]))
        both = weights[:, 0] > 0
        # Both sides and both signs go through `penalties` together.
        own_tilts = weights[both, :, None] * np.concatenate([tilts, -tilts], axis=1)
        users, earlier = sums[both].reshape(-1, 3).T, past[both].reshape(-1, 3).T
        each = penalties(own_tilts.reshape(-1, 2 * tilts.shape[1]), Sums(*users), Sums(*earlier))
        penalty[both] = each.reshape(-1, *penalty.shape[1:])
        n, total = sums[..., N] * both[:, None], sums[..., TOTAL] * both[:, None]
        return cls(n, total, weights * total, penalty, period_weight(*n.T))

    def followed_by(self, periods: "Evidence") -> "Evidence":
        """The running sums after each of these periods, starting from this one look."""
        return Evidence(*(x + more.cumsum(axis=0) for x, more in zip(self, periods, strict=True)))

    def last(self) -> "Evidence":
        """The last look."""
        return Evidence(*(x[-1:].copy() for x in self))

    def times(self, factors: Floats) -> "Evidence":
        """A look for each factor, with that many times the data of this one look."""
        return Evidence(*(np.multiply.outer(factors, x[0]) for x in self))


def user_weights(sums: Floats) -> Floats:
    """The weight of a user of each side, which is 0 unless both sides have users."""
    n = sums[..., N]
    weights: Floats = (n > 0) * n[..., ::-1] / np.maximum(n.sum(axis=-1, keepdims=True), 1)
    return weights


def late_inflation(rises: Floats, past: Floats) -> Floats:
    """The factor by which late conversions could raise the variance of a rise in running totals.

    Values lie from 0 to 1. If a period's mean q is above the past mean c, the rest may be earlier
    users' conversions. Those neither fill the new users' room nor follow their numbers, which adds
    q² - c² to each new user's variance. The factor is 1 unless q is clearly above c.
    """
    users, earlier = (np.maximum(x[..., N], 1) for x in (rises, past))
    now, before = rises[..., TOTAL] / users, past[..., TOTAL] / earlier
    variance = rises[..., SQUARES] / users - 2 * now * before + before**2
    error = np.sqrt(np.maximum(variance, 0) * (1 / users + 1 / earlier))
    clear = (past[..., N] > 0) & (error > 0) & (now - before > _CLEAR_RISE * error)
    clear &= now > _USUAL_SWING * before
    factor: Floats = 1 + np.divide(now**2 - before**2, variance, out=0 * now, where=clear)
    return factor


def period_weight(control: Floats, variant: Floats) -> Floats:
    """w, for these numbers of users."""
    weight: Floats = control * variant / np.maximum(control + variant, 1)
    return weight
