"""Have I seen enough data yet? Sequential estimates of rates and means, with a proof.

The estimators load scikit-learn when first used, so that `seqest.river` can do without it.
"""

import importlib
from typing import TYPE_CHECKING, Any

from seqest._ab.plan import ABPlan
from seqest._ab.result import ABResult
from seqest._core.findings import AssumptionWarning
from seqest._core.margins import Interval
from seqest._core.result import Result
from seqest._core.saving.loading import from_dict
from seqest._lift.plan import LiftPlan
from seqest._lift.result import LiftResult
from seqest._mean.plan import MeanPlan
from seqest._monitor.alarm import Alarm, Reference
from seqest._rate.audit import Audit, audit
from seqest._rate.plan import Plan

if TYPE_CHECKING:
    from seqest._estimators.ab import ABEstimator
    from seqest._estimators.lift import LiftEstimator
    from seqest._estimators.mean import MeanEstimator
    from seqest._estimators.rates import BernoulliEstimator, PoissonEstimator

__version__ = "0.3.0"
__all__ = [
    "ABEstimator",
    "ABPlan",
    "ABResult",
    "Alarm",
    "AssumptionWarning",
    "Audit",
    "BernoulliEstimator",
    "Interval",
    "LiftEstimator",
    "LiftPlan",
    "LiftResult",
    "MeanEstimator",
    "MeanPlan",
    "Plan",
    "PoissonEstimator",
    "Reference",
    "Result",
    "audit",
    "from_dict",
]

_ESTIMATORS = {
    "ABEstimator": "ab",
    "LiftEstimator": "lift",
    "MeanEstimator": "mean",
    "BernoulliEstimator": "rates",
    "PoissonEstimator": "rates",
}


def __getattr__(name: str) -> Any:
    if name in ("plot", "river"):
        return importlib.import_module(f".{name}", __name__)
    if name in _ESTIMATORS:
        return getattr(importlib.import_module(f"._estimators.{_ESTIMATORS[name]}", __name__), name)
    raise AttributeError(f"module 'seqest' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
