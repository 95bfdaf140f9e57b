"""A plan's exact figures, and the audit."""

import copy
import math

import numpy as np
import pytest
from benchmarks import rivals
from oracle import Law, law_of, stopping_law
from rules import RULES, every_rule, make
from scipy import stats

from seqest import BernoulliEstimator, PoissonEstimator, audit
from seqest._rate import outcomes


@every_rule
def test_figures_match_the_oracle(rule, method):
    estimator = make(rule, method)
    plan = estimator.plan()
    for theta in (RULES[rule][2], 0.05, 0.93):
        law = law_of(estimator, theta)
        miss = law.miss(theta, estimator.atol, estimator.rtol)
        assert plan.miss_probability(theta) == pytest.approx(miss, rel=1e-8, abs=1e-14)
        assert plan.expected_samples(theta) == pytest.approx(law.mean(), rel=1e-8)
        for q in (0.01, 0.5, 0.99):
            assert plan.samples_quantile(theta, q) == law.quantile(q)


def test_binned_figures_for_huge_totals_match_the_full_sums(monkeypatch):
    plan = PoissonEstimator(atol=0.3).plan()
    stage = np.searchsorted(plan.stages, plan.expected_samples(2500))
    theta = plan._design.boundary.start[stage, 0] / plan.stages[stage] + 0.2
    binned = plan.miss_probability(theta), plan.expected_samples(theta)
    monkeypatch.setattr(outcomes, "_MAX_POINTS", math.inf)
    assert binned == pytest.approx(
        (plan.miss_probability(theta), plan.expected_samples(theta)), rel=1e-4
    )


def test_shapes_and_ends():
    plan = make(1).plan()
    assert isinstance(plan.expected_samples(0.2), float)
    assert plan.miss_probability([[0.1, 0.2]]).shape == (1, 2)
    assert plan.samples_quantile([0.1, 0.2], [[0.5], [0.9]]).shape == (2, 2)
    assert plan.expected_samples([0, 1]) == pytest.approx(plan.stages[0])
    assert plan.miss_probability([0, 1]) == pytest.approx(0, abs=1e-20)
    assert plan.samples_quantile(0.5, 1) == plan.max_samples == plan.stages[-1]
    assert plan.stops(plan.stages[0], 0) is True
    assert plan.stops(plan.stages[0] - 1, 0) is False
    for rule in (2, 3, 7):
        assert make(rule).plan().expected_samples(0) == math.inf
    assert (
        make(3).plan().expected_samples(1e-13)
        == make(6).plan().samples_quantile(1e13, 0.5)
        == math.inf
    )


@pytest.mark.parametrize("theta", [-0.1, 1.5, math.nan, "0.1", None, [0.1, 2]])
def test_a_bad_true_value_is_refused(theta):
    with pytest.raises(ValueError, match=r"theta=.* from 0 to 1"):
        make(1).plan().expected_samples(theta)


@pytest.mark.parametrize("q", [0, 95, math.nan])
def test_a_bad_quantile_is_refused(q):
    with pytest.raises(ValueError, match="q="):
        make(1).plan().samples_quantile(0.1, q)


def test_a_plan_is_immutable():
    plan = make(1).plan()
    with pytest.raises(AttributeError, match="immutable"):
        plan.miss_bound = 0
    with pytest.raises(ValueError, match="read-only"):
        plan.stages[0] = 1
    assert copy.deepcopy(plan) is plan


@every_rule
@pytest.mark.slow
def test_the_summary_says_what_was_asked_and_proved(rule, method):
    plan = make(rule, method).plan()
    words = " ".join(plan.summary().split())
    for part in (
        "95% confidence",
        "mean samples",
        f"at most {plan.miss_bound:.4g}",
        "identically distributed",
    ):
        assert part in words
    assert (f"Theorem {rule}" in words) == (method == "paper")
    assert "<table>" in plan._repr_html_()


def paper_rule(atol, level):
    def stops(n, k):
        tails = stats.binom.sf(k - 1, n, k / n - atol), stats.binom.cdf(k, n, k / n + atol)
        return np.nan_to_num(tails).max(axis=0) <= level

    return np.arange(1, round(1.1 / atol**2)), stops


def always(n, k):
    return True


# The worst misses of published rules, from a separate computation.
@pytest.mark.parametrize(
    ("rule", "atol", "worst"),
    [
        (([385], always), 0.05, 0.05272),
        (([390], always), 0.05, 0.05419),
        (([391], always), 0.05, 0.04867),
        (rivals.wald(0.05), 0.05, 0.2212),
        (paper_rule(0.1, 0.025), 0.1, 0.04937),
        (paper_rule(0.1, 0.0255), 0.1, 0.05044),
        (paper_rule(0.05, 0.025), 0.05, 0.04901),
        (rivals.frey(0.05), 0.05, 0.04975),
        (rivals.double_parabolic(0.05, 0.12931), 0.05, 0.04781),
    ],
)
@pytest.mark.slow
def test_the_audit_of_published_rules(rule, atol, worst):
    found = audit(*rule, atol=atol)
    low, high = found.worst_miss
    assert low * (1 - 3e-4) <= worst <= high <= 1.01 * low
    law = stopping_law(*rule, found.worst_at)
    assert law.miss(found.worst_at, atol * (1 - 1e-10)) == pytest.approx(low, rel=1e-5)


@pytest.mark.slow
def test_the_audit_of_freys_rule_at_a_hundredth():
    low, high = audit(*rivals.frey(0.01), atol=0.01).worst_miss
    assert 0.049 < low <= 0.05
    assert high <= 1.01 * low


@pytest.mark.parametrize("rule", [1, 4, 5])
@pytest.mark.parametrize("method", ["paper", "tuned"])
@pytest.mark.slow
def test_the_audit_agrees_with_a_plans_own_bound(rule, method):
    estimator = make(rule, method)
    plan, family = estimator.plan(), "poisson" if rule == 5 else "bernoulli"
    low, high = audit(
        plan.stages, plan.stops, atol=estimator.atol, rtol=estimator.rtol, family=family
    ).worst_miss
    assert low <= plan.miss_bound
    assert plan.miss_bound / 1.05 < high <= 1.01 * low


def test_the_audit_of_odd_and_of_very_safe_rules():
    for rule in [([20, 40, 60], lambda n, k: (k % 3 == 0) | (n == 60)), ([900], always)]:
        low, high = audit(*rule, atol=0.1).worst_miss
        grid = max(stopping_law(*rule, p).miss(p, 0.1) for p in np.arange(1, 200) / 200)
        assert grid <= high <= 1.01 * low


def test_no_bounded_rule_can_keep_an_open_ended_promise():
    assert audit([500], always, rtol=0.1).worst_miss == (1, 1)
    assert audit([500], always, atol=0.1, family="poisson").worst_at == math.inf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"atol": None}, "no margin"),
        ({"stops": lambda n, k: k < 3}, "not bounded"),
        ({"stops": lambda n, k: k / n}, "must return booleans"),
        ({"stops": 5}, "stops=5"),
        ({"stages": [20, 10]}, r"stages\[1\]=10"),
        ({"stages": [10**9]}, "at most"),
        ({"family": "normal"}, "family='normal'"),
    ],
)
def test_the_audit_refuses_nonsense(arguments, message):
    with pytest.raises(ValueError, match=message):
        audit(**{"stages": [10, 20], "stops": always, "atol": 0.1, **arguments})


def test_the_defaults():
    assert BernoulliEstimator().plan() is BernoulliEstimator(atol=0.01).plan()
    assert (
        PoissonEstimator(method="paper").plan()
        is PoissonEstimator(rtol=0.05, method="paper").plan()
    )


def test_the_promise_is_not_for_the_runs_that_finish_in_time():
    """The figures in docs/limits.md."""
    plan = BernoulliEstimator(atol=0.01).plan()
    law = stopping_law(plan.stages, plan.stops, 0.1)
    in_time = Law(*(column[law.n <= 3400] for column in (law.n, law.k, law.mass)))
    assert in_time.mass.sum() == pytest.approx(0.12, abs=0.01)
    assert in_time.miss(0.1, 0.01) / in_time.mass.sum() == pytest.approx(0.23, abs=0.02)
    assert in_time.miss(0.1, 0.01) < 0.05
