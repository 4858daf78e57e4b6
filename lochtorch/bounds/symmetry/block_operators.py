"""Block-diagonal operators on a tensor product whose alike factors may be permuted.

A symmetric operator on one copy is a list of matrix blocks, stored as one vector of *entries*:
block after block, each row by row. On several alike copies an operator that is invariant under
their permutations has one entry per multiset of single-copy entries. Certificates depend on every
ordering in this module.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

Blocks = dict[int, np.ndarray]
"""For each block size n, the entry numbers of the blocks of that size, with shape (count, n, n)."""


@dataclass(frozen=True)
class Algebra:
    """The block sizes on one copy. `kept` restricts positivity to some rows of each block."""

    sizes: tuple[int, ...]
    kept: tuple[tuple[int, ...], ...] | None = None

    @property
    def entries(self) -> int:
        return sum(size * size for size in self.sizes)

    def numbering(self) -> list[np.ndarray]:
        """The entry numbers of each block, as a matrix."""
        starts = np.cumsum([0, *(size * size for size in self.sizes)])
        return [
            start + np.arange(size * size).reshape(size, size)
            for start, size in zip(starts, self.sizes, strict=False)
        ]


@dataclass(frozen=True)
class Map:
    """A linear map of entries. `gain` bounds each row's absolute sum before any cancellation."""

    matrix: sparse.csr_array
    gain: np.ndarray


@dataclass(frozen=True)
class Space:
    """A tensor product of factors, each an algebra and its number of alike copies."""

    factors: tuple[tuple[Algebra, int], ...]

    @property
    def entries(self) -> int:
        return math.prod(_count(algebra.entries, copies) for algebra, copies in self.factors)

    @property
    def diagonal_entries(self) -> int:
        return math.prod(_count(sum(algebra.sizes), copies) for algebra, copies in self.factors)

    @property
    def largest_block(self) -> int:
        return math.prod(max(algebra.sizes) ** copies for algebra, copies in self.factors)

    @property
    def rows(self) -> int:
        """The number of matrix elements in `blocks`, without building them."""
        total = 1
        for algebra, copies in self.factors:
            sums = [1] + [0] * copies
            for size in algebra.sizes:
                for taken in range(copies):
                    sums[taken + 1] += sums[taken] * size * size
            total *= sums[copies]
        return total

    @cached_property
    def adjoint(self) -> np.ndarray:
        """The number of each entry's transposed entry."""
        result = np.zeros(1, dtype=np.int64)
        for algebra, copies in self.factors:
            single = np.concatenate([block.T.ravel() for block in algebra.numbering()])
            part = multiset_number(single[_multisets(algebra.entries, copies)], algebra.entries)
            result = np.add.outer(result * len(part), part).ravel()
        return result

    @cached_property
    def identity(self) -> np.ndarray:
        """The entries of the identity operator."""
        parts = []
        for algebra, copies in self.factors:
            single = np.concatenate([np.eye(size).ravel() for size in algebra.sizes])
            parts.append(single[_multisets(algebra.entries, copies)].prod(axis=1))
        return reduce(np.kron, parts)

    @cached_property
    def blocks(self) -> Blocks:
        """One block from each set that permuting alike copies makes equivalent."""
        result: Blocks = {1: np.zeros((1, 1, 1), dtype=np.int64)}
        for algebra, copies in self.factors:
            stride = _count(algebra.entries, copies)
            right = _power_blocks(algebra, copies)
            products = [
                (stride * a[:, None, :, None, :, None] + b[None, :, None, :, None, :]).reshape(
                    -1, m * n, m * n
                )
                for m, a in result.items()
                for n, b in right.items()
            ]
            result = _by_size(products)
        return result

    def product_map(self, matrices: Sequence[sparse.csr_array]) -> Map:
        """The map that applies one matrix to every copy of each factor."""
        powers, gains = [], []
        for matrix, (_, copies) in zip(matrices, self.factors, strict=True):
            powers.append(_power(matrix, copies))
            gains.append(abs(matrix).sum(axis=1)[_multisets(matrix.shape[0], copies)].prod(axis=1))
        product = reduce(lambda a, b: sparse.kron(a, b, format="csr"), powers)
        return Map(product, reduce(np.kron, gains))

    def functional(self, weights: Sequence[np.ndarray]) -> Map:
        """The map X -> Tr[X (A ⊗ A ⊗ ... ⊗ B ...)], given each factor's entry weights."""
        return self.product_map([sparse.csr_array(row[None, :]) for row in weights])


def _count(kinds: int, length: int) -> int:
    return math.comb(kinds + length - 1, length)


def multiset_number(strings: np.ndarray, kinds: int) -> np.ndarray:
    """The colexicographic number of the multiset along the last axis."""
    length = strings.shape[-1]
    if length == 1:
        return strings[..., 0]
    table = np.array([[math.comb(e + k, k + 1) for k in range(length)] for e in range(kinds)])
    return table[np.sort(strings, axis=-1), np.arange(length)].sum(axis=-1)


@lru_cache(maxsize=256)
def _multisets(kinds: int, length: int) -> np.ndarray:
    """Every multiset as a sorted row, in the order of `multiset_number`."""
    strings = np.array(list(combinations_with_replacement(range(kinds), length)), dtype=np.int64)
    return strings[np.argsort(multiset_number(strings, kinds))]


def _power(matrix: sparse.csr_array, copies: int) -> sparse.csr_array:
    """The tensor power of a matrix, acting on permutation-invariant vectors."""
    rows, columns = matrix.shape
    result = matrix
    for length in range(2, copies + 1):
        strings = _multisets(rows, length)
        left = result[multiset_number(strings[:, :-1], rows)]
        right = matrix[strings[:, -1]]
        shorter = _multisets(columns, length - 1)
        joined = np.empty((len(shorter), columns, length), dtype=np.int64)
        joined[..., :-1] = shorter[:, None]
        joined[..., -1] = np.arange(columns)
        extended = multiset_number(joined, columns)
        # Each row is a product of two polynomials; take the terms of the right one in turn.
        result = sparse.csr_array((len(strings), _count(columns, length)), dtype=matrix.dtype)
        row = np.repeat(np.arange(len(strings)), np.diff(left.indptr))
        terms = np.diff(right.indptr)
        for term in range(terms.max()):
            has = terms[row] > term
            place = right.indptr[row[has]] + term
            column = extended[left.indices[has], right.indices[place]]
            values = left.data[has] * right.data[place]
            result = result + sparse.csr_array((values, (row[has], column)), shape=result.shape)
    return result


def _power_blocks(algebra: Algebra, copies: int) -> Blocks:
    if algebra.kept is None and max(algebra.sizes) == 1:
        return {1: np.arange(_count(algebra.entries, copies)).reshape(-1, 1, 1)}
    numbering = algebra.numbering()
    if algebra.kept is not None:
        pairs = zip(numbering, algebra.kept, strict=True)
        numbering = [block[np.ix_(rows, rows)] for block, rows in pairs if rows]
    blocks = []
    for choice in combinations_with_replacement(numbering, copies):
        digits = np.indices([len(block) for block in choice]).reshape(copies, -1)
        strings = [block[np.ix_(row, row)] for block, row in zip(choice, digits, strict=True)]
        blocks.append(multiset_number(np.stack(strings, axis=-1), algebra.entries)[None])
    return _by_size(blocks)


def _by_size(stacks: list[np.ndarray]) -> Blocks:
    sizes = sorted({stack.shape[1] for stack in stacks})
    return {n: np.concatenate([s for s in stacks if s.shape[1] == n]) for n in sizes}
