"""Opens saved state. It builds only the classes listed here, so loading runs no foreign code."""

import importlib
from collections.abc import Mapping
from typing import Any

from seqest._core.saving.envelope import reading, unseal
from seqest._core.saving.saveable import outside_arguments, rebuild

_KINDS = {
    "seqest": (
        "Plan",
        "ABPlan",
        "BernoulliEstimator",
        "PoissonEstimator",
        "ABEstimator",
        "MeanPlan",
        "MeanEstimator",
        "LiftPlan",
        "LiftEstimator",
    ),
    "seqest.river": (
        "BernoulliRate",
        "PoissonRate",
        "BoundedMean",
        "ErrorRate",
        "RateMonitor",
        "ValueMonitor",
        "ABTest",
        "LiftTest",
        "Tap",
        "Monitored",
    ),
}


def from_dict(d: Mapping[str, Any], **objects: Any) -> Any:
    """The object whose `to_dict()` gave `d`. A restored run keeps the plan that it began with.

    Parameters
    ----------
    d
        What `to_dict()` returned, perhaps by way of JSON.
    **objects
        What JSON cannot hold: `model` for a `Monitored`, `on_round` and `on_alarm` for a monitor.

    Returns
    -------
    An estimator, a River adapter or a plan.
    """
    unused = set(objects)
    restored = _load(d, objects, unused)
    if unused:
        raise ValueError(
            f"{', '.join(sorted(unused))}: a saved {d['kind']} takes no such argument."
        )
    return restored


def _load(data: Mapping[str, Any], objects: Mapping[str, Any], unused: set[str]) -> Any:
    content = unseal(data)
    with reading():
        module = {name: module for module, names in _KINDS.items() for name in names}[
            content["kind"]
        ]
    cls = getattr(importlib.import_module(module), content["kind"])
    unused.difference_update(outside_arguments(cls))
    return rebuild(cls, content, objects, lambda nested: _load(nested, objects, unused))
