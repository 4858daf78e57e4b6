"""``lochtorch show``."""

import os
from pathlib import Path
from typing import Annotated

import typer

from lochtorch.cli.shell import command

ProtocolFile = Annotated[
    Path, typer.Argument(metavar="FILE.npz", help="A saved protocol, circuit or plan.")
]
Simplify = Annotated[
    bool,
    typer.Option(
        "--simplify", help="Take an equally good, simpler protocol. Needs the run folder."
    ),
]
Stage = Annotated[
    int | None, typer.Option(metavar="N", help="Take this stage of a plan, counted from 1.")
]


def show(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE|DIR",
            help="A saved protocol, circuit or plan, your own OpenQASM, or a run for its best one.",
        ),
    ],
    matrices: Annotated[
        bool, typer.Option("--matrices", help="Print the operators of every step.")
    ] = False,
    simplify: Simplify = False,
    stage: Stage = None,
) -> None:
    """Say what a protocol does, and in a run what each branch is worth. Draw a circuit."""
    with command() as (console, _):
        from lochtorch.views.supply.sources import show_plans, stage_source

        if stage is None and show_plans(file, console):
            return
        if stage is None and os.path.isdir(file):
            from lochtorch.views.show.run import show_run

            show_run(file, console, matrices=matrices, simplify=simplify)
            return
        from lochtorch.views.show import show_source

        source = stage_source(file, stage)
        show_source(source.simplified() if simplify else source, console, matrices=matrices)
