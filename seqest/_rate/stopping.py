"""The stopping rules with which a run begins: on the plan's stages, or on a confidence sequence.

With a threshold, a run follows two rules at once. The rules for totals are in `totals/`.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from seqest._core.inbox import Nap
from seqest._core.margins import Interval, promised
from seqest._core.saving.envelope import require
from seqest._rate.boundary import Boundary, Lookup
from seqest._rate.design import Design
from seqest._rate.rule import Rule, first_stop
from seqest._rate.threshold import Verdicts
from seqest._rate.totals.rules import BetweenStages, Fallback


@dataclass(kw_only=True, slots=True)
class OnStages(Rule):
    """Follows the table. It hands over to `BetweenStages` if totals step over a stage."""

    name = "stages"

    def nap(self, n: float, k: int) -> Nap:
        return self.design.lookup.nap(*self.design.family.size_and_total(n, k))

    def look(self, n: float, k: int) -> Rule:
        table = self.design.lookup
        size, total = table.family.size_and_total(n, k)
        # Under inverse sampling a stage may be met again with more failures, to no effect.
        self.stopped = table.stops(size, total)
        if size == table.sizes[-1] and not self.stopped:
            return BetweenStages.after(self.design, len(table.sizes))
        return self

    def look_after_batch(self, before: float, n: float, k: int) -> Rule:
        table = self.design.lookup
        stages_met = table.passed(before)
        if n % 1 or n > table.sizes[stages_met]:
            return BetweenStages.after(self.design, stages_met).look(n, k)
        return self.look(n, k)

    def to_next_look(self, n: float, k: int) -> int:
        table = self.design.lookup
        size = table.family.size_and_total(n, k)[0]
        return int(table.sizes[table.passed(size)] - size)

    def forecast(self, n: float, k: int) -> float | None:
        table = self.design.boundary
        size = table.family.size_and_total(n, k)[0]
        return first_stop(table.select(table.sizes > size), k / n)

    def check_saved(self, n: float, k: int) -> None:
        table = self.design.lookup
        require(
            self.stopped == table.stops(*table.family.size_and_total(n, k)),
            f"stopped={self.stopped} is not what the plan says at n={n}, k={k}",
        )


@dataclass(kw_only=True, slots=True)
class OnSequence(Rule):
    """Stops when `_holds`. It asks after every batch, and for single events where a table says."""

    @property
    @abstractmethod
    def _table(self) -> tuple[Boundary, Lookup]:
        """Where `_holds` is true, in both forms."""

    @abstractmethod
    def _holds(self, n: float, k: int) -> bool:
        """Whether the confidence sequence allows a stop here."""

    def nap(self, n: float, k: int) -> Nap:
        table = self._table[1]
        return table.nap(math.floor(n), k) if n < table.sizes[-1] else Nap(1)

    def look(self, n: float, k: int) -> Rule:
        table = self._table[1]
        self.stopped = (n > table.sizes[-1] or table.stops(math.floor(n), k)) and self._holds(n, k)
        return self

    def look_after_batch(self, before: float, n: float, k: int) -> Rule:
        self.stopped = n >= (self.design.settings.min_samples or 0) and self._holds(n, k)
        return self

    def to_next_look(self, n: float, k: int) -> int:
        table = self._table[1]
        return math.ceil(table.sizes[table.passed(n)] - n) if n < table.sizes[-1] else 1

    def forecast(self, n: float, k: int) -> float | None:
        table = self._table[0]
        return first_stop(table.select(table.sizes > n), k / n)


@dataclass(kw_only=True, slots=True)
class Anytime(OnSequence):
    """Stops when the anytime interval lies within the margin of the estimate."""

    name = "anytime"

    @property
    def _table(self) -> tuple[Boundary, Lookup]:
        return self.design.boundary, self.design.lookup

    def _holds(self, n: float, k: int) -> bool:
        design = self.design
        if not (k or design.goal.margin.atol):  # No relative margin holds an estimate of 0.
            return False
        return all(
            design.mixture.rejects(design.family, n, k, float(limit), design.goal.delta)
            for limit in design.goal.margin.limits(k / n)
        )


@dataclass(kw_only=True, slots=True)
class Decided(OnSequence):
    """Stops when a confidence sequence leaves out the threshold, and reports that sequence."""

    name = "decided"
    verdicts: Verdicts

    @property
    def _table(self) -> tuple[Boundary, Lookup]:
        return self.verdicts.boundary, self.verdicts.lookup

    def _holds(self, n: float, k: int) -> bool:
        return self.verdicts.decided(n, k)

    def interval(self, n: float, k: int) -> Interval:
        return self.verdicts.mixture.interval(self.design.family, n, k, self.verdicts.delta)


@dataclass(kw_only=True, slots=True)
class Either(Rule):
    """Stops when the margin is reached or the threshold is decided, whichever comes first."""

    name = "either"
    precise: Rule
    decided: Decided

    def nap(self, n: float, k: int) -> Nap:
        return Nap(*map(min, self.precise.nap(n, k), self.decided.nap(n, k)))

    def look(self, n: float, k: int) -> Rule:
        self.precise = self.precise.look(n, k)
        self.decided.look(n, k)
        self.stopped = self.precise.stopped or self.decided.stopped
        return self

    def look_after_batch(self, before: float, n: float, k: int) -> Rule:
        self.precise = self.precise.look_after_batch(before, n, k)
        self.decided.look_after_batch(before, n, k)
        self.stopped = self.precise.stopped or self.decided.stopped
        return self

    def to_next_look(self, n: float, k: int) -> int:
        return min(self.precise.to_next_look(n, k), self.decided.to_next_look(n, k))

    def forecast(self, n: float, k: int) -> float | None:
        stops = (rule.forecast(n, k) for rule in (self.precise, self.decided))
        return min((stop for stop in stops if stop is not None), default=None)

    def interval(self, n: float, k: int) -> Interval:
        both = promised(
            *(x.interval(n, k) if x.stopped else None for x in (self.precise, self.decided))
        )
        assert both, "one of the two rules has stopped"
        return both

    def check_saved(self, n: float, k: int) -> None:
        self.precise.check_saved(n, k)

    def state(self) -> dict[str, Any]:
        return self.precise.state() | {"decided": self.decided.stopped}


_BY_NAME: dict[str, type[Rule]] = {
    rule.name: rule for rule in (OnStages, BetweenStages, Fallback, Anytime)
}
_BY_METHOD = {"tuned": OnStages.name, "paper": OnStages.name, "anytime": Anytime.name}


def first_rule(design: Design) -> Rule:
    """The rule with which a run of this design begins."""
    return restore_rule(design, {"name": _BY_METHOD[design.settings.method]})


def restore_rule(design: Design, state: Mapping[str, Any]) -> Rule:
    """The reverse of `Rule.state`."""
    fields = dict(state)
    name, is_decided = fields.pop("name"), fields.pop("decided", False)
    rule = _BY_NAME[name](design=design, **fields)
    if design.verdicts is None:
        return rule
    decided = Decided(design=design, verdicts=design.verdicts, stopped=is_decided)
    return Either(design=design, precise=rule, decided=decided, stopped=rule.stopped or is_decided)
