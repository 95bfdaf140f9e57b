"""What one period's users cost a tilt, from their number, sum and sum of squares.

Values lie from 0 to 1. Let g(u) = u - ln(1 + u). For a tilt y between -1 and 1, and a centre c that
is chosen before the value x, exp(y (x - its expectation) - g(y (x - c))) has a mean of at most 1.
The sum of g over users is the penalty, and docs/theory-lift.md proves the bounds on it here.
"""

from typing import NamedTuple

import numpy as np

from seqest._core.arrays import Floats, Real

LARGEST_TILT = 0.99
"""At 1, a value at the far bound would have an infinite penalty."""
_SPENT = 1e100  # The penalty that ends a tilt for good. Unlike infinity, JSON can hold it.
_TINY = 1e-5  # Under this, u - ln(1 + u) loses too many digits.


class Sums(NamedTuple):
    """One variant's users in each of some periods."""

    n: Floats
    total: Floats
    squares: Floats


def penalties(tilts: Floats, users: Sums, past: Sums) -> Floats:
    """The penalty of each period (a row) at each of its tilts (a column). No period is empty.

    The centre is the mean of the users of earlier periods. If those are the fewer, as in the first
    period, the users are centred on each other instead. That choice reads no outcome.
    """
    allowed = np.abs(tilts) <= LARGEST_TILT
    tilts = np.where(allowed, tilts, 0.0)
    users = Sums(*(column[:, None] for column in users))
    centre = np.minimum(past.total / np.maximum(past.n, 1), 1)[:, None]
    penalty = _around(centre, tilts, users)
    if (rows := users.n[:, 0] > np.maximum(past.n, 1)).any():
        large = Sums(*(column[rows] for column in users))
        penalty[rows] = penalty[rows] / large.n + _around_each_other(tilts[rows], large)
    return np.where(allowed, penalty, _SPENT)


def _variance(users: Sums) -> Floats:
    """The variance of the values in each period."""
    return np.maximum(users.squares / users.n - (users.total / users.n) ** 2, 0)


def _around(centre: Real, tilts: Floats, users: Sums) -> Floats:
    """The most that the penalty can be for values with these sums. It is exact for 0/1 outcomes.

    The worst values are of two sizes, one of them as far against the tilt as a value can be.
    """
    mean, spread = users.total / users.n, _variance(users)
    highest = np.minimum(np.sqrt(users.squares), 1)
    lowest = np.maximum(users.total - (users.n - 1), 0)
    gap = np.where(tilts < 0, highest, lowest) - mean
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        share = np.where(spread > 0, spread / (spread + gap**2), 0)
        other = np.where(spread > 0, np.clip(mean - spread / gap, lowest, highest), mean)
    far, near = (_g(tilts * (value - centre)) for value in (mean + gap, other))
    penalty: Floats = users.n * (share * far + (1 - share) * near)
    return penalty


def _around_each_other(tilts: Floats, users: Sums) -> Floats:
    """The penalty of all but the first user, if each is centred on the mean of those before.

    Every order of independent users gives a valid penalty, and by Jensen's inequality so does the
    mean over the orders. That is the penalty around the mean of all the others, and a little more.
    """
    stretch = users.n / (users.n - 1)
    around_the_others = _around(users.total / users.n, tilts * stretch, users) / stretch
    noise_of_centres = _variance(users) * stretch * np.log(users.n - 1)
    penalty: Floats = around_the_others + (tilts / (1 - np.abs(tilts))) ** 2 / 2 * noise_of_centres
    return penalty


def _g(u: Floats) -> Floats:
    size = np.abs(u)
    return np.where(size < _TINY, u * u / 2 * (1 + size), u - np.log1p(u))
