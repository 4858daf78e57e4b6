"""A local search over the shapes of trees."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import prod
from typing import NamedTuple

import torch
from torch import Tensor

from lochtorch.optim.lbfgs import Stop, minimize
from lochtorch.optim.methods import QuasiNewton
from lochtorch.optim.objective import Candidates, Objective
from lochtorch.optim.stages.floor import balancing_multiplier, onto_floor
from lochtorch.optim.stages.polish import Polished, polish
from lochtorch.solving.effort import Effort, leaf_seconds
from lochtorch.solving.growth.forest import Forest
from lochtorch.solving.growth.moves import Moves
from lochtorch.solving.growth.tree import Tree, scheme_of, size
from lochtorch.tasks.task import Task

MOST_HISTORIES = 2048
"""Of a grown protocol, once every branch has all the rounds and outcomes of the longest."""

# The descents of a proposed tree, of the best of those, of a pruned one, and of the answer. Longer
# ones judge a shape more fairly, and leave the effort for fewer shapes.
_TRIAL = Stop(iterations=128, gradient=1e-6, gain=1e-9, patience=8)
_LONG_TRIAL = replace(_TRIAL, iterations=208)  # For more than two qubits at a party.
_FOLLOW_UP = Stop(iterations=120, gradient=1e-6, gain=1e-8)
_PRUNING = Stop(iterations=8, gradient=1e-6, gain=1e-9)
_LOWER_RUNG = Stop(iterations=48, gradient=1e-6, gain=1e-9)
_FINAL = Stop(iterations=400, gradient=1e-8, gain=1e-12, fall=0.3)
# Most proposed trees are given up within so many steps.
_USUAL_STEPS = 64
# What one more history must gain, and how far behind a tree may be that can still catch up.
_PRICE = 1e-6
_NEAR = 2e-5
# The shapes of one generation: more share the calls of a step, and fewer make more generations.
_CANDIDATES = 24
_FEWEST_CANDIDATES = 6
# So many are put on the floor and compared there.
_CHECKED = 3
# In the units of the effort: the calls of one step, its arithmetic, and a move for each history.
_STEP_SECONDS = 1.2e-3
_BATCH_SECONDS = 1.2e-2
_MOVE_SECONDS = 2e-4
# A tree starts with a good multiplier, so a soft floor holds it, and bends its valley less.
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
        self._trial = _LONG_TRIAL if max(task.dims_in) > 4 else _TRIAL
        self._wide = max(task.dims_in) > 8

    def allows(self, tree: Tree) -> bool:
        """Whether the tree can succeed, and is within the limits."""
        if tree is None:
            return False
        counts = [count for count in scheme_of(tree).counts if count > 1]
        short = self._max_rounds is None or len(counts) <= self._max_rounds
        return short and prod(counts) <= MOST_HISTORIES

    def affords(self, tree: Tree) -> bool:
        """Whether there is effort left for a few changes to this tree."""
        trials = _FEWEST_CANDIDATES * _USUAL_STEPS * size(tree)
        return trials * self._leaf_seconds < self._effort.left

    def grow(self, seeds: Sequence[Tree], patience: int, aim: float) -> Iterator[Grown]:
        """Each tree that is the best so far, until the effort is spent or ``aim`` is reached.

        A line of trees ends after ``patience`` generations without a gain. The lines take turns,
        the better ones more often, and borrow subtrees from each other.
        """
        lines = []
        for tree in seeds:
            multiplier = balancing_multiplier(*self._problem([tree], 0.0)[1:])
            lines.append(self._pruned(self._descend([tree], multiplier, _FOLLOW_UP)))
        failures = [0] * len(lines)
        best = max(lines, key=lambda line: line.worth)
        yield best
        # A wide tree affords few proposals, and chance would seldom spend one on its root.
        openings = list(filter(self.allows, self._moves.openings(best.tree))) if self._wide else []
        while best.merit < aim and min(failures) < patience:
            waits = [(n + 1) * (1 if lines[i] is best else 3) for i, n in enumerate(failures)]
            index = min((i for i, n in enumerate(failures) if n < patience), key=waits.__getitem__)
            if not self.affords(lines[index].tree):
                return
            trees = openings or self._proposals(lines[index].tree, [line.tree for line in lines])
            child, openings = self._generation(lines[index], trees), []
            failures[index] += 1
            if child.worth > lines[index].worth + _PRICE / 10:
                if child.merit > max(lines[index].merit, best.merit - _NEAR) + _PRICE:
                    failures[index] = 0
                lines[index] = self._pruned(child)
            if lines[index].worth > best.worth:
                best = lines[index]
                yield best

    def finish(self, grown: Grown, *, lower: bool = False) -> tuple[Tree, Polished]:
        """The tree exactly on the floor, and converged unless it is a ``lower`` rung."""
        forest, objective, start = self._problem([grown.tree], grown.multiplier)
        stop = replace(_FINAL, iterations=self._effort.scaled(_FINAL.iterations))
        (best,) = polish(objective, start, _LOWER_RUNG if lower else stop, QuasiNewton())
        tree = self._moves.tidy(forest.tree(0, best.point))
        if tree and size(tree) < size(grown.tree):  # Its dead outcomes may have held the floor.
            tree = self.finish(grown._replace(tree=tree), lower=True)[0]
        return tree, best

    def _batch(self, tree: Tree) -> int:
        """How many trees of this size to try at once."""
        return max(_FEWEST_CANDIDATES, int(_BATCH_SECONDS / (size(tree) * self._leaf_seconds)))

    def _proposals(self, parent: Tree, donors: Sequence[Tree]) -> list[Tree]:
        wanted = min(_CANDIDATES, self._batch(parent))
        trees: list[Tree] = []
        for _ in range(4 * wanted):
            self._effort.spend(_MOVE_SECONDS * size(parent))
            if self.allows(tree := self._moves.propose(parent, donors)):
                trees.append(tree)
            if len(trees) == wanted:
                break
        return trees

    def _generation(self, parent: Grown, trees: Sequence[Tree]) -> Grown:
        """The best of the trees that were proposed for ``parent``, unless all end far behind."""
        if not trees:
            return parent
        best = self._descend(trees, parent.multiplier, self._trial, parent.merit + _PRICE)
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
        forest, objective, candidates = self._problem(trees, multiplier)
        records = None if record is None else torch.full_like(candidates.multipliers, -record)
        descent = minimize(
            objective, objective.loss, candidates, stop, records, adjust=objective.adjust
        )
        prices = _PRICE * torch.tensor([size(tree) for tree in trees]).to(descent.losses)
        leaders = (descent.losses + prices).argsort(stable=True)[:_CHECKED]
        candidates, merits = descent.candidates[leaders], -descent.losses[leaders]
        if objective.floors is not None:
            merits = merits.minimum(_value_on_floor(objective, candidates))
        best = int((merits - prices[leaders]).argmax())
        tree = self._moves.tidy(forest.tree(int(leaders[best]), candidates.points[best]))
        settled = bool(descent.settled[leaders[best]])
        return Grown(tree, float(merits[best]), float(candidates.multipliers[best]), settled)

    def _problem(
        self, trees: Sequence[Tree], multiplier: float
    ) -> tuple[Forest, Objective, Candidates]:
        """The trees as one model whose gradients are paid for, its objective, and their points."""
        forest, spend = Forest(trees, self._task.frame, self._device), self._effort.spend
        objective = Objective([self._task] * len(trees), forest, self._device)
        objective.charge = lambda n: spend(_STEP_SECONDS + n * forest.leaves * self._leaf_seconds)
        starts = Candidates.at(forest.points[:, None], multiplier=multiplier, stiffness=_STIFFNESS)
        return forest, objective, starts


def _value_on_floor(objective: Objective, candidates: Candidates) -> Tensor:
    """A loss flatters a tree that is below the floor while its multiplier is still too low."""
    score = objective.score(onto_floor(objective, candidates))
    spare = -objective.shortfall(score.probability, candidates.problems)
    return objective.usable(score, candidates.problems) + candidates.multipliers * spare
