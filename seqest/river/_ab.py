"""An A/B test, an event at a time."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from seqest._ab import start_test
from seqest._ab.design import ABDesign, ab_design_for
from seqest._ab.plan import ABPlan
from seqest._ab.result import ABResult
from seqest._ab.run import ABRun
from seqest._ab.settings import ABSettings
from seqest._core.margins import Interval
from seqest._core.plan import plan_of
from seqest._core.saving.saveable import HoldsRun
from seqest._core.variants import Variant, storable_split
from seqest.river._base import Fixed


class ABTest(Fixed, HoldsRun[ABRun]):
    """The River counterpart of `seqest.ABEstimator`, with its parameters and its promise.

    Examples
    --------
    >>> test = ABTest(variants=("old", "new"), split="even", atol=0.05)
    >>> test.update("old", False)
    >>> test.update("new", True)
    >>> test.get(), test.needs_data
    ({'new': 1.0}, ('old', 'new'))
    """

    __module__ = "seqest.river"
    _kind = "ABTest"
    _plan_kind = ABPlan

    def __init__(
        self,
        variants: Sequence[Variant] = ("A", "B"),
        *,
        estimand: Literal["difference", "ratio", "rates"] = "difference",
        family: Literal["bernoulli", "poisson"] = "bernoulli",
        atol: float | None = None,
        rtol: float | None = None,
        confidence_level: float = 0.95,
        method: Literal["tuned", "paper", "anytime"] = "tuned",
        growth: float | None = None,
        stages: Sequence[int] | None = None,
        split: Literal["even"] | Sequence[float] | Mapping[Any, float] | None = None,
        threshold: float | None = None,
        min_samples: int | None = None,
    ) -> None:
        self.variants, self.estimand, self.family = variants, estimand, family
        self.atol, self.rtol, self.confidence_level = atol, rtol, confidence_level
        self.method, self.growth, self.stages = method, growth, stages
        self.split, self.threshold, self.min_samples = split, threshold, min_samples
        self._run = start_test(ab_design_for(ABSettings.check(**self._arguments())))

    def update(self, variant: Variant, x: Any) -> None:
        """Feeds one user.

        Parameters
        ----------
        variant : str or int
            The user's variant.
        x : bool or int
            The user's outcome.
        """
        self._run.add(variant, x)

    def update_many(self, variants: ArrayLike, X: ArrayLike) -> None:
        """Feeds users, with the same stop as feeding them one by one.

        Parameters
        ----------
        variants : array-like, or one label
            Each user's variant, in the order of arrival.
        X : array-like
            Each user's outcome.
        """
        self._run.add_batch(variants, X, names=("variants", "X"))

    def get(self) -> dict[Variant, float]:
        """The reported numbers so far.

        Returns
        -------
        dict
            By variant. A number is NaN until its variants have data.
        """
        return self._run.estimate()

    def is_done(self) -> bool:
        """Whether enough data have been seen to keep the promise.

        Returns
        -------
        bool
        """
        return self._run.done

    @property
    def needs_data(self) -> tuple[Variant, ...]:
        """The variants that have not stopped."""
        return self._run.needs_data()

    def result(self) -> ABResult:
        """A frozen record of the test.

        Returns
        -------
        ABResult
            Its text is a table.
        """
        return self._run.result()

    def fixed_size_interval(self) -> dict[Variant, Interval]:
        """The ordinary intervals on all the data offered, if their amount was settled in advance.

        Returns
        -------
        dict
            An `Interval` for each reported number.
        """
        return self._run.fixed_size_interval()

    def plan(self) -> ABPlan:
        """The plan that the test follows.

        Returns
        -------
        ABPlan
        """
        return plan_of(ABPlan, self._run.design)

    def _asked(self) -> object:
        return self._run.settings

    def _json_arguments(self) -> dict[str, Any]:
        return self._arguments() | {"split": storable_split(self.split, self.variants)}

    def _start(self, design: ABDesign) -> ABRun:
        return start_test(design)

    def __repr__(self) -> str:
        if not any(self._run.seen()):
            return f"ABTest: no data yet, aiming at {self._run.settings.subject()}"
        return f"ABTest: {self.result()}"
