"""What the user asked of an A/B test."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from seqest._core import arguments
from seqest._core.margins import Interval, Margin
from seqest._core.settings import MAX_THRESHOLD, MIN_THRESHOLD, Settings
from seqest._core.variants import Variant, check_split, check_variants


@dataclass(frozen=True)
class ABSettings:
    """What the user asked of an A/B test, checked and in one spelling."""

    variants: tuple[Variant, ...]
    estimand: str
    asked: Settings
    split: tuple[float, ...] | None = None
    """The intended shares of the traffic, which sum to 1."""

    @classmethod
    def check(
        cls,
        *,
        variants: object,
        estimand: object,
        family: object,
        split: object,
        threshold: object,
        **precision: Any,
    ) -> "ABSettings":
        """Settings from the user's arguments, with the defaults filled in."""
        estimand = arguments.choice("estimand", estimand, ("difference", "ratio", "rates"))
        if estimand != "rates":
            precision |= _margin(estimand, family, precision["atol"], precision["rtol"])
        names, asked = check_variants(variants), Settings.check(family, **precision)
        settings = cls(names, estimand, asked, None if split is None else check_split(split, names))
        settings._check_options(threshold)
        if threshold is None:
            return settings
        return replace(settings, asked=replace(asked, threshold=settings._threshold(threshold)))

    def _check_options(self, threshold: object) -> None:
        asked = self.asked
        if self.split is None:
            for name, value in (("threshold", threshold), ("min_samples", asked.min_samples)):
                if value is not None:
                    raise ValueError(
                        f"{name}={arguments.show(value)} needs the variants to stop together, but "
                        "split=None. Give the shares of traffic, as in split='even'."
                    )
        elif self.estimand == "rates":
            raise ValueError(
                "split compares variants, so estimand='rates' does not go with it. Use "
                "'difference' or 'ratio', which also report each rate, or leave out split."
            )
        if self.together and (asked.method == "paper" or asked.growth or asked.stages):
            name = "growth" if asked.growth else "stages" if asked.stages else "method"
            raise ValueError(
                f"{name}={arguments.show(getattr(asked, name))} is for variants that stop apart, "
                "so it does not go with split or with method='anytime'. Leave it out. To look "
                "seldom, feed a total for each round."
            )

    def _threshold(self, value: object) -> float:
        if self.ratio:
            allowed = f"a ratio from {MIN_THRESHOLD:g} to {MAX_THRESHOLD:g}"
            allowed += " (1 asks which is better), or None"
            return arguments.number("threshold", value, MIN_THRESHOLD, MAX_THRESHOLD, allowed)
        most = 1 - MIN_THRESHOLD if self.asked.law.binary else MAX_THRESHOLD
        allowed = f"a difference from {-most:.12g} to {most:.12g} (0 asks which is better), or None"
        return arguments.number("threshold", value, -most, most, allowed)

    @property
    def ratio(self) -> bool:
        """Whether variants are compared by their ratio."""
        return self.estimand == "ratio"

    @property
    def together(self) -> bool:
        """Whether all the variants stop at once. Otherwise each stops on its own data."""
        return self.split is not None or (not self.asked.steady and self.estimand != "rates")

    @property
    def shares(self) -> tuple[float, ...]:
        """The intended shares of the traffic, or even ones if none were given."""
        return self.split or (1 / len(self.variants),) * len(self.variants)

    @property
    def reported(self) -> tuple[Variant, ...]:
        """The variants that have a reported number."""
        return self.variants if self.estimand == "rates" else self.variants[1:]

    @property
    def half_margin(self) -> Margin:
        """If every arm is within this margin, every comparison is within the one asked."""
        margin = self.asked.margin
        return Margin(margin.atol / 2, margin.rtol / (2 + margin.rtol))

    def around(self, estimate: float, rates: Sequence[float]) -> Interval:
        """The true values whose margin holds a reported number, which came from these rates."""
        top = math.inf if self.ratio else self.asked.law.top
        if self.estimand != "difference":
            return self.asked.margin.around(estimate, 0.0, top)
        return self.asked.margin.around(estimate, -top, top, scale=max(rates))

    def subject(self) -> str:
        """What is estimated, and how well, in words."""
        control, asked = repr(self.variants[0]), self.asked
        what = {
            "rates": "each rate",
            "difference": f"each difference from {control}",
            "ratio": f"each ratio to {control}",
        }
        side = "" if asked.threshold is None else f", or which side of {asked.threshold:g} it is on"
        return (
            f"{what[self.estimand]} to within {asked.precision()}{side}, all at once with "
            f"{asked.confidence()} confidence"
        )


def _margin(estimand: str, family: object, atol: object, rtol: object) -> dict[str, object]:
    """The one tolerance that a difference or a ratio takes."""
    given = {"atol": atol, "rtol": rtol}
    wanted, other = ("atol", "rtol") if estimand == "difference" else ("rtol", "atol")
    if given[other] is not None:
        raise ValueError(
            f"{other}={arguments.show(given[other])} does not go with estimand={estimand!r}, which "
            f"takes {wanted} alone. A difference takes atol, a ratio rtol, and rates either."
        )
    if given[wanted] is not None:
        return given
    if (wanted, family) == ("atol", "poisson"):
        raise ValueError(
            "atol=None leaves a difference of Poisson rates without a scale. Give atol, in events "
            "per unit, or use estimand='ratio'."
        )
    return {wanted: 0.01 if wanted == "atol" else 0.05}
