"""A saved protocol on the screen: in words, as matrices, or as a circuit's diagram."""

import textwrap

from rich.console import Console

from lochtorch.circuits.file_format import CircuitData
from lochtorch.views.circuit import show_circuit
from lochtorch.views.messages import say
from lochtorch.views.show.matrices import show_protocol, sizes
from lochtorch.views.show.short import describe, taken_copies
from lochtorch.views.show.source import Source, open_source

__all__ = ["describe", "open_source", "print_lines", "show_protocol", "show_source"]

_MAX_LINES = 120


def show_source(source: Source, console: Console, *, matrices: bool = False) -> None:
    """Print a file's content and, in a run, what it is worth."""
    if source.reading:
        say(console, source.reading)
    if source.task is not None:
        from lochtorch.circuits.export import worth

        say(console, f"Row {source.row}: {worth(source.protocol(), source.task)}.")
    if isinstance(source.data, CircuitData):
        show_circuit(source.data, console)
    elif matrices:
        print_lines(taken_copies(source.data, source.task), console)
        show_protocol(source.data, console)
    else:
        print_lines([sizes(source.data), ""], console)
        print_lines(describe(source.data, source.task, max_lines=_MAX_LINES), console)
        say(console, "\nWith --matrices, the operators are printed.")


def print_lines(lines: list[str], console: Console) -> None:
    """Print a description. On a terminal, a long line goes on under its own indentation."""
    for line in lines:
        indent = " " * (len(line) - len(line.lstrip()) + 4)
        wrapped = textwrap.wrap(
            line,
            console.width,
            subsequent_indent=indent,
            break_long_words=False,
            break_on_hyphens=False,
        )
        say(console, "\n".join(wrapped) if console.is_terminal else line)
