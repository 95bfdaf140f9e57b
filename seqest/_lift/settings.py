"""What the user asked of a lift test."""

from dataclasses import dataclass
from typing import Any

from seqest._core import arguments
from seqest._core.margins import Interval
from seqest._core.settings import check_bounds, check_confidence, check_min_samples
from seqest._core.variants import Variant, check_split, check_variants

_LEAST_LIFT, _GREATEST_LIFT = 1e-4, 100.0


@dataclass(frozen=True)
class LiftSettings:
    """What the user asked of a lift test, checked and in one spelling."""

    variants: tuple[Variant, ...]
    min_lift: float
    power: float
    confidence_level: float
    threshold: float
    bounds: Interval | None
    split: tuple[float, ...] | None
    """The intended shares of the traffic, which sum to 1."""
    min_samples: int | None
    min_periods: int | None

    @classmethod
    def check(cls, **given: Any) -> "LiftSettings":
        """Settings from the user's arguments."""

        def number(name: str, low: float, high: float, example: str) -> float:
            allowed = f"from {low:g} to {high:g} (write {example})"
            return arguments.number(name, given[name], low, high, allowed)

        variants, periods = check_variants(given["variants"]), given["min_periods"]
        return cls(
            variants=variants,
            min_lift=number("min_lift", _LEAST_LIFT, _GREATEST_LIFT, "0.05 for 5%"),
            power=number("power", 0.5, 0.999, "0.8 for 80%"),
            confidence_level=check_confidence(given["confidence_level"]),
            threshold=number("threshold", -0.99, _GREATEST_LIFT, "-0.02 for 2% worse"),
            bounds=None if given["bounds"] is None else _check_bounds(given["bounds"]),
            split=None if given["split"] is None else _check_split(given["split"], variants),
            min_samples=check_min_samples(given["min_samples"]),
            min_periods=None if periods is None else arguments.whole("min_periods", periods, 1),
        )

    @property
    def high(self) -> float:
        """The greatest value that a user can have."""
        return self.bounds.high if self.bounds else 1.0

    @property
    def delta(self) -> float:
        """The chance of a miss that each variant's interval is allowed."""
        return (1 - self.confidence_level) / (len(self.variants) - 1)

    @property
    def shares(self) -> tuple[float, ...]:
        """The intended shares of the traffic, or even ones if none were given."""
        return self.split or (1 / len(self.variants),) * len(self.variants)


def _check_bounds(given: object) -> Interval:
    bounds = check_bounds(given)
    if bounds.low < 0:
        raise ValueError(
            f"bounds={arguments.show(given)} must not go below 0, since a lift is a ratio of "
            "means. Use (0, high), or MeanEstimator for a mean that may be negative."
        )
    return bounds


def _check_split(given: object, variants: tuple[Variant, ...]) -> tuple[float, ...]:
    control, *others = shares = check_split(given, variants, zero_allowed=True)
    if not (control and any(others)):
        raise ValueError(
            f"split={arguments.show(given)} leaves nothing to compare: the control and at least "
            "one other variant must have weights above 0."
        )
    return shares
