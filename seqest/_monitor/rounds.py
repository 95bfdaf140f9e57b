"""Round after round of estimates on one stream."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqest._core.result import Result
from seqest._core.saving.fields import from_plain, to_plain
from seqest._rate.design import Design
from seqest._rate.run import Run

BACKLOG = 1 << 15
"""While no one waits for rounds, single events are taken in batches of this many."""
_LONGEST_KEPT = 1 << 15  # A longer round repays the cost of its result, so its events are not kept.
_FIRST_REACH = 4096  # Events in which a stop is sought first. Most rounds are shorter.
# Each batch searches the kept events again. Past this many times its length, a run is quicker.
_MOST_SEARCHED_AGAIN = 128
_NO_EVENTS: NDArray[Any] = np.zeros(0, dtype=bool)


class Rounds:
    """Runs one plan again and again, and keeps the latest results.

    A round's checks and intervals cost as much as a few thousand events, and most rounds are never
    read. So a round that no one reads while it lasts is only located, from the plan's table. Its
    events are kept, and its result is worked out when someone asks for it.
    """

    def __init__(self, design: Design, history: int) -> None:
        self.design = design
        self.run = Run(design, quiet=True)
        self.backlog: bytearray | list[int] = bytearray() if design.family.binary else []
        """The latest single events. Call `catch_up` before reading anything."""
        self._kept = _NO_EVENTS  # All this round's events before those, while `run` has none.
        self.count = 0
        self._start: float = 0  # The events before this round.
        self._finished: deque[Result | Callable[[], Result]] = deque(maxlen=history)
        self._interrupted: deque[Result | Callable[[], Result]] = deque(maxlen=history)

    def catch_up(self) -> None:
        """Brings `run` up to the latest event."""
        self.take_backlog()
        if len(self._kept):
            self.run.add_batch(self._take_kept())

    def _take_kept(self) -> NDArray[Any]:
        """The kept events, in a type that can be summed, and joined to others without rounding."""
        events, self._kept = self._kept, _NO_EVENTS
        return self.run.read_batch(events, "X")

    def take_backlog(self) -> None:
        """Finds the rounds that end within the backlog."""
        if self.backlog:
            events, self.backlog = self.backlog, type(self.backlog)()
            self.add_many(self.run.read_batch(_as_array(events), "X"))

    def add_many(self, values: NDArray[Any]) -> None:
        """Takes checked events. The backlog must be empty."""
        if len(self._kept) > _MOST_SEARCHED_AGAIN * len(values):
            self.run.add_batch(self._take_kept())
        elif len(self._kept):
            values = self.run.read_batch(np.concatenate((self._take_kept(), values)), "X")
        while len(values):
            stop = self._stop_in(values)
            part = values[:stop]
            if self._follows_table and len(part) <= _LONGEST_KEPT and not self.run.n:
                self._kept = _compact(part)
                if stop:
                    self._close(self._finished)
                    self.count += 1
            else:
                part = values[: stop or self.safe_to_take(values)]
                self.run.add_batch(part)
                self.end_if_done()
            values = values[len(part) :]

    def safe_to_take(self, values: NDArray[Any]) -> int:
        """How many of these events can be taken without passing the end of the round."""
        if self._follows_table:
            return self._stop_in(values) or min(len(values), self._to_last_stage)
        return min(len(values), self.run.to_next_look())

    @property
    def _follows_table(self) -> bool:
        return self.run.rule.name == "stages" and not self.design.family.inverse

    @property
    def _to_last_stage(self) -> int:
        return self.design.lookup.sizes[-1] - int(self.run.n)

    def _stop_in(self, values: NDArray[Any]) -> int | None:
        """How many of these events the round needs, if the plan's table shows it."""
        if not self._follows_table:
            return None
        (n, k), table, lookup = self.run.counts(), self.design.boundary, self.design.lookup
        reach = _FIRST_REACH
        while True:
            stages = slice(lookup.passed(n), lookup.passed(n + min(reach, len(values))))
            ahead = (table.sizes[stages] - n).astype(np.intp)
            if len(ahead):
                totals = np.add.accumulate(values[: ahead[-1]], dtype=_sum_type(values))[ahead - 1]
                stops = table.stops(stages, totals + k)
                if stops[first := stops.argmax()]:
                    return int(ahead[first])
            if reach >= len(values):
                return None
            reach *= 4

    def end_if_done(self) -> bool:
        """Starts the next round, if this one is done. Returns whether it was."""
        if not self.run.done:
            return False
        self._close(self._finished)
        self.count += 1
        return True

    def interrupt(self) -> None:
        """Starts a new round without waiting for this one to be done."""
        self.take_backlog()
        if len(self._kept) or self.run.n:
            self._close(self._interrupted)

    def _close(self, results: deque[Result | Callable[[], Result]]) -> None:
        end = self._start + (len(self._kept) or self.run.n)
        self._start = end if end % 1 else int(end)
        if len(self._kept):
            results.append(partial(_replayed, self.design, self._kept, self._start))
            self._kept = _NO_EVENTS
        else:
            results.append(partial(_ended, self.run, self._start))
            self.run = Run(self.design, quiet=True)

    def latest(self) -> Result:
        """The last round that finished."""
        return _worked_out(self._finished, -1)

    def finished(self) -> list[Result]:
        """The latest rounds that finished."""
        return [_worked_out(self._finished, i) for i in range(len(self._finished))]

    def interrupted(self) -> list[Result]:
        """The latest rounds that were cut short."""
        return [_worked_out(self._interrupted, i) for i in range(len(self._interrupted))]

    def state(self) -> dict[str, Any]:
        """The rounds, without their design, as plain data."""
        self.catch_up()
        return {
            "run": self.run.state(),
            "start": self._start,
            "count": self.count,
            "finished": to_plain(self.finished()),
            "interrupted": to_plain(self.interrupted()),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """The reverse of `state`."""
        self.run.restore(state["run"])
        self._start, self.count = state["start"], state["count"]
        self._finished.extend(from_plain(list[Result], state["finished"]))
        self._interrupted.extend(from_plain(list[Result], state["interrupted"]))


def _as_array(events: bytearray | list[int]) -> NDArray[Any]:
    if isinstance(events, bytearray):
        return np.frombuffer(events, dtype=bool)
    # Left to itself, NumPy would turn a list with an int of 64 bits into floats.
    return np.array(events, dtype=np.int64 if max(events) < 2**63 else object)


def _sum_type(values: NDArray[Any]) -> type:
    return object if values.dtype == object else np.int64


def _compact(events: NDArray[Any]) -> NDArray[Any]:
    """A copy in the smallest type that holds the events."""
    return events.astype(bool if events.dtype == bool else np.min_scalar_type(events.max()))


def _replayed(design: Design, events: NDArray[Any], end: float) -> Result:
    run = Run(design, quiet=True)
    run.add_batch(run.read_batch(events, "X"))
    return _ended(run, end)


def _ended(run: Run, end: float) -> Result:
    """A round's `n_samples_seen` is the event at which it ended."""
    return replace(run.result(), n_samples_seen=end)


def _worked_out(kept: deque[Result | Callable[[], Result]], i: int) -> Result:
    entry = kept[i]
    kept[i] = result = entry if isinstance(entry, Result) else entry()
    return result
