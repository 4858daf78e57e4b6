"""A task's states as the tensor factors that programs take."""

import math
from collections.abc import Sequence

import numpy as np

from lochtorch.bounds.programs.size import check_side
from lochtorch.bounds.symmetry.reduction import Copy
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
        parts = [joined(h[a:b]) for h, a, b in zip(hypotheses, starts, ends, strict=True)]
        factors.append(Copy(parts[0][0], np.stack([matrix for _, matrix in parts])))
        starts = ends
    return factors


def joined(states: Sequence[State]) -> tuple[tuple[int, ...], np.ndarray]:
    """The dimensions and the matrix of several copies as one."""
    dims, matrix = states[0].dims, states[0].numpy()
    if len(states) > 1:
        check_side(
            math.prod(len(state) for state in states), "copies that hypotheses split unequally"
        )
    for state in states[1:]:
        left = matrix.reshape([n for dim in dims * 2 for n in (dim, 1)])
        right = state.numpy().reshape([n for dim in state.dims * 2 for n in (1, dim)])
        dims = tuple(a * b for a, b in zip(dims, state.dims, strict=True))
        matrix = (left * right).reshape(math.prod(dims), -1)
    return dims, matrix
