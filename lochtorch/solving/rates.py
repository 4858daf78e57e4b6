"""Rates of three and more copies, from searches no larger than that of two qubit pairs.

A rate is a sum over branches, and over blocks of copies that are treated apart. So each branch that
is left with a small state, and each small block, can get the best protocol for that state alone.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import reduce
from itertools import product
from math import prod

import numpy as np
import torch
from torch import Tensor

from lochtorch.optim.lbfgs import Stop, minimize
from lochtorch.optim.objective import Candidates, Objective
from lochtorch.optim.result import Result, Status
from lochtorch.optim.run import optimize
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.routes import Branches
from lochtorch.protocols.schemes import LOCC
from lochtorch.protocols.subsets import reordering
from lochtorch.quantum.linalg import partial_transpose
from lochtorch.quantum.state import State, wrap
from lochtorch.solving.growth.grower import MOST_HISTORIES
from lochtorch.solving.growth.narrow import Narrow, Part, narrowed, widened
from lochtorch.solving.growth.tree import from_protocol, scheme_of, to_protocol
from lochtorch.solving.ladder import TIE, UNSEARCHED, Ladder
from lochtorch.solving.proof import CHEAP
from lochtorch.tasks import CoherentInformation

# The largest joint dimension that is searched by itself, and the starts and steps for a branch.
# A block gets warm starts too, and twice as many of both.
_SMALL = 16
_RESTARTS = 8
_ITERATIONS = 40
# The shares of the effort for branches per copy but one, for one descent, and for growth.
_FOR_BRANCHES = 0.1
_FOR_DESCENT = 0.08
_FOR_GROWTH = 0.2
_STEPS = 300
_FEWEST_STEPS = 8
# In the units of the effort: a small search, and what a leaf and a product add to a step.
_SEARCH_SECONDS = 1.4
_WARM = 2
_LEAF_SECONDS = 3e-4
_PRODUCT_SECONDS = 1e-9
_ROUNDING = 1e-12
# Growth gets a larger share up to this size of the purification, as for three pairs of rank 2.
_CHEAP_LEAVES = 2**10
_FOR_CHEAP_GROWTH = 0.5
# Searches from scratch are slow and seldom gain, so they are made only from this effort on.
_THOROUGH = 2
# Blocks get the search that they would get alone if a short one reaches this share of the best.
_CLOSE = 0.9


def search_on(
    ladder: Ladder, aim: Callable[[float, float], float], climb: Callable[[Ladder], None]
) -> None:
    """Add blocks side by side and the known protocols with better branches, each after a descent.

    From three copies on it then grows the best trees. Only a high effort leaves some for the usual
    schemes. ``climb`` is the whole search, for a block.
    It does nothing for other tasks, or for rates that are small enough for those.
    """
    task = ladder.task
    if type(task) is not CoherentInformation or ladder.max_rounds in (0, 1):
        return
    if len(task.copies) < 2 or prod(task.dims_in) <= _SMALL:
        return
    if ladder.value >= (optimal := aim(ladder.value, CHEAP)):
        return
    search, known = _Search(ladder, task), ladder.rungs()
    search.blocks(climb)
    share = _FOR_BRANCHES * (len(task.copies) - 1)
    reserve = max(ladder.effort.left - share * ladder.effort.budget, 0)
    for found in reversed(known):
        if found.rounds and ladder.value < optimal:
            search.branches(found.result.protocol.to_data(), reserve)
    effort = ladder.effort
    if len(task.copies) > 2 and effort.level < _THOROUGH and ladder.starts:
        share = _FOR_GROWTH if task.data[0].numel() > _CHEAP_LEAVES else _FOR_CHEAP_GROWTH
        effort.keep(share)
        if ladder.value < optimal:
            ladder.grow(optimal)
        effort.keep(0)


class _Discarding(CoherentInformation):
    """The rate once the sender has reset every branch that would lower it."""

    def _rates(self, branches: Branches, data: Sequence[Tensor]) -> Tensor:
        return super()._rates(branches, data).clamp_min(0)


class _Search:
    def __init__(self, ladder: Ladder, task: CoherentInformation) -> None:
        self._ladder, self._task, self._effort = ladder, task, ladder.effort
        self._whole = [np.eye(dim, dtype=complex) for dim in task.dims_in]
        self._gains: dict[Hashable, float] = {}

    def blocks(self, climb: Callable[[Ladder], None]) -> None:
        """The copies two by two, from the worst on. All blocks must hash in one direction."""
        copies, direction = self._task.copies, self._task.direction
        hashing = [CoherentInformation([copy]).columns() for copy in copies]
        rates = [round(own["hashing"] + own["reverse_hashing"], 9) for own in hashing]
        order = sorted(range(len(copies)), key=rates.__getitem__)
        blocks: list[list[State]] = []
        for copy in (copies[index] for index in order):
            if blocks and len(blocks[-1]) == 1 and len(blocks[-1][0]) * len(copy) <= _SMALL:
                blocks[-1].append(copy)
            else:
                blocks.append([copy])
        options = []
        for one_way in ("forward", "reverse") if direction == "best" else (direction,):
            tasks = [CoherentInformation(block, one_way) for block in blocks]
            distinct = {task.content_key: task for task in tasks}
            if _WARM * len(distinct) * _SEARCH_SECONDS < self._effort.left:
                best = {key: self._best(task, warm=True) for key, task in distinct.items()}
                options.append((tasks, [best[task.content_key] for task in tasks]))
        if not options:
            return
        tasks, chosen = max(options, key=lambda own: sum(worth for worth, _ in own[1]))
        self._side_by_side(chosen, order)
        if sum(worth for worth, _ in chosen) / len(copies) <= max(_CLOSE * self._ladder.value, TIE):
            return
        small = {task.content_key: task for task in tasks if prod(task.dims_in) <= _SMALL}
        rungs = {key: self._rungs(task, climb) for key, task in small.items()}
        options_of = [
            [own, *rungs.get(t.content_key, ())] for t, own in zip(tasks, chosen, strict=True)
        ]
        # The longest trees may be too large together.
        for choice in sorted(product(*options_of), key=lambda own: -sum(worth for worth, _ in own)):
            if self._side_by_side(choice, order):
                return

    def _rungs(
        self, task: CoherentInformation, climb: Callable[[Ladder], None]
    ) -> list[tuple[float, Part]]:
        """The ebits and the protocol of each rung of a block's own search."""
        climb(ladder := self._ladder.beside(task))
        return [_as_part(task, found.result) for found in ladder.rungs()]

    def _side_by_side(self, chosen: Sequence[tuple[float, Part]], order: Sequence[int]) -> bool:
        """Add the blocks' protocols as one. False if that would gain, but is too large."""
        copies = self._task.copies
        if sum(worth for worth, _ in chosen) / len(copies) <= self._ladder.value + TIE:
            return True
        leaves = prod(sum(not own.blocks for own in part.walk()) for _, part in chosen)
        if not 1 < leaves <= MOST_HISTORIES:
            return False
        tree = widened(reduce(Part.beside, (part for _, part in chosen)), self._task.dims_in)
        return self._add(narrowed(tree, reordering(copies, order)))

    def branches(self, data: ProtocolData, reserve: float) -> None:
        """A known protocol, in which each small branch goes on as a search finds best."""
        end = max(index + 1 for index, count in enumerate(data.outcomes) if count > 1)
        data = replace(data, parties=data.parties[:end], steps=data.steps[:end])
        root = narrowed(from_protocol(data, self._task.frame), self._whole)
        if not self._add(self._improved(root, self._whole, reserve)):
            self._add(root)

    def _improved(self, part: Part, operators: Sequence[np.ndarray], reserve: float) -> Part:
        if prod(part.dims) > _SMALL:
            later = zip(part.children, part.branches(operators), strict=True)
            return part._replace(children=tuple(self._improved(*own, reserve) for own in later))
        half = np.tensordot(operators[0], self._task.data[0].numpy(), 1)
        factor = (operators[1] @ half).reshape(prod(part.dims), -1)
        if (probability := np.vdot(factor, factor).real) < TIE:
            return part
        state = wrap(factor @ factor.conj().T / probability, part.dims)
        transposed = partial_transpose(state, part.dims, [0])
        spectra = torch.cat([torch.linalg.eigvalsh(matrix) for matrix in (transposed, state)])
        # Many branches differ only by local unitaries, and the first shows whether searching pays.
        family = part.dims, tuple(spectra.round(decimals=7).tolist())
        promising = spectra[0] < -TIE and self._gains.get(family, 1) > TIE
        if not promising or self._effort.left - _SEARCH_SECONDS < reserve:
            return part
        worth, best = self._best(CoherentInformation([state], self._task.direction), warm=False)
        ends = [_square(own) for own in zip(*part.ends(operators), strict=True)]
        self._gains[family] = worth - self._ebits(ends).clip(0).sum() / probability
        return best if self._gains[family] > TIE else part

    def _best(self, task: CoherentInformation, *, warm: bool) -> tuple[float, Part]:
        """The ebits of a small task, and their protocol."""
        if prod(task.dims_in) > _SMALL:
            return len(task.copies) * task.columns()["doing_nothing"], Part(task.dims_in)
        order = "AB" if task.direction == "reverse" else "BA"  # The sender is last, to discard.
        scale = _WARM if warm else 1
        result = optimize(
            task,
            LOCC(order, min(max(task.dims_in), 4), response_rank=0),
            seed=self._ladder.seed,
            device=self._ladder.device,
            restarts=_RESTARTS * scale,
            warm_starts=warm,
            max_iterations=_ITERATIONS * scale,
            progress=self._effort.following(_SEARCH_SECONDS * scale),
        )
        self._ladder.starts += result.starts
        return _as_part(task, result)

    def _ebits(self, operators: Sequence[np.ndarray]) -> np.ndarray:
        """What each branch adds, given each party's operator on each."""
        own = tuple(torch.from_numpy(stack)[None, :, :, None] for stack in operators)
        return self._task.branch_ebits(Branches(own, (None, None), True))[0].numpy()

    def _add(self, root: Part) -> bool:
        """Descend from a tree and keep it. False if it is too large or takes too many rounds."""
        task, effort, ladder = self._task, self._effort, self._ladder
        work = _step_seconds(root, task.data[0].shape[-1])
        counts = scheme_of(widened(root, task.dims_in)).counts
        if not root.blocks or prod(counts) > MOST_HISTORIES or work > effort.left:
            return False
        result = UNSEARCHED
        allowed = min(_FOR_DESCENT * effort.budget, effort.left)
        if (steps := min(effort.scaled(_STEPS), int(allowed / work))) >= _FEWEST_STEPS:
            root, result = self._descended(root, steps)
        effort.spend(work * (2 + result.iterations))
        before = len(ladder.found)
        ladder.add(result, None, self._protocol(root))
        return len(ladder.found) > before

    def _descended(self, root: Part, steps: int) -> tuple[Part, Result]:
        model, device = Narrow(root), self._ladder.device
        objective = Objective([_Discarding(self._task.copies, self._task.direction)], model, device)
        start = Candidates.at(model.point[None].to(device))
        end = minimize(objective, objective.loss, start, Stop(steps, gradient=1e-6, gain=1e-9))
        status = Status.CONVERGED if end.settled[0] else Status.BUDGET_EXHAUSTED
        ending = float(end.gradient_norms[0]), 1, 1, int(end.iterations[0]), 0.0
        return model.tree(end.candidates.points[0]), Result(0.0, 1.0, status, None, *ending)

    def _protocol(self, root: Part) -> ProtocolData:
        """The tree, and then the sender's reset of each branch that would lower the rate."""
        task, sender = self._task, int(self._task.direction == "reverse")
        data = to_protocol(widened(root, task.dims_in), task.frame)
        data = replace(data, parties=data.parties[:-2], steps=data.steps[:-2])
        ends = [whole[None] for whole in self._whole]
        for party, step in zip(data.parties, data.steps, strict=True):
            ends = [own.repeat(step.shape[1], 0) for own in ends]
            ends[party] = step.reshape(ends[party].shape) @ ends[party]
        shared = (own[:1] if abs(own - own[0]).max() < _ROUNDING else own for own in data.steps)
        data = replace(data, steps=tuple(shared))
        if task.direction == "best" or not (losing := self._ebits(ends) < -_ROUNDING).any():
            return data
        ranks = np.where(losing, ends[sender].any(-1).sum(-1), 1)
        levels = np.arange(task.dims_in[sender])
        resets = np.zeros((len(ranks), 1, ranks.max(), len(levels), len(levels)), dtype=complex)
        for reset, rank in zip(resets, ranks, strict=True):
            reset[0, levels % rank, levels - levels % rank, levels] = 1
        return replace(data, parties=(*data.parties, sender), steps=(*data.steps, resets))


def _as_part(task: CoherentInformation, result: Result) -> tuple[float, Part]:
    tree = from_protocol(result.protocol.to_data(), task.frame)
    return len(task.copies) * result.value, narrowed(tree, [np.eye(dim) for dim in task.dims_in])


def _step_seconds(root: Part, rank: int) -> float:
    """The work of one gradient, for an input of this rank."""
    leaves = [part.dims for part in root.walk() if not part.blocks]
    products = sum(
        rank * a * root.dims[1] * (4 * root.dims[0] + b) + 6 * min(a * b, rank) * a * b * rank
        for a, b in leaves
    )
    return _LEAF_SECONDS * len(leaves) + _PRODUCT_SECONDS * products


def _square(operators: Sequence[np.ndarray]) -> np.ndarray:
    return np.array([np.pad(k, ((0, k.shape[1] - len(k)), (0, 0))) for k in operators])
