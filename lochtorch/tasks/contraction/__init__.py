"""The branches' output states, contracted with the input one copy at a time.

Neither a Kronecker product of Kraus operators nor the joint state of the copies is ever formed.
``dims`` has one entry per copy, and ``states`` one matrix per copy, of shape (1 or batch, D, D).
"""

from collections.abc import Sequence
from math import prod

import torch
from torch import Tensor

from lochtorch.protocols.outputs import branch_outputs
from lochtorch.protocols.routes import Branches, Delivered, Route
from lochtorch.quantum.parties import Dims
from lochtorch.tasks.contraction.operators import through_operators
from lochtorch.tasks.contraction.vectors import through_vectors

Sizes = Sequence[Sequence[int]]

# The branches of a larger protocol are taken a few at a time.
_MOST_ENTRIES = 2**23


def output_states(
    branches: Branches, dims: Sequence[Dims], states: Sequence[Tensor], *, summed: bool
) -> Tensor:
    """The unnormalised outputs, of shape (batch, branches, D, D), or their sum (batch, D, D)."""
    if isinstance(branches, Delivered):
        return branches.output if summed else branches.output[:, None]
    if any(state.requires_grad for state in states):
        outputs = branch_outputs(branches, dims, states)
        return outputs.sum(1) if summed else outputs
    sizes = [operators.shape[1:] for operators in branches.operators]
    count = sizes[0][0] if branches.picks[0] is None else len(branches.picks[0])
    if count > 1 and count * min(_vector_entries(sizes), _operator_entries(sizes)) > _MOST_ENTRIES:
        halves = [output_states(half, dims, states, summed=summed) for half in branches.halves()]
        return halves[0] + halves[1] if summed else torch.cat(halves, 1)
    if _vector_entries(sizes) <= _operator_entries(sizes) and len(dims) > 1:
        outputs = through_vectors(branches, dims, states)
        return outputs.sum(1) if summed else outputs
    return through_operators(branches, dims, states, summed)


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
