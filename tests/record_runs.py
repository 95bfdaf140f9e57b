"""Records the runs that tests/core/test_recorded_runs.py resumes. Run it at each release:

    PYTHONPATH=<the release> python tests/record_runs.py release-3

It writes what `ADDED_IN` lists for that release. A file that exists is never written again: it
stands for what users have stored. To guard more of an old release, add an entry with a new name,
and run this on that release with that name last.
"""

import json
import lzma
import pickle
import random
import sys
import warnings
from functools import partial

from recorded_runs import (
    FIXTURES,
    SUFFIX,
    follow,
    inner,
    is_monitor,
    regressor_and_loss,
    restore,
    resume,
)
from river import dummy

import seqest
import seqest.river

UNTIL_DONE = 5000  # Calls.


def events(size, calls=1, scale=1):
    return ["events", calls, size, scale]


def totals(size, calls=UNTIL_DONE, scale=1):
    return ["totals", calls, size, scale]


def snapshots(size, calls=UNTIL_DONE):
    return ["snapshots", calls, size, 1]


def asked(calls=UNTIL_DONE):
    """With millions of users, this shows a look that has moved by one in a million."""
    return ["asked", calls, None, 1]


def runs(rates, before, after, seed=0):
    """A run at each rate, or tuple of rates, with the phases before it is saved and after."""
    return [(seed + i, rate, before, after) for i, rate in enumerate(rates)]


def on_events(rates, n):
    return runs(rates, [events(n)], [events(n, UNTIL_DONE)])


def on_totals(rates, size):
    return runs(rates, [totals(size, 4)], [totals(size)])


def leaving_stages(rates, n, size):
    """Single events and then totals, saved just before the first total and just after it."""
    early = runs(rates, [events(n)], [totals(size)], seed=100)
    return early + runs(rates, [events(n), totals(size, 1)], [totals(size)], seed=200)


def padded(seed, rate, n, first, size):
    """A run that leaves its stages after n events, and needs padding for its first total."""
    return seed, rate, [events(n)], [totals(first, 1), totals(size)]


def changing(rates, n, *scales):
    """For a monitor: long steady stretches of n events, saved a little way into the second."""
    before = [events(n), events(n // 200, scale=scales[0])]
    return runs(rates, before, [events(n // 20, 20, scale) for scale in scales])


def changing_totals(rates, size, *scales):
    before = [totals(size, 100), totals(size, 1, scales[0])]
    return runs(rates, before, [totals(size, 100, scale) for scale in scales])


def dated(how, size, calls=UNTIL_DONE, scale=1):
    return [how, calls, size, scale]


def on_dates(how, rates, size, seed=0):
    return runs(rates, [dated(how, size // 5, 3)], [dated(how, size)], seed)


def restless(seed, count, stretch, lengths, scales):
    """Stretches of these lengths at these multiples of the rate, with steady ones among them.

    Blips, incidents and changes that follow one another reach the rules for what counts as news.
    """
    rng = random.Random(seed)
    steady = [1] * (len(scales) // 2)
    return [stretch(rng.choice(lengths), rng.choice([*scales, *steady])) for _ in range(count)]


def restless_events(rates, count, lengths, scales, *, first=300):
    def stretch(n, scale):
        return events(n, scale=scale)

    before = [events(first), events(12, scale=max(scales))]
    return [
        (i, x, before, restless(i, count, stretch, lengths, scales)) for i, x in enumerate(rates)
    ]


def restless_totals(how, rates, size, count, scales):
    def stretch(calls, scale):
        return [how, calls, size, scale]

    before, lengths = [stretch(40, 1), stretch(1, max(scales))], (1, 1, 1, 2, 4, 10, 30)
    return [
        (i, x, before, restless(i, count, stretch, lengths, scales)) for i, x in enumerate(rates)
    ]


def creeping(rates, n, step):
    """Saved once the rate has risen by less than a monitor's min_change."""
    climb = [events(n, scale=1 + step * i) for i in range(30)]
    return runs(rates, [events(3 * n), *climb[:6]], climb[6:] + climb[::-1])


def make(kind, **arguments):
    """What builds an object. It looks for the class late, since an old release may not have it."""
    return lambda: (getattr(seqest, kind, None) or getattr(seqest.river, kind))(**arguments)


def monitor(**arguments):
    """Its rounds are long and need no proof, since they would take most of the time."""
    return make("RateMonitor", **{"atol": 0.005, "method": "anytime"} | arguments)


RATES = (0.02, 0.1, 0.2, 0.3, 0.45, 0.8)
COUNTS = (0.2, 0.7, 2, 5)
PAIRS = ((0.1, 0.12), (0.3, 0.28), (0.5, 0.55), (0.01, 0.2))
TRIPLES = ((0.1, 0.12, 0.1), (0.3, 0.2, 0.4))
COUNT_PAIRS = ((0.5, 0.6), (2, 1.8), (0.1, 1.5))

# name: (what builds the object, the law of its data, its runs)
RECORDINGS = {
    "rate": (
        make("BernoulliEstimator", atol=0.02),
        "bernoulli",
        on_events(RATES, 100) + on_totals(RATES, 25) + leaving_stages(RATES[2:5], 1200, 150),
    ),
    "rate-snapshots": (
        make("BernoulliEstimator", atol=0.02),
        "bernoulli",
        runs(RATES[1:4], [snapshots(100, 3)], [snapshots(100)]),
    ),
    "rate-low-confidence": (
        make("BernoulliEstimator", atol=0.03, confidence_level=0.7),
        "bernoulli",
        runs(RATES[1:5], [totals(12, 2)], [totals(60)]) + leaving_stages(RATES[2:4], 150, 40),
    ),
    "rate-relative": (
        make("BernoulliEstimator", rtol=0.2),
        "bernoulli",
        on_events(RATES[:3], 100) + on_totals(RATES[:4], 20) + leaving_stages(RATES[1:3], 300, 90),
    ),
    "rate-mixed": (
        make("BernoulliEstimator", atol=0.02, rtol=0.2),
        "bernoulli",
        on_events(RATES[:3], 50) + on_totals(RATES[:4], 15) + leaving_stages(RATES[1:2], 500, 90),
    ),
    "rate-inverse": (
        make("BernoulliRate", rtol=0.1, sampling="inverse"),
        "bernoulli",
        on_events(RATES[:4], 400),
    ),
    "rate-paper": (
        make("BernoulliEstimator", atol=0.02, method="paper"),
        "bernoulli",
        on_events(RATES[1:4], 200) + on_totals(RATES, 50),
    ),
    "rate-paper-relative": (
        make("BernoulliEstimator", rtol=0.2, method="paper"),
        "bernoulli",
        on_events(RATES[:2], 200) + on_totals(RATES[:3], 100),
    ),
    "rate-anytime": (
        make("BernoulliEstimator", atol=0.02, method="anytime"),
        "bernoulli",
        on_events(RATES[:4], 200) + on_totals(RATES[:4], 40),
    ),
    "rate-threshold": (
        make("BernoulliEstimator", atol=0.02, threshold=0.25, min_samples=150),
        "bernoulli",
        on_events((0.2, 0.22, 0.25, 0.3), 100) + on_totals((0.2, 0.22, 0.25, 0.3), 20),
    ),
    "count": (
        make("PoissonEstimator", atol=0.05, rtol=0.1),
        "poisson",
        on_events(COUNTS, 20) + on_totals(COUNTS, 5) + leaving_stages(COUNTS[:2], 250, 40),
    ),
    "count-paper": (
        make("PoissonEstimator", atol=0.1, method="paper"),
        "poisson",
        on_events(COUNTS, 50) + on_totals(COUNTS, 25),
    ),
    "count-anytime": (
        make("PoissonRate", atol=0.1, rtol=0.1, method="anytime", threshold=1),
        "poisson",
        on_events((0.8, 0.95, 1, 1.3), 30),
    ),
    "totals-past-the-papers-stages": (
        make("PoissonEstimator", rtol=0.2, method="paper"),
        "poisson",
        on_totals((2e-11, 5e-11), 10**12),
    ),
    # Each pair of rates lies across the point at which one more success delays the stop.
    "totals-on-the-curves-edge": (
        make("BernoulliEstimator", atol=0.001),
        "bernoulli",
        [
            (0, rate, [totals(60_000, 1)], [totals(60_000)])
            for rate in (0.21089849, 0.2108985, 0.31201601, 0.31201603)
        ],
    ),
    # Under format 1, runs of the next three come near to falling back, or do.
    "totals-barely-proved": (
        make("PoissonEstimator", atol=0.1, rtol=0.3, confidence_level=0.5),
        "poisson",
        runs([0.1], [events(14)], [totals(2, 20), totals(28)], seed=26),
    ),
    "totals-slivers": (
        make("PoissonEstimator", rtol=0.9, confidence_level=0.5),
        "poisson",
        runs([0.35, 3, 30] * 2, [totals(0.01, 1)], [totals(0.3)], seed=10),
    ),
    "totals-few": (
        make("BernoulliEstimator", atol=0.1, confidence_level=0.5),
        "bernoulli",
        runs([0.2, 0.3, 0.4, 0.5] * 6, [totals(2, 1)], [totals(2, 20), totals(30)]),
    ),
    "totals-few-counts": (
        make("PoissonEstimator", rtol=0.9, confidence_level=0.5),
        "poisson",
        runs([0.35], [events(2)], [totals(1.5)], seed=2),
    ),
    "totals-huge-counts": (
        make("PoissonEstimator", atol=1),
        "poisson",
        on_totals((4000, 10_000, 50_000), 1000),
    ),
    # Padding is rare. These runs were found by searching for stops that its constants move.
    "totals-padded": (
        make("BernoulliEstimator", atol=0.05),
        "bernoulli",
        [
            *runs([0.168], [events(117)], [totals(78)], seed=45),
            *runs([0.116], [events(117)], [totals(78)], seed=45),
            padded(6, 0.1, 180, 12.5, 95),
            padded(4, 0.069, 133, 26.5, 79),
            padded(0, 0.346, 347, 30.7, 73),
        ],
    ),
    "totals-padded-90": (
        make("BernoulliEstimator", atol=0.04, confidence_level=0.9),
        "bernoulli",
        [padded(5, 0.048, 132, 13.1, 72), padded(50, 0.137, 214, 38.4, 128)],
    ),
    "totals-padded-70": (
        make("BernoulliEstimator", atol=0.03, confidence_level=0.7),
        "bernoulli",
        [padded(0, 0.271, 217, 32.3, 47)],
    ),
    "totals-padded-relative": (
        make("BernoulliEstimator", rtol=0.5, confidence_level=0.8),
        "bernoulli",
        [padded(0, 0.234, 29, 2.4, 6), padded(0, 0.193, 29, 7.1, 6), padded(49, 0.294, 29, 5, 17)],
    ),
    "totals-padded-ab": (
        make("ABEstimator", atol=0.1),
        "bernoulli",
        runs([(0.3, 0.3)], [events(442)], [totals(300)], seed=1),
    ),
    "error-rate": (make("ErrorRate", atol=0.02), "bernoulli", on_events(RATES[1:3], 300)),
    "tap": (
        lambda: seqest.river.Tap(seqest.river.BernoulliRate(atol=0.02), "x"),
        "bernoulli",
        on_events(RATES[1:3], 300),
    ),
    "mean": (
        make("MeanEstimator", bounds=(0, 1), atol=0.005),
        "bounded",
        on_events(RATES[1:5], 2000),
    ),
    "mean-threshold": (
        make("BoundedMean", bounds=(0, 2), rtol=0.03, threshold=0.3, min_samples=500),
        "bounded",
        on_events((0.27, 0.29, 0.3, 0.32), 400),
    ),
    "ab-apart": (
        make("ABEstimator", atol=0.05),
        "bernoulli",
        on_events(PAIRS, 200) + on_totals(PAIRS[:3], 60) + leaving_stages(PAIRS[1:2], 1000, 200),
    ),
    "ab-apart-rates": (
        make("ABTest", variants=(1, 2, 3), estimand="rates", atol=0.04),
        "bernoulli",
        on_events(TRIPLES, 300),
    ),
    "ab-together-no-split": (
        make("ABEstimator", estimand="ratio", rtol=0.3, method="anytime"),
        "bernoulli",
        on_events(PAIRS[:3], 300),
    ),
    "ab-together": (
        make("ABEstimator", split="even", atol=0.02),
        "bernoulli",
        on_events(PAIRS, 1000)
        + on_totals(PAIRS, 150)
        + runs(PAIRS[:2], [snapshots(500, 3)], [snapshots(500)]),
    ),
    "ab-together-fine": (
        make("ABEstimator", split="even", atol=0.0005),
        "bernoulli",
        runs(PAIRS[:2], [totals(500_000, 4)], [asked()])
        + runs([(0.001, 0.002), (0.0002, 0.005)], [totals(1000, 1)], [asked()]),
    ),
    "ab-together-uneven": (
        make("ABEstimator", variants=(1, 2, 3), split=(6, 3, 1), atol=0.01, confidence_level=0.9),
        "bernoulli",
        runs(TRIPLES, [totals(1000, 2)], [asked()]),
    ),
    "ab-together-counts": (
        make("ABEstimator", family="poisson", split=(1, 3), atol=0.05),
        "poisson",
        on_events(COUNT_PAIRS, 1000) + on_totals(COUNT_PAIRS, 300),
    ),
    "ab-together-ratio": (
        make("ABEstimator", split="even", estimand="ratio", rtol=0.1),
        "bernoulli",
        on_events(PAIRS[:3], 500) + runs([(1e-4, 2e-4)], [totals(10**6, 1)], [asked()]),
    ),
    "ab-together-count-ratio": (
        make("ABEstimator", family="poisson", split="even", estimand="ratio", rtol=0.25),
        "poisson",
        on_events(COUNT_PAIRS, 40) + runs([(1e-4, 2e-4)], [totals(10**5, 1)], [asked()]),
    ),
    "ab-together-wide-ratio": (
        make("ABTest", variants=("A", "B"), split="even", estimand="ratio", rtol=0.26),
        "bernoulli",
        on_events(PAIRS[:3], 300),
    ),
    "ab-together-low-confidence": (
        make("ABEstimator", split="even", estimand="ratio", rtol=0.24, confidence_level=0.6),
        "bernoulli",
        runs([(1e-4, 2e-4), (0.01, 0.01)], [totals(1000, 1)], [asked()]),
    ),
    "ab-together-threshold": (
        make("ABEstimator", split="even", atol=0.02, threshold=0, min_samples=400),
        "bernoulli",
        on_events([*PAIRS, (0.2, 0.2)], 300) + on_totals(PAIRS[:3], 150),
    ),
    "ab-together-anytime": (
        make("ABEstimator", split="even", estimand="ratio", rtol=0.2, method="anytime"),
        "bernoulli",
        on_events(PAIRS[:3], 300),
    ),
    "monitor": (
        monitor(),
        "bernoulli",
        changing(RATES[:4], 20_000, 1.2, 0.5, 3)
        + changing(RATES[1:4], 4000, 1.5)
        + changing_totals(RATES[1:4], 300, 1.15, 2),
    ),
    "monitor-both": (
        monitor(direction="both", false_alarm_rate=1e-5),
        "bernoulli",
        changing(RATES[:4], 20_000, 0.85, 1.3, 0.2) + changing_totals(RATES[1:4], 10**4, 0.98, 1.1),
    ),
    "monitor-counts": (
        monitor(family="poisson", atol=0.05, direction="both"),
        "poisson",
        changing(COUNTS, 6000, 1.15, 4, 0.5) + changing_totals(COUNTS[:2], 50, 1.15, 0.8),
    ),
    "monitor-limit": (
        monitor(limit=0.1),
        "bernoulli",
        changing((0.09, 0.095, 0.1), 20_000, 1.15, 0.8, 1.3)
        + changing((0.08,), 1000, 8, 1)
        + changing_totals((0.09, 0.1), 3000, 1.02, 0.95, 1.15),
    ),
    "monitor-limit-once": (
        monitor(limit=0.1, repeat=False),
        "bernoulli",
        changing((0.07, 0.08, 0.09), 6000, 1.8, 1) + changing_totals((0.08, 0.09), 100, 2, 1),
    ),
    "monitor-limit-counts": (
        monitor(limit=20, family="poisson", atol=0.03, direction="both", false_alarm_rate=1e-8),
        "poisson",
        changing((20, 20), 2000, 1.03, 1, 0.9) + changing_totals((20,), 3000, 1.004, 1),
    ),
    "monitor-sudden": (
        monitor(),
        "bernoulli",
        runs([0.01] * 8, [events(1001)], [events(40, scale=70)])
        + runs([0.1] * 8, [events(2001)], [events(300, scale=4)]),
    ),
    "monitor-counts-sudden": (
        monitor(family="poisson", atol=0.05),
        "poisson",
        runs([0.5] * 4, [events(501)], [events(20, scale=30)])
        + runs([0.5] * 8, [events(501)], [events(40, scale=7)]),
    ),
    "monitor-limit-long-incident": (
        monitor(limit=0.1, repeat=False),
        "bernoulli",
        runs(
            [0.05] * 6,
            [events(500), events(50, scale=4)],
            [events(20_000, scale=3), events(3, 300)],
        ),
    ),
    "monitor-short-windows": (
        monitor(),
        "bernoulli",
        runs([0.2] * 30, [events(600)], [events(500, scale=2.2)]),
    ),
    "monitor-limit-loose": (
        monitor(limit=0.1, false_alarm_rate=0.01),
        "bernoulli",
        changing((0.1, 0.1), 3000, 1.2),
    ),
    "monitored": (
        lambda: seqest.river.Monitored(
            dummy.NoChangeClassifier(), monitor(atol=0.02, method="tuned")()
        ),
        "bernoulli",
        changing(RATES[1:2], 3000, 1.6),
    ),
}


lean_monitor = partial(make, "RateMonitor", keep_rounds=False, history=1000)
value_monitor = partial(make, "ValueMonitor", history=1000)

SCALES = (0.1, 0.5, 1.3, 1.7, 2.5, 4, 8)
LENGTHS = (3, 8, 15, 30, 60, 120, 300, 700)
SLOW_CHANGES = (
    (150_000, 1),
    (70_000, 1.03),
    (9000, 1.15),
    (9000, 1.03),
    (9000, 1.2),
    (30_000, 1.2),
    (9000, 1.35),
)
LIFTS = ((0.1, 0.1), (0.1, 0.105), (0.1, 0.11), (0.3, 0.27), (0.02, 0.024), (0.3, 0.31))

NEW_IN_RELEASE_3 = {
    "ab-periods": (
        make("ABEstimator", split="even", atol=0.02),
        "bernoulli",
        on_dates("periods", PAIRS[:2], 400) + on_dates("counters", PAIRS[2:], 400),
    ),
    "lift-periods": (
        make("LiftEstimator", min_lift=0.1),
        "bernoulli",
        on_dates("periods", LIFTS, 1500) + on_dates("counters", LIFTS[:3], 1500, seed=10),
    ),
    "lift-rows": (
        make("LiftEstimator", min_lift=0.1),
        "bernoulli",
        on_events(LIFTS[:5], 2000)
        + runs(LIFTS[5:], [events(9)], [events(2000, UNTIL_DONE)])
        + on_dates("users", LIFTS[2:5], 1500),
    ),
    "lift-rows-within-a-day": (
        make("LiftTest", min_lift=0.5),
        "bernoulli",
        runs([(0.2, 0.4), (0.3, 0.3)], [dated("users", 20, 1)], [dated("more", 20)]),
    ),
    # Running totals that rise faster than before may hide late conversions.
    "lift-rising-totals": (
        make("LiftEstimator", min_lift=0.05),
        "bernoulli",
        runs(
            LIFTS[1:3],
            [dated("counters", 2000, 2)],
            [dated("counters", 2000, 1, 1 + i / 8) for i in range(12)] + [dated("counters", 9000)],
        ),
    ),
    "lift-uneven": (
        make("LiftTest", variants=(1, 2, 3), split=(8, 1, 1), min_lift=0.3, threshold=-0.1),
        "bernoulli",
        on_events(TRIPLES[1:], 200) + on_dates("periods", TRIPLES[1:], 150),
    ),
    "lift-bounded": (
        make("LiftEstimator", bounds=(0, 2), min_lift=0.1, power=0.9),
        "bounded",
        on_events(LIFTS[:4], 1000) + on_dates("periods", LIFTS[2:5], 1000),
    ),
    "lift-late-conversions": (
        make("LiftTest", min_lift=0.1),
        "bernoulli",
        runs(
            LIFTS[:4], [dated("counters", 900, 3), dated("late", 300, 1)], [dated("counters", 2000)]
        ),
    ),
    # A lift of half `min_lift` often runs to the cap, which only frequent looks can place.
    "lift-capped": (
        make("LiftEstimator", min_lift=0.1, min_samples=40_000),
        "bernoulli",
        runs(
            [(0.1, 0.105)] * 12, [events(500)], [dated("periods", 20_000, 2), dated("periods", 500)]
        ),
    ),
    "lift-capped-high-rates": (
        make("LiftEstimator", min_lift=0.02),
        "bernoulli",
        runs([(0.9, 0.909)] * 6 + [(0.7, 0.707)] * 6, [events(500)], [events(5000, UNTIL_DONE)]),
    ),
    "monitor-blips": (
        lean_monitor(),
        "bernoulli",
        restless_totals("totals", (0.05, 0.1), 100, 250, SCALES)
        + restless_events((0.1,), 200, LENGTHS, SCALES),
    ),
    "monitor-blips-counts": (
        lean_monitor(family="poisson", direction="both"),
        "poisson",
        restless_totals("totals", (0.5, 3), 20, 150, SCALES),
    ),
    "monitor-min-change": (
        lean_monitor(min_change=0.5),
        "bernoulli",
        creeping((0.1, 0.2), 3000, 0.04) + restless_totals("totals", (0.05,), 500, 150, SCALES),
    ),
    "monitor-min-change-both": (
        lean_monitor(min_change=0.3, direction="both", false_alarm_rate=0.01),
        "bernoulli",
        creeping((0.2,), 3000, 0.03) + restless_totals("totals", (0.1,), 60, 150, SCALES),
    ),
    "monitor-counters": (
        lean_monitor(),
        "bernoulli",
        runs(
            (0.02, 0.1),
            [dated("counters", 200, 60), dated("late", 2000, 1)],
            [dated("counters", 200, 60), dated("restart", 200, 1), dated("counters", 200, 99, 1.6)],
        )
        + restless_totals("counters", (0.05,), 200, 40, SCALES),
    ),
    "monitor-incidents": (
        lean_monitor(limit=0.03, repeat=False),
        "bernoulli",
        restless_totals("periods", (0.02,), 300, 150, (*SCALES, 20, 40))
        + restless_events((0.02,), 150, (30, 120, 700, 3000), (*SCALES, 20, 40)),
    ),
    "values": (
        value_monitor(),
        "skewed",
        restless_events((1, 1), 200, LENGTHS, SCALES)
        + runs(
            [1], [dated("users", 100, 25)], [dated("users", 100, 20, x) for x in (1.3, 1, 1.5, 3)]
        ),
    ),
    # These changes are too small for single values to show.
    "values-slow": (
        value_monitor(direction="both"),
        "skewed",
        runs([1], [events(99)], [events(n, scale=x) for n, x in SLOW_CHANGES]),
    ),
    "values-counts": (
        value_monitor(direction="both", false_alarm_rate=1e-4),
        "poisson",
        restless_events((0.5, 3), 100, LENGTHS, SCALES),
    ),
    "values-sudden": (
        value_monitor(direction="both", false_alarm_rate=1e-3),
        "skewed",
        restless_events((1,), 700, (4, 8, 12, 20, 28, 50), (0.03, 0.1, 0.3, 3, 10, 30, 60)),
    ),
    "values-rare": (
        value_monitor(direction="both"),
        "poisson",
        restless_events((0.02,), 60, (300, 700, 1500), SCALES),
    ),
    "values-min-change": (
        value_monitor(direction="both", min_change=0.4),
        "skewed",
        creeping((1,), 300, 0.05) + restless_events((1,), 150, LENGTHS, SCALES),
    ),
    "monitored-regressor": (
        lambda: seqest.river.Monitored(monitor=value_monitor()(), **regressor_and_loss()),
        "skewed",
        restless_events((1,), 15, LENGTHS, SCALES),
    ),
}
RECORDINGS |= NEW_IN_RELEASE_3

# What each release adds to the guard: its new kinds, and a few old ones as its own format has them.
ADDED_IN = {
    "release-3": (
        *NEW_IN_RELEASE_3,
        "rate-snapshots",
        "mean-threshold",
        "ab-together-no-split",
        "monitor-limit-once",
        "monitored",
    ),
}


def record(build, law, seed, rates, before, after):
    def recipe(seed, phases):
        each = list(rates) if isinstance(rates, tuple) else [rates]
        return {"seed": seed, "law": law, "rates": each, "phases": phases}

    thing, rest = build(), recipe(2 * seed + 1, after)
    follow(thing, recipe(2 * seed, before), source := {})
    if source:
        rest["source"] = source
    assert is_monitor(thing) or not inner(thing).is_done(), "it stopped before it was saved"
    saved, pickled = json.loads(json.dumps(thing.to_dict())), pickle.dumps(thing, protocol=4)
    exact, close = resume(restore(saved), rest)
    assert exact.get("done") or exact.get("alarms"), "it neither stopped nor raised an alarm"
    return {"saved": saved, "recipe": rest, "exact": exact, "close": close}, pickled


def main(release, *names):
    if not names and release not in ADDED_IN:
        sys.exit(f"List what {release} adds in ADDED_IN, or name the recordings to write.")
    warnings.simplefilter("ignore", seqest.AssumptionWarning)
    for name in names or ADDED_IN[release]:
        build, law, each = RECORDINGS[name]
        if any(FIXTURES.glob(f"*/{release}/{name}{SUFFIX}")):
            continue
        recorded, pickles = zip(*(record(build, law, *run) for run in each), strict=True)
        # A pickle holds the same state as JSON does, so the last run's stands for them all.
        content = {"runs": recorded, "last_pickled": pickles[-1].decode("latin-1")}
        folder = FIXTURES / f"format-{recorded[0]['saved']['format']}" / release
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}{SUFFIX}").write_bytes(lzma.compress(json.dumps(content).encode()))
        print(f"Recorded {name}")


if __name__ == "__main__":
    main(*sys.argv[1:])
