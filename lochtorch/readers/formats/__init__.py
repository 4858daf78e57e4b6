"""One module per file format. Each lists what a file holds, and none judges which is the state."""

import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO

from lochtorch import archive, limits
from lochtorch.archive import StrPath
from lochtorch.errors import InputError
from lochtorch.readers.contents import Budget, Entry, Table
from lochtorch.readers.formats import json_text, numpy_files, workbooks
from lochtorch.readers.formats.tables import interpreted_text
from lochtorch.readers.text import decode

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_WHAT = "state file"
_SPREADSHEET = "this kind of spreadsheet is not read; save it as .xlsx, or its sheet as CSV"


def interpreted(path: StrPath, budget: Budget, interpret: Callable[[list[Entry]], Table]) -> Table:
    """What ``interpret`` makes of a file's entries. The format is told from the content.

    Text can be cut into entries in several ways, and ``interpret`` is asked about each.
    """
    with archive.open_input(path, _WHAT) as stream:
        size = os.fstat(stream.fileno()).st_size
        archive.check_size(size, limits.MAX_STATE_FILE_BYTES, path)
        with archive.reporting_damage(path, _WHAT):
            entries = _binary_entries(stream, size, path, budget)
        if entries is None:
            archive.check_size(size, limits.MAX_STATE_TEXT_BYTES, path)
            text = decode(stream.read(limits.MAX_STATE_TEXT_BYTES), str(path))
            entries = json_text.entries(text, budget)
    return interpreted_text(text, interpret) if entries is None else interpret(entries)


def _binary_entries(
    stream: IO[bytes], size: int, path: StrPath, budget: Budget
) -> list[Entry] | None:
    start, suffix = stream.read(520), Path(path).suffix.lower()
    stream.seek(0)
    if not start:
        raise InputError(f"the {_WHAT} is empty")
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(_SPREADSHEET)
    if start.startswith((b"\x80", b"cnumpy", b"ccopy_reg")) or suffix in (".pkl", ".pickle"):
        load = f"pickle.loads(pathlib.Path({str(path)!r}).read_bytes(), encoding='latin1')"
        raise numpy_files.pickle_refusal("pathlib, pickle", load)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zipped_entries(stream, path, budget)
    if start.startswith((_HDF5_MAGIC, b"MATLAB 7.3")) or start[512:] == _HDF5_MAGIC:
        from lochtorch.readers.formats import hdf5

        column_major = start.startswith((b"MATLAB", b"HDF5-based Julia"))
        return hdf5.entries(stream, budget, column_major=column_major)
    if b"\0" in start[:128] and (suffix == ".mat" or start[126:128] in (b"IM", b"MI")):
        from lochtorch.readers.formats import matlab

        return matlab.entries(stream, budget)
    if start.startswith(archive.NPY_MAGIC):
        return [numpy_files.entry(stream, size, path, budget)]
    return None


def _zipped_entries(stream: IO[bytes], path: StrPath, budget: Budget) -> list[Entry]:
    with zipfile.ZipFile(stream) as packed:
        names = packed.namelist()
        if any(name.endswith(".pkl") for name in names):
            raise numpy_files.pickle_refusal(
                "torch", f"torch.load({str(path)!r}, 'cpu', weights_only=False)"
            )
        if "xl/workbook.xml" in names:
            unpacked = sum(member.file_size for member in packed.infolist())
            archive.check_size(unpacked, limits.MAX_STATE_TEXT_BYTES, path)
            return workbooks.entries(stream, budget)
        if "[Content_Types].xml" in names or "content.xml" in names:
            raise InputError(_SPREADSHEET)
        return numpy_files.entries(packed, path, budget)
