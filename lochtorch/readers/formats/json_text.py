"""JSON: arrays as nested lists, at any depth within objects."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from lochtorch import limits
from lochtorch.errors import InputError, TooLargeError
from lochtorch.readers.contents import MAX_DEPTH, Budget, Entry, Other, Table, child
from lochtorch.readers.formats.cells import to_table
from lochtorch.readers.formats.headings import Row
from lochtorch.readers.labels import part
from lochtorch.readers.numerals import PLAIN, last_digit, parse_number, resembles_number

_COMMENT = re.compile(r"^[ \t]*(?://|#|```).*", re.MULTILINE)
_MOST_VALUES = 4 * limits.MAX_STATE_DIMENSION**2


def entries(text: str, budget: Budget) -> list[Entry] | None:
    """Every array, under its dotted path, or None if the text is not meant as JSON."""
    comments = tuple(_COMMENT.findall(text)[:100])
    text = _COMMENT.sub("", text)
    is_object = re.match(r"""[\s\[]*\{\s*(?:["'“”}]|/\*|\w+\s*:)""", text)
    if not is_object and not re.match(r"\s*\[", text):
        return None
    if text.count(",") + text.count("[") > _MOST_VALUES:
        raise TooLargeError(f"it has more than {_MOST_VALUES:,} values, the limit")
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
        raise TooLargeError(
            f"its data is nested more than {MAX_DEPTH} levels deep, the limit"
        ) from None
    found = _flattened("", data, budget, 0)
    return [entry.but(text=comments) if isinstance(entry, Table) else entry for entry in found]


def _object(pairs: list[tuple[str, Any]]) -> Any:
    """An object, or the text of the complex number that it stands for."""
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"the key {key!r:.60} is there twice in one object")
        found[key] = value
    if 2 <= len(found) <= 3:
        parts = {part(key): value for key, value in pairs if key != "__complex__"}
        if found.get("__type__") == "complex" and isinstance(found.get("__value__"), list):
            parts = dict(zip(("real", "imaginary"), found["__value__"], strict=False))
        if parts.keys() == {"real", "imaginary"} and all(
            isinstance(v, str) for v in parts.values()
        ):
            return f"{parts['real']}+{parts['imaginary']}j"
    return found


def _flattened(name: str, data: Any, budget: Budget, depth: int) -> Iterator[Entry]:
    budget.visit(depth)
    if isinstance(data, dict):
        if len(data) > 2 and all(re.fullmatch(r"\W*(?:[0-9]+|[HVDARL]+)\W*", key) for key in data):
            shape, cells = _grid(list(data.values()))
            if len(shape) == 1 and not any(isinstance(cell, list | dict) for cell in cells):
                entry = _array(name, shape, cells)
                yield entry.but(rows=tuple(data)) if isinstance(entry, Table) else entry
                return
        for key, value in data.items():
            yield from _flattened(child(name, key), value, budget, depth + 1)
        return
    shape, cells = _grid(data)
    if not any(isinstance(cell, list | dict) for cell in cells):
        yield _array(name, shape, cells)
    elif (
        len(shape) == 1
        and all(isinstance(row, list) and len(_grid(row)[0]) == 1 for row in data)
        and not any(isinstance(cell, list | dict) for row in data for cell in row)
    ):
        yield Other(name, error=InputError("its rows differ in length; write out the zeros"))
    else:
        for index, item in enumerate(data):
            yield from _flattened(child(name, index), item, budget, depth + 1)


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
    labels = (
        len(cells) > 3
        and len(known) == len(cells)
        and all(re.fullmatch(r"[0-9]{2,}", c) for c in cells)
        and any(c[0] == "0" for c in cells)
    )
    if labels or not any(
        value is not None or ("," in cell and resembles_number(cell))
        for cell, value in known.items()
    ):
        return Other(name, " ".join(cells) or "nothing")
    if None not in known.values():
        values = np.array([known[cell] for cell in cells], dtype=np.complex128).reshape(shape)
        return Table(values, name, unit=last_digit(known))
    if not shape:
        return Other(name, cells[0])
    if len(shape) == 2 and not resembles_number(cells[0]):  # A table with its labels.
        rows = [Row(i + 1, cells[i * shape[1] : (i + 1) * shape[1]]) for i in range(shape[0])]
        try:
            return to_table(rows, decimal_comma=False).but(name=name)
        except InputError as error:
            return Other(name, error=error)
    position = next(i for i, cell in enumerate(cells) if known[cell] is None)
    entry = list(map(int, np.unravel_index(position, shape)))
    return Other(
        name, error=InputError(f"entry {entry}, {cells[position]!r:.40}, is not a finite number")
    )
