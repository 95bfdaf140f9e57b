"""Lift tests: cd tests && python -m benchmarks.lift [upworthy.csv]

The file has the columns test, headline, impressions and clicks, for tests from the Upworthy
Research Archive. Headline 0 is the control.
"""

import math
import sys
import time
import warnings

import numpy as np
import pandas as pd
from benchmarks.report import table
from scipy import stats

from seqest import LiftEstimator

LOOKS = 28  # In a z test's length, as with four weeks of daily totals.
HIGH = 500
PURCHASES = np.minimum(stats.lognorm(1, scale=math.exp(3.5)).ppf(np.arange(0.5, 1e4) / 1e4), HIGH)


class Traffic:
    """Daily totals. For revenue, `rate` is the share who buy, and purchases are lognormal."""

    def __init__(self, rate, min_lift, share=0.5, revenue=False):
        self.rate, self.min_lift, self.revenue = rate, min_lift, revenue
        self.shares = np.array([1 - share, share])
        values = PURCHASES if revenue else np.ones(1)
        rates = rate * np.array([1, 1 + min_lift])
        variances = rates * np.mean(values**2) - (rates * values.mean()) ** 2
        z = stats.norm.isf(0.025) + stats.norm.ppf(0.8)
        self.z_size = z**2 * np.sum(variances / self.shares) / (np.ptp(rates) * values.mean()) ** 2

    def days(self, rng, lift, count):
        """Users, totals and sums of squares, by day and variant."""
        n = rng.multinomial(round(self.z_size / LOOKS), self.shares, count)
        k = rng.binomial(n, [self.rate, self.rate * (1 + lift)])
        if not self.revenue:
            return n, k, k
        values, cells = rng.choice(PURCHASES, k.sum()), np.arange(k.size).repeat(k.ravel())
        return n, *(np.bincount(cells, x, k.size).reshape(k.shape) for x in (values, values**2))

    def seqest(self, n, totals, squares):
        """The days to a first verdict, and whether that was above or below."""
        bounds = (0, HIGH) if self.revenue else None
        test = LiftEstimator((0, 1), min_lift=self.min_lift, bounds=bounds, split=None)
        # One call is far quicker than one a day.
        test.partial_fit_totals(
            np.tile([0, 1], len(n)),
            totals.ravel(),
            n.ravel(),
            period=np.arange(len(n)).repeat(2),
            sum_of_squares=bounds and squares.ravel(),
        )
        if not test.is_done():
            return None
        days = 1 + int(np.searchsorted(n.sum(axis=1).cumsum(), sum(test.n_samples_.values())))
        if test.verdict_[1] == "close":
            return days, False
        # The days before may have given "close", which the later ones overturned.
        earlier = [x[: days - 1] for x in (n, totals, squares)]
        return (days > 1 and self.seqest(*earlier)) or (days, True)


def z_scores(n, totals, squares):
    """The pooled difference after each day, in standard errors, and the users by then."""
    n, totals, squares = (x.cumsum(axis=-2) for x in (n, totals, squares))
    variance = ((squares / n - (totals / n) ** 2) / n).sum(axis=-1)
    return np.diff(totals / n)[..., 0] / np.sqrt(variance), n.sum(axis=-1)


def growthbook_limit(users, level=0.05, tuning=5000):
    """In standard errors: the asymptotic sequence of Waudby-Smith and others, at its defaults."""
    rho2 = (-2 * math.log(level) + math.log(1 - 2 * math.log(level))) / tuning
    spread = users * rho2 + 1
    return np.sqrt(2 * spread * np.log(np.sqrt(spread) / level) / (users * rho2))


def growthbook(*days):
    z, users = z_scores(*days)
    clear = np.abs(z) > growthbook_limit(users)
    return (clear.argmax() + 1, True) if clear.any() else (len(z), False)


def obrien_fleming_design(runs=200_000):
    """The days and the constant of a two-sided design with a look a day and 80% power."""
    walks = np.random.default_rng(0).normal(size=(runs, LOOKS + 4)).cumsum(axis=1)
    drift = (stats.norm.isf(0.025) + stats.norm.ppf(0.8)) / math.sqrt(LOOKS)
    for days in range(LOOKS, LOOKS + 5):
        limit = np.quantile(np.abs(walks[:, :days]).max(axis=1), 0.95)
        if np.mean((walks[:, :days] + drift * np.arange(1, days + 1)).max(axis=1) > limit) >= 0.8:
            return days, limit
    raise AssertionError("No design has the power.")


def obrien_fleming(design, *days):
    (last, limit), (z, _) = design, z_scores(*days)
    clear = np.abs(z[:last]) * np.sqrt(np.arange(1, last + 1)) > limit
    return (clear.argmax() + 1, True) if clear.any() else (last, False)


HEADER = ["true lift, in min_lifts", "0", "½", "1", "2", "longest"]


def costs(rng, traffic, rule, length, runs=1000):
    """A row of mean users as multiples of the z test's, each with the share of lifts found."""
    cells, longest = [], 0
    for lift in traffic.min_lift * np.array([0, 0.5, 1, 2]):
        count = 4 * runs if lift == traffic.min_lift else runs  # For the power.
        ends = [rule(*traffic.days(rng, lift, length * LOOKS)) for _ in range(count)]
        days, found = np.array(ends).T
        cells.append(f"{days.mean() / LOOKS:.2f} ({found.mean():.0%})")
        longest = max(longest, days.max() / LOOKS)
    return [*cells, f"{longest:.2f}"]


def users_needed():
    rng, design, rows = np.random.default_rng(0), obrien_fleming_design(), []

    def row(name, traffic, rule, length=3):
        rows.append([name, *costs(rng, traffic, rule, length)])

    for name, traffic in [
        ("Rate 0.1, 5%", usual := Traffic(0.1, 0.05)),
        ("Rate 0.02, 20%", Traffic(0.02, 0.2)),
        ("Rate 0.4, 5%", Traffic(0.4, 0.05)),
        ("Rate 0.02, 20%, 90/10", Traffic(0.02, 0.2, 0.1)),
        ("Rate 0.4, 5%, 90/10", Traffic(0.4, 0.05, 0.1)),
        ("Revenue, 10%", Traffic(0.05, 0.1, revenue=True)),
    ]:
        row(name, traffic, traffic.seqest)
    row("z test", usual, lambda *days: (LOOKS, abs(z_scores(*days)[0][LOOKS - 1]) > 1.96))
    row("O'Brien-Fleming", usual, lambda *days: obrien_fleming(design, *days))
    row("GrowthBook, given up at 5", usual, growthbook, length=5)
    table("Users needed", HEADER, rows)


def weak_spots():
    rng = np.random.default_rng(0)
    each = {"Rate 0.02, 50%": Traffic(0.02, 0.5), "Rate 0.9, 2%": Traffic(0.9, 0.02)}
    rows = [[name, *costs(rng, traffic, traffic.seqest, 5)] for name, traffic in each.items()]
    table("A large min_lift, and a high rate", HEADER, rows)


def ramps(runs=1000):
    """No lift. Three days at 90/10 and a rate of 0.13, and then 25 at 50/50 and 0.10."""
    rng, traffic, design = np.random.default_rng(0), Traffic(0.1, 0.05), obrien_fleming_design()
    early, false = np.arange(5 * LOOKS) < 3, []
    for _ in range(runs):
        n = rng.multinomial(10_000, np.where(early[:, None], [0.9, 0.1], 0.5))
        k = rng.binomial(n, np.where(early, 0.13, 0.1)[:, None])
        month = n[:LOOKS], k[:LOOKS], k[:LOOKS]
        z = abs(z_scores(*month)[0][-1]) > 1.96
        others = obrien_fleming(design, n, k, k)[1], growthbook(*month)[1]
        false.append([traffic.seqest(n, k, k)[1], z, *others])
    header = ["seqest", "z test", "O'Brien-Fleming", "GrowthBook"]
    table("False verdicts under a ramp", header, [[f"{x:.1%}" for x in np.mean(false, axis=0)]])


def headlines(path):
    tests, found = [test for _, test in pd.read_csv(path).groupby("test")], np.zeros(4, dtype=int)
    for test in tests:
        for place, min_lift in enumerate((0.05, 0.5)):
            ours = LiftEstimator(sorted(test.headline), min_lift=min_lift)
            ours.partial_fit_totals(test.headline, test.clicks, test.impressions)
            found[place] += sum(x in ("above", "below") for x in ours.verdict_.values())
        n, k = test.sort_values("headline")[["impressions", "clicks"]].to_numpy().T
        level = 0.05 / (len(n) - 1)
        for other in range(1, len(n)):
            [z], [users] = z_scores(*(x[None, [0, other]] for x in (n, k, k)))
            found[2] += abs(z) > growthbook_limit(users, level)
            found[3] += abs(z) > stats.norm.isf(level / 2)
    header = ["seqest", "seqest, min_lift=0.5", "GrowthBook", "z test, one look"]
    table("Verdicts on headline tests", header, [found])


def speed(rows=10**7):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "variant": pd.Series(["A", "B"]).take(rng.integers(2, size=rows)).array,
            "converted": rng.random(rows) < 0.1,
            "day": pd.Timestamp("2025-01-01") + pd.to_timedelta(rng.integers(28, size=rows), "D"),
        }
    )

    def seconds(work):
        times = []
        for _ in range(3):
            start = time.process_time()
            work()
            times.append(time.process_time() - start)
        return min(times)

    lines = []
    for name, keys, day in (("by day", ["day"], frame.day), ("in order of arrival", [], None)):
        X, y = frame.variant, frame.converted
        ours = seconds(lambda X=X, y=y, day=day: LiftEstimator().partial_fit(X, y, period=day))
        theirs = seconds(
            lambda k=keys: frame.groupby([*k, "variant"]).converted.agg(["sum", "size"])
        )
        lines.append([name, f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.1f}"])
    table("Ten million rows", ["rows", "seqest", "pandas groupby", "ratio"], lines)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    users_needed()
    weak_spots()
    ramps()
    speed()
    for path in sys.argv[1:]:
        headlines(path)
