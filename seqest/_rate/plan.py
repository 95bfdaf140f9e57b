"""The public view of a design."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seqest._core import text
from seqest._core.arguments import check_numbers, check_quantile
from seqest._core.arrays import Bools, Floats, Real
from seqest._core.findings import warn
from seqest._core.plan import BasePlan, Summary
from seqest._rate.chances import Chances
from seqest._rate.design import Design
from seqest._rate.outcomes import Outcomes
from seqest._rate.paper import theorem


class Plan(BasePlan[Design]):
    """When to look, when to stop, and what that costs. Get one from an estimator's `plan()`.

    A plan holds no data. Its figures are for observations that arrive one by one, or in totals that
    end on its stages.
    """

    __module__ = "seqest"

    @property
    def stages(self) -> NDArray[np.int64]:
        """The sample sizes at which the plan looks, or the successes under inverse sampling."""
        stages = self._design.table.sizes.astype(np.int64)
        stages.flags.writeable = False
        return stages

    @property
    def miss_bound(self) -> float:
        """A proved upper bound, over every true value, on stopping with a miss."""
        return self._design.miss_bound

    @property
    def max_samples(self) -> int | None:
        """The most samples that a run can take, or None if there is no most."""
        boundary = self._design.table
        if boundary.family.inverse or not boundary.always_stops.any():
            return None
        return int(boundary.reachable().sizes[-1])

    def stops(self, n: ArrayLike, k: ArrayLike) -> bool | Bools:
        """Whether the plan stops at a point. Between stages it never does.

        Parameters
        ----------
        n, k : int or array
            The samples, and their total.

        Returns
        -------
        bool or array of bool
        """
        boundary = self._design.table
        n, k = np.broadcast_arrays(check_numbers("n", n, math.inf), check_numbers("k", k, math.inf))
        stopped = boundary.stops_at(*boundary.family.size_and_total(n, k))
        return stopped if stopped.ndim else bool(stopped)

    def miss_probability(self, theta: ArrayLike) -> Real:
        """The exact probability that the reported interval does not hold a steady true value.

        Parameters
        ----------
        theta : float or array
            The true value.

        Returns
        -------
        float or array
        """
        return self._each(self._miss, 0.0, theta)

    def expected_samples(self, theta: ArrayLike) -> Real:
        """The exact mean number of samples, at a steady true value.

        Parameters
        ----------
        theta : float or array
            The true value.

        Returns
        -------
        float or array
            Infinite where a run could outlast the listed stages.
        """
        return self._each(Outcomes.expected_samples, math.inf, theta)

    def samples_quantile(self, theta: ArrayLike, q: ArrayLike) -> Real:
        """The fewest samples by which a run has stopped with probability q.

        Parameters
        ----------
        theta : float or array
            The true value.
        q : float or array
            The probability, above 0 and at most 1. It broadcasts with `theta`.

        Returns
        -------
        float or array
        """
        return self._each(Outcomes.samples_quantile, math.inf, theta, check_quantile(q))

    def verdict_probabilities(self, theta: ArrayLike) -> dict[str, Real]:
        """The exact probability of each verdict, for a plan with a threshold.

        Parameters
        ----------
        theta : float or array
            The true value.

        Returns
        -------
        dict
            A float or an array for each of "below", "close" and "above".
        """
        design, verdicts = self._design, self._design.verdicts
        if verdicts is None:
            raise ValueError("threshold=None gives no verdicts. Give the estimator a threshold.")
        theta = check_numbers("theta", theta, design.family.top)
        each = [
            Chances(design, verdicts, self._outcomes(x)).verdicts() for x in theta.ravel().tolist()
        ]
        columns = {
            name: np.reshape([chances[name] for chances in each], theta.shape)
            for name in ("below", "close", "above")
        }
        return {name: x if theta.ndim else float(x) for name, x in columns.items()}

    def _outcomes(self, theta: float) -> Outcomes:
        design = self._design
        outcomes = Outcomes.at(design.table, design.goal, theta)
        words = design.goal.margin.lost_in_rounding(theta)
        if words and outcomes.expected_samples() < math.inf:
            warn(words, UserWarning)
        return outcomes

    def _miss(self, outcomes: Outcomes) -> float:
        design = self._design
        if design.verdicts is None:
            return outcomes.miss_probability()
        return Chances(design, design.verdicts, outcomes).miss()

    def _each(
        self, measure: Callable[..., float], never: float, theta: ArrayLike, *rest: Floats
    ) -> Real:
        """A measure at each true value, or `never` at a rate of 0 if a run cannot stop there."""
        design = self._design
        outcomes = lru_cache(maxsize=1)(self._outcomes)  # Neighbours often differ only in q.
        stops_at_zero = design.goal.margin.atol or design.verdicts

        def one(theta: float, *rest: float) -> float:
            return measure(outcomes(theta), *rest) if theta or stops_at_zero else never

        columns = np.broadcast_arrays(check_numbers("theta", theta, design.family.top), *rest)
        values = [one(*row) for row in zip(*(x.ravel().tolist() for x in columns), strict=True)]
        return np.reshape(values, columns[0].shape) if columns[0].ndim else values[0]

    def _summary(self) -> Summary:
        design, settings, verdicts = self._design, self._design.settings, self._design.verdicts
        rows = [["true value", "mean samples", "95% stop by", "miss probability"]]
        rows[0] += ["below", "close", "above"] if verdicts else []
        for theta in typical_values(design):
            at = self._outcomes(theta)
            samples = np.round([at.expected_samples(), at.samples_quantile(0.95)])
            rows.append([f"{theta:g}", *map(text.count, samples), f"{self._miss(at):.3g}"])
            if verdicts:
                rows[-1] += [f"{x:.1%}" for x in Chances(design, verdicts, at).verdicts().values()]
        side = f", or which side of {verdicts.threshold:g} it is on" if verdicts else ""
        asked = (
            f"Asked: a {settings.family.title()} {settings.subject()} to within "
            f"{settings.precision()}{side}, with {settings.confidence()} confidence."
        )
        proved = (
            f"Proved: for every true value the chance of finishing with a miss is at most "
            f"{self.miss_bound:.4g}, by {design.proof}."
        )
        if verdicts and settings.steady:
            proved += f" Of that, {verdicts.delta:.2g} is for verdicts, by Ville's inequality."
        return [asked, describe_stages(self)], rows, [proved, settings.promise()]

    @staticmethod
    def _design_in(content: Mapping[str, Any]) -> Design:
        return Design.restore(content["plan"])

    def __repr__(self) -> str:
        settings = self._design.settings
        return (
            f"<Plan: {settings.family.title()} rate to {settings.precision()} at "
            f"{settings.confidence()}, {len(self.stages):,} stages, "
            f"miss_bound={self.miss_bound:.4g}, max_samples={self.max_samples}>"
        )


def typical_values(design: Design) -> list[float]:
    """True values that show a plan's range of costs."""
    if design.verdicts:
        near = design.verdicts.threshold * np.array([0.25, 0.5, 0.8, 1, 1.25, 2, 4])
        return [float(f"{theta:.12g}") for theta in near if theta <= design.family.top]
    if design.settings.family == "poisson":
        return [0.01, 0.1, 1, 10, 100]
    return [0.001, 0.01, 0.1, 0.3, 0.5] + [0.9] * bool(design.goal.margin.rtol)


def describe_stages(plan: Plan) -> str:
    """A sentence on the method and the stages."""
    settings, stages = plan._design.settings, plan.stages
    method = settings.method
    if method == "paper":
        method = f"Theorem {theorem(settings)} of Chen (2008)"
    unit = "successes" if settings.law.inverse else "samples"
    sizes = f"from {stages[0]:,} to {stages[-1]:,}" if len(stages) > 1 else f"of {stages[0]:,}"
    words = f"Method: {method}, {text.some(len(stages), 'stage')} {sizes} {unit}."
    if 0 < (given := len(settings.stages or ())) < len(stages):
        words += f" No last stage suits every true value, so more follow the {given} given."
    elif plan.max_samples is None:
        words += " Open-ended: no number of samples suits every true value."
    return words
