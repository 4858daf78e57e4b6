"""``lochtorch verify``."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zipfile import is_zipfile

import typer
from rich.console import Console

from lochtorch.cli.shell import command
from lochtorch.views.messages import say
from lochtorch.words import count

if TYPE_CHECKING:
    from lochtorch.verification.verify import Verification

_PROBLEMS_SHOWN = 20

_Item = tuple[int, str, str]
"""How many there are of something, its name, and what is to be said of it."""


def verify(
    path: Annotated[
        Path, typer.Argument(metavar="DIR|PLAN.npz", help="The folder of a run, or a plan's file.")
    ],
) -> None:
    """Recompute a run's rows from their files, or one plan. Exit with 1 on a mismatch."""
    with command() as (console, errors):
        from lochtorch.verification.verify import verify_plan, verify_run

        alone = os.path.isfile(path) and (path.suffix.lower() == ".npz" or is_zipfile(path))
        found, noun = (verify_plan(path), "plan") if alone else (verify_run(path), "row")
        apart = {"failed or without a file": found.unchecked, "too rare to check": found.vague}
        unchecked = "".join(f"; {count(rows, 'row')} {why}" for why, rows in apart.items() if rows)
        if passed := found.rows and not found.problems:
            sampled = f", {found.intervals} with intervals from the stored samples"
            sampled *= bool(found.intervals)
            say(console, f"{count(found.rows, noun)} verified{sampled}{unchecked}.")
        scope = ", in the rows without a mismatch" * bool(found.problems)
        _print_list(f"Checked{scope}:", _checked(found), console)
        _print_list("Not checked:", _left_out(found), console)
        if passed:
            return
        for problem in found.problems[:_PROBLEMS_SHOWN]:
            say(errors, problem, "mismatch", "bold red")
        if found.problems:
            problems = count(len(found.problems), "problem")
            say(errors, f"{problems}; {count(found.rows, noun)} verified{unchecked}", "error")
        else:
            say(errors, f"nothing could be verified{unchecked}", "error", "bold red")
        raise typer.Exit(1)


def _print_list(heading: str, items: Iterator[_Item], console: Console) -> None:
    lines = [f"  {count(number, noun)}: {words}" for number, noun, words in items if number]
    if lines:
        say(console, "\n".join([heading, *lines]))


def _checked(found: "Verification") -> Iterator[_Item]:
    simulated = "recomputed by a simulator that shares no code with the search"
    yield found.protocols, "protocol", f"value and probability {simulated}"
    yield found.circuits, "circuit", "value, probability and costs recomputed gate by gate"
    yield found.plans, "plan", "each stage, the rate and the memory recomputed, also for DEJMPS"
    for kind, number in found.certificates.items():
        yield number, "certificate", f"the {kind} bound proved again, without a solver"
    yield found.compared, "value", "not above any bound that applies"
    figures = "rate and infidelity" if found.plans else "value and probability"
    yield 2 * found.intervals, "interval", f"{figures} recomputed on each stored sample"
    yield found.ladders, "ladder", "rising to its row, and within the floor and the bounds"
    yield found.records, "row", "every number, and the digest of any file, as the run stored it"


def _left_out(found: "Verification") -> Iterator[_Item]:
    yield found.failed, "row", "failed, so there is no result"
    yield found.unchecked - found.failed, "row", "the run kept no file to recompute it from"
    yield found.vague, "row", "it succeeds so rarely that rounding hides its value"
    unbounded = found.protocols + found.circuits - found.compared
    yield unbounded, "value", "no bound here applies, so the distance from the optimum is unknown"
    yield found.lower_rungs, "lower rung", "not recomputed, as only a ladder's last has a file"
    yield found.ladders, "ladder", "the scheme and the rounds of each rung are taken as stored"
    intervals = ", and outside a run any intervals," * (not found.records)
    yield found.plans, "plan", f"the other chains of its plot{intervals} are taken as stored"
    yield found.curves, "training curve", "only the search itself could repeat it"
