"""``lochtorch plan``."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from lochtorch.cli import options as shared
from lochtorch.cli.options import given, option
from lochtorch.cli.shell import command, finish

_GOAL = "The goal: give one"


def plan(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="Your link's raw pair: counts, a matrix or a ket.")
    ],
    target_fidelity: Annotated[
        float | None, option("F", "The fidelity that a good pair needs.", _GOAL)
    ] = None,
    target_infidelity: Annotated[
        float | None, option("E", "Or 1 - F, for targets such as 1e-12.", _GOAL)
    ] = None,
    key: Annotated[
        str | None, option("bb84|six_state", "Or the most secret bits per raw pair.", _GOAL)
    ] = None,
    out: shared.Out = None,
    effort: shared.Effort = None,
    seed: shared.Seed = 0,
    prune: shared.Prune = False,
    memory: Annotated[
        int | None, option("M", "Memory qubits per party.", shared.HARDWARE, "10")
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
    """How many raw pairs a good pair or a secret bit costs, and the stages that make it."""
    with command("Stopped.", partial(shared.in_terms_of_options, [file])) as (console, errors):
        from lochtorch.config.plan import plan_config
        from lochtorch.runs.runner import run_config
        from lochtorch.views.progress import Progress
        from lochtorch.views.supply.report import print_supply, write_stages

        reading = shared.file_keys(
            dims,
            total_counts,
            **given(owners=owners, variable=variable, imag=imag, index=index),
            **given(accidentals=accidentals, right_circular=right_circular, bit_order=bit_order),
        )
        task = given(target_fidelity=target_fidelity, target_infidelity=target_infidelity)
        task |= given(key=key, memory=memory)
        hardware = given(gate_error=gate_error, gate_infidelity=gate_infidelity)
        hardware |= given(readout_error=readout_error)
        chosen = task | hardware | reading | given(counts_readout_error=counts_readout_error)
        chosen |= given(effort=effort, seed=seed or None)
        words = [Path(file).stem[:20], *(f"{name}={value}" for name, value in chosen.items())]
        directory = out or shared.folder_named(words)
        reading |= given(repair=repair or None, readout_error=counts_readout_error)
        config = plan_config(
            file, reading=reading, task=task, hardware=hardware, effort=effort, seed=seed
        )
        with Progress(errors, console) as progress:
            summary = run_config(config, directory, prune=prune, progress=progress)
        write_stages(directory)
        finish(summary, directory, partial(print_supply, counts="--total-counts"), console, errors)
