"""Opens saved state. It builds only the classes listed here, so loading runs no foreign code."""

import importlib
from collections.abc import Mapping
from typing import Any

from seqest._core.findings import warn
from seqest._core.plan import BasePlan
from seqest._core.saving.envelope import reading, unseal
from seqest._core.saving.saveable import Saveable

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
        What JSON cannot hold: `model` and `loss` for a `Monitored`, and a monitor's callbacks.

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
    """Builds an object without its constructor, which might prove a plan."""
    content = unseal(data)
    with reading():
        kind = content["kind"]
        module = {name: module for module, names in _KINDS.items() for name in names}[kind]
    cls = getattr(importlib.import_module(module), kind)
    if issubclass(cls, BasePlan):
        return cls._load(data)

    def opened(entries: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: _load(x, objects, unused) if _is_saved_object(x) else x
            for name, x in entries.items()
        }

    with reading():
        params, state = dict(content["params"]), content["state"] and dict(content["state"])
        missing = [name for name in content["outside"] if objects.get(name) is None]
    unused.difference_update(cls._outside)
    params = _outside_arguments(cls, objects, missing) | opened(params)
    for name in ("variants", "split", "bounds"):  # JSON has no tuples.
        if isinstance(params.get(name), list):
            params[name] = tuple(params[name])
    new, state = cls.__new__(cls), state and opened(state)
    new.__setstate__({"format": content["format"], "params": params, "state": state, "extra": {}})
    return new


def _is_saved_object(entry: object) -> bool:
    return isinstance(entry, Mapping) and entry.keys() >= {"kind", "checksum"}


def _outside_arguments(
    cls: type[Saveable], objects: Mapping[str, Any], missing: list[str]
) -> dict[str, Any]:
    """The arguments that JSON could not hold, as the user has passed them afresh."""
    for name in missing:
        if name in cls._needed:
            raise ValueError(
                f"JSON cannot hold {cls._needed[name]}. Pass it: from_dict(d, {name}={name})."
            )
    for name in sorted(set(missing) - set(objects)):  # None drops a callback on purpose.
        warn(
            f"The saved {cls._kind} had an {name} callback. To keep it, pass {name}= to from_dict.",
            UserWarning,
        )
    outside = {name: objects.get(name) for name in cls._outside}
    cls._check_outside(**outside)
    return outside
