"""Places in a stream, kept exactly so that counts of 1e30 lose nothing to rounding."""

from fractions import Fraction
from typing import Any

# A number of events. It is a fraction only after a total with fractional exposure.
Exposure = int | Fraction
# The events up to some place in the stream, and their total.
Mark = tuple[Exposure, int]


def exact(n: float | str | Fraction) -> Exposure:
    """The same number as an int if it is whole, and otherwise as a fraction."""
    value = n if type(n) is int else Fraction(n)
    return value.numerator if value.denominator == 1 else value


def plain(n: Exposure) -> float:
    """The number to show to a user: an int if it is whole, and otherwise a float."""
    return n.numerator if n.denominator == 1 else float(n)


def save_exposure(n: Exposure) -> int | str:
    """A number of events as plain data, which `exact` reads."""
    return n.numerator if n.denominator == 1 else str(n)


def save_mark(mark: Mark) -> list[Any]:
    """A mark as plain data."""
    n, total = mark
    return [save_exposure(n), total]


def load_mark(saved: list[Any]) -> Mark:
    """The reverse of `save_mark`."""
    n, total = saved
    return exact(n), total
