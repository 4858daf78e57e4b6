"""Checking every point of a config, and dividing its rows into batches."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from lochtorch.config.advice import advise_aligning, check_methods
from lochtorch.config.entries import (
    AutoSpec,
    BaselineSpec,
    BoundSpec,
    CircuitSpec,
    EntrySpec,
    NoisySpec,
    OptimizedSpec,
    OptimizerSpec,
    SearchSpec,
)
from lochtorch.config.faults import ConfigError, at
from lochtorch.config.sections import Config
from lochtorch.errors import LochtorchWarning
from lochtorch.runs.jobs import Job
from lochtorch.runs.table import CIRCUIT_COLUMNS

if TYPE_CHECKING:
    from lochtorch.circuits.protocol import CircuitProtocol
    from lochtorch.protocols.tree import ProtocolTree
    from lochtorch.tasks import Task

_KEY_BYTES = 16
_ADVISED_POINTS = 50


@dataclass(frozen=True)
class Batch:
    """The rows of one entry that are computed and stored together."""

    name: str
    points: tuple[int, ...]


@dataclass
class _Group:
    """The points at which one entry has the same settings and tasks of the same shape."""

    name: str
    least: int
    most: int
    points: list[int] = field(default_factory=list)

    def batches(self) -> Iterator[Batch]:
        """Aim at 16 batches or more, so that workers stay busy and a kill loses little."""
        size = min(self.most, max(self.least, len(self.points) // 16))
        count = math.ceil(len(self.points) / size)
        for index in range(count):
            start, stop = (len(self.points) * i // count for i in (index, index + 1))
            yield Batch(self.name, tuple(self.points[start:stop]))


class Plan:
    """What a config asks for. Making one raises for any bad input, and computes no row.

    The batches depend on the config alone, never on the workers or on what is stored already.

    Attributes:
        batches: Every distinct row that can be computed, once.
        refused: The rows that are too large to compute, with the reason.
        columns: The task's own columns at each point.
    """

    def __init__(
        self,
        config: Config,
        *,
        device: str | None = None,
        remote: bool = False,
        tick: Callable[[float], None] = lambda fraction: None,
    ) -> None:
        self.config = config
        self.names = tuple(config.entries)
        self.points = len(config.sweep)
        self.rows = self.points * len(self.names)
        self.columns: list[dict[str, float]] = []
        self.column_names: dict[str, None] = {}
        self.refused: dict[bytes, tuple[Batch, str]] = {}
        self.keys: set[bytes] = set()
        self._device, self._remote = device, remote
        self._offsets = {name: index for index, name in enumerate(self.names)}
        self._keys = bytearray()
        self._groups: dict[tuple[Any, ...], _Group] = {}
        self._too_large: dict[str, ConfigError] = {}
        self._last_task: Task | None = None
        self._has_circuits = config.has_hardware
        self._advised = False

        refusals: Counter[str] = Counter()
        for point in range(self.points):
            with config.explaining(point):
                task = self._add_task(point)
                self._hardware(point)
                refusals.update(name for name in self.names if not self._add(point, name, task))
            tick((point + 1) / self.points)
        with config.explaining():
            check_methods(config)
        for name, count in refusals.items():
            if count == self.points:
                raise config.explain(self._too_large[name], 0)
        if self._has_circuits:
            self.column_names.update(dict.fromkeys(CIRCUIT_COLUMNS))
            with config.explaining(), at("sweep"):
                config.check_variables(CIRCUIT_COLUMNS)
        self.quantity = str(task.quantity)
        batches = [batch for group in self._groups.values() for batch in group.batches()]
        self.batches = sorted(batches, key=lambda b: (b.points[0], self._offsets[b.name]))
        self._groups.clear()

    def _add_task(self, point: int) -> Task:
        task = self.config.task(point)
        if task is self._last_task:
            self.columns.append(self.columns[-1])
            return task
        with at("task"):
            self.columns.append(task.columns())
        self.column_names.update(dict.fromkeys(self.columns[-1]))
        with at("sweep"):
            self.config.check_variables(tuple(self.column_names))
        self._last_task = task
        if not self._advised and point % (1 + self.points // _ADVISED_POINTS) == 0:
            self._advised = advise_aligning(self.config, point)
        return task

    def _hardware(self, point: int) -> None:
        """Check the section here, so that a fault is not blamed on an entry that uses it."""
        section = self.config.hardware_section
        if self.config.has_hardware and (section.mentions or point == 0):
            with at("hardware"):
                section.at_point(point).build(self.config.inputs)

    def _add(self, point: int, name: str, task: Task) -> bool:
        """Check a row and put it into its group. Say whether it fits within the limits."""
        section = self.config.entries[name]
        entry = self.config.entry(point, name)
        with at(*section.place):
            if section.mentions or point == 0:  # A reader checks each file before it is hashed.
                given = [*self._protocols(entry, task), self._scheme(entry)]
                self._has_circuits |= any(hasattr(item, "hardware") for item in given)
            key = self.config.key(point, name)
        self._keys += key
        if key in self.keys:
            return key not in self.refused
        self.keys.add(key)
        try:
            self._group(point, name, task).points.append(point)
        except ConfigError as error:
            if not error.too_large:
                raise
            self._too_large.setdefault(name, error)
            self.refused[key] = Batch(name, (point,)), error.cause
            return False
        return True

    def _group(self, point: int, name: str, task: Task) -> _Group:
        entry, optimizer = self.config.entry(point, name), self.optimizer(point, name)
        place = self.config.entries[name].place
        label: tuple[Any, ...] = (name, self.config.entry_key(point, name), task.shape_key)
        if isinstance(entry, OptimizedSpec):
            label += (optimizer.device, optimizer.batch_size)
            if isinstance(entry, SearchSpec) and any(start.adapts for start in entry.starts):
                label += (point,)  # A batch shares its starts.
            if label not in self._groups:
                self._check_device(optimizer, entry, place)
                with at(*place):
                    self._groups[label] = _Group(name, *self._sizes(entry, optimizer, task))
            return self._groups[label]
        with at(*place):
            if isinstance(entry, BoundSpec):
                from lochtorch.bounds import check_program

                check_program(task, entry.kind, **entry.options())
            else:
                self._protocols(entry, task)
        # A bound can take minutes, and gains nothing from company but fewer writes to the store.
        most = min(32, 1 + self.points // 64)
        return self._groups.setdefault(label, _Group(name, 1, most))

    def _check_device(
        self, optimizer: OptimizerSpec, entry: OptimizedSpec, place: tuple[str | int, ...]
    ) -> None:
        from lochtorch.optim import resolve_device

        own = entry.optimizer is not None and "device" in entry.optimizer.model_fields_set
        if not self._remote:
            with at(*(place if own else ()), "optimizer", "device"):
                resolve_device(optimizer.device)

    def _sizes(self, entry: OptimizedSpec, optimizer: OptimizerSpec, task: Task) -> tuple[int, int]:
        """Give the least and the most points that a batch should have."""
        from lochtorch.optim import batch_size
        from lochtorch.solving import check_solvable

        device = "cpu" if self._remote else optimizer.device
        if isinstance(entry, AutoSpec):
            check_solvable(task, effort=entry.effort, max_rounds=entry.max_rounds, device=device)
            return 1, 1
        starts: list[Any] = self._protocols(entry, task)
        scheme, restarts = self._scheme(entry), optimizer.restarts
        fitting = batch_size(task, scheme, restarts=restarts, device=device, starts=starts)
        if optimizer.batch_size or optimizer.device != "cpu":
            size = min(fitting, optimizer.batch_size or fitting)
            return size, size
        return (64 if optimizer.neighbours else 4), min(fitting, 64)

    def _scheme(self, entry: EntrySpec) -> Any:
        if isinstance(entry, CircuitSpec):
            return entry.circuit(self.config.inputs)
        return entry.scheme() if isinstance(entry, SearchSpec) else None

    def _protocols(self, entry: EntrySpec, task: Task) -> list[ProtocolTree | CircuitProtocol]:
        """Make the given protocols of an entry: a baseline, or the starts of a search."""
        if isinstance(entry, SearchSpec):
            return [*entry.start_protocols(task, self.config.inputs)]
        return [entry.protocol(task, self.config.inputs)] if isinstance(entry, BaselineSpec) else []

    def readings(self) -> list[str]:
        """Say how each input file was read, and the hardware at the first point."""
        lines = list(self.config.inputs.readings.values())
        for entry in (self.config.entry(0, name) for name in self.names):
            if isinstance(entry, NoisySpec) and entry.hardware is not None:
                swept = " at the first point" * (self.points > 1)
                lines.append(f"hardware{swept}: {entry.device_model(self.config.inputs)}")
        return list(dict.fromkeys(lines))

    def optimizer(self, point: int, name: str) -> OptimizerSpec:
        """Give a row's optimizer settings, on the device that the run asks for."""
        settings = self.config.optimizer(point, name)
        return settings.model_copy(update={"device": self._device}) if self._device else settings

    def key(self, point: int, name: str) -> bytes:
        """Give the hash under which a row is stored."""
        start = _KEY_BYTES * (point * len(self.names) + self._offsets[name])
        return bytes(self._keys[start : start + _KEY_BYTES])

    def job(self, batch: Batch, *, files: bool, threads: int) -> Job:
        """Gather what a worker needs for a batch."""
        first = batch.points[0]
        entry = self.config.entry(first, batch.name)
        quiet = warnings.catch_warnings(action="ignore", category=LochtorchWarning)
        with self.config.explaining(first), quiet:
            tasks = tuple(self.config.task(point) for point in batch.points)
            served = tasks if isinstance(entry, BaselineSpec) else tasks[:1]
            protocols = tuple(p.to_data() for task in served for p in self._protocols(entry, task))
            scheme = self._scheme(entry)
        return Job(
            entry, self.optimizer(first, batch.name), tasks, scheme, protocols, files, threads
        )
