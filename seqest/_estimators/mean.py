"""The estimator of the mean of a bounded value."""

from seqest._core.plan import plan_of
from seqest._estimators.one import OneValue
from seqest._mean.design import MeanDesign, MeanSettings, mean_design_for
from seqest._mean.plan import MeanPlan
from seqest._mean.run import MeanRun


class MeanEstimator(OneValue[MeanRun]):
    """Estimates the mean of a count, a score, a loss or a paired difference, and says when to stop.

    The chance that a run finishes with an `interval_` that misses the true value is at most
    1 - confidence_level. The true value is the mean, over the samples used, of each one's
    expectation given the past. Values may have any law, which may change, and may depend on each
    other. They only have to lie within `bounds`.

    Parameters
    ----------
    bounds : pair of float, default=(0, 100)
        The least and the greatest value that can ever occur. The samples needed follow the variance
        of the data, but are never below about 5 * (high - low) / margin.
    atol : float, optional
        The absolute margin. It is a hundredth of high - low if neither margin is given.
    rtol : float, optional
        The margin as a share of the true value, for bounds that are not negative.
    confidence_level : float, default=0.95
        One less the greatest chance of finishing with a miss.
    threshold : float, optional
        Also stop as soon as the true value is known to lie on one side of this. See `verdict_`.
    min_samples : int, optional
        Never stop on fewer samples.

    Examples
    --------
    >>> import numpy as np
    >>> stars = np.random.default_rng(0).choice([1, 4, 5], size=10_000, p=[0.1, 0.3, 0.6])
    >>> low, high = MeanEstimator(bounds=(1, 5), atol=0.1).fit(stars).interval_
    >>> low < 4.3 < high
    True
    """

    __module__ = "seqest"
    _kind = "MeanEstimator"
    _plan_kind = MeanPlan

    def __init__(
        self,
        bounds: tuple[float, float] = (0, 100),
        *,
        atol: float | None = None,
        rtol: float | None = None,
        confidence_level: float = 0.95,
        threshold: float | None = None,
        min_samples: int | None = None,
    ) -> None:
        self.bounds = bounds
        self.atol, self.rtol, self.confidence_level = atol, rtol, confidence_level
        self.threshold, self.min_samples = threshold, min_samples

    def _settings(self) -> MeanSettings:
        return MeanSettings.check(**self._arguments())

    def _new_design(self) -> MeanDesign:
        return mean_design_for(self._settings())

    def _start(self, design: MeanDesign) -> MeanRun:
        return MeanRun(design)

    def plan(self) -> MeanPlan:
        """The plan for these parameters. It needs no data.

        Returns
        -------
        MeanPlan
        """
        return plan_of(MeanPlan, self._design_as_set())
