"""A protocol file as a decision tree, with its operators."""

import math

import numpy as np
from rich.console import Console
from rich.text import Text
from rich.tree import Tree

from lochtorch.archive import StrPath
from lochtorch.protocols.file_format import ProtocolData, read_protocol
from lochtorch.quantum.parties import party_name
from lochtorch.words import count, printable

_MAX_BRANCHES = 64
_MAX_DEPTH = 8
_MAX_OPERATORS = 4
_MAX_SIDE = 8
_MAX_LINES = 1500
_DECIMALS = 4


def show_protocol(protocol: StrPath | ProtocolData, console: Console) -> None:
    """Print a protocol's tree. A large one is abridged, and keeps its success branches first."""
    data = protocol if isinstance(protocol, ProtocolData) else read_protocol(protocol)
    console.print(Text(sizes(data), style="bold"))
    drawing = _Drawing(data, console.width)
    console.print(drawing.root)
    console.print(Text("Each party ends by keeping the first factor of its system."))
    if drawing.abridged:
        console.print(Text("Abridged: numpy.load reads every operator from the file."))


def sizes(data: ProtocolData) -> str:
    """A protocol's dimensions, steps and histories."""
    dims = enumerate(zip(data.dims_in, data.dims_out, strict=True))
    parties = ", ".join(f"{party_name(party)} {given} -> {kept}" for party, (given, kept) in dims)
    histories = count(len(data.success), "history", "histories")
    summary = f"{count(len(data.steps), 'step')}; {histories}, {data.success.sum():,} successful"
    return f"Dimensions: {parties}. {summary}."


class _Drawing:
    """The tree, whose nodes hold the steps from one outcome up to the next measurement."""

    def __init__(self, data: ProtocolData, width: int) -> None:
        self.data, self.width = data, width
        self.abridged = False
        self._lines = 0
        self._shown: set[tuple[int, int, int]] = set()
        self._breadth = 2
        while self._breadth < max(data.outcomes, default=0) and self._fits(self._breadth + 1):
            self._breadth += 1
        self.root = self._node([], 0, 0, ())

    def _fits(self, breadth: int) -> bool:
        return math.prod(min(breadth, n) for n in self.data.outcomes) <= _MAX_BRANCHES

    def _node(self, lines: list[Text], start: int, history: int, path: tuple[int, ...]) -> Tree:
        index = start
        while index < len(self.data.steps):
            lines.append(self._heading(index))
            if self.data.outcomes[index] > 1:
                break
            lines += self._operators(index, history, 0, len(path))
            index += 1
        else:
            lines.append(self._ending(history, path))
        self._lines += len(lines)
        node = Tree(Text("\n").join(lines))
        if index < len(self.data.steps):
            self._branch(node, index, history, path)
        return node

    def _branch(self, node: Tree, index: int, history: int, path: tuple[int, ...]) -> None:
        outcomes = self.data.outcomes[index]
        flags = self.data.success.reshape(math.prod(self.data.outcomes[:index]), outcomes, -1)
        succeeding = flags[history].any(axis=1)
        chosen = np.argsort(~succeeding, kind="stable")[: self._breadth]
        drawn: list[int] = []
        for outcome in sorted(chosen.tolist()):
            if len(path) >= _MAX_DEPTH or (self._lines > _MAX_LINES and drawn):
                break
            lines = [Text(f"{party_name(self.data.parties[index])} gets {outcome}", style="cyan")]
            lines += self._operators(index, history, outcome, len(path) + 1)
            following = history * outcomes + outcome
            node.children.append(self._node(lines, index + 1, following, (*path, outcome)))
            drawn.append(outcome)
        if left := outcomes - len(drawn):
            self.abridged = True
            successful = int(succeeding.sum() - succeeding[drawn].sum())
            node.add(Text(f"... {count(left, 'more outcome')}, {successful:,} leading to success"))

    def _heading(self, index: int) -> Text:
        _, outcomes, rank, after, before = self.data.steps[index].shape
        if outcomes > 1:
            action = f"measures with {outcomes:,} outcomes"
        elif rank > 1:
            action = "applies a channel"
        else:
            action = "applies a unitary" if after == before else "applies an isometry"
        details = [f"step_{index}", f"{before} -> {after}"]
        details += [f"rank {rank}"] * (rank > 1) + ["fixed"] * (index in self.data.fixed)
        party = party_name(self.data.parties[index])
        return Text.assemble((f"{party} {action}", "bold"), f" ({', '.join(details)})")

    def _ending(self, history: int, path: tuple[int, ...]) -> Text:
        verdict = ("success", "bold green") if self.data.success[history] else ("failure", "red")
        label = f", {printable(self.data.labels[history][:60])}" if self.data.labels else ""
        return Text.assemble(f"history {list(path)}: ", verdict, label)

    def _operators(self, index: int, history: int, outcome: int, depth: int) -> list[Text]:
        step = self.data.steps[index]
        key = index, history if len(step) > 1 else 0, outcome
        if key in self._shown:
            return [Text("  operators as above", style="dim")]
        self._shown.add(key)
        operators = step[key[1], outcome]
        used = np.flatnonzero(np.abs(operators).max(axis=(1, 2)) >= 0.5 * 10**-_DECIMALS)
        shown = used[: _MAX_OPERATORS if self._lines <= _MAX_LINES else 0]
        lines = []
        for number in shown:
            name = f"K{number}" if len(operators) > 1 else "K"
            lines += _matrix(name, operators[number], self.width - 4 * depth)
            self.abridged |= max(operators.shape[1:]) > _MAX_SIDE
        if len(used) > len(shown):
            self.abridged = True
            lines.append(f"  ... {count(len(used) - len(shown), 'more operator')}")
        if zero := len(operators) - len(used):
            lines.append(f"  {count(zero, 'operator')} of zeros, to {_DECIMALS} decimals")
        return [Text(line) for line in lines]


def _matrix(name: str, matrix: np.ndarray, width: int) -> list[str]:
    """The top left corner of a matrix, in blocks of as many columns as fit."""
    corner = matrix[:_MAX_SIDE, :_MAX_SIDE]
    cells = [[_entry(value) for value in row] for row in corner]
    size = max(len(cell) for row in cells for cell in row) + 2
    fitting = max(1, (width - 2) // size)
    lines = []
    for first in range(0, corner.shape[1], fitting):
        last = min(first + fitting, corner.shape[1])
        part = f", columns {first} to {last - 1}" if last - first < matrix.shape[1] else ""
        part += f", rows 0 to {len(corner) - 1}" if len(corner) < len(matrix) else ""
        whole = f" ({len(matrix)} x {matrix.shape[1]})" if part else ""
        lines.append(f"  {name}{whole}{part} =")
        lines += ["  " + "".join(cell.rjust(size) for cell in row[first:last]) for row in cells]
    return lines


def _entry(value: complex) -> str:
    real, imaginary = round(value.real, _DECIMALS), round(value.imag, _DECIMALS)
    if not imaginary:
        return f"{real:.{_DECIMALS}f}" if real else "0"
    if not real:
        return f"{imaginary:.{_DECIMALS}f}i"
    return f"{real:.{_DECIMALS}f}{imaginary:+.{_DECIMALS}f}i"
