"""When River's insides move, seqest works on, or refuses and names River's version."""

import pickle
import re
import subprocess
import sys

import pytest
import river
from river import bandit, base, compose, feature_extraction, feature_selection
from river.preprocessing import StandardScaler
from river_models import EVENTS, LR, counter, counts

from seqest.river import (
    BernoulliRate,
    ErrorRate,
    Monitored,
    Tap,
    _insides,
    group_results,
    progressive_val_until_done,
)

SWITCH = "_LEARN_UNSUPERVISED_DURING_PREDICT"


@pytest.fixture(autouse=True)
def first_use():
    _insides.check_taps.cache_clear()
    _insides.check_wrappers.cache_clear()


def refused(user):
    return pytest.raises(RuntimeError, match=f"^{user} .* River {re.escape(river.__version__)}")


def counted(tap):
    """What the tap counts of 50 events that are each predicted three times."""
    model = tap | StandardScaler() | LR()
    with compose.learn_during_predict():
        for x, y in EVENTS[:50]:
            for _ in range(3):
                model.predict_one(x)
            model.learn_one(x, y)
    return counts(tap.target)[0]


WITHOUT_THE_BASE_CLASS = """
import sys
from river import base, linear_model
del base.MiniBatchSupervisedTransformer, base.transformer.MiniBatchSupervisedTransformer

from seqest.river import BernoulliRate, BoundedMean, ErrorRate, RateMonitor
RateMonitor(atol=0.2).update(1), BernoulliRate(atol=0.2).update(1), BoundedMean().update(1)
errors = ErrorRate(atol=0.2)
errors.update(1, 0), errors.get()
assert "seqest.river._insides" not in sys.modules

from seqest.river import Monitored, Tap
labels = BernoulliRate(atol=0.2)
Monitored(Tap(labels) | linear_model.LogisticRegression(), errors).learn_one({"a": 1}, True)
print(labels.result().n_samples, errors.result().n_samples)
"""


@pytest.mark.slow
def test_everything_works_without_a_base_class_of_transformers():
    printed = subprocess.check_output([sys.executable, "-c", WITHOUT_THE_BASE_CLASS], text=True)
    assert printed.split() == ["1", "2"]


class Overriding(Tap):
    @property
    def _supervised(self):
        return super()._supervised


class OverridingByAHelper(Overriding):
    @property
    def _supervised(self):
        return self.needs_labels()

    def needs_labels(self):
        return super()._supervised


@pytest.mark.parametrize("cls", [Tap, Overriding, OverridingByAHelper])
def test_a_subclass_that_overrides_supervised_counts_each_event_once(cls):
    assert counted(cls(counter(), "ip_in_url")) == 50
    assert not (cls(counter(), "ip_in_url") | StandardScaler())._supervised


def test_a_subclass_that_asks_to_be_taught_by_predictions_is_warned():
    class Unsupervised(Tap):
        _supervised = False

    with pytest.warns(UserWarning, match="more than once.*leave it supervised"):
        counted(Unsupervised(counter(), "ip_in_url"))


def test_a_tap_counts_right_with_the_pipeline_module_renamed(monkeypatch):
    monkeypatch.setattr(compose.pipeline, "__name__", "river.compose.chain")
    monkeypatch.setattr(compose.Pipeline, "__module__", "river.compose.chain")
    assert counted(Tap(counter(), "ip_in_url")) == 50


def test_a_tap_that_cannot_recognise_its_pipeline_is_refused(monkeypatch):
    stored = pickle.dumps(Tap(counter(), "ip_in_url"))
    _insides.check_taps.cache_clear()
    monkeypatch.setattr(compose.pipeline, "__name__", "river.compose.chain")
    with refused("Tap"):
        Tap(counter(), "ip_in_url")
    restored = pickle.loads(stored)
    with refused("Tap"):
        counted(restored)
    assert counts(restored.target)[0] == counts(Monitored(LR(), counter()).monitor)[0] == 0


def test_a_switch_that_pipelines_no_longer_read_is_refused(monkeypatch):
    monkeypatch.setattr(compose.Pipeline, SWITCH, property(lambda _: False, lambda *_: None))
    with refused("Tap"):
        Tap(counter())
    with refused("Monitored"):
        Monitored(LR(), counter())


def test_an_isinstance_that_no_longer_looks_inside_a_wrapper_is_refused(monkeypatch):
    monkeypatch.delattr(type(base.Estimator), "__instancecheck__")
    with refused("Monitored"):
        Monitored(LR(), counter())


def test_checking_leaves_the_switch_as_it_was():
    with compose.learn_during_predict():
        model = Monitored(Tap(counter()) | StandardScaler() | LR(), counter())
        model.predict_one({"a": 1})
    assert model.model[1].counts == {"a": 1}


def test_private_attributes_that_are_gone_are_refused(monkeypatch):
    agg = feature_extraction.Agg("a", "b", BernoulliRate(atol=0.2))
    policy = bandit.EpsilonGreedy(0.1, reward_obj=BernoulliRate(atol=0.2))
    inclusion = feature_selection.PoissonInclusion(0.1)
    del agg._groups, policy._rewards, inclusion.included
    monkeypatch.delattr(base.Base, "_memory_usage")
    for grouped in (agg, policy):
        with refused("group_results"):
            group_results(grouped)
    with refused("Monitored"):
        Monitored(inclusion | LR(), counter())
    with refused("show_memory=True"):
        progressive_val_until_done(EVENTS, LR(), counter(), print_every=1, show_memory=True)
    assert progressive_val_until_done(EVENTS * 2, LR(), ErrorRate(atol=0.2)).is_done()
