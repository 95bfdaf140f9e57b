"""The picture of an A/B test."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from seqest._ab.result import ABResult
from seqest._core import text
from seqest._core.arguments import show
from seqest._core.variants import Variant
from seqest.plot._style import MAIN, MUTED, PLAIN_TEXT, axes, finish


def ab_intervals(test: Any, *, ax: Axes | None = None) -> Axes:
    """Each reported number with its interval, or before the end with its anytime interval.

    Parameters
    ----------
    test
        An `ABEstimator`, an `ABTest` or an `ABResult`.
    ax : Axes, optional
        Where to draw. By default it makes a figure.

    Returns
    -------
    Axes
    """
    result = test.result() if hasattr(test, "result") else test
    if not isinstance(result, ABResult):
        raise ValueError(f"test={show(test)} must be an ABEstimator, an ABTest or an ABResult.")
    intervals = result.interval or result.anytime_interval
    ax = axes(ax, size=(7, 1.8 + 0.5 * len(intervals)))
    rows = np.arange(len(intervals))
    low, high = np.array(list(intervals.values())).T
    estimates = np.array(list(result.estimate.values()))
    ax.plot(estimates, rows, "o", color=MAIN, zorder=3)
    if result.estimand != "rates":
        ax.axvline(result.estimand == "ratio", color=MUTED, linestyle="--", linewidth=1)
    if result.threshold not in (None, result.estimand == "ratio"):
        ax.axvline(result.threshold or 0, color="black", linestyle=":", label="threshold")
    finite = np.array([x for x in (*low, *high, *ax.get_xlim()) if math.isfinite(x)])
    edge = 0.05 * np.ptp(finite)
    ax.set(xlim=(finite.min() - edge, finite.max() + edge), ylim=(len(rows) - 0.4, -0.6))
    ax.hlines(
        rows,
        *np.clip([low, high], *ax.get_xlim()),
        color=MAIN if result.done else MUTED,
        linewidth=2.5,
    )
    ax.set_yticks(rows, [_describe(result, variant, "\n") for variant in intervals], **PLAIN_TEXT)
    control = _describe(result, result.variants[0], ": ")
    name = {
        "rates": "rate",
        "difference": f"difference from {control}",
        "ratio": f"ratio to {control}",
    }
    ax.set_xlabel(name[result.estimand], **PLAIN_TEXT)
    ax.locator_params(axis="x", nbins=6)
    kind = "Intervals" if result.done else "Not done: anytime intervals"
    return finish(ax, f"{kind}, jointly at {100 * result.confidence_level:.12g}% confidence")


def _describe(result: ABResult, variant: Variant, separator: str) -> str:
    """A variant's name, its rate and its samples."""
    rate, samples = result.rates[variant], text.some(result.n_samples[variant], "sample")
    return (
        f"{variant}{separator}{'no data' if math.isnan(rate) else f'rate {rate:.4g} in {samples}'}"
    )
