"""Runs the examples of the README and the docs, and checks that they name everything.

A page's `python` blocks run in order as one script, and so does each `$ ` line of its `console`
blocks. A block whose first line is `# NAME.ext` is a file, and is written instead.
"""

import inspect
import re
import shutil

import pytest
from running import ROOT, python, run

import mpignep as mg
from mpignep.cli.main import COMMANDS, main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
WITH_EXAMPLES = [
    page for page in PAGES if re.search("^```(python|console)", page.read_text(), re.M)
]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script = ""
    for language, text in BLOCK.findall(page.read_text()):
        if named := re.match(r"# ([\w/-]+\.\w+)\n", text):
            (tmp_path / named[1]).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / named[1]).write_text(text)
        elif language == "python":
            script += text
        elif language == "console":
            for command in re.findall(r"^\$ (.*)", text, re.MULTILINE):
                finished = run(["bash", "-c", command], cwd=tmp_path)
                assert finished.returncode == 0, (command, finished.stderr)
    if script:
        (tmp_path / "page.py").write_text(script)
        finished = python("page.py", cwd=tmp_path)
        assert finished.returncode == 0, finished.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs/reference.md").read_text()
    assert [
        name for name in [*mg.__all__, *COMMANDS] if not re.search(rf"`\[?{name}\b", reference)
    ] == []
    keywords = inspect.signature(mg.solve).parameters
    assert [name for name in keywords if name.replace("_", "-") not in reference] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_the_docs_have_every_option(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    options = re.findall(r"^  (?:-\w, )?(--[\w-]+)", capsys.readouterr().out, re.MULTILINE)
    docs = "".join(page.read_text() for page in PAGES)
    assert options and [option for option in options if option not in docs] == []
