"""What the user asked for, checked and in one spelling."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from seqest._core import arguments
from seqest._core.families import FAMILIES, INVERSE, Family
from seqest._core.margins import Interval, Margin

SAMPLE_LIMIT = 10**12
"""An open-ended plan lists its stages up to this many samples."""

MIN_ATOL, MAX_POISSON_ATOL = 1e-4, 1e4
MIN_RTOL, MAX_RTOL = 0.005, 0.99
MIN_CONFIDENCE, MAX_CONFIDENCE = 0.5, 1 - 1e-10
MIN_GROWTH, MAX_GROWTH = 0.005, 100.0
_LEAST_RANGE = 1e-6  # As a share of the bounds' size, so that floats can hold the finest margin.
_MAX_BOUND = 1e30  # As for counts. It keeps sums of squares far from overflow.
MAX_STAGES = 20_000
MIN_THRESHOLD, MAX_THRESHOLD = 1e-12, 1e12


@dataclass(frozen=True)
class Settings:
    """Equal settings give equal plans."""

    family: str
    atol: float | None
    rtol: float | None
    confidence_level: float
    method: str = "tuned"
    sampling: str = "direct"
    growth: float | None = None
    stages: tuple[int, ...] | None = None
    threshold: float | None = None
    min_samples: int | None = None

    @classmethod
    def check(
        cls,
        family: object,
        *,
        atol: object = None,
        rtol: object = None,
        confidence_level: object = 0.95,
        method: object = "tuned",
        sampling: object = "direct",
        growth: object = None,
        stages: object = None,
        threshold: object = None,
        min_samples: object = None,
    ) -> "Settings":
        """Settings from the user's arguments, with the defaults filled in."""
        family = arguments.choice("family", family, FAMILIES)
        sampling = arguments.choice("sampling", sampling, ("direct", "inverse"))
        if sampling == "inverse" and (atol is not None or rtol is None):
            raise ValueError(
                f"sampling='inverse' needs rtol alone, but atol={arguments.show(atol)} and "
                f"rtol={arguments.show(rtol)}. Give only rtol, or use sampling='direct'."
            )
        if sampling == "inverse" and family != "bernoulli":
            raise ValueError(
                f"sampling='inverse' is for Bernoulli outcomes: with family={family!r} it must be "
                "'direct'."
            )
        method = arguments.choice("method", method, ("tuned", "paper", "anytime"))
        if sampling == "inverse":
            _check_inverse(method=method, threshold=threshold, min_samples=min_samples)
        if growth is not None and stages is not None:
            raise ValueError(
                f"growth={arguments.show(growth)} and stages={arguments.show(stages)} both set the "
                "stage sizes. Give one of them."
            )
        if atol is None and rtol is None:
            atol, rtol = (0.01, None) if family == "bernoulli" else (None, 0.05)
        if growth is not None:
            allowed = (
                f"from {MIN_GROWTH} to {MAX_GROWTH:g} (0.5 makes each stage half as big again)"
            )
            growth = arguments.number("growth", growth, MIN_GROWTH, MAX_GROWTH, allowed)
        atol, rtol = check_tolerances(family, atol, rtol)
        settings = cls(
            family=family,
            atol=atol,
            rtol=rtol,
            confidence_level=check_confidence(confidence_level),
            method=method,
            sampling=sampling,
            growth=growth,
            stages=None if stages is None else check_stages(stages),
            threshold=None if threshold is None else _check_threshold(family, threshold),
            min_samples=check_min_samples(min_samples),
        )
        if settings.stages and (settings.min_samples or 0) > settings.stages[-1]:
            raise ValueError(
                f"min_samples={settings.min_samples} is past the last of the stages, "
                f"{settings.stages[-1]}: it must be at most that."
            )
        return settings

    @property
    def law(self) -> Family:
        """How a stage's total is distributed."""
        return INVERSE if self.sampling == "inverse" else FAMILIES[self.family]

    @property
    def steady(self) -> bool:
        """Whether the promise assumes independent observations at one rate."""
        return self.method != "anytime"

    @property
    def margin(self) -> Margin:
        """The margin of error."""
        return margin_for(self.family, self.atol, self.rtol)

    @property
    def delta(self) -> float:
        """The allowed miss probability: within 1 - confidence_level in floats and in decimals."""
        return min(1 - self.confidence_level, float(1 - Decimal(repr(self.confidence_level))))

    def subject(self) -> str:
        """What the true value is, in words."""
        if self.family == "bounded":
            return "mean"
        return "rate" if self.steady else "mean rate"

    def assumption(self) -> str:
        """What the promise assumes of the samples, as the end of a sentence."""
        if self.steady:
            return "assuming they are independent and identically distributed"
        if self.family == "bounded":
            return "assuming only that no value could fall outside the bounds"
        if self.family == "poisson":
            return "assuming only that each count is Poisson, given the ones before it"
        return "however the rate moved among them"

    def promise(self) -> str:
        """What the promise assumes, as a sentence."""
        if self.steady:
            return "The promise assumes independent, identically distributed observations."
        if self.family == "bounded":
            return "The promise is for the mean over the samples used, whose law may be anything."
        counts = ", but each count must be Poisson given the past" * (self.family == "poisson")
        return f"The promise is for the mean rate over the samples used. The rate may move{counts}."

    def precision(self) -> str:
        """The margin in words."""
        absolute = [f"±{self.atol:g}"] if self.atol else []
        relative = [f"±{100 * self.rtol:g}%"] if self.rtol else []
        return " or ".join(absolute + relative) + (" (the wider)" if absolute and relative else "")

    def confidence(self) -> str:
        """The confidence level in words."""
        return f"{100 * self.confidence_level:.12g}%"


def margin_for(family: str, atol: float | None, rtol: float | None) -> Margin:
    """The margin, without a relative tolerance that could never be the wider."""
    idle = family == "bernoulli" and atol and rtol and atol >= rtol
    return Margin(atol or 0.0, 0.0 if idle else rtol or 0.0)


def check_tolerances(family: str, atol: object, rtol: object) -> tuple[float | None, float | None]:
    """atol and rtol as floats or None."""
    if atol is not None:
        top = 0.99 if family == "bernoulli" else MAX_POISSON_ATOL
        allowed = f"from {MIN_ATOL:g} to {top:g} (write 0.01 for ±0.01), or None to use rtol alone"
        atol = arguments.number("atol", atol, MIN_ATOL, top, allowed)
    return atol, check_rtol(rtol)


def check_rtol(value: object) -> float | None:
    """rtol as a float or None."""
    allowed = f"from {MIN_RTOL} to {MAX_RTOL} (write 0.1 for ±10%), or None to use atol alone"
    return None if value is None else arguments.number("rtol", value, MIN_RTOL, MAX_RTOL, allowed)


def _check_inverse(method: str, **options: object) -> None:
    given = [f"{name}={arguments.show(x)}" for name, x in options.items() if x is not None]
    given += ["method='anytime'"] * (method == "anytime")
    if given:
        raise ValueError(
            f"{given[0]} does not go with sampling='inverse', which looks only at successes. Use "
            "sampling='direct', which takes about as many samples."
        )


def _check_threshold(family: str, value: object) -> float:
    if family == "bernoulli":
        allowed = f"from {MIN_THRESHOLD:g} to 1 - {MIN_THRESHOLD:g} (write 0.02 for 2%), or None"
        return arguments.number("threshold", value, MIN_THRESHOLD, 1 - MIN_THRESHOLD, allowed)
    allowed = f"a rate from {MIN_THRESHOLD:g} to {MAX_THRESHOLD:g}, or None"
    return arguments.number("threshold", value, MIN_THRESHOLD, MAX_THRESHOLD, allowed)


def check_bounds(bounds: Any) -> Interval:
    """The bounds of a value."""
    allowed = "the least and the greatest value that can ever occur, such as (0, 100)"
    is_pair = hasattr(bounds, "__len__") and not isinstance(bounds, str | bytes | Mapping | set)
    if not is_pair or len(bounds) != 2:
        raise ValueError(f"bounds={arguments.show(bounds)} must be a pair: {allowed}.")
    low, high = (
        arguments.number(
            f"bounds[{i}]", x, -_MAX_BOUND, _MAX_BOUND, f"from -1e30 to 1e30: {allowed}"
        )
        for i, x in enumerate(bounds)
    )
    if high - low < max(_LEAST_RANGE * max(abs(low), abs(high)), 1 / _MAX_BOUND):
        raise ValueError(
            f"bounds={arguments.show(bounds)} must rise, by at least a millionth of their size and "
            f"by {1 / _MAX_BOUND:g}. Subtract a constant from values that are large and close "
            "together, and scale up values that are tiny."
        )
    return Interval(low, high)


def check_min_samples(value: object) -> int | None:
    """min_samples as an int or None."""
    return None if value is None else arguments.whole("min_samples", value, 1, SAMPLE_LIMIT)


def check_confidence(value: object) -> float:
    """confidence_level as a float."""
    example = "write 0.95 for 95%"
    if isinstance(value, numbers.Real) and 50 <= float(value) < 100:
        example = f"write {float(value) / 100:.12g} for {float(value):.12g}%"
    allowed = f"from {MIN_CONFIDENCE} to 1 - 1e-10 ({example})"
    return arguments.number("confidence_level", value, MIN_CONFIDENCE, MAX_CONFIDENCE, allowed)


def check_stages(stages: Any, most: float = MAX_STAGES) -> tuple[int, ...]:
    """Stage sizes as a tuple."""
    allowed = "a list of increasing sample sizes, such as [1000, 4000, 10000]"
    is_list = hasattr(stages, "__len__") and np.ndim(np.asarray(stages, dtype=object)) == 1
    if not is_list or not 0 < len(stages) <= most:
        limit = f", at most {most:,} of them" if most < math.inf else ""
        raise ValueError(f"stages={arguments.show(stages)} must be {allowed}{limit}.")
    sizes = tuple(arguments.whole(f"stages[{i}]", size, 1) for i, size in enumerate(stages))
    for i in range(1, len(sizes)):
        if sizes[i] <= sizes[i - 1]:
            raise ValueError(
                f"stages[{i}]={sizes[i]} is not above stages[{i - 1}]={sizes[i - 1]}: stages must "
                f"be {allowed}. Each counts all the samples so far."
            )
    if sizes[-1] > SAMPLE_LIMIT:
        raise ValueError(
            f"stages[{len(sizes) - 1}]={sizes[-1]} must be at most {SAMPLE_LIMIT:.0e}."
        )
    return sizes


def too_few_samples(stages: tuple[int, ...], enough: int) -> ValueError:
    """The error for stages that cannot carry the promise."""
    return ValueError(
        f"stages end at {stages[-1]}, too soon to keep the promise for every true value. A last "
        f"stage of {enough} would keep it; so would a wider margin or a lower confidence_level."
    )
