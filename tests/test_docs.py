"""The examples in the README, the manual and the docstrings run, and the links work."""

import doctest
import pkgutil
import re
import shlex
from glob import iglob
from importlib import import_module
from pathlib import Path

import pytest
from run_helpers import cli

import lochtorch

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: title=(\S+))?\n(.*?)^```", re.DOTALL | re.MULTILINE)


def blocks(page):
    """Python is run, a block with a title is saved under it, and a console's commands are run."""
    found = BLOCK.findall(page.read_text("utf-8"))
    return [block for block in found if block[0] in ("python", "console") or block[1]]


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, title, text in blocks(page):
        if title:
            Path(title).write_text(text, "utf-8")
        elif language == "python":
            exec(compile(text, str(page), "exec"), names)
            printed = capsys.readouterr().out
            for promised in re.findall(r"^print\(.*\)  # (.*)$", text, re.MULTILINE):
                assert promised in printed
        else:
            for command, shown in re.findall(r"^\$ lochtorch (.*)\n((?:[^$].*\n)*)", text, re.M):
                result = cli(*(next(iglob(word), word) for word in shlex.split(command)))
                assert result.exit_code == 0, result.stderr
                for number in re.findall(r"\d\.\d{6}", shown):
                    assert number in result.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists()


def test_docstring_examples():
    results = [
        doctest.testmod(import_module(module.name))
        for module in pkgutil.walk_packages(lochtorch.__path__, "lochtorch.")
        if not module.name.endswith("__main__")
    ]
    assert sum(result.attempted for result in results) > 20
    assert not any(result.failed for result in results)


def test_every_public_name_is_there_and_in_the_reference():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    for name in lochtorch.__all__:
        assert getattr(lochtorch, name)
        assert re.search(rf"`(lt\.)?{name}\b", reference), name
