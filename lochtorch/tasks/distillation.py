"""Entanglement distillation."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from lochtorch.errors import InputError, TooLargeError
from lochtorch.limits import MAX_STATE_DIMENSION
from lochtorch.protocols.routes import Branches
from lochtorch.protocols.subsets import are_many
from lochtorch.quantum.checks import whole_number
from lochtorch.quantum.parties import Dims
from lochtorch.quantum.state import State
from lochtorch.quantum.states import maximally_entangled
from lochtorch.tasks.contraction.vectors import pair_overlap, pair_overlap_and_gradients
from lochtorch.tasks.conversion import Conversion
from lochtorch.tasks.task import Score, Task

# Up to this product of the ranks, pulling Φ back as a vector is quicker than as an operator.
_LOW_RANK = 16


class Distillation(Conversion):
    """Make one maximally entangled state, as faithfully as possible, from noisy copies.

    The value is Σ_j <Φ|ρ_j|Φ> / Σ_j Tr ρ_j over the success histories j, where ρ_j is the
    unnormalised output and Φ is the Bell state, or the GHZ state of more parties.

    Args:
        copies: The shared states, as kets or density matrices.
        success: "all", "zero" (every outcome is 0), "agree" (the parties report the same), or a
            list of outcome histories.
        min_success_probability: A floor on the probability of success.
        dims: One copy's dimensions, or a list of them, for states that do not carry their own.
        target_dim: The local dimension of Φ. The default is the smallest of the first copy.

    >>> from lochtorch import states
    >>> task = Distillation([states.depolarizing(0.4)] * 2)
    >>> round(task.evaluate(task.do_nothing()).item(), 9)
    0.7
    """

    ceiling = 1.0

    def __init__(
        self,
        copies: Any,
        success: Any = "all",
        min_success_probability: float | None = None,
        *,
        dims: Sequence[Any] | None = None,
        target_dim: int | None = None,
    ) -> None:
        super().__init__(copies, target_dim, success, min_success_probability, dims=dims)

    def _wanted(self, target: Any, dims: Sequence[Any] | None) -> tuple[State, ...]:
        """Φ, of the dimension ``target``."""
        first = self.copies[0].dims
        if target is None and min(first) < 2:
            raise InputError(
                f"copies[0] must have dimension 2 or more for every party, got {list(first)}"
            )
        self.target_dim = whole_number("target_dim", min(first) if target is None else target, 2)
        if self.target_dim ** len(first) > MAX_STATE_DIMENSION:
            raise TooLargeError(
                f"target_dim {self.target_dim} gives {len(first)} parties a target of more than "
                f"the {MAX_STATE_DIMENSION} dimensions that a state may have"
            )
        return (maximally_entangled(self.target_dim, len(first)),)

    def _handed_out(self, dims_out: Dims) -> tuple[Dims, list[State]]:
        """The first copy, even if it does not fill the output."""
        return self.copies[0].dims, [self.copies[0]]

    @cached_property
    def _order(self) -> Dims:
        return tuple(range(self.parties))

    def score(self, branches: Branches, data: Sequence[Tensor]) -> Score:
        if _is_small(branches, data) and not data[0].requires_grad:
            overlap = pair_overlap(branches, data[0])
            return Score(overlap, torch.ones_like(overlap))
        return super().score(branches, data)

    def value_and_gradients(
        self, branches: Branches, data: Sequence[Tensor]
    ) -> tuple[Tensor, list[Tensor]] | None:
        """The value and its gradient in each party's operators, where that needs no autograd."""
        if type(self).score is Distillation.score and _is_small(branches, data):
            return pair_overlap_and_gradients(branches, data[0])
        return None

    def columns(self) -> dict[str, float]:
        if type(self).score is not Distillation.score:
            return Task.columns(self)
        # The other copies, however many, are only discarded.
        if self.copies[0].dims != self.dims_out:
            return Task.columns(self.on_copies(self.copies[:2]) if are_many(self.copies) else self)
        return {"doing_nothing": float((self.targets[0] * self.copies[0]).sum().real)}

    def on_copies(self, copies: Sequence[State]) -> "Distillation":
        floor = self.min_success_probability
        return Distillation(copies, self.success, floor, target_dim=self.target_dim)


def _is_small(branches: Branches, data: Sequence[Tensor]) -> bool:
    """Whether two parties act at low rank on one group of copies, and every history counts."""
    if not branches.complete or not len(branches.operators) == len(data) == 2:
        return False
    return branches.operators[0].shape[3] * branches.operators[1].shape[3] <= _LOW_RANK
