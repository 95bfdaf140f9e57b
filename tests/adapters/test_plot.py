"""What each picture draws."""

import io

import pytest
from matplotlib import pyplot
from rules import RULES, draw, make

from seqest import ABEstimator, BernoulliEstimator, plot

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def line(ax, label):
    return next(line for line in ax.lines if label in line.get_label())


def rendered(ax):
    svg = io.StringIO()
    with pyplot.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    return svg.getvalue()


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.slow
def test_a_run_ends_at_its_stop(rule, rng):
    data, ax = draw(rule, rng, 2000), pyplot.subplots()[1]
    estimator = make(rule).fit(data)
    assert plot.boundary(make(rule), data, ax=ax) is ax
    assert line(ax, "running").get_xydata()[-1].tolist() == [
        estimator.n_samples_,
        estimator.estimate_,
    ]
    assert f"stop at {estimator.n_samples_}" in rendered(plot.boundary(estimator))
    for source in (estimator.plan(), make(rule), make(rule).partial_fit(0)):
        assert "keep sampling" in rendered(plot.boundary(source))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.slow
def test_the_curves_are_the_plans_figures(rule):
    plan = make(rule, "paper").plan()
    theta, mean = line(plot.expected_samples(plan), "mean").get_data()
    assert mean[::20].tolist() == plan.expected_samples(theta[::20]).tolist()
    ax = plot.miss_probability(plan, [0.1, 0.2])
    assert line(ax, "miss").get_ydata().tolist() == plan.miss_probability([0.1, 0.2]).tolist()
    assert line(ax, "promised").get_ydata()[0] == 0.05


def test_a_threshold_shows_in_every_picture():
    plan = BernoulliEstimator(atol=0.1, threshold=0.3).plan()
    for draw_plan in (plot.boundary, plot.expected_samples, plot.miss_probability, plot.verdicts):
        assert 0.3 in line(draw_plan(plan), "threshold").get_xydata()
    theta, chance = line(plot.verdicts(plan, [0.2, 0.4]), "above").get_data()
    assert chance.tolist() == plan.verdict_probabilities(theta)["above"].tolist()


def test_the_fixed_size_is_the_exact_one():
    ax = plot.expected_samples(BernoulliEstimator(atol=0.05), [0.1, 0.5])
    assert line(ax, "fixed").get_ydata()[0] == 391
    ax = plot.expected_samples(BernoulliEstimator(atol=0.01), [0.1, 0.5])
    assert line(ax, "fixed").get_ydata()[0] == 9651


@pytest.mark.parametrize("n", [0, 5, 5000])
@pytest.mark.parametrize(
    "arguments",
    [{"atol": 0.2}, {"estimand": "ratio", "rtol": 0.3}, {"estimand": "rates", "atol": 0.2}],
)
@pytest.mark.filterwarnings("ignore:The interval of .* holds 0")
def test_variants_names_stay_text(arguments, n):
    names = ["$5 off $10", r"$\oops{$", "<b>new</b>"]
    test = ABEstimator(variants=names, method="paper", **arguments)
    svg = rendered(
        plot.ab_intervals(test.partial_fit_totals(names, [n // 10, n // 5, n // 2], [n] * 3))
    )
    for name in ("$5 off $10", r"$\oops{$", "&lt;b&gt;new&lt;/b&gt;"):
        assert name in svg
    assert ("Not done" in svg) != test.is_done()


def test_a_run_at_a_rate_near_one_fills_the_picture(rng):
    ax = plot.boundary(BernoulliEstimator(), rng.random(9000) < 0.998)
    assert ax.get_xlim()[1] < 1000
    assert 0.95 < ax.get_ylim()[0] < 0.99


def test_several_axes_are_refused():
    with pytest.raises(ValueError, match="^ax=.* must be one matplotlib Axes"):
        plot.boundary(BernoulliEstimator(), ax=[None, None])


def test_a_rare_rates_run_fills_the_picture(rng):
    data = rng.random(9000) < 0.004
    for estimator in (BernoulliEstimator(), BernoulliEstimator(atol=0.01, rtol=0.1)):
        ax = plot.boundary(estimator, data)
        assert ax.get_xlim()[1] < 2 * estimator.fit(data).n_samples_
        assert ax.get_ylim()[1] < 0.05


def test_each_picture_has_its_own_title():
    plan = BernoulliEstimator(atol=0.1, threshold=0.3).plan()
    pictures = (plot.boundary, plot.expected_samples, plot.miss_probability, plot.verdicts)
    assert len({draw_plan(plan).get_title() for draw_plan in pictures}) == 4


def test_a_tests_picture_gives_the_sizes_and_the_controls_rate():
    test = ABEstimator(split="even").partial_fit_totals(["A", "B"], [100, 121], [1000, 1100])
    svg = rendered(plot.ab_intervals(test))
    assert "difference from A: rate 0.1 in 1,000 samples" in svg
    assert "rate 0.11 in 1,100 samples" in svg


@pytest.mark.parametrize("name", plot.__all__)
def test_the_wrong_object_is_refused(name):
    with pytest.raises(ValueError, match="must be"):
        getattr(plot, name)("estimator")
