"""River's models and kinds of pipeline, small and seeded, and ways to run them."""

import contextlib
import copy
import importlib
import inspect
import pkgutil
import sys
from functools import cache

import pandas as pd
import polars as pl
import pytest
import river
from river import (
    active,
    anomaly,
    compose,
    datasets,
    evaluate,
    linear_model,
    neighbors,
    stats,
)
from river.feature_extraction import RBFSampler, TargetAgg
from river.preprocessing import MinMaxScaler, StandardScaler
from sklearn.linear_model import SGDClassifier

from seqest.river import (
    ErrorRate,
)

PHISHING = list(datasets.Phishing())
EVENTS = PHISHING[:60]
TEXTS = [({"body": " ".join(name for name in x if x[name] == 1)}, y) for x, y in PHISHING[:40]]
LR = linear_model.LogisticRegression


def counter():
    """A target that is never done, and so counts everything."""
    return ErrorRate(atol=0.001, method="paper")


def counts(target):
    result = target.result()
    return result.n_samples, result.total


@cache
def river_classes():
    """Every public class of River's that can be made."""
    found = set()
    for module in pkgutil.walk_packages(river.__path__, "river."):
        if module.name.count(".") == 1 or module.ispkg:
            with contextlib.suppress(ImportError):
                names = vars(importlib.import_module(module.name))
                found |= {names[name] for name in names.get("__all__", ()) if name in names}
    classes = [cls for cls in found if inspect.isclass(cls) and not inspect.isabstract(cls)]
    return sorted(classes, key=lambda cls: cls.__name__)


def build(cls):
    """A small, seeded model of this class, with the arguments of River's own tests."""
    if cls.__name__ == "ZstdClassifier" and sys.version_info < (3, 14):
        pytest.skip("River needs Python 3.14 for it.")
    parameters = inspect.signature(cls).parameters
    needed = {
        "budget": 500,
        "by": "https",
        "classes": [False, True],
        "classifier": LR(),
        "desired_dist": {False: 0.5, True: 0.5},
        "func": copy.copy,
        "how": stats.Mean(),
        "inverse_func": copy.copy,
        "mapping": {"https": "safe"},
        "on": "is_popular",
        "p": 0.1,
        "prefix": "a",
        "suffix": "z",
        "transformer": StandardScaler(),
        "regressor": linear_model.LinearRegression(),
    }
    small = {"seed": 1, "n_models": 3, "n_factors": 2, "grace_period": 10}
    if cls is active.EntropySampler:
        small["classifier"] = LR()  # Around a tree, it never asks for a first label.
    if cls is neighbors.KNNClassifier:
        small["engine"] = knn().engine
    if cls.__name__ == "SKL2RiverClassifier":
        small["estimator"] = SGDClassifier("log_loss", random_state=1)
    needed = {
        name: needed.get(name)
        for name, p in parameters.items()
        if p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD
    }
    given = needed | next(cls._unit_test_params()) | small
    return cls(**{name: value for name, value in given.items() if name in parameters})


def knn():
    return neighbors.KNNClassifier(3, neighbors.SWINN(graph_k=3, maxlen=30, warm_up=10, seed=1))


def answers(model, events):
    try:
        return [model.predict_proba_one(copy.copy(x)) for x, _ in events]
    except NotImplementedError:
        return [model.predict_one(copy.copy(x)) for x, _ in events]


def validate(model, events, delay=None):
    """A progressive validation's predictions, the model's answers after it, and the errors."""
    errors = counter()
    steps = evaluate.iter_progressive_val_score(
        copy.deepcopy(events), model, errors, delay=delay, yield_predictions=True
    )
    return [step["Prediction"] for step in steps], answers(model, events[:5]), counts(errors)


def batches(library, events, size=15):
    frame, series = {
        "pandas": (pd.DataFrame, pd.Series),
        "polars": (pl.DataFrame, pl.Series),
    }.get(library) or arrow()
    for start in range(0, len(events), size):
        rows, labels = zip(*events[start : start + size], strict=True)
        if isinstance(rows[0], str):
            yield series(rows), series(labels)
        else:
            yield frame({name: [float(x[name]) for x in rows] for name in rows[0]}), series(labels)


def word_counts():
    """Two events, in a frame that is sparse because River 0.26's naive Bayes takes no other."""
    return pd.DataFrame({"a": [9.0, 0.0], "b": [0.0, 9.0]}).astype(pd.SparseDtype(float, 0))


def arrow():
    pa = pytest.importorskip("pyarrow")
    return pa.table, lambda values: pa.chunked_array([values])


def detector():
    return anomaly.HalfSpaceTrees(n_trees=2, height=3, window_size=10, seed=1)


def identity():
    return compose.FuncTransformer(copy.copy)


# Each takes a function that makes a step which passes features through: a tap, or `identity`.
PIPELINES = {
    "flat": lambda step: step() | StandardScaler() | LR(),
    "in the middle": lambda step: StandardScaler(with_std=False) * "https" + step() | LR(),
    "nested": lambda step: compose.Pipeline(step() | StandardScaler(), LR()),
    "nested last": lambda step: compose.Pipeline(
        ("inner", compose.Select("ip_in_url") | step()), LR()
    ),
    "nested twice": lambda step: compose.Pipeline(
        compose.Pipeline(step() | StandardScaler(), StandardScaler()), LR()
    ),
    "nested classifier": lambda step: compose.Pipeline(
        identity(), step() | StandardScaler() | LR()
    ),
    "union branch": lambda step: (step() | StandardScaler()) + RBFSampler(1, 2, seed=1) | LR(),
    "supervised union": lambda step: step() + TargetAgg("https", stats.Mean()) | LR(),
    "nested union": lambda step: compose.Pipeline(
        (step() + compose.Select("https")) | StandardScaler(), LR()
    ),
    "product": lambda step: (step() | StandardScaler()) * compose.Select("https") | LR(),
    "before a filter": lambda step: step() | anomaly.QuantileFilter(detector(), 0.9) | LR(),
    "quantile filter": lambda step: (
        anomaly.QuantileFilter(step() | MinMaxScaler() | detector(), 0.9, False) | LR()
    ),
    "threshold filter": lambda step: (
        anomaly.ThresholdFilter(step() | MinMaxScaler() | detector(), 2) | LR()
    ),
    "active": lambda step: step() | StandardScaler() | active.EntropySampler(LR(), 0.1, seed=1),
}
each_pipeline = pytest.mark.parametrize("kind", PIPELINES)
either_mode = pytest.mark.parametrize(
    "mode", [contextlib.nullcontext, compose.learn_during_predict], ids=["plain", "eager"]
)
