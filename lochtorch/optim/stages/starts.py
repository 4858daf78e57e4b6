"""Where a search begins. Everything is drawn on the CPU, so a seed means the same on any device."""

from collections.abc import Sequence

import torch
from torch import Tensor

from lochtorch.manifold import orthonormalize
from lochtorch.optim.dense_trees import DenseTrees
from lochtorch.protocols.layout import Layout, Operators

# Structured starts are built as whole protocols, which for many copies costs more than they gain.
_LARGEST_STRUCTURED = 2**16
# Small spreads leave a saddle, and large ones the basin, with less of the point left.
_SPREADS = (0.1, 0.3, 0.6, 2.0)
# Enough noise for a near-diagonal start to leave its symmetries, and too little to lose its form.
_BLUR = 0.15


def haar(space: DenseTrees, count: int, generator: torch.Generator) -> Tensor:
    """Uniformly random points."""
    return space.normalize(_gaussian((count, space.size), generator))


def near_diagonal(
    space: DenseTrees, count: int, generator: torch.Generator, relabelings: Sequence[Tensor]
) -> Tensor:
    """Near-diagonal instruments, which keep most of the entanglement that a random one destroys.

    At the end of each branch all parties apply the same one of the ``relabelings``, which hold, for
    each party, permutations of its basis. A descent cannot change that choice, and from Haar-random
    points it seldom finds the best one in every branch.
    """
    layout = space.layout
    choices = _choices(layout, count, len(relabelings[0]) if relabelings else 1, generator)
    steps = _filters(space, count, generator)
    for index, shape in enumerate(layout.steps):
        if relabelings and shape.party not in layout.parties[index + 1 :]:
            known = shape.histories * shape.outcomes
            stride = choices.shape[1] // known if _sees_all(layout, index) else 0
            chosen = choices[:, torch.arange(known) * stride]
            rows = relabelings[shape.party][chosen].view(count, *shape.array[:2], 1, -1, 1)
            steps[index] = steps[index].gather(-2, rows.expand(steps[index].shape))
    points = space.encode(Operators(layout.parties, tuple(steps)))
    return perturb(space, points[None], generator, spreads=(_BLUR,))[0]


def perturb(
    space: DenseTrees,
    points: Tensor,
    generator: torch.Generator,
    spreads: tuple[float, ...] = _SPREADS,
) -> Tensor:
    """Points near ``points``, of shape (tasks, count, size). All tasks get the same noise.

    The spreads, which are taken in turn, are the length of the noise on each unit column.
    """
    count = points.shape[1]
    noise = space.matrices(_gaussian((count, space.size), generator))
    scales = torch.tensor(spreads, dtype=torch.float64)[torch.arange(count) % len(spreads)]
    shifts = space.join([part / part.shape[-2] ** 0.5 for part in noise]) * scales[:, None]
    return space.normalize((points + shifts.to(points)).flatten(0, 1)).view(points.shape)


def has_structure(layout: Layout) -> bool:
    """Whether near_diagonal starts exist for the layout, and are worth their cost."""
    narrows = any(step.dim_after < step.dim_before for step in layout.steps)
    return layout.entries <= _LARGEST_STRUCTURED and not narrows


def _sees_all(layout: Layout, index: int) -> bool:
    """Whether the step knows the outcomes of all steps before it."""
    return layout.steps[index].histories > 1 or all(s.outcomes == 1 for s in layout.steps[:index])


def _filters(space: DenseTrees, count: int, generator: torch.Generator) -> list[Tensor]:
    """Steps whose outcomes weight the basis states at random, and otherwise do nothing."""
    steps, first = [], dict[tuple[int, ...], Tensor]()
    for shape, idle in zip(space.layout.steps, space.idle.steps, strict=True):
        # The power makes the filters sharp: each basis state goes mostly to one outcome.
        weights = _gaussian((count, *shape.array[:3], 1, shape.dim_before), generator).abs() ** 4
        # In every other start all parties make the same check, and so can compare their outcomes.
        weights[::2] = first.setdefault(weights.shape[2:], weights)[::2, :1].clone()
        weights /= weights.norm(dim=(2, 3), keepdim=True)
        steps.append(orthonormalize(idle.sum((2, 3), keepdim=True)) * weights)
    return steps


def _choices(layout: Layout, count: int, options: int, generator: torch.Generator) -> Tensor:
    """An option for each full history. Start by start, it follows more of the first outcomes."""
    total, spans, remaining = len(layout.success), [], len(layout.success)
    for index, shape in enumerate(layout.steps):
        remaining //= shape.outcomes
        if shape.outcomes > 1 and _sees_all(layout, index):
            spans.append(remaining)
    if all(shape.histories == 1 for shape in layout.steps):
        spans = [total]  # Nobody learns an outcome in time to act on it.
    span = torch.tensor(spans)[torch.arange(count) % len(spans)]
    drawn = torch.randint(options, (count, total), generator=generator)
    return drawn.gather(1, torch.arange(total) // span[:, None])


def _gaussian(shape: tuple[int, ...], generator: torch.Generator) -> Tensor:
    return torch.randn(shape, dtype=torch.complex128, generator=generator)
