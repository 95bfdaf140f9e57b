"""The picture of a monitor's history."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from seqest._core import text
from seqest._core.arguments import show
from seqest._core.result import Result
from seqest._monitor.alarm import Alarm
from seqest.plot._style import ACCENT, CAUTION, MAIN, MUTED, axes, finish

_ALARM_ROW = 0.97  # The height of the alarms' marks, as a share of the axes.
_LEAST_SPAN = 10  # Events on the axis, so that its ticks are whole.


def monitor(monitor: Any, *, ax: Axes | None = None) -> Axes:
    """A monitor's references, rounds and alarms, as far back as it has kept its alarms.

    Parameters
    ----------
    monitor
        A `seqest.river.RateMonitor`.
    ax : Axes, optional
        Where to draw. By default it makes a figure.

    Returns
    -------
    Axes
    """
    if not hasattr(monitor, "alarm_log"):
        raise ValueError(f"monitor={show(monitor)} must be a seqest.river.RateMonitor.")
    ax, start, now = axes(ax, size=(9, 4.4)), _start_of_history(monitor), monitor.result()
    rounds = [x for x in monitor.rounds if x.n_samples_seen > start]
    if monitor.n_rounds > len(monitor.rounds) and rounds and _span(rounds[0])[0] > start:
        kept_from = _span(rounds[0])[0]
        ax.axvspan(start, kept_from, color=MUTED, alpha=0.08, linewidth=0, label="rounds not kept")
    _draw_rounds(ax, [x for x in rounds if not x.warnings], MAIN, "round, with its interval")
    _draw_rounds(ax, [x for x in rounds if x.warnings], CAUTION, "round with a warning")
    cut_short = [x for x in monitor.interrupted_rounds if x.n_samples_seen > start]
    spans = [(*_span(x), x.estimate) for x in cut_short]
    _draw_levels(ax, spans, color=MAIN, linewidth=0.8, alpha=0.6, label="round cut short")
    spans = [(monitor.n_events - now.n_samples, monitor.n_events, now.estimate)]
    _draw_levels(
        ax, spans if now.n_samples else [], color=MAIN, linestyle=":", label="round so far"
    )
    if monitor.limit is None:
        spans = [x for x in monitor.references if x.end > start]
        _draw_levels(ax, spans, color="black", linewidth=1.3, label="reference")
    else:
        ax.axhline(monitor.reference, color="black", linestyle="--", linewidth=1, label="limit")
    _draw_alarms(ax, [alarm for alarm in monitor.alarm_log if alarm.event > start])
    ax.set(xlabel="events", ylabel="rate", ylim=(0, 1.12 * ax.get_ylim()[1]))
    ax.set_xlim(start, start + 1.01 * max(monitor.n_events - start, _LEAST_SPAN))
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    counts = f"{text.some(monitor.n_alarms, 'alarm')} in {text.some(monitor.n_events, 'event')}"
    shown = f", shown from event {text.count(start)}" if start else ""
    return finish(ax, f"Monitor: {counts}{shown}", legend_below=True)


def _start_of_history(monitor: Any) -> float:
    """Before this event alarms or references are forgotten, so a change could look missed."""
    alarms, references = monitor.alarms, monitor.references
    return float(
        max(
            alarms[0] if monitor.n_alarms > len(alarms) else 0,
            references[0].start if references else 0,
        )
    )


def _span(result: Result) -> tuple[float, float]:
    return result.n_samples_seen - result.n_samples, result.n_samples_seen


def _draw_levels(ax: Axes, spans: Sequence[tuple[float, float, float]], **style: Any) -> None:
    """A level line for each (start, end, rate), under one entry in the legend."""
    if spans:
        points = [[(start, rate), (end, rate), (np.nan, np.nan)] for start, end, rate in spans]
        ax.plot(*np.concatenate(points).T, solid_capstyle="butt", **style)


def _draw_rounds(ax: Axes, rounds: list[Result], color: str, label: str) -> None:
    for result in rounds:
        low, high = result.interval or result.anytime_interval
        ax.fill_between(_span(result), low, high, color=color, alpha=0.25, linewidth=0)
    _draw_levels(ax, [(*_span(x), x.estimate) for x in rounds], color=color, label=label)


def _draw_alarms(ax: Axes, alarms: list[Alarm]) -> None:
    """A mark above each alarm, and the stretch that raised it, from where the change began."""
    known = [
        (alarm.start, alarm.event, alarm.rate)
        for alarm in alarms
        if alarm.start is not None and alarm.rate is not None
    ]
    _draw_levels(ax, known, color=ACCENT, linewidth=1.5)
    if known:
        starts, _, rates = np.transpose(known)
        ax.plot(starts, rates, "o", color=ACCENT, markersize=3, label="change began")
    for direction, marker, words in (("up", "^", "rises"), ("down", "v", "falls")):
        events = [alarm.event for alarm in alarms if alarm.direction == direction]
        if events:
            across = ax.get_xaxis_transform()
            ax.vlines(events, 0, _ALARM_ROW, transform=across, color=MUTED, linewidth=0.3, zorder=0)
            heights, label = [_ALARM_ROW] * len(events), f"alarms on {words}"
            ax.plot(
                events, heights, marker, color=ACCENT, markersize=5, transform=across, label=label
            )
