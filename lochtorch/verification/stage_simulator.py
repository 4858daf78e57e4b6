"""What a stage makes of independent inputs, with no code of `circuits/` or `planning/`.

A Clifford stage is followed forwards. Without faults, each register holds (W ⊗ 1) Φ+ for some
Clifford gate W, and any fault is a Pauli at A on top of that. Other stages run on a density matrix.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lochtorch.circuits.file_format import CircuitData
from lochtorch.errors import TooLargeError
from lochtorch.verification.circuit_simulator import (
    GATES,
    PAULI_PAIRS,
    PAULIS,
    decay_channel,
    gate_channel,
    passing,
    run_circuit,
)

_HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_ORDER = [0, 1, 3, 2]  # Between the Bell weights, which are I, X, Z, Y, and I, X, Y, Z, either way.
_ROUNDING = 2e-15
_MOST_CHECKS = 20

_Source = tuple[np.ndarray, slice]
"""The chances of some exclusive errors, and the rows of their frames."""


class StageRun(NamedTuple):
    """The Bell weights of a random output times the probability, and what rounding leaves open."""

    passed: np.ndarray
    slack: np.ndarray


class _NeedsMatrixError(Exception):
    """Pauli errors alone do not describe this stage."""


def stage_runner(circuit: CircuitData, first: bool) -> Callable[[np.ndarray], StageRun]:
    """A stage as a function of its input: a density matrix if it is the first, or Bell weights."""

    def on_matrix(state: np.ndarray) -> StageRun:
        if not first:
            kets = PAULIS[_ORDER].reshape(4, 4)
            state = (kets.T * state) @ kets.conj() / 2
        output, _ = run_circuit(circuit, [state] * circuit.pairs)
        return StageRun(weights_of(output), np.full(4, 1e-14))

    try:
        return _Frames(circuit, first)
    except _NeedsMatrixError:
        return on_matrix


def weights_of(matrix: np.ndarray, twist: np.ndarray = PAULIS[0]) -> np.ndarray:
    """The weights on (P W ⊗ 1) Φ+, for P = I, X, Z and Y."""
    kets = (PAULIS[_ORDER] @ twist).reshape(4, 4)
    return np.array([max(np.vdot(ket, matrix @ ket).real / 2, 0) for ket in kets])


def _components(matrices: np.ndarray) -> np.ndarray:
    """The size of each Pauli (column) in each matrix (row)."""
    basis = PAULIS if matrices.shape[-1] == 2 else PAULI_PAIRS
    return np.asarray(
        abs(matrices.reshape(len(matrices), -1) @ basis.reshape(len(basis), -1).T.conj())
        / len(basis[0])
    )


def _as_paulis(matrices: np.ndarray, tolerance: float = 1e-9) -> np.ndarray:
    sizes = _components(matrices)
    if np.sort(sizes)[:, -2].max() > tolerance:
        raise _NeedsMatrixError
    return np.asarray(sizes.argmax(1))


class _Frames:
    """A row for every single error, with the Pauli that it has become on each register.

    I, X, Y and Z are 0 to 3, so a product is an XOR. Row 0 is what happens without any error.
    """

    def __init__(self, circuit: CircuitData, first: bool) -> None:
        self._circuit, self._first, hardware = circuit, first, circuit.hardware
        self._frames = np.zeros((1, circuit.registers), np.int8)
        self._syndromes, self._checks = np.zeros(1, int), 0
        self._faults: list[_Source] = []
        self._inputs: list[tuple[np.ndarray, np.ndarray, slice]] = []
        self._twists: dict[int, np.ndarray] = {}
        self._untouched = dict.fromkeys(range(circuit.registers), np.eye(4))  # Their gates so far.
        self._gate_noise = [self._chances(gate_channel(hardware, party)) for party in range(2)]
        self._waited = np.zeros((circuit.registers, 2))
        self._passing = passing(circuit, (0, 1))
        if abs(self._passing - self._passing[::-1, ::-1]).max() > _ROUNDING:
            raise _NeedsMatrixError
        unitaries = iter(circuit.unitaries)
        for kind, registers, keep in circuit.operations:
            if kind == "refill":
                self._pass(hardware.pair_time)
                self._untouched[registers[0]], self._waited[registers[0]] = np.eye(4), 0
                self._frames[:, registers[0]] = 0
                continue
            for register in registers:
                self._decay(register)
            if kind == "local":
                self._local(registers[0], *next(unitaries))
            elif kind == "gate":
                self._gate(*registers)
                self._pass(hardware.gate_time)
                self._waited[list(registers)] = max(hardware.gate_time) - np.array(
                    hardware.gate_time
                )
            else:
                self._measure(registers[0], keep)
                self._pass(hardware.readout_time)
        for register in circuit.outputs:
            self._decay(register)
            self._touch(register)
            self._frames[0, register] = _as_paulis(self._twists[register][None])[0]
        if self._checks > _MOST_CHECKS:
            raise TooLargeError(f"a stage may have {_MOST_CHECKS} checks, not {self._checks}")
        self._outputs = []
        for register in circuit.outputs:
            effects = 4 * self._syndromes + self._frames[:, register]
            start = 1.0 * (np.arange(4 << self._checks) == effects[0])
            self._outputs.append((effects, _spread(start, effects, self._faults, 0.0)))

    def __call__(self, state: np.ndarray) -> StageRun:
        inputs = [
            (weights_of(turn @ state @ turn.conj().T, twist) if self._first else state, rows)
            for turn, twist, rows in self._inputs
        ]
        inputs = [(weights[_ORDER], rows) for weights, rows in inputs]
        failed = np.bitwise_count(np.arange(2**self._checks)).astype(int)
        accepted = self._passing[0, 0] ** (self._checks - failed) * self._passing[0, 1] ** failed
        # The weights of a matrix are only known up to rounding.
        extras = [0.0, _ROUNDING] if self._first else [0.0]
        totals = np.zeros((len(extras), 4))
        for effects, chances in self._outputs:
            for total, extra in zip(totals, extras, strict=True):
                total += accepted @ _spread(chances, effects, inputs, extra).reshape(-1, 4)
        totals = totals[:, _ORDER] / len(self._outputs)
        return StageRun(totals[0], totals[-1] - totals[0])

    def _chances(self, kraus: Sequence[np.ndarray]) -> np.ndarray:
        """The Pauli part of a channel, which must be all of it unless the circuit is twirled."""
        operators = np.array(kraus, complex)
        chances = (_components(operators) ** 2).sum(0)
        if not self._circuit.twirled:
            basis = PAULIS if len(chances) == 4 else PAULI_PAIRS
            whole = np.einsum("kab,kcd->abcd", operators, operators.conj())
            part = np.einsum("k,kab,kcd->abcd", chances, basis, basis.conj())
            if abs(whole - part).max() > 1e-14:
                raise _NeedsMatrixError
        return np.asarray(chances)

    def _rows(self, registers: Sequence[int]) -> slice:
        """Add a row for each Pauli on these registers."""
        rows = np.zeros((4 ** len(registers), self._circuit.registers), np.int8)
        rows[:, list(registers)] = list(np.ndindex(*[4] * len(registers)))
        start = len(self._frames)
        self._frames = np.concatenate([self._frames, rows])
        self._syndromes = np.concatenate([self._syndromes, np.zeros(len(rows), int)])
        return slice(start, len(self._frames))

    def _touch(self, register: int, twist: np.ndarray = PAULIS[0]) -> None:
        """Take a copy's Bell weights, when the first thing happens to it that needs them."""
        if (turn := self._untouched.pop(register, None)) is not None:
            self._twists[register] = twist if self._first else PAULIS[0]
            self._inputs.append((turn, twist, self._rows([register])))

    def _fault(self, registers: Sequence[int], of_a: np.ndarray, of_b: np.ndarray) -> None:
        """Both parties' errors as one. B's Pauli P is W Pᵀ W† at A."""
        twists = [self._twists[register] for register in registers]
        twist, basis = (np.kron(*twists), PAULI_PAIRS) if twists[1:] else (twists[0], PAULIS)
        both = np.zeros(len(basis))
        for chance, pauli in zip(of_b, _as_paulis(twist @ basis.mT @ twist.conj().T), strict=True):
            both[np.arange(len(basis)) ^ pauli] += chance * of_a
        if both[1:].any():
            self._faults.append((both, self._rows(registers)))

    def _pass(self, times: Sequence[float]) -> None:
        self._waited += max(times)

    def _decay(self, register: int) -> None:
        times, hardware = self._waited[register].tolist(), self._circuit.hardware
        channels = [decay_channel(hardware, party, times[party]) for party in range(2)]
        self._waited[register] = 0
        if any(channels):
            self._touch(register)
            self._fault([register], *(self._chances(one or [PAULIS[0]]) for one in channels))

    def _local(self, register: int, of_a: np.ndarray, of_b: np.ndarray) -> None:
        if register in self._untouched and self._first:
            self._untouched[register] = np.kron(of_a, of_b) @ self._untouched[register]
            return
        self._touch(register)
        images, _ = (_as_paulis(one @ PAULIS @ one.conj().T, 1e-13) for one in (of_a, of_b))
        self._frames[:, register] = images[self._frames[:, register]]
        self._twists[register] = of_a @ self._twists[register] @ of_b.T

    def _gate(self, control: int, target: int) -> None:
        of_a, of_b = (GATES[name] for name in self._circuit.hardware.gate)
        self._touch(control)
        self._touch(target, PAULIS[0] if of_a is of_b else _HADAMARD)
        joint = of_a @ np.kron(self._twists[control], self._twists[target]) @ of_b.T
        left, sizes, right = np.linalg.svd(joint.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4))
        if sizes[1] > 1e-9:
            raise _NeedsMatrixError
        self._twists[control] = left[:, 0].reshape(2, 2) * np.sqrt(2)
        self._twists[target] = right[0].reshape(2, 2) * np.sqrt(2)
        images = _as_paulis(of_a @ PAULI_PAIRS @ of_a.T)
        after = images[4 * self._frames[:, control] + self._frames[:, target]]
        self._frames[:, control], self._frames[:, target] = after // 4, after % 4
        self._fault([control, target], *self._gate_noise)

    def _measure(self, register: int, keep: Sequence[int]) -> None:
        self._touch(register)
        equal, unequal = abs(self._twists[register][0])
        if len(keep) < 2 or min(equal, unequal) > 1e-9:
            raise _NeedsMatrixError
        flipped = np.isin(self._frames[:, register], (1, 2))
        flipped[0] = unequal > equal
        self._syndromes, self._checks = 2 * self._syndromes + flipped, self._checks + 1


def _spread(
    chances: np.ndarray, effects: np.ndarray, sources: Sequence[_Source], extra: float
) -> np.ndarray:
    """The chances of each syndrome and output error, after independent sources of errors."""
    patterns = np.arange(len(chances))
    for own, rows in sources:
        moves: dict[int, float] = defaultdict(float)
        for effect, chance in zip(effects[rows].tolist(), own.tolist(), strict=True):
            moves[effect] += chance + extra
        chances = np.asarray(sum(p * chances[patterns ^ move] for move, p in moves.items() if p))
    return chances
