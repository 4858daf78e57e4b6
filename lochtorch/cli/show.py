"""``lochtorch show``."""

import os
from pathlib import Path
from typing import Annotated

import typer

from lochtorch.cli.shell import command

ProtocolFile = Annotated[
    Path, typer.Argument(metavar="FILE.npz", help="A saved protocol or circuit.")
]
Simplify = Annotated[
    bool,
    typer.Option(
        "--simplify", help="Take an equally good, simpler protocol. Needs the run folder."
    ),
]


def show(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE|DIR",
            help="A saved protocol or circuit, your own in OpenQASM, or a run for its best one.",
        ),
    ],
    matrices: Annotated[
        bool, typer.Option("--matrices", help="Print the operators of every step.")
    ] = False,
    simplify: Simplify = False,
) -> None:
    """Say what a protocol does, and in a run what each branch is worth. Draw a circuit."""
    with command() as (console, _):
        if os.path.isdir(file):
            from lochtorch.views.show.run import show_run

            show_run(file, console, matrices=matrices, simplify=simplify)
            return
        from lochtorch.views.show import open_source, show_source

        source = open_source(file)
        show_source(source.simplified() if simplify else source, console, matrices=matrices)
