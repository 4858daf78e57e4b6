"""Conversion of shared states into any pure state."""

from collections.abc import Hashable, Sequence
from copy import copy as shallow_copy
from functools import cached_property, partial
from math import prod
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lochtorch.errors import InputError, TooLargeError
from lochtorch.limits import MAX_STATE_DIMENSION
from lochtorch.protocols.routes import Branches, Route
from lochtorch.protocols.tree import taken
from lochtorch.quantum.copies import checked_copies, joined, party_dimensions
from lochtorch.quantum.parties import Dims
from lochtorch.quantum.state import State, derived, wrap
from lochtorch.tasks.contraction import contraction_cost, output_states
from lochtorch.tasks.copies import grouped
from lochtorch.tasks.task import Score, Task, conditional

_PURITY_TOLERANCE = 1e-6


class Conversion(Task):
    """Turn the shared states into a pure target, as faithfully as possible.

    The value is Σ_j <ψ|ρ_j|ψ> / Σ_j Tr ρ_j over the success histories j, where ρ_j is the
    unnormalised output and ψ is the target. A party outside the target ends with nothing.

    Args:
        copies: The shared states. One that only some parties share says so with ``among``.
        target: A pure state, or a list of them that are all wanted, likewise with ``among``.
        success: As for distillation.
        min_success_probability: A floor on the probability of success.
        dims: One copy's dimensions, or a list of them, for states that do not carry their own.
        target_dims: The same for the target.

    >>> links = [State([1, 0, 0, 1], among=ends) for ends in ("AC", "BC")]
    >>> swapping = Conversion(links, State([1, 0, 0, 1], among="AB"))
    >>> swapping.dims_in, swapping.dims_out
    ((2, 2, 4), (2, 2, 1))
    """

    quantity = "fidelity"
    ceiling = 1.0
    sums_branches = True

    def __init__(
        self,
        copies: Any,
        target: Any,
        success: Any = "all",
        min_success_probability: float | None = None,
        *,
        dims: Sequence[Any] | None = None,
        target_dims: Sequence[Any] | None = None,
    ) -> None:
        self.copies = checked_copies("copies", copies, dims)
        self.targets = self._wanted(target, target_dims)
        dims_in, dims_out = party_dimensions(self.copies), party_dimensions(self.targets)
        first = self._handed_out(dims_out)
        super().__init__(dims_in, dims_out, success, min_success_probability, dims_first=first[0])

    def _wanted(self, target: Any, dims: Sequence[Any] | None) -> tuple[State, ...]:
        return _checked_targets(target, dims, len(self.copies[0].dims))

    def _handed_out(self, dims_out: Dims) -> tuple[Dims, list[State]]:
        """The size of the shares that doing nothing hands out, and the copies they are of."""
        sizes, used = [1] * len(dims_out), []
        for copy in self.copies:
            takers = [p for p, kept in enumerate(dims_out) if sizes[p] < kept and copy.dims[p] > 1]
            for party in takers:
                sizes[party] *= copy.dims[party]
            if takers:
                used.append(copy)
        return tuple(sizes), used

    @cached_property
    def _order(self) -> Dims:
        """The parties as they are contracted. The first one's input is never multiplied out."""
        first = max(range(self.parties), key=lambda p: self.dims_in[p] / self.dims_out[p])
        return (first, *(party for party in range(self.parties) if party != first))

    @cached_property
    def _groups(self) -> tuple[tuple[Dims, ...], tuple[Tensor, ...]]:
        return grouped([joined([copy], self._order) for copy in self.copies])

    @cached_property
    def data(self) -> tuple[Tensor, ...]:
        """The copies, and the two columns that take <ψ|ρ|ψ> and Tr ρ of a flat output."""
        target = joined(self.targets, self._order)
        identity = torch.eye(len(target), device=target.device)
        columns = torch.stack([target.mT.flatten(), identity.flatten()], 1)
        return (*self._groups[1], columns)

    @property
    def structure(self) -> Hashable:
        return tuple(copy.dims for copy in self.copies)

    def score(self, branches: Branches, data: Sequence[Tensor]) -> Score:
        if self._order[0]:
            branches = branches._replace(
                operators=tuple(branches.operators[party] for party in self._order),
                picks=tuple(branches.picks[party] for party in self._order),
            )
        output = output_states(branches, self._groups[0], data[:-1], summed=True)
        # The columns are one pair for all protocols, or one pair for each.
        both = output.reshape(len(data[-1]), -1, data[-1].shape[1]) @ data[-1]
        overlap, probability = both.flatten(0, 1).real.unbind(1)
        return (
            Score(overlap, probability) if branches.complete else conditional(overlap, probability)
        )

    def cost(self, route: Route) -> int:
        reordered = shallow_copy(route)
        reordered.sizes = [route.sizes[party] for party in self._order]
        return contraction_cost(reordered)

    def columns(self) -> dict[str, float]:
        first, used = self._handed_out(self.dims_out)
        if first != self.dims_out or len(used) == len(self.copies) or type(self) is not Conversion:
            return super().columns()
        # The other copies, however many, are only discarded.
        return self.on_copies(used).columns()

    def taken_by(self, protocol: Any) -> Task:
        copies = taken(self.copies, protocol)
        return self if copies is self.copies or not self.is_plain else self.on_copies(copies)

    @property
    def is_plain(self) -> bool:
        """Whether :meth:`on_copies` keeps the meaning, which it does not for a user's subclass."""
        return "on_copies" in vars(type(self))

    def on_copies(self, copies: Sequence[State]) -> "Conversion":
        """The same task on other copies."""
        return Conversion(copies, self.targets, self.success, self.min_success_probability)


def _checked_targets(target: Any, dims: Sequence[Any] | None, parties: int) -> tuple[State, ...]:
    """The wanted states on all parties, each exactly pure."""
    given = checked_copies("target", target, dims, parties=parties)
    if (size := prod(map(len, given))) > MAX_STATE_DIMENSION:
        shown = f"{size:,}" if size < 10**9 else "more than a billion"
        raise TooLargeError(
            f"the whole target may have dimension {MAX_STATE_DIMENSION} at most, got {shown}"
        )
    targets = []
    for index, state in enumerate(given):
        name = f"target[{index}]" if len(given) > 1 else "target"
        if len(state) == 1:
            raise InputError(f"{name} must have dimension 2 or more for some party, got only ones")
        weights, vectors = np.linalg.eigh(state.numpy())
        if weights[-1] < 1 - _PURITY_TOLERANCE:
            raise InputError(
                f"{name} must be a pure state, but it is mixed: its largest eigenvalue is "
                f"{weights[-1]:.6g}. Give the ket that you want, without noise"
            )
        pure = wrap(np.outer(vectors[:, -1], vectors[:, -1].conj()), state.dims)
        targets.append(derived(pure, partial(_tangent, pure), state).detached())
    return tuple(targets)


def _tangent(pure: Tensor, matrix: Tensor) -> Tensor:
    """The part of a matrix by which its nearest pure state moves."""
    return pure @ matrix + matrix @ pure - 2 * pure @ matrix @ pure
