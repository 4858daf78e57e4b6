"""``lochtorch plot``."""

from pathlib import Path
from typing import Annotated

import typer

from lochtorch.cli.shell import Folder, command
from lochtorch.views.messages import say


def plot(
    directory: Folder,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            metavar="FILE",
            help="Where to write, if not into DIR. The suffix, such as .pdf, gives the format.",
        ),
    ] = None,
    history: Annotated[
        bool, typer.Option("--history", help="Draw the training curves, as history.png.")
    ] = False,
) -> None:
    """Draw a run's results again, or its training curves."""
    with command() as (console, _):
        from lochtorch.views.plots import plot_run

        say(console, str(plot_run(directory, out, history=history)))
