"""The protocols that are given, and not searched for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from pydantic import PlainValidator

from lochtorch.circuits.importing import is_qasm
from lochtorch.config import fields
from lochtorch.config.entries.base import EntrySpec, NoisySpec
from lochtorch.config.faults import ConfigError
from lochtorch.config.fields import FilePath, Flag
from lochtorch.config.inputs import Inputs
from lochtorch.protocols.known import KNOWN, known_tree

if TYPE_CHECKING:
    from lochtorch.circuits.protocol import CircuitProtocol
    from lochtorch.protocols.tree import ProtocolTree
    from lochtorch.tasks import Task


class BaselineSpec(EntrySpec):
    """A given protocol, which is evaluated on its own success set."""

    row_kind = "baseline"

    @property
    def adapts(self) -> bool:
        """Whether the protocol depends on the task's states, and not just on their shapes."""
        return True

    def protocol(self, task: Task, inputs: Inputs) -> ProtocolTree | CircuitProtocol:
        """Make the protocol for a task, or say why it does not apply."""
        return known_tree(self.kind, task)


class TextbookSpec(BaselineSpec, NoisySpec):
    """A known protocol that has a circuit."""

    align: Flag = False

    @property
    def adapts(self) -> bool:
        return self.align

    def protocol(self, task: Task, inputs: Inputs) -> ProtocolTree | CircuitProtocol:
        from lochtorch.circuits import textbook as circuits

        if self.hardware is None and KNOWN[self.kind].family:
            return known_tree(self.kind, task, align=self.align)
        return circuits.for_task(self.kind, task, self.device_model(inputs), align=self.align)


class LocalFilteringSpec(BaselineSpec):
    """Local filtering, whose strength is fitted to the task unless it is given."""

    strength: Annotated[float | None, PlainValidator(fields.between(0, 1))] = None

    @property
    def adapts(self) -> bool:
        return self.strength is None

    def protocol(self, task: Task, inputs: Inputs) -> ProtocolTree:
        return known_tree(self.kind, task, strength=self.strength)


class SavedProtocolSpec(BaselineSpec, NoisySpec):
    """A saved tree is ideal. A circuit, also in OpenQASM, has its own hardware or the given."""

    path: FilePath

    @property
    def adapts(self) -> bool:
        return False

    def protocol(self, task: Task, inputs: Inputs) -> ProtocolTree | CircuitProtocol:
        from lochtorch.circuits.loading import load, read_own
        from lochtorch.circuits.protocol import CircuitProtocol, qubit_pairs

        file, hardware = inputs.locate(self.path), self.device_model(inputs)
        if is_qasm(file):
            own = read_own(file, hardware, self.path)
            inputs.readings[self.path, hardware is None] = own.line
            qubit_pairs(task, own.data.pairs, self.path)
            return CircuitProtocol(own.data)
        saved = load(file)
        if isinstance(saved, CircuitProtocol):
            qubit_pairs(task, saved.to_data().pairs, self.path)
            return saved if hardware is None else saved.on(hardware)
        task = task.taken_by(saved)
        if (saved.dims_in, saved.dims_out) != (task.dims_in, task.dims_out):
            raise ConfigError(
                f"{self.path} takes dimensions {saved.dims_in} to {saved.dims_out}, "
                f"but the task takes {task.dims_in} to {task.dims_out}"
            )
        return saved


BASELINES: dict[str, type[BaselineSpec]] = {
    **{kind: TextbookSpec if known.pairs else BaselineSpec for kind, known in KNOWN.items()},
    "local_filtering": LocalFilteringSpec,
    "file": SavedProtocolSpec,
}
