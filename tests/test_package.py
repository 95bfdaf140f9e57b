"""The public names, the layers, and every piece of code that the manual shows."""

import ast
import doctest
import functools
import importlib
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

import pytest
from public_interface import PINNED, public_interface

import seqest
import seqest.river

ROOT = Path(__file__).parent.parent
PACKAGE = Path(seqest.__file__).parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_public_names_are_pinned():
    """A public name is for ever, so none may appear by accident."""
    assert public_interface() == json.loads(PINNED.read_text())


def test_the_reference_mentions_every_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text()
    names = {path.rpartition(".")[2] for path in public_interface()}
    protocol = {"bigger_is_better", "works_with_weights", "revert", "set_params"}
    missing = {name for name in names - protocol if not re.search(rf"\b{name}\b", reference)}
    assert not {
        name for name in missing if not name.startswith(("learn_", "predict_", "transform_"))
    }


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import seqest.river as r; r.ErrorRate(atol=0.2).result()", ["sklearn", "matplotlib"]),
        (
            "from seqest import *; ABEstimator(); BernoulliEstimator(atol=0.2).plan()",
            ["river", "matplotlib"],
        ),
    ],
)
@pytest.mark.slow
def test_each_side_loads_without_the_other(code, absent):
    probe = f"{code}; import sys; print([name for name in {absent} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == "[]"


def test_imports_point_downward():
    below = {
        "_core": [],
        "_rate": ["_core"],
        "_mean": ["_core"],
        "_lift": ["_core"],
        "_ab": ["_core", "_rate"],
        "_monitor": ["_core", "_rate"],
    }
    for folder, allowed in below.items():
        paths = list((PACKAGE / folder).rglob("*.py"))
        imported = {
            x for path in paths for x in re.findall(r"from seqest\.(\w+)", path.read_text())
        }
        assert imported == {folder, *allowed}, folder


def test_docstring_examples():
    """Every example in the source runs, those of private classes too."""
    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    for path in PACKAGE.rglob("*.py"):
        name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Constant) and ">>> " in str(node.value):
                names = dict(vars(importlib.import_module(name)))
                runner.run(parser.get_doctest(node.value, names, name, str(path), node.lineno))
    examples = sum(path.read_text().count(">>> ") for path in PACKAGE.rglob("*.py"))
    assert (runner.failures, runner.tries) == (0, examples)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
@pytest.mark.slow
def test_the_manual(page, tmp_path, monkeypatch):
    """A page's code runs as one program and prints what is shown, and its links lead somewhere."""
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for language, code in re.findall(r"```(python|pycon)\n(.*?)```", text, flags=re.DOTALL):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        else:
            test = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            runner = doctest.DocTestRunner(
                optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            )
            assert runner.run(test, clear_globs=False).failed == 0
            names = test.globs
    importlib.import_module("matplotlib.pyplot").close("all")
    for link, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        assert (target := page.parent / link if link else page).exists()
        assert not anchor or anchor in anchors_in(target), f"{link}#{anchor}"


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def public_functions():
    for name in public_interface():
        path = name.split(".")[1:]
        thing = functools.reduce(lambda x, part: getattr(x, part, None), path, seqest)
        if inspect.isfunction(thing):
            yield name, thing


def test_every_public_function_documents_its_parameters_and_what_it_returns():
    for name, function in public_functions():
        signature, words = inspect.signature(function), function.__doc__
        if set(signature.parameters) - {"self"}:
            assert "Parameters\n" in words, name
        if signature.return_annotation not in (None, NoReturn):
            assert "Returns\n" in words, name
