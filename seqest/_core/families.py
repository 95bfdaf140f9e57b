"""The three ways in which a total grows from stage to stage.

A stage has a *size*, fixed in advance, and a random *total*. Under direct sampling these are the
samples n and their sum k. Under inverse sampling they are the successes and the failures.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from seqest._core import tails
from seqest._core.arrays import Real

_LOG_ZERO = -1e30  # Stands for log 0, so that a zero count times it is zero.


class Family(ABC):
    """The law of a stage's total, given its size and the true value theta."""

    name: str
    top: float
    """The upper end of theta's range."""
    binary: bool
    """Whether an observation is 0 or 1. Otherwise it is a count."""
    inverse = False
    """Whether stages count successes. Otherwise they count samples."""

    def mean(self, theta: Real) -> Real:
        """The mean total per unit of size."""
        return theta

    @abstractmethod
    def variance(self, theta: Real) -> Real:
        """The variance of the total per unit of size."""

    @abstractmethod
    def max_variance(self, a: Real, b: Real) -> Real:
        """The largest variance over a <= theta <= b."""

    def tail_scale(self, a: Real) -> Real:
        """The constant in Bernstein's inequality, for all theta >= a."""
        return 1 / 3

    def most(self, size: Real) -> Real:
        """The greatest total there can be."""
        return np.inf

    def window(self, size: Real, a: float, b: float, depth: float) -> tuple[Real, Real]:
        """A half-open range that the total leaves, on each side, with probability at most
        exp(-depth), for any theta in [a, b]: Bernstein's inequality at the two extremes."""
        least, greatest = (b, a) if self.inverse else (a, b)

        def reach(theta: float) -> Real:
            return np.sqrt(2 * depth * size * self.variance(theta)) + depth * self.tail_scale(theta)

        start = np.maximum(np.floor(size * self.mean(least) - reach(least)), 0.0)
        end = np.minimum(np.ceil(size * self.mean(greatest) + reach(greatest)), self.most(size))
        return start, end + 1

    def counts(self, size: Real, total: Real) -> tuple[Real, Real]:
        """The samples n and their sum k."""
        return size, total

    def size_and_total(self, n: Real, k: Real) -> tuple[Real, Real]:
        """The reverse of `counts`."""
        return n, k

    @abstractmethod
    def log_step(self, size: Real, total: Real, theta: float) -> Real:
        """ln P(total + 1) - ln P(total)."""

    @abstractmethod
    def at_most(self, total: Real, size: Real, theta: Real) -> Real:
        """The probability of this total or less."""

    @abstractmethod
    def at_least(self, total: Real, size: Real, theta: Real) -> Real:
        """The probability of this total or more."""

    @abstractmethod
    def natural(self, theta: Real) -> Real:
        """The natural parameter, in which the log-likelihood is concave."""

    @abstractmethod
    def from_natural(self, eta: Real) -> Real:
        """The reverse of `natural`."""

    @abstractmethod
    def statistics(self, n: Real, k: Real) -> tuple[Real, Real]:
        """The two numbers in which the log-likelihood is linear."""

    @abstractmethod
    def log_ratios(self, theta: Real, reference: float) -> tuple[Real, Real]:
        """The weights of `statistics` in the log-likelihood ratio of theta to the reference."""

    @abstractmethod
    def divergence(self, n: Real, k: Real, theta: Real) -> Real:
        """The log-likelihood ratio of k/n to theta, which is Chernoff's exponent."""

    @abstractmethod
    def evidence(self, n: float, k: float, theta: float) -> float:
        """`divergence` for scalars, where speed matters."""

    @abstractmethod
    def cumulant(self, tilt: Real, theta: Real) -> Real:
        """The log of the mean of exp(tilt * x), for one observation x. It is concave in theta."""

    @abstractmethod
    def cumulant_slope(self, tilt: Real, theta: Real) -> Real:
        """The derivative of `cumulant` in theta."""

    @abstractmethod
    def rate_with_cumulant(self, tilt: Real, cumulant: Real) -> Real:
        """The reverse of `cumulant`. It may fall outside theta's range."""

    @property
    def direct(self) -> "Family":
        """The same observations, sampled directly."""
        return self


def _log1p(x: Real) -> Real:
    with np.errstate(divide="ignore"):
        return np.maximum(np.log1p(np.maximum(x, -1.0)), _LOG_ZERO)


class _Bernoulli(Family):
    name = "bernoulli"
    top = 1.0
    binary = True

    def variance(self, theta: Real) -> Real:
        return theta * (1 - theta)

    def max_variance(self, a: Real, b: Real) -> Real:
        return self.variance(np.clip(0.5, a, b))

    def most(self, size: Real) -> Real:
        return size

    def log_step(self, size: Real, total: Real, theta: float) -> Real:
        return np.log((size - total) / (total + 1) * (theta / (1 - theta)))

    def at_most(self, total: Real, size: Real, theta: Real) -> Real:
        return tails.binomial_at_most(total, size, theta)

    def at_least(self, total: Real, size: Real, theta: Real) -> Real:
        return tails.binomial_at_least(total, size, theta)

    def natural(self, theta: Real) -> Real:
        return special.logit(theta)

    def from_natural(self, eta: Real) -> Real:
        return special.expit(eta)

    def statistics(self, n: Real, k: Real) -> tuple[Real, Real]:
        return k, n - k

    def log_ratios(self, theta: Real, reference: float) -> tuple[Real, Real]:
        rise = theta - reference
        return _log1p(rise / reference), _log1p(-rise / (1 - reference))

    def divergence(self, n: Real, k: Real, theta: Real) -> Real:
        successes = tails.poisson_divergence(k, n * theta)
        return successes + tails.poisson_divergence(n - k, n * (1 - theta))

    def evidence(self, n: float, k: float, theta: float) -> float:
        successes = tails.scalar_divergence(k, n * theta)
        return successes + tails.scalar_divergence(n - k, n * (1 - theta))

    def cumulant(self, tilt: Real, theta: Real) -> Real:
        return np.log1p(theta * np.expm1(tilt))

    def cumulant_slope(self, tilt: Real, theta: Real) -> Real:
        return 1 / (1 / np.expm1(tilt) + theta)

    def rate_with_cumulant(self, tilt: Real, cumulant: Real) -> Real:
        with np.errstate(over="ignore"):
            return np.expm1(cumulant) / np.expm1(tilt)


class _Inverse(_Bernoulli):
    inverse = True

    def mean(self, theta: Real) -> Real:
        return (1 - theta) / theta

    def variance(self, theta: Real) -> Real:
        return (1 - theta) / theta**2

    def max_variance(self, a: Real, b: Real) -> Real:
        return self.variance(a)

    def tail_scale(self, a: Real) -> Real:
        # The r-th cumulant of a geometric variable is at most (r - 1)! variance / p^(r - 2).
        return 1 / a

    def most(self, size: Real) -> Real:
        return np.inf

    def window(self, size: Real, a: float, b: float, depth: float) -> tuple[Real, Real]:
        # The samples are at least a gamma variable over -ln(1 - p), and Chernoff's bound puts that
        # variable below size * exp(-x) with probability at most exp(-size x² / (2 + x)).
        start, end = super().window(size, a, b, depth)
        d = depth / size
        samples = size * np.exp(-(d + np.sqrt(d * (d + 8))) / 2) / -_log1p(-b)
        return np.maximum(start, np.floor(samples - size)), end

    def counts(self, size: Real, total: Real) -> tuple[Real, Real]:
        return size + total, size

    def size_and_total(self, n: Real, k: Real) -> tuple[Real, Real]:
        return k, n - k

    def log_step(self, size: Real, total: Real, theta: float) -> Real:
        return np.log((size + total) / (total + 1) * (1 - theta))

    def at_most(self, total: Real, size: Real, theta: Real) -> Real:
        return tails.binomial_at_least(size, size + total, theta)

    def at_least(self, total: Real, size: Real, theta: Real) -> Real:
        return tails.binomial_at_most(size - 1, size + total - 1, theta)

    @property
    def direct(self) -> Family:
        return BERNOULLI


class _Poisson(Family):
    name = "poisson"
    top = math.inf
    binary = False

    def variance(self, theta: Real) -> Real:
        return theta

    def max_variance(self, a: Real, b: Real) -> Real:
        return b

    def log_step(self, size: Real, total: Real, theta: float) -> Real:
        return np.log(size * theta / (total + 1))

    def at_most(self, total: Real, size: Real, theta: Real) -> Real:
        return tails.poisson_at_most(total, size * theta)

    def at_least(self, total: Real, size: Real, theta: Real) -> Real:
        return tails.poisson_at_least(total, size * theta)

    def natural(self, theta: Real) -> Real:
        with np.errstate(divide="ignore"):
            return np.log(theta)

    def from_natural(self, eta: Real) -> Real:
        return np.exp(eta)

    def statistics(self, n: Real, k: Real) -> tuple[Real, Real]:
        return k, n

    def log_ratios(self, theta: Real, reference: float) -> tuple[Real, Real]:
        return _log1p((theta - reference) / reference), reference - theta

    def divergence(self, n: Real, k: Real, theta: Real) -> Real:
        return tails.poisson_divergence(k, n * theta)

    def evidence(self, n: float, k: float, theta: float) -> float:
        return tails.scalar_divergence(k, n * theta)

    def cumulant(self, tilt: Real, theta: Real) -> Real:
        return theta * np.expm1(tilt)

    def cumulant_slope(self, tilt: Real, theta: Real) -> Real:
        return np.expm1(tilt)

    def rate_with_cumulant(self, tilt: Real, cumulant: Real) -> Real:
        return cumulant / np.expm1(tilt)


BERNOULLI: Family = _Bernoulli()
INVERSE: Family = _Inverse()
POISSON: Family = _Poisson()
FAMILIES = {"bernoulli": BERNOULLI, "poisson": POISSON}
