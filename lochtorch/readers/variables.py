"""Finding a file's entries by the names that a user gives."""

import re

from lochtorch.errors import InputError
from lochtorch.readers.contents import Entry, NonArray, Table, listing


def is_within(name: str, variable: str) -> bool:
    """Whether an entry is the variable or a part of it."""
    return name == variable or name.startswith(variable + ".")


def dotted(variable: str) -> str:
    """A path as entries are named, also if it was written ``runs[0].rho`` or ``/fit/rho``."""
    return re.sub(r"\[(\d+)\]", r".\1", variable).replace("/", ".").strip(".")


def selected(entries: list[Entry], variable: str | None, key: str = "variable") -> list[Table]:
    """The arrays within ``variable``, or all. One among them that cannot be read is an error."""
    inside = entries
    if variable is not None:
        inside = [entry for entry in entries if entry.name == variable] or [
            entry for entry in entries if is_within(entry.name, dotted(variable))
        ]
    names = [entry.name for entry in entries if _is_array(entry)]
    for entry in inside:
        if isinstance(entry, NonArray) and entry.error:
            hint = f" (to read another array ({listing(names, 12)}), name it with `variable`"
            stacked = any(isinstance(e, Table) and e.values.squeeze().ndim > 2 for e in entries)
            hint = hint + ", and for a stack also give `index`" * stacked + ")" if names else ""
            where = f"in {entry.name!r}{hint}: " if entry.name else ""
            raise type(entry.error)(f"{where}{entry.error}")
    tables = [entry for entry in inside if isinstance(entry, Table)]
    if variable is None and not tables:
        raise InputError("a state must hold numbers, but this file has no numeric array")
    if not tables and names == [""]:
        raise InputError(
            f"{key} is {variable!r}, but this file has one unnamed array; leave it out"
        )
    if not tables:
        raise InputError(
            f"{key} must be one of its numeric arrays ({listing(names, 12) or 'it has none'}), "
            f"but it is {variable!r}"
        )
    return [table for table in tables if _is_array(table)] or tables[:1]


def single_table(tables: list[Table], key: str) -> Table:
    """The one table, or an error that asks for ``key``."""
    if len(tables) > 1:
        names = listing([table.name for table in tables], 12)
        raise InputError(f"it holds several arrays ({names}); name one with `{key}`")
    return tables[0]


def _is_array(entry: Entry) -> bool:
    return isinstance(entry, Table) and entry.values.size > 1 and not is_dims(entry)


def is_dims(entry: Entry) -> bool:
    """Whether an entry is the variable that states the dimensions."""
    return isinstance(entry, Table) and entry.name.rpartition(".")[2].lower() == "dims"
