"""HDF5 files, such as MATLAB's -v7.3. Nothing outside the file is ever followed."""

import math
import re
from collections.abc import Iterator
from typing import IO, Any

import h5py
import numpy as np

from lochtorch import limits
from lochtorch.errors import InputError
from lochtorch.readers.contents import Budget, Entry, NonArray, child
from lochtorch.readers.labels import named_part

_OUTSIDE = "it points outside the file, which is never followed; save the array itself"
_MOST_WORDS = 2048
_METADATA = re.compile(r"^dims$|basis|labels|^order$", re.IGNORECASE)


def entries(stream: IO[bytes], budget: Budget, *, column_major: bool) -> list[Entry]:
    """Every dataset, under its dotted path. MATLAB and Julia reverse the order of the axes."""
    with h5py.File(stream, "r") as file:
        return list(_Walk(file, budget, column_major).node("", file, 0))


class _Walk:
    def __init__(self, file: Any, budget: Budget, column_major: bool) -> None:
        self.file, self.budget, self.column_major = file, budget, column_major

    def node(self, name: str, node: Any, depth: int) -> Iterator[Entry]:
        self.budget.visit(depth)  # This also ends a cycle of links.
        yield from self._attributes(name, node)
        if isinstance(node, h5py.Dataset):
            yield from self._dataset(name, node, depth)
        elif "MATLAB_sparse" in node.attrs:
            yield NonArray(name, error=InputError("it is sparse; save full(...) of it, or use -v7"))
        elif isinstance(node, h5py.Group):
            for key in sorted(node, key=lambda key: re.sub(r"\d+", lambda n: n[0].zfill(20), key)):
                own, link = child(name, key), node.get(key, getlink=True)
                if key in ("#refs#", "#subsystem#", "_types"):
                    continue
                if isinstance(link, h5py.HardLink):
                    yield from self.node(own, node[key], depth + 1)
                else:
                    self.budget.visit(depth)
                    outside = isinstance(link, h5py.ExternalLink)
                    yield NonArray(own, error=InputError(_OUTSIDE) if outside else None)

    def _attributes(self, name: str, node: Any) -> Iterator[Entry]:
        """Those that may state the dimensions or the order of the basis."""
        for key in filter(_METADATA.search, map(str, node.attrs)):
            self.budget.visit(0)
            stored = node.attrs.get_id(key)
            # Strings of any length may all point to the same one, which fills the file.
            each = self.file.id.get_filesize() if stored.dtype.hasobject else stored.dtype.itemsize
            if math.prod(stored.shape or ()) * each > limits.MAX_STATE_FILE_BYTES:
                yield NonArray(child(name, key))
                continue
            value = np.asarray(node.attrs[key])
            value = value.astype(str) if value.dtype.hasobject else value
            yield self.budget.load(child(name, key), value.nbytes, value.copy)

    def _dataset(self, name: str, dataset: Any, depth: int) -> Iterator[Entry]:
        if dataset.external or dataset.is_virtual:
            yield NonArray(name, error=InputError(_OUTSIDE))
            return
        if not dataset.size or {"MATLAB_empty", "MATLAB_object_decode"} & set(dataset.attrs):
            yield NonArray(name)
            return
        # A chunk is unpacked whole, and may be larger than its dataset.
        count = max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
        size = count * max(dataset.dtype.itemsize, 16 if dataset.dtype.names else 1)
        if h5py.check_ref_dtype(dataset.dtype) is h5py.Reference:
            self.budget.spend(16 * size)
            yield from self._cell(name, np.ravel(dataset[()]), depth)
        elif not dataset.dtype.hasobject:
            read = lambda: self._array(dataset)  # noqa: E731
            yield self.budget.load(name, size, read, column_major=self.column_major)
        elif h5py.check_string_dtype(dataset.dtype) and count <= _MOST_WORDS:
            yield self.budget.load(name, size, lambda: self._strings(dataset))
        else:
            yield NonArray(name)

    def _cell(self, name: str, references: np.ndarray, depth: int) -> Iterator[Entry]:
        items = [
            entry
            for index, reference in enumerate(references)
            if reference
            for entry in self.node(child(name, index), self.file[reference], depth + 1)
        ]
        words = [item.text for item in items if isinstance(item, NonArray) and item.text]
        yield from [NonArray(name, " ".join(words))] if len(words) == len(items) else items

    def _strings(self, dataset: Any) -> list[bytes]:
        """Strings of any length, one at a time, since all may point to the same long one."""
        words = []
        for index in np.ndindex(dataset.shape):
            words.append(dataset[index])
            self.budget.spend(len(words[-1]))
        return [b" ".join(words)]

    def _array(self, dataset: Any) -> Any:
        array = np.asarray(dataset[()])
        fields = {named_part(field): field for field in array.dtype.names or ()}
        if fields.keys() == {"real", "imaginary"}:
            with np.errstate(invalid="ignore"):
                array = array[fields["real"]] + 1j * array[fields["imaginary"]]
        array = array.T if self.column_major else array
        if dataset.attrs.get("MATLAB_class") in (b"char", "char"):
            rows = np.atleast_2d(array)[:_MOST_WORDS]
            return [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in rows]
        return array
