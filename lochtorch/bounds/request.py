"""From a task and a kind of bound to the relaxation that is to be solved."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lochtorch.bounds.copies import common_factors, copies_of, exchanged
from lochtorch.bounds.programs.base import Relaxation
from lochtorch.bounds.programs.conversion import ConversionPPT
from lochtorch.bounds.programs.discrimination import DiscriminationPPT
from lochtorch.bounds.programs.distillation import DistillationPPT
from lochtorch.bounds.programs.extension import OneWayExtension
from lochtorch.bounds.programs.max_rains import MaxRains
from lochtorch.bounds.programs.merging import MergingPPT
from lochtorch.bounds.programs.separable import DiscriminationSeparable, DistillationSeparable
from lochtorch.bounds.programs.size import check_counts
from lochtorch.bounds.symmetry.reduction import Copy
from lochtorch.errors import InputError
from lochtorch.quantum.checks import flag
from lochtorch.quantum.parties import party_index, party_name
from lochtorch.tasks import (
    CoherentInformation,
    Conversion,
    Discrimination,
    Distillation,
    Merging,
    Task,
)
from lochtorch.tasks.task import checked_task

KINDS = {
    "ppt": "PPT",
    "separable": "separable",
    "one_way": "one-way",
    "rains": "max-Rains",
    "relative_entropy": "relative-entropy",
}
"""Each kind of bound, and its name in a sentence."""

_HARMLESS = re.compile(
    r"__\w+__|_abc_impl|quantity|ceiling|columns|labels|loss|_described|do_nothing|cost|on_copies"
    r"|interval|sampled"
)
"""What a subclass may override and keep its bounds: how it is made, shown and searched."""


@dataclass(frozen=True)
class BoundTerms:
    """What a relaxation may depend on besides its task. `floor` is as in `floor_of`."""

    floor: float | None
    failure_branch: bool
    sender: int


@dataclass(frozen=True)
class Request:
    """A bound's kind and options, with the relaxation that they mean for one task."""

    kind: str
    sender: str | None
    failure_branch: bool
    relaxation: Relaxation


Builders = Mapping[str, Callable[[Any, BoundTerms], Relaxation]]


def make_request(
    task: Task, kind: Any, sender: Any, failure_branch: Any, *, use_floor: bool = True
) -> Request:
    """Raises `InputError` if there is no such bound for this task.

    Without `use_floor`, a post-selected task is bounded for every success probability.
    """
    check_kind(task, kind)
    own = RELAXATIONS[_bounded_class(task)]
    sends = kind == "one_way"
    options = BoundTerms(
        floor_of(task) if use_floor else None,
        flag("failure_branch", failure_branch) or kind != "ppt",
        party_index(sender, task.parties) if sends else 0,
    )
    name = party_name(options.sender) if sends else None
    return Request(kind, name, options.failure_branch, own[kind](task, options))


def check_kind(task: Task, kind: Any) -> None:
    """Raise `InputError` if there is no bound of this kind for this task."""
    check_meaning(task)
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"kind must be one of {', '.join(KINDS)}, but it is {kind!r}")
    if kind not in (own := kinds_for(task)):
        tasks = [_in_words(known) for known in RELAXATIONS if kind in _kinds_of(known)]
        hint = f"; its bound is {' or '.join(f'`{name}`' for name in own)}" if own else ""
        raise InputError(
            f"the {KINDS[kind]} bound is defined for {' and '.join(tasks)}, "
            f"but the task is {type(task).__name__}{hint}"
        )


def kinds_for(task: Task) -> tuple[str, ...]:
    """The kinds of bound for this class of task. A subclass that redefines the value has none."""
    return () if _redefined(task) else _kinds_of(_bounded_class(task))


def _kinds_of(bounded: type[Task]) -> tuple[str, ...]:
    """Those with a relaxation, and the one that is no conic program."""
    return *RELAXATIONS.get(bounded, ()), *["relative_entropy"] * (bounded is CoherentInformation)


def check_meaning(task: Task) -> None:
    """Refuse a subclass whose value may not be the one that the programs bound."""
    if members := _redefined(task):
        raise InputError(
            f"{type(task).__name__} has no bound: it overrides `{members[0]}`, so its value may "
            f"not be the one that the bounds of {_bounded_class(task).__name__} hold for"
        )


def floor_of(task: Task) -> float | None:
    """The success probability from which a bound on this task must hold."""
    return (task.min_success_probability or None) if task.post_selected else 1.0


def _bounded_class(task: Task) -> type[Task]:
    bases = type(checked_task(task)).__mro__
    return next((base for base in bases if base in RELAXATIONS), type(task))


def _redefined(task: Task) -> list[str]:
    """The members of its bounded class that a task replaces, other than the harmless ones."""
    base, find = _bounded_class(task), inspect.getattr_static
    names = [name for name in dir(base) if not _HARMLESS.fullmatch(name)]
    return [
        name
        for name in names
        if find(type(task), name) is not find(base, name)
        or (name in vars(task) and inspect.isfunction(find(base, name)))
    ]


def _in_words(task: type[Task]) -> str:
    return re.sub("(?<=.)(?=[A-Z])", " ", task.__name__).lower()


def _distillation_ppt(task: Distillation, options: BoundTerms) -> Relaxation:
    check_counts(len(task.copies), task.parties)
    copies = copies_of(task.copies)
    return DistillationPPT(copies, task.target_dim, options.floor, options.failure_branch)


def doubles_first(task: Task) -> bool:
    """Whether the separable bound doubles A and not the last party, because that is smaller."""
    return task.parties == 2 and task.dims_in[0] < task.dims_in[1]


def _doubled_last(task: Task, copies: list[Copy]) -> list[Copy]:
    return [exchanged(copy) for copy in copies] if doubles_first(task) else copies


def _distillation_separable(task: Distillation, options: BoundTerms) -> Relaxation:
    if task.parties != 2:
        raise InputError(
            f"the separable bound on distillation needs two parties, but the task has "
            f"{task.parties}; the PPT bound applies to it"
        )
    check_counts(len(task.copies), 2)
    copies = _doubled_last(task, copies_of(task.copies))
    return DistillationSeparable(copies, task.target_dim, options.floor)


def _distillation_one_way(task: Distillation, options: BoundTerms) -> Relaxation:
    if task.parties != 2:
        raise InputError(f"the one-way bound needs two parties, but the task has {task.parties}")
    if task.post_selected:
        raise InputError(
            "the one-way bound needs `success: all`, but the task is post-selected; "
            "the PPT bound applies to it"
        )
    check_counts(len(task.copies), 2)
    copies = copies_of(task.copies)
    if options.sender == 1:
        copies = [exchanged(copy) for copy in copies]
    return OneWayExtension(copies, task.target_dim)


def _conversion_ppt(task: Conversion, options: BoundTerms) -> Relaxation:
    check_counts(len(task.copies), task.parties)
    copies, targets = copies_of(task.copies), copies_of(task.targets)
    return ConversionPPT(copies, targets, options.floor, options.failure_branch)


def _merging_ppt(task: Merging, options: BoundTerms) -> Relaxation:
    # The ket comes from an eigensolver, which may leave rounding where the state has zeros.
    ket = task.ket.numpy()
    ket = ket * (task.input.numpy().diagonal() != 0).reshape(ket.shape)
    ranks = task.entanglement_in, task.entanglement_out
    return MergingPPT(ket, *ranks, options.floor, options.failure_branch)


def _discrimination_ppt(task: Discrimination, _: BoundTerms) -> Relaxation:
    check_counts(max(map(len, task.hypotheses)), task.parties)
    return DiscriminationPPT(common_factors(task.hypotheses), _gains(task))


def _discrimination_separable(task: Discrimination, _: BoundTerms) -> Relaxation:
    check_counts(max(map(len, task.hypotheses)), task.parties)
    copies = _doubled_last(task, common_factors(task.hypotheses))
    return DiscriminationSeparable(copies, _gains(task))


def _gains(task: Discrimination) -> np.ndarray:
    """The reward of each answer (rows) under each hypothesis, times the latter's prior."""
    return np.diag(task.priors) if task.rewards is None else task.rewards * task.priors


def _rains(task: CoherentInformation, _: BoundTerms) -> Relaxation:
    return MaxRains(copies_of(task.copies))


RELAXATIONS: dict[type[Task], Builders] = {
    Distillation: {
        "ppt": _distillation_ppt,
        "separable": _distillation_separable,
        "one_way": _distillation_one_way,
    },
    Conversion: {"ppt": _conversion_ppt},
    Merging: {"ppt": _merging_ppt},
    Discrimination: {"ppt": _discrimination_ppt, "separable": _discrimination_separable},
    CoherentInformation: {"rains": _rains},
}
"""The bounds of each task. A subclass has those of its base, unless it redefines the value."""
