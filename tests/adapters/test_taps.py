"""A tap in each kind of pipeline: it counts each event once, and changes nothing or says so."""

import contextlib

import pandas as pd
import pytest
from river import (
    anomaly,
    compose,
    evaluate,
    metrics,
)
from river.preprocessing import MinMaxScaler, StandardScaler
from river_models import (
    EVENTS,
    LR,
    PIPELINES,
    answers,
    batches,
    counter,
    counts,
    detector,
    each_pipeline,
    either_mode,
    identity,
    validate,
)

from seqest.river import (
    Monitored,
    Tap,
)

pytestmark = pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")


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
