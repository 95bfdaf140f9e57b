"""ValueMonitor's delays, false alarms and speed beside ADWIN's.

cd tests && python -m benchmarks.values [nab_requests.csv nab_mentions.csv]

The files are two series from github.com/numenta/NAB, of a load balancer's requests and of mentions
of a company. Each has the columns `value` and `incident`, which numbers NAB's labelled windows and
is 0 elsewhere. Without them, the requests are simulated and the real series are left out.
"""

import csv
import sys
import time
from functools import partial

import numpy as np
from benchmarks.report import table
from river import drift

from seqest.river import ValueMonitor

DETECTORS = {"`ValueMonitor()`": ValueMonitor, "ADWIN": drift.ADWIN}
STREAMS, PAST, FUTURE = 201, 2000, 2000
# A change comes up to this many values late, so that it favours no detector's schedule of tests.
JITTER = 64
WEEK = 7 * 24 * 12  # The real series have a value every five minutes.


def alarms_in(detector, values):
    """Yields the place of each alarm, counted from 0."""
    for place, x in enumerate(values.tolist()):
        detector.update(x)
        if detector.drift_detected:
            yield place


def score(build, streams):
    """The median delay, and the false alarms before the change in 100 streams."""
    delays, false = [], 0
    for past, future in streams:
        detector = build()
        false += len(list(alarms_in(detector, past)))
        delays.append(next(alarms_in(detector, future), np.inf) + 1)
    return np.median(delays), 100 * false / len(streams)


def cell(delay, false):
    return f"{f'{delay:,.0f}' if delay < np.inf else 'missed'} ({false:.0f})"


def streams_of(draw, factor):
    rng = np.random.default_rng(0)
    return [
        (draw(rng, PAST + rng.integers(JITTER), 1), draw(rng, FUTURE, factor))
        for _ in range(STREAMS)
    ]


def delays(requests):
    def error(rng, n, k):
        return k * abs(rng.normal(size=n))

    def sparse(rng, n, k):
        return rng.negative_binomial(0.2, 0.2 / (0.2 + 0.3 * k), n)

    def outliers(rng, n, k):
        return rng.normal(size=n) + 50 * (rng.random(n) < 0.05 * (k - 1))

    rows = []
    for name, draw, factor in [
        ("Requests, doubled", requests, 2),
        ("Requests, up 30%", requests, 1.3),
        ("Absolute error, up half", error, 1.5),
        ("Error near 0.01, trebled", lambda rng, n, k: error(rng, n, k / 100), 3),
        ("Lognormal latency, doubled", lambda rng, n, k: k * rng.lognormal(4, 1, n), 2),
        ("Share of errors, 1% to 2%", lambda rng, n, k: rng.binomial(1000, k / 100, n) / 1000, 2),
        ("Counts mostly 0, trebled", sparse, 3),
        ("5% become huge", outliers, 2),
    ]:
        streams = streams_of(draw, factor)
        ours, theirs = (score(build, streams) for build in DETECTORS.values())
        rows.append([name, cell(*ours), cell(*theirs), f"{ours[0] / theirs[0]:.2f}"])
    table("Median delay (false alarms in 100 streams)", ["change", *DETECTORS, "ratio"], rows)


def min_changes(requests):
    shares, rows = (0, 0.25, 0.5), []
    for factor in (1.2, 1.5, 2):
        streams = streams_of(requests, factor)[:41]
        builds = [partial(ValueMonitor, min_change=share) for share in shares]
        rows.append([f"×{factor}", *(cell(*score(build, streams)) for build in builds)])
    table("The same, by `min_change`", ["requests", *shares], rows)


def to_last_week(values):
    """The first week has nothing to compare with, and is left out."""
    return (values[WEEK:] + 1) / (values[:-WEEK] + 1)


def real(series):
    both, rows = partial(ValueMonitor, direction="both"), []
    for name, build, prepare in [
        ("ADWIN", drift.ADWIN, None),
        ('`direction="both"`', both, None),
        *((f"`min_change={m}`", partial(both, min_change=m), None) for m in (0.1, 0.25, 0.5)),
        ("ratio to last week", both, to_last_week),
    ]:
        found = possible = other = 0
        for values, incidents in series:
            fed = prepare(values) if prepare else values
            labels = incidents[len(values) - len(fed) :]
            hits = labels[list(alarms_in(build(), fed))].tolist()
            found, other = found + len(set(hits) - {0}), other + hits.count(0)
            possible += len(set(labels.tolist()) - {0})
        rows.append([name, f"{found} of {possible}", other])
    table("Real series", ["detector", "incidents found", "other alarms"], rows)


def speed(streams, repeats=9):
    """Where the values have several rows, each goes to a new detector."""
    rows = []
    for name, values in streams.items():
        best, listed = dict.fromkeys(DETECTORS, np.inf), np.atleast_2d(values).tolist()
        for _ in range(repeats):  # By turns, so that a busy machine slows both alike.
            for key, build in DETECTORS.items():
                detectors, start = [build() for _ in listed], time.process_time()
                for detector, row in zip(detectors, listed, strict=True):
                    for x in row:
                        detector.update(x)
                best[key] = min(best[key], (time.process_time() - start) / values.size * 1e6)
        ours, theirs = best.values()
        rows.append([name, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.1f}"])
    table("`update`, µs", ["stream", *DETECTORS, "ratio"], rows)


def read(path):
    with open(path, newline="") as file:
        rows = [(float(row["value"]), int(row["incident"])) for row in csv.DictReader(file)]
    return tuple(map(np.array, zip(*rows, strict=True)))


def main(*paths):
    rng, series = np.random.default_rng(0), [read(path) for path in paths]
    counts = series[0][0] if series else rng.negative_binomial(1.2, 0.02, 4000)

    def requests(rng, n, k):
        return k * rng.choice(counts, n)

    delays(requests)
    min_changes(requests)
    timed = {
        "steady requests": requests(rng, 100_000, 1),
        "steady latencies": rng.lognormal(size=100_000),
        "counts mostly 0": rng.poisson(0.15, 100_000),
        "doubling and halving every 5,000": requests(
            rng, 100_000, 1 + np.arange(100_000) // 5000 % 2
        ),
    }
    timed["a new monitor for each 5,000"] = requests(rng, (20, 5000), 1)
    if series:
        real(series)
        timed["the last real series"] = series[-1][0]
    speed(timed)


if __name__ == "__main__":
    main(*sys.argv[1:])
