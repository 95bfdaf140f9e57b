"""A/B tests, totals and warnings: cd tests && python -m benchmarks.totals"""

import warnings

import numpy as np
from benchmarks.report import describe, table
from scipy import stats

from seqest import ABEstimator, BernoulliEstimator, Plan, PoissonEstimator
from seqest._core.snapshots import Batch
from seqest._rate.run import Run
from seqest._rate.totals.rules import Fallback

Z, RUNS = stats.norm.isf(0.025), 200


def ab_tests():
    rows = []
    for estimator, rates in [
        (ABEstimator(atol=0.01), (0.1, 0.12)),
        (ABEstimator(atol=0.01), (0.01, 0.012)),
        (ABEstimator(atol=0.05), (0.1, 0.12)),
        (ABEstimator(estimand="ratio", rtol=0.1), (0.05, 0.055)),
        (ABEstimator(family="poisson", atol=0.1), (1, 1.2)),
    ]:
        rates = np.array(rates)
        variance = rates * (1 - rates * (estimator.family == "bernoulli"))
        normal = Z**2 * np.sum(variance / (estimator.atol or estimator.rtol * rates) ** 2)
        mean = np.mean(list(estimator.plan().expected_samples(rates).values()))
        rows.append(
            [
                describe(estimator),
                f"{rates[0]:g} and {rates[1]:g}",
                f"{mean:,.0f}",
                f"{normal:,.0f}",
                f"{mean / normal:.2f}",
            ]
        )
    table("A/B tests", ["setting", "rates", "mean per arm", "normal theory", "ratio"], rows)


def draw(design, rng, theta, sizes):
    poisson = design.settings.family == "poisson"
    return rng.poisson(sizes * theta) if poisson else rng.binomial(sizes, theta)


def totals():
    rng, rows = np.random.default_rng(0), []
    for estimator, theta in [
        (BernoulliEstimator(atol=0.05), 0.1),
        (BernoulliEstimator(atol=0.01), 0.1),
        (BernoulliEstimator(rtol=0.1), 0.02),
        (PoissonEstimator(atol=0.1, rtol=0.1), 1),
        (ABEstimator(atol=0.01), 0.01),
        (ABEstimator(atol=0.01), 0.1),
        (ABEstimator(estimand="ratio", rtol=0.1), 0.05),
        (BernoulliEstimator(atol=0.1, confidence_level=0.5), 0.3),
        (BernoulliEstimator(rtol=0.1, confidence_level=0.5), 0.02),
        (BernoulliEstimator(atol=0.2), 0.3),
        (BernoulliEstimator(rtol=0.4), 0.3),
        (PoissonEstimator(rtol=0.9, confidence_level=0.5), 0.01),
    ]:
        design = estimator.plan()._design
        design = getattr(design, "arm", design)
        single = Plan(design).expected_samples(theta)
        rows.append([describe(estimator), theta])
        for share, first in [(0.02, 0), (0.1, 0), (0.4, 0), (0.1, 0.85)]:
            used, fell_back = [], 0
            for _ in range(RUNS):
                run = Run(design, quiet=True)
                events = draw(design, rng, theta, np.ones(int(first * single), dtype=int))
                run.add_batch(events if design.settings.family == "poisson" else events > 0)
                sizes = np.ceil(share * single * rng.uniform(0.3, 1.7, round(25 / share))).astype(
                    int
                )
                totals = draw(design, rng, theta, sizes)
                run.add_totals(list(map(Batch, totals.tolist(), sizes.tolist())))
                used.append(run.n)
                fell_back += isinstance(run.rule, Fallback)
            rows[-1].append(f"{np.mean(used) / single:.2f} ({fell_back})")
    header = ["setting", "rate", "batches of 2%", "of 10%", "of 40%", "85% singly, then 10%"]
    table("Totals", header, rows)


def false_warnings():
    rng, rows, runs = np.random.default_rng(0), [], 10_000
    for estimator, theta in [
        (BernoulliEstimator(atol=0.01), 0.1),
        (BernoulliEstimator(atol=0.05), 0.5),
        (BernoulliEstimator(rtol=0.1), 0.02),
        (PoissonEstimator(rtol=0.1), 0.05),
        (PoissonEstimator(rtol=0.05), 3),
    ]:
        design, size = estimator.plan()._design, int(2 * estimator.plan().expected_samples(theta))
        later, warned = np.ceil(size * 1.2 ** np.arange(-20, 50)).astype(int), 0
        for _ in range(runs):
            estimator.fit(draw(design, rng, theta, np.ones(size, dtype=int)))
            estimator.partial_fit_totals(draw(design, rng, theta, later), later)
            warned += bool(estimator.result().warnings)
        rows.append([describe(estimator), theta, warned])
    table(
        "Warnings on well-behaved data", ["setting", "rate", f"runs that warned, of {runs:,}"], rows
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    ab_tests()
    totals()
    false_warnings()
