"""What each part of the certificate returns."""

from dataclasses import dataclass

import numpy as np

from seqest._core.arrays import Floats, Real
from seqest._core.families import Family
from seqest._core.margins import Goal

NEGLIGIBLE = 1e-4
"""The share of a budget that each truncation may use. What it uses is added to the bound."""


def negligible(goal: Goal) -> float:
    """The probability that each truncation may use."""
    return NEGLIGIBLE * min(goal.budgets)


@dataclass(frozen=True)
class MissBounds:
    """Upper bounds on stopping too low and too high: a row to a level, a column to a cell.

    Column j holds for every theta in [edges[j], edges[j + 1]].
    """

    edges: Floats
    low: Floats
    high: Floats

    def worst_load(self, goal: Goal) -> float:
        """The largest share of the goal's budget that any of the cells can use."""
        return float(goal.load(self.low, self.high).max())

    def then(self, later: "MissBounds") -> "MissBounds":
        """These cells followed by those."""
        return MissBounds(
            np.concatenate([self.edges, later.edges[1:]]),
            np.hstack([self.low, later.low]),
            np.hstack([self.high, later.high]),
        )


def bernstein_rate(family: Family, a: Real, b: Real, gap: Real) -> Real:
    """r such that, for theta in [a, b], an error of gap on one side, at any size from s on, has
    probability at most exp(-r s). It holds for all those sizes at once by Ville's inequality."""
    if family.inverse:  # The same error, in failures per success.
        gap = gap / (b * (b + gap))
    return gap**2 / (2 * (family.max_variance(a, b) + family.tail_scale(a) * gap))
