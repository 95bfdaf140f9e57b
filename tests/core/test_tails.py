"""MissBounds against mpmath, and the inequalities that the certificate leans on."""

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from seqest._core import tails
from seqest._core.families import BERNOULLI, INVERSE, POISSON
from seqest._rate.certificate.smooth import normal_tail


def summed(first, ratio, k, step):
    """A tail from its first term and the ratio of each term to the last."""
    total = term = mpmath.mpf(1)
    while term > 1e-18 * total:
        term *= ratio(k)
        total, k = total + term, k + step
    return float(first * total)


@mpmath.workdps(40)
def poisson_tail(k, mean, step):
    mean = mpmath.mpf(mean)
    first = mpmath.exp(k * mpmath.log(mean) - mean - mpmath.loggamma(k + 1))
    return summed(first, lambda j: mean / (j + 1) if step > 0 else j / mean, k, step)


@mpmath.workdps(40)
def binomial_at_most(k, n, p):
    p = mpmath.mpf(p)
    first = mpmath.binomial(n, k) * p**k * (1 - p) ** (n - k)
    return summed(first, lambda j: j * (1 - p) / ((n - j + 1) * p), k, -1)


@pytest.mark.parametrize("mean", [3.5, 900, 49_000, 51_000, 2e6])
@pytest.mark.parametrize("z", [0.3, 2, 5, 9])
def test_poisson_tails(mean, z):
    high, low = int(mean + z * mean**0.5) + 1, max(int(mean - z * mean**0.5), 0)
    assert tails.poisson_at_least(high, mean) == pytest.approx(
        poisson_tail(high, mean, 1), rel=1e-9, abs=0
    )
    assert tails.poisson_at_most(low, mean) == pytest.approx(
        poisson_tail(low, mean, -1), rel=1e-9, abs=0
    )


def test_the_poisson_upper_tail_that_scipy_understates():
    # pdtrc(100050000, 1e8) gives 1.874e-7.
    expected = poisson_tail(100_050_001, 1e8, 1)
    assert expected == pytest.approx(2.872e-7, rel=1e-3)
    assert tails.poisson_at_least(100_050_001, 1e8) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("k", "n", "p"),
    [
        (3, 20, 0.4),
        (0, 300, 0.01),
        (5 * 10**7, 10**8, 0.5),
        (2000, 2**31, 1e-6),
        (900, 10**12, 1e-9),
    ],
)
def test_binomial_tails_where_bdtr_fails(k, n, p):
    expected = binomial_at_most(k, n, p)
    assert tails.binomial_at_most(k, n, p) == pytest.approx(expected, rel=1e-8)
    assert tails.binomial_at_least(k + 1, n, p) == pytest.approx(1 - expected, rel=1e-8)


def test_narrow_arguments_get_double_precision():
    narrow = tails.binomial_at_most(np.int16(100), np.int16(32767), np.float32(2**-8))
    assert narrow == tails.binomial_at_most(100, 32767, 2**-8)


def test_tails_at_the_ends():
    assert tails.binomial_at_most([-1, 5], 5, 0.3).tolist() == [0, 1]
    assert tails.binomial_at_least([0, 6], 5, 0.3).tolist() == [1, 0]
    assert tails.poisson_at_least([0, 1], 0.0).tolist() == [1, 0]


def test_zubkov_and_serovs_inequality(rng):
    for _ in range(300):
        n, p = int(10 ** rng.uniform(0, 3)), rng.uniform(0.001, 0.999)
        k = np.arange(n + 1)
        exponent = special.rel_entr(k, n * p) + special.rel_entr(n - k, n * (1 - p))
        root = np.sign(k - n * p) * np.sqrt(2 * np.maximum(exponent, 0))
        assert np.all(special.ndtr(root) <= stats.binom.cdf(k, n, p) * (1 + 1e-7) + 1e-250)
        assert np.all(special.ndtr(-root) <= stats.binom.sf(k - 1, n, p) * (1 + 1e-7) + 1e-250)


def test_the_normal_bound_is_above_every_tail(rng):
    for _ in range(300):
        n, p = int(10 ** rng.uniform(0, 4)), 10 ** rng.uniform(-3, 0)
        k = np.arange(n + 1)
        for law in (stats.binom(n, p), stats.poisson(n * p)):
            assert np.all(law.cdf(k) <= normal_tail(n * p - k, law.var()) * (1 + 1e-9) + 1e-290)
            assert np.all(law.sf(k - 1) <= normal_tail(k - n * p, law.var()) * (1 + 1e-9) + 1e-290)


def test_binomial_tails_lie_under_poisson_tails_a_count_from_the_mean(rng):
    for _ in range(300):
        n, p = int(10 ** rng.uniform(0, 3)), rng.uniform(0.001, 0.9)
        low, high = np.arange(0, n * p - 1), np.arange(np.ceil(n * p + 1), n + 1)
        assert np.all(stats.binom.cdf(low, n, p) <= stats.poisson.cdf(low, n * p) + 1e-290)
        assert np.all(stats.binom.sf(high - 1, n, p) <= stats.poisson.sf(high - 1, n * p) + 1e-290)


@pytest.mark.parametrize(
    ("family", "law"),
    [
        (BERNOULLI, stats.binom),
        (INVERSE, stats.nbinom),
        (POISSON, lambda n, x: stats.poisson(n * x)),
    ],
)
def test_windows_hold_all_but_what_they_claim(family, law, rng):
    for _ in range(100):
        size, depth = int(10 ** rng.uniform(0, 4)), rng.uniform(2, 30)
        a, b = np.sort(10 ** rng.uniform(-3, 0, 2))
        start, end = family.window(size, a, b, depth)
        total = law(size, np.linspace(a, b, 5))
        assert max(total.cdf(start - 1).max(), total.sf(end - 1).max()) <= np.exp(-depth)
