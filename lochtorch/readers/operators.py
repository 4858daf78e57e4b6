"""A channel's Kraus operators from a file of any format."""

import numpy as np

from lochtorch.archive import StrPath
from lochtorch.errors import InputError
from lochtorch.quantum.likeness import is_real
from lochtorch.readers import choice
from lochtorch.readers.contents import Entry, Table
from lochtorch.readers.state_files import Source, _candidates, _read, warn_of_doubts
from lochtorch.readers.variables import single_table

_MOST_KRAUS_NUMBERS = 2**20


def read_operators(path: StrPath, *, variable: str | None = None) -> np.ndarray:
    """Read square Kraus operators as complex128, of shape (rank, dim, dim).

    They may be a stack, blocks above each other, or arrays of their own. Whether they make a
    channel is not checked.
    """
    source = Source(path, variable)

    def interpret(entries: list[Entry]) -> Table:
        found = _candidates(source, entries)
        stacks = [_operators(candidate.table) for candidate in found]
        if len({stack.shape[1:] for stack in stacks}) > 1 or max(map(len, stacks)) > 1:
            single_table([candidate.table for candidate in found], "variable")
        sources = tuple(entry for candidate in found for entry in candidate.sources)
        return choice.note_the_rest(
            found[0].table.but(values=np.concatenate(stacks)), sources, entries
        )

    table = _read(source, interpret)
    warn_of_doubts(path, table)
    return table.values


def _operators(table: Table) -> np.ndarray:
    values = table.values
    if values.ndim == 3 and values.shape[0] == values.shape[1]:
        if table.column_major or values.shape[2] != values.shape[1]:
            values = np.moveaxis(values, 2, 0)
    elif values.ndim == 4 and values.shape[3] == 2 and is_real(values):
        values = values @ [1, 1j]
    elif values.ndim == 2 and values.size and len(values) % values.shape[1] == 0:
        values = values.reshape(-1, values.shape[1], values.shape[1])
    square = values.ndim == 3 and values.shape[1] == values.shape[2] > 1
    if not square or not 0 < values.size <= _MOST_KRAUS_NUMBERS or not np.isfinite(values).all():
        raise InputError(
            "Kraus operators must be a stack of small square matrices with finite entries, "
            f"but {table.name or 'the array'} has shape {table.values.shape}"
        )
    return values.astype(np.complex128)
