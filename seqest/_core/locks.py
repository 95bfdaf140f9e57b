"""How threads share a run."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Concatenate, ParamSpec, Protocol, TypeVar


class HasLock(Protocol):
    """An object that threads share."""

    lock: threading.RLock


Owner = TypeVar("Owner", bound=HasLock)
Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def locked(
    method: Callable[Concatenate[Owner, Arguments], Value],
) -> Callable[Concatenate[Owner, Arguments], Value]:
    """Makes a method run under its object's lock."""

    @wraps(method)
    def wrapper(self: Owner, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        with self.lock:
            return method(self, *args, **kwargs)

    return wrapper


@contextmanager
def released(lock: threading.RLock) -> Iterator[None]:
    """Lets go of a lock, however often this thread holds it, while the user's code runs.

    A callback or a warning may wait for a lock of its own, such as logging's. The thread that holds
    that one may be printing this very object, and the two would then wait for each other for ever.
    """
    times = 0
    with suppress(RuntimeError):  # Raised once this thread no longer holds the lock.
        while True:
            lock.release()
            times += 1
    try:
        yield
    finally:
        for _ in range(times):
            lock.acquire()
