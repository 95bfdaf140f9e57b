"""All that seqest needs of River beyond its public interface.

Any release of River may change these things. So each is checked on first use, and an error names
River's version. The statistics, the metric and the monitors run without this file.
"""

import copy
import sys
import traceback
from collections.abc import Callable
from functools import cache
from types import FrameType
from typing import TYPE_CHECKING, Any

import numpy as np
from river import base, compose
from river.__version__ import __version__

from seqest._core.findings import warn
from seqest.river._models import last_step, parts_of, working_steps

# `compose.learn_during_predict` sets this on `Pipeline`, and offers no way to read or suspend it.
_SWITCH = "_LEARN_UNSUPERVISED_DURING_PREDICT"

# The classes of River that change as they predict, and the attributes that change.
_RESTLESS = {
    "ActiveLearningClassifier": ("_rng",),
    "SWINN": ("_rng",),
    "PoissonInclusion": ("rng", "included"),
    "LDA": ("rng", "word_to_index", "index_to_word", "truncation_size_prime"),
}


def private(owner: Any, name: str, user: str) -> Any:
    """An attribute that River does not promise to keep, and that `user` needs."""
    if not hasattr(owner, name):
        raise _unsupported(user, f"{name} is gone")
    return getattr(owner, name)


def _unsupported(user: str, change: str) -> RuntimeError:
    return RuntimeError(
        f"{user} cannot work with River {__version__}, in which {change}. Upgrade seqest, or "
        "install river==0.27.0. The statistics, ErrorRate and the monitors are not affected."
    )


class CountingStep(base.Transformer):
    """A step that is taught once for each event, and leaves its pipeline's teaching as it was."""

    on: Any
    """The feature that it counts, or None for the label."""

    @property
    def _supervised(self) -> bool:
        """Whether the step needs labels. For a feature, no one answer suits all who ask.

        Its own pipeline must hear True, or under `learn_during_predict` it would teach the step
        predictions in place of events. Everyone else must hear False, since one supervised step
        makes its pipeline supervised, which changes how that is taught inside another.
        """
        holders = []  # Pipelines, unions and filters that ask so as to answer for themselves.
        frame = sys._getframe()
        while frame.f_back:
            asker = frame.f_locals.get("self")
            if asker is not self and frame.f_code.co_name != "<genexpr>":
                if frame.f_code.co_name != "_supervised":
                    break
                holders.append(asker)
            frame = frame.f_back
        if self.on is None:
            _check_place_for_labels(holders, by_pipeline=_in_pipeline(frame))
        return self.on is None or (_in_pipeline(frame) and not holders)


def _check_place_for_labels(holders: list[Any], *, by_pipeline: bool) -> None:
    """Objects if a tap on the label is all that makes a holder, inmost first, supervised."""
    for holder in holders:
        steps = working_steps(holder, but=CountingStep)
        if any(step._supervised for step in steps):
            return
        if isinstance(holder, base.AnomalyFilter):
            raise ValueError(
                f"A Tap with on=None feeds the label, but {type(holder).__name__} gives its "
                "detector no labels. Put the tap before the filter, or name a feature with `on`."
            )
        idle = base.Transformer.learn_one
        learns = any(getattr(type(step), "learn_one", idle) is not idle for step in steps)
        if (
            by_pipeline
            and holder is holders[-1]
            and isinstance(holder, base.Transformer)
            and learns
        ):
            warn(
                f"A Tap with on=None makes the inner pipeline {holder} supervised, so River "
                "teaches its steps after they transform an event instead of before, which changes "
                "the model. Put the tap in the outermost pipeline.",
                UserWarning,
            )


def taught_by_a_prediction() -> bool:
    """Whether a step is being taught because a pipeline is predicting or transforming."""
    return private(compose.Pipeline, _SWITCH, "Tap") and _within_a_prediction()


def _within_a_prediction() -> bool:
    stack = traceback.walk_stack(sys._getframe())
    return any(_in_pipeline(frame) and "learn" not in frame.f_code.co_name for frame, _ in stack)


def _in_pipeline(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__") == compose.Pipeline.__module__


if TYPE_CHECKING:  # A type checker cannot know which of the two is wrapped.

    class _Model(base.Classifier, base.Regressor):
        learn_one: Any
        predict_one: Any

else:
    _Model = base.Estimator


class ModelWrapper(base.Wrapper[Any], _Model):
    """A wrapper that River takes for the kind of model that it wraps."""

    model: Any

    @property
    def _wrapped_model(self) -> Any:
        return self.model

    @property
    def _last_step(self) -> Any:
        """River's `isinstance` takes an object for whatever this is, as it does a pipeline."""
        return last_step(self.model)

    def _get_params(self) -> dict[str, Any]:
        """What a clone is made from. Without a `loss` of its own, a wrapper shows its model's."""
        return super()._get_params() | {"loss": vars(self).get("loss")}

    def _unit_test_skips(self) -> set[str]:
        return set(self.model._unit_test_skips())


def restless_state(model: Any) -> list[tuple[Any, str, Any]]:
    """Each part of the model that predicting changes, with the attribute and its value."""
    return [
        (part, name, private(part, name, "Monitored"))
        for part in parts_of(model)
        for name in _changing(part.__class__)
    ]


@cache
def _changing(kind: Any) -> tuple[str, ...]:
    rivers = [cls.__name__ for cls in kind.__mro__ if cls.__module__.startswith("river.")]
    return tuple(name for cls in rivers for name in _RESTLESS.get(cls, ()))


def peek(predict: Callable[[], Any], restless: Any = None) -> Any:
    """Calls `predict` so that no step learns, and a restless model, if given, stays as it was."""
    kept = [] if restless is None else restless_state(restless)
    if private(compose.Pipeline, _SWITCH, "Monitored"):
        kept.append((compose.Pipeline, _SWITCH, True))
    try:
        for part, name, value in kept:
            # A shallow copy of NumPy's generator would share its state.
            duplicate = copy.deepcopy if isinstance(value, np.random.RandomState) else copy.copy
            setattr(part, name, False if name == _SWITCH else duplicate(value))
        return predict()
    finally:
        for part, name, value in kept:
            setattr(part, name, value)


class _Probe(base.Transformer):
    """Notes, each time that it is taught, whether a prediction taught it."""

    def __init__(self) -> None:
        self.on = "x"
        self.lessons: list[bool] = []

    def learn_one(self, x: Any, y: Any = None) -> None:
        self.lessons.append(_within_a_prediction())

    def transform_one(self, x: Any) -> Any:
        return x


class _CountingProbe(_Probe, CountingStep):
    pass


def _predict_twice_and_learn(*steps: Any, switch: bool) -> None:
    pipeline = compose.Pipeline(*steps, _Probe())
    setattr(pipeline, _SWITCH, switch)  # On this one alone, since other threads may be at work.
    pipeline.transform_one({})
    pipeline.transform_one({})
    pipeline.learn_one({}, True)


@cache
def check_taps() -> None:
    """Refuses a River in which a tap would miscount, or miss that predictions are teaching it."""
    outer, inner = _CountingProbe(), _CountingProbe()
    _predict_twice_and_learn(outer, compose.Pipeline(inner), switch=True)
    if len(outer.lessons) != 1 or inner.lessons != [True, True]:
        raise _unsupported("Tap", "pipelines teach their steps in a new way")


@cache
def check_wrappers() -> None:
    """Refuses a River that would mistake a wrapper's kind, or learn from its extra prediction."""
    wrapper = ModelWrapper()
    wrapper.model = _Probe()
    if not isinstance(wrapper, base.Transformer):
        raise _unsupported("Monitored", "a wrapper cannot pass for the model that it wraps")
    for switch, lessons in ((False, 1), (True, 2)):
        _predict_twice_and_learn(probe := _Probe(), switch=switch)
        if len(probe.lessons) != lessons:
            raise _unsupported("Monitored", "learn_during_predict works in a new way")
