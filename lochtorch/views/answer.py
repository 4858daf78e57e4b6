"""What ``lochtorch distill`` ends with: a short table, and the conclusion in a sentence."""

import math
from collections.abc import Iterator

import numpy as np
from rich.console import Console
from rich.text import Text

from lochtorch.archive import StrPath
from lochtorch.protocols.file_format import read_protocol
from lochtorch.quantum.tomography.posterior import central
from lochtorch.runs.folder import RunFolder
from lochtorch.runs.table import Row
from lochtorch.verification import differences
from lochtorch.verification.conclusions import (
    ESTIMATED,
    OPTIMAL_GAP,
    Comparison,
    by_point,
    compare,
    never_succeeds,
    power_above,
    scientific,
)
from lochtorch.verification.differences import sampled_column, sampled_values
from lochtorch.views import measured
from lochtorch.views.columns import Table, probability_text, value_text
from lochtorch.views.measured import HEAD, interval_text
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
        nothing = sampled_column(run, max(rows, key=lambda r: bool(r.intervals)), "doing_nothing")
        _print_table(run, named, floor, nothing, console)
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
            conclusion = _conclusion(done, compare(run, rows)["best"])
            console.print(Text(conclusion, "bold"), soft_wrap=True)
        for sentence in _on_the_samples(run, done, nothing):
            console.print(Text(sentence, "bold"), soft_wrap=True)
    if sentence := measured.taken_as_exact(run, "--total-counts"):
        console.print(Text(sentence), soft_wrap=True)


def _print_table(
    run: RunFolder, rows: dict[str, Row], floor: float, nothing: np.ndarray | None, console: Console
) -> None:
    first = next(iter(rows.values()))
    plain = {"fidelity": value_text(first.columns["doing_nothing"])}
    heads = {"fidelity": 10, "probability": 11}
    if nothing is not None:
        plain[HEAD] = interval_text(central(nothing))
        texts = [plain[HEAD], *(interval_text(row.interval()) for row in rows.values())]
        heads = {"fidelity": 10, HEAD: max(map(len, texts)), "probability": 11}
    table = Table(console, list(_LABELS.values()), heads, "")
    table.row("one pair as it is", {**plain, "probability": probability_text(1.0)})
    for name, label in _LABELS.items():
        if (row := rows.get(name)) is None:
            continue
        cells = {"fidelity": value_text(row.value), HEAD: interval_text(row.interval())}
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
        elif name == "bound":
            estimated = [ESTIMATED.strip()] * (nothing is not None)
            table.remarks(estimated + ["valid but loose"] * (row.status == "loose"), style="dim")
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
    gain = f"For the estimated state, {gain[0].lower()}{gain[1:]}" if best.scope else gain
    if (bound := best.overall) is None:
        return f"{gain}; no bound fits this problem, so a better protocol may exist."
    if best.met is not None:
        within = power_above(best.distance(bound))
        return f"{gain}, and that is optimal: no LOCC protocol gains more than {within} on it."
    gap = scientific(_two_digits_above(best.distance(bound)))
    return f"{gain}, and no LOCC protocol can gain more than {gap} on it."


def _on_the_samples(
    run: RunFolder, rows: dict[str, Row], nothing: np.ndarray | None
) -> Iterator[str]:
    """What the best protocol and circuit give on the true state, and beside their rivals."""
    for name, noun, textbook in (
        ("best", "protocol", "dejmps"),
        ("circuit", "circuit", "noisy_dejmps"),
    ):
        if name not in rows or (values := sampled_values(run, rows[name])) is None:
            continue
        ends, odds = (interval_text(rows[name].interval(of)) for of in ("value", "probability"))
        yield f"On the true state, the {noun} gives {ends}, with probability {odds} ({HEAD}s)."
        rivals = {"doing nothing": nothing}
        for other, words in ("one_pair", _LABELS["one_pair"]), (textbook, "DEJMPS"):
            if other in rows and not never_succeeds(rows[other]):
                rivals[words] = sampled_values(run, rows[other])
        gains = {words: own for words, x in rivals.items() if (own := differences.gain(values, x))}
        for words, ((low, high), clear) in gains.items():
            if max(-low, high) < OPTIMAL_GAP:
                yield f"On every sample, it gives the same as {words}."
            elif not clear:
                difference = interval_text((low, high), "+")
                noise = ", as much as a fit to the noise gives" * (low > 0)
                yield f"The data cannot tell it from {words}: it gains {difference}{noise}."
            elif low < 0:
                yield f"On the same samples, it is {interval_text((-high, -low))} below {words}."
            elif words == list(gains)[-1]:
                yield f"On the same samples, it gains {interval_text((low, high))} over {words}."


def _two_digits_above(gap: float) -> float:
    """Round a gap up, so that "no more than" stays true."""
    unit = 10.0 ** (math.floor(math.log10(gap)) - 1)
    return math.ceil(gap / unit) * unit
