"""NumPy files, read without unpickling and written atomically."""

import json
import math
import os
import stat
import uuid
import warnings
import zipfile
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from lochtorch import limits
from lochtorch.errors import InputError, LochtorchError, TooLargeError

StrPath = str | os.PathLike[str]

ZIP_MAGIC = b"PK"
NPY_MAGIC = b"\x93NUMPY"


class PickledError(InputError):
    """An array holds Python objects."""


def check_path(path: object) -> None:
    """Refuse an argument that cannot name a file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the path of a file, got a {type(path).__name__}")


def open_input(path: StrPath, what: str) -> IO[bytes]:
    """Open a user's file for reading, or say why it cannot be. `what` names its kind."""
    check_path(path)
    try:
        mode = os.stat(path).st_mode
        if stat.S_ISDIR(mode):
            raise InputError(f"{path}: expected a {what}, but this is a directory")
        return open(path, "rb")
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: the {what} does not exist") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read the {what}: {reason}") from None


@contextmanager
def reporting_damage(path: StrPath, what: str) -> Iterator[None]:
    """Turn whatever a binary decoder raises on a damaged file into an `InputError`."""
    try:
        yield
    except (LochtorchError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib, NumPy and SciPy share no narrower base.
        reason = str(error).partition("\n")[0][:120] or type(error).__name__
        raise InputError(f"{path}: the {what} is damaged or cut short ({reason})") from None


@contextmanager
def replacing(path: StrPath) -> Iterator[IO[bytes]]:
    """Open a stream whose content replaces `path` only once it is completely written."""
    check_path(path)
    target = Path(path)
    temporary = target.parent / f".{uuid.uuid4().hex}.tmp"
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        with open(temporary, "xb") as stream:
            yield stream
        os.replace(temporary, target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(target)) from None
    finally:
        temporary.unlink(missing_ok=True)


def check_size(size: int, max_bytes: int, place: StrPath) -> None:
    """Refuse data of more than `max_bytes`."""
    if size > max_bytes:
        raise TooLargeError(
            f"{place}: the data takes {size / 2**20:,.0f} MiB, "
            f"and the limit is {max_bytes / 2**20:,.0f} MiB"
        )


def read_npy(stream: IO[bytes], size: int, place: str, max_bytes: int) -> np.ndarray:
    """Read the .npy data of `size` bytes in `stream`, checking its header before allocating."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # NumPy remarks on old and on damaged headers.
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
        if dtype.hasobject:
            raise PickledError(
                f"{place}: it holds pickled Python objects, which are never loaded; "
                "save a plain numeric array instead"
            )
        declared, present = math.prod(shape) * dtype.itemsize, size - stream.tell()
        check_size(declared, max_bytes, place)
        if declared != present:
            raise InputError(
                f"{place}: it is damaged or holds more than one array: "
                f"its header promises {declared} bytes, and {present} follow"
            )
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)


def array_name(member: zipfile.ZipInfo, taken: Container[str], path: StrPath, what: str) -> str:
    """The name of the array in a member of an .npz file, which must not be ``taken`` yet."""
    name = member.filename.removesuffix(".npy")
    if name == member.filename:
        raise InputError(f"{path}: a {what} must hold only NumPy arrays, but it holds {name!r}")
    if name in taken:
        raise InputError(f"{path}: the array {name!r} is there twice")
    return name


def read_npz(path: StrPath, what: str, max_bytes: int) -> dict[str, np.ndarray]:
    """Read every array of an .npz file, unpacking at most `max_bytes`."""
    with open_input(path, what) as stream, reporting_damage(path, what):
        start = stream.read(len(ZIP_MAGIC))
        if start != ZIP_MAGIC:
            found = "is not one" if start else "is empty"
            raise InputError(f"{path}: a {what} must be an .npz archive, but this file {found}")
        with zipfile.ZipFile(stream) as archive:
            members = archive.infolist()
            check_size(sum(member.file_size for member in members), max_bytes, path)
            arrays: dict[str, np.ndarray] = {}
            for member in members:
                name = array_name(member, arrays, path, what)
                with archive.open(member) as content:
                    place = f"{path}, array {name!r}"
                    arrays[name] = read_npy(content, member.file_size, place, max_bytes)
            return arrays


def read_archive(path: StrPath, what: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Read the `meta` object and the other arrays of an .npz file.

    `what` names the kind of file in error messages, such as "protocol file".
    """
    arrays = read_npz(path, what, limits.MAX_ARCHIVE_BYTES)
    text = arrays.pop("meta", None)
    if text is None:
        raise InputError(f"{path}: this is not a {what}: it has no `meta` entry")
    try:
        meta = json.loads(text.item()) if text.dtype.kind in "US" else None
    except (ValueError, RecursionError, SystemError):
        meta = None
    if not isinstance(meta, dict):
        raise InputError(f"{path}: the {what} is damaged: `meta` must be a JSON object in a string")
    return meta, arrays


def write_archive(path: StrPath, meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Write an .npz file to exactly `path`, atomically. Equal content gives equal bytes."""
    entries = {"meta": np.array(json.dumps(meta, sort_keys=True)), **arrays}
    with replacing(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, array in entries.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as content:
                np.lib.format.write_array(content, np.asarray(array, order="C"), allow_pickle=False)


def read_content(
    path: StrPath, what: str, content: str, newest: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Read an archive whose `meta` must name this `content`, and a format up to `newest`."""
    meta, arrays = read_archive(path, what)
    if meta.get("content") != content:
        raise InputError(f"{path}: this is not a {what}: its `content` is not {content!r}")
    check_format(meta, newest, path, what)
    return meta, arrays


def check_format(meta: Mapping[str, Any], newest: int, path: StrPath, what: str) -> None:
    """Refuse a file whose `format` is missing, or newer than this release can read."""
    version = meta.get("format")
    if type(version) is not int or version < 1:
        raise InputError(
            f"{path}: the {what} is damaged: `format` must be a positive integer, "
            f"but it is {version!r:.40}"
        )
    if version > newest:
        raise InputError(
            f"{path}: this {what} has format {version}, which is newer than this release reads "
            f"(format {newest}); upgrade lochtorch"
        )
