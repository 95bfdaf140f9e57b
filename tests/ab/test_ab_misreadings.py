"""ABEstimator on data that used to mislead in silence, and on totals with their dates."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

from seqest import ABEstimator, AssumptionWarning, from_dict

V = ["A", "B"]


def live(**options):
    return ABEstimator(**{"split": "even", "threshold": 0} | options)


def warnings_of(feed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        test = feed()
    assert {str(x.message)[:30] for x in caught} == {x[:30] for x in test.result().warnings}
    return " ".join(str(x.message) for x in caught)


@pytest.mark.parametrize(
    ("test", "totals", "sizes"),
    [
        (live(threshold=None), [122, 267], [21_306, 21_307]),
        (ABEstimator(), [122, 267], [21_306, 21_307]),
        (live(), [185, 260], [10_000, 10_000]),
    ],
)
def test_an_interval_that_holds_0_against_the_anytime_interval(test, totals, sizes):
    with pytest.warns(AssumptionWarning, match="holds 0.* leaves 0 out.*LiftEstimator"):
        test.partial_fit_totals(V, totals, sizes)
    assert test.interval_["B"].low < 0 < test.anytime_interval_["B"].low
    assert "leaves 0 out" in from_dict(test.to_dict()).partial_fit([], []).result().warnings[0]


def test_close_with_a_margin_that_is_large_beside_the_rates():
    with pytest.warns(AssumptionWarning, match="'close'.* large beside .* 0.02.*LiftEstimator"):
        test = live().partial_fit_totals(V, [100, 120], [5000, 5000])
    assert test.verdict_ == {"B": "close"}
    assert live().partial_fit_totals(V, [2000, 2010], [20_000] * 2).verdict_ == {"B": "close"}


def fading(first_row_of_b):
    totals = [1500, 1300, 1100, 1000, 1000]
    days = pd.date_range("2024-02-27", periods=5).strftime("%Y-%m-%d")
    rows = [(day, v, k, 10_000) for day, k in zip(days, totals, strict=True) for v in V]
    frame = pd.DataFrame(rows, columns=["day", "v", "k", "n"])
    return frame if first_row_of_b else frame.drop(index=1)


def test_a_stop_with_unequal_numbers_of_periods():
    rows = fading(first_row_of_b=False)
    with pytest.warns(AssumptionWarning, match="1 more period of 'A' than of 'B'.*period="):
        test = live().partial_fit_totals(rows.v, rows.k, rows.n)
    assert test.verdict_ == {"B": "below"}


def test_a_missing_row_means_no_users():
    rows = fading(first_row_of_b=False).sample(frac=1, random_state=0)
    with pytest.warns(AssumptionWarning, match="split is not as intended.*LiftEstimator"):
        test = live(threshold=None).partial_fit_totals(rows.v, rows.k, rows.n, period=rows.day)
    with pytest.warns(AssumptionWarning, match="split is not as intended"):
        by_hand = live(threshold=None).partial_fit_totals(
            V * 5, [1500, 0, 1300, 1300, 1100, 1100] + [1000] * 4, [10_000, 0] + [10_000] * 8
        )
    assert test.result() == by_hand.result()


@pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")
@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("options", [{"split": "even"}, {"method": "anytime"}, {"method": "paper"}])
def test_a_daily_job_may_send_its_history_again(options, cumulative):
    rows = fading(first_row_of_b=True).drop(index=5)
    once = ABEstimator(atol=0.005, **options).partial_fit_totals(
        rows.v, rows.k, rows.n, period=rows.day
    )
    if cumulative:
        rows[["k", "n"]] = rows.groupby("v")[["k", "n"]].cumsum()
    daily = ABEstimator(atol=0.005, **options)
    for today in rows.day.unique():
        sent = rows[rows.day <= today][::-1]
        daily.partial_fit_totals(sent.v, sent.k, sent.n, period=sent.day, cumulative=cumulative)
        daily = from_dict(json.loads(json.dumps(daily.to_dict())))
    assert daily.n_samples_seen_ == {"A": 50_000, "B": 40_000}
    assert daily.result() == once.result()


@pytest.mark.parametrize(
    ("variant", "period", "message"),
    [
        (V, "2024-03-02", "taken already, with other figures"),
        (V, "2024-03-01", "new, but earlier"),
        (["B", "B"], "2024-03-03", "'B' is in rows 0 and 1"),
        (V, "3/3/2024", "ISO form"),
    ],
)
def test_bad_periods_apply_nothing(variant, period, message):
    test = live().partial_fit_totals(V, [5, 6], [50, 50], period="2024-03-02")
    before = test.to_dict()
    with pytest.raises(ValueError, match=message):
        test.partial_fit_totals(variant, [5, 7], [50, 50], period=period)
    assert test.to_dict() == before


def test_a_period_cannot_follow_totals_that_wait():
    with pytest.raises(ValueError, match="still wait"):
        live().partial_fit_totals("A", 5, 50).partial_fit_totals(V, [5, 6], [50, 50], period=2)


@pytest.mark.parametrize("one_by_one", [False, True])
@pytest.mark.parametrize("ramp", [False, True])
def test_an_allocation_that_shifts_without_a_split(ramp, one_by_one):
    first = ([1170, 130], [9000, 1000]) if ramp else ([650, 650], [5000, 5000])

    def feed():
        test = ABEstimator(method="anytime")
        for totals, sizes in [first] * 3 + [([500, 500], [5000, 5000])] * 10:
            for row in zip(V, totals, sizes, strict=True) if one_by_one else [(V, totals, sizes)]:
                test.partial_fit_totals(*row)
        return test

    assert ("allocation shifted: 'A', 'B' had 90% / 10%" in warnings_of(feed)) == ramp


def test_a_steady_allocation_of_users_does_not_warn(rng):
    for _ in range(20):
        labels, outcomes = rng.choice(V, 9000, p=[0.7, 0.3]), rng.random(9000) < 0.3
        assert ABEstimator(method="anytime", atol=0.05).partial_fit(labels, outcomes).is_done()


def test_a_ratios_threshold_that_looks_like_a_lift():
    with pytest.warns(AssumptionWarning, match="threshold=1.05, or use LiftEstimator"):
        live(estimand="ratio", threshold=0.05).partial_fit(V, [0, 1])
    assert not live(estimand="ratio", threshold=0.95).partial_fit(V, [0, 1]).result().warnings


def test_revenue_that_stops_a_test_of_counts_never_does_so_in_silence(rng):
    def feed():
        revenue = np.round((rng.random(400) < 0.3) * rng.lognormal(4, 1, 400))
        return live(family="poisson", atol=1.0).partial_fit(V * 200, revenue)

    for _ in range(30):
        assert "LiftEstimator with bounds" in warnings_of(feed)
    honest = live(family="poisson", atol=1.0, min_samples=40)
    assert honest.partial_fit(V * 20, rng.poisson([20, 40] * 20)).verdict_ == {"B": "above"}


def test_an_uneven_split_shows_in_one_total():
    with pytest.warns(AssumptionWarning, match="split is not as intended"):
        live().partial_fit_totals(V, [330, 300], [3332, 2996])
