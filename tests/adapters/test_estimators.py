"""The estimators on streams."""

import dataclasses
import itertools
import math
import tracemalloc

import numpy as np
import pytest
from memory import bytes_held
from rules import RULES, draw, every_rule, make
from scipy import stats
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from seqest import BernoulliEstimator, PoissonEstimator, from_dict
from seqest.river import BernoulliRate, ErrorRate, PoissonRate

pytestmark = pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")


def first_stop(estimator, data):
    """Where the plan's own table says that these data stop."""
    n, k = np.arange(1, len(data) + 1), np.cumsum(data)
    return n[estimator.plan().stops(n, k)][0]


@every_rule
@pytest.mark.slow
def test_the_promise_by_simulation(rule, method, rng):
    estimator, theta, runs = make(rule, method), RULES[rule][2], 1500
    misses = samples = 0
    for _ in range(runs):
        low, high = estimator.fit(draw(rule, rng, 3000)).interval_
        misses += not low < theta < high
        samples += estimator.n_samples_
    assert stats.binomtest(misses, runs, 0.05, alternative="greater").pvalue > 1e-3
    assert stats.binomtest(misses, runs, estimator.plan().miss_probability(theta)).pvalue > 1e-4
    assert samples / runs == pytest.approx(estimator.plan().expected_samples(theta), rel=0.03)


@every_rule
@pytest.mark.slow
def test_any_cutting_and_any_adapter_stop_where_the_table_says(rule, method, rng):
    for theta in RULES[rule][2] * np.array([0.3, 0.7, 1, 1.5, 3.2]):
        data = draw(rule, rng, 12_000, theta)
        whole, pieces = make(rule, method).fit(data), make(rule, method)
        assert whole.n_samples_ == first_stop(whole, data)
        assert whole.estimate_ == data[: whole.n_samples_].mean()
        for i, batch in enumerate(
            np.split(data, np.sort(rng.integers(0, 2 * whole.n_samples_, 30)))
        ):
            pieces = from_dict(pieces.to_dict()) if i == 9 else pieces
            pieces.partial_fit(batch)
        rate = (PoissonRate if rule > 4 else BernoulliRate)(**whole.get_params())
        for x in data:
            rate.update(x)
        results = [pieces.result(), rate.result()]
        if rule <= 4:
            metric = ErrorRate(**whole.get_params())
            for x in data.tolist():
                metric.update(x, False)
            results.append(metric.result())
        assert results == [whole.result()] * len(results)
        assert whole.n_samples_seen_ == len(data)


@every_rule
def test_bursts_do_not_slip_past_a_sleeping_run(rule, method, rng):
    for _ in range(40):
        parts = [draw(rule, rng, rng.integers(1, 40), rng.choice([0, 0.1, 1, 6])) for _ in range(5)]
        data = np.concatenate([*parts, draw(rule, rng, 8000)])
        estimator = make(rule, method).fit(data)
        assert estimator.n_samples_ == first_stop(estimator, data)


@every_rule
def test_constant_streams(rule, method):
    assert make(rule, method).fit(itertools.repeat(1)).estimate_ == 1
    zeros = make(rule, method).partial_fit(np.zeros(10**6, dtype=int))
    assert zeros.is_done() == (zeros.atol is not None)
    assert zeros.estimate_ == 0
    assert zeros.interval_ == ((0, zeros.atol) if zeros.atol else None)


@every_rule
def test_fit_pulls_nothing_past_the_stop(rule, method, rng):
    data = draw(rule, rng, 5000)
    stream = iter(data)
    estimator = make(rule, method).fit(stream)
    assert estimator.n_samples_ == estimator.n_samples_seen_ == len(data) - len(list(stream))
    assert estimator.n_samples_ == first_stop(estimator, data)


@pytest.mark.parametrize("rule", [1, 3, 5])
def test_collecting_just_enough_for_each_look_wastes_nothing(rule, rng):
    estimator = make(rule)
    while not estimator.is_done():
        estimator.partial_fit(draw(rule, rng, estimator.samples_to_next_look_))
        assert estimator.n_samples_ in estimator.plan().stages
    assert estimator.n_samples_ == estimator.n_samples_seen_
    assert estimator.samples_to_next_look_ == 0


def test_inverse_sampling_counts_successes_to_the_next_look():
    estimator = make(2).partial_fit([0, 1, 0, 0])
    assert estimator.samples_to_next_look_ == estimator.plan().stages[0] - 1


def test_running_out_says_roughly_how_many_more(rng):
    with pytest.warns(ConvergenceWarning, match="roughly 2,[4-7]00 more samples"):
        estimator = BernoulliEstimator().fit([1, *[0] * 9] * 100)
    assert not estimator.is_done()
    assert estimator.interval_ is None
    assert estimator.progress_ == pytest.approx(1000 / 3590, rel=0.03)
    assert "28% of the way" in str(estimator)
    with pytest.warns(ConvergenceWarning, match="too few events"):
        make(3).fit([0] * 50)


def test_before_any_data():
    estimator = make(1)
    assert not estimator.is_done()
    assert estimator.interval_ is None
    assert "No data yet" in str(estimator.result())
    with pytest.raises(NotFittedError):
        estimator.estimate_  # noqa: B018
    assert math.isnan(estimator.partial_fit([]).estimate_)


@pytest.mark.parametrize(
    ("estimator", "estimate", "interval"),
    [
        (BernoulliEstimator(atol=0.1), 0.95, (0.85, 1)),
        (BernoulliEstimator(rtol=0.3), 0.35, (0.35 / 1.3, 0.5)),
        (BernoulliEstimator(atol=0.05, rtol=0.3), 0.14, (0.09, 0.2)),
    ],
)
def test_the_interval_holds_the_values_whose_margin_holds_the_estimate(
    estimator, estimate, interval
):
    estimator.partial_fit_totals(round(estimate * 10_000), 10_000)
    assert estimator.interval_ == pytest.approx(interval)


def test_the_result_is_a_frozen_sentence():
    result = BernoulliEstimator(atol=0.01).partial_fit_totals(1234, 10_000).result()
    assert str(result) == (
        "The rate is 0.1234 (interval 0.1134 to 0.1334), to within ±0.01 with 95% confidence, from "
        "10,000 samples, assuming they are independent and identically distributed."
    )
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.estimate = 0


@pytest.mark.parametrize(("rule", "theta"), [(1, 0.02), (1, 0.5), (7, 0.02), (7, 4)])
@pytest.mark.slow
def test_the_anytime_interval_survives_constant_reading(rule, theta, rng):
    lost = 0
    for _ in range(150):
        estimator = RULES[rule][0](atol=0.01, confidence_level=0.8, method="paper")
        intervals = [
            estimator.partial_fit(batch).anytime_interval_
            for batch in draw(rule, rng, (25, 4), theta)
        ]
        lost += any(not low <= theta <= high for low, high in intervals)
    assert lost <= 0.2 * 150
    assert intervals[-1].high - intervals[-1].low < 8 * math.sqrt(theta / 100) + 0.06


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"confidence_level": 95}, "confidence_level=95 .*write 0.95"),
        ({"confidence_level": 0.05}, "confidence_level=0.05 .* from 0.5"),
        ({"confidence_level": 1}, "confidence_level=1 "),
        ({"atol": 0}, "atol=0 .* from 0.0001 .* or None"),
        ({"atol": 1e-5}, "atol=1e-05"),
        ({"atol": math.nan}, "atol=nan"),
        ({"atol": "0.1"}, "atol='0.1' is not a number"),
        ({"atol": True}, "atol=True"),
        ({"rtol": 1}, "rtol=1 .*write 0.1 for ±10%"),
        ({"rtol": -0.1}, "rtol=-0.1"),
        ({"method": "best"}, "method='best' .* 'tuned' or 'paper'"),
        ({"sampling": "inverse"}, "needs rtol alone"),
        ({"sampling": "inverse", "atol": 0.1, "rtol": 0.1}, "needs rtol alone"),
        ({"growth": 0}, "growth=0"),
        ({"growth": 0.5, "stages": [10**4]}, "Give one of them"),
        ({"stages": []}, r"stages=\[\]"),
        ({"stages": 500}, "stages=500"),
        ({"stages": "500"}, "stages='500'"),
        ({"stages": [10.5, 20]}, r"stages\[0\]=10.5"),
        ({"stages": [10, 10]}, r"stages\[1\]=10"),
    ],
)
def test_nonsense_parameters_say_what_to_write(arguments, message):
    estimator = BernoulliEstimator(**arguments)
    for attempt in (estimator.plan, lambda: estimator.fit([1]), lambda: BernoulliRate(**arguments)):
        with pytest.raises(ValueError, match=message):
            attempt()
    assert not estimator.__sklearn_is_fitted__()


def test_changing_parameters_cannot_alter_a_run():
    estimator = PoissonEstimator(atol=0.2, rtol=0.3).partial_fit([1, 0])
    before = estimator.result()
    estimator.set_params(atol=0.3, rtol=None)
    for feed in (lambda: estimator.partial_fit([1]), lambda: estimator.partial_fit_totals(1, 1)):
        with pytest.raises(ValueError, match="atol=0.3, was 0.2; rtol=None, was 0.3"):
            feed()
    assert estimator.result() == before
    assert estimator.plan() is make(6).plan()
    assert estimator.set_params(atol=0.2, rtol=0.3).partial_fit([1]).n_samples_ == 3
    assert estimator.set_params(rtol=None, atol=0.3).fit([0] * 99).interval_ == (0, 0.3)


def test_a_list_changed_in_place_counts_as_a_change():
    estimator = BernoulliEstimator(atol=0.1, stages=[50, 120]).partial_fit(1)
    estimator.stages[0] = 60
    with pytest.raises(ValueError, match="changed in mid-run"):
        estimator.partial_fit(1)


def test_memory_does_not_grow_with_the_stream():
    estimator, batch = BernoulliEstimator(rtol=0.3), np.zeros(100_000, dtype=bool)
    held = []
    tracemalloc.start()
    for batches in (10, 90):
        for _ in range(batches):
            estimator.partial_fit(batch)
        held.append(bytes_held())
    tracemalloc.stop()
    assert not estimator.is_done()
    assert held[1] - held[0] < 2000
