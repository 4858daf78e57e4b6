"""A protocol without the freedom that changes nothing, whatever the input.

In normal form a party measures with the square roots of its effects, on its input space, and does
everything else in its last step. That step maps straight to the output: what is discarded counts
as Kraus rank. Where an operator is free, it is sparse.
"""

from dataclasses import replace
from math import prod

import numpy as np
from scipy.linalg import qr

from lochtorch.errors import TooLargeError
from lochtorch.protocols.file_format import ProtocolData

_MAX_ENTRIES = 2**23
_MAX_OPERATORS = 2**15
_TIE_BREAK = 1e-3


def normal_form(
    data: ProtocolData, cutoff: float = 1e-7, wanted: np.ndarray | None = None
) -> ProtocolData:
    """The same outcomes, with the same outputs on the ``wanted`` histories (those that succeed).

    Amplitudes below ``cutoff`` are taken as 0. Of the steps without outcomes, only each party's
    last one is left.
    """
    wanted = data.success if wanted is None else wanted
    last = last_steps(data)
    pending: dict[int, np.ndarray] = {}  # The channel that a party has put off, by history.
    applied: dict[int, np.ndarray] = {}  # The product of its measurement operators.
    live = np.ones(1, bool)
    parties, steps = [], []
    for index, (party, step) in enumerate(zip(data.parties, data.steps, strict=True)):
        if party in pending:
            step = _after(step, pending[party], len(live))
        if step.shape[1] == 1 and index != last[party]:
            pending[party] = _least_rank(step[:, 0])
            continue
        _check_size(step.shape)
        needed = _passing(wanted, len(live), step.shape[:2], live[:, None])
        reach = np.eye(step.shape[4], dtype=complex)[None]
        if party in applied:
            before = spread(applied[party], len(step))
            reach = projector(before, cutoff)
            step = step @ reach[:, None, None]
        unreached = np.eye(step.shape[4]) - spread(reach, len(step))
        if index == last[party]:
            step = _last_step(as_channel(step, data.dims_out[party]), needed, unreached, cutoff)
        else:
            step, put_off = _measurement(step, unreached, cutoff)
            product = step[:, :, 0] @ before[:, None] if party in applied else step[:, :, 0]
            applied[party], pending[party] = (
                _by_history(part, len(live)) for part in (product, put_off)
            )
        if needed.any():  # A node that nobody needs may as well do what another does.
            step[~needed.any(1)] = step[needed.any(1).argmax()]
        live = (live[:, None] & (weights(step) > cutoff**2)).ravel()
        parties.append(party)
        steps.append(step)
    return replace(data, parties=tuple(parties), steps=tuple(steps), fixed=())


def last_steps(data: ProtocolData) -> dict[int, int]:
    """The index of the last step of each party that has one."""
    return {party: index for index, party in enumerate(data.parties)}


def live_histories(data: ProtocolData, cutoff: float = 1e-7) -> np.ndarray:
    """One flag per full history: whether none of its operators is zero."""
    live = np.ones(1, bool)
    for step in data.steps:
        live = (live[:, None] & (weights(step) > cutoff**2)).ravel()
    return live


def per_operator(data: ProtocolData, index: int, flags: np.ndarray) -> np.ndarray:
    """For each node and outcome of a step, whether a flagged history passes through it."""
    return _passing(flags, prod(data.outcomes[:index]), data.steps[index].shape[:2], True)


def _passing(
    flags: np.ndarray, histories: int, shape: tuple[int, ...], live: np.ndarray | bool
) -> np.ndarray:
    passing = flags.reshape(histories, shape[1], -1).any(2) & live
    return np.asarray(passing.reshape(-1, *shape).any(0))


def as_channel(step: np.ndarray, kept: int) -> np.ndarray:
    """Kraus operators (..., T, kept · rest, d) as (..., T · rest, kept, d)."""
    split = step.reshape(*step.shape[:-2], kept, -1, step.shape[-1])
    return split.swapaxes(-3, -2).reshape(*step.shape[:-3], -1, kept, step.shape[-1])


def spread(nodes: np.ndarray, count: int) -> np.ndarray:
    """What is given for each earlier history, for each of the ``count`` that continue them."""
    return nodes if len(nodes) == count else np.repeat(nodes, count // len(nodes), 0)


def dagger(matrices: np.ndarray) -> np.ndarray:
    """The adjoint of each matrix."""
    return matrices.conj().swapaxes(-1, -2)


def weights(kraus: np.ndarray) -> np.ndarray:
    """Tr Σ K†K of Kraus operators (..., T, rows, columns)."""
    return np.square(np.abs(kraus)).sum((-3, -2, -1))


def effects(kraus: np.ndarray) -> np.ndarray:
    """Σ K†K of Kraus operators (..., T, rows, columns)."""
    stacked = kraus.reshape(*kraus.shape[:-3], -1, kraus.shape[-1])
    return dagger(stacked) @ stacked


def polar(kraus: np.ndarray, cutoff: float) -> tuple[np.ndarray, np.ndarray]:
    """Kraus operators (..., T, rows, columns) as a channel after the root of their effect."""
    stacked = kraus.reshape(*kraus.shape[:-3], -1, kraus.shape[-1])
    left, values, right = np.linalg.svd(stacked, full_matrices=False)
    right = right * (values > cutoff)[..., None]
    return (left @ right).reshape(kraus.shape), dagger(right) @ (values[..., None] * right)


def projector(matrices: np.ndarray, cutoff: float) -> np.ndarray:
    """The projector on the range of each matrix."""
    left, values, _ = np.linalg.svd(matrices, full_matrices=False)
    return (left * (values > cutoff)[..., None, :]) @ dagger(left)


def completed(step: np.ndarray) -> np.ndarray:
    """Instruments (..., S, T, rows, columns) that are nearly complete, made exactly so."""
    stacked = step.reshape(*step.shape[:-4], -1, step.shape[-1])
    values, vectors = np.linalg.eigh(dagger(stacked) @ stacked)
    scaled = vectors / np.sqrt(values.clip(1e-300))[..., None, :]
    return (stacked @ (scaled @ dagger(vectors))).reshape(step.shape)


def echelon(rows: np.ndarray, cutoff: float) -> np.ndarray:
    """The fewest rows R with R†R = rows† rows. They are sparse, and real if that product is."""
    count = rows.shape[1]
    favour = 1 - _TIE_BREAK * np.arange(count) / count  # Among equal columns, take the first.
    _, triangle, order = qr(rows * favour, mode="economic", pivoting=True, check_finite=False)
    rank = int((np.abs(triangle.diagonal()) > cutoff).sum())
    found = (triangle[:rank, np.argsort(order)] / favour)[np.argsort(order[:rank])]
    sizes = np.abs(found)
    leading = found[np.arange(rank), (sizes > 0.1 * sizes.max(1, keepdims=True)).argmax(1)]
    return found * (np.abs(leading) / leading)[:, None]


def sparse_kraus(kraus: np.ndarray, cutoff: float) -> np.ndarray:
    """The fewest and sparsest Kraus operators of the same map."""
    return echelon(kraus.reshape(len(kraus), -1), cutoff).reshape(-1, *kraus.shape[1:])


def padded(array: np.ndarray, size: int, axis: int = 0) -> np.ndarray:
    """A copy with zeros added, until the axis has at least this size."""
    shape = list(array.shape)
    shape[axis] = max(size - shape[axis], 0)
    return np.concatenate([array, np.zeros(shape, complex)], axis)


def _check_size(shape: tuple[int, ...]) -> None:
    if prod(shape) > _MAX_ENTRIES or shape[0] * shape[1] > _MAX_OPERATORS:
        raise TooLargeError(
            f"one of its steps has {shape[0] * shape[1]:,} branches with {prod(shape):,} numbers, "
            f"and the limits are {_MAX_OPERATORS:,} and {_MAX_ENTRIES:,}"
        )


def _after(step: np.ndarray, channel: np.ndarray, histories: int) -> np.ndarray:
    nodes = histories if max(len(step), len(channel)) > 1 else 1
    shape = (nodes, step.shape[1], step.shape[2] * channel.shape[1], step.shape[3])
    _check_size((*shape, channel.shape[3]))
    product = step[:, :, :, None] @ spread(channel, nodes)[:, None, None]
    return product.reshape(*shape, -1)


def _by_history(operators: np.ndarray, histories: int) -> np.ndarray:
    """One entry per node and outcome, as one per history that ends with that outcome."""
    _check_size((histories, *operators.shape[1:]))
    return spread(operators, histories).reshape(-1, *operators.shape[2:])


def _least_rank(channels: np.ndarray) -> np.ndarray:
    rows = channels.reshape(*channels.shape[:2], -1)
    return np.asarray(np.linalg.qr(rows, mode="r")).reshape(len(rows), -1, *channels.shape[2:])


def _measurement(
    step: np.ndarray, unreached: np.ndarray, cutoff: float
) -> tuple[np.ndarray, np.ndarray]:
    """The roots of a step's effects, and the channels that are put off."""
    channels, roots = polar(step, cutoff)
    roots[np.arange(len(step)), _likeliest(weights(step))] += unreached
    channels = _least_rank(channels.reshape(-1, *step.shape[2:])) if step.shape[2] > 1 else channels
    return completed(roots[:, :, None]), channels.reshape(*step.shape[:2], -1, *step.shape[3:])


def _likeliest(sizes: np.ndarray) -> np.ndarray:
    return (sizes > (1 - _TIE_BREAK) * sizes.max(-1, keepdims=True)).argmax(-1)


def _last_step(
    step: np.ndarray, needed: np.ndarray, unreached: np.ndarray, cutoff: float
) -> np.ndarray:
    kept, size = step.shape[3:]
    found: dict[tuple[int, int], np.ndarray] = {}
    for node in np.flatnonzero(needed.any(1)).tolist() or range(len(step)):
        for outcome, kraus in enumerate(step[node]):
            if needed[node, outcome]:
                found[node, outcome] = sparse_kraus(kraus, cutoff)
            else:  # Only the effect matters.
                rows = echelon(kraus.reshape(-1, size), cutoff)
                rows = padded(rows, -(-len(rows) // kept) * kept)
                found[node, outcome] = rows.reshape(-1, kept, size)
        if unreached[node].trace().real > 0.5:
            place = node, int(_likeliest(weights(step[node])))
            found[place] = sparse_kraus(_extended(found[place], unreached[node], cutoff), cutoff)
    shape = (*step.shape[:2], max(map(len, found.values())), kept, size)
    _check_size(shape)
    result = np.zeros(shape, complex)
    for place, kraus in found.items():
        result[place][: len(kraus)] = kraus
    return completed(result)


def _extended(kraus: np.ndarray, unreached: np.ndarray, cutoff: float) -> np.ndarray:
    """The operators, with the inputs that never come sent to outputs that are not in use."""
    kept, size = kraus.shape[1:]
    inputs = echelon(unreached, _TIE_BREAK)
    rows = kraus.reshape(-1, size)
    used = np.linalg.matrix_rank(rows, cutoff) if len(rows) else 0
    rows = padded(rows, -(-(used + len(inputs)) // kept) * kept)
    free = echelon(np.eye(len(rows)) - projector(rows, cutoff), _TIE_BREAK)
    return (rows + dagger(free[: len(inputs)]) @ inputs).reshape(-1, kept, size)
