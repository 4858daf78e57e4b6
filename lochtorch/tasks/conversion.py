"""Conversion of shared states into any pure state."""

from collections.abc import Hashable, Sequence
from copy import copy as shallow_copy
from functools import cached_property, partial, reduce
from math import prod
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lochtorch.errors import InputError, TooLargeError
from lochtorch.limits import MAX_STATE_DIMENSION
from lochtorch.protocols.embedding import side_by_side
from lochtorch.protocols.known import repeater
from lochtorch.protocols.known.css import css_protocols
from lochtorch.protocols.known.stabilizer import clifford_protocols
from lochtorch.protocols.layout import Operators, stack
from lochtorch.protocols.routes import Branches, Route
from lochtorch.protocols.schemes import CMPS, Scheme
from lochtorch.quantum.parties import gathered
from lochtorch.quantum.state import State, derived, wrap
from lochtorch.tasks.contraction import contraction_cost, output_states
from lochtorch.tasks.copies import Dims, checked_copies, grouped, party_dimensions
from lochtorch.tasks.task import Reduction, Score, Task, conditional

_PURITY_TOLERANCE = 1e-6
_CODE_STARTS = 3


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
    restarts = 32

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
        self.targets = _checked_targets(target, target_dims, len(self.copies[0].dims))
        dims_out = party_dimensions(self.targets)
        super().__init__(
            party_dimensions(self.copies),
            dims_out,
            success,
            min_success_probability,
            dims_first=_first_shares(self.copies, dims_out)[0],
        )

    @cached_property
    def _order(self) -> Dims:
        """The parties as they are contracted. The first one's input is never multiplied out."""
        first = max(range(self.parties), key=lambda p: self.dims_in[p] / self.dims_out[p])
        return (first, *(party for party in range(self.parties) if party != first))

    @cached_property
    def _groups(self) -> tuple[tuple[Dims, ...], tuple[Tensor, ...]]:
        return grouped([_joined([copy], self._order) for copy in self.copies])

    @cached_property
    def data(self) -> tuple[Tensor, ...]:
        """The copies, and the two columns that take <ψ|ρ|ψ> and Tr ρ of a flat output."""
        target = _joined(self.targets, self._order)
        identity = torch.eye(len(target), device=target.device)
        columns = torch.stack([target.mT.flatten(), identity.flatten()], 1)
        return (*self._groups[1], columns)

    @property
    def structure(self) -> Hashable:
        return tuple(copy.dims for copy in self.copies)

    def score(self, branches: Branches, data: Sequence[Tensor]) -> Score:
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
        first, used = _first_shares(self.copies, self.dims_out)
        if first != self.dims_out or len(used) == len(self.copies):
            return super().columns()
        # The other copies, however many, are only discarded.
        return self._on(used).columns()

    def _on(self, copies: Sequence[State]) -> "Conversion":
        """The same task on other copies."""
        return Conversion(copies, self.targets, self.success, self.min_success_probability)

    def reductions(self, scheme: Scheme) -> list[Reduction]:
        """The optimum for one copy less, with the last copy left unused."""
        measures = isinstance(scheme, CMPS)
        custom = getattr(scheme, "measurement", None) is not None
        if len(self.copies) < (2 if self.post_selected else 3) or custom:
            return []
        fewer = self._on(self.copies[:-1])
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
        """The textbook protocols for a repeater, or else codes."""
        if repeater.links(self) is not None:
            with torch.no_grad():
                return stack([repeater.for_task(kind, self).operators() for kind in repeater.KINDS])
        codes = self._codes(seed)
        if codes is None or self.parties > 2:
            return codes
        turn = torch.from_numpy(repeater.unitary_towards(_joined(self.targets, (0, 1)).numpy()))
        return codes._replace(steps=(turn @ codes.steps[0], codes.steps[1]))

    def _codes(self, seed: int) -> Operators | None:
        """The best stabilizer codes, for post-selection on qubits that all parties share."""
        outputs = self.dims_out[0].bit_length() - 1
        qubits = all(set(copy.dims) == {2} for copy in self.copies)
        fewer = set(self.dims_out) == {2**outputs} and outputs < len(self.copies)
        if not (qubits and fewer and self.post_selected):
            return None
        copies = [copy.numpy() for copy in self.copies]
        if self.parties == 2:
            return clifford_protocols(copies, _CODE_STARTS, seed, outputs)
        return css_protocols(copies, _CODE_STARTS, seed) if outputs == 1 else None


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


def _joined(states: Sequence[State], order: Dims) -> State:
    """The product of the states as one, with the parties in this order."""
    shares = [(dim, order.index(p)) for state in states for p, dim in enumerate(state.dims)]
    # Factors of dimension 1 would count against NumPy's limit on the number of axes.
    factors, holders = zip(*[share for share in shares if share[0] > 1] or [(1, 0)], strict=True)
    arrays: list[Any] = [state.numpy() for state in states]
    matrix, _ = gathered(reduce(np.kron, arrays), factors, holders)
    dims = party_dimensions(states)
    joined = wrap(matrix, tuple(dims[party] for party in order))
    if not any(state.requires_grad for state in states):
        return joined
    return derived(joined, lambda *x: gathered(reduce(torch.kron, x), factors, holders)[0], *states)


def _first_shares(copies: Sequence[State], dims_out: Dims) -> tuple[Dims, list[State]]:
    """The size of each party's first shares that fill its output, and the copies they are of."""
    sizes, used = [1] * len(dims_out), []
    for copy in copies:
        takers = [p for p, kept in enumerate(dims_out) if sizes[p] < kept and copy.dims[p] > 1]
        for party in takers:
            sizes[party] *= copy.dims[party]
        if takers:
            used.append(copy)
    return tuple(sizes), used
