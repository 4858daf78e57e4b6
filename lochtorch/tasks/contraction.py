"""The branches' output states, contracted with the input one copy at a time.

Neither a Kronecker product of Kraus operators nor the joint state of the copies is ever formed.
``dims`` has one entry per copy, and ``states`` one matrix per copy, of shape (1 or batch, D, D).
"""

from collections.abc import Sequence
from math import prod

import torch
from torch import Tensor

from lochtorch.protocols.routes import Branches, Route
from lochtorch.tasks.copies import Dims
from lochtorch.tasks.factors import apply_per_copy
from lochtorch.tasks.vectors import through_vectors

Sizes = Sequence[Sequence[int]]


def output_states(
    branches: Branches, dims: Sequence[Dims], states: Sequence[Tensor], *, summed: bool
) -> Tensor:
    """The unnormalised outputs, of shape (batch, branches, D, D), or their sum (batch, D, D)."""
    sizes = [operators.shape[1:] for operators in branches.operators]
    if _vector_entries(sizes) <= _operator_entries(sizes) and len(dims) > 1:
        outputs = through_vectors(branches, dims, states)
        return outputs.sum(1) if summed else outputs
    return _through_operators(branches, dims, states, summed)


def contraction_cost(route: Route) -> int:
    """The entries of the largest tensors that one protocol's outputs need."""
    outputs = prod(size[1] for size in route.sizes) ** 2
    largest = min(_vector_entries(route.sizes), _operator_entries(route.sizes))
    return route.count * (largest + outputs)


def _vector_entries(sizes: Sizes) -> int:
    return prod(prod(size[1:]) for size in sizes)


def _operator_entries(sizes: Sizes) -> int:
    pulled_back = sum((kept * dim) ** 2 for _, kept, _, dim in sizes)
    return pulled_back + (sizes[0][1] * prod(size[3] for size in sizes[1:])) ** 2


def _pull_back(operators: Tensor, factors: Sequence[int]) -> Tensor:
    """G[ij, xy] = Σ_k K[i, k, x] conj K[j, k, y], with x and y interleaved copy by copy."""
    batch, distinct, kept, rank, dim = operators.shape
    rows = operators.transpose(2, 3).reshape(batch * distinct, rank, kept * dim)
    gram = torch.bmm(rows.mT, rows.conj()).view(-1, kept, *factors, kept, *factors)
    half = len(factors) + 1
    order = [1 + axis + offset for axis in range(half) for offset in (0, half)]
    return gram.permute(0, *order).reshape(batch, distinct, kept * kept, dim * dim)


def _through_operators(
    branches: Branches, dims: Sequence[Dims], states: Sequence[Tensor], summed: bool
) -> Tensor:
    """Pull the output matrix units back through each party's operators. Best at high rank."""
    parties, copies = len(branches.operators), len(dims)
    pulled = [
        _pull_back(operators, [copy[party] for copy in dims])
        for party, operators in enumerate(branches.operators)
    ]
    # Each copy, as a map from the first party's operators to those of all the others.
    order = [1 + party + offset for party in [*range(1, parties), 0] for offset in (0, parties)]
    maps = [
        state.reshape(-1, *copy, *copy).permute(0, *order).reshape(len(state), -1, copy[0] ** 2)
        for copy, state in zip(dims, states, strict=True)
    ]
    joint = branches.per_branch(0, apply_per_copy(pulled[0], maps))
    batch, count = joint.shape[:2]
    if parties > 2:
        joint = joint.view(-1, *(dim**2 for copy in dims for dim in copy[1:]))
        order = [1 + c * (parties - 1) + p for p in range(parties - 1) for c in range(copies)]
        joint = joint.permute(0, *order)
    kept = [operators.shape[2] for operators in branches.operators]
    for party in range(1, parties - 1):
        joint = joint.reshape(batch, count, prod(kept[:party]) ** 2, pulled[party].shape[-1], -1)
        joint = branches.per_branch(party, pulled[party])[:, :, None] @ joint
    last = branches.per_branch(parties - 1, pulled[-1])
    size = last.shape[-1]
    outputs = torch.bmm(joint.reshape(batch * count, -1, size), last.flatten(0, 1).mT)
    pairs = [dim for dim in kept for _ in range(2)]
    outputs = outputs.view(batch, count, *pairs).sum(1) if summed else outputs.view(-1, *pairs)
    leading = (batch,) if summed else (batch, count)
    outputs = outputs.permute(0, *range(1, 2 * parties, 2), *range(2, 2 * parties + 1, 2))
    return outputs.reshape(*leading, prod(kept), prod(kept))
