"""ErrorRate in River's selectors, and validation that stops with it."""

import inspect
import io
import pickle
import random
import re
import warnings

import pytest
import river
from river import (
    active,
    bandit,
    dummy,
    ensemble,
    evaluate,
    forest,
    metrics,
    model_selection,
)
from river.preprocessing import StandardScaler
from river_models import EVENTS, LR, PHISHING, counter, counts, validate

from seqest.river import (
    ErrorRate,
    group_results,
    progressive_val_until_done,
)

pytestmark = pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")


def rivals():
    return [dummy.PriorClassifier(), StandardScaler() | LR()]


SELECTORS = {
    "HoeffdingRaceClassifier": lambda cls, metric: cls(rivals(), metric),
    "SuccessiveHalvingClassifier": lambda cls, metric: cls(rivals(), metric, 2000),
}


def selector(name, metric):
    if not hasattr(model_selection, name):
        pytest.skip(f"River {river.__version__} has no {name}.")
    return SELECTORS[name](getattr(model_selection, name), metric)


@pytest.mark.parametrize("name", SELECTORS)
def test_a_selector_that_compares_frozen_error_rates_warns(name):
    model = selector(name, ErrorRate(atol=0.1))
    with pytest.warns(UserWarning, match="ignores later predictions.*Accuracy") as caught:
        validate(model, PHISHING[:150])
    assert len([w for w in caught if w.category is UserWarning]) <= 3


@pytest.mark.parametrize("name", SELECTORS)
def test_until_it_freezes_an_error_rate_selects_as_accuracy_does(name):
    ours, rivers = (selector(name, metric) for metric in (counter(), metrics.Accuracy()))
    assert validate(ours, EVENTS) == validate(rivers, EVENTS)


def test_a_bandit_takes_a_higher_error_rate_for_a_better_one_as_the_manual_says():
    policy = bandit.EpsilonGreedy(0.1, reward_obj=counter(), burn_in=1, seed=1)
    for _ in range(100):
        arm = policy.pull(["right", "wrong"])
        policy.update(arm, True, arm == "right")
    results = group_results(policy)
    assert results["wrong"].n_samples > results["right"].n_samples


@pytest.mark.parametrize("cls", [forest.ARFClassifier, ensemble.SRPClassifier])
def test_an_unweighted_vote_ignores_the_metric(cls):
    first, second = (
        validate(cls(n_models=2, metric=metric, disable_weighted_vote=True, seed=1), EVENTS)
        for metric in (ErrorRate(atol=0.2), metrics.Accuracy())
    )
    assert first == second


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
        race = selector("SuccessiveHalvingClassifier", metrics.Accuracy())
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
