"""One party's share of a protocol as gates: measurements of one bit each, and a closing channel.

A party does only what the next measurement needs, and owes the rest. What it owes after some
history is a stack of operators (outcomes, rank, rows, 2^wires) on the wires that hold its system.
The stack is complete on the states that can occur, and zero on the others.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lochtorch.circuits.export.synthesis import TOLERANCE, Gate, Synthesizer, applied
from lochtorch.protocols import factors
from lochtorch.protocols.normal_form import dagger, effects, padded, polar, sparse_kraus

_X = np.array([[0, 1], [1, 0]], complex)
_ROOT_TOLERANCE = 1e-11


class Measurement(NamedTuple):
    """The wires to reset, the gates for each stack, and the wire to read afterwards."""

    resets: list[int]
    gates: list[list[Gate]]
    wire: int


class _Question(NamedTuple):
    """A bit's effect as a change of basis and, for each basis state, the chance of a 1."""

    turns: list[tuple[list[int], np.ndarray]]
    chances: np.ndarray
    tolerance: float


class Party:
    """The wires of one party, numbered as in its register.

    Attributes:
        wires: Those that hold the system.
        size: How many there are in all, with the ancillas.
    """

    def __init__(self, inputs: int, outputs: int, synthesizer: Synthesizer) -> None:
        self.wires, self.outputs, self.size = list(range(inputs)), outputs, inputs
        self._synthesizer = synthesizer

    def measure(self, stacks: Sequence[np.ndarray]) -> tuple[Measurement, list[np.ndarray]]:
        """Find out in which half of its stack the outcome lies.

        Also gives each stack's operators for the two bits: (2, 2^wires after, 2^wires before).
        """
        questions = [self._question(stack) for stack in stacks]
        readable = set.intersection(*map(self._readable, questions))
        before, resets = self.wires, []
        if readable:
            wire = max(readable)
            gates = [self._onto_own_wire(question, wire) for question in questions]
            self.wires = [other for other in before if other != wire]
            wires, start = before, np.eye(2 ** len(before))
        else:
            wire = next(other for other in range(self.size + 1) if other not in before)
            resets, self.size = [wire] * (wire < self.size), max(self.size, wire + 1)
            gates = [self._onto_ancilla(question, wire) for question in questions]
            wires, start = [wire, *before], np.eye(2 ** (len(before) + 1), 2 ** len(before))
        operators = []
        for own in gates:
            split = applied(own, wires, start).reshape(*(2,) * len(wires), -1)
            operators.append(
                np.moveaxis(split, wires.index(wire), 0).reshape(2, -1, start.shape[1])
            )
        return Measurement(resets, gates, wire), operators

    def close(self, channels: Sequence[np.ndarray]) -> tuple[list[int], list[list[Gate]]]:
        """The wires to reset, and for each channel the gates that leave its output in front."""
        if not self.outputs:
            return [], [[] for _ in channels]
        gates = [self._closing(sparse_kraus(kraus, TOLERANCE)) for kraus in channels]
        used = {*range(self.outputs), *(w for own in gates for gate in own for w in gate.wires)}
        resets = sorted(wire for wire in used - set(self.wires) if wire < self.size)
        self.size = max(self.size, max(used) + 1)
        return resets, gates

    def _question(self, stack: np.ndarray) -> _Question:
        qubits, parts = (2,) * len(self.wires), effects(stack)
        halves = parts.reshape(2, -1, *parts.shape[1:]).sum(1)
        # A rare outcome may be the one that succeeds, so it is followed as closely as any.
        tolerance = TOLERANCE * max(2 * np.abs(halves).max((1, 2)).min(), TOLERANCE)
        effect = factors.plain_effect(halves[1], halves.sum(0), qubits, tolerance)
        if product := factors.product_basis(effect, qubits, tolerance):
            bases, chances = product
            return _Question(
                [([place], basis) for place, basis in enumerate(bases)], chances, tolerance
            )
        # Where all outcomes are sharp, one change of basis serves the later bits too.
        sharp = np.abs(parts @ parts - parts).max() < TOLERANCE
        whole = np.abs(parts.sum(0) - np.eye(len(effect))).max() < TOLERANCE
        guide = np.tensordot(np.arange(len(parts)), parts, 1) if sharp and whole else effect
        places = factors.touched_factors(guide, qubits, tolerance)[::-1]
        basis = dagger(np.linalg.eigh(factors.restricted(guide, qubits, places))[1])
        own = (basis @ factors.restricted(effect, qubits, places) @ dagger(basis)).diagonal().real
        chances = own[np.ravel_multi_index(tuple(np.indices(qubits)[places]), (2,) * len(places))]
        return _Question([(places, basis)], chances.ravel(), tolerance)

    def _readable(self, question: _Question) -> set[int]:
        """The system's own wires on which the answer can be left."""
        found = factors.parity(question.chances, TOLERANCE)
        return {self.wires[place] for place in found[0]} if found else set()

    def _turned(self, question: _Question) -> list[Gate]:
        gates = []
        for places, basis in question.turns:
            wires = [self.wires[place] for place in places]
            single = len(wires) == 1
            gates += (
                [Gate((*wires,), basis)] if single else self._synthesizer.basis_change(basis, wires)
            )
        return gates

    def _onto_own_wire(self, question: _Question, wire: int) -> list[Gate]:
        gates = self._turned(question)
        gates += [Gate((other, wire)) for other in sorted(self._readable(question) - {wire})]
        return gates + [Gate((wire,), _X)] * round(question.chances[0])

    def _onto_ancilla(self, question: _Question, ancilla: int) -> list[Gate]:
        qubits, diagonal = (2,) * len(self.wires), np.diag(question.chances)
        places = factors.touched_factors(diagonal, qubits, question.tolerance / 10)
        chances = factors.restricted(diagonal, qubits, places).diagonal().clip(0, 1)
        chances = np.where(np.abs(chances - 0.5) > 0.5 - _ROOT_TOLERANCE, chances.round(), chances)
        controls = [self.wires[place] for place in places]
        return self._turned(question) + self._synthesizer.rotation(chances, controls, ancilla)

    def _closing(self, kraus: np.ndarray) -> list[Gate]:
        kept = factors.kept_factors(kraus, (2,) * len(self.wires), (2,) * self.outputs, TOLERANCE)
        if kept is not None:
            return self._moved([self.wires[place] for place, _ in kept], [turn for _, turn in kept])
        needed = self.outputs + (len(kraus) - 1).bit_length()
        wires = sorted({*range(self.outputs), *self.wires})
        wires += [wire for wire in range(needed) if wire not in wires][
            : max(needed - len(wires), 0)
        ]
        matrix = padded(polar(kraus, 0.5)[0], 2 ** (len(wires) - self.outputs)).swapaxes(0, 1)
        return self._synthesizer.isometry(matrix.reshape(2 ** len(wires), -1), wires, self.wires)

    def _moved(self, sources: list[int], turns: list[np.ndarray]) -> list[Gate]:
        """Swap each source into its place in front, and turn it there."""
        gates, occupied = [], set(self.wires)
        for place, turn in enumerate(turns):
            source = sources[place]
            if source != place:
                gates += [Gate((place, source))] * (place in occupied)
                gates += [Gate((source, place)), Gate((place, source))]
                sources = [source if other == place else other for other in sources]
                occupied ^= set() if place in occupied else {place, source}
            gates.append(Gate((place,), turn))
        return gates


def owed(stack: np.ndarray, bit: int, operator: np.ndarray) -> np.ndarray:
    """What is left of a stack, once ``operator`` has been applied and has given this bit."""
    half = stack.reshape(2, -1, *stack.shape[1:])[bit]
    rest = (half @ dagger(operator)).reshape(1, -1, len(operator))
    return polar(rest, TOLERANCE**2)[0].reshape(*half.shape[:-1], -1)
