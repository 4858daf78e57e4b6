"""The command line. Each command imports what it needs when it runs, so ``--help`` is quick."""

import io
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from lochtorch import __version__
from lochtorch.cli import distill, export, init, plan, plot, run, show, verify

app = typer.Typer(
    help="Find optimal LOCC protocols, and certified bounds on what any protocol can do.",
    epilog="Start with: lochtorch distill rho.csv. For any other task: lochtorch init --help",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

app.command()(distill.distill)
app.command()(plan.plan)
app.command()(run.run)
app.command()(init.init)
app.command()(show.show)
app.command()(export.export)
app.command()(verify.verify)
app.command()(plot.plot)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"lochtorch {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line: exit 0 for success, 2 for bad input, 1 for a failed computation."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A legacy code page lacks some of our letters.
            stream.reconfigure(errors="backslashreplace")
    app(arguments, prog_name="lochtorch")
