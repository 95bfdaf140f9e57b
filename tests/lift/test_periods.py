"""Columns of periods, and the memory of those that have been taken."""

import datetime as dt
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from seqest._core.periods import SeenPeriods, read_periods
from seqest._core.saving.fields import from_plain, to_plain

TEXT = ["2024-10-01", "2024-02-09", "2024-10-01", "2023-12-31"]
DATES = [dt.date.fromisoformat(x) for x in TEXT]
TIMES = pd.Series(pd.to_datetime(TEXT))


def read(column, **options):
    return read_periods(column, range(len(column)), "y", **options)


@pytest.mark.parametrize(
    "column",
    [
        TEXT,
        DATES,
        tuple(DATES),
        [x.replace("-", "") for x in TEXT],
        [f"{x} 00:00:00 UTC" for x in TEXT],
        [f"{x}T02:00+02:00" for x in TEXT],
        np.array(TEXT),
        np.array(TEXT, dtype="datetime64[D]"),
        np.array(TEXT, dtype="datetime64[ns]"),
        pd.Series(TEXT),
        pd.Series(TEXT, dtype=object),
        pd.Series(TEXT, dtype="category"),
        pd.Series(DATES),
        pd.Series(DATES, dtype="date32[pyarrow]"),
        pd.DataFrame({"day": TEXT}),
        TIMES,
        TIMES.astype("category"),
        pd.Index(TIMES),
        TIMES.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        TIMES.dt.to_period("D"),
        pl.Series(TEXT),
        pl.Series(TEXT, dtype=pl.Categorical),
        pl.Series(DATES),
        pl.Series(TIMES).dt.replace_time_zone("UTC").dt.convert_time_zone("America/Lima"),
        pa.array(TEXT),
        pa.chunked_array([TEXT[:1], TEXT[1:]]).dictionary_encode(),
        pa.array(DATES),
        pa.chunked_array([pa.array(TIMES.dt.tz_localize("UTC"))]),
    ],
)
def test_every_spelling_of_a_date_is_the_same_period(column):
    periods = read(column)
    assert periods.distinct == ["2023-12-31", "2024-02-09", "2024-10-01"]
    assert periods.codes.tolist() == [2, 1, 2, 0]


@pytest.mark.parametrize(
    "column",
    [
        [10, 9, 10, 1],
        ["10", "9", "10", "1"],
        np.array([10, 9.5, 10, -1]),
        [Decimal(10), 9, 10.0, 1],
        ["week 10", "week 9", "week 10", "week 1"],
        ["2024-10", "2024-09", "2024-10", "2023-12"],
        ["2024-W10", "2024-W09", "2024-W10", "2023-W52"],
        pd.Series([(2024, 10), (2024, 9), (2024, 10), (2023, 52)]),
        pd.to_timedelta([10, 9, 10, 1], unit="h"),
        pl.Series([10, 9, 10, 1]),
    ],
)
def test_other_periods_sort_in_time_order_and_survive_json(column):
    periods = read(column)
    assert periods.codes.tolist() == [2, 1, 2, 0]
    assert json.loads(json.dumps(periods.distinct)) == periods.distinct


@pytest.mark.parametrize(
    "text", ["01/02/2024", "2024/01/02", "1-2-2024", "2024-1-2", "Jan 5", "Monday", "310124", "5.1"]
)
def test_text_that_would_sort_as_words_is_refused(text):
    with pytest.raises(ValueError, match=r"position 1 .* ISO form"):
        read(["2024-01-01", text])


@pytest.mark.parametrize(
    "column",
    [
        [1, None],
        np.array([1, np.nan]),
        np.array(["2024-01-01", "NaT"], dtype="datetime64[s]"),
        pd.Series(["2024-01-01", None]),
        pd.Series([DATES[0], None], dtype="date32[pyarrow]"),
        pd.Series(pd.to_datetime(["2024-01-01", None], utc=True)),
        pl.Series(["2024-01-01", None]),
        pl.Series([DATES[0], None]),
        pa.chunked_array([["2024-01-01", None]]).dictionary_encode(),
        pa.array([DATES[0], None]),
    ],
)
def test_a_missing_period_is_refused(column):
    with pytest.raises(ValueError, match=r"position 1 .* not missing"):
        read(column, by_day=None)


def test_periods_must_be_of_one_kind_and_one_for_each_row():
    with pytest.raises(ValueError, match="same kind"):
        read(["2024-01-01", 5])
    with pytest.raises(ValueError, match="same kind"):
        SeenPeriods().including([5], [[1]]).count_seen(["2024-01-01"], [[1]])
    with pytest.raises(ValueError, match="period has 2 and y has 3"):
        read_periods([1, 2], range(3), "y")
    assert read_periods(DATES[0], range(3), "y").codes.tolist() == [0, 0, 0]


@pytest.mark.parametrize("convert", [list, pd.to_datetime])
def test_times_of_arrival_are_cut_to_days_and_whole_minutes_are_not(convert):
    arrivals = read(convert(["2024-01-02 10:00:01", "2024-01-02 09:00:00"]), by_day=None)
    assert (arrivals.distinct, arrivals.by_day) == (["2024-01-02"], True)
    hours = read(convert(["2024-01-02 10:00:00", "2024-01-02 09:00:00"]), by_day=None)
    assert (hours.codes.tolist(), hours.by_day) == ([1, 0], False)


def test_a_period_sent_again_must_be_unchanged():
    seen = SeenPeriods().including([1, 3], [[10**12, 0.3], [5, 6]])
    seen = from_plain(SeenPeriods, json.loads(json.dumps(to_plain(seen))))
    assert seen.count_seen([1, 3, 4], [[10**12, 0.1 + 0.2], [5, 6], [0, 0]]) == 2
    with pytest.raises(ValueError, match="period=1 has been taken already"):
        seen.count_seen([1], [[10**12 + 1, 0.3]])
    with pytest.raises(ValueError, match="period=2 is new, but earlier than 3"):
        seen.count_seen([2], [[1, 2]])


def test_memory_is_bounded_and_a_long_history_can_still_be_sent_again():
    periods, figures = list(range(3000)), np.arange(3000.0)[:, None]
    seen = SeenPeriods().including(periods[:2500], figures[:2500])
    assert len(seen.periods) == len(seen.figures) == 1000
    assert seen.count_seen(periods, figures) == 2500
