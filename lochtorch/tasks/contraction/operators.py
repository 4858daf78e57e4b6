"""The contraction that pulls the output's matrix units back through each party's operators.

It is best at high rank. Its gradient is written out, since at a few copies autograd's calls and
copies would cost more than the sums.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import prod
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from lochtorch.protocols.routes import Branches
from lochtorch.quantum.parties import Dims
from lochtorch.tasks.contraction.factors import apply_per_copy

_LARGEST_GATHER = 2**16


def through_operators(
    branches: Branches, dims: Sequence[Dims], states: Sequence[Tensor], summed: bool
) -> Tensor:
    """Each branch's output state, or their sum."""
    return _Outputs.apply((branches, tuple(dims), states, summed), *branches.operators)


class _Shuffle:
    """A permutation of the axes of flattened tensors, and its inverse."""

    def __init__(self, shape: Sequence[int], order: Sequence[int]) -> None:
        moving = [axis for axis in order if shape[axis] > 1]
        ranks = sorted(moving)
        forward = [ranks.index(axis) for axis in moving]
        self._size, self._trivial = prod(shape), moving == ranks
        self._shapes = [shape[axis] for axis in ranks], [shape[axis] for axis in moving]
        self._orders = forward, [moving.index(axis) for axis in ranks]
        self._indices: dict[bool, Tensor] = {}

    def __call__(self, tensor: Tensor, *, back: bool = False) -> Tensor:
        """The permuted entries, of shape (-1, size)."""
        rows = tensor.reshape(-1, self._size)
        if self._trivial:
            return rows
        shape, order = self._shapes[back], self._orders[back]
        if not rows.is_cpu or self._size > _LARGEST_GATHER:
            moved = rows.view(-1, *shape).permute(0, *(axis + 1 for axis in order))
            return moved.reshape(rows.shape)
        # A CPU copies many short axes at half the speed at which it gathers.
        if back not in self._indices:
            places = torch.arange(self._size, device="cpu").view(shape)
            self._indices[back] = places.permute(order).reshape(1, -1)
        return rows.gather(1, self._indices[back].expand(rows.shape))


@lru_cache(maxsize=64)
def _shuffles(
    dims: tuple[Dims, ...], kept: tuple[int, ...]
) -> tuple[list[_Shuffle], list[_Shuffle], _Shuffle, _Shuffle]:
    """For each party's Gram matrix, for each copy, between the two, and for the output."""
    parties, copies = len(kept), len(dims)

    def paired(factors: Sequence[int], order: Sequence[int]) -> _Shuffle:
        """From the axes of rows and then of columns to pairs of both, in this order."""
        return _Shuffle([*factors] * 2, [a + b for a in order for b in (0, len(factors))])

    grams = [paired([kept[p], *(c[p] for c in dims)], range(copies + 1)) for p in range(parties)]
    # The first party comes last: the others' axes are closed from the end, and put in front.
    order = [*range(1, parties), 0]
    others = [dim**2 for copy in dims for dim in copy[1:]]
    by_party = [c * (parties - 1) + p for p in range(parties - 1) for c in range(copies)]
    return grams, [paired(c, order) for c in dims], _Shuffle(others, by_party), paired(kept, order)


class _Outputs(torch.autograd.Function):
    """Each party has G[ij, xy] = Σ_k K[i, k, x] conj K[j, k, y], in which the output is linear.

    The copies map the first party's G onto the inputs of all others, whose G then close them.
    """

    @staticmethod
    def forward(ctx: Any, given: tuple[Any, ...], *operators: Tensor) -> Tensor:
        branches, dims, states, summed = given
        batch, kept = operators[0].shape[0], tuple(k.shape[2] for k in operators)
        grams, copies, by_party, output = _shuffles(dims, kept)
        rows, pulled = [], []
        for shuffle, kraus in zip(grams, operators, strict=True):
            _, distinct, out, rank, dim = kraus.shape
            rows.append(kraus.transpose(2, 3).reshape(-1, rank, out * dim))
            gram = shuffle(torch.bmm(rows[-1].mT, rows[-1].conj()))
            pulled.append(gram.view(batch, distinct, out * out, dim * dim))
        maps = [
            shuffle(state).view(state.shape[0], -1, copy[0] ** 2)
            for shuffle, copy, state in zip(copies, dims, states, strict=True)
        ]
        joint = by_party(branches.per_branch(0, apply_per_copy(pulled[0], maps)))
        factors: list[tuple[int, Tensor, Tensor]] = []
        for party in range(len(kept) - 1, 0, -1):
            own = branches.per_branch(party, pulled[party]).flatten(0, 1)
            factors.append((party, own, joint.view(own.shape[0], -1, own.shape[2])))
            joint = torch.bmm(own, factors[-1][2].mT)
        size = prod(kept)
        ctx.saved = branches, dims, rows, maps, factors
        if summed:
            joint = joint.view(batch, -1, size * size).sum(1)
        leading = (batch,) if summed else (batch, -1)
        return output(joint, back=True).view(*leading, size, size).clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        branches, dims, rows, maps, factors = ctx.saved
        shapes = [k.shape for k in branches.operators]
        grams, _, by_party, output = _shuffles(dims, tuple(shape[2] for shape in shapes))
        batch, count = shapes[0][0], factors[0][1].shape[0] // shapes[0][0]
        # These weights are the conjugate gradient, made Hermitian as every G is.
        weights = output(gradient.mT + gradient.conj())
        if gradient.ndim == 3:
            weights = weights[:, None].expand(-1, count, -1)
        pulled = {}
        for party, own, joint in factors[::-1]:
            weights = weights.reshape(own.shape[0], own.shape[1], -1)
            pulled[party], weights = torch.bmm(weights, joint), torch.bmm(weights.mT, own)
        pulled[0] = by_party(weights, back=True)
        gradients = []
        for party, (_, distinct, out, rank, dim) in enumerate(shapes):
            gram = branches.per_operator(party, pulled[party].view(batch, count, out * out, -1))
            if party == 0:
                gram = apply_per_copy(gram, [matrices.mT for matrices in maps])
            gram = grams[party](gram, back=True).view(-1, out * dim, out * dim)
            own = torch.bmm(rows[party], gram).view(batch, distinct, rank, out, dim)
            gradients.append(own.transpose(2, 3))
        return None, *gradients
