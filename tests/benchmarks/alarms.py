"""Delays, false alarms and speed beside River's detectors.

cd tests && python -m benchmarks.alarms [path/to/elec2.csv]
"""

import copy
import csv
import pickle
import sys
import time
import warnings
from functools import partial

import numpy as np
from benchmarks.report import table
from river import datasets, drift, linear_model, naive_bayes, preprocessing
from river.tree.utils import calculate_object_size

from seqest.river import RateMonitor

RIVALS = {
    "ADWIN": drift.ADWIN,
    "DDM": drift.binary.DDM,
    "HDDM_A": drift.binary.HDDMA,
    "Page-Hinkley": drift.PageHinkley,
}
DETECTORS = {
    "`RateMonitor()`": RateMonitor,
    "at 1e-4": partial(RateMonitor, false_alarm_rate=1e-4),
    **RIVALS,
}
# A change comes up to this many events late, so that it favours no detector's schedule of tests.
JITTER = 64
CELLS = "Each cell is the median delay in events, and in brackets the false alarms in 100 streams."


def alarms_in(detector, values):
    """Feeds every value, and counts the alarms."""
    if isinstance(detector, RateMonitor):
        before = detector.n_alarms
        detector.update_many(values)
        return detector.n_alarms - before
    count = 0
    for x in values.tolist():
        detector.update(x)
        count += detector.drift_detected
    return count


def delay_in(detector, values):
    """The events up to the first alarm."""
    for event, x in enumerate(values.tolist(), start=1):
        detector.update(x)
        if detector.drift_detected:
            return event
    return np.inf


def median(delays):
    middle = np.median(delays)
    return f"{middle:,.0f}" if middle < np.inf else "missed"


def score(build, streams):
    """The delay after each stream's last change, and the false alarms before it.

    A stream is a list of stretches. Each but the first begins with a change, and earns one alarm.
    """
    delays, false = [], 0
    for first, *middle, last in streams:
        detector = build()
        false += alarms_in(detector, first)
        false += sum(max(alarms_in(detector, stretch) - 1, 0) for stretch in middle)
        delays.append(delay_in(detector, last))
    return f"{median(delays)} ({100 * false / len(streams):,.0f})"


def steps(*stretches, trials=61):
    """Streams made of (rate, events) stretches."""
    rng = np.random.default_rng(0)
    return [
        [rng.random(n + rng.integers(JITTER)) < rate for rate, n in stretches]
        for _ in range(trials)
    ]


def compare(title, cases, detectors, note=""):
    rows = [
        [name, *(score(build, streams) for build in detectors.values())]
        for name, streams in cases.items()
    ]
    table(title, ["stream", *detectors], rows)
    print(f"\n{CELLS} {note}".rstrip())


def steady():
    rng, rows = np.random.default_rng(0), []
    for rate in (0.01, 0.1, 0.5):
        streams = rng.random((10, 100_000)) < rate
        counts = [sum(alarms_in(build(), s) for s in streams) for build in DETECTORS.values()]
        rows.append([rate, *counts])
    table("False alarms in a million steady events", ["rate", *DETECTORS], rows)


def rises():
    cases = {
        f"{before} to {after} at {at:,}": steps((before, at), (after, horizon))
        for before, after, at, horizon in [
            (0.01, 0.15, 300, 2000),
            (0.1, 0.3, 300, 2000),
            (0.5, 0.7, 300, 2000),
            (0.2, 0.8, 1000, 2000),
            (0.1, 0.2, 1000, 3000),
            (0.1, 0.3, 10_000, 2000),
            (0.1, 0.15, 10_000, 5000),
        ]
    }
    cases["0.1, 0.4, 0.1, then 0.35; 2,000 each"] = steps(
        (0.1, 2000), (0.4, 2000), (0.1, 2000), (0.35, 2000)
    )
    cases["the same; 500 each"] = steps((0.1, 500), (0.4, 500), (0.1, 500), (0.35, 2000))
    rng = np.random.default_rng(0)
    for pace in (300, 1500):
        curve = 0.13 + 0.37 * np.exp(-np.arange(6000) / pace)
        cases[f"learns from 0.5 to 0.13 (time constant {pace:,}), then 0.225 at 6,000"] = [
            [rng.random(len(curve)) < curve, rng.random(3000) < 0.225] for _ in range(61)
        ]
    note = "ADWIN and Page-Hinkley also signal the fall of a learning curve, which is counted here."
    compare("Early changes, repeated incidents and learning curves", cases, DETECTORS, note)


class Flipped:
    """A detector of rises, fed the opposite outcomes."""

    def __init__(self, build):
        self.detector = build()

    def update(self, x):
        self.detector.update(not x)
        self.drift_detected = self.detector.drift_detected


def falls():
    detectors = {
        '`direction="down"`': partial(RateMonitor, direction="down"),
        '`direction="both"`': partial(RateMonitor, direction="both"),
        **RIVALS,
        **{name: partial(Flipped, RIVALS[name]) for name in ("DDM", "HDDM_A")},
    }
    cases = {
        f"{before} to {after} at {at:,}": steps((before, at), (after, 4000))
        for before, after, at in [
            (0.9, 0.7, 300),
            (0.5, 0.4, 3000),
            (0.1, 0.05, 10_000),
            (0.02, 0.0, 10_000),
        ]
    }
    compare("Falls", cases, detectors, "DDM and HDDM_A are fed the opposite outcomes.")


def against_adwin(trials=201):
    """The closest rival, on more streams. Changes from one rate at one event share their past."""
    rows = []
    for before, at, afters in [
        (0.01, 300, (0.15, 0.5)),
        (0.01, 10_000, (0.02, 0.1)),
        (0.01, 100_000, (0.015, 0.1)),
        (0.1, 300, (0.25, 0.5)),
        (0.1, 3000, (0.15, 0.3)),
        (0.1, 10_000, (0.12, 0.15, 0.3)),
        (0.1, 100_000, (0.12, 0.15, 0.3)),
        (0.5, 300, (0.7, 0.9)),
        (0.5, 1000, (0.6, 0.8)),
        (0.5, 10_000, (0.55, 0.6, 0.8)),
        (0.5, 100_000, (0.52, 0.55, 0.8)),
    ]:
        rng = np.random.default_rng(0)
        delays, false = np.zeros((len(afters), 2, trials)), np.zeros(2)
        for trial in range(trials):
            past = rng.random(at + rng.integers(JITTER)) < before
            futures = [rng.random(25_000) < after for after in afters]
            for i, detector in enumerate((RateMonitor(), drift.ADWIN())):
                false[i] += alarms_in(detector, past) * 100 / trials
                delays[:, i, trial] = [delay_in(copy.deepcopy(detector), f) for f in futures]
        for after, (ours, theirs) in zip(afters, delays, strict=True):
            cells = [f"{median(d)} ({n:.0f})" for d, n in zip((ours, theirs), false, strict=True)]
            ratio = np.median(ours) / np.median(theirs)
            rows.append([f"{before} to {after} at {at:,}", *cells, f"{ratio:.2f}"])
    table("Beside ADWIN", ["stream", "`RateMonitor()`", "ADWIN", "ratio of delays"], rows)
    print(f"\n{CELLS}")


def limits():
    rng, rows = np.random.default_rng(0), []
    false = alarms_in(RateMonitor(0.1), rng.random(20_000_000) < 0.1) / 20
    for rate in (0.12, 0.15, 0.3, 0.5):
        delays, counts, returns = [], [], []
        for past, incident, after in steps((0.1, 2000), (rate, 10_000), (0.08, 10_000), trials=201):
            monitor = RateMonitor(0.1, repeat=False)
            monitor.update_many(past)
            delays.append(delay_in(copy.deepcopy(monitor), incident))
            counts.append(alarms_in(monitor, incident))
            taken = 0
            while monitor.in_alarm and taken < len(after):
                monitor.update_many(after[taken : taken + 10])
                taken += 10
            returns.append(taken)
        repeats = alarms_in(RateMonitor(0.1), incident)
        rows.append([rate, median(delays), repeats, f"{np.mean(counts):.2f}", median(returns)])
    header = ["rate", "delay", "alarms", "with `repeat=False`", "events until `in_alarm` clears"]
    table("An incident of 10,000 events over `limit=0.1`, then 0.08", header, rows)
    print(f"\nAt the limit itself there were {false:.2f} false alarms in a million events.")


def counters(trials=41):
    rng, rows = np.random.default_rng(0), []
    for size, after in ((10, 0.15), (100, 0.15), (1000, 0.12), (1000, 0.15), (10_000, 0.11)):
        row = [f"0.1 to {after}", f"{size:,}"]
        for limit in (0.1, None):
            delays, false = np.full((2, trials), np.inf), np.zeros(2)
            for trial in range(trials):
                lead = max(10_000 // size, 10)
                past = rng.random((lead, size)) < 0.1
                by_total, by_event = RateMonitor(limit), RateMonitor(limit)
                by_event.update_many(past.ravel())
                for total in past.sum(axis=1).tolist():
                    by_total.update_totals(total, size)
                false += by_total.n_alarms, by_event.n_alarms
                for interval, values in enumerate(rng.random((4 * lead, size)) < after, start=1):
                    by_total.update_totals(int(values.sum()), size)
                    by_event.update_many(values)
                    for i, monitor in enumerate((by_total, by_event)):
                        if monitor.drift_detected:
                            delays[i, trial] = min(delays[i, trial], interval)
                    if delays[:, trial].max() < np.inf:
                        break
            row += [
                f"{median(d)} ({100 * n / trials:.0f})" for d, n in zip(delays, false, strict=True)
            ]
        rows.append(row)
    header = ["`limit=0.1`, totals", "events", "no limit, totals", "events"]
    table("Counters", ["change", "events in an interval", *header], rows)
    print(f"\n{CELLS.replace('in events', 'in intervals')}")


def alarmed_intervals(rng, rates, size, **options):
    """The intervals, counted from 0, in which a monitor of totals raises alarms."""
    monitor = RateMonitor(keep_rounds=False, history=10**4, **options)
    monitor.update_totals(rng.binomial(size, rates), [size] * len(rates))
    return np.array(monitor.alarms) // size - 1


def paging(trials=41):
    """Streams of (rate, intervals), each of which should page after its last change."""
    rng, rows = np.random.default_rng(0), []
    once = {"limit": 0.001, "repeat": False}
    for name, options, size, stretches in [
        ("0.05, then 0.9", {}, 1000, [(0.05, 60), (0.9, 120)]),
        ("the same, with a quiet interval between", {}, 1000, [(0.05, 60), (0, 1), (0.9, 120)]),
        ("0.05, then 0.15", {}, 30, [(0.05, 200), (0.15, 120)]),
        ("the same, with a blip of 0.9 between", {}, 30, [(0.05, 200), (0.9, 2), (0.15, 120)]),
        ("`limit=0.001`: 0, then 0.01", once, 30, [(0, 60), (0.01, 1000)]),
        ("0, then 0.1", once, 30, [(0, 60), (0.1, 1000)]),
        ("a blip, 120 clean intervals, then 1", once, 30, [(0.3, 1), (0, 120), (1, 60)]),
        ("a blip, 120 clean intervals, then 0.02", once, 30, [(0.3, 1), (0, 120), (0.02, 300)]),
        ("0.01 for 500 intervals, then 0.1", once, 30, [(0.01, 500), (0.1, 300)]),
    ]:
        rates = np.repeat(*zip(*stretches, strict=True))
        change = len(rates) - stretches[-1][1]
        runs = [alarmed_intervals(rng, rates, size, **options) for _ in range(trials)]
        pages = [run[run >= change] - change + 1 for run in runs]
        delay = median([min(x, default=np.inf) for x in pages])
        missed, mean = sum(not len(x) for x in pages), np.mean([len(x) for x in pages])
        rows.append([name, f"{size:,}", delay, missed, f"{mean:.2f}"])
    header = ["stream", "events in an interval", "delay", f"missed of {trials}", "pages"]
    table("Blips and incidents", header, rows)


def jitter(week=10_080, size=60_000):
    """A rate that varies by 10% from minute to minute, and what `min_change` costs."""
    rng, rows = np.random.default_rng(0), []
    for min_change in (0, 0.3, 0.5):
        noise = 1 + 0.1 * rng.normal(size=week)
        steady = alarmed_intervals(rng, 0.05 * noise, size, min_change=min_change)
        row = [min_change, f"{len(steady):,}"]
        for rise in (1.4, 2):
            runs = [
                alarmed_intervals(
                    rng, 0.05 * part * np.repeat([1, rise], 60), size, min_change=min_change
                )
                for part in noise[: 41 * 120].reshape(41, 120)
            ]
            row.append(median([min(run[run >= 60] - 59, default=np.inf) for run in runs]))
        rows.append(row)
    header = ["`min_change`", "alarms in a week", "delay, up 40%", "doubled"]
    table("A rate with 10% jitter", header, rows)


def cost():
    """After 50,000 events."""
    rng, rows = np.random.default_rng(0), []
    for keep_rounds in (True, False):
        monitor = RateMonitor(keep_rounds=keep_rounds)
        for x in (rng.random(50_000) < 0.1).tolist():
            monitor.update(x)
        size, start = calculate_object_size(monitor), time.process_time()
        pickle.dumps(monitor)
        pickled = time.process_time()
        for total in rng.binomial(100, 0.1, 1000).tolist():
            monitor.update_totals(total, 100)
        times = f"{(pickled - start) * 1000:.1f}", f"{time.process_time() - pickled:.2f}"
        rows.append([keep_rounds, f"{size / 1000:.0f}", *times])
    table("Cost", ["`keep_rounds`", "memory, kB", "pickle, ms", "one total, ms"], rows)


def logistic():
    return preprocessing.StandardScaler() | linear_model.LogisticRegression()


def real_errors(data, build, change, trials=15):
    """A model's errors as it learns shuffled data. A fifth of the labels later go wrong."""
    rng, rows, streams = np.random.default_rng(0), list(data), []
    labels = sorted({y for _, y in rows})
    for _ in range(trials):
        model, errors = build(), []
        for event, i in enumerate(rng.permutation(len(rows))[: change + 600]):
            x, y = rows[i]
            if event >= change and rng.random() < 0.2:
                y = labels[labels.index(y) - 1]
            errors.append(model.predict_one(x) != y)
            model.learn_one(x, y)
        streams.append(np.split(np.array(errors), [change]))
    return streams


def real_models():
    cases = {
        "Phishing, logistic, at 650": real_errors(datasets.Phishing(), logistic, 650),
        "Shuttle, logistic, at 3,000": real_errors(datasets.Shuttle(), logistic, 3000),
        "ImageSegments, GaussianNB, at 1,000": real_errors(
            datasets.ImageSegments(), naive_bayes.GaussianNB, 1000, trials=7
        ),
    }
    note = "Signals of a fall while the model learns are counted too."
    compare("Real models, when a fifth of the labels go wrong", cases, DETECTORS, note)


class Tally:
    """Passes errors to a detector, and counts them and its alarms."""

    def __init__(self, detector):
        self.detector, self.right, self.alarms = detector, 0, 0

    def update(self, wrong):
        self.detector.update(wrong)
        self.drift_detected = self.detector.drift_detected
        self.warning_detected = getattr(self.detector, "warning_detected", False)
        self.right += not wrong
        self.alarms += self.drift_detected


def retraining(elec2):
    data = {"Phishing": list(datasets.Phishing()), "Bananas": list(datasets.Bananas())}
    # Swapping the labels every 250 rows makes a stream whose concept really changes.
    data["Phishing, labels swapped every 250"] = [
        (x, y ^ bool(i // 250 % 2)) for i, (x, y) in enumerate(data["Phishing"])
    ]
    if elec2:
        with open(elec2, newline="") as file:
            data["Elec2"] = [
                ({name: float(x) for name, x in row.items() if name != "class"}, row["class"])
                for row in csv.DictReader(file)
            ]
    detectors, rows = {"none": drift.NoDrift, **DETECTORS}, []
    for name, stream in data.items():
        rows.append([name])
        for build in detectors.values():
            tally = Tally(build())
            warns = hasattr(tally.detector, "warning_detected")
            model = drift.DriftRetrainingClassifier(naive_bayes.GaussianNB(), tally, warns)
            for x, y in stream:
                model.learn_one(x, y)
            rows[-1].append(f"{tally.right / len(stream):.1%} ({tally.alarms})")
    table("Retraining GaussianNB", ["data", *detectors], rows)
    print("\nEach cell is the accuracy, and in brackets the alarms. ADWIN and Page-Hinkley give no")
    print("warnings, so they start each new model from nothing.")


def speed(size=50_000, repeats=9):
    def loop(detector, values):
        for x in values:
            detector.update(x)

    def draw(rate):
        return rng.random(size) < rate

    def swings(every):
        return draw(np.where(np.arange(size) // every % 2, 0.5, 0.1))

    rng, rows = np.random.default_rng(0), []
    counts, both = {"family": "poisson"}, {"direction": "both"}
    for name, options, values in [
        ("steady 0.01", {}, draw(0.01)),
        ("steady 0.1", {}, draw(0.1)),
        ("steady 0.1, a million events", {}, rng.random(10**6) < 0.1),
        ("steady 0.5, both ways", both, draw(0.5)),
        ("counts, mean 5", counts, rng.poisson(5, size)),
        ("0.1 and 0.5 by turns of 5,000", {}, swings(5000)),
        ("by turns of 1,000", {}, swings(1000)),
        ("by turns of 300", {}, swings(300)),
        ("at `limit=0.1`", {"limit": 0.1}, draw(0.1)),
        ("at `limit=0.5`, both ways", {"limit": 0.5, **both}, draw(0.5)),
        ("counts at `limit=5`", {"limit": 5, **counts}, rng.poisson(5, size)),
        ("counts at `limit=5`, both ways", {"limit": 5, **counts, **both}, rng.poisson(5, size)),
        ("0.3 over `limit=0.1`, `repeat=False`", {"limit": 0.1, "repeat": False}, draw(0.3)),
        ("0.15 over `limit=0.1`", {"limit": 0.1}, draw(0.15)),
        ("0.3 over `limit=0.1`", {"limit": 0.1}, draw(0.3)),
    ]:
        events = values.astype(int).tolist()
        outcomes = [int(x > 5) for x in events] if "family" in options else events
        best = np.full(4, np.inf)
        for _ in range(repeats):  # By turns, so that a busy machine slows them all alike.
            monitor = RateMonitor(**options)
            for i, run in enumerate(
                (
                    partial(loop, RateMonitor(**options), events),
                    partial(loop, drift.binary.DDM(), outcomes),
                    partial(monitor.update_many, values),
                    partial(loop, drift.ADWIN(), events),
                )
            ):
                start = time.perf_counter()
                run()
                best[i] = min(best[i], (time.perf_counter() - start) / len(values) * 1e6)
        one, ddm, many, adwin = best
        cells = [f"{one:.2f}", f"{one / ddm:.2f}", f"{many:.3f}", f"{many / adwin:.2f}"]
        rows.append([name, monitor.n_alarms, *cells])
    header = ["stream", "alarms", "`update`, µs", "÷ DDM", "`update_many`, µs", "÷ ADWIN"]
    table(f"Time for each of {size:,} events", header, rows)


def main(elec2=None):
    warnings.simplefilter("ignore", UserWarning)  # Of large intervals, and of the jitter.
    for section in (steady, rises, against_adwin, falls, limits, counters, paging, jitter):
        section()
    real_models()
    retraining(elec2)
    speed()
    cost()


if __name__ == "__main__":
    main(*sys.argv[1:])
