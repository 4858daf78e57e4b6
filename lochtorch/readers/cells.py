"""From rows of text cells to a ket or a matrix: titles, headers and index columns are set aside."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lochtorch.errors import InputError
from lochtorch.readers.numerals import parse_number, resembles_number

_REAL_NAME = re.compile(r"(?:^|[^a-z])(?:re|real)(?:$|[^a-z])", re.IGNORECASE)
_IMAGINARY_NAME = re.compile(r"(?:^|[^a-z])(?:im|imag|imaginary)(?:$|[^a-z])", re.IGNORECASE)
_WORDED = re.compile(r"[a-z.]+ [-+]?[0-9][-+0-9.,eij]*")


class Row(NamedTuple):
    """The cells of one row, and the line of the file where it starts."""

    line: int
    cells: list[str]


def to_array(rows: Sequence[Row], *, decimal_comma: bool) -> np.ndarray:
    """Read a ket (1-D) or a square matrix, or raise `InputError` naming the line."""
    filled = [Row(row.line, _without_trailing_blanks(row.cells)) for row in rows if any(row.cells)]
    titles, body, footers = _split(filled)
    first_cell = _filled(body[0])[0]
    header = titles[-1] if titles else None
    indent = min(next(i for i, cell in enumerate(row.cells) if cell) for row in body)
    body = [Row(row.line, row.cells[indent:]) for row in body]
    two_parts = header is not None and _names_parts(header.cells)
    if header is not None:
        _check_order([(header.line, cell) for cell in header.cells if cell])
    body = _without_indices(body, header, two_parts)
    values = _values(body, decimal_comma)
    height, width = values.shape
    if two_parts and width == 2 and not values.imag.any():
        values, width = values[:, :1] + 1j * values[:, 1:], 1
    if values.size < 2 or not _is_state_shape(height, width):
        raise InputError(_shape_message(body, header))
    if height == width:
        return values
    # A matrix that lost an entry is no longer square. A ket has no such guard, so look closer.
    doubtful = [row for row in footers if len(" ".join(row.cells).split()) == 1]
    if header and width == 1 and _WORDED.fullmatch(" ".join(header.cells)):
        doubtful.append(header)
    if _WORDED.fullmatch(first_cell):
        doubtful.append(Row(body[0].line, [first_cell]))
    if doubtful:
        raise InputError(_not_a_number(doubtful[0].line, 1, " ".join(doubtful[0].cells)))
    _check_no_blank(rows, body, values.size)
    _check_lone_zero(body, values)
    return values.ravel()


def _without_trailing_blanks(cells: list[str]) -> list[str]:
    return cells[: max(i for i, cell in enumerate(cells) if cell) + 1]


def _filled(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell]


def _has_label(row: Row) -> bool:
    return not resembles_number(_filled(row)[0])


def _is_text(row: Row) -> bool:
    """Whether the row starts with a word, and words outnumber its numbers after that."""
    rest = _filled(row)[1:]
    return _has_label(row) and 2 * sum(map(resembles_number, rest)) <= len(rest)


def _split(rows: list[Row]) -> tuple[list[Row], list[Row], list[Row]]:
    """Separate the lines of text above and below the numbers from them."""
    stop = len(rows)
    while stop and _is_text(rows[stop - 1]):
        stop -= 1
    if not stop:
        example = f" (line {rows[0].line} is {' '.join(rows[0].cells)[:40]!r})" if rows else ""
        raise InputError(f"there are no rows of numbers{example}")
    last = rows[stop - 1]
    start = 0
    for row in rows[: stop - 1]:
        setting = len(row.cells) != len(last.cells) and (
            not _has_label(last) or len(_filled(row)) == 2
        )
        if not (_is_text(row) or (_has_label(row) and setting)):
            break
        start += 1
    return rows[:start], rows[start:stop], rows[stop:]


def _is_index(cells: Sequence[str]) -> bool:
    """Whether the cells count from 0 or 1, or list basis labels such as 00, 01, 10, 11."""
    if not cells or not all(re.fullmatch(r"[0-9]{1,12}", cell) for cell in cells):
        return False
    numbers = [int(cell) for cell in cells]
    if numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + len(cells))):
        return True
    digits = [cell.zfill(len(cells[-1])) for cell in cells]  # Spreadsheets drop leading zeros.
    increasing = all(a < b for a, b in pairwise(numbers))
    if not increasing or len({len(cell) for cell in digits}) > 1 or len(cells) < 4:
        return False
    return len(cells) == math.prod(int(max(place)) + 1 for place in zip(*digits, strict=True))


def _is_state_shape(height: int, width: int) -> bool:
    return height == width or 1 in (height, width)


def _names_parts(cells: list[str]) -> bool:
    return len(cells) >= 2 and bool(
        _REAL_NAME.search(cells[-2]) and _IMAGINARY_NAME.search(cells[-1])
    )


def _without_indices(body: list[Row], header: Row | None, two_parts: bool) -> list[Row]:
    """Drop a first row that numbers the columns, and a first column that names the rows."""
    first, height, width = body[0], len(body), len(body[-1].cells)
    if height > 1:
        cornered = not resembles_number(first.cells[0]) and _is_index(first.cells[1:])
        counted = _is_index(first.cells) and len(first.cells) > 1
        if (cornered and len(first.cells) == width) or (
            counted
            and len(first.cells) in (width, width - 1)
            and height in (2, len(first.cells) + 1)
            and (height, width) != (2, 2)
        ):
            header, body, height = first, body[1:], height - 1
    column = [row.cells[0] for row in body]
    if width > 1 and all(cell and not resembles_number(cell) for cell in column):
        _check_labels(body, header)
    elif width > 1 and _is_index(column):
        has_corner = header is not None and not header.cells[0] and len(header.cells) == width
        needed = width == 3 if two_parts else not _is_state_shape(height, width)
        if not (needed or (has_corner and height == 1)):
            return body
    else:
        return body
    return [Row(row.line, row.cells[1:]) for row in body]


def _check_labels(body: list[Row], header: Row | None) -> None:
    labels = [row.cells[0] for row in body]
    _check_order([(row.line, row.cells[0]) for row in body])
    if len(body[-1].cells) == 2:
        # Beside a column ket, a setting such as `gamma, 0.3` would pass for an amplitude.
        patterns = [len(re.sub(r"[0-9]+", "0", label)) for label in labels]
        for row, pattern in zip(body, patterns, strict=True):
            if pattern != patterns[len(patterns) // 2]:
                raise InputError(
                    f"line {row.line}: {row.cells[0]!r} is unlike the other row labels; "
                    "start the line with # if it is no amplitude, or else remove the labels"
                )
    names = header.cells[-len(labels) :] if header else labels
    if header and names != labels and sorted(names) == sorted(labels):
        raise InputError(
            f"line {header.line}: the columns are in the order {', '.join(names)} and the rows in "
            f"the order {', '.join(labels)}; list both in the same order"
        )


def _check_order(labels: list[tuple[int, str]]) -> None:
    """Refuse numbered labels, such as |00>, |10>, |01>, |11>, that are out of order."""
    for (_, earlier), (line, later) in pairwise(labels):
        a, b = (re.fullmatch(r"(\D*)([0-9]{1,12})(\D*)", label) for label in (earlier, later))
        if a and b and (a[1] or a[3]) and a.group(1, 3) == b.group(1, 3) and int(a[2]) > int(b[2]):
            raise InputError(
                f"line {line}: the label {later!r} comes after {earlier!r}; entries are read by "
                "position, so list them in increasing order, or remove the labels"
            )


def _values(body: list[Row], decimal_comma: bool) -> np.ndarray:
    widths = [len(row.cells) for row in body]
    width = max(set(widths), key=lambda candidate: (widths.count(candidate), candidate))
    known: dict[str, complex | None] = {}
    for row in body:
        for column, cell in enumerate(row.cells, start=1):
            if cell not in known:
                known[cell] = parse_number(cell, decimal_comma=decimal_comma)
            if known[cell] is None:
                raise InputError(_not_a_number(row.line, column, cell))
        if len(row.cells) != width:
            raise InputError(
                f"line {row.line} has {len(row.cells)} entries, but line "
                f"{body[widths.index(width)].line} has {width}; every row needs the same number, "
                "with zeros written out"
            )
    values = np.array([[known[cell] for cell in row.cells] for row in body], dtype=np.complex128)
    if any("," in cell for cell in known):
        _check_decimal_commas(body, values)
    return values


def _check_decimal_commas(body: list[Row], values: np.ndarray) -> None:
    cells = [(row.line, cell) for row in body for cell in row.cells]
    commas = [(line, cell) for line, cell in cells if "," in cell]
    line, cell = commas[0]
    for other_line, other in cells:
        if "." in other:
            raise InputError(
                f"line {line} has {cell!r} with a comma and line {other_line} has {other!r} with "
                "a point; use one decimal mark throughout, and no thousands separators"
            )
    grouped = all(re.fullmatch(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}", cell) for _, cell in commas)
    if grouped and np.abs(values).max() > 1:
        raise InputError(
            f"line {line}: {cell!r} may be {cell.replace(',', '.')} or {cell.replace(',', '')}; "
            "write decimal points, and no thousands separators"
        )


def _check_no_blank(rows: Sequence[Row], body: list[Row], length: int) -> None:
    """An empty cell beside a ket is padding, unless one more entry would make a usual size."""
    if math.isqrt(length + 1) ** 2 != length + 1 and (length + 1).bit_count() != 1:
        return
    for row in rows:
        beside = row.line == body[0].line if len(body) == 1 else len(row.cells) == 1
        if beside and "" in row.cells:
            raise InputError(
                f"line {row.line}: entry {row.cells.index('') + 1} is empty, beside {length} "
                "amplitudes; write 0 for a zero, or else remove the empty entry"
            )


def _check_lone_zero(body: list[Row], values: np.ndarray) -> None:
    """pandas heads an unnamed column with 0, and would not write an amplitude that way."""
    if values.shape[1] > 1 or body[0].cells != ["0"]:
        return
    rest = [row.cells[0] for row in body[1:]]
    if "0" not in rest and ("0.0" in rest or "0j" in rest or rest[0].startswith("(")):
        raise InputError(
            f"line {body[0].line}: '0' may be a column name or the first amplitude; "
            "delete it (in pandas, header=False) or write it as 0.0"
        )


def _not_a_number(line: int, column: int, cell: str) -> str:
    if not cell:
        return f"line {line}: entry {column} is empty; write 0 for a zero"
    return (
        f"line {line}: {cell[:40]!r} is not a finite number; write entries like 0.5, -1e-3 or "
        "0.5+0.25j, and start a line of text with #"
    )


def _shape_message(body: list[Row], header: Row | None) -> str:
    height, width = len(body), len(body[0].cells)
    message = (
        f"lines {body[0].line} to {body[-1].line} hold {height} x {width} numbers, but a state "
        "must be a square matrix, or a ket in one row or one column"
    )
    if width == 2:
        message += "; if these are real and imaginary parts, put the header `re,im` above them"
    elif width == 2 * height or height == 2 * width:
        message += "; write real and imaginary parts as one entry, like 0.5+0.25j"
    elif header is not None and height == width - 1:
        message += f"; line {header.line} was read as a header"
    return message
