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
from lochtorch.solving.simplify.editor import Editor
from lochtorch.solving.simplify.rounding import round_entries
from lochtorch.tasks.task import Task, checked_task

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
    checked_task(task)
    if not isinstance(protocol, ProtocolTree):
        raise refusal("protocol", "a ProtocolTree, not a circuit or a result", protocol)
    return simplify_within(protocol, task, np.inf)


def simplify_within(protocol: ProtocolTree, task: Task, most_histories: float) -> ProtocolTree:
    """:func:`simplify`, which only prunes a protocol that succeeds in more histories than this."""
    task = task.taken_by(protocol)
    task.check_protocol(protocol)
    editor = Editor(protocol.to_data(), task)
    if not _gains_nothing(editor) and _normalize(editor):
        if thorough := editor.data.success.sum() <= most_histories:
            _improve(editor, copy_factors(task))
        _finish(editor, bool(thorough))
    simplified = ProtocolTree.from_data(replace(editor.data, copies=protocol.copies))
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


def _gains_nothing(editor: Editor) -> bool:
    """Take the protocol without any step, if it is as good."""
    dims = editor.data.dims_in, editor.data.dims_out
    return editor.accepts(ProtocolData((), (), *dims, success=np.ones(1, bool)))


def _normalize(editor: Editor) -> bool:
    """Reach the normal form, on which all further changes build."""
    return any(map(editor.accepts_normal_form, (_CUTOFFS[-1], 1e-13)))


def _improve(editor: Editor, factors: list[Factors]) -> None:
    editor.budget = _SEARCH_BUDGET
    for _ in range(_PASSES):
        changes = editor.changes
        any(map(editor.accepts_normal_form, _CUTOFFS))
        symmetry.turn_inputs(editor, factors)
        symmetry.turn_outputs(editor)
        symmetry.keep_copies(editor, factors)
        pruning.merge_outcomes(editor)
        pruning.fold_responses(editor)
        if editor.spent or editor.changes == changes:
            break
        pruning.drop_outcomes(editor)


def _finish(editor: Editor, rounded: bool) -> None:
    editor.budget = _FINISH_BUDGET
    pruning.drop_outcomes(editor)
    any(map(editor.accepts_normal_form, _CUTOFFS))
    pruning.share_nodes(editor)
    pruning.drop_idle_steps(editor)
    if rounded:
        round_entries(editor)
    editor.budget = np.inf
    editor.accepts(_with_discarded_systems(editor.data))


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
