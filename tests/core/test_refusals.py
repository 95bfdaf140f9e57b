"""A refusal is true of the value that it refuses, and no check in a proof passes on NaN."""

import math
import re

import numpy as np
import pytest

from seqest import ABEstimator, BernoulliEstimator, Interval, MeanEstimator, PoissonEstimator
from seqest._ab.joint import levels
from seqest._ab.joint.misses import Misses
from seqest._ab.joint.noise import Noise
from seqest._ab.joint.rule import JointStop
from seqest._ab.joint.search import lower_until
from seqest._core.families import BERNOULLI
from seqest._core.margins import Margin
from seqest._core.mixture import Mixture
from seqest._mean.design import MeanDesign
from seqest._rate.paper import PaperRule
from seqest.river import ABTest, BoundedMean


@pytest.mark.parametrize(
    ("estimator", "allowed"),
    [
        (BernoulliEstimator(threshold=9e-13), "from 1e-12 to 1 - 1e-12"),
        (ABEstimator(estimand="ratio", split="even", threshold=9e-13), "from 1e-12 to 1e+12"),
        (ABEstimator(split="even", threshold=1 - 1e-13), "to 0.999999999999 "),
        (ABEstimator(split=(1, 1e-310)), "from 1e-300 to 1e300"),
        (MeanEstimator((0, 1e200)), "from -1e30 to 1e30"),
        (MeanEstimator((0.1, 0.3), atol=0.2000001), "from 2e-08 to 0.2 "),
    ],
)
def test_a_refusal_gives_the_real_limits(estimator, allowed):
    with pytest.raises(ValueError, match=re.escape(allowed)):
        estimator.plan()


def test_the_limits_that_a_refusal_gives_are_allowed():
    assert MeanEstimator((0.1, 0.3), atol=0.2).fit([0.2]).is_done()
    assert MeanEstimator((0.1, 0.3), atol=2e-8).plan().expected_samples(std=0.1) > 1e13


@pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")
@pytest.mark.parametrize("column", [list, np.array])
def test_the_greatest_count_is_the_same_in_any_column(column):
    estimator = PoissonEstimator(rtol=0.5, method="anytime")
    assert estimator.partial_fit(column([1e30])).estimate_ == 1e30
    with pytest.raises(ValueError, match="from 0 to 1e30"):
        estimator.partial_fit(column([1.001e30]))


def test_an_argument_that_the_caller_changes_later_is_saved_as_it_was():
    split, variants, bounds = {"A": 9, "B": 1}, ["A", "B"], [0, 5]
    test, mean = ABTest(variants, split=split), BoundedMean(bounds)
    saved = test.to_dict(), mean.to_dict()
    split["B"], variants[1], bounds[1] = 9, "C", 1
    assert (test.to_dict(), mean.to_dict()) == saved


def test_a_search_finds_nothing_in_nan():
    assert lower_until(lambda x: math.nan, 1.0, 1.0) == 0
    assert lower_until(lambda x: 1.0 if x == 1 else math.nan, 1.0, 9.0) == 0


@pytest.mark.parametrize(
    ("owner", "bound"),
    [(Misses, "_alone"), (Misses, "second"), (Noise, "least"), (Noise, "bias")],
)
def test_the_joint_rule_does_not_stop_on_a_bound_of_nan(owner, bound, monkeypatch):
    def stops():
        rule = JointStop(bernoulli=True, ratio=False, margin=0.01, delta=0.05, variants=2)
        return rule.look([10**5, 10**5], [10**4, 10**4])

    assert stops()
    monkeypatch.setattr(levels, "_level", levels._level.__wrapped__)
    monkeypatch.setattr(owner, bound, lambda *_, **__: math.nan)
    assert not stops()


def test_no_other_rule_stops_on_nan(monkeypatch):
    assert not Mixture.focused(0.1, 1).rejects(BERNOULLI, 100, 10, math.nan, 0.05)
    monkeypatch.setattr(MeanDesign, "anytime_interval", lambda *_: Interval(math.nan, math.nan))
    assert not MeanEstimator((0, 1), threshold=0.5).partial_fit(np.zeros(999)).is_done()
    for tail in ("at_most", "at_least"):
        monkeypatch.setattr(BERNOULLI, tail, lambda k, n, theta: k * math.nan)
    assert PaperRule(BERNOULLI, Margin(0.1), 0.01).boundary(np.array([500.0])).never_stops.all()
