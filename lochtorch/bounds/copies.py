"""A task's states as the tensor factors that programs take."""

import math
from collections.abc import Sequence

import numpy as np

from lochtorch.bounds.programs.size import check_side
from lochtorch.bounds.symmetry.reduction import Copy
from lochtorch.quantum.copies import joined
from lochtorch.quantum.state import State


def copies_of(states: Sequence[State]) -> list[Copy]:
    """One factor for each state. A repeated state gives the same object."""
    known = {id(state): state for state in states}
    copies = {key: Copy(state.dims, state.numpy()[None]) for key, state in known.items()}
    return [copies[id(state)] for state in states]


def exchanged(copy: Copy) -> Copy:
    """The same copy, with its two parties in the other order."""
    swapped = copy.matrices.reshape(-1, *copy.dims * 2).transpose(0, 2, 1, 4, 3)
    return Copy(copy.dims[::-1], swapped.reshape(copy.matrices.shape))


def common_factors(hypotheses: Sequence[Sequence[State]]) -> list[Copy]:
    """Join neighbouring copies until every hypothesis is split at the same places."""
    splits = [
        [tuple(row) for row in np.cumprod([state.dims for state in states], axis=0, dtype=object)]
        for states in hypotheses
    ]
    shared = [split for split in dict.fromkeys(splits[0]) if all(split in s for s in splits)]
    starts, factors = [0] * len(hypotheses), []
    for split in shared:
        ends = [len(own) - own[::-1].index(split) for own in splits]
        parts = [_joined(h[a:b]) for h, a, b in zip(hypotheses, starts, ends, strict=True)]
        factors.append(Copy(parts[0].dims, np.stack([part.numpy() for part in parts])))
        starts = ends
    return factors


def _joined(states: Sequence[State]) -> State:
    if len(states) > 1:
        check_side(math.prod(map(len, states)), "copies that hypotheses split unequally")
    return joined(states)
