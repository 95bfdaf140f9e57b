"""An object of each kind in mid-run, and the data that carry it on.

`python tests/saved_objects.py` writes the fixtures of the current format. A file that exists is
never written again: it stands for what users have stored.
"""

import json
import pickle
from pathlib import Path

from river import dummy

import seqest
from seqest import ABEstimator, BernoulliEstimator, MeanEstimator, PoissonEstimator
from seqest._core.saving.envelope import FORMAT
from seqest.river import (
    ABTest,
    BernoulliRate,
    BoundedMean,
    ErrorRate,
    Monitored,
    PoissonRate,
    RateMonitor,
    Tap,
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
KINDS_IN_FORMAT_1 = tuple(KINDS)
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
    for i in range(events, 600):
        feed(thing, i)
    inner = getattr(thing, "target", None) or getattr(thing, "monitor", thing)
    if isinstance(inner, RateMonitor):
        return [inner.alarms, inner.n_rounds, inner.rounds[0].n_samples, inner.rounds[0].total]
    result = inner.result()
    figures = [result.done, result.n_samples, result.n_samples_seen, result.estimate]
    return json.loads(json.dumps(figures))


def load_json(name, data):
    """With the model as it was saved, for the one kind that has a model."""
    return seqest.from_dict(
        data, **({"model": in_mid_run(name).model} if name == "monitored" else {})
    )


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
