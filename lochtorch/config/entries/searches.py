"""The protocols that are searched for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, cast

from pydantic import PlainValidator

from lochtorch.config import fields
from lochtorch.config.entries.base import EntrySpec, NoisySpec, OptimizerSpec
from lochtorch.config.entries.baselines import BASELINES, BaselineSpec
from lochtorch.config.faults import ConfigError, at
from lochtorch.config.fields import Count, Flag
from lochtorch.config.hardware import HardwareSpec
from lochtorch.config.inputs import Inputs

if TYPE_CHECKING:
    from lochtorch.circuits.protocol import CircuitProtocol
    from lochtorch.circuits.scheme import Circuit
    from lochtorch.protocols.schemes import Scheme
    from lochtorch.protocols.tree import ProtocolTree
    from lochtorch.tasks import Task

Rank = Annotated[Any, PlainValidator(fields.whole(1, full=True))]
Effort = Annotated[float, PlainValidator(fields.between(0, 1000, above=True))]


def _start(value: Any) -> BaselineSpec:
    if isinstance(value, str) and any(mark in value for mark in "./\\"):
        value = {"kind": "file", "path": value}
    return fields.tagged("kind", BASELINES)(value)


Starts = Annotated[tuple[BaselineSpec, ...], PlainValidator(fields.several(_start, empty=True))]


class OptimizedSpec(EntrySpec):
    """An entry whose protocol is found by a search."""

    row_kind = "achieved"
    optimizer: Annotated[OptimizerSpec | None, PlainValidator(OptimizerSpec.parse)] = None

    @classmethod
    def check_keys(cls, data: Any) -> None:
        OptimizerSpec.refuse_among(data, cls.model_fields)
        super().check_keys(data)


class SearchSpec(OptimizedSpec):
    """A scheme of ideal trees to search in."""

    kraus_rank: Rank = 1
    starts: Starts = ()

    def scheme(self) -> Scheme:
        """Make the scheme."""
        raise NotImplementedError

    def start_protocols(self, task: Task, inputs: Inputs) -> list[ProtocolTree]:
        """Make the protocols that the search also starts from."""
        from lochtorch.protocols.tree import ProtocolTree

        protocols = []
        for index, start in enumerate(self.starts):
            with at("starts", index):
                protocol = start.protocol(task, inputs)
                if not isinstance(protocol, ProtocolTree):
                    raise ConfigError("this is a circuit, and a search starts only from trees")
                protocols.append(protocol)
        return protocols


def _outcomes(value: Any) -> int | tuple[int, ...]:
    count = fields.whole(1)
    return fields.several(count)(value) if isinstance(value, list) else count(value)


class LoccSpec(SearchSpec):
    """The arguments of ``LOCC``."""

    order: Annotated[tuple[str, ...], PlainValidator(fields.parties)]
    outcomes: Annotated[int | tuple[int, ...], PlainValidator(_outcomes)] = 2
    response_rank: Annotated[Any, PlainValidator(fields.whole(0, full=True))] = 1

    def scheme(self) -> Scheme:
        from lochtorch.protocols.schemes import LOCC

        return LOCC(self.order, self.outcomes, self.kraus_rank, self.response_rank)


class IpsSpec(SearchSpec):
    """The arguments of ``IPS``."""

    outcomes: Count = 2

    def scheme(self) -> Scheme:
        from lochtorch.protocols.schemes import IPS

        return IPS(self.outcomes, self.kraus_rank)


def _operators(value: Any) -> tuple[Any, ...]:
    """A basis matrix, or a list of matrices."""
    row = value[0] if isinstance(value, list) and value else None
    if isinstance(row, list) and row and isinstance(row[0], list):
        return fields.several(fields.array(2))(value)
    return fields.array(2)(value)


def _measurement(value: Any) -> Any:
    if not isinstance(value, dict):
        return _operators(value)
    by_party = {}
    for name, operators in value.items():
        with at(name):
            if fields.party(name) in by_party:
                raise ConfigError("this party is given twice")
            by_party[fields.party(name)] = _operators(operators)
    return by_party


class CmpsSpec(SearchSpec):
    """The arguments of ``CMPS``."""

    measurement: Annotated[Any, PlainValidator(_measurement)] = None

    def scheme(self) -> Scheme:
        from lochtorch.protocols.schemes import CMPS

        with at("measurement"):
            return CMPS(self.kraus_rank, self.measurement)


class AutoSpec(OptimizedSpec):
    """The arguments of ``solve``. Of the optimizer's keys it takes the seed and the device."""

    effort: Effort = 1.0
    max_rounds: Annotated[int | None, PlainValidator(fields.whole(0))] = None


class PlanSpec(OptimizedSpec, NoisySpec):
    """The search of ``plan``, for the task ``supply``. Of the optimizer it takes the seed."""

    effort: Effort = 1.0


class CircuitSpec(OptimizedSpec, NoisySpec):
    """The arguments of ``Circuit``, and the circuits to start from."""

    registers: Count
    align: Flag = True
    train: Flag = True
    starts: Starts = ()

    def start_circuits(self, task: Task, inputs: Inputs) -> list[ProtocolTree | CircuitProtocol]:
        """Make the circuits that the search also starts from."""
        circuits = []
        for index, start in enumerate(self.starts):
            with at("starts", index):
                noisy = start.having("hardware", self.hardware or HardwareSpec.parse({}))
                circuits.append(cast(BaselineSpec, noisy).protocol(task, inputs))
        return circuits

    def circuit(self, inputs: Inputs) -> Circuit:
        """Make the scheme."""
        from lochtorch.circuits.scheme import Circuit

        hardware = self.device_model(inputs)
        return Circuit(self.registers, hardware, align=self.align, train=self.train)
