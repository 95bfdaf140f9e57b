"""Rounds and alarms."""

import copy
import pickle
from functools import partial

import numpy as np
import pytest
from river import drift, naive_bayes

from seqest import BernoulliEstimator, from_dict
from seqest.river import ABTest, BernoulliRate, BoundedMean, ErrorRate, Monitored, RateMonitor, Tap


def events_to_alarm(monitor, values):
    for i, x in enumerate(values.tolist(), start=1):
        monitor.update(x)
        if monitor.drift_detected:
            return i
    return np.inf


@pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")
def test_each_round_is_an_estimators_run(rng):
    data, seen = rng.random(3000) < 0.3, []
    monitor = RateMonitor(0.5, atol=0.1, history=5, on_round=seen.append)
    monitor.update_many(data)
    start = 0
    for result in seen:
        expected = BernoulliEstimator(atol=0.1).fit(data[start:])
        start += expected.n_samples_
        assert (result.interval, result.n_samples_seen) == (expected.interval_, start)
    assert monitor.rounds == seen[-5:]
    assert (monitor.n_rounds, monitor.n_events) == (len(seen), 3000)
    assert monitor.result().n_samples == 3000 - start


def test_an_outage_is_caught_long_before_the_round_ends(rng):
    delays = []
    for _ in range(101):
        monitor = RateMonitor(limit=0.11)
        monitor.update_many(rng.random(1000) < 0.1)
        delays.append(events_to_alarm(monitor, rng.random(1000) < 0.3))
        assert monitor.n_rounds == 0
    assert np.median(delays) <= 150


def test_without_a_limit_an_alarm_starts_a_new_round_and_a_new_reference(rng):
    seen = []
    monitor = RateMonitor(
        atol=0.05, on_alarm=lambda m: seen.append((m, m.alarm_log[-1], m.n_events))
    )
    assert monitor.reference is None
    monitor.update_many(rng.random(2000) < 0.1)
    assert monitor.reference == pytest.approx(0.1, abs=0.02)
    assert events_to_alarm(monitor, rng.random(500) < 0.5) < 100
    [(called_with, alarm, events)] = seen
    assert (called_with, [alarm], [events]) == (monitor, monitor.alarm_log, monitor.alarms)
    assert (monitor.result().n_samples, monitor.interrupted_rounds[-1].n_samples_seen) == (
        0,
        events,
    )
    monitor.update_many(rng.random(5000) < 0.5)
    assert (monitor.n_alarms, monitor.drift_detected) == (1, False)
    before, now = monitor.references
    assert (before.rate, before.end + 1, now.start) == (alarm.reference, alarm.start, before.end)
    assert now.rate == monitor.reference == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    "arguments",
    [
        {"atol": 0.1},
        {"atol": 0.1, "limit": 0.3},
        {"atol": 0.1, "method": "anytime"},
        {"rtol": 0.3, "sampling": "inverse", "direction": "both"},
        {"rtol": 0.3, "family": "poisson"},
    ],
    ids=str,
)
def test_every_way_of_feeding_gives_the_same_rounds_and_alarms(arguments, rng):
    rates, calls = np.repeat([0.2, 0.6, 0.1, 0.5], 900), {"each": [], "many": []}
    data = rng.poisson(rates) if "family" in arguments else rng.random(3600) < rates

    def listening(name):
        def note(what):
            calls[name].append((monitor.n_events, monitor.n_rounds, what is monitor))

        monitor = RateMonitor(**arguments, on_round=note, on_alarm=note)
        return monitor

    each, many = ([RateMonitor(**arguments), listening(name)] for name in calls)
    for monitor in each:
        for x in data.tolist():
            monitor.update(x)
    for monitor in many:
        for batch in np.split(data, [1, 1, 70, 2000]):
            monitor.update_many(batch)
    states = [monitor.to_dict()["state"] for monitor in each + many]
    assert states[0]["monitor"]["log"]
    for state in states[1:]:  # The flag is for the latest call, which differs.
        assert state["monitor"] | {"alarmed": None} == states[0]["monitor"] | {"alarmed": None}
    assert calls["each"] == calls["many"]
    assert len(calls["each"]) == each[0].n_rounds + each[0].n_alarms


def test_small_batches_mixed_with_events_and_totals_give_the_same_rounds_read_or_unread(rng):
    unread, read = RateMonitor(atol=0.05), RateMonitor(atol=0.05)
    for step in range(300):
        batch = rng.random(rng.integers(60)) < (0.1, 0.6)[step // 70 % 2]
        for monitor in (unread, read):
            if step % 97 == 50:
                monitor.update_totals(batch.sum(), len(batch))
            elif step % 3:
                monitor.update_many(batch)
            else:
                for x in batch:
                    monitor.update(x)
        read.result()
    assert len(read.interrupted_rounds) >= 2
    assert read.n_rounds > 2
    assert unread.to_dict() == read.to_dict()


def test_counters_feed_rounds_and_alarms():
    monitor = RateMonitor(0.1, atol=0.05, repeat=False)
    monitor.update_totals([50, 0, 45], [500, 0, 500])
    assert (monitor.n_events, monitor.n_rounds, monitor.rounds[-1].estimate) == (1000, 2, 0.09)
    monitor.update_totals(200, 500)
    assert (monitor.drift_detected, monitor.in_alarm, monitor.alarms) == (True, True, [1500])
    assert "in alarm" in repr(monitor)
    before = monitor.to_dict()
    with pytest.raises(ValueError, match="row 1"):
        monitor.update_totals([1, 9], [5, 5])
    assert monitor.to_dict() == before
    inverse = RateMonitor(rtol=0.3, sampling="inverse")
    with pytest.raises(ValueError, match="sampling='direct'"):
        inverse.update_totals(1, 5)
    assert inverse.n_events == 0


def test_huge_counts():
    monitor = RateMonitor(family="poisson", rtol=0.3)
    for x in (2**63, 10**20, 10**20 + 1):
        monitor.update(x)
    assert [result.total for result in monitor.rounds] == [2**63, 10**20, 10**20 + 1]


def test_a_round_across_batches_keeps_every_digit_of_its_total():
    monitor = RateMonitor(1e29, family="poisson", atol=1)
    monitor.update_many([10**17 + 1])
    monitor.update_many([1])
    assert monitor.result().total == 10**17 + 2


def test_the_flag_covers_a_batch_and_then_clears():
    monitor = RateMonitor(0.1, atol=0.1)
    monitor.update_many([1] * 10 + [0] * 100)
    assert monitor.drift_detected
    monitor.update(0)
    assert (monitor.drift_detected, monitor.n_alarms) == (False, 1)


class Pager:
    pages = 0

    def page(self, monitor):
        self.pages += 1


def test_every_kind_of_clone_calls_the_same_callback():
    pager = Pager()
    monitor = RateMonitor(0.1, atol=0.1, on_alarm=pager.page, repeat=False)
    parent, tap = Monitored(naive_bayes.GaussianNB(), monitor), Tap(monitor)
    twins = [
        monitor.clone(),
        monitor.clone(include_attributes=True),
        parent.clone().monitor,
        parent.clone({"monitor": monitor}).monitor,
        tap.clone({"target": monitor}).target,
        drift.DriftRetrainingClassifier(parent, monitor)
        .clone({"drift_detector": monitor})
        .drift_detector,
    ]
    for twin in twins:
        twin.update_many([1] * 10)
    assert (pager.pages, monitor.n_events) == (len(twins), 0)


def test_a_copy_of_the_callbacks_owner_calls_that_copy():
    pager = Pager()
    pager.monitor = RateMonitor(0.1, atol=0.1, on_alarm=pager.page, repeat=False)
    twin = copy.deepcopy(pager)
    twin.monitor.update_many([1] * 10)
    assert (pager.pages, twin.pages) == (0, 1)


def test_a_clone_with_data_obeys_its_new_limit(rng):
    monitor = RateMonitor(0.1, atol=0.1, repeat=False)
    monitor.update_many(rng.random(1000) < 0.3)
    twin = monitor.clone({"limit": 0.5}, include_attributes=True)
    assert (twin.rounds, twin.alarm_log, twin.n_events) == (monitor.rounds, monitor.alarm_log, 1000)
    twin.update_many(rng.random(3000) < 0.3)
    assert (twin.reference, twin.n_alarms, twin.in_alarm) == (0.5, 1, False)


@pytest.mark.parametrize(
    "build",
    [
        lambda: RateMonitor(atol=0.1),
        lambda: BernoulliRate(atol=0.1),
        lambda: ErrorRate(atol=0.1),
        lambda: BoundedMean(atol=0.1),
        lambda: ABTest(atol=0.1, split="even"),
    ],
)
def test_data_cannot_be_kept_under_another_precision(build):
    with pytest.raises(ValueError, match="change the plan"):
        build().clone({"atol": 0.2}, include_attributes=True)
    assert build().clone({"atol": 0.1}, include_attributes=True).atol == 0.1
    assert build().clone({"atol": 0.2}).plan() is not build().plan()


def test_a_clone_with_only_a_new_history_keeps_its_evidence():
    monitor = RateMonitor(0.1, repeat=False)
    monitor.update_many([1] * 20)
    twin = monitor.clone({"history": 500}, include_attributes=True)
    twin.update_many([1] * 20)
    assert (twin.in_alarm, twin.n_alarms) == (True, 1)


def test_a_failing_round_callback_does_not_lose_the_alarm():
    pages = []
    monitor = RateMonitor(0.01, repeat=False, on_round=lambda _: 1 / 0, on_alarm=pages.append)
    with pytest.raises(ZeroDivisionError):
        monitor.update_totals(5000, 100_000)
    assert pages == [monitor]


def test_a_callback_that_feeds_the_monitor_leaves_the_flag_up():
    monitor = RateMonitor(0.1, on_alarm=lambda monitor: monitor.update(0))
    while not monitor.n_alarms:
        monitor.update(1)
    assert monitor.drift_detected


async def awaited(monitor):
    pass


def generator(monitor):
    yield


class AsyncPager:
    async def __call__(self, monitor):
        pass


@pytest.mark.parametrize("name", ["on_alarm", "on_round"])
@pytest.mark.parametrize(
    "callback",
    [awaited, partial(awaited), AsyncPager(), AsyncPager().__call__, generator, lambda: None, 7],
)
def test_a_callback_that_could_not_run_is_refused_however_it_is_set(name, callback):
    monitor = RateMonitor(atol=0.1, **{name: print})
    for call in (
        lambda: RateMonitor(atol=0.1, **{name: callback}),
        lambda: setattr(monitor, name, callback),
        lambda: monitor.clone({name: callback}),
        lambda: from_dict(monitor.to_dict(), **{name: callback}),
    ):
        with pytest.raises(ValueError, match=f"^{name}="):
            call()
    assert getattr(monitor, name) is print


def test_a_callback_that_only_makes_a_coroutine_fails_aloud():
    monitor = RateMonitor(0.1, on_alarm=lambda monitor: awaited(monitor))
    with pytest.raises(ValueError, match="returned a coroutine.*create_task"):
        monitor.update_many([1] * 9)
    assert monitor.n_alarms == 1


def test_a_rounds_note_advises_what_a_monitor_takes():
    monitor = RateMonitor(family="poisson", rtol=0.1)
    monitor.update_many([500] * 9)
    (note,) = monitor.rounds[-1].notes
    assert "min_samples" not in note
    assert "smaller atol or rtol" in note


def test_memory_is_flat(rng):
    monitor, sizes = RateMonitor(0.1, 1e-2, atol=0.1, history=20), []
    for events in (20_000, 80_000):
        monitor.update_many(rng.random(events) < 0.15)
        sizes.append(len(pickle.dumps(monitor)))
    assert sizes[1] - sizes[0] < 2500  # The summary has from 128 to 256 bins.


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"limit": 11}, "limit=11 .*write 0.1"),
        ({"limit": 0}, "limit=0"),
        ({"false_alarm_rate": 1e6}, "false_alarm_rate=1000000.0"),
        ({"family": "normal"}, "family='normal'"),
        (
            {"family": "poisson", "sampling": "inverse", "atol": None, "rtol": 0.3},
            "is for Bernoulli",
        ),
        ({"direction": "sideways"}, "direction='sideways' .* 'up' or 'down' or 'both'"),
        ({"repeat": False}, "repeat=False needs a limit"),
        ({"repeat": "no", "limit": 0.1}, "repeat='no'"),
        ({"limit": 1e-31}, "limit=1e-31 .*from 1e-30"),
        ({"min_change": -0.1}, "min_change=-0.1"),
        ({"min_change": 0.1, "limit": 0.1}, "min_change=0.1 is for a monitor without a limit"),
        ({"min_change": 20, "direction": "both"}, "min_change=20 must be below 1"),
        ({"keep_rounds": "no"}, "keep_rounds='no'"),
        ({"history": 0}, "history=0"),
        ({"on_alarm": "page"}, "on_alarm='page'"),
    ],
)
def test_nonsense_parameters(arguments, message):
    with pytest.raises(ValueError, match=message):
        RateMonitor(**{"atol": 0.1, **arguments})
