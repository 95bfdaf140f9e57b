"""The mean of a bounded value as a River statistic."""

from typing import Any

from seqest._core.plan import plan_of
from seqest._mean.design import MeanDesign, MeanSettings, mean_design_for
from seqest._mean.plan import MeanPlan
from seqest._mean.run import MeanRun
from seqest.river._base import Statistic


class BoundedMean(Statistic[MeanRun]):
    """A running mean that knows when it is precise enough, whatever the law of its values.

    It takes the parameters of `seqest.MeanEstimator` and keeps its promise.

    Examples
    --------
    >>> loss = BoundedMean(bounds=(0, 1), atol=0.01, threshold=0.5)
    >>> while not loss.is_done():
    ...     loss.update(0.25)
    >>> loss.get(), loss.result().verdict
    (0.25, 'below')
    """

    __module__ = "seqest.river"
    _kind = "BoundedMean"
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
        self._run = MeanRun(mean_design_for(MeanSettings.check(**self._arguments())))

    def update(self, x: Any) -> None:
        """Feeds one value.

        Parameters
        ----------
        x : float
            A value within the bounds.
        """
        run = self._run
        low, high = run.bounds
        run.add(x if type(x) is float and low <= x <= high else run.read(x, "x"))

    def plan(self) -> MeanPlan:
        """The plan that the run follows.

        Returns
        -------
        MeanPlan
        """
        return plan_of(MeanPlan, self._run.design)

    def _start(self, design: MeanDesign) -> MeanRun:
        return MeanRun(design)
