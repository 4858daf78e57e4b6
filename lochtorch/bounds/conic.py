"""A conic program that no solver's conventions have touched, and the algebra to write one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lochtorch.bounds.symmetry.block_operators import Blocks, Map, Space
from lochtorch.bounds.symmetry.sectors import Exchange, Sectors


@dataclass(frozen=True)
class Affine:
    """A vector that depends on real unknowns x as `matrix @ (1, x)`.

    `size` bounds the absolute sum of all terms that went into each row, which the check needs to
    pay for the rounding in `matrix`.
    """

    matrix: sparse.csr_array
    size: np.ndarray

    def __add__(self, other: "Affine") -> "Affine":
        return Affine(self.matrix + other.matrix, self.size + other.size)

    def __sub__(self, other: "Affine") -> "Affine":
        return Affine(self.matrix - other.matrix, self.size + other.size)

    def __rmul__(self, factor: float) -> "Affine":
        return Affine(factor * self.matrix, abs(factor) * self.size)

    def mapped(self, linear: Map) -> "Affine":
        return Affine(linear.matrix @ self.matrix, linear.gain * self.size.max())

    def constant(self, values: np.ndarray | float) -> "Affine":
        """A constant vector, over the same unknowns."""
        column = np.atleast_1d(np.asarray(values, dtype=float))
        data = (column, np.zeros(len(column), dtype=int), np.arange(len(column) + 1))
        matrix = sparse.csr_array(data, shape=(len(column), self.matrix.shape[1]))
        return Affine(matrix, abs(column))


def total(terms: Sequence[Affine]) -> Affine:
    return sum(terms[1:], terms[0])


def hermitian_variables(space: Space, count: int, *, real: bool) -> list[Affine]:
    """The entries of `count` operators. Each unknown is the real or imaginary part of an entry."""
    entry, adjoint = np.arange(space.entries), space.adjoint
    upper = np.minimum(entry, adjoint)
    unknowns = int((entry <= adjoint).sum())
    rows, columns = entry, np.cumsum(entry <= adjoint)[upper]
    values: np.ndarray = np.ones(len(entry))
    if not real:
        off = np.flatnonzero(entry != adjoint)
        rows = np.concatenate([rows, off])
        columns = np.concatenate([columns, unknowns + np.cumsum(entry < adjoint)[upper[off]]])
        values = np.concatenate([values, 1j * np.sign(adjoint - entry)[off]])
        unknowns = len(entry)
    shape = (len(entry), 1 + count * unknowns)
    size = np.full(len(entry), 2.0)
    return [
        Affine(sparse.csr_array((values, (rows, columns + k * unknowns)), shape=shape), size)
        for k in range(count)
    ]


@dataclass(frozen=True)
class Cone:
    """Positive semidefinite blocks in one real vector, as (size, count) by increasing size.

    Blocks are stored row by row; complex ones alternate real and imaginary parts. The dot product
    of two such vectors is the trace inner product.
    """

    shapes: tuple[tuple[int, int], ...]
    complex: bool

    @property
    def width(self) -> int:
        """Real numbers per matrix element."""
        return 2 if self.complex else 1

    def spans(self) -> Iterator[tuple[int, int, int]]:
        """The size, the count and the first row of the blocks of each size."""
        start = 0
        for size, count in self.shapes:
            yield size, count, start
            start += count * size * size * self.width

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """Views of shape (count, size, size)."""
        dtype = complex if self.complex else float
        return [
            vector[start : start + count * n * n * self.width].view(dtype).reshape(count, n, n)
            for n, count, start in self.spans()
        ]

    def join(self, stacks: Sequence[np.ndarray]) -> np.ndarray:
        dtype = complex if self.complex else float
        return np.concatenate([stack.ravel() for stack in stacks], dtype=dtype).view(float)


@dataclass(frozen=True)
class Constraint:
    """The blocks of one positive operator, and an `exchange` with which it is known to commute.

    The first-order method multiplies it by `weight`, which changes its speed and not the optimum.
    """

    entries: int
    space: Space | Sectors
    exchange: Exchange
    weight: float


@dataclass(frozen=True)
class Program:
    """Maximise `objective` with `positive` in `cone` and `zero` equal to 0.

    Every protocol gives a feasible x, with an objective of at least its value, whose coordinates
    are at most `radius` in size. If there is a `scale`, they are at most `radius * scale(x)`.
    """

    objective: Affine
    cone: Cone
    positive: Affine
    zero: Affine
    radius: float
    scale: Affine | None
    constraints: tuple[Constraint, ...]
    origin: np.ndarray
    """For each element of the cone, its number among the entries of all `constraints`."""

    def functionals(self, dual: np.ndarray) -> list[np.ndarray]:
        """For each constraint in turn, the weights that a dual point puts on its entries."""
        ends = np.cumsum([part.entries for part in self.constraints])
        weights = np.zeros(ends[-1], dtype=complex)
        np.add.at(weights, self.origin, dual.view(complex).conj() if self.cone.complex else dual)
        return np.split(weights, ends[:-1])


class Constraints:
    """Collects constraints in the order that certificates rely on."""

    def __init__(self) -> None:
        self._positive: list[tuple[Affine, Constraint]] = []
        self._zero: list[Affine] = []

    def positive(
        self,
        operator: Affine,
        space: Space | Sectors,
        exchange: Exchange = (),
        *,
        weight: float = 1.0,
    ) -> None:
        self._positive.append((operator, Constraint(len(operator.size), space, exchange, weight)))

    def nonnegative(self, number: Affine, *, weight: float = 1.0) -> None:
        self.positive(number, Space(()), weight=weight)

    def zero(self, operator: Affine) -> None:
        self._zero.append(operator)

    def maximise(
        self, objective: Affine, *, radius: float = 1.0, scale: Affine | None = None
    ) -> Program:
        operators, parts = zip(*self._positive, strict=True)
        stacked = _stack(operators)
        rows, shapes = gather([(part.entries, part.space.blocks) for part in parts])
        cone = Cone(shapes, stacked.matrix.dtype.kind == "c")
        positive = _real_rows(Affine(stacked.matrix[rows], stacked.size[rows]))
        zero = _real_rows(_stack(self._zero)) if self._zero else objective.constant(np.zeros(0))
        scale = scale and _real(scale)
        return Program(_real(objective), cone, positive, zero, radius, scale, parts, rows)


def gather(parts: Sequence[tuple[int, Blocks]]) -> tuple[np.ndarray, tuple[tuple[int, int], ...]]:
    """Sort the blocks of stacked vectors, each given by its length, into a cone's order."""
    by_size: dict[int, list[np.ndarray]] = {}
    start = 0
    for length, blocks in parts:
        for size, entries in blocks.items():
            by_size.setdefault(size, []).append(start + entries.ravel())
        start += length
    sizes = sorted(by_size)
    rows = np.concatenate([entries for size in sizes for entries in by_size[size]])
    return rows, tuple((n, sum(map(len, by_size[n])) // (n * n)) for n in sizes)


def _stack(parts: Sequence[Affine]) -> Affine:
    matrix = sparse.vstack([part.matrix for part in parts], format="csr")
    return Affine(matrix, np.concatenate([part.size for part in parts]))


def _real(number: Affine) -> Affine:
    return Affine(number.matrix.real, number.size)


def _real_rows(vector: Affine) -> Affine:
    if vector.matrix.dtype.kind != "c":
        return vector
    terms = vector.matrix.tocoo()
    values = terms.data.view(float)
    used = np.flatnonzero(values)
    places = (2 * terms.row[used // 2] + used % 2, terms.col[used // 2])
    matrix = sparse.csr_array((values[used], places), shape=(2 * terms.shape[0], terms.shape[1]))
    return Affine(matrix, np.repeat(vector.size, 2))
