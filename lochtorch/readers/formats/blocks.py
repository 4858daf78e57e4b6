"""A sheet of cells may hold several blocks of numbers, above or beside each other."""

import re
from contextlib import suppress
from itertools import pairwise

from lochtorch.errors import InputError
from lochtorch.readers.contents import Entry, NonArray, Table
from lochtorch.readers.formats.cells import to_table
from lochtorch.readers.formats.headings import Row, is_heading
from lochtorch.readers.formats.setting_rows import UnknownLabelError, settings_table
from lochtorch.readers.labels import named_part
from lochtorch.readers.numerals import resembles_number

_MOST_BLOCKS = 1000


def to_entries(rows: list[Row], *, decimal_comma: bool) -> list[Entry]:
    """The one table in the rows, or else each block under its title or its place."""
    try:
        counts = settings_table(rows, decimal_comma=decimal_comma)
    except UnknownLabelError:  # It may be the title of a further table.
        blocks = _blocks(rows)
        titled = all(is_heading(block[0]) for block in blocks)
        if not (titled and 1 < len(blocks) <= _MOST_BLOCKS):
            raise
        return _entries(blocks, decimal_comma)
    if counts is not None:
        if _is_matrix(counts[1]):  # It may be the state, with these numbers above or below it.
            with suppress(InputError):
                if 1 < len(blocks := _blocks(rows)) <= _MOST_BLOCKS:
                    return _entries(blocks, decimal_comma)
            with suppress(InputError):
                table = to_table(rows, decimal_comma=decimal_comma)
                if len(table.values) == table.values.shape[1]:
                    return [table]
        return [counts[0]]
    try:
        return [to_table(rows, decimal_comma=decimal_comma)]
    except InputError:
        blocks = _blocks(rows)
        # A word among the amplitudes of a ket is a mistake, not the title of a second one.
        titled = any(named_part(row.text) for row in rows if any(row.cells) and is_heading(row))
        if not 1 < len(blocks) <= _MOST_BLOCKS or not (titled or any(map(_is_matrix, blocks))):
            raise
    return _entries(blocks, decimal_comma)


def _blocks(rows: list[Row]) -> list[list[Row]]:
    bands = _bands([row for row in rows if any(row.cells)])
    return [block for band in bands for block in _side_by_side(band)]


def _entries(blocks: list[list[Row]], decimal_comma: bool) -> list[Entry]:
    found = [_entry(block, decimal_comma) for block in blocks]
    text = tuple(dict.fromkeys(line for e in found if isinstance(e, Table) for line in e.text))
    names = [entry.name for entry in found]
    for index, entry in enumerate(found):
        if isinstance(entry, Table):
            unique = entry.name and names.count(entry.name) == 1
            number = names[:index].count(entry.name)
            name = entry.name if unique else f"{entry.name or 'block'} {number}"
            found[index] = entry.but(name=name, text=(*text, *entry.text))
    return found


def _entry(block: list[Row], decimal_comma: bool) -> Entry:
    if found := settings_table(block, decimal_comma=decimal_comma):
        titles = (row.text for row in block[:1] if len(row.filled) == 1 or row in found[1])
        return found[0].but(name="".join(titles).strip(" =:")[:80])
    if all(map(is_heading, block)):
        text = " ".join(row.text for row in block)
        return NonArray(repr(text[:30]), text)
    try:
        return to_table(block, decimal_comma=decimal_comma, titled=True)
    except InputError:
        if not all(re.match(r"[^\W\d][^:=]*[:=]", row.text) or is_heading(row) for row in block):
            raise
        if _is_matrix(block):
            raise
    return NonArray(f"lines {block[0].line} to {block[-1].line}")  # Such as `purity: 0.7`.


def _is_matrix(block: list[Row]) -> bool:
    return sum(sum(map(resembles_number, row.cells[:20])) > 1 for row in block) > 1


def _bands(rows: list[Row]) -> list[list[Row]]:
    """Cut above a heading that follows numbers, and where a blank line comes with a new width."""
    bands = [rows[:1]]
    last = max((index for index, row in enumerate(rows) if not is_heading(row)), default=0)
    for index, (above, row) in enumerate(pairwise(rows), 1):
        apart = row.line > above.line + 1 and len(row.filled) != len(above.filled)
        if index <= last and not is_heading(above) and (is_heading(row) or apart):
            bands.append([])
        bands[-1].append(row)
    return bands


def _side_by_side(band: list[Row]) -> list[list[Row]]:
    """Cut before a column without numbers that follows one with numbers."""
    body = [row for row in band if not is_heading(row)]
    numeric = {
        i for row in body for i, cell in enumerate(row.cells) if cell and resembles_number(cell)
    }
    cuts = [0, *sorted(i + 1 for i in numeric if i + 1 not in numeric)]
    if len(cuts) <= 2 and not any(any(row.cells[cuts[-1] :]) for row in body):
        return [band]
    blocks = [
        [Row(row.line, row.cells[start:stop]) for row in band if any(row.cells[start:stop])]
        for start, stop in pairwise([*cuts[:_MOST_BLOCKS], None])
    ]
    return [block for block in blocks if block]
