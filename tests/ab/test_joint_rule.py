"""The promise of the stopping rule, what it costs, and its interface."""

import itertools
import json
import math

import numpy as np
import pytest
from joint_oracle import decisions, exact, normal_theory, simulate, single_events, watched

from seqest._ab.joint.forecast import forecast
from seqest._ab.joint.rule import JointStop

KINDS = list(itertools.product([True, False], repeat=2))
# rates, shares, ratio, margin, and the most users allowed, as a multiple of normal theory
ROWS = [
    ((0.1, 0.12), (0.5, 0.5), False, 0.01, 1.3),
    ((0.1, 0.12), (0.9, 0.1), False, 0.01, 1.35),
    ((0.1, 0.102), (0.5, 0.5), False, 0.002, 1.15),
    ((0.05, 0.051), (0.5, 0.5), True, 0.03, 1.25),
    ((0.01, 0.012), (0.5, 0.5), False, 0.01, 2.6),
]


def settings(bernoulli=True, ratio=False, margin=0.01, delta=0.05, variants=2):
    return dict(bernoulli=bernoulli, ratio=ratio, margin=margin, delta=delta, variants=variants)  # noqa: C408


def periods(*stretches):
    """Running sizes from (periods, users of each variant in one of them)."""
    return np.cumsum([users for count, users in stretches for _ in range(count)], axis=0)


SCHEDULES = {
    "steady": periods((900, (40, 40))),
    "90/10": periods((900, (270, 30))),
    "huge first": periods((1, (9000, 9000)), (900, (40, 40))),
    "tiny, then huge": periods((1, (2, 1)), (30, (2500, 2500))),
    "pause": periods((20, (40, 40)), (30, (40, 0)), (900, (40, 40))),
    "split reverses": periods((10, (180, 20)), (900, (20, 180))),
    "by turns": periods(*[(1, (400, 0)), (1, (0, 400))] * 90),
}


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize(("bernoulli", "ratio"), KINDS)
@pytest.mark.slow
def test_the_exact_miss_probability_is_within_delta(schedule, bernoulli, ratio):
    sizes = SCHEDULES[schedule] * (1 if bernoulli else 0.731)
    cases = [(0.12, 0.05), (0.5, 0.1)] if ratio else [(0.03, 0.05), (0.03, 0.3)]
    for (margin, delta), rates in itertools.product(cases, [(0.15, 0.17), (0.1, 0.98)]):
        assert exact(sizes, rates, **settings(bernoulli, ratio, margin, delta))[0] <= delta


@pytest.mark.slow
def test_the_promise_holds_where_the_stop_moves_from_one_look_to_the_next():
    sizes = periods((900, (900, 100)))
    misses = [exact(sizes, (0.02, rate), **settings())[0] for rate in np.linspace(0.1, 0.125, 11)]
    assert max(misses) <= 0.05


@pytest.mark.parametrize(("bernoulli", "ratio"), KINDS)
@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.02, 0.98)])
@pytest.mark.slow
def test_a_first_batch_at_the_threshold_uses_most_of_delta_and_no_more(bernoulli, ratio, shares):
    test, rates = settings(bernoulli, ratio, 0.005 if ratio else 2e-4), (0.1, 0.1)
    level = JointStop(**test).looks.offer(1e8 * np.array(shares))
    users = watched(bernoulli, ratio, test["margin"], shares, np.multiply(shares, rates))
    misses = []
    for offset in (0.995, 1, 1.005):
        first = np.multiply(shares, offset * users / level.threshold)
        schedule = np.round(first * np.array([[1, 1], [1.15, 1.03], [1.3, 1.3], [2, 2]]))
        misses.append(simulate(schedule, lambda _: rates, 60_000, **test)[0])
    assert 0.03 < max(misses) <= 0.05


@pytest.mark.parametrize(("rates", "shares", "ratio", "margin", "most"), ROWS)
@pytest.mark.slow
def test_single_events_cost_little_and_as_forecast(rates, shares, ratio, margin, most):
    rng, test = np.random.default_rng(3), settings(ratio=ratio, margin=margin)
    runs = 20 if ratio or margin < 0.01 else 100  # The long runs vary less.
    users = np.mean([single_events(rates, shares, rng, **test)[1] for _ in range(runs)])
    assert users <= most * normal_theory(rates, shares, ratio, margin)
    assert forecast(JointStop(**test), rates, shares).mean == pytest.approx(users, rel=0.1)


@pytest.mark.parametrize(("rates", "shares", "ratio", "margin", "most"), ROWS)
@pytest.mark.slow
def test_daily_totals_keep_the_promise(rates, shares, ratio, margin, most):
    day = np.round(np.multiply(shares, normal_theory(rates, shares, ratio, margin) / 20))
    test = settings(ratio=ratio, margin=margin)
    assert simulate(periods((200, day)), lambda _: rates, 10_000, **test)[0] <= 0.05


@pytest.mark.slow
def test_a_hundred_variants_keep_the_promise():
    sizes, test = periods((60, [2000] * 100)), settings(variants=100)
    assert simulate(sizes, lambda _: [0.1] * 100, 1000, **test)[0] <= 0.05


DRIFTS = {
    "ramp up": lambda day: min(0.05 + 0.01 * day, 0.15),
    "ramp down": lambda day: max(0.15 - 0.01 * day, 0.05),
    "weekends": lambda day: 0.1 + 0.02 * (day % 7 > 4),
    "novelty": lambda day: 0.1 + 0.015 * 0.7**day,
    "jump": lambda day: 0.02 if day < 2 else 0.3,
}


@pytest.mark.parametrize("drift", DRIFTS)
@pytest.mark.parametrize("day", [(2000, 2000), (3600, 400)])
@pytest.mark.parametrize(("ratio", "margin"), [(False, 0.01), (True, 0.05)])
@pytest.mark.slow
def test_a_common_drift_gives_no_false_effect(drift, day, ratio, margin):
    test = settings(ratio=ratio, margin=margin)
    false, _ = simulate(periods((400, day)), lambda t: [DRIFTS[drift](t)] * 2, 4000, **test)
    assert false <= 0.05


@pytest.mark.parametrize(("bernoulli", "ratio"), KINDS)
@pytest.mark.slow
def test_look_decides_as_the_oracle_does_and_survives_json(bernoulli, ratio):
    test = settings(bernoulli, ratio, 0.1 if ratio else 0.03, variants=3)
    rng, schedule = np.random.default_rng(4), periods((150, (60, 50, 40)))
    looks = {sizes[0]: stops for sizes, stops in decisions(schedule, **test)}
    state, answers = JointStop(**test).looks.state(), set()
    for sizes in schedule:
        rule, totals = JointStop(**test), rng.binomial(sizes, (0.3, 0.2, 0.4))
        rule.looks.restore(json.loads(json.dumps(state, allow_nan=False)))
        answer, state = rule.look(sizes.tolist(), totals.tolist()), rule.looks.state()
        assert answer == (sizes[0] in looks and looks[sizes[0]](totals))
        answers.add(answer)
    assert answers == {False, True}


@pytest.mark.parametrize("margin", [0.1, 0.5])
@pytest.mark.slow
def test_it_never_stops_before_min_samples(margin):
    rule = JointStop(**settings(ratio=True, margin=margin), min_samples=10**6)
    assert not rule.look([499_999, 500_000], [200_000, 200_000])
    assert rule.next_look >= 10**6
    assert rule.look([500_000, 500_000], [200_000, 200_000])


@pytest.mark.parametrize(("bernoulli", "ratio"), KINDS)
@pytest.mark.parametrize("delta", [1e-10, 0.5])
@pytest.mark.parametrize("variants", [2, 100])
@pytest.mark.slow
def test_the_extremes_stop_on_huge_counts_and_not_on_none(bernoulli, ratio, delta, variants):
    for margin in (0.005, 0.25, 0.99) if ratio else (1e-4, 0.9):
        rule = JointStop(**settings(bernoulli, ratio, margin, delta, variants))
        assert not rule.look([0] * variants, [0] * variants)
        assert not rule.look([1] * variants, [0] * variants)
        assert rule.look([10**30] * variants, [10**29] * variants)


@pytest.mark.slow
def test_a_forecast_in_mid_run_agrees_and_leaves_the_rule_alone():
    rule = JointStop(**settings(margin=0.002))
    whole = forecast(rule, (0.1, 0.1), (1, 1))
    rule.look([50_000, 50_000], [5000, 5000])
    state, rest = rule.looks.state(), forecast(rule, (0.1, 0.1), (1, 1), sizes=(50_000, 50_000))
    assert rule.looks.state() == state
    assert rest.mean == pytest.approx(whole.mean, rel=0.03)
    assert whole.quantile(0) <= whole.mean <= whole.quantile(1)
    assert forecast(JointStop(**settings(ratio=True)), (0.1, 0), (1, 1)).mean == math.inf
