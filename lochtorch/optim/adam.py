"""geoopt's RiemannianAdam on a batch of points."""

from collections.abc import Callable, Sequence
from math import cos, pi

import torch

from lochtorch.manifold import ManifoldParameter, RiemannianAdam
from lochtorch.optim.lbfgs import Descent
from lochtorch.optim.objective import Candidates, Loss, Objective

# Steps between two moves of a floor's multipliers. With fewer, the momentum overshoots the floor.
_WINDOW = 25


def cosine(first: float, last: float, steps: int) -> list[float]:
    """Learning rates that fall from ``first`` towards ``last`` along half a cosine.

    >>> cosine(1.0, 0.0, 2)
    [1.0, 0.5]
    """
    return [last + (first - last) * (1 + cos(pi * step / steps)) / 2 for step in range(steps)]


@torch.no_grad()
def train(
    objective: Objective,
    loss_of: Callable[[Candidates], Loss],
    candidates: Candidates,
    rates: Sequence[float],
    *,
    adjust: Callable[[Candidates], Candidates] | None = None,
) -> Descent:
    """Take one step with each of the learning ``rates``. The host never waits for the device.

    Adam scales each matrix of each candidate on its own, so the candidates do not affect each
    other. It has no stop of its own, and so none is called settled.
    """
    space = objective.model
    parameters = [
        ManifoldParameter(matrix.clone(), manifold=space.manifold)
        for matrix in space.stacks(candidates.points)
    ]
    adam, loss = RiemannianAdam(parameters), loss_of(candidates)
    losses, gradients = loss(candidates.points)
    for step, rate in enumerate(rates, start=1):
        for parameter, gradient in zip(parameters, space.stacks(gradients), strict=True):
            parameter.grad = gradient.contiguous()
        adam.param_groups[0]["lr"] = rate
        adam.step()
        candidates = candidates.moved(space.unstack(parameters).detach())
        if adjust is not None and step % _WINDOW == 0 and step < len(rates):
            candidates = adjust(candidates)
            loss = loss_of(candidates)
        losses, gradients = loss(candidates.points)
        objective.note_step()
    norms = space.project(candidates.points, gradients).norm(dim=1)
    counts = torch.full_like(candidates.problems, len(rates))
    return Descent(candidates, losses, norms, counts, counts < 0)
