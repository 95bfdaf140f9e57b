"""Round after round of estimates on one stream."""

import re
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

_LONGEST_KEPT = 1 << 15  # A longer round repays the cost of its result, so its events are not kept.
_FIRST_REACH = 4096  # Events in which a stop is sought first. Most rounds are shorter.
# Each batch searches the kept events again. Past this many times its length, a run is quicker.
_MOST_SEARCHED_AGAIN = 128
_NO_EVENTS: NDArray[Any] = np.zeros(0, dtype=bool)
# A run's note ends by advising an argument that a monitor does not take.
_ADVICE = re.compile(r"Set min_samples .*")
_OWN_ADVICE = "A smaller atol or rtol gives longer rounds, which allow that check."

_Entry = Result | Callable[[Design], Result]  # A round's result, or the way to work it out.


class Rounds:
    """Runs one plan again and again, and keeps the latest results.

    A round's checks and intervals cost as much as a few thousand events, and most rounds are never
    read. So a round that no one reads while it lasts is only located, from the plan's table. Its
    events are kept, and its result is worked out when someone asks for it.
    """

    def __init__(self, design: Design, history: int) -> None:
        self._begin(design)
        self._kept = _NO_EVENTS  # All this round's events, while `run` has none.
        self.count = 0
        self._start: float = 0  # The events before this round.
        self._finished: deque[_Entry] = deque(maxlen=history)
        self._interrupted: deque[_Entry] = deque(maxlen=history)

    def _begin(self, design: Design) -> None:
        # River's trees charge a detector for all that it refers to, except through a function. A
        # run leads to its design, which is large, and which all the monitors share.
        run = Run(design, quiet=True)
        self._get_run: Callable[[], Run] = lambda: run

    @property
    def run(self) -> Run:
        """The round in progress. Call `catch_up` before reading it."""
        return self._get_run()

    @property
    def design(self) -> Design:
        """What every round follows."""
        return self._get_run().design

    def catch_up(self) -> None:
        """Brings `run` up to the latest event."""
        if len(self._kept):
            self.run.add_batch(self._take_kept())

    def _take_kept(self) -> NDArray[Any]:
        """The kept events, in a type that can be summed, and joined to others without rounding."""
        events, self._kept = self._kept, _NO_EVENTS
        return self.run.read_batch(events, "X")

    def add_many(self, values: NDArray[Any]) -> None:
        """Takes checked events."""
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
        run = self._get_run()
        return run.rule.name == "stages" and not run.family.inverse

    @property
    def _to_last_stage(self) -> int:
        return self.design.lookup.sizes[-1] - int(self.run.n)

    def _stop_in(self, values: NDArray[Any]) -> int | None:
        """How many of these events the round needs, if the plan's table shows it."""
        if not self._follows_table:
            return None
        run = self._get_run()
        (n, k), table, lookup = run.counts(), run.design.boundary, run.design.lookup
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
        if len(self._kept) or self.run.n:
            self._close(self._interrupted)

    def _close(self, results: deque[_Entry]) -> None:
        end = self._start + (len(self._kept) or self.run.n)
        self._start = end if end % 1 else int(end)
        if len(self._kept):
            packed = np.packbits(self._kept) if self.run.family.binary else self._kept
            results.append(partial(_replayed, packed, len(self._kept), self._start))
            self._kept = _NO_EVENTS
        else:
            run, end = self.run, self._start
            results.append(lambda _: _ended(run, end))
            self._begin(self.design)

    def latest(self) -> Result:
        """The last round that finished."""
        return self._worked_out(self._finished, -1)

    def finished(self) -> list[Result]:
        """The latest rounds that finished."""
        return [self._worked_out(self._finished, i) for i in range(len(self._finished))]

    def interrupted(self) -> list[Result]:
        """The latest rounds that were cut short."""
        return [self._worked_out(self._interrupted, i) for i in range(len(self._interrupted))]

    def _worked_out(self, entries: deque[_Entry], i: int) -> Result:
        entry = entries[i]
        entries[i] = result = entry if isinstance(entry, Result) else entry(self.design)
        return result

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
        self._finished.extend(map(_loaded, state["finished"]))
        self._interrupted.extend(map(_loaded, state["interrupted"]))


def _loaded(saved: dict[str, Any]) -> Result:
    """JSON may have turned an estimate of 0 or 1 into an int."""
    return from_plain(Result, saved | {"estimate": float(saved["estimate"])})


def _sum_type(values: NDArray[Any]) -> type:
    return object if values.dtype == object else np.int64


def _compact(events: NDArray[Any]) -> NDArray[Any]:
    """A copy in the smallest type that holds the events."""
    return events.astype(bool if events.dtype == bool else np.min_scalar_type(events.max()))


def _replayed(packed: NDArray[Any], size: int, end: float, design: Design) -> Result:
    events = np.unpackbits(packed, count=size) if design.family.binary else packed
    run = Run(design, quiet=True)
    run.add_batch(run.read_batch(events, "X"))
    return _ended(run, end)


def _ended(run: Run, end: float) -> Result:
    """A round's `n_samples_seen` is the event at which it ended."""
    result = run.result()
    notes = tuple(_ADVICE.sub(_OWN_ADVICE, note) for note in result.notes)
    return replace(result, n_samples_seen=end, notes=notes)
