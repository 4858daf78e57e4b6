"""The exact run of a Clifford circuit under Pauli noise, at any number of registers.

Each check and each output's X X and Z Z is pulled back to the inputs, as a Pauli string. A fault or
an input's Bell state flips some of them, so the chances of all patterns of flips are an XOR
convolution, over 2^(checks + 2) numbers for each output. It adds only positive terms.
"""

from collections import defaultdict
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from lochtorch.circuits import noise
from lochtorch.circuits.file_format import AGREE, CircuitData
from lochtorch.circuits.hardware import GATES
from lochtorch.quantum.arrays import PAULI_ORDERS

MAX_ENTRIES = 2**22

_ANTICOMMUTE = np.array([[0, 0, 0, 0], [0, 0, 1, 1], [0, 1, 0, 1], [0, 1, 1, 0]])
_BELL_SIGNS = (1 - 2 * _ANTICOMMUTE) * [1, 1, -1, 1]  # Of P P (column) in each Bell state (row).
_ROUNDING = 1e-14
_BLOCK = 2**13  # So many numbers stay in the cache.


class NotCliffordError(Exception):
    """The circuit's checks and outputs do not follow from Pauli errors alone."""


class _Copy(NamedTuple):
    """An input: the four states that its Pauli strings tell apart, and what each one flips.

    Attributes:
        projectors: Their Pauli expectations, or None for the Bell states themselves.
    """

    projectors: np.ndarray | None
    flips: np.ndarray


class PauliFrames:
    """A circuit as a function of its inputs. Its noise is taken as twirled.

    Gates that are no Clifford gates may only be the first thing that happens to a copy.
    """

    def __init__(self, circuit: CircuitData) -> None:
        checks, outputs = circuit.count("measure"), len(circuit.outputs)
        if outputs * 2 ** (checks + 2) > MAX_ENTRIES:
            raise NotCliffordError
        self._checks, self._hardware = checks, circuit.hardware
        self._strings = np.zeros((2, circuit.registers, checks + 2 * outputs), int)
        self._signs = np.zeros(checks + 2 * outputs, bool)
        self._bits = np.zeros((checks + 2 * outputs, outputs), int)  # A string's bit in each sum.
        self._bits[:checks] = 4 << np.arange(checks)[:, None]
        for index, register in enumerate(circuit.outputs):
            own = slice(checks + 2 * index, checks + 2 * index + 2)
            self._strings[:, register, own], self._bits[own, index] = (3, 1), (1, 2)
        self._turns: dict[int, np.ndarray] = {}
        self._copies: list[_Copy] = []
        self._faults: list[tuple[np.ndarray, np.ndarray]] = []
        self._pull_back(circuit)
        start = np.arange(4 << checks) == self._flips(self._signs)[:, None]
        self._start, self._passing = _convolved(start * 1.0, self._faults), np.ones(1)
        for _ in range(checks):
            self._passing = np.kron(self._passing, noise.parity_passing(circuit.hardware))

    def __call__(self, expectations: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The mean Bell weights of the outputs times the probability, for an input in two forms."""
        weights = weights[[0, 1, 3, 2]]  # In the order I, X, Y, Z.
        inputs = [
            (
                weights if projectors is None else (projectors @ expectations.ravel() / 4).clip(0),
                flips,
            )
            for projectors, flips in self._copies
        ]
        sums = _convolved(self._start, inputs)
        passed = self._passing @ sums.reshape(len(sums), -1, 4)
        return np.asarray(passed.mean(0))

    def _flips(self, flipped: np.ndarray) -> np.ndarray:
        return np.asarray(flipped @ self._bits)

    def _pull_back(self, circuit: CircuitData) -> None:
        *waits, last = noise.schedule(circuit)
        self._wait(last)
        check = 0
        for ((kind, registers, keep), given), before in zip(
            reversed(list(circuit.steps())), reversed(waits), strict=True
        ):
            if kind == "local":
                self._local(registers[0], given)
            elif kind == "gate":
                self._gate(*registers)
            elif kind == "refill":
                self._arrive(registers[0])
            elif keep == AGREE:
                self._strings[:, registers[0], check] = 3
                check += 1
            else:
                raise NotCliffordError
            self._wait(before)
        for register in range(circuit.registers):
            self._arrive(register)

    def _local(self, register: int, unitaries: np.ndarray) -> None:
        actions = [_action(np.asarray(one, complex).tobytes()) for one in unitaries]
        if register in self._turns or any(images is None for _, images, _ in actions):
            matrices = np.array([matrix for matrix, _, _ in actions])
            self._turns[register] = self._turns.get(register, np.eye(4)) @ matrices
            return
        for strings, (_, images, negative) in zip(self._strings[:, register], actions, strict=True):
            assert images is not None
            self._signs ^= negative[strings]
            strings[:] = images[strings]

    def _gate(self, control: int, target: int) -> None:
        if self._turns.keys() & {control, target}:
            raise NotCliffordError
        for party, strings in enumerate(self._strings):
            if (chances := noise.pauli_errors(self._hardware, party))[1:].any():
                one, other = (self._flips(_ANTICOMMUTE[:, strings[at]]) for at in (control, target))
                self._fault(chances, (one[:, None] ^ other).reshape(16, -1))
            _, images, negative = _action(
                GATES[self._hardware.gate[party]].astype(complex).tobytes()
            )
            assert images is not None
            both = 4 * strings[control] + strings[target]
            self._signs ^= negative[both]
            strings[control], strings[target] = np.divmod(images[both], 4)

    def _wait(self, waits: dict[int, np.ndarray]) -> None:
        for register, times in waits.items():
            if register in self._turns:
                raise NotCliffordError
            for party, time in enumerate(times.tolist()):
                flips = self._flips(_ANTICOMMUTE[:, self._strings[party, register]])
                self._fault(noise.waiting_errors(self._hardware, party, time), flips)

    def _fault(self, chances: np.ndarray, flips: np.ndarray) -> None:
        """Note a fault. B's becomes one with A's if the same Paulis flip the same strings."""
        if self._faults and np.array_equal(self._faults[-1][1], flips):
            # In the order I, X, Y, Z, the index of a product is the XOR of the indices.
            indices = np.arange(len(chances))
            chances = chances[indices[:, None] ^ indices] @ self._faults.pop()[0]
        self._faults.append((chances, flips))

    def _arrive(self, register: int) -> None:
        """A copy must have one Pauli at B for each at A, so that all its strings commute."""
        of_a, of_b = self._strings[:, register]
        (fitting,) = np.nonzero((PAULI_ORDERS[:, of_a] == of_b).all(1))
        if not len(fitting):
            raise NotCliffordError
        partners, turns = PAULI_ORDERS[fitting[0]], self._turns.pop(register, None)
        signs, projectors = _BELL_SIGNS * [1, 1, _parity(tuple(partners)), 1], None
        if fitting[0] or turns is not None:
            states = signs[:, :, None] * np.eye(4)[partners]
            projectors = (states if turns is None else turns[0].T @ states @ turns[1]).reshape(
                4, 16
            )
        self._copies.append(_Copy(projectors, self._flips(signs[:, of_a] < 0)))
        self._strings[:, register] = 0


def _convolved(sums: np.ndarray, sources: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Each output's row after independent sources, whose errors have chances and flips."""
    result, step = np.empty_like(sums), max(_BLOCK // sums.shape[1], 1)
    for first in range(0, len(sums), step):
        block = sums[rows := slice(first, first + step)]
        indices = np.arange(block.size).reshape(block.shape)
        for chances, flips in sources:
            merged: dict[tuple[int, ...], float] = defaultdict(float)
            for chance, pattern in zip(chances.tolist(), flips[:, rows].tolist(), strict=True):
                merged[tuple(pattern)] += chance
            before, block = block, np.zeros_like(block)
            for pattern, chance in merged.items():
                if chance:
                    block += chance * before.take(indices ^ np.array(pattern)[:, None])
        result[rows] = block
    return result


@cache
def _parity(order: tuple[int, ...]) -> int:
    return round(np.linalg.det(np.eye(4)[list(order)]))


@lru_cache(maxsize=4096)
def _action(unitary: bytes) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """A gate's transfer matrix, the Pauli U† P U for each P if it is one, and if it is negated."""
    entries = np.frombuffer(unitary, complex)
    matrix = noise.transfer(entries.reshape(1, *[2 if len(entries) == 4 else 4] * 2))
    clifford = abs(matrix - matrix.round()).max() < _ROUNDING
    return matrix, abs(matrix).argmax(1) if clifford else None, matrix.sum(1) < 0
