"""An object of each kind in mid-run, and the data that carry it on.

`python tests/saved_objects.py` writes the fixtures of the current format. A file that exists is
never written again: it stands for what users have stored.
"""

import json
import operator
import pickle
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from river import dummy, stats

import seqest
from seqest import ABEstimator, BernoulliEstimator, LiftEstimator, MeanEstimator, PoissonEstimator
from seqest._core.saving.envelope import FORMAT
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

FIXTURES = Path(__file__).parent / "fixtures"


def outcome(i):
    """An evenly spread 0/1 sequence with mean 0.3 that depends on no random generator."""
    return int(i * 618_034 % 1_000_000 < 300_000)


def ten_from(i):
    return sum(map(outcome, range(10 * i, 10 * i + 10)))


def singly_then_in_tens(estimator, i):
    if i < 250:
        return estimator.partial_fit(outcome(i))
    return estimator.partial_fit_totals(ten_from(i), 10)


def singly_then_an_unlikely_batch(test, i):
    """The late batch, with no successes at all, fails the check before a stop."""
    variant = "AB"[i % 2]
    if i == 48:
        return test.partial_fit_totals(variant, 0, 14)
    return test.partial_fit(variant, outcome(i // 2))


def one_variant_ahead(test, i):
    """The new variant's first periods wait for the control's, which come three periods late."""
    test.partial_fit_totals("new", ten_from(2 * i), 10)
    if i >= 3:
        test.partial_fit_totals("old", ten_from(2 * i + 1), 10)


def snapshots_sent_twice(test, i):
    days = i // 2 + 1
    totals = [sum(ten_from(2 * day + place) for day in range(days)) for place in (0, 1)]
    test.partial_fit_totals(["A", "B"], totals, [10 * days] * 2, cumulative=True)


def score(i):
    return i * 618_034 % 1_000_000 / 250_000 + 1


def day(i):
    return date(2025, 3, 1) + timedelta(days=i)


def minute(i):
    return datetime(2025, 3, 1, tzinfo=UTC) + timedelta(minutes=i)


def days_sent_again(test, i):
    """Each call repeats the day before, which must be known for one that has been taken."""
    days = range(max(i - 1, 0), i + 1)
    count = len(test.variants)
    totals = [
        30 + ten_from(count * j + place) + 12 * (place // 2) for j in days for place in range(count)
    ]
    periods = [day(j) for j in days for _ in range(count)]
    variants = list(test.variants) * len(days)
    test.partial_fit_totals(variants, totals, [100] * len(totals), period=periods)


def running_totals_by_week(test, i):
    weeks = i // 2 + 1
    totals = [30 * weeks + ten_from(weeks), 38 * weeks]
    feed = getattr(test, "update_totals", None) or test.partial_fit_totals
    feed(["A", "B"], totals, [100 * weeks] * 2, period=f"week {weeks}", cumulative=True)


def running_totals_with_late_conversions(test, i):
    """One day brings conversions and no users."""
    days = i + (i < 2)
    totals = [30 * (i + 1), 38 * (i + 1)]
    test.update_totals(["A", "B"], totals, [100 * days] * 2, period=i, cumulative=True)


def users_with_times(test, i):
    """Each call adds to its day, or begins the next."""
    times = [minute(300 * i) + timedelta(seconds=j) for j in range(40)]
    outcomes = [outcome(20 * i + j // 2) | (j % 10 == 1) for j in range(40)]
    test.partial_fit(["A", "B"] * 20, outcomes, period=times)


def counters_with_times(monitor, i):
    """They restart at minute 10. There is an incident, and a rise just before they are saved."""
    minutes = range(0 if i < 10 else 10, i + 1)
    errors = sum(3 + j % 2 + 30 * (30 <= j < 35) + 9 * (j >= 59) for j in minutes)
    monitor.update_totals(errors, 100 * len(minutes), t=minute(i), cumulative=True)


def latencies_with_a_blip(monitor, i):
    """More than the monitor holds singly. They rise for good just before they are saved."""
    scale = 9 if 150 <= i < 154 else 1 if i < 229 else 2
    monitor.update_many([scale * score(j) for j in range(10 * i, 10 * i + 10)], t=[minute(i)] * 10)


def labelled_late(wrapper, i):
    wrapper.predict_one({"i": i})
    if i >= 3:
        wrapper.learn_one({"i": i - 3}, score(i) + 3 * (i > 296))


# name: (a fresh object, how to feed it its i-th event, the events before it is saved)
KINDS = {
    "bernoulli": (lambda: BernoulliEstimator(atol=0.1), lambda o, i: o.partial_fit(outcome(i)), 41),
    "bernoulli-paper": (
        lambda: BernoulliEstimator(atol=0.1, method="paper"),
        lambda o, i: o.partial_fit_totals(ten_from(i), 10),
        5,
    ),
    "bernoulli-done": (
        lambda: BernoulliEstimator(atol=0.1),
        lambda o, i: o.partial_fit(outcome(i)),
        150,
    ),
    "bernoulli-unfitted": (
        lambda: BernoulliEstimator(atol=0.1, stages=[150]),
        lambda o, i: o.partial_fit(outcome(i)),
        0,
    ),
    "bernoulli-left-stages": (lambda: BernoulliEstimator(atol=0.05), singly_then_in_tens, 253),
    "bernoulli-fallen-back": (
        lambda: BernoulliEstimator(atol=0.1, confidence_level=0.5),
        lambda o, i: o.partial_fit_totals(outcome(2 * i) + outcome(2 * i + 1), 2),
        12,
    ),
    "ab-fallen-back": (lambda: ABEstimator(atol=0.4), singly_then_an_unlikely_batch, 52),
    "poisson-totals": (
        lambda: PoissonEstimator(atol=0.2, rtol=0.3),
        lambda o, i: o.partial_fit_totals(ten_from(i), 2.75),
        7,
    ),
    "ab-totals": (
        lambda: ABEstimator(variants=("old", "new"), atol=0.2),
        lambda o, i: o.partial_fit_totals(("old", "new")[i % 2], ten_from(i), 10),
        7,
    ),
    "bernoulli-rate": (
        lambda: BernoulliRate(rtol=0.3, sampling="inverse"),
        lambda o, i: o.update(outcome(i)),
        50,
    ),
    "poisson-rate": (
        lambda: PoissonRate(atol=0.3, method="paper"),
        lambda o, i: o.update(3 * outcome(i) // 2 + i % 2),
        20,
    ),
    "error-rate": (
        lambda: ErrorRate(atol=0.05, rtol=0.3),
        lambda o, i: o.update(outcome(i), 0),
        60,
    ),
    "monitor": (
        lambda: RateMonitor(atol=0.1),
        lambda o, i: o.update(outcome(i) | (i > 280 and i % 5 > 0)),
        300,
    ),
    "monitor-limit": (
        lambda: RateMonitor(0.4, 1e-3, atol=0.1),
        lambda o, i: o.update(outcome(i) | (200 < i < 260)),
        240,
    ),
    "ab-test": (
        lambda: ABTest((1, 2, 3), estimand="rates", atol=0.2),
        lambda o, i: o.update(1 + i % 3, outcome(i)),
        50,
    ),
    "tap": (
        lambda: Tap(BernoulliRate(atol=0.1), "x"),
        lambda o, i: o.learn_one({"x": outcome(i)}),
        30,
    ),
    "monitored": (
        lambda: Monitored(dummy.NoChangeClassifier(), ErrorRate(atol=0.1), remember=9),
        lambda o, i: (o.predict_one({"i": i}), i < 3 or o.learn_one({"i": i - 3}, outcome(i))),
        30,
    ),
}
KINDS_IN = {"format-1": tuple(KINDS)}
KINDS |= {
    "bernoulli-anytime": (
        lambda: BernoulliEstimator(atol=0.1, method="anytime"),
        lambda o, i: o.partial_fit(outcome(i)),
        100,
    ),
    "bernoulli-threshold": (
        lambda: BernoulliEstimator(atol=0.05, threshold=0.45, min_samples=60),
        lambda o, i: o.partial_fit(outcome(i)),
        50,
    ),
    "bernoulli-verdict": (
        lambda: BernoulliEstimator(atol=0.05, threshold=0.7),
        lambda o, i: o.partial_fit_totals(ten_from(i), 10),
        9,
    ),
    "poisson-rate-anytime": (
        lambda: PoissonRate(rtol=0.3, method="anytime", threshold=1.5),
        lambda o, i: o.update(3 * outcome(i) // 2 + i % 2),
        9,
    ),
    "ab-split-waiting": (
        lambda: ABEstimator(variants=("old", "new"), split="even", atol=0.05),
        one_variant_ahead,
        50,
    ),
    "ab-split-snapshots": (
        lambda: ABEstimator(split="even", estimand="ratio", rtol=0.2, threshold=1),
        snapshots_sent_twice,
        41,
    ),
    "ab-test-split-anytime": (
        lambda: ABTest((1, 2, 3), split="even", atol=0.2, method="anytime"),
        lambda o, i: o.update(1 + i % 3, outcome(i)),
        50,
    ),
    "mean": (
        lambda: MeanEstimator(bounds=(1, 5), atol=0.25),
        lambda o, i: o.partial_fit(score(i)),
        100,
    ),
    "bounded-mean": (
        lambda: BoundedMean(bounds=(1, 5), rtol=0.02, threshold=2.7),
        lambda o, i: o.update(score(i)),
        70,
    ),
    "monitor-falls": (
        lambda: RateMonitor(atol=0.1, direction="both"),
        lambda o, i: o.update(outcome(i) if i < 320 else 0),
        330,
    ),
    "monitor-counters": (
        lambda: RateMonitor(0.4, atol=0.1, repeat=False),
        lambda o, i: o.update_totals(9 if i % 200 > 180 else ten_from(i), 10),
        190,
    ),
}
KINDS_IN["format-2"] = tuple(KINDS)
KINDS |= {
    "ab-periods": (lambda: ABEstimator(split="even", atol=0.05), days_sent_again, 4),
    "ab-periods-running": (lambda: ABEstimator(atol=0.05), running_totals_by_week, 5),
    "lift-periods": (lambda: LiftEstimator((1, 2, 3), min_lift=0.15), days_sent_again, 3),
    "lift-one-verdict": (lambda: LiftEstimator((1, 2, 3), min_lift=0.1), days_sent_again, 10),
    "lift-in-mid-block": (
        lambda: LiftEstimator(min_lift=0.3, bounds=(0, 7), split={"A": 2, "B": 1}),
        lambda o, i: o.partial_fit(list("AAB" * 4), [score(i + j) + j % 3 for j in range(12)]),
        5,
    ),
    "lift-in-mid-day": (lambda: LiftEstimator(min_lift=0.2), users_with_times, 7),
    "lift-test-running": (lambda: LiftTest(min_lift=0.1), running_totals_by_week, 5),
    "lift-test-late": (lambda: LiftTest(min_lift=0.1), running_totals_with_late_conversions, 4),
    "monitor-timed": (lambda: RateMonitor(atol=0.02), counters_with_times, 60),
    "monitor-creeping": (
        lambda: RateMonitor(min_change=0.5, keep_rounds=False),
        lambda o, i: o.update_totals(100 + 3 * max(i - 20, 0), 1000, t=i),
        36,
    ),
    "monitor-in-incident": (
        lambda: RateMonitor(0.05, repeat=False, keep_rounds=False),
        lambda o, i: o.update_totals(2 if i < 20 else 12 if i < 50 else 70, 100, t=day(i)),
        40,
    ),
    "monitor-after-blip": (
        lambda: RateMonitor(keep_rounds=False),
        lambda o, i: o.update_totals(ten_from(i) if i < 99 else 27 if i == 99 else 9, 30),
        100,
    ),
    "values": (ValueMonitor, latencies_with_a_blip, 230),
    "values-min-change": (
        lambda: ValueMonitor(direction="both", min_change=0.3),
        lambda o, i: o.update_many([score(3 * i + j) + max(i - 99, 0) / 50 for j in range(3)]),
        175,
    ),
    "monitored-loss": (
        lambda: Monitored(dummy.NoChangeClassifier(), BernoulliRate(atol=0.1), loss=operator.gt),
        lambda o, i: o.learn_one({"i": i}, outcome(i)),
        85,
    ),
    "monitored-regressor": (
        lambda: Monitored(
            dummy.StatisticRegressor(stats.Mean()), ValueMonitor(), remember=9, loss=operator.sub
        ),
        labelled_late,
        300,
    ),
}
KINDS_IN["format-3"] = tuple(KINDS)


def in_mid_run(name):
    if name.endswith("fallen-back"):  # Only the plans of format 1 fall back on these streams.
        stored = json.loads((FIXTURES / f"format-1/{name}.json").read_text())
        return seqest.from_dict(stored["saved"])
    build, feed, events = KINDS[name]
    thing = build()
    for i in range(events):
        feed(thing, i)
    return thing


def carry_on(name, thing):
    """Feeds the rest of the stream, and returns the figures that must not depend on saving."""
    _, feed, events = KINDS[name]
    is_early = name in KINDS_IN["format-2"]  # Later kinds take more data in each of fewer calls.
    for i in range(events, 600 if is_early else events + 20):
        feed(thing, i)
    inner = getattr(thing, "target", None) or getattr(thing, "monitor", thing)
    if hasattr(inner, "alarm_log") and not is_early:
        return [[x.event, x.start, str(x.time), str(x.start_time)] for x in inner.alarm_log]
    if isinstance(inner, RateMonitor):
        return [inner.alarms, inner.n_rounds, inner.rounds[0].n_samples, inner.rounds[0].total]
    result = inner.result()
    figures = [result.done, result.n_samples, result.n_samples_seen, result.estimate]
    if isinstance(result, seqest.LiftResult):  # Its sums of products may round differently.
        figures[-1:] = [{v: round(x, 9) for v, x in result.estimate.items()}, result.verdict]
    return json.loads(json.dumps(figures))


def load_json(name, data):
    """With the model as it was saved, and the loss, for the kinds that have those."""
    if not name.startswith("monitored"):
        return seqest.from_dict(data)
    wrapper = in_mid_run(name)
    loss = {"loss": wrapper.loss} if wrapper.loss else {}
    return seqest.from_dict(data, model=wrapper.model, **loss)


def write_fixtures():
    folder = FIXTURES / f"format-{FORMAT}"
    folder.mkdir(parents=True, exist_ok=True)
    things = {name: in_mid_run(name) for name in KINDS}
    things |= {
        "plan": things["bernoulli"].plan(),
        "ab-plan": things["ab-totals"].plan(),
        "ab-split-plan": things["ab-split-waiting"].plan(),
        "mean-plan": things["mean"].plan(),
        "result": things["bernoulli-done"].result(),
        "ab-result": things["ab-totals"].result(),
        "mean-result": things["mean"].result(),
        "alarm": things["monitor-counters"].alarm_log[0],
        "lift-plan": things["lift-one-verdict"].plan(),
        "lift-result": things["lift-one-verdict"].result(),
        "timed-alarm": things["monitor-timed"].alarm_log[0],
    }
    for name, thing in things.items():
        if (folder / f"{name}.pickle").exists():
            continue
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing, protocol=4))
        if hasattr(thing, "to_dict"):
            saved = {
                "saved": thing.to_dict(),
                "ends": carry_on(name, thing) if name in KINDS else None,
            }
            (folder / f"{name}.json").write_text(json.dumps(saved) + "\n")


if __name__ == "__main__":
    write_fixtures()
