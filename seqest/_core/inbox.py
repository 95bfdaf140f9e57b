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

    Most events cannot end a run, so `add` only notes them. Their mean is always at hand. A
    reader that needs more empties the inbox first: see `settled`.
    """

    __slots__ = ("_mean", "_n", "_origin", "_total", "_waiting", "_wake_n", "_wake_total", "lock")

    def __init__(self, origin: float = 0) -> None:
        """Observations are summed as their distances from the origin."""
        self._origin = origin
        self.lock = threading.RLock()
        self._waiting: list[Any] = []
        self._n: float = 0
        self._total: float = 0
        """All the samples so far and their sum, with those that wait."""
        self._mean: float | None = None
        """Their quotient. It is one attribute, so a thread can read it without the lock."""
        self._wake_n: float = 1
        self._wake_total = math.inf

    def add(self, x: float) -> bool:
        """Takes one checked observation. Returns whether the run may have changed its state."""
        lock = self.lock
        lock.acquire()  # A `with` block would add a tenth to the cost of an event.
        try:
            self._waiting.append(x)
            self._n = n = self._n + 1
            if x:  # Where 0 can occur it is the origin, so it adds nothing.
                self._total += x - self._origin
                if self._total >= self._wake_total:
                    self._wake_n = n
            if n < self._wake_n:
                self._mean = self._total / n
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
            self._take_in(events)
            self._announce()

    def flush(self) -> None:
        """Takes the events that are waiting. It never warns. Hold the lock to call it."""
        if self._waiting:
            events, self._waiting = self._waiting, []
            self._take_in(events)

    def _take_in(self, events: Any) -> None:
        try:
            self._take(events)
        finally:  # An interrupt leaves the first of the events taken.
            self._schedule()

    def _schedule(self) -> None:
        """Sets when the inbox is next emptied. Call it whenever the run has moved."""
        (n, total), nap = self._taken(), self._nap()
        self._n, self._total, self._mean = n, total, total / n if n else None
        self._wake_n = n + math.ceil(min(nap.samples, _CAPACITY))
        self._wake_total = total + nap.total

    @abstractmethod
    def _take(self, events: Any) -> None:
        """Takes checked observations, in order."""

    @abstractmethod
    def _taken(self) -> tuple[float, float]:
        """The samples that the estimate has taken, and their sum."""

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
