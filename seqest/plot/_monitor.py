"""The picture of a monitor's history."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from seqest._core import text
from seqest._core.arguments import show
from seqest._core.result import Result
from seqest._monitor.alarm import Alarm, events_before
from seqest._monitor.limit import LimitDetector
from seqest._monitor.monitor import Monitor
from seqest._monitor.rate import MonitorOfRate
from seqest._monitor.times import Time, Timeline, from_seconds, seconds
from seqest.plot._style import ACCENT, CAUTION, MAIN, MUTED, axes, finish

_ALARM_ROW = 0.97  # The height of the alarms' triangles, as a share of the axes.
_HEADROOM = 0.1  # The share of the height that is left free for them.
_LEAST_SPAN = 10  # Events on the axis, so that its ticks are whole.
# Bins of a rate are merged until they average this many of the rarer outcome, to hide their noise,
_TOTAL_IN_A_BIN = 10
_FEWEST_BINS = 30  # but not into fewer than this.
_MOST_ROUNDS = 30  # More would only hide the rate.
_SECONDS_IN_A_DAY = 86_400

dates: Any = matplotlib.dates  # It has no type annotations.


def monitor(monitor: Any, *, ax: Axes | None = None) -> Axes:
    """A monitor's whole stream, with its limit or references, its incidents and its alarms.

    The axis is time if the monitor was given times, and otherwise events. Rounds are drawn while
    they are few.

    Parameters
    ----------
    monitor
        A `seqest.river.RateMonitor` or `ValueMonitor`.
    ax : Axes, optional
        Where to draw. By default it makes a figure.

    Returns
    -------
    Axes
    """
    inner = getattr(monitor, "_monitor", None)
    if not isinstance(inner, Monitor):
        raise ValueError(
            f"monitor={show(monitor)} must be a RateMonitor or a ValueMonitor from seqest.river."
        )
    ax = axes(ax, size=(9, 4.4))
    with inner.lock:
        axis = _Axis(inner.timeline)
        _draw_stream(ax, axis, inner)
        if isinstance(inner, MonitorOfRate):
            _draw_rounds(ax, axis, monitor, summary_start=inner.summary().start)
        if isinstance(inner.detector, LimitDetector):
            ax.axhline(monitor.reference, color="black", linestyle="--", linewidth=1, label="limit")
            _shade(ax, [axis.at(span) for span in inner.detector.incidents], "incident")
        else:
            levels = [(*axis.at((x.start, x.end)), x.rate) for x in monitor.references]
            _draw_levels(ax, levels, color="black", linewidth=1.3, label="reference")
            spans = [axis.span_of(x) for x in inner.log if x.start is not None]
            _shade(ax, spans, "from change to alarm")
        _draw_alarms(ax, axis, monitor.alarm_log)
        axis.label(ax, monitor.n_events)
        title = f"Monitor: {text.some(inner.n_alarms, 'alarm')}"
        title += f" in {text.some(monitor.n_events, 'event')}"
        if inner.n_alarms > len(inner.log):
            title += f", with the last {len(inner.log):,} shown"
    low, high = ax.get_ylim()
    low = 0 if isinstance(inner, MonitorOfRate) and low < high / 2 else low
    ax.set_ylim(low, high + _HEADROOM * (high - low))
    return finish(ax, title, legend_below=True)


class _Axis:
    """Places events along the picture: by their times if there are any, or else by their number."""

    def __init__(self, timeline: Timeline) -> None:
        self._latest = timeline.latest
        self._places, self._seconds = timeline.axis()

    def at(self, places: Any) -> Any:
        """Where to draw the rows that follow so many events."""
        places = np.array(places, dtype=float)
        if self._latest is None:
            return places
        return self._scaled(np.interp(places, self._places, self._seconds))

    def _scaled(self, times: Any) -> Any:
        if not isinstance(self._latest, date):
            return times
        return dates.date2num(from_seconds(0, self._latest)) + times / _SECONDS_IN_A_DAY

    def _exactly(self, time: Time | None, place: float | None) -> float:
        return float(self.at(place) if time is None else self._scaled(seconds(time)))

    def span_of(self, alarm: Alarm) -> tuple[float, float]:
        """Where an alarm's stretch began, and where the alarm came."""
        start = self._exactly(alarm.start_time, events_before(alarm))
        return start, self._exactly(alarm.time, alarm.event)

    def label(self, ax: Axes, n_events: float) -> None:
        """Sets the range and the ticks."""
        if self._latest is None:
            ax.set(xlabel="events", xlim=(0, 1.01 * max(n_events, _LEAST_SPAN)))
            ax.xaxis.set_major_formatter(EngFormatter(sep=""))
            return
        ax.set_xlabel("time")
        ax.margins(x=0.01)
        if isinstance(self._latest, date):
            zone = getattr(self._latest, "tzinfo", None) or "UTC"
            ax.xaxis_date(zone)
            locator = dates.AutoDateLocator(tz=zone)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))


def _draw_stream(ax: Axes, axis: _Axis, inner: Monitor[Any]) -> None:
    """The mean of each bin of the summary."""
    summary, of_rate = inner.summary(), isinstance(inner, MonitorOfRate)
    ax.set_ylabel("rate" if of_rate else "value")
    sizes, totals = summary.bins()
    if not len(sizes):
        return
    if isinstance(inner, MonitorOfRate):
        rarer = totals.sum()
        if inner.settings.family.binary:
            rarer = min(rarer, sizes.sum() - rarer)
        step = max(int(len(sizes) / max(rarer / _TOTAL_IN_A_BIN, _FEWEST_BINS)), 1)
        firsts = np.arange(0, len(sizes), step)
        sizes, totals = np.add.reduceat(sizes, firsts), np.add.reduceat(totals, firsts)
    means, edges = totals / sizes, axis.at(summary.start + np.append(0, sizes.cumsum()))
    style: dict[str, Any] = {"color": MAIN, "linewidth": 1, "drawstyle": "steps-post"}
    ax.plot(edges, np.append(means, means[-1]), label="rate" if of_rate else "mean value", **style)


def _draw_rounds(ax: Axes, axis: _Axis, monitor: Any, summary_start: float) -> None:
    """Rounds, if they are few. Those from before the summary began are all there is to show."""
    rounds: list[Result] = (
        monitor.rounds if monitor.n_rounds <= _MOST_ROUNDS or summary_start else []
    )
    if monitor.n_rounds > _MOST_ROUNDS:
        rounds = [x for x in rounds if x.n_samples_seen <= summary_start]
    for warned, color, label in (
        (False, MUTED, "round, with its interval"),
        (True, CAUTION, "round with a warning"),
    ):
        levels = []
        for result in (x for x in rounds if bool(x.warnings) == warned):
            span = axis.at((result.n_samples_seen - result.n_samples, result.n_samples_seen))
            low, high = result.interval or result.anytime_interval
            ax.fill_between(span, low, high, color=color, alpha=0.2, linewidth=0)
            levels.append((*span, result.estimate))
        _draw_levels(ax, levels, color=color, linewidth=1, label=label)


def _draw_levels(ax: Axes, spans: Sequence[Sequence[float]], **style: Any) -> None:
    """A level line for each (start, end, rate), under one entry in the legend."""
    if spans:
        points = [[(start, rate), (end, rate), (np.nan, np.nan)] for start, end, rate in spans]
        ax.plot(*np.concatenate(points).T, solid_capstyle="butt", **style)


def _shade(ax: Axes, spans: Sequence[Any], label: str) -> None:
    for i, (start, end) in enumerate(spans):
        ax.axvspan(start, end, color=ACCENT, alpha=0.15, linewidth=0.5, label=None if i else label)


def _draw_alarms(ax: Axes, axis: _Axis, alarms: list[Alarm]) -> None:
    """A triangle above each alarm."""
    for direction, marker, words in (("up", "^", "rises"), ("down", "v", "falls")):
        if places := [axis.span_of(x)[1] for x in alarms if x.direction == direction]:
            heights, across = [_ALARM_ROW] * len(places), ax.get_xaxis_transform()
            label = f"alarms on {words}"
            ax.plot(
                places, heights, marker, color=ACCENT, markersize=5, transform=across, label=label
            )
