"""Excel's .xlsx workbooks. A sheet is read like a CSV file."""

import warnings
from contextlib import closing
from typing import IO, Any

from lochtorch.errors import InputError, TooLargeError
from lochtorch.readers.contents import Budget, Entry, NonArray, Table, child
from lochtorch.readers.formats.blocks import to_entries
from lochtorch.readers.formats.cells import MAX_CELLS, MAX_ROWS
from lochtorch.readers.formats.headings import Row
from lochtorch.readers.numerals import PLAIN, resembles_number

_ROWS_OF_A_SHEET = 2**20


def entries(stream: IO[bytes], budget: Budget) -> list[Entry]:
    """The blocks of numbers on every sheet, under the sheet's name."""
    import openpyxl

    found: list[Entry] = []
    with (
        warnings.catch_warnings(action="ignore"),  # It remarks on styles and on extensions.
        closing(openpyxl.load_workbook(stream, True, data_only=True, keep_links=False)) as values,
        closing(openpyxl.load_workbook(stream, True, keep_links=False)) as formulas,
    ):
        for sheet, written in zip(values.worksheets, formulas.worksheets, strict=True):
            budget.visit(0)
            try:
                found += _named(sheet.title, _rows(sheet, written, budget))
            except InputError as error:
                found.append(NonArray(sheet.title, error=error))
    return found


def _named(title: str, rows: list[Row]) -> list[Entry]:
    cells = [cell for row in rows for cell in row.cells if cell]
    if not any(map(resembles_number, cells)):
        return [NonArray(title, " ".join(cells))] if cells else []
    first, *others = blocks = to_entries(rows, decimal_comma=True)
    if not others and isinstance(first, Table):
        return [first.but(name=child(title, first.name) if first.name else title)]
    return [
        block.but(name=name) if isinstance(block, Table) else block._replace(name=name)
        for block in blocks
        for name in [child(title, block.name)]
    ]


def _rows(sheet: Any, written: Any, budget: Budget) -> list[Row]:
    """The cells as text. A formula whose value was never computed stands as it is written."""
    rows: list[Row] = []
    sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
    written.reset_dimensions()
    for line, (values, formulas) in enumerate(zip(sheet.values, written.values, strict=True), 1):
        budget.spend(8 * (1 + len(values)))
        if len(rows) > MAX_ROWS or len(values) > MAX_CELLS or line > _ROWS_OF_A_SHEET:
            raise TooLargeError(
                f"it has more than {MAX_ROWS} rows or {MAX_CELLS} columns, the limit"
            )
        cells = [a if a is not None else b for a, b in zip(values, formulas, strict=True)]
        if any(cell is not None for cell in cells):
            rows.append(Row(line, [_text(cell) for cell in cells]))
    return rows


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell)[:1000].translate(PLAIN).strip().removeprefix("# ")
