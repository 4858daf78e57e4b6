"""L-BFGS whose steps are compiled. It takes the same steps as the plain one, up to rounding."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from lochtorch.manifold import StiefelProduct
from lochtorch.optim.compiled import descent_kernels as kernels
from lochtorch.optim.lbfgs import LIGHTEST_NODE, MEMORY, NUDGE, nudged
from lochtorch.optim.objective import Loss


class CompiledLbfgs:
    """The methods of ``Lbfgs``, on arrays of NumPy."""

    def __init__(self, space: StiefelProduct, loss: Loss, points: Tensor) -> None:
        self._space, self._oldest = space, 0
        self._groups = np.array(space.groups, dtype=np.int64)
        self._points = points.numpy(force=True).copy().view(float)
        batch, size = self._points.shape
        self._numbers = np.ones((batch, kernels.NUMBERS))
        self._pairs = np.empty((batch, MEMORY, 2, size))
        self._inverses, self._stretch = np.zeros((batch, MEMORY)), np.ones((batch, size))
        self.evaluate(loss)

    @property
    def points(self) -> Tensor:
        return torch.from_numpy(self._points.view(complex))

    @property
    def losses(self) -> Tensor:
        return torch.from_numpy(self._numbers[:, kernels.LOSS].copy())

    @property
    def gradient_norms(self) -> Tensor:
        return torch.from_numpy(np.sqrt(np.vecdot(self._gradients, self._gradients)))

    def evaluate(self, loss: Loss) -> None:
        self._loss = loss
        self._numbers[:, kernels.LOSS], self._gradients = self._at(self._points.view(complex))

    def nudge(self, chosen: Tensor) -> None:
        if (rows := chosen.numpy()).any():
            self._points[rows] = nudged(self._space, self.points[chosen], NUDGE).numpy().view(float)

    def keep(self, index: Tensor, loss: Loss) -> None:
        self._loss, rows = loss, index.numpy()
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray) and value is not self._groups:
                setattr(self, name, value[rows])

    def precondition(self) -> None:
        if self._space.branching:
            kernels.stretches(self._ambient.view(float), self._groups, LIGHTEST_NODE, self._stretch)

    @torch.inference_mode()
    def step(self) -> None:
        memory: tuple[Any, ...] = self._pairs, self._inverses, self._stretch, self._numbers
        state = self._points, self._gradients, *memory, self._oldest
        trial = np.empty_like(self._points)
        kernels.propose(*state, self._groups, trial, points := trial.view(complex))
        losses, gradients = self._at(points)
        kernels.settle(*state, trial, gradients, losses)
        self._oldest = (self._oldest + 1) % MEMORY

    def _at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The losses, and the Riemannian gradients as real rows."""
        losses, ambient = self._loss(torch.from_numpy(points))
        self._ambient = np.ascontiguousarray(ambient.numpy())
        gradients = kernels.project(points, self._ambient, self._groups)
        return np.ascontiguousarray(losses.numpy()), gradients.view(float)
