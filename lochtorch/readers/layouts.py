"""From a table of numbers to a ket or a matrix.

Where the numbers could be arranged in several ways, the one that gives a density matrix is taken.
"""

import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from lochtorch import limits
from lochtorch.errors import InputError, TooLargeError
from lochtorch.quantum.likeness import (
    SMALLEST_COUNT,
    Likeness,
    is_composite,
    is_normalised,
    ket_doubt,
    like_counts,
    likeness,
)
from lochtorch.readers.contents import Table, UndecidedError
from lochtorch.readers.labels import COUNTS, names_counts, ordered
from lochtorch.readers.parts import as_two_parts, squeezed, with_named_parts

MOST_NUMBERS = 2 * limits.MAX_STATE_DIMENSION**2


class KetOrMatrixError(UndecidedError):
    """A vector is a state both as it is and folded."""


def find_state(table: Table, *, size: int | None = None) -> Table:
    """The ket (1-D) or the square matrix in a table, as complex128 in the standard order.

    ``size`` is the state's dimension, if the user has said it.
    """
    table = squeezed(table)
    shape = table.values.shape
    if table.values.size > MOST_NUMBERS:
        raise _shape_error(table)
    table = with_named_parts(_finite_complex(table))
    values, size = table.values, size or (math.prod(table.dims) if table.dims else None)
    if values.ndim == 1 and len(values) > 1:
        return _from_vector(table, size)
    if is_square(values.shape) and values.size > 1:
        table = ordered(_within_limit(table))
        if like_counts(values) and likeness(table.values) == Likeness.NONE:
            raise InputError(COUNTS)
        return table
    if found := most_like_state(_as_matrices(as_two_parts(table), size), Likeness.HERMITIAN):
        return _within_limit(found)
    # In text, two columns without a header may as well be numbers with a decimal comma.
    if len(shape) == 2 and shape[1] == 2 and not table.place and is_normalised(values):
        for ket in (way for way in as_two_parts(table) if way.values.ndim == 1):
            return _from_vector(ket, size)
    raise _shape_error(table)


def is_square(shape: tuple[int, ...]) -> bool:
    """Whether this is the shape of a square matrix."""
    return len(shape) == 2 and shape[0] == shape[1]


def _finite_complex(table: Table) -> Table:
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.array(table.values, dtype=np.complex128, order="C")
    if not np.isfinite(values).all():
        entry = np.argwhere(~np.isfinite(values))[0].tolist()
        raise UndecidedError(f"entries must be finite, but entry {entry} is NaN or infinite")
    return table.but(values=values)


def _within_limit(table: Table) -> Table:
    if len(table.values) > limits.MAX_STATE_DIMENSION:
        raise _shape_error(table)
    return table


def _as_matrices(tables: Iterable[Table], size: int | None) -> Iterator[Table]:
    """Those that are square or can be folded so, of a size that parties could share."""
    for table in tables:
        shape, side = table.values.shape, math.isqrt(table.values.size)
        splits = side == size or is_composite(side)
        if is_square(shape) and (side > 2 or splits):
            yield ordered(table)
        elif shape == (side * side,) and splits:
            by_columns = table.column_major and not table.rows
            matrix = ordered(table).values.reshape(side, side, order="F" if by_columns else "C")
            way = "column by column" if by_columns else "row by row"
            doubt = f"taken as a flattened {side} x {side} matrix, {way}"
            yield table.but(values=matrix, rows=(), dims=None, doubt=doubt, rearranged=True)


def most_like_state(tables: Iterable[Table], least: Likeness) -> Table | None:
    """The arrangement that is most like a state, if it is the only such."""
    graded = [(grade(table), table) for table in tables]
    top = max((found for found, _ in graded), default=Likeness.NONE)
    if not graded or top < least:
        return None
    first, *others = (table for found, table in graded if found == top)
    for other in others:
        if not np.array_equal(first.values, other.values):
            ways = ("; ".join((*way.remarks, *way.doubts)) for way in (first, other))
            raise UndecidedError(
                "its numbers give two different states, one if {} and one if {}; ".format(*ways)
                + "save one matrix with complex entries, or head its parts with re and im"
            )
    return first


def grade(table: Table) -> Likeness:
    """How much a ket or a square matrix is like a state."""
    if table.values.ndim == 2:
        return likeness(table.values, table.tolerance)
    return Likeness.STATE if is_normalised(table.values) else Likeness.NONE


def _from_vector(table: Table, size: int | None) -> Table:
    values = table.values
    ways = () if size == len(values) else (table, *(as_two_parts(table) if len(values) > 8 else ()))
    named = any(re.search(r"rho|ρ|[>⟩]\s*[<⟨]", label.lower()) for label in table.rows[:1])
    least = Likeness.NONE if named else Likeness.HERMITIAN if size else Likeness.NEAR
    if matrix := most_like_state(_as_matrices(ways[:1] if named else ways, size), least):
        if size or named or not is_normalised(values, 2 * matrix.tolerance):
            return _within_limit(matrix)
        if np.count_nonzero(values) > 1 and grade(matrix) == Likeness.STATE:
            raise KetOrMatrixError(
                f"its numbers are a ket of dimension {len(values)}, and also a flattened density "
                f"matrix of dimension {len(matrix.values)}; give dims to say which is meant"
            )
    called_counts = any(map(names_counts, (table.name, *table.text[-1:])))
    # A few small numbers, or as many as dims calls for, are a ket with a doubt.
    few = len(values) < 16 and not table.rows and values.real.max() < 10 * SMALLEST_COUNT
    table = ordered(_within_limit(table))
    if not is_normalised(values):
        if called_counts and like_counts(values, 0):
            raise InputError(f"{COUNTS}. If they are the amplitudes of a ket, normalise them")
        if like_counts(values) and not few and size != len(values):
            raise InputError(f"{COUNTS}. If they are a ket, normalise it or give its dims")
    confirmed = size == len(values) and is_normalised(values, table.tolerance)
    return table.but(doubt="" if confirmed else ket_doubt(table.values))


def _shape_error(table: Table) -> InputError:
    shape, most = table.values.shape, limits.MAX_STATE_DIMENSION
    if (len(shape) == 1 or is_square(shape)) and shape[0] > most:
        return TooLargeError(f"a state may have dimension {most}, but this one has {shape[0]}")
    if table.values.size > MOST_NUMBERS:
        return TooLargeError(f"a state may have dimension {most}, but its shape is {shape}")
    found = f"its shape is {shape}"
    if table.place:
        numbers = f"{' x '.join(map(str, shape))} numbers" if shape else "one number"
        found = f"{table.place} hold {numbers}"
    message = f"a state must be a square matrix, or a ket in one row or one column, but {found}"
    if table.values.size > 1 and like_counts(table.values):
        message += f". It seems that {COUNTS}"
    elif shape[1:] == (2,):
        message += "; if these are real and imaginary parts, put the header `re,im` above them"
    elif len(shape) == 2 and max(shape) == 2 * min(shape):
        message += ", and no arrangement as real and imaginary parts gives a state"
    elif table.columns and len(shape) == 2 and shape[0] == shape[1] - 1:
        message += "; the line above them was read as a header"
    return InputError(message)
