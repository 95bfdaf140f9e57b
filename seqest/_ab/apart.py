"""An A/B test whose variants stop apart: a run for each, read together."""

from typing import Any

from numpy.typing import NDArray

from seqest._ab.checks import Spans
from seqest._ab.design import ApartDesign
from seqest._ab.run import ABRun
from seqest._core.findings import LATE, MISFIT, ROUNDED
from seqest._core.locks import locked
from seqest._core.margins import Interval
from seqest._core.snapshots import Batch
from seqest._core.variants import Variant, by_place
from seqest._rate.run import Run
from seqest._rate.tally import Counts
from seqest._rate.totals.rules import Fallback


class ApartRun(ABRun):
    """Each variant stops by its own data alone, so any allocation of the samples will do."""

    _saved = {**ABRun._saved, "arms": "arms"}
    design: ApartDesign

    def __init__(self, design: ApartDesign) -> None:
        super().__init__(design)
        self.arms = [Run(design.arm, quiet=True) for _ in self.variants]

    def _add(self, place: int, x: int) -> None:
        if self.arms[place].add(x):
            self._review()

    def _add_events(self, places: NDArray[Any], values: NDArray[Any]) -> None:
        for arm, own in zip(self.arms, by_place(places, values, len(self.arms)), strict=True):
            arm.add_batch(own)
        self._review()

    def _add_batches(self, batches: list[list[Batch]]) -> None:
        for arm, own in zip(self.arms, batches, strict=True):
            arm.add_totals(own)
        self._review()

    def _review(self) -> None:
        # An envelope that fails for one arm voids the comparison's proof, so all arms fall back.
        margin = self.settings.half_margin
        fallen = (isinstance(arm.rule, Fallback) for arm in self.arms)
        if self.design.arm.goal.is_envelope and any(fallen):
            for arm in self.arms:
                if not (isinstance(arm.rule, Fallback) and arm.rule.margin == margin):
                    n, k = arm.counts()
                    arm.hand_over(Fallback.replacing(arm.rule, margin, n, k, target=n))
        self.findings.first(MISFIT, next(iter(self._misfits()), None))
        if "spans" not in self.findings.messages:
            self.findings.first("spans", self._ignored_data()[1])
        self._review_stop()

    def _misfits(self) -> list[str]:
        return [
            f"Variant {variant!r}: {words}"
            for variant, arm in self.by_variant(self.arms).items()
            for kind, words in arm.watch.findings.messages.items()
            if kind == MISFIT  # The test has one warning of each other kind for all its variants.
        ]

    def _ignored_data(self) -> tuple[str | None, str | None]:
        """A note or a warning, if a variant has ignored data while another went on."""
        if self.settings.estimand == "rates" or not any(arm.rule.stopped for arm in self.arms):
            return None, None
        spans = Spans(self.by_variant(self.used()[0]), self.by_variant(self.seen()))
        intervals = self.interval()
        if intervals and all(arm.knows_all_totals for arm in self.arms):
            for variant, value in self._estimate_from(self.offered()).items():
                if not intervals[variant].low <= value <= intervals[variant].high:
                    return None, spans.message(
                        f"On all the data, {variant!r} compares as {value:.4g}, outside its "
                        "interval."
                    )
        if intervals and spans.differ_much:
            return None, spans.message()
        return spans.message() if spans.differ else None, None

    def _remarks(self) -> tuple[list[str], list[str]]:
        self._review()
        note, warning = self._ignored_data()
        kinds = LATE, ROUNDED, "close"
        warnings = [*self._misfits(), *map(self.findings.messages.get, kinds), warning]
        return [note] if note else [], [words for words in warnings if words]

    @locked
    def used(self) -> Counts:
        counts = [arm.counts() for arm in self.arms]
        return [n for n, _ in counts], [k for _, k in counts]

    @locked
    def offered(self) -> Counts:
        counts = [arm.offered() for arm in self.arms]
        return [n for n, _ in counts], [k for _, k in counts]

    @locked
    def seen(self) -> list[float]:
        return [arm.seen() for arm in self.arms]

    @locked
    def to_next_look(self) -> list[int]:
        return [arm.to_next_look() for arm in self.arms]

    def remaining(self) -> list[float | None]:
        return [arm.remaining() for arm in self.arms]

    @locked
    def needs_data(self) -> tuple[Variant, ...]:
        return tuple(variant for variant, arm in self.by_variant(self.arms).items() if not arm.done)

    @locked
    def interval(self) -> dict[Variant, Interval] | None:
        if not self.done:
            return None
        rates = list(self.rates().values())
        return {variant: self.settings.around(x, rates) for variant, x in self.estimate().items()}

    @locked
    def anytime_interval(self) -> dict[Variant, Interval]:
        if self.settings.estimand != "rates":
            return super().anytime_interval()
        delta = self.settings.asked.delta / len(self.arms)
        return self.by_variant(arm.anytime_interval(delta) for arm in self.arms)
