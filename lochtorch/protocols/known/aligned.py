"""Protocols that begin by turning each copy toward the target."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from lochtorch.errors import InputError
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.known import textbook
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.alignment import aligning_unitaries, fidelities, target_ket, turned
from lochtorch.quantum.state import State


def textbook_protocol(kind: str, task: Any) -> ProtocolTree:
    """The textbook protocol for the aligned copies, as a protocol for the task's own."""
    textbook.for_task(kind, task)  # It refuses what it does not fit.
    turns = [aligning_unitaries(c.numpy(), c.dims, _target(c.dims, task)) for c in task.copies]
    pairs = zip(task.copies, turns, strict=True)
    copies = [State(turned(copy.numpy(), turn), copy.dims) for copy, turn in pairs]
    protocol = textbook.for_task(kind, type(task)(copies, target_dim=task.target_dim))
    unitaries = [reduce(np.kron, own) for own in zip(*turns, strict=True)]
    return ProtocolTree.from_data(preceded(protocol.to_data(), unitaries))


def local_unitaries(task: Any) -> ProtocolTree:
    """Hand out the copy that is best after local unitaries, among those shaped like the first."""
    if not hasattr(task, "target_dim"):
        raise InputError("local_unitaries is for distillation, but the task is not distillation")
    dims = task.copies[0].dims
    values = [
        fidelities(copy.numpy(), dims, _target(dims, task))[1] if copy.dims == dims else 0.0
        for copy in task.copies
    ]
    best = int(np.argmax(np.round(values, 12)))
    protocol = task.do_nothing()
    turns = aligning_unitaries(task.copies[best].numpy(), dims, _target(dims, task))
    unitaries = []
    for party, (turn, size) in enumerate(zip(turns, task.dims_in, strict=True)):
        rows = np.eye(size).reshape(*(copy.dims[party] for copy in task.copies), size)
        unitaries.append(np.tensordot(turn, rows.swapaxes(0, best), 1).reshape(size, size))
    return ProtocolTree.from_data(preceded(protocol.to_data(), unitaries))


def _target(dims: Sequence[int], task: Any) -> np.ndarray:
    return target_ket(dims, min(task.target_dim, *(dim for dim in dims if dim > 1)))


def preceded(data: ProtocolData, unitaries: Sequence[np.ndarray]) -> ProtocolData:
    """Fold a unitary into each party's first step. Every party must have one."""
    steps = list(data.steps)
    for party, unitary in enumerate(unitaries):
        first = data.parties.index(party)
        steps[first] = steps[first] @ unitary
    return replace(data, steps=tuple(steps))
