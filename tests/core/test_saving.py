"""Saved state, of this release and of every earlier one."""

import copy
import gc
import json
import math
import pickle
import weakref
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from saved_objects import FIXTURES, KINDS, KINDS_IN, carry_on, in_mid_run, load_json

import seqest
from seqest import BernoulliEstimator, from_dict
from seqest._core.saving import envelope
from seqest._rate import planning
from seqest.river import BernoulliRate, RateMonitor

# A wrapped model is River's own pickle, and River warns when its version has changed.
pytestmark = [
    pytest.mark.filterwarnings("ignore::river.exceptions.InconsistentVersionWarning"),
    pytest.mark.filterwarnings("ignore:The test stopped with 3 more periods"),  # One kind does.
    pytest.mark.filterwarnings("ignore:Some conversions come late"),  # Another does.
]


def through_json(thing, **options):
    return json.loads(json.dumps(thing.to_dict(), allow_nan=False), **options)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.slow
def test_every_way_of_saving_carries_on_alike(name):
    thing = in_mid_run(name)
    copies = [
        load_json(name, through_json(thing)),
        pickle.loads(pickle.dumps(thing)),
        copy.deepcopy(thing),
    ]
    assert [other.to_dict() for other in copies] == [thing.to_dict()] * 3
    assert [type(other) for other in copies] == [type(thing)] * 3
    expected = carry_on(name, thing)
    assert [carry_on(name, other) for other in copies] == [expected] * 3
    assert [other.to_dict() for other in copies] == [thing.to_dict()] * 3


@pytest.mark.parametrize("name", [name for name in KINDS if name not in KINDS_IN["format-2"]])
def test_a_stop_or_an_alarm_is_still_to_come_when_a_kind_is_saved(name):
    thing = in_mid_run(name)
    run = getattr(thing, "monitor", thing)
    reached = run.is_done if hasattr(run, "is_done") else lambda: run.n_alarms
    before = reached()
    carry_on(name, thing)
    assert reached() > before


def check_monitor_of_format_1(path, stored):
    """Its detector has been replaced, so its next alarm comes near the old one and not on it."""
    old = stored["saved"]["state"]["monitor"]
    for monitor in (
        from_dict(stored["saved"]),
        pickle.loads(path.with_suffix(".pickle").read_bytes()),
    ):
        assert (monitor.alarms, monitor.n_alarms) == (old["alarms"], old["n_alarms"])
        assert (monitor.n_rounds, monitor.n_events) == (old["n_rounds"], KINDS[path.name][2])
        assert [x.estimate for x in monitor.rounds] == [x["estimate"] for x in old["rounds"]]
        assert monitor.result().total == old["run"]["k"]
        alarms, _, *first_round = carry_on(path.name, from_dict(through_json(monitor)))
        assert first_round == stored["ends"][2:]
        assert abs(alarms[old["n_alarms"]] - stored["ends"][0][old["n_alarms"]]) <= 50


@pytest.mark.parametrize(
    ("folder", "name"),
    [
        pytest.param(folder, name, id=f"{name}-{folder.name}")
        for folder in sorted(FIXTURES.iterdir())
        for name in KINDS_IN[folder.name]
    ],
)
def test_stored_files_resume_to_the_same_stop(folder, name, monkeypatch):
    stored = json.loads((folder / f"{name}.json").read_text())
    if folder.name == "format-1" and name in ("monitor", "monitor-limit"):
        return check_monitor_of_format_1(folder / name, stored)
    from_json = load_json(name, stored["saved"])
    if KINDS[name][2]:
        monkeypatch.delitem(planning._METHODS, "tuned")
    for thing in (from_json, pickle.loads((folder / f"{name}.pickle").read_bytes())):
        assert carry_on(name, thing) == stored["ends"]


@pytest.mark.parametrize("folder", sorted(FIXTURES.iterdir()), ids=lambda path: path.name)
def test_stored_plans_and_results_open(folder):
    things = {path.stem: pickle.loads(path.read_bytes()) for path in folder.glob("*.pickle")}
    for name, cls in (("plan", seqest.Plan), ("ab-plan", seqest.ABPlan)):
        assert isinstance(things[name], cls)
        assert from_dict(json.loads((folder / f"{name}.json").read_text())["saved"]) is things[name]
        assert "Proved" in things[name].summary()
    assert things["plan"] is things["bernoulli"].plan()
    # A stored result keeps the anytime interval that it had, and a resumed run gets today's.
    today = things["bernoulli-done"].result()
    assert things["result"] == replace(today, anytime_interval=things["result"].anytime_interval)
    assert things["result"].records()[0]["done"] != things["ab-result"].records()[0]["done"]
    assert things["ab-result"].n_samples == things["ab-totals"].n_samples_
    assert "Not done" in str(things["ab-result"])


def folders_with(kind):
    return [folder for folder in sorted(FIXTURES.iterdir()) if kind in KINDS_IN[folder.name]]


@pytest.mark.parametrize("folder", folders_with("mean"), ids=lambda path: path.name)
def test_stored_plans_and_records_of_the_kinds_new_in_format_2_open(folder):
    things = {path.stem: pickle.loads(path.read_bytes()) for path in folder.glob("*.pickle")}
    for name, owner in (("ab-split-plan", "ab-split-waiting"), ("mean-plan", "mean")):
        saved = json.loads((folder / f"{name}.json").read_text())["saved"]
        assert from_dict(saved).summary() == things[name].summary()
        assert things[name].to_dict() == things[owner].plan().to_dict()
    assert things["mean-result"].estimate == things["mean"].estimate_
    assert things["alarm"] == things["monitor-counters"].alarm_log[0]


@pytest.mark.parametrize("folder", folders_with("values"), ids=lambda path: path.name)
def test_stored_plans_and_records_of_the_kinds_new_in_format_3_open(folder):
    plan, result, test, alarm, monitor = (
        pickle.loads((folder / f"{name}.pickle").read_bytes())
        for name in ("lift-plan", "lift-result", "lift-one-verdict", "timed-alarm", "monitor-timed")
    )
    saved = json.loads((folder / "lift-plan.json").read_text())["saved"]
    assert isinstance(plan, seqest.LiftPlan)
    assert from_dict(saved).to_dict() == plan.to_dict() == test.plan().to_dict()
    assert plan.expected_samples(0.1) == test.plan().expected_samples(0.1)
    assert result.verdict == test.verdict_ == {2: None, 3: "above"}
    assert (result.interval, result.n_samples) == (test.interval_, test.n_samples_)
    assert [row["verdict"] for row in result.records()] == [None, None, "above"]
    assert "Not done" in str(result)
    assert alarm == monitor.alarm_log[0]
    assert alarm.time == alarm.start_time == datetime(2025, 3, 1, 0, 30, tzinfo=UTC)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.slow
def test_pickles_name_only_public_classes(name):
    assert b"seqest._" not in pickle.dumps(in_mid_run(name))
    assert b"seqest.river._" not in pickle.dumps(in_mid_run(name))


def resealed(data, change):
    content = {
        key: value
        for key, value in copy.deepcopy(data).items()
        if key not in ("format", "checksum")
    }
    change(content)
    return envelope.seal(**content)


def test_a_restored_run_keeps_its_own_plan_and_a_clone_gets_todays():
    other = BernoulliEstimator(atol=0.1, stages=[500]).plan().to_dict()
    other = resealed(other, lambda d: d["plan"]["settings"].update(stages=None))
    data = resealed(in_mid_run("bernoulli").to_dict(), lambda d: d["state"].update(plan=other))
    restored = from_dict(data).partial_fit([0, 0, 1] * 333)
    assert restored.n_samples_ == restored.plan().max_samples == 500
    assert restored.fit([0] * 999).n_samples_ < 40


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.slow
def test_json_that_turns_every_number_into_a_float(name):
    thing = in_mid_run(name)
    restored = load_json(name, through_json(thing, parse_int=float))
    assert repr(carry_on(name, restored)) == repr(carry_on(name, thing))


def test_numpy_parameters_are_saved_as_plain_numbers():
    estimator = BernoulliEstimator(atol=np.float32(0.1), stages=np.array([50, 150])).partial_fit(1)
    restored = from_dict(through_json(estimator))
    assert (restored.atol, restored.stages) == (0.1, [50, 150])
    assert restored.partial_fit(0).estimate_ == 0.5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(format=envelope.FORMAT + 1), "newer release"),
        (lambda d: d.update(format="1"), "not a format version"),
        (lambda d: d.pop("format"), "not saved seqest state"),
        (lambda d: d.pop("checksum"), "'checksum' is missing"),
        (lambda d: d.pop("state"), "checksum"),
        (lambda d: d["params"].update(atol=0.2), "checksum"),
        (lambda d: d["state"]["run"]["used"].update(k=3), "checksum"),
        (lambda d: d["state"]["run"]["used"].update(k=float("nan")), "damaged"),
        (lambda d: d["state"]["plan"]["plan"]["stages"].pop(), "checksum"),
    ],
)
def test_damaged_or_newer_state_is_refused(change, message):
    data = through_json(in_mid_run("bernoulli"))
    change(data)
    with pytest.raises(ValueError, match=message):
        from_dict(data)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(kind="os.system"), "'os.system' is missing or unknown"),
        (lambda d: d.update(kind="PoissonEstimator", params={}), "family"),
        (lambda d: d["state"]["run"]["used"].update(k=99), "k=99 cannot go with n=41"),
        (lambda d: d["state"]["run"]["rule"].update(stopped=True), "not what the plan says"),
        (lambda d: d["state"]["run"]["used"].update(n=10**6), "damaged"),
        (lambda d: d["state"]["run"].pop("rule"), "'rule' is missing"),
        (lambda d: d["state"].update(plan=5), "damaged"),
    ],
)
def test_inconsistent_state_is_refused_whatever_its_checksum(change, message):
    with pytest.raises(ValueError, match=message):
        from_dict(resealed(in_mid_run("bernoulli").to_dict(), change))


def test_a_pickle_from_a_newer_release_is_refused(monkeypatch):
    estimator = BernoulliEstimator()
    with monkeypatch.context() as patch:
        patch.setattr(envelope, "FORMAT", envelope.FORMAT + 1)
        stored = pickle.dumps(estimator)
    with pytest.raises(ValueError, match="newer release"):
        pickle.loads(stored)


def test_what_json_cannot_hold_is_asked_for():
    data, calls = RateMonitor(0.1, atol=0.1, on_alarm=print).to_dict(), []
    with pytest.warns(UserWarning, match="pass on_alarm="):
        assert from_dict(data).on_alarm is None
    from_dict(data, on_alarm=calls.append).update_many([1] * 10)
    assert len(calls) == 1
    with pytest.raises(ValueError, match="model=model"):
        from_dict(in_mid_run("monitored").to_dict())
    with pytest.raises(ValueError, match="model=model"):
        from_dict(in_mid_run("monitored").to_dict(), model=None)
    with pytest.raises(ValueError, match="^on_alarm=3 must be"):
        from_dict(data, on_alarm=3)
    with pytest.raises(ValueError, match="takes no such argument"):
        from_dict(data, on_alarm=print, model=None)
    with pytest.raises(ValueError, match="json.loads"):
        from_dict(json.dumps(data))


def test_the_evidence_of_a_format_1_monitor_is_kept():
    saved = json.loads((FIXTURES / "format-1/monitor-limit.json").read_text())["saved"]
    steps = [[rise, math.log1p(0.1 * math.expm1(rise))] for rise in (0.11, 0.8, 3.0)]
    delays = []
    for sums, idle in (([1.0, 6.0, 14.0], 0), ([1.0, 6.0, 14.0], 500), ([0.0] * 3, 0)):
        old = copy.deepcopy(saved)
        old["params"].update(limit=0.1, false_alarm_rate=1e-6)
        old["state"]["monitor"].update(steps=steps, sums=sums, idle=idle, threshold=math.log(3e6))
        del old["checksum"]
        monitor = from_dict(old | {"checksum": envelope.checksum(old)})
        before, alarms = monitor.n_events, monitor.n_alarms
        monitor.update_many([1] * 20)
        delays.append(monitor.alarms[alarms] - before)
    assert delays == [1, 9, 9]


@pytest.mark.parametrize("name", ["bernoulli", "ab-test", "monitor", "mean", "lift-periods"])
def test_an_argument_that_is_newer_than_a_file_takes_its_default(name):
    thing = in_mid_run(name)
    older = resealed(thing.to_dict(), lambda d: d["params"].pop("confidence_level"))
    assert from_dict(older).to_dict() == thing.to_dict()
    newer = resealed(thing.to_dict(), lambda d: d["params"].update(novelty=1))
    with pytest.raises(ValueError, match="'novelty', which this seqest lacks"):
        from_dict(newer)


def test_a_field_that_is_newer_than_a_stored_result_takes_its_default():
    monitor = in_mid_run("monitor")
    older = resealed(
        monitor.to_dict(), lambda d: d["state"]["monitor"]["rounds"]["finished"][0].pop("notes")
    )
    assert from_dict(older).rounds == monitor.rounds


def test_plans_that_no_one_uses_are_let_go():
    def used_once(threshold):
        rate = BernoulliRate(atol=0.1, threshold=threshold)
        rate.update_many([0, 1] * 5)
        from_dict(rate.to_dict())
        return weakref.ref(rate.plan()._design)

    kept = BernoulliRate(atol=0.1, threshold=0.5)
    designs = [used_once(threshold) for threshold in np.linspace(0.1, 0.4, 20)]
    gc.collect()
    assert [design() is not None for design in designs] == [False] * 12 + [True] * 8
    assert BernoulliRate(atol=0.1, threshold=0.5).plan() is kept.plan()


@pytest.mark.parametrize("save", [pickle.dumps, copy.deepcopy, BernoulliRate.to_dict, repr])
def test_feeding_warns_and_saving_never_does(save):
    rate, fed = BernoulliRate(atol=0.05), 0
    rate.update_many([0] * 400)
    with pytest.raises(seqest.AssumptionWarning, match="Later data"):  # noqa: PT012
        for fed in range(150):  # noqa: B007
            rate.update(1)
    rate = BernoulliRate(atol=0.05)
    rate.update_many([0] * 400)
    for _ in range(fed):
        rate.update(1)
    save(rate)
    assert rate.result().warnings
    with pytest.warns(seqest.AssumptionWarning, match="Later data"):
        rate.update(1)
