"""What all entries share, and the ``optimizer`` section."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import PlainValidator

from lochtorch.config import fields
from lochtorch.config.faults import at
from lochtorch.config.fields import Flag, OptionalCount, Seed, Spec
from lochtorch.config.hardware import HardwareSpec
from lochtorch.config.inputs import Inputs

if TYPE_CHECKING:
    from lochtorch.circuits.hardware import Hardware


class OptimizerSpec(Spec):
    """How to search. ``device`` and ``batch_size`` change a result only by rounding."""

    seed: Seed = 0
    restarts: OptionalCount = None
    precision: Annotated[Any, PlainValidator(fields.word("double", "mixed"))] = "double"
    warm_starts: Flag = True
    max_iterations: OptionalCount = None
    tolerance: Annotated[float, PlainValidator(fields.between(0, 1, above=True))] = 1e-8
    neighbours: Flag = False
    device: Annotated[str, PlainValidator(lambda value: fields.text(value).lower())] = "cpu"
    batch_size: OptionalCount = None

    def updated(self, other: OptimizerSpec | None) -> OptimizerSpec:
        """Take over the keys that ``other`` gives."""
        if other is None:
            return self
        return self.model_copy(update={key: getattr(other, key) for key in other.model_fields_set})


class EntrySpec(Spec):
    """What gives one row at every point."""

    row_kind: ClassVar[str]
    kind: str


class NoisySpec(EntrySpec):
    """An entry that runs on the config's hardware, or on its own."""

    hardware: Annotated[HardwareSpec | None, PlainValidator(HardwareSpec.parse)] = None

    def device_model(self, inputs: Inputs) -> Hardware | None:
        """Make the hardware, if there is any."""
        with at("hardware"):
            return None if self.hardware is None else self.hardware.build(inputs)
