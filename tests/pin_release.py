"""Pins a release's names, and the code of its manual and examples, for tests/test_released.py.

    python tests/pin_release.py <the release's source folder> release-3

Then list, in that folder's commands.json, command lines that use every flag that is new.
"""

import doctest
import re
import sys
from pathlib import Path

RELEASED = Path(__file__).parent / "released"


def code_in(page):
    """A page's code as one program. A statement that is shown to fail is left out."""
    code = ""
    blocks = re.findall(r"```(python|pycon)\n(.*?)```", page.read_text("utf-8"), flags=re.DOTALL)
    for language, block in blocks:
        if language == "python":
            code += block
        else:
            examples = doctest.DocTestParser().get_examples(block)
            code += "".join(example.source for example in examples if not example.exc_msg)
    return code


def main(source, release):
    source, folder = Path(source), RELEASED / release
    files = {"public_names.json": (source / "tests" / "public_names.json").read_text("utf-8")}
    files["commands.json"] = "{}\n"
    for page in [source / "README.md", *(source / "docs").glob("*.md")]:
        files[f"{page.stem.lower()}.txt"] = code_in(page)
    for example in (source / "examples").glob("*.py"):
        code = example.read_text("utf-8")
        if re.search(r"^(from|import) seqest", code, flags=re.MULTILINE):
            files[f"example-{example.stem.replace('_', '-')}.txt"] = code
        else:  # The other examples import it.
            files[f"{example.stem}.module"] = code
    folder.mkdir()
    for name, content in files.items():
        if content:
            (folder / name).write_text(content, "utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
