"""Bilocal Clifford checks in the planner's short form: by rule, from a code, and as circuits."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from lochtorch.circuits import noise
from lochtorch.circuits.builder import IDLE, Builder, bilateral
from lochtorch.circuits.file_format import CircuitData
from lochtorch.circuits.hardware import Hardware
from lochtorch.planning.compiled import RELABELLINGS, score
from lochtorch.quantum.alignment import qubit_basis

X, Z, Y = 1, 2, 3

_ORDER = [0, 1, 3, 2]  # From the order I, X, Y, Z of the noise to I, X, Z, Y.
_AXES = {X: (1.0, 0.0, 0.0), Y: (0.0, 1.0, 0.0), Z: (0.0, 0.0, 1.0)}


class Check(NamedTuple):
    """A stage on Bell mixtures, whose weights are in the order I, X, Z, Y with falling errors.

    Attributes:
        gates: A row (a, b, P, Q) for each gate, which applies Q to b where P of a is −1.
        bases: The Pauli that each register is measured in, and 0 for an output.
    """

    gates: np.ndarray
    bases: np.ndarray

    def run(self, weights: np.ndarray, rates: np.ndarray) -> tuple[float, np.ndarray]:
        """The chance of passing, the mean output and then each output, under ``error_rates``."""
        out = np.empty((len(self.bases) + 1, 4))
        return score(self.gates, self.bases, weights, rates, out), out

    def relabelled(self, labels: np.ndarray) -> "Check":
        """The same check after a permutation of X, Z and Y."""
        return Check(np.hstack([self.gates[:, :2], labels[self.gates[:, 2:]]]), labels[self.bases])


def error_rates(hardware: Hardware) -> np.ndarray:
    """The Pauli part of the noise of gates, checks and waits, as `compiled` takes it."""
    decay = np.zeros(2)
    for t1, t2 in zip(hardware.t1, hardware.t2, strict=True):
        damping = 1 / t1 if t1 else 0
        decay += 1 / t2 if t2 else damping / 2, damping
    times = [noise.durations(hardware, kind).max() for kind in ("gate", "measure")]
    others = *noise.parity_passing(hardware), *decay * any(times), *times
    if not any(hardware.gate_channel):
        a, b = hardware.gate_error
        return np.array([a + b - a * b, *others])
    own = []
    for party, gate in enumerate(hardware.gate):
        of_target = [0, 3, 1, 2] if gate == "cx" else _ORDER  # Hadamard gates make it a CZ.
        own.append(noise.pauli_errors(hardware, party).reshape(4, 4)[_ORDER][:, of_target].ravel())
    errors = own[1][np.arange(16)[:, None] ^ np.arange(16)] @ own[0]
    return np.array([errors[1:].sum() * 16 / 15, *others, *errors])


def _check(gates: Sequence[Sequence[int]], bases: Sequence[int]) -> Check:
    return Check(np.array(gates, np.int64).reshape(-1, 4), np.array(bases, np.int64))


def _by_rule(pairs: int, outputs: int) -> Iterator[Check]:
    last, rest = pairs - 1, range(pairs - 2)
    if outputs == last:  # A parity check. With two pairs, it is DEJMPS.
        yield _check([(q, last, Z, X) for q in range(last)], [0] * last + [Z])
    if outputs == 1 and pairs > 2:  # Repetition.
        yield _check([(0, q, Z, X) for q in range(1, pairs)], [0] + [Z] * last)
    if outputs == last > 1:  # The parity may also be passed along.
        yield _check([(q, q + 1, Z, X) for q in range(last)], [0] * last + [Z])
    if (
        outputs == pairs - 2
    ):  # Double selection: the last pair guards the one that takes the parity.
        gates = [(q, outputs, Z, X) for q in (*rest, last)]
        yield _check(gates, [0] * outputs + [Z, X])
    if outputs == pairs - 2 and pairs % 2 == 0:  # The checks of Z...Z and X...X.
        first = [(q, last, Z, X) for q in range(last)]
        second = [(last - 1, q, Z, X) for q in rest]
        woven = [gate for both in zip(first, second, strict=False) for gate in both]
        for gates in first + second, second + first, [first[-1], *woven]:
            yield _check(gates, [0] * outputs + [X, Z])
        # With the fewest gates: each two pairs put their Z on one and their X on the other.
        halves = [(q, q + 1, Z, X) for q in range(0, pairs, 2)]
        yield _check(halves + first[1::2] + second[::2], [0] * outputs + [X, Z])


@cache
def textbook(pairs: int, outputs: int) -> tuple[Check, ...]:
    """The textbook checks of this shape, after each permutation of X, Y and Z."""
    checks = _by_rule(pairs, outputs)
    return tuple(check.relabelled(labels) for check in checks for labels in RELABELLINGS)


def of_code(syndromes: np.ndarray, checks: int) -> Check:
    """A circuit that measures a code's stabilizers. It gathers the lightest on a qubit, in turn."""
    bits = np.arange(checks)[:, None]
    generators = (syndromes[:, X] >> bits & 1) * Z | (syndromes[:, Z] >> bits & 1) * X
    gates, bases = [], np.zeros(len(syndromes), np.int64)
    while len(generators):
        group = np.zeros((1, len(bases)), np.int64)
        for generator in generators:
            group = np.vstack([group, group ^ generator])
        index = 1 + int(np.count_nonzero(group[1:], axis=1).argmin())
        generators = np.delete(generators, index.bit_length() - 1, axis=0)
        lightest = group[index].tolist()
        *others, pivot = np.flatnonzero(lightest).tolist()
        bases[pivot], kick = lightest[pivot], lightest[pivot] % 3 + 1
        for qubit in others:
            gates.append((qubit, pivot, lightest[qubit], kick))
            here, there = generators[:, qubit].copy(), generators[:, pivot].copy()
            generators[:, qubit] ^= lightest[qubit] * ((there != 0) & (there != kick))
            generators[:, pivot] ^= kick * ((here != 0) & (here != lightest[qubit]))
        generators[:, pivot] = 0
    return _check(gates, bases.tolist())


@cache
def frame(to_x: int, to_z: int) -> np.ndarray:
    """The parties' gates that turn these two Paulis into X and Z."""
    x, z = np.array(_AXES[to_x]), np.array(_AXES[to_z])
    return (
        IDLE if (to_x, to_z) == (X, Z) else bilateral(qubit_basis(np.array([x, np.cross(z, x), z])))
    )


def circuit_of(
    check: Check, weights: np.ndarray, hardware: Hardware, turn: np.ndarray = IDLE
) -> CircuitData:
    """The check's circuit on pairs that have these weights after ``turn``.

    The outputs are the first registers, and each is turned so that its errors X, Z and Y fall.
    """
    order = np.argsort(check.bases > 0, kind="stable")
    registers, outputs = np.argsort(order).tolist(), int(np.sum(check.bases == 0))
    builder = Builder(len(order), hardware, outputs=tuple(range(outputs)))
    frames = [turn.conj().mT] * len(order)

    def take(qubit: int, new: np.ndarray) -> None:
        builder.turn(registers[qubit], new @ frames[qubit].conj().mT)
        frames[qubit] = new

    def along_z(qubit: int, pauli: int) -> None:
        take(qubit, frame(X if pauli != X else Z, pauli))

    gates = check.gates.tolist()
    last = {qubit: index for index, gate in enumerate(gates) for qubit in gate[:2]}
    for qubit in range(len(order)):
        take(qubit, IDLE)
    for index in range(-1, len(gates)):
        if index >= 0:
            a, b, p, q = gates[index]
            along_z(a, p)
            along_z(b, q)
            builder.cz(registers[a], registers[b])
        done = [q for q in order[outputs:].tolist() if last.get(q, -1) == index]
        for qubit in done:
            along_z(qubit, int(check.bases[qubit]))
        for qubit in done:
            builder.measure(registers[qubit])
    each = check.run(weights, error_rates(hardware))[1][1:]
    for qubit, own in zip(order[:outputs].tolist(), each, strict=False):
        take(qubit, frame(*(1 + np.argsort(-own[1:], kind="stable")[:2]).tolist()))
    return builder.finish()
