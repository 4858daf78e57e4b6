"""A run of the task ``supply`` on the screen: its one plan, or a table of many."""

from itertools import islice

from rich.console import Console
from rich.text import Text

from lochtorch.archive import StrPath
from lochtorch.planning.answer import Plan
from lochtorch.planning.file_format import read_plan
from lochtorch.runs.folder import TABLE, RunFolder, stage_file
from lochtorch.runs.supply import REACHED
from lochtorch.runs.table import Row
from lochtorch.views import measured
from lochtorch.views.columns import Table
from lochtorch.views.messages import say
from lochtorch.views.report import MAX_LISTED_ROWS
from lochtorch.views.show import print_lines
from lochtorch.views.supply.answer import (
    ALONE,
    NO_ENTANGLEMENT,
    bound_texts,
    figure_text,
    model_notes,
    print_plan,
    quality,
)
from lochtorch.words import count, printable


def only_plan(run: RunFolder) -> Plan | None:
    """The plan of a run that has just one row, if it was kept."""
    single = len(run.config.sweep) * len(run.names) == 1
    row = next(run.rows(), None) if single else None
    path = run.path(row) if row else None
    return read_plan(path) if path else None


def write_stages(directory: StrPath) -> None:
    """Give each stage of a run's only plan a circuit file."""
    run = RunFolder(directory)
    plan = only_plan(run)
    for number, stage in enumerate(plan.stages if plan else (), start=1):
        stage.circuit.save(run.directory / stage_file(number))


def print_supply(directory: StrPath, console: Console, counts: str = "total_counts") -> None:
    """Print a run's results. ``counts`` is how its user gives the counts behind a matrix."""
    run = RunFolder(directory)
    console.print()
    if run.config.title:
        console.print(Text(printable(run.config.title), "bold"))
    first = next(run.rows(), None)
    if first and (plan := only_plan(run)):
        print_plan(plan, console)
        say(console, f"\nThe plan is in {run.path(first)}")
        if plan.stages:
            file, last = run.directory / stage_file(1), len(plan.stages)
            further = f" to {stage_file(last)}" * (last > 1)
            say(console, f"For `lochtorch show` and `export`, its circuits are in {file}{further}")
    elif first:
        _print_rows(run, console)
    if first:
        run.task(first)  # This reads its file.
    if sentence := measured.taken_as_exact(run, counts):
        say(console, sentence)
    if not run.finished:
        say(console, "This run has not finished, so rows may be missing.")


def _print_rows(run: RunFolder, console: Console) -> None:
    rows = list(islice(run.rows(), MAX_LISTED_ROWS + 1))
    for_key = run.quantity.startswith("secret")
    heading = run.quantity.capitalize() if for_key else "Raw pairs per good pair"
    console.print(Text(f"{heading}, beside {ALONE} and the bound", "bold"))
    labels = [run.config.label(row.point, row.name) for row in rows]
    if len(run.names) == 1:
        labels = [label.removeprefix(f"{run.names[0]} at ") for label in labels]
    heads = {"plan": 9, "DEJMPS": 9, "bound": 8, "stages": 6, "memory": 6}
    table = Table(console, labels, heads, "")
    for label, row in zip(labels[:MAX_LISTED_ROWS], rows, strict=False):
        if row.failed:
            table.row(label, {})
            table.remarks([f"failed: {row.message}"])
        else:
            table.row(label, _cells(row, for_key))
            table.remarks(_remarks(row, for_key))
    if len(rows) > MAX_LISTED_ROWS:
        more = count(sum(1 for _ in run.rows()) - MAX_LISTED_ROWS, "more row")
        say(console, f"... and {more}. {TABLE} has them all.")
    paths = [path for row in rows[:MAX_LISTED_ROWS] if (path := run.path(row))]
    if notes := model_notes([read_plan(path) for path in paths]):
        console.print()
        print_lines(notes, console)
    if paths:
        say(console, f"\n`lochtorch show` prints each plan, such as {paths[0]}")


def _figure(rate: float | None, for_key: bool) -> str:
    if not rate:
        return "no key" if for_key else "unreached"
    return figure_text(rate if for_key else 1 / rate)


def _cells(row: Row, for_key: bool) -> dict[str, str]:
    columns, bound = row.columns, row.columns.get("rate_bound")
    return {
        "plan": _figure(row.value, for_key),
        "DEJMPS": _figure(columns.get("dejmps_rate"), for_key),
        "bound": bound_texts(bound)[for_key] if bound and bound > NO_ENTANGLEMENT else "",
        "stages": f"{columns.get('stage_count', 0):g}",
        "memory": f"{columns.get('memory_used', 0):g}",
    }


def _remarks(row: Row, for_key: bool) -> list[str]:
    if row.status != REACHED:
        best = f"the best found has {quality(row.columns.get('output_infidelity', 1))}"
        return [best] * (not for_key) + [row.message]
    if (ends := row.interval()) is None:
        return []
    texts = [_figure(end, for_key) for end in (ends if for_key else ends[::-1])]
    remarks = [f"{measured.HEAD} {' to '.join(texts)}"]
    if not for_key and (worst := row.columns.get("infidelity_high")) is not None:
        remarks.append(f"down to {quality(worst)}")
    return remarks
