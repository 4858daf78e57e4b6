"""A task whose objective the user writes."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from math import prod
from typing import Any

import torch
from torch import Tensor

from lochtorch.errors import InputError
from lochtorch.protocols.routes import Branches, Route
from lochtorch.quantum.checks import dimensions, refusal
from lochtorch.quantum.copies import checked_copies, party_dimensions
from lochtorch.quantum.parties import Dims
from lochtorch.quantum.state import check_dimension
from lochtorch.tasks.contraction import contraction_cost, output_states
from lochtorch.tasks.copies import grouped
from lochtorch.tasks.task import Score, Task


class CustomTask(Task):
    """Maximise your own differentiable function of the branches' output states.

    Args:
        copies: The shared states, as kets or density matrices.
        dims_out: The dimension that each party keeps.
        objective: Takes one protocol's outputs, a tensor of shape (branches, D, D) with
            D = prod(dims_out), and returns a real scalar. There is one output for each success
            history, in order, and its trace is that history's probability. The function is run
            under ``torch.vmap``, or in a slower loop if it branches on the data.
        success: As for distillation.
        min_success_probability: A floor on the probability of success.
        dims: One copy's dimensions, or a list of them, for states that do not carry their own.

    >>> task = CustomTask([[0, 1, 1, 0]], (2, 2), lambda outputs: outputs[:, 1, 1].real.sum())
    >>> round(task.evaluate(task.do_nothing()).item(), 9)
    0.5
    """

    def __init__(
        self,
        copies: Any,
        dims_out: Sequence[int],
        objective: Callable[[Tensor], Tensor],
        success: Any = "all",
        min_success_probability: float | None = None,
        *,
        dims: Sequence[Any] | None = None,
    ) -> None:
        self.copies = checked_copies("copies", copies, dims)
        first, kept = self.copies[0].dims, dimensions("dims_out", dims_out)
        if len(kept) != len(first):
            raise refusal("dims_out", f"one dimension for each of the {len(first)} parties", kept)
        check_dimension(prod(kept))
        if not callable(objective):
            raise refusal("objective", "a function of the output states", objective)
        self.objective = objective
        self._vectorizes = True
        dims_in = party_dimensions(self.copies)
        super().__init__(dims_in, kept, success, min_success_probability, dims_first=first)

    @cached_property
    def _groups(self) -> tuple[tuple[Dims, ...], tuple[Tensor, ...]]:
        return grouped(self.copies)

    @cached_property
    def data(self) -> tuple[Tensor, ...]:
        return self._groups[1]

    @property
    def structure(self) -> Hashable:
        return self.objective, tuple(copy.dims for copy in self.copies)

    def score(self, branches: Branches, data: Sequence[Tensor]) -> Score:
        outputs = output_states(branches, self._groups[0], data, summed=False)
        probability = outputs.diagonal(dim1=2, dim2=3).real.sum((1, 2))
        value = self._values(outputs)
        if outputs.requires_grad and not value.requires_grad:
            raise InputError("objective must be differentiable, but its result has no gradient")
        return Score(value.to(probability.dtype), probability)

    def _values(self, outputs: Tensor) -> Tensor:
        if self._vectorizes and len(outputs) > 1:
            try:
                return torch.vmap(self._value)(outputs)
            except RuntimeError:  # A fault of the function itself comes up again in the loop.
                self._vectorizes = False
        return torch.stack([self._value(output) for output in outputs])

    def _value(self, outputs: Tensor) -> Tensor:
        value = self.objective(outputs)
        if not isinstance(value, Tensor):
            raise refusal("the result of objective", "a real scalar tensor", value)
        if value.numel() != 1 or value.is_complex():
            raise InputError(
                f"the result of objective must be a real scalar tensor, "
                f"got {value.dtype} of shape {tuple(value.shape)}"
            )
        return value.reshape(())

    def cost(self, route: Route) -> int:
        return contraction_cost(route)
