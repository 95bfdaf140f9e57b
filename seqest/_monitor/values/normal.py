"""Which earlier values count as normal, through changes, blips and recoveries.

None of this bears on the guarantee, since it only chooses among the tests of `levels.py`.
"""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from seqest._core.saving.fields import Stateful
from seqest._monitor.alarm import Reference
from seqest._monitor.values.memory import Change, Memory
from seqest._monitor.values.typical import Typical, median
from seqest._monitor.values.watch import Watch

# A change is on trial for so many values, while the new ones are too few to be a good reference.
_TRIAL = 100
# A change is undone when the values are back to within this part of its size.
_UNDONE = 0.2
# A change that begins within so many values of finding another may be the rest of the same one.
_STRAIGHT_AFTER = 16


class _Trial(NamedTuple):
    """A recent change, and the normal before it."""

    began: int  # The events before that normal.
    serves: tuple[int, ...]  # The directions in which it is still compared with.
    until: int
    sign: int
    watch: Watch | None  # For the values times the sign. A recovery has none.


class _Move(NamedTuple):
    """The latest change in one direction."""

    change: Change
    began: int  # The events before the normal that it ended.


class Normal(Stateful):
    """The values after event `began` are normal."""

    _saved = {
        "began": "began",
        "frozen": "_frozen",
        "trial": "trial",
        "moves": "_moves",
        "spent": "_spent",
        "past": "_past",
    }
    began: int
    _frozen: tuple[int, Typical] | None  # With the `began` for which it holds.
    trial: _Trial | None
    _moves: list[_Move | None]  # These two are for a fall and for a rise, indexed by `sign > 0`.
    _spent: list[int]  # The events that cannot be part of a new change.
    _past: deque[Reference]

    def __init__(self, memory: Memory, history: int) -> None:
        self._memory = memory
        self.began = 0
        self.trial = self._frozen = None
        self._moves, self._spent = [None, None], [0, 0]
        # A change that raises no alarm ends a reference too, so twice as many are kept.
        self._past = deque(maxlen=2 * history)

    def references(self) -> list[Reference]:
        """The latest references. Each ends where the change that replaced it began."""
        now = self._memory.values.count
        if not now:
            return []
        typical = self.frozen or self._memory.typical(self.began, now)
        return [*self._past, Reference(self._start, now, typical.value)]

    @property
    def _start(self) -> float:
        return self._past[-1].end if self._past else 0

    def starts(self, sign: int) -> list[int]:
        """The events before each reference for a change this way. So no dip hides a rise."""
        trial = self.trial
        return [self.began, trial.began] if trial and sign in trial.serves else [self.began]

    def earliest(self, sign: int) -> int:
        """The events that cannot be part of a new change this way."""
        return max(self._spent[sign > 0], self.began)

    @property
    def frozen(self) -> Typical | None:
        """What was typical before a change that was less than min_change, if one has come."""
        return self._frozen[1] if self._frozen and self._frozen[0] == self.began else None

    def freeze(self, split: int) -> None:
        """Keeps the values after such a change out of the reference, so that a creep adds up."""
        if self.frozen is None and split > self.began:
            self._frozen = (self.began, self._memory.typical(self.began, split))

    def move(self, change: Change) -> bool:
        """Makes the values since a change normal. Returns whether it is news."""
        news, earlier = not self._completes(change), self.trial
        began = earlier.began if earlier and earlier.sign == change.sign else self.began
        self.trial = self._recovery(change) or self._trial_of(change, began)
        if news:
            self._moves[change.sign > 0] = _Move(change, began)
        self._end_reference(change.split, change.before)
        self.began, self._spent[change.sign > 0] = change.split, change.end
        return news

    def _completes(self, change: Change) -> bool:
        """Whether a change is only the smaller, second part of a gradual one."""
        sign, move = change.sign, self._moves[change.sign > 0]
        if move is None or (first := move.change).split != self.began:
            return False
        old, _ = self._memory.between(self.began, change.split)
        return bool(
            change.split <= first.end + _STRAIGHT_AFTER
            and abs(change.since - change.before) < abs(first.since - first.before)
            and sign * change.since <= (sign * old).max(initial=-math.inf)
        )

    def _recovery(self, change: Change) -> _Trial | None:
        """The trial for a change that undoes the latest one the other way, if this one does.

        It can never be a blip, or an incident that came back would raise no alarm.
        """
        sign, move = change.sign, self._moves[change.sign < 0]
        if move is None:
            return None
        home = sign * move.change.before
        slack = _UNDONE * home - _UNDONE * sign * move.change.since
        if not sign * change.before < home - slack <= sign * change.since:
            return None
        serves: tuple[int, ...] = (-sign,)
        if sign * change.since <= home + slack:
            serves = (-sign, sign)
            self._memory.add_blip(move.change.split, change.split)
        return _Trial(move.began, serves, change.end + _TRIAL, sign, watch=None)

    def _trial_of(self, change: Change, began: int) -> _Trial | None:
        sign, length, held = change.sign, change.end - change.split, self._memory.values.held
        if length > _TRIAL:
            return None
        old = sign * self._memory.between(max(change.start, change.end - held), change.split)[0]
        new = sign * self._memory.values.means(length)
        new = new[: np.flatnonzero(new >= median(new))[-1] + 1]  # A blip may be over already.
        earlier = self.trial
        # Values that have spread out would outrank the old ones by turns.
        spread = earlier and (earlier.sign != sign or not earlier.serves)
        watch = Watch.between(old, new, earlier.watch if earlier and not spread else None)
        return _Trial(began, () if spread else (-sign,), change.end + _TRIAL, sign, watch)

    def follow(self, trial: _Trial, x: float, ratio: float) -> bool:
        """Takes a value during a trial. Returns whether that brought back the old normal."""
        now, watch = self._memory.values.count, trial.watch
        if now == trial.until:
            self.trial = None
        if watch is None:
            return False
        watch.add(trial.sign * x, ratio)
        if (end := now - watch.over_for()) == now:
            return False
        self._end_reference(end, self._memory.typical(self.began, end).value)
        move = self._moves[trial.sign > 0]
        self._memory.add_blip(move.change.split if move else self.began, end)
        self.trial, self.began, self._spent[trial.sign > 0] = None, trial.began, end
        return True

    def _end_reference(self, end: int, typical: float) -> None:
        if end > self._start:
            self._past.append(Reference(self._start, end, typical))

    def restore(self, state: Any) -> None:
        """The reverse of `state`, on a new object."""
        most = self._past.maxlen
        super().restore(state)
        self._past = deque(self._past, most)
