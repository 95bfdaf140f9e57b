"""Alarms when values of any law move up or down.

An alarm needs a test of `ranks.py` to fail at its level in `levels.py`, and that gives the
guarantee. The screens, the choice of what is normal and min_change only leave tests or alarms out.
"""

import math
from typing import Any, Literal

from seqest._core.arrays import Floats
from seqest._core.saving.fields import Stateful
from seqest._monitor.alarm import Alarm, Direction, Reference
from seqest._monitor.values.comparison import Comparison
from seqest._monitor.values.levels import level, lookback
from seqest._monitor.values.memory import Change, Memory, dates
from seqest._monitor.values.normal import Normal
from seqest._monitor.values.scales import BLOCK, Scale

_UP, _DOWN = 1, -1
# A warning needs this power of the evidence that an alarm needs, or this much if that is less.
_WARNING_POWER = 0.65
_WARNING_MOST = 3000.0
# That a change is beyond min_change needs this power of it. No guarantee rests on that.
_SIZE_POWER = 0.8
# After a change that is too small, tests pause for an eighth of its length, up to so many entries.
_LONGEST_REST = 16
# So many values into a recovery, it is tested for having stopped short. One that took longer to
# show is likely to be still under way.
_SETTLING = range(24, 101)
# The screens' heights suit this false_alarm_rate. A looser one lowers them, to test sooner.
_SCREENED_RATE = 1e-6


class ValueDetector(Stateful):
    """Tests whether the latest values outrank, or fall short of, those since the last change.

    A change in either direction moves the reference, even if it raises no alarm. The members are
    described in `Detector`.
    """

    _saved = {"memory": "_memory", "normal": "_normal", "warn_until": "_warn_until"}
    _warn_until: int

    def __init__(
        self,
        false_alarm_rate: float,
        direction: Direction,
        *,
        min_change: float = 0.0,
        history: int = 100,
    ) -> None:
        self._watched = {"up": (_UP,), "down": (_DOWN,), "both": (_UP, _DOWN)}[direction]
        self._budget = false_alarm_rate / 2 / len(self._watched)
        # The least ratio of new to old that counts. An unwatched fall must be one that a rise of
        # min_change would undo, which has a meaning for a min_change of 1 or more as well.
        fall = 1 - min_change if _DOWN in self._watched else 1 / (1 + min_change)
        self._ratios = {_UP: 1 + min_change, _DOWN: fall}
        self._memory = Memory(caution=min(math.log(false_alarm_rate, _SCREENED_RATE), 1) ** 0.5)
        self._normal, self._values = Normal(self._memory, history), self._memory.values
        self._waiting: list[float] = []  # The latest values, which the memory has yet to take.
        self.alarm: Alarm | None = None
        self._warn_until = 0
        self._make_room()

    @property
    def n_events(self) -> int:
        """The values so far."""
        return self._values.count + len(self._waiting)

    @property
    def warning(self) -> bool:
        """Whether some scale, when last tested, was well on the way to an alarm."""
        return self.n_events < self._warn_until

    @property
    def reference(self) -> float | None:
        """The typical value since the latest change began."""
        return self.references[-1].rate if self.n_events else None

    @property
    def references(self) -> list[Reference]:
        """The latest references."""
        self._catch_up()
        return self._normal.references()

    def starts(self) -> list[int]:
        """The events after which a later alarm could say that its change began."""
        return dates(self.n_events)

    def lowest(self) -> float:
        """The lowest value, or mean of values, that is still held."""
        self._catch_up()
        return self._memory.lowest()

    def add(self, x: float) -> bool:
        """Takes one value, and returns whether it raised an alarm."""
        waiting = self._waiting
        waiting.append(x)
        if len(waiting) < self._room and self._low <= x <= self._high:
            return False
        values, normal = self._values, self._normal
        values.add_values(waiting)
        waiting.clear()
        if (trial := normal.trial) and normal.follow(trial, x, self._ratios[trial.sign]):
            self._start_afresh()
        extreme = values.screen.add_if_extreme(x)
        ordered = values.update_screen()
        if values.count >= values.aim_at:
            self._memory.aim_screen(values, normal.began)
            recovered = (trial := normal.trial) and trial.sign in trial.serves
            if trial and recovered and values.since(normal.began) in _SETTLING:
                values.screen.insist(-trial.sign)
        due = [] if values.count % BLOCK else self._memory.pass_block_up(ordered, normal.began)
        if values.screen.is_calling() and (extreme or not values.count % values.layout.stride):
            due.insert(0, values)
        alarmed = self._test(due) if due else False
        self._make_room()
        return alarmed

    def add_many(self, values: Floats) -> int:
        """Takes values up to and including the first alarm, and returns how many it took."""
        add = self.add
        # Unlike a list, a view costs nothing for the values after the alarm.
        for taken, x in enumerate(values.data, start=1):
            if add(x):
                return taken
        return len(values)

    def _make_room(self) -> None:
        """Settles which of the next values may simply wait, as most do."""
        values, screen = self._values, self._values.screen
        pause = 1 if self._normal.trial else values.layout.stride if screen.is_restless() else BLOCK
        self._room, self._low, self._high = pause - values.count % pause, screen.low, screen.high

    def _catch_up(self) -> None:
        """Stores the waiting values, so that they can be read. That changes no later alarm."""
        self._values.add_values(self._waiting)
        self._waiting.clear()
        self._make_room()

    def _test(self, scales: list[Scale]) -> bool:
        """Runs the tests that the screens call for. Returns whether that raised an alarm."""
        first = self._watched[0]  # So values that spread out both ways raise an alarm.
        for sign in (first, -first):
            for scale in scales:
                ready = scale.screen.calls(sign) and scale.count >= scale.rest_until
                if ready and (change := self._find(scale, sign)):
                    return self._act(change)
        return False

    def _find(self, scale: Scale, sign: int) -> Change | None:
        """Tests one scale in one direction. Returns any change, and notes any warning."""
        layout, normal, promising = scale.layout, self._normal, False
        for n in sorted({lookback(scale, start) for start in normal.starts(sign)} - {0}):
            needed = 1 / level(self._budget, layout, scale.count, n)
            warning = min(needed**_WARNING_POWER, _WARNING_MOST)
            comparison = Comparison(self._memory, normal, scale, n, sign, self._ratios[sign])
            if (rise := comparison.test()).evidence < warning:
                continue
            if (rise := comparison.without_blips(rise)).evidence < warning:
                continue
            large = comparison.beyond_min_change(rise)
            if rise.evidence < needed:
                promising |= large.evidence >= warning
            elif large.evidence >= needed**_SIZE_POWER and (change := comparison.change(large)):
                return change
            else:  # The change is real, but not clearly as large as min_change.
                normal.freeze(comparison.before(rise.length))
                scale.rest_until = scale.count + min(rise.length // 8, _LONGEST_REST)
        if not promising:
            scale.screen.lower(sign)
        elif sign in self._watched:
            self._warn_until = max(self._warn_until, self.n_events + layout.size * layout.stride)
        return None

    def _act(self, change: Change) -> bool:
        """Moves the reference after a change. Returns whether it raised an alarm."""
        alarmed = self._normal.move(change) and change.sign in self._watched
        self._start_afresh()
        if alarmed:
            way: Literal["up", "down"] = "up" if change.sign == _UP else "down"
            self.alarm = Alarm(change.end, way, change.split + 1, change.before, change.since)
        return alarmed

    def _start_afresh(self) -> None:
        self._warn_until = 0
        for scale in self._memory.scales:
            scale.screen.rise = scale.screen.fall = scale.rest_until = 0
            self._memory.aim_screen(scale, self._normal.began)

    def state(self) -> Any:
        """The detector, without its arguments, as plain data."""
        self._catch_up()
        return super().state()

    def restore(self, state: Any) -> None:
        """The reverse of `state`, on a new detector. Its arguments need not be the same."""
        super().restore(state)
        self._make_room()
