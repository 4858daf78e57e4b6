"""Coherent information after LOCC: a rate at which entanglement can be distilled."""

import warnings
from collections.abc import Hashable, Sequence
from functools import cached_property, reduce
from math import prod
from typing import Any

import torch
from torch import Tensor

from lochtorch.errors import InputError, LochtorchWarning
from lochtorch.protocols.routes import Branches, Route
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.checks import choice
from lochtorch.quantum.copies import checked_copies, party_dimensions
from lochtorch.quantum.gradients import moves_along
from lochtorch.quantum.linalg import entropy, factor_entropy, partial_trace
from lochtorch.quantum.state import State
from lochtorch.tasks.task import Score, Task

_DIRECTIONS = ("forward", "reverse", "best")
_LABELS = ("forward", "reverse", "discard")
_NEGLIGIBLE_EIGENVALUE = 1e-15
# The ranks of operators are used from so many products in the input's Gram matrix on, which three
# pairs of full rank take. No more entries than the second number are then scored at once.
_LARGE = 2**18
_PIECE = 2**20


class CoherentInformation(Task):
    """The coherent information per copy that is left after a protocol with public outcomes.

    The value is Σ_j p_j I_j / M for M copies, where I_j belongs to the state after history j.

    Args:
        copies: The states that A and B share.
        direction: "forward" for I(A>B) = S(B) − S(AB), "reverse" for I(B>A), or "best", where each
            history takes the larger of the two, or is thrown away if both are negative.
        dims: One copy's dimensions, or a list of them, for states that do not carry their own.

    >>> from lochtorch import states
    >>> round(CoherentInformation([states.gadc(0.3)]).columns()["reverse_hashing"], 5)
    0.39016
    """

    quantity = "coherent information"
    symmetric_in_histories = True

    def __init__(
        self, copies: Any, direction: str = "forward", *, dims: Sequence[Any] | None = None
    ) -> None:
        self.copies = checked_copies("copies", copies, dims)
        self.direction = choice("direction", direction, _DIRECTIONS)
        if len(self.copies[0].dims) != 2:
            raise InputError(
                f"copies must be shared by two parties for coherent information, "
                f"got dimensions {list(self.copies[0].dims)}"
            )
        dims_in = party_dimensions(self.copies)
        super().__init__(dims_in, dims_in)

    def _described(self) -> dict[str, Any]:
        return {**super()._described(), "direction": self.direction}

    @cached_property
    def _factors(self) -> list[Tensor]:
        return [(_full_factor if c.requires_grad else _low_rank_factor)(c) for c in self.copies]

    @cached_property
    def data(self) -> tuple[Tensor, ...]:
        """A purification (d_A, d_B, rank), which is no larger than one branch's output."""
        return (reduce(torch.kron, self._factors),)

    @property
    def structure(self) -> Hashable:
        return self.direction, tuple(factor.shape for factor in self._factors)

    def score(self, branches: Branches, data: Sequence[Tensor]) -> Score:
        value = self._rates(branches, data).amax(-1).sum(1) / len(self.copies)
        return Score(value, torch.ones_like(value))

    def labels(self, protocol: ProtocolTree) -> tuple[str, ...] | None:
        if self.direction != "best":
            return None
        rates = self._rates(*self._branches(protocol, None))
        return tuple(_LABELS[index] for index in rates[0].argmax(-1).tolist())

    def payoffs(self, branches: Branches, data: Sequence[Tensor]) -> Tensor | None:
        return self._rates(branches, data) / len(self.copies) if self.direction == "best" else None

    def branch_ebits(self, branches: Branches) -> Tensor:
        """p_j I_j in the task's direction, of shape (batch, branches)."""
        return self._rates(branches, [self.data[0][None].to(branches.operators[0])]).amax(-1)

    def _rates(self, branches: Branches, data: Sequence[Tensor]) -> Tensor:
        """p_j I_j for each choice that the direction allows: (batch, branches, choices).

        A branch that has measured much has operators of low rank. On a large input, it pays to
        score each branch on the range of its operators, together with those of the same ranks.
        """
        (factor,) = data
        if factor[0].numel() * factor.shape[-1] < _LARGE:
            return self._dense_rates(branches, factor)
        narrowed = [_narrowed(operators) for operators in branches.operators]
        first, second = (branches.per_branch(p, own) for p, (own, _) in enumerate(narrowed))
        ranks = torch.cat([branches.per_branch(p, own) for p, (_, own) in enumerate(narrowed)], -1)
        rates = factor.real.new_zeros(*first.shape[:2], 3 if self.direction == "best" else 1)
        for own in ranks.flatten(0, 1).unique(dim=0):
            dim_a, rank_a, dim_b, rank_b = sizes = own.tolist()
            if not all(sizes):
                continue
            entries = factor[0, 0].numel() * dim_a * rank_a * rank_b
            for piece in (ranks == own).all(-1).nonzero().split(max(_PIECE // entries, 1)):
                rows, columns = piece.T
                operators = (
                    first[rows, columns, :dim_a, :rank_a],
                    second[rows, columns, :dim_b, :rank_b],
                )
                shared = len(factor) == 1
                alike = Branches(
                    tuple(k.unsqueeze(1 - shared) for k in operators), (None,) * 2, True
                )
                found = self._dense_rates(alike, factor if shared else factor[rows])
                rates = rates.index_put((rows, columns), found.flatten(0, 1))
        return rates

    def _dense_rates(self, branches: Branches, factor: Tensor) -> Tensor:
        """The terms p log p cancel in the difference, so no branch needs to be normalised."""
        first, second = branches.operators
        (dim_a, rank_a), (dim_b, rank_b) = first.shape[2:4], second.shape[2:4]
        half = first.flatten(1, 3) @ factor.flatten(2)
        half = half.view(*first.shape[:2], dim_a * rank_a, *factor.shape[2:]).transpose(2, 3)
        half = branches.per_branch(0, half.flatten(3))
        output = branches.per_branch(1, second).flatten(2, 3) @ half
        leading = output.shape[:2]
        output = output.view(*leading, dim_b, rank_b, dim_a, -1).transpose(3, 4)
        joint = factor_entropy(output.reshape(*leading, dim_b * dim_a, -1))
        rates = []
        if self.direction != "reverse":
            rates.append(factor_entropy(output.flatten(3)) - joint)
        if self.direction != "forward":
            rates.append(factor_entropy(output.transpose(2, 3).flatten(3)) - joint)
        if self.direction == "best":
            rates.append(torch.zeros_like(joint))
        return torch.stack(rates, -1)

    def cost(self, route: Route) -> int:
        rank = prod(factor.shape[-1] for factor in self._factors)
        # An eigendecomposition costs as much as several passes over its matrix.
        return 4 * route.count * rank * prod(kept * junk for _, kept, junk, _ in route.sizes)

    def columns(self) -> dict[str, float]:
        forward, reverse = (
            sum(
                float(entropy(partial_trace(copy, copy.dims, keep=[party])) - entropy(copy))
                for copy in self.copies
            )
            / len(self.copies)
            for party in (1, 0)
        )
        idle = {"forward": forward, "reverse": reverse, "best": max(forward, reverse, 0.0)}
        return {
            "doing_nothing": idle[self.direction],
            "hashing": forward,
            "reverse_hashing": reverse,
        }


def _narrowed(operators: Tensor) -> tuple[Tensor, Tensor]:
    """Equivalent operators whose rows and Kraus rank in use come first, and those two numbers.

    What is left out changes no entropy to first order, so the bases need no gradient.
    """
    used = []
    for _ in range(2):
        flat = operators.flatten(3)
        weights, vectors = torch.linalg.eigh((flat @ flat.mH).detach())
        rounding = 32 * torch.finfo(weights.dtype).eps
        used.append((weights > rounding * weights[..., -1:].clamp_min(rounding)).sum(-1))
        operators = (vectors.flip(-1).mH @ flat).view(operators.shape).transpose(2, 3)
    return operators, torch.stack(used, -1)


def _full_factor(state: State) -> Tensor:
    """A square L with L L† = ρ and dL = dρ L^-† / 2, which needs no gradient of eigenvectors."""
    weights, vectors = torch.linalg.eigh(state.detach())
    kernel = vectors[:, weights < 1e-13]
    if kernel.numel() and moves_along(state, kernel @ kernel.mH):
        warnings.warn(
            "a parameter raises the rank of a copy, where an entropy's slope can be infinite: "
            "its gradient is not reliable. Move it off the boundary, such as from 0 to 1e-6",
            LochtorchWarning,
            stacklevel=2,
        )
    roots = weights.clamp_min(1e-20).sqrt()
    factor: Tensor = vectors * roots + (state - state.detach()) @ vectors / (2 * roots)
    return factor.reshape(*state.dims, -1).contiguous()


def _low_rank_factor(state: State) -> Tensor:
    """L of shape (d_A, d_B, rank) with L L† = ρ."""
    weights, vectors = torch.linalg.eigh(state)
    support = weights > _NEGLIGIBLE_EIGENVALUE
    return (vectors[:, support] * weights[support].sqrt()).reshape(*state.dims, -1).contiguous()
