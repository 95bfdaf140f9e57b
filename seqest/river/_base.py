"""What the River adapters share."""

import copy
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Protocol, Self, TypeVar

from numpy.typing import ArrayLike, NDArray
from river import base, stats

from seqest._core.arguments import show
from seqest._core.margins import Interval
from seqest._core.plan import plan_of
from seqest._core.result import Result, headline
from seqest._core.saving.envelope import require
from seqest._core.saving.saveable import HoldsRun, Saveable
from seqest._core.settings import Settings
from seqest._mean.run import MeanRun
from seqest._rate.design import Design
from seqest._rate.plan import Plan
from seqest._rate.planning import design_for
from seqest._rate.run import Run

R = TypeVar("R", Run, MeanRun)


class Fixed(Saveable, base.Base):
    """An adapter whose run is made from its arguments, which therefore cannot change."""

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self) and name in self._parameters() and name not in self._outside:
            raise AttributeError(
                f"{name}={show(value)} cannot be set in mid-run, which would void the promise. "
                f"For a fresh run, use clone({{{name!r}: {show(value)}}})."
            )
        # The caller may change a list or a dict later, and that must not change what is saved.
        mutable = name in self._parameters() and hasattr(value, "__setitem__")
        super().__setattr__(
            name, copy.copy(value) if mutable and name not in self._outside else value
        )

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """Makes a copy.

        Parameters
        ----------
        new_params : dict, optional
            Arguments to replace, by name.
        include_attributes : bool, default=False
            Whether to keep the data so far. By default the copy starts afresh. Data cannot be kept
            under another precision, since the promise is for a plan that was set before them.

        Returns
        -------
        A new object of the same class.
        """
        given = new_params or {}
        # River would copy a callback, and with a bound method, its owner too.
        callbacks = {name: given.get(name, getattr(self, name)) for name in self._outside}
        self._check_outside(**callbacks)
        twin = super().clone(given | dict.fromkeys(callbacks))
        vars(twin).update(callbacks)
        if include_attributes:
            twin._take_data_from(self, given)
        return twin

    def _take_data_from(self, other: Self, new_params: dict[str, Any]) -> None:
        """Gives a fresh clone its original's data."""
        self._check_same_plan(other, new_params)
        self._take_state_from(other)
        for name in vars(other).keys() - {*self._parameters(), *self._held, *new_params}:
            setattr(self, name, copy.deepcopy(getattr(other, name)))

    def _take_state_from(self, other: Self) -> None:
        self._restore(other._state() or {})

    def _check_same_plan(self, other: Self, new_params: dict[str, Any]) -> None:
        if self._asked() != other._asked():
            raise ValueError(
                f"new_params={show(new_params)} change the plan, so the data so far cannot be kept "
                "with include_attributes=True: that would void the promise. Leave it out, for a "
                "fresh run."
            )

    def _asked(self) -> object:
        """The checked settings that decide the plan."""
        raise NotImplementedError

    def __str__(self) -> str:
        return repr(self)


class Reader(Protocol):
    """Checks values as a target does, without feeding them."""

    def read(self, x: object, name: str, position: int | None = None) -> Any: ...

    def read_batch(self, X: object, name: str) -> NDArray[Any]: ...


class Target(Fixed):
    """What a `Tap` or a `Monitored` can feed."""

    @property
    def _reader(self) -> Reader:
        raise NotImplementedError

    def _observe(self, x: Any) -> None:
        raise NotImplementedError

    def _observe_many(self, X: ArrayLike) -> None:
        raise NotImplementedError


def check_target(name: str, target: object) -> None:
    """Refuses what cannot be fed."""
    if not isinstance(target, Target):
        raise ValueError(
            f"{name}={show(target)} must be a BernoulliRate, PoissonRate, BoundedMean, "
            "ErrorRate, RateMonitor or ValueMonitor from seqest.river."
        )


def reader_of(target: Target) -> Reader:
    """What checks values for the target."""
    return target._reader


def takes_outcomes(target: Target) -> bool:
    """Whether the target is for events that are 0 or 1."""
    family = getattr(target._reader, "family", None)
    return family is not None and bool(family.binary)


def feed(target: Target, x: object) -> None:
    """Feeds the target one value."""
    target._observe(x)


def feed_many(target: Target, X: ArrayLike) -> None:
    """Feeds the target a batch."""
    target._observe_many(X)


class OneRun(Target, HoldsRun[R]):
    """An adapter round one run."""

    def get(self) -> float:
        """The mean so far, frozen at the stop.

        Returns
        -------
        float
            0 before any data, as for `river.stats.Mean`.
        """
        return self._run.estimate(0.0)

    def is_done(self) -> bool:
        """Whether enough data have been seen to keep the promise.

        Returns
        -------
        bool
        """
        return self._run.done

    def result(self) -> Result:
        """A frozen record of the run.

        Returns
        -------
        Result
            Its text is a sentence fit for a report.
        """
        return self._run.result()

    def fixed_size_interval(self) -> Interval:
        """The interval on all the data offered, if their amount was settled in advance.

        Returns
        -------
        Interval
            As for the matching estimator.
        """
        return self._run.fixed_size_interval()

    def _asked(self) -> object:
        return self._run.design.settings

    @property
    def _reader(self) -> R:
        return self._run

    def _observe(self, x: Any) -> None:
        self._run.add(self._run.read(x, "x"))

    def _observe_many(self, X: ArrayLike) -> None:
        self._run.add_batch(self._run.read_batch(X, "X"))

    def __repr__(self) -> str:
        return f"{type(self).__name__}: {headline(self.result())}"


class Statistic(OneRun[R], stats.base.Univariate[float]):
    """A run as one of River's univariate statistics."""

    def update_many(self, X: ArrayLike) -> None:
        """Feeds a batch, with the same stop as feeding its values one by one.

        Parameters
        ----------
        X : array-like
            The values, in order.
        """
        self._observe_many(X)


class SingleRun(OneRun[Run]):
    """An adapter round the run of one rate."""

    _plan_kind = Plan
    _family: ClassVar[str] = "bernoulli"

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
        self.atol, self.rtol, self.confidence_level = atol, rtol, confidence_level
        self.method, self.growth, self.stages = method, growth, stages
        self.threshold, self.min_samples = threshold, min_samples
        if self._family == "bernoulli":
            self.sampling = sampling
        self._run = Run(design_for(Settings.check(self._family, **self._arguments())))

    def plan(self) -> Plan:
        """The plan that the run follows.

        Returns
        -------
        Plan
        """
        return plan_of(Plan, self._run.design)

    def _start(self, design: Design) -> Run:
        require(
            design.settings.family == self._family, f"the plan's family is not {self._family!r}"
        )
        return Run(design)
