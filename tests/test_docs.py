"""The examples in the README, the manual and the docstrings run, and the links work."""

import ast
import doctest
import pkgutil
import re
import shlex
from glob import iglob
from importlib import import_module
from itertools import takewhile
from pathlib import Path

import pytest
from run_helpers import cli

import lochtorch

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LONG = {"tutorial", "training", "tasks", "plans", "circuits"}
BLOCK = re.compile(r"^```(\w+)(?: title=(\S+))?\n(.*?)^```", re.DOTALL | re.MULTILINE)


def blocks(page):
    """Python is run, a block with a title is saved under it, and a console's commands are run."""
    found = BLOCK.findall(page.read_text("utf-8"))
    return [block for block in found if block[0] in ("python", "console") or block[1]]


def matches(shown, printed):
    """Whether a line of the manual is this line of output. Three dots stand for any text."""
    parts = (re.escape(part) for part in " ".join(shown.split()).split("..."))
    return re.fullmatch(".*".join(parts), " ".join(printed.split())) is not None


def run_python(text, page, names, capsys):
    """What a statement prints stands in a comment at its end, or in the comment lines below it."""
    lines = text.splitlines()
    for statement in ast.parse(text).body:
        exec(compile(ast.Module([statement], []), str(page), "exec"), names)
        if printed := capsys.readouterr().out.splitlines():
            rest = lines[statement.end_lineno - 1].encode()[statement.end_col_offset :].decode()
            below = takewhile(lambda line: line.startswith("#"), lines[statement.end_lineno :])
            shown = [line.strip().removeprefix("#") for line in ([rest] if rest else below)]
            assert len(shown) == len(printed), printed
            assert all(map(matches, shown, printed)), printed


def run_console(text):
    """Every line that is shown under a command must be in its output, in this order."""
    for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
        words = shlex.split(command.replace("python scripts/train.py", "lochtorch run"))
        assert words[0] == "lochtorch"
        result = cli(*(next(iglob(word), word) for word in words[1:]))
        assert result.exit_code == 0, result.stderr
        printed = iter(result.stdout.splitlines())
        for line in shown.splitlines():
            if line.strip() not in ("", "..."):
                assert any(matches(line, other) for other in printed), (line, result.stdout)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem in LONG))
        for page in filter(blocks, PAGES)
    ],
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, title, text in blocks(page):
        if title:
            Path(title).write_text(text, "utf-8")
        elif language == "python":
            run_python(text, page, names, capsys)
        else:
            run_console(text)


@pytest.mark.parametrize(
    "text",
    [
        "print(0.71)  # 0.7\n",
        "print(0.7)\n",
        "print(\n    0.8\n)  # 0.7\n",
        "for x in 1, 2:\n    print(x)\n# 1\n# 3\n",
    ],
)
def test_a_wrong_or_missing_promise_is_noticed(text, capsys):
    with pytest.raises(AssertionError):
        run_python(text, "page", {}, capsys)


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
