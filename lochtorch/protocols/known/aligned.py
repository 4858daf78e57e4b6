"""Protocols that begin by turning each copy toward the target."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from lochtorch.errors import InputError
from lochtorch.protocols.alignment import Alignment, preceded, towards_target
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.known import KNOWN, kinds, textbook
from lochtorch.protocols.subsets import leaves_out, on_all, taking
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.alignment import aligning_unitaries, target_ket
from lochtorch.quantum.state import State


def textbook_protocol(kind: str, task: Any) -> ProtocolTree:
    """The textbook protocol for the aligned copies, as a protocol for the task's own."""
    _check(kind, task)
    alignment = Alignment(task.copies, partial(towards_target, target_dim=task.target_dim))
    protocol = textbook.for_task(kind, task.on_copies(alignment.copies))
    return ProtocolTree.from_data(alignment.restored(protocol.to_data()))


def protocols_for(task: Any) -> Iterator[ProtocolData]:
    """The textbook protocols on the first copies and on the best ones."""
    if not hasattr(task, "target_dim"):
        return
    ranked = best_first(task.copies, task.target_dim)
    if task.copies[ranked[0]].dims != task.copies[0].dims:
        yield _handing_out(task, ranked[0])
    for kind in kinds("textbook"):
        needed = KNOWN[kind].pairs or 1
        for chosen in dict.fromkeys([tuple(sorted(ranked)[:needed]), tuple(ranked[:needed])]):
            with suppress(InputError):
                fewer = task.on_copies([task.copies[index] for index in chosen])
                yield taking(textbook_protocol(kind, fewer).to_data(), task.copies, chosen)


def product_state(task: Any) -> ProtocolData:
    """Each party discards its share of the first copy, and prepares its part of the nearest one."""
    kets, dims = [np.ones(1)] * task.parties, task.copies[0].dims
    for target in task.targets:
        turns = aligning_unitaries(target.numpy(), target.dims, np.eye(len(target))[0])
        kets = [np.kron(ket, turn[0].conj()) for ket, turn in zip(kets, turns, strict=True)]
    steps = (np.einsum("i,tx->tix", ket, np.eye(dim)) for ket, dim in zip(kets, dims, strict=True))
    own = tuple(step[None, None] for step in steps)
    data = ProtocolData(tuple(range(len(dims))), own, dims, task.dims_out, np.ones(1, dtype=bool))
    return taking(data, task.copies, [0])


def local_unitaries(task: Any) -> ProtocolTree:
    """Hand out the copy that is best after local unitaries, among those shaped like the first."""
    _check("local_unitaries", task)
    ranked, dims = best_first(task.copies, task.target_dim), task.copies[0].dims
    data = _handing_out(task, next(i for i in ranked if task.copies[i].dims == dims))
    return ProtocolTree.from_data(data if leaves_out(task) else on_all(data, task.copies))


def _handing_out(task: Any, best: int) -> ProtocolData:
    """Doing nothing, with this copy aligned and put first."""
    order = list(range(len(task.copies)))
    order[0], order[best] = best, 0
    if task.copies[best].dims == task.dims_out:
        order = order[:1]
    elif leaves_out(task):  # Where doing nothing puts a spare level depends on the next copies.
        order = order[:2]
    fewer = task.on_copies([task.copies[index] for index in order])
    turns = zip(towards_target(task.copies[best], task.target_dim), fewer.dims_in, strict=True)
    unitaries = [np.kron(turn, np.eye(size // len(turn))) for turn, size in turns]
    return taking(preceded(fewer.do_nothing().to_data(), unitaries), task.copies, order)


def best_first(copies: Sequence[State], target_dim: int | None = None) -> list[int]:
    """The places of the copies, by their fidelity with Φ after local unitaries."""
    values = []
    for copy in Alignment(copies, partial(towards_target, target_dim=target_dim)).copies:
        levels = min(target_dim or len(copy), *(dim for dim in copy.dims if dim > 1), len(copy))
        ket = target_ket(copy.dims, levels)
        values.append(np.vdot(ket, copy.numpy() @ ket).real * levels / (target_dim or levels))
    return np.argsort(-np.round(values, 12), kind="stable").tolist()


def _check(kind: str, task: Any) -> None:
    if not hasattr(task, "target_dim"):
        raise InputError(f"{kind} is for distillation, but the task is not distillation")
