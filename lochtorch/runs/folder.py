"""Reading a run folder, which holds all that is needed to check or plot its rows."""

from __future__ import annotations

import json
import os
import warnings
import weakref
from collections.abc import Iterator
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lochtorch.archive import StrPath, check_format
from lochtorch.config import document
from lochtorch.config.entries import EntrySpec
from lochtorch.config.faults import shown
from lochtorch.config.inputs import Inputs
from lochtorch.config.sections import Config
from lochtorch.errors import InputError, LochtorchWarning
from lochtorch.runs.store import Record, Store
from lochtorch.runs.table import Row, read_rows

if TYPE_CHECKING:
    from lochtorch.tasks import Task

FORMAT = 1
MANIFEST = "run.json"
CONFIG = "config.yaml"
TABLE = "results.csv"
STORE = "store.sqlite"
PLOT = "plot.png"
HISTORY = "history.png"
DATA_FOLDERS = ("inputs", "protocols", "certificates")
RESOLVED_SLACK = 16
"""How much larger than a user's config the resolved one may be, with its aliases written out."""


def stage_file(number: int) -> str:
    """Name the circuit of a stage, in a run that has one plan."""
    return f"stage_{number}.npz"


def stage_files(directory: Path) -> list[Path]:
    """List the files that :func:`stage_file` names. Like the plot, each run makes them anew."""
    return [*takewhile(Path.is_file, (directory / stage_file(number) for number in count(1)))]


def read_manifest(directory: Path) -> dict[str, Any]:
    """Read run.json, refusing a folder that is not a run's or is of a newer format."""
    path = directory / MANIFEST
    if not os.path.isfile(path):
        cause = f"it has no {MANIFEST}" if os.path.isdir(directory) else "it is not a directory"
        cause = cause if os.path.exists(directory) else "it does not exist"
        raise InputError(f"{directory} is not a run folder: {cause}")
    try:
        manifest = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, RecursionError):
        manifest = None
    if not isinstance(manifest, dict) or manifest.get("program") != "lochtorch":
        raise InputError(f"{path} is damaged, or was not written by lochtorch")
    check_format(manifest, FORMAT, directory, "run folder")
    if not isinstance(manifest.get("inputs"), dict) or not isinstance(manifest.get("runs"), list):
        raise InputError(f"{path} is damaged: it must have `inputs` and `runs`")
    return manifest


def within(directory: Path, name: Any) -> Path:
    """Resolve a file name stored in a run folder, which must not lead out of it."""
    parts = name.replace("\\", "/").split("/") if isinstance(name, str) else [""]
    if any(part in ("", "..") or ":" in part or "\0" in part for part in parts):
        raise InputError(f"{directory}: {shown(name)} is not a file within the run folder")
    return directory.joinpath(*parts)


def folder_inputs(directory: Path, manifest: dict[str, Any]) -> Inputs:
    """Find the files of a folder's config among the folder's copies."""
    copies = {path: within(directory, name) for path, name in manifest["inputs"].items()}
    inputs = Inputs(directory, copies)
    inputs.samples.folders.append(directory)
    return inputs


def chosen_config(directory: Path) -> Config | None:
    """Give a folder's config, unless it has none or is known to have the user's own bounds."""
    with suppress(InputError):
        if read_manifest(directory).get("chosen_bounds", True):
            return RunFolder(directory).config
    return None


class RunFolder:
    """The table of a run, with the task and the settings behind each row.

    Attributes:
        config: The resolved config.
        variables: The names of the sweep variables.
        names: The names of the protocols and then the bounds.
        quantity: What the values are, such as "fidelity".
        finished: False while the run goes on or after it was interrupted.
    """

    def __init__(self, directory: StrPath) -> None:
        self.directory = Path(directory)
        manifest = read_manifest(self.directory)
        self.config = Config(
            document.read(self.directory / CONFIG, slack=RESOLVED_SLACK),
            folder_inputs(self.directory, manifest),
        )
        self.config.inputs.samples.required = True
        self.variables = tuple(self.config.sweep.values)
        self.names = tuple(self.config.entries)
        self.quantity = str(manifest.get("quantity", "value"))
        self.finished = manifest.get("finished") is True
        self._store: Store | None = None

    def rows(self) -> Iterator[Row]:
        """Read results.csv row by row."""
        path = self.directory / TABLE
        return read_rows(path, self.config.sweep, self.names, finished=self.finished)

    def path(self, row: Row) -> Path | None:
        """Give the row's protocol or certificate file, if it has one."""
        return within(self.directory, row.file) if row.file else None

    def task(self, row: Row) -> Task:
        """Build the row's task."""
        quiet = warnings.catch_warnings(action="ignore", category=LochtorchWarning)
        with self.config.explaining(row.point), quiet:
            return self.config.task(row.point)

    def entry(self, row: Row) -> EntrySpec:
        """Give the settings of the row's protocol or bound."""
        with self.config.explaining(row.point):
            return self.config.entry(row.point, row.name)

    def stored(self, row: Row) -> Record | None:
        """Give what the run stored for this task and entry, or None if it never computed them."""
        with self.config.explaining(row.point):
            key = self.config.key(row.point, row.name)
        return self._record(key)

    def misread(self) -> str:
        """Say why not to trust the rows, if they took a state file in a way that was wrong."""
        inputs = Inputs(self.directory, self.config.inputs.copies)
        if not inputs.copies or not os.path.isfile(self.directory / STORE):
            return ""
        inputs.by_position = True
        plain = Config(document.read(self.directory / CONFIG, slack=RESOLVED_SLACK), inputs)
        points = range(len(plain.sweep) if plain.task_section.mentions else 1)
        for point, name in ((at, name) for at in points for name in plain.names_at(at)):
            try:
                with plain.explaining(point):
                    if self._record(plain.key(point, name)) is None:
                        continue
            except InputError:  # A missing or damaged file is another matter.
                continue
            try:
                with self.config.explaining(point):
                    if self._record(self.config.key(point, name)) is not None:
                        continue
                mend = "run its config again, with --prune or another --out"
            except InputError as error:
                mend = f"the file is now refused: {error}"
            return (
                "the rows of this run took a file as one plain array, whatever its labels, "
                f"headers or layout, so they may be those of another state or channel; {mend}"
            )
        return ""

    def _record(self, key: bytes) -> Record | None:
        try:
            if self._store is None:
                # Nothing writes to a finished run, and its file system may have no locks.
                self._store = Store(self.directory / STORE, create=False, locks=not self.finished)
                weakref.finalize(self, self._store.close)
            return self._store.get(key)
        except OSError as error:
            raise InputError(f"cannot read {self.directory / STORE}: {error.strerror}") from error
