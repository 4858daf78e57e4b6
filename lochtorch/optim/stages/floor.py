"""Meeting a floor on the success probability exactly."""

import torch
from torch import Tensor

from lochtorch.optim.objective import Members, Objective

_NEWTON_STEPS = 60


def meets_floor(objective: Objective, probability: Tensor, owners: Tensor) -> Tensor:
    """Whether each probability is on or above its floor, but for the last digits."""
    if objective.floors is None:
        return torch.ones_like(probability, dtype=torch.bool)
    return probability >= objective.floors[owners] * (1 - 1e-13)


def restore(objective: Objective, members: Members) -> Members:
    """Take those just below the floor onto it, by Newton steps on the probability."""
    space, constraint = objective.space, objective.constraint(members)
    for _ in range(_NEWTON_STEPS):
        below = ~meets_floor(objective, objective.score(members).probability, members.owners)
        if not below.any():
            break
        shortfall, gradient = constraint(members.points)
        gradient = space.project(members.points, gradient)
        norm = gradient.norm(dim=1).clamp_min(1e-30)
        length = torch.where(below, shortfall / norm, 0).clamp_max(0.3)
        members = members.moved(space.retract(members.points, gradient * (-length / norm)[:, None]))
    return members
