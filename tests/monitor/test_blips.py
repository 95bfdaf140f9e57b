"""A blip hides nothing that follows it, with a limit or without."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from seqest import from_dict
from seqest.river import RateMonitor


def alarmed_intervals(totals, n, *arguments, **options):
    """The intervals, counted from 1, in which alarms came."""
    monitor = RateMonitor(*arguments, keep_rounds=False, **options)
    monitor.update_totals(totals, [n] * len(totals), t=range(1, len(totals) + 1))
    return [alarm.time for alarm in monitor.alarm_log]


def test_one_quiet_interval_does_not_hide_an_outage():
    monitor = RateMonitor()
    monitor.update_totals([50] * 60 + [0] + [900] * 120, [1000] * 181)
    (alarm,) = monitor.alarm_log
    assert (alarm.event, alarm.start, alarm.reference, alarm.rate) == (62_000, 61_001, 0.05, 0.9)
    assert monitor.references == [(0, 60_000, 0.05), (60_000, 61_000, 0), (61_000, 181_000, 0.9)]


def test_one_busy_count_does_not_hide_a_stop():
    monitor = RateMonitor(family="poisson", direction="down")
    monitor.update_many([100] * 60 + [200] + [0] * 500)
    (alarm,) = monitor.alarm_log
    assert (alarm.event, alarm.reference, alarm.rate) == (62, 100, 0)


@pytest.mark.parametrize(
    ("totals", "expected"),
    [
        ([0] + [50] * 99, []),  # Back to normal is no news.
        ([900] + [50] * 99, [61]),
        ([900] * 99, [61]),
        ([300] + [900] * 99, [61, 62]),  # It got worse.
        ([900] * 2 + [50] + [900] * 99, [61, 64]),  # Two restarts came between.
        ([900] * 2 + [50] + [150] * 99, [61, 64]),
        ([900] * 3 + [150] * 99, [61, 72]),  # Less than the blip, but lasting.
        ([900] * 40 + [300] * 199, [61]),  # A long incident eases.
        ([200] * 99 + [0] + [200] * 99, [61]),  # The new normal has outlasted the old.
    ],
)
def test_what_follows_a_change(totals, expected):
    assert alarmed_intervals([50] * 60 + totals, 1000) == expected


@pytest.mark.slow
@pytest.mark.parametrize("as_events", [False, True])
@pytest.mark.parametrize("direction", ["up", "down"])
@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
def test_blips_of_every_size_and_length(family, direction, as_events, rng):
    """The outage raises an alarm, unless a blip like it has only just raised one."""
    n, outage = 40, {"up": 0.95, "down": 0}[direction]
    for blip, length, gap in itertools.product((0, 0.1, 0.5, 0.7, 1), (1, 2, 5, 20), (0, 1, 4)):
        rates = np.repeat([0.3, blip, 0.3, outage], [60, length, gap, 10 + 3 * length])[:, None]
        draws = rng.poisson(rates, (len(rates), n)) if family == "poisson" else None
        events = rng.random((len(rates), n)) < rates if draws is None else draws
        monitor = RateMonitor(family=family, direction=direction, keep_rounds=False)
        if as_events:
            monitor.update_many(events.ravel())
        else:
            monitor.update_totals(events.sum(axis=1), [n] * len(rates))
        like_the_outage = abs(blip - outage) <= 0.25 and gap < 4
        since = 60 if like_the_outage else 60 + length + gap
        assert max(monitor.alarms, default=0) > since * n, (blip, length, gap)


@pytest.mark.slow
def test_a_plain_step_raises_one_alarm(rng):
    counts = []
    for after in rng.uniform(0.13, 0.9, 150):
        monitor = RateMonitor(keep_rounds=False)
        monitor.update_many(rng.random(20_000) < np.repeat([0.1, after], 10_000))
        counts.append(monitor.n_alarms)
    assert sum(count > 1 for count in counts) <= 2


def test_the_memory_of_a_blip_is_saved():
    monitor = RateMonitor(keep_rounds=False)
    monitor.update_totals([50] * 60 + [0], [1000] * 61)
    monitor = from_dict(json.loads(json.dumps(monitor.to_dict())))
    monitor.update_totals(900, 1000)
    assert monitor.drift_detected


def test_a_blip_does_not_swallow_an_outage_beyond_a_limit():
    errors = [0] * 60 + [4] + [0] * 120 + [30] * 60
    assert alarmed_intervals(errors, 30, 0.001, repeat=False) == [61, 182]


@pytest.mark.parametrize(
    ("limit", "direction", "totals", "expected"),
    [
        (0.01, "up", [30] * 500, [2]),
        (0.01, "up", [30] * 500 + [45] * 500, [2]),  # A little worse.
        (0.01, "up", [30] * 500 + [500] * 500, [2, 501]),  # Much worse.
        (0.01, "up", [30] * 2 + [500] * 500, [2, 3]),
        (0.01, "up", [500] * 50 + [30] * 50 + [500] * 50, [1, 101]),  # It returns.
        (0.99, "down", [970] * 500 + [500] * 500, [2, 501]),
        (0.1, "down", [50] * 500 + [0] * 500, [1, 502]),
    ],
)
def test_an_incident_alarms_again_only_if_it_is_much_worse(limit, direction, totals, expected):
    found = alarmed_intervals(totals, 1000, limit, direction=direction, repeat=False)
    assert found == pytest.approx(expected, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "rate"), [(0.001, 0.004), (0.001, 0.1), (0.1, 0.2), (0.5, 0.99)])
def test_a_steady_incident_alarms_once(limit, rate, rng):
    alarms = 0
    for events in rng.random((20, 50_000)) < rate:
        monitor = RateMonitor(limit, repeat=False, keep_rounds=False)
        monitor.update_many(events)
        alarms += monitor.n_alarms
    assert 20 <= alarms <= 21


def test_a_rise_that_stays_within_the_limit_is_no_relapse():
    monitor = RateMonitor(0.1, repeat=False, keep_rounds=False)
    monitor.update_many([1] * 12 + [0] * 100 + ([1] + [0] * 9) * 50)
    assert monitor.n_alarms == 1


def test_acknowledge_ends_the_incident_and_nothing_else():
    monitor, untouched = (RateMonitor(0.1, repeat=False, keep_rounds=False) for _ in range(2))
    for each in (monitor, untouched):
        each.update_many([1] * 5)
    monitor.acknowledge()
    assert monitor.to_dict() == untouched.to_dict()
    monitor.update_many([1] * 100)
    assert (monitor.n_alarms, monitor.in_alarm) == (1, True)
    monitor.acknowledge()
    assert not monitor.in_alarm
    monitor.update_many([1] * 100)
    assert monitor.n_alarms == 2
    assert monitor.alarm_log[1].start == 106


def test_a_callback_may_acknowledge():
    each, many = (RateMonitor(0.1, repeat=False, on_alarm=RateMonitor.acknowledge) for _ in "ab")
    many.update_many([1] * 900)
    for _ in range(900):
        each.update(1)
    assert each.alarms == many.alarms == list(range(9, 901, 9))


def test_there_is_nothing_to_acknowledge_without_a_limit():
    monitor = RateMonitor()
    monitor.update_many([0] * 99 + [1] * 99)
    before = monitor.to_dict()
    monitor.acknowledge()
    assert monitor.to_dict() == before


@pytest.mark.parametrize(
    ("name", "n", "usual", "event"),
    [("after-a-quiet-interval", 1000, 50, 62_000), ("in-an-incident", 30, 0, 5490)],
)
def test_a_monitor_of_format_2_gains_the_alarm_that_it_would_have_missed(name, n, usual, event):
    """Release 2 saved these just before the outages of the first test of each kind above."""
    saved = json.loads((Path(__file__).parent / "format-2" / f"{name}.json").read_text())
    outage, calm = from_dict(saved), from_dict(saved)
    outage.update_totals([n] * 60, [n] * 60)
    calm.update_totals([usual] * 60, [n] * 60)
    assert (outage.alarms[-1], outage.n_alarms) == (event, calm.n_alarms + 1)
    assert calm.n_alarms == from_dict(saved).n_alarms
