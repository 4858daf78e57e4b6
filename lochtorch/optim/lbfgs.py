"""Riemannian L-BFGS for a batch, in which each candidate has its own step and its own stop."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.linalg import vector_norm

from lochtorch.manifold import StiefelProduct, orthonormalize_near
from lochtorch.optim import compiled
from lochtorch.optim.objective import Candidates, Loss, Objective

# The steps that are remembered. More learn the curvature better, and cost time and memory in each.
MEMORY = 5
# The steps between two waits for the device. More also keep finished starts running for longer.
_WINDOW = 8
# Caps the stretch of a node's steps. Less revives rarer nodes, and may overshoot them.
LIGHTEST_NODE = 0.02
# Gains that fall to this share within a window are ending. More drops a slow start sooner.
_STEEP_FALL = 0.03
# A larger nudge leaves a saddle sooner, and takes longer to undo at an optimum.
NUDGE = 1e-4


@dataclass(frozen=True)
class Stop:
    """When a candidate stops.

    Attributes:
        iterations: After this many steps.
        gradient: Once its gradient norm is this small.
        gain: Once its loss falls by no more than this in a window of steps.
        fall: But not while its gradient norm falls by this factor in a window. That shows progress
            where the loss has no digits left to show it.
        patience: Once so many windows at its present pace would not take it past the best candidate
            of its task. It gets fewer while its gains shrink fast.
        margin: By how much it must be able to pass.
    """

    iterations: int
    gradient: float
    gain: float
    fall: float = 0.0
    patience: float = torch.inf
    margin: float = 0.0


class Descent(NamedTuple):
    """Where the candidates stopped. ``settled`` is false for those that ran out of steps."""

    candidates: Candidates
    losses: Tensor
    gradient_norms: Tensor
    iterations: Tensor
    settled: Tensor

    def go_on(self, index: Tensor, further: "Descent") -> None:
        """Record that these candidates have descended further."""
        self.candidates.assign(index, further.candidates)
        self.losses[index], self.gradient_norms[index] = further.losses, further.gradient_norms
        self.iterations[index] += further.iterations
        self.settled[index] = further.settled


class Lbfgs:
    """The state of the candidates that still move. No method waits for the device.

    Every step costs one evaluation for every candidate. A candidate whose trial point is no better
    stays where it is, and tries a shorter step next time, so that no line search holds up the
    batch. The curvature pairs stay in the ambient space, in the compact form of Byrd, Nocedal and
    Schnabel.
    """

    def __init__(self, space: StiefelProduct, loss: Loss, points: Tensor) -> None:
        self._space, self._slot = space, 0
        # Vectors are real rows (batch, 1, size), and numbers have the shape (batch, 1, 1).
        # Each point lies beside its gradient, and each step beside the gradient's change.
        self._state = as_rows(points.contiguous()).repeat(1, 2, 1)
        self.evaluate(loss)
        batch, _, size = self._state.shape
        self._pairs = self._state.new_zeros(batch, 2, MEMORY, size)
        self._curvatures = self._state.new_zeros(batch, 1, MEMORY)
        # The transposed inverse of R, where R[i, j] = s_i · y_j if pair i is no newer than pair j.
        self._inverse = self._state.new_zeros(batch, MEMORY, MEMORY)
        self._scales, self._trust = torch.ones_like(self._losses), torch.ones_like(self._losses)
        self._stretch = torch.ones_like(self._losses)

    @property
    def points(self) -> Tensor:
        """Where the candidates are."""
        return as_points(self._state[:, :1])

    @property
    def losses(self) -> Tensor:
        """The candidates' losses."""
        return self._losses.view(-1)

    @property
    def gradient_norms(self) -> Tensor:
        """The norms of the Riemannian gradients."""
        return vector_norm(self._state[:, 1], dim=1)

    def evaluate(self, loss: Loss) -> None:
        """Go on with this loss, which may differ a little from the last."""
        self._loss, points = loss, self.points
        losses, self._ambient = loss(points)
        self._losses = losses.view(-1, 1, 1)
        self._state = _beside(points, self._space.project(points, self._ambient))

    def nudge(self, chosen: Tensor) -> None:
        """Move the chosen candidates a little, off any saddle. :meth:`evaluate` must follow."""
        moved = nudged(self._space, self.points, NUDGE)
        self._state = as_rows(torch.where(chosen[:, None], moved, self.points))

    def keep(self, index: Tensor, loss: Loss) -> None:
        """Go on with these candidates only."""
        self._loss = loss
        for name, value in vars(self).items():
            if isinstance(value, Tensor):
                setattr(self, name, value.index_select(0, index))

    def precondition(self) -> None:
        """Stretch the steps of nodes that are seldom reached, whose curvature is as much lower."""
        if self._space.branching:
            weights = self._space.node_weights(self._ambient)
            self._stretch = (weights + LIGHTEST_NODE).reciprocal()[:, None]

    @torch.inference_mode()
    def step(self) -> None:
        """Try one step, of length 1 at most, with each candidate."""
        space, (points, gradients) = self._space, self._state.split(1, 1)
        direction = self._newton_direction(gradients)
        trust = self._trust.minimum(vector_norm(direction, dim=2, keepdim=True).reciprocal_())
        moved = as_points(points.addcmul(direction, trust, value=-1))
        stacks = [self._retracted(stack) for stack in space.stacks(moved)]
        trial = space.unstack(stacks)
        losses, self._ambient = self._loss(trial)
        losses, state = losses.view(-1, 1, 1), _beside(trial, space.tangent(stacks, self._ambient))
        pair = state - self._state
        slope = torch.bmm(pair[:, :1], gradients.mT)
        curvature, concave = self._remember(pair)
        # Below rounding the losses say nothing, and the slopes at both ends predict the rise.
        rise = losses - self._losses
        clear = rise.abs() > 16 * torch.finfo(rise.dtype).eps
        accepted = torch.where(clear, rise, slope.add_(curvature, alpha=0.5)) < 0
        self._losses = torch.where(accepted, losses, self._losses)
        self._state = torch.where(accepted, state, self._state)
        trust = trust.addcmul_(trust, accepted, value=9).mul_(0.3)  # Times 3, or times 0.3.
        self._trust = torch.where(concave, trust, trust.clamp_max(1))

    def _retracted(self, stack: Tensor) -> Tensor:
        return orthonormalize_near(stack)

    def _stretched(self, rows: Tensor) -> Tensor:
        """The first guess of the inverse Hessian, but for its scale, applied to the rows."""
        return rows * self._stretch

    def _newton_direction(self, gradients: Tensor) -> Tensor:
        steps, changes = self._pairs.unbind(1)
        weights = torch.bmm(torch.bmm(gradients, steps.mT), self._inverse)
        rest = torch.baddbmm(gradients, weights, changes, alpha=-1)
        rest = self._stretched(rest).mul_(self._scales)
        weights.mul_(self._curvatures).baddbmm_(rest, changes.mT, alpha=-1)
        return rest.baddbmm_(torch.bmm(weights, self._inverse.mT), steps)

    def _remember(self, pair: Tensor) -> tuple[Tensor, Tensor]:
        """Replace the oldest pair, by a blank where its curvature is not positive."""
        slot, change = self._slot, pair[:, 1:]
        self._slot = (slot + 1) % MEMORY
        self._pairs.select(2, slot).copy_(pair)
        overlaps = torch.bmm(change, self._pairs[:, 0].mT)
        curvature = overlaps.narrow(2, slot, 1)
        squared = torch.bmm(self._stretched(change), change.mT)
        concave = ~(curvature.sub(squared, alpha=1e-8) > 1e-30)
        self._inverse.narrow(2, slot, 1).zero_()
        row = overlaps.baddbmm(overlaps, self._inverse, beta=0, alpha=-1)
        row.narrow(2, slot, 1).fill_(1)
        self._inverse.narrow(1, slot, 1).copy_(row.div_(curvature).masked_fill_(concave, 0))
        self._curvatures.narrow(2, slot, 1).copy_(curvature)
        self._scales = torch.where(concave, self._scales, curvature / squared)
        return curvature, concave


def _beside(points: Tensor, gradients: Tensor) -> Tensor:
    return torch.cat([as_rows(points), as_rows(gradients)], 1)


def minimize(
    objective: Objective,
    loss_of: Callable[[Candidates], Loss],
    candidates: Candidates,
    stop: Stop,
    records: Tensor | None = None,
    *,
    adjust: Callable[[Candidates], Candidates] | None = None,
    method: Callable[[StiefelProduct, Loss, Tensor], Lbfgs] | None = None,
) -> Descent:
    """Descend until every candidate has stopped. ``records`` has the loss to beat for each task.

    The host looks at the batch once per window, to take out those that have stopped. Before that,
    ``adjust`` may change the candidates' multipliers. None has settled while that moves its loss.
    """
    method = method or _quickest(objective.model, candidates.points)
    state = method(objective.model, loss_of(candidates), candidates.points)
    moving = torch.arange(len(candidates.problems), device=candidates.problems.device)
    current, candidates, losses = candidates, candidates[moving], state.losses.clone()
    norms, counts = torch.zeros_like(losses), torch.zeros_like(moving)
    settled = torch.zeros_like(moving, dtype=torch.bool)
    assured, drift = torch.full_like(losses, torch.inf), torch.zeros_like(losses)
    gain = earlier = assured.clone()
    if records is None:
        records = losses.new_full((int(candidates.problems.max()) + 1,), torch.inf)
    taken = 0
    while True:
        loss, norm = state.losses, state.gradient_norms
        done = (norm <= stop.gradient) | ~((gain > stop.gain) | (norm < stop.fall * norms[moving]))
        if adjust is not None:
            done &= ~(drift > stop.gain) & (taken > 0)
        if stop.patience < torch.inf:
            # One that is still below its floor looks better than it is, and sets no record.
            assured[moving] = loss if adjust is None else loss + stop.patience * drift.nan_to_num()
            best = records.scatter_reduce(0, candidates.problems, assured, "amin")[current.problems]
            done |= loss - _prospect(gain, earlier, stop, taken) > best - stop.margin
        losses[moving], norms[moving], settled[moving], counts[moving] = loss, norm, done, taken
        staying = (~done).nonzero()[:, 0]
        if taken >= stop.iterations or len(staying) < len(moving):
            candidates.assign(moving, current.moved(state.points.clone()))
            if taken >= stop.iterations or not len(staying):
                return Descent(candidates, losses, norms, counts, settled)
            moving, current = moving[staying], current[staying]
            gain, drift = gain[staying], drift[staying]
            state.keep(staying, loss_of(current))
        before, window = state.losses, min(_WINDOW, stop.iterations - taken)
        state.precondition()
        for _ in range(window):
            state.step()
            objective.note_step()
        earlier, gain, taken = gain, (before - state.losses) * (_WINDOW / window), taken + window
        if adjust is not None:
            # One that did not yield to the last push sits at a kink, or cannot reach its floor.
            stubborn = (drift > stop.gain) & (gain < 0.01 * drift)
            stiffness = torch.where(stubborn, 8 * current.stiffness, current.stiffness)
            state.nudge(stubborn)
            current = adjust(replace(current, points=state.points, stiffness=stiffness))
            before = state.losses
            state.evaluate(loss_of(current))
            drift = (state.losses - before).abs()


def _quickest(space: StiefelProduct, points: Tensor) -> Callable[..., Any]:
    if not compiled.moves(space, points):
        return Lbfgs
    from lochtorch.optim.compiled.descent import CompiledLbfgs  # This loads Numba.

    return CompiledLbfgs


def _prospect(gain: Tensor, earlier: Tensor, stop: Stop, taken: int) -> Tensor:
    """How much more a candidate may gain, after these gains in its last two windows."""
    if taken <= _WINDOW:
        return stop.patience * gain
    # Only a steep fall of the gains shows that the end is near: a plateau begins with a mild one.
    windows = (gain / (_STEEP_FALL * earlier)).square().nan_to_num()
    return windows.clamp(2 if taken <= 2 * _WINDOW else 0.5, stop.patience) * gain


def nudged(space: StiefelProduct, points: Tensor, size: float, fill: complex = 0) -> Tensor:
    """The points moved a little, in a direction that has no symmetry and needs no seed.

    Each entry moves in proportion to itself plus ``fill``. With none, zeros stay zeros.
    """
    places = torch.arange(points.shape[1], dtype=points.dtype.to_real(), device=points.device)
    return space.retract(points, (points + fill) * (size * places.square().cos()))


def as_rows(vectors: Tensor) -> Tensor:
    """Complex vectors (batch, size) as real rows (batch, 1, 2 size)."""
    return torch.view_as_real(vectors).view(vectors.shape[0], 1, -1)


def as_points(rows: Tensor) -> Tensor:
    """The inverse of :func:`as_rows`."""
    return torch.view_as_complex(rows.view(rows.shape[0], -1, 2))
