"""The variants of a test, and their intended shares of the traffic."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from seqest._core import arguments

Variant: TypeAlias = str | int

_MAX_VARIANTS = 100
_LEAST_SHARE = 1e-6  # Of the traffic. A smaller weight is surely a slip.
_FEW_VARIANTS = 6  # Up to this many, a pass over a batch for each is quicker than sorting it.


def _is_list(value: object) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | set | frozenset)


def check_variants(variants: Any) -> tuple[Variant, ...]:
    """The names of the variants, as plain strings or ints."""
    listed = variants if _is_list(variants) else ()
    names = tuple(x.item() if isinstance(x, np.generic) else x for x in listed)
    plain = all(isinstance(x, str | int) for x in names)
    if not (plain and 2 <= len(set(names)) == len(names) <= _MAX_VARIANTS):
        raise ValueError(
            f"variants={arguments.show(variants)} must be a list of 2 to {_MAX_VARIANTS} different "
            "strings or integers, the control first, such as ('control', 'new')."
        )
    return names


def in_order(values: Any, variants: Sequence[Variant]) -> list[Any] | None:
    """A dict by variant, or a list in their order, as that list. None if it is neither."""
    if hasattr(values, "keys"):
        return [values[name] for name in variants] if set(values.keys()) == set(variants) else None
    return list(values) if _is_list(values) and len(values) == len(variants) else None


def storable_split(split: Any, variants: Sequence[Variant]) -> Any:
    """The argument as JSON can hold it. JSON would turn integer keys into text."""
    if not hasattr(split, "keys"):
        return split
    weights = dict(split)
    textual = all(isinstance(key, str) for key in weights)
    return weights if textual else in_order(weights, variants) or weights


def check_split(
    split: object, variants: tuple[Variant, ...], *, zero_allowed: bool = False
) -> tuple[float, ...]:
    """The intended shares of the traffic, which sum to 1."""
    even = isinstance(split, str) and split == "even"
    given = [1] * len(variants) if even else in_order(split, variants)
    if given is None:
        raise ValueError(
            f"split={arguments.show(split)} must be 'even', or a weight for each of the variants "
            f"{arguments.show(variants)}: a list in that order, such as (90, 10), or a dict."
        )
    least, allowed = (0, "0") if zero_allowed else (1e-300, "1e-300")
    weights = [
        arguments.number(
            f"split[{name!r}]", weight, least, 1e300, f"a weight from {allowed} to 1e300"
        )
        for name, weight in zip(variants, given, strict=True)
    ]
    if not any(weights):
        raise ValueError(f"split={arguments.show(split)} must give some variant a weight above 0.")
    shares = tuple(weight / sum(weights) for weight in weights)
    if (smallest := min(filter(None, shares) if zero_allowed else shares)) < _LEAST_SHARE:
        raise ValueError(
            f"split={arguments.show(split)} gives a variant a share of {smallest:.2g}: each "
            f"must have at least {_LEAST_SHARE:g} of the traffic."
        )
    return shares


def by_place(places: NDArray[Any], values: NDArray[Any], count: int) -> list[NDArray[Any]]:
    """Each variant's values, in their order."""
    if count <= _FEW_VARIANTS:
        return [values.compress(places == place) for place in range(count)]
    ends = np.cumsum(np.bincount(places, minlength=count))
    return np.split(values[np.argsort(places, kind="stable")], ends[:-1])
