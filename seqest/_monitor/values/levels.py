"""Which rank tests there are, and the chance with which each may fail on a steady stream.

The whole guarantee is here: over any first n values, the levels of all the tests that could be run
add up to less than n * false_alarm_rate / 2. So which of them are run may depend on the data.
"""

from bisect import bisect_right
from functools import cache

from seqest._monitor.values.scales import Layout, Scale

# A test reads all the entries that a scale holds. To leave out those from before a change, it reads
# one of these numbers of them instead.
LOOKBACKS = (24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536)
# Together those shorter tests get this part of the level. The shortest get the least, by this
# power, since a stream that has only just moved is seldom steady yet.
_SHORTER_PART = 0.15
_POWER = 1.25
# The part for a test after every entry. The rest goes to the main tests, once in each stride.
_EVERY_ENTRY_PART = 0.1
# No test is looser than this, or than the budget for one value if that is larger. The guarantee
# alone would let a rare test of long blocks raise an alarm on little evidence.
_LOOSEST = 1e-4


def lookback(scale: Scale, event: int) -> int:
    """The most entries that a test may read without reaching back to an event. It may be 0."""
    n = scale.since(event)
    if n >= scale.held:
        return scale.held
    fitting = bisect_right(LOOKBACKS, n)
    return LOOKBACKS[fitting - 1] if fitting else 0


@cache
def _weight_below(capacity: int) -> float:
    return float(sum(length**_POWER for length in LOOKBACKS if length < capacity))


def level(budget: float, layout: Layout, count: int, n: int) -> float:
    """The level for the last n of a scale's first `count` entries. `budget` is for each value."""
    if n == min(count, layout.capacity):
        length_part: float = 1 - _SHORTER_PART
    else:
        length_part = _SHORTER_PART * n**_POWER / _weight_below(layout.capacity)
    time_part = _EVERY_ENTRY_PART
    if not count % layout.stride:
        time_part += (1 - _EVERY_ENTRY_PART) * layout.stride
    return min(budget * layout.share * layout.size * length_part * time_part, max(_LOOSEST, budget))
