"""An equally good protocol that a person can read."""

from dataclasses import replace
from math import prod

import numpy as np
import torch

from lochtorch.protocols.factors import Factors, guessed_factors
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.checks import refusal
from lochtorch.quantum.devices import on_cpu
from lochtorch.solving.simplify import pruning, symmetry
from lochtorch.solving.simplify.judge import Judge
from lochtorch.solving.simplify.rounding import round_entries
from lochtorch.tasks.task import Task

__all__ = ["simplify"]

_CUTOFFS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-7)
_ROUNDING_NOISE = 1e-14
_PASSES = 4
_SEARCH_BUDGET = 4e7
_FINISH_BUDGET = 1e7


@on_cpu
def simplify(protocol: ProtocolTree, task: Task) -> ProtocolTree:
    """An equally good protocol with sparse operators, and no idle steps or outcomes.

    Each change is checked on the task, so the value and the success probability are kept to 1e-8.
    On other states the two protocols may differ. The work is bounded, and a large protocol may
    come back only partly simplified.

    >>> from lochtorch import Distillation, states
    >>> task = Distillation([states.isotropic(0.8)] * 2)
    >>> simplify(task.do_nothing(), task).steps()
    []
    """
    if not isinstance(task, Task):
        raise refusal("task", "a task, such as lt.Distillation", task)
    if not isinstance(protocol, ProtocolTree):
        raise refusal("protocol", "a ProtocolTree, not a circuit or a result", protocol)
    task.check_protocol(protocol)
    judge = Judge(protocol.to_data(), task)
    if not _gains_nothing(judge) and _normalize(judge):
        _improve(judge, copy_factors(task))
        _finish(judge)
    simplified = ProtocolTree.from_data(judge.data)
    with torch.no_grad():
        simplified.labels = task.labels(simplified) or simplified.labels
    return simplified


def copy_factors(task: Task) -> list[Factors]:
    """Each party's system as its shares of the copies, or as a guess where a task has none."""
    found = []
    for party, (dim, kept) in enumerate(zip(task.dims_in, task.dims_out, strict=True)):
        shares = tuple(copy.dims[party] for copy in getattr(task, "copies", ()))
        found.append(shares if shares and prod(shares) == dim else guessed_factors(dim, kept))
    return found


def _gains_nothing(judge: Judge) -> bool:
    """Take the protocol without any step, if it is as good."""
    dims = judge.data.dims_in, judge.data.dims_out
    return judge.accepts(ProtocolData((), (), *dims, success=np.ones(1, bool)))


def _normalize(judge: Judge) -> bool:
    """Reach the normal form, on which all further changes build."""
    return any(map(judge.accepts_normal_form, (_CUTOFFS[-1], 1e-13)))


def _improve(judge: Judge, factors: list[Factors]) -> None:
    judge.budget = _SEARCH_BUDGET
    for _ in range(_PASSES):
        changes = judge.changes
        any(map(judge.accepts_normal_form, _CUTOFFS))
        symmetry.turn_inputs(judge, factors)
        symmetry.turn_outputs(judge)
        symmetry.keep_copies(judge, factors)
        pruning.merge_outcomes(judge)
        pruning.fold_responses(judge)
        if judge.spent or judge.changes == changes:
            break
        pruning.drop_outcomes(judge)


def _finish(judge: Judge) -> None:
    judge.budget = _FINISH_BUDGET
    pruning.drop_outcomes(judge)
    any(map(judge.accepts_normal_form, _CUTOFFS))
    pruning.share_nodes(judge)
    pruning.drop_idle_steps(judge)
    round_entries(judge)
    judge.budget = np.inf
    judge.accepts(_with_discarded_systems(judge.data))


def _with_discarded_systems(data: ProtocolData) -> ProtocolData:
    """The Kraus index of each last step as a system to discard, so that a swap looks like one."""
    steps = []
    for step in data.steps:
        parts = np.ascontiguousarray(step).view(float)
        step = np.where(np.abs(parts) < _ROUNDING_NOISE, 0, parts).view(complex)
        rank = np.flatnonzero(np.abs(step).max((0, 1, 3, 4)))[-1] + 1
        steps.append(
            step[:, :, :rank].swapaxes(2, 3).reshape(*step.shape[:2], 1, -1, step.shape[4])
        )
    return replace(data, steps=tuple(steps))
