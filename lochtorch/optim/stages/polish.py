"""The exact part of a search: the finalists converge in double precision, and one is chosen."""

from typing import NamedTuple

import torch
from torch import Tensor

from lochtorch.optim.lbfgs import Stop
from lochtorch.optim.methods import Method
from lochtorch.optim.objective import Members, Objective
from lochtorch.optim.result import Status
from lochtorch.optim.stages.floor import meets_floor, restore

_COLLAPSE = 1e-3


class Polished(NamedTuple):
    """The best point of one task, on the CPU. It is not ``feasible`` if it misses the floor."""

    point: Tensor
    probability: float
    feasible: bool
    status: Status
    gradient_norm: float
    iterations: int


def polish(
    objective: Objective, finalists: Members, known: Tensor, stop: Stop, method: Method
) -> list[Polished]:
    """The best of each task's finalists and ``known`` points (tasks, count, size), converged."""
    tasks = torch.arange(len(known), device=known.device)
    given = Members.at(known, tasks)
    champion = known[tasks, _merit(objective, given).view(len(tasks), -1).argmax(1)]
    grid = torch.arange(len(finalists.owners), device=known.device).view(len(tasks), -1)
    finalists = finalists.in_double()
    finalists = finalists.moved(objective.space.normalize(finalists.points))[grid]
    # The best known point is polished too, with the multiplier of the leader.
    entrants = finalists.beside(finalists[:, :1].moved(champion[:, None])).flattened()
    descent = method.converge(objective, entrants, stop)
    if objective.floors is not None:
        descent = descent._replace(members=restore(objective, descent.members))
    # Should the polish have lost anything, the known point stands as it was.
    merits = _merit(objective, descent.members).view(len(tasks), -1)
    unpolished = _merit(objective, Members.at(champion[:, None], tasks))
    kept = unpolished > merits.amax(1) + 1e-12
    chosen = tasks * merits.shape[1] + torch.where(kept, merits.shape[1] - 1, merits.argmax(1))
    best = descent.members[chosen]
    best = best.moved(torch.where(kept[:, None], champion, best.points))
    values, probabilities = objective.score(best)
    feasible = meets_floor(objective, probabilities, best.owners) & values.isfinite()
    columns = (probabilities, feasible, *(column[chosen] for column in descent[2:]))
    results = []
    for row in zip(best.points.cpu(), *(column.tolist() for column in columns), strict=True):
        point, probability, meets, norm, steps, settled = row
        if objective.floors is None and probability < _COLLAPSE * objective.chance:
            status = Status.COLLAPSED
        elif not settled:
            status = Status.BUDGET_EXHAUSTED
        else:
            # Along a flat valley the value settles to rounding while the gradient is still above
            # the tolerance. What is left to gain goes with the square of the gradient.
            status = Status.CONVERGED if norm**2 <= stop.gradient else Status.STALLED
        results.append(Polished(point, probability, meets, status, norm, steps))
    return results


def _merit(objective: Objective, members: Members) -> Tensor:
    """The value, with ties going to the likelier protocol, and those below a floor last."""
    values, probabilities = objective.score(members)
    merit = values + 1e-10 * probabilities.clamp_min(1e-300).log()
    usable = meets_floor(objective, probabilities, members.owners) & values.isfinite()
    usable &= probabilities > 1e-10 * objective.chance  # Below this the value is rounding noise.
    return torch.where(usable, merit, 1e15 * (probabilities - 2))
