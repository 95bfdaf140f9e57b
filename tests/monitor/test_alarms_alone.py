"""A monitor without rounds, and what a monitor costs."""

import json
import pickle

import numpy as np
import pytest
from river import naive_bayes
from river.tree.utils import calculate_object_size

from seqest import from_dict
from seqest.river import Monitored, RateMonitor, Tap


@pytest.mark.parametrize("limit", [None, 0.2])
def test_the_alarms_are_the_same_without_rounds(limit, rng):
    events = rng.random(6000) < np.repeat([0.1, 0.4, 0.1, 0.5], 1500)
    full, alone = RateMonitor(limit), RateMonitor(limit, keep_rounds=False)
    for monitor in (full, alone):
        monitor.update_many(events[:3000])
    dropped = full.clone({"keep_rounds": False}, include_attributes=True)
    assert dropped.to_dict() == alone.to_dict()
    alone = from_dict(json.loads(json.dumps(alone.to_dict())))
    for monitor in (full, alone):
        monitor.update_many(events[3000:])
    assert alone.alarm_log == full.alarm_log != []
    assert (alone.rounds, alone.interrupted_rounds, alone.n_rounds) == ([], [], 0)
    assert repr(alone).endswith("alarms in 6,000 events")


def test_what_needs_rounds_is_refused_without_them():
    monitor = RateMonitor(keep_rounds=False)
    for call in (
        monitor.result,
        monitor.plan,
        lambda: RateMonitor(keep_rounds=False, atol=0.1),
        lambda: RateMonitor(keep_rounds=False, stages=np.array([10, 20])),
        lambda: RateMonitor(keep_rounds=False, confidence_level=0.9),
        lambda: RateMonitor(keep_rounds=False, on_round=print),
        lambda: setattr(monitor, "on_round", print),
        lambda: monitor.clone({"on_round": print}).update(1),
    ):
        with pytest.raises(ValueError, match="keep_rounds=False"):
            call()
    with pytest.raises(ValueError, match="change the plan"):
        monitor.clone({"keep_rounds": True}, include_attributes=True)


def test_wrappers_take_a_monitor_without_rounds():
    model = Monitored(naive_bayes.GaussianNB(), RateMonitor(keep_rounds=False))
    for i in range(9):
        model.predict_one({"x": i})
        model.learn_one({"x": i}, i % 2)
    assert model.monitor.n_events >= 8
    tap = Tap(RateMonitor(keep_rounds=False), "x")
    with pytest.raises(ValueError, match="ValueMonitor"):
        tap.learn_one({"x": 0.5})


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"limit": 0.2}, {"limit": 0.05, "repeat": False}, {"family": "poisson"}],
    ids=str,
)
def test_alarms_alone_stay_small(options, rng):
    monitor = RateMonitor(keep_rounds=False, **options)
    events = rng.poisson(3000, 50_000) if "family" in options else rng.random(50_000) < 0.1
    for x in events.tolist():
        monitor.update(x)
    assert calculate_object_size(monitor) < 25_000
    assert len(pickle.dumps(monitor)) < 7000


def test_a_tree_does_not_charge_a_monitor_for_what_is_shared(rng):
    monitor = RateMonitor()
    assert calculate_object_size(monitor) < 10_000
    monitor.update_many(rng.random(50_000) < np.repeat([0.1, 0.3], 25_000))
    monitor.update_totals([300] * 9, [1000] * 9)
    assert calculate_object_size(monitor) < 40_000
    assert monitor.rounds
    assert calculate_object_size(monitor) < 80_000
