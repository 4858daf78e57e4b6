"""Checking a run's table against its protocols and certificates, without a search or a solver."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lochtorch import bounds
from lochtorch.config.entries import BaselineSpec, BoundSpec, SearchSpec
from lochtorch.config.inputs import file_digest
from lochtorch.errors import InputError, LochtorchError
from lochtorch.protocols.file_format import ProtocolData, read_protocol
from lochtorch.protocols.success import success_mask
from lochtorch.readers.archive import StrPath
from lochtorch.runs.folder import STORE, TABLE, RunFolder
from lochtorch.runs.table import Row
from lochtorch.tasks import Task
from lochtorch.verification import simulator
from lochtorch.verification.conclusions import (
    by_point,
    compare,
    never_succeeds,
    rounding,
    undercuts,
)
from lochtorch.words import count

_COMPLETENESS = 1e-10
_BOUND_TOLERANCE = 1e-6
_VAGUE = 1e-4
"""A value that rounding can move by more than this is not called verified."""
_COLUMN_TOLERANCE = 1e-12
_PROBABILITY_TOLERANCE = 1e-9


@dataclass
class Verification:
    """What came of checking a run.

    Attributes:
        rows: How many rows were recomputed from their files and found right.
        problems: One sentence for each mismatch.
        unchecked: How many rows have no file, because they failed or the run kept none.
        vague: How many protocols succeed too rarely for their value to be recomputed.
    """

    rows: int = 0
    problems: list[str] = field(default_factory=list)
    unchecked: int = 0
    vague: int = 0


def verify_run(directory: StrPath) -> Verification:
    """Recompute every row of a run. Raises `InputError` only if the folder is not a run's.

    Recomputing finds a wrong result to within rounding. A later digit that has changed since the
    run is found by comparing with the stored record, and with the digest of the row's file.
    """
    run = RunFolder(directory)
    found = Verification()
    has_store = (run.directory / STORE).is_file()
    if not has_store:
        found.problems.append(f"{STORE} is missing, so changes in late digits cannot be found")
    for rows in by_point(_distinct_rows(run, found.problems), run.names):
        try:
            faults = _check_point(run, rows, has_store)
        except LochtorchError as error:
            faults = {row.name: [str(error)] for row in rows}
        for row in rows:
            place = f"{TABLE}, line {row.line} ({run.config.label(row.point, row.name)})"
            found.problems += [f"{place}: {fault}" for fault in faults[row.name]]
            if faults[row.name]:
                continue
            if not row.file:
                found.unchecked += 1
            elif _is_vague(row):
                found.vague += 1
            else:
                found.rows += 1
    return found


def _is_vague(row: Row) -> bool:
    divided = row.kind != "upper_bound" and not never_succeeds(row)
    return divided and rounding(row.success_probability) > _VAGUE


def _distinct_rows(run: RunFolder, problems: list[str]) -> Iterator[Row]:
    """Read the table, adding to `problems` the rows that are unreadable, doubled or missing."""
    seen = np.zeros((len(run.config.sweep), len(run.names)), dtype=bool)
    try:
        for row in run.rows():
            slot = row.point, run.names.index(row.name)
            if seen[slot]:
                label = run.config.label(row.point, row.name)
                problems.append(f"{TABLE}, line {row.line}: {label} is there twice")
            else:
                seen[slot] = True
                yield row
    except InputError as error:
        problems.append(str(error))
        return
    if missing := int((~seen).sum()):
        point, index = divmod(int(seen.argmin()), len(run.names))
        cause = "" if run.finished else "; the run has not finished"
        problems.append(
            f"{TABLE} lacks {count(missing, 'row')}, "
            f"beginning with {run.config.label(point, run.names[index])}{cause}"
        )


def _check_point(run: RunFolder, rows: list[Row], has_store: bool) -> dict[str, list[str]]:
    task = run.task(rows[0])
    columns = simulator.columns(task)
    faults: dict[str, list[str]] = {row.name: [] for row in rows}
    for row in rows:
        checks = [_check_columns(row, columns, rows[0]), _check_result(run, row, task)]
        for check in [*checks, _check_record(run, row)] if has_store else checks:
            try:
                for fault in check:
                    faults[row.name].append(fault)
            except LochtorchError as error:
                faults[row.name].append(str(error))
            except OSError as error:
                faults[row.name].append(f"cannot read {row.file}: {error.strerror}")
    for name, found in compare(run, rows).items():
        for limit in found.exceeded:
            faults[name].append(f"{found.value!r} is above the bound {limit.name}, {limit.value!r}")
    return faults


def _differs(
    name: str, stated: float | None, found: float | None, tolerance: float
) -> Iterator[str]:
    close = stated is not None and found is not None and abs(stated - found) <= tolerance
    if not close and stated is not found:
        yield f"{name} is {_written(stated)}, but recomputing gives {_written(found)}"


def _written(value: object) -> str:
    return "empty" if value is None or value == "" else repr(value)


def _check_columns(row: Row, columns: dict[str, float], first: Row) -> Iterator[str]:
    for key in {**columns, **row.columns}:
        stated = row.columns.get(key)
        yield from _differs(key, stated, columns.get(key), _COLUMN_TOLERANCE)
        if stated != first.columns.get(key):
            yield f"{key} is {_written(stated)}, unlike on line {first.line} for the same task"


def _check_record(run: RunFolder, row: Row) -> Iterator[str]:
    record = run.stored(row)
    if record is None:
        yield "the run never computed this row: its config or a state file has changed since"
        return
    record = record._replace(seconds=round(record.seconds, 6))
    for key in ("value", "success_probability", "status", "seconds", "file", "starts", "agreed"):
        stated, stored = getattr(row, key), getattr(record, key)
        if stated != stored:
            yield f"{key} is {_written(stated)}, but the run stored {_written(stored)}"
    path = run.path(row)
    if path is not None and path.is_file() and file_digest(path) != record.sha256:
        yield f"{row.file} is not the file that the run wrote: its digest differs"


def _check_result(run: RunFolder, row: Row, task: Task) -> Iterator[str]:
    entry, path = run.entry(row), run.path(row)
    if row.kind != entry.row_kind:
        yield f"kind is {row.kind}, but a {entry.kind} entry gives {entry.row_kind}"
    if row.failed and row.value is not None:
        yield "the row has failed, and yet it has a value"
    if column := undercuts(row):
        yield f"the bound {row.value!r} is below {column}, {row.columns[column]!r}"
    if path is None:
        return
    if isinstance(entry, BoundSpec):
        yield from _check_certificate(row, task, entry, path)
        return
    data = read_protocol(path)
    found = simulator.simulate(task, data)
    probability = found.success_probability
    tolerance = rounding(probability)
    if math.isnan(found.value) and isinstance(entry, BaselineSpec):
        found, tolerance = found._replace(value=0.0), 0.0  # It never succeeds.
    yield from _differs("value", row.value, found.value, tolerance)
    slack = 1e-14 + _PROBABILITY_TOLERANCE * abs(probability)
    yield from _differs("success_probability", row.success_probability, probability, slack)
    if isinstance(entry, SearchSpec):
        data.check(_COMPLETENESS)
        yield from _check_scheme(data, task, entry)
        if not abs(found.value_as_labelled - found.value) <= tolerance:
            yield f"following the protocol's labels gives only {found.value_as_labelled!r}"
        floor = task.min_success_probability
        if floor is not None and probability < floor - slack:
            yield f"the protocol succeeds with {probability!r}, below the floor of {floor!r}"
    elif isinstance(entry, BaselineSpec):
        named = simulator.simulate(task, entry.protocol(task, run.config.inputs).to_data())
        # A stored copy may have the rounded operators of the user's file.
        exact = simulator.simulate(task, data.exact())
        if abs(named.value - exact.value) > tolerance:
            yield f"{row.file} is not the {entry.kind} baseline, which gives {named.value!r}"


def _check_scheme(data: ProtocolData, task: Task, entry: SearchSpec) -> Iterator[str]:
    layout = entry.scheme().layout(task)
    if data.parties != layout.parties:
        yield f"its steps are by parties {data.parties}, but the scheme's by {layout.parties}"
        return
    for index, (step, allowed) in enumerate(zip(data.steps, layout.steps, strict=True)):
        if step.shape != allowed.array:
            yield f"step_{index} has shape {step.shape}, but the scheme allows {allowed.array}"
            return
        fixed = layout.fixed.get(index)
        if fixed is not None and not np.allclose(step, fixed.numpy(), rtol=0, atol=_COMPLETENESS):
            yield f"step_{index} is not the one that the scheme fixes"
    if not np.array_equal(data.success, success_mask(task.success, data.parties, data.outcomes)):
        yield "the protocol's success set is not the task's"


def _check_certificate(row: Row, task: Task, entry: BoundSpec, path: Path) -> Iterator[str]:
    bound = bounds.check_certificate(task, path)
    floor = bound.success_probability
    yield from _differs(
        "value", row.value, bound.value, min(1e-9 + 1e-12 / (floor or 1), _BOUND_TOLERANCE)
    )
    yield from _differs("success_probability", row.success_probability, floor, 0.0)
    settings = {"kind": entry.kind, **entry.options()}
    for key in ("kind", "sender", "failure_branch"):
        if key in settings and settings[key] != getattr(bound, key):
            yield f"the certificate has {key} {getattr(bound, key)}, and the config {settings[key]}"
