"""A circuit as a diagram, with its one-qubit gates."""

import itertools

import numpy as np
from rich.console import Console
from rich.text import Text

from lochtorch.archive import StrPath
from lochtorch.circuits.file_format import AGREE, TWIRL, CircuitData, read_circuit
from lochtorch.quantum.arrays import HADAMARD
from lochtorch.words import count

_X, _S = np.array([[0, 1], [1, 0]]), np.diag([1, 1j])
_NAMED = {
    "I": np.eye(2),
    "X": _X,
    "Y": _X @ _S @ _S,
    "Z": _S @ _S,
    "H": HADAMARD,
    "S": _S,
    "Sdg": _S.conj(),
    "SX": HADAMARD @ _S @ HADAMARD,
    "SXdg": HADAMARD @ _S.conj() @ HADAMARD,
}
_CLIFFORDS = _NAMED | {
    f"{first} then {second}": _NAMED[second] @ _NAMED[first]
    for first, second in itertools.product(list(_NAMED)[1:], repeat=2)
}


def show_circuit(circuit: StrPath | CircuitData, console: Console) -> None:
    """Draw a circuit, or the one in a file."""
    data = circuit if isinstance(circuit, CircuitData) else read_circuit(circuit)
    console.print(Text(circuit_summary(data), style="bold"))
    console.print(Text(f"Hardware: {data.hardware}."))
    console.print()
    names: dict[tuple[str, ...], str] = {}
    for line in _wrapped(_columns(data, names), console.width):
        console.print(Text(line), no_wrap=True)
    for (of_a, of_b), name in names.items():
        console.print(Text(f"{name:<4} A: {of_a}; B: {of_b}"))
    console.print(Text(" ".join(_legend(data, any("U(" in "".join(pair) for pair in names)))))


def circuit_summary(data: CircuitData) -> str:
    """A circuit's pairs, registers and gates."""
    held = f"{count(data.pairs, 'pair')} in {count(data.registers, 'register')}"
    held += f" to {len(data.outputs)} outputs" * (len(data.outputs) > 1)
    return f"Circuit: {held}, with {count(data.two_qubit_gates, 'two-qubit gate')} per party."


def gate_name(unitary: np.ndarray) -> str:
    """Standard gates, or the angles of OpenQASM's U. The overall phase does not matter."""
    for name, known in _CLIFFORDS.items():
        if abs(np.vdot(known, unitary)) > 2 - 1e-12:
            return name
    (first, _), (second, _) = unitary / np.sqrt(np.linalg.det(unitary))
    mean, half = -np.angle(first), np.angle(second)
    phases = np.angle(np.exp(1j * np.array([mean + half, mean - half])))
    angles = np.round([2 * np.arctan2(abs(second), abs(first)), *phases], 4) + 0.0
    return f"U({', '.join(f'{angle:.4f}' for angle in angles)})"


def _columns(data: CircuitData, names: dict[tuple[str, ...], str]) -> list[list[str]]:
    """The cells of each moment, with a row for each register and for each gap between two."""
    rows, target_sign = 2 * data.registers - 1, _target_sign(data)
    moments = [{2 * register: f"[{register + 1}]" for register in range(data.registers)}]
    turning = False
    for (kind, registers, keep), given in data.steps():
        row = 2 * registers[0]
        if kind == "local":
            pair = tuple(map(gate_name, given))
            if pair == ("I", "I"):  # It is only there to be trained.
                continue
            cells = {row: names.setdefault(pair, f"u{len(names) + 1}")}
        elif kind == "gate":
            target = 2 * registers[1]
            cells = dict.fromkeys(range(min(row, target), max(row, target)), "|")
            cells |= {row: "@", target: target_sign}
        elif kind == "measure":
            cells = {row: "M" if keep == AGREE else f"M={keep[0]}"}
        else:
            cells = {row: f"[{given + 1}]"}
        if turning and kind == "local" and row not in moments[-1]:
            moments[-1] |= cells
        else:
            moments.append(cells)
        turning = kind == "local"
    moments.append({2 * register: "out" for register in data.outputs})
    columns, fills = [], [" "] * rows
    for cells in moments:
        width, column = max(map(len, cells.values())), []
        for row, before in enumerate(fills):
            cell = cells.get(row, "")
            fills[row] = {"[": "-", "M": " ", "o": " "}.get(cell[:1], before)
            column.append(before + cell.ljust(width + 1, fills[row]))
        columns.append(column)
    return columns


def _target_sign(data: CircuitData) -> str:
    """Z for CZ and X for CX, or G where the parties differ."""
    first, second = data.hardware.gate
    return first[1].upper() if first == second else "G"


def _wrapped(columns: list[list[str]], width: int) -> list[str]:
    margin = len(f"q{len(columns[0]) // 2} ")
    blocks: list[list[list[str]]] = [[]]
    for column in columns:
        if blocks[-1] and margin + sum(len(one[0]) for one in [*blocks[-1], column]) > width:
            blocks.append([])
        blocks[-1].append(column)
    lines = []
    for block in blocks:
        for row, cells in enumerate(zip(*block, strict=True)):
            label = "" if row % 2 else f"q{row // 2}"
            lines.append((label.ljust(margin) + "".join(cells)).rstrip())
        lines.append("")
    return lines


def _legend(data: CircuitData, angles: bool) -> list[str]:
    sentences = ["Both parties run this on their own qubits. [k] is copy k."]
    if data.two_qubit_gates:
        gates = " at A and a ".join(dict.fromkeys(gate.upper() for gate in data.hardware.gate))
        gates += " at B" * (_target_sign(data) == "G")
        sentences.append(f"@ is the control and {_target_sign(data)} the target of a {gates}.")
    if data.count("measure"):
        sentences.append("M measures Z, and the run fails unless the two outcomes agree.")
    if any(operation.keep != AGREE for operation in data.operations):
        sentences.append("At M=k both must be k.")
    if data.twirled:
        sentences.append(TWIRL)
    if angles:
        sentences.append("U(theta, phi, lambda) is OpenQASM's gate, in radians.")
    return sentences
