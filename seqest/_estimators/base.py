"""What the estimators share: scikit-learn's conventions round a run."""

import operator
from collections.abc import Callable
from typing import Any, Protocol, Self, TypeVar

from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from seqest._core import inputs
from seqest._core.arguments import show
from seqest._core.findings import AssumptionWarning, warn
from seqest._core.saving.saveable import AnyRun, HoldsRun


class Reporting(AnyRun, Protocol):
    """What an estimator asks of every kind of run."""

    @property
    def done(self) -> bool: ...

    def result(self) -> Any: ...


R = TypeVar("R", bound=Reporting)


class TakesUsers(Reporting, Protocol):
    """A run that compares variants."""

    def add(self, variant: Any, x: Any, *, position: int | None = None) -> None: ...


def feed_until_done(run: TakesUsers, X: Any, y: Any) -> None:
    """Feeds users one by one, so that iterators are read no further than the stop."""
    for position, (label, outcome) in enumerate(inputs.each_user(X, y)):
        run.add(label, outcome, position=position)
        if run.done:
            break


class Sequential(HoldsRun[R], BaseEstimator):  # type: ignore[misc]
    """An estimator that is fitted once it holds a run."""

    _held = ("_run", "_checked")
    _checked: tuple[Any, ...] = ()  # The very arguments last found to match the run.

    def _settings(self) -> Any:
        """The arguments, checked."""
        raise NotImplementedError

    def _new_design(self) -> Any:
        raise NotImplementedError

    def _new_run(self) -> R:
        return self._start(self._new_design())

    def _design_as_set(self) -> Any:
        """A restored run keeps the design that it began with, which may not be today's."""
        return self._run.design if self._runs_as_set() else self._new_design()

    def __sklearn_is_fitted__(self) -> bool:
        return "_run" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = tags.input_tags.string = True
        return tags

    @property
    def _fitted(self) -> R:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} has had no data yet. Call fit or partial_fit first."
            )
        return self._run

    @property
    def _current(self) -> R:
        """The run, or the one that would begin."""
        return self._run if self.__sklearn_is_fitted__() else self._new_run()

    def _runs_as_set(self) -> bool:
        return self.__sklearn_is_fitted__() and self._settings() == self._run.design.settings

    def _carry_on(self, feed: Callable[[R], None]) -> Self:
        """Feeds the run, or a new one, which is kept only if the data were good."""
        arguments = tuple(self._arguments().values())
        # A list or an array can change and stay the same object.
        fixed = all(isinstance(x, str | float | tuple | None) for x in arguments)
        unchanged = fixed and self._checked and all(map(operator.is_, arguments, self._checked))
        if self.__sklearn_is_fitted__() and not unchanged and not self._runs_as_set():
            raise ValueError(
                "The parameters have changed in mid-run "
                f"({_changes(self._run.design.settings, self._settings())}), which would void the "
                "promise. Set them back to carry on, or call fit to start afresh."
            )
        self._adopt(self._current, feed)
        self._checked = arguments
        return self

    def _carry_on_whole(self, feed: Callable[[R], None]) -> Self:
        """As `_carry_on`, but a call that is interrupted leaves the run as it was.

        Totals need this: a proof can take seconds, and a job will send them all again.
        """
        before = self._state()
        try:
            return self._carry_on(feed)
        except (ValueError, Warning):  # Either nothing was applied, or all of it.
            raise
        except BaseException:
            if before:
                self._restore(before)
            raise

    def _adopt(self, run: R, feed: Callable[[R], None]) -> None:
        try:
            feed(run)
        except AssumptionWarning:  # Made an error by the user's filter, after the data were taken.
            self._run, self._checked = run, ()
            raise
        self._run, self._checked = run, ()

    def _start_afresh(self, feed: Callable[[R], None]) -> Self:
        run = self._new_run()
        self._adopt(run, feed)
        if not run.done:
            ended = ""
            if hasattr(self, "fixed_size_interval"):
                ended = ", or if there are no more, report fixed_size_interval()"
            warn(
                f"The data ran out. {run.result()}\nCarry on with partial_fit{ended}.",
                ConvergenceWarning,
            )
        return self

    def is_done(self) -> bool:
        """Whether enough data have been seen to keep the promise.

        Returns
        -------
        bool
        """
        return self.__sklearn_is_fitted__() and self._run.done

    @property
    def progress_(self) -> float:
        """Roughly how far along the run is, from 0 to 1."""
        return float(self._fitted.result().progress)

    @property
    def n_features_in_(self) -> int:
        """The estimators take one column."""
        return 1 if self._fitted else 0

    def __str__(self) -> str:
        return f"{self!r}\n{self._run.result()}" if self.__sklearn_is_fitted__() else repr(self)


def _changes(old: Any, new: Any) -> str:
    changes = []
    for name, was in vars(old).items():
        if (now := getattr(new, name)) != was:
            changes.append(
                _changes(was, now) if name == "asked" else f"{name}={show(now)}, was {show(was)}"
            )
    return "; ".join(changes)
