"""A whole config, and the settings that it gives at each point of its sweep."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from lochtorch import limits
from lochtorch.config import fields
from lochtorch.config.document import Document, count_values
from lochtorch.config.entries import BOUNDS, PROTOCOLS, AutoSpec, EntrySpec, OptimizerSpec
from lochtorch.config.faults import ConfigError, Place, at, shown
from lochtorch.config.hardware import HardwareSpec
from lochtorch.config.inputs import Inputs
from lochtorch.config.sweep import RESERVED_COLUMNS, Sweep, describe, substitute
from lochtorch.config.tasks import parse_task
from lochtorch.errors import InputError

if TYPE_CHECKING:
    from lochtorch.tasks import Task

S = TypeVar("S", bound=fields.Spec)

_SECTIONS = ["title", "task", "hardware", "protocols", "bounds", "optimizer", "sweep", "output"]


class OutputSpec(fields.Spec):
    """The ``output`` section."""

    files: fields.Flag = True


class Section(Generic[S]):
    """A part of the config, parsed again only when what it says has changed.

    A bound with the key ``at`` has rows only at the points named there, each with further keys.
    """

    def __init__(self, data: Any, place: Place, parse: Callable[[Any], S], sweep: Sweep) -> None:
        self.place = place
        self._data, self._parse, self._sweep = data, parse, sweep
        self._at: dict[int, Any] = {}
        self._last: tuple[Any, S] | None = None
        with at(*place):
            self.mentions = sweep.names_in(data)
            if place[0] == "bounds" and isinstance(data, dict) and "at" in data:
                self._data = {key: value for key, value in data.items() if key != "at"}
                self._at = sweep.by_point(data["at"])

    def has_row(self, point: int) -> bool:
        """Whether an entry gives a row at this point."""
        return not self._at or point in self._at

    def at_point(self, point: int) -> S:
        """Give the settings at a point. Equal variables in a row give the same object."""
        positions, further = self._sweep.positions(point), self._at.get(point)
        key = [positions[name] for name in self.mentions], further
        if self._last is None or self._last[0] != key:
            with at(*self.place):
                data = self._data | further if further else self._data
                self._last = key, self._parse(substitute(data, self._sweep.variables(point)))
        return self._last[1]


class Config:
    """A config whose structure is checked. Its values are checked point by point."""

    def __init__(self, document: Document, inputs: Inputs) -> None:
        self.document = document
        self.inputs = inputs
        self.data: dict[str, Any] = document.data
        self._task: tuple[object, Task] | None = None
        self._hashes: dict[str | None, tuple[fields.Spec, bytes]] = {}
        with self.explaining():
            check_outline(self.data)
            with at("title"):
                self.title = fields.text(self.data["title"]) if self.data.get("title") else None
            with at("output"):
                self.output = OutputSpec.parse(self._optional("output"))
            with at("sweep"):
                self.sweep = Sweep(self._optional("sweep"))
                self.check_variables(RESERVED_COLUMNS)
            self.task_section = Section(self.data["task"], ("task",), parse_task, self.sweep)
            self.optimizer_section = Section(
                self._optional("optimizer"), ("optimizer",), OptimizerSpec.parse, self.sweep
            )
            self.hardware_section = Section(
                self._optional("hardware"), ("hardware",), HardwareSpec.parse, self.sweep
            )
            self.entries: dict[str, Section[EntrySpec]] = {}
            self._add_entries("protocols", PROTOCOLS)
            self._add_entries("bounds", BOUNDS)
            self._check_size()

    @property
    def has_hardware(self) -> bool:
        """Whether there is a ``hardware`` section."""
        return self.data.get("hardware") is not None

    def _optional(self, key: str) -> Any:
        return {} if self.data.get(key) is None else self.data[key]

    def _add_entries(self, section: str, kinds: Mapping[str, type[EntrySpec]]) -> None:
        given = self._optional(section)
        if not isinstance(given, dict) or isinstance(given.get("kind"), str):
            example = f"my_name: {{kind: {next(iter(kinds))}}}"
            cause = f"must map names of your choice to entries, as in {example}; got {shown(given)}"
            raise ConfigError(cause, (section,))
        for name, data in given.items():
            with at(section, name):
                if fields.text(name) != name or len(name) > 100:
                    raise ConfigError("a name has at most 100 characters, and no spaces around it")
                if name in self.entries:
                    raise ConfigError("a protocol has this name already")
            parse = fields.tagged("kind", kinds)
            self.entries[name] = Section(data, (section, name), parse, self.sweep)

    def _check_size(self) -> None:
        if (rows := len(self.sweep) * len(self.entries)) > limits.MAX_SWEEP_ROWS:
            cause = f"gives {rows:,} rows, and the limit is {limits.MAX_SWEEP_ROWS:,}"
            raise ConfigError(cause, ("sweep",), too_large=True)
        largest = {name: max(map(count_values, v)) for name, v in self.sweep.values.items()}
        if sum(largest[name] for name in self.mentions()) > limits.MAX_CONFIG_VALUES:
            cause = f"its $names stand for more than {limits.MAX_CONFIG_VALUES:,} values in all"
            raise ConfigError(cause, ("sweep",), too_large=True)

    def sections(self) -> list[Section[Any]]:
        """List the parts that may mention variables."""
        shared = self.task_section, self.hardware_section, self.optimizer_section
        return [*shared, *self.entries.values()]

    def mentions(self) -> list[str]:
        """List every mention of a variable."""
        return [name for section in self.sections() for name in section.mentions]

    def check_variables(self, columns: tuple[str, ...]) -> None:
        """Refuse a variable that would give the table two columns of one name."""
        for name in self.sweep.values:
            if name in columns:
                raise ConfigError("results.csv has a column of this name; choose another", (name,))

    @contextmanager
    def explaining(self, point: int | None = None) -> Iterator[None]:
        """Give errors raised inside the config's file and line, and the point if it matters."""
        try:
            yield
        except ConfigError as error:
            raise self.explain(error, point) from error

    def explain(self, error: ConfigError, point: int | None = None) -> InputError:
        """Give an error the config's file and line, and the point if it matters."""
        if point is None:
            return self.document.explain(error)
        # A fault in a plain value does not depend on the point. One in a whole section may.
        node: Any = self.data
        for key in error.place:
            if isinstance(node, list) and isinstance(key, int):
                node = node[key]
            elif isinstance(node, dict) and isinstance(key, str):
                node = node.get(key)
        names = self.mentions() if error.too_large else self.sweep.names_in(node)
        variables = {k: v for k, v in self.sweep.variables(point).items() if k in names}
        return self.document.explain(error, describe(variables))

    def label(self, point: int, name: str) -> str:
        """Name a row in a message."""
        variables = describe(self.sweep.variables(point))
        return f"{name} at {variables}" if variables else name

    def task(self, point: int) -> Task:
        """Build the task of a point."""
        settings = self.task_section.at_point(point)
        if self._task is None or self._task[0] is not settings:
            with at("task"):
                self._task = settings, settings.build(self.inputs)
        return self._task[1]

    def names_at(self, point: int) -> list[str]:
        """List the entries that give a row at a point."""
        return [name for name, section in self.entries.items() if section.has_row(point)]

    def entry(self, point: int, name: str) -> EntrySpec:
        """Give an entry's settings at a point, with the config's hardware if it runs on that."""
        entry = self.entries[name].at_point(point)
        if not self.has_hardware or vars(entry).get("hardware"):
            return entry
        return entry.having("hardware", self.hardware_section.at_point(point))

    def effort(self, point: int) -> float:
        """Give the largest effort of the ``auto`` entries at a point, or 0 if there are none."""
        with self.explaining(point):
            entries = [section.at_point(point) for section in self.entries.values()]
        return max((entry.effort for entry in entries if isinstance(entry, AutoSpec)), default=0)

    def optimizer(self, point: int, name: str) -> OptimizerSpec:
        """Give the optimizer settings of an entry at a point."""
        own = self.entries[name].at_point(point).own_optimizer
        settings = self.optimizer_section.at_point(point).updated(own)
        if settings.method != "adam" and settings.learning_rate is not None:
            return settings.model_copy(update={"learning_rate": None})  # It is for other rows.
        return settings

    def task_key(self, point: int) -> bytes:
        """Hash the task of a point."""
        return self._hash(None, self.task_section.at_point(point))

    def entry_key(self, point: int, name: str) -> bytes:
        """Hash what a row depends on, other than its task."""
        placement = {"device": "cpu", "batch_size": None}
        optimizer = self.optimizer(point, name).model_copy(update=placement)
        return self._hash(name, self.entry(point, name).having("optimizer", optimizer))

    def key(self, point: int, name: str) -> bytes:
        """Hash all that a row depends on. Names, sweeps and the order of keys do not count."""
        return hashlib.sha256(self.task_key(point) + self.entry_key(point, name)).digest()[:16]

    def _hash(self, slot: str | None, settings: fields.Spec) -> bytes:
        if slot not in self._hashes or self._hashes[slot][0] != settings:
            self._hashes[slot] = settings, self.inputs.fingerprint(settings)
        return self._hashes[slot][1]


def check_outline(data: Any) -> None:
    """Refuse a document that is not a mapping of the known sections."""
    if data is None:
        raise ConfigError("the config is empty; `lochtorch init` prints one to start from")
    OptimizerSpec.refuse_among(data, _SECTIONS)
    fields.check_keys(data, _SECTIONS)
    if data.get("task") is None:
        raise ConfigError("this key is required", ("task",))
