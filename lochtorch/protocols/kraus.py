"""A user's own Kraus operators, checked and stacked into the steps of one node."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from lochtorch.errors import InputError
from lochtorch.manifold import ComplexStiefel
from lochtorch.protocols.layout import StepShape, check_protocol_size
from lochtorch.quantum.channels import kraus_operators
from lochtorch.quantum.checks import listed, refusal
from lochtorch.quantum.parties import Dims, party_index, party_name
from lochtorch.words import count

_EXACT = 1e-14
_ROUNDED = 5e-3  # What three decimals do to the sum of K†K.


@torch.no_grad()
def node_steps(dims: Dims, sender: int, kraus: Any, responses: Any) -> dict[int, Tensor]:
    """The sender's step (1, S, T, d_after, d_before), then each response (S, 1, T, ...)."""
    instrument = _complete("kraus", _by_outcome("kraus", kraus, sender, dims[sender]))
    if not isinstance(responses, Mapping | None):
        raise refusal("responses", "a mapping from parties to their operators", responses)
    steps = {}
    for key, given in (responses or {}).items():
        name = f"responses[{key!r}]"
        party = party_index(key, len(dims), "responses")
        if party == sender or party in steps:
            raise InputError(f"{name}: the operators of {party_name(party)} are already given")
        channels = _by_outcome(name, given, party, dims[party])
        if len(channels) != len(instrument):
            raise InputError(
                f"{name} must have an entry for each outcome, but it has {len(channels)}, "
                f"and kraus has {count(len(instrument), 'outcome')}"
            )
        exact = [_complete(f"{name}[{j}]", channel) for j, channel in enumerate(channels)]
        steps[party] = torch.stack(exact)[:, None]
    return {sender: instrument[None], **{party: steps[party] for party in sorted(steps)}}


def _by_outcome(name: str, given: Any, party: int, dim: int) -> Tensor:
    """The operators as (outcomes, rank, d_after, dim), with zeros where a rank is lower."""
    entries = listed(name, given, "a list with one operator, or a list of them, for each outcome")
    sets: list[Tensor] = []
    for index, entry in enumerate(entries):
        place = f"{name}[{index}]"
        operators = kraus_operators(place, entry)
        if operators.ndim not in (2, 3) or operators.shape[-1] != dim or not operators.numel():
            raise InputError(
                f"{place} must be the operator of outcome {index}, or a list of them, with {dim} "
                f"columns for the dimension of {party_name(party)}, "
                f"got shape {tuple(operators.shape)}"
            )
        if sets and operators.shape[-2] != sets[0].shape[1]:
            raise InputError(
                f"{place} must have {sets[0].shape[1]} rows as {name}[0] has, "
                f"got {operators.shape[-2]}"
            )
        if not operators.isfinite().all():
            raise InputError(f"{place} must have finite entries, got NaN or infinity")
        sets.append(operators.reshape(-1, *operators.shape[-2:]))
    rank = max(map(len, sets))
    check_protocol_size([StepShape(party, 1, len(sets), rank, *sets[0].shape[1:])])
    return torch.stack([pad(own, (0, 0, 0, 0, 0, rank - len(own))) for own in sets])


def _complete(name: str, operators: Tensor) -> Tensor:
    """The nearest operators whose K†K sum to the identity, if they are off by rounding only."""
    stacked = operators.flatten(0, -2)
    excess = stacked.mH @ stacked - torch.eye(stacked.shape[1])
    error = excess.abs().max()
    if not error <= _ROUNDED or len(stacked) < len(excess):
        weights = torch.linalg.svdvals(stacked).square()
        low, high = weights[-1] if len(weights) == len(excess) else 0, weights[0]
        raise InputError(
            f"{name} is {'overcomplete' if high - 1 > _ROUNDED else 'incomplete'}: the sum of K†K "
            f"must be the identity, but its eigenvalues run from {low:.4g} to {high:.4g}"
        )
    return operators if error <= _EXACT else ComplexStiefel().projx(stacked).view_as(operators)
