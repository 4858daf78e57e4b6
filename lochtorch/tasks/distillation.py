"""Entanglement distillation."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lochtorch.errors import InputError
from lochtorch.protocols.embedding import side_by_side
from lochtorch.protocols.known.css import css_protocols
from lochtorch.protocols.known.stabilizer import clifford_protocols
from lochtorch.protocols.layout import Operators
from lochtorch.protocols.routes import Branches, Route
from lochtorch.protocols.schemes import CMPS, Scheme
from lochtorch.quantum.checks import whole_number
from lochtorch.quantum.state import check_dimension
from lochtorch.quantum.states import maximally_entangled
from lochtorch.tasks.contraction import contraction_cost, output_states
from lochtorch.tasks.copies import Dims, checked_copies, grouped, party_dimensions
from lochtorch.tasks.task import Reduction, Score, Task, conditional
from lochtorch.tasks.vectors import pair_overlap

_CLIFFORD_STARTS = 3
_LOW_RANK = 16


class Distillation(Task):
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

    quantity = "fidelity"
    ceiling = 1.0
    sums_branches = True
    restarts = 32

    def __init__(
        self,
        copies: Any,
        success: Any = "all",
        min_success_probability: float | None = None,
        *,
        dims: Sequence[Any] | None = None,
        target_dim: int | None = None,
    ) -> None:
        self.copies = checked_copies("copies", copies, dims)
        first = self.copies[0].dims
        if target_dim is None and min(first) < 2:
            raise InputError(
                f"copies[0] must have dimension 2 or more for every party, got {list(first)}"
            )
        self.target_dim = whole_number(
            "target_dim", min(first) if target_dim is None else target_dim, 2
        )
        check_dimension(self.target_dim ** len(first))
        super().__init__(
            party_dimensions(self.copies),
            (self.target_dim,) * len(first),
            success,
            min_success_probability,
            dims_first=first,
        )

    @cached_property
    def _groups(self) -> tuple[tuple[Dims, ...], tuple[Tensor, ...]]:
        return grouped(self.copies)

    @cached_property
    def data(self) -> tuple[Tensor, ...]:
        """The copies, and the two columns that take <Φ|ρ|Φ> and Tr ρ of a flat output."""
        target = maximally_entangled(self.target_dim, self.parties)
        columns = torch.stack([target.flatten(), torch.eye(len(target)).flatten()], 1)
        return (*self._groups[1], columns)

    @property
    def structure(self) -> Hashable:
        return tuple(copy.dims for copy in self.copies)

    def score(self, branches: Branches, data: Sequence[Tensor]) -> Score:
        ranks = [operators.shape[3] for operators in branches.operators]
        small = len(ranks) == len(data) == 2 and ranks[0] * ranks[1] <= _LOW_RANK
        if small and branches.complete:
            overlap = pair_overlap(branches, data[0])
            return Score(overlap, torch.ones_like(overlap))
        output = output_states(branches, self._groups[0], data[:-1], summed=True)
        overlap, probability = (output.flatten(1) @ data[-1][0]).real.unbind(1)
        return (
            Score(overlap, probability) if branches.complete else conditional(overlap, probability)
        )

    def cost(self, route: Route) -> int:
        return contraction_cost(route)

    def columns(self) -> dict[str, float]:
        if self.copies[0].dims != self.dims_out:
            return super().columns()
        # The other copies, however many, are only discarded.
        target = maximally_entangled(self.target_dim, self.parties)
        return {"doing_nothing": float((target * self.copies[0]).sum().real)}

    def reductions(self, scheme: Scheme) -> list[Reduction]:
        """The optimum for one copy less, with the last copy left unused."""
        measures = isinstance(scheme, CMPS)
        custom = getattr(scheme, "measurement", None) is not None
        if len(self.copies) < (2 if self.post_selected else 3) or custom:
            return []
        fewer = Distillation(
            self.copies[:-1], self.success, self.min_success_probability, target_dim=self.target_dim
        )
        if fewer.frame.dims_work != fewer.dims_in:
            return []
        last = self.copies[-1]
        likeliest = np.unravel_index(int(last.diagonal().real.argmax()), last.dims)

        def add_copy(protocol: Operators) -> Operators:
            steps = []
            for party in protocol.parties:
                unused = torch.eye(last.dims[party], dtype=torch.complex128)
                if measures:  # Outcome 0 must be one that occurs.
                    unused = unused.roll(-int(likeliest[party]), 0)[:, None, None]
                steps.append(unused.reshape(1, 1, -1, 1, *unused.shape[-2:]))
            return side_by_side(protocol, Operators(protocol.parties, tuple(steps)))

        return [Reduction(((fewer, scheme),), add_copy)]

    def relabelings(self) -> list[Tensor]:
        """Hand out another copy than the first."""
        if self.frame.dims_work != self.dims_in:
            return []
        options = []
        for party, dim in enumerate(self.dims_in):
            basis = torch.arange(dim).view([copy.dims[party] for copy in self.copies])
            options.append(torch.stack([basis.movedim(c, 0).flatten() for c in range(basis.ndim)]))
        return options

    def suggestions(self, seed: int) -> Operators | None:
        """The best stabilizer codes, for post-selection on qubits."""
        qubits = all(set(copy.dims) == {2} for copy in self.copies) and self.target_dim == 2
        if not (qubits and self.post_selected and len(self.copies) > 1):
            return None
        best = clifford_protocols if self.parties == 2 else css_protocols
        return best([copy.numpy() for copy in self.copies], _CLIFFORD_STARTS, seed)
