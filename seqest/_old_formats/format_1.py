"""From format 1 to format 2."""

import math
from collections.abc import Mapping
from typing import Any

from seqest._core import arguments
from seqest._core.families import FAMILIES
from seqest._core.margins import Goal
from seqest._core.saving.fields import from_plain, to_plain
from seqest._core.settings import Settings
from seqest._monitor.charts import charts_for, inverse_potential, potential
from seqest._rate.focus import planned_mixture

Plain = dict[str, Any]


# How every design of format 1 is padded and proved once totals have taken a run off its stages.
_TERMS = {
    "late_padding": 0.05,
    "rehearses": False,
    "limit": 0.998,
    "reaches_zero": False,
    "most_zoom": 6,
}
_STEPS_IN_A_TOTAL = 16  # On the clock of format 2's detector of changes.


def upgrade(saved: Plain) -> Plain:
    """A saved plan or adapter, in format 2."""
    if "plan" in saved:
        return {**saved, "plan": _design_from_1(saved["plan"])}
    state = dict(saved["state"] or {})
    if "monitor" in state:
        state["monitor"] = _monitor_from_1(state["monitor"], saved["params"])
    elif run := state.get("run"):
        state["run"] = _ab_from_1(run) if "arms" in run else _run_from_1(run)
    return {**saved, "state": state or None}


def _design_from_1(design: Mapping[str, Any]) -> Plain:
    """Format 1 had no thresholds, and its anytime interval needed no mixture."""
    family = from_plain(Settings, design["settings"]).law
    mixture = planned_mixture(family, from_plain(Goal, design["goal"]))
    return {**design, "mixture": to_plain(mixture), "verdicts": None, "terms": _TERMS}


def _run_from_1(run: Mapping[str, Any]) -> Plain:
    """Format 1 kept the counts, the rule and the checks in one flat record."""
    if run["fallback"]:
        atol, rtol = run["fallback"]
        rule = {"name": "fallback", "atol": atol, "rtol": rtol}
    elif run["on_plan"] is not None:
        rule = {"name": "totals"}
    else:
        rule = {"name": "stages"}
    looks = run["looks"]
    if run["on_plan"] is not None:
        rule |= {"stages_met": run["on_plan"], "looks": looks, "target": run["target"]}
    in_batches, their_total = run["bulk"]
    used = {
        "n": run["n"],
        "k": run["k"],
        "rows": round(run["n"] - in_batches),
        "rows_total": run["k"] - their_total,
        "batches": max(run["watch"]["blocks"], 1) if in_batches else 0,  # At least this many.
        "squares": run["squares"],
    }
    findings = [["misfit", run["evidence"], run["quiet"]]] if run["evidence"] else []
    return {
        "used": used,
        "unused": {},
        "uncounted": run["unused"],
        "snapshots": [],
        "rule": rule | {"stopped": run["done"]},
        "checks": {"drift": run["watch"], "later": {}, "later_tested": 0, "findings": findings},
    }


def _ab_from_1(test: Mapping[str, Any]) -> Plain:
    # The arms hold the evidence. The test only has to know that it has warned of it.
    findings = (
        [["misfit", "A variant's data contradict the model.", True]] if test["warned"] else []
    )
    arms = [_run_from_1(arm) for arm in test["arms"]]
    return {"arms": arms, "findings": findings, "snapshots": [[] for _ in arms]}


def _monitor_from_1(monitor: Mapping[str, Any], params: Mapping[str, Any]) -> Plain:
    """Format 1 kept only the event of each alarm, and its detector was of another kind."""
    run, rounds, alarms = monitor["run"], monitor["rounds"], monitor["alarms"]
    recent = [x for x in rounds if x["n_samples_seen"] > max(alarms, default=0)]
    since_alarm = (
        run["n"] + sum(x["n_samples"] for x in recent),
        run["k"] + sum(x["total"] for x in recent),
    )
    n_events = monitor["before"] + run["n"]
    if params["limit"] is None:
        detector = _change_detector(n_events, *since_alarm)
    else:
        detector = _limit_detector(n_events, monitor, params)
    unknown = dict.fromkeys(("start", "reference", "rate"))
    return {
        "rounds": {
            "run": _run_from_1(run),
            "start": monitor["before"],
            "count": monitor["n_rounds"],
            "finished": rounds,
            "interrupted": [],
        },
        "detector": detector,
        "log": [{"event": event, "direction": "up", **unknown} for event in alarms],
        "n_alarms": monitor["n_alarms"],
        "alarmed": monitor["alarm"],
    }


def _change_detector(n_events: int, n: int, total: int) -> Plain:
    """The rounds since the last alarm become one total, for later windows to be compared with."""
    step = _STEPS_IN_A_TOTAL if n else 0
    return {
        "alarm": None,
        "origin": n_events - n,
        "window": [0, 0],
        "now": [n, total],
        "past": [],
        "step": step,
        "warn_for": 0,
        "marks": [[step, n, total]] if n else [],
    }


def _limit_detector(n_events: int, old: Mapping[str, Any], params: Mapping[str, Any]) -> Plain:
    """The strongest old statistic goes to the nearest chart.

    It has used up the same part of the mean time to a false alarm there as it had before, which
    keeps the guarantee.
    """
    limit, rate = (
        arguments.number(name, params[name], 0, math.inf, "above 0")
        for name in ("limit", "false_alarm_rate")
    )
    quick, slow = charts_for(limit, rate, "up", FAMILIES[params["family"]])
    statistics = zip(old["steps"], old["sums"], strict=True)
    evidence, rise = max((value - old["idle"] * cost, rise) for (rise, cost), value in statistics)
    if evidence > 0:
        chart = min(quick + slow, key=lambda chart: abs(math.log(chart.gain * chart.nats / rise)))
        part = math.exp(evidence - old["threshold"])
        nats = inverse_potential(part * potential((chart.threshold - 1) * chart.nats))
        chart.height = min(math.floor(nats / chart.nats), chart.threshold - 1)
    now = [n_events, 0]
    charts = [[chart.height, *now] for chart in quick + slow]
    return {"alarm": None, "now": now, "block_start": now, "incident": None, "charts": charts}
