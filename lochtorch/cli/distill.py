"""``lochtorch distill``."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from lochtorch.cli.shell import STOPPED, command, finish

_HARDWARE, _READING = "Your hardware", "Reading the files"
_COUNTS = "Counts"
_PLACE = re.compile(r"(?:lochtorch distill: )?\b(task|protocols|optimizer)((?:\.\w+|\[\d+\])*): ")
_KEYS = {"repeat": "copies", "min_success_probability": "min-probability"}
_OPTIONS = (
    "copies registers gate_error readout_error dims owners variable imag index effort seed "
    "total_counts accidentals right_circular bit_order target_dim gate_infidelity "
    "counts_readout_error"
)
_ADVICE = {
    r"`(variable|index|imag)`": r"--\1",
    r"\breadout_error is for counts\b": "--counts-readout-error is for counts",
    r"(needs (\d+) copies, but the task has \d+) \w+": r"\1: give --copies \2, or a file for each",
    r"\b([Gg]ive(?: its)?) dims\b": r"\1 --dims",
    r"\bgive total_counts\b": "give --total-counts",
    r"\bSet repair to true\b": "Add --repair",
    r"\btarget_dim\b": "--target-dim",
    r", or say with among who shares them": "",
    r"\buse fewer copies(,| or) [a-z, ]+": "use fewer or smaller copies",
}
"""Advice on the keys of a config, and what a user of this command can do instead."""


def _option(metavar: str, text: str, panel: str | None = None, default: str | None = None) -> Any:
    shown = default or False
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=shown)


def distill(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="Counts, a matrix or a ket: one, or one per pair."),
    ],
    copies: Annotated[
        int | None, _option("N", "Copies of the one file.", default="2, or what --compare takes")
    ] = None,
    min_probability: Annotated[
        list[float] | None,
        _option("P", "How often it must succeed. It may be repeated.", default="0.5"),
    ] = None,
    curve: Annotated[
        bool, typer.Option("--curve", help="The whole trade-off: probabilities from 0.1 to 1.")
    ] = False,
    target_dim: Annotated[
        int | None,
        _option("D", "Each party's dimension in the target.", default="the first pair's"),
    ] = None,
    compare: Annotated[
        list[str] | None,
        _option("FILE", "Your own circuit in OpenQASM, or a saved protocol. It may be repeated."),
    ] = None,
    out: Annotated[Path | None, _option("DIR", "Where to write.", default="under runs/")] = None,
    effort: Annotated[float | None, _option("X", "How hard to search.", default="1")] = None,
    seed: Annotated[int, _option("N", "The seed of the search.", default="0")] = 0,
    workers: Annotated[int, _option("N", "Processes on this machine.", default="1")] = 1,
    prune: Annotated[
        bool, typer.Option("--prune", help="Delete stored rows of other arguments from DIR.")
    ] = False,
    registers: Annotated[
        int | None, _option("R", "Qubits per party.", _HARDWARE, "the copies, up to 3")
    ] = None,
    gate_error: Annotated[
        float | None, _option("E", "The chance that a two-qubit gate depolarizes.", _HARDWARE)
    ] = None,
    gate_infidelity: Annotated[
        float | None, _option("E", "Or its average infidelity, as benchmarking gives.", _HARDWARE)
    ] = None,
    readout_error: Annotated[
        float | None, _option("E", "The chance of reading a wrong bit.", _HARDWARE)
    ] = None,
    dims: Annotated[str | None, _option("2,3", "The dimension of each factor.", _READING)] = None,
    owners: Annotated[str | None, _option("ABAB", "Who holds each factor.", _READING)] = None,
    variable: Annotated[str | None, _option("NAME", "Which array or column.", _READING)] = None,
    imag: Annotated[
        str | None, _option("NAME", "The file or array with the imaginary part.", _READING)
    ] = None,
    index: Annotated[int | None, _option("I", "Which matrix of a stack, from 0.", _READING)] = None,
    repair: Annotated[
        bool,
        typer.Option("--repair", help="Take the nearest valid state.", rich_help_panel=_READING),
    ] = False,
    total_counts: Annotated[
        float | None, _option("N", "The counts behind a fitted matrix or frequencies.", _COUNTS)
    ] = None,
    accidentals: Annotated[
        str | None, _option("N", "Accidental counts in each number, or their column.", _COUNTS)
    ] = None,
    counts_readout_error: Annotated[
        float | None, _option("E", "The chance of a wrong bit in these counts.", _COUNTS)
    ] = None,
    right_circular: Annotated[
        str | None, _option("+i|-i", "R is the ket (1, i) or (1, -i).", _COUNTS, "+i")
    ] = None,
    bit_order: Annotated[
        str | None, _option("AB|BA", "Whose bit comes first in an outcome.", _COUNTS, "AB")
    ] = None,
) -> None:
    """From your counts or state to the best distillation protocol, its proof, and a circuit."""
    with command(STOPPED, partial(_in_terms_of_options, files)) as (console, errors):
        from lochtorch.config.distill import CURVE, distill_config
        from lochtorch.runs.runner import run_config
        from lochtorch.runs.threads import limited_threads
        from lochtorch.views.answer import print_answer, print_last_word
        from lochtorch.views.progress import Progress

        split = None if dims is None else re.split(r"[,x×\s]+", dims.strip("[]() "))
        reading = _given(dims=split, owners=owners, variable=variable, imag=imag, index=index)
        total = total_counts and (int(total_counts) if total_counts.is_integer() else total_counts)
        reading |= _given(total_counts=total, accidentals=accidentals)
        reading |= _given(right_circular=right_circular, bit_order=bit_order)
        hardware = _given(gate_error=gate_error, gate_infidelity=gate_infidelity)
        hardware |= _given(readout_error=readout_error)
        floors = min_probability or []
        chosen = _given(copies=copies, p=floors or None, effort=effort, seed=seed or None)
        chosen |= _given(target_dim=target_dim, counts_readout_error=counts_readout_error)
        chosen |= _given(compare=[Path(file).stem[:20] for file in compare or ()] or None)
        directory = out or _default_folder(files, chosen | reading, hardware, registers, curve)
        with Progress(errors, console) as progress:
            with limited_threads(1):
                config = distill_config(
                    files,
                    reading=reading
                    | _given(repair=repair or None, readout_error=counts_readout_error),
                    copies=copies,
                    floors=[*floors, *CURVE * curve],
                    target_dim=target_dim,
                    registers=registers,
                    hardware=hardware,
                    compare=compare or (),
                    effort=effort,
                    seed=seed,
                    directory=directory,
                )
            summary = run_config(config, directory, workers=workers, prune=prune, progress=progress)
        finish(summary, directory, print_answer, console, errors)
        print_last_word(directory, console)


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _default_folder(
    files: Sequence[str],
    options: dict[str, Any],
    hardware: dict[str, Any],
    registers: int | None,
    curve: bool = False,
) -> Path:
    """A name for each choice of arguments, so that one try is not in the way of the next."""
    settings = {**options, **_given(registers=registers), **hardware}
    words = [Path(file).stem[:20] for file in files[:4]] + ["curve"] * curve
    words += [f"{key}={value}" for key, value in settings.items()]
    name = re.sub(r"[^\w=.]+", "-", re.sub(r"[][']", "", "_".join(words)))
    return Path("runs", name[:150].strip(".-") or "run")


def _in_terms_of_options(files: Sequence[str], message: str) -> str:
    """Replace a place in the config, which the user has never seen, by its file or option."""

    def replace(match: re.Match[str]) -> str:
        keys = re.findall(r"\w+", match[2])
        last = _KEYS.get(keys[-1], keys[-1]) if keys else ""
        if last == "readout_error" and match[1] == "task":
            last = "counts_readout_error"
        if last in (*_OPTIONS.split(), *_KEYS.values()) and keys != ["copies"]:
            return f"--{last.replace('_', '-')}: "
        if keys[:1] == ["copies"] and len(keys) > 1:
            file = files[int(keys[1])]
            return "" if message[match.end() :].startswith(str(Path(file))) else f"{file}: "
        return ""

    message = _PLACE.sub(replace, message, count=1)
    for advice, ours in _ADVICE.items():
        message = re.sub(advice, ours, message)
    return message
