"""A channel's Kraus operators from a file of any format."""

import numpy as np

from lochtorch.archive import StrPath
from lochtorch.errors import InputError
from lochtorch.quantum.likeness import is_real
from lochtorch.quantum.processes import infidelity, trace_error
from lochtorch.readers import choice
from lochtorch.readers.contents import Entry, Table, listing
from lochtorch.readers.state_files import Source, _candidates, _read, warn_of_doubts
from lochtorch.readers.variables import single_table

_MOST_KRAUS_NUMBERS = 2**20
_ROUNDING = 0.05


def read_operators(path: StrPath, *, variable: str | None = None) -> np.ndarray:
    """Read square Kraus operators as complex128, of shape (rank, dim, dim).

    They may be a stack, blocks above each other, or arrays of their own. Whether they make a
    channel is not checked.
    """
    table = operator_table(path, variable=variable)
    warn_of_doubts(path, table)
    return table.values


def operator_table(
    path: StrPath, *, variable: str | None = None, near: np.ndarray | None = None
) -> Table:
    """The operators, with how they were read.

    Where the shape leaves open which axis counts them, they are taken as the channel that is
    nearer to the unitary ``near``, or to the identity. They are ``rearranged`` if that is not the
    axis which the file's format suggests.
    """
    source = Source(path, variable)

    def interpret(entries: list[Entry]) -> Table:
        found = _candidates(source, entries)
        tables = [_stacked(candidate.table, near) for candidate in found]
        stacks = [table.values for table in tables]
        if len({stack.shape[1:] for stack in stacks}) > 1 or max(map(len, stacks)) > 1:
            single_table(tables, "variable")
        sources = tuple(entry for candidate in found for entry in candidate.sources)
        table = tables[0].but(values=np.concatenate(stacks))
        if len(tables) > 1:
            names = listing([one.name or one.place for one in tables])
            table = table.but(name="", remark=f"one from each of {names}")
        return choice.note_the_rest(table, sources, entries)

    return _read(source, interpret)


def _stacked(table: Table, near: np.ndarray | None) -> Table:
    """The table with its operators along the first axis."""
    usual, given = _operators(table), table.values
    stack = table.but(values=usual, rearranged=False)
    dim = usual.shape[-1]
    if near is not None and len(near) != dim:
        return stack
    paired = given.shape == (dim, dim, 2) and dim > 2 and is_real(given) and not table.column_major
    if paired and trace_error((given @ [1, 1j])[None]) <= _ROUNDING:
        doubt = (
            "taken as two real operators; if they are the real and imaginary parts of one, "
            f"give it the shape (1, {dim}, {dim}, 2)"
        )
        return stack.but(doubt=doubt)
    if given.shape != (dim,) * 3:
        return stack
    given = given.astype(np.complex128)
    axes = {"first": given, "last": np.moveaxis(given, 2, 0)}
    default = "last" if table.column_major else "first"
    # Transposed operators count, so that they are refused as such, and not read along another axis.
    errors = {
        axis: infidelity(kraus, near) - 1e-9 * (axis == default)
        for axis, kraus in axes.items()
        if min(trace_error(kraus), trace_error(kraus.mT)) <= _ROUNDING
    }
    axis = min(errors, key=errors.__getitem__, default=default)
    nearer = f", which gives the channel nearer to the {'identity' if near is None else 'gate'}"
    remark = f"along the {axis} axis{nearer * (len(errors) > 1)}"
    return stack.but(values=axes[axis], remark=remark, rearranged=axis != default)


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
