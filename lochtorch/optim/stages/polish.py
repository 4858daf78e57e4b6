"""The exact part of a search: the finalists converge in double precision, and one is chosen."""

from typing import NamedTuple

import torch
from torch import Tensor

from lochtorch.optim.lbfgs import Stop
from lochtorch.optim.methods import Method
from lochtorch.optim.objective import Candidates, Objective
from lochtorch.optim.result import Result, Status
from lochtorch.optim.stages.floor import onto_floor

# Below this share of the usual success probability, a result without a floor has collapsed.
_COLLAPSE = 1e-3


class Polished(NamedTuple):
    """The best point of one task, on the CPU. It is not ``feasible`` if it cannot be handed out."""

    point: Tensor
    probability: float
    feasible: bool
    status: Status
    gradient_norm: float
    iterations: int

    def result(self, starts: int = 1, agreed: int = 1, seconds: float = 0.0) -> Result:
        """A result with this ending, which has yet to be given its protocol."""
        ending = self.gradient_norm, starts, agreed, self.iterations, seconds
        return Result(0.0, self.probability, self.status, None, *ending)


def polish(
    objective: Objective,
    finalists: Candidates,
    stop: Stop,
    method: Method,
    known: Tensor | None = None,
) -> list[Polished]:
    """The best of each task's finalists and ``known`` points (tasks, count, size), converged.

    Without ``known``, each task has one finalist.
    """
    given = finalists.points[:, None] if known is None else known
    tasks = torch.arange(len(given), device=given.device)
    merits = _merit(objective, Candidates.at(given)).view(len(tasks), -1)
    champion, unpolished = given[tasks, merits.argmax(1)], merits.amax(1)
    entrants = finalists.in_double()
    entrants = entrants.moved(objective.model.normalize(entrants.points))
    if known is not None:  # The best known point is polished too, with the leader's multiplier.
        grid = entrants[
            torch.arange(len(entrants.points), device=tasks.device).view(len(tasks), -1)
        ]
        entrants = grid.beside(grid[:, :1].moved(champion[:, None])).flattened()
    descent = method.converge(objective, entrants, stop)
    ends = onto_floor(objective, descent.candidates)
    # Should the polish have lost anything, the known point stands as it was.
    merits = _merit(objective, ends).view(len(tasks), -1)
    kept = unpolished > merits.amax(1) + 1e-12
    chosen = tasks * merits.shape[1] + torch.where(kept, merits.shape[1] - 1, merits.argmax(1))
    best = ends[chosen].moved(torch.where(kept[:, None], champion, ends.points[chosen]))
    score = objective.score(best)
    feasible = objective.usable(score, tasks).isfinite()
    columns = (score.probability, feasible, *(column[chosen] for column in descent[2:]))
    results = []
    for row in zip(best.points.cpu(), *(column.tolist() for column in columns), strict=True):
        point, probability, meets, norm, steps, settled = row
        if objective.floors is None and probability < _COLLAPSE * objective.model.success_share:
            status = Status.COLLAPSED
        elif not settled:
            status = Status.BUDGET_EXHAUSTED
        else:
            # Along a flat valley the value settles to rounding while the gradient is still above
            # the tolerance. What is left to gain goes with the square of the gradient.
            status = Status.CONVERGED if norm**2 <= stop.gradient else Status.STALLED
        results.append(Polished(point, probability, meets, status, norm, steps))
    return results


def _merit(objective: Objective, candidates: Candidates) -> Tensor:
    """The value, with ties going to the likelier protocol, and those below a floor last."""
    score = objective.score(candidates)
    merit = objective.usable(score, candidates.problems)
    merit = merit + 1e-10 * score.probability.clamp_min(1e-300).log()
    return torch.where(merit.isfinite(), merit, 1e15 * (score.probability - 2))
