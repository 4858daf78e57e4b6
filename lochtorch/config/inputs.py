"""The files that a config names, and the hash under which work is stored."""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

from lochtorch.config.fields import InputPath, Spec
from lochtorch.config.samples import Samples
from lochtorch.errors import InputError


class FileReader(Spec):
    """Settings whose meaning depends on how their file turns out to be read."""

    def as_read(self, inputs: Inputs) -> dict[str, Any]:
        """Give the keys to hash beside, or in place of, its own."""
        raise NotImplementedError


class Inputs:
    """Finds the files of a config: beside the config, or among a run folder's copies.

    Attributes:
        readings: One line for each state file that has been read, which says how it was taken.
        exact: The state files that gave no counts, each with "ket" or "matrix".
        samples: Those of the measured states.
        by_position: Hash as if every file were one plain array, which is how stored rows may
            have taken it.
    """

    def __init__(self, directory: Path, copies: Mapping[str, Path] | None = None) -> None:
        self.directory = directory
        self.copies = dict(copies or {})
        self.digests: dict[str, str] = {}
        self.readings: dict[Hashable, str] = {}
        self.exact: dict[str, str] = {}
        self.samples = Samples()
        self.by_position = False

    def locate(self, path: str) -> Path:
        """Find the file for a path as the config gives it, with either kind of slash."""
        if path in self.copies:
            return self.copies[path]
        found = self.directory / os.path.expanduser(path)
        other = self.directory / path.replace("\\", "/")
        return other if not os.path.exists(found) and os.path.exists(other) else found

    def digest(self, path: str) -> str:
        """Hash a file's contents, once. Call it after a reader has accepted the file."""
        if path not in self.digests:
            self.digests[path] = file_digest(self.locate(path))
        return self.digests[path]

    def copy_name(self, path: str) -> str:
        """Name the copy of a file within a run folder."""
        name = re.sub(r"[^A-Za-z0-9_.-]", "_", self.locate(path).name)
        prefix = f"{self.digest(path)[:12]}-"
        return f"inputs/{prefix}{name.removeprefix(prefix)[-60:]}"

    def fingerprint(self, value: Any) -> bytes:
        """Hash settings by content. Defaults are left out, so a new key keeps old hashes valid."""
        text = json.dumps(self._content(value), sort_keys=True)
        return hashlib.sha256(text.encode()).digest()

    def _content(self, value: Any) -> Any:
        if isinstance(value, Spec):
            fields = type(value).model_fields
            read = (
                value.as_read(self)
                if isinstance(value, FileReader) and not self.by_position
                else {}
            )
            value = {key: item for key, item in value if item != fields[key].default} | read
        if isinstance(value, dict):
            return {key: self._content(item) for key, item in value.items()}
        if isinstance(value, tuple):
            return [self._content(item) for item in value]
        if isinstance(value, complex):
            return [value.real, value.imag]
        return self.digest(value) if isinstance(value, InputPath) else value


def file_digest(path: Path) -> str:
    """Give the SHA-256 of a file."""
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
