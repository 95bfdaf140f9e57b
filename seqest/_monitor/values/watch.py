"""Follows the values just after a change, while they are too few for ranks to show another.

None of this bears on the guarantee. It raises no alarm, and only brings back the old normal.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from seqest._core.arrays import Floats
from seqest._monitor.values.typical import middle_of

# A change is over once so many values in a row are as before. So it is once as many are far beyond
# it, or follow its first lull: those are another change.
_IN_A_ROW = 6
_SHORTEST_LULL = 3
# This part of the old values, and this part of the new, may stray in among the others.
_OLD_STRAYS, _NEW_STRAYS = 0.01, 0.1
_UNUSUAL = 0.2  # The median of a lull is not among the highest part of the old values.
# A value is far beyond n new ones if it tops them by their range times this over n². That is twice
# the range of four values. A run of values seldom tops ten others by chance, with any margin.
_FAR = 32


@dataclass(slots=True)
class Watch:
    """The values after a rise. For a fall, negate them all."""

    bar: float  # Values that are as before are below this,
    usual: float  # and half of them are within this.
    bottom: float  # The new values range from about this to the next.
    top: float
    count: int  # How many of them there have been.
    lull: list[float] = field(default_factory=list)  # The latest in a row that are below the bar.
    lulls: int = 0
    lulled: bool = False  # Whether the latest lull was clearly as before.
    back: int = 0  # The length of that lull.
    beyond: int = 0  # The latest values in a row that look like another change.

    @classmethod
    def between(cls, old: Floats, new: Floats, earlier: "Watch | None") -> "Watch":
        """For a rise from the old values to the new, which may follow an earlier one."""
        old, new = np.sort(old), np.sort(new)
        high, usual = (old.item(-1 - int(part * len(old))) for part in (_OLD_STRAYS, _UNUSUAL))
        bottom = new.item(int(_NEW_STRAYS * len(new)))
        bar = min(math.nextafter(high, math.inf), bottom)
        if earlier:
            bar, usual = min(bar, earlier.bar), min(usual, earlier.usual)
        return cls(bar, usual, bottom, new.item(-1), len(new))

    def add(self, x: float, ratio: float) -> None:
        """Takes the next value. `ratio` is the least change that counts, as new over old."""
        if x < self.bar:
            if not self.lull:
                self.lulls, self.back = self.lulls + 1, 0
            self.lull = lull = [*self.lull[1 - _IN_A_ROW :], x]
            self.back, self.beyond = self.back + 1, 0
            self.lulled = self.back >= _SHORTEST_LULL and middle_of(sorted(lull)) <= self.usual
            return
        self.lull = []
        far = max(self.top + (self.top - self.bottom) * _FAR / self.count**2, self.top * ratio)
        if self._has_returned or x > far:
            self.beyond += 1
        else:
            self.beyond, self.top, self.count = 0, max(self.top, x), self.count + 1

    @property
    def _has_returned(self) -> bool:
        """Lulls that keep coming are part of the new law, so only the first one counts."""
        return self.lulled and self.lulls == 1

    def over_for(self) -> int:
        """How many values have come since the change was over, or 0 if it is not clearly over."""
        if self.beyond >= _IN_A_ROW:
            return self.beyond + self.back * self._has_returned
        return self.back if self.lulled and self.back >= _IN_A_ROW else 0
