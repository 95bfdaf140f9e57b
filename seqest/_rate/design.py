"""A proved table, with what a run needs to carry on between its stages."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from seqest._core.families import Family
from seqest._core.margins import Goal
from seqest._core.mixture import Mixture
from seqest._core.saving.envelope import require
from seqest._core.saving.fields import from_plain, to_plain
from seqest._core.settings import Settings
from seqest._rate.boundary import Boundary, Lookup
from seqest._rate.certificate.layout import Layout
from seqest._rate.paper import PaperRule
from seqest._rate.threshold import Verdicts
from seqest._rate.totals.padding import rehearsed_padding
from seqest._rate.totals.terms import UNPADDED, Terms
from seqest._rate.tuner.curve import Curve

_REHEARSALS_KEPT = 256  # Variants and simulated runs often have the same batch sizes.


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """Everything a run needs from its plan. It is immutable and shared."""

    settings: Settings
    goal: Goal
    boundary: Boundary
    """Where the margin is reached."""
    off_plan: Curve | PaperRule | None
    """The rule for looks that fall between the stages, unless any look will do."""
    mixture: Mixture
    """What gives the anytime interval."""
    load: float
    """The share of the goal's budget that the table is proved to use at most."""
    proof: str
    reserve: float
    """The miss probability set aside for runs that leave the stages."""
    verdicts: Verdicts | None = None
    """Where the threshold is decided, if there is one."""
    terms: Terms = UNPADDED
    """How a run that follows `off_plan` is padded and proved."""

    @property
    def family(self) -> Family:
        """How a stage's total is distributed."""
        return self.boundary.family

    @cached_property
    def layout(self) -> Layout:
        """The usual layout for the goal."""
        return Layout(self.family, self.goal)

    @cached_property
    def lookup(self) -> Lookup:
        """The table, for one point at a time."""
        return Lookup(self.boundary)

    @cached_property
    def table(self) -> Boundary:
        """Where a run of single events stops, for either reason."""
        return self.verdicts.with_plan(self.boundary) if self.verdicts else self.boundary

    @cached_property
    def padding_for(self) -> Callable[..., float]:
        """`rehearsed_padding` for this design. It remembers its answers, for all the runs."""
        assert isinstance(self.off_plan, Curve), "only tuned designs rehearse"
        return lru_cache(_REHEARSALS_KEPT)(partial(rehearsed_padding, self.off_plan, self.boundary))

    @property
    def miss_bound(self) -> float:
        """A proved bound, over every true value, on the reported interval missing it."""
        # Under method="anytime" one confidence sequence gives both kinds of interval.
        apart = self.verdicts.delta if self.verdicts and self.settings.steady else 0.0
        return min(self.load * self.goal.delta + apart, self.settings.delta)

    def state(self) -> dict[str, Any]:
        """The design as plain data."""
        return {
            **{name: to_plain(getattr(self, name)) for name in ("settings", "goal", "terms")},
            "off_plan": self.off_plan and _off_plan_state(self.off_plan),
            "mixture": to_plain(self.mixture),
            "verdicts": self.verdicts and self.verdicts.state(),
            **self.boundary.state(),
            "load": self.load,
            "proof": self.proof,
            "reserve": self.reserve,
        }

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> "Design":
        """The reverse of `state`. Saved settings stand, whatever the limits on new ones."""
        settings, goal = from_plain(Settings, state["settings"]), from_plain(Goal, state["goal"])
        family = settings.law
        require(0 <= state["load"] <= 1, "the plan is not within its budget")
        return cls(
            settings=settings,
            goal=goal,
            boundary=Boundary.restore(family, state),
            off_plan=state["off_plan"] and _restore_off_plan(family, goal, state["off_plan"]),
            mixture=from_plain(Mixture, state["mixture"]),
            verdicts=state["verdicts"] and Verdicts.restore(family, state["verdicts"]),
            terms=from_plain(Terms, state["terms"]),
            load=state["load"],
            proof=state["proof"],
            reserve=state["reserve"],
        )


def _off_plan_state(rule: Curve | PaperRule) -> dict[str, Any]:
    if isinstance(rule, PaperRule):
        return {"level": rule.level}
    return {"knots": rule.knots.tolist(), "shape": rule.shape.tolist()}


def _restore_off_plan(family: Family, goal: Goal, state: Mapping[str, Any]) -> Curve | PaperRule:
    if "level" in state:
        return PaperRule(family, goal.margin, state["level"])
    return Curve(family, goal, *(np.array(state[x], dtype=float) for x in ("knots", "shape")))
