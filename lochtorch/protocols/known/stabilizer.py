"""Good bilocal Clifford protocols for qubit pairs, by annealing over stabilizer codes.

If A applies a Clifford unitary and B its conjugate, and their outcomes agree, then the error on the
pairs commutes with the stabilizers S of a code. The output is Φ+ if the error lies in S itself. The
fidelity is therefore P(S) / P(normalizer of S): a sum of 2^(M+1) products of Bell weights.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
import torch

from lochtorch.protocols.known.pauli_strings import anticommute, span
from lochtorch.protocols.layout import Operators
from lochtorch.quantum.alignment import aligning_unitaries
from lochtorch.quantum.arrays import BELL_KETS

_CHAINS = 64


class Code(NamedTuple):
    """A code on aligned pairs.

    Attributes:
        basis: The strings Z_M ... Z_1, X_1 ... X_M. The outputs have the lowest numbers.
        weights: The Bell weights of each pair.
        turns: A's and B's unitaries that align all pairs.
    """

    basis: np.ndarray
    weights: Sequence[np.ndarray]
    turns: Sequence[np.ndarray]

    def measurements(self, outputs: int = 1) -> list[np.ndarray]:
        """A's and B's operators, of shape (outcomes, kept, input)."""
        decoder = _decoder(self.basis)
        unitaries = decoder @ self.turns[0], decoder.conj() @ self.turns[1]
        return [own.reshape(2**outputs, -1, len(own)).swapaxes(0, 1) for own in unitaries]

    def syndromes(self) -> np.ndarray:
        """For one output, the probability of each XOR of the outcomes with I, Z, X and Y on it."""
        size = len(self.weights)
        errors = span([*self.basis[: size + 1], *self.basis[:size:-1]])
        return np.asarray(
            reduce(np.kron, self.weights)[errors].reshape(2 ** (size - 1), 4, -1).sum(2)
        )


def codes(copies: Sequence[np.ndarray], seed: int = 0, outputs: int = 1) -> list[Code]:
    """The codes found for these 4 x 4 states, with the best when all outcomes agree first."""
    frames = [aligning_unitaries(copy, (2, 2)) for copy in copies]
    weights = []
    for copy, (a, b) in zip(copies, frames, strict=True):
        kets = BELL_KETS / np.sqrt(2) @ np.kron(a, b).conj()
        weights.append(np.einsum("ki,ij,kj->k", kets.conj(), copy, kets).real.clip(0))
    turns = [reduce(np.kron, own) for own in zip(*frames, strict=True)]
    return [
        Code(basis, weights, turns)
        for basis in _annealed(tuple(map(tuple, weights)), seed, outputs)
    ]


def clifford_protocols(
    copies: Sequence[np.ndarray], count: int, seed: int, outputs: int = 1
) -> Operators:
    """The ``count`` best codes as measurements of A and of B, which keep ``outputs`` pairs."""
    found = [code.measurements(outputs) for code in codes(copies, seed, outputs)[:count]]
    steps = (torch.from_numpy(np.stack(own))[:, None, :, None] for own in zip(*found, strict=True))
    return Operators((0, 1), tuple(steps))


@lru_cache(maxsize=32)
def _annealed(weights: tuple[tuple[float, ...], ...], seed: int, outputs: int) -> np.ndarray:
    """One `solve` asks for the same codes in each of its searches."""
    return _anneal(list(map(np.array, weights)), np.random.default_rng(seed), outputs)


def _transvect(strings: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Apply to each row the Clifford gate that multiplies by its axis what anticommutes with it."""
    return strings ^ axes[:, None] * anticommute(strings, axes[:, None])


def _anneal(
    weights: Sequence[np.ndarray], generator: np.random.Generator, outputs: int = 1
) -> np.ndarray:
    """Symplectic bases, best first, as rows Z_M ... Z_1, X_1 ... X_M. The outputs come first."""
    size = len(weights)
    table = reduce(np.kron, weights)
    singles = 1 << 2 * np.arange(size, dtype=np.int32)
    basis = np.concatenate([2 * singles, singles[::-1]])
    group = span(basis[: size + outputs]).astype(np.int32)
    # Each chain carries its basis, and behind it the normalizer, which begins with S.
    strings = np.tile(np.concatenate([basis, group]), (_CHAINS, 1))

    def random_gates() -> np.ndarray:
        qubits = generator.integers(size, size=(2, _CHAINS))
        paulis = generator.integers(1, 4, size=(2, _CHAINS))
        return np.bitwise_xor(*(paulis << 2 * qubits)).astype(np.int32)

    def merit(strings: np.ndarray) -> np.ndarray:
        cosets = table[strings[:, 2 * size :]].reshape(_CHAINS, 4**outputs, -1).sum(-1)
        good, bad = cosets[:, 0] + 1e-300, cosets[:, 1:].sum(-1)
        # The log-odds of Φ+. The probability of success breaks ties.
        return 1e-7 * np.log(good + bad) - np.log(bad / good + 1e-12)

    for _ in range(4 * size):
        strings = _transvect(strings, random_gates())
    current = merit(strings)
    best, best_bases = current.copy(), strings[:, : 2 * size].copy()
    for temperature in np.geomspace(0.1, 0.003, 2 * size**3):
        proposed = _transvect(strings, random_gates())
        proposal = merit(proposed)
        accepted = proposal - current > -temperature * generator.exponential(size=_CHAINS)
        strings[accepted], current[accepted] = proposed[accepted], proposal[accepted]
        record = current > best
        best[record], best_bases[record] = current[record], strings[record, : 2 * size]
    _, distinct = np.unique(-best.round(10), return_index=True)
    repeats = np.setdiff1d(np.arange(_CHAINS), distinct)
    return best_bases[np.concatenate([distinct, repeats])]


def _apply_pauli(string: int, kets: np.ndarray, size: int) -> np.ndarray:
    """The Hermitian Pauli string, applied to each row."""
    flips = sum((string >> 2 * qubit & 1) << qubit for qubit in range(size))
    phases = sum((string >> 2 * qubit + 1 & 1) << qubit for qubit in range(size))
    origins = np.arange(2**size) ^ flips
    signs = np.where(np.bitwise_count(origins & phases) & 1, -1, 1)
    return kets[:, origins] * signs * 1j ** (flips & phases).bit_count()


def _decoder(basis: np.ndarray) -> np.ndarray:
    """The unitary that takes the strings of ``basis`` to Z and X on single qubits."""
    size = len(basis) // 2
    kets = np.exp(1j * np.arange(2**size) ** 1.5)[None]  # Orthogonal to no stabilizer state.
    for string in basis[:size].tolist():
        kets = kets + _apply_pauli(string, kets, size)
    kets /= np.linalg.norm(kets)
    for string in basis[size:][::-1].tolist():
        kets = np.concatenate([kets, _apply_pauli(string, kets, size)])
    return kets.conj()
