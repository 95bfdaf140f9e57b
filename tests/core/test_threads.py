"""River's objects, shared by threads."""

import pickle
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from seqest import BernoulliEstimator, from_dict
from seqest._rate import planning
from seqest.river import ABTest, BernoulliRate, BoundedMean, ErrorRate, PoissonRate, RateMonitor

pytestmark = pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")

EVENTS, WRITERS = [1, *[0] * 9] * 1000, 3
NEVER_DONE = {"atol": 0.0005, "method": "anytime"}


@pytest.fixture(autouse=True)
def switch_threads_often():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


def share(thing, feed):
    """Feeds it from several threads, while another reads it and saves it."""
    with ThreadPoolExecutor(WRITERS) as pool:
        writers = [pool.submit(lambda: [feed(thing, x) for x in EVENTS]) for _ in range(WRITERS)]
        while not all(writer.done() for writer in writers):
            assert repr(pickle.loads(pickle.dumps(thing)))
            assert repr(thing)
        for writer in writers:
            writer.result()
    return from_dict(thing.to_dict())


def update(thing, x):
    thing.update(x)


@pytest.mark.parametrize(
    ("build", "feed"),
    [
        (lambda: BernoulliRate(**NEVER_DONE), update),
        (
            lambda: BernoulliRate(**NEVER_DONE),
            lambda o, x: o.update_many([1]) if x else o.update(0),
        ),
        (lambda: PoissonRate(**NEVER_DONE), update),
        (lambda: ErrorRate(**NEVER_DONE), lambda o, x: o.update(x, 0)),
        (lambda: BoundedMean((0, 1), atol=0.0005), update),
    ],
)
def test_no_event_is_lost(build, feed):
    result = share(build(), feed).result()
    assert (result.n_samples, result.total) == (WRITERS * len(EVENTS), WRITERS * sum(EVENTS))


def test_a_shared_run_stops_on_its_table():
    rate = share(BernoulliRate(), update)
    result = rate.result()
    assert rate.plan().stops(result.n_samples, result.total)
    assert result.n_samples_seen == WRITERS * len(EVENTS)


@pytest.mark.parametrize("split", [None, "even"])
def test_a_shared_test(split):
    test = share(ABTest(atol=0.2, split=split), lambda o, x: (o.update("A", x), o.update("B", x)))
    assert test.result().n_samples_seen == dict.fromkeys("AB", WRITERS * len(EVENTS))
    assert test.is_done()


@pytest.mark.parametrize("limit", [None, 0.05])
def test_a_shared_monitor(limit):
    monitor = share(RateMonitor(limit, atol=0.02), update)
    rounds = [*monitor.rounds, *monitor.interrupted_rounds, monitor.result()]
    assert monitor.n_events == sum(x.n_samples for x in rounds) == WRITERS * len(EVENTS)
    assert sum(x.total for x in rounds) == WRITERS * sum(EVENTS)


def test_callbacks_see_the_monitor_as_it_was():
    alarms, rounds = [], []
    monitor = RateMonitor(
        0.05,
        atol=0.05,
        on_alarm=lambda m: alarms.append(m.alarm_log[-1].event == m.n_events and m.drift_detected),
        on_round=lambda result: rounds.append(result.n_samples_seen == monitor.n_events),
    )
    with ThreadPoolExecutor(WRITERS) as pool:
        list(pool.map(lambda _: [monitor.update(x) for x in EVENTS], range(WRITERS)))
    assert alarms == [True] * monitor.n_alarms != []
    assert rounds == [True] * monitor.n_rounds != []


def read_by_another_thread(thing):
    """As when a callback waits for logging's lock, whose holder is printing the same object."""
    reader = threading.Thread(target=lambda: (repr(thing), thing.to_dict()), daemon=True)
    reader.start()
    reader.join(timeout=20)
    return not reader.is_alive()


@pytest.mark.parametrize("feed", [update, lambda monitor, x: monitor.update_totals(x, 1)])
def test_a_callback_does_not_block_readers(feed):
    read = []
    monitor = RateMonitor(0.1, atol=0.2, on_alarm=lambda m: read.append(read_by_another_thread(m)))
    while not read:
        feed(monitor, 1)
    assert read == [True]


@pytest.mark.parametrize("kind", ["rate", "test"])
def test_a_warning_does_not_block_readers(kind):
    thing, read = BernoulliRate(atol=0.05) if kind == "rate" else ABTest(split="even"), []
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = lambda *_: read.append(read_by_another_thread(thing))
        thing.update_many(*["A"] * (kind == "test"), [0] * 500 + [1] * 500)
    assert read == [True]


def test_threads_that_want_one_plan_compute_it_once(monkeypatch):
    calls, tuned, start = [], planning._METHODS["tuned"], threading.Barrier(WRITERS)

    def plan(_):
        start.wait()
        return BernoulliEstimator(atol=0.1357).plan()

    monkeypatch.setitem(planning._METHODS, "tuned", lambda *x: calls.append(x) or tuned(*x))
    with ThreadPoolExecutor(WRITERS) as pool:
        plans = set(pool.map(plan, range(WRITERS)))
    assert len(plans) == len(calls) == 1
