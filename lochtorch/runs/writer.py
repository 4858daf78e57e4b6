"""The one writer of a run folder."""

from __future__ import annotations

import csv
import hashlib
import io
import json
import os
import platform
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from lochtorch import __version__
from lochtorch.archive import replacing
from lochtorch.circuits.importing import is_qasm
from lochtorch.config import document, samples
from lochtorch.config.inputs import file_digest
from lochtorch.config.supply import is_supply
from lochtorch.config.sweep import as_text
from lochtorch.errors import InputError
from lochtorch.runs import folder, table
from lochtorch.runs.claim import TEMPORARY, Claim
from lochtorch.runs.jobs import Outcome
from lochtorch.runs.plan import Batch, Plan
from lochtorch.runs.store import FAILED, Record, Store

_COMPLETENESS = 1e-12
_PACKAGES = ("torch", "geoopt", "numpy", "scipy", "picos", "cvxopt", "qics", "scs", "clarabel")


class Writer:
    """Keeps a claimed folder in step with a plan.

    The store decides what is finished. A batch's files are written before its records, and
    results.csv is made from the records, so a stop at any moment loses only unfinished batches.
    """

    def __init__(self, claim: Claim, plan: Plan, *, files: bool) -> None:
        claim.take()
        self.directory, self.plan, self.files = claim.directory, plan, files
        self.manifest: dict[str, Any]
        if (self.directory / folder.MANIFEST).exists():
            self.manifest = folder.read_manifest(self.directory)
        else:
            self.manifest = {"program": "lochtorch", "format": folder.FORMAT}
            self._write_manifest(inputs={}, runs=[])
        self.store = Store(self.directory / folder.STORE, create=True, locks=claim.locks)
        claim.callback(self.store.close)

    def begin(self, *, prune: bool, settings: dict[str, Any]) -> set[bytes]:
        """Make the folder that of this plan, and give the keys that need no computing."""
        finished, strays, example, orphans = set(), {}, "", 0
        edited = self._of_edited_circuits()
        for key, record in self.store.items():
            if key not in self.plan.keys:
                strays[key] = record.file
                if record.status != FAILED and record.label not in edited:
                    orphans, example = orphans + 1, example or record.label
            elif (
                record.status != FAILED
                and self._has_file(record)
                and not self._is_rounding(key, record)
            ):
                finished.add(key)
        if orphans and not prune:
            raise InputError(
                f"{self.directory} holds {orphans:,} finished row{'s' * (orphans > 1)} that this "
                f"config does not give, such as {example}: the point or entry is gone, or its "
                "settings or files have changed. Nothing was touched. Give another --out to keep "
                "both, or add --prune to delete what is no longer wanted."
            )
        finished -= self._of_open_curves(finished)
        self._describe(settings)
        self.store.delete(strays)
        for file in filter(None, strays.values()):
            folder.within(self.directory, file).unlink(missing_ok=True)
        for path in (*self.directory.glob(".*.tmp"), *self.directory.glob("*/.*.tmp")):
            if TEMPORARY.fullmatch(path.name):
                path.unlink()
        self.write_table(finished)
        return finished

    def _of_open_curves(self, finished: set[bytes]) -> set[bytes]:
        """The rows of each curve that lacks a floor. They are due again, as they share their work.

        A row that does not count its ``floors`` is of a release that solved each alone, and stays.
        """
        due = set()
        for batch in self.plan.curves:
            keys = {self.plan.key(point, batch.name) for point in batch.points}
            if not keys <= finished:
                due |= {
                    key for key in keys & finished if "floors" in (self.store.details(key) or {})
                }
        return due

    def _of_edited_circuits(self) -> set[str]:
        """The rows that only score a file of OpenQASM which has changed. They are due again."""
        config, before = self.plan.config, self.manifest["inputs"]
        edited = {
            path
            for path in config.inputs.digests.keys() & before.keys()
            if config.inputs.copy_name(path) != before[path] and is_qasm(config.inputs.locate(path))
        }
        return {
            config.label(point, name)
            for point in range(self.plan.points if edited else 0)
            for name in config.names_at(point)
            if vars(config.entry(point, name)).get("path") in edited
        }

    def _has_file(self, record: Record) -> bool:
        if not record.file:
            return not self.files
        path = folder.within(self.directory, record.file)
        return path.is_file() and file_digest(path) == record.sha256

    def _is_rounding(self, key: bytes, record: Record) -> bool:
        """Whether a baseline's stored value came of rounding, so that the row is due again.

        Its protocol never succeeds, or was scored with operators that are not quite complete.
        """
        from lochtorch.protocols.file_format import read_protocol
        from lochtorch.protocols.success import NEGLIGIBLE_PROBABILITY

        if record.status != "exact" or self.store.details(key):  # A circuit, or measured.
            return False
        if (record.success_probability or 0) <= NEGLIGIBLE_PROBABILITY:
            return record.value != 0
        try:
            if record.file and self.manifest["inputs"]:
                read_protocol(folder.within(self.directory, record.file)).check(_COMPLETENESS)
        except InputError:
            return True
        return False

    def _describe(self, settings: dict[str, Any]) -> None:
        """Write the resolved config, the copies of its files and the record of this run."""
        config = self.plan.config
        copies = {path: config.inputs.copy_name(path) for path in config.inputs.digests}
        for path, name in copies.items():
            source, target = config.inputs.locate(path), self.directory / name
            if not (target.exists() and target.samefile(source)):
                with replacing(target) as stream, source.open("rb") as original:
                    shutil.copyfileobj(original, stream)
            if file_digest(target) != config.inputs.digest(path):
                raise InputError(f"{path} changed while it was being read; run again")
        # From here on the run reads the copies, so editing a state file cannot reach it.
        config.inputs.copies = {path: self.directory / name for path, name in copies.items()}
        config.inputs.samples.store(self.directory)
        stored = [f"inputs/{path.name}" for path in self.directory.glob(samples.PATTERN)]
        used = {*copies.values(), *config.inputs.samples.arrays}
        stale = {*self.manifest["inputs"].values(), *stored} - used
        run = {
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": _versions(),
            **settings,
        }
        optimizer = config.data["optimizer"]
        own = config.inputs.directory.resolve() == self.directory.resolve()  # Its config.yaml.
        chosen = config.document.defaults or (own and self.manifest.get("chosen_bounds", True))
        self._write_manifest(
            finished=False,
            quantity=self.plan.quantity,
            seed=optimizer["seed"] if isinstance(optimizer, dict) else optimizer,
            chosen_bounds=bool(chosen),
            inputs=copies,
            runs=[*self.manifest["runs"], run],
        )
        with replacing(self.directory / folder.CONFIG) as stream:
            stream.write(document.dump(config.data).encode())
        if is_supply(config):
            stale |= {path.name for path in folder.stage_files(self.directory)}
        for name in (*stale, folder.PLOT, folder.HISTORY):
            folder.within(self.directory, name).unlink(missing_ok=True)

    def _write_manifest(self, **changes: Any) -> None:
        self.manifest.update(changes)
        with replacing(self.directory / folder.MANIFEST) as stream:
            stream.write(json.dumps(self.manifest, indent=2).encode() + b"\n")
            stream.flush()
            os.fsync(stream.fileno())

    def add(self, batch: Batch, outcomes: Sequence[Outcome]) -> None:
        """Store a batch, and append its rows to results.csv."""
        records = {}
        for point, outcome in zip(batch.points, outcomes, strict=True):
            record = outcome.record._replace(label=self.plan.config.label(point, batch.name))
            if outcome.content is not None:
                name = self._file_name(point, batch.name)
                with replacing(self.directory / name) as stream:
                    stream.write(outcome.content)
                digest = hashlib.sha256(outcome.content).hexdigest()
                record = record._replace(file=name, sha256=digest)
            records[point] = record
        self.store.put((self.plan.key(point, batch.name), r) for point, r in records.items())
        with (self.directory / folder.TABLE).open("a", encoding="utf-8", newline="") as text:
            rows = (self._cells(point, batch.name, r) for point, r in records.items())
            csv.writer(text, lineterminator="\n").writerows(rows)

    def _file_name(self, point: int, name: str) -> str:
        variables = self.plan.config.sweep.variables(point)
        words = "_".join([name, *(f"{key}={as_text(value)}" for key, value in variables.items())])
        stem = re.sub(r"[^A-Za-z0-9_=.-]+", "-", words)[:60].strip(".-=") or "row"
        bound = self.plan.config.entry(point, name).row_kind == "upper_bound"
        suffix = self.plan.key(point, name).hex()[:12]
        return f"{'certificates' if bound else 'protocols'}/{stem}_{suffix}.npz"

    def _cells(self, point: int, name: str, record: Record) -> list[Any]:
        config, columns = self.plan.config, self.plan.columns[point]
        kind = config.entry(point, name).row_kind
        cells = {**columns, **table.circuit_cells(kind, record), **table.interval_cells(record)}
        cells |= table.plan_cells(record)
        own = [cells.get(column) for column in self.plan.column_names]
        return table.cells(config.sweep.variables(point), name, kind, record, own)

    def records(self, keys: set[bytes]) -> Iterator[tuple[int, str, Record]]:
        """Give the stored rows that have one of ``keys``, in the order of the sweep."""
        for point in range(self.plan.points):
            for name in self.plan.names:
                key = self.plan.key(point, name)
                if key in keys and (record := self.store.get(key)) is not None:
                    yield point, name, record

    def write_table(self, keys: set[bytes]) -> None:
        """Write results.csv afresh."""
        head = table.header(list(self.plan.config.sweep.values), list(self.plan.column_names))
        with (
            replacing(self.directory / folder.TABLE) as stream,
            io.TextIOWrapper(stream, encoding="utf-8", newline="") as text,
        ):
            writer = csv.writer(text, lineterminator="\n")
            writer.writerow(head)
            writer.writerows(self._cells(*row) for row in self.records(keys))

    def finish(self) -> None:
        """Put the table in order, and mark the run as finished."""
        self.write_table(self.plan.keys)
        self._write_manifest(finished=True)


def _versions() -> dict[str, str]:
    versions = {"lochtorch": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
