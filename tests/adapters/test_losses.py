"""`Monitored(loss=)`: any score, of classifiers and regressors, fed to any target."""

import copy
import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from river import (
    base,
    checks,
    compose,
    datasets,
    dummy,
    evaluate,
    linear_model,
    metrics,
    model_selection,
    naive_bayes,
    optim,
    stats,
)
from river.preprocessing import StandardScaler
from river_models import (
    EVENTS,
    LR,
    PHISHING,
    batches,
    build,
    counter,
    counts,
    identity,
    river_classes,
    word_counts,
)

import seqest
from seqest import from_dict
from seqest.river import BoundedMean, Monitored, PoissonRate, RateMonitor

pytestmark = pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")

POLLS = list(datasets.TrumpApproval().take(60))


def missed(y_true, y_pred):
    return not y_pred if y_true else None


def false_alarm(y_true, y_pred):
    return not y_true if y_pred else None


def absolute_error(y_true, y_pred):
    return abs(y_true - y_pred)


def mean():
    """A target that is never done here, and so averages everything."""
    return BoundedMean((0, 1000), atol=0.1)


def regressor():
    return StandardScaler() | linear_model.LinearRegression()


class Told(base.Classifier):
    """Predicts whatever its event says."""

    def learn_one(self, x, y):
        pass

    def predict_one(self, x):
        return x["answer"]

    def learn_many(self, X, y):
        pass

    def predict_many(self, X):
        return X["answer"]


@pytest.mark.slow
def test_a_fall_in_the_recall_of_a_rare_class_shows_on_the_positives_and_not_on_all_errors():
    """1% are positive, 5% of the rest are flagged, and recall falls from 0.9 to 0.6."""
    before, after = 40_000, 20_000
    caught = {None: 0, missed: 0}
    for seed in range(10):
        rng = np.random.default_rng(seed)
        y = rng.random(before + after) < 0.01
        recall = np.repeat([0.9, 0.6], [before, after])
        X = pd.DataFrame({"answer": rng.random(len(y)) < np.where(y, recall, 0.05)})
        for loss in caught:
            model = Monitored(Told(), RateMonitor(atol=0.1), loss=loss)
            model.learn_many(X[:before], y[:before])
            assert not model.monitor.n_alarms
            model.learn_many(X[before:], y[before:])
            caught[loss] += model.monitor.n_alarms > 0
    assert caught[missed] == 10
    assert caught[None] <= 2


@pytest.mark.parametrize(("delay", "remember"), [(None, 0), (20, 50)])
def test_the_recipes_give_rivers_recall_and_precision(delay, remember):
    recall = Monitored(StandardScaler() | LR(), counter(), remember, loss=missed)
    both = Monitored(recall, counter(), remember, loss=false_alarm)
    rivers = evaluate.progressive_val_score(
        PHISHING[:300], both, metrics.Recall() + metrics.Precision(), delay=delay
    )
    assert [1 - recall.monitor.get(), 1 - both.monitor.get()] == pytest.approx(rivers.get())
    assert counts(recall.monitor)[0] == sum(y for _, y in PHISHING[:300])


def test_a_served_prediction_reaches_a_wrapper_inside_another():
    inner = Monitored(Told(), counter(), loss=missed)
    outer = Monitored(inner, counter())
    outer.learn_one({"answer": True}, True, y_pred=False)
    outer.learn_many(pd.DataFrame({"answer": [True]}), [True], y_pred=[False])
    assert counts(inner.monitor) == counts(outer.monitor) == (2, 2)


REGRESSORS = [
    cls
    for cls in river_classes()
    if issubclass(cls, base.Regressor)
    and not issubclass(cls, base.MultiTargetRegressor)
    and "SKL" not in cls.__name__
]


@pytest.mark.parametrize("cls", REGRESSORS, ids=lambda cls: cls.__name__)
@pytest.mark.slow
def test_every_regressor_predicts_as_it_would_unwrapped_and_is_scored_as_river_scores_it(cls):
    events = [(x, float(y)) for x, y in EVENTS[:20]]

    def validated(model):
        steps = evaluate.iter_progressive_val_score(
            copy.deepcopy(events), model, error := metrics.MAE(), yield_predictions=True
        )
        return [step["Prediction"] for step in steps], error.get()

    model = build(cls)
    wrapped = Monitored(copy.deepcopy(model), mean(), loss=absolute_error)
    expected = validated(model)
    assert validated(wrapped) == expected
    assert wrapped.monitor.get() == pytest.approx(expected[1])


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
@pytest.mark.parametrize("remember", [0, 20])
def test_a_regressor_in_mini_batches(library, remember):
    model, errors = Monitored(regressor(), mean(), remember, loss=absolute_error), []
    for X, y in batches(library, POLLS):
        errors += list(abs(np.asarray(model.predict_many(X)) - np.asarray(y)))
        model.learn_many(X, y)
    assert counts(model.monitor) == (60, pytest.approx(sum(errors)))


@pytest.mark.parametrize("target", [PoissonRate(rtol=0.3), RateMonitor(family="poisson", rtol=0.3)])
def test_a_loss_may_be_a_count(target):
    model = Monitored(regressor(), target.clone(), loss=lambda y, y_pred: round(abs(y - y_pred)))
    model.learn_one({}, 2.2)
    model.learn_one({}, 2.2, y_pred=7.0)
    assert counts(model.monitor) == (2, 7)


def test_river_takes_the_wrapper_for_the_kind_of_model_that_it_wraps():
    for model, fit, unfit in [
        (regressor(), metrics.MAE(), metrics.Accuracy()),
        (LR(), metrics.Accuracy(), metrics.MAE()),
    ]:
        wrapped = Monitored(model, mean(), loss=absolute_error)
        for each in (wrapped, identity() | wrapped, Monitored(wrapped, counter(), loss=missed)):
            assert fit.works_with(each)
            assert not unfit.works_with(each)
        assert type(wrapped) is type(pickle.loads(pickle.dumps(wrapped)))
        assert isinstance(wrapped, Monitored)


def large_error(y_true, y_pred):
    return abs(y_true - y_pred) > 1


@pytest.mark.slow
def test_rivers_checks_of_a_regressor():
    model = Monitored(regressor(), RateMonitor(atol=0.1), loss=large_error)
    assert "check_predict_many_matches_predict_one" in {
        check.__name__ for check in checks.yield_checks(model)
    }
    checks.check_estimator(model)


def test_a_probability_can_be_served_and_scored():
    model = Monitored(LR(), mean(), loss=optim.losses.Squared())
    model.learn_one({}, True, y_pred=0.75)
    assert model.monitor.get() == 0.0625
    assert isinstance(model.clone().loss, optim.losses.Squared)


def test_a_loss_gets_the_labels_that_naive_bayes_turned_into_text_as_they_were():
    model = Monitored(naive_bayes.MultinomialNB(), counter(), loss=missed)
    model.learn_many(word_counts(), pd.Series([False, True]))
    model.learn_one({"a": 9}, True)
    model.learn_one({"b": 9}, True)
    assert counts(model.monitor) == (2, 1)


@pytest.mark.parametrize(
    ("model", "loss", "y", "message"),
    [
        (LR(), missed, "0", "only one is text"),
        (LR(), missed, math.nan, "y=nan"),
        (linear_model.LinearRegression(), large_error, math.nan, "y=nan"),
        (linear_model.LinearRegression(intercept_init=math.nan), large_error, 1.0, "y_pred=nan"),
        (linear_model.LinearRegression(), absolute_error, 0.5, r"loss\(y, y_pred\)=0.5 is not"),
    ],
)
def test_what_cannot_be_scored_is_refused_before_the_model_learns(model, loss, y, message):
    wrapped = Monitored(model, counter(), loss=loss)
    with pytest.raises(ValueError, match=message):
        wrapped.learn_one({"a": 1.0}, y)
    with pytest.raises(ValueError, match=message):
        wrapped.learn_many(pd.DataFrame({"a": [1.0, 1.0]}), pd.Series([True, y], dtype=object))
    assert not any(model.weights.values())
    assert counts(wrapped.monitor)[0] == 0


@pytest.mark.parametrize(
    ("model", "target", "loss", "message"),
    [
        (LR(), counter(), "recall", "loss='recall' must be a function"),
        (LR(), counter(), optim.losses.Squared, "must be a function"),
        (LR(), mean(), None, "pass loss="),
        (regressor(), counter(), None, "a regressor with a loss="),
    ],
)
def test_an_unfit_loss_is_refused_also_when_it_is_set_later(model, target, loss, message):
    with pytest.raises(ValueError, match=message):
        Monitored(model, target, loss=loss)
    wrapped = Monitored(model, target, loss=large_error)
    with pytest.raises(ValueError, match=message):
        wrapped.loss = loss
    assert wrapped.loss is large_error


@pytest.mark.parametrize("model", [StandardScaler(), compose.Pipeline(), LR, None], ids=str)
def test_a_loss_does_not_admit_other_kinds_of_model(model):
    with pytest.raises(ValueError, match="^model="):
        Monitored(model, mean(), loss=absolute_error)


def test_without_a_loss_the_models_own_can_be_read_and_is_never_used():
    wrapped = Monitored(LR(), counter())
    assert wrapped.loss is wrapped.model.loss
    assert Monitored(dummy.PriorClassifier(), counter()).loss is None
    holder = model_selection.SuccessiveHalvingClassifier([wrapped, LR()], metrics.Accuracy(), 9)
    for twin in (
        wrapped.clone(),
        wrapped.clone(include_attributes=True),
        (identity() | wrapped).clone()[-1],
        Monitored(wrapped, counter()).clone().model,
        holder.clone()[0],
        pickle.loads(pickle.dumps(wrapped)),
        seqest.from_dict(wrapped.to_dict(), model=LR()),
    ):
        twin.learn_one({}, True)
        assert counts(twin.monitor) == (1, 1)


def test_copies_keep_the_loss_and_json_needs_it_afresh():
    model = Monitored(dummy.StatisticRegressor(stats.Mean()), mean(), 5, loss=absolute_error)
    model.predict_one({"a": 1})
    saved = json.loads(json.dumps(model.to_dict()))
    for twin in (
        copy.deepcopy(model),
        pickle.loads(pickle.dumps(model)),
        model.clone(include_attributes=True),
        seqest.from_dict(saved, model=model.model.clone(), loss=absolute_error),
    ):
        twin.learn_one({"a": 1}, 2.5)
        assert twin.monitor.get() == 2.5
    assert model.clone({"loss": large_error}, include_attributes=True).loss is large_error


def test_a_saved_loss_never_turns_into_errors():
    saved = Monitored(LR(), counter(), loss=missed).to_dict()
    with pytest.raises(ValueError, match="loss=loss"):
        seqest.from_dict(saved, model=LR())


def test_a_wrapper_is_of_its_models_kind_and_the_class_stays_a_classifier():
    assert issubclass(Monitored, base.Classifier)
    wrapper = Monitored(linear_model.LinearRegression(), BoundedMean(), loss=max)
    assert b"seqest.river._" not in pickle.dumps(wrapper)
    for twin in (
        wrapper.clone(),
        copy.deepcopy(wrapper),
        pickle.loads(pickle.dumps(wrapper)),
        from_dict(wrapper.to_dict(), model=wrapper.model, loss=max),
    ):
        kinds = Monitored, base.Regressor, base.Classifier
        assert [isinstance(twin, kind) for kind in kinds] == [True, True, False]
    assert type(wrapper.clone({"model": linear_model.LogisticRegression()})) is Monitored
