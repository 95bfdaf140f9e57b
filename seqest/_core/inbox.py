"""The step that every single event takes."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, TypeVar

from seqest._core.locks import Arguments, Value

CAPACITY = 192
"""The most events that wait. More would save little time, and every group of an `Agg` has some."""


class Inbox(ABC):
    """Holds single events until enough have come to matter, and then takes them as one batch.

    Most events cannot end a run, so `add` only appends to a list. That is atomic, so it needs no
    lock. Everything else takes the lock and empties the inbox first: see `settled`. Threads can
    race on when `add` flushes, but not on the result, since a batch stops where its events would.
    """

    __slots__ = ("_flush_count", "_flush_total", "_waiting", "_waiting_total", "lock")

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._waiting: list[Any] = []
        self._waiting_total: float = 0
        self._flush_when(1)

    def add(self, x: float) -> bool:
        """Takes one checked observation. Returns whether the run may have changed its state."""
        waiting = self._waiting
        waiting.append(x)
        if x:
            self._waiting_total = total = self._waiting_total + x
            if total >= self._flush_total:
                return self.flush()
        return len(waiting) >= self._flush_count and self.flush()

    def flush(self) -> bool:
        """Takes the events that are waiting. Returns whether there were any."""
        with self.lock:
            events = self._waiting[:]
            if events:
                del self._waiting[: len(events)]
                self._waiting_total = 0
                self._take(events)
            return bool(events)

    def _flush_when(self, count: float, total: float = math.inf) -> None:
        """Asks for the next flush after this many events, or once they reach this total."""
        self._flush_count, self._flush_total = count if count < CAPACITY else CAPACITY, total

    @abstractmethod
    def _take(self, events: Any) -> None:
        """Takes checked observations, in order."""


Owner = TypeVar("Owner", bound=Inbox)


def settled(
    method: Callable[Concatenate[Owner, Arguments], Value],
) -> Callable[Concatenate[Owner, Arguments], Value]:
    """Makes a method run under the lock, after the waiting events have been taken."""

    @wraps(method)
    def wrapper(self: Owner, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        with self.lock:
            self.flush()
            return method(self, *args, **kwargs)

    return wrapper
