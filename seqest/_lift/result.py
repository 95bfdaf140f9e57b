"""Where a lift test stands."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from seqest._core import text
from seqest._core.margins import Interval
from seqest._core.records import Record, Verdict, json_number, remarks
from seqest._core.variants import Variant

_PROMISE = (
    "Variants are compared within periods, so rates and the split may move. The promise assumes "
    "that users are independent, assigned at random and counted once."
)


@dataclass(frozen=True, repr=False)
class LiftResult:
    """Where a lift test stands. Its text is a table, with lifts in percent.

    Lifts are held as fractions, for every variant but the control. `estimate`, `interval`, `rates`,
    `totals` and `n_samples` are frozen at a variant's verdict, and the rest are on all the data.
    """

    __module__ = "seqest"
    variants: tuple[Variant, ...]
    min_lift: float
    power: float
    confidence_level: float
    threshold: float
    bounds: Interval | None
    split: Mapping[Variant, float] | None
    done: bool
    verdict: Mapping[Variant, Verdict | None]
    estimate: Mapping[Variant, float]
    interval: Mapping[Variant, Interval | None]
    anytime_estimate: Mapping[Variant, float]
    anytime_interval: Mapping[Variant, Interval]
    rates: Mapping[Variant, float]
    totals: Mapping[Variant, float]
    n_samples: Mapping[Variant, float]
    n_samples_seen: Mapping[Variant, float]
    samples_remaining: Mapping[Variant, float | None]
    """A median, which is None if there is nothing to forecast from."""
    periods_remaining: int | None
    """Until the test is done, if they are like the latest. Also None for rows with no periods."""
    needs_data: tuple[Variant, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def progress(self) -> float:
        """Roughly how far along the slowest variant is, from 0 to 1."""
        pairs = ((self.n_samples_seen[v], self.samples_remaining[v]) for v in self.needs_data)
        return min((n / (n + left) if left else 0.0 for n, left in pairs), default=1.0)

    def records(self) -> list[Record]:
        """The result as rows for a data frame, a log or a metrics exporter.

        Returns
        -------
        list of dict
            A flat, JSON-safe dict for each variant. A number that is missing or infinite is None,
            as the control's lift is.
        """
        return [self._record(variant) for variant in self.variants]

    def _record(self, variant: Variant) -> Record:
        low, high = self.interval.get(variant) or (None, None)
        anytime_low, anytime_high = self.anytime_interval.get(variant) or (None, None)
        row: Record = {
            "variant": variant,
            "rate": self.rates[variant],
            "done": self.done,
            "verdict": self.verdict.get(variant),
            "estimate": self.estimate.get(variant),
            "low": low,
            "high": high,
            "anytime_estimate": self.anytime_estimate.get(variant),
            "anytime_low": anytime_low,
            "anytime_high": anytime_high,
            "total": self.totals[variant],
            "n_samples": self.n_samples[variant],
            "n_samples_seen": self.n_samples_seen[variant],
            "samples_remaining": self.samples_remaining[variant],
            "periods_remaining": self.periods_remaining,
            "progress": self.progress,
            "min_lift": self.min_lift,
            "power": self.power,
            "confidence_level": self.confidence_level,
            "threshold": self.threshold,
            "n_warnings": len(self.warnings),
            "warnings": "\n".join(self.warnings),
            "notes": "\n".join(self.notes),
        }
        return {name: json_number(value) for name, value in row.items()}

    def _figures(self, estimate: float, interval: Interval) -> tuple[str, str]:
        """A lift and its interval, with enough digits to show each end's side of the threshold."""
        gap = min(abs(end - self.threshold) for end in interval)
        ends = " to ".join(percent(end, _places(gap)) for end in interval)
        return percent(estimate, _places((interval.high - interval.low) / 4)), ends

    def _row(self, variant: Variant) -> list[str]:
        rate = self.rates[variant]
        shown = f"{rate:#,.4g}".rstrip(".") if self.bounds else f"{100 * rate:#.4g}%"
        shown = f"{rate:,.0f}" if rate >= 1000 else "" if math.isnan(rate) else shown
        row = [str(variant), text.count(self.n_samples[variant]), shown]
        if variant == self.variants[0]:
            return [*row, "", "", ""]
        interval = self.interval[variant] or self.anytime_interval[variant]
        figures = self._figures(self.estimate[variant], interval)
        return [*row, *figures, self.verdict[variant] or "open"]

    def _in_words(self, variant: Variant) -> str:
        verdict, control = self.verdict[variant], repr(self.variants[0])
        mark = f"a lift of {percent(self.threshold)}" if self.threshold else control
        if (interval := self.interval[variant]) is None:
            left = self.samples_remaining[variant]
            if variant not in self.needs_data:
                return f"{variant!r} has no verdict, and with no share of the split is not awaited."
            needs = f": it needs about {text.roughly(left)} more users" if left else ""
            return f"{variant!r} has no verdict yet{needs}."
        lift, ends = self._figures(self.estimate[variant], interval)
        words = f"{variant!r} is {verdict} {mark}: its lift is from {ends}."
        if verdict == "close":
            sought = (max(self.threshold + x, -1) for x in (-self.min_lift, self.min_lift))
            words = (
                f"{variant!r} is close to {mark}: the test has given up on a lift of "
                f"{' or '.join(map(percent, sought))}, which it finds about {100 * self.power:g}% "
                f"of the time. That does not rule out any lift from {ends}."
            )
        now = self._figures(self.anytime_estimate[variant], self.anytime_interval[variant])
        if now != (lift, ends):
            users = text.count(self.n_samples_seen[variant])
            words += f" On all its {users} users so far, the lift is {now[0]} ({now[1]})."
        return words

    def _page(self) -> tuple[list[str], list[list[str]], list[str]]:
        state = "Done" if self.done else "Not done"
        if self.periods_remaining:
            state += f", with about {text.some(self.periods_remaining, 'more period')} to go"
        head = (
            f"{state}. Lifts over {self.variants[0]!r}, all at once with "
            f"{100 * self.confidence_level:.12g}% confidence:"
        )
        header = ["variant", "users", "mean" if self.bounds else "rate", "lift", "interval"]
        rows = [[*header, "verdict"], *map(self._row, self.variants)]
        verdicts = map(self._in_words, self.variants[1:])
        return [head], rows, [*verdicts, _PROMISE, *remarks(self.notes, self.warnings)]

    def __repr__(self) -> str:
        return str(text.terminal(*self._page()))

    def _repr_html_(self) -> str:
        return text.page(*self._page())


def percent(lift: float, places: int | None = None, *, signed: bool = True) -> str:
    """A lift in percent, to so many decimal places or else as it was given. Nothing for NaN."""
    if not math.isfinite(lift):
        return "" if math.isnan(lift) else "+inf"
    digits = ".10g" if places is None else f"z,.{places}f"
    return f"{100 * lift:{'+' if signed and lift else ''}{digits}}%"


def _places(size: float) -> int:
    """The decimal places that show a lift of this size in percent."""
    return min(max(1, -math.floor(math.log10(100 * size))), 8) if 0 < size < math.inf else 1
