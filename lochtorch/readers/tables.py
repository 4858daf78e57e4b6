"""A ket or a matrix from CSV or text.

Every way of cutting the lines into cells is tried. The text is accepted when those that give a
state's shape agree, so no separator or decimal mark is ever picked by a guess.
"""

import csv
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lochtorch import limits
from lochtorch.errors import InputError, TooLargeError
from lochtorch.readers.cells import Row, to_array
from lochtorch.readers.numerals import MAX_LENGTH, pairs_to_numbers, parse_number

Line = tuple[int, str]

_PLAIN = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000\f\v", " ")
    | dict.fromkeys("\u00ad\u200b\u200c\u200d\u200e\u200f\u2060", "")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u2148\U0001d456", "i")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1C)}
    | dict.fromkeys((chr(code) for code in range(0xDC80, 0xDD00)), "\ufffd")
)
# Spreadsheet errors such as #N/A are failed entries, not comments.
_COMMENT = re.compile(
    r'(?:^"?|(?<=\s))(?:#(?!N/A|NV|DIV/0!|[A-Z]+[!?])|//).*|^\s*"?(?:[%!]|```).*|(?<=\s)%\s*[^\W\d].*'
)
_SPARE_LINES = 1000


class _Dialect(NamedTuple):
    name: str
    split: Callable[[str], list[str]]
    decimal_comma: bool = True


def parse_table(text: str) -> np.ndarray:
    """Read a ket (1-D) or a square matrix, or raise `InputError` naming the line."""
    lines, declared = _lines(text)
    lines = _unbracketed(lines)
    readings: list[tuple[_Dialect, list[Row], np.ndarray]] = []
    failures: list[tuple[int, InputError]] = []
    for dialect in _dialects(lines, declared):
        rows = [
            Row(number, [_bare(cell) for cell in dialect.split(line)]) for number, line in lines
        ]
        try:
            readings.append((dialect, rows, to_array(rows, decimal_comma=dialect.decimal_comma)))
        except InputError as error:
            failures.append((_digits_understood(rows, dialect), error))
    if not readings:
        raise max(failures, key=lambda failure: failure[0])[1]
    readings = [reading for reading in readings if reading[2].ndim == 2] or readings
    (first, first_rows, values), *others = readings
    for other, rows, other_values in others:
        if not np.array_equal(values, other_values):
            index = max(i for i, row in enumerate(rows) if row != first_rows[i])
            raise InputError(
                f"line {lines[index][0]}: {lines[index][1][:40]!r} can be read with {first.name} "
                f"or with {other.name}; separate the entries by commas, with decimal points"
            )
    if declared is None and values.ndim == 1:
        _check_not_two_columns(lines, values)
    return values


def _lines(text: str) -> tuple[list[Line], str | None]:
    """The numbered lines without comments, and the separator that a `sep=` line declares."""
    lines: list[Line] = []
    declared = None
    most = limits.MAX_STATE_DIMENSION
    number, position = 1, 0
    text = text.translate(_PLAIN)
    for match in re.finditer(r"[^\n]+", text):
        number += text.count("\n", position, match.start())
        position = match.start()
        if not lines and (found := re.fullmatch(r'"?sep=(.)"?[,;\s]*', match[0], re.IGNORECASE)):
            declared = found[1]
        elif (line := _COMMENT.sub("", match[0]).rstrip()).strip(" \t,;"):
            lines.append((number, line))
        if len(lines) > most + _SPARE_LINES:
            raise TooLargeError(f"there are more than {most} rows, the limit for a state")
    return lines, declared


def _unbracketed(lines: list[Line]) -> list[Line]:
    """Turn a Python, MATLAB or Mathematica literal into one line per row."""
    opening = re.compile(r"\s*(?:[\w.]+\s*=\s*)?(?P<call>[\w.]+\(\s*)?(?P<bracket>[\[{])[^a-hk-z]")
    for start, (_, line) in enumerate(lines):
        if found := opening.match(line + " "):
            break
        if start == _SPARE_LINES:
            return lines
    else:
        return lines
    numbers = [number for number, _ in lines[start:]]
    text = "\n".join(line for _, line in lines[start:])[found.start("bracket") :]
    end = max(text.rfind("]"), text.rfind("}"))
    if text.count("[") + text.count("{") != text.count("]") + text.count("}"):
        raise InputError(f"line {numbers[0]}: the brackets that open here do not match up")
    if not re.fullmatch(r"(?:,\s*dtype=[\w.]+)?[\s);,]*", text[end + 1 :]):
        raise InputError(
            f"line {numbers[text.count(chr(10), 0, end)]}: {text[end + 1 :].strip()[:40]!r} "
            "follows the closing bracket; write the entries themselves, and nothing after them"
        )
    text = re.sub(r"(?<=[\s,])\.\.\.\n", "\0", text[: end + 1])  # MATLAB continues the row.
    if re.search(r"[\[{]", text[1:]):
        pieces = list(re.finditer(r"(?<=[\[{])[^\[\]{}]*(?=[\]}])", text))
        if stray := re.search(r"[^\s,;\0\[\]{}]+", re.sub(r"[\[{][^\[\]{}]*[\]}]", "", text)):
            raise InputError(
                f"line {numbers[0]}: {stray[0][:40]!r} stands between the bracketed rows; "
                "write each entry as a plain number"
            )
    elif ";" not in text and (found["call"] or text[0] == "{" or ",\n" in text):
        pieces = list(re.finditer(r"[^\[\]{}]+", text))
    elif re.fullmatch(r"(?:[^,;\n]{50,75}\n )+[^,;\n]{1,75}", text):
        raise InputError(
            f"line {numbers[0]}: this may be a ket that NumPy wrapped, or the rows of a matrix; "
            "write a ket on one line, or end each row of a matrix with a semicolon"
        )
    else:
        pieces = list(re.finditer(r"[^\[\];\n]+", text))
    if len(pieces) > limits.MAX_STATE_DIMENSION + _SPARE_LINES:
        raise TooLargeError(f"there are more than {limits.MAX_STATE_DIMENSION} rows")
    rows, index, position = lines[:start], 0, 0
    for piece in pieces:
        index += sum(text.count(end, position, piece.start()) for end in "\n\0")
        position = piece.start()
        rows.append((numbers[index], re.sub(r"[\n\0\t]", " ", piece[0]).strip()))
    return rows


def _dialects(lines: list[Line], declared: str | None) -> Iterator[_Dialect]:
    if declared is not None:
        yield _Dialect(f"{declared!r} between entries", partial(_delimited, declared))
        return
    for mark, name in (("\t", "tabs"), (";", "semicolons"), (",", "commas"), ("|", "bars")):
        if any(mark in line for _, line in lines):
            yield _Dialect(f"{name} between entries", partial(_delimited, mark))
    if any(pairs_to_numbers(line) for _, line in lines[-3:]):
        yield _Dialect("(re,im) pairs", lambda line: pairs_to_numbers(line) or [line], False)
    if not lines or not all(_is_padded(line) for _, line in lines):
        yield _Dialect("spaces between entries", _words)
    yield _Dialect("spaces inside complex numbers", _padded)
    yield _Dialect("one entry on each line", lambda line: [line])


def _limited(cells: list[str]) -> list[str]:
    if len(cells) > 2 * limits.MAX_STATE_DIMENSION:
        raise TooLargeError(
            f"a row has more than {limits.MAX_STATE_DIMENSION} entries, the limit for a state"
        )
    return cells


def _delimited(mark: str, line: str) -> list[str]:
    if mark == ",":
        line = line.removesuffix(";")
    if '"' not in line:
        return _limited(line.split(mark, 2 * limits.MAX_STATE_DIMENSION))
    try:
        return _limited(next(csv.reader([line], delimiter=mark, skipinitialspace=True)))
    except (csv.Error, ValueError):
        return [line]


def _words(line: str) -> list[str]:
    """Split at spaces, but not inside quotes or parentheses, nor around the sign of `1 + 2i`."""
    line = re.sub(r"(?<=[\d.]) ?([+-]) (?=[\d.ijIJ])", r"\1", " ".join(line.split()))
    return _limited(re.findall(r'"[^"]{0,200}"(?!\S)|\([^()]{0,200}\)(?!\S)|\S+', line.rstrip(";")))


def _joined(words: list[str]) -> list[str] | None:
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
    return bool(set(_joined(words) or ()) & set(words))


def _padded(line: str) -> list[str]:
    words = _words(line)
    return _joined(words) or words


def _bare(cell: str) -> str:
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
