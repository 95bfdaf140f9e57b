"""seqest for River: statistics, a metric, a drift detector and pipeline steps."""

from seqest._monitor.alarm import Alarm
from seqest.river._ab import ABTest
from seqest.river._mean import BoundedMean
from seqest.river._metric import ErrorRate, progressive_val_until_done
from seqest.river._monitor import RateMonitor
from seqest.river._monitored import Monitored
from seqest.river._rates import BernoulliRate, PoissonRate, group_results
from seqest.river._tap import Tap

__all__ = [
    "ABTest",
    "Alarm",
    "BernoulliRate",
    "BoundedMean",
    "ErrorRate",
    "Monitored",
    "PoissonRate",
    "RateMonitor",
    "Tap",
    "group_results",
    "progressive_val_until_done",
]
