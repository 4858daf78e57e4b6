"""``lochtorch init``."""

from importlib import resources
from typing import Annotated

import typer

from lochtorch.cli.shell import command

# The files name the tasks without the imports that --help does without.
_FILES = sorted(file.name for file in (resources.files("lochtorch.config") / "starters").iterdir())
_TASKS = ", ".join(name.removesuffix(".yaml") for name in _FILES if name.endswith(".yaml"))


def init(
    task: Annotated[
        str, typer.Argument(metavar="[TASK]", help=f"One of {_TASKS}.")
    ] = "distillation",
) -> None:
    """Print a commented config to start from."""
    with command():
        from lochtorch.config.starters import starter

        typer.echo(starter(task), nl=False)
