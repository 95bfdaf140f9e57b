"""The step that every single event takes."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, NamedTuple, TypeVar

from seqest._core.locks import Arguments, Value

_CAPACITY = 192  # More would save little time, and every group of an `Agg` has some events waiting.


class Nap(NamedTuple):
    """Nothing can happen until there are this many more samples, or this much more total."""

    samples: float
    total: float = math.inf


class Inbox(ABC):
    """Holds single events until the run's nap is over, and then takes them as one batch.

    Most events cannot end a run, so `add` only notes them. A reader that needs no more than their
    number and their sum has those at hand. Any other empties the inbox first: see `settled`.
    """

    __slots__ = ("_room", "_total_room", "_waiting", "_waiting_total", "lock")

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._waiting: list[Any] = []
        self._waiting_total: float = 0
        self._room: float = 1
        self._total_room = math.inf

    def add(self, x: float) -> bool:
        """Takes one checked observation. Returns whether the run may have changed its state."""
        lock = self.lock
        lock.acquire()  # A `with` block would add a fifth to the cost of an event.
        try:
            waiting = self._waiting
            waiting.append(x)
            if x:
                self._waiting_total += x
                if self._waiting_total >= self._total_room:
                    self._room = 0
            if len(waiting) < self._room:
                return False
            self.flush()
            self._announce()
            return True
        finally:
            lock.release()

    def add_batch(self, events: Any) -> None:
        """Takes checked observations, and stops exactly where single ones would."""
        with self.lock:
            self.flush()
            self._take(events)
            self._schedule()
            self._announce()

    def flush(self) -> None:
        """Takes the events that are waiting. It never warns. Hold the lock to call it."""
        if self._waiting:
            events, self._waiting, self._waiting_total = self._waiting, [], 0
            self._take(events)
            self._schedule()

    def _schedule(self) -> None:
        """Sets when the inbox is next emptied. Call it whenever the run has moved."""
        samples, self._total_room = self._nap()
        self._room = min(samples, _CAPACITY)

    @abstractmethod
    def _take(self, events: Any) -> None:
        """Takes checked observations, in order."""

    @abstractmethod
    def _nap(self) -> Nap:
        """How long single events may wait."""

    def _announce(self) -> None:  # noqa: B027 - a run may have no checks
        """Warns of what the checks have found. Only feeding calls it, never reading or saving."""


Settling = TypeVar("Settling", bound=Inbox)


def settled(
    method: Callable[Concatenate[Settling, Arguments], Value],
) -> Callable[Concatenate[Settling, Arguments], Value]:
    """Makes a method run under the lock, after the waiting events have been taken."""

    @wraps(method)
    def wrapper(self: Settling, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        with self.lock:
            self.flush()
            return method(self, *args, **kwargs)

    return wrapper
