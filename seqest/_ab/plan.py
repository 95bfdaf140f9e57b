"""The public view of an A/B test's design."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seqest._ab.costs import users_needed
from seqest._ab.design import (
    ABDesign,
    ApartDesign,
    TogetherDesign,
    restore_ab_design,
)
from seqest._core import arguments, text
from seqest._core.arrays import Bools, Floats
from seqest._core.plan import BasePlan, Summary, plan_of
from seqest._core.variants import Variant, in_order
from seqest._rate.plan import Plan, describe_stages, typical_values

Rates = Mapping[Any, float] | ArrayLike


class ABPlan(BasePlan[ABDesign]):
    """When an A/B test stops, and what that costs. Get one from `ABEstimator.plan()`.

    With `split`, the costs are a forecast for users who arrive singly. It is good to a few percent
    for a large test, and to about a fifth for a small one. Without `split` they are exact.
    """

    __module__ = "seqest"

    @property
    def miss_bound(self) -> float:
        """A proved upper bound, over all true rates, on finishing with any interval missing."""
        return self._design.miss_bound

    @property
    def stages(self) -> NDArray[np.int64]:
        """The sample sizes at which each variant is looked at, if variants stop apart."""
        return self._arm("stages", AttributeError).stages

    @property
    def max_samples(self) -> int | None:
        """The most samples that one variant can take, or None if there is no most."""
        design = self._design
        return plan_of(Plan, design.arm).max_samples if isinstance(design, ApartDesign) else None

    def stops(self, n: ArrayLike, k: ArrayLike) -> bool | Bools:
        """Whether a variant stops at a point, if variants stop apart.

        Parameters
        ----------
        n, k : int or array
            The variant's samples, and their total.

        Returns
        -------
        bool or array of bool
        """
        return self._arm("stops", ValueError).stops(n, k)

    def _arm(self, wanted: str, error: type[Exception]) -> Plan:
        if not isinstance(self._design, ApartDesign):
            raise error(
                f"These variants stop together, on all their data, so the plan has no {wanted} for "
                "one of them. For the users needed, call expected_samples(rates)."
            )
        return plan_of(Plan, self._design.arm)

    def expected_samples(self, rates: Rates) -> dict[Variant, float]:
        """Each variant's mean samples.

        Parameters
        ----------
        rates : dict, list or float
            The true rates: by variant, in the variants' order, or one for all.

        Returns
        -------
        dict
            By variant.
        """
        design, checked = self._design, self._in_order(rates)
        if isinstance(design, ApartDesign):
            return self._by_variant(plan_of(Plan, design.arm).expected_samples(checked))
        return self._share_out(_users_needed(design, *checked).mean())

    def samples_quantile(self, rates: Rates, q: float) -> dict[Variant, float]:
        """The fewest samples by which each variant has stopped with probability q.

        Parameters
        ----------
        rates : dict, list or float
            The true rates: by variant, in the variants' order, or one for all.
        q : float
            The probability, above 0 and at most 1.

        Returns
        -------
        dict
            By variant.
        """
        design, checked = self._design, self._in_order(rates)
        if isinstance(design, ApartDesign):
            return self._by_variant(plan_of(Plan, design.arm).samples_quantile(checked, q))
        needed = _users_needed(design, *checked)
        return self._share_out(
            np.quantile(needed, arguments.check_quantile(q), method="inverted_cdf")
        )

    def _in_order(self, rates: Any) -> Floats:
        settings = self._design.settings
        one_for_all = not hasattr(rates, "keys") and np.ndim(rates) == 0
        listed = (
            [rates] * len(settings.variants) if one_for_all else in_order(rates, settings.variants)
        )
        if listed is None or np.ndim(listed) != 1:
            raise ValueError(
                f"rates={arguments.show(rates)} must give one rate for each of "
                f"{settings.variants}, or one for all."
            )
        return arguments.check_numbers("rates", listed, settings.asked.law.top)

    def _by_variant(self, values: Floats) -> dict[Variant, float]:
        return dict(zip(self._design.settings.variants, values.tolist(), strict=True))

    def _share_out(self, users: Any) -> dict[Variant, float]:
        return self._by_variant(users * np.array(self._design.settings.shares))

    def _summary(self) -> Summary:
        design, settings = self._design, self._design.settings
        method, rows, proof = (
            _describe_apart(design)
            if isinstance(design, ApartDesign)
            else _describe_together(design)
        )
        proved = (
            "Proved: for all true rates the chance of finishing with any miss is at most "
            f"{self.miss_bound:.4g}. {proof}"
        )
        return [f"Asked: {settings.subject()}.", method], rows, [proved, settings.asked.promise()]

    def _content(self) -> dict[str, Any]:
        return self._design.state()

    @staticmethod
    def _design_in(content: Mapping[str, Any]) -> ABDesign:
        return restore_ab_design(content)

    def __repr__(self) -> str:
        return f"<ABPlan: {self._design.settings.subject()}, miss_bound={self.miss_bound:.4g}>"


@lru_cache(maxsize=16)  # A mean and its quantiles are usually asked for in turn.
def _users_needed(design: TogetherDesign, *rates: float) -> Floats:
    return users_needed(design, np.array(rates))


def _describe_apart(design: ApartDesign) -> tuple[str, list[list[str]], str]:
    arm, rates = plan_of(Plan, design.arm), typical_values(design.arm)
    costs = np.round([arm.expected_samples(rates), arm.samples_quantile(rates, 0.95)]).T
    rows = [["a variant's rate", "its mean samples", "95% stop by"]]
    rows += [[f"{rate:g}", *map(text.count, cost)] for rate, cost in zip(rates, costs, strict=True)]
    joined = "Variants are independent, so their bounds multiply."
    if design.arm.goal.is_envelope:
        joined = "Variants are independent, so their error bounds are convolved."
    elif not design.settings.asked.steady:
        joined = "Their bounds are added."
    return describe_stages(arm), rows, f"Each variant is bounded by {design.arm.proof}. {joined}"


def _describe_together(design: TogetherDesign) -> tuple[str, list[list[str]], str]:
    settings = design.settings
    rows = [["every variant's rate", "mean users in all", "95% stop by"]]
    for rate in (0.01, 0.1, 0.3, 0.5) if settings.asked.law.binary else (0.01, 0.1, 1, 10):
        needed = _users_needed(design, *[rate] * len(settings.variants))
        cost = needed.mean(), np.quantile(needed, 0.95, method="inverted_cdf")
        rows.append(
            [f"{rate:g}", *(text.count(float(f"{x:.3g}") if x < math.inf else x) for x in cost)]
        )
    shares = f", on traffic split {text.percents(settings.split)}" if settings.split else ""
    method = f"Method: {settings.asked.method}. All the variants stop together{shares}."
    proofs = [
        "normal tail inequalities at the few looks where a stop is likely"
        * bool(design.joint_delta),
        "Ville's inequality for a mixture of martingales" * bool(design.stopping),
    ]
    return method, rows, f"The proof is by {', and by '.join(filter(None, proofs))}."
