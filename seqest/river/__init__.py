"""seqest for River: statistics, a metric, drift detectors and pipeline steps.

Each name loads when it is first used. So a release of River that moves what the pipeline steps
need leaves the statistics and the monitors working.
"""

import importlib
from typing import TYPE_CHECKING, Any

from seqest._monitor.alarm import Alarm

if TYPE_CHECKING:
    from seqest.river._ab import ABTest
    from seqest.river._lift import LiftTest
    from seqest.river._mean import BoundedMean
    from seqest.river._metric import ErrorRate, progressive_val_until_done
    from seqest.river._monitor import RateMonitor
    from seqest.river._monitored import Monitored
    from seqest.river._rates import BernoulliRate, PoissonRate, group_results
    from seqest.river._tap import Tap
    from seqest.river._value_monitor import ValueMonitor

__all__ = [
    "ABTest",
    "Alarm",
    "BernoulliRate",
    "BoundedMean",
    "ErrorRate",
    "LiftTest",
    "Monitored",
    "PoissonRate",
    "RateMonitor",
    "Tap",
    "ValueMonitor",
    "group_results",
    "progressive_val_until_done",
]

_MODULES = {
    "ABTest": "_ab",
    "BernoulliRate": "_rates",
    "BoundedMean": "_mean",
    "ErrorRate": "_metric",
    "LiftTest": "_lift",
    "Monitored": "_monitored",
    "PoissonRate": "_rates",
    "RateMonitor": "_monitor",
    "Tap": "_tap",
    "ValueMonitor": "_value_monitor",
    "group_results": "_rates",
    "progressive_val_until_done": "_metric",
}


if not TYPE_CHECKING:  # A type checker that saw this would accept any name.

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)
        raise AttributeError(f"module 'seqest.river' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
