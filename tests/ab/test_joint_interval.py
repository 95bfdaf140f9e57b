"""The interval for a fixed sample size."""

import itertools
import math

import numpy as np
import pytest
from joint_oracle import law, support

from seqest._ab.joint.interval import fixed_size_interval

KINDS = list(itertools.product([True, False], repeat=2))


def test_cookie_cats_is_close_to_the_usual_interval():
    low, high = fixed_size_interval(
        [44700, 45489], [8502, 8279], bernoulli=True, ratio=False, delta=0.05
    )
    assert low < -0.0133 < -0.0031 < high < low + 1.1 * 0.0102


@pytest.mark.parametrize(("bernoulli", "ratio"), KINDS)
@pytest.mark.slow
def test_exact_coverage_with_few_events(bernoulli, ratio):
    sizes, delta = (9, 5), 0.3
    totals = [support(bernoulli, n, 0.3)[:16] for n in sizes]
    ends = np.array(
        [
            fixed_size_interval(sizes, k, bernoulli=bernoulli, ratio=ratio, delta=delta)
            for k in itertools.product(*totals)
        ]
    )
    for rates in itertools.product([0.001, 0.05, 0.3, 0.5, 0.8], repeat=2):
        masses = [law(bernoulli, *x).pmf(k) for *x, k in zip(sizes, rates, totals, strict=True)]
        true = rates[1] / rates[0] if ratio else rates[1] - rates[0]
        held = (ends[:, 0] <= true) & (true <= ends[:, 1])
        assert np.outer(*masses).ravel()[held].sum() >= 1 - delta


@pytest.mark.parametrize(("bernoulli", "ratio"), KINDS)
def test_simulated_coverage_with_many_events(bernoulli, ratio):
    rng, sizes, rates = np.random.default_rng(5), (200_000, 20_000), (0.1, 0.15)
    true, held = (1.5 if ratio else 0.05), 0
    for _ in range(400):
        totals = rng.binomial(sizes, rates) if bernoulli else rng.poisson(np.multiply(sizes, rates))
        low, high = fixed_size_interval(sizes, totals, bernoulli=bernoulli, ratio=ratio, delta=0.2)
        held += low <= true <= high
    assert 0.77 < held / 400 < 0.9


@pytest.mark.parametrize(("bernoulli", "ratio"), KINDS)
@pytest.mark.parametrize("delta", [1e-12, 0.5])
def test_any_counts_give_an_interval_round_the_estimate(bernoulli, ratio, delta):
    arms = [(1, 0), (1, 1), (2002, 1001 * 2), (4000, 2000), (10**30, 1000), (10**30, 10**29)]
    for (n0, k0), (n1, k1) in itertools.product([*arms, (10**9, 10**9 - 1001)], repeat=2):
        low, high = fixed_size_interval(
            [n0, n1], [k0, k1], bernoulli=bernoulli, ratio=ratio, delta=delta
        )
        assert low < high
        if not ratio:
            assert low <= k1 / n1 - k0 / n0 <= high
        elif k0:
            assert low <= k1 / n1 / (k0 / n0) <= high
        else:
            assert high == math.inf
    whole = fixed_size_interval([0, 5], [0, 1], bernoulli=bernoulli, ratio=ratio, delta=delta)
    assert whole[1] == (1 if bernoulli and not ratio else math.inf)
