"""A saved protocol or circuit, with the row and the task that it has in its run."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from lochtorch.circuits.file_format import CircuitData, is_circuit_file, read_circuit
from lochtorch.circuits.importing import is_qasm
from lochtorch.errors import InputError, LochtorchWarning
from lochtorch.protocols.file_format import ProtocolData, read_protocol

if TYPE_CHECKING:
    from lochtorch.circuits.protocol import CircuitProtocol
    from lochtorch.protocols.tree import ProtocolTree
    from lochtorch.runs.folder import RunFolder
    from lochtorch.runs.table import Row
    from lochtorch.tasks import Task


class Source(NamedTuple):
    """The content of a file. Outside a run, ``task`` is None and ``row`` is empty.

    ``reading`` says how a file of OpenQASM was taken.
    """

    data: ProtocolData | CircuitData
    task: Task | None = None
    row: str = ""
    reading: str = ""

    def protocol(self) -> ProtocolTree | CircuitProtocol:
        """The content as a module."""
        from lochtorch.circuits.protocol import CircuitProtocol
        from lochtorch.protocols.tree import ProtocolTree

        if isinstance(self.data, CircuitData):
            return CircuitProtocol(self.data)
        return ProtocolTree.from_data(self.data.exact())

    def simplified(self) -> Source:
        """The same with an equally good, simpler tree. A circuit stays as it is."""
        if isinstance(self.data, CircuitData):
            return self
        if self.task is None:
            raise InputError(
                "--simplify needs the protocol's task, so the file must be in its run folder. "
                "For any other file, use lt.simplify(protocol, task) in Python"
            )
        from lochtorch.protocols.tree import ProtocolTree
        from lochtorch.solving.simplify import simplify

        simple = simplify(ProtocolTree.from_data(self.data.exact()), self.task)
        return self._replace(data=simple.to_data(), row=f"{self.row}, simplified")


def open_source(path: Path) -> Source:
    """Read a file, and look for its row if it lies in a run folder."""
    if os.path.isdir(path):
        raise InputError(
            f"{path} is a folder: give one protocol file, as the column `file` of a run's "
            "results.csv names them"
        )
    if is_qasm(path):
        from lochtorch.circuits.loading import read_own

        own = read_own(path)
        for doubt in own.doubts:
            warnings.warn(doubt, LochtorchWarning, stacklevel=2)
        return Source(own.data, reading=own.line)
    data = _read(path)
    try:
        return _in_its_run(Source(data), path.resolve())
    except InputError as error:
        warnings.warn(f"its task is not known: {error}", LochtorchWarning, stacklevel=2)
        return Source(data)


def row_source(run: RunFolder, row: Row) -> Source:
    """Read the file of a row. Other rows may share it."""
    from lochtorch.runs.folder import within

    data = _read(within(run.directory, row.file))
    return Source(data, run.task(row), run.config.label(row.point, row.name))


def _read(path: Path) -> ProtocolData | CircuitData:
    return read_circuit(path) if is_circuit_file(path) else read_protocol(path)


def _in_its_run(source: Source, path: Path) -> Source:
    from lochtorch.runs.folder import MANIFEST, RunFolder

    directory = path.parent.parent
    if not os.path.isfile(directory / MANIFEST):
        return source
    run = RunFolder(directory)
    for row in run.rows():
        if run.path(row) == path:
            task = run.task(row)
            return Source(source.data, task, run.config.label(row.point, row.name))
    raise InputError(f"no row of the run in {directory} names this file")
