"""CSV and other text.

Every way of cutting the lines into cells is tried. The text is accepted when those that give a
result agree, so no separator or decimal mark is ever picked by a guess.
"""

import csv
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lochtorch import limits
from lochtorch.errors import InputError, TooLargeError
from lochtorch.readers.contents import ChoiceError, Entry, Table
from lochtorch.readers.formats.blocks import to_entries
from lochtorch.readers.formats.cells import MAX_CELLS, MAX_ROWS
from lochtorch.readers.formats.headings import Row
from lochtorch.readers.formats.printed import Line, as_rows, as_stated, is_header
from lochtorch.readers.labels import named_part
from lochtorch.readers.numerals import MAX_LENGTH, PLAIN, pairs_to_numbers, parse_number

# Spreadsheet errors such as #N/A are failed entries, not comments.
_COMMENT = re.compile(
    r'(?:^"?|(?<=\s))(?:#(?!N/A|NV|DIV/0!|[A-Z]+[!?])|//).*|^\s*"?(?:[%!]|```).*|(?<=\s)%\s*[^\W\d].*'
)
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", "&": "ampersands"}


class _Dialect(NamedTuple):
    name: str
    split: Callable[[str], list[str]]
    decimal_comma: bool = True


def interpreted_text(text: str, interpret: Callable[[list[Entry]], Table]) -> Table:
    """What ``interpret`` makes of the text, or an `InputError` that names the line."""
    lines, comments, declared = _lines(text)
    lines = as_rows(lines)
    readings: list[tuple[_Dialect, list[Row], Table]] = []
    failures: list[tuple[tuple[bool, int], InputError]] = []
    for dialect in _dialects(lines, declared):
        rows = [
            Row(number, [line], printed=True)
            if is_header(line)
            else Row(number, [_unquoted(cell) for cell in dialect.split(line)])
            for number, line in lines
        ]
        try:
            entries = [
                as_stated(e.but(text=comments + e.text)) if isinstance(e, Table) else e
                for e in to_entries(rows, decimal_comma=dialect.decimal_comma)
            ]
            readings.append((dialect, rows, interpret(entries)))
        except InputError as error:
            fit = isinstance(error, ChoiceError), _digits_understood(rows, dialect)
            failures.append((fit, error))
    if not readings:
        raise max(failures, key=lambda failure: failure[0])[1]
    readings = [reading for reading in readings if reading[2].values.ndim > 1] or readings
    (first, first_rows, table), *others = readings
    for other, rows, other_table in others:
        if not np.array_equal(table.values, other_table.values):
            index = max((i for i, row in enumerate(rows) if row != first_rows[i]), default=0)
            raise InputError(
                f"line {lines[index][0]}: {lines[index][1][:40]!r} can be read with {first.name} "
                f"or with {other.name}; separate the entries by commas, with decimal points"
            )
    if declared is None and table.values.ndim == 1:
        _check_not_two_columns(lines, table.values)
    return table


def _lines(text: str) -> tuple[list[Line], tuple[str, ...], str | None]:
    """The numbered lines, the comments, and the separator that a `sep=` line declares."""
    lines: list[Line] = []
    comments: list[str] = []
    declared = None
    number, position = 1, 0
    text = text.translate(PLAIN)
    for match in re.finditer(r"[^\n]+", text):
        number += text.count("\n", position, match.start())
        position = match.start()
        comment = _COMMENT.search(match[0])
        if comment and len(comments) < MAX_ROWS:
            comments.append(comment[0])
        line = match[0][: comment.start() if comment else None].rstrip()
        if name := re.fullmatch(r"# name: (\w+)", match[0]):  # Octave saves a variable so.
            line = f"{name[1]} ="
        if not lines and (found := re.fullmatch(r'"?sep=(.)"?[,;\s]*', match[0], re.IGNORECASE)):
            declared = found[1]
        elif line.strip(" \t,;"):
            lines.append((number, line))
        elif comment and _heads_parts(heading := comment[0].lstrip('"#%!/ \t')):
            lines.append((number, heading))
        if len(lines) > MAX_ROWS:
            raise _too_many(f"there are more than {MAX_ROWS} rows")
    return lines, tuple(comments), declared


def _heads_parts(comment: str) -> bool:
    """Whether a comment is a heading such as `Real part` or `re im`, as numpy.savetxt writes."""
    words = re.split(r"[\s,;]+", comment[:MAX_LENGTH].strip())
    return len(words) <= 4 and any(map(named_part, words)) and not re.search(r"[0-9\[{]", comment)


def _too_many(cause: str) -> TooLargeError:
    return TooLargeError(f"{cause}, and a state may have dimension {limits.MAX_STATE_DIMENSION}")


def _dialects(lines: list[Line], declared: str | None) -> Iterator[_Dialect]:
    if declared is not None:
        yield _Dialect(f"{declared!r} between entries", partial(_delimited, declared))
        return
    for mark, name in _SEPARATORS.items():
        if any(mark in line for _, line in lines):
            yield _Dialect(f"{name} between entries", partial(_delimited, mark))
    if any(pairs_to_numbers(line) for _, line in lines[-3:]):
        yield _Dialect("(re,im) pairs", lambda line: pairs_to_numbers(line) or [line], False)
    if not lines or not all(_is_padded(line) for _, line in lines):
        yield _Dialect("spaces between entries", _words)
    yield _Dialect("spaces inside complex numbers", _padded)
    yield _Dialect("one entry on each line", lambda line: [line])


def _limited(cells: list[str]) -> list[str]:
    if len(cells) > MAX_CELLS:
        raise _too_many(f"a row has more than {MAX_CELLS} entries")
    return cells


def _delimited(mark: str, line: str) -> list[str]:
    if mark == ",":
        line = line.removesuffix(";")
    if '"' not in line:
        return _limited(line.split(mark, MAX_CELLS))
    try:
        return _limited(next(csv.reader([line], delimiter=mark, skipinitialspace=True)))
    except (csv.Error, ValueError):
        return [line]


def _words(line: str) -> list[str]:
    """Split at spaces, but not inside quotes or parentheses, nor around the sign of `1 + 2i`."""
    line = re.sub(r" ?(±|\+/-) ?(?=[\d.])", r"\1", " ".join(line.split()))
    line = re.sub(r"(?<=[\d.]) ?([+-]) (?=[\d.ijIJ])|(?<=\d) (?=%)", r"\1", line)
    return _limited(re.findall(r'"[^"]{0,200}"(?!\S)|\([^()]{0,200}\)(?!\S)|\S+', line.rstrip(";")))


def _rejoin_padded(words: list[str]) -> list[str] | None:
    """Read `0.25+0.j 0.  +0.5j`, as NumPy prints it, if every entry then has both parts."""
    entries: list[str] = []
    for word in words:
        if entries and entries[-1][-1] not in "ij" and re.fullmatch(r"[+-][\d.].*|j", word):
            entries[-1] += word
        else:
            entries.append(word)
    if max(map(len, entries), default=0) > MAX_LENGTH:
        return None
    both = all(re.fullmatch(r"-?[\d.].*[\d.][+-][\d.].*[ij]|-?\d[+-]\d.*[ij]", e) for e in entries)
    return entries if both else None


def _is_padded(line: str) -> bool:
    """An entry with both parts and no space shows that the spaces in the others are padding."""
    words = _words(line)
    return bool(set(_rejoin_padded(words) or ()) & set(words))


def _padded(line: str) -> list[str]:
    words = _words(line)
    return _rejoin_padded(words) or words


def _unquoted(cell: str) -> str:
    """The cell without padding, quotes, or the marks by which spreadsheets keep it as text."""
    cell = cell.strip()
    if quoted := re.fullmatch(r"""=?"([^"]*)"|'([^']*)'?""", cell):
        return (quoted[1] or quoted[2] or "").strip()
    return cell


def _digits_understood(rows: list[Row], dialect: _Dialect) -> int:
    """How well a dialect fits, to choose whose complaint the user sees."""
    return sum(
        sum(map(str.isdigit, cell))
        for row in rows[:50]
        for cell in row.cells[:50]
        if parse_number(cell, decimal_comma=dialect.decimal_comma) is not None
    )


def _check_not_two_columns(lines: list[Line], ket: np.ndarray) -> None:
    """Lines like `1,0` are amplitudes with a decimal comma only if something else says so."""
    pairs = [(n, line) for n, line in lines if re.fullmatch(r"\s*-?\d+,(?:0|[1-9]\d{0,3})", line)]
    if len(pairs) == len(ket) and abs(np.linalg.norm(ket) - 1) > 0.02:
        number, line = pairs[0]
        raise InputError(
            f"line {number}: {line!r} may be one number with a decimal comma, or two numbers; "
            "write one amplitude on each line, with a decimal point, like 0.5+0.25j"
        )
