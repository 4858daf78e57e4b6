"""Distillation is searched on aligned copies, so that the basis of a lab's data does not matter."""

from functools import reduce

import numpy as np

from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.known.aligned import preceded
from lochtorch.quantum.alignment import Unitaries, aligning_unitaries, qubit_basis, turned
from lochtorch.quantum.state import State
from lochtorch.tasks import Distillation, Task


class Aligned:
    """A task with its copies turned by local unitaries, and the way back.

    Attributes:
        task: The task to search. Other tasks than distillation stay as they are.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        self._unitaries: list[np.ndarray] = []
        if type(task) is not Distillation:
            return
        distinct = {id(copy): copy for copy in task.copies}
        known = {key: _aligning(copy, task.dims_out) for key, copy in distinct.items()}
        states = {
            key: State(turned(copy.numpy(), known[key]), copy.dims)
            for key, copy in distinct.items()
        }
        copies = [states[id(copy)] for copy in task.copies]
        floor = task.min_success_probability
        self.task = Distillation(copies, task.success, floor, target_dim=task.target_dim)
        turns = zip(*(known[id(copy)] for copy in task.copies), strict=True)
        self._unitaries = [reduce(np.kron, own) for own in turns]

    def converted(self, data: ProtocolData) -> ProtocolData:
        """A protocol for the task that was given as one for :attr:`task`."""
        return preceded(data, [unitary.conj().T for unitary in self._unitaries])

    def restored(self, data: ProtocolData) -> ProtocolData:
        """A protocol for :attr:`task` as one for the task that was given."""
        return preceded(data, self._unitaries)


def _aligning(copy: State, dims_out: tuple[int, ...]) -> Unitaries:
    if copy.dims != dims_out:
        return tuple(np.eye(dim, dtype=np.complex128) for dim in copy.dims)
    unitaries = aligning_unitaries(copy.numpy(), copy.dims)
    return _with_bias_along_z(copy, unitaries) if copy.dims == (2, 2) else unitaries


def _with_bias_along_z(copy: State, unitaries: Unitaries) -> Unitaries:
    """Of the equally good turns of a qubit pair, the one that suits diagonal filters best."""
    cycles = [qubit_basis(np.roll(np.eye(3), shift, 0)) for shift in range(3)]
    options = [(cycle @ unitaries[0], cycle.conj() @ unitaries[1]) for cycle in cycles]

    def bias(option: Unitaries) -> float:
        weights = turned(copy.numpy(), option).diagonal().real
        return round(abs(weights[0] - weights[3]) + abs(weights[1] - weights[2]), 9)

    return max(options, key=bias)
