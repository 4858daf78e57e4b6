"""State files: .npy, .npz, MATLAB .mat, CSV and text. Nothing is ever unpickled."""

import math
import os
import struct
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO

import numpy as np

from lochtorch import limits
from lochtorch.errors import InputError, TooLargeError
from lochtorch.readers import archive
from lochtorch.readers.archive import StrPath
from lochtorch.readers.tables import parse_table
from lochtorch.readers.text import decode

_WHAT = "state file"
_NUMERIC_KINDS = "biufc"
_MATLAB_NUMERIC = ("double", "single", "int", "uint", "logical", "sparse")
_MAT_NUMBER_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)
_MAT_COMPRESSED = 15
_SPREADSHEET = "this is a spreadsheet; save its sheet as CSV"
_PICKLE = "this is a pickle, which is never loaded; save the array with numpy.save"


def read_array(path: StrPath, *, variable: str | None = None) -> np.ndarray:
    """Read a ket (1-D) or a square matrix as complex128, without checking that it is a state.

    The format is told from the content. `variable` chooses among the arrays of an .npz or .mat
    file, and may be left out when there is only one.
    """
    with archive.open_input(path, _WHAT) as stream:
        size = os.fstat(stream.fileno()).st_size
        archive.check_size(size, limits.MAX_STATE_FILE_BYTES, path)
        start = stream.read(128)
        stream.seek(0)
        suffix = Path(path).suffix.lower()
        _refuse_foreign(path, start, suffix)
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            array = _read_npz(stream, path, variable)
        elif b"\0" in start and (suffix == ".mat" or start[126:] in (b"IM", b"MI")):
            array = _read_mat(stream, path, variable)
        elif variable is not None:
            raise InputError(
                f"{path}: variable={variable!r} chooses an array of an .npz or .mat file, "
                "but this file is neither; leave it out"
            )
        elif start.startswith(archive.NPY_MAGIC):
            with archive.reporting_damage(path, _WHAT):
                array = archive.read_npy(stream, size, str(path), limits.MAX_STATE_FILE_BYTES)
        else:
            archive.check_size(size, limits.MAX_STATE_TEXT_BYTES, path)
            array = _read_table(stream.read(limits.MAX_STATE_TEXT_BYTES), path)
    return _checked(array, path)


def _refuse_foreign(path: StrPath, start: bytes, suffix: str) -> None:
    if not start:
        raise InputError(f"{path}: the {_WHAT} is empty")
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: {_SPREADSHEET}")
    if start[0] == 0x80 or suffix in (".pkl", ".pickle"):
        raise InputError(f"{path}: {_PICKLE}")
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(
            f"{path}: HDF5 files, such as those of MATLAB's -v7.3, are not read; "
            "save it with save('state.mat', 'rho', '-v7'), or as .npy or CSV"
        )


def _read_table(content: bytes, path: StrPath) -> np.ndarray:
    text = decode(content, str(path))
    try:
        return parse_table(text)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def _read_npz(stream: IO[bytes], path: StrPath, variable: str | None) -> np.ndarray:
    with archive.reporting_damage(path, _WHAT), zipfile.ZipFile(stream) as packed:
        names = packed.namelist()
    if "[Content_Types].xml" in names or "content.xml" in names:
        raise InputError(f"{path}: {_SPREADSHEET}")
    if any(name.endswith(".pkl") for name in names):
        raise InputError(f"{path}: {_PICKLE}")
    arrays = archive.read_npz(path, _WHAT, limits.MAX_STATE_FILE_BYTES, only=variable)
    if variable is None:
        shapes = {name: a.shape for name, a in arrays.items() if a.dtype.kind in _NUMERIC_KINDS}
    else:
        shapes = {name.removesuffix(".npy"): () for name in names}
    return arrays[_choose(shapes, variable, path)]


def _read_mat(stream: IO[bytes], path: StrPath, variable: str | None) -> np.ndarray:
    import scipy.io
    import scipy.sparse

    with archive.reporting_damage(path, _WHAT), warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy only warns of an unreadable variable.
        listed = scipy.io.whosmat(stream)
        shapes = {name: shape for name, shape, kind in listed if kind.startswith(_MATLAB_NUMERIC)}
        name = _choose(shapes, variable, path)
        _check_shape(shapes[name], path)
        if scipy.io.matlab.matfile_version(stream)[0] == 1:
            stream = dict(scipy.io.matlab.varmats_from_mat(stream))[name]
            _check_mat_parts(stream.read(), path)
        stream.seek(0)
        array = scipy.io.loadmat(stream, variable_names=[name])[name]
        if scipy.sparse.issparse(array):
            array = array.tocsc()
            array.check_format(full_check=True)
            return np.asarray(array.toarray())
        return np.asarray(array)


def _check_mat_parts(content: bytes, path: StrPath) -> None:
    """Check the tags of a file of one variable: SciPy crashes the process on a damaged one."""
    order = "<" if content[126:128] == b"IM" else ">"
    element = content[128:]
    if struct.unpack_from(f"{order}I", element)[0] == _MAT_COMPRESSED:
        element = zlib.decompressobj().decompress(element[8:], limits.MAX_STATE_FILE_BYTES + 1)
        archive.check_size(len(element), limits.MAX_STATE_FILE_BYTES, path)
    (flags,) = struct.unpack_from(f"{order}I", element, 16)
    sparse, imaginary = flags & 0xFF == 5, bool(flags & 0x800)
    position = 24
    for part in range(3 + 2 * sparse + imaginary):  # The shape, the name, then the numbers.
        kind, size = struct.unpack_from(f"{order}II", element, position)
        if kind >> 16:  # Up to four bytes of data lie within the tag.
            kind, size = kind & 0xFFFF, 0
        if position + 8 + size > len(element) or (part > 1 and kind not in _MAT_NUMBER_TYPES):
            raise ValueError("a part of the array has an impossible type or size")
        position += 8 + size + -size % 8


def _choose(shapes: Mapping[str, tuple[int, ...]], variable: str | None, path: StrPath) -> str:
    if variable is not None:
        if variable not in shapes:
            raise InputError(
                f"{path}: variable must be one of its numeric arrays "
                f"({', '.join(shapes)[:200] or 'it has none'}), but it is {variable!r}"
            )
        return variable
    candidates = [name for name, shape in shapes.items() if math.prod(shape) > 1]
    if not candidates:
        raise InputError(f"{path}: it holds no numeric vector or matrix")
    if len(candidates) > 1:
        raise InputError(
            f"{path}: it holds several arrays ({', '.join(candidates)[:200]}); "
            "name the state with `variable`"
        )
    return candidates[0]


def _check_shape(shape: tuple[int, ...], path: StrPath) -> None:
    long_axes = [length for length in shape if length != 1]
    if len(long_axes) not in (1, 2) or len(set(long_axes)) > 1 or 0 in shape:
        raise InputError(
            f"{path}: a state must be a vector or a square matrix, but its shape is {tuple(shape)}"
        )
    if long_axes[0] > limits.MAX_STATE_DIMENSION:
        raise TooLargeError(
            f"{path}: a state may have dimension {limits.MAX_STATE_DIMENSION}, "
            f"but this one has {long_axes[0]}"
        )


def _checked(array: np.ndarray, path: StrPath) -> np.ndarray:
    if array.dtype.kind not in _NUMERIC_KINDS:
        raise InputError(f"{path}: a state must hold numbers, but its type is {array.dtype}")
    _check_shape(array.shape, path)
    with np.errstate(over="ignore", invalid="ignore"):
        array = np.array(array.squeeze(), dtype=np.complex128, order="C")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{path}: entries must be finite, but entry {index} is NaN or infinite")
    return array
