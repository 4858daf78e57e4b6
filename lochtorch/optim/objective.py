"""The loss of a batch of points, each of which belongs to one of several tasks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from lochtorch.optim.resources import chunk_size
from lochtorch.optim.search_space import SearchSpace
from lochtorch.tasks.task import Score, Task

Loss = Callable[[Tensor], tuple[Tensor, Tensor]]

# The search aims this far above a floor, in log p, so that rounding cannot leave it below.
_FLOOR_MARGIN = 1e-10


@dataclass(frozen=True)
class Members:
    """Points under way. Each belongs to the task ``owners[i]``.

    A floor on the probability enters as an augmented Lagrangian, with each member's own
    ``multipliers`` and ``stiffness``.
    """

    points: Tensor
    owners: Tensor
    multipliers: Tensor
    stiffness: Tensor

    @classmethod
    def at(cls, points: Tensor, tasks: Tensor) -> "Members":
        """New members at ``points``, of shape (tasks, count, size)."""
        owners = tasks.repeat_interleave(points.shape[1], output_size=points.shape[:2].numel())
        zeros = torch.zeros(len(owners), dtype=points.dtype.to_real(), device=points.device)
        return cls(points.flatten(0, 1), owners, zeros, zeros + 3)

    def __getitem__(self, index: Any) -> "Members":
        return Members(*(field[index] for field in vars(self).values()))

    def assign(self, index: Tensor, others: "Members") -> None:
        """Put ``others`` in these places."""
        for name, field in vars(self).items():
            field[index] = getattr(others, name)

    def beside(self, others: "Members") -> "Members":
        """Join two sets of members with the axes (tasks, count)."""
        pairs = zip(vars(self).values(), vars(others).values(), strict=True)
        return Members(*(torch.cat(pair, 1) for pair in pairs))

    def flattened(self) -> "Members":
        """Members with the axes (tasks, count) as one batch."""
        return Members(*(field.flatten(0, 1) for field in vars(self).values()))

    def in_double(self) -> "Members":
        """The same members in double precision."""
        points = self.points.to(torch.complex128)
        return Members(points, self.owners, self.multipliers.double(), self.stiffness.double())

    def moved(self, points: Tensor) -> "Members":
        """The same members at other points."""
        return replace(self, points=points)


class Objective:
    """Scores and gradients, computed in chunks that bound the memory."""

    def __init__(
        self, tasks: Sequence[Task], space: SearchSpace, device: torch.device, dtype: torch.dtype
    ) -> None:
        self.space, self.dtype, self._task = space, dtype, tasks[0]
        columns = zip(*(task.data for task in tasks), strict=True)
        self._data = [torch.stack(column).to(device, dtype) for column in columns]
        self._chunk = chunk_size(tasks[0].cost(space.route), device)
        self.chance = float(space.layout.success.mean())
        """The success probability of a protocol whose outcomes are all equally likely."""
        self.floors: Tensor | None = None
        if tasks[0].min_success_probability is not None:
            floors = [task.min_success_probability for task in tasks]
            self.floors = torch.tensor(floors, dtype=dtype.to_real()).to(device)

    def _chunks(self, owners: Tensor) -> Iterator[tuple[slice, list[Tensor]]]:
        for start in range(0, len(owners), self._chunk):
            part = slice(start, start + self._chunk)
            yield part, [data if len(data) == 1 else data[owners[part]] for data in self._data]

    @torch.no_grad()
    def score(self, members: Members) -> Score:
        """The members' values and success probabilities."""
        scores = [
            self._task.score(self.space.branches(members.points[part]), data)
            for part, data in self._chunks(members.owners)
        ]
        return Score(*map(torch.cat, zip(*scores, strict=True)))

    def shortfall(self, probability: Tensor, owners: Tensor) -> Tensor:
        """log(floor / p), which must not be positive."""
        assert self.floors is not None
        return self.floors[owners].log() + _FLOOR_MARGIN - probability.clamp_min(1e-30).log()

    def loss(self, members: Members, caution: float, barrier: float = 0) -> Loss:
        """The function to minimise for these members.

        ``caution`` is what success by mere chance costs. The cost grows as 1 / p, which keeps the
        search away from probabilities so small that the value is rounding noise.
        ``barrier`` keeps every outcome of the first measurement in use. One that has died out has
        no gradient, and so can no longer turn into something better.
        """

        def penalised(points: Tensor, score: Score, part: slice) -> Tensor:
            loss = -score.value
            if barrier:
                weights = self.space.first_weights(points)
                loss = loss - barrier * (weights + 1e-12).log().sum(1)
            if self.floors is not None:
                multiplier, stiffness = members.multipliers[part], members.stiffness[part]
                shortfall = self.shortfall(score.probability, members.owners[part])
                push = (multiplier + stiffness * shortfall).clamp_min(0)
                loss = loss + (push.square() - multiplier.square()) / (2 * stiffness)
            if self.chance < 1:
                loss = loss + caution * self.chance / score.probability.clamp_min(1e-16)
            return loss

        return self._differentiated(members, penalised)

    def constraint(self, members: Members) -> Loss:
        """The shortfall as a function of the points."""
        return self._differentiated(
            members, lambda _, score, part: self.shortfall(score.probability, members.owners[part])
        )

    def _differentiated(
        self, members: Members, measure: Callable[[Tensor, Score, slice], Tensor]
    ) -> Loss:
        chunks = list(self._chunks(members.owners))

        def value_and_gradient(points: Tensor) -> tuple[Tensor, Tensor]:
            values, gradients = [], []
            for part, data in chunks:
                with torch.inference_mode(False), torch.enable_grad():
                    leaf = points[part].clone().requires_grad_()
                    value = measure(leaf, self._task.score(self.space.branches(leaf), data), part)
                    gradients.append(torch.autograd.grad(value.sum(), leaf)[0])
                values.append(value.detach())
            # One member outside the objective's domain must not spoil the batch.
            value = _joined(values).nan_to_num(torch.inf, torch.inf, torch.inf)
            gradient = torch.view_as_real(_joined(gradients)).nan_to_num_(0, 0, 0)
            return value, torch.view_as_complex(gradient)

        return value_and_gradient


def _joined(parts: list[Tensor]) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(parts)
