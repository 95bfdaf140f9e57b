"""Checks of single arguments. Each error names the argument, its value and what is allowed."""

import math
import numbers
from collections.abc import Collection
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike

from seqest._core.arrays import Floats


def show(value: object) -> str:
    """A value as the user would write it."""
    is_time = isinstance(value, np.datetime64 | np.timedelta64)  # As an item, it may be a bare int.
    text = repr(value.item() if isinstance(value, np.generic) and not is_time else value)
    return text if len(text) <= 80 else text[:77] + "..."


def number(name: str, value: object, low: float, high: float, allowed: str) -> float:
    """The value as a float, if it is a real number with low <= value <= high."""
    if isinstance(value, Decimal) and not value.is_snan():
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name}={show(value)} is not a number: it must be {allowed}.")
    # A float32 stands for the decimal that it prints as.
    result = float(str(value)) if isinstance(value, np.floating) else value
    if not low <= result <= high:  # type: ignore[operator]
        raise ValueError(f"{name}={show(value)} is out of range: it must be {allowed}.")
    return float(result)


def as_printed(low: float, high: float) -> tuple[float, float]:
    """Computed limits, widened to hold the nine digits that a refusal shows: 0.3 - 0.1 < 0.2."""
    return min(low, float(f"{low:.9g}")), max(high, float(f"{high:.9g}"))


def whole(name: str, value: object, low: int, high: int | None = None) -> int:
    """The value as an int, if it is a whole number from `low` to `high`."""
    allowed = f"a whole number, at least {low}" + (f" and at most {high:.0e}" if high else "")
    result = number(name, value, low, high or 2.0**63, allowed)
    if result != math.floor(result):
        raise ValueError(f"{name}={show(value)} is not whole: it must be {allowed}.")
    return int(result)


def flag(name: str, value: object) -> bool:
    """The value, if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name}={show(value)} must be True or False.")
    return bool(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """The value, if it is one of the options."""
    if not isinstance(value, str) or value not in options:
        listed = " or ".join(map(repr, options))
        raise ValueError(f"{name}={show(value)} is not known: it must be {listed}.")
    return str(value)


def check_numbers(name: str, value: ArrayLike, high: float) -> Floats:
    """A number or an array of them as floats, if each is from 0 to high."""
    allowed = f"a number from 0 to {high:g}" if high < math.inf else "a finite number, at least 0"
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        each = [number(name, x, 0, high, allowed) for x in array.ravel()]
        array = np.reshape(each, array.shape)
    array = array.astype(float)
    bad = ~((array >= 0) & (array <= high) & np.isfinite(array))
    if bad.any():
        raise ValueError(f"{name}={show(array[bad][0])} is out of range: it must be {allowed}.")
    return array


def check_quantile(q: ArrayLike) -> Floats:
    """Probabilities for quantiles, as floats."""
    checked = check_numbers("q", q, 1)
    if np.any(checked == 0):
        raise ValueError("q=0 is out of range: it must be above 0 and at most 1.")
    return checked
