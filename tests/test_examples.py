"""The example programs."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


pytestmark = pytest.mark.filterwarnings("ignore::seqest.AssumptionWarning")


@pytest.fixture
def run_example(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.syspath_prepend(ROOT / "examples")  # As Python does for a script.
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    "path",
    sorted(set((ROOT / "examples").glob("*.py")) - {ROOT / "examples" / "user_csv.py"}),
    ids=lambda path: path.name,
)
@pytest.mark.slow
def test_every_example(path, run_example):
    expected = {
        "shuttle.py": r"The rate is 0\.07\d\d \(interval.*The rate is 0\.00\d+ \(interval.*Proved",
        "monitor_model.py": r"The alarm came at event 12,\d\d\d",
        "count_stream.py": r"0 alarms.*the alarm comes after \d\d minutes",
        "service_counters.py": r"Page at 14:00: checkout.*Over at 16:0\d",
        "release_gate.py": r"It is below the threshold of 0.02.*Release it",
        "compare_models.py": r"below the threshold of 0.*challenger has made fewer",
        "ab_test.py": r"'new' is above 'control'.*Done: each difference",
    }
    assert re.search(expected[path.name], run_example(path.name), flags=re.DOTALL)


ROWS = "user,variant,outcome\n" + "".join(
    f"{i},{'AB'[i % 2]},{int(i % 6 in (0, 1, 5))}\n" for i in range(400)
)


@pytest.mark.parametrize(
    "content",
    [
        ROWS.encode("utf-8-sig"),
        ROWS.replace(",", "\t").encode("utf-16"),
        ("Export of 2026\n\n" + ROWS.replace(",", "; ").replace("variant", " Variant"))
        .replace("\n", "\r\n")
        .encode(),
        (ROWS.replace(",1\n", ',"TRUE"\n').replace(",0\n", ",no\n") + ",,\n\n").encode(),
    ],
    ids=["marked", "utf-16 tabs", "title and semicolons", "words and empty rows"],
)
def test_the_csv_example_reads_files_as_people_save_them(content, run_example, tmp_path):
    (tmp_path / "clean.csv").write_text(ROWS)
    (tmp_path / "saved.csv").write_bytes(content)
    clean = run_example("ab_test.py", tmp_path / "clean.csv", "--atol", 0.2)
    assert re.search(r"B +\d+ +0\.6\d+ +\+0\.3", clean)
    assert run_example("ab_test.py", tmp_path / "saved.csv", "--atol", 0.2) == clean


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ROWS.replace("3,B,0", "3,B,?", 1).encode(), r"'\?' at line 5"),
        (ROWS.replace("3,B,0", "3,B", 1).encode(), "Line 5 has 2 cells"),
        (ROWS.replace("3,B,0", "3,b,0", 1).encode(), "differ only in case"),
        (ROWS.replace("outcome", "bought").encode(), "--outcome"),
        (ROWS.replace("B", "é").encode("cp1252"), "--encoding"),
        (b"user,variant,outcome\n", "no rows under it"),
        (ROWS.replace("B", "A").encode(), "two or more variants"),
    ],
    ids=["value", "short row", "case", "column", "code page", "no rows", "one variant"],
)
def test_the_csv_example_names_what_is_wrong(content, message, run_example, tmp_path):
    (tmp_path / "bad.csv").write_bytes(content)
    with pytest.raises(SystemExit, match=message):
        run_example("ab_test.py", tmp_path / "bad.csv", "--atol", 0.2)


@pytest.mark.parametrize(
    "spellings",
    [("new one", "new\u00a0one"), ("caf\u00e9", "cafe\u0301"), ("new", "new\u200b")],
    ids=ascii,
)
def test_labels_that_look_the_same_are_one_variant(spellings, run_example, tmp_path):
    mixed = ROWS.replace("B", spellings[1], 50).replace("B", spellings[0])
    for name, content in {"mixed": mixed, "clean": ROWS.replace("B", spellings[0])}.items():
        (tmp_path / name).write_text(content, encoding="utf-8")
    mixed, clean = (
        run_example("ab_test.py", tmp_path / x, "--atol", 0.2) for x in ("mixed", "clean")
    )
    assert mixed == clean


def test_a_label_with_a_stray_stop_is_pointed_out(capsys):
    control_first = runpy.run_path(str(ROOT / "examples" / "user_csv.py"))["control_first"]
    assert control_first(["new", "control", "control."], None) == ["control", "control.", "new"]
    assert "differ only by a stop" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("first", "second", "control"),
    [("Treatment", "control", "control"), ("Blue", "Control", "Control"), ("Old", "new", "Old")],
)
def test_the_default_control(first, second, control, run_example, tmp_path):
    (tmp_path / "users.csv").write_text(ROWS.replace("A", first).replace(",B,", f",{second},"))
    printed = run_example("ab_test.py", tmp_path / "users.csv", "--atol", 0.2, "--split", "1/1")
    assert f"difference from {control!r}" in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "--estimand ratio --rtol 0.3 --confidence-level 0.9",
        "--estimand rates --atol 0.1",
        "--family poisson --atol 0.05 --split 90/10 --threshold 0",
    ],
)
def test_the_flags_on_simulated_traffic(flags, run_example):
    assert "Done: each" in run_example("ab_test.py", *flags.split())


def test_the_lift_in_revenue_from_rows_in_any_order(run_example, tmp_path):
    rows = [
        f"{variant},{spent * (i % 4 == 0)},2025-03-{day:02}\n"
        for variant, spent in (("old", 10.5), ("new", 21))
        for day in (10, 9)
        for i in range(400)
    ]
    (path := tmp_path / "users.csv").write_text("variant,outcome,day\n" + "".join(rows))
    flags = path, "--control", "old", "--period", "day"
    printed = run_example("ab_test.py", *flags, "--max-value", 25, "--min-lift", 0.2)
    assert re.search(r"\+100\.0% .* above", printed)
    assert "margin" not in printed
    with pytest.raises(SystemExit, match=r"'10\.5' at line 2 .* pass --max-value"):
        run_example("ab_test.py", *flags)
    with pytest.raises(SystemExit, match="--period is for a lift, and --atol for a margin"):
        run_example("ab_test.py", *flags, "--atol", 0.1)


def test_a_guardrail_on_simulated_traffic(run_example):
    printed = run_example("ab_test.py", "--lift-threshold", -0.02, "--min-lift", 0.02)
    assert "'new' is above a lift of -2%" in printed


@pytest.mark.slow
def test_accents_print_in_an_ascii_locale(tmp_path):
    (tmp_path / "users.csv").write_text(ROWS.replace("B", "é"), encoding="utf-8")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, ROOT / "examples" / "ab_test.py", tmp_path / "users.csv"]
    printed = subprocess.check_output([*command, "--control", "é"], env=os.environ | ascii_only)
    assert "from 'é'" in printed.decode()
