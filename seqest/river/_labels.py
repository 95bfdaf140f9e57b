"""Whether a model's prediction was wrong, given what River does to labels."""

import numbers
from typing import Any

from river.naive_bayes.base import BaseNB

from seqest._core import inputs
from seqest.river._parts import parts_of


def labels_of(y_pred: Any) -> list[Any]:
    """A batch of predictions, with None for those that are missing."""
    return [
        None if inputs.is_missing(y) else y for y in inputs.as_column(y_pred, "y_pred").tolist()
    ]


def is_wrong(model: Any, y: Any, y_pred: Any, *, given: bool) -> bool:
    """Scores a prediction, which is either the model's own or was `given` by the user."""
    if type(y) is type(y_pred) and type(y) in inputs.PLAIN_LABELS:
        return bool(y != y_pred)
    if not inputs.is_missing(y):
        # A fraction from the user may be a probability, but one from the model is a class.
        if not given and isinstance(y_pred, float) and isinstance(y, numbers.Real):
            return bool(y != y_pred)
        # Most naive Bayes models turn their labels into text in learn_many.
        if isinstance(y_pred, str) and not isinstance(y, str) and _has_naive_bayes(model):
            return y_pred != str(y) and bool(_number_in(y_pred) != y)
    return inputs.is_error(y, y_pred)


def _has_naive_bayes(model: Any) -> bool:
    return any(issubclass(type(part), BaseNB) for part in parts_of(model))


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
