"""What the estimators of one number share."""

from collections.abc import Iterable
from typing import Any, Self, TypeVar

from numpy.typing import ArrayLike

from seqest._core import inputs
from seqest._core.margins import Interval
from seqest._core.records import Verdict
from seqest._core.result import Result
from seqest._estimators.base import Sequential
from seqest._mean.run import MeanRun
from seqest._rate.run import Run

R = TypeVar("R", Run, MeanRun)


class OneValue(Sequential[R]):
    """An estimator of a rate or a mean."""

    def fit(self, X: ArrayLike | Iterable[Any], y: object = None) -> Self:
        """Starts afresh and feeds data. If they run out first, it warns of how many more it needs.

        Parameters
        ----------
        X : array-like or iterator
            The observations, in order. From an iterator, no value is pulled past the stop.
        y : None
            Ignored.

        Returns
        -------
        self
        """

        def feed(run: R) -> None:
            if not inputs.is_stream(X):
                return run.add_batch(run.read_batch(X, "X"))
            for position, x in enumerate(X):  # type: ignore[arg-type]
                run.add(run.read(x, "X", position))
                if run.done:
                    break
            return None

        return self._start_afresh(feed)

    def partial_fit(self, X: ArrayLike, y: object = None) -> Self:
        """Feeds more data. How a stream is cut into batches makes no difference to the stop.

        An interrupted call leaves the first of its values taken: `n_samples_seen_` counts them.

        Parameters
        ----------
        X : scalar or array-like
            A value, a sequence or one column. Data after the stop do not change the estimate.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        return self._carry_on(lambda run: run.add_batch(run.read_batch(X, "X")))

    def result(self) -> Result:
        """A frozen record of the run.

        Returns
        -------
        Result
            Its text is a sentence fit for a report.
        """
        return self._current.result()

    def fixed_size_interval(self) -> Interval:
        """The interval on all the data offered, whether or not the run is done.

        Report this if the data have a deadline or a fixed length, even when the run is done: runs
        that happen to finish in time miss more often than the promise for all runs suggests.

        For a rate, it is valid only if the amount of data was settled without looking at the
        outcomes, and the observations are independent.

        Returns
        -------
        Interval
            Clopper and Pearson's for 0/1 outcomes, and Garwood's for counts. A bounded mean has no
            ordinary exact interval, so it gets its anytime interval, on all the data.
        """
        return self._current.fixed_size_interval()

    @property
    def estimate_(self) -> float:
        """The mean so far, frozen at the stop."""
        return self._fitted.estimate()

    @property
    def interval_(self) -> Interval | None:
        """The interval that the promise is about. None until done."""
        return self._run.interval() if self.is_done() else None

    @property
    def verdict_(self) -> Verdict | None:
        """Whether `interval_` is "above" or "below" the threshold, or "close". None until done."""
        return self._run.result().verdict if self.is_done() else None

    @property
    def anytime_interval_(self) -> Interval:
        """A wider interval that stays valid however often it is read."""
        return self._fitted.anytime_interval()

    @property
    def n_samples_(self) -> float:
        """The samples used: an int, unless exposure was fractional."""
        return self._fitted.n

    @property
    def n_samples_seen_(self) -> float:
        """The samples offered."""
        return self._fitted.seen()

    @property
    def samples_to_next_look_(self) -> int:
        """Samples (successes, under inverse sampling) until the next decision. 0 once done."""
        return self._current.to_next_look()
