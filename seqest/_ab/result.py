"""Where an A/B test stands."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from seqest._ab.settings import ABSettings
from seqest._core import text
from seqest._core.margins import Interval
from seqest._core.records import (
    Record,
    Verdict,
    finest_scale,
    json_number,
    record,
    remarks,
    wider_than_margin,
)
from seqest._core.settings import Settings
from seqest._core.variants import Variant


@dataclass(frozen=True, repr=False)
class ABResult:
    """Where an A/B test stands. Its text is a table.

    `estimate` and the intervals have an entry for each reported number: every variant under
    `estimand="rates"`, and otherwise every variant but the control.
    """

    __module__ = "seqest"
    variants: tuple[Variant, ...]
    estimand: str
    family: str
    atol: float | None
    rtol: float | None
    confidence_level: float
    done: bool
    estimate: Mapping[Variant, float]
    interval: Mapping[Variant, Interval] | None
    anytime_interval: Mapping[Variant, Interval]
    rates: Mapping[Variant, float]
    totals: Mapping[Variant, int]
    n_samples: Mapping[Variant, float]
    n_samples_seen: Mapping[Variant, float]
    samples_to_next_look: Mapping[Variant, int]
    samples_remaining: Mapping[Variant, float | None]
    needs_data: tuple[Variant, ...]
    warnings: tuple[str, ...]
    # Results that were stored without the fields below read these defaults.
    method: str = "tuned"
    split: Mapping[Variant, float] | None = None
    """The intended shares of the traffic, which sum to 1."""
    threshold: float | None = None
    verdict: Mapping[Variant, Verdict | None] | None = None
    notes: tuple[str, ...] = ()

    @property
    def progress(self) -> float:
        """Roughly how far along the slowest variant is, from 0 to 1."""
        pairs = ((self.n_samples[v], self.samples_remaining[v]) for v in self.needs_data)
        return min((n / (n + left) if left else 0.0 for n, left in pairs), default=1.0)

    def records(self) -> list[Record]:
        """The result as rows for a data frame, a log or a metrics exporter.

        Returns
        -------
        list of dict
            A flat, JSON-safe dict for each variant. A number that is missing or infinite is None,
            as the control's comparison with itself is.
        """
        return [self._record(variant) for variant in self.variants]

    def _record(self, variant: Variant) -> Record:
        figures = {
            "estimate": self.estimate.get(variant),
            "interval": (self.interval or {}).get(variant),
            "anytime_interval": self.anytime_interval.get(variant),
            "verdict": (self.verdict or {}).get(variant),
            "total": self.totals[variant],
            "n_samples": self.n_samples[variant],
            "n_samples_seen": self.n_samples_seen[variant],
            "samples_remaining": self.samples_remaining[variant],
            "progress": self.progress,
        }
        own = {
            "variant": variant,
            "estimand": self.estimand,
            "rate": json_number(self.rates[variant]),
        }
        return own | record(figures, self)

    @property
    def _asked(self) -> Settings:
        return Settings(
            family=self.family,
            atol=self.atol,
            rtol=self.rtol,
            confidence_level=self.confidence_level,
            method=self.method,
            threshold=self.threshold,
        )

    def _show(self, value: float, variant: Variant) -> str:
        if math.isnan(value):
            return ""
        margin = float(self._asked.margin.at(self.estimate[variant]))
        margin = finest_scale(margin, (self.interval or {}).get(variant))
        return text.digits(value, margin, signed=self.estimand == "difference")

    def _row(self, variant: Variant) -> dict[str, str]:
        rate, value = self.rates[variant], self.estimate.get(variant, math.nan)
        row = {
            "variant": str(variant),
            "samples": text.count(self.n_samples[variant]),
            "rate": "" if math.isnan(rate) else f"{rate:#.4g}",
        }
        if self.estimand != "rates":
            row[self.estimand] = self._show(value, variant)
        ends = (self.interval or self.anytime_interval).get(variant, ())
        row["interval" if self.done else "anytime interval"] = " to ".join(
            self._show(end, variant) for end in ends
        )
        if self.verdict:
            row["verdict"] = self.verdict.get(variant) or ""
        if not self.done:
            left = self.samples_remaining[variant]
            needs = f"about {text.roughly(left)}" if left else "none"
            row["still needs"] = "unknown" if left is None else needs
        return row

    def _page(self) -> tuple[list[str], list[list[str]], list[str]]:
        asked, rows = self._asked, [self._row(variant) for variant in self.variants]
        subject = ABSettings(self.variants, self.estimand, asked).subject()
        head = f"Not done, about {self.progress:.0%} of the way. Wanted: {subject}."
        if self.interval:
            head = f"Done: {subject}."
            ends = self.interval.items()
            if self.verdict and any(
                wider_than_margin(x, self.estimate[v], asked.margin) for v, x in ends
            ):
                head += f" A verdict came early, so its interval is wider than {asked.precision()}."
        after = [asked.promise(), *remarks(self.notes, self.warnings)]
        return [head], [list(rows[0]), *(list(row.values()) for row in rows)], after

    def __repr__(self) -> str:
        return str(text.terminal(*self._page()))

    def _repr_html_(self) -> str:
        return text.page(*self._page())
