"""Turns state into plain data and back, by its fields and their annotations."""

import dataclasses
import math
from array import array
from collections import deque
from collections.abc import Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Any, ClassVar, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from seqest._core.arrays import Floats
from seqest._core.margins import Interval

T = TypeVar("T")

_PLAIN = (int, float, bool, str, NoneType)  # Most fields. Each new group of an `Agg` copies them.


class Stateful:
    """A part of a run. It is built from its design, and then given its saved attributes."""

    __slots__ = ()

    _saved: ClassVar[Mapping[str, str]] = {}
    """For each key of the saved state, its attribute.

    That is `Stateful` itself, or a list of such parts, or else is annotated on the class.
    """

    def state(self) -> Any:
        """The saved attributes as plain data."""
        return {key: to_plain(getattr(self, name)) for key, name in self._saved.items()}

    def restore(self, state: Any) -> None:
        """The reverse of `state`, on a new object that was built like the saved one."""
        kind: Any = type(self)
        for key, name in self._saved.items():
            fresh = getattr(self, name)
            if isinstance(fresh, Stateful):
                fresh.restore(state[key])
            elif isinstance(fresh, list) and fresh and isinstance(fresh[0], Stateful):
                for part, saved in zip(fresh, state[key], strict=True):
                    part.restore(saved)
            elif state[key] is not None or fresh is not None:
                setattr(self, name, _as(_annotations(kind)[name], state[key]))


def to_plain(value: Any) -> Any:
    """The value in dicts and lists. JSON has no infinity, so an interval's open end is None."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, Stateful):
        return value.state()
    if dataclasses.is_dataclass(value):
        return {x.name: to_plain(getattr(value, x.name)) for x in dataclasses.fields(value)}
    if isinstance(value, Interval):
        return [end if math.isfinite(end) else None for end in value]
    if isinstance(value, list | tuple | deque):
        return [to_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | array) else value


def from_plain(kind: type[T], data: Any) -> T:
    """The reverse of `to_plain`. A dataclass's field that was not saved takes its default."""
    value: T = _as(kind, data)
    return value


def _as(kind: Any, data: Any) -> Any:
    if kind in _PLAIN:
        return data
    origin, inner = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        first = next(option for option in inner if option is not NoneType)
        return None if data is None else _as(first, data)
    if kind == Floats:
        return np.array(data, dtype=float)
    if kind is array:
        return array("d", data)
    if kind is Interval:
        ends = zip(data, (-math.inf, math.inf), strict=True)
        return Interval(*(open_end if end is None else float(end) for end, open_end in ends))
    if origin is tuple and inner[-1] is not Ellipsis:
        return tuple(_as(*item) for item in zip(inner, data, strict=True))
    if origin in (tuple, list, deque):
        return origin(_as(inner[0], item) for item in data)
    if hasattr(kind, "_fields"):  # A named tuple.
        return kind(*map(_as, _annotations(kind).values(), data))
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        saved = [x.name for x in dataclasses.fields(kind) if x.name in data]
        return kind(**{name: _as(_annotations(kind)[name], data[name]) for name in saved})
    return data


@cache
def _annotations(kind: type) -> dict[str, Any]:
    return get_type_hints(kind)
