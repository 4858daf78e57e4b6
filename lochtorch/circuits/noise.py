"""Gates, noise and checks in the Pauli basis I, X, Y, Z, where all of them are real."""

import math
from functools import lru_cache

import numpy as np

from lochtorch.circuits.file_format import CircuitData, Operation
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
def noisy_gates(hardware: Hardware, twirled: bool = False) -> np.ndarray:
    """Both parties' two-qubit gates with their noise, of shape (2, 16, 16)."""
    ideal = [transfer(GATES[name][None]) for name in hardware.gate]
    kept = np.eye(16) if twirled else 1
    return np.stack([(gate_noise(hardware, party) * kept) @ ideal[party] for party in range(2)])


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


def waiting(hardware: Hardware, times: np.ndarray, twirled: bool = False) -> np.ndarray:
    """What each party's qubit suffers in its entry of ``times``, of shape (2, 4, 4)."""
    matrices = []
    for time, t1, t2 in zip(times.tolist(), hardware.t1, hardware.t2, strict=True):
        population = math.exp(-time / t1) if t1 else 1.0
        coherence = math.exp(-time / t2) if t2 else math.sqrt(population)
        matrices.append(np.diag([1, coherence, coherence, population]))
        matrices[-1][3, 0] = 0 if twirled else 1 - population
    return np.stack(matrices)


def passing(hardware: Hardware, keep: tuple[int, ...], twirled: bool = False) -> np.ndarray:
    """The chance that a check passes, for each true bit of A (row) and of B (column).

    Each party sends its outcome to the other. Both must find the two equal, and among ``keep``.
    """
    kept = np.diag([float(bit in keep) for bit in range(2)])
    errors = [[sum(own) / 2] * 2 if twirled else own for own in hardware.readout_error]
    read_a, read_b = (np.array([[1 - e0, e0], [e1, 1 - e1]]) for e0, e1 in errors)
    from_a, from_b = (np.array([[1 - e, e], [e, 1 - e]]) for e in hardware.message_error)
    return read_a @ ((kept @ from_b) * (from_a @ kept)) @ read_b.T


def is_pauli(hardware: Hardware) -> bool:
    """Whether all the noise is that of Pauli errors, so that twirling would change nothing."""
    rest = max(abs(gate_noise(hardware, party) * (1 - np.eye(16))).max() for party in range(2))
    damped = decays(hardware) and any(hardware.t1)
    biased = any(zero != one for zero, one in hardware.readout_error)
    return bool(rest < 1e-15) and not (damped or biased)


def pauli_errors(hardware: Hardware, party: int) -> np.ndarray:
    """The chance of each of the 16 Paulis after a party's twirled gate, control first."""
    if (kraus := hardware.kraus(party)) is not None:
        return np.asarray((abs(np.einsum("aij,kji->ak", TWO_QUBITS, kraus) / 4) ** 2).sum(1))
    error = hardware.gate_error[party]
    return np.array([1 - 15 * error / 16] + [error / 16] * 15)


def waiting_errors(hardware: Hardware, party: int, time: float) -> np.ndarray:
    """The chances of I, X, Y and Z in a party's twirled wait."""
    t1 = hardware.t1[party] or math.inf
    flip = -math.expm1(-time / t1) / 4
    phase = max(-math.expm1(-time / (hardware.t2[party] or 2 * t1)) / 2 - flip, 0)
    return np.array([1 - 2 * flip - phase, flip, flip, phase])


def parity_passing(hardware: Hardware) -> np.ndarray:
    """The chance that a twirled check passes, if the true bits are equal and if they differ."""
    return np.asarray(passing(hardware, (0, 1), twirled=True)[0])


def schedule(circuit: CircuitData) -> list[dict[int, np.ndarray]]:
    """For each operation and for the end, how long its registers have waited at A and at B."""
    if not decays(circuit.hardware):
        return [{}] * (len(circuit.operations) + 1)
    waited, waits = np.zeros((circuit.registers, 2)), []
    for kind, registers, _ in [*circuit.operations, Operation("end", circuit.outputs)]:
        waits.append({one: waited[one].copy() for one in registers if waited[one].any()})
        times = durations(circuit.hardware, kind)
        waited += times.max()
        waited[list(registers)] = times.max() - times if kind == "gate" else 0
    return waits


def effect(chances: np.ndarray) -> np.ndarray:
    """The (4, 4) weights with which a pair's expectations give the chance of passing."""
    projectors = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2
    return projectors.T @ chances @ projectors
