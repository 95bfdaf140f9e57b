"""The designs of A/B tests: for variants that stop apart, and for those that stop together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

from seqest._ab.envelope import envelope_goal
from seqest._ab.joint.rule import JointStop
from seqest._ab.pair import Pair, PairSequence, compare
from seqest._ab.settings import ABSettings
from seqest._core.cache import cached
from seqest._core.margins import Goal
from seqest._core.mixture import Mixture
from seqest._core.saving.fields import from_plain, to_plain
from seqest._rate.design import Design
from seqest._rate.focus import GREATEST_VERDICT_TILT, planned_tilts
from seqest._rate.planning import design_for, design_to
from seqest._rate.threshold import margin_delta
from seqest._rate.tuner.tuning import RESERVE

# The weight of the tilts that suit the intended split. The rest serves any other allocation, and
# ratios far from 1. Without a split, variants often have about equal samples all the same.
# These move the stops of saved runs, so they are part of the saved format.
_OPPOSED_WITH_SPLIT, _OPPOSED_WITHOUT = 0.88, 0.5
_USERS_AT_STOP = 1.3  # Against normal theory. A later stop is served by smaller tilts.


def _planned_tilts(settings: ABSettings) -> tuple[float, float]:
    asked = settings.asked
    goal = Goal.promise(asked.margin, asked.delta / len(settings.reported))
    least, greatest = planned_tilts(asked.law, goal, anytime=not asked.steady)
    return least / (_USERS_AT_STOP**0.5 if asked.steady else 1), greatest


def planned_mixture(settings: ABSettings) -> Mixture:
    """The tilts that suit the planned stop."""
    return Mixture.focused(*_planned_tilts(settings))


def verdict_mixture(settings: ABSettings) -> Mixture:
    """The tilts that can decide a threshold before the planned stop."""
    least = min(_planned_tilts(settings)[0], GREATEST_VERDICT_TILT)
    return Mixture.focused(least, GREATEST_VERDICT_TILT)


def pair_sequences(settings: ABSettings, mixture: Mixture, delta: float) -> list[PairSequence]:
    """A sequence for each comparison. All of them hold at once, but with probability delta."""
    control, *others = settings.shares
    return [
        PairSequence(
            family=settings.asked.law,
            ratio=settings.ratio,
            delta=delta / len(others),
            mixture=mixture,
            share=share / (control + share),
            opposed=_OPPOSED_WITH_SPLIT if settings.split else _OPPOSED_WITHOUT,
        )
        for share in others
    ]


@dataclass(frozen=True, eq=False)
class ApartDesign:
    """Everything such a test needs from its plan. It is immutable and shared."""

    settings: ABSettings
    arm: Design
    """What each variant follows."""
    miss_bound: float

    @classmethod
    def planned(cls, settings: ABSettings) -> "ApartDesign":
        """The design that keeps the joint promise."""
        asked, arms = settings.asked, len(settings.variants)
        if settings.estimand != "rates" and asked.method == "tuned":
            goal, bound = envelope_goal(asked.margin, asked.delta * (1 - RESERVE), arms - 1)
            return cls(settings, design_to(asked, goal, RESERVE * asked.delta / arms), bound)
        # Independent arms all hit with the product of their probabilities. Arms whose rates move
        # may depend on each other, so their misses are added.
        level = asked.confidence_level ** (1 / arms) if asked.steady else 1 - asked.delta / arms
        each = replace(asked, confidence_level=math.nextafter(level, 1))
        if settings.estimand != "rates":
            half = settings.half_margin
            each = replace(each, atol=half.atol or None, rtol=half.rtol or None)
        arm = design_for(each)
        bound = -math.expm1(arms * math.log1p(-arm.miss_bound))
        return cls(settings, arm, bound if asked.steady else arms * arm.miss_bound)

    @cached_property
    def anytime(self) -> list[PairSequence]:
        """Each comparison's anytime interval."""
        settings = self.settings
        return pair_sequences(settings, planned_mixture(settings), settings.asked.delta)

    def state(self) -> dict[str, Any]:
        """The design as plain data."""
        return {**to_plain(self.settings), "plan": self.arm.state(), "miss_bound": self.miss_bound}


@dataclass(frozen=True, eq=False, kw_only=True)
class TogetherDesign:
    """Everything such a test needs from its plan. It is immutable and shared."""

    settings: ABSettings
    joint_delta: float
    """The miss probability of the joint rule for steady rates. It is 0 under method="anytime"."""
    mixture: Mixture
    """What gives the anytime intervals."""
    stopping_mixture: Mixture | None
    """What gives the sequences that can stop the test. They have the rest of delta."""

    @classmethod
    def planned(cls, settings: ABSettings) -> "TogetherDesign":
        """The design that keeps the joint promise."""
        asked, mixture = settings.asked, planned_mixture(settings)
        joint_delta, stopping = asked.delta, None
        if asked.threshold is not None:
            joint_delta, stopping = margin_delta(asked.delta), verdict_mixture(settings)
        if not asked.steady:  # One sequence serves the margin, the threshold and the reader.
            if stopping:
                mixture = mixture.blended(stopping, 1 - joint_delta / asked.delta)
            joint_delta, stopping = 0.0, mixture
        return cls(
            settings=settings, joint_delta=joint_delta, mixture=mixture, stopping_mixture=stopping
        )

    @property
    def miss_bound(self) -> float:
        """A proved bound, over all true rates, on any reported interval missing."""
        return self.settings.asked.delta

    @cached_property
    def anytime(self) -> list[PairSequence]:
        """Each comparison's anytime interval."""
        return pair_sequences(self.settings, self.mixture, self.miss_bound)

    @cached_property
    def stopping(self) -> list[PairSequence]:
        """Each comparison's sequence for stopping, if the test stops on sequences at all."""
        mixture, delta = self.stopping_mixture, self.miss_bound - self.joint_delta
        return pair_sequences(self.settings, mixture, delta) if mixture else []

    def joint_rule(self) -> JointStop | None:
        """A fresh rule that stops on the margin when rates are steady."""
        asked = self.settings.asked
        if not self.joint_delta:
            return None
        return JointStop(
            bernoulli=asked.law.binary,
            ratio=self.settings.ratio,
            margin=asked.margin.atol or asked.margin.rtol,
            delta=self.joint_delta,
            variants=len(self.settings.variants),
            min_samples=asked.min_samples or 0,
        )

    def decided(self, sequence: PairSequence, data: Pair) -> bool:
        """Whether this comparison's sequence leaves out the threshold."""
        threshold = self.settings.asked.threshold
        return threshold is not None and sequence.excludes(data, threshold)

    def fits(self, sequence: PairSequence, data: Pair) -> bool:
        """Whether, under method="anytime", this comparison's sequence is within the margin."""
        estimate = compare(data.rates, ratio=sequence.ratio)
        if self.joint_delta or (sequence.ratio and not 0 < estimate < math.inf):
            return False
        limits = self.settings.asked.margin.limits(estimate)
        return all(sequence.excludes(data, float(limit)) for limit in limits)

    def sequences_stop(self, sizes: Sequence[float], totals: Sequence[float]) -> bool:
        """Whether the sequences alone end the test here."""
        if not (self.stopping and all(sizes)) or sum(sizes) < (
            self.settings.asked.min_samples or 0
        ):
            return False
        each = zip(self.stopping, pairs(sizes, totals), strict=True)
        return all(self.decided(*comparison) or self.fits(*comparison) for comparison in each)

    def state(self) -> dict[str, Any]:
        """The design as plain data."""
        fields = to_plain(self)
        return {**fields.pop("settings"), **fields}


def pairs(sizes: Sequence[float], totals: Sequence[float]) -> list[Pair]:
    """Each comparison's data, from every variant's."""
    others = zip(sizes[1:], totals[1:], strict=True)
    return [Pair((sizes[0], n), (totals[0], k)) for n, k in others]


ABDesign: TypeAlias = ApartDesign | TogetherDesign


def ab_design_for(settings: ABSettings) -> ABDesign:
    """The design that keeps the joint promise."""
    return _planned(settings, repr(settings.variants))


@cached
def _planned(settings: ABSettings, spelling: str) -> ABDesign:
    """The spelling keeps the variants (0, 1) apart from (False, True)."""
    return (TogetherDesign if settings.together else ApartDesign).planned(settings)


def restore_ab_design(state: Mapping[str, Any]) -> ABDesign:
    """The reverse of either design's `state`."""
    settings = from_plain(ABSettings, state)
    if settings.together:
        return from_plain(TogetherDesign, {**state, "settings": state})
    return ApartDesign(settings, Design.restore(state["plan"]), state["miss_bound"])
