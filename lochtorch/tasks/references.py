"""What a task's value is without any protocol: on one copy alone, or on a product state."""

from collections.abc import Iterator
from math import prod
from operator import lt
from typing import NamedTuple

import numpy as np

from lochtorch.quantum.alignment import aligning_unitaries, fidelities, turned
from lochtorch.quantum.copies import joined
from lochtorch.quantum.state import State, wrap
from lochtorch.quantum.states import aligned
from lochtorch.tasks.coherent_information import CoherentInformation
from lochtorch.tasks.conversion import Conversion
from lochtorch.tasks.distillation import Distillation
from lochtorch.tasks.inputs import on_samples
from lochtorch.tasks.task import Task

_TIE = 1e-9
_MAX_ASCENT = 256


class Reference(NamedTuple):
    """A value that needs no protocol.

    Attributes:
        copies: The indices of the copies that are kept. A product state needs none.
        turned: Whether they get local unitaries.
        task: For a conversion, the task in which doing nothing gives this value.
    """

    value: float
    copies: tuple[int, ...] = ()
    turned: bool = False
    task: Task | None = None

    def sampled(self) -> np.ndarray | None:
        """The value on each sample of the task's measured states, if it has any."""
        values = [_idle(twin) for twin in on_samples(self.task)] if self.task else []
        return np.array(values) if values else None


def references(task: Task) -> list[Reference]:
    """Each distinct copy as it is, each after local unitaries, and last a product state."""
    if isinstance(task, CoherentInformation):
        return list(_hashed(task))
    if not isinstance(task, Conversion):
        return []
    firsts = {id(copy): index for index, copy in reversed([*enumerate(task.copies)])}
    pairs = [alone(task, index) for index in sorted(firsts.values())]
    plain, best = ([own[kind] for own in pairs if own] for kind in range(2))
    product = Reference(prod(map(_product_fidelity, task.targets)))
    return [*plain, *_all_turned(task), *best, product]


def falls_short(task: Task, copy: State) -> bool:
    """Whether the copy is too small for the target, so that doing nothing fills up with others."""
    several = isinstance(task, Distillation) and len(task.copies) > 1
    return several and any(map(lt, copy.dims, task.dims_out))


def highest(candidates: list[Reference]) -> Reference | None:
    """The first of those with the highest value."""
    most = max((one.value for one in candidates), default=0.0)
    return next((one for one in candidates if one.value >= most - _TIE), None)


def alone(task: Conversion, index: int, copy: State | None = None) -> tuple[Reference, ...]:
    """One copy, or another state in its place, as it is and after local unitaries.

    Both mean what doing nothing does, which moves the levels that the target lacks into its own.
    A conversion has these only for a copy of the target's shape.
    """
    copy = task.copies[index] if copy is None else copy
    rest = list(task.copies)
    rest[index] = rest[0]
    if isinstance(task, Distillation) and min(copy.dims) > 1:
        best = aligned(copy, target_dim=min(task.target_dim, *copy.dims))
    elif copy.dims == task.dims_out:
        ket = np.linalg.eigh(joined(task.targets).numpy())[1][:, -1]
        turns = aligning_unitaries(copy.numpy(), copy.dims, ket)
        samples = None if copy.samples is None else turned(copy.samples.numpy(), turns)
        best = wrap(turned(copy.numpy(), turns), copy.dims, copy.placed, samples)
    else:
        return ()
    tasks = (task.on_copies([state, *rest[1:]]) for state in (copy, best))
    return tuple(Reference(_idle(own), (index,), bool(n), own) for n, own in enumerate(tasks))


def _all_turned(task: Conversion) -> Iterator[Reference]:
    """Where doing nothing hands out several copies, each of them after local unitaries."""
    if falls_short(task, task.copies[0]) and all(min(copy.dims) > 1 for copy in task.copies):
        distinct = {id(copy): copy for copy in task.copies}
        best = {key: aligned(copy) for key, copy in distinct.items()}
        own = task.on_copies([best[id(copy)] for copy in task.copies])
        yield Reference(_idle(own), tuple(range(len(task.copies))), True, own)


def _idle(task: Task) -> float:
    return task.columns()["doing_nothing"]


def _product_fidelity(target: State) -> float:
    """That of the best product state. For more than two parties it may be too low."""
    held, matrix = [dim for dim in target.dims if dim > 1], target.numpy()
    level = matrix.diagonal().real.argmax()
    ket = matrix[:, level] / np.sqrt(matrix[level, level].real)
    if len(held) <= 2:
        return float(np.linalg.norm(ket.reshape(held[0], -1), 2) ** 2)
    plain = float(matrix[level, level].real)
    if len(ket) > _MAX_ASCENT:
        return plain
    return max(plain, fidelities(np.diag(np.eye(len(ket))[level]), target.dims, ket)[1])


def _hashed(task: CoherentInformation) -> Iterator[Reference]:
    """Hashing the copies whose rate is positive, with the others thrown away."""
    rates = [_idle(CoherentInformation([copy], task.direction)) for copy in task.copies]
    kept = tuple(index for index, rate in enumerate(rates) if rate > 0)
    if len(kept) < len(rates):
        yield Reference(sum(rates[index] for index in kept) / len(rates), kept)
