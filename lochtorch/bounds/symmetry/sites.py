"""The operators on one copy that commute with a group of local unitaries.

Averaging a feasible point over such a group keeps it feasible and, on an invariant input, keeps
its value. So a program may be restricted to these operators.
"""

import math
from typing import Protocol

import numpy as np
from scipy import sparse

from lochtorch.bounds.symmetry.block_operators import Algebra

Systems = tuple[int, ...]


class Site(Protocol):
    """What a program needs to know of one factor."""

    density: int
    """The most nonzero coefficients in a row of `transposition`."""

    def algebra(self, transposed: Systems = ()) -> Algebra:
        """The blocks of the operators after a partial transposition."""

    def transposition(self, transposed: Systems) -> sparse.csr_array:
        """The map from entries to those of the partial transpose."""


class InputSite(Site, Protocol):
    """A site that carries an input state."""

    def weights(self, matrix: np.ndarray) -> np.ndarray:
        """The w with Tr[matrix X] = w · entries(X)."""

    def average(self, matrix: np.ndarray) -> np.ndarray:
        """The average of a matrix over the group."""


class IsotropicSite:
    """U ⊗ U*. The entries are the eigenvalues on the maximally entangled state and beside it."""

    density = 2

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.ranks = np.array([1.0, dim**2 - 1.0])

    @property
    def _diagonal(self) -> tuple[np.ndarray, ...]:
        return np.ix_(*[np.arange(self.dim) * (self.dim + 1)] * 2)

    def algebra(self, transposed: Systems = ()) -> Algebra:
        return Algebra((1, 1))

    def transposition(self, transposed: Systems) -> sparse.csr_array:
        d = self.dim  # The rows are the symmetric and the antisymmetric subspace.
        return sparse.csr_array(np.array([[1, d - 1], [-1, d + 1]]) / d)

    def weights(self, matrix: np.ndarray) -> np.ndarray:
        overlap = matrix[self._diagonal].sum().real / self.dim
        return np.array([overlap, np.trace(matrix).real - overlap])

    def average(self, matrix: np.ndarray) -> np.ndarray:
        overlap, rest = self.weights(matrix)
        level = rest / (self.dim**2 - 1)
        result = level * np.eye(self.dim**2)
        result[self._diagonal] += (overlap - level) / self.dim
        return result


class GhzSite:
    """The stabilizer of the GHZ state of qubits; for two parties, the Bell-diagonal operators.

    The entries are the eigenvalues on |x> + |~x> and |x> - |~x> for each string x that starts with
    0. With `dephased`, the group also has every local phase that fixes the GHZ state, and the two
    eigenvalues are one entry for each x but 0.
    """

    def __init__(self, parties: int, *, dephased: bool) -> None:
        self.parties = parties
        self.dephased = dephased
        self.density = 3 if dephased else 4
        self._pairs = 2 ** (parties - 1)

    def _entry(self, coherent: int) -> np.ndarray:
        """The entry of each GHZ basis state, where string `coherent` keeps both of its own."""
        state = np.arange(2 * self._pairs)
        return state // 2 + (state > 2 * coherent) if self.dephased else state

    def algebra(self, transposed: Systems = ()) -> Algebra:
        return Algebra((1,) * (self._pairs + 1 if self.dephased else 2 * self._pairs))

    def transposition(self, transposed: Systems) -> sparse.csr_array:
        flip = sum(1 << (self.parties - 1 - party) for party in transposed)
        flip = min(flip, flip ^ (2 * self._pairs - 1))
        states = np.unique(self._entry(flip), return_index=True)[1]
        own, other = states // 2 * 2, (states // 2 ^ flip) * 2
        sign = 1 - 2 * (states % 2)
        columns = self._entry(0)[np.concatenate([own, own + 1, other, other + 1])]
        values = np.concatenate([np.ones(2 * len(states)), sign, -sign]) / 2
        matrix = sparse.csr_array((values, (np.tile(np.arange(len(states)), 4), columns)))
        matrix.eliminate_zeros()
        return matrix

    def weights(self, matrix: np.ndarray) -> np.ndarray:
        x = np.arange(self._pairs)
        level, coherence = (matrix[x, x] + matrix[~x, ~x]).real / 2, matrix[x, ~x].real
        both = np.stack([level + coherence, level - coherence], axis=1).ravel()
        return np.bincount(self._entry(0), both)

    def average(self, matrix: np.ndarray) -> np.ndarray:
        entry = self._entry(0)
        plus, minus = (self.weights(matrix) / np.bincount(entry))[entry].reshape(-1, 2).T
        x = np.arange(self._pairs)
        result = np.zeros(matrix.shape)
        result[x, x] = result[~x, ~x] = (plus + minus) / 2
        result[x, ~x] = result[~x, x] = (plus - minus) / 2
        return result


def cuts(parties: int) -> list[Systems]:
    """One side of every division of the parties in two."""
    others = range(parties - 1)
    return [tuple(p for p in others if mask >> p & 1) for mask in range(1, 2 ** (parties - 1))]


def digits(dims: tuple[int, ...]) -> np.ndarray:
    """The level of each system (rows) in each basis state (columns)."""
    return np.indices(dims).reshape(len(dims), math.prod(dims))
