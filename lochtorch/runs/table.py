"""results.csv: its columns, and writing and reading its rows."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lochtorch.config.faults import shown
from lochtorch.config.sweep import LEADING_COLUMNS, TRAILING_COLUMNS, Sweep, as_text, describe
from lochtorch.errors import InputError
from lochtorch.runs.store import FAILED, Record

COST_COLUMNS = ("two_qubit_gates", "pairs_consumed", "expected_pairs")
CIRCUIT_COLUMNS = ("operations", *COST_COLUMNS)
"""In a run with circuits or hardware, these follow the task's own columns."""

INTERVAL_COLUMNS = ("value_low", "value_high", "probability_low", "probability_high")
"""In a run with a measured state, these come next."""

PLAN_COLUMNS = (
    *("raw_pairs", "output_fidelity", "output_infidelity", "memory_used", "stage_count"),
    *("dejmps_rate", "dejmps_raw_pairs", "rate_bound"),
)
PLAN_INTERVAL_COLUMNS = ("value_low", "value_high", "infidelity_low", "infidelity_high")
"""A run of the task ``supply`` has these two sets in place of those above."""

KINDS = ("achieved", "upper_bound", "baseline")

_FORMULA_START = re.compile(r"['=+\-@\s]")


@dataclass(frozen=True)
class Row:
    """One row of results.csv. ``point`` is its position in the sweep, ``line`` in the file."""

    point: int
    variables: dict[str, Any]
    name: str
    kind: str
    value: float | None
    success_probability: float | None
    status: str
    seconds: float | None
    file: str
    columns: dict[str, float]
    starts: int | None
    agreed: int | None
    message: str
    line: int
    operations: str
    costs: dict[str, float]
    intervals: dict[str, float]

    def interval(self, of: str = "value") -> tuple[float, float] | None:
        """The central 90 % of the "value" or the "probability", if the state was measured."""
        low, high = (self.intervals.get(f"{of}_{end}") for end in ("low", "high"))
        return None if low is None or high is None else (low, high)

    @property
    def failed(self) -> bool:
        """Whether the computation of this row failed."""
        return self.status == FAILED


def header(variables: Sequence[str], columns: Sequence[str]) -> list[str]:
    """Give the column names, with the task's own ``columns`` after ``file``."""
    return [*variables, *LEADING_COLUMNS, *columns, *TRAILING_COLUMNS]


def cells(
    variables: Mapping[str, Any],
    name: str,
    kind: str,
    record: Record,
    columns: Sequence[float | str | None],
) -> list[Any]:
    """Give one row for ``csv.writer``, which writes floats in full and None as nothing."""
    return [
        *map(_cell, variables.values()),
        _cell(name),
        kind,
        record.value,
        record.success_probability,
        record.status,
        round(record.seconds, 6),
        record.file,
        *columns,
        record.starts,
        record.agreed,
        _cell(record.message),
    ]


def circuit_cells(kind: str, record: Record) -> dict[str, Any]:
    """Give a row's entries in the columns of circuits."""
    details = record.details or {}
    protocol = kind != "upper_bound" and record.status != FAILED
    operations = details.get("operations", "ideal") if protocol else ""
    return {"operations": operations, **{key: details.get(key) for key in COST_COLUMNS}}


def interval_cells(record: Record) -> dict[str, float]:
    """Give a row's entries in the columns of a measured state."""
    details = record.details or {}
    return {key: details[key] for key in INTERVAL_COLUMNS if key in details}


def plan_cells(record: Record) -> dict[str, float]:
    """Give a row's entries in the columns of a plan."""
    details = record.details or {}
    return {key: details[key] for key in PLAN_COLUMNS + PLAN_INTERVAL_COLUMNS if key in details}


def _cell(value: Any) -> str:
    """Write a value so that no spreadsheet takes it for a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA_START.match(value) else as_text(value)


def read_rows(path: Path, sweep: Sweep, names: Sequence[str], *, finished: bool) -> Iterator[Row]:
    """Read a table. If its run has not finished, a last line cut short is left out."""
    line = 1
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as stream:
            reader = csv.reader(text for text in stream if finished or text.endswith("\n"))
            parser = _Parser(next(reader, []), sweep, names)
            for texts in reader:
                line = reader.line_num
                if any(texts):
                    yield parser.row(texts, line)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}, line {line}: {error}") from error


class _Parser:
    def __init__(self, head: list[str], sweep: Sweep, names: Sequence[str]) -> None:
        self.head, self.sweep, self.names = head, sweep, set(names)
        self.columns = head[len(sweep.values) + len(LEADING_COLUMNS) : -len(TRAILING_COLUMNS)]
        if head != header(list(sweep.values), self.columns):
            expected = ",".join(header(list(sweep.values), ["..."]))
            raise ValueError(f"the header must be {expected}")
        self.costs = [key for key in self.columns if key in COST_COLUMNS]
        self.intervals = [key for key in self.columns if key in INTERVAL_COLUMNS]
        self.columns = [
            key for key in self.columns if key not in CIRCUIT_COLUMNS + INTERVAL_COLUMNS
        ]
        self.positions: dict[str, dict[Any, int]] = {}
        for name, values in sweep.values.items():
            numbers = {v: i for i, v in enumerate(values) if type(v) in (int, float)}
            self.positions[name] = numbers | {_cell(v): i for i, v in enumerate(values)}

    def row(self, texts: list[str], line: int) -> Row:
        if len(texts) != len(self.head):
            raise ValueError(f"it has {len(texts)} cells, but the header has {len(self.head)}")
        cell = dict(zip(self.head, texts, strict=True))
        point = 0
        for variable, values in self.sweep.values.items():
            point = point * len(values) + self._position(variable, cell[variable])
        name = cell["name"].removeprefix("'")
        if name not in self.names:
            raise ValueError(f"the config has no protocol or bound named {shown(name)}")
        if cell["kind"] not in KINDS:
            raise ValueError(f"kind must be one of {', '.join(KINDS)}, got {shown(cell['kind'])}")
        value = _number(cell, "value", float)
        if value is None and cell["status"] != FAILED:
            raise ValueError("value is empty in a row that has not failed")
        return Row(
            point=point,
            variables=self.sweep.variables(point),
            name=name,
            kind=cell["kind"],
            value=value,
            success_probability=_number(cell, "success_probability", float),
            status=cell["status"],
            seconds=_number(cell, "seconds", float),
            file=cell["file"],
            columns={key: _number(cell, key, float) for key in self.columns if cell[key]},
            starts=_number(cell, "starts", int),
            agreed=_number(cell, "agreed", int),
            message=cell["message"].removeprefix("'"),
            line=line,
            operations=cell.get("operations", "") if self.costs else "",
            costs={key: _number(cell, key, float) for key in self.costs if cell[key]},
            intervals={key: _number(cell, key, float) for key in self.intervals if cell[key]},
        )

    def _position(self, variable: str, text: str) -> int:
        positions = self.positions[variable]
        try:
            return positions[text] if text in positions else positions[float(text)]
        except (KeyError, ValueError):
            raise ValueError(f"the sweep has no point {describe({variable: text})}") from None


def _number(cell: dict[str, str], column: str, kind: type) -> Any:
    if not cell[column]:
        return None
    try:
        if math.isfinite(number := kind(cell[column])):
            return number
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{column} must be a finite number, got {shown(cell[column])}")
