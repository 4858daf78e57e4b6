"""The rows and columns of a block that hold titles and labels instead of numbers."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from lochtorch.errors import InputError
from lochtorch.readers.labels import basis, is_label, named_part, names_errors
from lochtorch.readers.numerals import resembles_number


class Row(NamedTuple):
    """The cells of one row, its line in the file, and whether a program printed it as a header."""

    line: int
    cells: list[str]
    printed: bool = False

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell]

    @property
    def text(self) -> str:
        """Those cells as one line."""
        return " ".join(self.filled)


def _has_label(row: Row) -> bool:
    return row.printed or not resembles_number(row.filled[0])


def _is_text(row: Row) -> bool:
    """Whether the row starts with a word, and words outnumber its numbers after that."""
    first, *rest = row.filled
    if len(rest) == 2 and is_label(first) and is_label(rest[0]) and resembles_number(rest[1]):
        return False  # One entry of a matrix, as in `HH, VV, 0.4`.
    return _has_label(row) and 2 * sum(map(resembles_number, rest)) <= len(rest)


def is_heading(row: Row) -> bool:
    """Whether the row is text, or labels the columns with digits."""
    cornered = not resembles_number(row.cells[0])
    if len(row.cells) < 4 + cornered or not (cornered or "00" in row.cells):
        return _is_text(row)
    return _is_text(row) or is_index([cell for cell in row.cells[cornered:] if cell])


def without_side_columns(rows: list[Row]) -> tuple[list[Row], bool]:
    """The rows without columns of error bars, and whether there were any.

    A list of entries also loses its line numbers, and names each entry's row before its column.
    """
    for start, header in enumerate(rows[:50]):
        names, below = header.cells, rows[start + 1 : start + 3]
        if not _is_text(header) or any(_is_text(r) or len(r.cells) != len(names) for r in below):
            continue
        kept = [i for i, name in enumerate(names) if i == 0 or not names_errors(name)]
        errors = len(names) - len(kept)
        if place := row_and_column(names):
            kept = [*place, *(i for i in kept if i > max(place))]
        elif 2 * errors < len(names) - 1 and not names_parts([names[i] for i in kept]):
            break  # A title may speak of errors, and have as many words as there are columns.
        narrowed = [
            row._replace(cells=[row.cells[i] for i in kept])
            if len(row.cells) == len(names)
            else row
            for row in rows[start:]
        ]
        return rows[:start] + narrowed, errors > 0
    return rows, False


def row_and_column(names: list[str]) -> tuple[int, int] | None:
    """Where the header of a list of entries names their row and their column, if it does."""
    words = [name.lower().replace("column", "col") for name in names[:3]]
    return (words.index("row"), words.index("col")) if {"row", "col"} <= set(words) else None


def split_off_text(rows: list[Row]) -> tuple[list[Row], list[Row], list[Row]]:
    """Separate the lines of text above and below the numbers from them."""
    stop = len(rows)
    while stop and _is_text(rows[stop - 1]):
        stop -= 1
    for index in range(stop - 1, 0, -1):  # Settings such as `fidelity, 0.9` below a matrix.
        row = rows[index]
        if not _is_text(row) and not (_has_label(row) and len(row.filled) == 2):
            stop = index + 1 if len(row.filled) > 3 else stop
            break
    if not stop:
        example = f" (line {rows[0].line} is {' '.join(rows[0].cells)[:40]!r})" if rows else ""
        raise InputError(f"there are no rows of numbers{example}")
    last = rows[stop - 1]
    start = 0
    for row in rows[: stop - 1]:
        unlike = len(row.cells) != len(last.cells)
        setting = _has_label(row) and unlike and (not _has_label(last) or len(row.filled) == 2)
        if not (_is_text(row) or setting):
            break
        start += 1
    return rows[:start], rows[start:stop], rows[stop:]


def is_index(cells: Sequence[str]) -> bool:
    """Whether the cells count from 0 or 1, or list a basis like 00, 01, 11, 10 once or twice."""
    if not cells or not all(re.fullmatch(r"[0-9]{1,12}", cell) for cell in cells):
        return False
    numbers = [int(cell) for cell in cells]
    if numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + len(cells))):
        return True
    distinct = list(dict.fromkeys(cells))
    if len(distinct) < 4 or len(cells) not in (len(distinct), 2 * len(distinct)):
        return False
    if any(len(cell) > 1 and cell[0] == "0" for cell in cells):
        return True
    try:
        found = basis(distinct)
    except InputError:
        return False
    return found is not None and min(numbers) in (0, 1, 11, 111, 1111)


def names_parts(cells: list[str]) -> bool:
    """Whether a header ends with a real and an imaginary column."""
    return {named_part(cell) for cell in cells[-2:]} == {"real", "imaginary"}


def starts_with_indices(body: list[Row]) -> bool:
    """Whether the first row numbers the columns."""
    first, height, width = body[0].cells, len(body), len(body[-1].cells)
    if height == 1:
        return False
    if not resembles_number(first[0]) and is_index(first[1:]):
        label = body[1].cells[0]
        amplitude = width == 2 and len(first[0]) == len(label) and not resembles_number(label)
        return len(first) == width and not amplitude  # `HH, 1` starts a ket.
    fits = height in (2, len(first) + 1) or (len(first) >= 4 and height != width)
    as_wide = len(first) > 1 and len(first) in (width, width - 1)
    return is_index(first) and as_wide and fits and (height, width) != (2, 2)


def row_labels(body: list[Row], header: Row | None) -> tuple[tuple[str, ...], list[Row]]:
    """Take off a column that names the rows, or two that name each entry's row and column."""
    height, width = len(body), len(body[-1].cells)
    last = [row.cells[-1] for row in body]
    starts_with_number = width > 2 and resembles_number(body[0].cells[0])
    if starts_with_number and not any(map(resembles_number, last)) and basis(last):
        return tuple(last), [Row(row.line, row.cells[:-1]) for row in body]
    column = [row.cells[0] for row in body]
    pairs = [" ".join(row.cells[:2]) for row in body]
    firsts, seconds = set(column), {cell for row in body for cell in row.cells[1:2]}
    count = 0
    lists_entries = firsts == seconds and len(set(pairs)) == len(firsts) ** 2 == height
    if width in (3, 4) and height > 4 and lists_entries:
        count = 2
    elif width > 1 and all(cell and not resembles_number(cell) for cell in column):
        count = 1
        if width == 2 or (width == 3 and height > 3):
            _check_alike(body)
    elif width > 1 and is_index(column):
        has_corner = header is not None and not header.cells[0] and len(header.cells) == width
        two_parts = header is not None and names_parts(header.cells) and width <= 3
        needed = width == 3 if two_parts else height not in (1, width)
        count = int(needed or (has_corner and height == 1))
    labels = ((), tuple(column), tuple(pairs))[count]
    return labels, [Row(row.line, row.cells[count:]) for row in body]


def _check_alike(body: list[Row]) -> None:
    """Beside a column ket, a setting such as `gamma, 0.3` would pass for an amplitude."""
    patterns = [len(re.sub(r"[0-9]+", "0", row.cells[0])) for row in body]
    for row, pattern in zip(body, patterns, strict=True):
        if pattern != patterns[len(patterns) // 2]:
            raise InputError(
                f"line {row.line}: {row.cells[0]!r} is unlike the other row labels; "
                "start the line with # if it is no amplitude, or else remove the labels"
            )
