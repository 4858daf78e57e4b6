"""What the search asks of a kind of protocol."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lochtorch.manifold import StiefelProduct
from lochtorch.optim import compiled
from lochtorch.optim.wiring import Wiring
from lochtorch.protocols.routes import Branches
from lochtorch.tasks.task import Task


class Traced(NamedTuple):
    """Branches that autograd traces to ``leaves``, whose gradients give that at the points."""

    branches: Branches
    leaves: Sequence[Tensor]
    pull_back: Callable[[Sequence[Tensor]], Tensor]


class Model(StiefelProduct, ABC):
    """A product of Stiefel manifolds whose points are protocols. A task scores their branches.

    Points come as a batch (count, size), and ``problems`` says to which problem each belongs.
    """

    success_share = 1.0
    """The success probability of a protocol whose outcomes are all equally likely."""

    complete = False
    """Whether every history succeeds."""

    @property
    def wiring(self) -> Wiring | None:
        """The trees of two parties for compiled code, if that is how the model is best scored."""
        return None

    @abstractmethod
    def branches(self, points: Tensor, problems: Tensor) -> Branches:
        """What the protocols do when they succeed, as a differentiable function."""

    def traced(self, points: Tensor, problems: Tensor) -> Traced:
        """The same, ready for a gradient. A model that has formulas for it can spare autograd."""
        with torch.inference_mode(False), torch.enable_grad():
            leaf = points.clone().requires_grad_()
            return Traced(self.branches(leaf, problems), [leaf], lambda g: g[0].resolve_conj())

    def closed_form(
        self, task: Task, points: Tensor, data: Sequence[Tensor]
    ) -> tuple[Tensor, Tensor] | None:
        """The values and their gradients without any autograd, where the task knows them."""
        return None

    def project(self, points: Tensor, vectors: Tensor) -> Tensor:
        if not compiled.moves(self, points):
            return super().project(points, vectors)
        from lochtorch.optim.compiled.descent_kernels import project  # This loads Numba.

        arrays = (np.ascontiguousarray(part.numpy(force=True)) for part in (points, vectors))
        return torch.from_numpy(project(*arrays, np.array(self.groups)))

    def step_work(self, task: Task) -> int:
        """About how many entries one step of one point touches."""
        return 8 * self.size

    def chunk(self, task: Task, device: torch.device) -> int:
        """How many points to score at once."""
        return 2**20
