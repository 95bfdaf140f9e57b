"""From format 2 to format 3."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from seqest._monitor.alarm import Alarm, events_before

Plain = dict[str, Any]

# How format 3 remembers a stretch whose first step was one event: see `_monitor/earlier.py`.
_CYCLES, _SHARE, _LOOSEST_LEVEL = 3, 1 / 8, 1e-4


def upgrade(saved: Plain) -> Plain:
    """A saved plan or adapter, in format 3."""
    state = saved.get("state") or {}
    if "monitor" in state and "plan" in state:
        monitor = _monitor_from_2(state["monitor"], float(saved["params"]["false_alarm_rate"]))
        return {**saved, "state": {**state, "monitor": monitor}}
    if "findings" in state.get("run", ()):  # An A/B test, which knew no periods.
        return {**saved, "state": {**state, "run": {**state["run"], "periods": {}}}}
    return saved


def _monitor_from_2(monitor: Mapping[str, Any], false_alarm_rate: float) -> Plain:
    """Format 2 had no summary, times, running counters or checks, so those start now."""
    old = monitor["detector"]
    events = Fraction(old.get("origin", 0)) + Fraction(old["now"][0])
    level = min(false_alarm_rate * _SHARE, _LOOSEST_LEVEL)
    checks = {"warned": [], "left": 0, "rows": [], "spikes": 0, "last_total": None, "score": 0}
    return {
        **monitor,
        "detector": (_limit_from_2 if "charts" in old else _change_from_2)(old, level),
        "summary": {
            "start": float(events),
            "width": 1,
            "sizes": [],
            "totals": [],
            "open": [0, 0, 0],
        },
        "times": None,
        "counters": {},
        "checks": checks,
    }


def _change_from_2(old: Mapping[str, Any], level: float) -> Plain:
    """Format 2 kept no earlier stretches, but its first reference is one.

    Later references also span the window that began them, which would overstate their sizes.
    """
    earlier = []
    if len(old["past"]) == 1 and old["past"][0][0] == 0:
        _, end, rate = old["past"][0]
        since = float(Fraction(old["window"][0]))
        earlier = [[[end, round(rate * end)], level, end, since, _CYCLES, False]]
    return {**old, "cause": old["window"], **_memory(earlier)}


def _limit_from_2(old: Mapping[str, Any], level: float) -> Plain:
    """An incident is dated by its latest alarm, and a relapse is sought from now on."""
    began, cause, earlier = float(Fraction(old["now"][0])), [0, 0], []
    if old["incident"] and (alarm := old["alarm"]):
        began = events_before(Alarm(**alarm)) or 0
        size = alarm["event"] - began
        cause = [size, round(alarm["rate"] * size)]
        earlier = [[cause, level, size, 0, _CYCLES, False]] if size else []
    blank = {"now": [0, 0], "past": [], "step": 0, "warn_for": 0, "marks": []}
    relapse = {"origin": old["now"][0], "cause": cause, **blank, **_memory(earlier)}
    return {**old, "began": began, "ended": [], "relapse": relapse}


def _memory(earlier: list[Any]) -> Plain:
    """The size of a cycle's first step was not kept, and is taken to be one event."""
    return {"held": None, "first_size": 1, "earlier": earlier, "may_recall": bool(earlier)}
