"""Data that arrive as totals."""

import copy
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from oracle import Law
from rules import RULES, draw, make
from saved_objects import in_mid_run
from scipy import stats
from sklearn.base import clone

from seqest import ABEstimator, AssumptionWarning, BernoulliEstimator, PoissonEstimator, from_dict
from seqest._core.snapshots import Batch
from seqest._rate.run import Run
from seqest._rate.totals.rules import BetweenStages, Fallback

pytestmark = pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")


def copy_of(run):
    twin = Run(run.design)
    twin.restore(run.state())
    return twin


def exact_laws(start, feed, batches, thetas, law=stats.binom, most=None):
    """Pushes every sequence of totals through the product, merging runs that are in one state."""
    running, stopped = {(0, False): (start, np.ones(len(thetas)))}, defaultdict(float)
    for size in batches:
        rises = np.arange((most or size) + 1)
        chances = (stats.poisson(size * thetas) if law is stats.poisson else law(size, thetas)).pmf(
            rises[:, None]
        )
        following = {}
        for (k, fell_back), (run, mass) in running.items():
            for rise, chance in zip(rises.tolist(), chances, strict=True):
                key = k + rise, fell_back
                if key not in following:
                    following[key] = [feed(copy_of(run), rise, size), 0]
                following[key][1] += mass * chance
        running = {}
        for run, mass in following.values():
            if run.done:
                stopped[run.counts()] += mass
            elif mass.max() > 1e-12:
                key = run.used.k, isinstance(run.rule, Fallback)
                running[key] = run, mass + running.get(key, (0, 0))[1]
    n, k = np.array(list(stopped)).T
    return [Law(n, k, mass) for mass in np.array(list(stopped.values())).T], running


def add_total(run, total, size):
    run.add_totals([Batch(total, size)])
    return run


@pytest.mark.parametrize("batches", [[7] * 9, [3, 19, 2, 9, 30], [1] * 22 + [6] * 7, [44, 44]])
def test_the_promise_exactly(batches):
    thetas = np.arange(1, 400) / 400
    start = Run(BernoulliEstimator(atol=0.15).plan()._design, quiet=True)
    laws, running = exact_laws(start, add_total, batches, thetas)
    assert max(law.miss(theta, 0.15) for law, theta in zip(laws, thetas, strict=True)) <= 0.05
    assert sum(mass for _, mass in running.values()) == pytest.approx(0, abs=1e-3)


@pytest.mark.slow
def test_the_promise_exactly_with_fractional_exposure():
    thetas = np.arange(1, 200) / 100
    start = Run(PoissonEstimator(atol=0.5, rtol=0.5).plan()._design, quiet=True)
    laws, running = exact_laws(
        start, add_total, [2.5, 4.25, 0.5, 3.75, 6.5, 9.5], thetas, stats.poisson, 55
    )
    assert max(law.miss(theta, 0.5, 0.5) for law, theta in zip(laws, thetas, strict=True)) <= 0.05
    assert not running


@pytest.mark.slow
def test_the_check_before_a_stop_is_what_keeps_the_promise(monkeypatch):
    """With a rule that is far too greedy off its stages, the run must fall back rather than lie."""
    honest = BernoulliEstimator(atol=0.15).plan()._design
    greedy = replace(honest, off_plan=replace(honest.off_plan, shape=honest.off_plan.shape - 0.4))
    thetas = np.arange(1, 100) / 100

    def worst():
        laws, running = exact_laws(
            Run(greedy, quiet=True), add_total, [11, 11, 11, 30, 60, 150, 150], thetas
        )
        assert not running
        return max(law.miss(theta, 0.15) for law, theta in zip(laws, thetas, strict=True))

    assert worst() <= 0.05
    monkeypatch.setattr(BetweenStages, "_is_proved", lambda *_: True)
    assert worst() > 0.06


@pytest.mark.parametrize("method", ["tuned", "paper"])
@pytest.mark.parametrize("rule", [1, 3, 4, 5, 6, 7])
@pytest.mark.slow
def test_totals_cost_little_more_than_single_events(rule, method, rng):
    theta, used, batch = RULES[rule][2], [], 10
    for _ in range(25):
        sizes = rng.integers(1, 2 * batch, 300)
        totals = rng.poisson(sizes * theta) if rule > 4 else rng.binomial(sizes, theta)
        estimator = make(rule, method).partial_fit_totals(totals, sizes)
        rows = np.cumsum(sizes).tolist().index(estimator.n_samples_) + 1
        assert estimator.estimate_ == totals[:rows].sum() / sizes[:rows].sum()
        assert estimator.n_samples_seen_ == sizes.sum()
        used.append(estimator.n_samples_)
    assert np.mean(used) <= 1.15 * estimator.plan().expected_samples(theta) + batch


@pytest.mark.parametrize(
    "estimator",
    [
        PoissonEstimator(atol=0.2, rtol=0.3),
        PoissonEstimator(rtol=0.4),
        PoissonEstimator(atol=100, rtol=0.5),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_slivers_of_exposure_at_a_high_rate_do_not_fall_back(estimator, rng):
    events = [
        clone(estimator).partial_fit_totals(rng.poisson(1, 999), [0.001] * 999).result().total
        for _ in range(12)
    ]
    # Falling back would take over eight times the normal-theory count.
    assert max(events) < 2.5 * (1.96 / estimator.rtol) ** 2


@pytest.mark.slow
def test_turning_to_totals_just_before_the_stop_costs_little(rng):
    estimator, used = BernoulliEstimator(atol=0.01), []
    for _ in range(60):
        run = clone(estimator).partial_fit(rng.random(3050) < 0.1)
        sizes = rng.integers(100, 600, 100)
        used.append(run.partial_fit_totals(rng.binomial(sizes, 0.1), sizes).n_samples_)
    assert np.mean(used) <= 1.15 * estimator.plan().expected_samples(0.1) + 350


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.1, 0.3])
def test_an_ab_test_that_turns_to_totals_late_pays_little_too(rate, rng):
    test = ABEstimator()
    planned = test.plan().expected_samples([rate, rate])["A"]
    for variant in "AB":
        test.partial_fit(variant, rng.random(int(0.85 * planned)) < rate)
    while not test.is_done():
        size = int(planned / 10)
        test.partial_fit_totals(["A", "B"], rng.binomial(size, rate, 2), [size] * 2)
    assert max(test.n_samples_.values()) <= 1.3 * planned


def falls_back(estimator, theta, singles, sizes, rng):
    """Whether one run, or one variant's, falls back on these batches after single events."""
    design = estimator.plan()._design
    run = Run(getattr(design, "arm", design), quiet=True)
    sizes = np.append(np.ones(singles, dtype=int), sizes)
    totals = rng.binomial(sizes, theta) if run.family.binary else rng.poisson(sizes * theta)
    run.add_totals(list(map(Batch, totals.tolist(), sizes.tolist())))
    assert run.done
    return isinstance(run.rule, Fallback)


@pytest.mark.parametrize(
    ("estimator", "theta", "singles", "batch"),
    [
        (BernoulliEstimator(atol=0.1, confidence_level=0.5), 0.3, 0, 2),
        (BernoulliEstimator(atol=0.1, confidence_level=0.5), 0.8, 15, 3),
        (BernoulliEstimator(atol=0.01, confidence_level=0.5), 0.43, 0, 78),
        (BernoulliEstimator(atol=0.2), 0.35, 25, 5),
        (ABEstimator(atol=0.05), 0.47, 1007, 500),
        # It stops on so few events that the rates in doubt reach down to zero.
        (PoissonEstimator(rtol=0.9, confidence_level=0.5), 0.35, 0, 1.5),
    ],
    ids=str,
)
@pytest.mark.slow
def test_weak_settings_and_late_switches_do_not_fall_back(estimator, theta, singles, batch, rng):
    assert not any(falls_back(estimator, theta, singles, [batch] * 99, rng) for _ in range(20))


@pytest.mark.parametrize(("singles", "batch"), [(0, 2), (0, 9), (8, 2), (15, 10)])
def test_low_confidence_exactly_keeps_the_promise_without_falling_back(singles, batch, monkeypatch):
    monkeypatch.setattr(Fallback, "replacing", lambda *_, **__: pytest.fail("A run fell back."))
    thetas = np.arange(1, 200) / 200
    start = Run(BernoulliEstimator(atol=0.1, confidence_level=0.5).plan()._design, quiet=True)
    laws, running = exact_laws(start, add_total, [1] * singles + [batch] * 30, thetas)
    assert not running
    assert max(law.miss(theta, 0.1) for law, theta in zip(laws, thetas, strict=True)) <= 0.5


def test_the_promise_exactly_where_most_runs_fall_back():
    """This plan is from format 1, whose padding is too little at its low confidence."""
    thetas = np.arange(1, 100) / 100
    start = Run(in_mid_run("bernoulli-fallen-back").plan()._design, quiet=True)
    laws, running = exact_laws(start, add_total, [2] * 20 + [100] * 8, thetas)
    assert not running
    assert max(law.miss(theta, 0.1) for law, theta in zip(laws, thetas, strict=True)) <= 0.5
    assert laws[29].mass[laws[29].n > 100].sum() > 0.5


def test_padding_depends_on_the_batch_sizes_alone():
    """The proof needs this. Both runs are still going at the switch, which is a late one."""
    design, paddings = BernoulliEstimator(atol=0.1).plan()._design, []
    for every in (2, 3):
        design.padding_for.cache_clear()
        run = Run(design, quiet=True)
        run.add_batch(np.arange(70) % every == 0)
        run.add_totals([Batch(10 // every, 10)] * 2)
        paddings.append(run.rule.paddings)
    assert len(paddings[0]) == 2
    assert paddings[0] == paddings[1]


def test_rounds_that_miss_own_stages_stop_about_as_soon(rng):
    for p in np.linspace(0.05, 0.5, 10):
        estimator = BernoulliEstimator(atol=0.05, stages=[100, 250, 450])
        estimator.partial_fit_totals(rng.binomial(31, p, 200), [31] * 200)
        assert estimator.n_samples_ <= 434


def test_rows_one_by_one_and_across_restarts_match_the_array(rng):
    exposure = rng.uniform(0.005, 1, 400)
    claims = rng.poisson(0.5 * exposure)
    stepwise = make(7)
    for row, (total, size) in enumerate(zip(claims, exposure, strict=True)):
        stepwise = from_dict(stepwise.to_dict()) if row % 40 == 0 else stepwise
        stepwise.partial_fit_totals(total, size)
    whole = make(7).partial_fit_totals(pd.Series(claims, dtype=float), pd.Series(exposure))
    assert whole.is_done()
    assert (stepwise.n_samples_, stepwise.estimate_) == (whole.n_samples_, whole.estimate_)
    assert stepwise.n_samples_seen_ == pytest.approx(exposure.sum())


@pytest.mark.parametrize("rule", [1, 3, 6])
def test_totals_that_end_on_the_stages_stop_as_single_events_do(rule, rng):
    data, estimator = draw(rule, rng, 1000).astype(int), make(rule)
    while not estimator.is_done():
        start = estimator.result().n_samples
        size = estimator.samples_to_next_look_
        estimator.partial_fit_totals(data[start : start + size].sum(), size)
    assert estimator.n_samples_ == make(rule).fit(data).n_samples_


@pytest.mark.parametrize("rule", [1, 3, 5, 7])
def test_totals_and_single_events_mix(rule, rng):
    data = draw(rule, rng, 2000).astype(int)
    stops = set()
    for cut in (1, 7, 2000):
        estimator = make(rule).partial_fit(data[:5]).partial_fit_totals(data[5:60].sum(), 55)
        for start in range(60, 500, cut):
            estimator.partial_fit(data[start : start + cut])
        assert estimator.estimate_ == data[: estimator.n_samples_].mean()
        stops.add((estimator.is_done(), estimator.n_samples_))
    [(done, samples)] = stops
    assert done
    assert samples < 1.3 * make(rule).fit(data).n_samples_ + 55


@pytest.mark.parametrize(
    "estimator",
    [
        BernoulliEstimator(),
        BernoulliEstimator(rtol=0.3),
        BernoulliEstimator(method="paper"),
        PoissonEstimator(atol=0.3),
    ],
    ids=repr,
)
@pytest.mark.parametrize("n", [10**10, 10**15, 10**24])
def test_huge_totals(estimator, n):
    estimator = copy.deepcopy(estimator).partial_fit_totals(0, 3).partial_fit_totals(n // 8, n - 3)
    assert estimator.is_done()
    assert (estimator.estimate_, estimator.n_samples_) == (0.125, n)


def test_a_high_rate_can_stop_within_one_unit_of_exposure():
    estimator = make(7).partial_fit_totals([1000, 1020], [0.001, 0.001])
    assert (estimator.n_samples_, estimator.estimate_) == (0.001, 1e6)


@pytest.mark.parametrize(
    ("rule", "total", "n", "message"),
    [
        (1, [1, 3.5], [5, 5], "total=3.5 at row 1"),
        (1, [1, 6], [5, 5], "total=6 and n=5 in row 1"),
        (1, [1, -1], [5, 5], "total=-1 at row 1"),
        (1, [1, 1], [5, 5.5], "n=5.5 at row 1"),
        (1, [1, None], [5, 5], "total=None at row 1"),
        (1, [1, 1], [5], "total has 2 and n has 1"),
        (6, [1, 1], [0.5, np.nan], "n=nan at row 1"),
        (6, [1, 1], [0.5, -2], "n=-2 at row 1"),
        (6, [1, 1], [0.5, 0], "row 1 .* events need some exposure"),
        (2, 1, 5, "Use sampling='direct'"),
    ],
)
def test_bad_totals_name_the_row_and_apply_nothing(rule, total, n, message):
    estimator = make(rule).partial_fit([1, 0])
    before = estimator.to_dict()
    with pytest.raises(ValueError, match=message):
        estimator.partial_fit_totals(total, n)
    assert estimator.to_dict() == before


def test_an_empty_batch_is_harmless():
    assert (
        make(1).partial_fit_totals([0, 3.0], [0, 10.0]).partial_fit_totals([], []).n_samples_ == 10
    )


@pytest.mark.parametrize("method", ["tuned", "anytime"])
def test_a_margin_that_a_float_cannot_hold_warns_and_is_widened(method):
    n, rate = 10**11, 9 * 10**18 + 511
    estimator = PoissonEstimator(atol=1e4, method=method)
    with pytest.warns(AssumptionWarning, match="A float cannot hold a rate of 9e.18"):
        estimator.partial_fit_totals([rate * n] * 30, [n] * 30)
    if method == "anytime":  # Its interval is never narrower than rounding allows.
        assert not estimator.is_done()
        return
    assert estimator.interval_.low < rate - 10**4 < rate + 10**4 < estimator.interval_.high
    with pytest.warns(UserWarning, match="A float cannot hold"):
        estimator.plan().miss_probability(1e18)


@pytest.mark.parametrize("split", [None, "even"])
def test_rounding_in_a_difference_is_that_of_its_rates(split):
    n, rate = 10**12, 10**17
    test = ABEstimator(
        family="poisson", atol=1e4, split=split, method="tuned" if split else "paper"
    )
    with pytest.warns(AssumptionWarning, match="A float cannot hold"):
        test.partial_fit_totals(["A", "B"], [rate * n, (rate + 7) * n], [n, n])
    assert test.interval_["B"].high > 10**4 + 7
    assert len(test.result().warnings) == 1


def test_a_huge_count_is_not_called_too_few_events():
    assert "more than a million million samples" in str(make(6).partial_fit(5e15).result())


def test_totals_in_time_order_are_not_told_to_shuffle():
    estimator = BernoulliEstimator().partial_fit_totals([30] * 5 + [90] * 40, [300] * 45)
    assert "changed within the run" in estimator.result().warnings[0]
    assert "huffle" not in estimator.result().warnings[0]
