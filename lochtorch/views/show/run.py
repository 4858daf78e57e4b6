"""A run folder on the screen: its best protocol, and a list of the other rows."""

import heapq
import warnings
from collections import Counter
from pathlib import Path

from rich.console import Console

from lochtorch.errors import InputError, LochtorchWarning
from lochtorch.runs.folder import TABLE, RunFolder
from lochtorch.runs.table import Row
from lochtorch.verification.conclusions import compare
from lochtorch.verification.ladder import read_ladder
from lochtorch.views import ranking
from lochtorch.views.columns import Table, probability_text, value_text
from lochtorch.views.measured import interval_remarks
from lochtorch.views.messages import say
from lochtorch.views.remarks import circuit_remarks, versus_nothing
from lochtorch.views.show import print_lines, show_source
from lochtorch.views.show.source import row_source
from lochtorch.views.terms import known_terms, search_remarks
from lochtorch.words import count, printable

_MAX_LISTED = 20
_REMARKS = {
    ranking.COLLAPSED: "the success probability collapsed",
    ranking.RARE: "succeeds less often than the task asks",
    ranking.NEVER: "never succeeds",
    ranking.BOUND: "upper bound",
    ranking.FAILED: "failed",
}


def show_run(
    directory: Path, console: Console, *, matrices: bool = False, simplify: bool = False
) -> None:
    """Print the best row with its protocol, and then the other rows with their files."""
    run = RunFolder(directory)
    if misread := run.misread():
        warnings.warn(misread, LochtorchWarning, stacklevel=2)
    standings = Counter(ranking.standing(run, row) for row in run.rows())
    if not standings:
        raise InputError(f"{run.directory / TABLE} has no rows to show yet")
    if not run.finished:
        say(console, "This run has not finished, so rows may be missing.")
    best = min(run.rows(), key=lambda row: ranking.rank(run, row))
    if min(standings) >= ranking.NEVER:
        say(console, "No row of this run has a protocol that succeeds.")
        _list(run, None, standings.total(), console)
        return
    _introduce(run, best, standings, console)
    try:
        if best.file:
            source = row_source(run, best)
            say(console, f"File: {run.path(best)}\n")
            show_source(source.simplified() if simplify else source, console, matrices=matrices)
        else:
            advice = "run the config again without --no-files or `output: {files: false}`"
            print_lines([f"Its protocol was not kept: {advice}."], console)
    finally:  # The other files matter most when this one is damaged.
        _list(run, best, standings.total() - 1, console)


def _introduce(run: RunFolder, best: Row, standings: Counter[int], console: Console) -> None:
    """Say which row is the best, why, and what is known about it."""
    standing, floor = min(standings), ranking.required(run, best.point)
    among = count(standings[standing], "protocol")
    why = f"It has the highest {run.quantity} of {among}"
    why = "It is the only protocol" if standings[standing] == 1 else why
    if standing == ranking.RARE:
        why += " that can succeed, and none succeeds as often as the task asks"
    elif standing == ranking.COLLAPSED:
        why += " with a collapsed success probability, and there is no sound one"
    elif standings[ranking.RARE]:
        why += " to succeed as often as the task asks"
        why += f" (here {'always' if floor == 1 else f'at least {floor:g}'})" * bool(floor)
    elif standings[ranking.COLLAPSED]:
        why += " whose success probability has not collapsed"
    elif standings[ranking.NEVER] or standings[ranking.FAILED]:
        why += " that can succeed"
    lines = [
        f"Best row: {run.config.label(best.point, best.name)}, with {run.quantity} "
        f"{value_text(best.value)}.",
        f"{why}.",
    ]
    if run.config.task_section.mentions and len(run.config.sweep) > 1:
        lines.append("The task changes along the sweep, so this may just be its easiest point.")
    rows, terms = [row for row in run.rows() if row.point == best.point], known_terms(run, best)
    found = compare(run, rows)[best.name]
    remarks = [f"target: {terms.target}"] if terms and terms.target else []
    remarks += [*interval_remarks(best), *found.conclusions(), *versus_nothing(best, found, terms)]
    remarks += circuit_remarks(run, best, terms) + (search_remarks(run, best) if terms else [])
    if remarks := remarks + list(read_ladder(run, best, rows).faults):
        lines.append(f"Remarks: {'; '.join(remarks)}.")
    print_lines([*map(printable, lines)], console)


def _list(run: RunFolder, best: Row | None, total: int, console: Console) -> None:
    """List the other rows: those at the best row's point, and then the rest, each best first."""
    if not total:
        return
    rows = heapq.nsmallest(
        _MAX_LISTED,
        (row for row in run.rows() if row != best),
        key=lambda row: (best is not None and row.point != best.point, ranking.rank(run, row)),
    )
    console.print()
    labels = [run.config.label(row.point, row.name) for row in rows]
    table = Table(console, labels, {"value": 11, "probability": 11}, "rest" if best else "name")
    for label, row in zip(labels, rows, strict=True):
        standing, probability = ranking.standing(run, row), row.success_probability
        floor = ">= " * (standing == ranking.BOUND and 0 < (probability or 0) < 1)
        cells = {"value": value_text(row.value), "probability": probability_text(probability)}
        table.row(label, cells | {"probability": floor + cells["probability"]})
        remark = _REMARKS.get(standing, "")
        if row.failed and row.message:
            remark += f": {row.message}"
        operations = row.operations and f"{row.operations} operations"
        table.remarks(
            filter(None, [remark, *interval_remarks(row)[:1], operations, str(run.path(row) or "")])
        )
    if total > len(rows):
        more = count(total - len(rows), "more row")
        say(console, f"... and {more}. {run.directory / TABLE} has them all.")
