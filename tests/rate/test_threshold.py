"""Verdicts on a threshold, and min_samples."""

import json

import numpy as np
import pandas as pd
import pytest
from oracle import law_of, miss_of
from scipy import stats
from sklearn.base import clone

from seqest import BernoulliEstimator, PoissonEstimator, from_dict
from seqest._rate import outcomes
from seqest.river import BernoulliRate, ErrorRate

pytestmark = pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")

SETTINGS = [
    BernoulliEstimator(atol=0.1, threshold=0.3),
    BernoulliEstimator(atol=0.1, threshold=0.5, confidence_level=0.6, min_samples=9),
    BernoulliEstimator(atol=0.1, threshold=0.3, method="paper"),
    BernoulliEstimator(atol=0.15, threshold=0.3, method="anytime"),
    BernoulliEstimator(atol=0.1, threshold=0.3, stages=[20, 60, 130]),
    BernoulliEstimator(rtol=0.3, threshold=0.4),
    PoissonEstimator(atol=0.2, rtol=0.3, threshold=0.7),
]


def reported(estimator, n, k):
    """What a run says once it has come to this stop."""
    run = clone(estimator).partial_fit([])._run
    run.used.n, run.used.k = int(n), int(k)
    run.hand_over(run.rule.look(int(n), int(k)))
    return run.result()


@pytest.mark.slow
@pytest.mark.parametrize("estimator", SETTINGS, ids=repr)
def test_the_promise_and_the_plans_figures_exactly(estimator):
    plan, known, worst = estimator.plan(), {}, 0
    for theta in [estimator.threshold, *np.linspace(0.1013, 0.9, 17)]:
        law = law_of(estimator, theta)
        likely = law.mass > 1e-12
        points = list(zip(law.n[likely], law.k[likely], strict=True))
        known |= {point: reported(estimator, *point) for point in points if point not in known}
        results, mass = [known[point] for point in points], law.mass[likely]
        miss = mass @ [
            not r.interval.low + 1e-11 < theta < r.interval.high - 1e-11 for r in results
        ]
        assert plan.miss_probability(theta) == pytest.approx(miss, abs=1e-8)
        assert plan.expected_samples(theta) == pytest.approx(law.mean())
        for verdict, chance in plan.verdict_probabilities(theta).items():
            assert chance == pytest.approx(mass @ [r.verdict == verdict for r in results], abs=1e-8)
        worst = max(worst, miss)
    assert 0 < worst <= plan.miss_bound <= 1 - estimator.confidence_level


@pytest.mark.parametrize("estimator", SETTINGS, ids=repr)
@pytest.mark.slow
def test_any_cutting_stops_where_the_plan_says(estimator, rng):
    n = np.arange(1, 3001)
    for theta in rng.uniform(0.05, 0.95, 12):
        binary = isinstance(estimator, BernoulliEstimator)
        data = rng.random(3000) < theta if binary else rng.poisson(theta, 3000)
        whole, pieces = clone(estimator).fit(data), clone(estimator)
        assert whole.n_samples_ == n[estimator.plan().stops(n, np.cumsum(data))][0]
        for i, batch in enumerate(np.split(data, np.sort(rng.integers(0, 150, 9)))):
            pieces = from_dict(pieces.to_dict()) if i == 5 and theta > 0.7 else pieces
            pieces.partial_fit(batch)
        assert (pieces.interval_, pieces.verdict_) == (whole.interval_, whole.verdict_)


@pytest.mark.slow
def test_the_costs():
    plan = BernoulliEstimator(atol=0.002, threshold=0.02).plan()
    assert np.all(plan.expected_samples([0.001, 0.005, 0.01, 0.04]) <= [450, 850, 2250, 900])


@pytest.mark.slow
@pytest.mark.parametrize(
    "estimator",
    [
        BernoulliEstimator(atol=0.002, threshold=0.02),
        BernoulliEstimator(atol=0.05, threshold=0.3),
        BernoulliEstimator(atol=0.05, threshold=0.3, confidence_level=0.6),
        BernoulliEstimator(atol=0.05, threshold=0.3, method="anytime"),
        PoissonEstimator(rtol=0.1, threshold=0.5, method="anytime"),
        PoissonEstimator(atol=0.1, rtol=0.1, threshold=0.5),
    ],
    ids=repr,
)
def test_no_rate_pays_much_for_the_threshold(estimator):
    thetas = np.append(
        np.geomspace(0.002, 0.99, 15), estimator.threshold * np.linspace(0.9, 1.1, 5)
    )
    plain = clone(estimator).set_params(threshold=None).plan()
    assert np.all(
        estimator.plan().expected_samples(thetas) <= 1.15 * plain.expected_samples(thetas)
    )


@pytest.mark.slow
def test_the_promise_on_totals(rng):
    misses = 0
    for _ in range(300):
        sizes = rng.integers(1, 25, 60)
        estimator = BernoulliEstimator(atol=0.1, threshold=0.3)
        low, high = estimator.partial_fit_totals(rng.binomial(sizes, 0.3), sizes).interval_
        misses += not low < 0.3 < high
    assert stats.binomtest(misses, 300, 0.05, alternative="greater").pvalue > 0.01


def test_each_verdict_and_its_sentence():
    estimator = BernoulliEstimator(atol=0.1, threshold=0.3)
    assert estimator.verdict_ is None
    assert estimator.partial_fit([1]).verdict_ is None
    assert "which side of 0.3" in str(estimator.result())
    assert estimator.fit([1] * 99).verdict_ == "above"
    assert estimator.interval_.high - estimator.interval_.low > 0.2
    assert "above the threshold of 0.3. That was settled early" in str(estimator.result())
    assert estimator.fit([0] * 99).verdict_ == "below"
    assert estimator.fit([0, 0, 1] * 99).verdict_ == estimator.result().verdict == "close"
    assert "within ±0.1" in str(estimator.result())
    assert "early" not in str(estimator.result())
    assert BernoulliEstimator(atol=0.1).fit([1] * 99).verdict_ is None
    assert "above" in estimator.plan().summary()


def test_a_relative_margin_with_no_events_gets_a_verdict():
    metric = ErrorRate(rtol=0.3, threshold=0.4)
    metric.update(1, 1)
    assert metric.result().samples_remaining < 20
    while not metric.is_done():
        metric.update(1, 1)
    assert "below 0.4" in repr(metric)
    assert metric.plan().expected_samples(0) == pytest.approx(metric.result().n_samples)


@pytest.mark.parametrize("method", ["tuned", "paper", "anytime"])
@pytest.mark.parametrize("min_samples", [3, 60, 100, 2000])
def test_min_samples_keeps_the_promise(method, min_samples):
    estimator = BernoulliEstimator(atol=0.1, method=method, min_samples=min_samples)
    worst = max(miss_of(estimator, theta) for theta in np.linspace(0.02, 0.5, 25))
    assert worst <= estimator.plan().miss_bound <= 0.05
    least = BernoulliEstimator(atol=0.1, method=method).plan().stages[0]
    assert min_samples <= estimator.fit([0] * 3000).n_samples_ <= max(min_samples, least + 1)
    by_totals = clone(estimator).partial_fit_totals([0] * 400, [7] * 400)
    assert min_samples <= by_totals.n_samples_ <= 1.6 * max(min_samples, least) + 7


def test_min_samples_holds_back_a_verdict():
    rate = BernoulliRate(atol=0.1, threshold=0.3, min_samples=50)
    rate.update_many([1] * 99)
    assert (rate.result().n_samples, rate.result().verdict) == (50, "above")
    estimator = BernoulliEstimator(atol=0.1, threshold=0.3, min_samples=50)
    assert estimator.partial_fit_totals([20] * 5, [20] * 5).n_samples_ == 60


def test_a_stop_on_too_few_rows_says_so(rng):
    counts = rng.poisson(500, 99)
    assert "after 1 row, too few to check" in str(PoissonEstimator(rtol=0.1).fit(counts).result())
    assert "min_samples to 30" in PoissonEstimator(rtol=0.1).fit(counts).result().notes[0]
    daily = PoissonEstimator(rtol=0.1).partial_fit_totals([250, 260], [24, 24])
    assert "min_samples to 720" in daily.result().notes[0]
    checked = PoissonEstimator(rtol=0.1, min_samples=30)
    assert not checked.fit(counts).result().notes
    assert (
        "overdispersed" in checked.fit(iter(rng.poisson(rng.gamma(9, 50, 99)))).result().warnings[0]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"threshold": 2}, "threshold=2 .* to 1 - 1e-12"),
        ({"threshold": 0}, "threshold=0 .* from 1e-12"),
        ({"min_samples": 0}, "min_samples=0"),
        ({"min_samples": 2.5}, "min_samples=2.5"),
        ({"min_samples": 10**13}, "at most 1e"),
        ({"min_samples": 500, "stages": [100, 450]}, "past the last of the stages"),
        ({"rtol": 0.1, "sampling": "inverse", "threshold": 0.1}, "threshold=0.1 .*'direct'"),
        ({"rtol": 0.1, "sampling": "inverse", "min_samples": 9}, "min_samples=9 .*'direct'"),
        ({"rtol": 0.1, "sampling": "inverse", "method": "anytime"}, "'anytime' .*'direct'"),
        ({"method": "anytime", "stages": [100, 450]}, "A last stage of"),
    ],
)
def test_nonsense_parameters(arguments, message):
    with pytest.raises(ValueError, match=message):
        BernoulliEstimator(**arguments).plan()


def test_a_plan_without_a_threshold_has_no_verdicts():
    with pytest.raises(ValueError, match="threshold=None"):
        BernoulliEstimator(atol=0.1).plan().verdict_probabilities(0.3)


def test_records_are_flat_and_fit_for_json():
    estimator = BernoulliEstimator(atol=0.1, threshold=0.3)
    results = [estimator.result(), PoissonEstimator(rtol=0.3).result()]
    results.append(estimator.fit(np.ones(99)).result())
    rows = [row for result in results for row in result.records()]
    frame = pd.DataFrame(json.loads(json.dumps(rows, allow_nan=False)))
    assert frame.done.tolist() == [False, False, True]
    assert (rows[0]["estimate"], rows[1]["anytime_high"]) == (None, None)
    assert (rows[2]["verdict"], rows[2]["low"]) == ("above", estimator.interval_.low)
    assert all(isinstance(x, str | int | float | None) for row in rows for x in row.values())


def test_a_verdict_is_printed_finely_enough_to_be_seen():
    estimator = BernoulliEstimator(atol=0.1, threshold=0.0001).partial_fit_totals(30, 100_000)
    assert "The rate is 0.00030" in str(estimator.result())


@pytest.mark.slow
def test_binned_figures_agree_with_exact_ones(monkeypatch):
    def figures(theta):
        chances = plan.verdict_probabilities(theta).values()
        return [plan.expected_samples(theta) / 4000, plan.miss_probability(theta), *chances]

    plan = PoissonEstimator(atol=1, threshold=1000).plan()
    exact = [figures(theta) for theta in (1000, 1001.5)]
    monkeypatch.setattr(outcomes, "_MAX_STEP_POINTS", 0)
    binned = [figures(theta * (1 + 1e-15)) for theta in (1000, 1001.5)]
    assert binned != exact
    assert np.array(binned) == pytest.approx(np.array(exact), abs=2e-3)


@pytest.mark.slow
def test_a_huge_threshold_has_figures():
    plan = PoissonEstimator(atol=0.1, threshold=1e6, method="anytime").plan()
    assert plan.verdict_probabilities(1e6)["close"] >= 0.95
    assert 2 < plan.expected_samples(1e6) / (1.96**2 * 1e6 / 0.1**2) < 20
