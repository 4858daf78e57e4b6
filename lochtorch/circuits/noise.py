"""Gates, noise and checks in the Pauli basis I, X, Y, Z, where all of them are real."""

import math
from functools import lru_cache

import numpy as np

from lochtorch.circuits.hardware import GATES, Hardware
from lochtorch.quantum.arrays import PAULIS

ONE_QUBIT = np.concatenate([np.eye(2)[None], PAULIS])
TWO_QUBITS = np.einsum("aij,bkl->abikjl", ONE_QUBIT, ONE_QUBIT).reshape(16, 4, 4)


def expectations(pair: np.ndarray) -> np.ndarray:
    """The (4, 4) numbers Tr(ρ P ⊗ Q) of a pair."""
    return np.einsum("aij,ji->a", TWO_QUBITS, pair).real.reshape(4, 4)


def transfer(kraus: np.ndarray) -> np.ndarray:
    """The Pauli transfer matrix of Kraus operators on one qubit or on two."""
    basis = ONE_QUBIT if kraus.shape[-1] == 2 else TWO_QUBITS
    images = (kraus[:, None] @ basis @ kraus[:, None].conj().mT).sum(0)
    return np.einsum("aij,bji->ab", basis, images).real / kraus.shape[-1]


def gate_noise(hardware: Hardware, party: int) -> np.ndarray:
    """What follows a party's two-qubit gate."""
    kraus = hardware.kraus(party)
    if kraus is not None:
        return transfer(kraus)
    return np.diag([1.0] + [1 - hardware.gate_error[party]] * 15)


@lru_cache(maxsize=16)
def noisy_gates(hardware: Hardware) -> np.ndarray:
    """Both parties' two-qubit gates with their noise, of shape (2, 16, 16)."""
    ideal = [transfer(GATES[name][None]) for name in hardware.gate]
    return np.stack([gate_noise(hardware, party) @ ideal[party] for party in range(2)])


def decays(hardware: Hardware) -> bool:
    """Whether waiting does any harm."""
    times = hardware.gate_time + hardware.readout_time + hardware.pair_time
    return any(hardware.t1 + hardware.t2) and any(times)


def durations(hardware: Hardware, kind: str) -> np.ndarray:
    """How long each party takes for an operation."""
    times = {
        "gate": hardware.gate_time,
        "measure": hardware.readout_time,
        "refill": hardware.pair_time,
    }
    return np.array(times.get(kind, (0.0, 0.0)))


def waiting(hardware: Hardware, times: np.ndarray) -> np.ndarray:
    """What each party's qubit suffers in its entry of ``times``, of shape (2, 4, 4)."""
    matrices = []
    for time, t1, t2 in zip(times.tolist(), hardware.t1, hardware.t2, strict=True):
        population = math.exp(-time / t1) if t1 else 1.0
        coherence = math.exp(-time / t2) if t2 else math.sqrt(population)
        matrices.append(np.diag([1, coherence, coherence, population]))
        matrices[-1][3, 0] = 1 - population
    return np.stack(matrices)


def passing(hardware: Hardware, keep: tuple[int, ...]) -> np.ndarray:
    """The chance that a check passes, for each true bit of A (row) and of B (column).

    Each party sends its outcome to the other. Both must find the two equal, and among ``keep``.
    """
    kept = np.diag([float(bit in keep) for bit in range(2)])
    read_a, read_b = (np.array([[1 - e0, e0], [e1, 1 - e1]]) for e0, e1 in hardware.readout_error)
    from_a, from_b = (np.array([[1 - e, e], [e, 1 - e]]) for e in hardware.message_error)
    return read_a @ ((kept @ from_b) * (from_a @ kept)) @ read_b.T


def effect(chances: np.ndarray) -> np.ndarray:
    """The (4, 4) weights with which a pair's expectations give the chance of passing."""
    projectors = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2
    return projectors.T @ chances @ projectors
