"""The options that ``distill`` and ``plan`` share, and messages in terms of them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

HARDWARE, _READING = "Your hardware", "Reading the files"
_COUNTS = "Counts"
_PLACE = re.compile(
    r"(?:lochtorch (?:distill|plan): )?\b(task|hardware|protocols|optimizer)((?:\.\w+|\[\d+\])*): "
)
_KEYS = {"repeat": "copies", "min_success_probability": "min-probability"}
_OPTIONS = (
    "copies registers gate_error readout_error dims owners variable imag index effort seed "
    "total_counts accidentals right_circular bit_order target_dim gate_infidelity "
    "counts_readout_error target_fidelity target_infidelity key memory"
)
_FILE_KEYS = "dims owners variable imag index total_counts accidentals right_circular bit_order"
"""In the order that they have in a folder's name."""
_ADVICE = {
    r"`(variable|index|imag)`": r"--\1",
    r"\breadout_error is for counts\b": "--counts-readout-error is for counts",
    r"(needs (\d+) copies, but the task has \d+) \w+": r"\1: give --copies \2, or a file for each",
    r"\b([Gg]ive(?: its)?) dims\b": r"\1 --dims",
    r"\bgive total_counts\b": "give --total-counts",
    r"^state must be\b": "the state must be",
    r"\bSet repair to true\b": "Add --repair",
    r"\btarget_(dim|fidelity|infidelity)\b(?!=)": r"--target-\1",
    r", or say with among who shares them": "",
    r"\buse fewer copies(,| or) [a-z, ]+": "use fewer or smaller copies",
}
"""Advice on the keys of a config, and what a user of these commands can do instead."""


def option(metavar: str, text: str, panel: str | None = None, default: str | None = None) -> Any:
    """An option with a value. ``default`` is what the help says of it."""
    shown = default or False
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=shown)


Out = Annotated[Path | None, option("DIR", "Where to write.", default="under runs/")]
Effort = Annotated[float | None, option("X", "How hard to search.", default="1")]
Seed = Annotated[int, option("N", "The seed of the search.", default="0")]
Prune = Annotated[
    bool, typer.Option("--prune", help="Delete stored rows of other arguments from DIR.")
]

GateError = Annotated[
    float | None, option("E", "The chance that a two-qubit gate depolarizes.", HARDWARE)
]
GateInfidelity = Annotated[
    float | None, option("E", "Or its average infidelity, as benchmarking gives.", HARDWARE)
]
ReadoutError = Annotated[float | None, option("E", "The chance of reading a wrong bit.", HARDWARE)]

Dims = Annotated[str | None, option("2,3", "The dimension of each factor.", _READING)]
Owners = Annotated[str | None, option("ABAB", "Who holds each factor.", _READING)]
Variable = Annotated[str | None, option("NAME", "Which array or column.", _READING)]
Imag = Annotated[str | None, option("NAME", "The file or array with the imaginary part.", _READING)]
Index = Annotated[int | None, option("I", "Which matrix of a stack, from 0.", _READING)]
Repair = Annotated[
    bool, typer.Option("--repair", help="Take the nearest valid state.", rich_help_panel=_READING)
]

TotalCounts = Annotated[
    float | None, option("N", "The counts behind a fitted matrix or frequencies.", _COUNTS)
]
Accidentals = Annotated[
    str | None, option("N", "Accidental counts in each number, or their column.", _COUNTS)
]
CountsReadoutError = Annotated[
    float | None, option("E", "The chance of a wrong bit in these counts.", _COUNTS)
]
RightCircular = Annotated[
    str | None, option("+i|-i", "R is the ket (1, i) or (1, -i).", _COUNTS, "+i")
]
BitOrder = Annotated[
    str | None, option("AB|BA", "Whose bit comes first in an outcome.", _COUNTS, "AB")
]


def given(**values: Any) -> dict[str, Any]:
    """The values that are not None."""
    return {key: value for key, value in values.items() if value is not None}


def file_keys(dims: str | None, total_counts: float | None, **others: Any) -> dict[str, Any]:
    """The keys of a state's file, from the options that are given."""
    split = None if dims is None else re.split(r"[,x×\s]+", dims.strip("[]() "))
    total = total_counts and (int(total_counts) if total_counts.is_integer() else total_counts)
    keys = given(dims=split, total_counts=total, **others)
    return {key: keys[key] for key in _FILE_KEYS.split() if key in keys}


def folder_named(words: Sequence[str]) -> Path:
    """The folder under runs/ for these words."""
    name = re.sub(r"[^\w=.]+", "-", re.sub(r"[][']", "", "_".join(words)))
    return Path("runs", name[:150].strip(".-") or "run")


def in_terms_of_options(files: Sequence[str], message: str) -> str:
    """Replace a place in the config, which the user has never seen, by its file or option."""

    def replace(match: re.Match[str]) -> str:
        keys = re.findall(r"\w+", match[2])
        last = _KEYS.get(keys[-1], keys[-1]) if keys else ""
        if last == "readout_error" and match[1] == "task":
            last = "counts_readout_error"
        if last in (*_OPTIONS.split(), *_KEYS.values()) and keys != ["copies"]:
            return f"--{last.replace('_', '-')}: "
        if keys[:1] == ["state"] or (keys[:1] == ["copies"] and len(keys) > 1):
            file = files[int(keys[1]) if keys[0] == "copies" else 0]
            return "" if message[match.end() :].startswith(str(Path(file))) else f"{file}: "
        return ""

    message = _PLACE.sub(replace, message, count=1)
    for advice, ours in _ADVICE.items():
        message = re.sub(advice, ours, message)
    return message
