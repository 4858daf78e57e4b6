"""Trees of different shapes as one batch of points, so that they can be optimized together."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate, count
from math import prod
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lochtorch.optim.model import Model
from lochtorch.optim.wiring import ROOT, Wiring
from lochtorch.protocols.layout import Frame
from lochtorch.protocols.routes import Branches
from lochtorch.solving.growth.tree import Leaf, Node, Tree, walk


class _Pools(NamedTuple):
    """One party's part of a batch. Rows of zeros, which no step changes, fill up the outcomes."""

    instruments: np.ndarray
    turns: np.ndarray
    paths: np.ndarray


class Forest(Model):
    """The model of sparse trees, with room for the largest. Each tree is a problem of its own.

    Attributes:
        points: One point for each tree.
        leaves: The most leaves of any tree.
    """

    def __init__(self, trees: Sequence[Tree], frame: Frame, device: torch.device) -> None:
        self._trees, self._frame = trees, frame
        self.complete = frame.success == "all"
        self._last_rows: tuple[Tensor | None, list[Tensor]] = None, []
        parts = [[part for _, part in walk(tree)] for tree in trees]
        leaves = [[part for part in own if isinstance(part, Leaf)] for own in parts]
        self.leaves = max(map(len, leaves))
        pools = [self._pools(party, parts, leaves) for party in range(len(frame.dims_in))]
        matrices = [matrix for pool in pools for matrix in pool[:2]]
        super().__init__([matrix.shape[1:] for matrix in matrices], branching=True)
        # A party's turns end different branches, so their terms in a loss are apart.
        self.layers = []
        for nodes, turns in zip(self.groups[::2], self.groups[1::2], strict=True):
            self.layers += [(1, 2 * prod(nodes[1:]))] * nodes[0] + [(turns[0], 2 * prod(turns[1:]))]
        self.points = self.join([torch.from_numpy(m) for m in matrices]).to(device)
        self._paths = [torch.from_numpy(pool.paths).to(device) for pool in pools]
        # Row 0 of a party's table is the identity, and row 1 is the zero that ends a spare leaf.
        self._constants = [
            torch.from_numpy(np.array([np.eye(dim), np.zeros((dim, dim))])).to(self.points)
            for dim in frame.dims_in
        ]

    def _pools(self, party: int, parts: list[list[Tree]], leaves: list[list[Leaf]]) -> _Pools:
        dim, work = self._frame.dims_in[party], self._frame.dims_work[party]
        nodes = [[p for p in own if isinstance(p, Node) and p.party == party] for own in parts]
        most = max((len(node.kraus) for own in nodes for node in own), default=1)
        instruments = np.tile(
            np.eye(most * dim, dim) + 0j, (len(parts), max(1, *map(len, nodes)), 1, 1)
        )
        turns = np.tile(np.eye(work, dim) + 0j, (len(parts), self.leaves, 1, 1))
        routes = [list(_paths(tree, party, count(2, most))) for tree in self._trees]
        depth = max(1, *(len(path) for own in routes for path in own))
        paths = np.ones((len(parts), depth, self.leaves), dtype=np.int64)
        for index in range(len(parts)):
            for slot, node in enumerate(nodes[index]):
                instruments[index, slot, : len(node.kraus) * dim] = node.kraus.reshape(-1, dim)
            for slot, (leaf, path) in enumerate(zip(leaves[index], routes[index], strict=True)):
                turns[index, slot] = leaf.turns[party]
                paths[index, :, slot] = path + (0,) * (depth - len(path))
        return _Pools(instruments, turns, paths)

    def _rows(self, problems: Tensor) -> list[Tensor]:
        """For a batch of points of these trees, each party's table rows (depth, batch · leaves)."""
        if problems is self._last_rows[0]:  # A descent asks for the same ones at every step.
            return self._last_rows[1]
        rows = []
        tables = self.matrices(self.points[:1])[::2]
        for paths, table in zip(self._paths, tables, strict=True):
            length = table.shape[1] * table.shape[2] // table.shape[3]
            own = paths[problems]
            shifts = length * torch.arange(len(problems), device=problems.device)[:, None, None]
            rows.append(torch.where(own < 2, own, own + shifts).transpose(0, 1).flatten(1))
        self._last_rows = problems, rows
        return rows

    @cached_property
    def wiring(self) -> Wiring:
        dims, works = self._frame.dims_in, self._frame.dims_work
        wiring, sizes = Wiring(self.size, dims), [rows * cols for _, rows, cols in self.groups]
        starts = list(accumulate(map(prod, self.groups), initial=0))

        def wire(tree: Tree, ends: list[int], offsets: list[Iterator[int]]) -> None:
            if isinstance(tree, Leaf):
                turns = zip(ends, offsets[1::2], dims, works, strict=True)
                wiring.leaf(
                    [
                        wiring.link(party, end, next(offset), (dim, 1), (work, dim))
                        for party, (end, offset, dim, work) in enumerate(turns)
                    ]
                )
            elif isinstance(tree, Node):
                party, dim = tree.party, dims[tree.party]
                places = count(next(offsets[2 * party]), dim * dim)
                for child, offset in zip(tree.children, places, strict=False):
                    if child is not None:
                        link = wiring.link(party, ends[party], offset, (dim, 1), (dim, dim))
                        wire(child, [*ends[:party], link, *ends[party + 1 :]], offsets)

        for tree in self._trees:
            wire(tree, [ROOT, ROOT], list(map(count, starts, sizes)))
            wiring.end_tree()
        return wiring

    def branches(self, points: Tensor, problems: Tensor) -> Branches:
        matrices, rows, operators = self.matrices(points), self._rows(problems), []
        for party, (kept, dim) in enumerate(
            zip(self._frame.dims_out, self._frame.dims_in, strict=True)
        ):
            instruments, turns = matrices[2 * party : 2 * party + 2]
            table = torch.cat([self._constants[party], instruments.reshape(-1, dim, dim)])
            product = turns.flatten(0, 1)
            for row in rows[party].flip(0):
                product = torch.bmm(product, table.index_select(0, row))
            operators.append(product.view(len(points), self.leaves, kept, -1, dim))
        return Branches(tuple(operators), (None,) * len(operators), self.complete)

    def tree(self, index: int, point: Tensor) -> Tree:
        """The tree with this index, moved to ``point``."""
        matrices = [iter(part[0].numpy()) for part in self.matrices(point[None].cpu())]

        def moved(tree: Tree) -> Tree:
            if not isinstance(tree, Node):
                return tree and Leaf(tuple(map(next, matrices[1::2])))
            kraus = next(matrices[2 * tree.party]).reshape(-1, *tree.kraus.shape[1:])
            return Node(tree.party, kraus[: len(tree.kraus)], tuple(map(moved, tree.children)))

        return moved(self._trees[index])


def _paths(
    tree: Tree, party: int, slots: Iterator[int], path: tuple[int, ...] = ()
) -> Iterator[tuple[int, ...]]:
    """For each leaf, the table rows of the party's operators on the way to it."""
    if isinstance(tree, Leaf):
        yield path
    elif isinstance(tree, Node):
        first = next(slots) if tree.party == party else None
        for outcome, child in enumerate(tree.children):
            yield from _paths(
                child, party, slots, path if first is None else (*path, first + outcome)
            )
