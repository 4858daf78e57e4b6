"""The rough part of a search: many starts move at once, and the best of each task are kept."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from lochtorch.optim.adam import train
from lochtorch.optim.lbfgs import Stop
from lochtorch.optim.methods import Method
from lochtorch.optim.objective import Members, Objective
from lochtorch.optim.resources import SMALL_PROBLEM

ADAM_STEPS = 12
ADAM_RATE = 0.3
STOP = Stop(iterations=400, gradient=1e-5, gain=1e-8, patience=30, margin=3e-7)
FINALISTS = 2
AGREEMENT = 1e-6
_CAUTION = 1e-5
_BARRIER = 2e-3
_BARRIER_STEPS = 32
_CHOOSY_STEPS = 48


def explore(objective: Objective, members: Members, iterations: int) -> Members:
    """Take long steps with RiemannianAdam, which carries a start out of shallow basins.

    Small problems gain nothing from it, nor do those for which :func:`spread` follows.
    """
    if objective.work < SMALL_PROBLEM or spreads(objective):
        return members
    rates = [ADAM_RATE] * min(ADAM_STEPS, iterations)
    return train(objective, partial(objective.loss, caution=_CAUTION), members, rates).members


def spread(objective: Objective, members: Members, iterations: int, method: Method) -> Members:
    """Descend for a while with all first outcomes kept in use, where that helps."""
    if not spreads(objective):
        return members
    stop = Stop(min(iterations, _BARRIER_STEPS), gradient=1e-5, gain=1e-6)
    loss = partial(objective.loss, caution=0, barrier=_BARRIER)
    return method.descend(objective, loss, members, stop).members


def spreads(objective: Objective) -> bool:
    """Whether the first measurement has more than two outcomes, none of which fails."""
    layout = objective.space.layout
    return layout.adaptive and layout.steps[0].outcomes > 2 and objective.chance == 1


class Race:
    """The leading points of each task, and the losses of all that have run."""

    def __init__(
        self, objective: Objective, points: Tensor, iterations: int, method: Method
    ) -> None:
        """Run the first heat, from ``points`` of shape (tasks, count, size)."""
        self._objective, self._method = objective, method
        self.tasks = torch.arange(len(points), device=points.device)
        rounding = 4 * torch.finfo(objective.dtype).eps
        self._stop = replace(
            STOP, iterations=method.race_steps(iterations), gain=max(STOP.gain, rounding)
        )
        self._agreement = max(AGREEMENT, 10 * rounding)
        unbeaten = torch.full_like(self.tasks, torch.inf, dtype=objective.dtype.to_real())
        members, self._all_losses = self._run(points, self.tasks, unbeaten)
        self._losses, self.finalists = _best(self._all_losses, members)
        self.starts = torch.full_like(self.tasks, points.shape[1])

    @property
    def leaders(self) -> Tensor:
        """The best point of each task."""
        return self.finalists.points[::FINALISTS]

    @property
    def agreed(self) -> Tensor:
        """How many starts of each task reached its best value."""
        return (self._all_losses <= self._losses[:, :1] + self._agreement).sum(1)

    def heat(self, points: Tensor, tasks: Tensor) -> Tensor:
        """Run more starts for some of the tasks. Returns those whose best value has risen."""
        records = self._losses[:, 0].clone()
        members, losses = self._run(points, tasks, records)
        slots = tasks[:, None] * FINALISTS + torch.arange(FINALISTS, device=tasks.device)
        pooled = self.finalists[slots].beside(members)
        self._losses[tasks], best = _best(torch.cat([self._losses[tasks], losses], 1), pooled)
        self.finalists.assign(slots.flatten(), best)
        padded = losses.new_full((len(records), losses.shape[1]), torch.inf)
        self._all_losses = torch.cat([self._all_losses, padded.index_copy(0, tasks, losses)], 1)
        self.starts[tasks] += losses.shape[1]
        return (self._losses[:, 0] < records - self._agreement).nonzero()[:, 0]

    def choosier(self, points: Tensor) -> None:
        """Run starts that are first held to half of their leader's success probability.

        A protocol that succeeds less often may be better, and yet have a basin so narrow that
        every free descent passes it on its way to the likelier one.
        """
        objective = self._objective
        ceilings = objective.score(self.finalists[::FINALISTS]).probability / 2
        tasks = self.tasks
        if objective.floors is not None:
            tasks = (1.5 * ceilings > objective.floors).nonzero()[:, 0]
            ceilings = ceilings.maximum(objective.floors)
        if len(tasks):
            members = Members.at(points.to(self.leaders).expand(len(tasks), -1, -1), tasks)
            stop = Stop(min(self._stop.iterations, _CHOOSY_STEPS), gradient=1e-5, gain=1e-6)
            loss = partial(objective.capped, ceilings=ceilings)
            held = self._method.descend(objective, loss, members, stop).members.points
            self.heat(held.view(len(tasks), *points.shape), tasks)

    def _run(self, points: Tensor, tasks: Tensor, records: Tensor) -> tuple[Members, Tensor]:
        """The members and their losses, both with the axes (tasks, count)."""
        objective = self._objective
        members = Members.at(points.to(objective.dtype), tasks)
        loss = partial(objective.loss, caution=_CAUTION)
        descent = self._method.descend(
            objective, loss, members, self._stop, records, adjust=objective.adjust
        )
        grid = torch.arange(len(descent.losses), device=tasks.device).view(points.shape[:2])
        return descent.members[grid], descent.losses[grid]


def _best(losses: Tensor, members: Members) -> tuple[Tensor, Members]:
    """The lowest losses in each row, and their members in one flat batch."""
    losses, order = losses.sort(dim=1, stable=True)
    rows = torch.arange(len(losses), device=losses.device).repeat_interleave(FINALISTS)
    return losses[:, :FINALISTS].clone(), members[rows, order[:, :FINALISTS].flatten()]
