"""Trees of two parties as tables of small matrix products, which compiled code can follow."""

from collections.abc import Sequence

import numpy as np

ROOT = -1
"""The link from which a party starts: the identity on its input."""


class Wiring:
    """Where the Kraus operators of some trees lie in a point, and how they are multiplied.

    A link is one party's operator so far: a matrix among the entries, times an earlier link. The
    entries are those of the point, and then ``constants``. A leaf is one link of each party.

    Attributes:
        links: For each, its parent, its matrix's offset, two strides and shape, and the input's
            dimension. Each tree counts its own links from 0.
        leaves: For each, A's link, B's link, and the branch to which it adds.
        spans: For each tree, where its links start and end, and where its leaves do.
    """

    def __init__(self, size: int, dims_in: Sequence[int]) -> None:
        self._size, self._dims = size, dims_in
        self.links: list[tuple[int, ...]] = []
        self.leaves: list[tuple[int, int, int]] = []
        self.spans: list[tuple[int, int, int, int]] = []
        self.constants: list[complex] = []
        self._first = 0, 0

    def link(
        self, party: int, parent: int, offset: int, strides: Sequence[int], shape: Sequence[int]
    ) -> int:
        """Follow the ``parent`` by a matrix of the point."""
        self.links.append((parent, offset, *strides, *shape, self._dims[party]))
        return len(self.links) - 1 - self._first[0]

    def constant(self, party: int, parent: int, matrix: np.ndarray) -> int:
        """Follow the ``parent`` by a matrix that is not trained."""
        offset = self._size + len(self.constants)
        self.constants += matrix.ravel().tolist()
        return self.link(party, parent, offset, (matrix.shape[1], 1), matrix.shape)

    def leaf(self, links: Sequence[int], branch: int = 0) -> None:
        """End a success branch, or one Kraus operator of it, with each party's link."""
        first, second = (
            self.constant(party, ROOT, np.eye(self._dims[party])) if link == ROOT else link
            for party, link in enumerate(links)
        )
        self.leaves.append((first, second, branch))

    def end_tree(self) -> None:
        """What is added next belongs to the tree of the next problem."""
        self.spans.append((self._first[0], len(self.links), self._first[1], len(self.leaves)))
        self._first = len(self.links), len(self.leaves)
