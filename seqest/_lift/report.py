"""The figures of a lift test, by variant."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from seqest._core.arrays import Floats
from seqest._core.margins import Interval
from seqest._core.records import Verdict
from seqest._core.variants import Variant
from seqest._lift import checks, forecast
from seqest._lift.comparison import lift_of
from seqest._lift.design import LiftDesign
from seqest._lift.evidence import TOTAL, N, period_weight
from seqest._lift.result import LiftResult
from seqest._lift.state import State

T = TypeVar("T")


@dataclass(frozen=True)
class Report:
    """A view of one state. It needs no lock, since a state never changes."""

    design: LiftDesign
    state: State

    def _by_variant(self, values: Iterable[T]) -> dict[Variant, T]:
        return dict(zip(self.design.settings.variants, values, strict=True))

    def _by_compared(self, values: Iterable[T]) -> dict[Variant, T]:
        return dict(zip(self.design.settings.variants[1:], values, strict=True))

    def _awaited(self) -> list[int]:
        """The places of the variants that have a share of the traffic and no verdict."""
        split, each = self.design.settings.split, enumerate(self.state.comparisons, 1)
        return [place for place, x in each if not x.decision and (not split or split[place])]

    def needs_data(self) -> tuple[Variant, ...]:
        """The variants that are waited for, and with them the control."""
        variants, awaited = self.design.settings.variants, self._awaited()
        return tuple(variants[place] for place in (0, *awaited)) if awaited else ()

    def verdict(self) -> dict[Variant, Verdict | None]:
        """Each verdict so far."""
        return self._by_compared(x.decision and x.decision.verdict for x in self.state.comparisons)

    def estimate(self) -> dict[Variant, float]:
        """Each lift, at its verdict or else so far."""
        return self._by_compared(
            lift_of(*x.decision.look.weighted) if x.decision else x.lift()
            for x in self.state.comparisons
        )

    def interval(self) -> dict[Variant, Interval | None]:
        """Each interval at its verdict."""
        each = self.state.comparisons
        return self._by_compared(x.decision and x.decision.look.interval for x in each)

    def anytime_estimate(self) -> dict[Variant, float]:
        """Each lift on all the data."""
        return self._by_compared(x.lift() for x in self.state.comparisons)

    def anytime_interval(self) -> dict[Variant, Interval]:
        """Each interval at the latest look."""
        return self._by_compared(x.look.interval for x in self.state.comparisons)

    def _used(self) -> Floats:
        """Each variant's sums at its verdict. The control's are frozen once the test is done."""
        used, controls = self.state.offered.copy(), []
        for place, comparison in enumerate(self.state.comparisons, 1):
            if comparison.decision:
                control, used[place] = comparison.decision.sums
                controls.append(control)
        if not self._awaited():
            used[0] = max(controls, key=lambda sums: sums[N])
        return used

    def rates(self) -> dict[Variant, float]:
        """Each variant's own mean, or NaN before it has data."""
        return self._by_variant(k / n if n else math.nan for n, k, _ in self._used().tolist())

    def n_samples(self) -> dict[Variant, float]:
        """Each variant's users at its verdict."""
        return self._by_variant(map(round, self._used()[:, N].tolist()))

    def n_samples_seen(self) -> dict[Variant, float]:
        """Each variant's users offered."""
        return self._by_variant(map(round, self.state.offered[:, N].tolist()))

    def _pace(self) -> Floats:
        """Each variant's users in a period to come. For rows with no periods, all so far."""
        state = self.state
        if state.source in ("rows", None):
            return state.offered[:, N]
        pace: Floats = np.median(state.recent, axis=0)
        return pace

    def _periods_needed(self, place: int, pace: Floats) -> float | None:
        """How many periods of this size a variant still needs. None if there is no telling."""
        settings, comparison = self.design.settings, self.state.comparisons[place - 1]
        weight = float(period_weight(pace[0], pace[place]))
        growth = forecast.growth_needed(self.design, comparison.evidence) if weight else math.inf
        if growth == math.inf:
            return None
        return max(
            growth * float(comparison.evidence.weight[0]) / weight,
            float(((settings.min_samples or 0) - self.state.offered[:, N].sum()) / pace.sum()),
            (settings.min_periods or 0) - comparison.periods,
            1 / float(pace[place]),  # One user, if a verdict is due at the next look.
        )

    def result(self, warnings: tuple[str, ...]) -> LiftResult:
        """All the figures."""
        settings, awaited, pace = self.design.settings, self._awaited(), self._pace()
        periods: list[float | None] = [0.0] * len(pace)
        for place in awaited:
            periods[place] = self._periods_needed(place, pace)
        known = [x for x in periods if x is not None]
        periods[0] = most = max(known) if len(known) == len(periods) else None
        counted = most is not None and self.state.source != "rows"
        totals = self._used()[:, TOTAL].tolist()
        return LiftResult(
            variants=settings.variants,
            min_lift=settings.min_lift,
            power=settings.power,
            confidence_level=settings.confidence_level,
            threshold=settings.threshold,
            bounds=settings.bounds,
            split=self._by_variant(settings.split) if settings.split else None,
            done=not awaited,
            verdict=self.verdict(),
            estimate=self.estimate(),
            interval=self.interval(),
            anytime_estimate=self.anytime_estimate(),
            anytime_interval=self.anytime_interval(),
            rates=self.rates(),
            totals=self._by_variant(totals if settings.bounds else map(round, totals)),
            n_samples=self.n_samples(),
            n_samples_seen=self.n_samples_seen(),
            samples_remaining=self._by_variant(
                None if x is None else math.ceil(x * n) for x, n in zip(periods, pace, strict=True)
            ),
            periods_remaining=math.ceil(most or 0) if counted else None,
            needs_data=self.needs_data(),
            warnings=warnings,
            notes=tuple(checks.notes(settings, self.state, awaited)),
        )
