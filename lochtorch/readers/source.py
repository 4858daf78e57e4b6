"""The file and the variable that a user names, for states and for channels alike."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from lochtorch.archive import StrPath
from lochtorch.errors import InputError, LochtorchWarning
from lochtorch.readers import choice, counts
from lochtorch.readers.contents import Budget, Entry, Table
from lochtorch.readers.counts.table import Counting
from lochtorch.readers.formats import interpreted
from lochtorch.readers.labels import base_name
from lochtorch.readers.shortlist import Candidate
from lochtorch.readers.variables import dotted, is_within, selected, single_table
from lochtorch.words import printable


class Source(NamedTuple):
    """Where the numbers are.

    Attributes:
        variable: The dotted path of one array, or of a struct or an object that holds it.
        imag: The variable that holds the imaginary part, or else its file.
        locate: Finds that file. By default it is in the working directory, or beside ``path``.
        counting: How to take counts, if that is what the file holds.
    """

    path: StrPath
    variable: str | None = None
    imag: StrPath | None = None
    locate: Callable[[str], Path] | None = None
    counting: Counting = Counting()


def warn_of_doubts(path: StrPath, table: Table) -> None:
    """Tell the caller of a public function what was inferred or passed over, if anything."""
    if table.doubts:
        message = f"{path}: {'; '.join((*table.remarks, *table.doubts))}"
        warnings.warn(printable(message), LochtorchWarning, stacklevel=3)


def read_source(source: Source, interpret: Callable[[list[Entry]], Table]) -> Table:
    """What ``interpret`` makes of the file's entries. An error names the file."""
    names = [dotted(name) for name in (source.variable, source.imag) if isinstance(name, str)]

    def wanted(name: str) -> bool:
        return (
            source.variable is None
            or counts.names_effects(name)
            or any(
                is_within(name, given)
                or is_within(given, name)
                or base_name(name) == base_name(given)
                for given in names
            )
        )

    try:
        return interpreted(source.path, Budget(wanted), interpret)
    except InputError as error:
        place = "" if str(error).startswith(str(source.path)) else f"{source.path}: "
        raise type(error)(printable(f"{place}{error}")) from None


def candidates_in(source: Source, entries: list[Entry]) -> list[Candidate]:
    """The arrays that may be meant, each joined with its imaginary part."""
    tables = selected(entries, source.variable)
    if source.imag is None:
        return choice.candidates(entries, tables)
    name = os.fspath(source.imag)
    if isinstance(source.imag, str) and any(e.name in (name, dotted(name)) for e in entries):
        imaginary = single_table(selected(entries, name, "imag"), "imag")
        tables = [table for table in tables if table is not imaginary]
        if not tables:
            raise InputError(f"imag is {name!r}, which leaves no array for the real part")
        return [choice.with_imaginary(_real_part(tables, imaginary), imaginary)]
    imaginary = _imaginary_file(source, name)
    whole = choice.with_imaginary(_real_part(tables, imaginary), imaginary, name)
    return [Candidate(whole.table.but(imag_file=True), whole.sources)]


def _real_part(tables: list[Table], imaginary: Table) -> Table:
    fitting = [table for table in tables if table.values.size == imaginary.values.size]
    return single_table(fitting or tables, "variable")


def _imaginary_file(source: Source, name: str) -> Table:
    path = source.locate(name) if source.locate else Path(name)
    if source.locate is None and not os.path.exists(path):
        path = Path(source.path).parent / name
    if not os.path.exists(path):
        raise InputError(f"imag must name one of its variables or a file, but {name!r} is neither")

    def interpret(entries: list[Entry]) -> Table:
        named = any(entry.name == source.variable for entry in entries)
        table = single_table(selected(entries, source.variable if named else None), "variable")
        shape = table.values.squeeze().shape
        if table.place and len(shape) == 2 and shape[0] % shape[1]:
            raise InputError(f"an imaginary part cannot have the shape {shape}")
        return choice.note_the_rest(table.but(name=""), (table,), entries)

    return read_source(Source(path), interpret)
