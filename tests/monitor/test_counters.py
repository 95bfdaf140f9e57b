"""Running counters and times, as they come."""

import json
import pickle
import runpy
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from seqest import AssumptionWarning, from_dict
from seqest.river import RateMonitor

NOON = datetime(2025, 3, 1, 12)


def alarms_alone(*arguments, **options):
    return RateMonitor(*arguments, keep_rounds=False, **options)


def through_json(monitor):
    return from_dict(json.loads(json.dumps(monitor.to_dict())))


@pytest.mark.parametrize(
    ("readings", "total", "n"),
    [
        ([(70, 900)], None, 0),
        ([(70, 900), (75, 1000), (75, 1000), (80, 1100)], 10, 200),
        ([(70, 900), (75, 1000), (4, 60), (9, 160)], 14, 260),  # A restart.
        ([(0, 900), (0, 1000), (4, 60)], 4, 160),
        ([(0, 0), (9, 100), (4, 110)], 13, 210),  # A restart, though n is already higher.
        ([(700, 9000), (705, 9100), (704, 9200), (709, 9300)], 10, 200),  # Only the total fell.
        ([(None, None), (70, 900), (np.nan, 950), (73, pd.NA), (75, 1000)], 5, 100),
        ([(70, 900), (175, 1000), (175, 1100)], 105, 200),  # The total was read a moment later.
        ([(70, 900), (72, 900), (72, 1000)], 2, 100),
    ],
)
def test_readings_become_intervals(readings, total, n):
    whole, each = (RateMonitor(0.9999, atol=0.01, method="anytime") for _ in "ab")
    whole.update_totals(*zip(*readings, strict=True), cumulative=True)
    for reading in readings:
        each.update_totals(*reading, cumulative=True)
        each = pickle.loads(pickle.dumps(each))
    for monitor in (whole, each):
        assert (monitor.result().total, monitor.n_events) == (total or 0, n)


@pytest.mark.parametrize("column", [pd.Series, pl.Series, pa.array, lambda x: pd.array(x, "Int64")])
def test_a_missing_reading_in_any_column_is_skipped(column):
    monitor = alarms_alone()
    monitor.update_totals(column([1, None, 6]), column([10, None, 60]), cumulative=True)
    assert (monitor.n_events, monitor.reference) == (50, 0.1)


def test_running_counts_with_fractional_exposure():
    monitor = alarms_alone(family="poisson")
    monitor.update_totals([100, 110, 130], [7.25, 7.75, 8.75], cumulative=True)
    assert (monitor.n_events, monitor.reference) == (1.5, 20)


def test_readings_with_times_may_be_sent_again():
    errors, requests, monitor = [5, 9, 1, 6], [100, 200, 50, 150], alarms_alone()
    for end in (2, 3, 4, 4):
        monitor.update_totals(errors[:end], requests[:end], t=range(end), cumulative=True)
    assert (monitor.n_events, monitor.reference) == (250, 0.04)
    with pytest.warns(AssumptionWarning, match="t=1 came after one at 3, and was skipped"):
        monitor.update_totals(9, 200, t=1, cumulative=True)
    assert monitor.n_events == 250


def test_a_failing_callback_loses_no_reading():
    monitor, readings = alarms_alone(0.1, on_alarm=lambda _: 1 / 0), ([0, 90, 91], [0, 100, 900])
    with pytest.raises(ZeroDivisionError):
        monitor.update_totals(*readings, t=range(3), cumulative=True)
    monitor.update_totals(*readings, t=range(3), cumulative=True)
    assert (monitor.n_events, monitor.n_alarms) == (900, 1)


def test_intervals_out_of_order_warn():
    with pytest.warns(AssumptionWarning, match="order of time"):
        alarms_alone().update_totals([1, 1], [9, 9], t=["2025-03-02", "2025-03-01"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.update_totals(3.4, 100.0), r"total=3.4 .*increase\(\).*raw counters"),
        (lambda m: m.update_totals([3, 4], [9, 9.5], cumulative=True), "n=9.5 .*raw counters"),
        (lambda m: m.update_totals([3, None], [9, 9]), "total=None at row 1 .*applied.$"),
        (lambda m: m.update_totals(9, 3, cumulative=True), "cannot exceed trials"),
        (lambda m: m.update_totals(3, 9, cumulative="yes"), "cumulative='yes'"),
        (lambda m: m.update(0.3), "x=0.3 .*ValueMonitor"),
        (lambda m: m.update_many([0, 2.5]), "X=2.5 at position 1 .*ValueMonitor"),
        (lambda m: m.update(1, "noon"), "t='noon' is not a time"),
        (lambda m: m.update(1, True), "t=True is not a time"),
        (lambda m: m.update(1, pd.NaT), "t=NaT is not a time"),
        (lambda m: m.update(1, 7), "t=7 is a number.*one kind"),
        (lambda m: m.update(1, NOON.replace(tzinfo=UTC)), "in a time zone.*one kind"),
        (lambda m: m.update_many([1, 1], [NOON, None]), "t=None at position 1"),
        (lambda m: m.update_many([1, 1], pd.Series([NOON, None])), "at position 1"),
        (lambda m: m.update_many([1, 1], [NOON, 7]), "one kind"),
        (lambda m: m.update_many([1, 1], [NOON]), "t has 1 times for 2 rows"),
        (lambda m: m.update_totals([1, 1], [9, 9], np.array([1, np.inf])), "t=inf at position 1"),
        (lambda m: m.update_totals([1, 1], [9, 9], [7, 8]), "one kind"),
        (
            lambda m: m.update_totals(
                pd.Series([1, 2], ["b", "a"]), pd.Series([9, 9], ["a", "b"]), [NOON] * 2
            ),
            "cannot be paired",
        ),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(call, message):
    monitor = alarms_alone()
    monitor.update(0, NOON)
    before = monitor.to_dict()
    with pytest.raises(ValueError, match=message):
        call(monitor)
    assert monitor.to_dict() == before


MINUTES = [NOON + timedelta(minutes=i) for i in range(70)]
ZONED = [time.replace(tzinfo=UTC) for time in MINUTES]
DAYS = [date(2025, 1, 1) + timedelta(i) for i in range(70)]


@pytest.mark.parametrize(
    ("t", "expected"),
    [
        (MINUTES, MINUTES),
        (np.array(MINUTES, "M8[ns]"), MINUTES),
        (pd.DatetimeIndex(MINUTES), MINUTES),
        (pd.Series(ZONED).dt.tz_convert("Asia/Tokyo"), ZONED),
        (pl.Series(ZONED), ZONED),
        (pa.array(ZONED), ZONED),
        ([time.isoformat() for time in MINUTES], MINUTES),
        (DAYS, DAYS),
        (pl.Series(DAYS), DAYS),
        (np.arange(70) + 2**60, range(2**60, 2**60 + 70)),
        (np.arange(70) / 4, np.arange(70) / 4),
    ],
    ids=lambda x: type(x).__name__,
)
def test_an_alarm_says_when(t, expected):
    monitor = alarms_alone(0.01, repeat=False)
    monitor.update_totals([5] * 60 + [22] * 10, [1000] * 70, t)
    (alarm,) = through_json(monitor).alarm_log
    assert alarm == monitor.alarm_log[0]
    assert (alarm.start_time, alarm.time) == (expected[60], expected[61])
    assert type(alarm.time) in (datetime, date, int, float)
    assert f"time={alarm.time}" in repr(alarm)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"direction": "both"}, {"limit": 0.1}, {"limit": 0.1, "repeat": False}, {"family": "poisson"}],
    ids=str,
)
def test_times_are_exact_however_far_back_and_however_fed(options, rng):
    rates = np.repeat([0.1, 0.125, 0, 0.6, 0.13, 0.9], [9000, 9000, 300, 300, 1000, 100])
    events = (rng.random(len(rates)) < rates).astype(int)
    times = 7 * np.arange(1, len(rates) + 1)
    each, many = alarms_alone(**options), alarms_alone(**options)
    for x, t in zip(events.tolist(), times.tolist(), strict=True):
        each.update(x, t)
    for part in np.split(np.arange(len(rates)), np.sort(rng.integers(len(rates) - 1, size=9))):
        many = through_json(many)
        many.update_many(events[part], times[part])
    assert max(alarm.event - alarm.start for alarm in each.alarm_log) > 500
    assert all((x.time, x.start_time) == (7 * x.event, 7 * x.start) for x in each.alarm_log)
    states = [monitor.to_dict()["state"]["monitor"] | {"alarmed": None} for monitor in (each, many)]
    assert states[0] == states[1]


def test_one_time_may_stand_for_a_batch_and_an_event_may_have_none():
    monitor = alarms_alone(0.1)
    monitor.update_many([1] * 5, NOON)
    monitor.update_many([1] * 13)
    assert [(x.start_time, x.time) for x in monitor.alarm_log] == [(NOON, None), (None, None)]


def test_the_example_pages_for_the_outage_and_not_for_the_restart(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "service_counters.py"))
    pages = [line for line in capsys.readouterr().out.splitlines() if line.startswith("Page")]
    assert [page[:23] for page in pages] == ["Page at 14:00: checkout", "Page at 15:00: checkout"]


@pytest.mark.parametrize("steady_traffic", [True, False])
def test_separate_intervals_sent_as_running_counters_are_warned_of(steady_traffic, rng):
    n = np.full(60, 1000) if steady_traffic else rng.poisson(1000, 60)
    monitor = RateMonitor(0.5, 1e-9, keep_rounds=False)
    with pytest.warns(AssumptionWarning, match="keep falling") as caught:
        monitor.update_totals(rng.binomial(n, 0.05), n, cumulative=True)
    assert len(caught) == 1


def test_frequent_restarts_are_not_warned_of(rng, recwarn):
    n = rng.poisson(1000, (200, 5))  # Each process lasts for five readings.
    total = rng.binomial(n, 0.05)
    monitor = RateMonitor(0.5, 1e-9, keep_rounds=False)
    monitor.update_totals(total.cumsum(axis=1).ravel(), n.cumsum(axis=1).ravel(), cumulative=True)
    assert not recwarn
    assert monitor.n_events == n.sum() - n[0, 0]
