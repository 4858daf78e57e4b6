"""Qiskit's synthesis, with checked results, as lists of CNOTs and one-qubit gates.

Here the first wire is the first tensor factor. In Qiskit it is the last.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit.library import Isometry, UCGate, UnitaryGate
from qiskit.quantum_info import random_unitary

from lochtorch.errors import ComputationError, TooLargeError
from lochtorch.protocols.normal_form import dagger

TOLERANCE = 1e-6
"""How far an entry may be from that of a simpler operator, and still be taken for it."""

_MAX_QUBITS = 7
_MAX_GATES = 50_000
_CX = np.eye(4)[[0, 1, 3, 2]]
_YY = np.fliplr(np.diag([-1.0, 1, 1, -1]))
_ZZ = np.array([1, -1, -1, 1])


class Gate(NamedTuple):
    """A one-qubit gate, or a CNOT on (control, target)."""

    wires: tuple[int, ...]
    matrix: np.ndarray = _CX


def applied(gates: Sequence[Gate], wires: Sequence[int], columns: np.ndarray) -> np.ndarray:
    """The gates, applied to each column."""
    tensor = columns.reshape(*(2,) * len(wires), -1)
    for gate in gates:
        axes = [wires.index(wire) for wire in gate.wires]
        moved = np.moveaxis(tensor, axes, range(len(axes)))
        moved = (gate.matrix @ moved.reshape(len(gate.matrix), -1)).reshape(moved.shape)
        tensor = np.moveaxis(moved, range(len(axes)), axes)
    return tensor.reshape(columns.shape)


def cnots(gates: Sequence[Gate]) -> list[tuple[int, ...]]:
    """The wires of each two-qubit gate."""
    return [gate.wires for gate in gates if len(gate.wires) == 2]


class Synthesizer:
    """Turns matrices into gates, and refuses once the circuit grows too large."""

    def __init__(self) -> None:
        self._gates = 0

    def unitary(self, matrix: np.ndarray, wires: Sequence[int]) -> list[Gate]:
        """Gates for a unitary, up to its phase."""
        self._reserve(len(wires), 4 ** len(wires) // 2)
        gates = _flattened(UnitaryGate(matrix), wires)
        if _fits(gates, wires, np.eye(len(matrix)), matrix):
            return gates
        # Qiskit rounds a unitary that is close to a simpler one. Two generic halves are not.
        half = random_unitary(len(matrix), seed=0).data
        gates = _flattened(UnitaryGate(half), wires)
        gates += _flattened(UnitaryGate(matrix @ dagger(half)), wires)
        if not _fits(gates, wires, np.eye(len(matrix)), matrix):
            raise ComputationError("Qiskit's gates do not give the unitary that it was asked for")
        return gates

    def basis_change(self, matrix: np.ndarray, wires: Sequence[int]) -> list[Gate]:
        """Gates for a unitary, up to a phase on each row."""
        if len(wires) == 2:
            # With these phases, two CNOTs do (Shende, Markov and Bullock, 2004).
            square = (matrix @ _YY @ matrix.T @ _YY).diagonal() / np.sqrt(
                np.linalg.det(matrix) + 0j
            )
            if abs(square.sum().imag) > 1e-12:
                angle = np.arctan2(-square.sum().imag, (square @ _ZZ).real) / 2
                matrix = np.exp(1j * angle * _ZZ)[:, None] * matrix
        return self.unitary(matrix, wires)

    def rotation(self, chances: np.ndarray, controls: Sequence[int], target: int) -> list[Gate]:
        """Gates that turn a target from |0> to |1>, with a chance for each controlling state."""
        self._reserve(len(controls), len(chances))
        pairs = np.sqrt([1 - chances, chances]).T
        turns = [np.array([[stay, -flip], [flip, stay]], complex) for stay, flip in pairs]
        if not controls:
            return [Gate((target,), turns[0])]
        gate = UCGate(turns, up_to_diagonal=True, mux_simp=False)
        gates = _flattened(gate, [*controls, target])
        found = applied(gates, [*controls, target], np.eye(2 * len(chances))[:, ::2])
        expected = np.repeat(np.eye(len(chances)), 2, 0) * pairs.reshape(-1, 1)
        if np.abs(np.abs(found) - expected).max() < TOLERANCE:
            return gates
        return _flattened(UCGate(turns, mux_simp=False), [*controls, target])

    def isometry(
        self, matrix: np.ndarray, wires: Sequence[int], inputs: Sequence[int]
    ) -> list[Gate]:
        """Gates for a partial isometry from ``inputs`` to ``wires``, whose others start in |0>."""
        self._reserve(len(wires), 0)
        order = [*(wire for wire in wires if wire not in inputs), *inputs]
        rows = matrix.reshape(*(2,) * len(wires), -1).transpose(*map(wires.index, order), -1)
        size, given = matrix.shape
        square = np.hstack([rows.reshape(size, given), np.zeros((size, size - given))])
        # What is left open stays as close to the identity as it can.
        free = (np.eye(size) - square @ dagger(square)) @ (np.eye(size) - dagger(square) @ square)
        left, _, right = np.linalg.svd(square + free)
        whole = left @ right
        options = [self.unitary(whole, order)]
        if 1 < given < size and len(cnots(options[0])) > 2:
            gates = _flattened(Isometry(whole[:, :given], 0, 0), order)
            if _fits(gates, order, np.eye(size, given), whole[:, :given]):
                options.append(gates)
        return min(options, key=lambda gates: len(cnots(gates)))

    def _reserve(self, qubits: int, gates: int) -> None:
        self._gates += gates
        if qubits > _MAX_QUBITS:
            raise TooLargeError(
                f"it has a general operation on {qubits} qubits, and the limit is {_MAX_QUBITS}"
            )
        if self._gates > _MAX_GATES:
            raise TooLargeError(f"it would take more than about {_MAX_GATES:,} two-qubit gates")


def _fits(gates: list[Gate], wires: Sequence[int], given: np.ndarray, wanted: np.ndarray) -> bool:
    found = applied(gates, wires, given)
    phase = np.exp(1j * np.angle(np.vdot(wanted, found)))
    return bool(np.abs(found - phase * wanted).max() < TOLERANCE)


def _flattened(operation: Any, wires: Sequence[int]) -> list[Gate]:
    return list(_expanded(operation, wires[::-1]))


def _expanded(operation: Any, wires: Sequence[int]) -> Iterator[Gate]:
    if operation.name == "cx":
        yield Gate(tuple(wires))
    elif len(wires) == 1 and hasattr(operation, "__array__"):
        yield Gate(tuple(wires), operation.to_matrix())
    else:
        circuit = operation.definition
        for inner in circuit.data:
            own = [wires[circuit.find_bit(qubit).index] for qubit in inner.qubits]
            yield from _expanded(inner.operation, own)
