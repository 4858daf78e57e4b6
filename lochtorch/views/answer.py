"""What ``lochtorch distill`` ends with: a short table, and the conclusion in a sentence."""

import math

from rich.console import Console
from rich.text import Text

from lochtorch.archive import StrPath
from lochtorch.protocols.file_format import read_protocol
from lochtorch.runs.folder import RunFolder
from lochtorch.runs.table import Row
from lochtorch.verification.conclusions import (
    OPTIMAL_GAP,
    Comparison,
    by_point,
    compare,
    never_succeeds,
    power_above,
    scientific,
)
from lochtorch.views.columns import Table, probability_text, value_text
from lochtorch.views.messages import say
from lochtorch.views.report import circuit_remarks, ladder
from lochtorch.views.show import describe, print_lines
from lochtorch.words import count

_MAX_LINES = 24
_LABELS = {
    "one_pair": "one pair after local unitaries",
    "dejmps": "DEJMPS on aligned copies",
    "best": "best protocol found",
    "bound": "upper bound",
    "noisy_dejmps": "DEJMPS on your hardware",
    "circuit": "best circuit on your hardware",
}


def print_answer(directory: StrPath, console: Console) -> None:
    """Print the rows of each floor, and what follows from them."""
    run = RunFolder(directory)
    for rows in by_point(run):
        task = run.task(rows[0])
        floor = task.min_success_probability or 1.0
        pairs = count(len(task.copies), "copy", "copies")  # type: ignore[attr-defined]
        console.print()
        console.print(Text(f"From {pairs}, with success probability at least {floor:g}", "bold"))
        named = {"bound" if row.kind == "upper_bound" else row.name: row for row in rows}
        _print_table(run, named, floor, console)
        done = {name: row for name, row in named.items() if not row.failed}
        paths = {name: run.path(row) for name, row in done.items()}
        if len(run.config.sweep) == 1 and (best := paths.get("best")):
            console.print()
            print_lines(describe(read_protocol(best), task, max_lines=_MAX_LINES), console)
        console.print()
        for name, noun in ("best", "protocol"), ("circuit", "circuit"):
            if paths.get(name):
                say(console, f"The {noun} is in {paths[name]}")
        if "best" in done:
            console.print(
                Text(_conclusion(done, compare(run, rows)["best"]), "bold"), soft_wrap=True
            )


def _print_table(run: RunFolder, rows: dict[str, Row], floor: float, console: Console) -> None:
    table = Table(console, list(_LABELS.values()), {"fidelity": 10, "probability": 11}, "")
    first = next(iter(rows.values()))
    plain = {"fidelity": value_text(first.columns["doing_nothing"])}
    table.row("one pair as it is", {**plain, "probability": probability_text(1.0)})
    for name, label in _LABELS.items():
        if (row := rows.get(name)) is None:
            continue
        cells = {"fidelity": value_text(row.value)}
        if name == "bound":
            table.row(f"{label} ({row.name})", cells)
        else:
            table.row(label, {**cells, "probability": probability_text(row.success_probability)})
        if row.failed:
            table.remarks([f"failed: {row.message}"])
        elif never_succeeds(row):
            table.remarks(["never succeeds"])
        elif row.kind == "baseline" and (row.success_probability or 0) < floor - 1e-9:
            table.remarks(["succeeds less often than you ask, so the bound does not apply to it"])
        elif row.status == "loose":
            table.remarks(["valid but loose"], style="dim")
        table.remarks(circuit_remarks(run, row) if row.costs else ladder(run, row), style="dim")


def _conclusion(rows: dict[str, Row], best: Comparison) -> str:
    if best.exceeded:
        return "The protocol is ABOVE THE BOUND, which is a fault: run lochtorch verify."
    one_pair = rows["one_pair"].value if "one_pair" in rows else None
    if one_pair is not None and best.value < one_pair + OPTIMAL_GAP:
        gain = f"Nothing was found that beats one pair after local unitaries, at {best.value:.4f}"
    else:
        start = "" if one_pair is None else f" from {one_pair:.4f}"
        gain = f"The best protocol raises the fidelity{start} to {best.value:.4f}"
    if (bound := best.overall) is None:
        return f"{gain}; no bound fits this problem, so a better protocol may exist."
    if best.met is not None:
        within = power_above(best.distance(bound))
        return f"{gain}, and that is optimal: no LOCC protocol gains more than {within} on it."
    gap = scientific(_two_digits_above(best.distance(bound)))
    return f"{gain}, and no LOCC protocol can gain more than {gap} on it."


def _two_digits_above(gap: float) -> float:
    """Round a gap up, so that "no more than" stays true."""
    unit = 10.0 ** (math.floor(math.log10(gap)) - 1)
    return math.ceil(gap / unit) * unit
