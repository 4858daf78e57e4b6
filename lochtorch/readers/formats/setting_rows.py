"""Rows of cells whose labels name measurement settings, as one table with a label for each row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lochtorch.errors import InputError
from lochtorch.quantum.likeness import Likeness, is_normalised, likeness
from lochtorch.readers.contents import Table, listing
from lochtorch.readers.formats.cells import note_skipped_lines, numbers_in
from lochtorch.readers.formats.headings import Row, is_index
from lochtorch.readers.labels import name_words, names_counts
from lochtorch.readers.numerals import parse_number, resembles_number
from lochtorch.readers.settings import KNOWN, PAULI, are_settings, spans_bases, symbols

_WIDEST = 256
_OUTCOME = re.compile(r"[01]{1,3}|[+-]1|0x[0-7]")
_BAR = re.compile(r" ?(?:±|\+/-) ?(\S+)$")
_PARTIES = {word: word[0] for word in ("a", "alice", "b", "bob", "c", "charlie", *"0123")}


class UnknownLabelError(InputError):
    """A row among the settings has another label. It may be the title of a further table."""


@dataclass(frozen=True, eq=False)
class SettingsTable(Table):
    """Numbers with a setting's label in ``rows``. A column without a header has the name ""."""


def settings_table(rows: Sequence[Row], *, decimal_comma: bool) -> tuple[Table, list[Row]] | None:
    """The table and the other rows, or None if no labels down or across name settings."""
    rows = [row for row in rows if any(row.cells) and not row.printed]
    if not rows or max(len(row.filled) for row in rows) > _WIDEST:
        return None
    if found := _downwards(rows, decimal_comma):
        return found
    for start, head in enumerate(rows[:50]):
        labels = [label for cell in head.filled if (label := symbols(cell))]
        if len(labels) > 3 and are_settings(labels):
            block = [row for row in rows[start:] if len(row.filled) >= len(labels)]
            width = max(len(row.cells) for row in block)
            padded = ([""] * (width - len(row.cells)) + row.cells for row in block)
            turned = [Row(head.line, list(cells)) for cells in zip(*padded, strict=True)]
            if found := _downwards([row for row in turned if any(row.cells)], decimal_comma):
                return found[0], [row for row in rows if row not in block]
    return None


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _downwards(rows: list[Row], decimal_comma: bool) -> tuple[Table, list[Row]] | None:
    if len(rows) > 2 and len(rows[1].filled) == 1 and _spans_bases(rows[0]):
        rows = [rows[0], *rows[2:]]  # pandas names the index on a line of its own.
    grid = _Grid(rows, decimal_comma)
    if (span := grid.span()) is None:
        return None
    first, last = span
    body = [
        row for row in rows[first : last + 1] if not first or row.cells != rows[first - 1].cells
    ]
    names, headers = grid.names(first, body)
    labels = [grid.label(row, _by_party(grid.labels, names)) for row in body]
    known = [own for label in labels if (own := symbols(label))]
    levels = re.search("[xyz]", "".join(labels)) and set(filter(None, map(symbols, names))) >= set(
        known
    )
    if levels or not (are_settings(known) or any(map(names_counts, names))):
        return None
    for row, label in zip(body, labels, strict=True):
        if not symbols(label) or not all(_cell(row, column) for column in grid.labels):
            raise UnknownLabelError(
                f"line {row.line}: the label {label.strip()[:40]!r} is unknown; a setting is "
                f"written with {KNOWN}"
            )
    cells = {i: [_cell(row, i) for row in body] for i in range(len(names)) if i not in grid.labels}
    labels = _with_outcomes(labels, cells, names)
    numeric = [i for i, column in cells.items() if any(map(grid.is_number, column))]
    numbering = [i for i in numeric if is_index(cells[i]) and "dur" not in names[i].lower()]
    numeric = [i for i in numeric if i not in numbering] or numeric
    lines = [Row(row.line, [_cell(row, i) for i in numeric]) for row in body]
    table: Table = SettingsTable(
        numbers_in(lines, decimal_comma),
        place=f"lines {body[0].line} to {body[-1].line}",
        rows=tuple(labels),
        columns=tuple(names[i] for i in numeric),
    )
    if _is_state(table):
        return None
    if len(heads := [names[i] for i in _by_party(grid.labels, names) if names[i]]) > 1:
        table = table.but(remark=f"labels from {listing(heads)}")
    if len(numeric) == 1 and all(bars := [_BAR.search(row.cells[0]) for row in lines]):
        errors = [Row(row.line, [bar[1]]) for row, bar in zip(lines, bars, strict=True) if bar]
        values = np.hstack([table.values, numbers_in(errors, decimal_comma)])
        table = table.but(values=values, columns=(*table.columns, "error"))
    parties = [_PARTIES[w] for w in name_words(names[grid.labels[0]]) if w in _PARTIES]
    if parties == ["b", "a"] and all(
        map(symbols, table.columns)
    ):  # The corner says that B has the rows.
        table = table.but(values=table.values.T, rows=table.columns, columns=table.rows)
    _check_no_thousands(lines)
    rest = rows[: first - headers] + rows[last + 1 :]
    return note_skipped_lines(table, rest), rest


class _Grid:
    """Rows of cells, and the columns ``labels`` that have symbols and few other words."""

    def __init__(self, rows: list[Row], decimal_comma: bool) -> None:
        self._rows, self._decimal_comma = rows, decimal_comma
        numbered = [row for row in rows if any(map(resembles_number, row.cells[:14]))]
        self.labels = []
        for column in range(12):
            cells = (_cell(row, column) for row in numbered)
            words = [cell for cell in cells if cell and parse_number(cell) is None]
            # Digits and signs with commas or spaces are numbers that were not cut apart.
            known = [
                w for w in words if symbols(w) and not re.fullmatch(r"[-\d.,\s]*\d[-\d.,\s]*", w)
            ]
            if len(known) > 1 and 3 * len(known) > len(words):
                self.labels.append(column)

    def is_number(self, cell: str) -> bool:
        number = parse_number(_BAR.sub("", cell), decimal_comma=self._decimal_comma)
        return number is not None and any(map(str.isdigit, cell))  # I is no number here.

    def label(self, row: Row, order: list[int] | None = None) -> str:
        return " ".join(_cell(row, column) for column in order or self.labels)

    def _figures(self, row: Row) -> list[str]:
        return [c for i, c in enumerate(row.cells) if i not in self.labels and self.is_number(c)]

    def _is_header(self, row: Row) -> bool:
        figures = self._figures(row)
        return not figures or (len(figures) > 3 and is_index(figures[-4:])) or _spans_bases(row)

    def span(self) -> tuple[int, int] | None:
        """The first and the last row of settings, with those that have a fault."""
        rows = self._rows
        named = [i for i, row in enumerate(rows) if symbols(self.label(row)) and self._figures(row)]
        named = [i for i in named if not _spans_bases(rows[i])]
        if len(named) < 3:
            return None
        first, last, usual = named[0], named[-1], rows[named[1]]

        def belongs(row: Row, above: Row | None = None) -> bool:
            alike = len(self.label(row)) == len(self.label(usual))
            if alike and symbols(self.label(row)) and not self._figures(row):
                heads = sum(bool(symbols(cell)) for cell in row.cells) > len(self.labels) + 1
                return not (heads or any(map(names_counts, row.cells)))
            whole = len(self._figures(row)) == len(self._figures(usual))
            headed = above and self._is_header(above) and len(above.filled) == len(row.filled)
            return whole and not self._is_header(row) and bool(alike or headed)

        while first and belongs(rows[first - 1], rows[first - 2] if first > 1 else None):
            first -= 1
        while last + 1 < len(rows) and belongs(rows[last + 1]):
            last += 1
        return first, last

    def names(self, first: int, body: list[Row]) -> tuple[list[str], int]:
        """The name of each column, and the rows that give them. A second may have the units."""
        width = max(max(i for i, cell in enumerate(row.cells) if cell) + 1 for row in body)
        found: list[list[str]] = []
        for head in reversed(self._rows[max(first - 2, 0) : first]):
            cells, corner = head.cells, [""] * (self.labels[-1] + 1)
            if len(cells) != len(body[0].cells) and len(corner + head.filled) == width:
                cells = corner + head.filled
            fits = len(cells) == len(body[0].cells) or width == len(cells)
            if not (fits and self._is_header(head) and any(cells[len(corner) :] or cells[:-1])):
                break
            found.insert(0, cells)
        if len(found) == 2 and len(found[0]) == len(found[1]):
            kinds = [len(set(filter(None, map(symbols, own)))) for own in found]
            if max(kinds) > 3:
                return found[kinds[1] >= kinds[0]], 2
            return [f"{a} ({b})" if a and b else a or b for a, b in zip(*found, strict=True)], 2
        return (found[-1], 1) if found else ([""] * width, 0)


def _spans_bases(row: Row) -> bool:
    """Whether the row lists one party's kets."""
    return spans_bases([own[0] for cell in row.filled if len(own := symbols(cell) or ()) == 1])


def _by_party(columns: list[int], names: list[str]) -> list[int]:
    """The columns in the order of the parties, if their headers name those."""
    ranks = [[_PARTIES[w] for w in name_words(names[i]) if w in _PARTIES] for i in columns]
    return [i for _, i in sorted(zip(ranks, columns, strict=True))] if all(ranks) else columns


def _with_outcomes(labels: list[str], cells: dict[int, list[str]], names: list[str]) -> list[str]:
    """Join to bases the columns of their outcomes, as 01, 0x1, or 1 and -1, and take those out."""
    bases = symbols(labels[0]) or ()
    if not set(bases) <= PAULI or 2 * len(set(labels)) > len(labels):
        return labels
    found = [i for i, own in list(cells.items())[:-1] if all(map(_OUTCOME.fullmatch, own))]
    found = [i for i in found if len(set(cells[i])) > 1 and not names_counts(names[i])]
    digits = len(bases) if len(found) == 1 else 1
    if digits * len(found) != len(bases) or (digits > 1 and set(cells[found[0]]) == {"0", "1"}):
        return labels
    for column in map(cells.pop, _by_party(found, names)):
        signs = {"1": "+", "+1": "+", "-1": "-"} if "-1" in column else {}
        outcomes = [signs.get(cell) or outcome_bits(cell, digits) for cell in column]
        labels = [f"{label} {outcome}" for label, outcome in zip(labels, outcomes, strict=True)]
    return labels


def outcome_bits(text: str, qubits: int) -> str:
    """An outcome with the leading zeros that a spreadsheet drops, also from hexadecimal."""
    if re.fullmatch(r"0x[0-9a-f]{1,2}", text):
        text = f"{int(text, 16):b}"
    return text.zfill(qubits) if text.isdecimal() else text


def _is_state(table: Table) -> bool:
    """Whether the labels may be the levels of a state, as x, y and z are, and the numbers one."""
    known = [own for row in table.rows if (own := symbols(row))]
    if are_settings(known) and not re.search("[xyz]", "".join(table.rows)):
        return False
    values = table.values
    square = values.shape[0] == values.shape[1] and likeness(values) >= Likeness.NEAR
    return square or is_normalised(values, 1e-2) or bool(np.any(values.imag))


def _check_no_thousands(rows: list[Row]) -> None:
    for column in zip(*(row.cells for row in rows), strict=True):
        grouped = [cell for cell in column if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell)]
        if grouped and all(cell in grouped or re.fullmatch(r"\d{1,3}", cell) for cell in column):
            raise InputError(
                f"line {rows[column.index(grouped[0])].line}: {grouped[0]!r} may be a decimal or "
                f"{grouped[0].replace('.', '')}; write no thousands separators, or more decimals"
            )
