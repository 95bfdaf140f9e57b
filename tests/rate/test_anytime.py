"""The anytime interval, and method="anytime"."""

import numpy as np
import pytest
from oracle import law_of
from river import datasets, linear_model, preprocessing
from scipy import special, stats

from seqest import AssumptionWarning, BernoulliEstimator, PoissonEstimator, from_dict
from seqest.river import BernoulliRate, ErrorRate, PoissonRate

Z = stats.norm.isf(0.025)


def variance(estimator, theta):
    return theta * (1 - theta) if isinstance(estimator, BernoulliEstimator) else theta


@pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")
@pytest.mark.parametrize(
    ("estimator", "thetas"),
    [
        (BernoulliEstimator(atol=0.01), [0.03, 0.1, 0.5, 0.9]),
        (BernoulliEstimator(atol=0.05), [0.2, 0.5]),
        (BernoulliEstimator(rtol=0.1), [0.001, 0.3, 0.7]),
        (BernoulliEstimator(atol=0.01, rtol=0.1), [0.03, 0.1, 0.6]),
        (PoissonEstimator(atol=0.1), [0.3, 1, 9]),
        (PoissonEstimator(rtol=0.1), [0.01, 1]),
        (PoissonEstimator(atol=0.1, rtol=0.1), [0.3, 1, 5]),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_the_interval_is_narrow(estimator, thetas):
    mixture, family = (getattr(estimator.plan()._design, x) for x in ("mixture", "family"))
    for theta in thetas:
        planned = estimator.plan().expected_samples(theta)
        for factor in [1, *np.geomspace(0.01, 1000, 21)]:
            n = planned * factor
            if n * variance(estimator, theta) >= 29:
                low, high = mixture.interval(family, n, n * theta, 0.05)
                errors = (high - low) / 2 / np.sqrt(variance(estimator, theta) / n)
                assert errors <= (3.3 if factor == 1 else 4.2)


def chance_of_ever_missing(intervals, chances):
    """Exactly, for independent outcomes with these chances. intervals[n][k] is after k in n."""
    mass, missed = np.ones(1), 0.0
    for n, (p, mean) in enumerate(zip(chances, np.cumsum(chances), strict=True), start=1):
        mass = np.convolve(mass, [1 - p, p])
        outside = (mean / n < intervals[n][:, 0]) | (mean / n > intervals[n][:, 1])
        missed += mass[outside].sum()
        mass[outside] = 0
    return missed


def test_the_interval_holds_a_moving_mean_at_every_size():
    def interval(n, k):
        estimator = BernoulliEstimator(atol=0.15, confidence_level=0.8, min_samples=999)
        return estimator.partial_fit_totals(k, n).anytime_interval_

    intervals = {n: np.array([interval(n, k) for k in range(n + 1)]) for n in range(1, 81)}
    t = np.arange(80)
    paths = [t * 0 + 0.5, t * 0 + 0.03, t / 100, 0.1 + 0.7 * (t > 30), 0.5 + 0.4 * np.sin(t / 5)]
    misses = [chance_of_ever_missing(intervals, path) for path in paths]
    assert 0.1 < max(misses) <= 0.2


def test_the_cost_against_normal_theory():
    plan, p = BernoulliEstimator(method="anytime").plan(), np.linspace(0.1, 0.5, 9)
    assert np.all(plan.expected_samples(p) <= 2.8 * Z**2 * p * (1 - p) / 0.01**2)


SETTINGS = [
    (BernoulliEstimator(atol=0.1, method="anytime"), 0.3),
    (BernoulliEstimator(rtol=0.3, method="anytime"), 0.4),
    (BernoulliEstimator(atol=0.05, rtol=0.3, method="anytime"), 0.17),
    (BernoulliEstimator(atol=0.1, method="anytime", stages=[50, 150, 400]), 0.1),
    (PoissonEstimator(atol=0.3, method="anytime", growth=0.2), 2),
    (PoissonEstimator(rtol=0.3, method="anytime"), 0.5),
    (PoissonEstimator(atol=0.2, rtol=0.3, method="anytime"), 0.7),
]


@pytest.mark.parametrize(("estimator", "theta"), SETTINGS, ids=repr)
def test_runs_stop_where_the_plan_says_and_the_interval_fits(estimator, theta, rng):
    plan, binary = estimator.plan(), isinstance(estimator, BernoulliEstimator)
    assert plan.expected_samples(theta) == pytest.approx(law_of(estimator, theta).mean())
    for rate in theta * rng.uniform(0.2, 2.4, 25):
        data = rng.random(9000) < rate if binary else rng.poisson(rate, 9000)
        n = np.arange(1, 9001)
        assert estimator.fit(data).n_samples_ == n[plan.stops(n, np.cumsum(data))][0]
        (low, high), inner = estimator.interval_, estimator.anytime_interval_
        assert low <= inner.low < inner.high <= high
    rate = (BernoulliRate if binary else PoissonRate)(**estimator.get_params())
    for i, x in enumerate(data.tolist()):
        rate = from_dict(rate.to_dict()) if i == 20 else rate
        rate.update(x)
    assert rate.result() == estimator.result()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")
def test_the_ramp_that_breaks_the_tuned_rule(rng):
    chances = np.minimum(0.005 + 0.00005 * np.arange(30_000), 1)
    means, misses = np.cumsum(chances) / np.arange(1, 30_001), {"tuned": 0, "anytime": 0}
    for _ in range(500):
        data = rng.random(30_000) < chances
        for method in misses:
            estimator = BernoulliEstimator(method=method).fit(data)
            low, high = estimator.interval_
            misses[method] += not low < means[estimator.n_samples_ - 1] < high
        assert not estimator.result().warnings
    assert misses["anytime"] <= 0.05 * 500 < misses["tuned"]


@pytest.mark.slow
@pytest.mark.parametrize("threshold", [None, 0.3])
def test_a_source_that_adapts_to_the_past(threshold, rng):
    """It falls silent, so that the run stops soon, whenever the estimate is far from the truth."""
    misses = 0
    for _ in range(300):
        rate = BernoulliRate(atol=0.1, confidence_level=0.8, method="anytime", threshold=threshold)
        n = k = expected = 0
        while not rate.is_done():
            chance = 0.01 if abs(k - expected) > 0.08 * n + 2 else 0.35
            x = rng.random() < chance
            rate.update(x)
            n, k, expected = n + 1, k + x, expected + chance
        low, high = rate.result().interval
        misses += not low <= expected / n <= high
    assert 0 < misses <= 0.2 * 300


@pytest.mark.slow
def test_a_model_that_learns(rng):
    """With x standard normal and y = (x > 0), a linear model's chance of an error is known."""
    misses = 0
    for _ in range(40):
        model = linear_model.LogisticRegression(intercept_init=2.0)
        metric, chances = ErrorRate(atol=0.05, method="anytime"), []
        while not metric.is_done():
            x, slope = rng.normal(), model.weights.get("x", 0)
            chances.append(abs(special.ndtr(model.intercept / slope) - 0.5) if slope > 0 else 0.5)
            metric.update(x > 0, model.predict_one({"x": x}))
            model.learn_one({"x": x}, x > 0)
        low, high = metric.result().interval
        misses += not low < np.mean(chances) < high
        assert chances[0] > high > low > chances[-1]
    assert misses <= 2


def test_a_real_model_that_learns_raises_no_warning():
    model = preprocessing.StandardScaler() | linear_model.LogisticRegression()
    metric = ErrorRate(atol=0.05, method="anytime")
    for x, y in datasets.Phishing():
        metric.update(y, model.predict_one(x))
        model.learn_one(x, y)
    assert "however the rate moved" in str(metric.result())


def test_batches_may_end_on_the_outcomes(rng):
    misses = 0
    for _ in range(200):
        sizes = rng.geometric(0.2, 400)  # Each batch ends at a success.
        estimator = BernoulliEstimator(atol=0.1, confidence_level=0.8, method="anytime")
        low, high = estimator.partial_fit_totals(np.ones(400), sizes).interval_
        misses += not low < 0.2 < high
    assert misses <= 0.2 * 200


def test_fractional_exposure_then_single_counts(rng):
    estimator = PoissonEstimator(rtol=0.3, method="anytime").partial_fit_totals(1, 0.25)
    estimator.partial_fit(rng.poisson(2, 500))
    assert estimator.n_samples_ % 1 == 0.25
    assert estimator.n_samples_ < 1.5 * estimator.plan().expected_samples(2)


def test_counts_warn_of_their_spread_but_not_of_drift(rng):
    estimator = PoissonEstimator(rtol=0.02, method="anytime")
    hours = np.arange(20_000)
    for means in (5 + 4 * np.sin(hours / 12), 0.5 + hours / 500, 2 + 8 * (hours > 900)):
        assert not estimator.fit(rng.poisson(means)).result().warnings
    with pytest.warns(AssumptionWarning, match="overdispersed"):
        estimator.fit(rng.negative_binomial(1, 0.3, 20_000))


def test_drift_under_the_other_methods_points_here(rng):
    with pytest.warns(AssumptionWarning, match="method='anytime'"):
        BernoulliEstimator().fit(rng.random(20_000) < np.linspace(0.1, 0.8, 20_000))


@pytest.mark.parametrize(
    "estimator",
    [
        BernoulliEstimator(atol=1e-4, confidence_level=1 - 1e-10),
        BernoulliEstimator(atol=0.99, confidence_level=0.5),
        BernoulliEstimator(rtol=0.99, confidence_level=0.5),
        BernoulliEstimator(atol=1e-4, rtol=0.005),
        PoissonEstimator(atol=1e4),
        PoissonEstimator(atol=1e4, rtol=0.99),
        PoissonEstimator(rtol=0.005, confidence_level=1 - 1e-10),
    ],
    ids=repr,
)
@pytest.mark.parametrize("threshold", [None, 1e-12, 0.999])
@pytest.mark.slow
def test_settings_at_the_limits(estimator, threshold):
    estimator.set_params(method="anytime", threshold=threshold)
    assert 0 < estimator.plan().expected_samples(0.3) < np.inf
    run = type(estimator)(**estimator.get_params()).partial_fit_totals(3 * 10**23, 10**24)
    assert run.interval_.low < 0.3 < run.interval_.high
