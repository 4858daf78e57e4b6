"""The manual is complete: its list of pages, its anchors and its reference of the commands."""

import re
from pathlib import Path

import pytest
from typer.main import get_command

from lochtorch.cli import app

ROOT = Path(__file__).parents[1]
PAGES = sorted((ROOT / "docs").glob("*.md"))
PROGRAM = get_command(app)


def options(command):
    names = (name for one in command.params for name in (*one.opts, *one.secondary_opts))
    return {name for name in names if name.startswith("-")}


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("name", PROGRAM.commands)
def test_the_reference_has_exactly_the_options_of_each_command(name):
    sections = (ROOT / "docs/commands.md").read_text("utf-8").split("\n## ")[1:]
    own = [text for text in sections if name in text.splitlines()[0].split()]
    assert own
    cells = re.findall(r"^\|([^|]*)\|", "\n".join(own), re.MULTILINE)
    assert set(re.findall(r"`(-[\w-]+)", "".join(cells))) == options(PROGRAM.commands[name])


def test_the_reference_has_the_options_of_the_program():
    reference = (ROOT / "docs/commands.md").read_text("utf-8")
    assert all(f"`lochtorch {option}`" in reference for option in options(PROGRAM))


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", (ROOT / "README.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(page.name for page in PAGES)


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.name)
def test_anchors_lead_to_headings(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)\)", page.read_text("utf-8")):
        assert anchor in anchors(page.parent / target if target else page), (target, anchor)
