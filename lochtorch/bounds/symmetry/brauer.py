"""Operators on three systems of one dimension that commute with U* ⊗ U ⊗ U.

Such an operator is a combination of the six permutations, transposed on the first system. Its
blocks are a 2 x 2 one on the span of |Φ>|k> for either partner of the first system, a number on
the rest of the subspace that is symmetric in the partners, and, past qubits, one on the rest of
the antisymmetric subspace. Everything below is a closed form in the dimension.
"""

import math

import numpy as np
from scipy import sparse

from lochtorch.bounds.symmetry.block_operators import Algebra
from lochtorch.bounds.symmetry.sites import Systems


class BrauerSite:
    density = 6

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self._entries = 5 if dim == 2 else 6

    def algebra(self, transposed: Systems = ()) -> Algebra:
        return Algebra((2, 1) if self.dim == 2 else (2, 1, 1))

    def _units(self) -> np.ndarray:
        """Each entry's operator (columns) in the permutations 1, (12), (01), (02) and 3-cycles."""
        d = self.dim
        plus = np.array([0, 0, 1, 1, 1, 1]) / (2 * (d + 1))
        minus = np.array([0, 0, 1, 1, -1, -1]) / (2 * (d - 1))
        mixed = np.array([[0, 0, 1, -1, -1, 1], [0, 0, 1, -1, 1, -1]]) / (2 * math.sqrt(d * d - 1))
        symmetric, antisymmetric = np.array([[1, 1, 0, 0, 0, 0], [1, -1, 0, 0, 0, 0]]) / 2
        units = np.stack([plus, *mixed, minus, symmetric - plus, antisymmetric - minus], axis=1)
        return units[:, : self._entries]

    def _representation(self, d: int) -> np.ndarray:
        """The entries (rows) of the permutations transposed on their first system."""
        first = np.sqrt([(d + 1) / 2, (d - 1) / 2])
        second = first * [1, -1]
        pairs = [(first, first), (second, second), (first, second), (second, first)]
        products = [[*np.outer(a, b).ravel(), 0, 0] for a, b in pairs]
        return np.array([[1, 0, 0, 1, 1, 1], [1, 0, 0, -1, 1, -1], *products]).T

    def permutations(self) -> np.ndarray:
        """The six transposed permutations as matrices, in the order of `_units`."""
        one, d = np.eye(self.dim**3), self.dim
        swap = one.reshape(d, d, d, -1).swapaxes(1, 2).reshape(one.shape)
        pair = np.kron(np.outer(np.eye(d), np.eye(d)), np.eye(d))
        return np.stack([one, swap, pair, swap @ pair @ swap, pair @ swap, swap @ pair])

    def observables(self) -> np.ndarray:
        """For each entry, the combination of `permutations` whose trace against X gives it."""
        d = self.dim
        repeats = np.array([d] * 4 + [d * d * (d + 1) / 2 - d, d * d * (d - 1) / 2 - d])
        adjoint = [0, 2, 1, 3, 4, 5][: self._entries]
        return self._units().T[adjoint] / repeats[: self._entries, None]

    def transposition(self, transposed: Systems) -> sparse.csr_array:
        if transposed == (0,):  # The permutations themselves: standard, trivial and sign blocks.
            swap = np.diag([1.0, -1.0])
            with_first = np.array([[-1, math.sqrt(3)], [math.sqrt(3), 1]]) / 2
            with_second = swap @ with_first @ swap
            matrices = [np.eye(2), swap, with_first, with_second]
            matrices += [with_first @ swap, with_second @ swap]
            signs = [1, -1, -1, -1, 1, 1]
            entries = np.array([[*m.ravel(), 1, s] for m, s in zip(matrices, signs, strict=True)]).T
        else:  # Transposed on 0 and 2 is, but for a full transpose, transposed on 1.
            assert transposed == (2,)
            entries = self._representation(self.dim)[:, [0, 3, 2, 1, 4, 5]]
        return sparse.csr_array(entries[: self._entries] @ self._units())

    @property
    def swap(self) -> sparse.csr_array:
        """The map that exchanges the last two systems."""
        return sparse.csr_array(np.diag([1.0, -1, -1, 1, 1, 1][: self._entries]))

    def exchange(self, transposed: Systems = ()) -> sparse.csr_array:
        """The map that multiplies from the left by the exchange of the last two systems."""
        return sparse.csr_array(np.diag([1.0, 1, -1, -1, 1, -1][: self._entries]))

    @property
    def without_last(self) -> sparse.csr_array:
        """The trace over the last system, onto the entries of an isotropic operator."""
        d = self.dim
        traces = np.array([[d, 1, d * d, 1, d, d], [d, 1, 0, 1, 0, 0]], dtype=float)
        return sparse.csr_array(traces @ self._units())
