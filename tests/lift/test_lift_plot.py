"""The picture of a lift test."""

import numpy as np
import pytest
from matplotlib import pyplot

from seqest import AssumptionWarning, LiftEstimator, plot
from seqest.river import LiftTest


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    "periods", [["2025-03-01", "2025-03-02"], [3, 4], ["w1", "w2"], [None] * 2]
)
def test_it_shows_lifts_verdicts_and_warnings_with_names_as_text(periods):
    names = ["A", "_$\\b$", "C"]
    test = LiftEstimator(names).partial_fit_totals(names, [99] * 3, [900] * 3, period=periods[0])
    with pytest.warns(AssumptionWarning):
        test.partial_fit_totals(names, [100, 300, 70], [900, 900, 600], period=periods[1])
    ax = plot.lift(test)
    ax.figure.canvas.draw()
    legend = [entry.get_text().strip() for entry in ax.get_legend().get_texts()]
    assert legend[0] == f"_$\\b$: above {test.estimate_[names[1]]:+.1%}"
    assert legend[1].startswith("C: open")
    assert ax.lines[0].get_ydata()[-1] == test.anytime_estimate_[names[1]]
    assert ax.texts[0].get_text().startswith("Warning: The split is not as intended")


@pytest.mark.parametrize("outcomes", [[], [0, 0], [0, 1], [1, 0]])
def test_it_draws_a_test_with_no_data_or_no_events(outcomes):
    test = LiftTest()
    test.update_many(["A", "B"][: len(outcomes)] * 50, outcomes * 50)
    ax = plot.lift(test)
    ax.figure.canvas.draw()
    assert np.isfinite(ax.get_ylim()).all()


def test_it_refuses_anything_else():
    with pytest.raises(ValueError, match="must be a LiftEstimator or a LiftTest, with data"):
        plot.lift(LiftEstimator())


def test_intervals_of_one_period_stand_side_by_side():
    names = ["A", "B", "C", "D"]
    test = LiftEstimator(names).partial_fit_totals(names, [50, 55, 60, 45], [1000] * 4)
    bars = [line for line in plot.lift(test).lines if line.get_linewidth() == 2]
    assert len({bar.get_transform().transform(bar.get_xydata())[0, 0] for bar in bars}) == 3
