"""The input copies of a task or a protocol, checked."""

import warnings
from collections.abc import Sequence
from functools import reduce
from math import prod
from numbers import Number
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lochtorch.errors import InputError, LochtorchWarning
from lochtorch.quantum.checks import listed
from lochtorch.quantum.likeness import Likeness, is_normalised, likeness
from lochtorch.quantum.parties import Dims, default_dimensions, gathered, party_name
from lochtorch.quantum.state import State, array_and_dims, as_array, as_state, derived, wrap


def checked_copies(
    name: str, copies: Any, dims: Sequence[Any] | None, *, parties: int | None = None
) -> tuple[State, ...]:
    """``copies`` as detached states shared by the same parties.

    A single state counts as one copy. ``dims`` is one copy's dimensions, or a list of them. A state
    with ``among`` or ``owners`` gets dimension 1 for further parties: up to the last that any copy
    has, or up to the number ``parties`` of a task that is already known.
    """
    entries = [copies] if _is_one_state(copies) else listed(name, copies, "a list of states")
    if isinstance(dims, np.ndarray | Tensor):
        dims = dims.tolist()
    splits: Sequence[Any] = [dims] * len(entries)
    if isinstance(dims, Sequence) and dims and isinstance(dims[0], Sequence | np.ndarray):
        splits = dims
        if len(dims) != len(entries):
            raise InputError(f"dims lists {len(dims)} copies, but {name} has {len(entries)}")
    states: tuple[State, ...] = ()
    for index, (entry, split) in enumerate(zip(entries, splits, strict=True)):
        repeated = index and entry is entries[index - 1] and split is splits[index - 1]
        states += (states[-1] if repeated else as_state(f"{name}[{index}]", entry, split),)
    return tuple(state.detached() for state in _on_common_parties(name, states, parties))


def implied_dims(copies: Any, expected: Dims) -> Dims | None:
    """``expected``, if ``copies`` is one state of that size which would not be split so itself."""
    is_list = isinstance(copies, list | tuple) or getattr(copies, "ndim", None) == 3
    if is_list and len(copies) == 1:
        copies = copies[0]
    try:
        array, own = array_and_dims(copies)
    except InputError:
        return None
    size = prod(expected)
    fits = array.shape in ((size,), (size, 1), (size, size)) and own is None
    return expected if fits and default_dimensions(size) != expected else None


def _on_common_parties(
    name: str, states: tuple[State, ...], parties: int | None
) -> tuple[State, ...]:
    widest = max(range(len(states)), key=lambda index: len(states[index].dims))
    count = parties or len(states[widest].dims)
    for index, state in enumerate(states):
        has = f"{name}[{index}] has dimensions {list(state.dims)}"
        if count < 2 or (len(state.dims) < 2 and not state.placed):
            raise InputError(
                f"{name}[{index}] must be shared by at least two parties, "
                f"but its dimensions are {list(state.dims)}"
            )
        if len(state.dims) > count:
            raise InputError(
                f"{has}, which reach party {party_name(len(state.dims) - 1)}, "
                f"but the parties are A to {party_name(count - 1)}"
            )
        if len(state.dims) < count and not state.placed:
            other = f"{name}[{widest}] has {list(states[widest].dims)}"
            raise InputError(
                f"{has} and {f'there are {count} parties' if parties else other}: all must have "
                "the same number of parties, or say with among who shares them"
            )
    return tuple(state if len(state.dims) == count else _widened(state, count) for state in states)


def _widened(state: State, parties: int) -> State:
    dims = state.dims + (1,) * (parties - len(state.dims))
    return derived(wrap(state.numpy(), dims, True, state.samples), Tensor.clone, state)


def _is_one_state(value: Any) -> bool:
    if not isinstance(value, list | tuple):
        return getattr(value, "ndim", None) in (1, 2) or hasattr(value, "dims")
    return bool(value) and (
        isinstance(value[0], Number) or getattr(value[0], "ndim", None) == 0 or is_one_matrix(value)
    )


def is_one_matrix(rows: Any) -> bool:
    """Whether rows of numbers are one density matrix or one column, and not a list of kets.

    The rows of a density matrix have squares that sum to 1 at most, and those of kets each do.
    A warning says when the rows are neither, and could be a matrix that is not normalised.
    """
    if isinstance(rows, list | tuple) and any(hasattr(row, "dims") for row in rows):
        return False
    try:
        matrix = as_array(rows)
    except (TypeError, ValueError, OverflowError, RecursionError):
        return False
    if matrix.ndim != 2 or len(matrix) < 2 or matrix.shape[1] != len(matrix):
        return matrix.ndim == 2 and matrix.shape[1] == 1
    if not np.abs(matrix).max() < 1e100 or all(map(is_normalised, matrix)):
        return False
    if np.linalg.norm(matrix) <= 1.2:
        return True
    if likeness(matrix / max(matrix.trace().real, 1), 0.05) == Likeness.STATE:
        warnings.warn(
            f"{len(matrix)} rows were taken as {len(matrix)} kets, but they may be a density "
            "matrix whose trace is not 1. Normalise the kets, or the matrix",
            LochtorchWarning,
            stacklevel=4,
        )
    return False


def party_dimensions(copies: Sequence[State]) -> Dims:
    """The dimension of each party's share of all copies."""
    return tuple(map(prod, zip(*(copy.dims for copy in copies), strict=True)))


def joined(states: Sequence[State], order: Dims = ()) -> State:
    """The product of the states as one, with the parties in this order or their own."""
    order = order or tuple(range(len(states[0].dims)))
    shares = [(dim, order.index(p)) for state in states for p, dim in enumerate(state.dims)]
    # Factors of dimension 1 would count against NumPy's limit on the number of axes.
    factors, holders = zip(*[share for share in shares if share[0] > 1] or [(1, 0)], strict=True)
    arrays: list[Any] = [state.numpy() for state in states]
    matrix, _ = gathered(reduce(np.kron, arrays), factors, holders)
    dims = party_dimensions(states)
    joined = wrap(matrix, tuple(dims[party] for party in order))
    if not any(state.requires_grad for state in states):
        return joined
    return derived(joined, lambda *x: gathered(reduce(torch.kron, x), factors, holders)[0], *states)
