"""Data as they come to a lift test, and its state."""

import copy
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from river import checks

import seqest
from seqest import AssumptionWarning, LiftEstimator
from seqest._lift.comparison import Comparison
from seqest.river import LiftTest

V = ["A", "B"]


@pytest.fixture
def users():
    rng, count = np.random.default_rng(0), 12_000
    variant = rng.choice(V, count)
    converted = rng.random(count) < np.where(variant == "B", 0.26, 0.2)
    seconds = pd.to_timedelta(np.sort(rng.integers(6 * 86_400, size=count)), "s")
    time = pd.Timestamp("2025-09-28") + seconds
    spent = converted * rng.uniform(0, 50, count)
    columns = {"variant": variant, "converted": converted, "spent": spent, "time": time}
    return pd.DataFrame(columns | {"day": time.floor("D").astype(str)})


def by_rows(users, test=None, period="day"):
    return (test or LiftEstimator()).partial_fit(
        users["variant"], users["converted"], period=users[period] if period else None
    )


def daily(users):
    return users.groupby(["day", "variant"]).converted.agg(k="sum", n="size").reset_index()


def by_totals(rows, test=None, **options):
    test = test or LiftEstimator()
    return test.partial_fit_totals(
        rows["variant"], rows["k"], rows["n"], period=rows["day"], **options
    )


def same(first, second):
    """Whether two tests have the same figures, but for rounding and their notes."""
    pairs = zip(first.result().records(), second.result().records(), strict=True)
    return all(a | {"notes": ""} == pytest.approx(b | {"notes": ""}) for a, b in pairs)


def test_the_lift_weighs_each_period_by_n0_n1_over_n(users):
    days = daily(users).pivot(index="day", columns="variant")
    weights = days.n.prod(axis=1) / days.n.sum(axis=1)
    control, variant = weights @ (days.k / days.n)
    assert by_rows(users).anytime_estimate_["B"] == pytest.approx(variant / control - 1)


@pytest.mark.parametrize("frame", [lambda x: x, pl.from_pandas, pa.Table.from_pandas])
def test_rows_and_totals_from_any_library_in_any_order(users, frame):
    expected = by_rows(users)
    shuffled = frame(users.sample(frac=1, random_state=0))
    assert expected.verdict_ == {"B": "above"}
    assert same(by_rows(shuffled), expected)
    assert same(times := by_rows(shuffled, period="time"), expected)
    assert "each day is a period" in times.result().notes[0]
    assert same(by_totals(frame(daily(users).sample(frac=1, random_state=0))), expected)


def test_revenue_as_rows_totals_and_running_totals(users):
    expected = LiftEstimator(bounds=(0, 50)).fit(users.variant, users.spent, period=users.day)
    sums = users.assign(n=1, k=users.spent, squares=users.spent**2)
    sums = sums.groupby(["day", "variant"])[["n", "k", "squares"]].sum()
    for cumulative, rows in ((False, sums), (True, sums.groupby("variant").cumsum())):
        rows, test = rows.reset_index(), LiftEstimator(bounds=(0, 50))
        for _ in range(2):  # The squares come in another order, and are paired by their index.
            by_totals(rows, test, sum_of_squares=rows.squares[::-1], cumulative=cumulative)
        assert same(test, expected)


def test_a_daily_job_may_send_its_whole_history(users):
    rows, totals = LiftEstimator(), LiftEstimator()
    for day in users.day.unique():
        for _ in range(2):
            history = users[users.day <= day]
            rows = seqest.from_dict(json.loads(json.dumps(by_rows(history, rows).to_dict())))
            by_totals(daily(history), totals)
    assert same(rows, by_rows(users))
    assert same(totals, rows)


def test_a_changed_or_earlier_period_is_refused_and_changes_nothing(users):
    first, *_, last = users.day.unique()
    test = by_rows(users[users.day > first])
    before = test.to_dict()
    with pytest.raises(ValueError, match=f"period={first} is new, but earlier than {last}"):
        by_rows(users, test)
    with pytest.raises(ValueError, match=f"period={last} has been taken already"):
        by_totals(daily(users[users.day == last][:-1]), test)
    with pytest.raises(ValueError, match=f"period={last} has been taken already"):
        by_rows(users[users.day > first].eval("converted = converted or day == @last"), test)
    assert test.to_dict() == before


def test_rows_of_an_unfinished_day_may_be_sent_again_with_more(users):
    test = LiftEstimator()
    for end in (500, 900, 900, 3000, 3500, len(users)):
        assert sum(by_rows(users[:end], test).n_samples_seen_.values()) == end
    assert test.anytime_interval_["B"] == pytest.approx(by_rows(users).anytime_interval_["B"], 0.01)


@pytest.mark.parametrize("order", [["time"], ["day", "variant"]])
def test_a_days_rows_may_come_in_several_calls(users, order):
    users, test = users.sort_values(order), LiftEstimator(split=None)
    chunks = np.arange(len(users)) // 700 if order == ["time"] else ["day", "variant"]
    for _, chunk in users.groupby(chunks):
        by_rows(chunk, test)
    assert test.n_samples_seen_ == users.variant.value_counts().to_dict()
    assert test.anytime_interval_["B"] == pytest.approx(by_rows(users).anytime_interval_["B"], 0.02)
    assert "came in several calls" in test.result().notes[0]


@pytest.mark.parametrize(
    "convert", [lambda x: x, lambda x: x.astype(str), list, pl.from_pandas, pa.array]
)
def test_a_job_that_sends_each_local_day_is_known_by_its_times_to_bring_new_users(users, convert):
    """Each call ends partway through a day in UTC, and the next brings twice as many of it."""
    times, test = users.time.dt.tz_localize("-08:00"), LiftEstimator()
    for _, day in users.groupby("day"):
        test.partial_fit(day.variant, day.converted, period=convert(times[day.index]))
    test.partial_fit(users.variant, users.converted, period=times[:1].item().replace(year=2026))
    assert sum(test.n_samples_seen_.values()) == 2 * len(users)


def test_rows_with_no_periods_give_one_answer_however_they_are_fed(users):
    expected, batches, singles = by_rows(users, period=None), LiftEstimator(), LiftTest()
    for start, end in zip([0, 1, 27, 28, 48, 700], [1, 27, 28, 48, 700, None], strict=True):
        by_rows(users[start:end], batches, period=None)
    for i, (variant, x) in enumerate(zip(users.variant, users.converted, strict=True)):
        singles.update(variant, x)
        if i % 997 == 0:
            singles = pickle.loads(pickle.dumps(singles))
    assert same(batches, expected)
    assert same(singles, expected)
    stream = LiftEstimator().fit(iter(users.variant), iter(users.converted))
    assert stream.n_samples_seen_ == expected.n_samples_
    assert expected.result().periods_remaining is None


def test_single_users_with_times(users):
    test = LiftTest(min_periods=5)
    users.loc[0, "time"] = pd.Timestamp("2025-09-28 00:15:00")  # As if it were a period of its own.
    for user in users.itertuples():
        test.update(user.variant, user.converted, period=user.time)
    result = test.result()
    assert (users.day < "2025-10-02").sum() < sum(result.n_samples.values()) < 9000
    assert result.anytime_estimate == pytest.approx(by_rows(users).anytime_estimate_, abs=0.01)
    with pytest.raises(ValueError, match="period=2025-09-28 is earlier than 2025-10-03"):
        test.update("A", 1, period="2025-09-28")
    test.update_many(users.variant, users.converted, period=users.time)
    assert test.result() == result


def test_rows_sorted_by_variant_are_not_compared():
    """A's last users would meet B's first, and the trend would pass for a lift."""
    trend = np.tile(np.random.default_rng(0).random(50_000) < np.linspace(0.1, 0.9, 50_000), 2)
    with pytest.warns(AssumptionWarning, match="The rows look sorted by variant"):
        test = LiftEstimator().partial_fit(np.repeat(V, 50_000), trend)
    assert test.verdict_ == {"B": None}
    assert "Most users cannot be compared" in str(test.result())


def test_periods_of_one_variant_are_not_compared():
    test = LiftEstimator(split=None).partial_fit_totals("A", 100, 1000)
    with pytest.warns(AssumptionWarning, match="Send all the variants of a period together"):
        assert test.partial_fit_totals("B", 300, 1000).verdict_ == {"B": None}
    assert not test.partial_fit_totals(V, [500, 500], [5000, 5000]).result().warnings


def test_times_to_the_minute_are_cut_to_days_and_whole_hours_are_not(users):
    users["minute"], users["hour"] = users.time.dt.floor("min"), users.time.dt.floor("h")
    for frame in (users, users.astype({"minute": str, "hour": str})):
        assert same(by_rows(frame, period="minute"), by_rows(users))
        assert not by_rows(frame, period="hour").result().notes


def test_running_totals_without_periods_may_be_sent_again():
    test, snapshots = LiftEstimator(), [([10, 12], [100, 100]), ([25, 30], [220, 210])]
    for totals, n in snapshots * 2:
        test.partial_fit_totals(V, totals, n, cumulative=True)
    expected = LiftEstimator().partial_fit_totals(V, *snapshots[0])
    assert same(test, expected.partial_fit_totals(V, [15, 18], [120, 110]))
    with pytest.raises(ValueError, match="total=24 and n=230 in row 0 fall below"):
        test.partial_fit_totals(V, [24, 31], [230, 230], cumulative=True)


def test_late_conversions_are_counted_under_one_warning():
    """Weighted by the day's 3 and 9 new users, the late ones would look like a large lift."""
    totals, n = [100, 100, 600, 600, 900, 910], [10_000, 10_000] + [10_003, 10_009] * 2
    with pytest.warns(AssumptionWarning, match="come late") as caught:
        test = LiftEstimator().partial_fit_totals(
            V * 3, totals, n, period=[1, 1, 2, 2, 3, 3], cumulative=True
        )
    assert len(caught) == 1
    assert test.verdict_ == {"B": None}
    assert test.estimate_["B"] == pytest.approx(910 / 10_009 / (900 / 10_003) - 1)


def running(rows, **arguments):
    """A test of running totals, from each period's own (totals, n). None leaves a row out."""
    test, so_far = LiftEstimator(**arguments), np.zeros((2, 2), dtype=int)
    for day, (*figures, sent) in enumerate(rows):
        so_far += figures
        test.partial_fit_totals(V[:sent], *so_far[:, :sent], period=day, cumulative=True)
    return test


def test_a_rise_that_may_be_late_conversions_warns_and_widens_the_interval():
    def rows(*totals):
        return [(k, [10_000] * 2, 2) for k in ([3000, 3000], list(totals))]

    assert not running(rows(3600, 3600)).result().warnings
    assert running(rows(3000, 7000)).verdict_ == {"B": "above"}  # One variant alone is a lift.
    with pytest.warns(AssumptionWarning, match="may come late"):
        low, high = running(rows(7000, 7000)).anytime_interval_["B"]
    daily = LiftEstimator()
    for totals, n, _ in rows(7000, 7000):
        daily.partial_fit_totals(V, totals, n)
    assert high - low > 1.2 * np.ptp(daily.anytime_interval_["B"])


def test_a_missed_snapshot_does_not_compare_two_days_with_one():
    days = [(1000, 2)] * 3 + [(1400, 1), (600, 2), (900, 2)]
    test = running([([k, k], [10_000] * 2, sent) for k, sent in days], split=None)
    assert test.anytime_estimate_ == {"B": pytest.approx(0)}


def test_running_totals_that_are_sent_as_daily_ones_warn():
    def send(sizes):
        test = LiftEstimator()
        for n in sizes:
            test.partial_fit_totals(V, [n // 10] * 2, [n] * 2)

    send([*range(1000, 8000, 1000)] * 3)
    with pytest.warns(AssumptionWarning, match="start again with cumulative=True"):
        send(range(1000, 9000, 1000))


def test_each_split_that_is_set_gets_its_own_warning():
    with pytest.warns(AssumptionWarning, match="should have 50% / 50%"):
        test = LiftEstimator().partial_fit_totals(V, [900, 100], [9000, 1000])
    with pytest.warns(AssumptionWarning, match="should have 70% / 30%"):
        test.set_params(split=(7, 3)).partial_fit_totals(V, [700, 200], [7000, 2000])


@pytest.mark.parametrize("ascending", [True, False])
@pytest.mark.parametrize(("column", "bounds"), [("converted", None), ("spent", (0, 50))])
def test_rows_sorted_by_outcome_warn(users, ascending, column, bounds):
    users = users.sort_values(column, ascending=ascending, kind="stable")
    with pytest.warns(AssumptionWarning, match="sorted by outcome"):
        LiftEstimator(bounds=bounds).partial_fit(users.variant, users[column])
    whole = LiftEstimator(bounds=bounds).partial_fit(users.variant, users[column], period=0)
    assert whole.verdict_ == {"B": "above"}


def test_columns_with_one_index_in_two_orders_are_refused(users):
    with pytest.raises(ValueError, match="X and y have the same index in different orders"):
        LiftEstimator().fit(users.variant, users.converted.sort_values())
    with pytest.raises(ValueError, match="X and period have the same index"):
        LiftEstimator().fit(users.variant, users.converted, period=users.day[::-1])


@pytest.mark.parametrize(("total", "n"), [([None, 1], [9, 9]), ([1, 1], [9.5, 9]), ([1], [9, 9])])
def test_bounds_are_suggested_only_where_they_could_help(total, n):
    with pytest.raises(ValueError, match=r"Nothing was applied\.$"):
        LiftEstimator().partial_fit_totals(V, total, n)


@pytest.mark.parametrize(
    ("arguments", "feed", "message"),
    [
        (
            {},
            lambda t: t.partial_fit_totals(V * 2, [1] * 4, [9] * 4),
            "rows 0 and 2. Without period",
        ),
        (
            {},
            lambda t: t.partial_fit_totals("A", [1, 2], [9, 9], period=5),
            "Both are for period=5",
        ),
        ({}, lambda t: t.partial_fit(V, [0, 19.9]), r"pass bounds=\(0, high\)"),
        ({}, lambda t: t.partial_fit_totals(V, [19.9, 5], [9, 9]), r"pass bounds=\(0, high\)"),
        ({}, lambda t: t.partial_fit_totals("A", 1, 9, sum_of_squares=1), "go together"),
        ({}, lambda t: t.partial_fit(V, [0, 1], period=["1/2/2025"] * 2), "ISO form"),
        ({}, lambda t: t.partial_fit(V, [0, 1], period=[1]), "period has 1 and y has 2"),
        ({}, lambda t: t.partial_fit(V * 999, [0] * 1998, period=range(1998)), "Round it"),
        ({}, lambda t: t.partial_fit(["A", "b"], [0, 1]), "not a known variant"),
        ({"min_periods": 7}, lambda t: t.partial_fit(V, [0, 1]), "min_periods=7 needs"),
        ({"bounds": (0, 9)}, lambda t: t.partial_fit(V, [0, 10]), "not within the bounds"),
        ({"bounds": (0, 9)}, lambda t: t.partial_fit_totals("A", 1, 9), "go together"),
        ({"bounds": (0, 9)}, lambda t: t.partial_fit_totals("A", -1, 9, sum_of_squares=1), "a sum"),
        ({"bounds": (0, 9)}, lambda t: t.partial_fit_totals("A", 20, 9, sum_of_squares=400), "Cap"),
        ({"bounds": (0, 9)}, lambda t: t.partial_fit_totals("A", 20, 9, sum_of_squares=20), "Cap"),
        (
            {"bounds": (1, 9)},
            lambda t: t.partial_fit_totals("A", 2, 9, sum_of_squares=2),
            "least 1",
        ),
        ({"bounds": (-1, 9)}, lambda t: t.partial_fit(V, [0, 1]), "must not go below 0"),
        ({"min_lift": 0}, lambda t: t.partial_fit(V, [0, 1]), "min_lift=0 .* 0.05 for 5%"),
        ({"power": 80}, lambda t: t.partial_fit(V, [0, 1]), "power=80 .* 0.8 for 80%"),
        ({"threshold": -2}, lambda t: t.partial_fit(V, [0, 1]), "threshold=-2 is out of range"),
        ({"split": (0, 1)}, lambda t: t.partial_fit(V, [0, 1]), "leaves nothing to compare"),
    ],
)
def test_bad_input_is_refused(arguments, feed, message):
    test = LiftEstimator(**arguments)
    with pytest.raises(ValueError, match=message):
        feed(test)
    assert not hasattr(test, "verdict_")


def test_empty_batches_change_nothing(users):
    test = by_rows(users)
    before = test.to_dict()
    by_totals(daily(users[:0]), by_rows(users[:0], test)).partial_fit_totals([], [], [])
    assert test.to_dict() == before


def test_only_the_split_may_change_in_mid_run(users):
    test = by_rows(users).set_params(min_lift=0.1)
    with pytest.raises(ValueError, match=r"min_lift=0\.1, was 0\.05"):
        by_rows(users, test)
    river = LiftTest(split=(9, 1))
    river.update_totals(V, [90, 10], [900, 100])
    ramped = river.clone({"split": "even"}, include_attributes=True)
    ramped.update_totals(V, [50, 50], [500, 500])
    assert (ramped.result().n_samples, river.result().n_samples["B"]) == (
        {"A": 1400, "B": 600},
        100,
    )
    with pytest.raises(ValueError, match="change the plan"):
        river.clone({"power": 0.9}, include_attributes=True)


def test_an_interrupted_call_is_completed_by_sending_it_again(users, monkeypatch):
    test, after = by_rows(users[users.day < "2025-10"]), Comparison.after

    def interrupted(*arguments):
        after(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Comparison, "after", interrupted)
        with pytest.raises(KeyboardInterrupt):
            by_rows(users, test)
    assert same(by_rows(users, test), by_rows(users))


def through_json(test):
    return seqest.from_dict(json.loads(json.dumps(test.to_dict(), allow_nan=False)))


@pytest.mark.parametrize(
    "twin", [through_json, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_saved_test_carries_on(users, twin):
    test = LiftEstimator((0, 1), bounds=(0, 50), split={0: 1, 1: 1})
    X, y = (users.variant == "B").astype(int), users.spent
    restored = twin(test.partial_fit(X[:1000], y[:1000]))
    assert restored.to_dict() == test.to_dict()
    assert (
        restored.partial_fit(X[1000:], y[1000:]).result()
        == test.partial_fit(X[1000:], y[1000:]).result()
    )
    assert twin(test.plan()).max_samples(5, 10) == test.plan().max_samples(5, 10)
    assert pickle.loads(pickle.dumps(test.result())) == test.result()


def test_memory_is_bounded():
    def size(periods):
        days = np.arange(periods).repeat(2)
        test = LiftEstimator().partial_fit_totals(
            V * periods, days * 0 + 1, days * 0 + 9, period=days
        )
        return len(json.dumps(test.to_dict()))

    assert size(6000) < 1.25 * size(1500)


def test_threads_lose_no_users(users):
    test = LiftTest()

    def feed(part):
        for user in users[part::4][:1000].itertuples():
            test.update(user.variant, user.converted)
            if user.Index % 101 == 0:
                test.get()
        test.update_totals(V, [1, 1], [5, 5])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(feed, range(4)))
    assert sum(test.result().n_samples_seen.values()) == 4040


def test_rivers_own_checks():
    for check in checks.yield_checks(LiftTest()):
        if check.__name__ != "check_tags":
            check(LiftTest())
