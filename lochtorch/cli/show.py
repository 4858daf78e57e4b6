"""``lochtorch show``."""

from pathlib import Path
from typing import Annotated

import typer

from lochtorch.cli.shell import command


def show(
    file: Annotated[Path, typer.Argument(metavar="FILE.npz", help="A saved protocol.")],
) -> None:
    """Print a protocol's decision tree, with its operators."""
    with command() as (console, _):
        from lochtorch.views.show import show_protocol

        show_protocol(file, console)
