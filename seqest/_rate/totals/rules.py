"""The rules for a run that totals have taken off its stages. docs/theory.md has the proof."""

import math
from dataclasses import dataclass, field

import numpy as np

from seqest._core.arrays import Floats, Real
from seqest._core.inbox import Nap
from seqest._core.margins import Margin
from seqest._rate.boundary import Boundary
from seqest._rate.certificate.bounds import MissBounds
from seqest._rate.design import Design
from seqest._rate.paper import PaperRule
from seqest._rate.rule import Rule, first_stop
from seqest._rate.totals.padding import LOOK_GROWTH
from seqest._rate.totals.sequence import confidence_sequence
from seqest._rate.totals.terms import ever_tighter_bounds
from seqest._rate.tuner.curve import Curve

# This decides where saved runs stop, so it is part of the saved format.
_PAPER_GROWTH = 0.5  # Past the paper's last stage, looks keep its usual spacing.

_FORECAST = (1 + LOOK_GROWTH) ** np.arange(1500)  # Looks over the next thirteen decades.


@dataclass(kw_only=True, slots=True)
class BetweenStages(Rule):
    """Looks where the batches end, and proves the looks that really happened before it stops."""

    name = "totals"
    stages_met: int
    """How many of the plan's stages the run looked at before it left them."""
    target: float
    """The least size for the next look."""
    looks: list[float] = field(default_factory=list)
    """The sizes at which it has looked since. The list is replaced, never changed."""
    paddings: list[float] = field(default_factory=list)
    """The samples that each of those looks added to the curve, if the design rehearses."""

    @classmethod
    def after(cls, design: Design, stages_met: int) -> "BetweenStages":
        """The rule for a run that leaves the plan after this many stages."""
        rule = cls(design=design, stages_met=stages_met, target=0)
        rule.target = max(rule._look_after(rule._last_stage), design.settings.min_samples or 0)
        return rule

    @property
    def _last_stage(self) -> float:
        return self.design.lookup.sizes[self.stages_met - 1] if self.stages_met else 0

    @property
    def _padding(self) -> float:
        """The samples that the latest look added to the curve."""
        late = self.design.terms.late_padding * self._last_stage
        return self.paddings[-1] if self.paddings else late

    @property
    def _off_plan(self) -> Curve | PaperRule:
        assert self.design.off_plan is not None, "every design that follows stages has one"
        return self.design.off_plan

    def nap(self, n: float, k: int) -> Nap:
        return Nap(self.target - n)

    def to_next_look(self, n: float, k: int) -> int:
        size = self.design.family.size_and_total(n, k)[0]
        return max(math.ceil(self.target - size), 1)

    def look(self, n: float, k: int) -> Rule:
        if n < self.target:
            return self
        if self.design.terms.rehearses:
            past = tuple(self.looks), tuple(self.paddings)
            self.paddings = [*self.paddings, self.design.padding_for(self.stages_met, *past, n)]
        self.target = self._look_after(n)
        self.looks = [*self.looks, n]
        if not self._table(np.array([float(n)]), self._padding).stops(0, float(k)):
            return self
        self.stopped = self._is_proved(k)
        if self.stopped:
            return self
        return Fallback.replacing(self, self.design.goal.margin, n, k, target=self.target)

    def forecast(self, n: float, k: int) -> float | None:
        if not (k or self.design.goal.margin.atol):
            return None
        return first_stop(self._table(max(self.target, n) * _FORECAST, self._padding), k / n)

    def _look_after(self, n: float) -> float:
        """The least size for the look that follows one at n."""
        rule, sizes = self._off_plan, self.design.boundary.sizes
        if isinstance(rule, PaperRule):
            return float(sizes[sizes > n].min(initial=max(n, sizes[-1]) * (1 + _PAPER_GROWTH)))
        spaced = max(n * (1 + LOOK_GROWTH), rule.least)
        most = rule.most + self._padding
        return min(spaced, most) if n < most else spaced

    def _table(self, looks: Floats, padding: Real) -> Boundary:
        """Which totals stop at these looks. The paper's rule takes no padding."""
        rule = self._off_plan
        if isinstance(rule, PaperRule):
            return rule.boundary(looks)
        return rule.boundary(looks, padding)

    def _is_proved(self, k: int) -> bool:
        """Whether the run may stop at its latest look with this total.

        The misses up to now must fit the budget for every theta that this stop would miss and that
        the data leave in doubt. For any one theta, whether they fit is fixed by the batch sizes
        alone, so the stops let through fit too. That theta is out of doubt costs the reserve.
        """
        design, looks = self.design, np.array(self.looks, dtype=float)
        family, goal, n = design.family, design.goal, looks[-1]
        since = self._table(looks, np.array(self.paddings or self._padding))
        table = design.boundary.select(slice(self.stages_met)).then(since)
        in_doubt = confidence_sequence(family, n, k, design.reserve)

        def fits(bounds: MissBounds) -> bool:
            left, right = bounds.edges[:-1], bounds.edges[1:]
            too_low = k / n <= right - goal.gaps(right)[0]
            too_high = k / n >= left + goal.gaps(left)[1]
            if not goal.is_envelope:  # The two sides share a budget.
                too_low = too_high = too_low | too_high
            load = goal.load(bounds.low * too_low, bounds.high * too_high)
            return bool(np.all(design.terms.limit * np.array(goal.headroom) >= load.T))

        return any(map(fits, ever_tighter_bounds(table, goal, design.terms, n, in_doubt)))


@dataclass(kw_only=True, slots=True)
class Fallback(BetweenStages):
    """After a stop that could not be proved: goes on until a confidence sequence fits a margin."""

    name = "fallback"
    atol: float
    rtol: float

    @classmethod
    def replacing(cls, rule: Rule, margin: Margin, n: float, k: int, target: float) -> "Fallback":
        """The rule that takes over from this one, even if that has stopped."""
        met = rule.stages_met if isinstance(rule, BetweenStages) else rule.design.lookup.passed(n)
        fallback = cls(
            design=rule.design,
            stages_met=met,
            target=target,
            atol=margin.atol,
            rtol=margin.rtol,
        )
        fallback.stopped = n > 0 and fallback._is_narrow(n, k)
        return fallback

    @property
    def margin(self) -> Margin:
        """What the confidence sequence has to fit."""
        return Margin(self.atol, self.rtol)

    def look(self, n: float, k: int) -> Rule:
        if n >= self.target:
            self.target = self._look_after(n)
            self.stopped = self._is_narrow(n, k)
        return self

    def forecast(self, n: float, k: int) -> float | None:
        if not (k or self.atol):
            return None
        ahead = (max(self.target, n) * _FORECAST[::4]).tolist()
        return next((m for m in ahead if self._is_narrow(m, k * (m / n))), None)

    def _is_narrow(self, n: float, k: float) -> bool:
        low, high = self.margin.limits(k / n)
        doubt = confidence_sequence(self.design.family, n, k, self.design.reserve)
        return bool(low < doubt.low and doubt.high < high)
