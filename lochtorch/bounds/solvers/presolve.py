"""Remove a program's equalities, so that a back end sees only matrix inequalities."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lochtorch.bounds.conic import Cone, Program


@dataclass(frozen=True)
class Inequalities:
    """Maximise `objective @ x` with `offset + matrix @ x` in the cone.

    The dual minimises `offset @ z` over z in the cone with `objective + z @ matrix = 0`.
    """

    objective: np.ndarray
    matrix: sparse.csr_array
    offset: np.ndarray
    cone: Cone


class Presolved:
    """A program on the solutions of its equalities, with its scalar rows of unit size."""

    def __init__(self, program: Program) -> None:
        self._positive = program.positive.matrix
        null, self._inverse = _null_space_and_inverse(program.zero.matrix[:, 1:])
        particular = -self._inverse @ program.zero.matrix[:, [0]].toarray()[:, 0]
        self._start = np.concatenate([[1.0], particular])
        matrix = self._positive[:, 1:]
        if program.zero.matrix.shape[0]:
            matrix = matrix @ null
        used = np.flatnonzero(np.bincount(matrix.indices, minlength=matrix.shape[1]))
        if len(used) < matrix.shape[1]:
            matrix, null = matrix[:, used], null[:, used]
        self._null = null
        self._row_scale = np.ones(matrix.shape[0])
        size, count = program.cone.shapes[0]
        if size == 1:
            scalars = count * program.cone.width
            largest = abs(self._positive[:scalars]).max(axis=1).toarray().ravel()
            self._row_scale[:scalars] = 1 / np.where(largest > 0, largest, 1)
            if program.cone.complex:  # A scalar's imaginary part is only rounding.
                self._row_scale[1:scalars:2] = 0
            matrix.data *= np.repeat(self._row_scale, np.diff(matrix.indptr))
        self._matrix = matrix
        self._cone = program.cone

    def inequalities(self, objective: np.ndarray) -> Inequalities:
        """The problem for an objective over (1, x)."""
        offset = self._row_scale * (self._positive @ self._start)
        return Inequalities(objective[1:] @ self._null, self._matrix, offset, self._cone)

    def primal(self, solution: np.ndarray) -> np.ndarray:
        """The program's (1, x)."""
        return self._start + np.concatenate([[0.0], self._null @ solution])

    def dual(self, solution: np.ndarray) -> np.ndarray:
        """The program's Z."""
        return self._row_scale * solution

    def multipliers(self, objective: np.ndarray, dual: np.ndarray) -> np.ndarray:
        """The y that leaves the least residual."""
        return -(objective + dual @ self._positive)[1:] @ self._inverse


def _null_space_and_inverse(matrix: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """A basis of the null space and the pseudo-inverse, found for each independent part."""
    height, width = matrix.shape
    terms = matrix.tocoo()
    if not terms.nnz:
        return sparse.eye_array(width, format="csr"), sparse.csr_array((width, height))
    edges = (np.ones(terms.nnz), (terms.col, width + terms.row))
    graph = sparse.csr_array(edges, shape=(width + height,) * 2)
    part = connected_components(graph, directed=False)[1][terms.col]
    order = np.argsort(part, kind="stable")

    free = np.setdiff1d(np.arange(width), terms.col)
    null = [(np.ones(len(free)), free, np.arange(len(free)))]
    inverse, found = [], len(free)
    for members in np.split(order, np.flatnonzero(np.diff(part[order])) + 1):
        rows, row = np.unique(terms.row[members], return_inverse=True)
        columns, column = np.unique(terms.col[members], return_inverse=True)
        dense = np.zeros((len(rows), len(columns)))
        dense[row, column] = terms.data[members]
        left, values, right = np.linalg.svd(dense)
        rank = int((values > 1e-10).sum())
        new = np.arange(found, found + len(columns) - rank)
        found += len(new)
        null.append(_triplets(right[rank:].T, columns, new))
        inverse.append(_triplets(right[:rank].T / values[:rank] @ left[:, :rank].T, columns, rows))
    return _assemble(null, (width, found)), _assemble(inverse, (width, height))


_Triplets = tuple[np.ndarray, np.ndarray, np.ndarray]


def _triplets(dense: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> _Triplets:
    row, column = np.nonzero(abs(dense) > 1e-15)
    return dense[row, column], rows[row], columns[column]


def _assemble(parts: list[_Triplets], shape: tuple[int, int]) -> sparse.csr_array:
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=shape)
