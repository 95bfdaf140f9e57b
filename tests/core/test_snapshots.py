"""Running totals, with cumulative=True."""

import numpy as np
import pytest
from sklearn.base import clone

from seqest import ABEstimator, AssumptionWarning, BernoulliEstimator, PoissonEstimator, from_dict
from seqest._rate.tally import Tally


@pytest.mark.parametrize("cls", [BernoulliEstimator, PoissonEstimator])
def test_snapshots_match_their_rises_and_may_be_sent_again(cls, rng):
    sizes = rng.integers(20, 90, 30) if cls is BernoulliEstimator else rng.uniform(20, 90, 30)
    totals = rng.binomial(sizes.astype(int), 0.2)
    expected, daily = cls(rtol=0.3).partial_fit_totals(totals, sizes), cls(rtol=0.3)
    for day in range(1, 31):  # A job that sends its whole history, and is restarted, every day.
        daily.partial_fit_totals(np.cumsum(totals)[:day], np.cumsum(sizes)[:day], cumulative=True)
        daily = from_dict(daily.to_dict())
    assert (daily.estimate_, daily.n_samples_) == pytest.approx(
        (expected.estimate_, expected.n_samples_)
    )
    before = daily.to_dict()
    assert daily.partial_fit_totals(totals.sum(), sizes.sum(), cumulative=True).to_dict() == before


def test_snapshots_count_from_all_the_data_so_far():
    estimator = BernoulliEstimator().partial_fit([1, 0, 0]).partial_fit_totals(2, 7)
    assert estimator.partial_fit_totals(5, 20, cumulative=True).estimate_ == 0.25


@pytest.mark.parametrize(("total", "n"), [([12, 11], [120, 130]), ([12, 13], [120, 119])])
def test_a_count_that_falls_is_refused(total, n):
    one = BernoulliEstimator().partial_fit_totals(10, 100, cumulative=True)
    test = ABEstimator(split="even").partial_fit_totals(
        ["A", "B"], [9, 10], [99, 100], cumulative=True
    )
    before = one.to_dict(), test.to_dict()
    with pytest.raises(ValueError, match="in row 1 fall below the 12 and 120"):
        one.partial_fit_totals(total, n, cumulative=True)
    with pytest.raises(ValueError, match="in row 2 fall below"):
        test.partial_fit_totals(["A", "B", "B"], [11, *total], [110, *n], cumulative=True)
    assert (one.to_dict(), test.to_dict()) == before


@pytest.mark.parametrize("method", ["tuned", "paper", "anytime"])
def test_late_conversions_are_counted_and_warn_once(method):
    estimator = BernoulliEstimator(method=method)
    totals, sizes = [100, 150, 200, 260, 9000, 9500], [1000, 1010, 1010, 1030, 40_000, 40_001]
    with pytest.warns(AssumptionWarning, match="rose by 50, but n by only 10.*promise") as caught:
        estimator.partial_fit_totals(totals, sizes, cumulative=True)
    assert len(caught) == len(estimator.result().warnings) == 1
    assert from_dict(estimator.to_dict()).estimate_ == 9000 / 40_000


@pytest.mark.parametrize("split", [None, "even"])
def test_late_conversions_in_a_test(split):
    test = ABEstimator(split=split)
    with pytest.warns(AssumptionWarning, match="total of 'A' rose by 50") as caught:
        test.partial_fit_totals(
            ["A", "B"] * 2, [100, 90, 150, 140], [1000, 1000, 1010, 1000], cumulative=True
        )
    assert len(caught) == len(test.result().warnings) == 1
    assert test.rates_ == {"A": 150 / 1010, "B": 0.14}


def test_periods_stay_in_step_through_repeats_and_empty_days():
    totals, sizes = (
        [[5, 4], [6, 4], [20, 18], [30, 31]],
        [[50, 50], [55, 50], [150, 160], [250, 260]],
    )
    test = ABEstimator(split="even")
    for k, n in zip(totals, sizes, strict=True):
        for _ in range(2):
            test.partial_fit_totals(["A", "B"], k, n, cumulative=True)
        assert list(test.n_samples_.values()) == n
    test.partial_fit_totals("A", 40, 350, cumulative=True)
    test.partial_fit_totals("B", 31, 260, cumulative=True)  # Yesterday's again.
    assert test.n_samples_ == {"A": 250, "B": 260}
    test.partial_fit_totals(["A", "B"], [40, 41], [350, 360], cumulative=True)
    assert test.n_samples_ == test.n_samples_seen_ == {"A": 350, "B": 360}
    assert not test.result().notes


def test_the_switch_must_be_a_boolean():
    with pytest.raises(ValueError, match="cumulative='no' must be True or False"):
        BernoulliEstimator().partial_fit_totals(1, 2, cumulative="no")


def test_a_history_that_starts_from_nothing_may_be_sent_again():
    one, test = BernoulliEstimator(), ABEstimator(split="even")
    for _ in range(2):
        one.partial_fit_totals([0, 10], [0, 100], cumulative=True)
        test.partial_fit_totals(["A", "B"] * 2, [0, 0, 10, 12], [0, 0, 100, 100], cumulative=True)
    assert (one.n_samples_, test.n_samples_) == (100, {"A": 100, "B": 100})


def test_a_lagging_variants_snapshot_sent_again_is_no_empty_period():
    test = ABEstimator(split="even", threshold=0, atol=0.05)
    test.partial_fit_totals(["A", "B"], [6, 6], [20, 20], cumulative=True)
    test.partial_fit_totals("A", 600, 2000, cumulative=True)
    test.partial_fit_totals(["A", "B"], [800, 6], [4000, 20], cumulative=True)
    test.partial_fit_totals("B", [600, 800], [2000, 4000], cumulative=True)
    assert (test.estimate_, test.verdict_) == ({"B": 0}, {"B": "close"})


def history(days, rng):
    """Running totals for two variants, a row for each day and variant."""
    users = rng.integers(150, 250, (days, 2))
    return ["A", "B"] * days, rng.binomial(users, 0.1).cumsum(0).ravel(), users.cumsum(0).ravel()


def feeders(rng, days):
    variants, totals, sizes = history(days, rng)
    return [
        (BernoulliEstimator(atol=0.002, method="anytime"), (totals[::2], sizes[::2])),
        (ABEstimator(atol=0.002, split="even"), (variants, totals, sizes)),
        (ABEstimator(atol=0.002, method="paper"), (variants, totals, sizes)),
    ]


def test_an_interrupted_call_is_completed_by_sending_it_again(rng, monkeypatch):
    add_batch = Tally.add_batch

    def interrupted(tally, *batch):
        add_batch(tally, *batch)
        if tally.batches == 40:
            raise KeyboardInterrupt

    for estimator, columns in feeders(rng, 300):
        whole = clone(estimator).partial_fit_totals(*columns, cumulative=True)
        estimator.partial_fit_totals(*(x[:10] for x in columns), cumulative=True)
        before = estimator.to_dict()
        with monkeypatch.context() as patch:
            patch.setattr(Tally, "add_batch", interrupted)
            with pytest.raises(KeyboardInterrupt):
                estimator.partial_fit_totals(*columns, cumulative=True)
        assert estimator.to_dict() == before
        assert estimator.partial_fit_totals(*columns, cumulative=True).result() == whole.result()


@pytest.mark.slow
def test_a_history_that_outgrows_the_memory_can_be_sent_again(rng):
    for estimator, columns in feeders(rng, 1100):
        whole = clone(estimator).partial_fit_totals(*columns, cumulative=True)
        estimator.partial_fit_totals(*(x[:-20] for x in columns), cumulative=True)
        assert estimator.partial_fit_totals(*columns, cumulative=True).result() == whole.result()
        with pytest.raises(ValueError, match="Only the latest 1,000 snapshots are remembered"):
            estimator.partial_fit_totals(*(x[:2] for x in columns), cumulative=True)
