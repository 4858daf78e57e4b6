"""A channel's Kraus operators from a file of any format."""

import numpy as np

from lochtorch.archive import StrPath
from lochtorch.errors import InputError
from lochtorch.quantum.likeness import is_real
from lochtorch.quantum.processes import infidelity, trace_error
from lochtorch.readers import choice
from lochtorch.readers.contents import Entry, Table, listing
from lochtorch.readers.labels import basis, ordered
from lochtorch.readers.source import Source, candidates_in, read_source
from lochtorch.readers.variables import single_table

_MOST_KRAUS_NUMBERS = 2**20
_ROUNDING = 0.05
_LEFT_RIGHT = (
    ". Qiskit makes two such stacks of a map that is not completely positive. The nearest channel "
    "is Hardware(gate_channel=map, control_qubit=0).kraus(0), with gate_process=map for a whole "
    "gate. Save that, and give it as gate_channel, with no control_qubit"
)


def operator_table(
    path: StrPath, *, variable: str | None = None, near: np.ndarray | None = None
) -> Table:
    """Square Kraus operators as complex128, of shape (rank, dim, dim), with how they were read.

    They may be a stack, blocks above each other, or arrays of their own. Whether they make a
    channel is not checked.

    Where the shape leaves open which axis counts them, they are taken as the channel that is
    nearer to the unitary ``near``, or to the identity. They are ``rearranged`` if that is not the
    axis which the file's format suggests, or if labels changed their order.
    """
    source = Source(path, variable)

    def interpret(entries: list[Entry]) -> Table:
        found = candidates_in(source, entries)
        header = found[0].table.columns  # It also heads the blocks below the first.
        tables = [
            _by_labels(_stacked(table.but(columns=table.columns or header), near), near)
            for table in (candidate.table for candidate in found)
        ]
        stacks = [table.values for table in tables]
        if len({stack.shape[1:] for stack in stacks}) > 1 or max(map(len, stacks)) > 1:
            single_table(tables, "variable")
        sources = tuple(entry for candidate in found for entry in candidate.sources)
        rearranged = any(table.rearranged for table in tables)
        table = tables[0].but(values=np.concatenate(stacks), rearranged=rearranged)
        if len(tables) > 1:
            names = listing([one.name or one.place for one in tables])
            table = table.but(name="", remark=f"one from each of {names}")
        return choice.note_the_rest(table, sources, entries)

    return read_source(source, interpret)


def _stacked(table: Table, near: np.ndarray | None) -> Table:
    """The table with its operators along the first axis."""
    usual, given = _operators(table), table.values
    stack = table.but(values=usual, rearranged=False)
    dim = usual.shape[-1]
    if near is not None and len(near) != dim:
        return stack
    paired = len(usual) == 2 and dim > 2 and is_real(given) and usual[1].any()
    if paired and _is_channel(usual[:1] + 1j * usual[1:]):
        note = (
            "taken as two real operators; if they are the real and imaginary parts of one, "
            f"give it the shape (1, {dim}, {dim}, 2)"
        )
        unusual = given.shape == (dim, dim, 2) and not table.column_major
        return stack.but(doubt=note) if unusual else stack.but(remark=note)
    if given.shape != (dim,) * 3:
        return stack
    given = given.astype(np.complex128)
    axes = {"first": given, "last": np.moveaxis(given, 2, 0)}
    default = "last" if table.column_major else "first"
    errors = {axis: infidelity(kraus, near) for axis, kraus in axes.items()}
    errors[default] -= 1e-9
    channels = [axis for axis, kraus in axes.items() if _is_channel(kraus)]
    # Transposed operators are to be refused as such, and not read along another axis.
    likely = [axis for axis in axes if errors[axis] < 0.5 and _is_channel(axes[axis].mT)]
    axis = min(channels + likely, key=errors.__getitem__, default=default)
    nearer = f", which gives the channel nearer to the {'identity' if near is None else 'gate'}"
    remark = f"along the {axis} axis{nearer * (len(channels) > 1)}"
    return stack.but(values=axes[axis], remark=remark, rearranged=axis != default)


def _by_labels(stack: Table, near: np.ndarray | None) -> Table:
    """Operators on two qubits, in the standard order of the basis that their file names."""
    if stack.values.shape[1:] != (4, 4):
        return stack
    rows = stack.rows if len(stack.rows) == 4 * len(stack.values) else ()
    blocks = [
        ordered(stack.but(values=one, rows=rows[4 * index : 4 * index + 4], rearranged=False))
        for index, one in enumerate(stack.values)
    ]
    if not (changed := [block for block in blocks if block.rearranged]):
        return stack
    table = changed[0].but(values=np.array([block.values for block in blocks]))
    if not rows and (across := basis(stack.columns)):
        alone = stack.values[:, :, across.order]
        if infidelity(alone, near) < min(0.5, infidelity(table.values, near)):
            return table.but(values=alone, doubt="only the columns were reordered, not the rows")
    return table


def _is_channel(kraus: np.ndarray) -> bool:
    return trace_error(kraus) <= _ROUNDING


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
        paired = values.ndim == 4 and len(values) == 2 and np.allclose(*np.abs(values))
        raise InputError(
            "Kraus operators must be a stack of small square matrices with finite entries, "
            f"but {table.name or 'the array'} has shape {table.values.shape}{_LEFT_RIGHT * paired}"
        )
    return values.astype(np.complex128)
