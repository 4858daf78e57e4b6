"""What every command shares: its consoles, its signals, and its exit codes."""

import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer
from rich.console import Console

from lochtorch.errors import ComputationError, InputError, LochtorchError, LochtorchWarning
from lochtorch.views.messages import plain_warnings, print_summary, say

if TYPE_CHECKING:
    from lochtorch.runs.runner import Summary

STOPPED = "Stopped. The same command goes on from the finished rows."

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")]


class _Stopped(BaseException):
    """A signal to stop. Some solvers swallow KeyboardInterrupt and return what they have."""


def _stop(number: int, frame: object) -> NoReturn:
    raise _Stopped(number)


@contextmanager
def command(
    if_stopped: str = "stopped", reword: Callable[[str], str] = str
) -> Iterator[tuple[Console, Console]]:
    """Give consoles for output and for errors, and turn errors into a line and an exit code.

    ``reword`` is applied to every error and warning.
    """
    out, errors = Console(), Console(stderr=True)
    numbers = (signal.SIGINT, signal.SIGTERM)
    on_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, _stop) for number in numbers if on_main}
    try:
        with plain_warnings(errors, reword):
            yield out, errors
    except LochtorchError as error:
        say(errors, reword(str(error)), "error", "bold red")
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    except BrokenPipeError:
        raise
    except (OSError, MemoryError) as error:
        say(errors, str(error) or "out of memory", "error", "bold red")
        raise typer.Exit(1) from None
    except (_Stopped, KeyboardInterrupt) as stop:
        say(errors, if_stopped)
        raise typer.Exit(128 + (stop.args[0] if stop.args else signal.SIGINT)) from None
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def finish(
    summary: "Summary",
    directory: Path,
    report: Callable[[Path, Console], None],
    console: Console,
    errors: Console,
) -> None:
    """End a run: draw its plot, print its results, and exit with 1 on a failure or a fault."""
    from lochtorch.views.plots import plot_run

    try:
        if summary.computed + summary.reused:
            plot_run(directory)
    except (LochtorchError, OSError) as error:
        warnings.warn(f"there is no plot: {error}", LochtorchWarning, stacklevel=1)
    report(directory, console)
    print_summary(summary, directory, console, errors)
    _refuse_faults(directory)
    if summary.failed:
        raise typer.Exit(1)


def _refuse_faults(directory: Path) -> None:
    """Raise for the first row that is at odds with a bound or with its ladder."""
    from lochtorch.runs.folder import RunFolder
    from lochtorch.verification.conclusions import by_point, contradictions
    from lochtorch.verification.ladder import read_ladder

    run = RunFolder(directory)
    laddered = map(run.config.effort, range(len(run.config.sweep)))
    for rows in by_point(run) if run.config.data.get("bounds") or any(laddered) else ():
        for name, fault in contradictions(run, rows):
            label = run.config.label(rows[0].point, name)
            raise ComputationError(f"{label}: {fault}. Every row is kept: run lochtorch verify")
        for row in rows:
            for fault in read_ladder(run, row, rows).faults:
                mend = f"Delete {run.path(row)}, and the same command computes the row anew"
                mend = mend if row.file else "Give another --out to compute it anew"
                raise ComputationError(f"{run.config.label(row.point, row.name)}: {fault}. {mend}")
