"""The local unitaries that bring a state closest to a pure target, in plain NumPy."""

from collections.abc import Sequence
from functools import reduce
from math import prod

import numpy as np

from lochtorch.quantum.arrays import PAULIS

Unitaries = tuple[np.ndarray, ...]

_RANDOM_STARTS = 15
_LARGE = 128
_MAX_SWEEPS = 300
_NEGLIGIBLE = 1e-13


def target_ket(dims: Sequence[int], dim: int | None = None) -> np.ndarray:
    """Σ_i |i...i> / √dim among the parties that hold anything, by default as large as fits."""
    held = [size for size in dims if size > 1] or [1]
    dim = dim or min(held)
    ket = np.zeros(held, dtype=complex)
    ket[(np.arange(dim),) * len(held)] = dim**-0.5
    return ket.ravel()


def turned(matrix: np.ndarray, unitaries: Sequence[np.ndarray]) -> np.ndarray:
    """U ρ U†, where U is the product of one unitary per party."""
    product = reduce(np.kron, unitaries)
    return np.asarray(product @ matrix @ product.conj().T)


def fidelities(
    matrix: np.ndarray, dims: Sequence[int], target: np.ndarray | None = None
) -> tuple[float, float]:
    """The fidelity with the target as the state is, and after :func:`aligning_unitaries`."""
    ket = target_ket(dims) if target is None else target
    best = turned(matrix, aligning_unitaries(matrix, dims, target))
    return float(np.vdot(ket, matrix @ ket).real), float(np.vdot(ket, best @ ket).real)


def aligning_unitaries(
    matrix: np.ndarray, dims: Sequence[int], target: np.ndarray | None = None
) -> Unitaries:
    """One unitary per party, to maximise <target| U ρ U† |target>. The default target is Φ.

    For two qubits and Φ this is the optimum, and it leaves the weights of Φ+, Ψ+, Φ− and Ψ− in
    falling order, which suits DEJMPS best. Otherwise it is the best of several seeded ascents,
    and never worse than doing nothing.

    >>> singlet = np.outer([0, 1, -1, 0], [0, 1, -1, 0]) / 2
    >>> round(float(turned(singlet, aligning_unitaries(singlet, (2, 2)))[0, 3].real), 9)
    0.5
    """
    held = tuple(size for size in dims if size > 1)
    ket = target_ket(dims) if target is None else target
    if held == (2, 2) and np.allclose(ket, target_ket(held), rtol=0, atol=_NEGLIGIBLE):
        found = iter(_two_qubits(matrix))
    else:
        found = iter(_best_ascent(matrix, ket.reshape(held)))
    return tuple(next(found) if size > 1 else np.eye(1, dtype=complex) for size in dims)


def qubit_basis(axes: np.ndarray) -> np.ndarray:
    """The unitary that turns three right-handed Bloch axes into X, Y and Z."""
    x, _, z = np.tensordot(axes, PAULIS, axes=1)
    up = np.linalg.eigh(z)[1][:, 1]
    return np.stack([up, x @ up]).conj()


def _two_qubits(matrix: np.ndarray) -> Unitaries:
    """Diagonalise the correlations, with <XX> ≥ <ZZ> ≥ |<YY>|."""
    correlations = np.einsum("ijkl,aki,blj->ab", matrix.reshape(2, 2, 2, 2), PAULIS, PAULIS).real
    left, _, right = np.linalg.svd(correlations)
    frames = [left.T[[0, 2, 1]], right[[0, 2, 1]]]
    for frame in frames:
        frame[1] *= np.sign(np.linalg.det(frame))
    if np.abs(frames[0] @ correlations @ frames[1].T - correlations).max() < _NEGLIGIBLE:
        return (np.eye(2, dtype=complex),) * 2
    return tuple(map(qubit_basis, frames))


def _best_ascent(matrix: np.ndarray, target: np.ndarray) -> Unitaries:
    dims = target.shape
    generator = np.random.RandomState(0)
    identity = tuple(np.eye(size, dtype=complex) for size in dims)
    starts = [identity]
    for _ in range(_RANDOM_STARTS if target.size <= _LARGE else 2):
        normal = (generator.standard_normal((size, size, 2)) @ [1, 1j] for size in dims)
        starts.append(tuple(np.linalg.qr(square)[0] for square in normal))
    parts = [np.stack(part) for part in zip(*starts, strict=True)]
    values, unitaries = _ascend(matrix, target, parts)
    if values.max() <= np.vdot(target, matrix @ target.ravel()).real + _NEGLIGIBLE:
        return identity
    return tuple(part[values.argmax()] for part in unitaries)


def _unfolded(kets: np.ndarray, party: int) -> np.ndarray:
    """A batch of kets as matrices, with a row per level of this party."""
    return np.moveaxis(kets, 1 + party, 1).reshape(len(kets), kets.shape[1 + party], -1)


def _ascend(
    matrix: np.ndarray, target: np.ndarray, unitaries: list[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Improve a batch of starts, one party at a time.

    The fidelity is convex in each unitary, so the polar factor of its gradient never lowers it.
    """
    count, dims = len(unitaries[0]), target.shape

    def act(operators: np.ndarray, kets: np.ndarray, party: int) -> np.ndarray:
        split = kets.reshape(count, prod(dims[:party]), dims[party], -1)
        return np.asarray(operators[:, None] @ split).reshape(count, *dims)

    kets = np.broadcast_to(target, (count, *dims))  # U† |target> for each start.
    for party, unitary in enumerate(unitaries):
        kets = act(unitary.conj().mT, kets, party)
    values = np.full(count, -1.0)
    for _ in range(_MAX_SWEEPS):
        for party in range(len(dims)):
            images = (kets.reshape(count, -1) @ matrix.T).reshape(kets.shape)
            left, _, right = np.linalg.svd(
                _unfolded(images, party) @ _unfolded(kets, party).conj().mT
            )
            step = left @ right
            kets = act(step, kets, party)
            unitaries[party] = unitaries[party] @ step.conj().mT
        flat = kets.reshape(count, -1)
        before, values = values, (flat.conj() * (flat @ matrix.T)).sum(1).real
        if (values - before).max() < _NEGLIGIBLE:
            break
    return values, unitaries
