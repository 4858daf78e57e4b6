"""The model of a scheme's protocols, which keeps only what can change the value."""

from collections.abc import Sequence
from functools import cache, cached_property, partial
from itertools import groupby, product
from math import prod
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from lochtorch.optim.devices import chunk_size
from lochtorch.optim.model import Model, Traced
from lochtorch.optim.wiring import ROOT, Wiring
from lochtorch.protocols.embedding import idle_operators
from lochtorch.protocols.layout import Layout, Operators
from lochtorch.protocols.routes import Branches, Route, Tape
from lochtorch.tasks.task import Task

# Compiled code takes each pair of the parties' Kraus operators apart. That pays up to so many for
# a branch, or so many in all, and for a tree up to the last number.
_WIRED_RANK = 4
_WIRED_ANYWAY = 16
_MOST_WIRED = 1024


class Block(NamedTuple):
    """One step's part of a point: a Stiefel matrix for each of its ``nodes``.

    Where some outcomes always fail, only the ``used`` rows of the others matter. They are then the
    top of a smaller Stiefel matrix, ``transposed`` if that is smaller still, and the rest of the
    instrument is filled in when the protocol is handed out.
    """

    rows: int
    columns: int
    nodes: int
    step: int
    used: int
    transposed: bool

    @property
    def size(self) -> int:
        return self.nodes * self.rows * self.columns


class DenseTrees(Model):
    """Coordinates for the protocols of a layout. Their gradients come from formulas."""

    def __init__(self, layout: Layout, *, merge: bool) -> None:
        self.layout, self.success_share = layout, float(layout.success.mean())
        self._absorbed = _absorbed_steps(layout)
        frame = layout.frame
        self.route = Route(
            layout.steps,
            frame.dims_in,
            frame.dims_out,
            layout.success,
            merge=merge,
            skip=self._absorbed,
        )
        self.complete, self._merge = self.route.complete, merge
        free = set(range(len(layout.steps))) - self._absorbed - set(layout.fixed)
        self.blocks = sorted(map(self._block, free))
        groups = [
            (sum(block.nodes for block in group), *shape)
            for shape, group in groupby(self.blocks, key=lambda block: block[:2])
        ]
        super().__init__(groups, branching=any(block.nodes > 1 for block in self.blocks))
        self.layers = [(block.nodes, 2 * block.rows * block.columns) for block in self.blocks]
        self._spare = any(
            b.rows > max(b.used, layout.steps[b.step].dim_before) for b in self.blocks
        )
        self._lacks_formula = False
        self._block_sizes = [block.size for block in self.blocks]
        self._fixed: dict[tuple[int, torch.dtype, torch.device], Tensor] = {}

    @cached_property
    def idle(self) -> Operators:
        """The protocol that does nothing, as a batch of one."""
        return idle_operators(self.layout)

    @property
    def rigid(self) -> bool:
        """Whether one branch succeeds, and no step can shed probability without changing it."""
        return self.route.count == 1 and not self.route.complete and not self._spare

    @cached_property
    def wiring(self) -> Wiring | None:
        layout, route, shapes = self.layout, self.route, self.layout.steps
        histories = np.flatnonzero(layout.success)
        leaves = len(histories) * prod(step.rank for step in shapes)
        if leaves > min(max(_WIRED_RANK * route.count, _WIRED_ANYWAY), _MOST_WIRED):
            return None
        wiring = Wiring(self.size, layout.frame.dims_in)
        rows = self._used_rows(torch.arange(self.size, device="cpu")[None])
        places = {block.step: own[0].numpy() for block, own in zip(self.blocks, rows, strict=True)}

        @cache
        def link(index: int, parent: int, node: int, outcome: int, kraus: int) -> int:
            party = shapes[index].party
            if index in layout.fixed:
                matrix = layout.fixed[index][node, outcome, kraus].numpy(force=True)
                return wiring.constant(party, parent, matrix)
            used = places[index][route.nodes[index].searchsorted(node)]
            place = used[route.outcomes[index].searchsorted(outcome), kraus]
            strides = [stride // place.itemsize for stride in place.strides]
            return wiring.link(party, parent, int(place[0, 0]), strides, place.shape)

        for branch, history in enumerate(histories.tolist()):
            for ranks in product(*(range(step.rank) for step in shapes)):
                ends, later = [ROOT, ROOT], len(layout.success)
                for index, step in enumerate(shapes):
                    later //= step.outcomes
                    node, outcome = divmod(history // later, step.outcomes)
                    if index not in self._absorbed:
                        place = node % step.histories, outcome, ranks[index]
                        ends[step.party] = link(index, ends[step.party], *place)
                wiring.leaf(ends, 0 if self._merge else branch)
        wiring.end_tree()
        return wiring

    def _block(self, index: int) -> Block:
        step = self.layout.steps[index]
        used = len(self.route.outcomes[index]) * step.rank * step.dim_after
        columns, top = sorted((used, step.dim_before))
        rows = top + min(columns, step.rows - top)
        return Block(rows, columns, len(self.route.nodes[index]), index, used, used < top)

    def step_work(self, task: Task) -> int:
        return task.cost(self.route) + 8 * self.size

    def chunk(self, task: Task, device: torch.device) -> int:
        return chunk_size(task.cost(self.route), device)

    def branches(self, points: Tensor, problems: Tensor) -> Branches:
        return self._composed(points, None)

    def traced(self, points: Tensor, problems: Tensor) -> Traced:
        tape: Tape = []
        branches = self._composed(points, tape)
        with torch.inference_mode(False):
            leaves = tuple(k.clone().requires_grad_() for k in branches.operators)
        return Traced(branches._replace(operators=leaves), leaves, partial(self._pull_back, tape))

    def closed_form(
        self, task: Task, points: Tensor, data: Sequence[Tensor]
    ) -> tuple[Tensor, Tensor] | None:
        formula, tape = getattr(task, "value_and_gradients", None), Tape()
        if formula is None or self._lacks_formula:
            return None
        known = formula(self._composed(points, tape), data)
        self._lacks_formula = known is None  # That depends on the shapes alone.
        return known and (known[0], self._pull_back(tape, known[1]))

    def _composed(self, points: Tensor, tape: Tape | None) -> Branches:
        steps: list[Tensor | None] = [None] * len(self.layout.steps)
        for block, step in zip(self.blocks, self._used_rows(points), strict=True):
            steps[block.step] = step
        for index, fixed in self.layout.fixed.items():
            key = (index, points.dtype, points.device)
            if key not in self._fixed:
                with torch.inference_mode(False):
                    self._fixed[key] = self.route.restrict(index, fixed[None]).to(points)
            steps[index] = self._fixed[key]
        return self.route.compose(steps, points, tape)

    def _pull_back(self, tape: Tape, gradients: Sequence[Tensor]) -> Tensor:
        """The gradient at the points, from those of the operators of their :meth:`branches`."""
        steps = self.route.differentiate(tape, gradients)
        if not self._spare and not any(block.transposed for block in self.blocks):
            return self.join([steps[block.step] for block in self.blocks])
        gradient = gradients[0].new_zeros(gradients[0].shape[0], self.size)
        for block, rows in zip(self.blocks, self._used_rows(gradient), strict=True):
            rows.copy_(steps[block.step])
        return gradient

    def _used_rows(self, points: Tensor) -> list[Tensor]:
        """Each block's Kraus operators on the success branches, as a view."""
        steps, parts = [], points.split_with_sizes(self._block_sizes, 1)
        for block, part in zip(self.blocks, parts, strict=True):
            _, _, _, rank, after, before = self.layout.steps[block.step]
            if max(block.used, before) < block.rows or block.transposed:
                part = part.view(-1, block.nodes, block.rows, block.columns)
                part = part.narrow(2, 0, max(block.used, before))
                part = part.mT if block.transposed else part
            steps.append(part.view(points.shape[0], block.nodes, -1, rank, after, before))
        return steps

    def encode(self, operators: Operators) -> Tensor:
        """The points of whole protocols that have this layout."""
        steps, waiting = list(operators.steps), dict[int, Tensor]()
        for index, party in enumerate(operators.parties):
            if party in waiting:
                unitaries = waiting.pop(party)
                copies = steps[index].shape[1] // unitaries.shape[1]
                steps[index] = steps[index] @ unitaries.repeat_interleave(copies, 1)
            if index in self._absorbed:
                waiting[party] = steps[index]
        matrices = []
        for block in self.blocks:
            top = self.route.restrict(block.step, steps[block.step]).flatten(2, 4)
            top = top.mT if block.transposed else top
            matrices.append(torch.cat([top, _completion(top, block.rows - top.shape[2])], 2))
        return self.join(matrices)

    def decode(self, points: Tensor) -> Operators:
        """Whole protocols, with complete instruments. Off the success branches they do nothing."""
        steps = [step.expand(len(points), *step.shape[1:]).clone() for step in self.idle.steps]
        for index in self._absorbed:
            steps[index][:] = torch.eye(self.layout.steps[index].dim_before)
        for block, used in zip(self.blocks, self._used_rows(points), strict=True):
            shape = self.layout.steps[block.step]
            outcomes = self.route.outcomes[block.step].tolist()
            rest = _completion(used.flatten(2, 4), shape.rows - block.used)
            whole = torch.cat([used.flatten(2, 4), rest], 2).unflatten(2, shape.array[1:4])
            failing = sorted(set(range(shape.outcomes)) - set(outcomes))
            order = torch.tensor(outcomes + failing).argsort()
            steps[block.step][:, self.route.nodes[block.step]] = whole[:, :, order]
        return Operators(self.layout.parties, tuple(steps))


def _absorbed_steps(layout: Layout) -> set[int]:
    """Unitary steps that the same party's next step can take over."""
    absorbed = set()
    for index, step in enumerate(layout.steps):
        later = [i for i in range(index + 1, len(layout.steps)) if layout.parties[i] == step.party]
        unitary = step.outcomes == step.rank == 1 and step.dim_after == step.dim_before
        trained = later and not {index, later[0]} & set(layout.fixed)
        if unitary and trained and layout.steps[later[0]].histories >= step.histories:
            absorbed.add(index)
    return absorbed


def _completion(top: Tensor, rows: int) -> Tensor:
    """``rows`` more rows that make ``top`` an isometry."""
    if rows == 0:
        return top[..., :0, :]
    weights, vectors = torch.linalg.eigh(top.mH @ top)
    rest = ((1 - weights).clamp_min(0).sqrt()[..., None] * vectors.mH)[..., :rows, :]
    return pad(rest, (0, 0, 0, rows - rest.shape[-2]))
