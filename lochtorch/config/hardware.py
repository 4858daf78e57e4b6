"""The ``hardware`` section."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import PlainValidator

from lochtorch.circuits.hardware import GATES, Hardware
from lochtorch.config import fields
from lochtorch.config.faults import ConfigError, at, shown
from lochtorch.config.fields import FilePath, OptionalText, Spec
from lochtorch.config.inputs import Inputs


class ChannelSpec(Spec):
    """A file with a stack of Kraus operators."""

    path: FilePath
    variable: OptionalText = None

    def kraus(self, inputs: Inputs) -> Any:
        """Read the operators."""
        from lochtorch.readers.state_files import read_operators

        return read_operators(inputs.locate(self.path), variable=self.variable)


def _per_party(check: Callable[[Any], Any], single: Callable[[Any], bool] | None = None) -> Any:
    """One value, a mapping from A and B, or a list of theirs. ``single`` tells the first apart."""

    def validate(data: Any) -> Any:
        if not isinstance(data, dict | list) or (single is not None and single(data)):
            return check(data)
        places = list(data) if isinstance(data, dict) else range(len(data))
        names = [str(key).strip().upper() for key in data] if isinstance(data, dict) else "AB"
        if len(data) != 2 or set(names) != {"A", "B"}:
            raise ConfigError(f"must be one value, or {{A: ..., B: ...}}, got {shown(data)}")
        values = {}
        for name, place in zip(names, places, strict=True):
            with at(place):
                values[name] = None if data[place] is None else check(data[place])
        return values

    return PlainValidator(validate)


def _channel(data: Any) -> ChannelSpec:
    return ChannelSpec.parse(data if isinstance(data, dict) else {"path": data})


def _is_channel(data: Any) -> bool:
    return isinstance(data, dict) and bool(data.keys() & ChannelSpec.model_fields.keys())


def _readout(data: Any) -> float | tuple[float, ...]:
    if not isinstance(data, list):
        return _chance(data)
    if len(data) != 2:
        raise ConfigError(f"must be one number, or one for 0 and one for 1, got {shown(data)}")
    return fields.several(_chance)(data)


def _is_flat(data: Any) -> bool:
    return isinstance(data, list) and not any(isinstance(entry, list) for entry in data)


_chance = fields.between(0, 1)
Chance = Annotated[Any, _per_party(_chance)]
Duration = Annotated[Any, _per_party(fields.between(0, float("inf")))]
Lifetime = Annotated[Any, _per_party(fields.between(0, float("inf"), above=True))]


class HardwareSpec(Spec):
    """The arguments of ``Hardware``, with a file for each ``gate_channel``."""

    gate_error: Chance = 0.0
    gate_channel: Annotated[Any, _per_party(_channel, _is_channel)] = None
    gate: Annotated[Any, _per_party(fields.word(*GATES))] = "cz"
    readout_error: Annotated[Any, _per_party(_readout, _is_flat)] = 0.0
    message_error: Chance = 0.0
    t1: Lifetime = None
    t2: Lifetime = None
    gate_time: Duration = 0.0
    readout_time: Duration = 0.0
    pair_time: Duration = 0.0

    def build(self, inputs: Inputs) -> Hardware:
        """Read the files, and check the values against each other."""
        given = self.gate_channel
        channels = given if isinstance(given, dict) else dict.fromkeys("AB", given)
        with at("gate_channel"):
            kraus = {name: spec and spec.kraus(inputs) for name, spec in channels.items()}
        with at():
            shared = kraus if isinstance(given, dict) else kraus["A"]
            return Hardware(**{**dict(self), "gate_channel": shared})
