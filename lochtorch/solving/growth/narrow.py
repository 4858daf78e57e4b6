"""Trees of two parties in which each branch keeps only the space that its operators reach.

Where parts of the input are measured, the branches are far smaller than the input. That holds for
a score which ignores local isometries on the output, as a rate does.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from lochtorch.optim.model import Model
from lochtorch.protocols.routes import Branches
from lochtorch.solving.growth.tree import Leaf, Node, Tree, polar

# A direction of an operator with less weight is dropped, and outcomes this near are merged.
_NEGLIGIBLE = 1e-7
_ALIKE = 1e-4


class Part(NamedTuple):
    """A subtree on spaces of dimensions ``dims``. A leaf has no ``blocks``.

    Each block is the Kraus operator of one outcome of ``party``, onto the space of its child.
    """

    dims: tuple[int, ...]
    party: int = 0
    blocks: tuple[np.ndarray, ...] = ()
    children: tuple["Part", ...] = ()

    def walk(self) -> Iterator["Part"]:
        """Every subtree. Parents come first."""
        yield self
        for child in self.children:
            yield from child.walk()

    def branches(self, operators: Sequence[np.ndarray]) -> Iterator[list[np.ndarray]]:
        """For each child, the parties' ``operators`` followed by its block."""
        for block in self.blocks:
            yield [block @ k if p == self.party else k for p, k in enumerate(operators)]

    def ends(self, operators: Sequence[np.ndarray]) -> Iterator[Sequence[np.ndarray]]:
        """The same for each leaf."""
        if not self.blocks:
            yield operators
        for child, later in zip(self.children, self.branches(operators), strict=True):
            yield from child.ends(later)

    def beside(self, other: "Part") -> "Part":
        """Both at once, on the product of their spaces. They share a turn where they can."""
        dims = tuple(a * b for a, b in zip(self.dims, other.dims, strict=True))
        if not self.blocks and not other.blocks:
            return Part(dims)
        party = self.party if self.blocks else other.party
        pairs = list(product(self._outcomes(party), other._outcomes(party)))
        blocks = tuple(np.kron(one[0], two[0]) for one, two in pairs)
        return Part(dims, party, blocks, tuple(one[1].beside(two[1]) for one, two in pairs))

    def _outcomes(self, party: int) -> Iterator[tuple[np.ndarray, "Part"]]:
        if self.blocks and self.party == party:
            return zip(self.blocks, self.children, strict=True)
        return iter([(np.eye(self.dims[party]), self)])


def narrowed(tree: Tree, bases: Sequence[np.ndarray]) -> Part:
    """The tree on the spaces that the columns of ``bases`` span."""
    dims = tuple(basis.shape[1] for basis in bases)
    if not isinstance(tree, Node):
        return Part(dims)
    party, blocks, children = tree.party, [], []
    for operator, child in _merged(tree.kraus @ bases[party], tree.children):
        left, values, right = np.linalg.svd(operator, full_matrices=False)
        if rank := int((values**2 > _NEGLIGIBLE).sum()):
            blocks.append(values[:rank, None] * right[:rank])
            children.append(narrowed(child, [*bases[:party], left[:, :rank], *bases[party + 1 :]]))
    if len(children) == 1 and not children[0].blocks:
        return Part(dims)
    return Part(dims, party, _cut(polar(np.concatenate(blocks))[0], blocks), tuple(children))


def _merged(kraus: np.ndarray, children: Sequence[Tree]) -> list[tuple[np.ndarray, Tree]]:
    """The outcomes, with last ones that differ only by a coin as one."""
    outcomes: list[tuple[np.ndarray, Tree]] = []
    for operator, child in zip(kraus, children, strict=True):
        for index, (other, end) in enumerate(outcomes if isinstance(child, Leaf) else ()):
            norms = np.linalg.norm(operator), np.linalg.norm(other)
            apart = np.linalg.norm(norms[1] * operator - norms[0] * other)
            if isinstance(end, Leaf) and apart < _ALIKE * norms[0] * norms[1]:
                outcomes[index] = other * np.hypot(*norms) / norms[1], end
                break
        else:
            outcomes.append((operator, child))
    return outcomes


def _cut(stacked: np.ndarray, like: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    return tuple(np.split(stacked, np.cumsum([len(block) for block in like])[:-1]))


def widened(part: Part, dims: Sequence[int]) -> Tree:
    """The tree on whole spaces, of which it uses the first basis states."""
    if not part.blocks:
        return Leaf(tuple(np.eye(dim, dtype=complex) for dim in dims))
    dim, used = dims[part.party], part.dims[part.party]
    kraus = np.zeros((len(part.blocks), dim, dim), dtype=complex)
    kraus[0, used:, used:] = np.eye(dim - used)
    for operator, block in zip(kraus, part.blocks, strict=True):
        operator[: len(block), :used] = block
    return Node(part.party, kraus, tuple(widened(child, dims) for child in part.children))


class Narrow(Model):
    """The model of the trees with the shape and the ranks of one.

    Attributes:
        point: That tree.
    """

    def __init__(self, root: Part) -> None:
        self._root = root
        stacks: dict[tuple[int, int], list[np.ndarray]] = defaultdict(list)
        for part in root.walk():
            if part.blocks:
                stacks[_shape(part)].append(np.concatenate(part.blocks))
        self._shapes = list(stacks)
        super().__init__([(len(own), *shape) for shape, own in stacks.items()], branching=True)
        self.point = self.join([torch.from_numpy(np.array([own]) + 0j) for own in stacks.values()])

    def _instruments(self, points: Tensor) -> dict[tuple[int, int], Iterator[Tensor]]:
        """For each shape, the nodes' stacked blocks in the order of :meth:`Part.walk`."""
        pairs = zip(self._shapes, self.matrices(points), strict=True)
        return {shape: iter(own.unbind(1)) for shape, own in pairs}

    def branches(self, points: Tensor, problems: Tensor) -> Branches:
        instruments = self._instruments(points)

        def ends(part: Part, operators: list[Tensor]) -> Iterator[list[Tensor]]:
            if not part.blocks:
                yield [pad(k, (0, 0, 0, k.shape[2] - k.shape[1])) for k in operators]
                return
            stacked = next(instruments[_shape(part)]) @ operators[part.party]
            blocks = stacked.split([len(block) for block in part.blocks], 1)
            for block, child in zip(blocks, part.children, strict=True):
                later = [block if p == part.party else k for p, k in enumerate(operators)]
                yield from ends(child, later)

        whole = [torch.eye(dim).to(points).expand(len(points), -1, -1) for dim in self._root.dims]
        columns = zip(*ends(self._root, whole), strict=True)
        return Branches(
            tuple(torch.stack(own, 1).unsqueeze(3) for own in columns), (None,) * 2, True
        )

    def tree(self, point: Tensor) -> Part:
        """The tree at this point."""
        instruments = self._instruments(point[None].cpu())

        def moved(part: Part) -> Part:
            if not part.blocks:
                return part
            blocks = _cut(next(instruments[_shape(part)])[0].numpy(), part.blocks)
            return part._replace(blocks=blocks, children=tuple(map(moved, part.children)))

        return moved(self._root)


def _shape(part: Part) -> tuple[int, int]:
    return sum(map(len, part.blocks)), part.dims[part.party]
