"""Distillation is searched on aligned copies, so that the basis of a lab's data does not matter."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.known import textbook
from lochtorch.protocols.schemes import IPS, Scheme
from lochtorch.quantum.alignment import Unitaries, aligning_unitaries, qubit_basis, turned
from lochtorch.quantum.state import State
from lochtorch.tasks import Distillation, Task


class Aligned:
    """A task with its copies turned by local unitaries, and the way back.

    Attributes:
        task: The task to search. Other tasks than distillation stay as they are.
    """

    def __init__(self, task: Task) -> None:
        self.task = self._given = task
        self._aligning: list[Unitaries] = []
        self._turns: list[Unitaries] = []
        if not isinstance(task, Distillation):
            return
        known: dict[int, Unitaries] = {}
        for copy in task.copies:
            if id(copy) not in known:
                known[id(copy)] = _aligning(copy, task.dims_out)
        self._aligning = [known[id(copy)] for copy in task.copies]
        self._turns = list(map(_with_bias_along_z, task.copies, self._aligning))
        copies = [
            State(turned(copy.numpy(), turns), copy.dims)
            for copy, turns in zip(task.copies, self._turns, strict=True)
        ]
        floor = task.min_success_probability
        self.task = Distillation(copies, task.success, floor, target_dim=task.target_dim)

    def restored(self, data: ProtocolData) -> ProtocolData:
        """A protocol for :attr:`task` as one for the task that was given."""
        return _after(self._turns, data) if self._turns else data

    def baselines(self) -> Iterator[tuple[ProtocolData, Scheme]]:
        """What the answer must not fall below, for the task that was given."""
        task = self._given
        idle = task.do_nothing().to_data()
        yield idle, IPS(outcomes=1)
        if not isinstance(task, Distillation):
            return
        fitting = [index for index, copy in enumerate(task.copies) if copy.dims == task.dims_out]
        if fitting:
            target = task.targets[0].numpy()
            best = max(
                fitting,
                key=lambda i: np.vdot(target, turned(task.copies[i].numpy(), self._turns[i])).real,
            )
            steps = tuple(
                np.eye(dim, dtype=np.complex128)[options[best].numpy()][None, None, None]
                for dim, options in zip(task.dims_in, task.relabelings(), strict=True)
            )
            yield _after(self._turns, replace(idle, steps=steps)), IPS(outcomes=1)
        if task.dims_out == (2, 2) and fitting[:2] == [0, 1]:
            yield _after(self._aligning, textbook.for_task("dejmps", task).to_data()), IPS()


def _aligning(copy: State, dims_out: tuple[int, ...]) -> Unitaries:
    if copy.dims != dims_out:
        return tuple(np.eye(dim, dtype=np.complex128) for dim in copy.dims)
    return aligning_unitaries(copy.numpy(), copy.dims)


def _with_bias_along_z(copy: State, unitaries: Unitaries) -> Unitaries:
    """Of the equally good turns of a qubit pair, the one that suits diagonal filters best."""
    if copy.dims != (2, 2):
        return unitaries
    cycles = [qubit_basis(np.roll(np.eye(3), shift, 0)) for shift in range(3)]
    options = [(cycle @ unitaries[0], cycle.conj() @ unitaries[1]) for cycle in cycles]

    def bias(option: Unitaries) -> float:
        weights = turned(copy.numpy(), option).diagonal().real
        return round(abs(weights[0] - weights[3]) + abs(weights[1] - weights[2]), 9)

    return max(options, key=bias)


def _after(turns: Sequence[Unitaries], data: ProtocolData) -> ProtocolData:
    """The protocol that first turns each copy. Every party must have a step."""
    steps = list(data.steps)
    for party, own in enumerate(zip(*turns, strict=True)):
        first = data.parties.index(party)
        steps[first] = steps[first] @ reduce(np.kron, own)
    return replace(data, steps=tuple(steps))
