"""Whether the data that come after a stop contradict its interval.

The later data are compared with the data used, not with the interval alone: an interval misses now
and then by chance, and a long enough stream would always show that.
"""

import math
from dataclasses import dataclass

from seqest._core import text
from seqest._core.families import Family
from seqest._core.margins import Interval
from seqest._rate.checks.drift import IF_IT_MOVES, deviance
from seqest._rate.tally import Tally

_SAME_BATCH = 17.0  # A deviance that one test passes by chance once in 30,000.
_ONGOING = 22.0  # One that a test after every event passes in about one stream in 3,000.
_BLOCK_SHARE = 0.1  # Of all the data so far. A late change shows in a block before it does overall.


@dataclass(slots=True)
class Later:
    """Tests all the later data, and their latest block by itself."""

    n: float = 0
    k: int = 0
    """The later samples, and their total, before the latest block."""
    blocks: int = 0

    def contradiction(
        self, family: Family, used: Tally, later: Tally, interval: Interval, *, same_batch: bool
    ) -> str | None:
        """What is wrong, if the later data have a rate that the run could not have missed."""
        # The j-th block is passed by chance 1 / (j (j + 1)) as often, and those shares sum to 1.
        block_limit = _ONGOING + 2 * math.log((self.blocks + 1) * (self.blocks + 2))
        tests = [
            (later.n, later.k, _SAME_BATCH if same_batch else _ONGOING),
            (later.n - self.n, later.k - self.k, block_limit),
        ]
        if later.n - self.n >= _BLOCK_SHARE * (used.n + later.n):
            self.n, self.k, self.blocks = later.n, later.k, self.blocks + 1
        for n, k, limit in tests:
            outside = n > 0 and not interval.low <= k / n <= interval.high
            if outside and deviance(family, used.n, used.k, n, k) > limit:
                return _message(used, n, k, sorted_rows=same_batch and later.rows > 0)
        return None


def _message(used: Tally, n: float, k: int, *, sorted_rows: bool) -> str:
    before = f"the {text.some(used.n, 'sample')} used had rate {used.k / used.n:.4g}"
    if sorted_rows:
        return (
            f"The data look sorted: {before}, but the {text.count(n)} left in the batch have rate "
            f"{k / n:.4g}, outside the interval. Shuffle the rows and start again. {IF_IT_MOVES}"
        )
    return (
        f"Later data contradict the interval: {before}, but the latest {text.count(n)} have rate "
        f"{k / n:.4g}. The result stays as it was at the stop. {IF_IT_MOVES}"
    )
