"""``lochtorch run``."""

from pathlib import Path
from typing import Annotated

import typer

from lochtorch.cli.shell import STOPPED, command, finish
from lochtorch.views.messages import print_plan, say
from lochtorch.words import printable


def run(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write.", show_default="runs/CONFIG's name"),
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY.PATH=VALUE", help="Change a value; may be repeated."),
    ] = None,
    workers: Annotated[int, typer.Option(metavar="N", help="Processes on this machine.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask scheduler.")
    ] = None,
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="Where to search: cpu, cuda or cuda:1.")
    ] = None,
    threads: Annotated[
        int, typer.Option(metavar="N", help="Threads per worker. It changes the rounding.")
    ] = 1,
    files: Annotated[
        bool | None,
        typer.Option("--files/--no-files", help="Save each row's protocol or certificate, or not."),
    ] = None,
    prune: Annotated[
        bool, typer.Option("--prune", help="Delete stored rows that the config no longer gives.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the config and print the plan; write nothing.")
    ] = False,
) -> None:
    """Optimize the protocols and compute the bounds of a config. Run it again to resume."""
    with command("Stopped." if dry_run else STOPPED) as (console, errors):
        from lochtorch.runs.announcement import prospects
        from lochtorch.runs.loading import load_config
        from lochtorch.runs.runner import make_plan, run_config
        from lochtorch.views.progress import Progress

        directory = out or Path("runs", config.stem.strip(".") or "run")
        if dry_run:
            loaded, kept = load_config(config, overrides or ()), None if prune else directory
            loaded.inputs.samples.folders.insert(0, directory)
            with Progress(errors, console, prefix="# ") as progress:  # The output stays YAML.
                remote = bool(scheduler)
                plan = make_plan(loaded, kept=kept, device=device, remote=remote, progress=progress)
            print_plan(plan, console)
            for sentence in prospects(plan, plan.names):
                say(console, f"# {printable(sentence)}")
            return
        with Progress(errors, console) as progress:
            summary = run_config(
                config,
                directory,
                overrides=overrides or (),
                workers=workers,
                scheduler=scheduler,
                device=device,
                threads=threads,
                files=files,
                prune=prune,
                progress=progress,
            )
        from lochtorch.config.supply import is_supply
        from lochtorch.runs.folder import RunFolder
        from lochtorch.views.report import print_report
        from lochtorch.views.supply.report import print_supply, write_stages

        if supply := is_supply(RunFolder(directory).config):
            write_stages(directory)
        finish(summary, directory, print_supply if supply else print_report, console, errors)
