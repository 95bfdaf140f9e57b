"""The paper's rules, and each correction to them."""

import numpy as np
import pytest
from oracle import kind_of, law_of
from rules import RULES, make
from scipy import stats

from seqest import BernoulliEstimator, PoissonEstimator

# At δ = 0.05 and growth 0.5, from a separate forward recursion: theta, miss, expected samples.
REFERENCE = [
    (
        BernoulliEstimator(atol=0.05, method="paper"),
        "110 162 239 352 519 765 1127",
        [(0.1037, 1.43428e-3, 456.946), (0.4871, 5.95031e-3, 765.000)],
    ),
    (
        BernoulliEstimator(rtol=0.1, sampling="inverse", method="paper"),
        "62 91 134 196 288 423 620 911 1338",
        [(0.1037, 1.72579e-3, 8784.957), (0.4871, 6.20409e-4, 1272.832)],
    ),
    (
        BernoulliEstimator(atol=0.01, rtol=0.1, method="paper"),
        "67 99 148 220 327 486 723 1077 1603 2386 3552 5289 7873 11721",
        [(0.0213, 9.19041e-4, 3044.946), (0.4871, 6.75468e-4, 1401.726)],
    ),
    (
        PoissonEstimator(atol=0.1, rtol=0.1, method="paper", growth=0.5),
        "7 10 14 21 30 43 63 92 135 197 289 422 618 903 1322",
        [(0.3137, 6.17221e-4, 417.764), (9.713, 1.42204e-3, 134.947)],
    ),
]


@pytest.mark.parametrize(("estimator", "stages", "rows"), REFERENCE)
def test_reference_values(estimator, stages, rows):
    plan = estimator.plan()
    assert plan.stages.tolist() == list(map(int, stages.split()))
    for theta, miss, samples in rows:
        assert plan.miss_probability(theta) == pytest.approx(miss, rel=1e-5)
        assert plan.expected_samples(theta) == pytest.approx(samples, abs=1e-3)
        assert miss < plan.miss_bound <= 0.05


@pytest.mark.parametrize(
    "estimator",
    [make(rule, "paper") for rule in RULES]
    + [BernoulliEstimator(atol=atol, method="paper", growth=0.02) for atol in (0.05, 0.45)],
    ids=repr,
)
def test_the_table_is_the_rule_at_every_total(estimator):
    plan, kind = estimator.plan(), kind_of(estimator)
    a, r, level = estimator.atol or 0, estimator.rtol or 0, plan._design.off_plan.level
    assert level <= 0.05 / (2 * len(plan.stages))
    for stage in plan.stages[plan.stages < 3000]:
        total = np.arange(stage + 1 if kind == "bernoulli" else 60_000)
        n, k = (stage + total, stage) if kind == "inverse" else (stage, total)
        lower, upper = (
            np.minimum(k / n - a, k / n / (1 + r)),
            np.maximum(k / n + a, k / n / (1 - r)),
        )
        if kind == "poisson":
            tails = stats.poisson.sf(k - 1, n * lower), stats.poisson.cdf(k, n * upper)
        else:
            tails = stats.binom.sf(k - 1, n, lower), stats.binom.cdf(k, n, upper)
        # SciPy gives NaN for a limit outside the range, where the paper's tail is 0.
        expected = (np.nan_to_num(np.where(lower > 0, tails[0], 0)) <= level) & (
            np.nan_to_num(tails[1]) <= level
        )
        np.testing.assert_array_equal(plan.stops(n, k), expected)


@pytest.mark.parametrize("rule", [3, 7])
def test_a_relative_rule_never_stops_at_zero(rule):
    plan = make(rule, "paper").plan()
    assert not plan.stops(plan.stages, 0).any()


def test_theorem_4_ends_in_a_stage_that_always_stops():
    plan = BernoulliEstimator(atol=0.01, rtol=0.1, method="paper").plan()
    assert plan.stops(11721, np.arange(11722)).all()


@pytest.mark.parametrize("rule", [5, 6])
def test_a_poisson_mean_below_the_margin_stops_early(rule):
    law = law_of(make(rule, "paper"), 0.01)
    assert law.mass.sum() == pytest.approx(1)
    assert law.mean() < 60


@pytest.mark.parametrize("rule", [3, 6, 7])
def test_open_ended_stages_grow_geometrically_to_the_limit(rule):
    plan = make(rule, "paper").plan()
    assert (plan.stages[1:] / plan.stages[:-1]).min() > 1.3
    assert plan.stages[-1] >= 10**12
    assert plan.max_samples is None


def test_inverse_sampling_uses_the_exact_tail_of_the_wait():
    plan = BernoulliEstimator(rtol=0.1, sampling="inverse", method="paper").plan()
    # So low a rate stops at the stage of 911 successes, after a negative binomial wait.
    expected = stats.nbinom.ppf([0.1, 0.5, 0.9], 911, 1e-4) + 911
    assert plan.samples_quantile(1e-4, [0.1, 0.5, 0.9]).tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("estimator", "condition"),
    [
        (BernoulliEstimator(atol=0.6), "Theorem 1 needs atol < 1/2"),
        (BernoulliEstimator(atol=0.4, rtol=0.99), "Theorem 4 needs atol < 35/94"),
        (BernoulliEstimator(atol=0.1, rtol=0.2), r"rtol > 70 atol / \(35 - 24 atol\)"),
        (PoissonEstimator(atol=2, rtol=0.2), "Theorem 5 needs atol < 1"),
    ],
)
def test_a_theorems_conditions_bind_the_paper_but_not_tuning(estimator, condition):
    assert estimator.plan().miss_bound <= 0.05
    with pytest.raises(ValueError, match=condition):
        estimator.set_params(method="paper").plan()
