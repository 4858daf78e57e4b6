"""The textbook distillation protocols as circuits, which suffer the noise of their hardware."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lochtorch.circuits.builder import Builder, bilateral, rewritten
from lochtorch.circuits.file_format import MAX_REGISTERS, CircuitData
from lochtorch.circuits.hardware import Hardware, as_hardware
from lochtorch.circuits.protocol import CircuitProtocol, qubit_pairs
from lochtorch.circuits.times import note_idle_times
from lochtorch.protocols.alignment import Alignment
from lochtorch.protocols.known import KNOWN
from lochtorch.protocols.known.textbook import DEJMPS_TURN, epl_flips
from lochtorch.quantum.arrays import HADAMARD, PAULIS
from lochtorch.quantum.checks import choice, flag

__all__ = ["KINDS", "for_task"]

KINDS = tuple(kind for kind, known in KNOWN.items() if known.pairs)

Copies = Sequence[np.ndarray]


def for_task(
    kind: str, task: Any, hardware: Hardware | None = None, *, align: bool = False
) -> CircuitProtocol:
    """The circuit named ``kind`` on the first copies of a task. Without hardware it is perfect.

    "bbpssw", "dejmps" and "epl" take two copies, and "double_selection" three. "pumping" applies
    DEJMPS to the kept pair and each further copy. "nested_dejmps" takes 4, 8 or 16 copies, as many
    as there are, and applies DEJMPS to pairs of the same generation. With ``align``, the
    circuit first turns each copy as close to Φ+ as one-qubit gates can.
    """
    name = choice("kind", kind, KINDS)
    copies, turns = qubit_pairs(task, KNOWN[name].pairs, name), []
    if flag("align", align):
        alignment = Alignment(task.copies)
        copies, turns = [copy.numpy() for copy in alignment.copies], alignment.turns
    data = rewritten(_RECIPES[name](copies, as_hardware(hardware)), turns)
    note_idle_times(data)
    return CircuitProtocol(data)


def known_circuits(copies: Copies, registers: int, hardware: Hardware) -> list[CircuitData]:
    """Handing out each copy, and the textbook circuits that fit, on any number of the first."""
    circuits, builder = [], Builder(1, hardware)
    for _ in copies:
        circuits.append(builder.finish())
        builder.refill(0)
    for pairs in range(2, len(copies) + 1):
        fitting = (_RECIPES[k](copies[:pairs], hardware) for k in KINDS if KNOWN[k].pairs <= pairs)
        circuits += [circuit for circuit in fitting if circuit.pairs == pairs]
    return [circuit for circuit in circuits if circuit.registers <= registers]


def _bbpssw(copies: Copies, hardware: Hardware) -> CircuitData:
    builder = Builder(2, hardware)
    builder.cx(0, 1)
    builder.measure(1)
    return builder.finish()


def _epl(copies: Copies, hardware: Hardware) -> CircuitData:
    builder = Builder(2, hardware)
    builder.cx(0, 1)
    builder.measure(1, keep=(1,))
    if epl_flips(*copies[:2]):
        builder.turn(0, np.array([np.eye(2), PAULIS[0]]))
    return builder.finish()


def _round(builder: Builder, kept: int, spent: int) -> None:
    builder.turn(kept, bilateral(DEJMPS_TURN))
    builder.turn(spent, bilateral(DEJMPS_TURN))
    builder.cx(kept, spent)
    builder.measure(spent)


def _pumping(copies: Copies, hardware: Hardware) -> CircuitData:
    builder = Builder(2, hardware)
    _round(builder, 0, 1)
    for _ in copies[2:]:
        builder.refill(1)
        _round(builder, 0, 1)
    return builder.finish()


def _nested_dejmps(copies: Copies, hardware: Hardware) -> CircuitData:
    registers = min(len(copies).bit_length(), MAX_REGISTERS)
    builder, fresh, empty = Builder(registers, hardware), list(range(registers)), list[int]()

    def distil(generation: int) -> int:
        if generation:
            kept, spent = distil(generation - 1), distil(generation - 1)
            _round(builder, kept, spent)
            empty.append(spent)
            return kept
        if fresh:
            return fresh.pop(0)
        builder.refill(empty[0])
        return empty.pop(0)

    distil(registers - 1)
    return builder.finish()


def _double_selection(copies: Copies, hardware: Hardware) -> CircuitData:
    builder = Builder(3, hardware)
    builder.cx(0, 1)
    builder.cx(2, 1)
    builder.measure(1)
    builder.turn(2, bilateral(HADAMARD))
    builder.measure(2)
    return builder.finish()


_RECIPES: dict[str, Callable[[Copies, Hardware], CircuitData]] = {
    "bbpssw": _bbpssw,
    "dejmps": lambda copies, hardware: _pumping(copies[:2], hardware),
    "epl": _epl,
    "pumping": _pumping,
    "nested_dejmps": _nested_dejmps,
    "double_selection": _double_selection,
}
