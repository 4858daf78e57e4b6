"""The loss of trees of different shapes."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from lochtorch.optim.objective import Loss, Members, Objective
from lochtorch.solving.growth.forest import Forest
from lochtorch.solving.growth.tree import Tree
from lochtorch.tasks.task import Score, Task


class ForestObjective(Objective):
    """An objective for one task, in which a member's owner is the index of its tree.

    ``charge`` is told how many leaves each gradient took.
    """

    def __init__(
        self, task: Task, trees: Sequence[Tree], device: torch.device, charge: Callable[[int], None]
    ) -> None:
        self.forest = Forest(trees, task.frame, device)
        self.space = self.forest.space  # type: ignore[assignment]
        self._task, self._charge, self.dtype, self.chance = task, charge, torch.complex128, 1.0
        self._data = [tensor[None].to(device, self.dtype) for tensor in task.data]
        self.work = 8 * self.space.size
        self.floors = None
        if (floor := task.min_success_probability) is not None:
            self.floors = torch.full((len(trees),), floor, dtype=torch.float64, device=device)

    @torch.no_grad()
    def score(self, members: Members) -> Score:
        branches = self.forest.branches(members.points, self.forest.rows(members.owners))
        return self._task.score(branches, self._data)

    def loss(self, members: Members, caution: float = 0, barrier: float = 0) -> Loss:
        def penalised(score: Score) -> Tensor:
            if self.floors is None:
                return -score.value
            shortfall = self.shortfall(score.probability, members.owners)
            push = (members.multipliers + members.stiffness * shortfall).clamp_min(0)
            wall = (push.square() - members.multipliers.square()) / (2 * members.stiffness)
            return wall - score.value

        return self._with_gradient(members, penalised)

    def constraint(self, members: Members) -> Loss:
        return self._with_gradient(
            members, lambda score: self.shortfall(score.probability, members.owners)
        )

    def _with_gradient(self, members: Members, measure: Callable[[Score], Tensor]) -> Loss:
        rows = self.forest.rows(members.owners)

        def value_and_gradient(points: Tensor) -> tuple[Tensor, Tensor]:
            self._charge(len(points) * self.forest.leaves)
            with torch.inference_mode(False), torch.enable_grad():
                leaf = points.clone().requires_grad_()
                value = measure(self._task.score(self.forest.branches(leaf, rows), self._data))
                (gradient,) = torch.autograd.grad(value.sum(), leaf)
            torch.view_as_real(gradient).nan_to_num_(0, 0, 0)
            return value.detach().nan_to_num(torch.inf, torch.inf, torch.inf), gradient

        return value_and_gradient
