"""A/B tests with a split: all the variants stop together."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone

from seqest import ABEstimator, AssumptionWarning, from_dict
from seqest.river import ABTest

Z = stats.norm.isf(0.025)
quietly = pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")


def run_days(test, rng, rates_on, users=4000, shares=(0.5, 0.5), days=None):
    """Feeds daily totals until the test is done, or for this many days."""
    day = 0
    while day < days if days else not test.is_done():
        sizes = rng.multinomial(users, shares)
        rates = np.broadcast_to(rates_on(day), len(sizes))
        totals = (
            rng.binomial(sizes, rates) if test.family == "bernoulli" else rng.poisson(sizes * rates)
        )
        test.partial_fit_totals(list(test.variants), totals, sizes)
        day += 1
    return test


@quietly
def test_a_real_experiment_whose_rate_halves():
    test = ABEstimator(variants=("c", "t"), split="even")
    test.partial_fit_totals(["c", "t"], [3172, 3036], [16444, 16637])
    test.partial_fit_totals(["c", "t"], [11968, 11782], [149048, 148873])
    assert test.interval_["t"].low < -0.002 < test.interval_["t"].high
    assert sum(test.n_samples_.values()) in (16444 + 16637, 165492 + 165510)


SETTINGS = [
    {"atol": 0.1, "split": (70, 20, 10)},
    {"atol": 0.1, "split": (70, 20, 10), "threshold": -0.15, "min_samples": 500},
    {"atol": 0.15, "split": (70, 20, 10), "method": "anytime"},
    {"estimand": "ratio", "rtol": 0.5, "split": {"b": 2, "a": 7, "c": 1}, "family": "poisson"},
]


@pytest.mark.parametrize("arguments", SETTINGS, ids=str)
def test_any_cutting_stops_all_the_variants_at_one_user(arguments, rng):
    arguments = {"variants": ("a", "b", "c"), **arguments}
    labels = rng.choice(arguments["variants"], 9000, p=[0.7, 0.2, 0.1])
    outcomes = (rng.random(9000) < 0.3).astype(int)
    whole, pieces = ABEstimator(**arguments).fit(labels, outcomes), ABEstimator(**arguments)
    for i, rows in enumerate(np.split(np.arange(9000), np.sort(rng.integers(0, 3000, 12)))):
        pieces.partial_fit(labels[rows], outcomes[rows])
        pieces = from_dict(json.loads(json.dumps(pieces.to_dict()))) if i % 3 else pieces
    events = ABTest(**arguments)
    for i, user in enumerate(zip(labels.tolist(), outcomes.tolist(), strict=True)):
        events = pickle.loads(pickle.dumps(events)) if i == 333 else events
        events.update(*user)
    assert whole.result() == pieces.result() == events.result()
    used = pd.Series(outcomes).head(sum(whole.n_samples_.values()))
    assert whole.rates_ == pytest.approx(used.groupby(labels[: len(used)]).mean().to_dict())
    assert len(used) >= arguments.get("min_samples", 0)


def test_periods_may_come_in_any_order(rng):
    sizes = rng.multinomial(900, [0.5, 0.5], 12)
    sizes[2] = [9, 0]  # A period in which B had no users.
    totals = rng.binomial(sizes, 0.2)
    by_day, by_row, by_variant, at_once = (ABEstimator(atol=0.03, split="even") for _ in range(4))
    for k, n in zip(totals, sizes, strict=True):
        by_day.partial_fit_totals(["A", "B"], k, n)
        by_row.partial_fit_totals("B", k[1], n[1]).partial_fit_totals("A", k[0], n[0])
    by_variant.partial_fit_totals("B", totals[:, 1], sizes[:, 1])
    assert "12 periods wait for those of 'A'" in by_variant.result().notes[0]
    by_variant = from_dict(by_variant.to_dict()).partial_fit_totals("A", totals[:, 0], sizes[:, 0])
    at_once.partial_fit_totals(["A", "B"] * 12, totals.ravel(), sizes.ravel())
    assert by_day.result() == by_row.result() == by_variant.result() == at_once.result()
    assert list(by_day.n_samples_.values()) in np.cumsum(sizes, axis=0)[3:-1].tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "rates", "most"),
    [
        ({"atol": 0.01, "split": "even"}, (0.1, 0.12), 1.3),
        ({"atol": 0.01, "split": (90, 10)}, (0.1, 0.12), 1.35),
        ({"atol": 0.002, "split": "even"}, (0.1, 0.102), 1.15),
        ({"estimand": "ratio", "rtol": 0.03, "split": "even"}, (0.05, 0.051), 1.25),
        ({"atol": 0.01, "split": "even"}, (0.01, 0.012), 2.6),
    ],
    ids=str,
)
def test_the_users_needed(arguments, rates, most, rng):
    test, rates = ABEstimator(variants=(0, 1), **arguments), np.array(rates)
    shares = np.array([0.5, 0.5] if test.split == "even" else [0.9, 0.1])
    normal = Z**2 * np.sum(rates * (1 - rates) / shares / (test.atol or test.rtol * rates) ** 2)
    planned, used = sum(test.plan().expected_samples(rates).values()), []
    for _ in range(40):
        labels = (rng.random(int(2 * planned)) < shares[1]).astype(int)
        used.append(
            sum(test.fit(labels, rng.random(len(labels)) < rates[labels]).n_samples_.values())
        )
    # The ratio's forecast is on a high tooth of its sawtooth, above what random labels take.
    assert planned <= (1.3 if test.estimand == "ratio" else most) * normal
    noise = 3 * stats.sem(used)
    assert np.mean(used) <= most * normal + noise
    half_a_gap = 0.06 if test.estimand == "ratio" else 0.03  # Random labels shift the looks.
    assert np.mean(used) == pytest.approx(planned, abs=half_a_gap * planned + noise)
    assert sum(test.plan().samples_quantile(rates, 0.99).values()) >= 0.99 * planned


@pytest.mark.slow
@pytest.mark.parametrize("method", ["tuned", "anytime"])
@pytest.mark.parametrize(
    ("shares", "rates_on"),
    [
        ((0.5, 0.5), lambda day: 0.1 + 0.02 * (day % 7 in (2, 3))),
        ((0.9, 0.1), lambda day: 0.1 + 0.015 * 0.8**day),
        ((0.8, 0.2), lambda day: 0.05 + 0.015 * day),
    ],
    ids=["weekends", "novelty", "ramp"],
)
@quietly
def test_shared_trends_give_no_false_effects_and_no_warning(shares, rates_on, method, rng):
    runs = 300 if method == "tuned" else 30
    tests = [
        run_days(ABEstimator(split=shares, method=method), rng, rates_on, shares=shares)
        for _ in range(runs)
    ]
    false = sum(not test.interval_["B"].low < 0 < test.interval_["B"].high for test in tests)
    assert stats.binomtest(false, runs, 0.05, alternative="greater").pvalue > 0.05
    assert sum(bool(test._run.findings.messages) for test in tests) <= 1


@pytest.mark.parametrize(
    "rates_on",
    [
        lambda day: 0.1 + np.array([0, 0.04]) + 0.01 * day,
        lambda day: np.array([0.1, 0.14]) * 1.1**day,
    ],
    ids=["added", "multiplied"],
)
def test_a_shared_trend_under_a_real_effect_does_not_warn(rates_on, rng):
    test = run_days(ABEstimator(split="even"), rng, rates_on, users=40_000, days=14)
    assert not test.result().warnings


@pytest.mark.parametrize("change", [2, 20], ids=["before the stop", "after it"])
def test_an_effect_that_changes_warns(change, rng):
    with pytest.warns(AssumptionWarning, match="effect of 'B' changed over time"):
        run_days(
            ABEstimator(split="even"),
            rng,
            lambda day: [0.1, 0.15 if day < change else 0.1],
            days=30,
        )


def test_lost_users_trip_the_check_of_the_split(rng):
    test, sizes = ABEstimator(split="even"), rng.multinomial(4000, [0.5, 0.5], 6)
    totals = rng.binomial(sizes, 0.1)
    sizes[:, 1] -= (sizes[:, 1] - totals[:, 1]) // 5
    with pytest.warns(AssumptionWarning, match=r"should have 50% / 50%, but have 5[45].* lost"):
        test.partial_fit_totals(["A", "B"] * 6, totals.ravel(), sizes.ravel())


def test_no_warning_hides_another():
    test = ABEstimator(split="even")
    with pytest.warns(AssumptionWarning) as caught:
        test.partial_fit_totals(
            ["A", "B"] * 3,
            [300, 500, 600, 600, 2600, 700],
            [3000, 2000, 6000, 4000, 6001, 4001],
            cumulative=True,
        )
    assert len(caught) == len(test.result().warnings) == 3
    for words in ("split is not", "changed over time", "come late"):
        assert words in " ".join(test.result().warnings)


@pytest.mark.slow
@quietly
def test_well_behaved_tests_seldom_warn(rng):
    sizes, found = np.ceil(50 * 1.25 ** np.arange(45)).astype(int), []
    for _ in range(1000):
        users = rng.multinomial(sizes, [0.6, 0.3, 0.1])
        test = ABEstimator(variants=(0, 1, 2), split=(6, 3, 1), atol=0.2)
        test.partial_fit_totals([0, 1, 2] * 45, rng.binomial(users, 0.2).ravel(), users.ravel())
        found += test._run.findings.messages
    assert found.count("split") <= 1
    assert len(found) <= 2


def test_overdispersed_counts_warn(rng):
    test = ABEstimator(split="even", family="poisson", estimand="ratio", rtol=0.1)
    with pytest.warns(AssumptionWarning, match="overdispersed"):
        test.fit(["A", "B"] * 2000, rng.negative_binomial(2, 0.5, 4000))


def test_verdicts(rng):
    arguments = {"variants": ("A", "B", "C"), "split": "even", "threshold": 0}
    test = run_days(ABEstimator(**arguments), rng, lambda day: [0.1, 0.16, 0.05], 600, [1 / 3] * 3)
    assert test.verdict_ == test.result().verdict == {"B": "above", "C": "below"}
    assert "came early" in " ".join(str(test.result()).split())
    assert sum(test.n_samples_.values()) < 9000
    assert sum(test.plan().expected_samples([0.1, 0.16, 0.05]).values()) < 6000
    same = ABEstimator(**arguments).partial_fit_totals(["A", "B", "C"], [5000] * 3, [50_000] * 3)
    assert same.verdict_ == {"B": "close", "C": "close"}
    no_worse = clone(same).set_params(threshold=-0.02)
    assert set(
        no_worse.partial_fit_totals(["A", "B", "C"], [800] * 3, [8000] * 3).verdict_.values()
    ) == {"above"}
    assert (
        ABEstimator(split="even").partial_fit_totals(["A", "B"], [9, 9], [10**5] * 2).verdict_
        is None
    )


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("method", ["tuned", "anytime"])
@pytest.mark.parametrize(
    ("arguments", "rates", "truth"),
    [
        ({"atol": 0.05, "threshold": 0}, [0.2, 0.2], 0),
        ({"estimand": "ratio", "rtol": 0.3, "threshold": 1, "family": "poisson"}, [0.1, 0.15], 1.5),
    ],
    ids=["difference", "ratio"],
)
def test_the_promise_with_a_threshold(arguments, rates, truth, method, rng):
    misses, runs = 0, 120
    for _ in range(runs):
        test = ABEstimator(split=(3, 1), confidence_level=0.8, method=method, **arguments)
        low, high = run_days(test, rng, lambda day: rates, 150, (0.75, 0.25)).interval_["B"]
        misses += not low < truth < high
    assert misses <= 0.2 * runs


@pytest.mark.filterwarnings("ignore:The allocation shifted")
def test_the_anytime_method_takes_adaptive_allocation(rng):
    test = ABTest(atol=0.15, method="anytime")
    while not test.is_done():
        leader = "B" if test.get()["B"] > 0 else "A"
        variant = leader if rng.random() < 0.6 else rng.choice(["A", "B"])
        test.update(variant, rng.random() < {"A": 0.2, "B": 0.5}[variant])
    assert test.result().interval["B"].low < 0.3 < test.result().interval["B"].high


def errors_wide(test, sizes, rates):
    totals = np.round(np.multiply(sizes, rates))
    low, high = test.partial_fit_totals(["A", "B"], totals, sizes).anytime_interval_["B"]
    variances = np.multiply(rates, np.subtract(1, rates)) / sizes
    if test.estimand == "ratio":
        return np.log(high / low) / 2 / np.sqrt(np.sum(variances / np.square(rates)))
    return (high - low) / 2 / np.sqrt(variances.sum())


@pytest.mark.parametrize(
    ("arguments", "rates"),
    [
        ({"split": "even"}, [0.1, 0.12]),
        ({"split": (90, 10)}, [0.1, 0.12]),
        ({"split": "even"}, [0.4, 0.5]),
        ({"split": "even", "atol": 0.002}, [0.1, 0.102]),
        ({"split": "even", "estimand": "ratio", "rtol": 0.03}, [0.05, 0.051]),
    ],
    ids=str,
)
def test_the_anytime_interval_at_the_planned_stop(arguments, rates):
    test = ABEstimator(**arguments)
    assert (
        errors_wide(test, np.round(list(test.plan().expected_samples(rates).values())), rates)
        <= 3.6
    )


def test_the_anytime_interval_without_a_split():
    assert errors_wide(ABEstimator(), np.array([9000, 9000]), [0.1, 0.12]) < 3.8
    assert errors_wide(ABEstimator(), np.array([9000, 1000]), [0.1, 0.12]) < 4.6


@pytest.mark.parametrize("split", [None, "even"])
@pytest.mark.slow
def test_rare_conversions_exclude_a_ratio_of_one(split):
    test = ABEstimator(estimand="ratio", split=split)
    low, high = test.partial_fit_totals(["A", "B"], [100, 200], [10**7] * 2).anytime_interval_["B"]
    assert 1 < low < 2 < high < 4.5


@pytest.mark.parametrize("estimand", ["difference", "ratio"])
@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
@pytest.mark.filterwarnings("ignore:The split is not as intended")
def test_the_anytime_interval_is_the_range_of_its_region(estimand, family, rng):
    """By brute force on a grid of rates, with the mixture written out afresh."""
    margin = {"atol": 0.1} if estimand == "difference" else {"rtol": 0.3}
    test = ABEstimator(split=(2, 1), estimand=estimand, family=family, min_samples=10**6, **margin)
    mixture, grid = test.plan()._design.mixture, np.linspace(1e-4, 0.9999, 500)[:, None]
    weights = np.exp(mixture.log_weights)
    for sizes in ([200, 100], [150, 130], [90, 40]):
        totals, ratios = rng.binomial(sizes, [0.4, 0.3]), []
        for tilts, n, k in zip(
            (-mixture.tilts / 3, mixture.tilts * 2 / 3), sizes, totals, strict=True
        ):
            rise = grid * np.expm1(tilts)
            ratios.append(
                np.exp(
                    np.minimum(
                        tilts * k - n * (np.log1p(rise) if family == "bernoulli" else rise), 300
                    )
                )
            )
        a, b = (ratios[0] @ weights)[:, None], ratios[1] @ weights
        kept = 0.88 * (ratios[0] * weights) @ ratios[1].T + 0.1 * a * b + 0.01 * (a + b) < 20
        values = (grid.T - grid if estimand == "difference" else grid.T / grid)[kept]
        low, high = clone(test).partial_fit_totals(["A", "B"], totals, sizes).anytime_interval_["B"]
        assert (
            values.min() - 0.02 < low <= values.min() < values.max() <= high < values.max() + 0.02
        )


@pytest.mark.parametrize("estimand", ["difference", "ratio"])
@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
@pytest.mark.parametrize(
    ("totals", "sizes"),
    [
        ([0, 0], [0, 0]),
        ([0, 3], [0, 5]),
        ([0, 0], [9, 9]),
        ([0, 900], [10**4] * 2),
        ([900, 0], [10**4] * 2),
        ([50, 50], [50, 50]),
        ([10**23, 2 * 10**23], [10**24] * 2),
    ],
    ids=str,
)
def test_extreme_counts(estimand, family, totals, sizes):
    margin = {"atol": 0.1} if estimand == "difference" else {"rtol": 0.3}
    threshold = int(estimand == "ratio")
    test = ABEstimator(
        split="even", estimand=estimand, family=family, threshold=threshold, **margin
    )
    result = from_dict(test.partial_fit_totals(["A", "B"], totals, sizes).to_dict()).result()
    estimate = result.estimate["B"]
    for intervals in (result.anytime_interval, result.interval, test.fixed_size_interval()):
        if intervals:
            low, high = intervals["B"]
            assert low <= estimate <= high or (np.isnan(estimate) and low < threshold < high)
    assert result.done == (sizes[0] > 99) or sizes[0] == 50
    json.dumps(result.records(), allow_nan=False)
    assert "variant" in str(result)


@quietly
def test_the_fixed_size_interval_uses_all_the_data():
    test = ABEstimator(split="even", atol=0.05)
    test.partial_fit_totals(["A", "B"] * 2, [502, 279, 8000, 8000], [2700, 1489, 42_000, 44_000])
    low, high = test.fixed_size_interval()["B"]
    assert low < -0.0133 < -0.0031 < high < low + 1.1 * (0.0133 - 0.0031)


def test_a_margin_that_dwarfs_the_rates():
    test = ABEstimator(split="even").partial_fit_totals(["A", "B"], [10, 20], [10**6] * 2)
    assert "dwarfs the rates" in test.result().notes[0]
    assert "estimand='ratio'" in str(test.result())
    assert not test.fit(["A", "B"] * 5000, np.arange(10_000) % 99 == 0).result().notes


def test_a_hundred_variants(rng):
    test = ABEstimator(variants=range(100), split="even", atol=0.05)
    run_days(test, rng, lambda day: 0.1, 20_000, [0.01] * 100)
    frame = pd.DataFrame(test.result().records())
    assert frame.variant.tolist() == list(range(100))
    assert frame.estimate[1:].abs().max() < 0.05
    assert frame.estimate.isna().tolist() == [True] + [False] * 99


def test_a_split_by_integer_names_survives_json():
    test = ABEstimator(variants=(2, 1), split={1: 10, 2: 90}, atol=0.1).partial_fit([1, 2], [0, 1])
    restored = from_dict(json.loads(json.dumps(test.to_dict()))).partial_fit(1, 1)
    assert restored.result().split == {2: 0.9, 1: 0.1}


def test_the_plan():
    plan = ABEstimator(split=(90, 10)).plan()
    users = plan.expected_samples(0.1)
    assert users["A"] == pytest.approx(9 * users["B"])
    assert "stop together, on traffic split 90% / 10%" in plan.summary()
    assert from_dict(plan.to_dict()) is plan is pickle.loads(pickle.dumps(plan))
    assert plan.max_samples is None
    with pytest.raises(ValueError, match="stop together"):
        plan.stops(100, 5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"split": "equal"}, "split='equal' must be 'even'"),
        ({"split": 0.5}, "split=0.5"),
        ({"split": (1, 2, 3)}, "a weight for each"),
        ({"split": {"A": 1, "b": 1}}, "a weight for each"),
        ({"split": (1, 0)}, r"split\['B'\]=0 .* from 1e-300"),
        ({"split": (1, 1e-9)}, "a share of 1e-09"),
        ({"split": "even", "estimand": "rates"}, "leave out split"),
        ({"split": "even", "method": "paper"}, "method='paper' is for variants that stop apart"),
        ({"split": "even", "stages": [500]}, r"stages=\(500,\)"),
        ({"split": "even", "growth": 0.5}, "growth=0.5"),
        ({"threshold": 0}, "threshold=0 needs .* split='even'"),
        ({"min_samples": 99}, "min_samples=99 needs"),
        ({"split": "even", "threshold": 5}, "0 asks which is better"),
        ({"split": "even", "threshold": 0, "estimand": "ratio"}, "1 asks which is better"),
    ],
)
def test_nonsense_parameters(arguments, message):
    with pytest.raises(ValueError, match=message):
        ABEstimator(**arguments).plan()


def test_without_a_split_ignored_data_are_pointed_out(rng):
    even = run_days(ABEstimator(), rng, lambda day: [0.1, 0.14], users=1000)
    assert "The test has ignored data" in even.result().notes[0]
    with pytest.warns(AssumptionWarning, match="'A' used the first 1.% of its data.*split="):
        run_days(ABEstimator(), rng, lambda day: 0.1, shares=(0.9, 0.1))
    test = ABEstimator().partial_fit_totals(["A", "B"], [2000, 2400], [20_000] * 2)
    assert not test.result().notes
    with pytest.warns(AssumptionWarning, match="outside its interval.*split="):
        test.partial_fit_totals(["A", "B"], [1090, 1100], [10_000] * 2).partial_fit_totals(
            ["A", "B"], [2160, 2200], [20_000] * 2
        )


@pytest.mark.parametrize(
    ("arguments", "first", "later"),
    [
        ({"threshold": 0}, ([0, 18], [600] * 2), ([90_000, 30_000], [300_000] * 2)),
        ({}, ([5, 5], [10_000] * 2), ([150, 90_000], [300_000] * 2)),
    ],
    ids=["early verdict", "few events"],
)
def test_later_data_that_contradict_the_interval_warn(arguments, first, later):
    test = ABEstimator(split="even", **arguments).partial_fit_totals(["A", "B"], *first)
    interval = test.interval_["B"]
    with pytest.warns(AssumptionWarning, match="^Later data contradict the interval"):
        test.partial_fit_totals(["A", "B"], *later)
    assert test.interval_["B"] == interval


def test_anytime_histories_fed_one_after_the_other_warn_without_a_split():
    test, history = ABEstimator(method="anytime", atol=0.02), ([1000] * 3 + [500] * 27, [5000] * 30)
    test.partial_fit_totals("A", *history)
    with pytest.warns(AssumptionWarning, match="'B' used the first .* pass split="):
        test.partial_fit_totals("B", *history)


def test_totals_of_counts_are_said_to_be_unchecked():
    test = ABEstimator(split="even", family="poisson", estimand="ratio", min_samples=80)
    test.partial_fit_totals(["A", "B"] * 50, [1000] * 100, [1] * 100)
    assert "totals cannot show whether the counts vary" in test.result().notes[0]


@quietly
@pytest.mark.parametrize("size", [10**12, 10**17, 10**29])
def test_a_huge_variant_that_always_converts(size):
    test = ABEstimator(split="even", estimand="ratio", threshold=1, rtol=0.5)
    low, high = test.partial_fit_totals(["A", "B"], [size, size // 1000], [size] * 2).interval_["B"]
    assert 0.00099 < low < 0.001 < high < 0.00101
    test = ABEstimator(split="even").partial_fit_totals(["A", "B"], [size, 1], [size, 1])
    assert test.anytime_interval_["B"].low < -0.9 < 0 <= test.anytime_interval_["B"].high


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_fit_takes_one_label_with_an_iterator_and_refuses_unequal_iterators():
    assert ABEstimator(variants=(0, 1)).fit(1, iter([1, 0])).n_samples_ == {0: 0, 1: 2}
    with pytest.raises(ValueError, match="same length, but y has only 1"):
        ABEstimator().fit(iter("AB"), iter([1]))
