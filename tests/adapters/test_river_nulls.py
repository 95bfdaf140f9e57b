"""A null in any column that a tap or a wrapper reads is missing, and is never some value."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from river import base
from river_models import counter, counts

from seqest.river import Monitored, Tap

VALUES = [0, 1, None]
FRAMES = {
    "pandas float": pd.DataFrame({"v": VALUES}),
    "pandas nullable": pd.DataFrame({"v": VALUES}, dtype="Int64"),
    "pandas categorical": pd.DataFrame({"v": VALUES}, dtype="category"),
    "polars": pl.DataFrame({"v": VALUES}),
    "pyarrow": pa.table({"v": VALUES}),
    "pyarrow dictionary": pa.table({"v": pa.array(VALUES).dictionary_encode()}),
}
pytestmark = pytest.mark.parametrize("X", FRAMES.values(), ids=FRAMES)


class Echo(base.Classifier):
    """Predicts the feature `v`."""

    def learn_one(self, x, y):
        pass

    def learn_many(self, X, y):
        pass

    def predict_many(self, X):
        return X["v"]


def test_a_tap_skips_a_null_feature_and_refuses_a_null_label(X):
    tap = Tap(counter(), "v", "skip")
    tap.learn_many(X)
    assert (counts(tap.target), tap.n_missing) == ((2, 1), 1)
    with pytest.raises(ValueError, match="^y=.* at position 2"):
        Tap(counter()).learn_many(X, X["v"])


def test_a_null_prediction_is_not_scored_and_a_null_label_is_refused(X):
    model = Monitored(Echo(), counter())
    model.learn_many(X, [0, 0, 0])
    model.learn_many(X, [0, 0, 0], y_pred=X["v"])
    with pytest.raises(ValueError, match="must not be missing"):
        model.learn_many(X, X["v"], y_pred=[0, 0, 0])
    assert counts(model.monitor) == (4, 2)


def test_an_event_with_a_null_is_not_remembered_as_another(X):
    model = Monitored(Echo(), counter(), remember=9)
    model.predict_many(X)
    assert len({key for key, _ in model.to_dict()["state"]["served"]}) == 3
