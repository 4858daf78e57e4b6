"""What ``lochtorch distill`` ends with: a short table, its conclusion, and the protocol."""

from collections.abc import Iterable
from pathlib import Path

from rich.console import Console
from rich.text import Text

from lochtorch.archive import StrPath
from lochtorch.circuits.file_format import CircuitData
from lochtorch.runs.folder import RunFolder
from lochtorch.runs.table import Row
from lochtorch.verification.conclusions import (
    by_point,
)
from lochtorch.verification.differences import sampled_column
from lochtorch.views import curve_table, measured
from lochtorch.views.answer_table import heading, print_table
from lochtorch.views.circuit import circuit_summary, show_circuit
from lochtorch.views.messages import say
from lochtorch.views.ranking import required
from lochtorch.views.sentences import conclusions, with_hardware
from lochtorch.views.show import describe, print_lines
from lochtorch.views.show.source import row_source
from lochtorch.views.terms import Terms
from lochtorch.words import printable

_MAX_LINES = 24
_MAX_DRAWN_GATES = 8


def print_answer(directory: StrPath, console: Console) -> None:
    """Print the rows of each floor and what follows from them, and for one floor the protocol."""
    run, hint = RunFolder(directory), ""
    if _is_curve(run):
        hint = _print_curve(run, console)
    for rows in () if _is_curve(run) else by_point(run):
        terms = Terms(run, rows[0], pairs=True)
        _print_heading(terms, console, floor=True)
        nothing = sampled_column(run, max(rows, key=lambda r: bool(r.intervals)), "doing_nothing")
        print_table(run, terms, rows, nothing, console)
        console.print()
        _emphasise(conclusions(run, terms, rows, nothing), console)
        hint = terms.target_hint("--target-dim")
        _hand_out(run, rows, console)
    for sentence in filter(None, [hint, measured.taken_as_exact(run, "--total-counts")]):
        say(console, sentence)


def print_last_word(directory: StrPath, console: Console) -> None:
    """Given hardware, say again what it can do at each floor, so that no ideal value comes last."""
    run = RunFolder(directory)
    points = list(by_point(run)) if "circuit" in run.names else []
    if _is_curve(run):  # Its table has the others.
        points = [min(points, key=lambda rows: required(run, rows[0].point))] if points else []
    for rows in points:
        _emphasise(with_hardware(run, Terms(run, rows[0], pairs=True), rows), console)


def _is_curve(run: RunFolder) -> bool:
    return len(run.config.sweep) >= curve_table.FEWEST_FLOORS


def _print_heading(terms: Terms, console: Console, *, floor: bool) -> None:
    console.print()
    _emphasise([heading(terms, floor=floor)], console)
    say(console, f"Target: {terms.target}{', of dimension 2' * ('Bell' in terms.target)}")


def _print_curve(run: RunFolder, console: Console) -> str:
    """Print a line for each floor, and give the hint on the target."""
    points = curve_table.points_of(run)
    terms = Terms(run, next(iter(points[0][1].values())), pairs=True)
    _print_heading(terms, console, floor=False)
    curve_table.print_curve(run, terms, points, console)
    for note in curve_table.notes(terms, points):
        say(console, note)
    console.print()
    _emphasise(curve_table.curve_conclusions(run, terms, points), console)
    if "circuit" in run.names:
        console.print()
        _emphasise(["On your hardware"], console)
        curve_table.print_circuits(points, console)
    console.print()
    kept = run.directory / "protocols"
    say(console, f"Each floor's protocol is in {kept}: `lochtorch show FILE` prints one.")
    return terms.target_hint("--target-dim")


def _emphasise(sentences: Iterable[str], console: Console) -> None:
    for sentence in sentences:
        console.print(Text(printable(sentence), "bold"), soft_wrap=True)


def _hand_out(run: RunFolder, rows: list[Row], console: Console) -> None:
    """Say where the best protocol and circuit are. For one floor, also show them."""
    whole = len(run.config.sweep) == 1
    nouns = {"best": "ideal protocol" if "circuit" in run.names else "protocol"}
    nouns["circuit"] = "circuit"
    for row in rows:
        if row.name in nouns and not row.failed and (path := run.path(row)):
            console.print(end="\n" * whole)
            say(console, f"The {nouns[row.name]} is in {path}")
            if whole:
                _show(run, row, path, console)
    console.print(end="\n" * whole)


def _show(run: RunFolder, row: Row, path: Path, console: Console) -> None:
    data, task, *_ = row_source(run, row)
    if not isinstance(data, CircuitData):
        print_lines(describe(data, task, max_lines=_MAX_LINES), console)
    elif data.two_qubit_gates > _MAX_DRAWN_GATES:
        say(console, f"{circuit_summary(data)} `lochtorch show {path}` draws it.")
    elif data.two_qubit_gates:
        show_circuit(data, console)
    else:
        say(console, "It has no two-qubit gate, and only hands out a pair.")
