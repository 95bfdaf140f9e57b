"""The false alarm guarantee, by exact arithmetic, by enumeration and by simulation."""

import itertools
import math
from collections import Counter
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import stats

from seqest._core.families import BERNOULLI, POISSON
from seqest._monitor.charts import charts_for
from seqest._monitor.evidence import log_ratio, log_tail
from seqest._monitor.windows import schedule_for
from seqest.river import RateMonitor

pytestmark = pytest.mark.slow

DIRECTIONS = ("up", "down", "both")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def draw(rng, family, rate, n):
    return rng.poisson(rate, n) if family == "poisson" else rng.random(n) < rate


@pytest.mark.parametrize("false_alarm_rate", [1e-30, 1e-6, 0.5])
@pytest.mark.parametrize(
    ("bernoulli", "limit"),
    [(True, p) for p in (1e-30, 1e-4, 0.1, 0.5, 0.9, 1 - 1e-12)]
    + [(False, mean) for mean in (1e-30, 0.3, 40, 1e12, 1e30)],
)
def test_the_charts_meet_the_terms_of_the_proof(bernoulli, limit, false_alarm_rate):
    with localcontext(prec=120):
        for direction in DIRECTIONS:
            spent, p = 0, Decimal(limit)
            for chart in itertools.chain(
                *charts_for(limit, false_alarm_rate, direction, BERNOULLI if bernoulli else POISSON)
            ):
                nats = Decimal(chart.nats)
                tilt, height = chart.gain * nats, chart.threshold * nats
                cost = (1 + p * (tilt.exp() - 1)).ln() if bernoulli else p * (tilt.exp() - 1)
                divergence = cost - p * tilt
                assert chart.cost * nats >= cost - divergence * Decimal("1e-11")
                spent += divergence / (height.exp() - height - 1)
            assert spent / Decimal(false_alarm_rate) < 1 + 1e-11


@pytest.mark.parametrize("limit", [0.1, 0.6, 0.97])
def test_no_safe_chance_raises_the_potential_faster_than_the_limit_does(limit):
    def potential(w):
        return np.expm1(np.maximum(w, 0)) - np.maximum(w, 0)

    heights, chances = np.linspace(0, 8, 400)[:, None], np.linspace(0, limit, 50)
    for tilt in (0.03, 0.5, 3):
        cost = math.log1p(limit * math.expm1(tilt))
        after = chances * potential(heights + tilt - cost) + (1 - chances) * potential(
            heights - cost
        )
        assert (after - potential(heights)).max() <= cost - limit * tilt + 1e-9


def test_the_tail_bound_is_above_the_true_tail_and_close_to_it(rng):
    for _ in range(600):
        a, b = (int(10 ** rng.uniform(0, 4)) for _ in "ab")
        rate = 10 ** rng.uniform(-3, 0)
        x, y = int(rng.binomial(a, min(rate * rng.uniform(1, 3), 1))), int(rng.binomial(b, rate))
        if x * b <= y * a:
            continue
        for family, law in (
            (BERNOULLI, stats.hypergeom(a + b, x + y, a)),
            (POISSON, stats.binom(x + y, a / (a + b))),
        ):
            truth = law.logsf(x - 1)
            bound = log_tail((a, x), (b, y), log_ratio((a, x), (b, y), family), family)
            if truth > -600:
                assert truth - 1e-7 <= bound <= truth + (0.1 if truth < -9 else math.inf)


def test_the_tail_of_huge_counts_is_the_normal_one():
    high, low = (1, 10**30 + 7 * 10**15), (1, 10**30)
    bound = log_tail(high, low, log_ratio(high, low, POISSON), POISSON)
    assert 0 < bound - stats.norm.logsf(7 / math.sqrt(2)) < 0.05


@pytest.mark.parametrize("family", [BERNOULLI, POISSON])
def test_the_levels_of_the_tests_add_up_to_at_most_one_share_an_event(family):
    schedule, spent = schedule_for(family), 0
    for step in range(1, 2**16 + 1):
        spent += sum(w.share * w.length for w in schedule.due(step) if w.length < step)
        assert spent <= step
    assert spent > 0.8 * step


def test_given_any_total_few_orders_of_the_events_raise_an_alarm():
    """At every steady rate, all orders with the same total are equally likely."""
    blocks, size, rate, alarmed = 3, 16, 0.01, Counter()
    for totals in itertools.product(range(size + 1), repeat=blocks):
        monitor = RateMonitor(None, rate, direction="both")
        for total in totals:
            monitor.update_totals(total, size)
        if monitor.n_alarms:
            alarmed[sum(totals)] += math.prod(math.comb(size, total) for total in totals)
    worst = max(count / math.comb(blocks * size, total) for total, count in alarmed.items())
    assert 0 < worst <= rate * blocks * size / 2


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("has_limit", [True, False])
@pytest.mark.parametrize(
    ("family", "rate"),
    [
        ("bernoulli", 0.02),
        ("bernoulli", 0.6),
        ("bernoulli", 0.95),
        ("poisson", 0.1),
        ("poisson", 40),
    ],
)
def test_false_alarms_are_as_rare_as_promised(family, rate, has_limit, direction, rng):
    monitor = RateMonitor(rate if has_limit else None, 2e-3, family, direction=direction)
    monitor.update_many(draw(rng, family, rate, 100_000))
    assert 0 < monitor.n_alarms <= 200


@pytest.mark.parametrize("has_limit", [True, False])
@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
def test_totals_mixed_with_events_keep_the_guarantee(family, has_limit, rng):
    monitor = RateMonitor(0.3 if has_limit else None, 5e-3, family, direction="both")
    for _ in range(2000):
        if family == "poisson":
            n = rng.exponential(10)
            monitor.update_totals(int(rng.poisson(0.3 * n)), n)
        else:
            n = int(rng.integers(1, 30))
            monitor.update_totals(int(rng.binomial(n, 0.3)), n)
        monitor.update_many(draw(rng, family, 0.3, rng.integers(4)))
    assert 0 < monitor.n_alarms <= 5e-3 * monitor.n_events


@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
def test_the_memory_of_earlier_stretches_keeps_within_its_budget(family, rng):
    """Given a restart, however it came about, the steady data after it seldom raise an alarm.

    A wild blip forces the restart. Two confidence sequences must then hold, each at an eighth of
    false_alarm_rate for every event in its first step. The windows of three totals add their own.
    """
    rate, n, trials, alarms = 1e-5, 100, 300, 0
    for _ in range(trials):
        totals = draw(rng, family, 0.3, (4, n)).sum(axis=1).tolist()
        monitor = RateMonitor(None, rate, family, direction="up", keep_rounds=False)
        monitor.update_totals([totals[0], 0, *totals[1:]], [n, 10 * n - 1, n, n, n])
        assert len(monitor.references) > 1
        alarms += monitor.n_alarms
    assert alarms <= stats.poisson.isf(1e-3, trials * rate * n * (2 / 8 + 2))


@pytest.mark.parametrize("acknowledges", [False, True])
@pytest.mark.parametrize("direction", ["up", "both"])
def test_relapses_and_acknowledgements_keep_the_guarantee(direction, acknowledges, rng):
    """The safe rate swings as far as it may, which the search for a relapse takes for changes."""
    callback = RateMonitor.acknowledge if acknowledges else None
    monitor = RateMonitor(
        0.2, 1e-2, direction=direction, repeat=False, keep_rounds=False, on_alarm=callback
    )
    swings = np.tile(np.repeat([0, 0.2], [20, 200]), 200) if direction == "up" else 0.2
    monitor.update_many(rng.random(44_000) < swings)
    assert 0 < monitor.n_alarms <= 440


def test_a_relapse_is_evidence_enough_against_the_limit_by_itself(rng):
    """As much as the least that any chart needs, by a likelihood ratio worked out here."""
    limit, rate, relapses = 0.05, 1e-4, 0
    for _ in range(60):
        monitor = RateMonitor(limit, rate, repeat=False, keep_rounds=False)
        for chance in rng.choice([0, 0.06, 0.3, 1], 12):
            in_alarm, before = monitor.in_alarm, monitor.alarms
            monitor.update_totals(int(rng.binomial(40, chance)), 40)
            if in_alarm and monitor.drift_detected:
                relapses, alarm = relapses + 1, monitor.alarm_log[-1]
                n = alarm.event - alarm.start + 1
                k = round(alarm.rate * n)
                assert alarm.start > before[-1]
                assert stats.binom.logpmf(k, n, k / n) - stats.binom.logpmf(k, n, limit) > 6
    assert relapses > 30


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_min_change_keeps_the_guarantee(direction, rng):
    monitor = RateMonitor(None, 2e-2, direction=direction, min_change=0.05, keep_rounds=False)
    monitor.update_many(rng.random(20_000) < 0.3)
    assert 0 < monitor.n_alarms <= 400


@pytest.mark.parametrize("limit", [0.1, 0.9])
def test_chances_that_depend_on_the_past_keep_the_guarantee(limit, rng):
    monitor, x = RateMonitor(limit, 1e-2), False
    for u in rng.random(50_000).tolist():
        x = u < (limit if x or monitor.warning_detected else 0.9 * limit)
        monitor.update(x)
    assert monitor.n_alarms <= 500
