"""scikit-learn's conventions."""

import pickle

import numpy as np
import pytest
from rules import draw, make
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Binarizer
from sklearn.utils import estimator_html_repr
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_is_fitted, validate_data

from seqest import ABEstimator, BernoulliEstimator, LiftEstimator, MeanEstimator, PoissonEstimator


class OneColumn:
    """No tag makes the checks send 0/1 data, so this maps what they send to one valid column."""

    def _column(self, X, reset):
        probe = self.__dict__.setdefault("probe_", Binarizer())
        return (
            validate_data(probe, X, reset=reset or not hasattr(probe, "n_features_in_"))[:, 0] > 1
        )

    def _feed(self, method, X, y, reset):
        column = self._column(X, reset)
        return (
            method(np.arange(len(column)) % 2, column)
            if isinstance(self, ABEstimator | LiftEstimator)
            else method(column, y)
        )

    def fit(self, X, y=None):
        return self._feed(super().fit, X, y, reset=True)

    def partial_fit(self, X, y=None):
        return self._feed(super().partial_fit, X, y, reset=False)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = tags.input_tags.string = tags.target_tags.required = False
        return tags


class CheckedBernoulli(OneColumn, BernoulliEstimator):
    pass


class CheckedPoisson(OneColumn, PoissonEstimator):
    pass


class CheckedMean(OneColumn, MeanEstimator):
    pass


class CheckedAB(OneColumn, ABEstimator):
    pass


class CheckedLift(OneColumn, LiftEstimator):
    pass


EXPECTED_FAILURES = {
    "check_n_features_in": "n_features_in_ is 1, whatever the checks' width.",
    "check_n_features_in_after_fitting": "n_features_in_ is 1, whatever the checks' width.",
}


@pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore::seqest.AssumptionWarning"
)
@parametrize_with_checks(
    [
        CheckedBernoulli(atol=0.1),
        CheckedPoisson(atol=0.3),
        CheckedAB(variants=(0, 1), atol=0.2),
        CheckedAB(variants=(0, 1), atol=0.2, split="even"),
        CheckedMean(),
        CheckedLift(variants=(0, 1)),
    ],
    expected_failed_checks=lambda estimator: EXPECTED_FAILURES,
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_a_clone_has_the_parameters_and_no_data():
    estimator = BernoulliEstimator(atol=0.1, stages=[50, 120]).partial_fit([1])
    twin = clone(estimator)
    assert twin.get_params() == estimator.get_params()
    with pytest.raises(NotFittedError):
        check_is_fitted(twin)


def test_a_failed_first_batch_leaves_it_unfitted():
    estimator = make(1)
    with pytest.raises(ValueError, match="position 0"):
        estimator.partial_fit([7])
    with pytest.raises(NotFittedError):
        check_is_fitted(estimator)


def test_a_pickle_in_mid_stage_carries_on(rng):
    data = draw(1, rng, 500)
    estimator = make(1, "paper").partial_fit(data[:77])
    estimator.note = "mine"
    restored = pickle.loads(pickle.dumps(estimator))
    assert restored.note == "mine"
    assert restored.partial_fit(data[77:]).result() == make(1, "paper").fit(data).result()


def test_the_last_step_of_a_pipeline(rng):
    scores = rng.normal(size=(500, 1))
    pipeline = make_pipeline(Binarizer(threshold=1), make(1)).fit(scores)
    assert pipeline[-1].result() == make(1).fit(scores > 1).result()
    assert "BernoulliEstimator" in estimator_html_repr(pipeline)


@pytest.mark.parametrize(
    "build",
    [
        lambda: BernoulliEstimator(atol=-1),
        lambda: ABEstimator(variants=5),
        lambda: make(3).partial_fit([]),
        lambda: make(1).partial_fit([0, 1]).set_params(atol=-1),
        lambda: MeanEstimator().partial_fit([3]),
        lambda: ABEstimator(split="even").partial_fit("A", 1),
        lambda: LiftEstimator(min_lift=-1),
        lambda: LiftEstimator().partial_fit("A", 1),
        lambda: make(5).fit([1] * 500),
        lambda: ABEstimator(atol=0.2).partial_fit("A", 1),
    ],
)
def test_the_html_repr_in_every_state(build):
    estimator = build()
    assert type(estimator).__name__ in estimator_html_repr(estimator)
