"""A lift test, a user at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from seqest._core.plan import plan_of
from seqest._core.saving.saveable import HoldsRun
from seqest._core.variants import Variant, storable_split
from seqest._lift.design import LiftDesign, lift_design_for
from seqest._lift.plan import LiftPlan
from seqest._lift.result import LiftResult
from seqest._lift.run import LiftRun
from seqest._lift.settings import LiftSettings
from seqest.river._base import Fixed


class LiftTest(Fixed, HoldsRun[LiftRun]):
    """The River counterpart of `seqest.LiftEstimator`, with its parameters and its promise.

    To change the split in mid-run, use `clone({"split": shares}, include_attributes=True)`.

    Examples
    --------
    >>> test = LiftTest(variants=("old", "new"))
    >>> test.update_many(["old", "new", "old", "new"], [1, 1, 0, 1])
    >>> test.get(), test.needs_data
    ({'new': 1.0}, ('old', 'new'))
    """

    __module__ = "seqest.river"
    _kind = "LiftTest"
    _plan_kind = LiftPlan

    def __init__(
        self,
        variants: Sequence[Variant] = ("A", "B"),
        *,
        min_lift: float = 0.05,
        power: float = 0.8,
        confidence_level: float = 0.95,
        threshold: float = 0.0,
        bounds: tuple[float, float] | None = None,
        split: Literal["even"] | Sequence[float] | Mapping[Any, float] | None = "even",
        min_samples: int | None = None,
        min_periods: int | None = None,
    ) -> None:
        self.variants, self.min_lift, self.power = variants, min_lift, power
        self.confidence_level, self.threshold, self.bounds = confidence_level, threshold, bounds
        self.split, self.min_samples, self.min_periods = split, min_samples, min_periods
        self._run = LiftRun(lift_design_for(LiftSettings.check(**self._arguments())))

    def update(self, variant: Variant, x: Any, *, period: Any = None) -> None:
        """Feeds one user. The test looks after each short block of them, and as a period ends.

        Parameters
        ----------
        variant : str or int
            The user's variant.
        x : bool or number
            The user's outcome.
        period : optional
            The user's date, or another period that sorts. It must not be before the latest one.
        """
        self._run.add(variant, x, period)

    def update_many(self, variants: ArrayLike, X: ArrayLike, *, period: Any = None) -> None:
        """Feeds users. Without `period`, the verdicts are those of feeding them one by one.

        Parameters
        ----------
        variants, X, period
            Each user's variant, outcome and period, as for `LiftEstimator.partial_fit`.
        """
        self._run.add_batch(variants, X, period, names=("variants", "X"))

    def update_totals(
        self,
        variant: ArrayLike,
        total: ArrayLike,
        n: ArrayLike,
        *,
        period: Any = None,
        sum_of_squares: ArrayLike | None = None,
        cumulative: bool = False,
    ) -> None:
        """Feeds a row for each variant and period.

        Parameters
        ----------
        variant, total, n, period, sum_of_squares, cumulative
            As for `LiftEstimator.partial_fit_totals`.
        """
        self._run.add_totals(variant, total, n, period, sum_of_squares, cumulative)

    def get(self) -> dict[Variant, float]:
        """Each lift, frozen at its verdict.

        Returns
        -------
        dict
            By variant. A lift is NaN until its variant or the control has an event.
        """
        return self._run.report().estimate()

    def is_done(self) -> bool:
        """Whether every variant that is waited for has a verdict.

        Returns
        -------
        bool
        """
        return self._run.done

    @property
    def needs_data(self) -> tuple[Variant, ...]:
        """The variants that are waited for, and with them the control."""
        return self._run.report().needs_data()

    def result(self) -> LiftResult:
        """A frozen record of the test.

        Returns
        -------
        LiftResult
            Its text is a table, with each verdict in words.
        """
        return self._run.result()

    def plan(self) -> LiftPlan:
        """The plan that the test follows.

        Returns
        -------
        LiftPlan
        """
        return plan_of(LiftPlan, self._run.design)

    def _asked(self) -> object:
        return replace(self._run.design.settings, split=None)

    def _take_state_from(self, other: Self) -> None:
        split = self._run.design.settings.split
        super()._take_state_from(other)
        self._run.set_split(split)

    def _json_arguments(self) -> dict[str, Any]:
        return self._arguments() | {"split": storable_split(self.split, self.variants)}

    def _start(self, design: LiftDesign) -> LiftRun:
        return LiftRun(design)

    def __repr__(self) -> str:
        return f"LiftTest: {self.result()}"
