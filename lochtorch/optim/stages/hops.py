"""Moves from the best point so far into other basins."""

from collections.abc import Sequence

import torch
from torch import Tensor

from lochtorch.manifold import ComplexStiefel
from lochtorch.optim.dense_trees import DenseTrees
from lochtorch.optim.stages import starts
from lochtorch.protocols.layout import Layout, Operators


def hops(
    space: DenseTrees,
    leaders: Tensor,
    count: int,
    generator: torch.Generator,
    relabelings: Sequence[Tensor],
) -> Tensor:
    """``count`` new starts for each task's leader, of shape (tasks, count, size)."""
    regrown = 0
    if space.layout.adaptive and starts.has_structure(space.layout):
        regrown = 3 * count // 4
    points = starts.perturb(space, leaders[:, None].expand(-1, count - regrown, -1), generator)
    if not regrown:
        return points
    fresh = space.decode(starts.near_diagonal(space, regrown, generator, relabelings))
    grafts = _regrow(space, space.decode(leaders.to("cpu", torch.complex128)), fresh, generator)
    return torch.cat([points, grafts.to(points)], 1)


def _regrow(
    space: DenseTrees, leaders: Operators, fresh: Operators, generator: torch.Generator
) -> Tensor:
    """Replace one outcome of the leader, and all that follows it, by that of a fresh protocol.

    A local optimum often has an outcome that never occurs, or one whose subtree is poor, beside
    others that are already right.
    """
    count = len(fresh.steps[0])
    masks = _subtrees(space.layout, count, generator)
    steps = []
    for mask, old, new in zip(masks, leaders.steps, fresh.steps, strict=True):
        mixed = torch.where(mask[..., None, None, None], new, old[:, None]).flatten(0, 1)
        steps.append(ComplexStiefel().projx(mixed.flatten(2, 4)).reshape(mixed.shape))
    points = space.encode(Operators(leaders.parties, tuple(steps))).view(-1, count, space.size)
    return starts.perturb(space, points, generator, spreads=(0.05,))


def _subtrees(layout: Layout, count: int, generator: torch.Generator) -> list[Tensor]:
    """For each step, which (start, history, outcome) lie in that start's random subtree."""
    measuring = [step for step in layout.steps if step.outcomes > 1]
    widths = torch.tensor([step.histories * step.outcomes for step in measuring[:-1]])
    width = widths[torch.arange(count) % len(widths)][:, None]
    root = (torch.rand(count, 1, generator=generator) * width).long()
    masks = []
    for step in layout.steps:
        own = step.histories * step.outcomes
        inside = (own >= width) & (torch.arange(own) * width // own == root)
        masks.append(inside.view(count, step.histories, step.outcomes))
    return masks
