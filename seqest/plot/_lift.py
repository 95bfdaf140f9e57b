"""The picture of a lift test."""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import dates, ticker, transforms
from matplotlib.axes import Axes

from seqest._core.arguments import show
from seqest._core.periods import day_of, name_of
from seqest._lift.comparison import Comparison, Look, lift_of
from seqest._lift.result import LiftResult, percent
from seqest._lift.run import LiftRun
from seqest.plot._style import ACCENT, CAUTION, MAIN, MUTED, PLAIN_TEXT, axes, finish

_COLOURS = (
    MAIN,
    ACCENT,
    "#2e8b57",
    "#7b4fa3",
    "#8c564b",
    "#17a2b8",
    "#d45fb0",
    "#9a9a1e",
    "#555555",
)
_MARKERS = {"above": "^", "below": "v", "close": "o", None: "_"}
_DODGE = 7  # Points between intervals that are drawn at one period.
_FEW_DAYS = 6  # Up to this many each get a tick, where matplotlib would mark the hours.
_ZOOM = 1.5  # The view reaches this many of the final intervals' widths from their middles.


def lift(test: Any, *, ax: Axes | None = None) -> Axes:
    """Each lift and its interval over the periods, with the verdicts and any warnings.

    Parameters
    ----------
    test
        A `LiftEstimator` or a `LiftTest` that has had data.
    ax : Axes, optional
        Where to draw. By default it makes a figure.

    Returns
    -------
    Axes
    """
    if not isinstance(run := getattr(test, "_run", None), LiftRun):
        raise ValueError(f"test={show(test)} must be a LiftEstimator or a LiftTest, with data.")
    with run.lock:
        result, state = run.result(), run.report().state
    ax = axes(ax, size=(7.5, 4.5))
    trails = [_trail(comparison) for comparison in state.comparisons]
    looks = [look for trail in trails for look in trail]
    position = _time_axis(ax, looks, by_users=state.source == "rows")
    low, high = _view(result)
    shown = [x.decision.look if x.decision else x.look for x in state.comparisons]
    for i, trail in enumerate(trails):
        variant, colour = result.variants[i + 1], _COLOURS[i % len(_COLOURS)]
        x, lifts = [position(look) for look in trail], [lift_of(*look.weighted) for look in trail]
        ends = np.clip([look.interval for look in trail], 2 * low - high, 2 * high - low)
        ax.fill_between(x, *ends.reshape(-1, 2).T, color=colour, alpha=0.15, linewidth=0)
        verdict = f"{result.verdict[variant] or 'open'} {percent(result.estimate[variant], 1)}"
        ax.plot(x, lifts, ".-", color=colour, markersize=3, label=f" {variant}: {verdict}")
        if trail:
            beside = [j for j, look in enumerate(shown) if look.number == shown[i].number]
            points = _DODGE * (beside.index(i) - (len(beside) - 1) / 2)
            aside = transforms.ScaledTranslation(points / 72, 0, ax.figure.dpi_scale_trans)
            style: dict[str, Any] = {"color": colour, "transform": ax.transData + aside}
            at, ends = (
                position(shown[i]),
                np.clip(shown[i].interval, 2 * low - high, 2 * high - low),
            )
            height = np.clip(result.estimate[variant], low, high)
            ax.plot([at, at], ends, linewidth=2, **style)
            ax.plot([at], [height], _MARKERS[result.verdict[variant]], markersize=9, **style)
    ax.axhline(result.threshold, color="black", linewidth=1, label="threshold")
    for side, label in ((-1, None), (1, "±min_lift")):
        edge = result.threshold + side * result.min_lift
        ax.axhline(edge, color=MUTED, linestyle=":", linewidth=1, label=label)
    ax.set_ylim(low, high)
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.set_ylabel(f"lift over {result.variants[0]}", **PLAIN_TEXT)
    _show_warnings(ax, result.warnings)
    confidence = f"{100 * result.confidence_level:.12g}%"
    title = f"{'Done' if result.done else 'Not done'}: lifts, jointly at {confidence} confidence"
    legend = finish(ax, title, legend_below=True).get_legend()
    for entry in legend.get_texts() if legend else ():
        entry.set(**PLAIN_TEXT)
    return ax


def _trail(comparison: Comparison) -> list[Look]:
    """The looks that were kept, and the one that gave the verdict."""
    verdicts = [comparison.decision.look] if comparison.decision else []
    return sorted([*comparison.trail, *verdicts], key=lambda look: look.samples)


def _time_axis(ax: Axes, looks: Sequence[Look], *, by_users: bool) -> Callable[[Look], Any]:
    """Sets up the horizontal axis, and returns where a look goes on it."""
    if by_users:
        ax.set_xlabel("users")
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
        return lambda look: look.samples
    if looks and all(isinstance(look.period, str) for look in looks):
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator())  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        days = sorted({look.period for look in looks})
        if len(days) == 1 or (len(days) <= _FEW_DAYS and all(day_of(x) == x for x in days)):
            ax.set_xticks(np.array(days, dtype="datetime64[us]"), days)
        return lambda look: np.datetime64(look.period, "us")
    ax.set_xlabel("period")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    if all(isinstance(look.period, int | float) for look in looks):
        return lambda look: look.period
    names: dict[float, str] = {look.number: name_of(look.period or look.number) for look in looks}
    ax.xaxis.set_major_formatter(lambda x, _: names.get(x, ""))
    return lambda look: look.number


def _view(result: LiftResult) -> tuple[float, float]:
    """The lifts to show. The first intervals are so wide that they would hide the rest."""
    shown = [result.threshold + side * 1.2 * result.min_lift for side in (-1, 1)]
    for variant, (low, high) in result.anytime_interval.items():
        middle = result.anytime_estimate[variant]
        middle = middle if math.isfinite(middle) else max(low, result.threshold)
        half_width = min(high - low, 3 * (middle - low)) / 2
        shown += [middle - 2 * _ZOOM * half_width, middle + 2 * _ZOOM * half_width]
        shown += [x for x in result.interval[variant] or () if math.isfinite(x)]
    return max(min(shown), -1), max(shown)


def _show_warnings(ax: Axes, warnings: Sequence[str]) -> None:
    """The first sentence of each, across the top."""
    lines = (textwrap.fill(f"Warning: {words.partition('. ')[0]}.", 95) for words in warnings)
    if warnings:
        box = {"facecolor": "white", "edgecolor": CAUTION, "alpha": 0.9}
        place: dict[str, Any] = {"transform": ax.transAxes, "va": "top", "bbox": box}
        ax.text(0.015, 0.98, "\n".join(lines), fontsize=8, **place, **PLAIN_TEXT)
