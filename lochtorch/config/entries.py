"""The entries under ``protocols`` and ``bounds``, and the ``optimizer`` section."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import PlainValidator

from lochtorch.config import fields
from lochtorch.config.faults import ConfigError, at
from lochtorch.config.fields import Count, FilePath, Flag, OptionalCount, Seed, Spec
from lochtorch.config.inputs import Inputs

if TYPE_CHECKING:
    from lochtorch.protocols.schemes import Scheme
    from lochtorch.protocols.tree import ProtocolTree
    from lochtorch.tasks import Task

Rank = Annotated[Any, PlainValidator(fields.whole(1, full=True))]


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


class BaselineSpec(EntrySpec):
    """A given protocol, which is evaluated on its own success set."""

    row_kind = "baseline"

    @property
    def adapts(self) -> bool:
        """Whether the protocol depends on the task's states, and not just on their shapes."""
        return False

    def protocol(self, task: Task, inputs: Inputs) -> ProtocolTree:
        """Make the protocol for a task, or say why it does not apply."""
        from lochtorch.protocols.known import textbook

        return textbook.for_task(self.kind, task, **{k: v for k, v in self if k != "kind"})


class LocalFilteringSpec(BaselineSpec):
    strength: Annotated[float | None, PlainValidator(fields.between(0, 1))] = None

    @property
    def adapts(self) -> bool:
        return self.strength is None


class SavedProtocolSpec(BaselineSpec):
    path: FilePath

    def protocol(self, task: Task, inputs: Inputs) -> ProtocolTree:
        from lochtorch.protocols.tree import load

        tree = load(inputs.locate(self.path))
        if (tree.dims_in, tree.dims_out) != (task.dims_in, task.dims_out):
            raise ConfigError(
                f"{self.path} takes dimensions {tree.dims_in} to {tree.dims_out}, "
                f"but the task takes {task.dims_in} to {task.dims_out}"
            )
        return tree


BASELINES: dict[str, type[BaselineSpec]] = {
    "bbpssw": BaselineSpec,
    "dejmps": BaselineSpec,
    "epl": BaselineSpec,
    "local_filtering": LocalFilteringSpec,
    "file": SavedProtocolSpec,
}


def _start(value: Any) -> BaselineSpec:
    if isinstance(value, str) and any(mark in value for mark in "./\\"):
        value = {"kind": "file", "path": value}
    return fields.tagged("kind", BASELINES)(value)


class SearchSpec(EntrySpec):
    """A scheme to search in."""

    row_kind = "achieved"
    kraus_rank: Rank = 1
    starts: Annotated[
        tuple[BaselineSpec, ...], PlainValidator(fields.several(_start, empty=True))
    ] = ()
    optimizer: Annotated[OptimizerSpec | None, PlainValidator(OptimizerSpec.parse)] = None

    @classmethod
    def check_keys(cls, data: Any) -> None:
        for key in OptimizerSpec.model_fields:
            if key in data:
                raise ConfigError(f"this belongs under optimizer: {{{key}: ...}}", (key,))
        super().check_keys(data)

    def scheme(self) -> Scheme:
        """Make the scheme."""
        raise NotImplementedError

    def start_protocols(self, task: Task, inputs: Inputs) -> list[ProtocolTree]:
        """Make the protocols that the search also starts from."""
        protocols = []
        for index, start in enumerate(self.starts):
            with at("starts", index):
                protocols.append(start.protocol(task, inputs))
        return protocols


def _outcomes(value: Any) -> int | tuple[int, ...]:
    count = fields.whole(1)
    return fields.several(count)(value) if isinstance(value, list) else count(value)


class LoccSpec(SearchSpec):
    order: Annotated[tuple[str, ...], PlainValidator(fields.parties)]
    outcomes: Annotated[int | tuple[int, ...], PlainValidator(_outcomes)] = 2
    response_rank: Annotated[Any, PlainValidator(fields.whole(0, full=True))] = 1

    def scheme(self) -> Scheme:
        from lochtorch.protocols.schemes import LOCC

        return LOCC(self.order, self.outcomes, self.kraus_rank, self.response_rank)


class IpsSpec(SearchSpec):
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
    measurement: Annotated[Any, PlainValidator(_measurement)] = None

    def scheme(self) -> Scheme:
        from lochtorch.protocols.schemes import CMPS

        with at("measurement"):
            return CMPS(self.kraus_rank, self.measurement)


class BoundSpec(EntrySpec):
    """A function of ``lochtorch.bounds``, whose keyword arguments are this model's keys."""

    row_kind = "upper_bound"
    solver: Annotated[str | None, PlainValidator(lambda value: fields.text(value).lower())] = None
    symmetry: Flag = True

    def options(self) -> dict[str, Any]:
        """Give the keyword arguments."""
        return {key: value for key, value in self if key != "kind"}


class PptSpec(BoundSpec):
    failure_branch: Flag = True


class OneWaySpec(BoundSpec):
    sender: Annotated[str, PlainValidator(fields.party)]


PROTOCOLS: dict[str, type[EntrySpec]] = {
    "locc": LoccSpec,
    "ips": IpsSpec,
    "cmps": CmpsSpec,
    **BASELINES,
}
BOUNDS: dict[str, type[EntrySpec]] = {"ppt": PptSpec, "one_way": OneWaySpec, "rains": BoundSpec}
