"""The blocks that local phase rotations leave, in exact integer arithmetic.

Give each level of each party its own angle. A *link* (i, j) asks that the basis states i and j
gain the same phase, as a nonzero matrix element between them does. The rotations that respect all
links form a group. Two states gain the same phase under all of it exactly when their charges (how
often they hold each level) differ by an integer combination of the links' charge differences.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lochtorch.bounds.symmetry.block_operators import Algebra
from lochtorch.bounds.symmetry.sites import Systems, digits

Links = tuple[tuple[int, int], ...]


def links_of(pattern: np.ndarray) -> Links:
    """Links that join the basis states which a boolean matrix connects."""
    _, component = connected_components(sparse.csr_array(pattern), directed=False)
    first = np.unique(component, return_index=True)[1][component]
    return tuple((int(root), state) for state, root in enumerate(first) if root != state)


class PhaseSite:
    """Operators that commute with the phase rotations which respect `links`.

    `links` of None stands for no symmetry. System s belongs to party `owners[s]`, so a party may
    appear twice. `support` marks the basis states to which positivity is restricted.
    """

    density = 1

    def __init__(
        self,
        party_dims: tuple[int, ...],
        links: Links | None,
        *,
        owners: Systems | None = None,
        support: np.ndarray | None = None,
    ) -> None:
        self.party_dims = party_dims
        self.links = links
        self.owners = tuple(range(len(party_dims))) if owners is None else owners
        self.dims = tuple(party_dims[owner] for owner in self.owners)
        self.support = support
        self._known: dict[Systems, np.ndarray] = {}

    def _charges(self, owners: Systems, transposed: Systems = ()) -> np.ndarray:
        levels = digits(tuple(self.party_dims[owner] for owner in owners))
        starts = np.cumsum([0, *self.party_dims])
        charges = np.zeros((levels.shape[1], starts[-1]), dtype=np.int64)
        for system, owner in enumerate(owners):
            sign = -1 if system in transposed else 1
            charges[np.arange(len(charges)), starts[owner] + levels[system]] += sign
        return charges.astype(object)

    @cached_property
    def _echelon(self) -> dict[int, np.ndarray]:
        """A triangular basis of the links' lattice, by leading column."""
        charges = self._charges(tuple(range(len(self.party_dims))))
        basis: dict[int, np.ndarray] = {}
        for first, second in self.links or ():
            row = charges[first] - charges[second]
            while len(nonzero := np.flatnonzero(row)):
                column = int(nonzero[0])
                if column not in basis:
                    basis[column] = row
                    break
                while row[column]:
                    pivot = basis[column]
                    basis[column], row = row, pivot - pivot[column] // row[column] * row
        return dict(sorted(basis.items()))

    def labels(self, transposed: Systems = ()) -> np.ndarray:
        """The block of each basis state. Blocks are numbered as they first appear."""
        if self.links is None:
            return np.zeros(math.prod(self.dims), dtype=np.int64)
        if transposed not in self._known:
            charges = self._charges(self.owners, transposed)
            for column, pivot in self._echelon.items():
                quotient = charges[:, column] // pivot[column]
                moved = np.flatnonzero(quotient)
                charges[moved] -= np.outer(quotient[moved], pivot)
            seen: dict[tuple[int, ...], int] = {}
            labels = [seen.setdefault(tuple(row), len(seen)) for row in charges]
            self._known[transposed] = np.array(labels)
        return self._known[transposed]

    def algebra(self, transposed: Systems = ()) -> Algebra:
        labels = self.labels(transposed)
        sizes = tuple(np.bincount(labels).tolist())
        if self.support is None:
            return Algebra(sizes)
        kept = [np.flatnonzero(self.support[labels == block]) for block in range(len(sizes))]
        return Algebra(sizes, tuple(tuple(rows.tolist()) for rows in kept))

    def positions(self, transposed: Systems = ()) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each entry in the full matrix."""
        labels = self.labels(transposed)
        members = [np.flatnonzero(labels == block) for block in range(labels.max() + 1)]
        rows = np.concatenate([np.repeat(states, len(states)) for states in members])
        return rows, np.concatenate([np.tile(states, len(states)) for states in members])

    def _levels(self, transposed: Systems = ()) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = self.positions(transposed)
        return digits(self.dims)[:, rows], digits(self.dims)[:, columns]

    def _entries(
        self, rows: np.ndarray, columns: np.ndarray, transposed: Systems = ()
    ) -> np.ndarray:
        """The numbers of the entries whose row and column have the given levels."""
        shape = self.dims * 2
        own = np.ravel_multi_index(tuple(np.concatenate(self._levels(transposed))), shape)
        wanted = np.ravel_multi_index((*rows, *columns), shape)
        order = np.argsort(own)
        return order[np.searchsorted(own, wanted, sorter=order)]

    def _selection(
        self, rows: np.ndarray, columns: np.ndarray, transposed: Systems = ()
    ) -> sparse.csr_array:
        count = rows.shape[1]
        data = (np.ones(count), self._entries(rows, columns, transposed), np.arange(count + 1))
        return sparse.csr_array(data, shape=(count, self.algebra(transposed).entries))

    def transposition(self, transposed: Systems) -> sparse.csr_array:
        rows, columns = self._levels(transposed)
        swapped = np.isin(np.arange(len(self.dims)), transposed)[:, None]
        return self._selection(np.where(swapped, columns, rows), np.where(swapped, rows, columns))

    def permutation(self, order: Systems) -> sparse.csr_array:
        """The map that reorders systems of one owner."""
        rows, columns = self._levels()
        return self._selection(rows[list(order)], columns[list(order)])

    def exchange(self, transposed: Systems = ()) -> sparse.csr_array:
        """The map that multiplies from the left by the exchange of the last two systems."""
        rows, columns = self._levels(transposed)
        return self._selection(np.concatenate([rows[:-2], rows[:-3:-1]]), columns, transposed)

    def without_last(self) -> tuple["PhaseSite", sparse.csr_array]:
        """The site of all systems but the last, and the partial trace onto it."""
        smaller = PhaseSite(self.party_dims, self.links, owners=self.owners[:-1])
        rows, columns = self._levels()
        summed = np.flatnonzero(rows[-1] == columns[-1])
        targets = smaller._entries(rows[:-1, summed], columns[:-1, summed])
        shape = (smaller.algebra().entries, rows.shape[1])
        return smaller, sparse.csr_array((np.ones(len(summed)), (targets, summed)), shape=shape)

    def weights(self, matrix: np.ndarray) -> np.ndarray:
        rows, columns = self.positions()
        return matrix[columns, rows]

    def average(self, matrix: np.ndarray) -> np.ndarray:
        labels = self.labels()
        return np.where(labels[:, None] == labels, matrix, 0)
