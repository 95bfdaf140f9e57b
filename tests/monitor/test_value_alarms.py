"""What ValueMonitor finds, how soon, and what it says."""

import numpy as np
import pytest
from river import drift

from seqest.river import ValueMonitor


def fed(*stretches, **options):
    monitor = ValueMonitor(**options)
    monitor.update_many(np.concatenate(stretches))
    return monitor


def delay(detector, past, future):
    for x in past.tolist():
        detector.update(x)
    for i, x in enumerate(future.tolist(), start=1):
        detector.update(x)
        if detector.drift_detected:
            return i
    return np.inf


@pytest.mark.parametrize(
    ("draw", "factor", "most"),
    [
        (lambda rng, n, k: k * rng.negative_binomial(1.2, 0.02, n), 2, 1.2),
        (lambda rng, n, k: k * rng.negative_binomial(1.2, 0.02, n), 1.3, 3),
        (lambda rng, n, k: k * abs(rng.normal(size=n)), 1.5, 1.1),
        (lambda rng, n, k: k * abs(rng.normal(0, 0.01, n)), 3, 0.1),
        (lambda rng, n, k: rng.binomial(1000, k * 0.01, n) / 1000, 2, 0.1),
        (lambda rng, n, k: rng.negative_binomial(0.2, 0.2 / (0.2 + 0.3 * k), n), 3, 3),
    ],
    ids=["requests", "a small rise", "an error", "a small error", "a share", "mostly 0"],
)
@pytest.mark.slow
def test_delays_beside_adwin(draw, factor, most, rng):
    streams = [(draw(rng, 2000 + i, 1), draw(rng, 1500, factor)) for i in range(65)]
    ours, theirs = (
        np.median([delay(build(), *stream) for stream in streams])
        for build in (ValueMonitor, drift.ADWIN)
    )
    assert ours <= most * theirs


@pytest.mark.parametrize(("direction", "factor"), [("up", 30), ("down", 1 / 30)])
def test_an_alarm_says_when_and_the_medians_before_and_since(direction, factor, rng):
    before, since = rng.lognormal(4, 0.5, 1000), factor * rng.lognormal(4, 0.5, 500)
    monitor = fed(before, since, direction=direction)
    (alarm,) = monitor.alarm_log
    assert (alarm.direction, alarm.start) == (direction, 1001)
    assert alarm.event <= 1006
    assert alarm.reference == np.median(before)
    assert alarm.rate == np.median(since[: alarm.event - 1000])
    assert monitor.references == [(0, 1000, alarm.reference), (1000, 1500, np.median(since))]


def test_counts_that_are_mostly_0_are_described_by_means_that_a_wild_value_cannot_spoil(rng):
    monitor = fed(rng.poisson(0.2, 900), [1e12], rng.poisson(0.2, 900), rng.poisson(1, 900))
    (alarm,) = monitor.alarm_log
    assert alarm.reference == pytest.approx(0.2, abs=0.03)
    assert 0.8 < alarm.rate < 2
    assert monitor.reference == pytest.approx(1, abs=0.1)


def test_scale_and_offset_do_not_matter(rng):
    values = np.round(8 * np.concatenate([rng.normal(size=700), rng.normal(1, 1, 300)]))
    plain = [(alarm.event, alarm.start) for alarm in fed(values).alarm_log]
    assert len(plain) == 1
    for moved in (values * 2.0**-1060, values * 2.0**1018, values + 2**44, values - 2**44):
        assert [(alarm.event, alarm.start) for alarm in fed(moved).alarm_log] == plain


def test_an_alarm_far_from_0_prints_the_digits_that_moved():
    (alarm,) = fed(np.full(500, 1e9), np.full(20, 1e9 + 3)).alarm_log
    assert "reference=1000000000.0, rate=1000000003.0" in repr(alarm)


def test_a_fall_is_a_rise_upside_down(rng):
    values = np.concatenate([rng.exponential(1, 700), rng.exponential(3, 300)])
    (up,), (down,) = fed(values).alarm_log, fed(-values, direction="down").alarm_log
    assert (up.event, up.start, up.rate) == (down.event, down.start, -down.rate)


def test_an_unwatched_fall_moves_the_reference(rng):
    monitor = fed(rng.normal(10, 1, 1000), rng.normal(0, 1, 1000))
    assert (monitor.n_alarms, round(monitor.reference)) == (0, 0)
    monitor.update_many(rng.normal(2, 1, 30))
    assert monitor.n_alarms == 1


@pytest.mark.parametrize("shift", [0.7, 2, 50])
@pytest.mark.slow
def test_one_change_is_one_alarm(shift, rng):
    streams = [(rng.normal(size=600 + i), rng.normal(shift, 1, 900)) for i in range(30)]
    alarms = [fed(*stream, direction="both").n_alarms for stream in streams]
    assert min(alarms) == 1
    assert sum(alarms) <= 31


def test_a_wider_spread_raises_no_storm(rng):
    assert 1 <= fed(rng.normal(size=2000), rng.normal(0, 3, 3000), direction="both").n_alarms <= 3


@pytest.mark.parametrize("noise", [0, 1], ids=["constant", "noisy"])
@pytest.mark.parametrize("direction", ["up", "down", "both"])
@pytest.mark.parametrize("size", [-1e9, -5, 10, 1e9])
@pytest.mark.slow
def test_no_blip_hides_a_later_outage(size, direction, noise, rng):
    sign, way = (-1, "down") if direction == "down" else (1, "up")
    for length in (1, 3, 6, 30, 300):
        # With no gap, a blip the same way has raised the outage's own alarm.
        for gap in (0, 30) if size < 0 or length == 1 else (30,):
            levels = np.repeat([0, size, 0, 10], [300, length, gap, 60])
            values = sign * (levels + noise * rng.normal(size=len(levels)))
            alarm = fed(values, direction=direction).alarm_log[-1]
            assert alarm.direction == way
            assert alarm.event > len(values) - 60, (length, gap)


@pytest.mark.parametrize("noise", [0, 1], ids=["constant", "noisy"])
@pytest.mark.parametrize("length", [1, 5, 30, 80])
def test_the_end_of_a_blip_is_no_change(length, noise, rng):
    levels = np.repeat([5, -1e9, 5], [100, length, 1500])
    monitor = fed(levels + noise * rng.normal(size=len(levels)))
    assert monitor.n_alarms == 0
    assert monitor.reference == pytest.approx(5, abs=0.1 if noise or length > 5 else 2)


def test_a_small_change_after_a_large_blip_is_found(rng):
    levels = np.repeat([0, 100, 0, 1.5], [500, 8, 15, 100])
    blip, change = fed(levels + rng.normal(size=len(levels))).alarm_log
    assert blip.start == 501
    assert change.start == pytest.approx(524, abs=6)


def test_an_incident_that_comes_back_alarms_again(rng):
    levels = np.repeat([0, 10, 0, 10], [500, 300, 40, 100])
    first, second = fed(levels + rng.normal(size=len(levels))).alarm_log
    assert first.start == 501
    assert second.start == pytest.approx(841, abs=2)


@pytest.mark.parametrize("noise", [0, 1], ids=["constant", "noisy"])
@pytest.mark.parametrize(("direction", "sign"), [("up", 1), ("down", -1)])
@pytest.mark.parametrize(
    ("length", "gap", "outage"),
    [(6, 0, 200), (6, 2, 200), (12, 0, 40), (6, 5, 20), (20, 4, 20), (60, 5, 10)],
)
def test_an_outage_on_the_heels_of_a_blip_has_its_own_alarm(
    length, gap, outage, direction, sign, noise, rng
):
    levels = np.repeat([0, 20, 0, outage], [1000, length, gap, 200])
    monitor = fed(sign * (levels + noise * rng.normal(size=len(levels))), direction=direction)
    blip, second = monitor.alarm_log
    assert (blip.start, second.start) == (1001, pytest.approx(1001 + length + gap, abs=2))
    assert second.event <= 1000 + length + gap + 40
    assert second.rate == pytest.approx(sign * outage, abs=2)


def test_a_second_step_must_reach_min_change_too():
    def alarms(last):
        return fed(np.repeat([100, 200, last], [500, 8, 100]), min_change=0.25).n_alarms

    assert (alarms(210), alarms(300)) == (1, 2)


@pytest.mark.slow
def test_an_incident_that_fades_seldom_alarms_twice(rng):
    sizes = np.append(np.ones(2000), 1 + 20 * np.exp(-np.arange(1000) / 100))
    alarms = [fed(sizes * abs(rng.normal(size=3000))).n_alarms for _ in range(40)]
    assert 40 <= sum(alarms) <= 50


def test_a_recovery_that_stops_short_is_a_change(rng):
    levels = np.repeat([0, 50, 5], [500, 150, 150])
    _, lasting = fed(levels + rng.normal(size=len(levels))).alarm_log
    assert lasting.rate == pytest.approx(5, abs=1)


@pytest.mark.parametrize(("direction", "level"), [("up", 20), ("both", -20)])
@pytest.mark.parametrize("values", [5, 6, 7, 8, 12, 20, 50])
def test_a_change_soon_after_the_start(values, direction, level, rng):
    before, since = rng.normal(size=values), rng.normal(level, 1, 400 if values < 12 else 60)
    (alarm,) = fed(before, since, direction=direction).alarm_log
    assert alarm.start == pytest.approx(values + 1, abs=values // 12)
    assert alarm.rate - alarm.reference == pytest.approx(level, abs=2)


@pytest.mark.parametrize("values", [25, 60, 200])
def test_a_change_soon_after_an_alarm(values, rng):
    levels = np.repeat([0, 10, 20], [500, values, 50])
    assert fed(levels + rng.normal(size=len(levels))).n_alarms == 2


@pytest.mark.slow
def test_changes_too_small_for_the_latest_values_add_up(rng):
    (alarm,) = fed(rng.normal(size=40_000), rng.normal(0.06, 1, 40_000)).alarm_log
    assert alarm.start == pytest.approx(40_000, abs=10_000)
    (alarm,) = fed(rng.random(30_000) < 0.002, rng.random(30_000) < 0.006).alarm_log
    assert alarm.reference == pytest.approx(0.002, rel=0.3)


def test_a_warning_comes_before_the_alarm_and_ends_with_it(rng):
    monitor, warnings = fed(rng.normal(size=2000)), []
    while not monitor.drift_detected:
        warnings.append(monitor.warning_detected)
        monitor.update(rng.normal(0.6))
    assert not warnings[0]
    assert warnings[-1]
    monitor.update(0)
    assert (monitor.warning_detected, monitor.drift_detected) == (False, False)


SIZES = {
    "precise": lambda rng, n, k: k * rng.normal(100, 1, n),
    "skewed": lambda rng, n, k: k * rng.lognormal(0, 0.5, n),
    "counts": lambda rng, n, k: rng.poisson(2 * k, n),
    "0 or 1": lambda rng, n, k: rng.random(n) < 0.5 * k,
}


@pytest.mark.parametrize(
    ("direction", "small", "large"), [("up", 1.15, 1.7), ("down", 0.85, 0.5), ("both", 0.85, 1.7)]
)
@pytest.mark.parametrize("law", SIZES)
def test_min_change_passes_over_a_small_change_and_keeps_its_reference(
    law, direction, small, large, rng
):
    draw = SIZES[law]
    past, moved = draw(rng, 6000, 1), draw(rng, 4000, small)
    assert fed(past, moved, direction=direction).n_alarms
    monitor = fed(past, moved, direction=direction, min_change=0.25)
    assert monitor.n_alarms == 0
    monitor.update_many(draw(rng, 2000, large))
    (alarm,) = monitor.alarm_log
    assert alarm.reference == pytest.approx(fed(past).reference, rel=0.08)
    assert abs(alarm.rate / alarm.reference - 1) >= 0.25


@pytest.mark.parametrize("length", [1000, 30_000])
@pytest.mark.slow
def test_a_creep_adds_up_to_min_change(length, rng):
    creep = np.linspace(100, 140, length) + rng.normal(size=length)
    (alarm,) = fed(rng.normal(100, 1, 2000), creep, min_change=0.25).alarm_log
    assert alarm.reference == pytest.approx(100, abs=1)
    assert 125 <= alarm.rate < 130


def test_any_rise_from_0_is_beyond_min_change():
    assert fed(np.zeros(500), np.full(10, 1e-9), min_change=100).n_alarms == 1


def test_a_dip_soon_after_an_alarm_does_not_repeat_it(rng):
    levels = np.repeat([0, 20, 10, 20], [500, 60, 50, 300])
    monitor = fed(levels + rng.normal(size=len(levels)))
    assert (monitor.n_alarms, round(monitor.reference)) == (1, 20)
