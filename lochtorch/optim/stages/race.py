"""The rough part of a search: many starts move at once, and the best of each task are kept."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from lochtorch.optim.lbfgs import Stop
from lochtorch.optim.methods import Method
from lochtorch.optim.objective import Candidates, Objective

STOP = Stop(iterations=400, gradient=1e-5, gain=1e-8, patience=30, margin=3e-7)
# Each finalist costs a polish. The second covers a near tie that the race cannot decide.
FINALISTS = 2
AGREEMENT = 1e-6
# The price of 1/p. More keeps starts from collapsing, and hides optima that seldom succeed.
_RARITY_COST = 1e-5
# Steps under the cap on p. Fewer leave a start outside the narrow basin, and more only cost time.
_RARER_STEPS = 48


class Race:
    """The leading points of each task, and the losses of all that have run."""

    def __init__(
        self, objective: Objective, points: Tensor, iterations: int, method: Method
    ) -> None:
        """Run the first starts, from ``points`` of shape (tasks, count, size)."""
        self._objective, self._method = objective, method
        self.tasks = torch.arange(len(points), device=points.device)
        rounding = 4 * torch.finfo(objective.dtype).eps
        self._stop = replace(
            STOP, iterations=method.race_steps(iterations), gain=max(STOP.gain, rounding)
        )
        self._agreement = max(AGREEMENT, 10 * rounding)
        unbeaten = torch.full_like(self.tasks, torch.inf, dtype=objective.dtype.to_real())
        candidates, self._all_losses = self._run(points, self.tasks, unbeaten)
        self._losses, self.finalists = _best(self._all_losses, candidates)
        self.starts = torch.full_like(self.tasks, points.shape[1])

    @property
    def leaders(self) -> Tensor:
        """The best point of each task."""
        return self.finalists.points[::FINALISTS]

    @property
    def agreed(self) -> Tensor:
        """How many starts of each task reached its best value."""
        return (self._all_losses <= self._losses[:, :1] + self._agreement).sum(1)

    def add_starts(self, points: Tensor, tasks: Tensor) -> Tensor:
        """Run more starts for some of the tasks. Returns those whose best value has risen."""
        records = self._losses[:, 0].clone()
        candidates, losses = self._run(points, tasks, records)
        slots = tasks[:, None] * FINALISTS + torch.arange(FINALISTS, device=tasks.device)
        pooled = self.finalists[slots].beside(candidates)
        self._losses[tasks], best = _best(torch.cat([self._losses[tasks], losses], 1), pooled)
        self.finalists.assign(slots.flatten(), best)
        padded = losses.new_full((len(records), losses.shape[1]), torch.inf)
        self._all_losses = torch.cat([self._all_losses, padded.index_copy(0, tasks, losses)], 1)
        self.starts[tasks] += losses.shape[1]
        return (self._losses[:, 0] < records - self._agreement).nonzero()[:, 0]

    def seek_rarer(self, points: Tensor) -> None:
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
            candidates = Candidates.at(points.to(self.leaders).expand(len(tasks), -1, -1), tasks)
            stop = Stop(min(self._stop.iterations, _RARER_STEPS), gradient=1e-5, gain=1e-6)
            loss = partial(objective.capped, caps=ceilings)
            held = self._method.descend(objective, loss, candidates, stop).candidates.points
            self.add_starts(held.view(len(tasks), *points.shape), tasks)

    def _run(self, points: Tensor, tasks: Tensor, records: Tensor) -> tuple[Candidates, Tensor]:
        """The candidates and their losses, both with the axes (tasks, count)."""
        objective = self._objective
        candidates = Candidates.at(points.to(objective.dtype), tasks)
        loss = partial(objective.loss, rarity_cost=_RARITY_COST)
        descent = self._method.descend(
            objective, loss, candidates, self._stop, records, adjust=objective.adjust
        )
        grid = torch.arange(len(descent.losses), device=tasks.device).view(points.shape[:2])
        return descent.candidates[grid], descent.losses[grid]


def _best(losses: Tensor, candidates: Candidates) -> tuple[Tensor, Candidates]:
    """The lowest losses in each row, and their candidates in one flat batch."""
    losses, order = losses.sort(dim=1, stable=True)
    rows = torch.arange(len(losses), device=losses.device).repeat_interleave(FINALISTS)
    return losses[:, :FINALISTS].clone(), candidates[rows, order[:, :FINALISTS].flatten()]
