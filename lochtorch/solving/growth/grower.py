"""A local search over the shapes of trees."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import prod
from typing import NamedTuple

import torch
from torch import Tensor

from lochtorch.optim.lbfgs import Stop, minimize
from lochtorch.optim.methods import QuasiNewton
from lochtorch.optim.objective import Members
from lochtorch.optim.stages.floor import restore
from lochtorch.optim.stages.polish import Polished, polish
from lochtorch.solving.effort import Effort, leaf_seconds
from lochtorch.solving.growth.moves import Moves
from lochtorch.solving.growth.objective import ForestObjective
from lochtorch.solving.growth.tree import Tree, scheme_of, size
from lochtorch.tasks.task import Task

MOST_HISTORIES = 2048
"""Of a grown protocol, once every branch has all the rounds and outcomes of the longest."""

_TRIAL = Stop(iterations=64, gradient=1e-6, gain=1e-9, patience=8)
_FOLLOW_UP = Stop(iterations=120, gradient=1e-6, gain=1e-8)
_PRUNING = Stop(iterations=8, gradient=1e-6, gain=1e-9)
_FINAL = Stop(iterations=400, gradient=1e-8, gain=1e-12, fall=0.3)
# What one more history must gain, and how far behind a tree may be that can still catch up.
_PRICE = 1e-6
_NEAR = 2e-5
_CANDIDATES = 24
_CHECKED = 3
_FEWEST_CANDIDATES = 6
# In the units of the effort: the calls of one step, its arithmetic, and a move for each history.
_STEP_SECONDS = 1.2e-3
_BATCH_SECONDS = 1.2e-2
_MOVE_SECONDS = 2e-4
_STIFFNESS = 0.3


class Grown(NamedTuple):
    """A tree after a descent. Under a floor, ``merit`` is the value that it would have on it."""

    tree: Tree
    merit: float
    multiplier: float = 0.0
    settled: bool = True

    @property
    def worth(self) -> float:
        """The merit, less a small price for each history."""
        return self.merit - _PRICE * size(self.tree)


class Grower:
    """Tries many changes to a tree at once, optimizes each, and goes on from the best."""

    def __init__(
        self, task: Task, effort: Effort, max_rounds: int | None, seed: int, device: torch.device
    ) -> None:
        self._task, self._effort, self._device = task, effort, device
        self._max_rounds, self._moves = max_rounds, Moves(task, seed)
        self._leaf_seconds = leaf_seconds(task)

    def allows(self, tree: Tree) -> bool:
        """Whether the tree can succeed, and is within the limits."""
        if tree is None:
            return False
        counts = [count for count in scheme_of(tree).counts if count > 1]
        short = self._max_rounds is None or len(counts) <= self._max_rounds
        return short and prod(counts) <= MOST_HISTORIES

    def affords(self, tree: Tree) -> bool:
        """Whether there is effort left for a few changes to this tree."""
        trials = _FEWEST_CANDIDATES * _TRIAL.iterations * size(tree)
        return trials * self._leaf_seconds < self._effort.left

    def grow(self, seeds: Sequence[Tree], patience: int, aim: float) -> Iterator[Grown]:
        """Each tree that is the best so far, until the effort is spent or ``aim`` is reached.

        A line of trees ends after ``patience`` generations without a gain. The lines take turns,
        the better ones more often, and borrow subtrees from each other.
        """
        lines = [
            self._pruned(self._descend([tree], self._multiplier(tree), _FOLLOW_UP))
            for tree in seeds
        ]
        failures = [0] * len(lines)
        best = max(lines, key=lambda line: line.worth)
        yield best
        while best.merit < aim and min(failures) < patience:
            waits = [(n + 1) * (1 if lines[i] is best else 3) for i, n in enumerate(failures)]
            index = min((i for i, n in enumerate(failures) if n < patience), key=waits.__getitem__)
            if not self.affords(lines[index].tree):
                return
            child = self._generation(lines[index], [line.tree for line in lines])
            failures[index] += 1
            if child.worth > lines[index].worth + _PRICE / 10:
                if child.merit > max(lines[index].merit, best.merit - _NEAR) + _PRICE:
                    failures[index] = 0
                lines[index] = self._pruned(child)
            if lines[index].worth > best.worth:
                best = lines[index]
                yield best

    def finish(self, grown: Grown) -> tuple[Tree, Polished]:
        """The tree converged, and exactly on the floor."""
        objective = self._objective([grown.tree])
        members = self._members(objective, grown.multiplier)
        stop = replace(_FINAL, iterations=self._effort.scaled(_FINAL.iterations))
        (best,) = polish(objective, members, members.points[None], stop, QuasiNewton())
        return self._moves.tidy(objective.forest.tree(0, best.point)), best

    def _multiplier(self, tree: Tree) -> float:
        """The multiplier that balances the gradients best. From 0, a tree slides off its floor."""
        objective = self._objective([tree])
        if objective.floors is None:
            return 0.0
        members = self._members(objective, 0.0)
        (_, loss), (shortfall, floor) = (
            measure(members)(members.points) for measure in (objective.loss, objective.constraint)
        )
        loss, floor = (objective.space.project(members.points, g)[0] for g in (loss, floor))
        balance = -(floor.conj() * loss).real.sum() / floor.norm().square().clamp_min(1e-12)
        return max(float(balance), 0.0) if shortfall > -1e-3 else 0.0

    def _batch(self, tree: Tree) -> int:
        """How many trees of this size to try at once."""
        return max(_FEWEST_CANDIDATES, int(_BATCH_SECONDS / (size(tree) * self._leaf_seconds)))

    def _generation(self, parent: Grown, donors: Sequence[Tree]) -> Grown:
        wanted = min(_CANDIDATES, self._batch(parent.tree))
        trees: list[Tree] = []
        for _ in range(4 * wanted):
            self._effort.spend(_MOVE_SECONDS * size(parent.tree))
            if self.allows(tree := self._moves.propose(parent.tree, donors)):
                trees.append(tree)
            if len(trees) == wanted:
                break
        if not trees:
            return parent
        best = self._descend(trees, parent.multiplier, _TRIAL, parent.merit + _PRICE)
        if (best.settled and best.merit < parent.merit - _NEAR) or not self.allows(best.tree):
            return parent
        best = self._descend([best.tree], best.multiplier, _FOLLOW_UP)
        return best if self.allows(best.tree) else parent

    def _pruned(self, grown: Grown) -> Grown:
        """Without the outcomes that are not worth their price."""
        while self._effort.left > 0:
            pruned = self._moves.prunings(grown.tree, 2 * self._batch(grown.tree))
            trees = list(filter(self.allows, pruned))
            self._effort.spend(_MOVE_SECONDS * size(grown.tree) * len(trees))
            best = self._descend(trees, grown.multiplier, _PRUNING) if trees else grown
            if best.worth <= grown.worth or not self.allows(best.tree):
                break
            grown = best
        return grown

    def _descend(
        self, trees: Sequence[Tree], multiplier: float, stop: Stop, record: float | None = None
    ) -> Grown:
        """The best of the trees after a descent. Those that cannot pass ``record`` stop early."""
        objective = self._objective(trees)
        members = self._members(objective, multiplier)
        records = None if record is None else torch.full_like(members.multipliers, -record)
        descent = minimize(
            objective, objective.loss, members, stop, records, adjust=objective.adjust
        )
        prices = _PRICE * torch.tensor([size(tree) for tree in trees]).to(descent.losses)
        leaders = (descent.losses + prices).argsort(stable=True)[:_CHECKED]
        members, merits = descent.members[leaders], -descent.losses[leaders]
        if objective.floors is not None:
            merits = merits.minimum(_value_on_floor(objective, members))
        best = int((merits - prices[leaders]).argmax())
        tree = self._moves.tidy(objective.forest.tree(int(leaders[best]), members.points[best]))
        settled = bool(descent.settled[leaders[best]])
        return Grown(tree, float(merits[best]), float(members.multipliers[best]), settled)

    def _objective(self, trees: Sequence[Tree]) -> ForestObjective:
        def charge(leaves: int) -> None:
            self._effort.spend(_STEP_SECONDS + leaves * self._leaf_seconds)

        return ForestObjective(self._task, trees, self._device, charge)

    def _members(self, objective: ForestObjective, multiplier: float) -> Members:
        points = objective.forest.points
        members = Members.at(points[:, None], torch.arange(len(points), device=self._device))
        zeros = members.multipliers
        return replace(members, multipliers=zeros + multiplier, stiffness=zeros + _STIFFNESS)


def _value_on_floor(objective: ForestObjective, members: Members) -> Tensor:
    """A loss flatters a tree that is below the floor while its multiplier is still too low."""
    values, probabilities = objective.score(restore(objective, members))
    spare = -objective.shortfall(probabilities, members.owners)
    return torch.where(spare > -1e-9, values + members.multipliers * spare, -torch.inf)
