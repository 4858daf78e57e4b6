"""NumPy's .npy and .npz files."""

import zipfile
from typing import IO

import numpy as np

from lochtorch import archive, limits
from lochtorch.archive import StrPath
from lochtorch.errors import InputError
from lochtorch.readers.contents import Budget, Entry


def pickle_refusal(module: str, load: str) -> InputError:
    """The error for a pickle, with the line of Python that converts it."""
    return InputError(
        "this is a pickle, which can run any code and is never loaded. If you trust it, this line "
        f"of Python lists its arrays and saves them in a file that is read: import {module}; "
        f"from lochtorch.readers.objects import save_arrays; save_arrays({load})"
    )


def entry(stream: IO[bytes], size: int, path: StrPath, budget: Budget, name: str = "") -> Entry:
    """The array of an .npy file, or the one called ``name`` in an .npz file."""

    def read() -> np.ndarray:
        try:
            return archive.read_npy(stream, size, name or str(path), limits.MAX_STATE_FILE_BYTES)
        except archive.PickledError:
            load = f"numpy.load({str(path)!r}, allow_pickle=True, encoding='latin1')"
            raise pickle_refusal("numpy", load) from None

    return budget.load(name, size, read)


def entries(packed: zipfile.ZipFile, path: StrPath, budget: Budget) -> list[Entry]:
    """The arrays of an .npz file."""
    found: dict[str, Entry] = {}
    for member in packed.infolist():
        budget.visit(0)
        name = archive.array_name(member, found, path, "state file")
        with packed.open(member) as content:
            found[name] = entry(content, member.file_size, path, budget, name)
    if {"format", "shape", "data"} <= found.keys() and {"indptr", "row", "offsets"} & found.keys():
        raise InputError("this is a sparse matrix of SciPy; save its .toarray() with numpy.save")
    return list(found.values())
