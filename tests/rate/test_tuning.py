"""What tuned plans cost, and the user's own stages."""

import logging
import pickle
import re
import threading

import numpy as np
import pytest
from benchmarks.rivals import one_zeta
from oracle import miss_of
from sklearn.base import clone

from seqest import BernoulliEstimator, PoissonEstimator
from seqest._rate import planning


@pytest.mark.parametrize(
    ("estimator", "most"),
    [
        (BernoulliEstimator(atol=0.05), {0.01: 73, 0.1: 176, 0.3: 349, 0.5: 408}),
        (BernoulliEstimator(atol=0.01), {0.01: 700, 0.1: 3600, 0.3: 8250, 0.5: 9750}),
        (BernoulliEstimator(atol=0.002), {0.05: 50_200}),
        (BernoulliEstimator(rtol=0.1), {0.02: 19_700, 0.5: 425}),
        (BernoulliEstimator(rtol=0.1, sampling="inverse"), {0.02: 19_700, 0.5: 425}),
        (BernoulliEstimator(atol=0.01, rtol=0.1), {0.02: 1020, 0.1: 3550, 0.5: 440}),
        (PoissonEstimator(atol=0.1), {1: 415, 10: 4200}),
        (PoissonEstimator(rtol=0.1), {0.01: 43_000, 1: 400}),
        (PoissonEstimator(atol=0.1, rtol=0.1), {1: 405, 10: 48}),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_expected_samples(estimator, most):
    plan = estimator.plan()
    assert np.all(plan.expected_samples(list(most)) <= list(most.values()))
    assert plan.miss_probability(list(most)).max() <= plan.miss_bound <= 0.05


@pytest.mark.parametrize(
    "estimator",
    [
        BernoulliEstimator(atol=0.05),
        BernoulliEstimator(atol=0.07, confidence_level=0.99),
        BernoulliEstimator(rtol=0.3),
        BernoulliEstimator(atol=0.05, rtol=0.2),
        BernoulliEstimator(atol=0.02, rtol=0.3),
        BernoulliEstimator(atol=0.005, rtol=0.025),
        PoissonEstimator(atol=0.1, rtol=0.3),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_shaping_is_nowhere_much_worse_than_one_level(estimator):
    thetas = np.append(np.geomspace(0.005, 0.98, 40), [0.195, 0.2, 0.205])
    rival = one_zeta(estimator.plan())
    ratios = estimator.plan().expected_samples(thetas) / [rival(theta) for theta in thetas]
    assert ratios.max() <= 1.03
    assert ratios.mean() < 1


@pytest.mark.parametrize(
    "estimator",
    [
        BernoulliEstimator(atol=1e-4, growth=0.5),
        BernoulliEstimator(atol=0.99, confidence_level=0.5),
        BernoulliEstimator(rtol=0.99, confidence_level=1 - 1e-10, growth=100),
        BernoulliEstimator(rtol=0.99, sampling="inverse", confidence_level=0.5),
        BernoulliEstimator(atol=0.4, rtol=0.1),
        PoissonEstimator(rtol=0.005, confidence_level=1 - 1e-9),
        PoissonEstimator(atol=1e-4, confidence_level=1 - 1e-10),
        PoissonEstimator(atol=1e4, rtol=0.99),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_settings_at_the_limits_get_a_plan(estimator):
    plan = estimator.plan()
    assert (
        plan.miss_probability([0.013, 0.47]).max()
        <= plan.miss_bound
        <= 1 - estimator.confidence_level
    )


def test_growth_sets_the_ratio_of_stages():
    stages = BernoulliEstimator(atol=0.02, growth=0.25).plan().stages
    assert stages[1:] / stages[:-1] == pytest.approx(1.25, rel=0.01)


def test_own_stages_are_kept_and_stop_early():
    estimator = BernoulliEstimator(atol=0.05, stages=np.array([100, 250, 450]))
    plan = estimator.plan()
    assert plan.stages.tolist() == [100, 250, 450]
    assert plan.expected_samples([0.005, 0.1, 0.5]) == pytest.approx([100, 250, 450], rel=0.03)
    assert max(miss_of(estimator, p) for p in np.linspace(0.01, 0.5, 50)) <= plan.miss_bound <= 0.05


@pytest.mark.parametrize("method", ["tuned", "paper"])
@pytest.mark.parametrize(
    "estimator",
    [
        BernoulliEstimator(atol=0.05),
        BernoulliEstimator(rtol=0.1, sampling="inverse"),
        PoissonEstimator(atol=0.1, rtol=0.1),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_short_stages_name_a_last_stage_that_works(estimator, method):
    estimator = clone(estimator).set_params(stages=[100, 200], method=method)
    with pytest.raises(ValueError, match="stages end at 200") as error:
        estimator.plan()
    enough = int(re.search(r"last stage of (\d+)", str(error.value))[1])
    assert estimator.set_params(stages=[100, enough]).plan().miss_bound <= 0.05
    if method == "tuned":
        assert enough < 420
        assert estimator.set_params(stages=[100, 200, enough]).plan().miss_bound <= 0.05


@pytest.mark.parametrize("method", ["tuned", "paper"])
def test_an_open_ended_plan_carries_on_after_own_stages(method):
    plan = BernoulliEstimator(rtol=0.3, stages=[100, 500], method=method).plan()
    assert plan.stages[:2].tolist() == [100, 500]
    assert plan.stages[-1] >= 10**12
    assert "more follow the 2 given" in " ".join(plan.summary().split())


def test_inverse_sampling_stops_at_the_first_own_stage_that_is_enough():
    plan = BernoulliEstimator(rtol=0.3, sampling="inverse", stages=[100, 10**5]).plan()
    assert plan.expected_samples(0.01) == pytest.approx(10_000)


def test_equal_settings_clones_and_pickles_do_not_tune_again(monkeypatch):
    estimator = BernoulliEstimator(atol=0.05).partial_fit([0, 1])
    monkeypatch.delitem(planning._METHODS, "tuned")
    same = [
        BernoulliEstimator(atol=np.float32(0.05)),
        clone(estimator),
        pickle.loads(pickle.dumps(estimator)),
    ]
    assert all(other.plan() is estimator.plan() for other in same)


def test_slow_planning_is_announced(monkeypatch):
    heard, tuned = threading.Event(), planning._METHODS["tuned"]

    class Listener(logging.Handler):
        def emit(self, record):
            if "still proving a plan for ±0.123" in record.getMessage():
                heard.set()

    monkeypatch.setattr(planning, "_PATIENCE", 0)
    monkeypatch.setitem(planning._METHODS, "tuned", lambda *x: heard.wait(30) and tuned(*x))
    monkeypatch.setattr(logging.getLogger("seqest"), "handlers", [Listener()])
    BernoulliEstimator(atol=0.123).plan()
    assert heard.is_set()
