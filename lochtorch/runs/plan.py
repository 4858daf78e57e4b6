"""Checking every point of a config, and dividing its rows into batches."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from lochtorch.circuits.hardware import Hardware
from lochtorch.config.advice import advise_aligning, check_methods
from lochtorch.config.entries import AutoSpec
from lochtorch.config.faults import ConfigError, at
from lochtorch.config.readings import file_lines
from lochtorch.config.sections import Config
from lochtorch.config.supply import is_supply
from lochtorch.errors import LochtorchWarning
from lochtorch.runs.entries import make_job
from lochtorch.runs.jobs import Job
from lochtorch.runs.table import (
    CIRCUIT_COLUMNS,
    INTERVAL_COLUMNS,
    PLAN_COLUMNS,
    PLAN_INTERVAL_COLUMNS,
)

if TYPE_CHECKING:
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
    curves: dict[Hashable, list[int]] = field(default_factory=dict)

    def add(self, point: int, curve: Hashable) -> None:
        (self.points if curve is None else self.curves.setdefault(curve, [])).append(point)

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
        curves: The batches whose rows differ only in their floor, and depend on each other.
        refused: The rows that are too large to compute, with the reason.
        columns: The task's own columns at each point.
        searched: For the ``auto`` entries whose search among trees takes only some copies, the
            numbers of copies that are given and taken.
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
        self.columns: list[dict[str, float]] = []
        self.column_names: dict[str, None] = {}
        self.refused: dict[bytes, tuple[Batch, str]] = {}
        self.keys: set[bytes] = set()
        self.searched: dict[str, set[tuple[int, int]]] = {}
        self._sized: set[tuple[Any, ...]] = set()
        self._device, self._remote = device, remote
        self._offsets = {name: index for index, name in enumerate(self.names)}
        self._keys = bytearray()
        self._groups: dict[tuple[Any, ...], _Group] = {}
        self._too_large: dict[str, ConfigError] = {}
        self._last_task: Task | None = None
        self._has_circuits = config.has_hardware
        self._hardware: dict[Hardware, list[str]] = {}
        self._advised = False

        refusals: Counter[str] = Counter()
        for point in range(self.points):
            with config.explaining(point):
                task = self._add_task(point)
                if config.has_hardware and (config.hardware_section.mentions or point == 0):
                    with at("hardware"):  # Here, a fault is not blamed on an entry that uses it.
                        config.hardware_section.at_point(point).build(config.inputs)
                refusals.update(name for name in self.names if not self._add(point, name, task))
            tick((point + 1) / self.points)
        with config.explaining():
            check_methods(config)
        for name, count in refusals.items():
            if count == self.points:
                raise config.explain(self._too_large[name], 0)
        measured = bool(config.inputs.samples.arrays)
        further = CIRCUIT_COLUMNS * self._has_circuits + INTERVAL_COLUMNS * measured
        if is_supply(config):
            further = PLAN_COLUMNS + PLAN_INTERVAL_COLUMNS * measured
        self.column_names.update(dict.fromkeys(further))
        with config.explaining(), at("sweep"):
            config.check_variables(further)
        self.quantity = str(task.quantity)
        batches = [batch for group in self._groups.values() for batch in group.batches()]
        curves = [
            Batch(group.name, tuple(points))
            for group in self._groups.values()
            for points in group.curves.values()
        ]
        self.curves = [batch for batch in curves if len(batch.points) > 1]
        self.batches = sorted(batches + curves, key=lambda b: (b.points[0], self._offsets[b.name]))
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

    def _add(self, point: int, name: str, task: Task) -> bool:
        """Check a row and put it into its group. Say whether it fits within the limits."""
        section = self.config.entries[name]
        if not section.has_row(point):
            self._keys += bytes(_KEY_BYTES)
            return True
        job = self._job(point, name, task)
        with at(*section.place):
            if section.mentions or point == 0:  # A reader checks each file before it is hashed.
                job.load(self.config.inputs)
                given = job.scheme, *job.protocols
                self._has_circuits |= any(hasattr(item, "hardware") for item in given)
                if point == 0:
                    self._note_hardware(name, job)
            key = self.config.key(point, name)
        self._keys += key
        if key in self.keys:
            return key not in self.refused
        self.keys.add(key)
        try:
            self._group(point, name, job).add(point, job.curve())
        except ConfigError as error:
            if not error.too_large:
                raise
            self._too_large.setdefault(name, error)
            self.refused[key] = Batch(name, (point,)), error.cause
            return False
        if isinstance(job.entry, AutoSpec):
            self._note_copies(name, task, job.entry.effort)
        return True

    def _note_hardware(self, name: str, job: Job) -> None:
        """Keep what an entry runs on: the hardware that it is given, or a saved circuit's own."""
        saved = (getattr(protocol, "hardware", None) for protocol in job.protocols)
        noisy = next((one for one in saved if one not in (None, Hardware())), None)
        if hardware := job.entry.device_model(self.config.inputs) or noisy:
            self._hardware.setdefault(hardware, []).append(name)

    def _note_copies(self, name: str, task: Task, effort: float) -> None:
        from lochtorch import solving

        if (label := (name, effort, task.shape_key)) not in self._sized:
            self._sized.add(label)
            if (taken := solving.searched_copies(task, effort)) is not None:
                given = len(task.copies)  # type: ignore[attr-defined]
                self.searched.setdefault(name, set()).add((given, taken))

    def _group(self, point: int, name: str, job: Job) -> _Group:
        from lochtorch.optim import resolve_device

        place, wanted = self.config.entries[name].place, job.optimizer
        searched = job.entry.row_kind == "achieved"
        label: tuple[Any, ...] = (
            name,
            self.config.entry_key(point, name),
            job.tasks[0].shape_key,
            job.shared(point),
        )
        label += (wanted.device, wanted.batch_size) * searched
        if searched and label in self._groups:  # A search depends only on the shapes.
            return self._groups[label]
        device = wanted.device if searched and not self._remote else "cpu"
        own = "device" in job.entry.own_optimizer.model_fields_set
        with at(*(place if own else ()), "optimizer", "device"):
            resolve_device(device)
        with at(*place):
            job.load(self.config.inputs)
            job.check(device)
            sizes = job.batch_sizes(self.points, device)
        return self._groups.setdefault(label, _Group(name, *sizes))

    def _job(self, point: int, name: str, *tasks: Task) -> Job:
        settings = self.config.optimizer(point, name)
        settings = (
            settings.model_copy(update={"device": self._device}) if self._device else settings
        )
        return make_job(self.config.entry(point, name), settings, *tasks)

    def readings(self) -> list[str]:
        """Say how each input file was read, and the hardware at the first point."""
        lines, where = file_lines(self.config), " at the first point" * (self.points > 1)
        for hardware, names in self._hardware.items():
            whose = f" of {', '.join(names)}" * (len(self._hardware) > 1)
            lines.append(f"hardware{whose}{where}: {hardware}")
        if self.config.has_hardware and not self._hardware:
            hardware = self.config.hardware_section.at_point(0).build(self.config.inputs)
            lines.append(f"hardware{where}: {hardware}; no row of this config runs on it")
        return list(dict.fromkeys(lines))

    def key(self, point: int, name: str) -> bytes:
        """Give the hash under which a row is stored."""
        start = _KEY_BYTES * (point * len(self.names) + self._offsets[name])
        return bytes(self._keys[start : start + _KEY_BYTES])

    def provers(self) -> dict[bytes, bytes]:
        """For each bound on a curve, the one row whose proof it may take, whichever ends first."""
        config, provers = self.config, dict[bytes, bytes]()
        for batch in self.curves:
            for point in batch.points:
                if vars(config.entry(point, batch.name))["effort"] == config.effort(point):
                    for name in config.names_at(point):
                        provers.setdefault(self.key(point, name), self.key(point, batch.name))
        return provers

    def job(self, batch: Batch) -> Job:
        """Gather what a worker needs for a batch."""
        quiet = warnings.catch_warnings(action="ignore", category=LochtorchWarning)
        with self.config.explaining(batch.points[0]), quiet:
            job = self._job(batch.points[0], batch.name, *map(self.config.task, batch.points))
            job.load(self.config.inputs)
        return job
