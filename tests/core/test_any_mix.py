"""Any mix of feeding, reading, saving, restoring and copying ends where one plain batch does.

A new kind of run is one row of `KINDS`.
"""

import copy
import json
import math
import operator
import pickle
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from river import dummy, stats

from seqest import (
    ABEstimator,
    BernoulliEstimator,
    LiftEstimator,
    LiftResult,
    MeanEstimator,
    PoissonEstimator,
    from_dict,
)
from seqest.river import (
    ABTest,
    BernoulliRate,
    BoundedMean,
    ErrorRate,
    LiftTest,
    Monitored,
    PoissonRate,
    RateMonitor,
    Tap,
    ValueMonitor,
)

EVENTS, PERIODS = 900, 36  # The length of a stream. Every run stops or alarms well inside it.


# Streams. Each is a tuple of columns, which are the arguments of the methods that take it.


def outcomes(rng):
    return ((rng.random(EVENTS) < 0.3).astype(int),)


def counts(rng):
    return (rng.poisson(1.5, EVENTS),)


def scores(rng):
    return (1 + 4 * rng.beta(2, 3, EVENTS),)


def incident(length):
    """A rate that is four times as high in the middle third of the stream."""
    return np.repeat([0.1, 0.4, 0.1], length // 3)


def outcomes_with_incident(rng):
    return ((rng.random(EVENTS) < incident(EVENTS)).astype(int),)


def counts_with_incident(rng):
    return (rng.poisson(5 * incident(EVENTS)),)


def totals(rng, rate=0.3):
    sizes = rng.integers(15, 40, PERIODS)
    return rng.binomial(sizes, rate), sizes


def exposures(rng):
    sizes = rng.uniform(0.5, 4, PERIODS)
    return rng.poisson(1.5 * sizes), sizes


def with_variants(stream):
    def labelled(rng):
        columns = stream(rng)
        return rng.choice(["A", "B"], len(columns[0])), *columns

    return labelled


def running(stream):
    return lambda rng: tuple(np.cumsum(column) for column in stream(rng))


def periods(rng, cumulative=False):
    """A row for each variant in each period."""
    columns = (column.reshape(-1, 2) for column in totals(rng))
    columns = (column.cumsum(axis=0) if cumulative else column for column in columns)
    return np.tile(["A", "B"], PERIODS // 2), *(column.ravel() for column in columns)


def days(rng, cumulative=False):
    """An item for each day, which holds both variants' rows, since those must come together."""
    columns = (column.reshape(-1, 2) for column in periods(rng, cumulative))
    return *columns, np.repeat(np.arange(PERIODS // 2), 2).reshape(-1, 2)


def timed(stream):
    def with_times(rng):
        columns = stream(rng)
        return *columns, np.datetime64("2025-03-01T00:00") + np.arange(len(columns[0]))

    return with_times


def totals_with_blip(rng):
    """One wild interval, and straight after it a smaller rise that lasts."""
    return totals(rng, np.repeat([0.03, 1, 0.35], [20, 1, PERIODS - 21]))


# Ways to feed a stream.


class Feed(NamedTuple):
    one: Callable
    many: Callable


def methods(one, many, **options):
    return Feed(
        lambda run, *row: getattr(run, one)(*row, **options),
        lambda run, *columns: getattr(run, many)(*columns, **options),
    )


def only_singly(one):
    return Feed(one, lambda run, column: [one(run, x) for x in column.tolist()])


def last_as(keyword, one, many, **options):
    """The stream's last column is passed by this keyword."""

    def calling(method):
        return lambda run, *x: getattr(run, method)(*x[:-1], **{keyword: x[-1]}, **options)

    return Feed(calling(one), calling(many))


def by_day(method, **options):
    feed = last_as("period", method, method, **options).one
    return Feed(feed, lambda run, *columns: feed(run, *(column.ravel() for column in columns)))


FIT = methods("partial_fit", "partial_fit")
FIT_TOTALS = methods("partial_fit_totals", "partial_fit_totals")
FIT_SNAPSHOTS = methods("partial_fit_totals", "partial_fit_totals", cumulative=True)
UPDATE = methods("update", "update_many")
UPDATE_TOTALS = methods("update_totals", "update_totals")
SCORE = only_singly(lambda metric, x: metric.update(x, 0))
LEARN = only_singly(lambda wrapper, x: wrapper.learn_one({}, x, y_pred=0))
TAP = Feed(
    lambda tap, x: tap.learn_one({"x": x}),
    lambda tap, column: tap.learn_many(pd.DataFrame({"x": column})),
)

rate = partial(BernoulliEstimator, atol=0.05)
count = partial(PoissonEstimator, atol=0.3, method="paper")
ab = partial(ABEstimator, atol=0.15)
lift = partial(LiftEstimator, min_lift=0.6)
lean_monitor = partial(RateMonitor, false_alarm_rate=1e-4, keep_rounds=False)
monitor = partial(RateMonitor, false_alarm_rate=1e-4, atol=0.1)
count_monitor = partial(monitor, family="poisson", atol=0.3, method="paper")

# name: (what builds the run, its stream, how that is fed)
KINDS = {
    "rate": (rate, outcomes, FIT),
    "rate-paper": (partial(rate, atol=0.07, method="paper"), outcomes, FIT),
    "rate-anytime": (partial(BernoulliRate, atol=0.07, method="anytime"), outcomes, UPDATE),
    "rate-inverse": (partial(BernoulliRate, rtol=0.3, sampling="inverse"), outcomes, UPDATE),
    "rate-threshold": (partial(rate, threshold=0.38, min_samples=60), outcomes, FIT),
    "rate-totals": (rate, totals, FIT_TOTALS),
    "rate-snapshots": (rate, running(totals), FIT_SNAPSHOTS),
    "count": (partial(PoissonRate, atol=0.3, method="paper"), counts, UPDATE),
    "count-totals": (partial(count, atol=0.6), exposures, FIT_TOTALS),
    "error-rate": (partial(ErrorRate, atol=0.05), outcomes, SCORE),
    "tap": (lambda: Tap(BernoulliRate(atol=0.05), "x"), outcomes, TAP),
    "mean": (partial(MeanEstimator, (1, 5), atol=0.1), scores, FIT),
    "mean-threshold": (
        partial(BoundedMean, (1, 5), rtol=0.03, threshold=2.8, min_samples=500),
        scores,
        UPDATE,
    ),
    "ab-apart": (ab, with_variants(outcomes), FIT),
    "ab-apart-totals": (ab, periods, FIT_TOTALS),
    "ab-apart-rates": (
        partial(ABTest, ("A", "B"), estimand="rates", atol=0.1),
        with_variants(outcomes),
        UPDATE,
    ),
    "ab-together": (partial(ab, split="even"), with_variants(outcomes), FIT),
    "ab-together-totals": (partial(ab, split="even"), periods, FIT_TOTALS),
    "ab-together-snapshots": (
        partial(ab, split="even"),
        partial(periods, cumulative=True),
        FIT_SNAPSHOTS,
    ),
    "ab-together-threshold": (
        partial(ABTest, ("A", "B"), split="even", atol=0.15, threshold=0.2),
        with_variants(outcomes),
        UPDATE,
    ),
    "ab-anytime-counts": (
        partial(ABEstimator, family="poisson", estimand="ratio", rtol=0.22, method="anytime"),
        with_variants(counts),
        FIT,
    ),
    "ab-apart-days": (ab, days, by_day("partial_fit_totals")),
    "ab-together-days": (
        partial(ab, split="even"),
        partial(days, cumulative=True),
        by_day("partial_fit_totals", cumulative=True),
    ),
    "lift": (lift, with_variants(outcomes), FIT),
    "lift-bounded": (
        partial(LiftTest, min_lift=0.2, bounds=(0, 5)),
        with_variants(scores),
        UPDATE,
    ),
    "lift-days": (lift, days, by_day("partial_fit_totals")),
    "lift-running-days": (
        partial(LiftTest, min_lift=0.6, min_periods=12),
        partial(days, cumulative=True),
        by_day("update_totals", cumulative=True),
    ),
    "monitor": (partial(monitor, direction="both"), outcomes_with_incident, UPDATE),
    "monitor-counts": (count_monitor, counts_with_incident, UPDATE),
    "monitor-totals": (
        partial(monitor, method="anytime"),
        partial(totals, rate=incident(PERIODS)),
        UPDATE_TOTALS,
    ),
    "monitor-limit": (partial(monitor, 0.2), outcomes_with_incident, UPDATE),
    "monitor-limit-mild": (partial(monitor, 0.25, false_alarm_rate=0.002), outcomes, UPDATE),
    "monitor-limit-once": (partial(count_monitor, 1, repeat=False), counts_with_incident, UPDATE),
    "monitor-limit-totals": (
        partial(monitor, 0.2, repeat=False, method="anytime"),
        partial(totals, rate=incident(PERIODS)),
        UPDATE_TOTALS,
    ),
    "monitor-min-change": (
        partial(lean_monitor, direction="both", min_change=0.3),
        outcomes_with_incident,
        UPDATE,
    ),
    "monitor-blip": (lean_monitor, totals_with_blip, UPDATE_TOTALS),
    "monitor-timed": (
        partial(lean_monitor, 0.2, repeat=False),
        timed(outcomes_with_incident),
        last_as("t", "update", "update_many"),
    ),
    "monitor-counters": (
        lean_monitor,
        timed(running(partial(totals, rate=incident(PERIODS)))),
        last_as("t", "update_totals", "update_totals", cumulative=True),
    ),
    "values-timed": (
        partial(ValueMonitor, 1e-4, min_change=0.3),
        timed(counts_with_incident),
        last_as("t", "update", "update_many"),
    ),
    "values": (partial(ValueMonitor, 1e-4, direction="both"), counts_with_incident, UPDATE),
    "monitored": (
        lambda: Monitored(dummy.NoChangeClassifier(), monitor()),
        outcomes_with_incident,
        LEARN,
    ),
    "monitored-regressor": (
        lambda: Monitored(
            dummy.StatisticRegressor(stats.Mean()), ValueMonitor(1e-4), loss=operator.sub
        ),
        counts_with_incident,
        LEARN,
    ),
}


def inner(run):
    """What does the counting, inside a `Tap` or a `Monitored`."""
    return getattr(run, "target", getattr(run, "monitor", run))


def is_monitor(run):
    return hasattr(inner(run), "alarm_log")


def fields(result):
    """Without the remarks, since some of those are about how the run was fed."""
    found = vars(result).items()
    if isinstance(result, LiftResult):
        found = [(name, rounded(x)) for name, x in found]
    return {name: without_nan(x) for name, x in found if name not in ("warnings", "notes")}


def rounded(x):
    """A lift test adds up floats in an order that depends on the batches."""
    if isinstance(x, dict):
        return {key: rounded(value) for key, value in x.items()}
    if isinstance(x, tuple):
        return tuple(map(rounded, x))
    return round(x, 9) if isinstance(x, float) else x


def without_nan(x):
    """NaN, which is the estimate before any data, is not equal to itself."""
    if isinstance(x, dict):
        return {key: without_nan(value) for key, value in x.items()}
    return None if isinstance(x, float) and math.isnan(x) else x


def figures(run):
    """Where a run stands."""
    run = inner(run)
    has_result = hasattr(run, "result") and getattr(run, "keep_rounds", True)
    found = fields(run.result()) if has_result else {}
    if is_monitor(run):
        found |= {
            name: getattr(run, name, None) for name in ("alarm_log", "in_alarm", "references")
        }
        found["rounds"] = [fields(result) for result in getattr(run, "rounds", ())]
    return found


def glance(run):
    """What a loop reads after each event."""
    run = inner(run)
    if is_monitor(run):
        return run.drift_detected, run.warning_detected
    return run.is_done(), hasattr(run, "get") and run.get()


def through_json(run):
    outside = {"model": run.model} if isinstance(run, Monitored) else {}
    if outside and run.loss:
        outside["loss"] = run.loss
    return from_dict(json.loads(json.dumps(run.to_dict(), allow_nan=False)), **outside)


READS = {"glance": glance, "result": figures, "save": lambda run: run.to_dict()}
COPIES = {
    "json": through_json,
    "pickle": lambda run: pickle.loads(pickle.dumps(run)),
    "deepcopy": copy.deepcopy,
    # A clone in scikit-learn always starts afresh.
    "clone": lambda run: run.clone(include_attributes=True) if hasattr(run, "clone") else run,
}

# A step feeds a share of the stream in some way, and then reads the run or moves on to a copy.
STEPS = st.tuples(
    st.sampled_from([0, 0.002, 0.02, 0.05, 0.1, 0.15, 0.3]),
    st.sampled_from(["batch", "singly", "singly, with a glance at each"]),
    st.sampled_from([*COPIES, *READS, "nothing"]),
)


@cache
def in_one_batch(name, seed, rows=None):
    build, stream, feed = KINDS[name]
    run = build()
    if rows != 0:
        feed.many(run, *(column[:rows] for column in stream(np.random.default_rng(seed))))
    return figures(run)


# Shrinking a failure would take minutes, and so few steps can be read as they are.
@settings(max_examples=8, derandomize=True, database=None, deadline=None, phases=[Phase.generate])
@given(seed=st.integers(0, 2), steps=st.lists(STEPS, min_size=5, max_size=10))
@pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")
@pytest.mark.parametrize("name", KINDS)
@pytest.mark.slow
def test_any_mix_ends_where_one_batch_does(name, seed, steps):
    build, stream, feed = KINDS[name]
    columns = stream(np.random.default_rng(seed))
    run, fed, left_behind = build(), 0, None
    for share, how, then in [*steps, (1, "batch", "nothing")]:
        part = [column[fed : fed + math.ceil(share * len(column))] for column in columns]
        fed += len(part[0])
        if how != "batch":
            for row in zip(*(column.tolist() for column in part), strict=True):
                feed.one(run, *row)
                if "glance" in how:
                    glance(run)
        elif len(part[0]):
            feed.many(run, *part)
        if then in READS:
            READS[then](run)
        elif then in COPIES and (twin := COPIES[then](run)) is not run:
            run, left_behind = twin, (run, fed)

    plain = in_one_batch(name, seed)
    assert plain.get("done") or plain["alarm_log"]
    assert figures(run) == plain
    if left_behind:  # What a copy is fed must not reach its original.
        original, rows = left_behind
        assert figures(original) == in_one_batch(name, seed, rows)
