"""The promise of a lift test, by enumeration and simulation that share no code with its proof."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from seqest import LiftEstimator
from seqest._lift.penalty import Sums, penalties

VALUES = st.sampled_from([0.0, 1.0]) | st.floats(0, 1)
TILTS = st.floats(-0.99, 0.99)


def penalty(tilt, values, past_n, centre):
    values = np.array(values)
    users = Sums(*np.array([[len(values)], [values.sum()], [values @ values]]))
    past = Sums(*np.array([[past_n], [past_n * centre], [0]], dtype=float))
    return penalties(np.array([[tilt]]), users, past).item()


def g(u):
    return u - math.log1p(u)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(TILTS, st.lists(VALUES, min_size=1, max_size=8), VALUES)
def test_the_sums_bound_the_penalty_round_a_centre(tilt, values, centre):
    exact = sum(g(tilt * (x - centre)) for x in values)
    bound = penalty(tilt, values, 100, centre)
    assert bound >= exact - 1e-9
    if set(values) <= {0, 1}:
        assert bound == pytest.approx(exact, abs=1e-9)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(TILTS, st.lists(VALUES, min_size=2, max_size=5))
def test_a_first_period_pays_at_least_the_mean_over_the_orders_of_its_users(tilt, values):
    each = [
        sum(g(tilt * (x - (sum(order[:i]) / i if i else 0))) for i, x in enumerate(order))
        for order in itertools.permutations(values)
    ]
    assert penalty(tilt, values, 0, 0) >= np.mean(each) - 1e-9


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True)
@given(TILTS, st.lists(st.tuples(VALUES, VALUES, st.floats(0, 1)), min_size=1, max_size=5))
def test_a_first_periods_bet_is_fair_for_users_with_different_laws(tilt, laws):
    expected, mean = sum(a * p + b * (1 - p) for a, b, p in laws), 0
    for outcome in itertools.product(*([(a, p), (b, 1 - p)] for a, b, p in laws)):
        values, chances = zip(*outcome, strict=True)
        gain = tilt * (sum(values) - expected) - penalty(tilt, values, 0, 0)
        mean += math.prod(chances) * math.exp(gain)
    assert mean <= 1 + 1e-9


@pytest.mark.parametrize("n", [2, 30, 3000])
def test_a_first_periods_bet_is_fair_and_wastes_little(n):
    k, rates = np.arange(n + 1.0), np.array([0.001, 0.1, 0.5, 0.9, 0.999])[:, None, None]
    tilts = np.tile(np.array([-0.9, -0.3, 0.3, 0.9]) / math.sqrt(n), (n + 1, 1))
    cost = penalties(tilts, Sums(k * 0 + n, k, k), Sums(*np.zeros((3, n + 1))))
    gains = np.exp(tilts * (k[:, None] - n * rates) - cost)
    means = (stats.binom.pmf(k[:, None], n, rates) * gains).sum(axis=1)
    assert means.max() <= 1
    assert n < 3000 or means.min() > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("threshold", [0, 0.5])
def test_one_period_exactly_for_all_rates(threshold):
    sizes, rates = (30, 18), np.linspace(0.01, 1, 34)
    ends = np.zeros((sizes[0] + 1, sizes[1] + 1, 2))
    for totals in np.ndindex(ends.shape[:2]):
        test = LiftEstimator(min_lift=0.5, threshold=threshold, confidence_level=0.5, split=None)
        low, high = test.partial_fit_totals(["A", "B"], totals, sizes).anytime_interval_["B"]
        assert (test.verdict_["B"] == "above") == (low > threshold)
        assert (test.verdict_["B"] == "below") == (high < threshold)
        ends[totals] = low, high
    worst = 0
    for pair in itertools.product(rates, rates):
        lift = pair[1] / pair[0] - 1
        each = (stats.binom.pmf(range(n + 1), n, p) for n, p in zip(sizes, pair, strict=True))
        worst = max(worst, np.outer(*each)[(lift < ends[..., 0]) | (ends[..., 1] < lift)].sum())
    assert 0.001 < worst <= 0.5


DAYS = np.arange(40)
SCENES = {
    "a ramp on a trend": (0.3 - 0.006 * DAYS, 0 * DAYS, np.clip(0.03 * DAYS, 0.02, 0.9)),
    "a lift that turns round": (0.2 + 0 * DAYS, 0.8 - 0.04 * DAYS, 0.5 + 0 * DAYS),
    "pauses": (0.1 + 0.7 * (DAYS % 2), 0.2 + 0 * DAYS, np.array([0, 0.9, 0.1, 1, 0.5] * 8)),
    "rates near 1": (0.97 + 0 * DAYS, -0.02 * (DAYS % 3), 0.3 + 0 * DAYS),
}


@pytest.mark.slow
@pytest.mark.parametrize("whales", [False, True])
@pytest.mark.parametrize("scene", SCENES)
def test_no_more_runs_ever_miss_a_moving_lift_than_allowed(scene, whales):
    """At 50% confidence, so that misses are common enough to count."""
    rates, lifts, shares = SCENES[scene]
    means = np.stack([rates, rates * (1 + lifts)], axis=1)
    rng, runs, misses = np.random.default_rng(0), 120, 0
    for _ in range(runs):
        n = rng.multinomial(rng.integers(2, 400, len(DAYS)), np.stack([1 - shares, shares], axis=1))
        totals = squares = rng.binomial(n, means)
        if whales:  # One buyer in 50 spends 100, and the rest 2.
            rich = rng.binomial(totals, 0.02)
            totals, squares = (2**power * (totals - rich) + 100**power * rich for power in (1, 2))
        test = LiftEstimator(
            min_lift=0.1, confidence_level=0.5, bounds=(0, 100) if whales else None, split=None
        ).partial_fit_totals(
            ["A", "B"] * len(DAYS),
            totals.ravel(),
            n.ravel(),
            period=DAYS.repeat(2),
            sum_of_squares=squares.ravel() if whales else None,
        )
        control, variant = (means.T * n.prod(axis=1) / n.sum(axis=1)).cumsum(axis=1)
        misses += any(
            not look.interval.low
            <= variant[look.period] / control[look.period] - 1
            <= look.interval.high
            for look in test._run.report().state.comparisons[0].trail
            if control[look.period]
        )
    assert misses <= runs / 2


@pytest.mark.slow
def test_traffic_that_chases_the_leader_gives_few_false_verdicts():
    rng, false = np.random.default_rng(0), 0
    for _ in range(50):
        test, share = LiftEstimator(min_lift=0.3, confidence_level=0.8, split=None), 0.5
        for day in range(10):
            n = rng.multinomial(300, [1 - share, share])
            test.partial_fit_totals(["A", "B"], rng.binomial(n, 0.1 + 0.07 * day), n)
            share = 0.9 if test.anytime_estimate_["B"] > 0 else 0.1
        false += test.verdict_["B"] in ("above", "below")
    assert false <= 10


def test_the_variants_share_the_chance_of_a_miss():
    three = LiftEstimator(("A", "B", "C"), confidence_level=0.9)
    three.partial_fit_totals(["A", "B", "C"], [100, 130, 90], [1000] * 3)
    two = LiftEstimator().partial_fit_totals(["A", "B"], [100, 130], [1000] * 2)
    assert three.anytime_interval_["B"] == pytest.approx(two.anytime_interval_["B"])
