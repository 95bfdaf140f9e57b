"""Brings what an earlier release saved up to today's format. docs/saving.md describes each."""

from collections.abc import Mapping
from typing import Any

Plain = dict[str, Any]


def upgrade(version: int, state: Plain) -> Plain:
    """An adapter's state, as this release would have saved it."""
    if version > 1:
        return state
    if "monitor" in state:
        return {**state, "monitor": _monitor_from_1(state["monitor"])}
    if "run" not in state:
        return state
    run = state["run"]
    return {**state, "run": _ab_from_1(run) if "arms" in run else _run_from_1(run)}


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


def _monitor_from_1(monitor: Mapping[str, Any]) -> Plain:
    """Format 1 kept only the event of each alarm, and its detector was of another kind."""
    run, rounds, alarms = monitor["run"], monitor["rounds"], monitor["alarms"]
    recent = [x for x in rounds if x["n_samples_seen"] > max(alarms, default=0)]
    since_alarm = (
        run["n"] + sum(x["n_samples"] for x in recent),
        run["k"] + sum(x["total"] for x in recent),
    )
    evidence = {name: monitor[name] for name in ("steps", "sums", "idle", "threshold")}
    unknown = dict.fromkeys(("start", "reference", "rate"))
    return {
        "rounds": {
            "run": _run_from_1(run),
            "start": monitor["before"],
            "count": monitor["n_rounds"],
            "finished": rounds,
            "interrupted": [],
        },
        "inheritance": evidence
        | {"n_events": monitor["before"] + run["n"], "since_alarm": since_alarm},
        "log": [{"event": event, "direction": "up", **unknown} for event in alarms],
        "n_alarms": monitor["n_alarms"],
        "alarmed": monitor["alarm"],
    }
