"""The River statistics, metric and pipeline steps."""

import copy
import io
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from memory import bytes_held
from river import (
    bandit,
    checks,
    compose,
    datasets,
    evaluate,
    linear_model,
    metrics,
    multiclass,
    naive_bayes,
    preprocessing,
    utils,
)
from river.feature_extraction import Agg, TargetAgg
from river_models import word_counts

from seqest.river import (
    ABTest,
    BernoulliRate,
    BoundedMean,
    ErrorRate,
    Monitored,
    PoissonRate,
    RateMonitor,
    Tap,
    group_results,
    progressive_val_until_done,
)

pytestmark = pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")

PHISHING = list(datasets.Phishing())


def model():
    return preprocessing.StandardScaler() | linear_model.LogisticRegression()


def never_done():
    return ErrorRate(atol=0.001, method="paper")


PLAIN = [
    BernoulliRate(atol=0.1),
    PoissonRate(rtol=0.3),
    ErrorRate(atol=0.1),
    RateMonitor(atol=0.1),
    ABTest(atol=0.2),
    ABTest(split="even"),
    BoundedMean(),
]
STEPS = [
    Tap(**next(Tap._unit_test_params())),
    Monitored(**next(Monitored._unit_test_params())),
    Monitored(model(), RateMonitor(0.2, atol=0.1)),
]


@pytest.mark.parametrize("adapter", PLAIN, ids=lambda x: type(x).__name__)
def test_rivers_general_checks(adapter):
    ran = [
        check(adapter.clone())
        for check in checks.yield_checks(adapter)
        if check.__name__ != "check_tags"
    ]
    assert len(ran) > 10


@pytest.mark.parametrize("step", STEPS, ids=str)
@pytest.mark.slow
def test_rivers_estimator_checks(step):
    assert any(check.__name__ == "check_learn_one" for check in checks.yield_checks(step))
    checks.check_estimator(step)


@pytest.mark.parametrize("adapter", PLAIN + STEPS, ids=lambda x: type(x).__name__)
def test_every_adapter_prints_and_is_truthy_before_any_data(adapter):
    assert "no data yet" in repr(adapter).lower()
    assert adapter


def test_a_clone_is_fresh_unless_asked_and_parameters_are_fixed():
    rate = BernoulliRate(atol=0.1)
    rate.update(1)
    twin = rate.clone(include_attributes=True)
    twin.update(0)
    assert (rate.clone().get(), rate.get(), twin.get()) == (0, 1, 0.5)
    assert twin.plan() is rate.plan()
    with pytest.raises(AttributeError, match=r"clone\({'atol': 0.2}\)"):
        rate.atol = 0.2


def test_groups_in_agg_and_target_agg():
    counts, labels = (
        Agg("n", "shop", PoissonRate(rtol=0.3)),
        TargetAgg(["shop", "day"], BernoulliRate(atol=0.1)),
    )
    for i in range(400):
        x = {"shop": "ab"[i % 2], "day": 1, "n": 2 + i % 2}
        counts.learn_one(x)
        labels.learn_one(x, i % 2)
    assert counts.transform_one({"shop": "b"}) == {"n_poissonrate_by_shop": 3}
    assert list(labels.transform_one({"shop": "new", "day": 1}).values()) == [0]
    assert {shop: (r.done, r.estimate) for shop, r in group_results(counts).items()} == {
        "a": (True, 2),
        "b": (True, 3),
    }
    assert group_results(pickle.loads(pickle.dumps(labels)))["b", 1].interval == (0.9, 1)
    with pytest.raises(ValueError, match="must be an Agg"):
        group_results(model())


@pytest.mark.slow
def test_ten_thousand_groups_share_a_plan_and_stay_small():
    agg = Agg("x", "id", BernoulliRate())
    batch = np.arange(3000) % 3 == 0
    agg.how.clone().update_many(batch)
    tracemalloc.start()
    for group in range(10_000):
        agg.learn_one({"id": group, "x": 1})
    fresh = bytes_held()
    for group in range(200):
        agg._groups[group,].update_many(batch)
    grown = bytes_held() - fresh
    tracemalloc.stop()
    assert fresh / 10_000 + grown / 200 < 2000
    assert {id(rate.plan()) for rate in agg._groups.values()} == {id(agg.how.plan())}
    assert len(pickle.dumps(agg)) < 10_000 * 500


@pytest.mark.parametrize(
    "build",
    [
        lambda r: bandit.EpsilonGreedy(0.3, reward_obj=r, seed=1),
        lambda r: bandit.UCB(1, reward_obj=r, seed=1),
    ],
)
def test_bandit_policies(build, rng):
    policy = build(BernoulliRate(atol=0.1))
    for _ in range(1500):
        arm = policy.pull(["poor", "good"])
        policy.update(arm, rng.random() < {"poor": 0.2, "good": 0.7}[arm])
    assert policy.ranking[0] == "good"
    assert group_results(policy)["good"].estimate == pytest.approx(0.7, abs=0.1)
    assert "BernoulliRate" in repr(policy)


@pytest.mark.parametrize("delay", [None, 50])
@pytest.mark.parametrize(
    ("dataset", "build"),
    [(PHISHING, model), (list(datasets.ImageSegments().take(300)), naive_bayes.GaussianNB)],
    ids=["binary", "multiclass"],
)
def test_the_error_rate_complements_accuracy(dataset, build, delay):
    accuracy, errors = evaluate.progressive_val_score(
        dataset, build(), metrics.Accuracy() + never_done(), delay=delay
    )
    assert errors.get() == pytest.approx(1 - accuracy.get())
    assert errors.get() > 0


def test_the_error_rate_beside_a_metric_of_probabilities():
    *_, errors = evaluate.progressive_val_score(PHISHING, model(), metrics.LogLoss() + never_done())
    assert errors.get() == evaluate.progressive_val_score(PHISHING, model(), never_done()).get()
    assert never_done().is_better_than(errors)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("1", True), "only one is text"),
        ((1, np.str_("1")), "only one is text"),
        ((b"a", "a"), "only one is text"),
        ((True, {True: 0.9, False: 0.1}), "y_pred=.* not a class label"),
        ((1, 0.83), "y_pred=0.83"),
        ((1.0, 0.83), "y_pred=0.83"),
        ((False, -2.7), "y_pred=-2.7"),
        ((None, True), "y_true=None"),
        ((np.nan, 1.0), "y_true=nan"),
        ((pd.NA, 1), "y_true=<NA>"),
        ((True, True, 2.0), "w=2.0 must be 1"),
    ],
)
def test_the_error_rate_refuses_what_it_cannot_score(arguments, message):
    metric = ErrorRate(atol=0.1)
    with pytest.raises(ValueError, match=message):
        metric.update(*arguments)
    assert metric.result().n_samples_seen == 0


def test_labels_of_different_numeric_types_compare_by_value():
    metric = ErrorRate(atol=0.1)
    for pair in [(1, True), (np.int64(0), 0.0), ("a", np.str_("a")), (2.0, np.uint8(3)), (1, None)]:
        metric.update(*pair)
    assert (metric.result().total, metric.result().n_samples) == (1, 4)


def test_rolling_fails_clearly():
    def roll():
        rolling = utils.Rolling(ErrorRate, window_size=1, atol=0.1)
        rolling.update(True, True)
        rolling.update(True, True)

    with pytest.raises(NotImplementedError, match="use seqest.river.RateMonitor"):
        roll()


@pytest.mark.parametrize("delay", [None, 20])
def test_validation_reads_no_further_than_it_must(delay):
    rows, out, metric = iter(PHISHING), io.StringIO(), ErrorRate(atol=0.1)
    both = metrics.Accuracy() + metric
    assert (
        progressive_val_until_done(rows, model(), both, delay=delay, print_every=25, file=out)
        is both
    )
    assert metric.is_done()
    used = metric.result().n_samples
    assert metric.result().n_samples_seen == used
    assert out.getvalue().startswith("[25] Accuracy")
    assert f"[{used}]" in out.getvalue()
    progressive_val_until_done(rows, model(), metric)
    assert len(PHISHING) - len(list(rows)) == used + (delay or 0)


def test_validation_that_cannot_finish():
    with pytest.warns(UserWarning, match="The data ran out.* more samples"):
        progressive_val_until_done(PHISHING[:50], model(), never_done())
    with pytest.raises(ValueError, match="never done"):
        progressive_val_until_done(PHISHING, model(), metrics.Accuracy())


@pytest.mark.parametrize("eager", [False, True])
def test_a_tap_counts_each_event_once_and_changes_nothing(eager, monkeypatch):
    monkeypatch.setattr(compose.Pipeline, "_LEARN_UNSUPERVISED_DURING_PREDICT", eager)
    labels, feature = never_done(), RateMonitor(0.9, atol=0.1)
    tapped = (
        Tap(feature, on="ip_in_url")
        | preprocessing.StandardScaler()
        | Tap(labels)
        | linear_model.LogisticRegression()
    )
    scores = [
        evaluate.progressive_val_score(PHISHING, m, metrics.LogLoss()).get()
        for m in (tapped, model())
    ]
    assert scores[0] == scores[1]
    assert (labels.result().n_samples, labels.result().total) == (1250, 548)
    assert feature.n_events == 1250

    X, y = pd.DataFrame([x for x, _ in PHISHING]), pd.Series([y for _, y in PHISHING])
    tapped.predict_many(X)
    tapped.learn_many(X, y)
    assert (labels.result().n_samples, labels.result().total, feature.n_events) == (
        2500,
        1096,
        2500,
    )


def test_a_tap_and_a_missing_feature():
    taps = {
        missing: Tap(BernoulliRate(atol=0.1), "x", missing) for missing in ("warn", "skip", "zero")
    }
    with pytest.warns(UserWarning, match="no feature on='x'") as caught:  # noqa: PT031
        for tap in taps.values():
            for x in ({"x": 1}, {}, {}, {}):
                tap.learn_one(x)
    assert len(caught) == 1
    assert [(tap.target.get(), tap.n_missing) for tap in taps.values()] == [
        (1, 3),
        (1, 3),
        (0.25, 3),
    ]


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("missing", ["skip", "zero"])
def test_a_tap_treats_gaps_in_a_frame_as_it_does_absent_features(frame, missing):
    rows = [{"a": 1, "b": 0}, {"b": 1}, {"a": None, "b": 1}, {"a": 0, "b": 1}]
    one, many = (Tap(BernoulliRate(atol=0.1), "a", missing) for _ in range(2))
    for x in rows:
        one.learn_one(x)
    many.learn_many(frame(rows))
    assert (many.target.result(), many.n_missing) == (one.target.result(), 2)
    with pytest.raises(ValueError, match=r"x\['a'\]=2 at position 1"):
        many.learn_many(frame({"a": [0, 2]}))


def test_monitored_passes_on_only_the_keywords_that_the_model_takes():
    for classifier in (naive_bayes.GaussianNB(), linear_model.LogisticRegression()):
        scores = [
            evaluate.progressive_val_score(
                [(x, y, {"w": 5}) for x, y in PHISHING[:99]], m, metrics.LogLoss()
            ).get()
            for m in (classifier.clone(), Monitored(classifier, never_done()))
        ]
        assert scores[0] == scores[1]


def test_monitored_does_not_make_steps_learn_twice():
    monitored = Monitored(model(), never_done())
    with compose.learn_during_predict():
        evaluate.progressive_val_score(PHISHING[:50], monitored, metrics.Accuracy())
    assert set(monitored.model[0].counts.values()) == {50}


@pytest.mark.parametrize(
    ("classifier", "X", "y"),
    [
        (naive_bayes.MultinomialNB(), word_counts(), pd.Series([0, 1])),
        (compose.Select("a", "b") | naive_bayes.MultinomialNB(), word_counts(), pd.Series([0, 1])),
        (
            multiclass.OneVsRestClassifier(linear_model.LogisticRegression()),
            pl.DataFrame({"a": [9.0, 0.0], "b": [0.0, 9.0]}),
            pl.Series([0, 1]),
        ),
    ],
    ids=["text labels", "in a pipeline", "null labels"],
)
def test_monitored_copes_with_quirks_of_predict_many(classifier, X, y):
    monitored = Monitored(classifier.clone(), never_done())
    for _ in range(3):
        monitored.learn_many(X, y)
    assert (monitored.monitor.result().n_samples, monitored.monitor.get()) == (4, 0)


def test_repeated_features_with_lost_labels_are_warned_of():
    monitored = Monitored(model(), never_done(), remember=2)
    monitored.predict_one({"x": 1})
    monitored.predict_one({"x": 1.0})
    with pytest.warns(UserWarning, match="features repeat"):
        monitored.predict_one({"x": np.int8(1)})


def test_monitored_counts_what_progressive_validation_counts():
    monitored = Monitored(model(), BernoulliRate(atol=0.001, method="paper"))
    served = evaluate.progressive_val_score(PHISHING, monitored, never_done())
    assert monitored.monitor.result() == served.result()


@pytest.mark.parametrize("probabilities", [False, True])
def test_with_late_labels_it_scores_what_was_served(probabilities):
    monitored, served = Monitored(model(), never_done(), remember=200), never_done()
    evaluate.progressive_val_score(
        PHISHING, monitored, metrics.LogLoss() + served if probabilities else served, delay=100
    )
    assert monitored.monitor.result().total == served.result().total == 176
    assert not monitored._served.waiting


def test_the_served_prediction_can_be_passed_and_memory_is_bounded():
    monitored = Monitored(model(), never_done(), remember=3)
    for i in range(10):
        monitored.predict_one({"x": i})
    monitored = copy.deepcopy(monitored)
    with pytest.warns(UserWarning, match="no remembered prediction"):
        monitored.learn_one({"x": 0}, True)
    monitored.learn_one({"x": 9}, True)
    monitored.learn_one({"x": 1}, True, y_pred=True)
    assert (
        monitored.n_unmatched,
        monitored.monitor.result().n_samples,
        monitored.monitor.get(),
    ) == (1, 2, 0.5)


@pytest.mark.parametrize("remember", [0, 500])
def test_monitored_in_mini_batches(remember):
    X, y = pd.DataFrame([x for x, _ in PHISHING]), pd.Series([y for _, y in PHISHING])
    monitored, wrong = Monitored(model(), never_done(), remember), 0
    for start in range(0, 1250, 250):
        rows = slice(start, start + 250)
        wrong += (monitored.predict_many(X[rows]) != y[rows]).sum()
        monitored.learn_many(X[rows], y[rows])
    assert (monitored.monitor.result().total, monitored.monitor.result().n_samples) == (wrong, 1250)


def test_monitored_refuses_text_labels_before_the_model_learns():
    monitored = Monitored(model(), never_done())
    with pytest.raises(ValueError, match="only one is text"):
        monitored.learn_one({"x": 1.0}, "1")
    assert not monitored.model[-1].weights


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Tap(metrics.Accuracy()), "target="),
        (lambda: Tap(never_done(), on=["a"]), "on="),
        (lambda: Tap(never_done(), missing="drop"), "missing='drop'"),
        (lambda: Monitored(linear_model.LinearRegression(), never_done()), "model="),
        (lambda: Monitored(model(), PoissonRate(rtol=0.3)), "takes counts"),
        (lambda: Monitored(model(), never_done(), -1), "remember=-1"),
    ],
)
def test_steps_refuse_nonsense(build, message):
    with pytest.raises(ValueError, match=message):
        build()
