"""MATLAB's .mat files up to -v7, with their structs and cells."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from lochtorch.readers.contents import Budget, Entry, NonArray, child

_NUMBER_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)
_TEXT_TYPES = (16, 17, 18)
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_HEADER_BYTES = 128


def entries(stream: IO[bytes], budget: Budget) -> list[Entry]:
    """Every array of the file, under its dotted path. Cells count from 0."""
    found: list[Entry] = []
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy only warns of an unreadable variable.
        if scipy.io.matlab.matfile_version(stream)[0] == 0:
            listed = scipy.io.whosmat(stream)
            budget.spend(sum(16 * math.prod(shape) for _, shape, _ in listed))
            variables = [(name, stream) for name, _, _ in listed]
        else:
            variables = scipy.io.matlab.varmats_from_mat(stream)
        for name, content in variables:
            content.seek(0)
            data = b"" if content is stream else content.read()
            if name and budget.admits(name, len(data)) and (not data or _is_plain(data, budget)):
                content.seek(0)
                value = scipy.io.loadmat(content, variable_names=[name])[name]
                found += _flattened(name, value, budget)
            elif name:
                found.append(NonArray(name if name != "None" else "a MATLAB object"))
    return found


def _flattened(name: str, value: Any, budget: Budget) -> Iterator[Entry]:
    known = {"column_major": True, "rearranged": "." in name}
    if scipy.sparse.issparse(value):
        value = value.tocsc()
        value.check_format(full_check=True)
        yield budget.load(name, 16 * math.prod(value.shape), value.toarray, **known)
    elif not isinstance(value, np.ndarray) or isinstance(value, scipy.io.matlab.MatlabOpaque):
        yield NonArray(name)
    elif value.dtype.names or value.dtype.hasobject:
        items = value.ravel("F")
        if all(isinstance(item, np.ndarray) and item.dtype.kind == "U" for item in items):
            yield NonArray(name, " ".join(word for item in items for word in item.flat))
            return
        for index, item in enumerate(items):
            own = name if len(items) == 1 and value.dtype.names else child(name, index)
            for field in value.dtype.names or ():
                yield from _flattened(child(own, field), item[field], budget)
            if not value.dtype.names:
                yield from _flattened(own, item, budget)
    else:
        yield budget.load(name, 0, lambda: value, **known)


def _is_plain(content: bytes, budget: Budget) -> bool:
    """Check a file of one variable, and say whether it is other than a function or an object.

    SciPy allocates whatever a tag declares, and crashes the process on a damaged one.
    """
    order = "<" if content[126:_HEADER_BYTES] == b"IM" else ">"
    element = content[_HEADER_BYTES:]
    if struct.unpack_from(f"{order}I", element)[0] == _COMPRESSED:
        element = zlib.decompressobj().decompress(element[8:], budget.bytes + 1)
        if len(element) > budget.bytes:
            budget.spend(len(element))
    ((kind, matrix),) = _elements(memoryview(element), order)
    return kind == _MATRIX and _checked_class(matrix, order, budget, 0) < _FUNCTION


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind >> 16:  # Up to four bytes of data lie within the tag.
            yield kind & 0xFFFF, data[position + 4 : position + 4 + min(kind >> 16, 4)]
            size = 0
        elif position + 8 + size > len(data):
            raise ValueError("a part of an array has an impossible size")
        else:
            yield kind, data[position + 8 : position + 8 + size]
        position += 8 + size + -size % 8


def _checked_class(matrix: memoryview, order: str, budget: Budget, depth: int) -> int:
    """Check that a matrix has just the parts that its class and its shape call for."""
    budget.visit(depth)
    if not matrix:
        return 0
    parts = _elements(matrix, order)

    def take(kinds: tuple[int, ...] = _NUMBER_TYPES + _TEXT_TYPES) -> memoryview:
        kind, data = next(parts, (0, matrix))
        if kind not in kinds:
            raise ValueError("a part of an array has an impossible type")
        return data

    flags, _ = struct.unpack(f"{order}II", take())
    kind, imaginary = flags & 0xFF, bool(flags & 0x800)
    first, _ = take(), take()  # The shape and the name.
    count = 1 if kind == _OPAQUE else math.prod(np.frombuffer(first, f"{order}u4").tolist())
    budget.spend(len(matrix) if kind == _SPARSE else count * (16 if imaginary else 8))
    if kind in (_OBJECT, _OPAQUE):
        take()
    if kind in (_STRUCT, _OBJECT):
        (length,) = struct.unpack(f"{order}I", take())
        fields = len(take()) // length
        for _ in range(0 if fields else count):
            budget.visit(depth)
        count *= fields
    if kind in (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE):
        for _ in range(1 if kind == _FUNCTION else count):
            _checked_class(take((_MATRIX,)), order, budget, depth + 1)
    elif kind == _CHAR:
        take()
    else:
        for _ in range(1 + imaginary + 2 * (kind == _SPARSE)):
            take(_NUMBER_TYPES)
    if next(parts, None) is not None:
        raise ValueError("an array has more parts than its class allows")
    return int(kind)
