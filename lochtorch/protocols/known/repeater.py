"""The two textbook ways to run a repeater that has two qubit pairs on each of two links.

Both first turn every pair to the local bases that suit DEJMPS best. The middle party then measures
its four qubits, and each end measures one qubit and keeps the other.
"""

from collections.abc import Sequence
from functools import reduce
from math import isqrt
from typing import Any

import numpy as np

from lochtorch.errors import InputError
from lochtorch.protocols.alignment import Alignment
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.known import kinds
from lochtorch.protocols.known.textbook import dejmps
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.arrays import BELL_KETS

KINDS = kinds("repeater")

_PAULIS = BELL_KETS.reshape(4, 2, 2)
"""Bell state k is (P_k ⊗ I) Φ+. Finding it in the middle leaves it between the ends."""


def for_task(kind: str, task: Any) -> ProtocolTree:
    """The protocol named ``kind`` for a conversion task, with its own success set."""
    places = links(task)
    if places is None:
        raise InputError(
            f"{kind} needs a conversion task with a qubit pair between two ends as its target, and "
            "four qubit pairs as its copies: two from each end to one middle party"
        )
    (left, right, middle), order = places
    near, far = (step[0, :, 0] for step in dejmps().to_data().steps)
    measurement, on_left, on_right, success = {
        "purify_then_swap": _purify_then_swap,
        "swap_then_purify": _swap_then_purify,
    }[kind](near, far)

    turns = Alignment([task.copies[index] for index in order]).turns
    measurement = measurement.reshape(16, 16) @ reduce(np.kron, [turn[middle] for turn in turns])
    measurement = measurement.reshape(16, 2, 2, 2, 2).transpose(0, *1 + np.argsort(order))
    on_left = on_left.reshape(16, 2, 2, 4) @ np.kron(turns[0][left], turns[1][left])
    on_right = on_right @ np.kron(turns[2][right], turns[3][right])
    # The right end knows every outcome, and reports 0 for success and 1 for failure.
    verdicts = np.stack([success, ~success], -2).reshape(32, 2, 2)
    on_right = np.einsum("hvb,bix->hvibx", verdicts, on_right)
    steps = (
        measurement.reshape(1, 16, 1, 1, 16),
        (unitary_towards(task.targets[0].numpy()) @ on_left).reshape(16, 2, 1, 2, 4),
        on_right.reshape(32, 2, 1, 4, 4),
    )
    flags = np.arange(64) % 2 == 0
    return ProtocolTree.from_data(
        ProtocolData((middle, left, right), steps, task.dims_in, task.dims_out, flags)
    )


def links(task: Any) -> tuple[tuple[int, int, int], list[int]] | None:
    """The two ends and the middle, and the copies link by link. None if it is no such repeater."""
    if len(getattr(task, "targets", ())) != 1 or sorted(task.dims_out) != [1, 2, 2]:
        return None
    middle, left, right = np.argsort(task.dims_out, kind="stable").tolist()
    order: list[int] = []
    for end in left, right:
        link = tuple(2 if party in (end, middle) else 1 for party in range(3))
        order += [index for index, copy in enumerate(task.copies) if copy.dims == link]
    fits = len(order) == len(task.copies) == 4 and task.dims_in[left] == 4
    return ((left, right, middle), order) if fits else None


def _purify_then_swap(near: np.ndarray, far: np.ndarray) -> Sequence[np.ndarray]:
    """The middle reports its check s on the left link, t on the right, and its Bell state k."""
    measurement = np.einsum("kij,six,tjy->stkxy", _PAULIS / np.sqrt(2), far, far)
    on_left = np.einsum("kji,ajx->kaix", _PAULIS, near)
    s, t, _, a, b = np.indices((2, 2, 4, 2, 2))
    return measurement, np.tile(on_left, (4, 1, 1, 1)), near, (a == s) & (b == t)


def _swap_then_purify(near: np.ndarray, far: np.ndarray) -> Sequence[np.ndarray]:
    """The middle reports the Bell state k of the first pairs, and l of the second ones."""
    measurement = np.einsum("kac,lbd->klabcd", _PAULIS, _PAULIS) / 2
    on_left = np.einsum("aiuv,kxu,lyv->klaixy", near.reshape(2, 2, 2, 2), _PAULIS, _PAULIS)
    _, a, b = np.indices((16, 2, 2))
    return measurement, on_left, far, a == b


def unitary_towards(target: np.ndarray) -> np.ndarray:
    """The first party's unitary that brings Φ closest to a pure state of two equal systems."""
    ket = np.linalg.eigh(target)[1][:, -1]
    left, _, right = np.linalg.svd(ket.reshape(isqrt(len(ket)), -1))
    return np.asarray(left @ right)
