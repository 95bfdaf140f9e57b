"""Binomial and Poisson tails that stay accurate at any size.

SciPy's `bdtr` and `bdtrc` fail from n = 1e8, and its Poisson upper tail is too small far from a
mean above 1e6. A tail that is too small would stop a run too early, so neither is used there.
"""

import math

import numpy as np
from scipy import special

from seqest._core.arrays import Real

_LARGE = 5e4


def _floats(*values: Real) -> list[Real]:
    """SciPy would answer float32 and int16 arguments in float32."""
    return [np.asarray(value, dtype=float) for value in values]


def binomial_at_most(k: Real, n: Real, p: Real) -> Real:
    """P(K <= k) for K binomial."""
    k, n, p = _floats(k, n, p)
    inside = special.betaincc(np.maximum(k + 1, 1), np.maximum(n - k, 1), p)
    return np.where(k < 0, 0.0, np.where(k >= n, 1.0, inside))


def binomial_at_least(k: Real, n: Real, p: Real) -> Real:
    """P(K >= k) for K binomial."""
    k, n, p = _floats(k, n, p)
    inside = special.betainc(np.maximum(k, 1), np.maximum(n - k + 1, 1), p)
    return np.where(k <= 0, 1.0, np.where(k > n, 0.0, inside))


def poisson_at_most(k: Real, mean: Real) -> Real:
    """P(K <= k) for K Poisson."""
    k, mean = _floats(k, mean)
    return np.where(k < 0, 0.0, _gamma_tail(np.maximum(k + 1, 1), mean, upper=True))


def poisson_at_least(k: Real, mean: Real) -> Real:
    """P(K >= k) for K Poisson."""
    k, mean = _floats(k, mean)
    return np.where(k <= 0, 1.0, _gamma_tail(np.maximum(k, 1), mean, upper=False))


def poisson_divergence(k: Real, mean: Real) -> Real:
    """k ln(k / mean) - k + mean, by a series where those terms would cancel."""
    k, mean = _floats(k, mean)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        v = (k - mean) / (k + mean)
        w = v * v
        series = (k - mean) * v + 2 * k * v * w * (1 / 3 + w * (1 / 5 + w * (1 / 7 + w / 9)))
        return np.where(np.abs(v) < 0.02, series, special.kl_div(k, mean))


def scalar_divergence(k: float, mean: float) -> float:
    """`poisson_divergence` for scalars, at a fiftieth of the cost."""
    if k == 0 or mean <= 0:
        return mean if k == 0 else math.inf
    rise = (mean - k) / k
    return k * (rise - (math.log1p(rise) if rise > -0.5 else math.log(mean / k)))


def _gamma_tail(a: Real, x: Real, *, upper: bool) -> Real:
    """The regularised incomplete gamma function; for large a, by its uniform expansion."""
    small = (special.gammaincc if upper else special.gammainc)(np.minimum(a, _LARGE), x)
    if np.all(a <= _LARGE):
        return small
    sign = 1 if upper else -1
    z = np.sign(x - a) * np.sqrt(2 * poisson_divergence(a, x))
    eta = np.clip(z / np.sqrt(a), -0.2, 0.2)  # Past the clip, exp(-z²/2) is zero.
    first = np.polyval([-139 / 777600, 1 / 2835, 1 / 864, -2 / 135, 1 / 12, -1 / 3], eta)
    second = np.polyval([1 / 378, -1 / 288, -1 / 540], eta)
    correction = np.exp(-z * z / 2) / np.sqrt(2 * np.pi * a) * (first + second / a)
    return np.where(a <= _LARGE, small, special.ndtr(-sign * z) + sign * correction)
