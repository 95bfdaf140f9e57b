"""Rows of one period that come in several calls, as new users or sent again."""

import json
import warnings

import numpy as np
import pytest

import seqest
from seqest import AssumptionWarning, LiftEstimator


def users(count, seed=0, rate=0.1):
    """A table of variants and outcomes."""
    rng = np.random.default_rng(seed)
    return np.column_stack([rng.integers(2, size=count), rng.random(count) < rate])


def alternating(count, events):
    return np.column_stack([np.arange(count) % 2, np.isin(np.arange(count), events)])


def shuffled(rows):
    return np.random.default_rng(1).permutation(rows)


def send(*calls, period=1):
    """The test after these calls, with a save between each. A third column holds periods."""
    test = LiftEstimator((0, 1))
    for rows in calls:
        test.partial_fit(*rows.T[:2], period=rows[:, 2] if rows.shape[1] > 2 else period)
        test = seqest.from_dict(json.loads(json.dumps(test.to_dict())))
    return test


def counted(*calls, **options):
    return sum(send(*calls, **options).n_samples_seen_.values())


def dated(rows, day):
    return np.column_stack([rows, np.broadcast_to(day, len(rows))])


@pytest.mark.parametrize("second", [[100, 301], []])
def test_chunks_with_equal_sums_by_chance_are_both_counted(second):
    first = [10, 51][: len(second)]
    with pytest.warns(AssumptionWarning, match="taken as new users"):
        assert counted(alternating(500, first), alternating(500, second)) == 1000


def test_chunks_that_are_known_for_chunks_are_counted_without_a_warning():
    rows = users(10_500)
    assert counted(rows[:200], rows[200:250], rows[250:300]) == 300
    assert (
        counted(*np.split(dated(rows, np.arange(10_500) // 2900), range(1000, 10_500, 1000)))
        == 10_500
    )


@pytest.mark.parametrize("rate", [0, 0.1])
def test_a_day_that_is_sent_again_in_its_order_is_counted_once(rate):
    rows = users(3000, rate=rate)
    assert counted(rows[:40], rows[:1000], rows[:1000], rows) == 3000


def test_a_day_that_is_sent_again_in_another_order_is_counted_once():
    rows = users(6000)
    assert counted(rows, shuffled(rows)) == 6000
    with pytest.warns(AssumptionWarning, match="taken as all of its users so far"):
        assert counted(rows[:500], shuffled(rows[:500])) == 500


def test_a_day_that_has_grown_and_is_in_another_order_is_never_silent():
    rows = users(3000)
    with pytest.warns(AssumptionWarning, match="period 1 came in several calls"):
        assert counted(rows[:1000], shuffled(rows)) == 3000
    with pytest.warns(AssumptionWarning, match="taken as all of its users so far"):
        assert counted(rows[:500], rows[:1000], shuffled(rows)) == 3000
    history = np.vstack([dated(users(700, seed=2), 0), dated(rows, 1)])
    assert counted(history[:1700], shuffled(history)) == 3700


def test_a_daily_job_that_sends_todays_rows_too_in_no_order_is_right_and_soon_sure():
    rows = dated(users(9000), np.arange(9000) // 2000)
    with pytest.warns(AssumptionWarning, match="period 0 came in several calls"):
        result = send(*(shuffled(rows[:end]) for end in range(1000, 9001, 2000))).result()
    assert (sum(result.n_samples_seen.values()), result.warnings) == (9000, ())


def test_calls_that_have_brought_new_users_are_taken_to_bring_more():
    with pytest.warns(AssumptionWarning, match="taken as new users"):
        assert counted(*np.split(users(3000), [500, 800])) == 3000


def test_rows_that_are_loaded_again_at_a_later_time_are_counted_once():
    rows = users(1000)
    test = send(rows, period="2025-03-03 10:00:01")
    assert (
        sum(test.partial_fit(*rows.T, period="2025-03-03 10:05:09").n_samples_seen_.values())
        == 1000
    )


def test_a_chunk_that_is_retried_is_counted_once():
    first, second, third = np.split(users(3000), 3)
    assert counted(first, second, second, third, first) == 3000


def test_a_day_with_corrected_outcomes_is_not_taken_for_new_users():
    rows, corrected = users(2000), users(2000, rate=0.12)
    with pytest.raises(ValueError, match="has been taken already, with other figures"):
        send(rows, corrected)
    with pytest.warns(AssumptionWarning, match="may be new or sent again"):
        send(rows, shuffled(corrected))


def test_a_history_with_no_periods_that_is_sent_again_warns():
    rows = users(3000)
    assert counted(rows[:1000], rows[1000:], period=None) == 3000
    with pytest.warns(AssumptionWarning, match="counted twice"):
        send(rows[:1000], rows, period=None)


def test_chunks_of_a_file_sorted_by_day_and_variant_lose_few_users():
    rows = dated(users(30_000), np.arange(30_000) // 6000)
    rows = rows[np.lexsort((rows[:, 0], rows[:, 2]))]
    chunked = send(*np.split(rows, range(1400, 30_000, 1400)))
    width, whole = (np.ptp(x.anytime_interval_[1]) for x in (chunked, send(rows)))
    assert width == pytest.approx(whole, rel=0.02)


def test_a_row_a_call_loses_few_users():
    rows, test = users(640, rate=0.5), LiftEstimator((0, 1))
    for variant, outcome in rows:
        test.partial_fit([variant], [outcome], period=1)
    width, whole = (np.ptp(x.anytime_interval_[1]) for x in (test, send(rows)))
    assert sum(test.n_samples_seen_.values()) == 640
    assert width == pytest.approx(whole, rel=0.07)


@pytest.mark.slow
def test_no_cut_into_chunks_miscounts_in_silence():
    rng = np.random.default_rng(0)
    for _ in range(150):
        size, rate = rng.choice([10, 60, 200]), rng.choice([0, 0.002, 0.02, 0.3])
        rows = users(4 * size, rng.integers(10**6), rate)
        if rng.random() < 0.5:
            rows[:, 0] = np.arange(len(rows)) % 2
        with warnings.catch_warnings(action="ignore"):
            result = send(*np.split(rows, 4)).result()
        assert sum(result.n_samples_seen.values()) == len(rows) or result.warnings
