"""What the checks have found, and warnings that point at the user's line."""

import sys
import threading
import warnings
from typing import Any

from seqest._core.locks import released
from seqest._core.saving.fields import Stateful


class AssumptionWarning(UserWarning):
    """The data contradict the model, so the promise may not hold for them."""

    __module__ = "seqest"


def warn(message: str, category: type[Warning]) -> None:
    """Warns from the nearest line outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "seqest":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


# Kinds of finding that more than one kind of run has.
MISFIT = "misfit"  # Drift or spread. It is one kind, since one fault tends to trip both checks.
LATE = "late"  # Conversions that come later than their users.
ROUNDED = "rounded"  # A rate too large for a float to hold to the margin.


class Findings(Stateful):
    """One message of each kind, so that none hides another. Each kind warns once."""

    __slots__ = ("_announced", "_quiet", "messages")

    def __init__(self, *, quiet: bool = False) -> None:
        """Quiet findings are kept, and never raised as warnings."""
        self._quiet = quiet
        self.messages: dict[str, str] = {}
        self._announced: tuple[str, ...] = ()

    def note(self, kind: str, message: str | None) -> None:
        """Keeps a message, if there is one, in place of an earlier one of its kind."""
        if message:
            self.messages[kind] = message

    def first(self, kind: str, message: str | None) -> None:
        """Keeps a message, if there is one, unless there is one of its kind already."""
        if message:
            self.messages.setdefault(kind, message)

    @property
    def unannounced(self) -> bool:
        """Whether `announce` has anything to say."""
        return not self._quiet and len(self._announced) < len(self.messages)

    def announce(self, lock: threading.RLock) -> None:
        """Warns of each kind that is new. Other threads may use the lock's run meanwhile."""
        if not self.unannounced:
            return
        for kind, message in list(self.messages.items()):
            if kind not in self._announced:
                self._announced += (kind,)
                with released(lock):
                    warn(message, AssumptionWarning)

    def state(self) -> list[list[Any]]:
        """The findings as plain data: each kind, its message, and whether it has warned."""
        return [[kind, words, kind in self._announced] for kind, words in self.messages.items()]

    def restore(self, state: list[list[Any]]) -> None:
        """The reverse of `state`."""
        self.messages = {kind: words for kind, words, _ in state}
        self._announced = tuple(kind for kind, _, announced in state if announced)
