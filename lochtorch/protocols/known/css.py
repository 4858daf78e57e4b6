"""Good CSS protocols for GHZ states of qubits, by drawing circuits at random.

Every party applies the same circuit of CNOTs, |v> → |G v>, and measures the spare qubits in X or Z.
A bit-flip pattern e of one party against A becomes G e, and the pattern z of phase flips becomes
G^-T z. Measuring in Z detects the first, and in X the second. A pattern is an integer with one bit
per copy, and copy 1 most significant.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import torch

from lochtorch.protocols.layout import Operators
from lochtorch.quantum.arrays import HADAMARD


def css_protocols(copies: Sequence[np.ndarray], count: int, seed: int) -> Operators:
    """The ``count`` best circuits found for these states, as one measurement by each party."""
    size, parties = len(copies), len(copies[0]).bit_length() - 1
    errors = reduce(np.kron, map(_ghz_weights, copies))
    generator, output = np.random.default_rng(seed), 1 << (size - 1)
    scored = {}
    for _ in range(2 * size**4):
        flips, phases = _random_circuit(size, generator)
        in_z = int(generator.integers(size))
        z_checks = (1 << in_z) - 1
        x_checks = output - 1 - z_checks
        success, good = (
            _probability(
                errors, (phases & (x_checks | kept)) == 0, (flips & (z_checks | kept)) == 0
            )
            for kept in (0, output)
        )
        scored[round(good / (success + 1e-300), 10), round(success, 10)] = flips, in_z
    ranked = sorted(scored, reverse=True)
    unitaries = []
    for rank in range(count):
        flips, in_z = scored[ranked[rank % len(ranked)]]
        bases = reduce(np.kron, [np.eye(2), *[HADAMARD] * (size - 1 - in_z), np.eye(2**in_z)])
        unitaries.append(bases[:, flips])
    rows = torch.tensor(np.stack(unitaries), dtype=torch.complex128).unflatten(1, (2, -1))
    return Operators(tuple(range(parties)), (rows.transpose(1, 2)[:, None, :, None],) * parties)


def _ghz_weights(state: np.ndarray) -> np.ndarray:
    """The weights of |0 e> ± |1 ē>, with one axis for the sign and one for each bit of e."""
    half = len(state) // 2
    populations = (state.diagonal() + state.diagonal()[::-1]).real[:half] / 2
    coherences = state[:, ::-1].diagonal().real[:half]
    weights = np.stack([populations + coherences, populations - coherences])
    return weights.reshape((2,) * half.bit_length())


def _random_circuit(size: int, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """What random CNOTs make of each pattern of bit flips, and of each of phase flips."""
    flips, phases = np.arange(2**size), np.arange(2**size)
    for control, target in generator.integers(size, size=(size * size, 2)).tolist():
        if control != target:
            flips ^= (flips >> control & 1) << target
            phases ^= (phases >> target & 1) << control
    return flips, phases


def _probability(errors: np.ndarray, phases: np.ndarray, flips: np.ndarray) -> float:
    """The probability that the phase flips, and every party's bit flips, are among those given."""
    return float(errors[np.ix_(phases, *[flips] * (errors.ndim - 1))].sum())
