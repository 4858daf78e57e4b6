"""Finished rows in SQLite, under the hash of their content. A batch is stored whole or not."""

from __future__ import annotations

import errno
import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any, NamedTuple
from urllib.parse import quote

from lochtorch.errors import InputError

FAILED = "failed"


class Record(NamedTuple):
    """What was computed for one row. ``label`` names the row that it was first computed for.

    ``details`` are plain data that only some kinds of row have: a circuit's costs, a ladder, a
    training curve, or the values on the samples of a measured state with their intervals.
    """

    value: float | None
    success_probability: float | None
    status: str
    seconds: float
    starts: int | None = None
    agreed: int | None = None
    message: str = ""
    file: str = ""
    sha256: str = ""
    label: str = ""
    details: Any = None


_FIELDS = ", ".join(Record._fields[:-1])


def file_uri(path: PurePath) -> str:
    """Unlike ``as_uri``, keep a UNC path's server out of the authority, as SQLite requires."""
    text = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{text}" if text.startswith("/") else f"file:///{text}"


class Store:
    """The records of one run folder. A failed write raises ``OSError``, as it does for a file."""

    def __init__(self, path: Path, *, create: bool, locks: bool = True) -> None:
        self.path = path
        with self._translating():
            uri = (
                f"{file_uri(path.absolute())}?mode={'rwc' if create else 'rw'}&nolock={not locks:d}"
            )
            self._database = sqlite3.connect(uri, uri=True, timeout=60, check_same_thread=False)
        if create:
            try:
                with self._translating():
                    self._database.execute(
                        f"CREATE TABLE IF NOT EXISTS records (key BLOB PRIMARY KEY, {_FIELDS})"
                    )
                    self._database.execute(
                        "CREATE TABLE IF NOT EXISTS details (key BLOB PRIMARY KEY, json)"
                    )
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        self._database.close()

    @contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            name = getattr(error, "sqlite_errorname", "")
            if name in ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR"):
                raise self._damaged(error) from error
            code = errno.ENOSPC if name == "SQLITE_FULL" else errno.EIO
            raise OSError(code, str(error), str(self.path)) from error

    def get(self, key: bytes) -> Record | None:
        """Give the record under a key."""
        with self._translating():
            query = f"SELECT {_FIELDS} FROM records WHERE key = ?"
            found = self._database.execute(query, (key,)).fetchone()
            return None if found is None else Record(*found)._replace(details=self.details(key))

    def details(self, key: bytes) -> Any:
        """Give the details of the record under a key."""
        if not self._has_details:
            return None
        found = self._database.execute("SELECT json FROM details WHERE key = ?", (key,)).fetchone()
        try:
            details = None if found is None else json.loads(found[0])
        except (TypeError, ValueError, RecursionError) as error:
            raise self._damaged(error) from error
        if not isinstance(details, dict | None):
            raise self._damaged("the details of a row are not a mapping")
        return details

    @cached_property
    def _has_details(self) -> bool:
        """A store may lack this table, and must stay as it is when it is only read."""
        query = "SELECT 1 FROM sqlite_master WHERE name = 'details'"
        return self._database.execute(query).fetchone() is not None

    def _damaged(self, cause: Exception | str) -> InputError:
        return InputError(f"{self.path} is damaged ({cause}); delete it to compute every row again")

    def items(self) -> Iterator[tuple[bytes, Record]]:
        """Give every key and record, oldest first, without the details."""
        with self._translating():
            for key, *fields in self._database.execute(f"SELECT key, {_FIELDS} FROM records"):
                yield key, Record(*fields)

    def put(self, items: Iterable[tuple[bytes, Record]]) -> None:
        """Store records in one transaction."""
        marks, rows = ", ".join("?" * len(Record._fields)), list(items)
        with self._translating(), self._database:
            self._database.executemany(
                f"INSERT OR REPLACE INTO records VALUES ({marks})",
                ((key, *record[:-1]) for key, record in rows),
            )
            self._database.executemany(
                "INSERT OR REPLACE INTO details VALUES (?, ?)",
                ((key, json.dumps(record.details)) for key, record in rows if record.details),
            )

    def delete(self, keys: Iterable[bytes]) -> None:
        """Forget records in one transaction."""
        rows = [(key,) for key in keys]
        with self._translating(), self._database:
            for table in ("records", "details"):
                self._database.executemany(f"DELETE FROM {table} WHERE key = ?", rows)
