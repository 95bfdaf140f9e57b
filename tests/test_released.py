"""Programs written against a release keep working.

The folder `released` has a folder for each release, which tests/pin_release.py writes. It holds the
names that the release offered, the code of its manual and examples, and command lines for the
examples, each with a pattern for what it prints. Never change what is there.
"""

import inspect
import json
import re
import runpy
import sys
from pathlib import Path
from types import ModuleType

import pytest
from matplotlib import pyplot
from public_interface import public_interface

EXAMPLES = Path(__file__).parent.parent / "examples"
RELEASES = sorted((Path(__file__).parent / "released").glob("release-*"))


def whole_text(program):
    """With that of the modules that it imports from its release."""
    code, modules = program.read_bytes(), sorted(program.parent.glob("*.module"))
    return code, *(path.read_bytes() for path in modules if path.stem.encode() in code)


# A program that several releases have word for word is run once.
PROGRAMS = {whole_text(path): path for x in RELEASES for path in sorted(x.glob("*.txt"))}.values()
COMMANDS = [
    pytest.param(command, printed, id=f"{release.name}-{command}")
    for release in RELEASES
    for command, printed in json.loads((release / "commands.json").read_text()).items()
]

pytestmark = pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")


def run_code(path, names):
    exec(compile(path.read_bytes(), str(path), "exec"), names)


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda path: f"{path.parent.name}-{path.stem}")
@pytest.mark.slow
def test_released_programs_run(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [program.name])
    for path in program.parent.glob("*.module"):
        monkeypatch.setitem(sys.modules, path.stem, ModuleType(path.stem))
        run_code(path, vars(sys.modules[path.stem]))
    names = {"__name__": "__main__"}
    run_code(program, names)
    pyplot.close("all")
    assert any("seqest" in getattr(thing, "__module__", "") for thing in names.values())


@pytest.mark.parametrize(("command", "printed"), COMMANDS)
@pytest.mark.slow
def test_todays_examples_take_released_flags(command, printed, tmp_path, monkeypatch, capsys):
    rows = (f"{('old', 'néw')[i % 2]},{int(i % 6 in (0, 1, 5))}\n" for i in range(600))
    (tmp_path / "users.csv").write_text("group,bought\n" + "".join(rows), encoding="cp1252")
    rows = (f"2025-03-0{1 + i % 7},{'AB'[i % 2]},{i % 5 + 3 * (i % 2)}\n" for i in range(600))
    (tmp_path / "orders.csv").write_text("day,variant,outcome\n" + "".join(rows))
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)  # As Python does for a script.
    monkeypatch.setattr(sys, "argv", command.split())
    runpy.run_path(str(EXAMPLES / sys.argv[0]), run_name="__main__")
    assert re.search(printed, capsys.readouterr().out, flags=re.DOTALL)


def test_the_commands_use_every_released_flag():
    code = "".join(path.read_text("utf-8") for path in PROGRAMS if "example-" in path.name)
    used = {word for command in COMMANDS for word in command.values[0].split()}
    assert {word for word in used if word.startswith("--")} == set(
        re.findall(r'"(--[\w-]+)"', code)
    )


def parameters(signature):
    return list(inspect.signature(eval(f"lambda {signature[1:-1]}: None")).parameters.values())


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_released_names_and_arguments_remain(release):
    today = public_interface()
    for name, signature in json.loads((release / "public_names.json").read_text()).items():
        assert name in today
        if signature:
            old, new = (parameters(x.replace("Ellipsis", "...")) for x in (signature, today[name]))
            by_position = [p for p in old if p.kind is p.POSITIONAL_OR_KEYWORD]
            assert new[: len(by_position)] == by_position, name
            assert all(p in new for p in old), name
            assert all(p.default is not p.empty for p in new if p not in old), name
