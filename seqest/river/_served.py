"""Predictions that await their labels."""

import numbers
from collections import OrderedDict
from itertools import islice
from typing import Any

from seqest._core.findings import warn


class Served:
    """A bounded memory of predictions by `key_of` their features. Equal keys match in order."""

    def __init__(self, capacity: int, state: dict[str, Any] | None = None) -> None:
        self.capacity = capacity
        self._queues: OrderedDict[str, list[Any]] = OrderedDict()
        self.waiting = 0
        self.n_unmatched: int = state["n_unmatched"] if state else 0
        self._doubted: bool = state["doubted"] if state else False
        for key, y_pred in state["served"] if state else ():
            self._queues.setdefault(key, []).append(y_pred)
            self.waiting += 1

    def keep(self, key: str, y_pred: Any) -> None:
        """Remembers a prediction, and forgets the oldest if there is no room."""
        self._queues.setdefault(key, []).append(y_pred)
        self.waiting += 1
        while self.waiting > self.capacity:
            oldest = next(iter(self._queues))
            self._drop(oldest)
            if oldest in self._queues and not self._doubted:
                self._doubted = True
                warn(
                    "Some labels never came, and features repeat, so a label may be matched to an "
                    "older event's prediction. Pass y_pred, or give each event an id feature and "
                    "drop it inside the model with compose.Discard.",
                    UserWarning,
                )

    def recall(self, keys: list[str]) -> dict[int, Any]:
        """What was served for each key that has a prediction, by the key's position."""
        queues = {key: iter(self._queues.get(key, ())) for key in keys}
        return {row: y_pred for row, key in enumerate(keys) for y_pred in islice(queues[key], 1)}

    def forget(self, keys: list[str], unmatched: int) -> None:
        """Lets go of these events, whose labels have come."""
        for key in keys:
            if key in self._queues:
                self._drop(key)
        self.n_unmatched += unmatched
        if 0 < unmatched == self.n_unmatched:
            warn(
                "A label came for features with no remembered prediction, so it is not scored; "
                "n_unmatched counts such labels. If they are late, raise "
                f"remember={self.capacity} or pass y_pred.",
                UserWarning,
            )

    def _drop(self, key: str) -> None:
        self._queues[key].pop(0)
        self.waiting -= 1
        if not self._queues[key]:
            del self._queues[key]

    def state(self) -> dict[str, Any]:
        """The memory as plain data."""
        served = [[key, y_pred] for key, queue in self._queues.items() for y_pred in queue]
        return {"served": served, "n_unmatched": self.n_unmatched, "doubted": self._doubted}


def key_of(x: Any) -> str:
    """An event's features, or its text, in the form in which they are saved.

    Equal numbers give one key, since a data frame may have turned an int into a float.
    """

    def spelling(value: Any) -> str:
        value = value.item() if getattr(value, "shape", None) == () else value
        whole = isinstance(value, numbers.Real) and value % 1 == 0
        return repr(int(value) if whole else value)

    if not hasattr(x, "items"):
        return spelling(x)
    return " ".join(sorted(f"{spelling(name)}={spelling(value)}" for name, value in x.items()))
