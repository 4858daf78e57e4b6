"""Second derivatives, for the long flat valleys in which plain L-BFGS creeps.

Such valleys run inside single nodes: how a party measures what it will discard hardly matters. So
each node's own block of the Hessian takes out most of the ill-conditioning, and L-BFGS learns how
the nodes are coupled. Unlike the whole Hessian, the blocks stay useful over a long way.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from lochtorch.manifold import StiefelProduct
from lochtorch.optim.lbfgs import Descent, Lbfgs, Stop, as_points, as_rows, minimize
from lochtorch.optim.objective import Candidates, Loss, Objective

# The step of the finite differences, which trades their truncation error against rounding.
_PROBE = 1e-7
# The entries of the probes and of the Hessians that are held at once: fewer calls, more memory.
_PROBED_ENTRIES = 2**17
_HESSIAN_ENTRIES = 2**24
# Plain steps come first, since a Hessian is wasted on a point that these would have settled.
_FEWEST_STEPS = 48
_TIE = 1e-10
# In the units of a candidate's work: the calls of one step, and an eigendecomposition per rows³.
_STEP_WORK = 6e4
_EIGH_WORK = 0.03
# Compiled code makes the calls of a plain step so much cheaper, and an eigendecomposition not.
_COMPILED_GAIN = 3


class Curved(Lbfgs):
    """L-BFGS whose first guess of the inverse Hessian is made of the nodes' own blocks."""

    def __init__(
        self, space: StiefelProduct, loss: Loss, points: Tensor, hessians: list[Tensor]
    ) -> None:
        super().__init__(space, loss, points)
        # Negative curvature counts as positive, and none as less than the gradient can bend.
        damping = self.gradient_norms.clamp(1e-6, 1e-3)[:, None, None]
        self._blocks = []
        for hessian in hessians:
            weights, vectors = torch.linalg.eigh(hessian)
            inverse = (vectors / (weights.abs() + damping)[:, :, None]) @ vectors.mT
            self._blocks.append(inverse.float())

    def keep(self, index: Tensor, loss: Loss) -> None:
        super().keep(index, loss)
        self._blocks = [block.index_select(0, index) for block in self._blocks]

    def precondition(self) -> None:
        """The blocks hold the weights of the nodes already."""

    def _stretched(self, rows: Tensor) -> Tensor:
        project, batch = partial(self._space.project, self.points), rows.shape[0]
        tangent = as_rows(project(as_points(rows))).float()
        parts = tangent.split_with_sizes([b.shape[1] * b.shape[2] for b in self._blocks], 2)
        products = [
            (part.view(batch, block.shape[1], 1, -1) @ block).view(batch, 1, -1)
            for part, block in zip(parts, self._blocks, strict=True)
        ]
        return as_rows(project(as_points(torch.cat(products, 2).to(rows))))

    def _retracted(self, stack: Tensor) -> Tensor:
        # A Newton-Schulz step makes it the polar retraction to third order. QR alone turns the
        # columns among themselves at second order, and so leaves the valley.
        gram = torch.bmm(stack.mH, stack)
        return super()._retracted(torch.baddbmm(stack, stack, gram, beta=1.5, alpha=-0.5))


def node_hessians(
    space: StiefelProduct, loss_of: Callable[[Candidates], Loss], candidates: Candidates
) -> list[Tensor]:
    """For each layer, its nodes' blocks of the Riemannian Hessian, (candidates, nodes, size, size).

    They are differences of gradients. The nodes of a layer are probed together, since they meet
    only in a ratio or a penalty, whose share has a low rank. Normal directions get the curvature 1.
    """

    def gradients(some: Candidates) -> Tensor:
        return space.project(some.points, loss_of(some)(some.points)[1])

    base, hessians, start = gradients(candidates), [], 0
    for nodes, size in space.layers:
        own, columns = slice(start, start + nodes * size), []
        probes = torch.arange(len(base) * size, device=base.device)
        identity = torch.eye(size, dtype=base.dtype.to_real(), device=base.device)
        for piece in probes.split(max(1, _PROBED_ENTRIES // space.size)):
            some, units = candidates[piece // size], torch.zeros_like(as_rows(base[piece // size]))
            units[:, 0, own] = identity[piece % size].repeat(1, nodes)
            tangents = space.project(some.points, as_points(units))
            change = gradients(some.moved(some.points + _PROBE * tangents)) - base[piece // size]
            curved = space.project(some.points, change / _PROBE)
            columns.append((as_rows(curved - tangents) + units)[:, 0, own].clone())
        hessian = torch.cat(columns).view(-1, size, nodes, size).transpose(1, 2)
        hessians.append(((hessian + hessian.mT) / 2).nan_to_num(0, 0, 0))
        start = own.stop
    return hessians


def converge(
    objective: Objective, loss_of: Callable[[Candidates], Loss], candidates: Candidates, stop: Stop
) -> Descent:
    """:func:`minimize` in double precision, with second derivatives for a leader that is slow.

    They come in once the plain steps have cost about half as much as they will.
    """
    space, work = objective.model, objective.work
    descend = partial(minimize, objective, loss_of, adjust=objective.adjust)
    probes = sum(size for _, size in space.layers)
    gain = _COMPILED_GAIN if objective.is_compiled else 1
    price = 0.6 * probes * work + gain * _EIGH_WORK * sum(n * size**3 for n, size in space.layers)
    steps = max(_FEWEST_STEPS, 8 * round(price / (_STEP_WORK / gain + 2 * work) / 16))
    together = _HESSIAN_ENTRIES // sum(nodes * size**2 for nodes, size in space.layers)
    if steps >= stop.iterations or not together:
        return descend(candidates, stop)
    descent = descend(candidates, replace(stop, iterations=steps))
    problems, rounds = candidates.problems, stop.iterations // steps
    stop = replace(stop, iterations=steps)
    for left in range(2 * rounds, -1, -1):
        losses, settled = descent.losses, descent.settled
        lowest = losses.new_zeros(int(problems.max()) + 1)
        leading = lowest.scatter_reduce(0, problems, losses, "amin", include_self=False)
        behind = losses - leading[problems]
        # Those that tie with one that has settled have arrived too.
        tied = behind <= _TIE
        arrived = lowest.index_add(0, problems, (tied & settled).to(lowest))[problems] > 0
        settled |= tied & arrived
        slow = ((behind <= 0) & ~settled).nonzero()[:, 0]
        if not (left and len(slow)):
            break
        for index in slow.split(together):
            some = descent.candidates[index]
            method = partial(Curved, hessians=node_hessians(space, loss_of, some))
            descent.go_on(index, descend(some, stop, method=method))
    return descent
