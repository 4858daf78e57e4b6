"""Random changes to the shape of a tree, from which the optimizer goes on."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from lochtorch.solving.growth.tree import Leaf, Node, Tree, polar, replaced, tidy, walk
from lochtorch.tasks.guides import guide_for
from lochtorch.tasks.task import Task

_T = TypeVar("_T")

# More noise on a new part leaves a saddle sooner, and loses more of what it was copied from.
_NOISE = 0.1
# A place is chosen this much less often than its parent. Most gains are found near the root.
_DECAY = 0.6
# The share of moves that repeat an exchange, and how strongly a new outcome may measure. A weak
# one keeps the value, and a strong one reaches further.
_REPEAT = 0.2
_STRENGTHS = (0.3, 0.6, 0.95)
# How far a new measurement's basis is from the input's own.
_TILTS = (_NOISE, _NOISE, 10.0)


class Moves:
    """Proposes neighbours of a tree. All randomness comes from ``seed``."""

    def __init__(self, task: Task, seed: int) -> None:
        self._dims, self._random = task.dims_in, np.random.default_rng(seed)
        self._may_fail = task.post_selected
        self._speakers = [party for party, dim in enumerate(self._dims) if dim > 1]
        self._identities = [np.eye(dim, dtype=np.complex128) for dim in self._dims]
        idle = [task.frame.idle(party).numpy() for party in range(task.parties)]
        orders = zip(*(options.tolist() for options in guide_for(task).relabelings()), strict=True)
        self._plain = [Leaf(tuple(t[o] for t, o in zip(idle, own, strict=True))) for own in orders]
        self._plain = self._plain or [Leaf(tuple(idle))]

    def tidy(self, tree: Tree) -> Tree:
        """The tree in its normal form."""
        return tidy(tree, self._identities)

    def propose(self, tree: Tree, donors: Sequence[Tree]) -> Tree:
        """Add an outcome somewhere, or regrow a subtree, perhaps with parts of the ``donors``."""
        parts = list(walk(tree))
        weights = np.array([_DECAY ** len(place) for place, _ in parts])
        place, old = parts[self._random.choice(len(parts), p=weights / weights.sum())]
        if old is None or (place and self._happens(0.2)):
            new = self._fresh(old, donors, None)
        elif self._happens(_REPEAT):
            new = self._preceded(old, self._pick(donors))
        else:
            party = self._pick(self._speakers)
            quits = self._may_fail and self._happens(0.15)
            new = self._split(party, old, None if quits else self._fresh(old, donors, party))
        return self.tidy(replaced(tree, place, new))

    def openings(self, tree: Tree) -> list[Tree]:
        """The tree with one more round in front, by each party but its first speaker."""
        first = tree.party if isinstance(tree, Node) else None
        return [self.tidy(self._split(p, tree, tree)) for p in self._speakers if p != first]

    def prunings(self, tree: Tree, count: int) -> list[Tree]:
        """The tree without one of its ``count`` weakest outcomes. The others share it out."""
        outcomes = [
            (float(np.linalg.norm(operator)), place, outcome, node)
            for place, node in walk(tree)
            if isinstance(node, Node)
            for outcome, operator in enumerate(node.kraus)
        ]
        pruned = []
        for _, place, outcome, node in sorted(outcomes)[:count]:
            children = node.children[:outcome] + node.children[outcome + 1 :]
            rest = Node(node.party, np.delete(node.kraus, outcome, 0), children)
            pruned.append(self.tidy(replaced(tree, place, rest)))
        return pruned

    def _preceded(self, old: Tree, donor: Tree) -> Tree:
        """A donor's first steps, and then ``old``. Good protocols often repeat a weak exchange."""
        nodes = [place for place, part in walk(donor) if place and isinstance(part, Node)]
        return replaced(donor, self._pick(nodes), old) if nodes else old

    def _fresh(self, old: Tree, donors: Sequence[Tree], after: int | None) -> Tree:
        """What follows a new outcome: a leaf, the same as before, a copy, or a measurement."""
        donor, chance = self._pick(donors), self._random.random()
        if chance < 0.2:
            return self._leaf(donor)
        if chance < 0.4 and old is not None:
            return old
        if chance < 0.5:
            return donor
        if chance < 0.65:
            return self._pick([part for _, part in walk(donor) if part is not None])
        party = self._pick([other for other in self._speakers if other != after] or self._speakers)
        quits = self._may_fail and self._happens(0.5)
        return self._split(party, self._leaf(donor), None if quits else self._leaf(donor))

    def _leaf(self, donor: Tree) -> Leaf:
        """Hand out some copy, or end as one of the donor's leaves does."""
        known = [part for _, part in walk(donor) if isinstance(part, Leaf)]
        turns = self._pick(self._plain if self._happens(0.6) else known).turns
        return Leaf(tuple(self._shaken(turn, _NOISE) for turn in turns))

    def _split(self, party: int, first: Tree, second: Tree) -> Node:
        """A measurement that sends part of a few basis states to ``second``."""
        shares = self._random.random(self._dims[party]) ** 3
        shares *= self._pick(_STRENGTHS) / shares.max()
        basis = self._shaken(self._identities[party], self._pick(_TILTS))
        kraus = (basis * np.sqrt([1 - shares, shares])[:, None]) @ basis.conj().T
        return Node(party, kraus, (first, second))

    def _shaken(self, isometry: np.ndarray, length: float) -> np.ndarray:
        noise = self._random.normal(size=(*isometry.shape, 2)) @ [1, 1j]
        return polar(isometry + noise * (length / (2 * len(isometry)) ** 0.5))[0]

    def _pick(self, options: Sequence[_T]) -> _T:
        return options[int(self._random.integers(len(options)))]

    def _happens(self, chance: float) -> bool:
        return self._random.random() < chance
