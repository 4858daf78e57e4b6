"""geoopt's RiemannianAdam on a batch of points."""

from collections.abc import Callable, Sequence
from math import cos, pi

import torch

from lochtorch.manifold import ManifoldParameter, RiemannianAdam
from lochtorch.optim.lbfgs import Descent
from lochtorch.optim.objective import Loss, Members, Objective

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
    loss_of: Callable[[Members], Loss],
    members: Members,
    rates: Sequence[float],
    *,
    adjust: Callable[[Members], Members] | None = None,
) -> Descent:
    """Take one step with each of the learning ``rates``. The host never waits for the device.

    Adam scales each matrix of each member on its own, so the members do not affect each other. It
    has no stop of its own, and so none is called settled.
    """
    space = objective.space
    parameters = [
        ManifoldParameter(matrix.clone(), manifold=space.manifold)
        for matrix in space.matrices(members.points)
    ]
    adam, loss = RiemannianAdam(parameters), loss_of(members)
    losses, gradients = loss(members.points)
    for step, rate in enumerate(rates, start=1):
        for parameter, gradient in zip(parameters, space.matrices(gradients), strict=True):
            parameter.grad = gradient.contiguous()
        adam.param_groups[0]["lr"] = rate
        adam.step()
        members = members.moved(space.join(parameters))
        if adjust is not None and step % _WINDOW == 0 and step < len(rates):
            members = adjust(members)
            loss = loss_of(members)
        losses, gradients = loss(members.points)
        objective.note_step()
    norms = space.project(members.points, gradients).norm(dim=1)
    counts = torch.full_like(members.owners, len(rates))
    return Descent(members, losses, norms, counts, counts < 0)
