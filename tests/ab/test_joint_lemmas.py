"""Each lemma of the proof, against exact sums and plain simulation."""

import itertools
import math

import numpy as np
import pytest
from joint_oracle import law, missed, support, watched
from scipy import special, stats

from seqest._ab.joint.misses import Misses
from seqest._ab.joint.noise import Noise
from seqest._ab.joint.variance import Question

# bernoulli, ratio, sizes, rates
PAIRS = [
    (True, False, (900, 900), (0.1, 0.12)),
    (True, False, (4000, 400), (0.02, 0.5)),
    (True, False, (2000, 300), (0.5, 0.001)),
    (True, False, (800, 1500), (0.97, 0.04)),
    (False, False, (700.5, 90.25), (0.3, 2.0)),
    (False, False, (500, 500), (0.4, 0.0001)),
    (True, True, (3000, 3000), (0.1, 0.12)),
    (True, True, (600, 9000), (0.3, 0.4)),
    (True, True, (2000, 1500), (0.99, 0.9)),
    (False, True, (3000, 2.5), (0.9, 80.0)),
    (False, True, (100, 5000), (2.0, 1.0)),
]


def table(bernoulli, sizes, rates):
    """Both totals and their joint probabilities."""
    totals = [support(bernoulli, n, rate) for n, rate in zip(sizes, rates, strict=True)]
    masses = [law(bernoulli, *x).pmf(k) for *x, k in zip(sizes, rates, totals, strict=True)]
    return (totals[0][:, None], totals[1][None, :]), np.outer(*masses)


def truth(bernoulli, ratio, margin, sizes, rates):
    """The true deviation, and the package's bounds for these sizes."""
    sd = math.sqrt(watched(bernoulli, ratio, margin, sizes, np.multiply(sizes, rates)))
    small, large = sorted([(1 + margin * ratio) ** 2 / sizes[0], 1 / sizes[1]])
    return sd, Noise(bernoulli, ratio, large, small)


def coupled(bernoulli, n, rate, z):
    """The total that a standard normal stands for."""
    totals = law(bernoulli, n, rate)
    return np.where(z < 0, totals.ppf(special.ndtr(z)), totals.isf(special.ndtr(-z)))


@pytest.mark.parametrize("bernoulli", [True, False])
def test_a_total_stays_near_a_line_in_its_normal(bernoulli):
    z = np.linspace(-6, 6, 1201)
    for n, rate in itertools.product([1, 2, 7, 60, 3000], [0.0004, 0.03, 0.3, 0.5, 0.8, 0.999]):
        sd = math.sqrt(n * rate * (1 - rate * bernoulli))
        total = coupled(bernoulli, n, rate, z)
        outward = np.where(z < 0, -1, 1) * (total - n * rate - sd * z)
        assert (outward <= 1 + z**2 / 6).all()
        assert (outward >= -1 - z**2 / 4).all()
        # Zubkov and Serov: some point within a count has a divergence of z² / 2 at most.
        near = np.clip(n * rate, total - 1, total + 1)
        divergence = special.kl_div(near, n * rate)
        if bernoulli:
            divergence += special.kl_div(n - near, n - n * rate)
        assert (divergence <= z**2 / 2 + 1e-9).all()


@pytest.mark.parametrize(("bernoulli", "ratio", "sizes", "rates"), PAIRS)
def test_one_look_misses_no_more_than_its_bound(bernoulli, ratio, sizes, rates):
    totals, mass = table(bernoulli, sizes, rates)
    for z in (0.7, 2, 4):
        margin = z * truth(bernoulli, ratio, 0, sizes, rates)[0]
        sd, noise = truth(bernoulli, ratio, margin, sizes, rates)
        bound = Misses(margin, margin * ratio, z, sd, noise.jumps(sd)).first()
        assert mass[missed(ratio, margin, sizes, totals, rates)].sum() <= bound


@pytest.mark.parametrize(("lean", "jump"), [(0, 1e-9), (0, 0.05), (0.2, 0.02)])
@pytest.mark.parametrize("step", [1.0, 0.85])
def test_the_two_look_integral_is_a_close_upper_bound(lean, jump, step):
    z = np.random.default_rng(1).standard_normal((4, 400_000))

    def bad(main, squares, sd, batches, jump):
        linear = sd * (np.abs(main) + lean * np.sqrt(squares)) / (1 + lean)
        return linear + jump * (batches + squares / 4 - main**2 / 12) >= 2.1

    first, squares = bad(z[0], z[0] ** 2 + z[1] ** 2, 1, 1, jump), (z**2).sum(axis=0)
    worst = max(
        (first | bad(c * z[0] + math.sqrt(1 - c * c) * z[2], squares, c, 2, jump * step**2)).mean()
        for c in step * np.array([1, 0.97, 0.94, 0.9, 0.8, 0.5])
    )
    bound = Misses(2.1, lean, 1.96, 1.0, (jump, jump)).either(step)
    assert 0.99 * worst <= bound <= (1.3 if jump > 0.01 else 1.05) * worst


@pytest.mark.parametrize(("bernoulli", "ratio", "sizes", "rates"), PAIRS)
def test_the_estimated_variance_keeps_within_its_bounds(bernoulli, ratio, sizes, rates):
    totals, mass = table(bernoulli, sizes, rates)
    sd, noise = truth(bernoulli, ratio, 0.1, sizes, rates)
    estimate = watched(bernoulli, ratio, 0.1, sizes, totals)
    for chance in (0.15, 0.01, 1e-6):
        assert mass[estimate < noise.least(sd, chance)].sum() <= chance
        assert mass[estimate > noise.most(sd, chance)].sum() <= chance


@pytest.mark.parametrize(("bernoulli", "ratio", "sizes", "rates"), PAIRS)
def test_a_run_and_its_mirror_image_do_not_both_underestimate(bernoulli, ratio, sizes, rates):
    sd, noise = truth(bernoulli, ratio, 0.1, sizes, rates)
    z = np.linspace(-4, 4, 321)
    totals = [coupled(bernoulli, n, rate, z) for n, rate in zip(sizes, rates, strict=True)]
    estimate = watched(bernoulli, ratio, 0.1, sizes, (totals[0][:, None], totals[1]))
    mean = (estimate + estimate[::-1, ::-1]) / 2
    for radius in (1, 2, 4):
        inside = z[:, None] ** 2 + z**2 <= radius**2
        assert mean[inside].min() >= sd**2 - noise.bias(sd, stats.chi2.sf(radius**2, 2))


@pytest.mark.parametrize(("bernoulli", "ratio"), list(itertools.product([True, False], repeat=2)))
def test_the_sizes_alone_bound_the_fall_of_the_variance_and_the_jumps(bernoulli, ratio):
    rng, question = np.random.default_rng(2), Question(bernoulli, ratio, 0.1, 0.05, 2)
    for _ in range(300):
        before = 10 ** rng.uniform(1, 5, 2)
        after, rates = before * (1 + 10 ** rng.uniform(-3, 1, 2)), 10 ** rng.uniform(-3, 0, 2)
        sd, noise = truth(bernoulli, ratio, 0.1, before, rates)
        assert question.variance(before, rates) == pytest.approx(sd**2)
        later = Misses(0.1, 0, 2, sd, noise.jumps(sd)).shrunk(question.shrinkage(before, after))
        jumps = np.array([1.1, 1]) / (after * rates) if ratio else 1 / after
        assert truth(bernoulli, ratio, 0.1, after, rates)[0] <= later.sd * (1 + 1e-12)
        assert jumps.sum() <= later.jumps[0] * (1 + 1e-12)
        assert jumps.max() <= later.jumps[1] * (1 + 1e-12)
