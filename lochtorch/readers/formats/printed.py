"""Arrays as programs print them: bracketed literals, and the headers of quantum objects."""

import math
import re
from fractions import Fraction
from itertools import islice

import numpy as np

from lochtorch.errors import InputError, TooLargeError
from lochtorch.readers.contents import Table
from lochtorch.readers.formats.cells import MAX_ROWS

Line = tuple[int, str]

_OPENING = re.compile(
    r"\s*(?:(?:- )?(?P<name>[^\W\d][\w.() ]{0,60}?)(?:\s*[=:]\s*| (?=\[\[)))?"
    r"(?:(?P<call>[\w.]{1,40}\(\s*)|(?:Complex|Float|Int)[\w{}]{1,12}(?=\[))?"
    r"(?P<bracket>[\[{])(?:[^a-hk-z]|array\()"
)
_KEYWORD = r"(?:dtype|device|grad_fn|requires_grad)=[\w.:'<>]+|(?:dims|shape)=\([\d, ]*\)"
_AFTER = re.compile(rf"(?:,\s*(?:{_KEYWORD}))*[ \t);,]*(?=\n|\Z)")
_JULIA = r"(?:(\d{1,9})×(\d{1,9})|(\d{1,9})-element) [A-Za-z]"
_SCALE = r"(?<= )(1\.0+e[+-]\d\d) \*|Common scale factor is (\d\.?\d*(?:e[+-]\d\d)?)"
_COLUMNS = re.compile(r"\s*Columns? (\d{1,4})(?: (?:through|and) \d{1,4})?:?")
_HEADER = re.compile(
    rf".{{0,80}}?(?:Quantum object|(?:Operator|Ket|Bra)\(dim=)"
    rf"|\s*(?:Qobj data|{_JULIA}|basis: *\[|(?:{_SCALE})$)",
    re.IGNORECASE,
)
_RESPELLINGS = [
    (re.compile(pattern), plain)
    for pattern, plain in (
        (r"^Out ?\[\d+\](?://\w+)? ?[:=]", ""),  # Notebooks.
        (r"^\d+(?:×\d+){2,} Array.*", ""),  # Julia's stacks.
        (r"^\[(:, :(?:, \d+)+)\] =$", r"array(\1) ="),
        (r"np\.(?:complex|float)\d+\(([^()]{1,80})\)", r"\1"),
        (r"Complex\[([^,\]]{1,40}), ?([^,\]]{1,40})\]", r"\1+\2j"),  # Mathematica.
        (r"(?<=[\d.])`[\d.]*", ""),
        (r"\\(?:begin|end)\{\w+\}(?:\{[clr|]+\})?|\\\\$", ""),  # LaTeX.
    )
]
_FROM_THE_RIGHT = "its last subsystem is the first factor, and so A"


def is_header(line: str) -> bool:
    """Whether a program printed this line above an array, or it stands for Qiskit's dims."""
    return bool(_HEADER.match(line)) or line.startswith("Qiskit dims=")


def as_rows(lines: list[Line]) -> list[Line]:
    """Turn each Python, MATLAB, Julia or Mathematica literal into a title and one line per row."""
    if any("[,1]" in line for _, line in lines):  # R numbers its rows and columns so.
        lines = [(n, re.sub(r"\[,(\d+)\]|\[ *(\d+),\]", r"V\1\2", line)) for n, line in lines]
    if any(is_header(line) for _, line in lines):  # Julia prints the zeros of a sparse matrix so.
        lines = [(number, line.replace("⋅", "0")) for number, line in lines]
    for pattern, plain in _RESPELLINGS:
        lines = [(number, pattern.sub(plain, line)) for number, line in lines]
    lines = _unwrapped([(number, line) for number, line in lines if line.strip()])
    rows: list[Line] = []
    start = 0
    while start < len(lines):
        found = None if is_header(lines[start][1]) else _OPENING.match(lines[start][1] + " ")
        if found is None:
            rows.append(lines[start])
            start += 1
            continue
        stop = _end_of_literal(lines, start, found.start("bracket"))
        rows += _literal(lines[start:stop], found)
        start = stop
        if len(rows) > MAX_ROWS:
            raise TooLargeError(f"there are more than {MAX_ROWS} rows, the limit")
    return rows


def _unwrapped(lines: list[Line]) -> list[Line]:
    """Put the groups of columns that MATLAB and Octave print above each other side by side."""
    rows: list[Line] = []
    top = height = 0
    remaining = iter(lines)
    for number, line in remaining:
        found = _COLUMNS.fullmatch(line)
        if found is None:
            rows.append((number, line))
        elif found[1] == "1":
            top, height = len(rows), 0
        else:
            height = height or len(rows) - top
            group = list(islice(remaining, height))
            if not 0 < len(group) == len(rows) - top:
                raise InputError(f"line {number}: these columns differ in length from those above")
            rows[top:] = [
                (n, f"{a}  {b}") for (n, a), (_, b) in zip(rows[top:], group, strict=True)
            ]
    return rows


def _end_of_literal(lines: list[Line], start: int, column: int) -> int:
    depth = 0
    for index in range(start, len(lines)):
        line = lines[index][1][column if index == start else 0 :]
        depth += line.count("[") + line.count("{") - line.count("]") - line.count("}")
        if depth == 0:
            following = lines[index + 1][1] if index + 1 < len(lines) else ""
            return index + 1 + bool(re.match(rf"\s*(?:{_KEYWORD}|\))", following))
    raise InputError(f"line {lines[start][0]}: the brackets that open here do not match up")


def _literal(lines: list[Line], found: re.Match[str]) -> list[Line]:
    numbers = [number for number, _ in lines]
    text = "\n".join(line for _, line in lines)[found.start("bracket") :]
    end = max(text.rfind("]"), text.rfind("}"))
    after = re.sub(r"\n\s*\)", ")", text[end + 1 :])
    if not _AFTER.fullmatch(after):
        raise InputError(
            f"line {numbers[text.count(chr(10), 0, end)]}: {after.strip()[:40]!r} "
            "follows the closing bracket; write the entries themselves, and nothing after them"
        )
    rows = [(numbers[0], f"{found['name']} =")] if found["name"] else []
    if dims := re.search(r"dims=\([\d, ]*\)", after):
        rows.append((numbers[0], f"Qiskit {dims[0]}"))
    text = re.sub(r"(?<=[\s,])\.\.\.\n", "\0", text[: end + 1])  # MATLAB continues the row.
    index, position = 0, 0
    for piece in re.finditer(_row_pattern(text, bool(found["call"]), numbers[0]), text):
        index += sum(text.count(mark, position, piece.start()) for mark in "\n\0")
        position = piece.start()
        rows.append((numbers[index], re.sub(r"[\n\0\t]", " ", piece[0]).strip()))
        if len(rows) > MAX_ROWS:
            break
    return rows


def _row_pattern(text: str, called: bool, line: int) -> str:
    if re.search(r"[\[{]", text[1:]):
        between = re.sub(r"[\[{][^\[\]{}]*[\]}]|array\(|(?<=\])\)", "", text)
        if stray := re.search(r"[^\s,;\0\[\]{}]+", between):
            raise InputError(
                f"line {line}: {stray[0][:40]!r} stands between the bracketed rows; "
                "write each entry as a plain number"
            )
        return r"(?<=[\[{])[^\[\]{}]*(?=[\]}])"
    if ";" not in text and (called or text[0] == "{" or ",\n" in text):
        return r"[^\[\]{}]+"
    if re.fullmatch(r"(?:[^,;\n]{50,75}\n )+[^,;\n]{1,75}", text):
        height = text.count("\n") + 1
        if text.count("j\n") == height - 1 and not 2 < height == text.count("j") / height:
            return r"[^\[\]]+"  # Complex entries that make no matrix of two parties.
        raise InputError(
            f"line {line}: this may be a ket that NumPy wrapped, or the rows of a matrix; "
            "write a ket on one line, or end each row of a matrix with a semicolon"
        )
    return r"[^\[\];\n]+"


def as_stated(table: Table) -> Table:
    """The table with the dimensions and the scale of its header, and a bra turned into a ket."""
    header = " ".join(table.headers)
    if not header:
        return table
    if re.search(r"type ?= ?'?(?:super|operator-?(?:ket|bra))", header, re.IGNORECASE):
        raise InputError("this is a superoperator or a vectorised operator; print the state itself")
    if scale := re.search(_SCALE, header):
        factor = float(scale[1] or scale[2])
        with np.errstate(over="ignore"):
            values = table.values * factor
        table = table.with_values(
            values, last_digit=table.last_digit * factor, remark=f"times {factor:g}"
        )
    bra = re.search(r"type ?= ?'?bra|\bBra\(", header, re.IGNORECASE)
    if bra:
        table = table.with_values(table.values.conj(), remark="a bra, conjugated")
    if shape := re.search(rf"(?:shape|size) ?= ?\((\d{{1,9}}), ?(\d{{1,9}})\)|{_JULIA}", header):
        lengths = [length for length in shape.groups() if length]
        if math.prod(map(int, lengths)) != table.values.size:
            raise InputError(
                f"the header states {' x '.join(lengths)} numbers, but {table.place} hold "
                f"{table.values.size}; print the array in full"
            )
    if found := re.search(r"Qiskit dims=\(([\d, ]*)\)", header):
        dims = _numbers(found[1])[::-1]
    elif found := re.search(r"dims ?= ?[\[(]?\[([\d, ]*)\](?:, ?\[([\d, ]*)\])?", header):
        return table.but(dims=_numbers(found[2] if bra and found[2] else found[1]))
    else:
        dims = _levels(header)[::-1]
    remark = _FROM_THE_RIGHT if len(dims) > 1 else ""
    return table.but(dims=dims or None, remark=remark)


def _numbers(text: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d{1,9}", text))


def _levels(header: str) -> tuple[int, ...]:
    """The dimensions in a basis of QuantumOptics.jl, such as [Spin(1/2) ⊗ NLevel(N=3)]."""
    bases = re.findall(r"(Spin|NLevel|Fock)\((?:N=|cutoff=)?(\d{1,4}(?:/2)?)\)", header)
    if len(bases) != header.count("⊗") + 1:
        return ()
    scales = {"Spin": (2, 1), "NLevel": (1, 0), "Fock": (1, 1)}
    return tuple(int(scales[kind][0] * Fraction(size) + scales[kind][1]) for kind, size in bases)
