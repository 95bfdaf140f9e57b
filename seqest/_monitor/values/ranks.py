"""How strongly the latest values outrank the earlier ones, whatever their law.

If values are independent with one law, every order of them is equally likely. So read them from the
latest backward, and bet each time that the next is one of the highest that are left. Fair bets turn
a stake of 1 into c with a chance of at most 1/c. docs/values.md has the proof.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from seqest._core.arrays import Bools, Floats

# No score is less than this part of the mean, so that sums of scores lose few digits.
_LEAST_SCORE = 1e-4
# Once only equal values are left, wealth stands still. Rounding must not choose a window then.
_AS_GOOD = 0.999
FEWEST = 5
"""After fewer values than this, a change would take thousands more to show in ranks, if ever."""


class Rise(NamedTuple):
    """What the stake had grown to at its best, and how many of the latest values that took."""

    evidence: float
    length: int


def _bets(below: Floats) -> list[tuple[float, Floats | Bools]]:
    """Each bet's part of the stake, and its scores for ranks with these parts of all below them.

    They were chosen by simulation. Any positive scores, with parts that add up to 1, are valid.
    """
    above, normal = below[::-1], ndtri(below)
    log_above = np.log(above)  # Its powers are quicker from this.
    steep = np.exp(-1.5 * log_above)
    return [
        # A shift under heavy tails, where the most extreme values say little.
        (0.06, np.exp(1.1 * below)),
        (0.07, np.exp(2.5 * below)),
        # A bell curve that has moved up by so many standard deviations.
        (0.14, np.exp(0.7 * normal)),
        (0.08, np.exp(1.4 * normal)),
        # An exponential tail, as of errors or waiting times, that has become longer.
        (0.10, np.exp(-0.3 * log_above)),
        (0.38, np.exp(-0.55 * log_above)),
        # Some values are extreme, and the rest are as they were.
        (0.07, 1 + 0.045 / (above + 0.002)),
        (0.04, 1 + 0.002 * steep),
        # An outage: every value is beyond the earlier ones.
        (0.03, steep),
        # The same, when the earlier ones are so few that most ranks are the latest values'.
        (0.02, expit(40 * (below - 0.35))),
        (0.005, expit(80 * (below - 0.16))),
        # The same, when they are only five to seven.
        (0.005, np.arange(len(below)) >= min(FEWEST, len(below) - 1)),
    ]


# Steady streams use a few lengths over and over. The tables take at most 6 MB.
@lru_cache(maxsize=32)
def _table(n: int) -> tuple[Floats, Floats]:
    """The stakes, and each bet's total score for the lowest 0, 1, 2... of n ranks, up to n."""
    stakes, rows = zip(*_bets((np.arange(n) + 0.5) / n), strict=True)
    scores = np.array(rows)
    scores += _LEAST_SCORE * scores.mean(axis=1, keepdims=True)
    totals = np.zeros((len(scores), n + 1))
    totals[:, 1:] = scores.cumsum(axis=1)
    return np.array(stakes)[:, None], totals * (n / totals[:, -1:])


def strongest_rise(values: Floats, longest: int) -> Rise:
    """The best evidence that up to `longest` of the latest values are higher than the rest."""
    n = len(values)
    if (longest := min(longest, n - 1)) < 1:
        return Rise(1.0, 0)
    ordered, latest = np.sort(values), values[: -longest - 1 : -1]
    stakes, totals = _table(n)
    # Equal values share the scores of their ranks, so ties need no random numbers.
    low, high = ordered.searchsorted(latest), ordered.searchsorted(latest, "right")
    scores = (totals.take(high, axis=1) - totals.take(low, axis=1)) / (high - low)
    # A fair bet pays the value's score over the mean score of the values that were left.
    gains = scores * np.arange(n, n - longest, -1) / (n - scores.cumsum(axis=1) + scores)
    with np.errstate(over="ignore", under="ignore"):
        wealth = (stakes * gains.cumprod(axis=1)).sum(axis=0)
    most = float(wealth.max())
    return Rise(most, int((wealth >= _AS_GOOD * most).argmax()) + 1)
