"""What the results of one rate and of an A/B test have in common."""

import math
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

from seqest._core.margins import Interval, Margin

Verdict: TypeAlias = Literal["above", "below", "close"]
Record: TypeAlias = dict[str, str | float | bool | None]

_ASKED = ("family", "method", "atol", "rtol", "confidence_level", "threshold")
_COUNTS = ("total", "n_samples", "n_samples_seen", "samples_remaining", "progress")


def verdict_on(interval: Interval | None, threshold: float | None) -> Verdict | None:
    """Which side of the threshold the interval is on, if there are both."""
    if interval is None or threshold is None:
        return None
    if interval.low > threshold:
        return "above"
    return "below" if interval.high < threshold else "close"


def wider_than_margin(interval: Interval, estimate: float, margin: Margin) -> bool:
    """Whether the interval reaches past the margin, as it does after an early verdict."""
    if not math.isfinite(estimate):  # A ratio whose control has had no events.
        return True
    low, high = margin.limits(estimate)
    slack = (high - low) / 1000  # An interval may also be widened a little for rounding.
    return not (low - slack <= interval.low and interval.high <= high + slack)


def finest_scale(margin: float, interval: Interval | None) -> float:
    """The margin, or the interval's half-width if a verdict has left that narrower."""
    half_width = (interval.high - interval.low) / 2 if interval else math.inf
    return half_width if half_width < margin / 2 else margin


def remarks(notes: tuple[str, ...], warnings: tuple[str, ...]) -> list[str]:
    """The lines that follow a result's figures."""
    return [*(f"Note: {note}" for note in notes), *(f"Warning: {words}" for words in warnings)]


def record(figures: Mapping[str, Any], result: Any) -> Record:
    """One flat row, from one estimate's figures and from the result that holds them."""
    low, high = figures["interval"] or (None, None)
    anytime_low, anytime_high = figures["anytime_interval"] or (None, None)
    row = {
        "done": result.done,
        "estimate": figures["estimate"],
        "low": low,
        "high": high,
        "anytime_low": anytime_low,
        "anytime_high": anytime_high,
        "verdict": figures.get("verdict"),
        **{name: figures[name] for name in _COUNTS},
        **{name: getattr(result, name) for name in _ASKED},
        "n_warnings": len(result.warnings),
        "warnings": "\n".join(result.warnings),
        "notes": "\n".join(result.notes),
    }
    return {name: json_number(value) for name, value in row.items()}


def json_number(value: str | float | bool | None) -> str | float | bool | None:
    """The value, or None for NaN and infinity, which JSON cannot hold."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
