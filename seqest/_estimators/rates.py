"""Estimators of one rate."""

from collections.abc import Sequence
from typing import ClassVar, Literal, Self

from numpy.typing import ArrayLike

from seqest._core import arguments, inputs, labels
from seqest._core.plan import plan_of
from seqest._core.saving.envelope import require
from seqest._core.settings import Settings
from seqest._estimators.one import OneValue
from seqest._rate.design import Design
from seqest._rate.plan import Plan
from seqest._rate.planning import design_for
from seqest._rate.run import Run


class _RateEstimator(OneValue[Run]):
    _plan_kind = Plan
    _family: ClassVar[str]

    def _settings(self) -> Settings:
        return Settings.check(self._family, **self._arguments())

    def _new_design(self) -> Design:
        return design_for(self._settings())

    def _start(self, design: Design) -> Run:
        require(
            design.settings.family == self._family, f"the plan's family is not {self._family!r}"
        )
        return Run(design)

    def partial_fit_totals(
        self, total: ArrayLike, n: ArrayLike, *, cumulative: bool = False
    ) -> Self:
        """Feeds totals, each of which is used whole. An interrupted call applies none of them.

        Unless method="anytime", the sizes of the batches must not depend on the outcomes.

        Parameters
        ----------
        total, n : number or array-like
            Successes and trials, or events and exposure, in time order. pandas columns are paired
            by their indexes.
        cumulative : bool, default=False
            Whether they are running totals since the start. Sending one again changes nothing.

        Returns
        -------
        self
        """

        def feed(run: Run) -> None:
            batches = inputs.read_totals(*labels.aligned(total, n), run.family)
            add = run.add_snapshots if arguments.flag("cumulative", cumulative) else run.add_totals
            add(batches)

        return self._carry_on_whole(feed)

    def plan(self) -> Plan:
        """The plan for these parameters. It needs no data.

        Returns
        -------
        Plan
        """
        return plan_of(Plan, self._design_as_set())


class BernoulliEstimator(_RateEstimator):
    """Estimates a probability from 0/1 outcomes, and says when it is known well enough.

    For every true probability p, the chance that a run finishes with an `interval_` that misses p
    is at most 1 - confidence_level. Barring that, the estimate is within max(atol, rtol * p) of p,
    unless a threshold was decided first. If the data may end first, see `fixed_size_interval`. The
    outcomes must be independent and identically distributed, except under method="anytime".

    Parameters
    ----------
    atol : float, optional
        The absolute margin. It is 0.01 if neither margin is given.
    rtol : float, optional
        The margin as a share of the true value.
    confidence_level : float, default=0.95
        One less the greatest chance of finishing with a miss.
    method : {"tuned", "paper", "anytime"}, default="tuned"
        "tuned" takes the fewest samples that computation can certify. "paper" runs the rules of
        Chen (2008) as published. "anytime" takes about 2.7 times the samples and assumes nothing:
        the true value is then the mean, over the samples used, of each one's chance given the past.
    sampling : {"direct", "inverse"}, default="direct"
        "inverse" counts stages in successes, and needs `rtol` alone.
    growth : float, optional
        Each stage is about 1 + growth times the last. By default the method chooses.
    stages : sequence of int, optional
        Your own stage sizes, for data that come in a few planned rounds.
    threshold : float, optional
        Also stop as soon as the true value is known to lie on one side of this. See `verdict_`.
    min_samples : int, optional
        Never stop on fewer samples.

    Examples
    --------
    >>> import numpy as np
    >>> clicks = np.random.default_rng(0).random(10_000) < 0.1
    >>> estimator = BernoulliEstimator(atol=0.05).fit(clicks)
    >>> estimator.is_done(), estimator.n_samples_ < 250
    (True, True)
    """

    __module__ = "seqest"
    _kind = "BernoulliEstimator"
    _family = "bernoulli"

    def __init__(
        self,
        *,
        atol: float | None = None,
        rtol: float | None = None,
        confidence_level: float = 0.95,
        method: Literal["tuned", "paper", "anytime"] = "tuned",
        sampling: Literal["direct", "inverse"] = "direct",
        growth: float | None = None,
        stages: Sequence[int] | None = None,
        threshold: float | None = None,
        min_samples: int | None = None,
    ) -> None:
        self.atol = atol
        self.rtol = rtol
        self.confidence_level = confidence_level
        self.method = method
        self.sampling = sampling
        self.growth = growth
        self.stages = stages
        self.threshold = threshold
        self.min_samples = min_samples


class PoissonEstimator(_RateEstimator):
    """Estimates a mean count, or events per unit of exposure, and says when to stop.

    For every true rate r, the chance that a run finishes with an `interval_` that misses r is at
    most 1 - confidence_level. Barring that, the estimate is within max(atol, rtol * r) of r, unless
    a threshold was decided first. The counts must be independent and Poisson with one rate. Under
    method="anytime" the rate may move, and each count must be Poisson given the past.

    Parameters
    ----------
    atol : float, optional
        The absolute margin.
    rtol : float, optional
        The margin as a share of the true value. It is 0.05 if neither margin is given.
    confidence_level, method, growth, stages, threshold, min_samples
        As for `BernoulliEstimator`.

    Examples
    --------
    >>> import numpy as np
    >>> arrivals = np.random.default_rng(0).poisson(4.0, size=1_000)
    >>> low, high = PoissonEstimator(atol=0.1, rtol=0.1).fit(arrivals).interval_
    >>> low < 4 < high
    True
    """

    __module__ = "seqest"
    _kind = "PoissonEstimator"
    _family = "poisson"

    def __init__(
        self,
        *,
        atol: float | None = None,
        rtol: float | None = None,
        confidence_level: float = 0.95,
        method: Literal["tuned", "paper", "anytime"] = "tuned",
        growth: float | None = None,
        stages: Sequence[int] | None = None,
        threshold: float | None = None,
        min_samples: int | None = None,
    ) -> None:
        self.atol, self.rtol, self.confidence_level = atol, rtol, confidence_level
        self.method, self.growth, self.stages = method, growth, stages
        self.threshold, self.min_samples = threshold, min_samples
