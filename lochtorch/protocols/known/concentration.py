"""Concentrating the entanglement of pure states that two parties share, in one round.

With Schmidt weights λ, Vidal (1999) found the highest probability of a maximally entangled state of
dimension d: cut the weights down to a cap c for which they sum to d · c. Under a higher floor the
cap is higher, and the weights above the rest keep their excess, as in the deterministic optimum of
Vidal, Jonathan and Nielsen (2000). A mixed copy counts as its leading eigenvector.
"""

from collections.abc import Iterator
from functools import reduce
from math import prod
from typing import Any

import numpy as np

from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.known.syndromes import floor_of
from lochtorch.protocols.subsets import taking
from lochtorch.quantum.copies import joined

_LEAST_PURITY = 0.99
# B answers each of up to so many outcomes with a unitary of this size.
_LARGEST = 64
_NEGLIGIBLE = 1e-12


def protocols_for(task: Any) -> Iterator[ProtocolData]:
    """The protocol on the fewest pure copies that make it certain, or on as many as fit."""
    if not hasattr(task, "targets") or task.parties != 2 or min(task.dims_out) < 2:
        return
    kets = {}
    for index, copy in enumerate(task.copies):
        weights, vectors = np.linalg.eigh(copy.numpy())
        if weights[-1] >= _LEAST_PURITY:
            kets[index] = vectors[:, -1].reshape(copy.dims)
    largest = {index: np.linalg.norm(ket, 2) ** 2 for index, ket in kets.items()}
    kept, chosen = min(task.dims_out), list[int]()
    for index in sorted(kets, key=lambda index: round(largest[index], 12)):
        certain = kept * prod(largest[own] for own in chosen) <= 1 + _NEGLIGIBLE
        if not certain and prod(max(kets[own].shape) for own in (*chosen, index)) <= _LARGEST:
            chosen.append(index)
    if chosen:
        ket = reduce(np.kron, (kets[index] for index in chosen))
        target = np.linalg.eigh(joined(task.targets).numpy())[1][:, -1].reshape(task.dims_out)
        if data := _protocol(ket, target, floor_of(task)):
            yield taking(data, task.copies, chosen)


def _protocol(ket: np.ndarray, target: np.ndarray, floor: float) -> ProtocolData | None:
    """A's outcomes each leave a few Schmidt levels, which both then move to the target's."""
    (left, roots, right), (to_left, wanted, to_right) = map(np.linalg.svd, (ket, target))
    weights = roots[roots**2 > _NEGLIGIBLE] ** 2
    if len(weights) < (slots := int((wanted**2 > _NEGLIGIBLE).sum())) or slots < 2:
        return None
    outcomes = _outcomes(_capped(weights, slots, floor), slots)
    size, steps = len(ket), []
    filters = np.zeros((len(outcomes) + 1, size))
    for row, (levels, parts) in zip(filters, outcomes, strict=False):
        row[levels] = parts / weights[levels]
    filters[-1] = 1 - filters.sum(0)
    filters[0, len(weights) :], filters[-1, len(weights) :] = 1, 0  # These levels never occur.
    if filters[-1].max() < 1e-9:
        filters = filters[:-1] / filters[:-1].sum(0)
    kraus = np.sqrt(filters.clip(0))[:, :, None] * left.conj().T
    steps.append(kraus[None, :, None])
    for basis, output in (np.eye(size), to_left), (right.conj(), to_right.T):
        moves = [_move(levels, len(basis), output) @ basis for levels, _ in outcomes]
        steps.append(np.array([*moves, moves[0]][: len(filters)])[:, None, None])
    success = np.arange(len(filters)) < len(outcomes)
    return ProtocolData((0, 0, 1), tuple(steps), ket.shape, target.shape, success)


def _capped(weights: np.ndarray, slots: int, floor: float) -> np.ndarray:
    """What success takes of each of the falling weights."""
    tails = np.append(weights[::-1].cumsum()[::-1], 0)
    perfect = min(tails[cut] / (slots - cut) for cut in range(slots))
    enough = max((floor - tails[cut]) / cut for cut in range(1, len(tails)))
    return np.asarray(weights.clip(max=max(perfect, enough)))


def _outcomes(parts: np.ndarray, slots: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Split the parts into sets of ``slots`` levels, each with its share of them.

    The heavy levels are in every set. The others are laid end to end and cut into equal rows, and
    each column between two ends is a set.
    """
    heavy = next(
        cut for cut in range(slots) if parts[cut] * (slots - cut) <= parts[cut:].sum() + _NEGLIGIBLE
    )
    ends = parts[heavy:].cumsum()
    row = ends[-1] / (slots - heavy)
    cuts = np.sort(np.append(ends % row, [0, row]))
    found = []
    for start, width in zip(cuts, np.diff(cuts), strict=False):
        if width > 100 * _NEGLIGIBLE:
            light = heavy + np.searchsorted(
                ends, start + width / 2 + row * np.arange(slots - heavy)
            )
            shares = np.append(parts[:heavy] * width / row, [width] * len(light))
            found.append((np.append(np.arange(heavy), light), shares))
    return found


def _move(levels: np.ndarray, size: int, output: np.ndarray) -> np.ndarray:
    """The isometry that takes these levels to the columns of ``output``, beside a fixed rest."""
    rest = -(-size // len(output))
    rows = np.arange(len(levels)) * rest
    others = np.setdiff1d(np.arange(len(output) * rest), rows)[: size - len(levels)]
    move = np.zeros((len(output) * rest, size))
    move[np.append(rows, others), np.append(levels, np.setdiff1d(np.arange(size), levels))] = 1
    return np.kron(output, np.eye(rest)) @ move
