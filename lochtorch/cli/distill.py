"""``lochtorch distill``."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from lochtorch.cli import options as shared
from lochtorch.cli.options import given, option
from lochtorch.cli.shell import STOPPED, command, finish


def distill(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="Counts, a matrix or a ket: one, or one per pair."),
    ],
    copies: Annotated[
        int | None, option("N", "Copies of the one file.", default="2, or what --compare takes")
    ] = None,
    min_probability: Annotated[
        list[float] | None,
        option("P", "How often it must succeed. It may be repeated.", default="0.5"),
    ] = None,
    curve: Annotated[
        bool, typer.Option("--curve", help="The whole trade-off: probabilities from 0.1 to 1.")
    ] = False,
    target_dim: Annotated[
        int | None,
        option("D", "Each party's dimension in the target.", default="the first pair's"),
    ] = None,
    compare: Annotated[
        list[str] | None,
        option("FILE", "Your own circuit in OpenQASM, or a saved protocol. It may be repeated."),
    ] = None,
    out: shared.Out = None,
    effort: shared.Effort = None,
    seed: shared.Seed = 0,
    workers: Annotated[int, option("N", "Processes on this machine.", default="1")] = 1,
    prune: shared.Prune = False,
    registers: Annotated[
        int | None, option("R", "Qubits per party.", shared.HARDWARE, "the copies, up to 3")
    ] = None,
    gate_error: shared.GateError = None,
    gate_infidelity: shared.GateInfidelity = None,
    readout_error: shared.ReadoutError = None,
    dims: shared.Dims = None,
    owners: shared.Owners = None,
    variable: shared.Variable = None,
    imag: shared.Imag = None,
    index: shared.Index = None,
    repair: shared.Repair = False,
    total_counts: shared.TotalCounts = None,
    accidentals: shared.Accidentals = None,
    counts_readout_error: shared.CountsReadoutError = None,
    right_circular: shared.RightCircular = None,
    bit_order: shared.BitOrder = None,
) -> None:
    """From your counts or state to the best distillation protocol, its proof, and a circuit."""
    with command(STOPPED, partial(shared.in_terms_of_options, files)) as (console, errors):
        from lochtorch.config.distill import CURVE, distill_config
        from lochtorch.runs.runner import run_config
        from lochtorch.runs.threads import limited_threads
        from lochtorch.views.answer import print_answer, print_last_word
        from lochtorch.views.progress import Progress

        reading = shared.file_keys(
            dims,
            total_counts,
            **given(owners=owners, variable=variable, imag=imag, index=index),
            **given(accidentals=accidentals, right_circular=right_circular, bit_order=bit_order),
        )
        hardware = given(gate_error=gate_error, gate_infidelity=gate_infidelity)
        hardware |= given(readout_error=readout_error)
        floors = min_probability or []
        chosen = given(copies=copies, p=floors or None, effort=effort, seed=seed or None)
        chosen |= given(target_dim=target_dim, counts_readout_error=counts_readout_error)
        chosen |= given(compare=[Path(file).stem[:20] for file in compare or ()] or None)
        directory = out or _default_folder(files, chosen | reading, hardware, registers, curve)
        with Progress(errors, console) as progress:
            with limited_threads(1):
                config = distill_config(
                    files,
                    reading=reading
                    | given(repair=repair or None, readout_error=counts_readout_error),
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


def _default_folder(
    files: Sequence[str],
    options: dict[str, Any],
    hardware: dict[str, Any],
    registers: int | None,
    curve: bool,
) -> Path:
    """A name for each choice of arguments, so that one try is not in the way of the next."""
    settings = {**options, **given(registers=registers), **hardware}
    words = [Path(file).stem[:20] for file in files[:4]] + ["curve"] * curve
    words += [f"{key}={value}" for key, value in settings.items()]
    return shared.folder_named(words)
