"""The output of every branch, by plain autograd, which reaches the input states too.

The searches use :mod:`lochtorch.tasks.contraction`, whose gradients reach only the operators.
"""

from collections.abc import Sequence
from math import prod

import numpy as np
import torch
from torch import Tensor

from lochtorch.errors import TooLargeError
from lochtorch.limits import MAX_SEARCH_BYTES
from lochtorch.protocols.isometry import warn_unless_isometries
from lochtorch.protocols.layout import Operators
from lochtorch.protocols.routes import Branches, Route, cached_route
from lochtorch.quantum.copies import party_dimensions
from lochtorch.quantum.gradients import live
from lochtorch.quantum.parties import Dims
from lochtorch.quantum.state import State

_BYTES_PER_ENTRY = 3 * 16  # A tensor, its reordered copy and its gradient.


def every_output(operators: Operators, copies: Sequence[State], dims_out: Dims) -> Tensor:
    """One protocol's unnormalised output after each history, of shape (histories, D, D)."""
    shapes, dims = operators.shapes, [copy.dims for copy in copies]
    everything = np.ones(prod(shape.outcomes for shape in shapes), dtype=bool)
    route = cached_route(shapes, party_dimensions(copies), dims_out, everything, merge=False)
    _check_size(route.sizes, route.count, dims)
    branches = composed(route, operators)
    states = [live(copy)[None].to(branches.operators[0]) for copy in copies]
    return branch_outputs(branches, dims, states)[0]


def composed(route: Route, operators: Operators) -> Branches:
    """The branches of a protocol from a user's hands, which may have left the manifold."""
    warn_unless_isometries(step[0].flatten(1, 3) for step in operators.steps)
    like = operators.steps[0] if operators.steps else torch.ones(1, dtype=torch.complex128)
    return route.compose([route.restrict(*pair) for pair in enumerate(operators.steps)], like)


def branch_outputs(branches: Branches, dims: Sequence[Dims], states: Sequence[Tensor]) -> Tensor:
    """The outputs (batch, branches, D, D) for one matrix (1 or batch, ·, ·) per copy.

    Each party has G[ij, x, y] = Σ_k K[i, k, x] conj K[j, k, y]. The copies map the first party's G
    onto the inputs of all others, whose G then close them.
    """
    sizes, batch = [k.shape[1:] for k in branches.operators], len(branches.operators[0])
    count = sizes[0][0] if branches.picks[0] is None else len(branches.picks[0])
    _check_size(sizes, batch * count, dims)
    grams = [torch.einsum("bnikx,bnjky->bnijxy", k, k.conj()) for k in branches.operators]
    joint, left = grams[0], sizes[0][3]
    for (own, *others), state in zip(dims, states, strict=True):
        left //= own
        split = state.reshape(-1, own, prod(others), own, prod(others))
        joint = joint.reshape(batch, -1, own, left, own, left)
        joint = torch.einsum("bmpxqy,bprqs->bmrsxy", joint, split)
    # The others' rows and columns come copy by copy, and are needed party by party.
    axes = [((p, side), c[p]) for c in dims for side in (0, 1) for p in range(1, len(sizes))]
    joint = branches.per_branch(0, _sorted(joint.reshape(batch, sizes[0][0], -1), axes))
    for party, (_, kept, _, dim) in list(enumerate(sizes))[1:]:
        gram = branches.per_branch(party, grams[party].reshape(batch, -1, kept**2, dim**2))
        done = prod(size[1] for size in sizes[:party]) ** 2
        joint = joint.reshape(batch, count, done, dim**2, -1)
        joint = torch.einsum("bnox,bnmxr->bnmor", gram, joint)
    axes = [((side, party), size[1]) for party, size in enumerate(sizes) for side in (0, 1)]
    size = prod(size[1] for size in sizes)
    return _sorted(joint, axes).reshape(batch, count, size, size)


def _sorted(tensor: Tensor, axes: Sequence[tuple[tuple[int, int], int]]) -> Tensor:
    """Reorder the last factors of a tensor (batch, n, ...), given as (key, size), by their keys."""
    axes = [axis for axis in axes if axis[1] > 1]
    order = sorted(range(len(axes)), key=lambda index: axes[index][0])
    split = tensor.reshape(-1, *(size for _, size in axes))
    return split.permute(0, *(1 + index for index in order)).reshape(*tensor.shape[:2], -1)


def _check_size(sizes: Sequence[Sequence[int]], count: int, dims: Sequence[Dims]) -> None:
    rows = largest = sizes[0][1] * sizes[0][3]
    for own, *others in dims:
        largest = max(largest, rows := rows // own * prod(others))
    for _, kept, _, dim in sizes[1:]:
        largest = max(largest, kept * dim, rows := rows // dim * kept)
    needed = _BYTES_PER_ENTRY * (count * largest**2 + sum(map(prod, sizes)))
    if needed > MAX_SEARCH_BYTES:
        raise TooLargeError(
            f"the outputs of {count:,} histories would take about {needed / 2**30:,.0f} GiB with "
            f"their gradients, and the limit is {MAX_SEARCH_BYTES / 2**30:g} GiB: use fewer copies "
            "or outcomes, or a task's evaluate on states that need no gradient"
        )
