"""Split blocks by the permutations of systems that an operator commutes with.

For any matrix Q, a positive X has Q X Q† positive. So the rows chosen here decide how small and
how tight a program is, but not whether it is valid. Separable certificates depend on their order.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from lochtorch.bounds.symmetry.block_operators import Blocks, Space, multiset_number

Exchange = Sequence[sparse.csr_array]
"""For each factor, the map that multiplies from the left by a signed permutation of order 2."""

_Projector = tuple[np.ndarray, int]
"""The projector on one sector, and the number of sectors that are equivalent to it."""


@dataclass(frozen=True)
class Sectors:
    """A map from the entries of an operator to those of its smaller `blocks`.

    `moduli` has the absolute sum of the terms behind each coefficient of `matrix`, and more where
    they are so many that their rounding adds up.
    """

    matrix: sparse.csr_array
    moduli: sparse.csr_array
    blocks: Blocks


def sectors(space: Space, exchange: Exchange = (), signs: Sequence[int] = (1, -1)) -> Sectors:
    """Split each block by the permutations of alike copies, and by the sign under `exchange`."""
    numberings = [algebra.numbering() for algebra, _ in space.factors]
    options = [
        itertools.combinations_with_replacement(range(len(algebra.sizes)), copies)
        for algebra, copies in space.factors
    ]
    turns = [
        [matrix[block[:, 0]][:, block[:, 0]].toarray() for block in blocks]
        for matrix, blocks in zip(exchange, numberings, strict=False)
    ]
    parts: dict[int, list[sparse.coo_array]] = {}
    for choice in itertools.product(*options):
        chosen = [(factor, block) for factor, own in enumerate(choice) for block in own]
        entries = _entries(space, [[numberings[f][b] for b in own] for f, own in enumerate(choice)])
        rows = np.arange(len(entries)).reshape([len(numberings[f][b]) for f, b in chosen])
        projectors = [(np.eye(len(entries)), 1)]
        if exchange:
            turn = reduce(np.kron, [turns[factor][block] for factor, block in chosen])
            projectors = [((np.eye(len(turn)) + sign * turn) / 2, 1) for sign in signs]
        for _, run in itertools.groupby(range(len(chosen)), chosen.__getitem__):
            axes = list(run)
            projectors = [part for whole in projectors for part in _young(whole, rows, axes)]
        for projector, repeats in projectors:
            if basis := list(_basis(projector)):  # The weight keeps the Frobenius norm.
                both = sparse.kron(*[sparse.coo_array(np.array(basis) * repeats**0.25)] * 2, "coo")
                places = (both.row, entries.ravel()[both.col])
                part = sparse.coo_array((both.data, places), shape=(both.shape[0], space.entries))
                parts.setdefault(len(basis), []).append(part)
    return _gathered(parts)


def _entries(space: Space, chosen: list[list[np.ndarray]]) -> np.ndarray:
    """The entry numbers of one block, given those of each factor's single-copy blocks."""
    shape = [len(block) for own in chosen for block in own]
    rows = iter(np.indices(shape).reshape(len(shape), -1))
    result = np.zeros((1, 1), dtype=np.int64)
    for factor, own in zip(space.factors, chosen, strict=True):
        strings = np.stack([block[np.ix_(*[next(rows)] * 2)] for block in own], axis=-1)
        result = result * Space((factor,)).entries + multiset_number(strings, factor[0].entries)
    return result


def _young(whole: _Projector, rows: np.ndarray, axes: list[int]) -> list[_Projector]:
    """Split a sector into one for each Young diagram of the permutations of these axes.

    The sum of the swaps of a new axis with all earlier ones (a Jucys-Murphy element) has as its
    eigenvalues the contents, column minus row, of the boxes that can be added to the diagram.
    """
    found: dict[tuple[int, ...], _Projector] = {(1,): whole}
    for new in axes[1:]:
        swaps = [rows.swapaxes(old, new).ravel() for old in range(axes[0], new)]
        grown: dict[tuple[int, ...], _Projector] = {}
        for shape, (projector, repeats) in found.items():
            lengths = (*shape, 0)
            contents = {i: n - i for i, n in enumerate(lengths) if i == 0 or lengths[i - 1] > n}
            for row, content in contents.items():
                larger = (*shape[:row], lengths[row] + 1, *shape[row + 1 :])
                if larger in grown:
                    grown[larger] = grown[larger][0], grown[larger][1] + repeats
                elif row < rows.shape[new]:
                    part = projector
                    for other in sorted(set(contents.values()) - {content}):
                        part = (sum(part[swap] for swap in swaps) - other * part) / (
                            content - other
                        )
                    grown[larger] = part, repeats
        found = grown
    return list(found.values())


def _basis(projector: np.ndarray) -> Iterator[np.ndarray]:
    """Orthonormal rows that span a projector's range, and are as sparse as it is."""
    rest = projector.copy()
    for index, row in enumerate(rest):
        if row[index] > 1e-8:
            vector = np.where(abs(row) > 1e-12, row / np.sqrt(row[index]), 0.0)
            used = np.flatnonzero(vector)
            rest[used] -= np.outer(vector[used], vector)
            yield vector


def _gathered(parts: dict[int, list[sparse.coo_array]]) -> Sectors:
    blocks, start = {}, 0
    for size in sorted(parts):
        blocks[size] = start + np.arange(len(parts[size]) * size * size).reshape(-1, size, size)
        start += blocks[size].size
    terms = sparse.vstack([part for size in blocks for part in parts[size]], format="coo")
    matrix, moduli, counts = (
        sparse.csr_array((values, (terms.row, terms.col)), shape=terms.shape)
        for values in (terms.data, abs(terms.data), np.ones(terms.nnz))
    )
    matrix.data[abs(matrix.data) < 1e-14 * moduli.data] = 0
    matrix.eliminate_zeros()
    moduli.data *= np.maximum(counts.data / 50, 1)
    return Sectors(matrix, moduli, blocks)
