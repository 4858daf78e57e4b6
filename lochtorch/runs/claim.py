"""The right to write to a run folder."""

import errno
import os
import re
import sys
import warnings
from contextlib import ExitStack
from pathlib import Path

from filelock import FileLock, Timeout

from lochtorch.errors import InputError, LochtorchWarning
from lochtorch.runs import folder

_LOCK = ".lock"
TEMPORARY = re.compile(r"\.[0-9a-f]{32}\.tmp")
_HARMLESS = (_LOCK, ".DS_Store", ".gitignore", ".gitkeep", "Thumbs.db", "desktop.ini")
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


class Claim(ExitStack):
    """The right to write to a folder. One that does not exist is made only by :meth:`take`."""

    def __init__(self, directory: Path) -> None:
        super().__init__()
        self.directory = directory
        self.locks = True
        self._held = False

    def check(self) -> None:
        """Refuse a folder that is someone else's or in use, and lock it if it is a run's."""
        if os.path.lexists(self.directory / folder.MANIFEST):
            folder.read_manifest(self.directory)
            self._lock()
        elif os.path.isdir(self.directory):
            names = os.listdir(self.directory)
            if any(n not in _HARMLESS and not TEMPORARY.fullmatch(n) for n in names):
                raise InputError(
                    f"{self.directory} is not empty and is not a run folder; "
                    "give --out a new or empty directory"
                )
        else:
            paths = (self.directory, *self.directory.parents)
            nearest = next((path for path in paths if os.path.lexists(path)), None)
            if nearest is not None and not os.path.isdir(nearest):
                raise InputError(f"--out must be a directory, but {nearest} is a file")

    def take(self) -> None:
        """Make the folder and lock it."""
        try:
            self.directory.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise InputError(f"cannot make {self.directory}: {error.strerror}") from error
        self._lock()

    def _lock(self) -> None:
        if self._held:
            return
        try:
            self.locks = _has_locks(self.directory / _LOCK)
            if self.locks:
                self.enter_context(FileLock(self.directory / _LOCK, timeout=0))
        except Timeout:
            raise InputError(
                f"{self.directory} is in use by another run; wait for it, or give another --out"
            ) from None
        except PermissionError as error:
            raise InputError(f"cannot write to {self.directory}: {error.strerror}") from error
        self._held = True
        if not self.locks:
            message = (
                f"{self.directory} is on a file system without locks: start no second run in it"
            )
            warnings.warn(message, LochtorchWarning, stacklevel=2)


def _has_locks(path: Path) -> bool:
    """Ask the system itself: by its version, filelock raises, says "in use" or falls back."""
    if sys.platform == "win32":
        return True
    import fcntl

    with path.open("ab") as stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True
