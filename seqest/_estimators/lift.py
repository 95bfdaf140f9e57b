"""The estimator of lifts."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from seqest._core import inputs
from seqest._core.margins import Interval
from seqest._core.plan import plan_of
from seqest._core.records import Verdict
from seqest._core.variants import Variant, storable_split
from seqest._estimators.base import Sequential, feed_until_done
from seqest._lift.design import LiftDesign, lift_design_for
from seqest._lift.plan import LiftPlan
from seqest._lift.result import LiftResult
from seqest._lift.run import LiftRun
from seqest._lift.settings import LiftSettings


class LiftEstimator(Sequential[LiftRun]):
    """Says which variants are better than the control, and by how much, as soon as that is known.

    A lift is a variant's mean over the control's, less 1. Variants are compared only within a
    period, so the true lift is that of the periods' means, each weighted by n0 n1 / (n0 + n1).
    The chance that any interval ever misses its lift is at most 1 - confidence_level, under any
    trend and any change of the split. Users must be independent and counted once, and a period's
    numbers of users must not depend on its own outcomes.

    Parameters
    ----------
    variants : sequence of str or int, default=("A", "B")
        Two or more labels, the control first. Name one that will join later too, with a weight of
        0 in `split` until then.
    min_lift : float, default=0.05
        The smallest lift worth finding, up or down from `threshold`. Half of it takes four times
        the users.
    power : float, default=0.8
        How often a lift of that size is found before the test gives up. It is measured, not proved.
    confidence_level : float, default=0.95
        How often all the intervals must hold their lifts, at every look.
    threshold : float, default=0.0
        The lift to compare with. -0.02 asks "is it no more than 2% worse?".
    bounds : (0, high), optional
        For revenue, orders or any other value per user. Leave it out for 0/1 outcomes.
    split : "even", sequence or dict of float, or None, default="even"
        The intended shares of the traffic. They are used only to check it, and None skips that.
        `set_params` may change them in mid-run. A variant of weight 0 is not waited for.
    min_samples : int, optional
        No verdict comes before all the variants together have this many users.
    min_periods : int, optional
        No verdict comes before a variant has been compared in this many periods.

    Examples
    --------
    >>> test = LiftEstimator(variants=("old", "new"))
    >>> test.partial_fit_totals(["old", "new"], [122, 267], [21_306, 21_307]).verdict_
    {'new': 'above'}
    >>> round(test.estimate_["new"], 2)
    1.19
    """

    __module__ = "seqest"
    _kind = "LiftEstimator"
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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _settings(self) -> LiftSettings:
        return LiftSettings.check(**self._arguments())

    def _new_design(self) -> LiftDesign:
        return lift_design_for(self._settings())

    def _start(self, design: LiftDesign) -> LiftRun:
        return LiftRun(design)

    def _json_arguments(self) -> dict[str, Any]:
        return self._arguments() | {"split": storable_split(self.split, self.variants)}

    def _follow_split(self) -> None:
        """Hands the run a new split, if nothing else has changed."""
        if self.__sklearn_is_fitted__():
            settings = self._settings()
            if settings == replace(self._run.design.settings, split=settings.split):
                self._run.set_split(settings.split)

    def _carry_on(self, feed: Callable[[LiftRun], None]) -> Self:
        self._follow_split()
        return super()._carry_on(feed)

    def set_params(self, **params: Any) -> Self:
        """Sets parameters. Only `split` may change in mid-run, and it takes effect at once.

        Parameters
        ----------
        **params
            Their new values, by name.

        Returns
        -------
        self
        """
        super().set_params(**params)
        with suppress(ValueError):  # By scikit-learn's convention, only fitting refuses a value.
            self._follow_split()
        return self

    def fit(
        self, X: ArrayLike | Iterable[Any], y: ArrayLike | Iterable[Any], *, period: Any = None
    ) -> Self:
        """Starts afresh and feeds users. If the data run out first, it warns of how many it needs.

        Parameters
        ----------
        X, y, period
            As for `partial_fit`. Without `period`, `X` and `y` may also be iterators, which are
            read only up to the stop.

        Returns
        -------
        self
        """

        def feed(run: LiftRun) -> None:
            if period is None and (inputs.is_stream(X) or inputs.is_stream(y)):
                feed_until_done(run, X, y)
            else:
                run.add_batch(X, y, period)

        return self._start_afresh(feed)

    def partial_fit(self, X: ArrayLike, y: ArrayLike, *, period: Any = None) -> Self:
        """Feeds a row for each user.

        Parameters
        ----------
        X : array-like, or one label
            Each user's variant.
        y : array-like
            Each user's outcome, paired with `X` by position. pandas columns that have one index in
            different orders are refused.
        period : array-like or one value, optional
            Each user's date, or another period that sorts. The rows may then be in any order.
            Times are cut to their days, unless all are on the quarter hour. Without it the rows
            must be in order of arrival, and are cut into short periods whatever the batching.

            Periods that are sent again unchanged are ignored. Only the latest may gain users. Its
            rows count as sent again if the call has earlier periods too, or if they begin with the
            rows that it has already. They are added to it if they cannot hold those, or all have
            later times, or come in chunks of one length. If they could be either, it warns.

            Whole periods give one answer however they are shared among calls. A period that comes
            in several calls is looked at after each, and its parts are compared apart. That keeps
            the promise, but may move the interval a little, and with it the time of a verdict.

        Returns
        -------
        self
        """
        return self._carry_on(lambda run: run.add_batch(X, y, period))

    def partial_fit_totals(
        self,
        variant: ArrayLike,
        total: ArrayLike,
        n: ArrayLike,
        *,
        period: Any = None,
        sum_of_squares: ArrayLike | None = None,
        cumulative: bool = False,
    ) -> Self:
        """Feeds a row for each variant and period, in any order. A missing row means no users.

        Parameters
        ----------
        variant : array-like, or one label
            Each row's variant.
        total, n : array-like or number
            The sum of its users' outcomes, and their number. pandas columns are paired by their
            indexes.
        period : array-like or one value, optional
            Each row's date, or another period that sorts. One that is sent again unchanged is
            ignored, and a changed or earlier one is refused, so send a period once it is over.
            Without it the call is one period.
        sum_of_squares : array-like or number, optional
            The sum of the squares of the users' values. `bounds` needs it.
        cumulative : bool, default=False
            Whether the figures are running totals since the start. A variant's rise after a row
            that was missing or unchanged is not compared, since it may cover several periods.

        Returns
        -------
        self
        """
        return self._carry_on(
            lambda run: run.add_totals(variant, total, n, period, sum_of_squares, cumulative)
        )

    def plan(self) -> LiftPlan:
        """The plan for these parameters. It needs no data.

        Returns
        -------
        LiftPlan
        """
        return plan_of(LiftPlan, self._design_as_set())

    def result(self) -> LiftResult:
        """A frozen record of the test.

        Returns
        -------
        LiftResult
            Its text is a table, with each verdict in words.
        """
        return self._current.result()

    @property
    def verdict_(self) -> dict[Variant, Verdict | None]:
        """For each variant, "above" or "below" the threshold, "close", or None until it has one.

        The first two are final. "close" says that the test has given up on a lift of `min_lift`,
        and later data can still turn it into one of them.
        """
        return self._fitted.report().verdict()

    @property
    def estimate_(self) -> dict[Variant, float]:
        """Each lift, frozen at its verdict. One that came early tends to overstate the lift."""
        return self._fitted.report().estimate()

    @property
    def interval_(self) -> dict[Variant, Interval | None]:
        """Each lift's interval at its verdict, and None before that."""
        return self._fitted.report().interval()

    @property
    def anytime_estimate_(self) -> dict[Variant, float]:
        """Each lift on all the data offered."""
        return self._fitted.report().anytime_estimate()

    @property
    def anytime_interval_(self) -> dict[Variant, Interval]:
        """Each lift's interval at the latest look. They hold together, whenever they are read."""
        return self._fitted.report().anytime_interval()

    @property
    def rates_(self) -> dict[Variant, float]:
        """Each variant's own mean, frozen at its verdict. After a ramp, trust the lifts instead."""
        return self._fitted.report().rates()

    @property
    def n_samples_(self) -> dict[Variant, float]:
        """Each variant's users up to its verdict, and the control's up to the last one."""
        return self._fitted.report().n_samples()

    @property
    def n_samples_seen_(self) -> dict[Variant, float]:
        """Each variant's users offered."""
        return self._fitted.report().n_samples_seen()

    @property
    def needs_data_(self) -> tuple[Variant, ...]:
        """The variants that are waited for, and with them the control."""
        return self._current.report().needs_data()
