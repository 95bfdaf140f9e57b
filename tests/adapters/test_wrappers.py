"""Wrapped against unwrapped, over River's classifiers and its kinds of pipeline.

The right value is always what the same model gives without seqest.
"""

import copy
import datetime as dt
import pickle
import threading

import pandas as pd
import pytest
from river import (
    active,
    base,
    compose,
    drift,
    dummy,
    ensemble,
    evaluate,
    feature_selection,
    forest,
    metrics,
    multiclass,
    naive_bayes,
    stats,
    tree,
    utils,
)
from river.feature_extraction import TFIDF, Agg, BagOfWords
from river.preprocessing import LDA, OneHotEncoder, StandardScaler
from river_models import (
    EVENTS,
    LR,
    PHISHING,
    PIPELINES,
    TEXTS,
    answers,
    batches,
    build,
    counter,
    counts,
    detector,
    each_pipeline,
    either_mode,
    identity,
    knn,
    river_classes,
    validate,
    word_counts,
)

from seqest.river import (
    BernoulliRate,
    Monitored,
    RateMonitor,
    Tap,
)

pytestmark = pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")


def rivers_own(run):
    """What River gives without seqest. Where River itself fails, there is nothing to compare."""
    try:
        return run()
    except (AttributeError, TypeError) as error:
        pytest.skip(f"River fails by itself: {error}")


CLASSIFIERS = [cls for cls in river_classes() if issubclass(cls, base.Classifier)]
each_classifier = pytest.mark.parametrize("cls", CLASSIFIERS, ids=lambda cls: cls.__name__)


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
    free = model._multiclass and not {"classes", "desired_dist", "budget"} & set(vars(model))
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


@pytest.mark.parametrize(
    "cls", [c for c in CLASSIFIERS if c.__name__ in ("GaussianNB", "CategoricalNB")]
)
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


@each_pipeline
@either_mode
@pytest.mark.slow
def test_monitoring_every_kind_of_pipeline(kind, mode):
    with mode():
        assert_monitoring_changes_nothing(PIPELINES[kind](identity), EVENTS[:30])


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
    wrapped.learn_many(word_counts(), pd.Series(classes))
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
