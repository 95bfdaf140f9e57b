"""A pipeline step that measures what flows through it."""

import numbers
import typing
from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Any, Generic, Literal, Self

import numpy as np
from river import base

from seqest._core import arguments, inputs
from seqest._core.findings import warn
from seqest._core.saving.saveable import Saveable
from seqest.river._base import Target, check_target, feed, feed_many, reader_of
from seqest.river._frames import column_names, is_frame
from seqest.river._insides import CountingStep, check_taps, taught_by_a_prediction
from seqest.river._rates import PoissonRate

if TYPE_CHECKING:  # The default lets a bare `Tap` stand as a type. `typing` has it from 3.13.
    from typing_extensions import TypeVar

    TargetT = TypeVar("TargetT", bound=Target, default=Any)
else:
    TargetT = typing.TypeVar("TargetT", bound=Target)


class Tap(Saveable, CountingStep, Generic[TargetT]):
    """Passes features through, and feeds one of them, or the label, to a rate or a monitor.

    It counts an event when the pipeline learns from it, and never when it predicts. Chain it with
    `|`: a union made with `+` clones its steps, so your own handle on the target would stay empty.
    Like any River step, it must be used by one thread at a time, though any thread may read its
    target.

    Parameters
    ----------
    target
        A `BernoulliRate`, `PoissonRate`, `BoundedMean` or `RateMonitor`.
    on
        The feature to feed. None feeds the label: put such a tap in the outermost pipeline, since
        an inner one that is unsupervised is given no labels.
    missing : {"warn", "skip", "zero"}, default="warn"
        For an event in which that feature is absent, None or NaN: leave it out and warn once,
        leave it out, or count a 0.

    Examples
    --------
    >>> from river import linear_model
    >>> from seqest.river import BernoulliRate
    >>> positives = BernoulliRate()
    >>> model = Tap(positives) | linear_model.LogisticRegression()
    >>> model.learn_one({"age": 1.0}, True)
    >>> positives.get()
    1.0
    """

    __module__ = "seqest.river"
    _kind = "Tap"
    _held = ("n_missing",)
    target: TargetT
    n_missing: int
    """The events that lacked the feature."""

    def __init__(
        self,
        target: TargetT,
        on: Hashable = None,
        missing: Literal["warn", "skip", "zero"] = "warn",
    ) -> None:
        check_taps()
        check_target("target", target)
        arguments.choice("missing", missing, ("warn", "skip", "zero"))
        if not isinstance(on, str | numbers.Integral | None):
            raise ValueError(
                f"on={arguments.show(on)} must be a feature's name, a string or an integer, or "
                "None for the label."
            )
        self.target, self.on, self.missing = target, on, missing
        self.n_missing = 0

    def learn_one(self, x: Any, y: Any = None) -> None:
        """Feeds one event to the target.

        Parameters
        ----------
        x : dict
            The event's features.
        y : optional
            Its label, which is needed only if `on` is None.
        """
        self._check_event(y, named=hasattr(x, "get"))
        value = y if self.on is None else x.get(self.on)
        lacking = self.on is not None and inputs.is_missing(value)
        if not lacking or self.missing == "zero":
            feed(self.target, reader_of(self.target).read(0 if lacking else value, self._subject))
        self._note(lacking)

    def learn_many(self, X: Any, y: Any = None) -> None:
        """Feeds a mini-batch of events to the target.

        Parameters
        ----------
        X
            A data frame with a row for each event.
        y : optional
            Their labels, which are needed only if `on` is None.
        """
        self._check_event(y, named=is_frame(X))
        if self.on is None:
            feed_many(self.target, reader_of(self.target).read_batch(y, "y"))
            return
        present = self.on in column_names(X)
        column = inputs.as_column(X[self.on] if present else [None] * len(X), "X")
        lacking = np.zeros(len(column), dtype=bool)
        if column.dtype.kind in "fO":
            lacking[:] = [inputs.is_missing(x) for x in column.tolist()]
        read = reader_of(self.target).read_batch
        if self.missing == "zero":
            values = read(np.where(lacking, 0, column) if lacking.any() else column, self._subject)
        elif lacking.all():
            values = read(column[:0], self._subject)
        else:  # Each gap borrows a real value while they are read, so that errors name true rows.
            filled = np.where(lacking, column[lacking.argmin()], column)
            values = read(filled, self._subject)[~lacking]
        feed_many(self.target, values)
        self._note(int(lacking.sum()))

    def _check_event(self, y: Any, *, named: bool) -> None:
        check_taps()  # A tap that was restored has not been through __init__.
        if self.on is None and y is None:
            raise ValueError(
                "A Tap with on=None feeds the label, but got y=None. Pass a label, and keep the "
                "tap out of steps that pass none on, such as Grouper; or name a feature with `on`."
            )
        if self.on is not None and not named:
            raise ValueError(
                f"on={arguments.show(self.on)} names a feature, but the events that reach this Tap "
                "have no named features. Put it after the step that makes them, or pass on=None "
                "for the label."
            )
        if taught_by_a_prediction():
            warn(
                f"Under learn_during_predict, River is teaching {self} whenever features pass "
                "through it, so it may count an event more than once, which voids its target's "
                "promise. Put the tap in the outermost pipeline, and leave it supervised there.",
                UserWarning,
            )

    @property
    def _subject(self) -> str:
        return "y" if self.on is None else f"x[{arguments.show(self.on)}]"

    def _note(self, lacking: int) -> None:
        self.n_missing += lacking
        if 0 < lacking == self.n_missing and self.missing == "warn":
            warn(
                f"An event has no feature on={self.on!r}, so it is left out, as any more will be. "
                "If absent means 0, as in sparse features, pass missing='zero'; to leave them "
                "out quietly, missing='skip'.",
                UserWarning,
            )

    def transform_one(self, x: Any) -> Any:
        """Passes one event through, without counting it.

        Parameters
        ----------
        x : dict
            The event's features.

        Returns
        -------
        dict
            `x` itself.
        """
        return x

    def transform_many(self, X: Any) -> Any:
        """Passes a mini-batch through, without counting it.

        Parameters
        ----------
        X
            A data frame with a row for each event.

        Returns
        -------
        data frame
            `X` itself.
        """
        return X

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """Makes a copy that has its own target.

        Parameters
        ----------
        new_params : dict, optional
            Arguments to replace, by name.
        include_attributes : bool, default=False
            Whether to keep the counts so far. By default the copy starts afresh.

        Returns
        -------
        Tap
        """
        twin = super().clone(new_params, include_attributes)
        if include_attributes and "target" not in (new_params or ()):
            twin.target = self.target.clone(include_attributes=True)  # River would start it afresh.
        return twin

    def _state(self) -> dict[str, Any]:
        return {"n_missing": self.n_missing}

    def _restore(self, state: dict[str, Any]) -> None:
        self.n_missing = state["n_missing"]

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"target": PoissonRate(atol=0.5, rtol=0.5), "on": "ordinal_date", "missing": "skip"}

    def __str__(self) -> str:
        return f"Tap({'label' if self.on is None else self.on})"

    def __repr__(self) -> str:
        return f"Tap({self.target!r}, on={self.on!r})"


# A union that is taught directly passes the label only to steps of these classes. A tap inherits
# from neither: pipelines skip the transform of the first, and it can do without the second.
for _name in ("SupervisedTransformer", "MiniBatchSupervisedTransformer"):
    if hasattr(base, _name):
        getattr(base, _name).register(Tap)
