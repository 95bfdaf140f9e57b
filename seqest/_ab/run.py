"""What every A/B test does: read data by variant, compare the variants, and report."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, TypeVar

from numpy.typing import NDArray

from seqest._ab import arranging, misreadings
from seqest._ab.design import ABDesign, pairs
from seqest._ab.joint.interval import fixed_size_interval
from seqest._ab.pair import compare
from seqest._ab.result import ABResult
from seqest._core import arguments, inputs, labels
from seqest._core.findings import LATE, ROUNDED, Findings
from seqest._core.locks import locked
from seqest._core.margins import Interval
from seqest._core.periods import SeenPeriods
from seqest._core.records import Verdict, verdict_on
from seqest._core.saving.fields import Stateful
from seqest._core.snapshots import Batch, Snapshots, late_conversions
from seqest._core.variants import Variant
from seqest._rate.fixed_size import exact_interval
from seqest._rate.tally import Counts

T = TypeVar("T")

_HUGE_COUNT = 10**7  # Floats hold any smaller rate well within the finest margin.
_DWARFED = 4  # A margin this many times every rate cannot tell a doubling from no change.


class ABRun(Stateful, ABC):
    """An A/B test in the making. Its subclasses decide when the variants stop."""

    _saved = {"findings": "findings", "snapshots": "_snapshots", "periods": "_periods"}
    _periods: SeenPeriods
    design: ABDesign

    def __init__(self, design: ABDesign) -> None:
        self.design, self.settings = design, design.settings
        self.variants, self.family = self.settings.variants, self.settings.asked.law
        self.lock = threading.RLock()
        self.findings = Findings()
        self._places = {variant: place for place, variant in enumerate(self.variants)}
        self._snapshots = [Snapshots() for _ in self.variants]
        self._periods, self._stop_reviewed = SeenPeriods(), False
        self.findings.first("threshold", misreadings.threshold_like_a_lift(self.settings))

    @abstractmethod
    def _add(self, place: int, x: int) -> None:
        """Takes one checked event."""

    @abstractmethod
    def _add_events(self, places: NDArray[Any], values: NDArray[Any]) -> None:
        """Takes checked events, in order."""

    @abstractmethod
    def _add_batches(self, batches: list[list[Batch]]) -> None:
        """Takes each variant's checked batches."""

    def _waiting(self) -> list[int]:
        """How many of each variant's batches wait for the other variants'."""
        return [0] * len(self.variants)

    @abstractmethod
    def used(self) -> Counts:
        """The data up to the stop."""

    @abstractmethod
    def offered(self) -> Counts:
        """All the data."""

    def seen(self) -> list[float]:
        """Each variant's samples offered."""
        return self.offered()[0]

    @abstractmethod
    def to_next_look(self) -> list[int]:
        """Each variant's samples until the next decision."""

    @abstractmethod
    def remaining(self) -> list[float | None]:
        """Roughly how many more samples each variant needs."""

    @abstractmethod
    def needs_data(self) -> tuple[Variant, ...]:
        """The variants that have not stopped."""

    @abstractmethod
    def interval(self) -> dict[Variant, Interval] | None:
        """What is promised to hold each true value, once done."""

    @abstractmethod
    def _remarks(self) -> tuple[list[str], list[str]]:
        """The notes and the warnings that this kind of test has."""

    @locked
    def add(self, variant: object, x: object, position: int | None = None) -> None:
        """Checks and takes one event."""
        place = labels.read_label(variant, self._places, "variant", position)
        self._add(place, count := inputs.read_value(x, self.family, "outcome", position))
        if count > _HUGE_COUNT:
            self._announce()
        self.findings.announce(self.lock)

    @locked
    def add_batch(self, X: object, y: object, names: tuple[str, str] = ("X", "y")) -> None:
        """Checks and takes interleaved events. One label may stand for them all."""
        values = inputs.read_batch(y, self.family, names[1])
        self._add_events(labels.read_places(X, self._places, names[0], values, names[1]), values)
        self._announce()

    @locked
    def add_totals(
        self, variant: object, total: object, n: object, cumulative: object, period: object
    ) -> None:
        """Checks and takes batches, or snapshots. One label, or period, may stand for them all."""
        cumulative = arguments.flag("cumulative", cumulative)
        total, n = labels.aligned(total, n, variant, self.variants)
        batches = inputs.read_totals(total, n, self.family)
        places = labels.read_places(variant, self._places, "variant", batches, "total").tolist()
        if period is not None:
            columns = self._new_periods(places, batches, period, cumulative)
        else:
            rows = arranging.by_variant(places, batches, len(self.variants))
            columns = [[batch for _, batch in own] for own in rows]
            if cumulative:
                snapshots = self._copied_snapshots(columns)
                columns = arranging.rises_by_position(snapshots, rows, self._waiting())
                self._snapshots = snapshots
        for name, own in self.by_variant(columns).items():
            for batch in own:
                self.findings.first(LATE, late_conversions(self.family, batch, f" of {name!r}"))
        self._add_batches(columns)
        self._announce()

    def _new_periods(
        self, places: list[int], batches: list[Batch], period: object, cumulative: bool
    ) -> arranging.Columns:
        """Each variant's batch for each period that has not been sent before."""
        if any(self._waiting()):
            raise ValueError(
                f"period={arguments.show(period)} cannot follow totals that came without one and "
                "still wait for other variants'. Send those first. Nothing was applied."
            )
        periods, table = arranging.by_period(places, batches, period, self.variants)
        seen = self._periods.count_seen(periods, table)
        periods, table = periods[seen:], table[seen:]
        columns = [[row[place] for row in table] for place in range(len(self.variants))]
        if cumulative:
            snapshots = self._copied_snapshots(columns)
            columns = arranging.rises_by_period(snapshots, columns, periods)
            self._snapshots = snapshots
        self._periods = self._periods.including(periods, table)
        return columns

    def _copied_snapshots(self, coming: arranging.Columns) -> list[Snapshots]:
        """Copies to work on, which are kept only if the whole call is good."""
        each = zip(self._snapshots, *self.offered(), coming, strict=True)
        return [own.copy(k, n, snapshots) for own, n, k, snapshots in each]

    def _announce(self) -> None:
        if not self.family.binary:
            highest = max((k / n for n, k in zip(*self.used(), strict=True) if n), default=0.0)
            self.findings.first(ROUNDED, self.settings.asked.margin.lost_in_rounding(highest))
        self.findings.announce(self.lock)

    def _review_stop(self) -> None:
        """Once done, notes an interval that would pass for "no difference" and is not."""
        if self._stop_reviewed or self.settings.estimand == "rates" or not self.done:
            return
        self._stop_reviewed = True
        anytime, control = self.anytime_interval(), _means(self.used())[0]
        for variant, interval in (self.interval() or {}).items():
            words = misreadings.not_close(
                self.settings, variant, interval, anytime[variant], control
            )
            self.findings.first("close", words)

    @property
    def done(self) -> bool:
        """Whether every variant has stopped."""
        return not self.needs_data()

    def by_variant(self, values: Iterable[T]) -> dict[Variant, T]:
        """A value for every variant, as a dict."""
        return dict(zip(self.variants, values, strict=True))

    def _by_reported(self, values: Iterable[T]) -> dict[Variant, T]:
        return dict(zip(self.settings.reported, values, strict=True))

    def rates(self) -> dict[Variant, float]:
        """Each variant's own mean, or NaN before it has data."""
        return self.by_variant(_means(self.used()))

    def estimate(self) -> dict[Variant, float]:
        """The reported numbers."""
        return self._estimate_from(self.used())

    def _estimate_from(self, counts: Counts) -> dict[Variant, float]:
        control, *others = rates = _means(counts)
        if self.settings.estimand == "rates":
            return self._by_reported(rates)
        return self._by_reported(compare((control, x), ratio=self.settings.ratio) for x in others)

    def verdict(self) -> dict[Variant, Verdict | None] | None:
        """Which side of the threshold each interval is on, once done and if there is one."""
        intervals, threshold = self.interval(), self.settings.asked.threshold
        if intervals is None or threshold is None:
            return None
        return {variant: verdict_on(interval, threshold) for variant, interval in intervals.items()}

    def anytime_interval(self) -> dict[Variant, Interval]:
        """Confidence sequences that hold together."""
        each = zip(self.design.anytime, pairs(*self.used()), strict=True)
        return self._by_reported(sequence.interval(data) for sequence, data in each)

    def fixed_size_interval(self) -> dict[Variant, Interval]:
        """Intervals on all the data offered, which hold together."""
        settings, counts = self.settings, self.offered()
        delta = settings.asked.delta / len(settings.reported)
        if settings.estimand == "rates":
            each = zip(*counts, strict=True)
            return self._by_reported(exact_interval(self.family, n, k, delta) for n, k in each)
        binary, ratio = self.family.binary, settings.ratio
        return self._by_reported(
            Interval(*fixed_size_interval(*data, bernoulli=binary, ratio=ratio, delta=delta))
            for data in pairs(*counts)
        )

    @locked
    def result(self) -> ABResult:
        """A record of the test as it stands."""
        settings, asked = self.settings, self.settings.asked
        (sizes, totals), (notes, warnings) = self.used(), self._remarks()
        return ABResult(
            variants=self.variants,
            estimand=settings.estimand,
            family=asked.family,
            atol=asked.atol,
            rtol=asked.rtol,
            confidence_level=asked.confidence_level,
            done=self.done,
            estimate=self.estimate(),
            interval=self.interval(),
            anytime_interval=self.anytime_interval(),
            rates=self.rates(),
            totals=self.by_variant(totals),
            n_samples=self.by_variant(sizes),
            n_samples_seen=self.by_variant(self.seen()),
            samples_to_next_look=self.by_variant(self.to_next_look()),
            samples_remaining=self.by_variant(self.remaining()),
            needs_data=self.needs_data(),
            warnings=tuple(warnings),
            method=asked.method,
            split=self.by_variant(settings.split) if settings.split else None,
            threshold=asked.threshold,
            verdict=self.verdict(),
            notes=(*notes, *self._dwarfed()),
        )

    def _dwarfed(self) -> list[str]:
        """A note, if a finished test's margin is too wide to say anything about its rates."""
        atol = self.settings.asked.margin.atol
        if self.settings.estimand != "difference" or not self.done:
            return []
        if (highest := max(_means(self.used()))) * _DWARFED > atol:
            return []
        return [
            f"The margin of ±{atol:g} dwarfs the rates, the highest of which is {highest:.3g}: one "
            "could be many times another. To compare rare rates, use LiftEstimator, or "
            "estimand='ratio'."
        ]

    @locked
    def state(self) -> Any:
        return super().state()


def _means(counts: Counts) -> list[float]:
    return [k / n if n else math.nan for n, k in zip(*counts, strict=True)]
