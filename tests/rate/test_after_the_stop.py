"""Data that come after the stop: the watch on them, and the interval on all the data."""

import pickle

import numpy as np
import pytest
from saved_objects import FIXTURES
from scipy import stats

from seqest import AssumptionWarning, BernoulliEstimator, PoissonEstimator, from_dict
from seqest.river import BernoulliRate


def test_later_totals_warn_once_and_change_nothing(rng):
    estimator = BernoulliEstimator().partial_fit_totals(500, 5000)
    frozen = estimator.interval_, estimator.anytime_interval_, estimator.estimate_
    estimator = from_dict(estimator.partial_fit_totals(510, 5000).to_dict())
    with pytest.warns(AssumptionWarning, match="Later data contradict") as caught:
        estimator.partial_fit_totals([800] * 3, [5000] * 3)
    assert len(caught) == 1
    assert "huffle" not in str(caught[0].message)
    assert (estimator.interval_, estimator.anytime_interval_, estimator.estimate_) == frozen
    estimator.partial_fit_totals(900, 5000)


def test_a_late_change_in_single_events_warns(rng):
    rate = BernoulliRate()
    for x in (rng.random(200_000) < 0.1).tolist():
        rate.update(x)
    with pytest.warns(AssumptionWarning, match="Later data contradict"):  # noqa: PT031
        for x in (rng.random(5000) < 0.4).tolist():
            rate.update(x)
    assert rate.result().n_samples_seen == 205_000


def test_later_counts_show_their_spread(rng):
    estimator = PoissonEstimator(rtol=0.1).partial_fit(500)
    with pytest.warns(AssumptionWarning):  # noqa: PT031
        for count in rng.poisson(rng.gamma(50, 10, 40)):
            estimator.partial_fit(count)


def test_the_anytime_method_expects_the_rate_to_move():
    estimator = BernoulliEstimator(method="anytime").partial_fit_totals([5000, 9000], [50_000] * 2)
    assert not estimator.result().warnings


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")
def test_steady_streams_seldom_warn_however_long(rng):
    """A twentieth of these intervals miss, and a billion samples would show it."""
    sizes, warned = np.ceil(1.12 ** np.arange(170)).astype(int), 0
    for _ in range(2000):
        p = rng.uniform(0.02, 0.5)
        estimator = BernoulliEstimator(atol=0.05).fit(rng.random(410) < p)
        warned += bool(
            estimator.partial_fit_totals(rng.binomial(sizes, p), sizes).result().warnings
        )
    assert warned <= 2000 / 500


@pytest.mark.parametrize(("k", "n"), [(0, 1), (7, 7), (3, 40), (1000, 10**9), (8502, 44_700)])
def test_the_fixed_size_interval_is_clopper_and_pearsons(k, n):
    low, high = BernoulliEstimator().partial_fit_totals(k, n).fixed_size_interval()
    assert stats.binom.sf(k - 1, n, low) == pytest.approx(0.025) if k else low == 0
    assert stats.binom.cdf(k, n, high) == pytest.approx(0.025) if k < n else high == 1


@pytest.mark.parametrize(("k", "n"), [(0, 2), (523, 3890.1), (10**5, 0.001)])
def test_the_fixed_size_interval_for_counts_is_garwoods(k, n):
    expected = [stats.chi2.ppf(0.025, 2 * k) if k else 0, stats.chi2.ppf(0.975, 2 * k + 2)]
    interval = PoissonEstimator(rtol=0.3).partial_fit_totals(k, n).fixed_size_interval()
    assert interval == pytest.approx(np.array(expected) / (2 * n))


@pytest.mark.parametrize("cls", [BernoulliEstimator, PoissonEstimator])
def test_the_fixed_size_interval_on_huge_totals(cls):
    n = 10**20
    low, high = cls(rtol=0.3).partial_fit_totals(n // 4, n).fixed_size_interval()
    variance = 0.25 if cls is PoissonEstimator else 0.1875
    assert (high - low) / 2 == pytest.approx(1.96 * (variance / n) ** 0.5, rel=1e-3)
    low, high = cls(rtol=0.3).partial_fit_totals(0, n).fixed_size_interval()
    assert low == 0 < 3.68 < high * n < 5


def test_the_fixed_size_interval_uses_the_data_after_the_stop(rng):
    data = rng.random(5000) < 0.3
    rate = BernoulliRate(atol=0.1)
    assert rate.fixed_size_interval() == (0, 1)
    rate.update_many(data)
    exact = stats.binomtest(data.sum(), 5000).proportion_ci()
    assert rate.fixed_size_interval() == pytest.approx(tuple(exact))


def test_format_1_did_not_keep_the_total_after_the_stop():
    estimator = pickle.loads((FIXTURES / "format-1" / "bernoulli-done.pickle").read_bytes())
    with pytest.raises(ValueError, match="did not keep the total of the 50 samples"):
        estimator.fixed_size_interval()
