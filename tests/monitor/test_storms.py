"""`min_change`, and the warnings for data that would set off a storm of alarms or hide one."""

import json
import pickle
import warnings

import numpy as np
import pytest

from seqest import AssumptionWarning, from_dict
from seqest.river import RateMonitor

MILLION = 10**6


def fed(totals, n, **options):
    monitor = RateMonitor(keep_rounds=False, **{"false_alarm_rate": 1e-9} | options)
    monitor.update_totals(totals, np.broadcast_to(n, len(totals)))
    return monitor


@pytest.mark.parametrize(
    ("direction", "after", "alarms"),
    [
        ("up", 0.102, 0),
        ("up", 0.119, 0),
        ("up", 0.123, 1),
        ("down", 0.081, 0),
        ("down", 0.077, 1),
        ("both", 0.123, 1),
        ("both", 0.077, 1),
    ],
)
def test_only_a_change_of_min_change_alarms(direction, after, alarms, rng):
    totals = rng.binomial(MILLION, np.repeat([0.1, after], 100))
    assert fed(totals, MILLION, direction=direction).n_alarms == 1
    monitor = fed(totals, MILLION, direction=direction, min_change=0.2)
    assert monitor.n_alarms == alarms
    assert monitor.reference == pytest.approx(after if alarms else 0.1, rel=0.01)


@pytest.mark.parametrize("min_change", [0.1, 2])
def test_a_creep_alarms_once_it_adds_up(min_change, rng):
    rates = 0.1 * (1 + min_change * np.linspace(0, 1.3, 1500))
    (alarm,) = fed(rng.binomial(MILLION, rates), MILLION, min_change=min_change).alarm_log
    assert rates[alarm.event // MILLION - 1] / 0.1 - 1 == pytest.approx(min_change, rel=0.15)
    assert alarm.reference == pytest.approx(0.1, rel=0.03)


def test_min_change_on_single_events(rng):
    monitor = RateMonitor(min_change=0.5)
    monitor.update_many(rng.random(100_000) < np.repeat([0.1, 0.13], 50_000))
    assert (monitor.n_alarms, monitor.warning_detected) == (0, False)
    monitor.update_many(rng.random(2000) < 0.25)
    assert monitor.n_alarms == 1
    assert "alarms 50% above" in repr(monitor)


def test_min_change_sees_past_a_blip_and_follows_a_large_fall():
    assert fed([50] * 60 + [0] + [900] * 9, 1000, min_change=1).alarms == [62_000]
    assert fed([500] * 60 + [50] * 60 + [400] * 9, 1000, min_change=3).alarms == [121_000]


def jittered(rng, rows=2000):
    return rng.binomial(60_000, 0.05 * (1 + 0.1 * rng.normal(size=rows)))


def test_jitter_warns_once_and_min_change_ends_the_storm(rng):
    totals = jittered(rng)
    with pytest.warns(AssumptionWarning, match="ValueMonitor.*min_change") as caught:
        monitor = fed(totals, 60_000)
    assert (len(caught), monitor.n_events) == (1, 2000 * 60_000)
    assert monitor.n_alarms > 100
    pickle.loads(pickle.dumps(monitor)).update_totals(totals, [60_000] * 2000)
    outage = np.append(totals, 3 * jittered(rng, 600))
    assert fed(outage, 60_000, min_change=0.5).alarms == [2001 * 60_000]


@pytest.mark.parametrize("limit", [None, 1.2])
@pytest.mark.parametrize(("mean", "shape"), [(60, 1.2), (1000, 30), (0.5, 0.05)])
def test_counts_that_are_not_poisson_warn_however_they_are_fed(mean, shape, limit, rng):
    counts = rng.poisson(rng.gamma(shape, mean / shape, 20_000 if mean < 1 else 600))
    each, many = (
        RateMonitor(limit and limit * mean, family="poisson", keep_rounds=False) for _ in "ab"
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        many.update_many(counts)
        for x in counts.tolist():
            each.update(x)
    assert ["more than Poisson counts" in str(x.message) for x in caught] == [True, True]
    assert caught[0].message.args == caught[1].message.args
    assert {x.filename for x in caught} == {__file__}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:false_alarm_rate=.* counts events")
@pytest.mark.parametrize("size", [3, 100, MILLION])
@pytest.mark.parametrize("shape", ["steady", "steps", "ramp", "days", "blips"])
def test_real_changes_and_clean_streams_do_not_warn(shape, size, rng):
    time = np.arange(1500)
    rates = {
        "steady": 0.1 + 0 * time,
        "steps": rng.uniform(0.02, 0.6, 300).repeat(5),
        "ramp": 0.01 + time / 2000,
        "days": 0.2 + 0.15 * np.sin(time / 24 * 2 * np.pi),
        "blips": np.where(time % 100, 0.1, 0.9),
    }[shape]
    n = rng.poisson(size * rng.lognormal(0, 1, len(time)))
    loose = {"false_alarm_rate": 1e-3 / size, "direction": "both"}
    fed(rng.binomial(n, rates), n, **loose)
    counts = RateMonitor(family="poisson", keep_rounds=False, **loose)
    counts.update_many(rng.poisson(size * rates))
    assert counts.n_alarms or shape == "steady" or size == 3


def test_large_intervals_are_noted_once_with_the_value_to_pass():
    monitor = RateMonitor(0.01, keep_rounds=False)
    with pytest.warns(UserWarning, match="every 17 intervals.*false_alarm_rate=3.9e-10") as caught:
        monitor.update_totals([300] * 5, [60_000] * 5)
    assert [x.category for x in caught] == [UserWarning]
    from_dict(json.loads(json.dumps(monitor.to_dict()))).update_totals(300, 60_000)
    RateMonitor(0.01, 3.9e-10, keep_rounds=False).update_totals(300, 60_000)
    RateMonitor(0.01, keep_rounds=False).update_totals(5, 1000)


def test_a_warning_that_is_raised_leaves_the_data_in_and_the_page_sent():
    pages = []
    monitor = RateMonitor(0.01, on_alarm=pages.append, keep_rounds=False)
    with pytest.raises(UserWarning, match="counts events"):
        monitor.update_totals([0, 9000], [60_000] * 2)
    assert (monitor.n_events, monitor.drift_detected, len(pages)) == (120_000, True, 1)


@pytest.mark.parametrize("earlier", [0, 10_000])
@pytest.mark.parametrize(("size", "rate"), [(30, 0.01), (1000, 0.05)])
def test_running_totals_without_cumulative_warn(size, rate, earlier, rng):
    n = rng.poisson(size, earlier + 45)
    totals, n = rng.binomial(n, rate).cumsum()[earlier:], n.cumsum()[earlier:]
    with pytest.warns(AssumptionWarning, match="running totals.*cumulative=True"):
        fed(totals, n, false_alarm_rate=1e-12)


@pytest.mark.parametrize("rate", [0, 1e-5, 0.05])
def test_growing_traffic_is_not_taken_for_running_totals(rate, rng):
    n = (1e5 * 1.01 ** np.arange(1000)).astype(int)
    assert fed(rng.binomial(n, rate), n, false_alarm_rate=1e-15).n_events == n.sum()
