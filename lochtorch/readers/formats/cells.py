"""From rows of text cells to a table of numbers, with its titles and labels."""

import math
import re
from collections.abc import Sequence

import numpy as np

from lochtorch import limits
from lochtorch.errors import InputError
from lochtorch.readers.contents import Table, listing
from lochtorch.readers.formats.headings import (
    Row,
    names_parts,
    row_labels,
    split_off_text,
    starts_with_indices,
    without_side_columns,
)
from lochtorch.readers.labels import named_part
from lochtorch.readers.numerals import ERROR_BAR, MAX_LENGTH, last_digit, parse_number

MAX_ROWS = 5 * limits.MAX_STATE_DIMENSION
MAX_CELLS = 5 * limits.MAX_STATE_DIMENSION

_MARKED = re.compile(r"[%±]|\+/-|[0-9]\(")
_SETTING = re.compile(r"[:=] ?-?[0-9]+[.,][0-9]+$")  # `purity: 0.71` is a poor title.
_WORDED = re.compile(r"[a-z.]+ [-+]?[0-9][-+0-9.,eij]*")


def to_table(rows: Sequence[Row], *, decimal_comma: bool, titled: bool = False) -> Table:
    """Read one block of numbers, or raise `InputError` naming the line.

    It is named after its title if that says which part it is, or if ``titled``.
    """
    used, error_columns = without_side_columns([_trimmed(row) for row in rows if any(row.cells)])
    titles, body, footers = split_off_text(used)
    first_cell = body[0].filled[0]
    indent = min(next(i for i, cell in enumerate(row.cells) if cell) for row in body)
    body = [Row(row.line, row.cells[indent:]) for row in body]
    if starts_with_indices(body):
        titles.append(body.pop(0))
    header = titles[-1] if titles and not titles[-1].printed else None
    labels, body = row_labels(body, header)
    body, error_bars = _plain(body)
    values = _values(body, decimal_comma)
    names = header.filled if header else []
    width = values.shape[1]
    fits = 0 <= len(names) - width <= 2 and not set(names[:-width]) & set(names[-width:])
    columns = tuple(names[-width:]) if fits else ()
    if 1 in values.shape or (width == 2 and names_parts(names)):
        _check_ket(rows, body, values, first_cell, header, footers)
    texts = [row.text for row in titles if not row.printed]
    parts = [text for text in texts if named_part(text)]
    own_titles = texts[: len(texts) - bool(columns)] if titled else []
    own_titles.sort(key=lambda text: bool(_SETTING.search(text)))
    beside = [r for r in titles + footers if not r.printed and not (r is header and columns)]
    table = Table(
        values,
        name=(parts[-1:] or own_titles or [""])[0].strip(" =:")[:80],
        place=f"lines {body[0].line} to {body[-1].line}",
        rows=labels,
        columns=columns,
        text=(*(row.text for row in footers), *texts),
        headers=tuple(row.cells[0] for row in titles if row.printed),
        last_digit=last_digit(dict.fromkeys(cell for row in body for cell in row.cells)),
    )
    remark = "passed over the error bars" if error_bars or error_columns else ""
    return note_skipped_lines(table.but(remark=remark), beside)


def numbers_in(rows: list[Row], decimal_comma: bool) -> np.ndarray:
    """The cells of rows that hold nothing but numbers."""
    return _values(_plain(rows)[0], decimal_comma)


def _plain(body: list[Row]) -> tuple[list[Row], bool]:
    """The cells without error bars and with percentages written out, and whether any had a bar."""
    cells = {cell for row in body for cell in row.cells if len(cell) <= MAX_LENGTH}
    bare = {cell: ERROR_BAR.sub("", cell) for cell in filter(_MARKED.search, cells)}
    plain = {cell: re.sub(r"^([-+]?[0-9.,]+) ?%$", r"\1e-2", text) for cell, text in bare.items()}
    rows = [Row(row.line, [plain.get(cell, cell) for cell in row.cells]) for row in body]
    return rows, any(cell != text for cell, text in bare.items())


def note_skipped_lines(table: Table, rows: list[Row]) -> Table:
    """Name the lines beside the numbers: as a doubt if they hold numbers themselves."""
    rows = [row for row in rows if row.text.strip(" =:") != table.name]
    numeric = [
        any(parse_number(cell) is not None for cell in row.cells[:50] if re.search("[0-9]", cell))
        for row in rows
    ]
    for kind, wanted in (("remark", False), ("doubt", True)):
        lines = [str(row.line) for row, has in zip(rows, numeric, strict=True) if has == wanted]
        if lines:
            what = f"the {'numbers' if wanted else 'text'} in line{'s' * (len(lines) > 1)}"
            table = table.but(**{kind: f"passed over {what} {listing(lines)}"})
    return table


def _check_ket(
    rows: Sequence[Row],
    body: list[Row],
    values: np.ndarray,
    first_cell: str,
    header: Row | None,
    footers: list[Row],
) -> None:
    width = values.shape[1]
    # A matrix that lost an entry is no longer square. A ket has no such guard, so look closer.
    doubtful = [row for row in footers if len(" ".join(row.cells).split()) == 1]
    if header and width == 1 and _WORDED.fullmatch(" ".join(header.cells)):
        doubtful.append(header)
    if _WORDED.fullmatch(first_cell):
        doubtful.append(Row(body[0].line, [first_cell]))
    if doubtful:
        raise InputError(_not_a_number(doubtful[0].line, 1, " ".join(doubtful[0].cells)))
    _check_no_blank(rows, body, max(values.shape))
    _check_lone_zero(body, values)


def _trimmed(row: Row) -> Row:
    return row._replace(cells=row.cells[: max(i for i, cell in enumerate(row.cells) if cell) + 1])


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
    if values.shape[1] > 1 or len(body) == 1 or body[0].cells != ["0"]:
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
