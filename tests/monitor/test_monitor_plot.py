"""What the picture of a monitor draws."""

import json
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from matplotlib import dates, pyplot

from seqest import from_dict, plot
from seqest.river import RateMonitor

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def line(ax, label):
    return next(line for line in ax.lines if label in line.get_label())


def shaded(ax):
    return [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in ax.patches]


def test_rounds_and_alarms(rng):
    monitor = RateMonitor(0.3, atol=0.1)
    assert line(plot.monitor(monitor), "limit").get_ydata()[0] == 0.3
    monitor.update_many(np.append(rng.random(500) < 0.2, rng.random(200) < 0.7))
    ax = plot.monitor(monitor)
    assert list(line(ax, "alarms").get_xdata()) == monitor.alarms != []
    assert shaded(ax) == [(monitor.alarm_log[0].start - 1, 700)]
    drawn = [x for x in ax.lines if x.get_label().startswith("round")]
    assert {x.estimate for x in monitor.rounds} <= {y for x in drawn for y in x.get_ydata()}


def test_the_rate_covers_the_whole_stream_whatever_else_is_forgotten(rng):
    rates = np.repeat([0.1, 0.5] * 4, 8192)
    events = rng.random(len(rates)) < rates
    monitor = RateMonitor(direction="both", history=2, keep_rounds=False)
    monitor.update_many(events)
    ax = plot.monitor(monitor)
    edges, means = line(ax, "rate").get_data()
    assert edges.tolist() == list(range(0, len(events) + 1, 512))
    assert means[:-1].tolist() == events.reshape(-1, 512).mean(axis=1).tolist()
    assert monitor.reference in line(ax, "reference").get_ydata()
    assert "7 alarms" in ax.get_title()
    assert "last 2" in ax.get_title()
    assert line(ax, "falls").get_xdata()[-1] < line(ax, "rises").get_xdata()[-1]
    ax.figure.canvas.draw()
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())


@pytest.mark.parametrize("zone", [None, ZoneInfo("Asia/Tokyo")])
def test_an_incident_is_shaded_from_its_start_to_its_end_on_a_time_axis(zone):
    times = [datetime(2025, 3, 1, tzinfo=zone) + timedelta(minutes=i) for i in range(1000)]
    monitor = RateMonitor(0.01, repeat=False, keep_rounds=False)
    monitor.update_totals([5] * 300 + [50] * 200 + [5] * 500, [1000] * 1000, t=times)
    for drawn in (monitor, from_dict(json.loads(json.dumps(monitor.to_dict())))):
        ax = plot.monitor(drawn)
        start, end, first, last = dates.date2num([times[i] for i in (300, 500, 0, -1)])
        assert shaded(ax) == [pytest.approx((start, end), abs=1e-6)]
        assert line(ax, "alarms").get_xdata() == pytest.approx([start], abs=1e-6)
        assert line(ax, "rate").get_xdata()[[0, -1]] == pytest.approx([first, last], abs=1e-6)
        ax.figure.canvas.draw()
        assert ax.get_xticklabels()[0].get_text() == "Mar-01"


def test_a_rare_rate_is_drawn_in_bins_that_hold_some_events(rng):
    monitor = RateMonitor(keep_rounds=False)
    monitor.update_many(rng.random(50_000) < 0.01, t=np.arange(50_000) / 10)
    edges, means = line(plot.monitor(monitor), "rate").get_data()
    assert 30 <= len(means) <= 70
    assert (edges[0], edges[-1]) == (0, 4999.9)


@pytest.mark.parametrize("t", [None, "2025-03-01"])
def test_one_event_can_be_drawn(t):
    monitor = RateMonitor(keep_rounds=False)
    monitor.update(1, t)
    ax = plot.monitor(monitor)
    ax.figure.canvas.draw()
    assert line(ax, "rate").get_ydata().tolist() == [1, 1]
