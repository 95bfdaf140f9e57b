"""ValueMonitor's guarantee: each step of the proof by brute force, and the whole by simulation."""

from itertools import permutations

import numpy as np
import pytest

from seqest._monitor.values.levels import LOOKBACKS, level
from seqest._monitor.values.ranks import strongest_rise
from seqest._monitor.values.scales import LAYOUTS
from seqest.river import ValueMonitor

LAWS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "cauchy, far from 0": lambda rng, n: 1e9 + rng.standard_cauchy(n),
    "mostly 0": lambda rng, n: rng.negative_binomial(0.1, 0.2, n),
    "coin": lambda rng, n: rng.random(n) < 0.5,
    "nearly constant": lambda rng, n: np.where(rng.random(n) < 0.003, rng.normal(size=n), 0),
}


@pytest.mark.parametrize("bag", [range(6), [0, 0, 0, 0, 1, 1], [1, 2, 2, 2, 5, 9], [3, 3, 3, 3, 4]])
def test_over_every_order_evidence_reaches_c_at_most_once_in_c(bag):
    orders = set(permutations(bag))
    evidence = np.sort([strongest_rise(np.array(x, float), len(x)).evidence for x in orders])
    chance_of_as_much = 1 - np.searchsorted(evidence, evidence) / len(evidence)
    assert 0.5 < (evidence * chance_of_as_much).max() <= 1 + 1e-9


@pytest.mark.parametrize("law", LAWS)
def test_the_bet_on_the_latest_value_is_exactly_fair(law, rng):
    values = LAWS[law](rng, 300).astype(float)
    gains = [strongest_rise(np.roll(values, shift), 1).evidence for shift in range(len(values))]
    assert np.mean(gains) == pytest.approx(1, abs=1e-9)


def lengths_for(layout, count):
    held = min(count, layout.capacity)
    return [held, *(n for n in LOOKBACKS if n < held)]


def test_the_levels_of_all_possible_tests_stay_within_the_budget():
    budget, events = 1e-15, 2**22
    spent = np.zeros(events)
    for layout in LAYOUTS:
        # Once a scale is full, its levels repeat with each stride.
        levels = [
            sum(level(budget, layout, count, n) for n in lengths_for(layout, count))
            for count in range(1, layout.capacity + layout.stride + 1)
        ]
        levels += levels[-layout.stride :] * (events // layout.size // layout.stride)
        spent[layout.size - 1 :: layout.size] += levels[: events // layout.size]
    used = spent.cumsum() / (budget * np.arange(1, events + 1))
    assert 0.98 < used.max() <= 0.99 + 1e-9


@pytest.mark.parametrize("min_change", [0, 0.2])
@pytest.mark.slow
def test_behind_every_alarm_is_a_test_that_failed(min_change, rng):
    """On a stream of blips, steps and creeps, which takes every path to an alarm."""
    rate, lengths = 1e-5, rng.choice([3, 10, 40, 150, 3000], 60)
    values = np.repeat(rng.choice([1, 1, 1.3, 3, 0.2], 60), lengths)
    values *= rng.gamma(4, size=len(values))
    monitor = ValueMonitor(rate, direction="both", min_change=min_change)
    monitor.update_many(values)

    def some_test_fails(alarm):
        signed = values[: alarm.event] * (1 if alarm.direction == "up" else -1)
        for layout in LAYOUTS:
            if not alarm.event % layout.size:
                entries = signed.reshape(-1, layout.size).mean(axis=1)
                for n in lengths_for(layout, len(entries)):
                    chance = level(rate / 4, layout, len(entries), n)
                    if strongest_rise(entries[-n:], n).evidence * chance >= 1:
                        return True
        return False

    assert monitor.n_alarms > 10
    assert all(map(some_test_fails, monitor.alarm_log))


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.slow
def test_steady_streams_raise_few_alarms(law, rng):
    rate, alarms, events = 0.01, 0, 0
    for direction, length in [("up", 15_000), ("down", 5000), *[("both", 250)] * 20]:
        monitor = ValueMonitor(rate, direction=direction)
        monitor.update_many(LAWS[law](rng, length))
        alarms, events = alarms + monitor.n_alarms, events + length
    assert alarms <= rate * events / 2


@pytest.mark.parametrize("value", [0, -2.5, 1e308, 5e-324])
def test_a_constant_stream_never_alarms_or_warns(value):
    monitor = ValueMonitor(0.5, direction="both")
    for _ in range(2500):
        monitor.update(value)
        assert (monitor.drift_detected, monitor.warning_detected) == (False, False)
    assert monitor.reference == value
