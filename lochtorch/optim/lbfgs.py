"""Riemannian L-BFGS for a batch, in which each member has its own step and its own stop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.linalg import vector_norm

from lochtorch.optim.objective import Loss, Members
from lochtorch.optim.search_space import SearchSpace

MEMORY = 8
_WINDOW = 8
_LONGEST_STEP = 1.0


@dataclass(frozen=True)
class Stop:
    """When a member stops.

    Attributes:
        iterations: After this many steps.
        gradient: Once its gradient norm is this small.
        gain: Once its loss falls by no more than this in a window of steps.
        fall: But not while its gradient norm falls by this factor in a window. That shows progress
            where the loss has no digits left to show it.
        patience: Once it would need this many windows, at its present pace, to catch up with the
            best member of its task.
    """

    iterations: int
    gradient: float
    gain: float
    fall: float = 0.0
    patience: float = torch.inf


class Descent(NamedTuple):
    """Where the members stopped. ``settled`` is false for those that ran out of steps."""

    members: Members
    losses: Tensor
    gradient_norms: Tensor
    iterations: Tensor
    settled: Tensor


class Lbfgs:
    """The state of the members that still move. No method waits for the device.

    Every step costs one evaluation for every member. A member whose trial point is no better stays
    where it is, and tries a shorter step next time, so that no line search holds up the batch. The
    curvature pairs stay in the ambient space, in the compact form of Byrd, Nocedal and Schnabel.
    """

    def __init__(self, space: SearchSpace, loss: Loss, points: Tensor) -> None:
        self._space, self._loss, self._slot = space, loss, 0
        self.points = points
        self.losses, self.gradients = self._evaluate(points)
        batch, size = self.gradients.shape
        self._steps = self.losses.new_zeros(batch, MEMORY, size)
        self._changes = torch.zeros_like(self._steps)
        self._curvatures = self.losses.new_zeros(batch, 1, MEMORY)
        # The inverse of R, where R[i, j] = s_i · y_j if pair i is no newer than pair j.
        self._inverse = self.losses.new_zeros(batch, MEMORY, MEMORY)
        self._scales = torch.ones_like(self.losses)
        self._trust = torch.ones_like(self.losses)

    def _evaluate(self, points: Tensor) -> tuple[Tensor, Tensor]:
        losses, gradients = self._loss(points)
        return losses, _real(self._space.project(points, gradients))

    def keep(self, index: Tensor, loss: Loss) -> None:
        """Go on with these members only."""
        self._loss = loss
        for name, value in vars(self).items():
            if isinstance(value, Tensor):
                setattr(self, name, value.index_select(0, index))

    def _newton_direction(self) -> Tensor:
        gradients = self.gradients[:, None]
        weights = torch.bmm(torch.bmm(gradients, self._steps.mT), self._inverse.mT)
        rest = torch.baddbmm(gradients, weights, self._changes, alpha=-1)
        rest *= self._scales[:, None, None]
        weights = torch.baddbmm(self._curvatures * weights, rest, self._changes.mT, alpha=-1)
        return torch.baddbmm(rest, torch.bmm(weights, self._inverse), self._steps)[:, 0]

    @torch.inference_mode()
    def step(self) -> None:
        """Try one step with each member."""
        direction = self._newton_direction()
        self._trust = torch.minimum(self._trust, _LONGEST_STEP / vector_norm(direction, dim=1))
        direction *= -self._trust[:, None]
        trial = self._space.retract(self.points, _complex(direction))
        losses, gradients = self._evaluate(trial)
        step, change = _real(trial - self.points), gradients - self.gradients
        slope, curvature = _dot(step, self.gradients), _dot(step, change)
        gain = self.losses - losses
        # Below rounding the losses say nothing, and the slopes at both ends predict the gain.
        noise = 16 * torch.finfo(losses.dtype).eps
        predicted = (gain.abs() <= noise) & (curvature < -2 * slope)
        accepted = (gain > (-1e-4 * slope).clamp_min(0)) | predicted
        convex = self._remember(step, change, curvature)
        self.points = torch.where(accepted[:, None], trial, self.points)
        self.gradients = torch.where(accepted[:, None], gradients, self.gradients)
        self.losses = torch.where(accepted, losses, self.losses)
        longer = 3 * self._trust
        longer = torch.where(convex, longer.clamp_max(1), longer)
        self._trust = torch.where(accepted, longer, 0.3 * self._trust)

    def _remember(self, step: Tensor, change: Tensor, curvature: Tensor) -> Tensor:
        """Replace the oldest pair, by a blank where the curvature is not positive."""
        slot, squared = self._slot, _dot(change, change)
        convex = curvature > 1e-8 * squared + 1e-30
        reciprocal = torch.where(convex, curvature.reciprocal(), 0)
        self._inverse[:, slot] = 0
        overlaps = torch.bmm(change[:, None], self._steps.mT)
        column = torch.bmm(overlaps, self._inverse.mT)[:, 0]
        self._inverse[:, :, slot] = column * -reciprocal[:, None]
        self._inverse[:, slot, slot] = reciprocal
        self._steps[:, slot], self._changes[:, slot] = step, change
        self._curvatures[:, 0, slot] = curvature
        self._scales = torch.where(convex, curvature / squared, self._scales)
        self._slot = (slot + 1) % MEMORY
        return convex


def minimize(
    space: SearchSpace,
    loss_of: Callable[[Members], Loss],
    members: Members,
    stop: Stop,
    records: Tensor | None = None,
) -> Descent:
    """Descend until every member has stopped. ``records`` has the loss to beat for each task.

    The host looks at the batch once per window, to take out those that have stopped.
    """
    state = Lbfgs(space, loss_of(members), members.points)
    moving = torch.arange(len(members.owners), device=members.owners.device)
    points, losses = members.points.clone(), state.losses.clone()
    norms, counts = torch.zeros_like(losses), torch.zeros_like(moving)
    settled = torch.zeros_like(moving, dtype=torch.bool)
    gain, taken = torch.full_like(losses, torch.inf), 0
    if records is None:
        records = losses.new_full((int(members.owners.max()) + 1,), torch.inf)
    while True:
        owners, norm = members.owners[moving], state.gradients.norm(dim=1)
        records = records.scatter_reduce(0, owners, state.losses, "amin")
        hopeless = state.losses - records[owners] > stop.patience * gain.clamp_min(stop.gain)
        stuck = ~(gain > stop.gain) & ~(norm < stop.fall * norms[moving])
        done = (norm <= stop.gradient) | stuck | hopeless
        points[moving], losses[moving], norms[moving] = state.points, state.losses, norm
        settled[moving], counts[moving] = done, taken
        staying = (~done).nonzero()[:, 0]
        if taken >= stop.iterations or not len(staying):
            return Descent(members.moved(points), losses, norms, counts, settled)
        if len(staying) < len(moving):
            moving = moving[staying]
            state.keep(staying, loss_of(members[moving]))
        before, window = state.losses, min(_WINDOW, stop.iterations - taken)
        for _ in range(window):
            state.step()
        gain, taken = (before - state.losses) * (_WINDOW / window), taken + window


def _real(vectors: Tensor) -> Tensor:
    return torch.view_as_real(vectors).flatten(1)


def _complex(vectors: Tensor) -> Tensor:
    return torch.view_as_complex(vectors.unflatten(1, (-1, 2)))


def _dot(left: Tensor, right: Tensor) -> Tensor:
    return (left * right).sum(1)
