"""Wrapped against unwrapped, over River's classifiers and its kinds of pipeline.

The right value is always what the same model gives without seqest.
"""

import contextlib
import copy
import datetime as dt
import importlib
import inspect
import io
import pickle
import pkgutil
import random
import re
import sys
import threading
import warnings
from functools import cache

import pandas as pd
import polars as pl
import pytest
import river
from river import (
    active,
    anomaly,
    bandit,
    base,
    compose,
    datasets,
    drift,
    dummy,
    ensemble,
    evaluate,
    feature_selection,
    forest,
    linear_model,
    metrics,
    model_selection,
    multiclass,
    naive_bayes,
    neighbors,
    stats,
    tree,
    utils,
)
from river.feature_extraction import TFIDF, Agg, BagOfWords, RBFSampler, TargetAgg
from river.preprocessing import LDA, MinMaxScaler, OneHotEncoder, StandardScaler
from sklearn.linear_model import SGDClassifier

from seqest.river import (
    BernoulliRate,
    ErrorRate,
    Monitored,
    RateMonitor,
    Tap,
    progressive_val_until_done,
)

pytestmark = pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")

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


def rivers_own(run):
    """What River gives without seqest. Where River itself fails, there is nothing to compare."""
    try:
        return run()
    except (AttributeError, TypeError) as error:
        pytest.skip(f"River fails by itself: {error}")


CLASSIFIERS = [cls for cls in river_classes() if issubclass(cls, base.Classifier)]
each_classifier = pytest.mark.parametrize("cls", CLASSIFIERS, ids=lambda cls: cls.__name__)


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


def assert_monitoring_changes_nothing(model, events):
    for delay, remember in [(None, 0), (7, 0), (7, 20)]:
        wrapped = Monitored(copy.deepcopy(model), counter(), remember)
        expected = validate(copy.deepcopy(model), events, delay)
        assert validate(wrapped, events, delay) == expected
        assert counts(wrapped.monitor)[0]
        if remember and not isinstance(model, active.base.ActiveLearningClassifier):
            assert counts(wrapped.monitor) == expected[-1]
    plain, wrapped = copy.deepcopy(model), Monitored(copy.deepcopy(model), counter())
    for each in (plain, wrapped):
        for x, y in copy.deepcopy(events):
            each.learn_one(x, y)
    assert answers(wrapped, events[:5]) == answers(plain, events[:5])


def test_the_walk_finds_rivers_classifiers():
    assert len(CLASSIFIERS) > 40
    assert {active.EntropySampler, dummy.PriorClassifier, forest.AMFClassifier} < set(CLASSIFIERS)


@each_classifier
@pytest.mark.slow
def test_every_classifier(cls):
    assert_monitoring_changes_nothing(build(cls), EVENTS[:30])


@each_classifier
@pytest.mark.slow
def test_every_classifier_with_other_labels_and_keywords(cls):
    model = build(cls)
    free = model._multiclass and not {"classes", "desired_dist"} & set(vars(model))
    classes = ["cat", "dog", "owl"] if free else [0, 1]

    def taught(classifier, **keywords):
        for i, (x, _) in enumerate(EVENTS[:12]):
            (identity() | classifier).learn_one(x, classes[i % len(classes)], **keywords)
        return answers(classifier, EVENTS[:3])

    for keywords in ({}, {"w": 2}, {"t": 0}):
        try:
            expected = taught(copy.deepcopy(model), **keywords)
        except TypeError:  # Ensembles hand their members keywords that those do not take.
            assert keywords
        else:
            assert taught(Monitored(copy.deepcopy(model), counter()), **keywords) == expected


@each_classifier
def test_every_classifier_keeps_its_members(cls):
    model = build(cls)
    wrapped = Monitored(model, counter())
    model.learn_one(*EVENTS[0])
    public = {name for name in dir(model) if not name.startswith("_") and hasattr(model, name)}
    assert {name for name in public if not hasattr(wrapped, name)} == set()
    assert hasattr(wrapped, "debug_one") == hasattr(model, "debug_one")
    assert (wrapped._multiclass, wrapped._supervised) == (model._multiclass, model._supervised)
    assert wrapped._tags == model._tags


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


def arrow():
    pa = pytest.importorskip("pyarrow")
    return pa.table, lambda values: pa.chunked_array([values])


def in_batches_then_singly(model, library, events):
    """The model's predictions, as text since naive Bayes turns some of them into text."""
    served = []
    for X, y in batches(library, events[:-10]):
        y_pred = model.predict_many(X)
        y_pred = [] if len(getattr(y_pred, "columns", "-")) == 0 else list(y_pred.to_numpy())
        served += y_pred or [None] * len(X)
        model.learn_many(X, y)
    for x, y in events[-10:]:
        served.append(model.predict_one(x))
        model.learn_one(x, y)
    return [None if pd.isna(y) else str(y) for y in served], answers(model, events[:3])


@pytest.mark.parametrize(
    "cls", [cls for cls in CLASSIFIERS if hasattr(cls, "learn_many")], ids=lambda cls: cls.__name__
)
@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.slow
def test_every_classifier_in_mini_batches_and_then_singly(cls, library):
    expected = rivers_own(lambda: in_batches_then_singly(build(cls), library, EVENTS))
    pairs = zip(expected[0], EVENTS, strict=True)
    wrong = [y_pred != str(y) for y_pred, (_, y) in pairs if y_pred is not None]
    for remember in (0, 20):
        wrapped = Monitored(build(cls), counter(), remember)
        assert in_batches_then_singly(wrapped, library, EVENTS) == expected
        assert counts(wrapped.monitor) == (len(wrong), sum(wrong))


@pytest.mark.parametrize("cls", [naive_bayes.GaussianNB, naive_bayes.CategoricalNB])
def test_a_model_that_learns_from_frames_that_it_cannot_predict_on(cls):
    plain, wrapped, wrong = cls(), Monitored(cls(), counter()), []
    for X, y in batches("polars", EVENTS):
        served = zip(map(plain.predict_one, X.to_dicts()), y, strict=True)
        wrong += [str(y_pred) != str(label) for y_pred, label in served if y_pred is not None]
        plain.learn_many(X, y)
        wrapped.learn_many(X, y)
    assert counts(wrapped.monitor) == (45, sum(wrong))


TRANSFORMERS = [cls for cls in river_classes() if issubclass(cls, base.transformer.BaseTransformer)]


@pytest.mark.parametrize("cls", TRANSFORMERS, ids=lambda cls: cls.__name__)
@pytest.mark.slow
def test_every_transformer(cls):
    """Some of them transform only what they have learnt from, which a fresh prediction has not."""
    model, events = build(cls) | LR(), EVENTS[:12]
    if cls.__name__ in ("BagOfWords", "TFIDF", "GapEncoder"):
        events = [(x["body"], y) for x, y in TEXTS[:5]]

    def taught(each):
        for x, y in copy.deepcopy(events):
            each.learn_one(x, y)
        return answers(each, events[:3])

    expected = taught(copy.deepcopy(model))
    assert taught(Monitored(model, counter())) == expected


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
    "nested classifier": lambda step: compose.Pipeline(identity(), step() | MinMaxScaler() | LR()),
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


INNER = ("nested", "nested last", "nested twice", "union branch", "nested union", "product")


def may_count_twice(kind, mode):
    if kind in INNER and mode is compose.learn_during_predict:
        return pytest.warns(UserWarning, match="may count an event more than once")
    return contextlib.nullcontext()


def taps_in(model):
    if isinstance(model, anomaly.QuantileFilter | anomaly.ThresholdFilter):
        return taps_in(model.anomaly_detector)
    steps = getattr(model, "steps", None) or getattr(model, "transformers", {})
    return [model] if type(model) is Tap else [t for s in steps.values() for t in taps_in(s)]


@each_pipeline
@either_mode
@pytest.mark.slow
def test_monitoring_every_kind_of_pipeline(kind, mode):
    with mode():
        assert_monitoring_changes_nothing(PIPELINES[kind](identity), EVENTS[:30])


@each_pipeline
@either_mode
@pytest.mark.parametrize("delay", [None, 7])
def test_a_tap_on_a_feature_in_every_kind_of_pipeline(kind, mode, delay):
    tapped = PIPELINES[kind](lambda: Tap(counter(), "ip_in_url"))
    with mode():
        with may_count_twice(kind, mode) as warned:
            evaluate.progressive_val_score(EVENTS, tapped, metrics.LogLoss(), delay=delay)
        (tap,) = taps_in(tapped)
        if kind != "active" and not warned:
            assert counts(tap.target) == (60, sum(x["ip_in_url"] for x, _ in EVENTS))
        plain = PIPELINES[kind](identity)
        evaluate.progressive_val_score(EVENTS, plain, metrics.LogLoss(), delay=delay)
    assert answers(tapped, EVENTS) == answers(plain, EVENTS)


@each_pipeline
def test_a_tap_on_the_label_changes_nothing_or_says_so(kind):
    tapped, plain = PIPELINES[kind](lambda: Tap(counter())), PIPELINES[kind](identity)
    if kind in ("quantile filter", "threshold filter"):
        with pytest.raises(ValueError, match="on=None.*Filter gives its detector no labels"):
            tapped.learn_one(*EVENTS[0])
    elif kind in INNER and kind != "nested last":  # Whose inner pipeline learns nothing.
        with pytest.warns(UserWarning, match="changes the model"):
            outcome = validate(tapped, EVENTS)
        assert outcome != validate(plain, EVENTS)
    else:
        assert validate(tapped, EVENTS) == validate(plain, EVENTS)
        assert counts(taps_in(tapped)[0].target)[0] > 50


@pytest.mark.parametrize("kind", ["flat", "nested", "nested last", "nested twice"])
@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
@either_mode
@pytest.mark.slow
def test_a_tap_inside_monitored_in_mini_batches(kind, library, mode):
    wrapped = Monitored(PIPELINES[kind](lambda: Tap(counter(), "ip_in_url")), counter())
    with mode(), may_count_twice(kind, mode) as warned:
        for X, y in batches(library, EVENTS):
            wrapped.predict_many(X)
            wrapped.learn_many(X, y)
        plain = PIPELINES[kind](identity)
        for X, y in batches(library, EVENTS):
            plain.predict_many(X)
            plain.learn_many(X, y)
    assert answers(wrapped, EVENTS) == answers(plain, EVENTS)
    (tap,) = taps_in(wrapped.model)
    assert warned or counts(tap.target) == (60, sum(x["ip_in_url"] for x, _ in EVENTS))


def test_a_tap_counts_events_and_not_predictions_under_learn_during_predict():
    model = Tap(counter(), "ip_in_url") | StandardScaler() | LR()
    with compose.learn_during_predict():
        for x, y in EVENTS[:5]:
            model.predict_one(x)
            model.predict_proba_one(x)
            model.debug_one(x)
            model.learn_one(x, y)
    assert counts(model[0].target)[0] == 5


@either_mode
def test_a_tap_leaves_an_unsupervised_pipeline_unsupervised(mode):
    tapped = Tap(counter(), "ip_in_url") | MinMaxScaler() | detector()
    assert not tapped._supervised
    with mode():
        scores = [
            evaluate.progressive_val_score(EVENTS, model, metrics.ROCAUC()).get()
            for model in (tapped, MinMaxScaler() | detector())
        ]
    assert scores[0] == scores[1]
    assert counts(tapped[0].target)[0] == 60


def test_a_union_that_is_taught_directly_gives_its_tap_the_label():
    union = Tap(counter()) + compose.Select("https")
    union.learn_one({"https": 1}, True)
    assert counts(union["Tap"].target) == (1, 1)


def test_a_tap_that_cannot_get_its_value_says_why():
    with pytest.raises(ValueError, match="on=None feeds the label, but got y=None"):
        (Tap(counter()) * "https" | LR()).learn_one(*EVENTS[0])
    with pytest.raises(ValueError, match="on='spam' names a feature"):
        Tap(counter(), "spam").learn_one("a text")
    with pytest.raises(ValueError, match="on='spam' names a feature"):
        Tap(counter(), "spam").learn_many(pd.Series(["a text"]))


def drop_in_place(x):
    x["safe"] = x.pop("https", x.get("safe"))
    return x


def double_in_place(x):
    x["https"] *= 2
    return x


@pytest.mark.parametrize(
    "model",
    [
        drop_in_place | StandardScaler() | LR(),
        feature_selection.PoissonInclusion(0.05, seed=1) | LR(),
        OneHotEncoder() | LDA(2, 60, number_of_samples=2, burn_in_sweeps=1, seed=1) | LR(),
        ensemble.BaggingClassifier(knn(), 2, seed=1),
        ensemble.SRPClassifier(knn(), 2, seed=1),
        multiclass.OneVsRestClassifier(knn()),
        multiclass.OneVsRestClassifier(tree.HoeffdingTreeClassifier()),
    ],
    ids=str,
)
@pytest.mark.slow
def test_models_that_change_as_they_predict(model):
    assert_monitoring_changes_nothing(model, EVENTS[:25])


def test_an_event_may_be_a_row_of_a_frame():
    wrapped = Monitored(
        Tap(counter(), "ip_in_url") | dummy.PriorClassifier(), counter(), remember=1
    )
    for x, y in EVENTS[:3]:
        wrapped.predict_one(pd.Series(x))
        wrapped.learn_one(x, y)
    wrapped.model.learn_one(pd.Series(x), y)
    assert (counts(wrapped.monitor)[0], counts(wrapped.model[0].target)[0]) == (2, 4)


def test_a_step_that_works_in_place_is_not_applied_twice():
    wrapped, x = Monitored(double_in_place | LR(), counter()), {"https": 1}
    wrapped.learn_one(x, True)
    assert x == {"https": 2}


@pytest.mark.parametrize("vectoriser", [BagOfWords, TFIDF])
@pytest.mark.slow
def test_text_features(vectoriser):
    texts = [(x["body"], y) for x, y in TEXTS]
    assert_monitoring_changes_nothing(vectoriser() | naive_bayes.MultinomialNB(), texts)
    assert_monitoring_changes_nothing(vectoriser(on="body") | naive_bayes.MultinomialNB(), TEXTS)
    expected = in_batches_then_singly(vectoriser() | naive_bayes.MultinomialNB(), "pandas", texts)
    for remember in (0, 20):
        model = Tap(counter()) | vectoriser() | naive_bayes.MultinomialNB()
        wrapped = Monitored(model, counter(), remember)
        assert in_batches_then_singly(wrapped, "pandas", texts) == expected
        assert (counts(wrapped.monitor)[0], counts(model[0].target)[0]) == (25, 40)


@pytest.mark.parametrize("name", ["BernoulliNB", "ComplementNB", "MultinomialNB"])
def test_naive_bayes_on_batches_of_texts_and_then_single_ones(name):
    texts = [(x["body"], y) for x, y in TEXTS]
    plain = BagOfWords() | getattr(naive_bayes, name)()
    wrapped = Monitored(plain.clone(), counter())
    for model in (plain, wrapped):
        for X, y in batches("pandas", texts[:30]):
            model.learn_many(X, y)
        for x, y in texts[30:]:
            model.learn_one(x, y)
    assert answers(wrapped, texts) == answers(plain, texts)
    assert counts(wrapped.monitor)[0] == 25


def test_remembered_texts_are_saved():
    wrapped = Monitored(BagOfWords() | LR(), counter(), remember=3)
    wrapped.predict_one("free prize")
    wrapped = pickle.loads(pickle.dumps(wrapped))
    wrapped.learn_one("free prize", True)
    assert counts(wrapped.monitor) == (1, 1)


@pytest.mark.parametrize("remember", [0, 5])
@pytest.mark.parametrize("metric", [metrics.Accuracy, metrics.LogLoss])
def test_an_active_learner_is_scored_on_the_labels_that_it_asks_for(remember, metric):
    plain = active.EntropySampler(StandardScaler() | LR(), seed=1)
    wrapped, by_hand, wrong = Monitored(plain.clone(), counter(), remember), plain.clone(), []
    scores = [
        evaluate.progressive_val_score(PHISHING[:300], model, metric()).get()
        for model in (plain, wrapped)
    ]
    for x, y in PHISHING[:300]:
        y_pred, wants_label = by_hand.predict_one(x)
        if wants_label:
            wrong.append(y_pred != y)
            by_hand.learn_one(x, y)
    assert scores[0] == scores[1]
    assert counts(wrapped.monitor) == (len(wrong), sum(wrong))
    assert 0 < len(wrong) < 300


class Named(base.Classifier):
    def learn_one(self, x, y):
        pass

    def predict_proba_one(self, x, flip=False):
        return {flip: 1.0}


class Unnamed(Named):
    def predict_proba_one(self, x, **kwargs):
        assert "w" not in kwargs
        return {kwargs.get("flip", False): 1.0}


@pytest.mark.parametrize("model", [Named(), Unnamed(), identity() | Named()], ids=str)
def test_keywords_reach_the_prediction_that_is_scored(model):
    wrapped = Monitored(model, counter())
    wrapped.learn_one({}, True, flip=True, w=2, t=0)
    assert counts(wrapped.monitor) == (1, 0)


def test_a_keyword_for_a_transformer_does_not_reach_the_classifier():
    window = utils.TimeRolling(stats.Mean, dt.timedelta(3))
    wrapped = Monitored(Agg("https", None, window) | naive_bayes.GaussianNB(), counter())
    for x, y in EVENTS[:3]:
        wrapped.learn_one(x, y, t=dt.datetime(2020, 1, 1))
    assert counts(wrapped.monitor)[0] == 2


def test_debug_one():
    wrapped = Monitored(StandardScaler() | tree.HoeffdingTreeClassifier(), counter(), remember=5)
    x, y = EVENTS[0]
    wrapped.learn_one(x, y, y_pred=None)
    assert wrapped.debug_one(x, n_decimals=2) == wrapped.model.debug_one(x, n_decimals=2)
    assert wrapped.to_dict()["state"]["served"] == []
    assert "Monitored" in (StandardScaler() | Monitored(LR(), counter())).debug_one(x)


@pytest.mark.parametrize("classes", [(0, 1), (False, True), (0.0, 1.0), (0.5, 1.5)], ids=str)
def test_labels_that_naive_bayes_turned_into_text_still_match(classes):
    wrapped = Monitored(naive_bayes.MultinomialNB(), counter())
    wrapped.learn_many(pd.DataFrame({"a": [9.0, 0.0], "b": [0.0, 9.0]}), pd.Series(classes))
    wrapped.learn_one({"b": 9}, 1 if classes[1] == 1 else classes[1])
    wrapped.learn_one({"a": 9}, classes[1])
    assert counts(wrapped.monitor) == (2, 1)


def test_fractions_can_be_classes():
    wrapped = Monitored(dummy.NoChangeClassifier(), counter())
    for stars in (0.5, 0.5, 3, 3.0):
        wrapped.learn_one({}, stars)
    assert counts(wrapped.monitor) == (3, 1)
    with pytest.raises(ValueError, match="y_pred=0.5"):
        wrapped.learn_one({}, 1.0, y_pred=0.5)


def test_a_clone_with_attributes_keeps_a_nested_model():
    wrapped = Monitored(drift.DriftRetrainingClassifier(StandardScaler() | LR()), counter())
    validate(wrapped, EVENTS)
    assert answers(wrapped.clone(include_attributes=True), EVENTS) == answers(wrapped, EVENTS)


def test_remember_can_be_set_later():
    wrapped = Monitored(StandardScaler() | LR(), counter())
    wrapped.remember = 9
    validate(wrapped, EVENTS)
    assert (counts(wrapped.monitor)[0], wrapped.n_unmatched) == (len(EVENTS), 0)


def test_a_clone_with_attributes_keeps_what_was_learnt():
    wrapped = Monitored(Tap(counter()) | StandardScaler() | LR(), counter(), remember=9)
    validate(wrapped, EVENTS)
    twin, fresh = wrapped.clone(include_attributes=True), wrapped.clone()
    assert (twin.to_dict(), twin.model[0].to_dict()) == (
        wrapped.to_dict(),
        wrapped.model[0].to_dict(),
    )
    assert answers(twin, EVENTS[:3]) == answers(wrapped.model, EVENTS[:3])
    twin.learn_one(*EVENTS[0])
    assert [counts(m.monitor)[0] for m in (twin, wrapped, fresh)] == [61, 60, 0]
    smaller = wrapped.clone({"remember": 2}, include_attributes=True)
    smaller.predict_one({})
    assert len(smaller.to_dict()["state"]["served"]) == 2


def test_a_callback_that_raises_leaves_no_prediction_waiting():
    monitor = RateMonitor(0.01, 0.5, atol=0.1, on_alarm=lambda _: 1 / 0)
    wrapped = Monitored(LR(), monitor, remember=5)
    wrapped.predict_one({})
    with pytest.raises(ZeroDivisionError):
        wrapped.learn_one({}, True)
    assert wrapped.to_dict()["state"]["served"] == []


def test_each_thread_may_have_its_own_model_and_share_the_targets():
    errors, labels = counter(), BernoulliRate(atol=0.001, method="paper")
    models = [Monitored(Tap(labels) | LR(), errors) for _ in range(2)]
    threads = [threading.Thread(target=validate, args=(model, PHISHING)) for model in models]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert counts(labels) == (2500, 1096)
    assert counts(errors) == (2500, 2 * validate(LR(), PHISHING)[-1][1])


OTHERS = [
    cls
    for cls in river_classes()
    if issubclass(cls, (base.Regressor, base.MultiLabelClassifier, base.Clusterer))
]


def test_what_is_no_classifier_is_refused_at_once():
    unfit = [build(cls) for cls in OTHERS if "SKL" not in cls.__name__]
    unfit += [detector(), StandardScaler(), LR() | StandardScaler(), compose.Pipeline(), LR, None]
    assert len(unfit) > 30
    for model in unfit:
        with pytest.raises(ValueError, match="(?s)^model=.* must be a River classifier"):
            Monitored(model, counter())


def rivals():
    return [dummy.PriorClassifier(), StandardScaler() | LR()]


def by_bandit(policy):
    return lambda metric: model_selection.BanditClassifier(rivals(), metric, policy)


# Whatever takes a metric of classification, and what it is told when that is an ErrorRate.
SELECTORS = {
    "HoeffdingRaceClassifier": (
        lambda metric: model_selection.HoeffdingRaceClassifier(rivals(), metric),
        "ignores later predictions",
    ),
    "SuccessiveHalvingClassifier": (
        lambda metric: model_selection.SuccessiveHalvingClassifier(rivals(), metric, 2000),
        "ignores later predictions",
    ),
    "BanditClassifier": (by_bandit(bandit.RandomPolicy(seed=1)), "errs most"),
    "EpsilonGreedy": (by_bandit(bandit.EpsilonGreedy(0.1, seed=1)), "errs most"),
    "UCB": (by_bandit(bandit.UCB(1, seed=1)), "errs most"),
    "ARFClassifier": (lambda metric: forest.ARFClassifier(2, metric=metric, seed=1), "counts most"),
    "SRPClassifier": (
        lambda metric: ensemble.SRPClassifier(n_models=2, metric=metric, seed=1),
        "counts most",
    ),
}


def test_every_classifier_that_takes_a_metric_is_listed():
    takers = {
        c.__name__ for c in CLASSIFIERS if "metric" in " ".join(inspect.signature(c).parameters)
    }
    assert takers == {name for name in SELECTORS if name.endswith("Classifier")}


@pytest.mark.parametrize("name", SELECTORS)
def test_a_selector_that_an_error_rate_would_mislead_warns(name):
    make, message = SELECTORS[name]
    with pytest.warns(UserWarning, match=f"{message}.*Accuracy") as caught:
        validate(make(ErrorRate(atol=0.1)), PHISHING[:150])
    assert len([w for w in caught if w.category is UserWarning]) <= 3


@pytest.mark.parametrize("name", ["HoeffdingRaceClassifier", "SuccessiveHalvingClassifier"])
def test_until_it_freezes_an_error_rate_selects_as_accuracy_does(name):
    make = SELECTORS[name][0]
    assert validate(make(counter()), EVENTS) == validate(make(metrics.Accuracy()), EVENTS)


@pytest.mark.parametrize("cls", [forest.ARFClassifier, ensemble.SRPClassifier])
def test_an_unweighted_vote_ignores_the_metric(cls):
    first, second = (
        validate(cls(n_models=2, metric=metric, disable_weighted_vote=True, seed=1), EVENTS)
        for metric in (ErrorRate(atol=0.2), metrics.Accuracy())
    )
    assert first == second


@pytest.mark.parametrize("cls", [forest.ARFRegressor, forest.OXTRegressor, ensemble.SRPRegressor])
def test_a_regression_ensemble_warns_once_it_weights_by_an_error_rate(cls):
    name = "track_metric" if cls is forest.OXTRegressor else "metric"
    options = {"aggregation_method": "mean"} if cls is forest.ARFRegressor else {}
    model = cls(n_models=2, disable_weighted_vote=False, **{name: counter()}, **options)
    with pytest.warns(UserWarning, match="weight each member's vote"):
        evaluate.progressive_val_score([({"a": 1}, 2000.0)] * 2, model, metrics.MAE())


def test_ordinary_evaluation_past_the_stop_warns_of_nothing():
    draws = random.Random(1)
    events = [({}, draws.random() < 0.3) for _ in range(600)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for metric in (ErrorRate(atol=0.1), metrics.Accuracy() + ErrorRate(atol=0.1)):
            evaluate.progressive_val_score(
                events, dummy.PriorClassifier(), metric, print_every=50, file=io.StringIO()
            )
            assert metric.get()
            assert "Done" in repr(metric).title()
        race = model_selection.HoeffdingRaceClassifier(rivals(), metrics.Accuracy())
        evaluate.progressive_val_score(events, race, ErrorRate(atol=0.1))
        first, second = (
            progressive_val_until_done(PHISHING, m, ErrorRate(atol=0.1)) for m in rivals()
        )
        assert second.is_better_than(first)


def test_the_warning_is_not_saved():
    frozen = ErrorRate(atol=0.2)
    for _ in range(99):
        frozen.update(1, 1)
    before = pickle.dumps(frozen)
    with pytest.warns(UserWarning, match="ignores later predictions"):
        frozen.is_better_than(ErrorRate(atol=0.2))
    assert pickle.dumps(frozen) == before


def test_validation_until_done_takes_rivers_arguments_in_rivers_order():
    ours, rivers = (
        [(p.name, p.default) for p in inspect.signature(function).parameters.values()]
        for function in (progressive_val_until_done, evaluate.progressive_val_score)
    )
    assert ours == rivers


@pytest.mark.parametrize("model", [LR(), active.EntropySampler(LR(), seed=1)], ids=str)
def test_validation_until_done_prints_what_river_prints(model):
    ours, rivers, metric = io.StringIO(), io.StringIO(), ErrorRate(atol=0.1)
    options = {"print_every": 25, "show_time": True, "show_memory": True}
    progressive_val_until_done(PHISHING, model.clone(), metric, **options, file=ours)
    events = PHISHING[: counts(metric)[0]]
    evaluate.progressive_val_score(events, model.clone(), metric.clone(), **options, file=rivers)
    measured = r"00:00:\d\d . [\d.]+ K?i?B\n"
    assert re.split(measured, ours.getvalue()) == re.split(measured, rivers.getvalue())
    assert len(re.findall(measured, ours.getvalue())) > 1
