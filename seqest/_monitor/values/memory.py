"""A bounded memory of a stream of values, which can say when they moved and how far."""

from typing import NamedTuple

import numpy as np

from seqest._core.arrays import Bools, Floats
from seqest._core.saving.fields import Stateful
from seqest._monitor.values.levels import LOOKBACKS
from seqest._monitor.values.ranks import FEWEST
from seqest._monitor.values.scales import BLOCK, LAYOUTS, Scale
from seqest._monitor.values.typical import (
    Typical,
    has_many_ties,
    mean_of,
    median,
    middle_of,
    tamed_mean,
)

# A change is dated exactly within so many values, and beyond that to one part in so many. That
# bounds how many times must be kept.
_DATES = 16
_FURTHEST = LAYOUTS[-1].size * LAYOUTS[-1].capacity
# Among so few values, a screen's quantiles may be those of a change that it should be calling for.
_FEW = 400
_MOST_BLIPS = 16  # Older ones are forgotten, and count as part of the reference.


class Change(NamedTuple):
    """The values after event `split`, up to `end`, beside those between `start` and `split`."""

    sign: int  # 1 for a rise and -1 for a fall, so that multiplying by it always gives a rise.
    start: int
    split: int
    end: int
    before: float  # The typical values of the two stretches.
    since: float


class Memory(Stateful):
    """A stream at every scale. A stretch is given by the events before it and up to its end."""

    _saved = {"scales": "scales", "blips": "_blips"}
    _blips: list[tuple[int, int]]

    def __init__(self, caution: float) -> None:
        self.scales = [Scale(layout, caution) for layout in LAYOUTS]
        self.values, *self._coarser = self.scales
        self._blips = []

    def aim_screen(self, scale: Scale, began: int) -> None:
        """Makes a scale's screen compare with the entries after an event."""
        scale.tidy()
        n = min(scale.since(began), scale.held)
        usual = scale.means(n)[self.outside_blips(scale, n)] if self._blips else scale.means(n)
        scale.aim_at = scale.count + (n if n == scale.layout.capacity else len(usual) // 2)
        if len(usual):
            scale.screen.aim(usual)
        if scale is self.values and LOOKBACKS[0] <= n <= _FEW:
            scale.screen.insist_after(usual[:FEWEST].tolist())

    def pass_block_up(self, ordered: list[float], began: int) -> list[Scale]:
        """Gives the coarser scales their entries. Returns those whose screens call for a test.

        `ordered` holds the latest values, sorted. As a rule that is the whole block.
        """
        if len(ordered) == BLOCK:
            mean, middle = mean_of(ordered), middle_of(ordered)
        else:
            mean, middle = self.values.last_block()
        calling = []
        for scale in self._coarser:
            scale.add_block(mean, middle)
            if scale.count >= scale.aim_at:
                self.aim_screen(scale, began)
            if scale.screen.is_calling():
                calling.append(scale)
            if scale.count % BLOCK:
                break
            mean, middle = scale.last_block()
        return calling

    def add_blip(self, start: int, end: int) -> None:
        """Marks a stretch as no part of any reference."""
        self._blips = [*self._blips, (start, end)][-_MOST_BLIPS:]

    def outside_blips(self, scale: Scale, n: int) -> Bools:
        """Which of a scale's latest n entries hold no part of a blip."""
        size, outside = scale.layout.size, np.ones(n, dtype=bool)
        first = scale.count - n
        for start, end in self._blips:
            if end > first * size:
                outside[max(start // size - first, 0) : (end - 1) // size + 1 - first] = False
        return outside

    def between(self, start: int, end: int) -> tuple[Floats, Floats]:
        """The means and medians of a stretch, from the finest scale that holds enough of it."""
        holding = (scale for scale in self.scales if scale.since(start) <= scale.held)
        scale = next(holding, self.scales[-1])
        n = min(scale.since(start), scale.held)
        inside = np.arange(n) < max(n - scale.since(end), 1)
        if (usual := inside & self.outside_blips(scale, n)).any():
            inside = usual
        return scale.means(n)[inside], scale.medians(n)[inside]

    def typical(self, start: int, end: int) -> Typical:
        """The middles of a stretch."""
        means, medians = values, _ = self.between(start, end)
        now = self.values.count
        if start < (oldest := now - self.values.held):
            # Blocks hide ties, so later values stand in for those that are no longer held.
            values, _ = self.between(oldest, end if end > oldest else now)
        return Typical(median(medians), tamed_mean(means), has_many_ties(values))

    def date(self, sign: int, start: int, split: int, earliest: int) -> int:
        """The best of `dates` for a change that a test put after `split`."""
        now = self.values.count
        if now - split <= self.values.held:
            # Ranks cannot tell the last of the old values from a jump, if they happen to be high.
            new = sign * self.values.means(now - split)
            old = sign * median(self.between(start, split)[1])
            high = np.sort(new).item(len(new) * 3 // 4)
            split += int((new >= min(old / 2 + high / 2, high)).argmax())
        later = (at for at in dates(now) if at > start and at >= earliest)
        return min(later, key=lambda at: abs(at - split))

    def lowest(self) -> float:
        """The lowest entry that is held."""
        return min(float(scale.means(scale.held).min(initial=np.inf)) for scale in self.scales)


def dates(now: int) -> list[int]:
    """The events after which a change may be said to begin. One that drops out never returns."""
    found, step = list(range(max(now - _DATES, 0), now)), 1
    while step * _DATES < min(now, _FURTHEST):
        nearest, furthest = now - step * _DATES, max(now - 2 * step * _DATES, 0)
        step *= 2
        found += range(furthest + -furthest % step, nearest, step)
    # A change just after the start takes long to show, and rounding its date would swamp the rest.
    return found + list(range(min(_DATES, now))) if now <= _FEW else found
