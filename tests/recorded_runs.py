"""Long runs that a release saved half way, with the ends that it reached on resuming them.

A recording holds the saved run and a recipe for the rest of its data. This module turns recipes
into data, so what it makes of an existing recipe must never change. It uses seqest's public names
alone, and draws only from `random.Random.random`, which Python keeps the same for ever.

A recipe is a seed, each variant's rate, and a list of phases. A phase is [how, calls, size, scale]:
so many calls, with about `size` samples in each, at `scale` times the rates. `how` is one of

    "events"     single events, in batches of that size
    "totals"     a total for each variant, of half to one and a half times that size
    "snapshots"  the same as running totals, each sent twice
    "asked"      a total of just the samples that the run needs for its next look

or one of these, whose calls each have a date, one day after the last:

    "users"      single events
    "more"       more single events, which alone keep the last call's date
    "periods"    a total for each variant, in one call
    "counters"   the same as running totals
    "late"       running totals that gain events and no samples
    "restart"    running totals that start again from nothing

A recipe's "source" says where the date and the running totals stood when the run was saved.
"""

import json
import lzma
import math
import operator
import random
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from river import dummy, stats

import seqest

FIXTURES = Path(__file__).parent / "fixtures"
SUFFIX = ".json.xz"  # The runs in a file share a plan, which compression then stores once.

_LARGEST_COUNT = 60  # Of one event. Recipes for events have rates far below it.
_NEARLY_NORMAL = 30  # A total with this variance is drawn at once, and not event by event.
_DATED = ("users", "more", "periods", "counters", "late", "restart")
_FIRST_DAY = date(2025, 1, 1)


def read_recording(path):
    return json.loads(lzma.decompress(path.read_bytes()))


def regressor_and_loss():
    return {"model": dummy.StatisticRegressor(stats.Mean()), "loss": operator.sub}


def restore(saved):
    # The model of a `Monitored` plays no part, since `feed_events` gives its predictions.
    outside = {"model": dummy.NoChangeClassifier()} if saved["kind"] == "Monitored" else {}
    if outside and "ValueMonitor" in json.dumps(saved):
        outside = regressor_and_loss()
    return seqest.from_dict(saved, **outside)


def uniforms(rng, n):
    return np.array([rng.random() for _ in range(n)])


def poisson_counts(chances, mean):
    masses = np.cumprod([math.exp(-mean), *(mean / k for k in range(1, _LARGEST_COUNT))])
    return np.searchsorted(np.cumsum(masses), chances)


def draw_events(rng, law, rate, n):
    chances = uniforms(rng, n)
    if law == "poisson":
        return poisson_counts(chances, rate)
    if law == "bounded":  # From 0 to 1, skewed, and with this mean.
        return (chances < rate) * 0.5 + rate * uniforms(rng, n)
    if law == "skewed":  # With a long tail, and in 1,024ths so that saved values compress.
        return np.floor(1024 * rate * (0.2 + chances / (1.1 - chances)) + 0.5) / 1024
    return (chances < rate).astype(int)


def draw_total(rng, law, rate, n):
    variance = n * rate * (1 if law == "poisson" else 1 - rate)
    if variance >= _NEARLY_NORMAL:
        normal = math.fsum(rng.random() for _ in range(12)) - 6
        return max(round(n * rate + normal * math.sqrt(variance)), 0)
    if law == "poisson":
        return int(poisson_counts(rng.random(), n * rate))
    return int(draw_events(rng, law, rate, n).sum())


def inner(thing):
    """What does the counting, inside a `Tap` or a `Monitored`."""
    return getattr(thing, "target", getattr(thing, "monitor", thing))


def is_monitor(thing):
    return hasattr(inner(thing), "alarms")


def feed_events(thing, rng, law, rates, n, **dates):
    kind = type(thing).__name__
    values = np.array([draw_events(rng, law, rate, n) for rate in rates])
    if kind == "Tap":
        for x in values[0].tolist():
            thing.learn_one({"x": x})
    elif hasattr(thing, "monitor"):
        for x in values[0].tolist():
            thing.learn_one({}, x, y_pred=0)
    elif kind == "ErrorRate":
        for x in values[0].tolist():
            thing.update(x, 0)
    else:
        feed = getattr(thing, "partial_fit", None) or thing.update_many
        if len(rates) == 1:
            feed(values[0], **dates)
        else:
            ends = np.cumsum(shares(thing))[:-1]
            places = np.searchsorted(ends, uniforms(rng, n))
            feed(np.array(thing.variants)[places], values[places, np.arange(n)], **dates)


def shares(test):
    split = getattr(test, "split", None)
    weights = [1] * len(test.variants) if split in (None, "even") else split
    return [weight / sum(weights) for weight in weights]


def by_variant(figure):
    return list(figure.values()) if isinstance(figure, dict) else [figure]


def draw_sizes(thing, rng, law, rates, size):
    size *= 0.5 + rng.random()
    sizes = [size * share for share in shares(thing)] if len(rates) > 1 else [size]
    # Exposure comes in 64ths, whose sums are exact.
    return [math.ceil(64 * n) / 64 if law == "poisson" else math.ceil(n) for n in sizes]


def feed_totals(thing, rng, law, rates, how, size):
    if how == "asked":
        sizes = by_variant(thing.samples_to_next_look_)
    else:
        sizes = draw_sizes(thing, rng, law, rates, size)
    totals = [draw_total(rng, law, rate, n) for rate, n in zip(rates, sizes, strict=True)]
    if is_monitor(thing):
        thing.update_totals(totals[0], sizes[0])
        return
    labels = [[variant] for variant in thing.variants] if len(rates) > 1 else [[]]
    if how != "snapshots":
        for label, total, n in zip(labels, totals, sizes, strict=True):
            thing.partial_fit_totals(*label, total, n)
        return
    so_far = thing.result()
    totals = np.add(totals, by_variant(so_far.totals if len(rates) > 1 else so_far.total))
    sizes = np.add(sizes, by_variant(so_far.n_samples))
    for label, total, n in 2 * list(zip(labels, totals.tolist(), sizes.tolist(), strict=True)):
        thing.partial_fit_totals(*label, total, n, cumulative=True)


def draw_sums(rng, law, rate, n):
    """The total, n, and the sum of squares, which only bounded values need."""
    if law != "bounded":
        return [draw_total(rng, law, rate, n), n, 0]
    values = draw_events(rng, law, rate, n)
    return [math.fsum(values), n, math.fsum(values * values)]


def feed_dated(thing, rng, law, rates, how, size, source):
    source["day"] = source.get("day", 0) + (how != "more")
    day = _FIRST_DAY + timedelta(days=source["day"])
    options = {"t" if is_monitor(thing) else "period": day}
    if how in ("users", "more"):
        feed_events(thing, rng, law, rates, size, **options)
        return
    sizes = draw_sizes(thing, rng, law, rates, size)
    sums = np.array([draw_sums(rng, law, *each) for each in zip(rates, sizes, strict=True)])
    if how == "late":
        sums[:, 1] = 0
    if how != "periods":
        sums = sums + (0 if how == "restart" else source.get("sums", 0))
        source["sums"], options["cumulative"] = sums.tolist(), True
    if law == "bounded":
        options["sum_of_squares"] = sums[:, 2]
    feed = getattr(thing, "partial_fit_totals", None) or thing.update_totals
    if is_monitor(thing):
        feed(*sums[0, :2].tolist(), **options)
    else:
        feed(list(thing.variants), sums[:, 0], sums[:, 1], **options)


def follow(thing, recipe, source):
    """Feeds the recipe, or as much as it takes to stop. Returns when a monitor was in alarm."""
    rng, law, in_alarm = random.Random(recipe["seed"]), recipe["law"], ""
    for how, calls, size, scale in recipe["phases"]:
        rates = [scale * rate for rate in recipe["rates"]]
        for _ in range(calls):
            if how == "events":
                feed_events(thing, rng, law, rates, size)
            elif how in _DATED:
                feed_dated(thing, rng, law, rates, how, size, source)
            else:
                feed_totals(thing, rng, law, rates, how, size)
            if is_monitor(thing):
                in_alarm += "!" if getattr(inner(thing), "in_alarm", False) else "."
            elif inner(thing).is_done():
                return in_alarm
    return in_alarm


def resume(thing, recipe):
    """Carries a run on. Returns what must come out exactly, and what may differ by rounding."""
    in_alarm, run = follow(thing, recipe, dict(recipe.get("source", {}))), inner(thing)
    if is_monitor(run):
        exact = {
            "alarms": [[alarm.event, alarm.direction, alarm.start] for alarm in run.alarm_log],
        }
        if type(run).__name__ == "RateMonitor":
            exact["in_alarm"], exact["n_rounds"] = in_alarm, run.n_rounds
            exact["rounds"] = [[result.n_samples_seen, result.total] for result in run.rounds]
        if "source" in recipe:
            exact["times"] = [f"{alarm.start_time} {alarm.time}" for alarm in run.alarm_log]
        return exact, [x for alarm in run.alarm_log for x in (alarm.reference, alarm.rate)]
    result = run.result()
    exact = {
        "done": result.done,
        "n_samples": by_variant(result.n_samples),
        "verdicts": [x for x in by_variant(getattr(result, "verdict", None)) if x],
    }
    ends = [end for interval in by_variant(result.interval) for end in interval or ()]
    return exact, [*by_variant(result.estimate), *ends]
