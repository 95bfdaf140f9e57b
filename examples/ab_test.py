"""Runs an A/B test on simulated traffic, or on a CSV file with a row for each user.

python examples/ab_test.py --min-lift 0.1
python examples/ab_test.py users.csv --variant version --outcome converted --period day --split even

It asks which variant is better, and then measures the effect to a margin. An option for one of
those questions leaves out the other.
"""

import argparse
import csv
import re
import sys

import numpy as np
from user_csv import control_first, decode, read_columns, read_users, typed

from seqest import ABEstimator, LiftEstimator

RATES = {"control": 0.10, "new": 0.12}
LIFT_OPTIONS = ("min_lift", "lift_threshold", "max_value", "period")
MARGIN_OPTIONS = ("estimand", "family", "atol", "rtol", "threshold")


def simulate_lift(settings):
    """Feeds a total a day for each variant. Traffic is ramped up, unless a split was given."""
    ramp = settings["split"] is None
    test = LiftEstimator(list(RATES), **settings | {"split": settings["split"] or (90, 10)})
    rng, day = np.random.default_rng(1), np.datetime64("2025-03-03")
    print(f"At true rates {RATES}{', with 10% of traffic for three days' * ramp}:")
    for elapsed in range(1000):
        if ramp and elapsed == 3:
            test.set_params(split="even")
        users = rng.multinomial(rng.integers(1_200, 2_800), list(test.result().split.values()))
        launch = 1 + 0.3 * (elapsed < 3)  # It lifts both variants, and would fool pooled totals.
        totals = rng.binomial(users, launch * np.array(list(RATES.values())))
        squares = totals if test.bounds else None
        test.partial_fit_totals(
            list(RATES), totals, users, period=day + elapsed, sum_of_squares=squares
        )
        if test.is_done():
            break
    print(f"After {elapsed + 1} days:\n{test.result()}")


def simulate_margin(settings):
    """Feeds a total a day for each variant, as a warehouse would report them."""
    if settings.get("estimand") != "rates":
        settings["split"] = settings["split"] or "even"
    test = ABEstimator(variants=list(RATES), **settings)
    expected = test.plan().expected_samples(RATES)
    print(f"At true rates {RATES}, expect about {sum(expected.values()):,.0f} users.")

    rng, days = np.random.default_rng(1), 0
    shares = list((test.result().split or dict.fromkeys(RATES, 0.5)).values())
    while not test.is_done():
        days += 1
        users = rng.multinomial(rng.integers(1_200, 2_800), shares)
        weekend = 0.02 * (days % 7 in (6, 0))  # It lifts both variants, and does no harm.
        today = np.array(list(RATES.values())) + weekend
        counts = test.family == "poisson"
        totals = rng.poisson(users * today) if counts else rng.binomial(users, today)
        test.partial_fit_totals(list(RATES), totals, users)
    print(f"After {days} days:\n{test.result()}")


def analyse(estimator, settings, options):
    """Feeds the rows. Without --period, they should be in the order of arrival or a random one."""
    lines, labels, outcomes = read_users(
        options.file, options.variant, options.outcome, options.encoding
    )
    periods = {}
    if options.period:
        names = [options.variant, options.outcome, options.period]
        rows = read_columns(decode(options.file, options.encoding), names)
        periods["period"] = [row[-1] for row in rows]
    test = estimator(variants=control_first(labels, options.control), **settings)
    try:
        test.partial_fit(labels, outcomes, **periods)
    except ValueError as error:
        message = re.sub(r"position (\d+)", lambda at: f"line {lines[int(at[1])]}", str(error))
        raise ValueError(message.replace("bounds=(0, high)", "--max-value")) from None
    print(test.result())


def run(options):
    """Answers the questions that the options ask, or both if they ask neither."""
    lift, margin = (
        {name: value for name in names if (value := getattr(options, name)) is not None}
        for names in (LIFT_OPTIONS, MARGIN_OPTIONS)
    )
    if lift and margin:
        first, second = (f"--{next(iter(x)).replace('_', '-')}" for x in (lift, margin))
        raise ValueError(f"{first} is for a lift, and {second} for a margin. Ask one at a time.")
    shared = {"split": options.split, "confidence_level": options.confidence_level}
    if not margin:
        settings = shared | {
            "min_lift": lift.get("min_lift", 0.05),
            "threshold": lift.get("lift_threshold", 0),
            "bounds": (0, options.max_value) if "max_value" in lift else None,
        }
        analyse(LiftEstimator, settings, options) if options.file else simulate_lift(settings)
    if not lift:
        print("" if margin else "\nThe effect, measured to a margin:\n", end="")
        settings = shared | margin
        analyse(ABEstimator, settings, options) if options.file else simulate_margin(settings)


def split(text):
    return text if text == "even" else [float(weight) for weight in re.split("[/,:]", text)]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("file", nargs="?", help="a CSV file; without one, traffic is simulated")
    add("--variant", type=typed, default="variant", help="the column of variant labels")
    add("--outcome", type=typed, default="outcome", help="the column of outcomes")
    add("--control", type=typed, help="its label; by default 'control', or the first in sort order")
    add("--encoding", default="utf-8")
    add("--split", type=split, help="live traffic's shares, the control's first: even, or 90/10")
    add("--confidence-level", type=float, default=0.95)
    add = parser.add_argument_group("which variant is better").add_argument
    add("--period", type=typed, help="the column of dates; the rows may then be in any order")
    add("--min-lift", type=float, help="the smallest lift worth finding; by default 0.05, for 5%%")
    add("--lift-threshold", type=float, help="the lift to compare with, as -0.02 for a guardrail")
    add("--max-value", type=float, help="the most that an outcome can be, if it is not 0 or 1")
    add = parser.add_argument_group("the effect, to a margin").add_argument
    add("--estimand", choices=["difference", "ratio", "rates"])
    add("--family", choices=["bernoulli", "poisson"])
    add("--atol", type=float)
    add("--rtol", type=float)
    add("--threshold", type=float, help="with --split, stop once the side of this is known")
    options = parser.parse_args()
    if getattr(sys.stdout, "encoding", None) in ("ascii", "ANSI_X3.4-1968"):
        sys.stdout.reconfigure(encoding="utf-8")  # Such a locale is nearly always just unset.
    elif hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        run(options)
    except (ValueError, OSError, LookupError, csv.Error) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
