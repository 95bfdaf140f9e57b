"""The exact chances of a miss and of each verdict, for a design with a threshold."""

from collections.abc import Callable

import numpy as np

from seqest._core.arrays import Bools, Floats
from seqest._rate.design import Design
from seqest._rate.outcomes import Outcomes, hits
from seqest._rate.threshold import Verdicts


class Chances:
    """At one true value. It reads each stop's interval as the run would report it."""

    def __init__(self, design: Design, verdicts: Verdicts, outcomes: Outcomes) -> None:
        self._design, self._verdicts, self._outcomes = design, verdicts, outcomes

    def miss(self) -> float:
        """The probability that the interval does not hold the true value."""
        design, theta = self._design, self._outcomes.theta

        def missed(size: Floats, total: Floats) -> Bools:
            start, end = hits(design.family, design.goal, theta, size)
            off_margin = self._precise(size, total) & ((total < start) | (total >= end))
            start, end = self._kept(size, theta)
            off_sequence = self._decided(size, total) & ((total < start) | (total >= end))
            either: Bools = off_margin | off_sequence
            return either

        return self._chance(missed)

    def verdicts(self) -> dict[str, float]:
        """The probability of each verdict."""
        threshold = self._verdicts.threshold

        def side(size: Floats, total: Floats) -> Floats:
            low, high = self._design.goal.margin.limits(total / size)
            clear = self._precise(size, total) & ((low > threshold) | (high < threshold))
            return np.where(
                clear | self._decided(size, total), np.sign(total / size - threshold), 0
            )

        def chance(sign: int) -> float:
            return self._chance(lambda size, total: side(size, total) == sign)

        return {"below": chance(-1), "close": chance(0), "above": chance(1)}

    def _precise(self, size: Floats, total: Floats) -> Bools:
        return self._design.boundary.stops_at(size, total)

    def _decided(self, size: Floats, total: Floats) -> Bools:
        return self._verdicts.boundary.stops_at(size, total)

    def _kept(self, size: Floats, theta: float) -> tuple[Floats, Floats]:
        verdicts = self._verdicts
        sizes, which = np.unique(size, return_inverse=True)
        start, end = verdicts.mixture.totals_kept(self._design.family, sizes, theta, verdicts.delta)
        return start[which], end[which]

    def _chance(self, happens: Callable[[Floats, Floats], Bools]) -> float:
        return self._outcomes.chance(happens, self._edges)

    def _edges(self, size: float) -> Floats:
        """Every total at this size where the interval or the verdict can change its kind."""
        design, plan = self._design, self._design.boundary
        edges = [plan.start[plan.sizes == size], plan.end[plan.sizes == size]]
        for theta in (self._outcomes.theta, self._verdicts.threshold):
            edges += [*hits(design.family, design.goal, theta, size)]
            edges += [*self._kept(np.array([size]), theta)]
        # A limit that falls exactly on the threshold may round either way.
        near: Floats = np.add.outer(np.concatenate(edges, axis=None), [-1, 0, 1])
        return near.ravel()
