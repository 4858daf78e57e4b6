"""What all entries share, and the ``optimizer`` section."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import PlainValidator

from lochtorch.config import fields
from lochtorch.config.faults import ConfigError, at, shown
from lochtorch.config.fields import Flag, OptionalCount, Seed, Spec
from lochtorch.config.hardware import HardwareSpec
from lochtorch.config.inputs import Inputs
from lochtorch.hints import OUR_NAMES

if TYPE_CHECKING:
    from lochtorch.circuits.hardware import Hardware


_TOO_COMMON = ("name", "kind", "type", "optimiser", "optim")
"""Under ``optimizer`` these can only mean the method. Elsewhere they mean something else."""


class OptimizerSpec(Spec):
    """How to search. ``device`` and ``batch_size`` change a result only by rounding."""

    method: Annotated[str, PlainValidator(fields.word("lbfgs", "adam"))] = "lbfgs"
    learning_rate: Annotated[float | None, PlainValidator(fields.between(0, 10, above=True))] = None
    seed: Seed = 0
    restarts: OptionalCount = None
    precision: Annotated[Any, PlainValidator(fields.word("double", "mixed"))] = "double"
    warm_starts: Flag = True
    max_iterations: OptionalCount = None
    tolerance: Annotated[float, PlainValidator(fields.between(0, 1, above=True))] = 1e-8
    neighbours: Flag = False
    device: Annotated[str, PlainValidator(lambda value: fields.text(value).lower())] = "cpu"
    batch_size: OptionalCount = None

    @classmethod
    def check_keys(cls, data: Any) -> None:
        if isinstance(data, str):
            raise ConfigError(f"must be a mapping such as {{method: adam}}, got {shown(data)}")
        super().check_keys(data)

    @classmethod
    def refuse_among(cls, data: Any, own: Collection[str]) -> None:
        """Refuse a key of the optimizer in a mapping whose keys are ``own``."""
        for key in data if isinstance(data, dict) else ():
            name = OUR_NAMES.get(fields.normal(key), key)
            if key not in own and name in cls.model_fields and key not in _TOO_COMMON:
                raise ConfigError(f"this belongs under optimizer: {{{name}: ...}}", (key,))

    def updated(self, other: OptimizerSpec) -> OptimizerSpec:
        """Take over the keys that ``other`` gives."""
        return self.model_copy(update={key: getattr(other, key) for key in other.model_fields_set})


_NO_KEYS = OptimizerSpec.model_construct()


class EntrySpec(Spec):
    """What gives one row at every point."""

    row_kind: ClassVar[str]
    kind: str

    @property
    def own_optimizer(self) -> OptimizerSpec:
        """The keys of the optimizer that this entry sets for itself."""
        return vars(self).get("optimizer") or _NO_KEYS

    def having(self, key: str, value: Any) -> EntrySpec:
        """The same entry with this value, if its kind has such a key."""
        return self.model_copy(update={key: value}) if key in vars(self) else self

    def device_model(self, inputs: Inputs) -> Hardware | None:
        """Make the hardware, if the entry runs on any."""
        with at("hardware"):
            return hardware.build(inputs) if (hardware := vars(self).get("hardware")) else None


class NoisySpec(EntrySpec):
    """An entry that runs on the config's hardware, or on its own."""

    hardware: Annotated[HardwareSpec | None, PlainValidator(HardwareSpec.parse)] = None
