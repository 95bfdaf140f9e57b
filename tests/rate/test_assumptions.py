"""Warnings about data that contradict the model."""

import warnings

import numpy as np
import pytest
from river import datasets

from seqest import ABEstimator, AssumptionWarning, BernoulliEstimator, PoissonEstimator, from_dict
from seqest.river import BernoulliRate, PoissonRate, RateMonitor


def clumps(rng, size):
    return np.repeat(rng.random(size // 10) < 0.3, 10)


def daily(rng):
    return rng.binomial(300, [0.25, 0.35] * 30), np.full(60, 300)


CASES = {
    "overdispersed": lambda rng: PoissonEstimator(rtol=0.1).fit(
        rng.negative_binomial(1, 0.3, 2000)
    ),
    "overdispersed: over 1,000": lambda rng: PoissonEstimator(rtol=0.1).fit(
        rng.poisson(rng.uniform(800, 1200, 2000))
    ),
    "changed within the run": lambda rng: BernoulliEstimator().fit(
        rng.random(20_000) < np.linspace(0.1, 0.8, 20_000)
    ),
    "clumps": lambda rng: BernoulliEstimator().fit(clumps(rng, 20_000)),
    "batch to batch|changed within the run": lambda rng: BernoulliEstimator().partial_fit_totals(
        *daily(rng)
    ),
    "look sorted": lambda rng: BernoulliEstimator().fit(np.sort(rng.random(20_000) < 0.2)),
    "Later data contradict the interval: the 500": lambda rng: (
        BernoulliEstimator().partial_fit_totals([0, 200, 300], [500] * 3)
    ),
    "Variant 'B': The data look sorted": lambda rng: ABEstimator(atol=0.1, estimand="rates").fit(
        ["A"] * 200 + ["B"] * 400, [0, 1] * 100 + [0] * 200 + [1] * 200
    ),
}


@pytest.mark.parametrize("words", CASES)
def test_it_warns_once_with_the_evidence(words, rng):
    with pytest.warns(AssumptionWarning, match=words) as caught:
        estimator = CASES[words](rng)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert estimator.result().warnings == (str(caught[0].message),)
    assert "Warning: " in str(estimator.result())


def test_real_overdispersed_counts_warn_one_by_one():
    rate = PoissonRate()
    with pytest.warns(AssumptionWarning, match="overdispersed") as caught:  # noqa: PT031
        for _, y in datasets.SolarFlare():
            rate.update(y["c-class-flares"])
    assert len(caught) == 1


def test_the_result_holds_the_evidence_as_it_stood_at_the_stop(rng):
    rate = PoissonRate(rtol=0.1)
    with pytest.warns(AssumptionWarning, match="over 48 samples"):
        rate.update_many(rng.negative_binomial(0.3, 0.1, 50))
    rate.update_many(rng.negative_binomial(0.3, 0.1, 2000))
    assert f"over {rate.result().n_samples} samples" in rate.result().warnings[0]


def test_a_restored_run_does_not_warn_again_and_the_stop_does_not_move(rng):
    data, rate = clumps(rng, 20_000), BernoulliRate()
    with pytest.warns(AssumptionWarning):
        rate.update_many(data[:3000])
    rate = from_dict(rate.to_dict())
    rate.update_many(data[3000:])
    n = np.arange(1, 20_001)
    assert rate.result().n_samples == n[rate.plan().stops(n, np.cumsum(data))][0]
    assert rate.result().warnings


def test_a_warning_raised_as_an_error_leaves_a_whole_run(rng):
    estimator, data = BernoulliEstimator(), clumps(rng, 5000)
    with pytest.raises(AssumptionWarning):
        estimator.partial_fit(data)
    assert (estimator.n_samples_, estimator.estimate_) == (5000, data.mean())


def test_a_monitor_records_drift_in_its_rounds_without_warning(rng):
    monitor = RateMonitor(0.5)
    monitor.update_many(clumps(rng, 20_000))
    assert monitor.rounds[0].warnings


@pytest.mark.slow
def test_well_behaved_data_seldom_warn(rng):
    runs = [
        lambda: BernoulliEstimator(atol=0.05).fit(rng.random(1000) < rng.random()),
        lambda: BernoulliEstimator().fit(rng.random(12_000) < rng.random() ** 4),
        lambda: PoissonEstimator(rtol=0.3).fit(rng.poisson(10 ** rng.uniform(-1.5, 2), 4000)),
        lambda: PoissonEstimator(rtol=0.1).fit(rng.poisson(10 ** rng.uniform(-1, 3), 6000)),
        lambda: PoissonEstimator(atol=0.3).partial_fit_totals(
            rng.poisson(1000 * (n := rng.uniform(0.01, 9, 40))), n
        ),
    ]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for run in runs * 600:
            run()
    assert len(caught) <= 3000 / 500
