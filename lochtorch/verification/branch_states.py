"""The output state of each branch of a protocol, in plain NumPy.

This is the check on the contraction in `lochtorch.tasks`, so it must share no code with it.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lochtorch.errors import TooLargeError
from lochtorch.protocols.file_format import ProtocolData

BLOCK_ENTRIES = 2**22
"""Branches are handled in blocks whose arrays have about this many entries."""

MAX_ENTRIES = 2**26


class Copy(NamedTuple):
    """A density matrix, and the dimension of each party's share of it."""

    matrix: np.ndarray
    dims: tuple[int, ...]


def branch_states(
    data: ProtocolData, copies: Sequence[Copy], histories: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield some of `histories` (flat indices) and their unnormalised output states, until done."""
    parties = [_Party(data, index, histories) for index in range(len(data.dims_in))]
    units = [(kept * dim) ** 2 for kept, dim in zip(data.dims_out, data.dims_in, strict=True)]
    pushed = max(units[0], (data.dims_out[0] * math.prod(data.dims_in[1:])) ** 2)
    by_operators = max(pushed, *units)
    by_vectors = math.prod(data.dims_out) * math.prod(data.dims_in)
    if min(by_operators, by_vectors) > MAX_ENTRIES:
        raise TooLargeError(
            f"simulating this protocol needs arrays of {min(by_operators, by_vectors):,} entries, "
            f"and the limit is {MAX_ENTRIES:,}"
        )
    if by_operators > max(4 * BLOCK_ENTRIES, by_vectors):
        for position in range(len(histories)):
            operators = [party.kraus(party.choice[position]) for party in parties]
            yield histories[position : position + 1], _by_vectors(operators, copies)[None]
    elif len(histories):
        side = (BLOCK_ENTRIES / math.prod(data.dims_out) ** 2) ** (1 / len(parties))
        sizes = [max(1, min(32, int(side), BLOCK_ENTRIES // n)) for n in (pushed, *units[1:])]
        for positions, states in _by_operators(parties, copies, sizes):
            yield histories[positions], states


class _Party:
    """One party's distinct operations. `choice` says which of them each history uses."""

    def __init__(self, data: ProtocolData, index: int, histories: np.ndarray) -> None:
        self.dim_in, self.dim_out = data.dims_in[index], data.dims_out[index]
        self.steps: list[np.ndarray] = []
        paths = [np.zeros_like(histories)]
        later = math.prod(data.outcomes)
        for party, step in zip(data.parties, data.steps, strict=True):
            later //= step.shape[1]
            if party == index:
                self.steps.append(step.reshape(-1, *step.shape[2:]))
                paths.append(histories // later % len(self.steps[-1]))
        distinct, choice = np.unique(np.stack(paths, axis=1), axis=0, return_inverse=True)
        self.paths, self.choice = distinct[:, 1:], choice.ravel()

    def kraus(self, choice: int) -> np.ndarray:
        """The operation's Kraus operators, of shape (rank, dim_out, dim_in)."""
        chain = [step[i] for step, i in zip(self.steps, self.paths[choice], strict=True)]
        operators = chain[0] if chain else np.eye(self.dim_in, dtype=np.complex128)[None]
        for following in chain[1:]:
            operators = following[:, None] @ operators[None]
            operators = _fewest(operators.reshape(-1, *operators.shape[2:]))
        split = operators.reshape(len(operators), self.dim_out, -1, self.dim_in)
        return _fewest(split.swapaxes(1, 2).reshape(-1, self.dim_out, self.dim_in))

    def transfer(self, choices: np.ndarray) -> np.ndarray:
        """For each operation, the matrix that takes entry (x, y) of a state to entry (i, j)."""
        out, dim = self.dim_out, self.dim_in
        matrices = np.empty((len(choices), out, out, dim, dim), dtype=np.complex128)
        for matrix, choice in zip(matrices, choices, strict=True):
            flat = self.kraus(choice).reshape(-1, out * dim)
            matrix[...] = (flat.T @ flat.conj()).reshape(out, dim, out, dim).swapaxes(1, 2)
        return matrices.reshape(len(choices), out**2, dim**2)


def _fewest(operators: np.ndarray) -> np.ndarray:
    """The same operation with no more Kraus operators than one of them has entries."""
    if len(operators) <= operators[0].size:
        return operators
    triangle = np.linalg.qr(operators.reshape(len(operators), -1), mode="r")
    return np.asarray(triangle).reshape(-1, *operators.shape[1:])


def _by_operators(
    parties: list[_Party], copies: Sequence[Copy], sizes: list[int]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Apply a block of A's operations copy by copy, then blocks of the others' to the result."""
    count, kept = len(parties), [party.dim_out for party in parties]
    blocks = np.stack([party.choice // size for party, size in zip(parties, sizes, strict=True)])
    for outer in _groups(np.arange(blocks.shape[1]), blocks[:1]):
        own = np.unique(parties[0].choice[outer])
        after_first = _push(parties[0].transfer(own), copies)
        for positions in _groups(outer, blocks):
            states = after_first
            picks = [np.searchsorted(own, parties[0].choice[positions])]
            for party in parties[1:]:
                choices, pick = np.unique(party.choice[positions], return_inverse=True)
                states = np.tensordot(states, party.transfer(choices), axes=(2, 2))
                picks.append(pick)
            # The axes are now (operation, entry) for one party after another.
            states = states.transpose(*range(0, 2 * count, 2), *range(1, 2 * count, 2))
            states = states[tuple(picks)].reshape(len(positions), *np.repeat(kept, 2))
            states = states.transpose(0, *range(1, 2 * count, 2), *range(2, 2 * count + 1, 2))
            yield positions, states.reshape(len(positions), math.prod(kept), math.prod(kept))


def _groups(positions: np.ndarray, keys: np.ndarray) -> list[np.ndarray]:
    """Split positions into those whose columns of `keys` are equal."""
    ordered = positions[np.lexsort(keys[:, positions])]
    return np.split(ordered, np.flatnonzero(np.diff(keys[:, ordered]).any(axis=0)) + 1)


def _push(transfer: np.ndarray, copies: Sequence[Copy]) -> np.ndarray:
    """Apply A's operations to the copies. Axes: operation, A's entry, each other party's entry."""
    count, own = len(copies[0].dims), [copy.dims[0] for copy in copies]
    # Shrinking copies go first, so that no intermediate array outgrows both ends.
    order = sorted(range(len(copies)), key=lambda c: math.prod(copies[c].dims[1:]) / own[c])
    axes: list[object] = ["operation", *itertools.product([0], "xy", range(len(copies)))]
    tensor = transfer.reshape(-1, *own, *own)
    tensor, axes = _without_trivial(tensor, axes)
    for index in order:
        copy = copies[index]
        names: list[object] = [(party, side, index) for side in "xy" for party in range(count)]
        matrix, names = _without_trivial(copy.matrix.reshape(copy.dims * 2), names)
        shared = [name for name in names if name in axes]
        pairs = [axes.index(name) for name in shared], [names.index(name) for name in shared]
        tensor = np.tensordot(tensor, matrix, pairs)
        axes = [name for name in axes + names if name not in shared]
    wanted = ["operation", *itertools.product(range(1, count), "xy", range(len(copies)))]
    tensor = tensor.transpose([axes.index(name) for name in wanted if name in axes])
    entries = [math.prod(copy.dims[party] for copy in copies) ** 2 for party in range(1, count)]
    return tensor.reshape(*transfer.shape[:2], *entries)


def _without_trivial(tensor: np.ndarray, names: list[object]) -> tuple[np.ndarray, list[object]]:
    """Drop axes of length 1, which count against NumPy's limit on the number of axes."""
    kept = [name for name, length in zip(names, tensor.shape, strict=True) if length > 1]
    return tensor.squeeze(), kept


def _by_vectors(operators: list[np.ndarray], copies: Sequence[Copy]) -> np.ndarray:
    """Sum K ρ K† over the joint Kraus operators, multiplying by one copy at a time."""
    count = len(operators)
    shares = [copy.dims[party] for party in range(count) for copy in copies]
    by_copy = [1 + party * len(copies) + c for c in range(len(copies)) for party in range(count)]
    kept = math.prod(stack.shape[1] for stack in operators)
    state = np.zeros((kept, kept), dtype=np.complex128)
    for first, *others in itertools.product(*operators):
        joint = first
        for other in others:
            joint = np.kron(joint, other)
        joint = joint.reshape(kept, *shares).transpose(0, *by_copy).reshape(kept, -1)
        product = joint
        for copy in copies:
            # The copy in front is multiplied and moves to the back.
            product = product.reshape(kept, len(copy.matrix), -1).swapaxes(1, 2) @ copy.matrix
        state += product.reshape(kept, -1) @ joint.conj().T
    return state
