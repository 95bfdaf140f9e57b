"""The answers that an analyst expects, what they cost, and how they are put."""

import json
import math

import numpy as np
import pytest
from benchmarks.lift import LOOKS, Traffic, growthbook_limit, z_scores

from seqest import AssumptionWarning, LiftEstimator

V = ["A", "B"]


def once(totals, n, **arguments):
    return LiftEstimator(**arguments).partial_fit_totals(V, totals, n)


def words(test):
    return " ".join(str(test.result()).split())


def test_a_rare_rate_that_has_doubled():
    test = once([122, 267], [21_306, 21_307])
    low, high = test.interval_["B"]
    assert test.verdict_ == {"B": "above"}
    assert 0.3 < low < test.estimate_["B"] == pytest.approx(1.188, abs=1e-3)
    assert "+118.8%" in words(test)
    assert f"'B' is above 'A': its lift is from {low:+.1%} to {high:+.1%}." in words(test)


@pytest.mark.slow
def test_two_percent_against_two_point_four_is_a_lift():
    rng, traffic = np.random.default_rng(0), Traffic(0.02, 0.05)
    ends = [traffic.seqest(*traffic.days(rng, 0.2, LOOKS)) for _ in range(50)]
    assert all(found for _, found in ends)


@pytest.mark.parametrize("min_lift", [0.01, 0.05, 0.2, 0.5])
def test_a_clear_gap_is_never_close(min_lift):
    assert once([185, 260], [10_000] * 2, min_lift=min_lift).verdict_["B"] in ("above", None)


def test_a_ramp_is_no_effect():
    test = LiftEstimator(split=(90, 10))
    for _ in range(3):
        test.partial_fit_totals(V, [1170, 130], [9000, 1000])
    test.set_params(split="even")
    while not test.is_done():
        test.partial_fit_totals(V, [500, 500], [5000, 5000])
    assert (test.verdict_, test.estimate_) == ({"B": "close"}, {"B": pytest.approx(0)})
    assert "The overall rates would put the lift of 'B' at -" in words(test)


def test_an_absent_row_is_no_effect():
    daily = [1500, 1300, 1100] + [1000] * 10
    rows = [(v, k, 10_000, day) for day, k in enumerate(daily) for v in V if day or v == "A"]
    *columns, days = zip(*rows, strict=True)
    with pytest.warns(AssumptionWarning, match="The split is not as intended"):
        test = LiftEstimator().partial_fit_totals(*columns, period=days)
    assert (test.verdict_, test.estimate_) == ({"B": "close"}, {"B": 0})


def test_a_variant_that_drops_out_holds_up_no_other():
    names = ["A", "B", "C"]
    test = LiftEstimator(names).partial_fit_totals(names, [300, 300, 240], [3000] * 3)
    with pytest.warns(AssumptionWarning, match="set split to the new shares"):
        test.partial_fit_totals(names, [500, 600, 0], [5000, 5000, 0])
    for _ in range(99):
        test.partial_fit_totals(names, [500, 600, 0], [5000, 5000, 0])
    assert (test.verdict_, test.needs_data_) == ({"B": "above", "C": None}, ("A", "C"))
    assert "'C' has had no users lately" in words(test)
    assert test.result().periods_remaining is None
    assert test.set_params(split=(1, 1, 0)).is_done()


def test_a_variant_that_joins_late_is_compared_over_its_own_days():
    test = LiftEstimator(("A", "B", "C"), split=(1, 1, 0))
    test.partial_fit_totals(V, [30_000, 30_000], [100_000] * 2).set_params(split="even")
    assert not test.is_done()
    test.partial_fit_totals(["A", "B", "C"], [1000, 1000, 1300], [10_000] * 3)
    assert test.verdict_ == {"B": "close", "C": "above"}
    assert test.estimate_["C"] == pytest.approx(0.3)


@pytest.mark.slow
@pytest.mark.parametrize(("lift", "found"), [(0, (0, 0.05)), (0.1, (0.72, 0.9))])
def test_daily_revenue(lift, found):
    rng, traffic = np.random.default_rng(0), Traffic(0.05, 0.1, revenue=True)
    days, verdicts = np.transpose(
        [traffic.seqest(*traffic.days(rng, lift, 80)) for _ in range(150)]
    )
    assert found[0] <= verdicts.mean() <= found[1]
    assert days.mean() / LOOKS <= 1.4


@pytest.mark.slow
def test_small_headline_tests_get_about_growthbooks_verdicts():
    rng, n, ours, theirs = np.random.default_rng(0), np.array([2900, 2900]), np.zeros(2), 0
    for lift in rng.uniform(-0.7, 0, 300):
        k = rng.binomial(n, [0.03, 0.03 * (1 + lift)])
        ours += [once(k, n, min_lift=x).verdict_["B"] == "below" for x in (0.05, 0.5)]
        theirs += z_scores(n[None], k[None], k[None])[0][0] < -growthbook_limit(n.sum())
    assert (ours / theirs >= [0.6, 0.95]).all()


@pytest.mark.parametrize("share", [0.5, 0.1])
@pytest.mark.parametrize(("rate", "min_lift"), [(0.02, 0.1), (0.1, 0.05), (0.4, 0.05)])
def test_the_plan_takes_fewer_users_than_a_z_test(rate, min_lift, share):
    plan = LiftEstimator(min_lift=min_lift, split=(1 - share, share)).plan()
    z_size = Traffic(rate, min_lift, share).z_size
    for lift, most in [(0, 0.9), (0.5, 1.2), (1, 1.0), (2, 0.42)]:
        assert plan.expected_samples(rate, lift * min_lift) <= most * z_size
    assert z_size < plan.max_samples(rate) <= 2.25 * z_size
    assert 0.8 <= plan.verdict_probabilities(rate, min_lift)["above"] < 0.87


@pytest.mark.slow
@pytest.mark.parametrize("lift", [0, 0.05])
def test_runs_cost_what_the_plan_says(lift):
    rng, traffic, plan = np.random.default_rng(0), Traffic(0.1, 0.05), LiftEstimator().plan()
    days, found = np.transpose([traffic.seqest(*traffic.days(rng, lift, 64)) for _ in range(250)])
    users = days * traffic.z_size / LOOKS
    assert users.mean() == pytest.approx(plan.expected_samples(0.1, lift), rel=0.1)
    assert users.max() == pytest.approx(plan.max_samples(0.1), rel=0.07)
    close = plan.verdict_probabilities(0.1, lift)["close"]
    assert 1 - found.mean() == pytest.approx(close, abs=0.06)


def test_the_plan_for_revenue_needs_a_deviation():
    plan = LiftEstimator(bounds=(0, 500), min_samples=10**7).plan()
    assert plan.expected_samples(2.5, std=18) == plan.max_samples(2.5, 18) == 10**7
    assert "standard deviation" in plan.summary()
    with pytest.raises(ValueError, match="std=None does not go with bounds"):
        plan.expected_samples(2.5)
    with pytest.raises(ValueError, match=r"lift=1 is out of range"):
        LiftEstimator().plan().expected_samples(0.6, 1)


def test_close_says_what_it_leaves_open_and_can_be_overturned():
    test = once([5000, 5000], [50_000] * 2)
    low, high = test.interval_["B"]
    assert f"That does not rule out any lift from {low:+.1%} to {high:+.1%}." in words(test)
    assert test.partial_fit_totals(V, [5000, 5000], [50_000] * 2).interval_["B"] == (low, high)
    assert "On all its 100,000 users so far" in words(test)
    assert test.partial_fit_totals(V, [5000, 7000], [50_000] * 2).verdict_ == {"B": "above"}
    frozen = test.estimate_, test.interval_, test.rates_, test.n_samples_
    test.partial_fit_totals(V, [9000, 1000], [50_000] * 2)
    assert (test.estimate_, test.interval_, test.rates_, test.n_samples_) == frozen
    assert (test.verdict_["B"], test.anytime_estimate_["B"]) == ("above", pytest.approx(-0.25))


def test_a_guardrail():
    assert (
        once([50_000] * 2, [500_000] * 2, threshold=-0.02, min_lift=0.02).verdict_["B"] == "above"
    )
    assert "use min_lift=0.02" in words(once([9000] * 2, [90_000] * 2, threshold=-0.02))
    test = once([50_000, 47_000], [500_000] * 2, threshold=-0.02)
    assert "'B' is below a lift of -2%" in words(test)


@pytest.mark.parametrize(
    ("totals", "n", "verdict"),
    [
        ([0, 0], 10**6, None),
        ([0, 40], 10**4, "above"),
        ([40, 0], 10**4, "below"),
        ([1, 0], 1, None),
        ([3, 3], 3, None),
        ([10**4, 10**4], 10**4, "close"),
        ([10**4, 9900], 10**4, "below"),
        ([10**14, 10**14 + 10**8], 10**15, "above"),
    ],
)
def test_extreme_counts(totals, n, verdict):
    result = once(totals, [n, n]).result()
    low, high = result.anytime_interval["B"]
    assert result.verdict == {"B": verdict}
    assert not any(totals) or -1 <= low <= result.estimate["B"] <= high
    assert "nan" not in str(result)
    json.dumps(result.records(), allow_nan=False)


def test_a_loose_bound_costs_users_and_says_so():
    def result(high):
        test = LiftEstimator(bounds=(0, high))
        return test.partial_fit_totals(V, [5e4, 6e4], [10**4] * 2, sum_of_squares=[1e6, 1.2e6])

    assert result(100).verdict_ == {"B": "above"}
    assert result(1e5).verdict_ == {"B": None}
    assert "The bound of 100000 is far above a typical value, 20." in words(result(1e5))


@pytest.mark.parametrize(("wait", "days"), [({"min_periods": 7}, 7), ({"min_samples": 9000}, 5)])
def test_no_verdict_comes_sooner_than_asked(wait, days):
    test = LiftEstimator(**wait)
    for day in range(1, days + 1):
        assert not test.is_done()
        test.partial_fit_totals(V, [100, 300], [1000, 1000])
        assert test.result().periods_remaining == days - day
    assert test.n_samples_ == {"A": 1000 * days, "B": 1000 * days}


@pytest.mark.slow
def test_the_days_still_needed_are_about_the_median():
    rng, traffic, sooner = np.random.default_rng(0), Traffic(0.1, 0.05), []
    for lift in rng.normal(0, 0.05, 100):
        n, k, _ = data = traffic.days(rng, lift, 64)
        days = traffic.seqest(*data)[0]
        if days > 5:
            test = LiftEstimator().partial_fit_totals(
                V * 5, k[:5].ravel(), n[:5].ravel(), period=np.arange(5).repeat(2)
            )
            sooner.append(days - 5 < test.result().periods_remaining)
    assert 0.3 < np.mean(sooner) < 0.7


def test_one_uneven_total_warns():
    with pytest.warns(AssumptionWarning, match="52.65% / 47.35%"):
        assert "Warning: The split" in words(once([70, 60], [3332, 2996]))
    assert not once([70, 60], [3332, 2996], split=None).result().warnings


def test_records_and_html():
    test = LiftEstimator(("A", "<b>")).partial_fit_totals(["A", "<b>"], [100, 200], [1000] * 2)
    control, variant = test.result().records()
    assert (control["estimate"], control["rate"], control["total"]) == (None, 0.1, 100)
    assert (variant["low"], variant["high"]) == test.interval_["<b>"]
    assert "<b>" not in test.result()._repr_html_()
    assert math.isnan(LiftEstimator().result().estimate["B"])
