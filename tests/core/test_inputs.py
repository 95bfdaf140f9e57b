"""Data as users have them."""

import collections
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from rules import make
from sklearn.base import clone

from seqest import ABEstimator, BernoulliEstimator, PoissonEstimator
from seqest._ab.together import TogetherRule
from seqest._rate.stopping import Anytime, OnStages
from seqest.river import BernoulliRate, PoissonRate, RateMonitor

OUTCOMES = [1, 0, 1, 1, 0, 0, 0] * 30
COUNTS = [3, 0, 1, 2, 2, 1, 4] * 30
NUMERIC = [np.dtype(code) for code in np.typecodes["AllInteger"] + np.typecodes["Float"]]

FORMS = {
    "tuple": tuple,
    "dict values": lambda x: dict(enumerate(x)).values(),
    "deque": collections.deque,
    "floats": lambda x: [float(v) for v in x],
    "decimals": lambda x: [Decimal(v) for v in x],
    "padded text": lambda x: [f" {v}\t" for v in x],
    "float text": lambda x: np.array([f"{v}.0" for v in x]),
    "bytes": lambda x: np.array(x).astype("S"),
    "column": lambda x: [[v] for v in x],
    "objects": lambda x: np.array(x, dtype=object),
    "unmasked": lambda x: np.ma.array(x, mask=False),
    "series": lambda x: pd.Series(x, index=range(len(x), 0, -1)),
    "nullable": lambda x: pd.Series(x, dtype="UInt8"),
    "nullable floats": lambda x: pd.array(x, dtype="Float32"),
    "categorical": lambda x: pd.Series(pd.Categorical(x, categories=range(9, -1, -1))),
    "strings": lambda x: pd.Series(x).astype("string"),
    "frame": lambda x: pd.DataFrame({"x": x}),
    "polars": pl.Series,
    "polars categorical": lambda x: pl.Series(x).cast(str).cast(pl.Categorical),
    "polars frame": lambda x: pl.DataFrame({"x": x}),
    **{dtype.char: lambda x, dtype=dtype: np.array(x, dtype=dtype) for dtype in NUMERIC},
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("rule", "clean"), [(1, OUTCOMES), (6, COUNTS)], ids=["bernoulli", "poisson"]
)
def test_every_form_gives_the_clean_result(form, rule, clean):
    expected = make(rule).fit(clean).result()
    assert make(rule).fit(FORMS[form](clean)).result() == expected
    assert make(rule).partial_fit(FORMS[form]([])).partial_fit(clean).result() == expected


@pytest.mark.parametrize(
    ("no", "yes"),
    [
        (False, True),
        (np.False_, np.True_),
        (np.uint8(0), np.uint8(1)),
        (-0.0, np.float32(1)),
        ("false", "TRUE"),
        (" No", "yes "),
        ("0", "1.0"),
        (np.array(0), np.array(1)),
    ],
)
def test_spellings_of_an_outcome(no, yes):
    values = [yes if x else no for x in OUTCOMES]
    one_by_one, rate = make(1), BernoulliRate(atol=0.1)
    for value in values:
        one_by_one.partial_fit(value)
        rate.update(value)
    expected = make(1).fit(OUTCOMES).result()
    assert make(1).fit(values).result() == one_by_one.result() == rate.result() == expected


def test_nullable_booleans():
    expected = make(1).fit(OUTCOMES).result()
    assert make(1).fit(pd.Series(OUTCOMES, dtype="boolean")).result() == expected
    assert make(1).fit(pl.Series(OUTCOMES).cast(bool)).result() == expected


BAD = [
    np.nan,
    None,
    pd.NA,
    pd.NaT,
    np.ma.masked,
    "",
    "  ",
    "nan",
    "maybe",
    "1,0",
    "1_0",
    0.5,
    -1,
    np.inf,
    1j,
    [1, 0],
]


@pytest.mark.parametrize(
    ("rule", "bad"),
    [(1, x) for x in [*BAD, 2, "2"]] + [(6, x) for x in [*BAD, "2.5", 1e40, 10**40]],
    ids=repr,
)
def test_a_bad_value_is_named_and_nothing_is_applied(rule, bad):
    estimator = make(rule).partial_fit([1, 0])
    before = estimator.to_dict()
    for feed in (estimator.partial_fit, estimator.fit, lambda x: estimator.fit(iter(x))):
        with pytest.raises(ValueError, match=re.escape(f"X={bad!r} at position 2")):
            feed([1, 1, bad, 0])
    assert estimator.to_dict() == before

    family = "poisson" if rule == 6 else "bernoulli"
    rate = (PoissonRate if rule == 6 else BernoulliRate)(atol=estimator.atol)
    for adapter in (rate, RateMonitor(0.5, family=family, atol=estimator.atol)):
        before = adapter.to_dict()
        with pytest.raises(ValueError, match=re.escape(f"x={bad!r}")):
            adapter.update(bad)
        with pytest.raises(ValueError, match="position 1"):
            adapter.update_many([1, bad])
        assert adapter.to_dict() == before


@pytest.mark.parametrize(
    "column",
    [
        np.ma.array([1, 1, 1], mask=[0, 1, 0]),
        np.ma.array([[1], [1]], mask=[[0], [1]]),
        np.array([1, np.nan]),
        np.array([1, -1], dtype=np.int8),
        pd.Series([1, None], dtype="Int64"),
        pd.Series([True, None], dtype="boolean"),
        pd.Series(["1", None], dtype="category"),
        pl.Series([True, None]),
        pl.Series([1, None]),
    ],
    ids=lambda x: type(x).__name__,
)
@pytest.mark.parametrize("rule", [1, 6])
def test_bad_values_in_columns(column, rule):
    with pytest.raises(ValueError, match="at position 1"):
        make(rule).partial_fit(column)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.ones((3, 2)), r"shape \(3, 2\)"),
        (pd.DataFrame({"a": [1], "b": [0]}), "one column"),
        ({0, 1}, "not a batch"),
        ({"a": 1}, "not a batch"),
        (iter([1]), "An iterator can go to fit"),
        (np.array([1], dtype="timedelta64[ns]"), "position 0"),
        ("101", "'101'"),
    ],
)
def test_what_is_not_a_column(data, message):
    with pytest.raises(ValueError, match=message):
        make(1).partial_fit(data)


@pytest.mark.parametrize(
    "values",
    [np.full(5, 2**63 + 1, dtype=np.uint64), [2**70 + 1] * 5, np.full(999, 255, dtype=np.uint8)],
)
def test_totals_never_overflow(values):
    estimator, rate = PoissonEstimator(atol=0.3).partial_fit(values), PoissonRate(atol=0.3)
    for value in values:
        rate.update(value)
    assert estimator.result().total == rate.result().total == sum(map(int, values))


@pytest.mark.parametrize(
    ("estimator", "rule", "labels"),
    [
        (BernoulliEstimator(atol=0.1), OnStages, []),
        (PoissonEstimator(atol=0.1, method="anytime"), Anytime, []),
        (ABEstimator(atol=0.1, split="even"), TogetherRule, [np.tile(["A", "B"], 1000)]),
    ],
)
def test_an_interrupted_batch_leaves_its_first_values_taken(estimator, rule, labels, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    columns = [*labels, np.arange(2000) % 3 == 0]
    whole, estimator = clone(estimator).fit(*columns), clone(estimator)
    estimator.partial_fit(*(x[:10] for x in columns))
    with monkeypatch.context() as patch:
        patch.setattr(rule, "look", interrupted)
        with pytest.raises(KeyboardInterrupt):
            estimator.partial_fit(*(x[10:] for x in columns))
    seen = estimator.n_samples_seen_
    taken = sum(seen.values()) if labels else seen
    assert 10 < taken < 2000
    estimator.partial_fit(*(x[taken:] for x in columns))
    assert (estimator.n_samples_, estimator.interval_) == (whole.n_samples_, whole.interval_)
