"""The ``hardware`` section."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import ValidationInfo, field_validator

from lochtorch.circuits.hardware import AXES, CHANNELS, CHECKS, GATES, Hardware, party_keys
from lochtorch.config import fields
from lochtorch.config.faults import at
from lochtorch.config.fields import FilePath, OptionalText, Spec
from lochtorch.config.inputs import FileReader, Inputs
from lochtorch.errors import InputError
from lochtorch.quantum.readout import is_assignment
from lochtorch.words import count, printable

if TYPE_CHECKING:
    from lochtorch.readers.contents import Table


class ChannelSpec(FileReader):
    """A file with a stack of Kraus operators."""

    path: FilePath
    variable: OptionalText = None

    def kraus(self, inputs: Inputs, gate: str | None = None) -> Any:
        """Read the operators of some noise, or of a whole noisy ``gate``, and say how."""
        from lochtorch.readers.source import warn_of_doubts

        table = self._table(inputs, gate)
        warn_of_doubts(self.path, table.but(remarks=()))
        parts = count(len(table.values), "Kraus operator"), *table.remarks
        inputs.readings[self, gate] = printable(f"{self.path}: {'; '.join(parts)}")
        return table.values

    def as_read(self, inputs: Inputs) -> dict[str, Any]:
        """Operators that are not where the file's format puts them have their own hash."""
        return {"rearranged": True} if self._table(inputs, None).rearranged else {}

    def _table(self, inputs: Inputs, gate: str | None) -> Table:
        from lochtorch.readers.operators import operator_table

        near = None if gate is None else GATES[gate]
        return operator_table(inputs.locate(self.path), variable=self.variable, near=near)


def _numbers(data: Any) -> Any:
    return fields.several(_numbers)(data) if isinstance(data, list) else fields.real(data)


def _one_value(name: str, data: Any) -> Any:
    """Parse and check one party's value. Rows are hashed by it, so it keeps the shape given."""
    if name in CHANNELS:
        return ChannelSpec.parse(data if isinstance(data, dict) else {"path": data})
    if name == "gate":
        value: Any = fields.normal(data) if isinstance(data, str) else data
    else:
        value = _numbers(data)
    CHECKS[name]("", value)
    return value


class HardwareSpec(Spec):
    """The arguments of ``Hardware``, with a file for each channel."""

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
    gate_infidelity: Any = None
    gate_process: Any = None
    control_qubit: Any = None

    @field_validator("*", mode="plain")
    @classmethod
    def _per_party(cls, data: Any, info: ValidationInfo) -> Any:
        name, values = str(info.field_name), {}
        is_file = name in CHANNELS
        if is_file and isinstance(data, dict) and data.keys() & ChannelSpec.model_fields.keys():
            return _one_value(name, data)
        if name == "readout_error" and isinstance(data, list):
            with suppress(InputError):  # Its entries may be text, such as 1/100.
                if is_assignment(_numbers(data)):
                    return _one_value(name, data)
        for party, key in party_keys("", data, 0 if is_file else AXES.get(name, 0)).items():
            with at(key):
                values[party] = None if data[key] is None else _one_value(name, data[key])
        return values or _one_value(name, data)

    def build(self, inputs: Inputs) -> Hardware:
        """Read the files, and check the values against each other."""
        values = dict(self)
        for name in CHANNELS:
            kraus = {}
            for party in "AB":
                spec, gate = (_of(party, value) for value in (values[name], self.gate))
                with at(name):
                    whole = (gate or "cz") if name == "gate_process" else None
                    kraus[party] = spec and spec.kraus(inputs, whole)
            shared = not isinstance(values[name], dict) and np.array_equal(*kraus.values())
            values[name] = kraus["A"] if shared else kraus
        with at():
            return Hardware(**values)


def _of(party: str, value: Any) -> Any:
    return value[party] if isinstance(value, dict) else value
