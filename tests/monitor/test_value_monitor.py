"""ValueMonitor as an object: its input, times, saving, and its places in River."""

import copy
import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot as plt
from river import checks, drift, ensemble, forest, linear_model, naive_bayes, rules, tree

from seqest import from_dict, plot
from seqest.river import Monitored, Tap, ValueMonitor


def restless(rng, stretches=25):
    """Steps, blips and recoveries, large and small."""
    lengths = rng.choice([2, 7, 30, 120, 600], stretches)
    levels = np.repeat(rng.choice([1, 1, 1.15, 2, 20, 0.1], stretches), lengths)
    return levels * rng.gamma(30, size=len(levels))


def through_json(monitor):
    return from_dict(json.loads(json.dumps(monitor.to_dict(), allow_nan=False)))


COPIES = [
    through_json,
    lambda monitor: pickle.loads(pickle.dumps(monitor)),
    copy.deepcopy,
    lambda monitor: monitor.clone(include_attributes=True),
]


@pytest.mark.parametrize("options", [{}, {"direction": "both", "min_change": 0.3, "history": 3}])
@pytest.mark.slow
def test_batching_reading_saving_and_the_seed_change_nothing(options, rng):
    values = restless(rng)
    times = pd.date_range("2025-01-01", periods=len(values), freq="min")
    whole, pieces = ValueMonitor(**options), ValueMonitor(**options, seed=7)
    whole.update_many(values, times)
    for i, rows in enumerate(
        np.split(np.arange(len(values)), np.sort(rng.choice(len(values), 90)))
    ):
        if i % 3:
            pieces.update_many(values[rows], times[rows])
        else:
            for row in rows:
                pieces.update(values[row], times[row])
        repr(pieces)
        pieces = COPIES[i % len(COPIES)](pieces)
    assert whole.n_alarms > 3
    states = [monitor.to_dict()["state"]["monitor"] | {"alarmed": 0} for monitor in (whole, pieces)]
    assert states[0] == states[1]
    for alarm in whole.alarm_log:
        assert (alarm.time, alarm.start_time) == (times[alarm.event - 1], times[alarm.start - 1])


def test_the_alarms_of_a_stream_made_without_random_numbers_stay_as_they_are():
    noise = np.array([pow(i + 2, 65537, 1_000_003) % 1000 for i in range(6000)])
    monitor = ValueMonitor(direction="both")
    monitor.update_many(noise + np.repeat([0, 200, 5000, 200, 100], [1500, 900, 10, 1590, 2000]))
    assert [(alarm.event, alarm.start) for alarm in monitor.alarm_log] == [
        (1525, 1377),
        (2406, 2401),
        (4080, 3969),
    ]


@pytest.mark.slow
def test_millions_of_values_leave_it_small_and_alert(rng):
    """With long numbers, long times and full logs, which is the most that it can hold."""
    busy = np.repeat(np.arange(220) % 2 * 50, 150)
    values = np.concatenate([busy, np.zeros(2_150_000), np.ones(60)])
    values = (values + rng.normal(size=len(values))) * 1e-105
    times = pd.date_range("2025-01-01 00:00:00.123456", periods=len(values), freq="s")
    monitor = ValueMonitor(direction="both")
    monitor.update_many(values, times)
    assert len(monitor.alarm_log) == 100
    assert monitor.alarm_log[-1].start == pytest.approx(len(values) - 60, abs=15)
    assert len(json.dumps(monitor.to_dict())) < 100_000
    assert len(pickle.dumps(monitor)) < 100_000


FINITE = st.floats(allow_nan=False, allow_infinity=False)


@settings(max_examples=40, derandomize=True, database=None, deadline=None)
@given(
    runs=st.lists(st.tuples(FINITE, FINITE, st.integers(1, 70)), max_size=10),
    min_change=st.sampled_from([0, 0.5]),
)
@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_any_finite_floats_give_a_finite_and_orderly_account(runs, min_change):
    values = [abs(x) if min_change else x for *pair, length in runs for x in pair * length]
    monitor = ValueMonitor(1e-3, direction="both", min_change=min_change)
    monitor.update_many(values)
    assert through_json(monitor).references == monitor.references
    assert all(start < end for start, end, _ in monitor.references)
    for alarm in monitor.alarm_log:
        assert 1 < alarm.start <= alarm.event
        assert all(math.isfinite(x) for x in (alarm.reference, alarm.rate))


@pytest.mark.parametrize(
    "bad",
    [math.nan, math.inf, -math.inf, None, pd.NA, "slow", 10**400, 1j, Decimal("NaN")],
    ids=str,
)
def test_what_is_no_finite_number_is_refused_and_nothing_is_applied(bad):
    monitor = ValueMonitor()
    monitor.update_many([1, 2])
    before = monitor.to_dict()
    with pytest.raises(ValueError, match=r"x=.* is not a finite number"):
        monitor.update(bad)
    for batch in ([1.5, 2, bad], np.array([1.5, 2, bad]), pd.Series([1.5, 2, bad], dtype=object)):
        if np.asarray(batch).dtype.kind != "c":
            with pytest.raises(ValueError, match=r"X=.* at position 2 is not a finite number"):
                monitor.update_many(batch)
    assert monitor.to_dict() == before


@pytest.mark.parametrize("x", [True, 1, np.uint8(1), np.float32(1), Decimal(1), "1.0"], ids=repr)
def test_numbers_of_any_type(x):
    monitor = ValueMonitor()
    monitor.update(x)
    monitor.update_many([x, x])
    monitor.update_many(np.array([x] * 4)[::2])
    assert (monitor.n_events, monitor.reference) == (5, 1)


def test_min_change_refuses_negative_values():
    monitor = ValueMonitor(min_change=0.1)
    with pytest.raises(ValueError, match=r"x=-0\.5 is not 0 or more.*min_change"):
        monitor.update(-0.5)
    with pytest.raises(ValueError, match=r"at position 1 is not 0 or more"):
        monitor.update_many(np.array([0, -1]))
    assert monitor.n_events == 0


@pytest.mark.parametrize(
    "options",
    [
        {"false_alarm_rate": 0},
        {"direction": "rise"},
        {"min_change": -0.1},
        {"min_change": 1, "direction": "both"},
        {"history": 0},
        {"on_alarm": 3},
        {"seed": "a"},
    ],
    ids=str,
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}="):
        ValueMonitor(**options)


def test_a_clone_with_other_settings_keeps_its_reference(rng):
    monitor = ValueMonitor()
    monitor.update_many(rng.normal(size=500))
    with pytest.raises(ValueError, match=r"min_change=0\.1 needs values of 0 or more"):
        monitor.clone({"min_change": 0.1}, include_attributes=True)
    twin = monitor.clone({"direction": "down"}, include_attributes=True)
    twin.update_many(rng.normal(-9, 1, 8))
    assert (twin.alarm_log[0].start, monitor.n_events) == (501, 500)


def test_a_callback_runs_at_the_very_value(rng):
    seen = []
    monitor = ValueMonitor(on_alarm=lambda m: seen.append((m.n_events, m.reference)))
    monitor.update_many(restless(rng))
    assert seen
    assert [event for event, _ in seen] == monitor.alarms


def test_threads_lose_no_value(rng):
    monitor = ValueMonitor()

    def feed(values):
        for x in values:
            monitor.update(x)
        return monitor.reference

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(feed, rng.random((40, 300)).tolist()))
    assert monitor.n_events == 12_000


def test_it_prints_and_plots():
    monitor = ValueMonitor(min_change=0.25)
    assert repr(monitor) == "ValueMonitor: no reference yet; 0 alarms in 0 values"
    monitor.update_many([2] * 100 + [7] * 100)
    assert repr(monitor) == "ValueMonitor: alarms 25% above 7; 1 alarm in 200 values"
    assert plot.monitor(monitor).get_ylim()[1] > 7
    plt.close("all")


def test_rivers_own_checks():
    for check in checks.yield_checks(ValueMonitor()):
        if check.__name__ != "check_tags":
            check(ValueMonitor())


def flipping(regression, half):
    """A stream whose concept is reversed halfway."""
    rng = np.random.default_rng(0)
    for i, (a, b) in enumerate(rng.random((2 * half, 2)).tolist()):
        y = a if i < half else 3 - a
        yield {"a": a, "b": b}, y if regression else y % 1 > 0.5


def both_detectors(model):
    return lambda detector: model(
        n_models=2, drift_detector=detector(), warning_detector=detector(1e-3), seed=0
    )


def one_detector(model, name="drift_detector"):
    return lambda detector: model(**{name: detector()})


@pytest.mark.parametrize(
    ("build", "regression"),
    [
        (one_detector(partial(drift.DriftRetrainingClassifier, naive_bayes.GaussianNB())), False),
        (one_detector(partial(tree.HoeffdingAdaptiveTreeClassifier, seed=0)), False),
        (one_detector(tree.LASTClassifier, "change_detector"), False),
        (both_detectors(forest.ARFClassifier), False),
        (both_detectors(ensemble.SRPClassifier), False),
        (one_detector(partial(tree.HoeffdingAdaptiveTreeRegressor, seed=0)), True),
        (one_detector(partial(rules.AMRules, n_min=50)), True),
        (both_detectors(forest.ARFRegressor), True),
        (both_detectors(forest.OXTRegressor), True),
        (both_detectors(ensemble.SRPRegressor), True),
    ],
    ids=[
        *("retraining", "tree", "last", "forest", "patches", "regression tree", "rules"),
        *("regression forest", "extra trees", "regression patches"),
    ],
)
@pytest.mark.slow
def test_every_river_class_that_takes_a_detector_hears_of_a_new_concept(build, regression):
    alarms = []
    model, stream = build(partial(ValueMonitor, on_alarm=alarms.append)), flipping(regression, 600)
    for x, y in islice(stream, 600):
        model.learn_one(x, y)
    alarms.clear()
    for x, y in islice(stream, 150):
        model.learn_one(x, y)
    assert alarms


def test_as_the_target_of_a_tap(rng):
    values = np.concatenate([rng.normal(size=300), rng.normal(5, 1, 30)])
    singly, at_once = Tap(ValueMonitor(), "latency"), Tap(ValueMonitor(), "latency")
    for x in values:
        singly.learn_one({"latency": x})
    at_once.learn_many(pd.DataFrame({"latency": values}))
    assert singly.target.alarm_log == through_json(at_once).target.alarm_log
    assert [alarm.start for alarm in singly.target.alarm_log] == [301]
    with pytest.raises(ValueError, match="latency.* is not a finite number"):
        singly.learn_one({"latency": math.inf})


def test_as_the_target_of_a_regressors_loss():
    model = Monitored(
        linear_model.LinearRegression(), ValueMonitor(), loss=lambda y, guess: abs(y - guess)
    )
    for x, y in flipping(regression=True, half=600):
        model.learn_one(x, y)
    assert model.monitor.alarm_log[0].start == 601
