"""Protocols that take some of a task's copies, and the same protocols on all of them."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from lochtorch.protocols.alignment import preceded
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.quantum.copies import party_dimensions
from lochtorch.quantum.state import State

LARGEST_WHOLE = 2**16
"""Up to this joint dimension, eight qubit pairs, a protocol is written on all the copies."""

_MOST_CARRIED = 2**20


def are_many(copies: Sequence[State]) -> bool:
    """Whether they are too many for a protocol to be written on all of them."""
    return prod(map(len, copies)) > LARGEST_WHOLE


def leaves_out(task: Any) -> bool:
    """Whether a task's protocols leave out the copies that they do not use."""
    return getattr(task, "is_plain", False) and are_many(task.copies)


def taking(data: ProtocolData, copies: Sequence[State], chosen: Sequence[int]) -> ProtocolData:
    """A protocol for the ``chosen`` copies, in that order, as one that takes them from all."""
    chosen = [chosen[index] for index in data.copies] if data.copies else chosen
    rising = sorted(chosen)
    if list(chosen) != rising:
        order = [rising.index(index) for index in chosen]
        data = _reordered(data, [copies[index] for index in rising], order)
    return replace(data, copies=None if len(rising) == len(copies) else tuple(rising))


def on_all(data: ProtocolData, copies: Sequence[State]) -> ProtocolData:
    """The same protocol with every copy among its inputs.

    A small one carries the unused copies to its end, so that a search can go on to use them. A
    large one begins by discarding them.
    """
    if data.copies is None or len(data.copies) == len(copies):
        return replace(data, copies=None)
    unused = [index for index in range(len(copies)) if index not in data.copies]
    spare = party_dimensions([copies[index] for index in unused])
    pairs = list(zip(data.parties, data.steps, strict=True))
    if sum(step.size * spare[party] ** 2 for party, step in pairs) <= _MOST_CARRIED:
        steps = tuple(np.kron(step, np.eye(spare[party])) for party, step in pairs)
        whole = replace(data, steps=steps)
    else:
        discards = {
            party: np.eye(dim * size).reshape(dim, size, -1).swapaxes(0, 1)
            for party, (dim, size) in enumerate(zip(data.dims_in, spare, strict=True))
            if size > 1
        }
        whole = _after(data, discards)
    whole = replace(whole, dims_in=party_dimensions(copies), copies=None)
    return _reordered(whole, copies, [*data.copies, *unused])


def reordering(copies: Sequence[State], order: Sequence[int]) -> list[np.ndarray]:
    """For each party, the unitary that puts its shares of the copies in this order."""
    turns = []
    for dims in zip(*(copy.dims for copy in copies), strict=True):
        levels = np.arange(prod(dims)).reshape(dims).transpose(order).ravel()
        turns.append(np.eye(len(levels))[levels])
    return turns


def _reordered(data: ProtocolData, copies: Sequence[State], order: Sequence[int]) -> ProtocolData:
    """A protocol that expects the copies in this order, as one for them as they come."""
    turns = reordering(copies, order)
    idle = [p for p, turn in enumerate(turns) if p not in data.parties and turn.trace() < len(turn)]
    return _after(preceded(data, turns), {party: turns[party][None] for party in idle})


def _after(data: ProtocolData, channels: dict[int, np.ndarray]) -> ProtocolData:
    """The protocol after a channel by each of these parties."""
    first = (kraus[None, None].astype(np.complex128) for kraus in channels.values())
    return replace(
        data,
        parties=(*channels, *data.parties),
        steps=(*first, *data.steps),
        fixed=tuple(index + len(channels) for index in data.fixed),
    )
