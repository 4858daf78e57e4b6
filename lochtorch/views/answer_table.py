"""The table of ``lochtorch distill``, and its words, which the plot uses too."""

import numpy as np
from rich.console import Console

from lochtorch.config.distill import is_compared
from lochtorch.quantum.tomography.posterior import central
from lochtorch.runs.folder import RunFolder
from lochtorch.runs.table import Row
from lochtorch.tasks.references import Reference, highest
from lochtorch.verification.conclusions import ESTIMATED, never_succeeds, rounding
from lochtorch.views.columns import Table, probability_text, value_text
from lochtorch.views.measured import HEAD, interval_text
from lochtorch.views.ranking import reaches
from lochtorch.views.remarks import circuit_remarks, ladder
from lochtorch.views.terms import Terms
from lochtorch.words import count, printable

ON_HARDWARE = ("noisy_dejmps", "circuit")
_LABELS = {
    "dejmps": "DEJMPS on aligned copies",
    "best": "best protocol found",
    "noisy_dejmps": "DEJMPS on your hardware",
    "circuit": "best circuit on your hardware",
}


def heading(terms: Terms, *, floor: bool = True) -> str:
    """What is made from what, and how often."""
    copies = count(len(terms.task.copies), "copy", "copies")
    return f"From {copies}" + f", with {terms.often}" * floor


def is_on_hardware(run: RunFolder, row: Row) -> bool:
    """Whether a row ran on the hardware of the options. A saved tree never does."""
    given = is_compared(row.name) and vars(run.entry(row)).get("hardware") is not None
    return row.name in ON_HARDWARE or (given and bool(row.costs))


def own_words(run: RunFolder, row: Row) -> tuple[str, str]:
    """The file of a row from ``--compare``, and what it ran on."""
    where = "on its own hardware" if row.operations == "noisy" else "with ideal operations"
    where = "on your hardware" if is_on_hardware(run, row) else where
    return printable(vars(run.entry(row))["path"]), where


def labelled(terms: Terms, rows: list[Row]) -> list[tuple[str, Row]]:
    """The rows with their words: the ideal ones, their bounds, and then those on hardware."""
    rows = sorted(rows, key=lambda row: (is_on_hardware(terms.run, row), row.name == "circuit"))
    return [(_label(terms, row), row) for row in rows]


def _label(terms: Terms, row: Row) -> str:
    if row.kind == "upper_bound":
        return f"upper bound ({row.name})"
    if is_compared(row.name):
        return " ".join(own_words(terms.run, row))
    if row.name in _LABELS:
        return _LABELS[row.name]
    turned = [one for one in terms.references if one.turned]
    nearest = min(turned, key=lambda one: round(abs(one.value - (row.value or 0)), 9), default=None)
    return terms.label(nearest) if nearest else terms.copy_label(0, turned=True)


def further_references(terms: Terms, rows: list[Row]) -> list[Reference]:
    """What needs no protocol and has no row, where it beats doing nothing."""
    plain = highest([one for one in terms.references if one.copies and not one.turned])
    found = [plain] if plain and plain.copies != (0,) else []
    one_pair = max((row.value or 0 for row in rows if row.name == "one_pair"), default=0)
    if (rival := terms.rival) and rival is not plain:
        found += [rival] * (not rival.turned or rival.value > one_pair + rounding(1.0))
    return found


def print_table(
    run: RunFolder,
    terms: Terms,
    rows: list[Row],
    nothing: np.ndarray | None,
    console: Console,
    *,
    floor: bool = True,
) -> None:
    """Print what needs no protocol, and then each row with its remarks, also on the ``floor``."""
    plain = [(terms.copy_label(0, turned=False), terms.nothing, nothing)]
    plain += [(terms.label(x), x.value, x.sampled()) for x in further_references(terms, rows)]
    intervals = [interval_text(None if x is None else central(x)) for _, _, x in plain]
    heads = {"fidelity": 10, "probability": 11}
    if nothing is not None:
        texts = [HEAD, *intervals, *(interval_text(row.interval()) for row in rows)]
        heads = {"fidelity": 10, HEAD: max(map(len, texts)), "probability": 11}
    named = labelled(terms, rows)
    labels = [label for label, _, _ in plain] + [label for label, _ in named]
    table = Table(console, labels, heads, "")
    for (label, value, _), ends in zip(plain, intervals, strict=True):
        cells = {"fidelity": value_text(value), HEAD: ends, "probability": probability_text(1.0)}
        table.row(label, cells)
    for label, row in named:
        cells = {"fidelity": value_text(row.value), HEAD: interval_text(row.interval())}
        if row.kind != "upper_bound":
            cells["probability"] = probability_text(row.success_probability)
        table.row(label, cells)
        if row.failed:
            table.remarks([f"failed: {row.message}"])
        elif never_succeeds(row):
            table.remarks(["never succeeds"])
        elif row.kind == "upper_bound":
            estimated = [ESTIMATED.strip()] * (nothing is not None)
            table.remarks(estimated + ["valid but loose"] * (row.status == "loose"), style="dim")
        elif floor and not reaches(row, terms.floor):
            table.remarks(["succeeds less often than you ask, so the bound does not apply to it"])
        costs = circuit_remarks(run, row, terms) if row.costs else []
        table.remarks([*ladder(run, row, rows), *costs], style="dim")
