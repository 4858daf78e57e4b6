"""Meeting a floor on the success probability exactly."""

import torch
from torch import Tensor

from lochtorch.optim.objective import Candidates, Objective

# Newton's method needs a few steps. Only towards a floor of 1 does it converge linearly.
_NEWTON_STEPS = 60


def onto_floor(objective: Objective, candidates: Candidates) -> Candidates:
    """Take those just below the floor onto it, to the last digits, by Newton steps."""
    if objective.floors is None:
        return candidates
    lowest = objective.floors[candidates.problems] * (1 - 1e-13)
    for _ in range(_NEWTON_STEPS):
        below = ~(objective.score(candidates).probability >= lowest)
        if not below.any():
            break
        candidates = _newton_step(objective, candidates, below)
    return candidates


def down_to_floor(objective: Objective, candidates: Candidates) -> Candidates:
    """Take those that the floor holds back down onto it, where that raises their value."""
    if objective.floors is None:
        return candidates
    moved = _newton_step(objective, candidates, candidates.multipliers > 0)
    gains = objective.score(moved).value > objective.score(candidates).value
    return candidates.moved(torch.where(gains[:, None], moved.points, candidates.points))


def balancing_multiplier(objective: Objective, one: Candidates) -> float:
    """The multiplier that keeps a point on its floor. From 0, a descent would slide off it."""
    if objective.floors is None:
        return 0.0
    (_, loss), (shortfall, floor) = (
        measure(one)(one.points) for measure in (objective.loss, objective.constraint)
    )
    loss, floor = (objective.model.project(one.points, slope)[0] for slope in (loss, floor))
    balance = -(floor.conj() * loss).real.sum() / floor.norm().square().clamp_min(1e-12)
    return max(float(balance), 0.0) if shortfall > -1e-3 else 0.0


def _newton_step(objective: Objective, candidates: Candidates, chosen: Tensor) -> Candidates:
    shortfall, gradient = objective.constraint(candidates)(candidates.points)
    gradient = objective.model.project(candidates.points, gradient)
    norm = gradient.norm(dim=1).clamp_min(1e-30)
    length = torch.where(chosen, shortfall / norm, 0).clamp(-0.3, 0.3)
    step = gradient * (-length / norm)[:, None]
    return candidates.moved(objective.model.retract(candidates.points, step))
