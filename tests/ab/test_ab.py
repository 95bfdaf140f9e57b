"""A/B tests."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from oracle import law_of
from scipy import stats

from seqest import ABEstimator, from_dict
from seqest._rate.totals.rules import BetweenStages
from seqest.river import ABTest

pytestmark = pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")


def joint_miss(estimator, rates):
    """Exactly, from the arms' independent stopping laws."""
    control, *others = (law_of(estimator, rate) for rate in rates)
    if estimator.estimand == "rates":
        pairs = zip([control, *others], rates, strict=True)
        return 1 - math.prod(
            1 - law.miss(rate, estimator.atol, estimator.rtol) for law, rate in pairs
        )
    base, hit = control.k / control.n, 1
    for law, rate in zip(others, rates[1:], strict=True):
        if estimator.estimand == "difference":
            low, high = (
                base + rate - rates[0] + side * estimator.atol * (1 - 1e-9) for side in (-1, 1)
            )
        else:
            low, high = (
                base * rate / rates[0] * (1 + side * estimator.rtol * (1 - 1e-9))
                for side in (-1, 1)
            )
        order = np.argsort(law.k / law.n)
        estimates, below = (law.k / law.n)[order], np.append(0, np.cumsum(law.mass[order]))
        hit = hit * (
            below[np.searchsorted(estimates, high)]
            - below[np.searchsorted(estimates, low, "right")]
        )
    return control.mass @ (1 - hit)


@pytest.mark.parametrize(
    ("estimator", "grid"),
    [
        (ABEstimator(atol=0.2), [0.001, 0.06, 0.15, 0.3, 0.5, 0.8, 0.999]),
        (ABEstimator(atol=0.05), [0.002, 0.03, 0.2, 0.8]),
        (ABEstimator(atol=0.2, confidence_level=0.6), [0.05, 0.3, 0.7]),
        (ABEstimator(atol=0.2, confidence_level=0.9999), [0.05, 0.3, 0.7]),
        (ABEstimator(atol=0.2, method="paper"), [0.05, 0.5]),
        (ABEstimator(atol=0.2, stages=[30, 90]), [0.05, 0.2, 0.5, 0.8]),
        (ABEstimator(atol=0.2, variants=list("abc")), [0.1, 0.5, 0.8]),
        (ABEstimator(estimand="ratio", rtol=0.3), [1e-4, 0.05, 0.6, 0.97]),
        (ABEstimator(estimand="ratio", rtol=0.3, method="paper"), [0.05, 0.6]),
        (ABEstimator(estimand="rates", atol=0.1, variants=list("abc")), [0.1, 0.5]),
        (ABEstimator(family="poisson", atol=0.5, growth=0.1), [0.01, 0.4, 3]),
        (ABEstimator(family="poisson", estimand="ratio", rtol=0.3, growth=0.1), [0.01, 1, 40]),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_the_joint_promise_exactly(estimator, grid):
    misses = [
        joint_miss(estimator, rates)
        for rates in itertools.product(grid, repeat=len(estimator.variants))
    ]
    assert 0 < max(misses) <= estimator.plan().miss_bound <= 1 - estimator.confidence_level


@pytest.mark.parametrize("rates", [(0.1, 0.35), (0.002, 0.04)])
@pytest.mark.slow
def test_the_joint_promise_on_ragged_and_uneven_totals(rates, rng):
    runs, misses, used = 150, 0, []
    for _ in range(runs):
        estimator = ABEstimator(atol=0.05)
        for variant, rate, most in zip("AB", rates, (30, 270), strict=True):
            sizes = rng.integers(1, most, 300)
            estimator.partial_fit_totals(variant, rng.binomial(sizes, rate), sizes)
        low, high = estimator.interval_["B"]
        misses += not low < rates[1] - rates[0] < high
        used.append(list(estimator.n_samples_.values()))
    assert stats.binomtest(misses, runs, 0.05, alternative="greater").pvalue > 0.01
    single = np.array(list(estimator.plan().expected_samples(rates).values()))
    assert np.all(np.mean(used, axis=0) <= 1.15 * single + [15, 135])


@pytest.mark.parametrize(
    ("estimator", "rates", "most"),
    [
        (ABEstimator(atol=0.01), (0.1, 0.12), 1.45 * 7514),
        (
            ABEstimator(estimand="ratio", rtol=0.1),
            (0.05, 0.055),
            1.5 * 1.96**2 * (19 + 945 / 55) / 0.01,
        ),
    ],
)
@pytest.mark.slow
def test_samples_against_normal_theory(estimator, rates, most):
    assert np.mean(list(estimator.plan().expected_samples(rates).values())) <= most


def test_any_batching_and_the_river_adapter_agree(rng):
    arguments = {"variants": ("control", "new", "newer"), "atol": 0.2}
    labels = rng.choice(arguments["variants"], 3000, p=[0.8, 0.15, 0.05])
    outcomes = rng.random(3000) < 0.3
    whole, pieces, events = (
        ABEstimator(**arguments).fit(labels, outcomes),
        ABEstimator(**arguments),
        ABTest(**arguments),
    )
    for rows in np.split(np.arange(3000), np.sort(rng.integers(0, 3000, 20))):
        pieces.partial_fit(pd.Series(labels[rows], dtype="category"), outcomes[rows].astype(str))
    for label, outcome in zip(labels, outcomes, strict=True):
        events.update(label, outcome)
    assert whole.is_done()
    assert whole.result() == pieces.result() == events.result()
    means = {v: outcomes[labels == v][:n].mean() for v, n in whole.n_samples_.items()}
    assert whole.rates_ == means
    assert (
        whole.estimate_
        == events.get()
        == {v: means[v] - means["control"] for v in ("new", "newer")}
    )
    assert whole.interval_["new"] == pytest.approx(whole.estimate_["new"] + np.array([-0.2, 0.2]))

    stream = iter(outcomes)
    lazy = ABEstimator(**arguments).fit(iter(labels), stream)
    assert lazy.estimate_ == whole.estimate_
    assert (
        3000 - len(list(stream))
        == np.flatnonzero(labels == "newer")[whole.n_samples_["newer"] - 1] + 1
    )


def test_it_says_which_variants_need_data():
    estimator = ABEstimator(atol=0.2)
    assert estimator.needs_data_ == ("A", "B")
    estimator.partial_fit("A", [0] * 200).partial_fit("B", [0, 1])
    assert (estimator.needs_data_, estimator.is_done(), estimator.interval_) == (
        ("B",),
        False,
        None,
    )
    assert estimator.samples_to_next_look_["A"] == 0 < estimator.samples_to_next_look_["B"]
    low, high = estimator.anytime_interval_["B"]
    assert low < estimator.estimate_["B"] < high
    assert "still needs" in str(estimator.result())


@pytest.mark.parametrize(("totals", "ratio"), [((0, 5), math.inf), ((5, 0), 0), ((0, 0), math.nan)])
def test_a_variant_without_conversions(totals, ratio):
    estimator = ABEstimator(estimand="ratio", rtol=0.3).partial_fit_totals(
        ["A", "B"], totals, [10**6] * 2
    )
    assert estimator.estimate_["B"] == pytest.approx(ratio, nan_ok=True)
    assert not estimator.is_done()
    assert "unknown" in str(estimator.result())
    assert ABEstimator(atol=0.2).partial_fit_totals(["A", "B"], totals, [10**6] * 2).is_done()


def test_when_one_arm_fails_its_check_every_arm_falls_back(monkeypatch):
    estimator = ABEstimator(atol=0.2).partial_fit("A", [0, 1] * 100)
    assert estimator.needs_data_ == ("B",)
    monkeypatch.setattr(BetweenStages, "_is_proved", lambda *_: False)
    assert estimator.partial_fit_totals("B", 50, 100).needs_data_ == ("A", "B")
    estimator = from_dict(estimator.to_dict())
    assert estimator.result().samples_remaining["A"] > 300
    while not estimator.is_done():
        estimator.partial_fit(["A", "A", "B", "B"], [0, 1, 0, 1])
    # Each arm's own confidence sequence, at the reserve, now fits half the margin.
    assert all(2 * n * 0.1**2 > math.log(2 / 1e-4) for n in estimator.n_samples_.values())


def test_bad_data_apply_nothing():
    estimator = ABEstimator(variants=("control", "new"), atol=0.2).partial_fit("new", 1)
    before = estimator.to_dict()
    for feed, message in [
        (
            lambda: estimator.partial_fit(["new", "New"], [1, 1]),
            "'New' at position 1 .* 'control', 'new'",
        ),
        (lambda: estimator.partial_fit(["new", None], [1, 1]), "None at position 1"),
        (lambda: estimator.partial_fit(["control", "new"], [1, 2]), "y=2 at position 1"),
        (lambda: estimator.partial_fit(["new"], [1, 1]), "X has 1 and y has 2"),
        (lambda: estimator.partial_fit_totals("old", 1, 2), "variant='old'"),
        (lambda: estimator.partial_fit_totals(["control", "new"], [1, 3], [2, 2]), "row 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            feed()
    assert estimator.to_dict() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"variants": "AB"}, "variants='AB'"),
        ({"variants": ["A"]}, "2 to 100 different"),
        ({"variants": ["A", "A"]}, "2 to 100 different"),
        ({"variants": {"A", "B"}}, "the control first"),
        ({"estimand": "lift"}, "estimand='lift'"),
        ({"rtol": 0.1}, "rtol=0.1 does not go with estimand='difference'"),
        ({"estimand": "ratio", "atol": 0.1}, "atol=0.1 does not go"),
        ({"family": "poisson"}, "Give atol"),
        ({"atol": 0.2, "stages": [10, 20]}, "A last stage of"),
    ],
)
def test_nonsense_parameters(arguments, message):
    with pytest.raises(ValueError, match=message):
        ABEstimator(**arguments).plan()


def test_the_plan_takes_rates_in_any_form():
    plan = ABEstimator(atol=0.2).plan()
    assert plan is ABEstimator(atol=0.2, variants=["A", "B"]).plan()
    assert plan.expected_samples({"B": 0.3, "A": 0.1}) == plan.expected_samples([0.1, 0.3])
    assert plan.samples_quantile(0.5, 1) == {"A": plan.max_samples, "B": plan.max_samples}
    with pytest.raises(ValueError, match="one rate for each"):
        plan.expected_samples({"A": 0.1})


def test_names_stay_text_in_html():
    estimator = ABEstimator(variants=("<script>a</script>", "<img src=x>"), atol=0.2)
    estimator.partial_fit(estimator.variants, [0, 1])
    for thing in (estimator, estimator.result(), estimator.plan()):
        html = thing._repr_html_()
        assert "<script>a" not in html
        assert "<img src=x>" not in html
        assert "&lt;script&gt;a" in html
