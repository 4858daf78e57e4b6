"""JSON: arrays as nested lists, at any depth within objects."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from lochtorch import limits
from lochtorch.errors import InputError, TooLargeError
from lochtorch.quantum.likeness import is_normalised
from lochtorch.readers.contents import MAX_DEPTH, TOO_DEEP, Budget, Entry, NonArray, Table, child
from lochtorch.readers.formats.cells import MAX_ROWS, to_table
from lochtorch.readers.formats.headings import Row, row_and_column
from lochtorch.readers.formats.setting_rows import settings_table
from lochtorch.readers.labels import named_part
from lochtorch.readers.numerals import PLAIN, last_digit, parse_number, resembles_number
from lochtorch.readers.settings import are_settings

_COMMENT = re.compile(r"^[ \t]*(?://|#|```).*", re.MULTILINE)
_PYTHON = re.compile(r"'([^'\n]*)'|[\w.]{0,40}\(|\)|([-\w.][-+\w. ]*)")
_KEY = re.compile(r"\W*(?:[0-9]+(?:\|[0-9]+)?|[HVDARL]+)\W*")
_MOST_VALUES = 4 * limits.MAX_STATE_DIMENSION**2


def entries(text: str, budget: Budget) -> list[Entry] | None:
    """Every array, under its dotted path, or None if the text is not meant as JSON."""
    comments = tuple(_COMMENT.findall(text)[:100])
    text = _COMMENT.sub("", text)
    is_object = re.match(r"""[\s\[]*\{\s*(?:["'“”}]|/\*|np\.str_|\w+\s*:)""", text)
    if not is_object and not re.match(r"\s*\[", text):
        return None
    if text.count(",") + text.count("[") > _MOST_VALUES:
        raise TooLargeError(f"it has more than {_MOST_VALUES:,} values, the limit")
    text = _as_json(text)
    try:
        # Numbers stay text, since their digits say how they were rounded.
        data = json.loads(
            text, parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_object
        )
    except json.JSONDecodeError as error:
        if not is_object:
            return None
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: this is not valid JSON ({error.msg})") from None
    except RecursionError:
        raise TooLargeError(TOO_DEEP) from None
    found = _flattened("", data, budget, 0)
    return [entry.but(text=comments) if isinstance(entry, Table) else entry for entry in found]


def _as_json(text: str) -> str:
    """Respell a dictionary that Python printed, and make a list of one object per line."""
    if re.match(r"\s*\{(?:np\.str_\()?'", text):
        text = _PYTHON.sub(lambda m: json.dumps(m[1] or m[2]) if m[1] or m[2] else "", text)
    lines = text.strip().splitlines()
    if len(lines) > 1 and all(line[:1] + line.rstrip()[-1:] == "{}" for line in lines):
        return "[" + ",\n".join(lines) + "]"
    return text


def _object(pairs: list[tuple[str, Any]]) -> Any:
    """An object, or the text of the complex number that it stands for."""
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"the key {key!r:.60} is there twice in one object")
        found[key] = value
    if 2 <= len(found) <= 3:
        parts = {named_part(key): value for key, value in pairs if key != "__complex__"}
        if found.get("__type__") == "complex" and isinstance(found.get("__value__"), list):
            parts = dict(zip(("real", "imaginary"), found["__value__"], strict=False))
        if parts.keys() == {"real", "imaginary"} and set(map(type, parts.values())) == {str}:
            return f"{parts['real']}+{parts['imaginary']}j"
    return found


def _flattened(name: str, data: Any, budget: Budget, depth: int) -> Iterator[Entry]:
    budget.visit(depth)
    if keyed := _from_keys(name, data) or _from_records(name, data):
        yield keyed
        return
    if isinstance(data, dict):
        for key, value in data.items():
            yield from _flattened(child(name, key), value, budget, depth + 1)
        return
    shape, cells = _grid(data)
    if _is_flat(cells):
        yield _array(name, shape, cells)
    elif len(shape) == 1 and all(isinstance(row, list) and _is_flat(row) for row in data):
        yield NonArray(name, error=InputError("its rows differ in length; write out the zeros"))
    else:
        for index, item in enumerate(data):
            yield from _flattened(child(name, index), item, budget, depth + 1)


def _is_flat(items: list[Any]) -> bool:
    return not any(isinstance(item, list | dict) for item in items)


def _from_keys(name: str, data: Any) -> Entry | None:
    """An array whose keys name its entries, as in the dictionaries of Qiskit and pandas."""
    if not isinstance(data, dict) or len(data) < 2 or not all(map(_KEY.fullmatch, data)):
        return None
    keys, items = tuple(data), list(data.values())
    if any(isinstance(item, list) for item in items) and are_settings([*map(tuple, keys)]):
        return None  # Each list is a ket, or the outcomes of a setting.
    nested = all(isinstance(item, dict) and item.keys() == data.keys() for item in items)
    shape, cells = _grid([[item[key] for item in items] for key in keys] if nested else items)
    if not _is_flat(cells) or shape[1 + nested :] not in ([], [2]):
        return None
    table = _array(name, shape, cells)
    if not isinstance(table, Table):
        return table if len(keys) > 2 else None
    if table.values.ndim > 1 + nested:
        doubt = "took pairs for real and imaginary parts"
        table = table.but(values=table.values @ [1, 1j], doubt=doubt)
    if nested:
        return table.but(rows=keys, doubt="took the outer keys for the columns, as pandas does")
    return _with_zeros(table, keys) or (table.but(rows=keys) if len(keys) > 2 else None)


def _with_zeros(table: Table, keys: tuple[str, ...]) -> Table | None:
    """Qiskit leaves out the zeros, and names an entry of a matrix `column|row`."""
    parts = [key.split("|") for key in keys]
    bits, axes = len(parts[0][0]), len(parts[0])
    pattern = re.compile(r"\|".join([f"[01]{{{bits}}}"] * axes))
    if not 2 <= bits * axes <= 12 or not all(map(pattern.fullmatch, keys)):
        return None
    if axes == 1 and not is_normalised(table.values):
        return None
    values = np.zeros((2**bits,) * axes, complex)
    for key, value in zip(parts, table.values, strict=True):
        values[tuple(int(label, 2) for label in reversed(key))] = value
    doubt = "took the keys for column|row, as Qiskit does" if axes > 1 else ""
    return table.but(values=values, doubt=doubt)


def _from_records(name: str, data: Any) -> Table | None:
    """A list of objects that are the rows of a matrix, or its entries."""
    if not isinstance(data, list) or not 3 < len(data) <= MAX_ROWS or not isinstance(data[0], dict):
        return None
    keys = list(data[0])
    if len(list(filter(_KEY.fullmatch, keys))) != len(data) and not row_and_column(keys):
        return None
    if not all(isinstance(item, dict) and item.keys() == data[0].keys() for item in data):
        return None
    lines = [keys, *([str(item[key]) for key in keys] for item in data)]
    with suppress(InputError):
        table = to_table([Row(*line) for line in enumerate(lines)], decimal_comma=False)
        return table.but(name=name, place="")
    return None


def _grid(data: Any) -> tuple[list[int], list[Any]]:
    """The shape as far as the lists are regular, and what lies at that depth."""
    shape: list[int] = []
    cells = [data]
    while cells and len(shape) < MAX_DEPTH:
        if not all(isinstance(cell, list) and len(cell) == len(cells[0]) for cell in cells):
            break
        shape.append(len(cells[0]))
        cells = [item for cell in cells for item in cell]
    return shape, cells


def _array(name: str, shape: list[int], items: list[Any]) -> Entry:
    cells = [
        item.translate(PLAIN).strip() if isinstance(item, str) else json.dumps(item)
        for item in items
    ]
    known = {cell: parse_number(cell) for cell in set(cells)}
    digits = 3 < len(cells) == len(known) and all(re.fullmatch(r"[0-9]{2,}", c) for c in cells)
    numeric = any(known[c] is not None or ("," in c and resembles_number(c)) for c in known)
    if not numeric or (digits and any(cell[0] == "0" for cell in cells)):  # Labels of a basis.
        return NonArray(name, " ".join(cells) or "nothing")
    if None not in known.values():
        values = np.array([known[cell] for cell in cells], dtype=np.complex128).reshape(shape)
        return Table(values, name, last_digit=last_digit(known))
    if not shape:
        return NonArray(name, cells[0])
    if len(shape) == 2 and not resembles_number(cells[0]):  # A table with its labels.
        rows = [Row(i + 1, cells[i * shape[1] : (i + 1) * shape[1]]) for i in range(shape[0])]
        try:
            found = settings_table(rows, decimal_comma=False)
            return (found[0] if found else to_table(rows, decimal_comma=False)).but(name=name)
        except InputError as error:
            return NonArray(name, error=error)
    position = next(i for i, cell in enumerate(cells) if known[cell] is None)
    entry = list(map(int, np.unravel_index(position, shape)))
    cause = f"entry {entry}, {cells[position]!r:.40}, is not a finite number"
    return NonArray(name, error=InputError(cause))
