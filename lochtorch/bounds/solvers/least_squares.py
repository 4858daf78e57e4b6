"""The linear step of the first-order method, without the normal matrix of the whole program.

A partial transposition or a change of basis ties an unknown to a handful of others, and so does a
marginal. The normal equations thus fall into small independent parts, plus a Woodbury term for the
few scalar constraints, such as a floor, that tie all of them.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lochtorch.errors import TooLargeError

_MOST_ENTRIES = 2**25


class _Parts:
    """The sets of unknowns that these square matrices couple, gathered by size."""

    def __init__(self, *matrices: sparse.csr_array) -> None:
        pattern = sum((abs(matrix) for matrix in matrices[1:]), abs(matrices[0]))
        label = connected_components(pattern, directed=False)[1]
        counts = np.bincount(label).astype(np.int64)
        if counts @ counts > _MOST_ENTRIES:
            raise TooLargeError(
                f"the first-order solver would have to treat {counts.max():,} unknowns as one. "
                "Fewer copies would make it fit"
            )
        self._size = counts[label]
        self._order = np.lexsort((label, self._size))
        self._place = np.argsort(self._order)

    def _spans(self) -> Iterator[tuple[int, int, int]]:
        """Each size, and where its unknowns start and how many they are."""
        return zip(
            *np.unique(self._size[self._order], return_index=True, return_counts=True), strict=True
        )

    def split(self, matrix: sparse.csr_array) -> list[np.ndarray]:
        """The diagonal blocks, in stacks of shape (count, size, size)."""
        terms, stacks = matrix.tocoo(), []
        for size, start, count in self._spans():
            own = self._size[terms.row] == size
            row, column = (self._place[index[own]] - start for index in (terms.row, terms.col))
            stack = np.zeros((count, size))
            stack[row, column % size] = terms.data[own]
            stacks.append(stack.reshape(-1, size, size))
        return stacks

    def join(self, stacks: list[np.ndarray]) -> sparse.csr_array:
        columns = [
            np.repeat(self._order[start : start + count].reshape(-1, size), size, axis=0).ravel()
            for size, start, count in self._spans()
        ]
        starts = np.concatenate([[0], np.cumsum(self._size[self._order])])
        data = np.concatenate([stack.ravel() for stack in stacks])
        return sparse.csr_array((data, np.concatenate(columns), starts))[self._place]


def _gram(matrix: sparse.csr_array) -> sparse.csr_array:
    """matrix† matrix, without what rounding leaves of terms that cancel."""
    product = (matrix.T @ matrix).tocsr()
    roots = np.sqrt(product.diagonal())
    sizes = np.repeat(roots, np.diff(product.indptr)) * roots[product.indices]
    product.data[abs(product.data) < 1e-12 * sizes] = 0
    product.eliminate_zeros()
    return product


class LeastSquares:
    """Inverts `matrix† matrix` on the directions that keep `zero @ (1, x)` at 0.

    The rows `dense` may tie all unknowns. `start` is a solution of the equalities.
    """

    def __init__(self, matrix: sparse.csr_array, dense: np.ndarray, zero: sparse.csr_array) -> None:
        self._zero = zero[:, 1:]
        squares = _gram(matrix[np.delete(np.arange(matrix.shape[0]), dense)]), _gram(self._zero)
        parts = _Parts(*squares)
        inverses, zero_inverses, negligible = [], [], 1e-11 * squares[1].diagonal().max()
        for square, zero_square in zip(*map(parts.split, squares), strict=True):
            values, vectors = np.linalg.eigh(zero_square)
            inverse = np.divide(1, values, out=np.zeros(values.shape), where=values > negligible)
            zero_inverses.append((vectors * inverse[:, None]) @ vectors.swapaxes(1, 2))
            free = np.eye(square.shape[1]) - zero_inverses[-1] @ zero_square
            level = np.trace(square, axis1=1, axis2=2)[:, None, None] / square.shape[1]
            regular = free @ square @ free + level * (np.eye(square.shape[1]) - free)
            inverses.append(free @ np.linalg.pinv(regular, 1e-13, hermitian=True) @ free)
        self._inverse, self._zero_inverse = parts.join(inverses), parts.join(zero_inverses)
        self.start = -(self._zero_inverse @ (zero[:, [0]].toarray()[:, 0] @ self._zero))
        rows = matrix[dense].toarray()
        self._images = (self._inverse @ rows.T).T
        self._corrections = np.linalg.solve(np.eye(len(rows)) + self._images @ rows.T, self._images)

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self._inverse @ right - (self._images @ right) @ self._corrections

    def multipliers(self, residual: np.ndarray) -> np.ndarray:
        """The y that leaves the least of `residual + y @ zero`."""
        return -(self._zero @ (self._zero_inverse @ residual))
