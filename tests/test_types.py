"""A user's type checker accepts the README's programs, and knows each wrapper's target."""

import doctest
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent

# An ignored error that does not occur is itself an error.
TARGETS = """
from typing import assert_type
from river import base
from seqest.river import BoundedMean, Monitored, RateMonitor, Tap

model = Monitored(None, RateMonitor())
assert_type(model.clone().monitor, RateMonitor)
assert_type(Tap(BoundedMean()).clone().target, BoundedMean)
classifier: base.Classifier = model
model.learn_one({}, True, y_pred=False)
model.monitor.alarm_lug  # type: ignore[attr-defined]
Tap("no target")  # type: ignore[type-var]

def without_a_type_argument(model: Monitored, tap: Tap) -> object:
    return model.monitor.alarm_log, tap.target.get()
"""


def program_of(page):
    parser, program = doctest.DocTestParser(), ""
    for language, code in re.findall(r"```(python|pycon)\n(.*?)```", page.read_text(), re.DOTALL):
        shown = "".join(example.source for example in parser.get_examples(code))
        program += code if language == "python" else shown
    return program


@pytest.mark.slow
def test_mypy_accepts_the_readme(tmp_path):
    programs = {"readme.py": program_of(ROOT / "README.md"), "targets.py": TARGETS}
    assert "Monitored(" in programs["readme.py"]
    for name, program in programs.items():
        # Much of River has no annotations.
        (tmp_path / name).write_text(f"# mypy: allow-untyped-calls\n{program}")
    # From the root, mypy takes the project's strict settings, and its cache.
    command = [sys.executable, "-m", "mypy", *(tmp_path / name for name in programs)]
    checked = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr
