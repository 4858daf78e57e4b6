"""Columns of numbers for a terminal."""

from collections.abc import Iterable, Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from lochtorch.verification.conclusions import scientific
from lochtorch.words import fidelity_texts, printable

_NAME_WIDTH = 16
_WARNINGS = ("the success probability collapsed", "never succeeds", "no circuit", "the data cannot")


class Table:
    """Columns of numbers, with each row's remarks on lines of their own so that they fit."""

    def __init__(
        self, console: Console, names: Sequence[str], heads: dict[str, int], corner: str = "name"
    ) -> None:
        self.console, self.heads = console, heads
        room = max(_NAME_WIDTH, console.width - sum(width + 2 for width in heads.values()) - 1)
        self.name_width = min(room, max(cell_len(printable(name)) for name in ("name", *names)))
        self.row(corner, {head: head for head in heads}, "bold")

    def row(self, name: str, cells: dict[str, str], style: str = "") -> None:
        name = printable(name)
        if cell_len(name) > self.name_width:
            self.console.print(Text(name, style=style), soft_wrap=True)
            name = ""
        line = name + " " * (self.name_width - cell_len(name))
        line += "".join(f"  {cells.get(head, ''):>{width}}" for head, width in self.heads.items())
        if line.strip():
            self.console.print(Text(line.rstrip(), style=style), soft_wrap=True)

    def remarks(self, phrases: Iterable[str], indent: str = "    ", style: str = "") -> None:
        """Print phrases, breaking the line only between them."""
        lines: list[Text] = []
        for phrase in map(printable, phrases):
            if lines and lines[-1].cell_len + 2 + cell_len(phrase) <= self.console.width:
                lines[-1].append("; ")
            else:
                lines.append(Text(indent, style=style))
            lines[-1].append(phrase, _style(phrase))
        for line in lines:
            self.console.print(line, soft_wrap=True)


def _style(phrase: str) -> str:
    if phrase.startswith(("optimal", "beats")):
        return "green"
    if phrase.startswith(("failed", "ABOVE", "BELOW", "ITS LADDER")):
        return "bold red"
    return "yellow" if phrase.startswith(_WARNINGS) else ""


def value_text(value: float | None) -> str:
    """Write a value to eight decimals."""
    return "" if value is None else f"{round(value, 8) + 0.0:.8f}"


def short_probability(value: float) -> str:
    """Four digits, or more where a protocol that can fail would seem to be certain.

    >>> short_probability(0.875556), short_probability(0.999987), short_probability(1.0)
    ('0.8756', '0.999987', '1')
    """
    return fidelity_texts(value)[0] if 0.9999 < value < 1 - 1e-8 else f"{value:.4g}"


def probability_text(value: float | None) -> str:
    """Write a probability, and a small one with its exponent."""
    if value is None:
        return ""
    return f"{value:.6f}" if value >= 1e-3 else scientific(value, 2)
