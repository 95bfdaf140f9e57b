"""A run that a release saved reaches the same stop, or the same alarms, in every later release.

A failure here means that a constant or a rule that saved runs rely on has changed. Keep the old one
for old runs: the recordings must stay as they are.
"""

import pickle

import pytest
from recorded_runs import FIXTURES, SUFFIX, read_recording, restore, resume

RECORDINGS = sorted(FIXTURES.glob(f"*/release-*/*{SUFFIX}"))
ROUNDING = 1e-7  # Far more than platforms differ by, and far less than a user would see.


def name_of(path):
    return f"{path.parent.name}-{path.name.removesuffix(SUFFIX)}"


def test_every_pinned_release_has_recordings():
    pinned = {path.name for path in (FIXTURES.parent / "released").glob("release-*")}
    assert {path.parent.name for path in RECORDINGS} >= pinned >= {"release-1", "release-2"}


# Later releases may warn of more, and River warns of a model that its earlier version pickled.
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.filterwarnings("ignore::river.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", RECORDINGS, ids=name_of)
@pytest.mark.slow
def test_a_recorded_run_ends_as_it_did_in_its_release(path):
    recording = read_recording(path)
    for run in recording["runs"]:
        exact, close = resume(restore(run["saved"]), run["recipe"])
        assert exact == run["exact"], run["recipe"]
        assert close == pytest.approx(run["close"], rel=ROUNDING), run["recipe"]
    unpickled = pickle.loads(recording["last_pickled"].encode("latin-1"))
    assert unpickled.to_dict() == restore(recording["runs"][-1]["saved"]).to_dict()
