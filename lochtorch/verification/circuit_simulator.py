"""What a circuit achieves, recomputed in plain NumPy on the density matrix of all its qubits."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from lochtorch.circuits.file_format import CircuitData
from lochtorch.circuits.hardware import Hardware
from lochtorch.errors import InputError
from lochtorch.protocols.success import NEGLIGIBLE_PROBABILITY
from lochtorch.tasks import Conversion, CustomTask, Task

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
PAULI_PAIRS = np.array([np.kron(first, second) for first in PAULIS for second in PAULIS])
GATES = {
    "cz": np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, -1]]),
    "cx": np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]),
}


class CircuitSimulation(NamedTuple):
    """A circuit's figures. If it never succeeds, its value is NaN and its pairs are infinite."""

    value: float
    success_probability: float
    two_qubit_gates: int
    pairs: int
    expected_pairs: float


def simulate_circuit(task: Task, circuit: CircuitData) -> CircuitSimulation:
    """Run a circuit on a task's copies, under the circuit's own hardware and checks."""
    if not isinstance(task, Conversion | CustomTask):
        raise InputError("a circuit distils qubit pairs, but this is another task")
    kinds = [operation.kind for operation in circuit.operations]
    pairs = circuit.registers + kinds.count("refill")
    output, spent = run_circuit(circuit, _copies(task, pairs))
    probability, gates = float(np.trace(output).real), kinds.count("gate")
    if probability <= NEGLIGIBLE_PROBABILITY:
        return CircuitSimulation(math.nan, 0.0, gates, pairs, math.inf)
    if isinstance(task, CustomTask):
        value = float(task.objective(torch.from_numpy(output)[None]))
    else:
        value = float(np.vdot(task.targets[0].numpy(), output).real) / probability
    return CircuitSimulation(value, probability, gates, pairs, float(spent) / probability)


def run_circuit(circuit: CircuitData, inputs: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
    """The mean output pair, whose trace is the probability, and the mean copies of an attempt."""
    circuit.check_dense()
    hardware, copies, unitaries = circuit.hardware, iter(inputs), iter(circuit.unitaries)
    state = _Qubits()
    for register in range(circuit.registers):
        state.load(register, next(copies))
    spent = float(circuit.registers)
    for kind, registers, keep in circuit.operations:
        if kind == "local":
            for party, unitary in enumerate(next(unitaries)):
                state.apply([unitary], party, registers)
        elif kind == "gate":
            for party in range(2):
                state.apply(_noisy_gate(circuit, party), party, registers)
            _wait(state, circuit, hardware.gate_time, busy=registers)
        elif kind == "measure":
            state.remove(registers[0], passing(circuit, keep))
            _wait(state, circuit, hardware.readout_time)
        else:
            if registers[0] in state.held:
                state.remove(registers[0], np.ones((2, 2)))
            _wait(state, circuit, hardware.pair_time)
            spent += np.trace(state.matrix()).real
            state.load(registers[0], next(copies))
    return np.mean([state.marginal(register) for register in circuit.outputs], axis=0), spent


def _copies(task: Conversion | CustomTask, pairs: int) -> list[np.ndarray]:
    if any(tuple(dims) != (2, 2) for dims in (task.dims_out, *(copy.dims for copy in task.copies))):
        raise InputError("a circuit distils qubit pairs, but this is another task")
    if pairs > len(task.copies):
        raise InputError(f"the circuit takes {pairs} copies, but the task has {len(task.copies)}")
    return [copy.numpy() for copy in task.copies]


class _Qubits:
    """A density matrix with a row and a column axis for A's and B's qubit of each held register."""

    def __init__(self) -> None:
        self.held: list[int] = []
        self._tensor = np.ones((), dtype=np.complex128)

    def matrix(self) -> np.ndarray:
        return self._tensor.reshape(4 ** len(self.held), -1)

    def _axes(self, qubits: Sequence[tuple[int, int]]) -> list[int]:
        rows = [2 * self.held.index(register) + party for register, party in qubits]
        return rows + [row + 2 * len(self.held) for row in rows]

    def marginal(self, register: int) -> np.ndarray:
        moved = np.moveaxis(self._tensor, self._axes([(register, 0), (register, 1)]), range(4))
        rest = 4 ** (len(self.held) - 1)
        return np.asarray(np.einsum("abcc->ab", moved.reshape(4, 4, rest, rest)))

    def load(self, register: int, pair: np.ndarray) -> None:
        self._tensor = np.kron(self.matrix(), pair).reshape((2,) * (self._tensor.ndim + 4))
        self.held.append(register)

    def apply(self, kraus: Sequence[np.ndarray], party: int, registers: Sequence[int]) -> None:
        axes = self._axes([(register, party) for register in registers])
        channel = np.sum([np.kron(operator, operator.conj()) for operator in kraus], axis=0)
        moved = np.moveaxis(self._tensor, axes, range(len(axes)))
        moved = (channel @ moved.reshape(len(channel), -1)).reshape(moved.shape)
        self._tensor = np.moveaxis(moved, range(len(axes)), axes)

    def remove(self, register: int, weights: np.ndarray) -> None:
        """Trace a register out, with a weight for each value of A's and B's bit."""
        moved = np.moveaxis(self._tensor, self._axes([(register, 0), (register, 1)]), range(4))
        self._tensor = np.asarray(np.einsum("ab,abab...->...", weights, moved))
        self.held.remove(register)


def _noisy_gate(circuit: CircuitData, party: int) -> list[np.ndarray]:
    channel = gate_channel(circuit.hardware, party)
    gate = GATES[circuit.hardware.gate[party]]
    return [operator @ gate for operator in (_twirled(channel) if circuit.twirled else channel)]


def _twirled(kraus: Sequence[np.ndarray]) -> list[np.ndarray]:
    paulis = PAULIS if len(kraus[0]) == 2 else PAULI_PAIRS
    return [pauli @ operator @ pauli / len(pauli) for pauli in paulis for operator in kraus]


def gate_channel(hardware: Hardware, party: int) -> list[np.ndarray]:
    """The Kraus operators that follow a party's gate."""
    error, channel = hardware.gate_error[party], hardware.gate_channel[party]
    if channel is None:
        replacements = np.eye(16).reshape(16, 4, 4) * math.sqrt(error / 4)
        channel = [np.eye(4) * math.sqrt(1 - error), *replacements]
    return [np.array(operator) for operator in channel]


def _wait(
    state: _Qubits, circuit: CircuitData, times: Sequence[float], busy: Sequence[int] = ()
) -> None:
    """Let an operation pass. Its own qubits wait only for the slower party."""
    for register, party in itertools.product(state.held, range(2)):
        time = max(times) - (times[party] if register in busy else 0)
        if kraus := decay_channel(circuit.hardware, party, time):
            state.apply(_twirled(kraus) if circuit.twirled else kraus, party, [register])


def decay_channel(hardware: Hardware, party: int, time: float) -> list[np.ndarray]:
    """The Kraus operators of a party's wait, or none if it does no harm."""
    t1 = hardware.t1[party] or math.inf
    t2 = hardware.t2[party] or 2 * t1
    if not time or t2 == math.inf:
        return []
    decay = -math.expm1(-time / t1)
    flip = -math.expm1(-time * max(1 / t2 - 0.5 / t1, 0)) / 2
    damping = [np.diag([1, math.sqrt(1 - decay)]), np.diag([math.sqrt(decay)], 1)]
    dephasing = [math.sqrt(1 - flip) * np.eye(2), math.sqrt(flip) * np.diag([1, -1])]
    return [a @ b for a in dephasing for b in damping]


def passing(circuit: CircuitData, keep: Sequence[int]) -> np.ndarray:
    """For each pair of true bits, the chance that both parties see two equal, kept outcomes."""
    hardware, chances = circuit.hardware, np.zeros((2, 2))
    errors = [[sum(own) / 2] * 2 if circuit.twirled else own for own in hardware.readout_error]
    for a, b, read_a, read_b, heard_by_b, heard_by_a in itertools.product(range(2), repeat=6):
        events = [
            (errors[0][a], read_a != a),
            (errors[1][b], read_b != b),
            (hardware.message_error[0], heard_by_b != read_a),
            (hardware.message_error[1], heard_by_a != read_b),
        ]
        if read_a == heard_by_a and read_b == heard_by_b and {read_a, read_b} <= set(keep):
            chances[a, b] += math.prod(p if wrong else 1 - p for p, wrong in events)
    return chances
