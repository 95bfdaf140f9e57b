"""What a River model holds, which keywords it takes, and what it does to labels."""

import inspect
import numbers
from collections import UserList
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from river import active, base, compose, naive_bayes

from seqest._core import inputs


def parts_of(model: Any) -> list[Any]:
    """The model and every River object in it: its steps, members and wrapped models."""
    found, pending = {}, [model]
    while pending:
        part = pending.pop()
        if id(part) not in found:
            found[id(part)] = part
            pending.extend(_held_by(part))
    return list(found.values())


def _held_by(part: Any) -> Iterator[Any]:
    for value in getattr(part, "__dict__", {}).values():
        if _is_part(value):
            yield value
        elif isinstance(value, dict | list | tuple | UserList):
            members = value.values() if isinstance(value, dict) else value
            # Judging by the first member saves reading through every table of weights.
            if _is_part(next(iter(members), None)):
                yield from members


def _is_part(value: Any) -> bool:
    """The members of some ensembles learn, but are of no River class."""
    return isinstance(value, base.Base) or hasattr(type(value), "learn_one")


def working_steps(holder: Any, but: type) -> list[Any]:
    """The steps that do the work, without those of one class and those that merely hold steps."""
    holding = (but, compose.Pipeline, compose.TransformerUnion, base.Wrapper)
    parts = [part for part in parts_of(holder) if not issubclass(type(part), holding)]
    return [part for part in parts if isinstance(part, base.Estimator)]


def is_active(model: Any) -> bool:
    """Whether the model answers with pairs: a prediction, and whether it wants the label."""
    return isinstance(model, active.base.ActiveLearningClassifier)


def last_step(model: Any) -> Any:
    """The step that ends a pipeline, however deeply nested, or the model if it is no pipeline."""
    while issubclass(type(model), compose.Pipeline) and model.steps:
        model = model[-1]
    return model


def keywords_for(model: Any, method: str, keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords that the model's method takes. River's pipelines pass on only those, too."""
    if not keywords:
        return keywords
    named, takes_any = _signature(getattr(type(model), method))
    return {name: value for name, value in keywords.items() if takes_any or name in named}


def prediction_keywords(
    model: Any, methods: tuple[str, str], keywords: Mapping[str, Any]
) -> dict[str, Any]:
    """Those of a learning call's keywords that predicting takes too.

    The model's own signature cannot tell, since `predict_one` mostly takes any keyword and hands
    it to a method that may take none. So a keyword goes if some classifier in the model names it,
    or if none could refuse it. The weight `w` never goes, as in River's evaluation.
    """
    wanted = {name: value for name, value in keywords.items() if name != "w"}
    if not wanted:
        return wanted
    signatures = [
        _signature(getattr(type(part), method))
        for part in parts_of(model)
        for method in methods
        if issubclass(type(part), base.Classifier) and hasattr(type(part), method)
    ]
    if not all(takes_any for _, takes_any in signatures):
        named = {name for names, _ in signatures for name in names}
        wanted = {name: value for name, value in wanted.items() if name in named}
    return keywords_for(model, methods[0], wanted)


@cache
def _signature(function: Any) -> tuple[frozenset[str], bool]:
    """The names that a function takes, and whether it takes any others too."""
    parameters = inspect.signature(function).parameters
    return frozenset(parameters), any(p.kind is p.VAR_KEYWORD for p in parameters.values())


def as_taught(model: Any, y: Any, y_pred: Any) -> Any:
    """The predicted label, of the type that was taught. Naive Bayes turns batches' into text."""
    if isinstance(y_pred, str) and not isinstance(y, str) and _has_naive_bayes(model):
        return y if y_pred == str(y) else _number_in(y_pred)
    return y_pred


def is_wrong(model: Any, y: Any, y_pred: Any, *, given: bool) -> bool:
    """Scores a classifier's prediction, which is either its own or was `given` by the user."""
    if type(y) is type(y_pred) and type(y) in inputs.PLAIN_LABELS:
        return bool(y != y_pred)
    if not inputs.is_missing(y):
        # A fraction from the user may be a probability, but one from the model is a class.
        if not given and isinstance(y_pred, float) and isinstance(y, numbers.Real):
            return bool(y != y_pred)
        if isinstance(y_pred, str) and not isinstance(y, str) and _has_naive_bayes(model):
            return bool(as_taught(model, y, y_pred) != y)
    return inputs.is_error(y, y_pred)


def _has_naive_bayes(model: Any) -> bool:
    return any(issubclass(type(part), naive_bayes.base.BaseNB) for part in parts_of(model))


def _number_in(text: str) -> object:
    """The number that the text spells, so that "1.0" and "True" match 1, or else the text."""
    if text in ("False", "True"):
        return text == "True"
    for read in (int, float):
        try:
            return read(text)
        except ValueError:
            continue
    return text
