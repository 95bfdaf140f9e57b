"""Attempts to break the certificate with an independent forward recursion."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from oracle import jump_points, law_of, miss_of, stopping_law
from rules import RULES, every_rule, make

from seqest import BernoulliEstimator, PoissonEstimator
from seqest._core.families import BERNOULLI, POISSON
from seqest._core.margins import Goal, Margin
from seqest._rate.boundary import Boundary
from seqest._rate.certificate.lattice import lattice_bounds
from seqest._rate.certificate.layout import Layout, piece_bounds, worst_load
from seqest._rate.certificate.smooth import smooth_bounds
from seqest._rate.paper import PaperRule
from seqest._rate.tuner.schedule import Schedule
from seqest._rate.tuner.tuning import tune

BESIDE = [1 - Fraction(1, 10**7), 1, 1 + Fraction(1, 10**7)]


def random_estimator(seed):
    rng = np.random.default_rng(seed)
    cls, arguments, _ = RULES[seed % 7 + 1]
    arguments = {
        name: value if name == "sampling" else round(value * rng.uniform(0.6, 2), 3)
        for name, value in arguments.items()
    }
    arguments["confidence_level"] = rng.choice([0.6, 0.9, 0.99, 1 - 1e-6])
    return cls(growth=rng.choice([0.05, 0.3, 1.5]), **arguments), rng


@pytest.mark.parametrize("seed", range(21))
@pytest.mark.slow
def test_no_miss_probability_is_above_the_bound(seed):
    estimator, rng = random_estimator(seed)
    top = 1 if isinstance(estimator, BernoulliEstimator) else 20
    thetas = []
    for centre in top * 10 ** rng.uniform(-1.3, 0, 3):
        points = jump_points(law_of(estimator, centre), estimator.atol, estimator.rtol, rng, 3)
        thetas += [x * nudge for x in points for nudge in BESIDE if 0 < x * nudge < top]
    worst = max(miss_of(estimator, theta) for theta in thetas)
    assert 0 < worst <= estimator.plan().miss_bound <= 1 - estimator.confidence_level


@every_rule
@pytest.mark.slow
def test_the_bound_is_nearly_reached(rule, method):
    estimator = make(rule, method)
    design = estimator.plan()._design
    cells = []
    for piece in design.layout.pieces(design.boundary):
        if piece.kind == "lattice" and piece.a + piece.b > 0.05 and piece.b < 30:
            tails = piece_bounds(design.boundary, design.layout, piece)
            bounds = (tails.low + tails.high)[0]
            cells.append((bounds.max(), *tails.edges[bounds.argmax() :][:2]))
    bound, a, b = max(cells)
    worst = max(miss_of(estimator, theta) for theta in np.linspace(a, b, 7))
    assert 0.8 * bound < worst <= bound


@pytest.mark.parametrize(
    ("rule", "thetas"),
    [
        (1, [1e-12, 1e-4, 1 - 1e-4, 1 - 1e-12]),
        (2, [0.008, 0.024, 1 - 1e-9]),
        (3, [1e-14, 3e-11, 1e-10, 1e-8, 1e-5, 1 - 1e-9]),
        (4, [1e-12, 1 - 1e-12]),
        (5, [1e-12, 60, 150, 1e3, 1e6]),
        (6, [1e-12, 41, 47.5, 130]),
        (7, [1e-14, 3e-11, 1e-10, 1e-6, 50, 1e3, 1e6]),
    ],
)
@pytest.mark.slow
def test_the_bound_holds_far_into_the_ends(rule, thetas):
    estimator = make(rule)
    assert max(miss_of(estimator, theta) for theta in thetas) <= estimator.plan().miss_bound


@pytest.mark.parametrize("rule", RULES)
def test_the_pieces_leave_no_gap(rule):
    design = make(rule).plan()._design
    pieces = design.layout.pieces(design.boundary)
    assert pieces[0].a == 0
    assert pieces[-1].b == {1: 0.5}.get(rule, design.boundary.family.top)
    assert [piece.b for piece in pieces[:-1]] == [piece.a for piece in pieces[1:]]


@pytest.mark.parametrize("family", [BERNOULLI, POISSON], ids=lambda family: family.name)
@pytest.mark.parametrize("seed", range(8))
def test_every_cell_bounds_each_side_of_an_arbitrary_rule(family, seed):
    rng = np.random.default_rng(seed)
    sizes = np.unique((10 ** (rng.uniform(1, 3.5) + rng.uniform(0, 0.6, 5))).astype(int))
    deviation = np.sqrt(0.3 / sizes[2])
    cuts = np.sort(
        np.round(sizes * (0.3 + deviation * rng.uniform(-4, 4, (4, len(sizes))))), axis=0
    )
    boundary = Boundary.of(family, sizes, cuts[:2], cuts[2:]).closed()
    atol = 2 * deviation
    goal = Goal.promise(Margin(atol), 0.05)
    a, b = max(0.3 - 3 * deviation, 0), 0.3 + 3 * deviation

    def stops(n, k):
        return boundary.stops(np.searchsorted(sizes, n), k)

    for tails in (
        lattice_bounds(boundary, goal, a, b),
        smooth_bounds(boundary, goal, np.linspace(a, b, 25)),
    ):
        for cell in rng.integers(1, len(tails.edges) - 1, 8):
            theta = rng.uniform(*tails.edges[cell : cell + 2])
            law = stopping_law(sizes, stops, theta, family.name)
            error = law.k / law.n - theta
            assert law.mass[error <= -atol].sum() <= tails.low[0, cell]
            assert law.mass[error >= atol].sum() <= tails.high[0, cell]


@pytest.mark.slow
def test_the_cheap_argument_holds_across_a_stage_boundary():
    estimator = PoissonEstimator(atol=0.3)
    plan = estimator.plan()
    assert "cheaper fallback" in plan.summary()
    stage = np.searchsorted(plan.stages, plan.expected_samples(60))
    edge = plan._design.boundary.start[stage, 0] / plan.stages[stage]
    misses = [miss_of(estimator, edge + offset) for offset in (-0.3, 0, 0.3, 0.32)]
    assert 0.04 < max(misses) <= plan.miss_bound


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.slow
def test_a_slightly_greedier_plan_is_rejected(rule):
    design = make(rule).plan()._design
    curve = tune(Schedule(design.layout)).curve
    greedier = replace(curve, shape=curve.shape - 0.03).boundary(design.boundary.sizes)
    assert worst_load(design.boundary, design.layout) <= 1 < worst_load(greedier, design.layout)


@pytest.mark.parametrize(("level", "worst"), [(0.025, 0.04937), (0.0255, 0.05044)])
def test_it_tells_apart_levels_on_either_side_of_the_promise(level, worst):
    boundary = PaperRule(BERNOULLI, Margin(0.1), level).boundary(np.arange(1.0, 120))
    bound = 0.05 * worst_load(boundary, Layout(BERNOULLI, Goal.promise(Margin(0.1), 0.05)))
    assert worst <= bound < 1.01 * worst


@pytest.mark.parametrize(
    ("family", "margin"), [(BERNOULLI, Margin(rtol=0.3)), (POISSON, Margin(0.3))]
)
def test_a_rule_that_fails_only_at_an_end_is_rejected(family, margin):
    """Any last stage that always stops fails as theta tends to the open end."""
    table = PaperRule(family, margin, 1e-3).boundary(2.0 ** np.arange(4, 40))
    layout = Layout(family, Goal.promise(margin, 0.05))
    assert worst_load(table, layout) < 1
    ends = [piece for piece in layout.pieces(table) if piece.kind in ("below", "above")]
    tails = piece_bounds(table.closed(), layout, ends[0])
    assert tails.low.max() >= 1
