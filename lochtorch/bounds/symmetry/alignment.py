"""Guess local bases in which a hidden symmetry shows. A wrong guess is simply not used."""

from collections.abc import Iterator

import numpy as np

from lochtorch.bounds.symmetry.reduction import Copy, rotated
from lochtorch.bounds.symmetry.sites import digits
from lochtorch.quantum.alignment import qubit_basis
from lochtorch.quantum.arrays import PAULIS, marginal

Bases = tuple[np.ndarray, ...]


def candidate_bases(copy: Copy) -> Iterator[Bases]:
    """Yield one unitary per party, for each guess that applies."""
    shares = np.sqrt(np.arange(2, 2 + len(copy.matrices)))  # Unequal, to avoid degeneracy.
    mixture = np.tensordot(shares / shares.sum(), copy.matrices, axes=1)
    if copy.dims == (2, 2):
        yield _diagonal_correlations(mixture)
    elif len(copy.dims) == 2 and copy.dims[0] == copy.dims[1]:
        yield _leading_vector(mixture, copy.dims[0])
    yield _with_real_phases(mixture, _marginal_bases(mixture, copy.dims), copy.dims)


def _marginal_bases(state: np.ndarray, dims: tuple[int, ...]) -> Bases:
    """Diagonalise, for each party, an operator that commutes with every local symmetry."""
    product = np.ones((1, 1))
    for party in range(len(dims)):
        product = np.kron(product, marginal(state, dims, party))
    probe = state + 0.37 * state @ state + 0.61 * (state @ product + product @ state)
    return tuple(np.linalg.eigh(marginal(probe, dims, p))[1].conj().T for p in range(len(dims)))


def _with_real_phases(state: np.ndarray, bases: Bases, dims: tuple[int, ...]) -> Bases:
    """Choose the phases of the basis vectors to make the largest coherences positive."""
    state = rotated(state, bases)
    charges = np.hstack([np.eye(dim)[level] for dim, level in zip(dims, digits(dims), strict=True)])
    rows, columns = np.nonzero(np.triu(abs(state) > 1e-9, 1))
    equations, angles = np.zeros((0, sum(dims))), []
    for k in np.argsort(-abs(state[rows, columns]))[: 4 * len(state)]:
        more = np.vstack([equations, charges[rows[k]] - charges[columns[k]]])
        if np.linalg.matrix_rank(more) == len(more):
            equations = more
            angles.append(-np.angle(state[rows[k], columns[k]]))
    if not angles:
        return bases
    phases = np.split(np.exp(1j * np.linalg.lstsq(equations, angles)[0]), np.cumsum(dims)[:-1])
    return tuple(phase[:, None] * basis for phase, basis in zip(phases, bases, strict=True))


def _leading_vector(state: np.ndarray, dim: int) -> Bases:
    """Turn the leading eigenvector into the standard maximally entangled state, if it is one."""
    left, _, right = np.linalg.svd(np.linalg.eigh(state)[1][:, -1].reshape(dim, dim))
    return left.conj().T, right.conj()


def _diagonal_correlations(state: np.ndarray) -> Bases:
    """Diagonalise two qubits' correlation matrix, with the signs of Φ+ and the odd axis along Z."""
    correlations = np.einsum("ijkl,aki,blj->ab", state.reshape(2, 2, 2, 2), PAULIS, PAULIS).real
    left, values, right = np.linalg.svd(correlations)
    order = [1, 2, 0] if values[0] - values[1] > values[1] - values[2] else [0, 1, 2]
    axes = [left.T[order], right[order] * np.array([[1], [-1], [1]])]
    return tuple(qubit_basis(frame * np.sign(np.linalg.det(frame))) for frame in axes)
