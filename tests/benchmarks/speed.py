"""Planning time and the cost of an event: cd tests && python -m benchmarks.speed"""

import subprocess
import sys
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd
from benchmarks.report import table
from memory import bytes_held
from river import metrics, stats
from river.feature_extraction import Agg
from sklearn.base import clone
from sklearn.preprocessing import StandardScaler

from seqest import ABEstimator, BernoulliEstimator
from seqest.river import BernoulliRate, BoundedMean, ErrorRate, PoissonRate, RateMonitor

COLD = """
import re, time
from seqest import *
estimator, start = {}, time.perf_counter()
estimator.plan()
seconds = time.perf_counter() - start
# Linux's own record, since `getrusage` would count the peak of the parent process too.
peak = re.search("VmHWM:[^0-9]*([0-9]+)", open("/proc/self/status").read())[1]
print(round(seconds, 1), int(peak) // 1024)
"""
PLANS = [
    "BernoulliEstimator(atol=0.01)",
    "BernoulliEstimator(rtol=0.1)",
    "BernoulliEstimator(rtol=0.1, sampling='inverse')",
    "PoissonEstimator(atol=0.1)",
    "PoissonEstimator(rtol=0.1)",
    "PoissonEstimator(atol=0.1, rtol=0.1)",
    "ABEstimator(atol=0.01)",
    "BernoulliEstimator(atol=0.001)",
    "BernoulliEstimator(rtol=0.02)",
    "BernoulliEstimator(atol=1e-4, rtol=0.005, confidence_level=1 - 1e-10)",
]


def planning():
    rows = []
    for call in PLANS:
        done = subprocess.run(
            [sys.executable, "-c", COLD.format(call)], capture_output=True, text=True, check=True
        )
        rows.append([f"`{call}`", *done.stdout.split()])
    table("Planning", ["plan", "seconds", "peak MB of the process"], rows)


def race(*preparers, rounds=40):
    """The best of several timings of what each preparer returns, in turn to share any noise."""
    best = [np.inf] * len(preparers)
    for _ in range(rounds):
        for i, prepare in enumerate(preparers):
            work, count = prepare()
            start = time.perf_counter()
            work()
            best[i] = min(best[i], (time.perf_counter() - start) / count)
    return best


def stream(build, *columns, method="update"):
    """Each timing has a fresh object and a stream that ends before it stops."""

    def prepare():
        update = getattr(build(), method)

        def work():
            if len(columns) == 1:
                for x in columns[0]:
                    update(x)
            else:
                for x, y in zip(*columns, strict=True):
                    update(x, y)

        return work, len(columns[0])

    return prepare


def loop(build, read, *columns):
    """As `stream`, with a read after every update: the loop that the manual shows."""

    def prepare():
        thing = build()
        update, ask = thing.update, getattr(thing, read)

        def work():
            if len(columns) == 1:
                for x in columns[0]:
                    update(x)
                    ask()
            else:
                for x, y in zip(*columns, strict=True):
                    update(x, y)
                    ask()

        return work, len(columns[0])

    return prepare


def ab_labels(rng):
    places = rng.integers(0, 2, 10**7)
    categorical = pd.Series(pd.Categorical.from_codes(places, ["control", "new"]))
    return {
        "categorical": categorical,
        "integer": pd.Series(places),
        "text": categorical.astype(str),
    }


def events():
    rng = np.random.default_rng(0)
    outcomes, truth = (rng.random(3000) < 0.1).tolist(), (rng.random(3000) < 0.5).tolist()
    guesses = [a != b for a, b in zip(outcomes, truth, strict=True)]
    counts = rng.poisson(0.5, 2800).tolist()
    scores = rng.random(3000).tolist()
    bools = rng.random(10**7) < 0.3
    pairs = {
        f"`{name}`: `update`, `{read}` / `{peer.__name__}`: `update`, `get`": race(
            loop(build, read, *columns), loop(peer, "get", *columns)
        )
        for name, build, peer, columns in [
            ("BernoulliRate", BernoulliRate, stats.Mean, [outcomes]),
            ("PoissonRate", PoissonRate, stats.Mean, [counts]),
            ("BoundedMean", lambda: BoundedMean((0, 1)), stats.Mean, [scores]),
            ("ErrorRate", ErrorRate, metrics.Accuracy, [truth, guesses]),
        ]
        for read in ("is_done", "get")
    }
    pairs |= {
        "`partial_fit` of one value / `StandardScaler`'s": race(
            stream(BernoulliEstimator, outcomes[:50], method="partial_fit"),
            stream(StandardScaler, np.ones((50, 1, 1)), method="partial_fit"),
        ),
        "`partial_fit` of ten million booleans / `X.sum()`": race(
            stream(lambda: BernoulliEstimator(atol=2e-4), [bools], method="partial_fit"),
            lambda: (bools.sum, 1),
        ),
    }
    for kind, labels in ab_labels(rng).items():
        frame = pd.DataFrame({"variant": labels, "outcome": bools})
        for split in (None, "even"):
            test = ABEstimator(variants=list(frame.variant.unique()), split=split)
            pairs[f"Ten million A/B rows, {kind}, `split={split!r}` / `groupby`"] = race(
                stream(
                    partial(clone, test), [frame.variant], [frame.outcome], method="partial_fit"
                ),
                lambda f=frame: (lambda: f.groupby("variant").outcome.agg(["sum", "size"]), 1),
                rounds=5,
            )
    rows = [
        [name, f"{a * 1e6:,.2f}", f"{b * 1e6:,.2f}", f"{a / b:.2f}"]
        for name, (a, b) in pairs.items()
    ]
    table("Events", ["seqest / baseline", "seqest, µs", "baseline, µs", "ratio"], rows)


def memory_and_totals():
    rng = np.random.default_rng(0)
    monitor, agg, batch = RateMonitor(0.11), Agg("x", "id", BernoulliRate()), rng.random(3000) < 0.3
    test, slowest, held = ABEstimator(variants=range(100), split="even"), 0, []
    while not test.is_done():
        start = time.perf_counter()
        test.partial_fit_totals(range(100), rng.binomial(1000, 0.1, 100), [1000] * 100)
        slowest = max(slowest, time.perf_counter() - start)
    tracemalloc.start()
    for millions in (1, 9):
        for _ in range(10 * millions):
            monitor.update_many(rng.random(10**5) < 0.1)
        held.append(bytes_held())
    for group in range(10_000):
        agg._groups[group,].update_many(batch)
    per_group = (bytes_held() - held[1]) / 10_000
    rows = [
        ["A monitor after 1 million events", f"{held[0] / 1000:.0f} kB"],
        ["The same after 10 million", f"{held[1] / 1000:.0f} kB"],
        ["Each of 10,000 `Agg` groups, after 3,000 events", f"{per_group / 1000:.2f} kB"],
        ["The slowest day's totals in a test of 100 variants", f"{slowest:.2f} s"],
    ]
    table("Memory, and totals", ["what", "cost"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    planning()
    events()
    memory_and_totals()
