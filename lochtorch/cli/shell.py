"""What every command shares: its consoles, its signals, and its exit codes."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, NoReturn

import typer
from rich.console import Console

from lochtorch.errors import InputError, LochtorchError
from lochtorch.views.messages import plain_warnings, say

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")]


class _Stopped(BaseException):
    """A signal to stop. Some solvers swallow KeyboardInterrupt and return what they have."""


def _stop(number: int, frame: object) -> NoReturn:
    raise _Stopped(number)


@contextmanager
def command(if_stopped: str = "stopped") -> Iterator[tuple[Console, Console]]:
    """Give consoles for output and for errors, and turn errors into a line and an exit code."""
    out, errors = Console(), Console(stderr=True)
    numbers = (signal.SIGINT, signal.SIGTERM)
    on_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, _stop) for number in numbers if on_main}
    try:
        with plain_warnings(errors):
            yield out, errors
    except LochtorchError as error:
        say(errors, str(error), "error", "bold red")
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
