"""One test of a scale's latest entries, and the further checks that a failure must pass."""

import numpy as np

from seqest._monitor.values.memory import Change, Memory
from seqest._monitor.values.normal import Normal
from seqest._monitor.values.ranks import Rise, strongest_rise
from seqest._monitor.values.scales import Scale

# The most entries that a test takes for new. A change that needs more is for a coarser scale.
_LONGEST_WINDOW = 384


class Comparison:
    """The latest n entries of a scale, in one direction. No check ever adds to their evidence.

    `ratio` is the least change that counts, as new over old. It is 1 without min_change.
    """

    def __init__(
        self, memory: Memory, normal: Normal, scale: Scale, n: int, sign: int, ratio: float
    ) -> None:
        self._memory, self._normal, self._scale = memory, normal, scale
        self._n, self._sign, self._ratio = n, sign, ratio
        self._entries = sign * scale.means(n)
        self._new = min(scale.since(normal.earliest(sign)), _LONGEST_WINDOW, n)

    def test(self) -> Rise:
        """The test whose chance of failing is proved."""
        return strongest_rise(self._entries, self._new)

    def without_blips(self, rise: Rise) -> Rise:
        """Ordinary values outrank a dip, but that is no rise."""
        return self._again(rise, self._new, 1)

    def beyond_min_change(self, rise: Rise) -> Rise:
        """The evidence that is left once the new entries are shrunk by min_change."""
        if self._ratio == 1:
            return rise
        lately = self._memory.typical(self.before(self._n), self.before(rise.length))
        # Earlier changes that were too small may have gone part of the way already.
        was, became = (self._normal.frozen or lately).pairs(lately)[0]
        left = self._ratio * (was / became if was and became else 1)
        return self._again(rise, rise.length, left) if self._sign * left > self._sign else rise

    def _again(self, rise: Rise, new: int, divisor: float) -> Rise:
        n, usual = self._n, self._memory.outside_blips(self._scale, self._n)
        if divisor == 1 and usual.all():
            return rise
        entries = self._entries.copy()
        with np.errstate(all="ignore"):  # Only the order matters, and infinities keep that.
            entries[n - new :] /= max(divisor, np.finfo(float).tiny)
        evidence, length = strongest_rise(entries[usual], int(usual[n - new :].sum()))
        length = n - int(usual.nonzero()[0][-length]) if length else 0
        return Rise(min(rise.evidence, evidence), length)

    def change(self, rise: Rise) -> Change | None:
        """What was found, unless its typical values differ by less than min_change."""
        memory, sign, start, now = self._memory, self._sign, self.before(self._n), self.before(0)
        split = memory.date(sign, start, self.before(rise.length), self._normal.earliest(sign))
        old = self._normal.frozen or memory.typical(start, split)
        pairs = old.pairs(memory.typical(split, now))
        for before, since in pairs:
            if before != since and sign * since >= sign * before * self._ratio:
                return Change(sign, start, split, now, before, since)
        return Change(sign, start, split, now, *pairs[0]) if self._ratio == 1 else None

    def before(self, entries: int) -> int:
        """The events before the latest so many entries."""
        return (self._scale.count - entries) * self._scale.layout.size
