"""A model that measures its own errors."""

import copy
import operator
from collections.abc import Callable, Iterator
from typing import Any, Generic, Self

import numpy as np
from river import base, compose, linear_model, naive_bayes

from seqest._core import arguments, inputs
from seqest._core.saving.saveable import Saveable
from seqest.river._base import Target, check_target, feed, feed_many, reader_of, takes_outcomes
from seqest.river._frames import predictions_in, rows_of
from seqest.river._insides import ModelWrapper, check_wrappers, peek, restless_state
from seqest.river._models import (
    as_taught,
    is_active,
    is_wrong,
    keywords_for,
    last_step,
    prediction_keywords,
)
from seqest.river._rates import BernoulliRate
from seqest.river._served import Served, key_of
from seqest.river._tap import TargetT

_ONE = ("predict_one", "predict_proba_one")
_MANY = ("predict_many", "predict_proba_many")


class _Monitoring(Saveable, ModelWrapper, Generic[TargetT]):
    """All that `Monitored` does, whichever kind of model it wraps."""

    _kind = "Monitored"
    _held = ("_served", "_restless")
    _outside = ("model", "loss")
    _needed = {"model": "the wrapped model", "loss": "the loss"}
    model: Any

    def __init__(
        self,
        model: Any,
        monitor: TargetT,
        remember: int = 0,
        *,
        loss: Callable[[Any, Any], Any] | None = None,
    ) -> None:
        check_wrappers()
        self._check_outside(model=model, loss=loss)
        check_target("monitor", monitor)
        _check_monitor(monitor, loss)
        self.model, self.monitor, self.remember, self.loss = model, monitor, remember, loss
        self._served = Served(arguments.whole("remember", remember, 0))
        self._restless = bool(restless_state(model))

    @staticmethod
    def _check_outside(**objects: Any) -> None:
        model, loss = objects["model"], objects["loss"]
        if loss is not None and (not callable(loss) or isinstance(loss, type)):
            raise ValueError(
                f"loss={arguments.show(loss)} must be a function of y_true and y_pred, or None."
            )
        kinds = base.Classifier if loss is None else (base.Classifier, base.Regressor)
        empty = issubclass(type(last_step(model)), compose.Pipeline)
        if empty or not isinstance(model, kinds):
            raise ValueError(
                f"model={arguments.show(model)} must be a River classifier with one label for each "
                "event, a regressor with a loss=, or a pipeline that ends in either."
            )

    @property
    def _loss(self) -> Callable[[Any, Any], Any] | None:
        """The wrapper's own loss. Without one, `loss` reads the model's, as other members do."""
        return vars(self).get("loss")

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | {"loss": self._loss}

    def _unpack(self, answer: Any) -> tuple[Any, bool]:
        """The prediction in an answer, and whether the model wants the label."""
        return answer if isinstance(answer, tuple) and is_active(self.model) else (answer, True)

    def __getattr__(self, name: str) -> Any:
        # Every pipeline has `forecast`, but it works only in one that ends in a forecaster.
        if "model" in vars(self) and not name.startswith("_") and name != "forecast":
            return getattr(self.model, name, None) if name == "loss" else getattr(self.model, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "remember" and "_served" in vars(self):
            self._served.capacity = arguments.whole(name, value, 0)
        if name == "loss" and "_served" in vars(self):
            self._check_outside(model=self.model, loss=value)
            _check_monitor(self.monitor, value)
        if name == "model" and type(self) in (Monitored, _MonitoredRegressor):
            kind = Monitored if isinstance(value, base.Classifier) else _MonitoredRegressor
            super().__setattr__("__class__", kind)
        super().__setattr__(name, value)
        if name == "loss" and value is None:
            del self.loss

    @property
    def n_unmatched(self) -> int:
        """The labels for which no prediction was remembered."""
        return self._served.n_unmatched

    def predict_one(self, x: Any, **kwargs: Any) -> Any:
        """Predicts the label of one event.

        Parameters
        ----------
        x
            The event's features, or its text if the model takes text.
        **kwargs
            Those that the model's method takes are passed to it.

        Returns
        -------
        label
            Whatever the model returns. With `remember`, it is kept until the true label comes.
        """
        if not self.remember:
            return self._call("predict_one", x, **kwargs)
        answer = self._call("predict_one", _spare(x), **kwargs)
        y_pred, wants_label = self._unpack(answer)
        if wants_label:
            self._served.keep(key_of(x), _label_in(y_pred))
        return answer

    def predict_proba_one(self, x: Any, **kwargs: Any) -> Any:
        """Predicts the probability of each label for one event.

        Parameters
        ----------
        x
            The event's features, or its text if the model takes text.
        **kwargs
            Those that the model's method takes are passed to it.

        Returns
        -------
        dict
            Whatever the model returns. With `remember`, the likeliest label is kept until the true
            one comes.
        """
        if not self.remember:
            return self._call("predict_proba_one", x, **kwargs)
        answer = self._call("predict_proba_one", _spare(x), **kwargs)
        chances, wants_label = self._unpack(answer)
        if wants_label:
            self._served.keep(key_of(x), max(chances, key=chances.get, default=None))
        return answer

    def predict_many(self, X: Any, **kwargs: Any) -> Any:
        """Predicts the labels of a mini-batch, if the model takes mini-batches.

        Parameters
        ----------
        X
            A data frame with a row for each event, or a series of texts.
        **kwargs
            Passed to the model.

        Returns
        -------
        series
            Whatever the model returns. With `remember`, each label is kept until the true one
            comes.
        """
        if not self.remember:
            return self.model.predict_many(X, **kwargs)
        y_pred = self.model.predict_many(_spare(X), **kwargs)
        self._keep_many(X, self._one_for_each_row(X, y_pred))
        return y_pred

    def predict_proba_many(self, X: Any, **kwargs: Any) -> Any:
        """Predicts the probability of each label for a mini-batch, if the model takes mini-batches.

        Parameters
        ----------
        X
            A data frame with a row for each event, or a series of texts.
        **kwargs
            Passed to the model.

        Returns
        -------
        data frame
            Whatever the model returns. With `remember`, each row's predicted label is kept until
            the true one comes.
        """
        if not self.remember:
            return self.model.predict_proba_many(X, **kwargs)
        chances = self.model.predict_proba_many(_spare(X), **kwargs)
        # The labels cannot be read off the columns, whose names may have been turned into text.
        self._keep_many(X, self._peek_many(X, kwargs))
        return chances

    def learn_one(self, x: Any, y: Any, y_pred: Any = ..., **kwargs: Any) -> None:
        """Scores the prediction for one event, and then lets the model learn from it.

        Parameters
        ----------
        x
            The event's features, or its text if the model takes text.
        y
            The true label.
        y_pred : optional
            The label that was served for this event. None means that the model had no answer, and
            is not scored. If it is left out, the remembered prediction is scored, or without
            `remember`, a fresh one.
        **kwargs
            Those that the model takes are passed to it, both to learn and for a fresh prediction.
            Pass a weight by name, as `w`. The monitor counts the event once, whatever its weight.
        """
        keys = [key_of(x)] if self.remember else []
        given = y_pred is not ...
        if given:
            served = {0: y_pred}
        elif self.remember:
            served = self._served.recall(keys)
        else:
            served = {0: self._unpack(self._peek(_ONE, x, kwargs))[0]}
        y_pred = _label_in(served.get(0))
        score = self._score(y, y_pred, given=given)
        if given and issubclass(type(self.model), _Monitoring):
            kwargs["y_pred"] = y_pred
        self._call("learn_one", x, y, **kwargs)
        try:
            if score is not None:
                feed(self.monitor, score)
        finally:  # The monitor's callback may raise.
            self._served.forget(keys, 1 - len(served))

    def learn_many(self, X: Any, y: Any, y_pred: Any = None, **kwargs: Any) -> None:
        """Scores the predictions for a mini-batch, and then lets the model learn from it.

        Parameters
        ----------
        X
            A data frame with a row for each event, or a series of texts.
        y
            The true labels, in the order of the rows.
        y_pred : optional
            The labels that were served, in the same order. If they are left out, the remembered
            predictions are scored, or without `remember`, fresh ones.
        **kwargs
            Passed to the model. The monitor counts each event once, whatever its weight.
        """
        keys = [key_of(x) for x in rows_of(X)] if self.remember else []
        labels = inputs.as_column(y, "y").tolist()
        inputs.check_lengths(X=X, y=labels)
        given = y_pred is not None
        if given:
            served = dict(enumerate(predictions_in(y_pred)))
            inputs.check_lengths(y=labels, y_pred=served)
        elif self.remember:
            served = self._served.recall(keys)
        else:
            served = dict(enumerate(self._peek_many(X, kwargs)))
        scores = [self._score(labels[row], each, given=given) for row, each in served.items()]
        if given and issubclass(type(self.model), _Monitoring):
            kwargs["y_pred"] = y_pred
        self.model.learn_many(X, y, **kwargs)
        try:
            feed_many(self.monitor, [score for score in scores if score is not None])
        finally:  # The monitor's callback may raise.
            self._served.forget(keys, len(labels) - len(served))

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """Makes a copy that has its own model and its own monitor.

        Parameters
        ----------
        new_params : dict, optional
            Arguments to replace, by name.
        include_attributes : bool, default=False
            Whether to keep what the model has learnt, the monitor's counts and the remembered
            predictions. By default the copy starts afresh.

        Returns
        -------
        Monitored
        """
        twin = super().clone(new_params, include_attributes)
        if include_attributes:  # River would start the model and the monitor afresh even so.
            for name in {"model", "monitor"} - set(new_params or ()):
                setattr(twin, name, copy.deepcopy(getattr(self, name)))
            twin._restore(self._state())
        return twin

    def _score(self, y: Any, y_pred: Any, *, given: bool) -> Any:
        """What to feed the monitor for a prediction, checked, or None if there is nothing."""
        if y_pred is None:
            return None
        if (loss := self._loss) is None:
            return is_wrong(self.model, y, y_pred, given=given)
        for name, value in (("y", y), ("y_pred", y_pred)):
            if inputs.is_missing(value):  # A loss that compares would take NaN for a number.
                raise inputs.refusal(name, None, value, "fit for a loss: it must not be missing")
        probability = given and isinstance(y_pred, float | np.floating | dict)
        if isinstance(self.model, base.Classifier) and not probability:
            is_wrong(self.model, y, y_pred, given=given)  # Refuses labels that could never match.
            y_pred = as_taught(self.model, y, y_pred)
        score = loss(y, y_pred)
        return None if score is None else reader_of(self.monitor).read(score, "loss(y, y_pred)")

    def _call(self, method: str, /, *args: Any, **kwargs: Any) -> Any:
        """River hands a method only the keywords that it names, and this wrapper names them all."""
        return getattr(self.model, method)(*args, **keywords_for(self.model, method, kwargs))

    def _peek(self, methods: tuple[str, str], x: Any, kwargs: dict[str, Any]) -> Any:
        """What the first of these methods would answer now."""
        check_wrappers()  # A wrapper that was restored has not been through __init__.
        predict = getattr(self.model, methods[0])
        keywords = prediction_keywords(self.model, methods, kwargs)
        return peek(lambda: predict(_spare(x), **keywords), self.model if self._restless else None)

    def _peek_many(self, X: Any, kwargs: dict[str, Any]) -> list[Any]:
        try:
            y_pred = self._peek(_MANY, X, kwargs)
        except AttributeError:
            # Some models learn from frames that they cannot predict on: GaussianNB and polars.
            return [self._peek(_ONE, x, kwargs) for x in rows_of(X)]
        return self._one_for_each_row(X, y_pred)

    def _one_for_each_row(self, X: Any, y_pred: Any) -> list[Any]:
        """A classifier that has learnt nothing may give no labels. A regressor's NaN is a fault."""
        if isinstance(self.model, base.Classifier):
            return predictions_in(y_pred) or [None] * len(X)
        return list(inputs.as_column(y_pred, "y_pred").tolist())

    def _keep_many(self, X: Any, labels: list[Any]) -> None:
        for x, label in zip(rows_of(X), labels, strict=True):
            self._served.keep(key_of(x), label)

    def _state(self) -> dict[str, Any]:
        return self._served.state()

    def _restore(self, state: dict[str, Any]) -> None:
        self._served = Served(self.remember, state)
        self._restless = bool(restless_state(self.model))

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        model = naive_bayes.GaussianNB()  # type: ignore[no-untyped-call]
        yield {"model": model, "monitor": BernoulliRate(atol=0.1)}

    def __repr__(self) -> str:
        return f"Monitored({self.model}, {self.monitor!r})"

    __str__ = __repr__


class _MonitoredType(base.estimator.EstimatorMeta):
    """Keeps `isinstance(wrapper, Monitored)` true round a regressor."""

    def __instancecheck__(cls, instance: object) -> bool:
        stands_in = cls is Monitored and type(instance) is _MonitoredRegressor
        return stands_in or super().__instancecheck__(instance)


class Monitored(_Monitoring[TargetT], base.Classifier, metaclass=_MonitoredType):
    """Wraps a model, and feeds its errors or losses to a rate, a mean or a monitor as it learns.

    The model learns and predicts as it would unwrapped, and its other public members, such as
    `debug_one`, can be read through the wrapper. River takes it for a classifier or a regressor,
    whichever it wraps. Like any River model, it must be used by one thread at a time, though any
    thread may read its monitor.

    By default it scores what the model predicts just before learning. When labels come late, the
    model has moved on by then, so score what was served: pass it as `learn_one(x, y, y_pred=...)`,
    or set `remember`.

    Parameters
    ----------
    model
        A River classifier with one label for each event, or a pipeline that ends in one. With a
        `loss`, a regressor will do too. For an active learner, only the events that it is given
        labels for are scored.
    monitor
        A `BernoulliRate`, an `ErrorRate`, or a `RateMonitor` of 0/1 events. With a `loss`, any
        rate, mean or monitor that takes its values.
    remember : int, default=0
        How many served predictions to keep while their labels are awaited. They are matched by
        their features, so predict once for each event, and wrap the whole pipeline. If features
        repeat, every label must come, in order.
    loss : callable, optional
        `loss(y_true, y_pred)` gives what to feed in place of the 0/1 error, or None to skip the
        event. `y_pred` is what `predict_one` gives, unless you pass your own, such as a
        probability, with the label. If a label or a prediction is NaN, or the monitor cannot take
        the loss, `ValueError` is raised before the model learns. `from_dict` needs it afresh.

    Examples
    --------
    >>> from river import linear_model
    >>> model = Monitored(linear_model.LogisticRegression(), BernoulliRate())
    >>> model.learn_one({"age": 1.0}, True, y_pred=False)
    >>> model.monitor.get()
    1.0
    """

    __module__ = "seqest.river"


class _MonitoredRegressor(_Monitoring[TargetT]):
    """What a `Monitored` becomes round a regressor, which River must not take for a classifier."""

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        model = linear_model.LinearRegression()
        yield {"model": model, "monitor": BernoulliRate(atol=0.1), "loss": operator.lt}

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (Monitored,), self.__getstate__()  # Pickles name the public class.


def _check_monitor(monitor: Target, loss: object) -> None:
    if loss is None and not takes_outcomes(monitor):
        raise ValueError(
            f"monitor={arguments.show(monitor)} takes counts or real values: for errors it must "
            "take 0/1 events. To feed it something else, pass loss=."
        )


def _spare(x: Any) -> Any:
    """A copy for the model to predict on, since a step may add or drop features in place."""
    return x.copy() if hasattr(x, "copy") else x


def _label_in(y_pred: Any) -> Any:
    """An active learner that has learnt nothing predicts {} where other models predict None."""
    return None if isinstance(y_pred, dict) and not y_pred else y_pred
