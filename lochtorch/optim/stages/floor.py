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
    for _ in range(_NEWTON_STEPS):
        below = ~meets_floor(objective, objective.score(members).probability, members.owners)
        if not below.any():
            break
        members = _towards_floor(objective, members, below)
    return members


def lowered(objective: Objective, members: Members) -> Members:
    """Take those that the floor holds back down onto it, where that raises their value."""
    moved = _towards_floor(objective, members, members.multipliers > 0)
    gains = objective.score(moved).value > objective.score(members).value
    return members.moved(torch.where(gains[:, None], moved.points, members.points))


def _towards_floor(objective: Objective, members: Members, chosen: Tensor) -> Members:
    shortfall, gradient = objective.constraint(members)(members.points)
    gradient = objective.space.project(members.points, gradient)
    norm = gradient.norm(dim=1).clamp_min(1e-30)
    length = torch.where(chosen, shortfall / norm, 0).clamp(-0.3, 0.3)
    step = gradient * (-length / norm)[:, None]
    return members.moved(objective.space.retract(members.points, step))
