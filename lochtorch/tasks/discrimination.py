"""Local discrimination of shared states."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from numbers import Number, Real
from typing import Any

import torch
from torch import Tensor

from lochtorch.errors import InputError
from lochtorch.protocols.routes import Branches, Route
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.checks import distribution, listed, refusal
from lochtorch.tasks.contraction import contraction_cost, output_states
from lochtorch.tasks.copies import Dims, checked_copies, grouped, party_dimensions
from lochtorch.tasks.task import Score, Task


class Discrimination(Task):
    """Guess which of several states is shared, from the history of outcomes alone.

    The value is the probability of a right guess, Σ_j max_i prior_i P(j | i). An optimized
    protocol carries its guess for each history in ``labels``.

    Args:
        hypotheses: For each, a state or a list of copies, alone, or as ``(prior, copies)`` or
            ``{"prior": ..., "copies": ...}``.
        priors: Their probabilities, if not given with them. The default is equal ones.
        dims: One copy's dimensions, or a list of them, for states that do not carry their own.

    >>> task = Discrimination([[1, 0, 0, 1], [0, 1, 1, 0]], priors=[0.25, 0.75])
    >>> task.columns()
    {'doing_nothing': 0.75}
    """

    quantity = "guessing probability"
    ceiling = 1.0
    restarts = 32

    def __init__(
        self,
        hypotheses: Any,
        priors: Sequence[float] | None = None,
        *,
        dims: Sequence[Any] | None = None,
    ) -> None:
        entries = listed("hypotheses", hypotheses, "a list of at least two hypotheses")
        if len(entries) < 2:
            raise InputError("hypotheses must be a list of at least two, got one")
        own_priors, ensembles = zip(*map(_prior_and_copies, entries), strict=True)
        if any(prior is not None for prior in own_priors):
            if priors is not None or any(prior is None for prior in own_priors):
                raise InputError("priors must be given for all hypotheses or for none, and once")
            priors = own_priors
        equal = [1 / len(entries)] * len(entries)
        self.priors = distribution("priors", equal if priors is None else priors, len(entries))
        self.hypotheses = tuple(
            checked_copies(f"hypotheses[{index}].copies", copies, dims)
            for index, copies in enumerate(ensembles)
        )
        dims_in = party_dimensions(self.hypotheses[0])
        for index, copies in enumerate(self.hypotheses):
            if party_dimensions(copies) != dims_in:
                raise InputError(
                    f"all hypotheses must have the same dimensions, but hypotheses[0] has "
                    f"{list(dims_in)} and hypotheses[{index}] has {list(party_dimensions(copies))}"
                )
        super().__init__(dims_in, (1,) * len(dims_in))

    @cached_property
    def _groups(self) -> list[tuple[tuple[Dims, ...], tuple[Tensor, ...]]]:
        return [grouped(copies) for copies in self.hypotheses]

    @cached_property
    def data(self) -> tuple[Tensor, ...]:
        """The copies of one hypothesis after another. Each first copy carries the prior."""
        return tuple(
            state * (prior if index == 0 else 1)
            for prior, (_, states) in zip(self.priors, self._groups, strict=True)
            for index, state in enumerate(states)
        )

    @property
    def structure(self) -> Hashable:
        return tuple(tuple(copy.dims for copy in copies) for copies in self.hypotheses)

    def score(self, branches: Branches, data: Sequence[Tensor]) -> Score:
        value = self._joint_probabilities(branches, data).amax(-1).sum(1)
        return Score(value, torch.ones_like(value))

    def labels(self, protocol: ProtocolTree) -> tuple[str, ...]:
        joint = self._joint_probabilities(*self._branches(protocol, None))
        return tuple(f"guess {guess}" for guess in joint[0].argmax(-1).tolist())

    def _joint_probabilities(self, branches: Branches, data: Sequence[Tensor]) -> Tensor:
        """P(history and hypothesis), of shape (batch, histories, hypotheses)."""
        remaining = iter(data)
        columns = [
            output_states(branches, dims, [next(remaining) for _ in dims], summed=False)
            for dims, _ in self._groups
        ]
        return torch.cat(columns, -1)[:, :, 0].real

    def cost(self, route: Route) -> int:
        return len(self.hypotheses) * contraction_cost(route)

    def columns(self) -> dict[str, float]:
        return {"doing_nothing": max(self.priors)}


def _prior_and_copies(hypothesis: Any) -> tuple[Any, Any]:
    is_pair = isinstance(hypothesis, tuple | list) and len(hypothesis) == 2
    if is_pair and isinstance(hypothesis[0], Real) and not isinstance(hypothesis[1], Number):
        return hypothesis[0], hypothesis[1]
    if not isinstance(hypothesis, Mapping):
        return None, hypothesis
    if not {"copies"} <= set(hypothesis) <= {"prior", "copies"}:
        raise refusal("the keys of a hypothesis", "prior and copies", list(hypothesis))
    return hypothesis.get("prior"), hypothesis["copies"]
