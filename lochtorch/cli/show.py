"""``lochtorch show``."""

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
    file: ProtocolFile,
    matrices: Annotated[
        bool, typer.Option("--matrices", help="Print the operators of every step.")
    ] = False,
    simplify: Simplify = False,
) -> None:
    """Say what a protocol does, and in a run what each branch is worth. Draw a circuit."""
    with command() as (console, _):
        from lochtorch.views.show import open_source, show_source

        source = open_source(file)
        show_source(source.simplified() if simplify else source, console, matrices=matrices)
