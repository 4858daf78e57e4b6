"""A state from a file of any format. Nothing is ever unpickled."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from lochtorch.archive import StrPath
from lochtorch.errors import InputError, LochtorchWarning
from lochtorch.quantum.likeness import Likeness, is_normalised, likeness
from lochtorch.readers import choice, counts
from lochtorch.readers.contents import Budget, Entry, Table
from lochtorch.readers.counts.table import Counting
from lochtorch.readers.formats import interpreted
from lochtorch.readers.formats.setting_rows import SettingsTable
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


def read_state(source: Source, *, index: int | None = None, size: int | None = None) -> Table:
    """Read a ket (1-D) or a square matrix as complex128, without checking that it is a state.

    ``index`` picks one of a stack. ``size`` is the state's dimension, if the user has said it.
    A file of counts gives a ``CountsTable``, unless it also holds a state.
    """

    def state_in(entries: list[Entry], *, sole: bool = False) -> Table:
        found, named = _candidates(source, entries), source.variable is not None
        table = choice.choose_state(entries, found, index=index, size=size, named=named, sole=sole)
        idle = source.counting._replace(total_counts=None) != Counting()
        return table.but(doubt="the options for counts change nothing here" * idle)

    def interpret(entries: list[Entry]) -> Table:
        if not (found := counts.tallies(entries)):
            return state_in(entries)
        used = {id(entry) for tally in found if tally.labelled for entry in tally.sources}
        rest, variable = [entry for entry in entries if id(entry) not in used], source.variable
        if variable is None or not any(tally.is_named(variable) for tally in found):
            arrays = any(isinstance(entry, Table) and entry.values.size > 3 for entry in rest)
            if arrays and not any(tally.ample for tally in found):
                return state_in([entry for entry in entries if type(entry) is not SettingsTable])
            other = variable and any(is_within(entry.name, dotted(variable)) for entry in rest)
            asked = bool(other) or index is not None or source.imag is not None
            name = found[0].name or "".join(found[0].columns[:1])
            try:
                if _is_state(table := state_in(rest, sole=not asked)) or asked:
                    return table.but(doubt=f"passed over the counts, which `variable` {name} reads")
            except InputError as error:
                if index is not None and variable is None:
                    raise type(error)(f"{error}. To read its counts, give no `index`") from None
                if asked:
                    raise
        return counts.chosen(found, entries, variable, source.counting)

    table = _read(source, interpret)
    return (
        choice.doubt_if_real_part(table, Path(source.path).stem) if source.imag is None else table
    )


def _is_state(table: Table) -> bool:
    """Whether numbers beside counts are a state, and not some list of angles or efficiencies."""
    if table.values.ndim == 1:
        return len(table.values) > 3 and is_normalised(table.values, table.tolerance)
    return len(table.values) > 3 and likeness(table.values) >= Likeness.NEAR


def warn_of_doubts(path: StrPath, table: Table) -> None:
    """Tell the caller of a public function what was inferred or passed over, if anything."""
    if table.doubts:
        message = f"{path}: {'; '.join((*table.remarks, *table.doubts))}"
        warnings.warn(printable(message), LochtorchWarning, stacklevel=3)


def _read(source: Source, interpret: Callable[[list[Entry]], Table]) -> Table:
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


def _candidates(source: Source, entries: list[Entry]) -> list[Candidate]:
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

    return _read(Source(path), interpret)
