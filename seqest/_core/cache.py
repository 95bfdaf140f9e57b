"""The cache through which runs share their designs. It lets go of those that no one uses."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Generic, TypeVar, TypeVarTuple
from weakref import WeakValueDictionary

Arguments = TypeVarTuple("Arguments")
Value = TypeVar("Value")

# A loop that makes a run and drops it should not prove its plan again. A plan takes about 1 MB.
_KEPT_UNUSED = 8


class Cache(Generic[Value]):
    """Holds a value while something else refers to it, and the latest few in any case."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._in_use: WeakValueDictionary[Hashable, Value] = WeakValueDictionary()
        self._latest: OrderedDict[Hashable, Value] = OrderedDict()
        self._turns: WeakValueDictionary[Hashable, threading.Lock] = WeakValueDictionary()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """The key's value. If another thread is making it, this one waits for that."""
        with self._lock:
            turn = self._turns.setdefault(key, threading.Lock())
        with turn:
            value = self._in_use.get(key)
            if value is None:
                value = self._in_use[key] = make()
        with self._lock:
            self._latest[key] = value
            self._latest.move_to_end(key)
            if len(self._latest) > _KEPT_UNUSED:
                self._latest.popitem(last=False)
        return value


def cached(function: Callable[[*Arguments], Value]) -> Callable[[*Arguments], Value]:
    """Gives a function that makes designs a `Cache` of them."""
    designs: Cache[Value] = Cache()

    @wraps(function)
    def shared(*arguments: *Arguments) -> Value:
        return designs.get(arguments, lambda: function(*arguments))

    return shared
