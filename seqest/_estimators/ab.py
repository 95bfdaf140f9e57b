"""The estimator of A/B tests."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from seqest._ab import start_test
from seqest._ab.design import ABDesign, ab_design_for
from seqest._ab.plan import ABPlan
from seqest._ab.result import ABResult
from seqest._ab.run import ABRun
from seqest._ab.settings import ABSettings
from seqest._core import inputs
from seqest._core.margins import Interval
from seqest._core.plan import plan_of
from seqest._core.records import Verdict
from seqest._core.variants import Variant, storable_split
from seqest._estimators.base import Sequential, feed_until_done


class ABEstimator(Sequential[ABRun]):
    """Estimates how variants differ, and says when all of it is known well enough.

    It measures an effect to a margin. To ask which variant is better, use `LiftEstimator`.

    For all true rates, the chance that a test finishes with any interval missing its value is at
    most 1 - confidence_level. Outcomes must be independent, and each variant's rate steady, unless
    method="anytime". The numbers of users in batches of totals must not depend on the outcomes.

    Parameters
    ----------
    variants : sequence of str or int, default=("A", "B")
        Two or more labels, the control first.
    split : "even", sequence or dict of float, optional
        The intended shares of live traffic, such as (90, 10). All the variants then stop together,
        so a trend that they share does not bias the comparison. Leave it out for samples that are
        collected apart, or allocated adaptively: each variant then stops on its own data.
    estimand : {"difference", "ratio", "rates"}, default="difference"
        Variant - control, to `atol` (0.01 by default for Bernoulli outcomes); variant / control,
        to `rtol` (0.05 by default); or, without `split`, each variant's own rate, to either or
        both.
    family : {"bernoulli", "poisson"}, default="bernoulli"
        Whether outcomes are 0/1 or counts. The check of the split takes a whole `n` for users.
    threshold : float, optional
        With `split`, also stop once every comparison is known to lie on one side of this. For a
        difference, 0 asks which variant is better; for a ratio, 1 does.
    min_samples : int, optional
        With `split`, never stop before all the variants together have this many users.
    atol, rtol, confidence_level, method
        As for `BernoulliEstimator`.
    growth, stages
        As for `BernoulliEstimator`, for variants that stop apart. They count one variant's samples.

    Examples
    --------
    >>> test = ABEstimator(variants=("old", "new"), split="even", atol=0.05)
    >>> test.partial_fit_totals(["old", "new"], [200, 360], [2_000, 2_000]).is_done()
    True
    >>> round(test.estimate_["new"], 3)
    0.08
    """

    __module__ = "seqest"
    _kind = "ABEstimator"
    _plan_kind = ABPlan

    def __init__(
        self,
        *,
        variants: Sequence[Variant] = ("A", "B"),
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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _settings(self) -> ABSettings:
        return ABSettings.check(**self._arguments())

    def _new_design(self) -> ABDesign:
        return ab_design_for(self._settings())

    def _json_arguments(self) -> dict[str, Any]:
        return self._arguments() | {"split": storable_split(self.split, self.variants)}

    def _start(self, design: ABDesign) -> ABRun:
        return start_test(design)

    def fit(self, X: ArrayLike | Iterable[Any], y: ArrayLike | Iterable[Any]) -> Self:
        """Starts afresh and feeds users. If the data run out first, it warns of how many it needs.

        Parameters
        ----------
        X : array-like or iterator
            Each user's variant, in the order of arrival. Iterators are read only up to the stop.
        y : array-like or iterator
            Each user's outcome.

        Returns
        -------
        self
        """

        def feed(run: ABRun) -> None:
            if inputs.is_stream(X) or inputs.is_stream(y):
                feed_until_done(run, X, y)
            else:
                run.add_batch(X, y)

        return self._start_afresh(feed)

    def partial_fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Feeds more users. How the stream is cut into batches makes no difference to the stop.

        Parameters
        ----------
        X : array-like, or one label
            Each user's variant. With `split`, users must come in the order of their arrival.
        y : array-like
            Each user's outcome, paired with `X` by position.

        Returns
        -------
        self
        """
        return self._carry_on(lambda run: run.add_batch(X, y))

    def partial_fit_totals(
        self,
        variant: ArrayLike,
        total: ArrayLike,
        n: ArrayLike,
        *,
        cumulative: bool = False,
        period: Any = None,
    ) -> Self:
        """Feeds totals, each of which is used whole. An interrupted call applies none of them.

        Pass `period` if you can. Without it, under `split`, a variant's j-th total belongs to
        period j, which counts once every variant has reported it: for no users, send zeros. With
        running totals, send a variant's unchanged figures in the same call as the others' new ones.

        Parameters
        ----------
        variant : label or array-like
            One variant for all the rows, or one for each.
        total, n : number or array-like
            Successes and trials, or events and exposure, in time order. pandas columns are paired
            by their indexes.
        cumulative : bool, default=False
            Whether they are running totals since the start. Sending one again changes nothing.
        period : date, number or array-like, optional
            One period for all the rows, or one for each. The rows may then be in any order, and a
            missing row means no users. A period that is sent again unchanged is ignored, and a
            changed or earlier one is refused.

        Returns
        -------
        self
        """
        return self._carry_on_whole(
            lambda run: run.add_totals(variant, total, n, cumulative, period)
        )

    def plan(self) -> ABPlan:
        """The plan for these parameters. It needs no data.

        Returns
        -------
        ABPlan
        """
        return plan_of(ABPlan, self._design_as_set())

    def result(self) -> ABResult:
        """A frozen record of the test.

        Returns
        -------
        ABResult
            Its text is a table.
        """
        return self._current.result()

    def fixed_size_interval(self) -> dict[Variant, Interval]:
        """The ordinary intervals on all the data offered, whether or not the test is done.

        They hold together, for steady rates, if the amount of data was settled without looking at
        the outcomes.

        Returns
        -------
        dict
            An `Interval` for each reported number.
        """
        return self._current.fixed_size_interval()

    @property
    def estimate_(self) -> dict[Variant, float]:
        """The reported numbers so far. The control has none unless `estimand="rates"`."""
        return self._fitted.estimate()

    @property
    def interval_(self) -> dict[Variant, Interval] | None:
        """The intervals that the promise is about. None until done."""
        return self._run.interval() if self.is_done() else None

    @property
    def verdict_(self) -> dict[Variant, Verdict | None] | None:
        """For each interval, "above" or "below" the threshold, or "close". None until done."""
        return self._run.verdict() if self.is_done() else None

    @property
    def anytime_interval_(self) -> dict[Variant, Interval]:
        """Wider intervals that stay valid, all together, however often they are read."""
        return self._fitted.anytime_interval()

    @property
    def rates_(self) -> dict[Variant, float]:
        """Each variant's own mean, frozen at its stop."""
        return self._fitted.rates()

    @property
    def n_samples_(self) -> dict[Variant, float]:
        """Each variant's samples used."""
        return self._fitted.by_variant(self._run.used()[0])

    @property
    def n_samples_seen_(self) -> dict[Variant, float]:
        """Each variant's samples offered."""
        return self._fitted.by_variant(self._run.seen())

    @property
    def samples_to_next_look_(self) -> dict[Variant, int]:
        """Each variant's samples until the next decision. 0 once it has stopped."""
        run = self._current
        return run.by_variant(run.to_next_look())

    @property
    def needs_data_(self) -> tuple[Variant, ...]:
        """The variants that have not stopped."""
        return self._current.needs_data()
