"""Absolute, relative and mixed error, and what a plan has to achieve within them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from seqest._core.arrays import Floats, Real

ROUNDING = 2e-15
"""The share of its size by which an estimate may be off: ten roundings of a float."""
_HAIR = 1e-9  # An error within this share of the margin counts as a miss.
_VISIBLE = 1e-3  # Rounding of this share of the margin moves a miss probability by half a percent.


class Interval(NamedTuple):
    """A range of values, from `low` to `high`."""

    low: float
    high: float


def promised(precise: Interval | None, decided: Interval | None) -> Interval | None:
    """What a run reports, or None if it has no reason to stop.

    `precise` is the margin's interval, if the margin is reached. `decided` is the confidence
    sequence's, if that leaves out the threshold. The chances that they miss add up to delta at
    most, so a run may report either, or their overlap.
    """
    if precise and decided:
        return Interval(max(precise.low, decided.low), min(precise.high, decided.high))
    return precise or decided


Interval.__module__ = "seqest"  # Pickles name the public path, so that private modules can move.


@dataclass(frozen=True)
class Margin:
    """max(atol, rtol * theta). A tolerance that was not asked for is zero."""

    atol: float = 0.0
    rtol: float = 0.0

    @property
    def corner(self) -> float:
        """The theta at which the relative tolerance takes over."""
        return self.atol / self.rtol if self.rtol else np.inf

    def at(self, theta: Real) -> Real:
        """The margin at a true value."""
        return np.maximum(self.atol, self.rtol * theta) if self.rtol else self.atol + 0 * theta

    def limits(self, estimate: Real) -> tuple[Real, Real]:
        """The ends of the range of theta whose margin holds the estimate."""
        low = np.minimum(estimate - self.atol, estimate / (1 + self.rtol))
        return low, np.maximum(estimate + self.atol, estimate / max(1 - self.rtol, 1e-12))

    def around(self, estimate: float, bottom: float, top: float, scale: float = 0.0) -> Interval:
        """The values from bottom to top whose margin holds the estimate.

        `scale` is the size of the numbers that the estimate came from, if that is greater.
        """
        low, high = self.limits(estimate)
        slack = ROUNDING * max(abs(estimate), scale)
        if slack <= _HAIR * self.at(estimate):  # The certificate has allowed for this much.
            slack = 0.0
        return Interval(max(float(low) - slack, bottom), min(float(high) + slack, top))

    def lost_in_rounding(self, scale: float) -> str | None:
        """What is wrong, if floats of this size are too coarse for the margin."""
        if ROUNDING * scale <= _VISIBLE * max(self.atol, self.rtol * scale):
            return None
        return (
            f"A float cannot hold a rate of {scale:.3g} to within ±{self.atol:g}: rounding could "
            f"move it by {ROUNDING * scale:.2g}. The interval is widened by that much, but the "
            "estimate and the plan's figures may be off. Use rtol, or a wider atol."
        )

    def position(self, theta: Real) -> Real:
        """theta on a scale whose unit is one margin."""
        if not self.rtol:
            return theta / self.atol
        if not self.atol:
            return np.log(theta) / self.rtol
        ratio = theta / self.corner
        return (np.minimum(ratio, 1) + np.log(np.maximum(ratio, 1))) / self.rtol

    def theta(self, position: Real) -> Real:
        """The reverse of `position`."""
        if not self.rtol:
            return position * self.atol
        x = position * self.rtol
        if not self.atol:
            return np.exp(x)
        return self.corner * np.minimum(x, 1) * np.exp(np.maximum(x - 1, 0))


@dataclass(frozen=True)
class Goal:
    """Limits on the probability of stopping with an error, for every theta.

    At level i an estimate is too low at or below theta - down[i] * margin, and too high at or above
    theta + up[i] * margin. A single level is the usual promise: the two sides share its budget.
    Several levels are an envelope: each side, at each level, must keep within that level's budget.
    """

    margin: Margin
    delta: float
    """The miss probability that the margin roughly stands for. It sets scales, not limits."""
    budgets: tuple[float, ...]
    down: tuple[float, ...] = (1.0,)
    up: tuple[float, ...] = (1.0,)
    headroom: tuple[float, ...] = (1.0,)
    """The multiple of each budget that a run may use once it has left its planned stages."""

    @classmethod
    def promise(cls, margin: Margin, delta: float) -> "Goal":
        """Miss the margin with probability at most delta."""
        return cls(margin, delta, (delta,))

    @cached_property
    def z(self) -> float:
        """The margin, in standard errors of an estimate that just meets the goal."""
        return float(-special.ndtri(self.delta / 2))

    @property
    def is_envelope(self) -> bool:
        """Whether each side has budgets of its own."""
        return len(self.budgets) > 1

    @cached_property
    def budget(self) -> Floats:
        """The budgets, as a column."""
        return np.array(self.budgets)[:, None]

    def gaps(self, theta: Real) -> tuple[Floats, Floats]:
        """The errors that count as too low and too high, a row to a level.

        They are a hair short, so that an error equal to the margin counts however it is rounded.
        """
        margin = self.margin.at(theta) * (1 - _HAIR)
        return np.array(self.down)[:, None] * margin, np.array(self.up)[:, None] * margin

    def load(self, low: Floats, high: Floats) -> Floats:
        """The share of the budgets that these probabilities use."""
        return (np.maximum(low, high) if self.is_envelope else low + high) / self.budget
