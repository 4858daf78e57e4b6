"""Counts that a file spreads over many entries: keys that name settings, records, or columns."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lochtorch.errors import InputError
from lochtorch.readers.contents import Entry, NonArray, Table
from lochtorch.readers.formats.headings import Row
from lochtorch.readers.formats.setting_rows import SettingsTable, outcome_bits, settings_table
from lochtorch.readers.settings import PAULI, are_settings, symbols

_LONGEST = 2048


class Gathered(NamedTuple):
    """A table of settings, or why there is none, and the entries from which it was made."""

    name: str
    table: Table | InputError
    sources: tuple[Entry, ...]


class _Cell(NamedTuple):
    parent: str
    record: str
    column: str
    text: str
    source: Entry


def gathered(entries: list[Entry]) -> Iterator[Gathered]:
    """Every table of settings, whether it is one entry or many."""
    for entry in entries:
        if isinstance(entry, SettingsTable):
            yield Gathered(entry.name, entry, (entry,))
    entries = [entry for entry in entries if not isinstance(entry, SettingsTable)]
    parents: dict[str, list[_Cell]] = defaultdict(list)
    for cell in (*_in_records(entries), *_in_columns(entries)):
        parents[cell.parent].append(cell)
    used = {id(cell.source) for cells in parents.values() for cell in cells}
    for cell in _under_keys([entry for entry in entries if id(entry) not in used]):
        parents[cell.parent].append(cell)
    for name, cells in parents.items():
        sources = tuple({id(cell.source): cell.source for cell in cells}.values())
        try:
            if found := settings_table(_rows(cells), decimal_comma=False):
                yield Gathered(name, found[0].but(name=name, place=""), sources)
        except InputError as error:
            cause = re.sub(r"^line (\d+)", lambda line: f"setting {line[1]}", str(error))
            failed = (
                f"in {e.name!r}: {e.error}" for e in sources if isinstance(e, NonArray) and e.error
            )
            yield Gathered(name, InputError(next(failed, cause)), sources)


def named_kets(entries: list[Entry]) -> dict[str, Table]:
    """The kets that a file gives for its symbols, such as R."""
    named = {entry.name.rpartition(".")[2].upper(): entry for entry in entries}
    kets = {k: e for k, e in named.items() if isinstance(e, Table) and e.values.size == 2}
    kets = {key: ket for key, ket in kets.items() if symbols(key) == (key,) and key.isalpha()}
    small = all(0 < np.abs(ket.values).max() < 1.5 for ket in kets.values())
    return kets if small and len(kets) > 1 and not PAULI & kets.keys() else {}


def _numbers(entry: Entry) -> Iterator[tuple[list[str], str]]:
    """The numbers of a small entry, each with its path. A list's items are ``[0]``, ``[1]``, ..."""
    path = entry.name.split(".") if entry.name else []
    if isinstance(entry, NonArray):
        yield path, entry.text or "NaN"
    elif (
        entry.values.size <= _LONGEST and entry.rows and entry.values.ndim == 2 and not entry.place
    ):
        for (row, column), value in np.ndenumerate(entry.values):
            keys = [entry.columns[column], entry.rows[row]] if entry.columns else []
            yield [*path, *(keys[::-1] or [entry.rows[column], entry.rows[row]])], _text(value)
    elif entry.values.size <= _LONGEST and entry.values.squeeze().ndim < 2 and not entry.place:
        items = entry.rows or [f"[{index}]" for index in range(entry.values.size)]
        for item, value in zip(items, entry.values.ravel(), strict=False):
            yield path + [item] * (entry.values.size > 1), _text(value)


def _text(value: complex) -> str:
    return str(complex(value)) if value.imag else f"{float(value.real):.16e}"


def _in_records(entries: list[Entry]) -> Iterator[_Cell]:
    """The fields of a list of objects, of which one is a text that names a setting."""
    texts = (e.name.split(".") for e in entries if isinstance(e, NonArray) and symbols(e.text))
    lists = {tuple(path[:-2]) for path in texts if len(path) > 1 and path[-2].isdecimal()}
    for entry in entries if lists else ():
        for path, text in _numbers(entry):
            for depth in range(len(path) - 1):
                if tuple(path[:depth]) in lists and path[depth].isdecimal():
                    field = ".".join(path[depth + 1 :])
                    yield _Cell(".".join(path[:depth]), path[depth], field, text, entry)
                    break


def _in_columns(entries: list[Entry]) -> Iterator[_Cell]:
    """A list of labels, and the lists of as many numbers beside it."""
    lists: dict[str, list[NonArray]] = defaultdict(list)
    for entry in entries:
        if isinstance(entry, NonArray) and entry.text:
            lists[re.sub(r"\.\d+$", "", entry.name)].append(entry)  # MATLAB's cells are apart.
    for name, parts in lists.items():
        words, parent = " ".join(part.text for part in parts).split(), name.rpartition(".")[0]
        known = [own for word in words if (own := symbols(word))]
        if 2 * len(known) <= len(words) or len(words) < 4 or not are_settings(known):
            continue
        yield from _item_by_item(entries, name, words, parts[0])
        for table in entries:
            if not isinstance(table, Table) or table.name.rpartition(".")[0] != parent:
                continue
            values = table.values.squeeze()
            if not values.ndim or len(words) / len(values) not in (1, 2, 3) or values.ndim > 2:
                continue
            if len(values) < 6 or values.size > 8 * _LONGEST or values.shape == (len(values),) * 2:
                continue
            step, column = len(words) // len(values), table.name.rpartition(".")[2]
            listed = (" ".join(part.text for part in own).split() for own in lists.values())
            named = [own for own in listed if len(own) == values[0].size and all(map(symbols, own))]
            heads = named[0] if named else [f"[{index}]" for index in range(values[0].size)]
            for row, own in enumerate(values):
                label = " ".join(words[step * row : step * row + step])
                yield _Cell(parent, str(row), name, label, parts[row % len(parts)])
                for index, value in enumerate(own.ravel()):
                    item = f"{column}.{heads[index]}" if own.ndim else column
                    yield _Cell(parent, str(row), item, _text(value), table)


def _item_by_item(
    entries: list[Entry], name: str, labels: list[str], source: Entry
) -> Iterator[_Cell]:
    """A list of dictionaries of outcomes, beside the list ``name`` of their bases."""
    parent = name.split(".")[:-1]
    for entry in entries:
        for path, text in _numbers(entry):
            if path[: len(parent)] == parent and len(path) == len(parent) + 3:
                column, row, outcome = path[-3:]
                if row.isdecimal() and int(row) < len(labels) and symbols(outcome):
                    yield _Cell(".".join(parent), row, name, labels[int(row)], source)
                    yield _Cell(".".join(parent), row, f"{column}.{outcome}", text, entry)


def _under_keys(entries: list[Entry]) -> Iterator[_Cell]:
    """Numbers under keys that name settings, and under keys of that length beside them."""
    numbers = [(path, text, entry) for entry in entries for path, text in _numbers(entry)]
    lengths: dict[tuple[str, ...], set[int]] = defaultdict(set)
    for path, _, _ in numbers:
        for depth, key in enumerate(path):
            if symbols(key) and not key.strip("[]").isdecimal():
                lengths[tuple(path[:depth])].add(len(key))
                break
    for path, text, entry in numbers if lengths else ():
        for depth, key in enumerate(path):
            if len(key) in lengths.get(tuple(path[:depth]), ()):
                parent, own = ".".join(path[:depth]), path[depth - 1] if depth else "value"
                yield _Cell(parent, key, "setting", key, entry)
                yield _Cell(parent, key, ".".join(path[depth + 1 :]) or own, text, entry)
                break


def _rows(cells: list[_Cell]) -> list[Row]:
    """A header and a row for each record. Qiskit leaves out the outcomes that never occurred."""
    records: dict[str, dict[str, str]] = defaultdict(dict)
    for cell in cells:
        records[cell.record][cell.column] = cell.text
    columns = list(dict.fromkeys(cell.column for cell in cells))
    bits = [c for c in columns if re.fullmatch(r"(?:.*\.)?(?:[-+\d ]+|0x[0-9a-f]+)", c)]
    first = next(iter(records.values())).values()
    of_bases = any(PAULI & set(symbols(text) or ()) for text in first)
    rows = []
    for own in records.values():
        absent = dict.fromkeys(bits if of_bases and own.keys() & set(bits) else (), "0")
        rows.append([(absent | own).get(column, "") for column in columns])
    head = [outcome_bits(c.rpartition(".")[2], 1) if c in bits else c for c in columns]
    # With a prefix, no name can pass for a number or a label.
    head = [
        f"n_{name}" if column in bits or symbols(name) and "[" not in name else name
        for name, column in zip(head, columns, strict=True)
    ]
    return [Row(line, cells) for line, cells in enumerate([head, *rows])]
