"""A cache for slow functions that threads may call at the same time."""

import threading
from collections.abc import Callable, Hashable
from functools import wraps
from typing import TypeVar, TypeVarTuple

Arguments = TypeVarTuple("Arguments")
Value = TypeVar("Value")


def once(function: Callable[[*Arguments], Value]) -> Callable[[*Arguments], Value]:
    """Like `functools.cache`, but a second thread waits for the first instead of repeating it."""
    values: dict[Hashable, Value] = {}
    locks: dict[Hashable, threading.Lock] = {}

    @wraps(function)
    def cached(*arguments: *Arguments) -> Value:
        if arguments not in values:
            with locks.setdefault(arguments, threading.Lock()):
                if arguments not in values:
                    values[arguments] = function(*arguments)
        return values[arguments]

    return cached
