"""The ``hardware`` section."""

from __future__ import annotations

from typing import Any

from pydantic import ValidationInfo, field_validator

from lochtorch.circuits.hardware import AXES, CHECKS, Hardware, party_keys
from lochtorch.config import fields
from lochtorch.config.faults import at
from lochtorch.config.fields import FilePath, OptionalText, Spec
from lochtorch.config.inputs import Inputs


class ChannelSpec(Spec):
    """A file with a stack of Kraus operators."""

    path: FilePath
    variable: OptionalText = None

    def kraus(self, inputs: Inputs) -> Any:
        """Read the operators."""
        from lochtorch.readers.operators import read_operators

        return read_operators(inputs.locate(self.path), variable=self.variable)


def _one_value(name: str, data: Any) -> Any:
    """Parse and check one party's value. Rows are hashed by it, so it keeps the shape given."""
    if name == "gate_channel":
        return ChannelSpec.parse(data if isinstance(data, dict) else {"path": data})
    if name == "gate":
        value: Any = fields.normal(data) if isinstance(data, str) else data
    else:
        value = fields.several(fields.real)(data) if isinstance(data, list) else fields.real(data)
    CHECKS[name]("", value)
    return value


class HardwareSpec(Spec):
    """The arguments of ``Hardware``, with a file for each ``gate_channel``."""

    gate_error: Any = 0.0
    gate_channel: Any = None
    gate: Any = "cz"
    readout_error: Any = 0.0
    message_error: Any = 0.0
    t1: Any = None
    t2: Any = None
    gate_time: Any = 0.0
    readout_time: Any = 0.0
    pair_time: Any = 0.0

    @field_validator("*", mode="plain")
    @classmethod
    def _per_party(cls, data: Any, info: ValidationInfo) -> Any:
        name, values = str(info.field_name), {}
        is_file = name == "gate_channel"
        if is_file and isinstance(data, dict) and data.keys() & ChannelSpec.model_fields.keys():
            return _one_value(name, data)
        for party, key in party_keys("", data, 0 if is_file else AXES.get(name, 0)).items():
            with at(key):
                values[party] = None if data[key] is None else _one_value(name, data[key])
        return values or _one_value(name, data)

    def build(self, inputs: Inputs) -> Hardware:
        """Read the files, and check the values against each other."""
        given = self.gate_channel
        channels = given if isinstance(given, dict) else dict.fromkeys("AB", given)
        with at("gate_channel"):
            kraus = {name: spec and spec.kraus(inputs) for name, spec in channels.items()}
        with at():
            shared = kraus if isinstance(given, dict) else kraus["A"]
            return Hardware(**{**dict(self), "gate_channel": shared})
