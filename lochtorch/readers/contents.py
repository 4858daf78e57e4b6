"""What a file of any format holds: tables of numbers, and whatever stands beside them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lochtorch import limits
from lochtorch.errors import InputError, TooLargeError
from lochtorch.quantum.likeness import SavedArray

MAX_DEPTH = 32
"""Levels of structs, cells, groups or lists within each other."""

MAX_ENTRIES = 20_000
"""Variables, fields, cells and groups of one file."""

TOO_DEEP = f"its data is nested more than {MAX_DEPTH} levels deep, the limit"
_SMALL_BYTES = 2**16


@dataclass(frozen=True, eq=False)
class Table(SavedArray):
    """An array of numbers, with all that its file says about it.

    Attributes:
        name: Its dotted path within the file, or its title.
        place: Its lines, if it comes from text.
        rows, columns: The labels of its first and last axis, if it has any.
        text: Titles and comments, which may state the order of the basis.
        headers: What QuTiP, Qiskit or Julia printed about it.
        column_major: Whether its writer runs down the columns first, as MATLAB does.
        remarks: How it was read, where the file said so.
        doubts: What had to be inferred, and which numbers were passed over.
        rearranged: Whether the numbers differ from one plain array, read by position.
        imag_file: Whether its imaginary part comes from a second file.
        revised: Whether stored runs may have taken other numbers from the file, with the same
            options. Their rows are then not reused.
    """

    name: str = ""
    place: str = ""
    rows: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    headers: tuple[str, ...] = ()
    column_major: bool = False
    remarks: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    rearranged: bool = False
    imag_file: bool = False
    revised: bool = False

    def but(self, *, remark: str = "", doubt: str = "", **changes: Any) -> "Table":
        """A changed copy, with one more remark or doubt."""
        if remark and remark not in self.remarks:
            changes["remarks"] = (*self.remarks, remark)
        if doubt and doubt not in self.doubts:
            changes["doubts"] = (*self.doubts, doubt)
        return replace(self, **changes)

    def noting(self, remarks: Iterable[str]) -> "Table":
        """A copy with these further remarks."""
        table = self
        for remark in remarks:
            table = table.but(remark=remark)
        return table

    def with_values(self, values: np.ndarray, **changes: Any) -> "Table":
        """A copy with other numbers, which is rearranged unless they are the same."""
        differ = not np.array_equal(values, self.values)
        return self.but(values=values, rearranged=self.rearranged or differ, **changes)


class NonArray(NamedTuple):
    """A part of a file that gives no numbers: text, something left unread, or a failure."""

    name: str
    text: str = ""
    error: InputError | None = None


Entry = Table | NonArray


class UndecidedError(InputError):
    """The numbers may well hold a state, but the user has to say or mend something first."""


class ChoiceError(UndecidedError):
    """The file was understood, and the user has to say which of its states is meant."""


class Budget:
    """Keeps the unpacking of one file within the limits, and to the variables that are wanted."""

    def __init__(self, wanted: Callable[[str], bool] = lambda name: True) -> None:
        self.wanted = wanted
        self.bytes = limits.MAX_STATE_FILE_BYTES
        self.entries = MAX_ENTRIES

    def visit(self, depth: int) -> None:
        """Count one more entry, at this level of nesting."""
        self.entries -= 1
        if depth > MAX_DEPTH:
            raise TooLargeError(TOO_DEEP)
        if self.entries < 0:
            raise TooLargeError(f"it has more than {MAX_ENTRIES:,} entries, the limit")

    def spend(self, size: int) -> None:
        """Count bytes that are about to be allocated."""
        if size > self.bytes:
            most = limits.MAX_STATE_FILE_BYTES / 2**20
            raise TooLargeError(f"it unpacks to more than the limit of {most:,.0f} MiB")
        self.bytes -= size

    def admits(self, name: str, size: int) -> bool:
        """Whether to read a variable. A small one may say how the wanted one is meant."""
        return size <= _SMALL_BYTES or self.wanted(name)

    def load(self, name: str, size: int, read: Callable[[], Any], **known: Any) -> Entry:
        """The entry for an array of ``size`` bytes, which ``read`` allocates."""
        if not self.admits(name, size):
            return NonArray(name)
        try:
            self.spend(size)
            array = np.asarray(read())
        except InputError as error:
            return NonArray(name, error=error)
        if array.dtype.kind in "biufc":
            return Table(array, name, **known)
        if array.dtype.kind in "US":
            words = (w.decode("latin-1") if isinstance(w, bytes) else w for w in array.flat[:2048])
            return NonArray(name, " ".join(words))
        return NonArray(name)


def child(parent: str, name: object) -> str:
    """The dotted path of a field or an item."""
    return f"{parent}.{name}" if parent else str(name)


def listing(names: list[str], most: int = 6) -> str:
    """Some names for a message."""
    shown = ", ".join(name if len(name) <= 120 else name[:117] + "..." for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")
