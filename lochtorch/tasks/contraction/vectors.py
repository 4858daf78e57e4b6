"""Contractions that pull output vectors back through the operators, with their own gradients.

At low rank a vector is far smaller than an operator, and ρ applied to it is its gradient too.
"""

from collections.abc import Sequence
from math import prod
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from lochtorch.protocols.routes import Branches
from lochtorch.quantum.parties import Dims
from lochtorch.tasks.contraction.factors import apply_per_copy, multiply

# On a CPU, larger pieces leave the cache, and far larger ones pay for fresh pages every time.
_CACHED_ENTRIES = 2**15


def through_vectors(branches: Branches, dims: Sequence[Dims], states: Sequence[Tensor]) -> Tensor:
    """Each branch's output state, from the output basis vectors."""
    operators = [branches.per_branch(party, k) for party, k in enumerate(branches.operators)]
    batch, count = operators[0].shape[:2]
    # One term for each choice of a Kraus operator by every party.
    terms = _combinations([k.transpose(2, 3).flatten(0, 1) for k in operators])
    outputs = _Sandwich.apply(dims, states, *terms)
    return outputs.view(batch, count, -1, *outputs.shape[1:]).sum(2)


def _combinations(tensors: Sequence[Tensor]) -> list[Tensor]:
    """Spread tensors (batch, n_i, ...) over all combinations, to (batch · n_1 · n_2 ..., ...)."""
    counts = [tensor.shape[1] for tensor in tensors]
    return [
        tensor[:, None, :, None]
        .expand(-1, prod(counts[:i]), -1, prod(counts[i + 1 :]), *tensor.shape[2:])
        .flatten(0, 3)
        for i, tensor in enumerate(tensors)
    ]


class _Sandwich(torch.autograd.Function):
    """K ρ K† for K = K_A ⊗ K_B ⊗ ..., with each party's operator of shape (batch, d_out, d_in).

    Rows of K ρ are made a few at a time, and at once closed with all parties' operators but one.
    Those small tensors give both the value and the gradient, so ρ is applied only once, and
    nothing large is kept.
    """

    @staticmethod
    def forward(
        ctx: Any, dims: Sequence[Dims], states: Sequence[Tensor], *operators: Tensor
    ) -> Tensor:
        kept = ctx.kept = [k.shape[1] for k in operators]
        rows = _combinations(operators)
        bras = [k.conj().resolve_conj().repeat_interleave(prod(kept), 0) for k in operators]
        total, pieces = len(rows[0]), []
        size = total if rows[0].is_cuda else max(1, _CACHED_ENTRIES // prod(map(prod, dims)))
        for start in range(0, total, size):
            part = slice(start, start + size)
            own = states
            if size < total and len(states[0]) > 1:
                protocols = torch.arange(total)[part] // (total // len(states[0]))
                own = [state[protocols] for state in states]
            applied = _times_state([row[part] for row in rows], dims, own)
            pieces.append([_close(applied, [b[part] for b in bras], x) for x in range(len(kept))])
        open_ends = [torch.cat(column) for column in zip(*pieces, strict=True)]
        ctx.save_for_backward(*open_ends)
        return (bras[0] @ open_ends[0].flatten(2)).view(-1, prod(kept), prod(kept))

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        weights = (gradient + gradient.mH).unflatten(1, ctx.kept).movedim(-1, 1)
        gradients = [
            weights.movedim(2 + party, 1).flatten(2)
            @ end.movedim(1 + party, -1).reshape(len(weights), -1, end.shape[1 + party])
            for party, end in enumerate(ctx.saved_tensors)
        ]
        return None, None, *gradients


def _times_state(rows: Sequence[Tensor], dims: Sequence[Dims], states: Sequence[Tensor]) -> Tensor:
    """(a ⊗ b ⊗ ...) ρ for rows a, b... of shape (count, d), with one axis for each party."""
    parties, count = len(rows), len(rows[0])
    joint = rows[0]
    for row in rows[1:]:
        joint = (joint[:, :, None] * row[:, None]).flatten(1)
    by_party = [copy[party] for party in range(parties) for copy in dims]
    to_copies = [1 + party * len(dims) + c for c in range(len(dims)) for party in range(parties)]
    joint = joint.view(count, *by_party).permute(0, *to_copies)
    applied = apply_per_copy(joint.reshape(count, -1), [state.mT for state in states])
    applied = applied.view(joint.shape).movedim(list(range(1, joint.ndim)), to_copies)
    return applied.reshape(count, *(row.shape[1] for row in rows))


def _close(tensor: Tensor, bras: Sequence[Tensor], skipped: int) -> Tensor:
    """Contract every party's axis but one with that party's (count, d_out, d_in)."""
    shape = list(tensor.shape)
    for party, bra in enumerate(bras):
        if party != skipped:
            after = prod(shape[party + 2 :])
            tensor = multiply(bra, tensor, after)
            shape[party + 1] = bra.shape[1]
    return tensor.reshape(shape)


def pair_overlap(branches: Branches, state: Tensor) -> Tensor:
    """Σ_j <Φ|ρ_j|Φ> for two parties whose whole input is ``state``, from the one vector Φ."""
    first, second = (branches.per_branch(party, k) for party, k in enumerate(branches.operators))
    return _PairOverlap.apply(first, second, state)


def pair_overlap_and_gradients(branches: Branches, state: Tensor) -> tuple[Tensor, list[Tensor]]:
    """The same without autograd, and its gradient in each party's operators."""
    first, second = (branches.per_branch(party, k) for party, k in enumerate(branches.operators))
    overlap, *gradients = _overlap(first, second, state)
    return overlap, [branches.per_operator(party, g) for party, g in enumerate(gradients)]


def _overlap(first: Tensor, second: Tensor, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    batch, count, kept, rank, dim = first.shape
    a, b = first.reshape(batch * count, kept, -1), second.reshape(batch * count, kept, -1)
    rows = torch.bmm(a.mT, b)
    split = rows.view(-1, rank, dim, *second.shape[3:]).transpose(2, 3)
    flat = split.reshape(state.shape[0], -1, state.shape[1])
    applied = flat.baddbmm(flat, state, beta=0, alpha=2 / kept)
    applied = applied.view(split.shape).transpose(2, 3).reshape(rows.shape)
    for_a, for_b = torch.bmm(b.conj(), applied.mT), torch.bmm(a.conj(), applied)
    # The overlap is quadratic in a, and so half of its product with the gradient.
    overlap = (torch.view_as_real(a) * torch.view_as_real(for_a)).reshape(batch, -1).sum(1)
    return overlap.mul_(0.5), for_a.view(first.shape), for_b.view(second.shape)


class _PairOverlap(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, first: Tensor, second: Tensor, state: Tensor) -> Tensor:
        overlap, *gradients = _overlap(first, second, state)
        ctx.save_for_backward(*gradients)
        return overlap

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        return *(gradient.view(-1, 1, 1, 1, 1) * own for own in ctx.saved_tensors), None
