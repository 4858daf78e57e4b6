"""Gates on parties' wires, some of them under conditions, and the Qiskit circuit that they make."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate as QiskitGate
from qiskit.circuit.library import UGate, get_standard_gate_name_mapping
from qiskit.synthesis import OneQubitEulerDecomposer

from lochtorch.circuits.export.synthesis import Gate, cnots
from lochtorch.quantum.parties import party_name

Bits = tuple[int, ...]
"""The bits that have been measured so far, in the order of time."""

Condition = tuple[tuple[str, int | None, int], ...]
"""For each nested `if`: a register, one of its bits or None for all, and the value to have."""

SEEN = "seen"
"""The register that repeats every outcome, for conditions on those of several parties."""

_STANDARD = get_standard_gate_name_mapping()
_NAMED = {
    name: _STANDARD[name].to_matrix() for name in ("id", "x", "y", "z", "h", "s", "sdg", "sx")
}
_EQUAL = 1e-9


class Program:
    """Collects operations, since the sizes of the registers are known only at the end.

    Attributes:
        places: The party of each measured bit, and its place in that party's register.
        repeats: Whether each of them is read a second time, which ``read_once`` rules out.
    """

    def __init__(self, read_once: bool = False) -> None:
        self.places: list[tuple[int, int]] = []
        self._operations: list[Callable[[], object]] = []
        self._read_once, self.repeats = read_once, False

    def append(self, operation: QiskitGate, qubits: Sequence[tuple[int, int]]) -> None:
        """Add one of Qiskit's operations, on (party, wire) for each of its qubits."""
        self._operations.append(partial(self._append, operation, qubits))

    def measure(self, party: int, wire: int, place: int) -> None:
        """Read a wire into this place of the party's register."""
        self._operations.append(partial(self._measure, party, wire, place, len(self.places)))
        self.places.append((party, place))

    def reset(self, party: int, wires: Sequence[int]) -> None:
        """Put wires into |0>."""
        for wire in wires:
            self.append(_STANDARD["reset"], [(party, wire)])

    def gates(self, party: int, gates: Sequence[Gate]) -> None:
        """Add gates that always act."""
        self._operations.append(partial(self._block, party, gates, ()))

    def cases(self, party: int, cases: Mapping[Bits, Sequence[Gate]]) -> None:
        """Add the gates for each history. After any other history it is open what happens."""
        distinct = {id(gates): gates for gates in cases.values()}
        layers = {key: _layers(gates) for key, gates in distinct.items()}
        skeleton, *others = map(cnots, distinct.values())
        if len(skeleton) > 2 or any(other != skeleton for other in others):
            self._choose(party, cases)
            return
        for index in range(len(skeleton) + 1):  # The same few CNOTs need no condition.
            self._choose(party, {bits: layers[id(own)][index] for bits, own in cases.items()})
            self.gates(party, [Gate(wires) for wires in skeleton[index : index + 1]])

    def values(self, bits: Bits) -> dict[str, int]:
        """The number in each party's bit register after a history."""
        found: dict[str, int] = defaultdict(int)
        for (party, place), bit in zip(self.places, bits, strict=True):
            found[_name("m", party)] += bit << place
        return dict(sorted(found.items()))

    def circuit(self, qubits: Sequence[int]) -> QuantumCircuit:
        """The circuit, with so many qubits for each party."""
        sizes = {_name("m", party): 0 for party in range(len(qubits))}
        for party, _ in self.places:
            sizes[_name("m", party)] += 1
        sizes[SEEN] = len(self.places) * self.repeats
        self._qubits = [QuantumRegister(n, _name("q", party)) for party, n in enumerate(qubits)]
        self._bits = {name: ClassicalRegister(n, name) for name, n in sizes.items() if n}
        self._circuit = QuantumCircuit(*filter(len, self._qubits), *self._bits.values())
        for operation in self._operations:
            operation()
        return self._circuit

    def _choose(self, party: int, cases: Mapping[Bits, Sequence[Gate]]) -> None:
        keys = {id(own): own for own in cases.values()}
        prints = {key: _fingerprint(own) for key, own in keys.items()}
        groups: dict[bytes, set[Bits]] = defaultdict(set)
        for bits, own in cases.items():
            groups[prints[id(own)]].add(bits)
        options = self._conditions(list(cases)) if len(groups) > 1 else {(): set(cases)}
        for fingerprint, group in groups.items():
            gates, left = cases[min(group)], set(group)
            for condition, holds in options.items():
                if fingerprint and holds <= left:
                    self._operations.append(partial(self._block, party, gates, condition))
                    self.repeats |= any(name == SEEN for name, _, _ in condition)
                    left -= holds

    def _conditions(self, histories: list[Bits]) -> dict[Condition, set[Bits]]:
        """Each condition that Qiskit can read, with the histories that meet it: widest first."""
        found: dict[Condition, set[Bits]] = defaultdict(set)
        for bits in histories:
            for (party, place), bit in zip(self.places, bits, strict=True):
                found[((_name("m", party), place, bit),)].add(bits)
        for bits in histories:
            for name, value in self.values(bits).items():
                found[((name, None, value),)].add(bits)
        for bits in histories:
            seen = {SEEN: sum(bit << time for time, bit in enumerate(bits))}
            tested = self.values(bits) if self._read_once else seen
            found[tuple((name, None, value) for name, value in tested.items())].add(bits)
        return dict(sorted(found.items(), key=lambda item: -len(item[1])))

    def _append(self, operation: QiskitGate, qubits: Sequence[tuple[int, int]]) -> None:
        self._circuit.append(operation, [self._qubits[party][wire] for party, wire in qubits])

    def _measure(self, party: int, wire: int, place: int, time: int) -> None:
        self._circuit.measure(self._qubits[party][wire], self._bits[_name("m", party)][place])
        if self.repeats:
            self._circuit.measure(self._qubits[party][wire], self._bits[SEEN][time])

    def _block(self, party: int, gates: Sequence[Gate], condition: Condition) -> None:
        if condition:
            name, place, value = condition[0]
            tested = self._bits[name] if place is None else self._bits[name][place]
            with self._circuit.if_test((tested, value)):
                self._block(party, gates, condition[1:])
            return
        for gate in _tidied(gates):
            operation = _STANDARD["cx"] if len(gate.wires) == 2 else _one_qubit_gate(gate.matrix)
            self._append(operation, [(party, wire) for wire in gate.wires])


def _name(kind: str, party: int) -> str:
    return kind + party_name(party).lower()


def _phase_fixed(matrix: np.ndarray) -> np.ndarray:
    leading = matrix[0, 0] if abs(matrix[0, 0]) > 0.4 else matrix[1, 0]
    return np.asarray(matrix * (abs(leading) / leading))


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.abs(_phase_fixed(first) - _phase_fixed(second)).max() < _EQUAL)


def _one_qubit_gate(matrix: np.ndarray) -> QiskitGate:
    for name, known in _NAMED.items():
        if _same(matrix, known):
            return _STANDARD[name]
    return UGate(*OneQubitEulerDecomposer("U").angles(matrix))


def _layers(gates: Sequence[Gate]) -> list[list[Gate]]:
    """One gate per wire before each CNOT, and at the end. A gate waits as long as it can."""
    layers, waiting = [], dict[int, np.ndarray]()

    def release(wires: Sequence[int]) -> None:
        found = [Gate((wire,), waiting.pop(wire)) for wire in sorted(wires) if wire in waiting]
        layers.append([gate for gate in found if not _same(gate.matrix, _NAMED["id"])])

    for wires, matrix in gates:
        if len(wires) == 2:
            release(wires)
        else:
            waiting[wires[0]] = matrix @ waiting.get(wires[0], _NAMED["id"])
    release(list(waiting))
    return layers


def _tidied(gates: Sequence[Gate]) -> list[Gate]:
    *layers, last = _layers(gates)
    pairs = zip(layers, cnots(gates), strict=True)
    return [gate for layer, wires in pairs for gate in (*layer, Gate(wires))] + last


def _fingerprint(gates: Sequence[Gate]) -> bytes:
    """Equal for gates that are the same, and empty for those that do nothing."""
    return b"".join(
        bytes(wires) + (_phase_fixed(matrix + 0j).round(10) + 0j).tobytes()
        for wires, matrix in _tidied(gates)
    )
