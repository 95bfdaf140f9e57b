"""What the alarms do: how soon they come, what they say, and that every way of feeding agrees."""

import dataclasses
import json
import math

import numpy as np
import pytest
from river import drift, naive_bayes

from seqest._core.families import BERNOULLI, POISSON
from seqest._monitor.change import ChangeDetector
from seqest._monitor.limit import LimitDetector
from seqest._monitor.sizes import share_of_reference
from seqest.river import RateMonitor

pytestmark = pytest.mark.filterwarnings("ignore:false_alarm_rate=.* counts events")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def delay(detector, values):
    for event, x in enumerate(values.tolist(), start=1):
        detector.update(x)
        if detector.drift_detected:
            return event
    return np.inf


def median_delays(rng, past, after, *builds, trials=41):
    """`past` is each earlier event's chance."""
    delays = []
    for _ in range(trials):
        before = (rng.random(len(past)) < past)[rng.integers(32) :]
        future = rng.random(8000) < after
        delays.append([])
        for detector in (build() for build in builds):
            if isinstance(detector, RateMonitor):
                detector.update_many(before)
            else:
                for x in before.tolist():
                    detector.update(x)
            delays[-1].append(delay(detector, future))
    return np.median(delays, axis=0)


@pytest.mark.parametrize(
    ("past", "after", "most"),
    [
        (np.full(1000, 0.2), 0.8, 0.8),
        (np.full(300, 0.01), 0.15, 1),
        (np.full(300, 0.5), 0.9, 1),
        (np.full(10_000, 0.1), 0.15, 1.1),
        (np.full(100_000, 0.1), 0.13, 1.1),
        (np.repeat([0.1, 0.4, 0.1], 2000), 0.35, 1),
        (0.13 + 0.37 * np.exp(-np.arange(6000) / 300), 0.225, 1.1),
    ],
)
@pytest.mark.slow
def test_it_is_level_with_adwin_or_ahead(past, after, most, rng):
    ours, adwin = median_delays(rng, past, after, RateMonitor, drift.ADWIN)
    assert ours <= most * adwin < np.inf


@pytest.mark.parametrize(("after", "most"), [(0.15, 900), (0.3, 85)])
def test_a_limit_is_quick(after, most, rng):
    assert (
        median_delays(rng, np.full(1000, 0.1), after, lambda: RateMonitor(0.1), trials=151) <= most
    )


@pytest.mark.parametrize("limit", [None, 0.3])
@pytest.mark.parametrize("direction", ["up", "down", "both"])
@pytest.mark.parametrize(("after", "way"), [(0.6, "up"), (0.05, "down")])
def test_an_alarm_tells_which_way_when_and_how_far(limit, direction, after, way, rng):
    monitor = RateMonitor(limit, direction=direction, repeat=limit is None)
    monitor.update_many(rng.random(3000) < 0.3)
    monitor.update_many(rng.random(1000) < after)
    assert monitor.n_alarms == (direction in (way, "both"))
    for alarm in monitor.alarm_log:
        assert alarm.direction == way
        assert 2900 < alarm.start < alarm.event < 3200
        assert alarm.reference == pytest.approx(0.3, abs=0.03)
        assert alarm.rate == pytest.approx(after, abs=0.25)
        with pytest.raises(dataclasses.FrozenInstanceError):
            alarm.event = 0
    assert monitor.reference == pytest.approx(limit or after, abs=0.05)


@pytest.mark.parametrize("limit", [None, 0.1])
def test_an_alarm_counts_events_from_one(limit):
    monitor = RateMonitor(limit)
    monitor.update_totals(100, 2000)
    monitor.update_totals(50, 100)
    (alarm,) = monitor.alarm_log
    assert dataclasses.astuple(alarm) == (2100, "up", 2001, limit or 0.05, 0.5, None, None)


def test_there_is_a_reference_from_the_first_event_and_after_every_alarm():
    monitor = RateMonitor()
    assert monitor.reference is None
    monitor.update(0)
    assert monitor.reference == 0
    monitor.update_many([0] * 31)
    assert delay(monitor, np.ones(20)) <= 12
    assert monitor.reference > 0.9


@pytest.mark.parametrize(("limit", "bad", "direction"), [(0.1, 0.3, "up"), (0.9, 0.7, "down")])
@pytest.mark.parametrize("repeat", [True, False])
def test_an_incident_lasts_until_the_rate_is_back(limit, bad, direction, repeat, rng):
    monitor = RateMonitor(limit, direction=direction, repeat=repeat)
    for _ in range(2):
        assert not monitor.in_alarm
        for values in rng.random((20, 500)) < bad:
            monitor.update_many(values)
            assert monitor.in_alarm
        monitor.update_many(rng.random(1500) < limit)
    assert monitor.n_alarms > 100 if repeat else monitor.n_alarms == 2


@pytest.mark.parametrize(
    ("limit", "outage", "partly_back", "direction"),
    [(0.01, 0.5, 0.05, "up"), (0.01, 0.2, 0.025, "up"), (0.9, 0.1, 0.8, "down")],
)
def test_an_outage_that_partly_recovers_is_one_incident(limit, outage, partly_back, direction, rng):
    monitor = RateMonitor(limit, direction=direction, repeat=False)
    for rate in [outage] * 5 + [partly_back] * 100:
        monitor.update_many(rng.random(200) < rate)
        assert (monitor.in_alarm, monitor.n_alarms) == (True, 1)


def test_a_jump_across_the_limit_is_a_new_incident():
    monitor = RateMonitor(0.5, direction="both", repeat=False)
    monitor.update_many([1] * 300 + [0] * 300)
    assert [alarm.direction for alarm in monitor.alarm_log] == ["up", "down"]


@pytest.mark.parametrize("limit", [None, 0.1])
def test_one_large_interval_is_enough(limit, rng):
    monitor = RateMonitor(limit)
    for rate in (0.1, 0.1, 0.1, 0.103):
        assert not monitor.drift_detected
        monitor.update_totals(int(rng.binomial(10**6, rate)), 10**6)
    assert monitor.drift_detected


@pytest.mark.parametrize("false_alarm_rate", [1e-30, 1e-6])
@pytest.mark.parametrize("has_limit", [True, False])
@pytest.mark.parametrize("mean", [10**4, 10**12, 10**29])
def test_one_large_count_is_enough(mean, has_limit, false_alarm_rate, rng):
    limit = float(mean) if has_limit else None
    mean, deviation = int(float(mean)), math.isqrt(mean)
    monitor = RateMonitor(limit, false_alarm_rate, "poisson", direction="both")
    monitor.update_many([mean + round(z * deviation) for z in rng.normal(size=601).tolist()])
    assert monitor.n_alarms == 0
    monitor.update(mean - 20 * deviation)
    assert monitor.alarm_log[0].event == 602


@pytest.mark.parametrize("limit", [None, 1e-9])
def test_rare_events_in_totals(limit):
    monitor = RateMonitor(limit, 1e-15)
    for total in [1] * 300 + [3] * 100:
        monitor.update_totals(total, 10**9)
    assert 300e9 < monitor.alarm_log[0].event < 340e9


@pytest.mark.parametrize("limit", [None, 200.0])
def test_fractional_exposure(limit, rng):
    monitor = RateMonitor(limit, family="poisson")
    monitor.update_totals(0, 0)
    monitor.update_totals(0, 1e-300)
    for rate in [200] * 100 + [400] * 5:
        monitor.update_totals(int(rng.poisson(rate / 4)), 0.25)
    assert monitor.n_events == 26.25
    assert 24 <= monitor.alarm_log[0].start < monitor.alarm_log[0].event <= 26


@pytest.mark.parametrize("false_alarm_rate", [1e-30, 0.5])
@pytest.mark.parametrize("x", [0, 1])
def test_rates_of_zero_and_one(x, false_alarm_rate):
    monitor = RateMonitor(None, false_alarm_rate, direction="both")
    monitor.update_many([x] * 20_000)
    assert (monitor.n_alarms, monitor.reference, monitor.warning_detected) == (0, x, False)
    assert delay(monitor, np.full(20, 1 - x)) <= 12


def random_feed(rng, bernoulli, rate):
    """Batches and totals, at rates that jump about."""
    for _ in range(12):
        now = rate * rng.choice([1, 1, 1.2, 0.6, 2, 0, 6])
        size = int(10 ** rng.uniform(0, 4))
        yield rng.random(size) < now if bernoulli else rng.poisson(now, size)
        if rng.random() < 0.3:
            n = int(rng.integers(50)) if bernoulli else rng.choice([3, 0.37]).item()
            yield int(rng.binomial(n, min(now, 1)) if bernoulli else rng.poisson(now * n)), n


@pytest.mark.parametrize("seed", range(40))
def test_any_cutting_and_any_saving_gives_the_same_alarms_and_state(seed):
    rng = np.random.default_rng(seed)
    bernoulli = seed % 4 < 2
    rate = rng.choice([0.003, 0.1, 0.48] if bernoulli else [0.02, 4, 1e6, 1e13]).item()
    arguments = rng.choice([1e-12, 1e-6, 1e-3, 0.3]).item(), str(rng.choice(["up", "down", "both"]))
    repeat, family = rng.random() < 0.5, BERNOULLI if bernoulli else POISSON
    matters = share_of_reference(0.3, arguments[1], family) if rng.random() < 0.4 else None

    def build():
        if seed % 2:
            return LimitDetector(family, rate, *arguments, repeat=repeat)
        return ChangeDetector(family, *arguments, matters=matters)

    single, batched = build(), build()
    for item in random_feed(rng, bernoulli, rate):
        if isinstance(item, tuple):
            assert single.add_total(*item) == batched.add_total(*item)
            continue
        values = item[
            : 300 if rate > 1e5 or arguments[0] > 0.1 else 3000 if not bernoulli else None
        ]
        while len(values):
            offered = values[: int(10 ** rng.uniform(1.5, 4))]
            latest, taken = batched.alarm, batched.add_many(offered)
            flags = [single.add(int(x)) for x in values[:taken].tolist()]
            assert not any(flags[:-1])
            assert flags[-1] or taken == len(offered)
            assert flags[-1] == (batched.alarm is not latest)
            assert not flags[-1] or single.alarm == batched.alarm
            values = values[taken:]
        assert batched.state() == single.state()
        assert (batched.warning, batched.reference) == (single.warning, single.reference)
        if rng.random() < 0.5:
            saved, batched = json.dumps(batched.state(), allow_nan=False), build()
            batched.restore(json.loads(saved))


def test_the_flag_covers_a_batch_and_an_empty_one_clears_it():
    monitor = RateMonitor(0.1)
    monitor.update_many([1] * 10 + [0] * 100)
    assert monitor.drift_detected
    monitor.update_many([])
    assert (monitor.drift_detected, monitor.n_alarms) == (False, 1)


def test_memory_is_bounded_far_beyond_the_longest_window():
    detector = ChangeDetector(BERNOULLI, 1e-6, "up")
    schedule = detector._schedule
    assert max(len(schedule.starts_needed(2**power - 1)) for power in range(1, 80)) < 200
    for _ in range(100):
        detector.add_many(np.zeros(20_000, bool))
        assert len(detector._marks) < 500
    assert len(json.dumps(detector.state())) < 3000

    far = 2**50 - 1
    marks = [[at, at, 0] for at in schedule.starts_needed(far)]
    detector.restore(detector.state() | {"step": far, "now": [far, 0], "marks": marks})
    assert detector.add_many(np.zeros(2000, bool)) == 2000
    assert len(detector.state()["marks"]) < 200
    assert detector.add_many(np.ones(100, bool)) <= 8


def test_either_detector_can_start_at_a_count():
    for detector in (
        ChangeDetector(BERNOULLI, 1e-6, "up", n_events=5000),
        LimitDetector(BERNOULLI, 0.1, 1e-6, "up", n_events=5000),
    ):
        taken = detector.add_many(np.repeat([0, 1], 400))
        assert detector.alarm.event == detector.n_events == 5000 + taken
        assert detector.alarm.start == pytest.approx(5401, abs=4)


def test_it_drives_drift_retraining(rng):
    model = drift.DriftRetrainingClassifier(naive_bayes.GaussianNB(), RateMonitor())
    models, wrong = [model.model], []
    for i, x in enumerate(rng.normal(size=6000).tolist()):
        y = (x > 0) ^ (i >= 3000) ^ (rng.random() < 0.03)
        wrong.append(model.predict_one({"x": x}) != y)
        model.learn_one({"x": x}, y)
        if model.model is not models[-1]:
            models.append(model.model)
            assert model.model.class_counts, "the spare model learnt during the warning"
    assert len(models) == 2
    assert np.mean(wrong[3200:]) < 0.1


@pytest.mark.parametrize("limit", [None, 0.1])
def test_warnings_are_rare_while_the_rate_is_steady(limit, rng):
    monitor, warned = RateMonitor(limit), 0
    for values in rng.random((500, 400)) < 0.1:
        monitor.update_many(values)
        warned += monitor.warning_detected
    assert warned <= 10
