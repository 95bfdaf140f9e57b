"""The tuner's special cases that no benchmark row shows, its envelope, and fixed sample sizes."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from seqest._ab.envelope import envelope_goal
from seqest._core.families import BERNOULLI, INVERSE, POISSON
from seqest._core.margins import Goal, Margin
from seqest._rate.certificate.layout import Layout
from seqest._rate.outcomes import Outcomes
from seqest._rate.tuner import fixed, tuning
from seqest._rate.tuner.fixed import fixed_size, is_enough, smallest_fixed_size
from seqest._rate.tuner.schedule import Schedule


def layout_for(family, margin, delta=0.05):
    return Layout(family, Goal.promise(margin, delta))


def tuned_samples(layout):
    boundary = tuning.tune(Schedule(layout)).boundary
    thetas = [0.02, 0.06, 0.15, 0.25, 0.4, 0.6, 0.8, 0.95]
    return np.array([Outcomes.at(boundary, layout.goal, x).expected_samples() for x in thetas])


@pytest.mark.parametrize(
    ("switch", "margin", "delta"),
    [("_POLISH_ROUNDS", Margin(0.05), 0.5), ("_FEW_EVENTS", Margin(rtol=0.3), 0.3)],
    ids=["polishing", "the ceiling for few events"],
)
@pytest.mark.slow
def test_a_special_case_saves_samples_at_low_confidence(switch, margin, delta, monkeypatch):
    layout = layout_for(BERNOULLI, margin, delta)
    with_it = tuned_samples(layout)
    monkeypatch.setattr(tuning, switch, 0)
    assert np.mean(tuned_samples(layout) / with_it) > 1.03


def test_poisson_rtol_gives_the_cheap_argument_only_the_rarest_rates():
    low, high = layout_for(POISSON, Margin(rtol=0.01)).costly
    assert low == 0
    assert high < 0.1


def test_no_budget_goes_to_rates_that_stop_at_the_first_sample():
    assert layout_for(POISSON, Margin(1, 0.01)).costly is None


def test_the_argument_does_not_change_beside_a_corner():
    margin = Margin(1e-4, 0.01)
    low, high = layout_for(POISSON, margin).costly
    assert 1.5 * low < margin.corner < high / 1.5


@pytest.mark.parametrize("delta", [0.0998, 0.0499, 0.00998])
def test_the_envelope_of_a_difference_does_not_depend_on_its_unit(delta):
    """Multiplying by atol and dividing by it again once lost a step for some values of atol."""
    unit, _ = envelope_goal(Margin(1.0), delta, 1)
    for atol in (0.01, 0.075, 0.145, 0.15, 0.29):
        goal, bound = envelope_goal(Margin(atol), delta, 1)
        assert goal.budgets == unit.budgets
        assert goal.margin.atol == pytest.approx(atol * unit.margin.atol)
        assert bound <= delta


@pytest.mark.parametrize(("atol", "size"), [(0.05, 391), (0.01, 9651)])
def test_the_smallest_fixed_size_is_the_benchmark_one(atol, size):
    """The sizes are those of `exact_fixed` in benchmarks/samples.py."""
    assert smallest_fixed_size(layout_for(BERNOULLI, Margin(atol))) == size


def worst_fixed_miss(family, n, atol, rtol):
    """Over a grid and every theta that is exactly a margin from an estimate, in fractions."""
    atol, rtol, top = Fraction(str(atol)), Fraction(str(rtol)), 1 if family.binary else 12
    thetas = {Fraction(top * i, 100) for i in range(100)}
    for q in (Fraction(k, n) for k in range(top * n + 1)):
        thetas |= {q - atol, q + atol, q / (1 + rtol), q / (1 - rtol)}
    rows = []
    for theta in (x for x in thetas if 0 < x < top):
        margin = max(atol, rtol * theta)
        rows.append([theta, math.floor(n * (theta - margin)), math.ceil(n * (theta + margin))])
    theta, low, high = np.array(rows, dtype=float).T
    law = stats.binom(n, theta) if family.binary else stats.poisson(n * theta)
    return np.max(law.cdf(low) + law.sf(high - 1))


@pytest.mark.parametrize(
    ("family", "atol", "rtol", "delta"),
    [
        (BERNOULLI, 0.15, 0, 0.05),
        (BERNOULLI, 0.1, 0, 0.45),
        (BERNOULLI, 0.99, 0, 0.05),
        (BERNOULLI, 0.1, 0.4, 0.05),
        (BERNOULLI, 0.2, 0.25, 0.01),
        (POISSON, 0.3, 0.4, 0.05),
        (POISSON, 0.5, 0.2, 0.3),
        (POISSON, 3, 0.9, 1e-6),
    ],
)
@pytest.mark.slow
def test_no_smaller_fixed_size_keeps_the_promise(family, atol, rtol, delta):
    size = smallest_fixed_size(layout_for(family, Margin(atol, rtol), delta))
    kept = [n for n in range(1, size + 1) if worst_fixed_miss(family, n, atol, rtol) <= delta]
    assert kept == [size]


@pytest.mark.parametrize(
    "layout",
    [layout_for(BERNOULLI, Margin(0.01)), layout_for(INVERSE, Margin(rtol=0.3))],
    ids=["too large", "inverse"],
)
@pytest.mark.slow
def test_otherwise_the_smallest_fixed_size_is_a_certified_one(layout, monkeypatch):
    monkeypatch.setattr(fixed, "_MAX_EXACT", 1000)
    size = smallest_fixed_size(layout)
    assert size == fixed_size(layout)
    assert is_enough(layout, size)
