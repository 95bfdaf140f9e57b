"""Whether a change is large enough to matter.

These tests only ever withhold an alarm, so the guarantee does not rest on them.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from seqest._core.families import Family
from seqest._monitor.alarm import Direction
from seqest._monitor.evidence import log_ratio
from seqest._monitor.marks import Mark

SizeTest = Callable[[Mark, Mark, bool], float]
"""The evidence, in nats, that a second stretch is far enough above a first, or if False below."""

# Within this many squared deviations, two stretches are not worth an exact comparison.
_NEAR = 4.0


def any_size(family: Family) -> SizeTest:
    """Every change matters."""
    return lambda usual, recent, up: _evidence(usual, recent, up, family)


def share_of_reference(min_change: float, direction: Direction, family: Family) -> SizeTest:
    """A change matters if it is at least this share of the usual rate."""
    rise = 1 + Fraction(min_change)
    # A rise may be asked to exceed 100%, and a fall of like size must then still be possible.
    fall = 1 / rise if direction == "up" else 1 - Fraction(min_change)

    def test(usual: Mark, recent: Mark, up: bool) -> float:
        (n, total), factor = usual, rise if up else fall
        if (recent[1] * n > float(factor) * total * recent[0]) != up:
            return 0.0
        return _evidence((n / rise, total) if up else (n, total * fall), recent, up, family)

    return test


def multiple_of_odds(factor: int, family: Family) -> SizeTest:
    """A change matters if it multiplies or divides the odds, or the mean count, by this factor."""

    def test(usual: Mark, recent: Mark, up: bool) -> float:
        if not _evidence(usual, recent, up, family):
            return 0.0
        n, total = usual
        successes = total if up else Fraction(total, factor)
        others = n - total if family.binary else n
        others = Fraction(others, factor) if up else others
        moved = (successes + others if family.binary else others, successes)
        return _evidence(moved, recent, up, family)

    return test


def _evidence(usual: tuple[Any, Any], recent: Mark, up: bool, family: Family) -> float:
    """The stretches' log-likelihood ratio, or 0 unless `recent` is well to that side."""
    (a, x), (b, y) = usual, recent
    gap = y * a - x * b
    if (gap > 0) != up:
        return 0.0
    variance = a * b * (x + y) * (1 - (x + y) / (a + b) if family.binary else 1)
    return log_ratio(usual, recent, family) if gap * gap > _NEAR * variance else 0.0
