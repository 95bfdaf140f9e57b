"""A proved table, with what a run needs to carry on between its stages."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from seqest._core.families import Family
from seqest._core.margins import Goal, Margin
from seqest._core.mixture import Mixture
from seqest._core.saving.envelope import checksum, require
from seqest._core.settings import Settings
from seqest._rate.boundary import Boundary, Lookup
from seqest._rate.certificate.layout import Layout
from seqest._rate.focus import planned_mixture
from seqest._rate.paper import PaperRule
from seqest._rate.threshold import Verdicts
from seqest._rate.totals.terms import FORMAT_1, Terms
from seqest._rate.tuner.curve import Curve

_by_checksum: dict[str, "Design"] = {}
"""Every design that was saved or opened, so that runs saved with one design share it again."""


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
    terms: Terms = FORMAT_1
    """How a run that follows `off_plan` is padded and proved."""

    def __deepcopy__(self, memo: object) -> "Design":
        return self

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

    @property
    def miss_bound(self) -> float:
        """A proved bound, over every true value, on the reported interval missing it."""
        # Under method="anytime" one confidence sequence gives both kinds of interval.
        apart = self.verdicts.delta if self.verdicts and self.settings.steady else 0.0
        return min(self.load * self.goal.delta + apart, self.settings.delta)

    def state(self) -> dict[str, Any]:
        """The design as JSON-safe data."""
        data = {
            "settings": asdict(self.settings),
            "goal": asdict(self.goal),
            "off_plan": self.off_plan and _off_plan_state(self.off_plan),
            "terms": asdict(self.terms),
            "mixture": self.mixture.state(),
            "verdicts": self.verdicts and self.verdicts.state(),
            **self.boundary.state(),
            "load": self.load,
            "proof": self.proof,
            "reserve": self.reserve,
        }
        plain: dict[str, Any] = json.loads(json.dumps(data))
        _by_checksum.setdefault(checksum(plain), self)
        return plain

    @staticmethod
    def restore(state: Mapping[str, Any]) -> "Design":
        """The reverse of `state`."""
        key = checksum(state)
        return _by_checksum.get(key) or _by_checksum.setdefault(key, _build(state))


def _build(state: Mapping[str, Any]) -> Design:
    settings, saved = Settings.restore(state["settings"]), state["goal"]
    levels = {name: tuple(saved[name]) for name in ("budgets", "down", "up", "headroom")}
    goal, family = Goal(Margin(**saved["margin"]), saved["delta"], **levels), settings.law
    require(0 <= state["load"] <= 1, "the plan is not within its budget")
    # Format 1 has none of these three.
    mixture, verdicts, terms = (state.get(x) for x in ("mixture", "verdicts", "terms"))
    return Design(
        settings=settings,
        goal=goal,
        boundary=Boundary.restore(family, state),
        off_plan=state["off_plan"] and _restore_off_plan(family, goal, state["off_plan"]),
        mixture=Mixture.restore(mixture) if mixture else planned_mixture(family, goal),
        verdicts=Verdicts.restore(family, verdicts) if verdicts else None,
        terms=Terms(**terms) if terms else FORMAT_1,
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
