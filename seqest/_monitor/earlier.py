"""What a detector remembers across a restart, so that a blip cannot hide what follows it.

A restart forgets the data that windows were compared with. If the rate then moves again at once,
all the new data agree, and no window fails. So the new data are also compared, as a whole, with the
stretches that came before the latest changes. Those stretches were picked by the data, so each has
a confidence sequence, which holds wherever it was cut.
"""

from dataclasses import astuple, dataclass, replace
from typing import Any

from seqest._core.families import Family
from seqest._core.mixture import Mixture
from seqest._monitor.alarm import Direction, watches
from seqest._monitor.marks import Mark, load_mark, save_mark
from seqest._monitor.sizes import SizeTest, any_size

# A stretch is remembered for this many restarts. A blip can cause one as it begins, one as it ends,
# and one more in an interval that it only partly fills.
_CYCLES = 3
# A confidence sequence that misses can cause an alarm in its own cycle and in each of those. The
# proof in docs/theory-alarms.md counts each such alarm twice.
SHARE_OF_FIRST_STEP = 1 / (2 * (1 + _CYCLES))
# Below this level, which only a minute exposure gives, a sequence's arithmetic could overflow.
_LEAST_LEVEL = 1e-100
# Most weight goes to changes of 1% and more in the odds. Any mixture would be valid.
_MIXTURE = Mixture.focused(0.01, 4)
# Evidence, in nats, that noise seldom reaches, and evidence that it often comes near.
_CLEAR, _FAINT = 10.0, 3.0
# What lies between two stretches was a blip if each of them is this many times as long.
_BLIP = 2


@dataclass(slots=True)
class _Stretch:
    """The data of one cycle, up to the change that ended it."""

    mark: Mark
    level: float  # Of its confidence sequence.
    lasted: float  # The events up to the change. With a reference held fixed, `mark` has fewer.
    since: float  # The events from the change to the latest restart.
    cycles_left: int = _CYCLES
    came_back: bool = False
    """Whether the rate has been seen back at this level since the latest change."""


class Earlier:
    """The stretches before the latest changes."""

    __slots__ = ("_any_size", "_direction", "_family", "_matters", "stretches")

    def __init__(self, family: Family, direction: Direction, matters: SizeTest | None) -> None:
        self._family, self._direction, self._any_size = family, direction, any_size(family)
        self._matters = matters or self._any_size
        self.stretches: list[_Stretch] = []

    def remember(self, usual: Mark, level: float, lasted: float, since: float) -> None:
        """Notes that a change has ended a cycle, which began with this stretch."""
        self.stretches = [
            replace(
                x, since=x.since + lasted + since, cycles_left=x.cycles_left - 1, came_back=False
            )
            for x in self.stretches
            if x.cycles_left > 1 and x.lasted > lasted  # Once outlasted, it is no longer the norm.
        ]
        self.stretches.append(_Stretch(usual, level, lasted, since))

    def left_behind(self, now: Mark, level: float, cause: Mark) -> tuple[Mark, bool] | None:
        """A stretch that the data since the restart have left, and whether they are above it.

        `cause` is the window that showed the latest change.
        """
        rose = _is_above(now, cause)
        moved_on = self._any_size(cause, now, rose) > _CLEAR
        for stretch in self.stretches:
            usual, up = stretch.mark, _is_above(now, stretch.mark)
            if moved_on and rose == _is_above(usual, cause) and not stretch.came_back:
                stretch.came_back = up == rose or self._matters(usual, now, up) < _FAINT
            if (
                watches(self._direction, up)
                and self._is_news(stretch, cause, now, up, moved_on=moved_on)
                and self._matters(usual, now, up) > _CLEAR
                and self._apart(stretch, now, level)
            ):
                return usual, up
        return None

    def _is_news(
        self, stretch: _Stretch, cause: Mark, now: Mark, up: bool, *, moved_on: bool
    ) -> bool:
        """One change must not raise two alarms, and nor should a long incident as it eases."""
        if stretch.came_back or (moved_on and self._matters(cause, now, up) > _CLEAR):
            return True
        if _BLIP * stretch.since > min(stretch.lasted, now[0]):
            return False
        # After a blip, a lasting change is news unless the latest alarm has shown it.
        latest = self.stretches[-1]
        rose = _is_above(cause, latest.mark)
        if not watches(self._direction, rose):
            return True
        if moved_on and self._matters(cause, now, not up) > _CLEAR:
            return True
        return rose != up if stretch is latest else self._matters(stretch.mark, cause, up) <= _FAINT

    def _apart(self, stretch: _Stretch, now: Mark, level: float) -> bool:
        """Whether two confidence sequences have no rate in common."""
        if min(stretch.level, level) < _LEAST_LEVEL:
            return False
        old = _MIXTURE.interval(
            self._family, float(stretch.mark[0]), stretch.mark[1], stretch.level
        )
        new = _MIXTURE.interval(self._family, float(now[0]), now[1], level)
        return old.high < new.low or new.high < old.low

    def state(self) -> list[list[Any]]:
        """The stretches as plain data."""
        return [[save_mark(x.mark), *astuple(x)[1:]] for x in self.stretches]

    def restore(self, state: list[list[Any]]) -> None:
        """The reverse of `state`."""
        self.stretches = [_Stretch(load_mark(mark), *rest) for mark, *rest in state]


def _is_above(first: Mark, second: Mark) -> bool:
    return first[1] * second[0] > second[1] * first[0]
