"""The mean of a bounded value."""

import itertools
import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from river import datasets, linear_model
from river.feature_extraction import Agg
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from seqest import AssumptionWarning, MeanEstimator, PoissonEstimator, from_dict
from seqest.river import BoundedMean, Monitored, Tap, group_results

Z = stats.norm.isf(0.025)


def two_points(rng, n):
    return rng.random(n) < 0.5, np.full(n, 0.5)


def rare_extreme(rng, n):
    return np.where(rng.random(n) < 0.033, 1, 0.02), np.full(n, 0.033 + 0.967 * 0.02)


def variance_that_jumps(rng, n):
    return np.where(np.arange(n) < 60, 0.3, rng.random(n) < 0.3), np.full(n, 0.3)


def mean_that_moves(rng, n):
    means = 0.5 + 0.45 * np.sin(np.arange(n) / 200)
    return rng.beta(means / 2, (1 - means) / 2), means


@pytest.mark.slow
@pytest.mark.parametrize("threshold", [None, 0.3])
@pytest.mark.parametrize("law", [two_points, rare_extreme, variance_that_jumps, mean_that_moves])
def test_the_promise_on_hard_laws(law, threshold, rng):
    estimator = MeanEstimator((0, 1), atol=0.03, confidence_level=0.7, threshold=threshold)
    misses = 0
    for _ in range(200):
        values, means = law(rng, 3000)
        low, high = estimator.fit(values).interval_
        misses += not low <= means[: estimator.n_samples_].mean() <= high
    assert misses <= 0.3 * 200


@pytest.mark.slow
def test_a_source_that_adapts_to_the_past(rng):
    """It gambles until the values are far from their expectations, and then holds still."""
    misses = 0
    for _ in range(150):
        mean, surplus, n = BoundedMean((0, 1), atol=0.08, confidence_level=0.5), 0.0, 0
        while not mean.is_done():
            x = 0.3 if abs(surplus) > 0.08 * n + 3 else float(rng.random() < 0.3)
            mean.update(x)
            surplus, n = surplus + x - 0.3, n + 1
        low, high = mean.result().interval
        misses += not low <= 0.3 <= high
    assert misses <= 0.5 * 150


@pytest.mark.slow
def test_no_source_can_beat_the_anytime_interval():
    """Exactly, by backward induction over every path, for the source that is most likely to."""

    def worst_chance(path, expectations):
        estimator = MeanEstimator((0, 1), atol=0.5, confidence_level=0.5, min_samples=99)
        if path not in intervals:
            intervals[path] = estimator.partial_fit(list(path)).anytime_interval_
        if path and not intervals[path].low <= expectations / len(path) <= intervals[path].high:
            return 1.0
        if len(path) == 7:
            return 0.0
        return max(
            p * worst_chance((*path, 1), expectations + p)
            + (1 - p) * worst_chance((*path, 0), expectations + p)
            for p in (0.25, 0.75)
        )

    intervals = {}
    assert 0.02 < worst_chance((), 0) <= 0.5


def test_the_interval_holds_that_of_the_plain_betting_formula(rng):
    values = rng.beta(0.3, 2, 500)
    estimator = MeanEstimator((0, 1), atol=0.01).partial_fit(values)
    mixture = estimator.plan()._design.mixture
    distances = values - np.append(0.5, np.cumsum(values)[:-1] / np.arange(1, 500))

    def capital(mean):
        bets = np.log1p(np.outer(mixture.tilts, distances)).sum(axis=1)
        gaps = mixture.tilts * ((values - distances).sum() - 500 * mean)
        return np.exp(mixture.log_weights + bets + gaps).sum()

    assert np.exp(mixture.log_weights).sum() <= 1 > np.abs(mixture.tilts).max()
    for end in estimator.anytime_interval_:
        assert 20 <= capital(end) < 30


@pytest.mark.parametrize(
    ("law", "bounds", "margin", "most"),
    [
        (stats.bernoulli(0.1), (0, 1), {"atol": 0.01}, 2.9),
        (stats.beta(2, 5), (0, 1), {"atol": 0.01}, 2.9),
        (stats.nbinom(0.47, 0.141), (0, 100), {"rtol": 0.05}, 3.6),
    ],
)
def test_samples_follow_the_variance(law, bounds, margin, most, rng):
    estimator = MeanEstimator(bounds, **margin)
    normal = (Z * law.std() / (estimator.atol or estimator.rtol * law.mean())) ** 2
    draws = (np.minimum(law.rvs(int(6 * normal), random_state=rng), 100) for _ in range(40))
    used = np.mean([estimator.fit(values).n_samples_ for values in draws])
    assert used <= most * normal
    assert estimator.plan().expected_samples(law.std(), law.mean()) == pytest.approx(used, rel=0.15)


def test_it_names_the_better_of_two_models(rng):
    estimator, used = MeanEstimator((-1, 1), atol=0.01, threshold=0), []
    for _ in range(100):
        estimator.fit(rng.choice([1, -1, 0], 9000, p=[0.02, 0.05, 0.93]))
        assert estimator.verdict_ == "below"
        used.append(estimator.n_samples_)
    assert np.mean(used) <= 1100


@pytest.mark.parametrize(
    "arguments",
    [
        {"bounds": (-3, 9), "atol": 0.3},
        {"bounds": (1, 9), "rtol": 0.1},
        {"bounds": (0, 9), "atol": 0.1, "rtol": 0.1, "min_samples": 2500},
        {"bounds": (0, 9), "threshold": 4.5},
    ],
    ids=str,
)
def test_any_cutting_and_any_saving_gives_the_same_stop(arguments, rng):
    values = rng.uniform(1, 7, 20_000)
    whole, pieces = MeanEstimator(**arguments).fit(values), MeanEstimator(**arguments)
    for batch in np.split(values, np.sort(rng.integers(0, 2 * whole.n_samples_, 20))):
        pieces = from_dict(json.loads(json.dumps(pieces.partial_fit(batch).to_dict())))
    mean = BoundedMean(**arguments)
    for i, x in enumerate(values.tolist()):
        mean.update(x)
        mean = pickle.loads(pickle.dumps(mean)) if i == 99 else mean
        if i == 110:
            assert mean.get() == mean.clone(include_attributes=True).result().estimate
    assert whole.result() == pieces.result() == mean.result()
    assert whole.estimate_ == pytest.approx(values[: whole.n_samples_].mean())
    assert whole.n_samples_ >= arguments.get("min_samples", 0)
    eager = BoundedMean(**arguments)
    assert any(eager.update(x) or eager.is_done() for x in values)
    assert eager.result().n_samples_seen == whole.n_samples_
    stream = iter(values)
    assert clone(whole).fit(stream).n_samples_ == 20_000 - len(list(stream)) == whole.n_samples_
    low, high = whole.fixed_size_interval()
    assert whole.anytime_interval_.low < low < values.mean() < high < whole.anytime_interval_.high


@pytest.mark.parametrize("bounds", [(0, 1e-20), (-1e30, 1e30), (1e9, 1e9 + 1e4), (-5, -1)])
def test_the_scale_makes_no_difference(bounds, rng):
    values, (low, high) = rng.beta(2, 5, 9000), bounds
    scaled = MeanEstimator(bounds).fit(low + (high - low) * values)
    assert scaled.n_samples_ == MeanEstimator((0, 1)).fit(values).n_samples_
    assert scaled.estimate_ == pytest.approx(
        low + (high - low) * values[: scaled.n_samples_].mean()
    )


def test_constant_values():
    for x in (0, 0.3, 100):
        estimator = MeanEstimator().fit(itertools.repeat(x))
        assert estimator.interval_ == pytest.approx((max(x - 1, 0), min(x + 1, 100)))
        assert 300 < estimator.n_samples_ < 700
    zeros = MeanEstimator(rtol=0.1).partial_fit(np.zeros(10**5))
    assert (zeros.is_done(), zeros.result().samples_remaining) == (False, None)
    assert len(json.dumps(zeros.to_dict()["state"]["run"])) < 400


def test_progress_and_printing(rng):
    values = rng.beta(2, 5, 9000)
    estimator = MeanEstimator((0, 1), atol=0.01)
    assert "No data yet: the mean is wanted" in str(estimator.result())
    with pytest.warns(ConvergenceWarning, match="roughly 1,.00 more samples"):
        estimator.fit(values[:1300])
    assert estimator.progress_ == pytest.approx(0.5, abs=0.06)
    assert 0 < estimator.samples_to_next_look_ < 9
    assert str(estimator.fit(values).result()).startswith("The mean is 0.28")
    assert estimator.result().records()[0]["total"] == pytest.approx(
        values[: estimator.n_samples_].sum()
    )
    assert "standard deviation" in estimator.plan().summary()
    assert "<table>" in MeanEstimator(rtol=0.1, threshold=3).plan()._repr_html_()


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        ([1, 101], "X=101 at position 1 .* from 0 to 100.* clip .* changes what is estimated"),
        (np.array([1, -0.5]), "X=-0.5 at position 1 is not within"),
        ([1, 10**400], "at position 1 is not within"),
        (np.array([1, np.inf]), "X=inf at position 1"),
        (np.array([1, np.nan]), "X=nan at position 1 .* not missing"),
        ([1, math.nan], "X=nan at position 1 .* not missing"),
        ([1, None], "X=None at position 1 .* not missing"),
        (pd.Series([1, None], dtype="Float64"), "at position 1 .* not missing"),
        (["1.5", "many"], "X='many' at position 1"),
    ],
)
def test_bad_values_apply_nothing(batch, message):
    estimator = MeanEstimator().partial_fit([" 2.5", True, 3])
    before = estimator.to_dict()
    with pytest.raises(ValueError, match=message):
        estimator.partial_fit(batch)
    assert estimator.to_dict() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": 5}, "bounds=5 must be a pair"),
        ({"bounds": (1, 0)}, "must rise"),
        ({"bounds": (0, math.inf)}, r"bounds\[1\]=inf"),
        ({"bounds": (1e15, 1e15 + 1)}, "Subtract a constant"),
        ({"bounds": (-1, 1), "rtol": 0.1}, "rtol=0.1 needs bounds that are not negative"),
        ({"atol": 200}, "atol=200 .* to 100"),
        ({"threshold": 100}, "threshold=100 .* between the bounds"),
        ({"min_samples": 0}, "min_samples=0"),
    ],
)
def test_nonsense_parameters(arguments, message):
    with pytest.raises(ValueError, match=message):
        MeanEstimator(**arguments).plan()


def test_the_plan_needs_a_sensible_guess():
    with pytest.raises(ValueError, match="std=60 .* from 0 to 50"):
        MeanEstimator().plan().expected_samples(60)
    with pytest.raises(ValueError, match="mean=None"):
        MeanEstimator(rtol=0.1).plan().expected_samples(5)
    plan = MeanEstimator(threshold=30).plan()
    assert plan.expected_samples(10, mean=40) < plan.expected_samples(10) / 10


def test_real_counts_that_are_not_poisson():
    flares = [y["c-class-flares"] for _, y in datasets.SolarFlare()]
    with pytest.warns(AssumptionWarning, match="Use MeanEstimator"):
        PoissonEstimator(rtol=0.3).fit(flares)
    low, high = MeanEstimator((0, 10), atol=0.05).partial_fit(flares).anytime_interval_
    assert low < np.mean(flares) < high < low + 0.25


def test_in_agg_and_in_a_tap():
    agg, tap = (
        Agg("x", "shop", BoundedMean((0, 5), atol=0.5)),
        Tap(BoundedMean((0, 5)), "x", "skip"),
    )
    for i in range(300):
        agg.learn_one({"shop": "ab"[i % 2], "x": 1.5 + i % 2})
        tap.learn_one({"x": 0.25})
    assert agg.transform_one({"shop": "b"}) == {"x_boundedmean_by_shop": 2.5}
    assert all(result.done for result in group_results(agg).values())
    later = Tap(BoundedMean((1, 5)), "x", "skip")
    later.learn_many(pd.DataFrame({"x": [1.5, None, 2.5]}))
    assert (tap.target.get(), later.target.get(), later.n_missing) == (0.25, 2, 1)
    with pytest.raises(ValueError, match=r"x\['x'\]=7.* at position 2"):
        later.learn_many(pd.DataFrame({"x": [1.5, None, 7]}))
    with pytest.raises(ValueError, match="0/1 events"):
        Monitored(linear_model.LogisticRegression(), BoundedMean())
