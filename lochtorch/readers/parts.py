"""Real and imaginary parts that stand apart: in two tables, or in two halves of one."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from lochtorch.quantum.likeness import is_real
from lochtorch.readers.contents import Table, UndecidedError
from lochtorch.readers.labels import named_part, ordered

_HALVES = {
    (2, 0): ("in blocks above each other", "in alternating rows"),
    (2, 1): ("in blocks beside each other", "in alternating columns"),
}


def join_parts(real: Table, imaginary: Table) -> Table:
    """One complex table. The second may hold the imaginary parts with or without their i."""
    a, b = real.values.squeeze(), imaginary.values.squeeze()
    if a.shape != b.shape:
        raise UndecidedError(
            f"the real part has shape {a.shape} and the imaginary part {b.shape}; they must agree"
        )
    if not is_real(a) or not (is_real(b) or is_real(1j * b)):
        raise UndecidedError("a real or an imaginary part cannot have complex entries of its own")
    ours, theirs = ((table.rows, table.columns) for table in (real, imaginary))
    if any(ours) and any(theirs) and ours != theirs and a.shape in ((len(a),), (len(a),) * 2):
        real, imaginary = ordered(squeezed(real)), ordered(squeezed(imaginary))
        a, b = real.values, imaginary.values
    with np.errstate(invalid="ignore"):
        values = a + (1j * b if is_real(b) else b)
    return real.but(
        values=values.reshape(real.values.shape),
        rows=real.rows or imaginary.rows,
        columns=real.columns or imaginary.columns,
        text=real.text + imaginary.text,
        last_digit=real.last_digit or imaginary.last_digit,
        remarks=tuple(dict.fromkeys(real.remarks + imaginary.remarks)),
        doubts=tuple(dict.fromkeys(real.doubts + imaginary.doubts)),
    )


def squeezed(table: Table) -> Table:
    """The table without axes of length 1. A vector keeps its labels in ``rows``."""
    values = table.values.squeeze()
    if table.values.ndim != 2 or values.ndim != 1:
        return table.but(values=values)
    rows = table.columns if len(table.values) == 1 else table.rows
    return table.but(values=values, rows=rows, columns=())


def sliced(table: Table, axis: int, indices: Sequence[int]) -> Table:
    """Some rows, columns or layers, with their labels."""
    labels: dict[str, Any] = {}
    key = "rows" if axis == 0 else "columns"
    if table.values.ndim <= 2 and (names := getattr(table, key)):
        labels[key] = tuple(names[index] for index in indices)
    return squeezed(table.but(values=table.values.take(indices, axis), **labels))


def with_named_parts(table: Table) -> Table:
    """Join the columns, or the rows, that are headed as real and as imaginary."""
    if table.values.ndim != 2 or not is_real(table.values):
        return table
    for axis, labels in enumerate((table.rows, table.columns)):
        parts = [named_part(label) for label in labels]
        if parts and 2 * parts.count("real") == 2 * parts.count("imaginary") == len(parts):
            real, imaginary = (
                sliced(table, axis, [i for i, found in enumerate(parts) if found == kind])
                for kind in ("real", "imaginary")
            )
            return join_parts(real, imaginary).but(remark="real and imaginary parts as headed")
    return table


def as_two_parts(table: Table) -> Iterator[Table]:
    """Every way to take a real table as real and imaginary parts, each with its doubt."""
    shape = table.values.shape
    for axis, length in enumerate(shape):
        if length % 2 or not is_real(table.values) or (len(shape) > 2 and length > 2):
            continue
        ways = _HALVES.get((len(shape), axis), ("one after the other", "alternating"))
        half = length // 2
        cuts = [(range(half), range(half, length)), (range(0, length, 2), range(1, length, 2))]
        if length == 2 and len(shape) > 2:
            ways = (f"along axis {axis}", "")
        elif length == 2:
            ways = (f"in two {('rows', 'columns')[axis]}", "")
        for way, cut in zip(ways, cuts[: min(half, 2)], strict=False):
            halves = [sliced(table, axis, indices) for indices in cut]
            for names, step in (("real and imaginary", 1), ("imaginary and real", -1)):
                with suppress(UndecidedError):  # Its labels show that this is not the way.
                    whole = join_parts(*halves[::step])
                    yield whole.but(doubt=f"taken as {names} parts {way}", rearranged=True)
