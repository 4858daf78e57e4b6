"""Simulated tomography, written without the package's own labels or effects."""

from functools import cache, reduce
from itertools import product

import numpy as np

import lochtorch as lt

KETS = {"H": [1, 0], "V": [0, 1], "D": [1, 1], "A": [1, -1], "R": [1, 1j], "L": [1, -1j]}
KETS = {name: np.array(ket) / np.linalg.norm(ket) for name, ket in KETS.items()}
BASES = {"Z": "HV", "X": "DA", "Y": "RL"}


def lopsided(qubits=2):
    """A complex state that changes if the parties are swapped, or if it is conjugated."""
    real, imaginary = np.random.default_rng(5).normal(size=(2, 2**qubits, 2**qubits))
    noise = (real + 1j * imaginary) @ (real + 1j * imaginary).conj().T
    ket = np.zeros(2**qubits, complex)
    ket[[0, 1, -1]] = 0.7, 0.3j, 0.6 + 0.2j
    return 0.75 * np.outer(ket, ket.conj()) / np.vdot(ket, ket) + 0.25 * noise / noise.trace()


def ket_of(label):
    return reduce(np.kron, [KETS[letter] for letter in label])


def chance(state, label):
    return max(np.vdot(ket_of(label), state @ ket_of(label)).real, 0)


def simulated(state, shots, seed=0):
    """Counts under labels such as HD, with so many shots in each basis."""
    random, counts = np.random.default_rng(seed), {}
    for bases in product(BASES.values(), repeat=len(state).bit_length() - 1):
        labels = ["".join(label) for label in product(*bases)]
        weights = np.array([chance(state, label) for label in labels])
        counts |= zip(
            labels, random.multinomial(shots, weights / weights.sum()).tolist(), strict=True
        )
    return counts


def by_basis(counts):
    """The same as Qiskit's dictionaries, with A's letter and bit first."""
    qubits = len(next(iter(counts)))
    return {
        "".join(bases): {
            "".join(map(str, bits)): counts[
                "".join(BASES[b][i] for b, i in zip(bases, bits, strict=True))
            ]
            for bits in product((0, 1), repeat=qubits)
        }
        for bases in product(BASES, repeat=qubits)
    }


def as_csv(counts):
    return "setting,coincidences\n" + "".join(f"{label},{n}\n" for label, n in counts.items())


@cache
def measured(shots=1000):
    """An estimate of the lopsided pair. Tests share it, and must not change it."""
    return lt.states.from_counts(simulated(lopsided(), shots))
