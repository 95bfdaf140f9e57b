"""Other people's stopping rules, and the paper's rule tuned by one constant, for comparison."""

import math

import numpy as np
from scipy import special

from seqest._rate.certificate.layout import Layout, worst_load
from seqest._rate.outcomes import Outcomes
from seqest._rate.paper import PaperRule


def wald(atol):
    """Stop when the 95% Wald half-width is within atol, from 30 samples on."""
    z = special.ndtri(0.975)
    stages = np.arange(30, math.ceil((z / atol) ** 2 / 4) + 1)
    return stages, lambda n, k: k / n * (1 - k / n) / n <= (atol / z) ** 2


def frey(atol):
    """Frey's rule, with its constants for 95%."""
    c, gamma = {0.05: (6, 0.0433), 0.01: (10, 0.0487)}[atol]
    z = special.ndtri(1 - gamma / 2)

    def stops(n, k):
        q = (k + c) / (n + 2 * c)
        return q * (1 - q) / n <= (atol / z) ** 2

    return np.arange(1, math.ceil((z / atol) ** 2 / 4) + 1), stops


def double_parabolic(atol, level):
    """Chen and Chen's form (arXiv:1302.3447), with dilation 3/4 and `level` for ζδ."""

    def stops(n, k):
        return (abs(k / n - 0.5) - 0.75 * atol) ** 2 >= 0.25 + atol**2 * n / (2 * math.log(level))

    return np.arange(1, math.ceil(-math.log(level) / (2 * atol**2)) + 1), stops


def mixture_rejects(n, k, p, strength, delta):
    """Whether a beta-binomial mixture, centred on p, rejects it."""
    inside = np.logical_and(p > 0, p < 1)
    p = np.where(inside, p, 0.5)
    a, b = strength * p, strength * (1 - p)
    mixture = special.betaln(a + k, b + n - k) - special.betaln(a, b)
    return ~inside | (mixture - k * np.log(p) - (n - k) * np.log1p(-p) >= -math.log(delta))


def close_stages(last):
    return np.unique(np.round(1.002 ** np.arange(math.log(last) / 0.002))).astype(int)


def confidence_sequence(atol, strength, delta=0.05):
    """Stop when the mixture rejects both ends of the margin."""

    def stops(n, k):
        low, high = (mixture_rejects(n, k, k / n + x, strength, delta) for x in (-atol, atol))
        return low & high

    return close_stages(10 / atol**2), stops


def sequence_against(threshold, strength, delta=0.05):
    """Stop when the mixture rejects the threshold."""
    return close_stages(1e6), lambda n, k: mixture_rejects(n, k, threshold, strength, delta)


def sprt(threshold, atol, error=0.025):
    """Wald's test between the rates a margin to either side of the threshold."""
    low, high = threshold - atol, threshold + atol

    def stops(n, k):
        ratio = k * math.log(high / low) + (n - k) * math.log((1 - high) / (1 - low))
        return abs(ratio) >= math.log((1 - error) / error)

    return close_stages(1e6), stops


def one_zeta(plan, growth=0.025):
    """The paper's rule on fine stages, with the largest ζδ that bisection can certify."""
    family, goal = plan._design.boundary.family, plan._design.goal
    layout = Layout(family, goal)
    ladder = np.unique(np.ceil((1 + growth) ** np.arange(math.log(1e6) / math.log1p(growth))))
    if not family.binary and not goal.margin.rtol:
        ladder = ladder[ladder <= layout.samples(layout.costly[0]) / 1.3]

    def table(level):
        return PaperRule(family, goal.margin, level).boundary(ladder).reachable()

    good, bad = goal.delta / 4, goal.delta
    for _ in range(8):
        level = (good + bad) / 2
        good, bad = (level, bad) if worst_load(table(level), layout) <= 1 else (good, level)
    boundary = table(good)
    return lambda theta: Outcomes.at(boundary, goal, theta).expected_samples()
