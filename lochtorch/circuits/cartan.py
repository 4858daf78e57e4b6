"""Two-qubit unitaries as controlled Z gates between one-qubit gates, in plain NumPy.

A list of layers has the shape (gates + 1, 2, 2, 2): a one-qubit gate for each of the two qubits,
before the first CZ and after each. The first qubit is the first tensor factor.
"""

import numpy as np

from lochtorch.circuits.noise import ONE_QUBIT
from lochtorch.quantum.arrays import HADAMARD

_I, _X, _Y, _Z = ONE_QUBIT
_YY = np.kron(_Y, _Y)
# In this basis products of one-qubit gates are real, and XX, YY and ZZ have these diagonals.
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)
_SIGNS = np.array([[1, -1, 1, -1], [-1, 1, 1, -1], [1, 1, -1, -1]])
# It turns X into Y, Y into Z, and Z into X.
_CYCLE = (_I - 1j * (_X + _Y + _Z)) / 2
_QUARTER = np.pi / 4


def layers(unitary: np.ndarray, gates: int) -> np.ndarray:
    """The unitary up to its phase, if 1, 2 or 3 ``gates`` can make it, or else one that is near."""
    before, angles, after = _decomposed(unitary)
    # One gate keeps the largest angle, about ZZ. Two drop the smallest, about YY.
    sizes = np.abs(angles)
    for _ in range(2 - sizes.argmax() if gates == 1 else (1 - sizes.argmin()) % 3):
        before, angles, after = _CYCLE @ before, np.roll(angles, 1), after @ _CYCLE.conj().T
    found = np.array(_core(angles, gates), dtype=np.complex128)
    found[0], found[-1] = found[0] @ before, after @ found[-1]
    return found


def within_two_gates(of_a: np.ndarray, of_b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both parties' unitaries, changed so that two gates make each.

    Where the second qubit ends as 1, A's first qubit gets a further gate and B's its conjugate.
    That changes no probability, and no fidelity with Φ+. Two gates make U if and only if
    Tr U YY Uᵀ YY is real (Shende, Markov and Bullock, 2004), which is one linear condition for each
    party on the four numbers of that gate.
    """
    units = np.array([_I, *(1j * ONE_QUBIT[1:])])
    conditions = []
    for unitary, own in (of_a, units), (of_b, units.conj()):
        special = unitary / np.linalg.det(unitary + 0j) ** 0.25
        square = special @ _YY @ special.T @ _YY
        conditions.append([np.trace(_by_outcome(u.conj().T, u) @ square).imag for u in own])
    turn = np.tensordot(np.linalg.svd(conditions)[2][-1], units, 1)
    return _by_outcome(_I, turn) @ of_a, _by_outcome(_I, turn.conj()) @ of_b


def _by_outcome(zero: np.ndarray, one: np.ndarray) -> np.ndarray:
    return np.kron(zero, np.diag([1, 0])) + np.kron(one, np.diag([0, 1]))


def _turn(pauli: np.ndarray, angle: float) -> np.ndarray:
    return np.asarray(np.cos(angle) * _I + 1j * np.sin(angle) * pauli)


def _core(angles: np.ndarray, gates: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """The layers of exp i(x XX + y YY + z ZZ). Two gates take y as 0, and one also x, |z| = π/4."""
    (x, y, z), h = angles, HADAMARD
    if gates == 1:
        phase = _turn(_Z, np.copysign(_QUARTER, z))
        return [(_I, _I), (phase, phase)]
    if gates == 2:
        return [(_I, h), (_turn(_X, x), h @ _turn(_Z, z) @ h), (_I, h)]
    # Between two CNOTs, YY is −XZ. That takes two CZ, and the first merges with the first CNOT.
    merged = _turn(_X, -y) @ np.diag([1, 1j]), _CYCLE.conj().T
    return [(_I, _CYCLE), merged, (_turn(_X, x), h @ _turn(_Z, z)), (_I, h)]


def _decomposed(unitary: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The one-qubit gates before and after exp i(x XX + y YY + z ZZ), and x, y, z within ±π/4."""
    magic = _MAGIC.conj().T @ unitary @ _MAGIC / np.linalg.det(unitary + 0j) ** 0.25
    square = magic.T @ magic
    # Its real and imaginary parts commute. A mixture of them may have further equal eigenvalues.
    bases = (np.linalg.eigh((np.exp(1j * mix) * square).real)[1] for mix in range(1, 8))
    basis = min(bases, key=lambda one: np.abs(np.triu(one.T @ square @ one, 1)).max())
    basis[:, 0] *= np.sign(np.linalg.det(basis))
    phases = np.angle((basis.T @ square @ basis).diagonal()) / 2
    phases[0] -= phases.sum()
    angles = (_SIGNS @ phases / 4 + _QUARTER) % (2 * _QUARTER) - _QUARTER
    after = magic @ basis * np.exp(-1j * angles @ _SIGNS)
    return _factors(basis.T), angles, _factors(after)


def _factors(magic: np.ndarray) -> np.ndarray:
    """The two one-qubit gates whose product this is in the magic basis, up to its phase."""
    product = (_MAGIC @ magic @ _MAGIC.conj().T).reshape(2, 2, 2, 2)
    left, _, right = np.linalg.svd(product.transpose(0, 2, 1, 3).reshape(4, 4))
    left, _, right = np.linalg.svd(np.array([left[:, 0], right[0]]).reshape(2, 2, 2))
    return np.asarray(left @ right)
