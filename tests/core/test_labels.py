"""Labels of variants, totals that carry labels, and numbers as other libraries spell them."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from seqest import ABEstimator, BernoulliEstimator, MeanEstimator, from_dict
from seqest.river import ABTest, ErrorRate, RateMonitor

USERS = pd.DataFrame({"v": ["A"] * 10 + ["B"] * 30, "y": [1] * 5 + [0] * 32 + [1] * 3})
SUMS, COUNTS = USERS.groupby("v").y.sum(), USERS.v.value_counts()


def new_test(variants=("A", "B")):
    return ABEstimator(variants=variants, atol=0.2, method="paper")


@pytest.mark.parametrize(
    "variant", [["A", "B"], ["B", "A"], SUMS.index, COUNTS.index, pd.Series(["B", "A"])], ids=repr
)
def test_totals_are_paired_by_their_indexes(variant):
    assert new_test().partial_fit_totals(variant, SUMS, COUNTS).rates_ == {"A": 0.5, "B": 0.1}


def test_integer_variants_are_paired_too():
    users = USERS.assign(v=(USERS.v == "B").astype(int))
    test = new_test((0, 1)).partial_fit_totals(
        [0, 1], users.groupby("v").y.sum(), users.v.value_counts()
    )
    assert test.rates_ == {0: 0.5, 1: 0.1}


def test_days_are_paired_and_stay_in_time_order():
    total, n = pd.Series({"d2": 90, "d1": 30}), pd.Series({"d1": 300, "d2": 1000})
    assert BernoulliEstimator(atol=0.1).partial_fit_totals(total, n).estimate_ == 0.1


def test_columns_of_one_frame_stay_positional():
    frame = pd.DataFrame({"v": [0, 1], "k": [5, 3], "n": [10, 30]}, index=[1, 0])
    assert new_test((0, 1)).partial_fit_totals(frame.v, frame.k, frame.n).rates_ == {0: 0.5, 1: 0.1}
    plain = frame.reset_index(drop=True)
    assert new_test((0, 1)).partial_fit_totals([1, 0], plain.k, plain.n).rates_ == {1: 0.5, 0: 0.1}


@pytest.mark.parametrize(
    ("variant", "total", "n"),
    [
        ("A", SUMS, COUNTS),
        (["A", "A"], SUMS, COUNTS),
        (["A", "B"], pd.Series({"d1": 1, "d2": 2}), pd.Series({"d2": 9, "d3": 9})),
        (["A", "B"], pd.Series({"d1": 1, "d2": 2}), pd.Series({"d2": 9, "d1": 9})),
        (["A", "B"], pd.Series({("d1", "B"): 1, ("d1", "A"): 2}), [9, 9]),
    ],
)
def test_indexes_that_contradict_are_refused(variant, total, n):
    with pytest.raises(ValueError, match="cannot be paired safely"):
        new_test().partial_fit_totals(variant, total, n)


COLUMNS = {
    "list": list,
    "array": np.array,
    "objects": lambda x: np.array(x, dtype=object),
    "pandas": pd.Series,
    "categorical": lambda x: pd.Series(x, dtype="category"),
    "bare categorical": pd.Categorical,
    "frame": lambda x: pd.DataFrame({"v": x}),
    "polars": pl.Series,
    "pyarrow": pa.array,
}


@pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)
@pytest.mark.parametrize("variants", [("B", "A"), (5, 2), tuple("lkjihgfedcba"), tuple(range(12))])
def test_every_kind_of_column(column, variants, rng):
    labels, outcomes = rng.choice(variants, 200), rng.random(200) < 0.3
    test = ABEstimator(variants=variants, method="anytime").partial_fit(
        column(labels.tolist()), outcomes
    )
    assert test.rates_ == pytest.approx(pd.Series(outcomes).groupby(labels).mean().to_dict())
    for stranger in (None, "Z" if isinstance(variants[0], str) else 99):
        with pytest.raises(ValueError, match="at position 2 is not a known variant"):
            test.partial_fit(column([*variants[:2], stranger]), [0, 0, 0])


@pytest.mark.parametrize("label", ["Control", " control", "control\u00a0", "con trol"])
def test_a_near_match_is_named(label):
    with pytest.raises(ValueError, match="differs from 'control' only in case, spacing"):
        new_test(("new", "control")).partial_fit(["new", label], [0, 1])


def test_float_noise_in_totals():
    estimator = BernoulliEstimator(atol=0.1)
    assert estimator.partial_fit_totals(12018.999999999996, 50000.00000000001).estimate_ == 0.24038
    for total in (7.01, 1e12 + 0.5, 1e-5):
        with pytest.raises(ValueError, match="is not a count"):
            estimator.partial_fit_totals(total, 1e13)


def test_pyarrow_scalars():
    estimator = BernoulliEstimator(atol=0.1).partial_fit(pa.scalar(True))
    estimator.partial_fit(list(pa.array([0, 1]))).partial_fit_totals(pa.scalar(1), pa.scalar(3))
    assert (estimator.n_samples_, estimator.estimate_) == (6, 0.5)
    test, metric = ABTest(split="even"), ErrorRate(atol=0.1)
    test.update(pa.scalar("B"), pa.scalar(1))
    metric.update(pa.scalar("cat"), "cat")
    assert (test.result().totals["B"], metric.result().n_samples, metric.get()) == (1, 1, 0)
    assert new_test().partial_fit_totals(pa.scalar("A"), [1, 1], [2, 2]).rates_["A"] == 0.5
    with pytest.raises(ValueError, match="not a Bernoulli outcome"):
        estimator.partial_fit(pa.scalar(None, pa.int8()))


def test_decimal_parameters():
    estimator = BernoulliEstimator(atol=Decimal("0.1"), confidence_level=Decimal("0.95"))
    assert estimator.plan() is BernoulliEstimator(atol=0.1).plan()
    assert from_dict(estimator.partial_fit(1).to_dict()).partial_fit(0).estimate_ == 0.5
    with pytest.raises(ValueError, match="atol="):
        BernoulliEstimator(atol=Decimal("NaN")).plan()


def arrow_dictionary(values, **options):
    return pa.chunked_array([pa.array(values).dictionary_encode(**options)])


WITH_NULLS = {
    "pyarrow": pa.array,
    "pyarrow, chunked": lambda x: pa.chunked_array([x]),
    "pyarrow dictionary": lambda x: pa.array(x).dictionary_encode(),
    "pyarrow dictionary, chunked": arrow_dictionary,
    "pyarrow dictionary with a null in it": lambda x: arrow_dictionary(x, null_encoding="encode"),
    "pyarrow table": lambda x: pa.table({"v": arrow_dictionary(x)}),
    "pandas": pd.Series,
    "pandas objects": lambda x: pd.Series(x, dtype=object),
    "pandas categorical": lambda x: pd.Series(x, dtype="category"),
    "pandas nullable": lambda x: pd.Series(x, dtype=object).convert_dtypes(),
    "pandas on pyarrow": lambda x: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(x))),
    "pandas dictionary": lambda x: pd.Series(pd.arrays.ArrowExtensionArray(arrow_dictionary(x))),
    "polars": pl.Series,
    "polars categorical": lambda x: pl.Series(x).cast(pl.String).cast(pl.Categorical),
    "polars objects": lambda x: pl.Series(x, dtype=pl.Object),
    "polars frame": lambda x: pl.DataFrame({"v": x}),
}


@pytest.mark.parametrize("column", WITH_NULLS.values(), ids=WITH_NULLS)
def test_a_null_is_refused_at_every_entry_point(column):
    labels, numbers, three = column(["A", "B", None]), column([0, 1, None]), [1, 1, 1]
    test, rate = ABEstimator(split="even"), BernoulliEstimator(atol=0.1)
    for call in (
        lambda: test.partial_fit(labels, three),
        lambda: test.partial_fit("A", column([False, True, None])),
        lambda: test.partial_fit_totals(labels, three, three),
        lambda: test.partial_fit_totals("A", numbers, three),
        lambda: rate.partial_fit(numbers),
        lambda: rate.partial_fit_totals([0, 0, 0], numbers),
        lambda: MeanEstimator().partial_fit(numbers),
        lambda: ABTest(split="even").update_many(labels, three),
        lambda: RateMonitor(atol=0.1).update_many(numbers),
        lambda: RateMonitor(atol=0.1).update_totals(numbers, three),
    ):
        with pytest.raises(ValueError, match="at (position|row) 2 is not"):
            call()


@pytest.mark.parametrize("column", [np.asarray, list, pd.Series, pl.Series, pa.array])
@pytest.mark.parametrize("kind", ["datetime64[ns]", "timedelta64[ns]"])
def test_times_are_not_the_variants_0_and_1(column, kind):
    with pytest.raises(ValueError, match=f"^X=np.{kind[:8]}.* is not a known variant"):
        new_test((0, 1)).partial_fit(column(np.array([0, 1], dtype=kind)), [0, 1])
