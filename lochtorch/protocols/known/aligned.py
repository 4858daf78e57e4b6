"""Protocols that begin by turning each copy toward the target."""

from functools import partial
from typing import Any

import numpy as np

from lochtorch.errors import InputError
from lochtorch.protocols.alignment import Alignment, preceded, towards_target
from lochtorch.protocols.known import textbook
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.alignment import target_ket


def textbook_protocol(kind: str, task: Any) -> ProtocolTree:
    """The textbook protocol for the aligned copies, as a protocol for the task's own."""
    alignment = _alignment(kind, task)
    protocol = textbook.for_task(kind, task.on_copies(alignment.copies))
    return ProtocolTree.from_data(alignment.restored(protocol.to_data()))


def local_unitaries(task: Any) -> ProtocolTree:
    """Hand out the copy that is best after local unitaries, among those shaped like the first."""
    alignment, dims = _alignment("local_unitaries", task), task.copies[0].dims
    ket = target_ket(dims, min(task.target_dim, *(dim for dim in dims if dim > 1)))
    values = [np.vdot(ket, c.numpy() @ ket).real if c.dims == dims else 0 for c in alignment.copies]
    best, protocol, unitaries = int(np.argmax(np.round(values, 12))), task.do_nothing(), []
    for party, (turn, size) in enumerate(zip(alignment.turns[best], task.dims_in, strict=True)):
        rows = np.eye(size).reshape(*(copy.dims[party] for copy in task.copies), size)
        unitaries.append(np.tensordot(turn, rows.swapaxes(0, best), 1).reshape(size, size))
    return ProtocolTree.from_data(preceded(protocol.to_data(), unitaries))


def _alignment(kind: str, task: Any) -> Alignment:
    if not hasattr(task, "target_dim"):
        raise InputError(f"{kind} is for distillation, but the task is not distillation")
    return Alignment(task.copies, partial(towards_target, target_dim=task.target_dim))
