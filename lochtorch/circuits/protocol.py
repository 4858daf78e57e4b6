"""A circuit as a module, whose one-qubit gates can be trained."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn

from lochtorch.archive import StrPath
from lochtorch.circuits.builder import on_hardware
from lochtorch.circuits.file_format import CircuitData, write_circuit
from lochtorch.circuits.hardware import Hardware, as_hardware
from lochtorch.circuits.simulation import Output, Simulator
from lochtorch.circuits.times import note_idle_times
from lochtorch.errors import InputError
from lochtorch.manifold import ComplexStiefel, ManifoldParameter, orthonormalize
from lochtorch.protocols.isometry import warn_unless_isometries
from lochtorch.protocols.routes import Delivered
from lochtorch.protocols.success import NEGLIGIBLE_PROBABILITY
from lochtorch.quantum.checks import refusal
from lochtorch.quantum.devices import OnCpu
from lochtorch.quantum.gradients import live, tracked
from lochtorch.tasks import Task
from lochtorch.tasks.inputs import with_gradients
from lochtorch.tasks.self_simulating import SelfSimulating
from lochtorch.tasks.task import Score
from lochtorch.words import count


class Costs(NamedTuple):
    """What a circuit takes.

    Attributes:
        two_qubit_gates: The two-qubit gates of each party.
        pairs: The copies that a successful run consumes.
        expected_pairs: The mean number of copies per success, if a failed check restarts at once.
    """

    two_qubit_gates: int
    pairs: int
    expected_pairs: float


class CircuitProtocol(OnCpu, nn.Module, SelfSimulating):
    """A gate-level distillation protocol, with the hardware on which it runs.

    Attributes:
        unitaries: A's and B's one-qubit gates, of shape (count, 2, 2, 2), on ``ComplexStiefel``.
        reading: How ``load`` took a user's own circuit. It is empty for any other.

    >>> import lochtorch as lt
    >>> from lochtorch.circuits import textbook
    >>> task = lt.Distillation([lt.states.isotropic(0.9)] * 3, success="agree")
    >>> circuit = textbook.for_task("double_selection", task)
    >>> circuit.costs(task)[:2]
    (2, 3)
    """

    def __init__(self, data: CircuitData) -> None:
        super().__init__()
        if not isinstance(data, CircuitData):
            raise refusal("data", "a CircuitData", data)
        data.check()
        self._data, self.reading = data, ""
        gates = torch.tensor(data.unitaries, dtype=torch.complex128)
        self.unitaries = ManifoldParameter(gates, manifold=ComplexStiefel())

    @property
    def hardware(self) -> Hardware:
        """The noise under which the circuit runs."""
        return self._data.hardware

    @property
    def outputs(self) -> tuple[int, ...]:
        """The registers that end as output pairs. A task scores a random one of them."""
        return self._data.outputs

    @classmethod
    def from_data(cls, data: CircuitData) -> Self:
        """The module of a circuit's plain data."""
        return cls(data)

    def to_data(self) -> CircuitData:
        """The circuit as plain data."""
        gates = self.unitaries.detach()
        if gates.dtype != torch.complex128:
            gates = orthonormalize(gates.to(torch.complex128))
        return replace(self._data, unitaries=gates.numpy(force=True).copy())

    def on(self, hardware: Hardware | None) -> "CircuitProtocol":
        """The same circuit under other noise. Hadamard gates turn CZ into CX, and back."""
        data = on_hardware(self.to_data(), as_hardware(hardware))
        note_idle_times(data)
        circuit = CircuitProtocol(data)
        circuit.reading = self.reading
        return circuit

    def save(self, path: StrPath) -> None:
        """Write the circuit and its hardware to an .npz file."""
        write_circuit(self.to_data(), path)

    def forward(self, task: Task) -> Output:
        """Run the circuit on a task's copies, as a batch of one."""
        self._data.check_dense()
        pairs = zip(qubit_pairs(task, self._data.pairs), task.shared_states(), strict=True)
        copies = [live(copy) if tracked(copy) else array for array, copy in pairs]
        warn_unless_isometries([self.unitaries.flatten(0, 1)])
        return Simulator(self._data, copies, self.unitaries.device)(self.unitaries[None])

    def assess(self, task: Task) -> Score:
        """The task's score of the output when all checks pass, whatever the task's rule."""
        output = self(task).states
        data = [part[None].to(output.device) for part in with_gradients(task).data]
        return Score(*(x[0] for x in task.score(Delivered.of(output), data)))

    def output(self, task: Task) -> Tensor:
        """The pair that the circuit leaves, with the success probability as its trace."""
        return self(task).states[0]

    @torch.no_grad()
    def costs(self, task: Task) -> Costs:
        """The gates and pairs that the circuit takes on a task's copies."""
        output = self(task)
        probability = float(output.probability)
        never = probability <= NEGLIGIBLE_PROBABILITY
        expected = np.inf if never else float(output.pairs) / probability
        return Costs(self._data.two_qubit_gates, self._data.pairs, expected)

    def extra_repr(self) -> str:
        data = self._data
        sizes = f"registers={data.registers}, pairs={data.pairs}, gates={data.two_qubit_gates}"
        sizes += f", outputs={list(data.outputs)}" * (len(data.outputs) > 1)
        sizes += ", twirled" * data.twirled
        return "\n".join(filter(None, [sizes, self.reading]))


def qubit_pairs(task: Any, needed: int = 1, name: str = "this circuit") -> list[np.ndarray]:
    """The copies of a task on which circuits can run, of which there must be enough."""
    if not isinstance(task, Task) or not hasattr(task, "copies"):
        raise InputError(
            "circuits are for Distillation and other tasks on copies of qubit pairs, "
            f"but the task is {type(task).__name__}"
        )
    if task.parties != 2:
        raise InputError(f"circuits are for two parties, but the copies have {task.parties}")
    for number, copy in enumerate(task.copies, start=1):
        if tuple(copy.dims) != (2, 2):
            raise InputError(
                f"circuits are for qubit pairs, but copy {number} has dimensions {list(copy.dims)}"
            )
    if task.dims_out != (2, 2):
        raise InputError(f"circuits make one qubit pair, but the task keeps {list(task.dims_out)}")
    if len(task.copies) < needed:
        have = count(len(task.copies), "copy", "copies")
        raise InputError(f"{name} needs {needed} copies, but the task has {have}")
    return [copy.numpy() for copy in task.copies]
