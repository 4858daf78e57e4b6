"""Checking a run's table against its protocols and certificates, without a search or a solver."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from lochtorch.archive import StrPath, read_archive
from lochtorch.circuits.file_format import is_circuit_file
from lochtorch.config.inputs import file_digest
from lochtorch.config.supply import Supply, is_supply
from lochtorch.errors import InputError, LochtorchError
from lochtorch.planning.file_format import CONTENT, read_plan
from lochtorch.runs.folder import STORE, TABLE, RunFolder
from lochtorch.runs.table import Row, circuit_cells, interval_cells
from lochtorch.tasks import Task
from lochtorch.verification import simulator
from lochtorch.verification.conclusions import (
    by_point,
    compare,
    contradictions,
    never_succeeds,
    rounding,
)
from lochtorch.verification.ladder import read_ladder
from lochtorch.verification.plans import check_plan, check_plan_row
from lochtorch.verification.recompute import check_result, differs, written
from lochtorch.words import count

_VAGUE = 1e-4
"""A value that rounding can move by more than this is not called verified."""
_COLUMN_TOLERANCE = 1e-12


@dataclass
class Verification:
    """What came of checking a run.

    Attributes:
        rows: How many rows were recomputed from their files and found right.
        problems: One sentence for each mismatch.
        unchecked: How many rows have no file, because they failed or the run kept none.
        vague: How many protocols succeed too rarely for their value to be recomputed.
        intervals: How many of the rows had intervals, which were recomputed from the samples.
        protocols: How many of the rows had a protocol that is not a circuit.
        circuits: How many had a circuit.
        plans: How many had a plan.
        certificates: How many had a certificate, for each kind of bound.
        compared: How many of the protocols and circuits were held against a bound that applies.
        failed: How many of the unchecked rows have failed.
        records: How many rows, with a file or without, were found as the run stored them.
        ladders: How many of those had a ladder.
        lower_rungs: How many rungs the ladders have besides their last. These keep no protocol.
        curves: How many rows have a training curve, which cannot be checked without its search.
    """

    rows: int = 0
    problems: list[str] = field(default_factory=list)
    unchecked: int = 0
    vague: int = 0
    intervals: int = 0
    protocols: int = 0
    circuits: int = 0
    plans: int = 0
    certificates: Counter[str] = field(default_factory=Counter)
    compared: int = 0
    failed: int = 0
    records: int = 0
    ladders: int = 0
    lower_rungs: int = 0
    curves: int = 0


def verify_run(directory: StrPath) -> Verification:
    """Recompute every row of a run. Raises `InputError` only if the folder is not a run's.

    Recomputing finds a wrong result to within rounding. A later digit that has changed since the
    run is found by comparing with the stored record, and with the digest of the row's file.
    """
    run = RunFolder(directory)
    found = Verification()
    if misread := run.misread():
        return Verification(problems=[misread])
    has_store = (run.directory / STORE).is_file()
    if not has_store:
        found.problems.append(f"{STORE} is missing, so changes in late digits cannot be found")
    for rows in by_point(run, _distinct_rows(run, found.problems)):
        try:
            faults = _check_point(run, rows, has_store)
        except LochtorchError as error:
            faults = {row.name: [str(error)] for row in rows}
        for row in rows:
            place = f"{TABLE}, line {row.line} ({run.config.label(row.point, row.name)})"
            found.problems += [f"{place}: {fault}" for fault in faults[row.name]]
        sound = [row for row in rows if not faults[row.name]]
        _count_files(found, run, sound)
        if has_store:
            _count_records(found, run, sound)
    return found


def verify_plan(path: StrPath) -> Verification:
    """Recompute a plan's file on its own. Raises `InputError` if it is damaged or no plan."""
    if read_archive(path, "plan file")[0].get("content") != CONTENT:
        raise InputError(
            f"{path}: this is not a plan file. A stage, a protocol or a certificate is verified "
            "with its run: give the run's folder"
        )
    plan = read_plan(path)
    if problems := [f"{path}: {fault}" for fault in check_plan(plan)]:
        return Verification(problems=problems)
    return Verification(rows=1, plans=1, certificates=Counter(relative_entropy=1))


def _count_files(found: Verification, run: RunFolder, rows: list[Row]) -> None:
    """Count the rows of one point that have no fault, by what was recomputed for them."""
    supply = is_supply(run.config)
    comparisons = {} if supply else compare(run, rows)
    bounded = {name for name, comparison in comparisons.items() if comparison.applying}
    for row in rows:
        if (path := run.path(row)) is None:
            found.unchecked += 1
            found.failed += row.failed
        elif supply:
            found.rows += 1
            found.plans += 1
            found.intervals += bool(row.intervals)
            found.certificates["relative_entropy"] += 1
        elif _is_vague(row):
            found.vague += 1
        else:
            found.rows += 1
            found.intervals += bool(row.intervals)
            found.compared += row.name in bounded
            if row.kind == "upper_bound":
                found.certificates[run.entry(row).kind] += 1
            elif is_circuit_file(path):
                found.circuits += 1
            else:
                found.protocols += 1


def _count_records(found: Verification, run: RunFolder, rows: list[Row]) -> None:
    for row in rows:
        record, rungs = run.stored(row), read_ladder(run, row).rungs
        found.records += 1
        found.ladders += bool(rungs)
        found.lower_rungs += len(rungs[:-1])
        found.curves += record is not None and "history" in (record.details or {})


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
    missing = [
        (point, run.names[index])
        for point, index in np.argwhere(~seen).tolist()
        if run.config.entries[run.names[index]].has_row(point)
    ]
    if missing:
        cause = "" if run.finished else "; the run has not finished"
        first = run.config.label(*missing[0])
        problems.append(
            f"{TABLE} lacks {count(len(missing), 'row')}, beginning with {first}{cause}"
        )


def _check_point(run: RunFolder, rows: list[Row], has_store: bool) -> dict[str, list[str]]:
    task: Task | Supply = run.task(rows[0])
    columns = {} if isinstance(task, Supply) else simulator.columns(task)
    faults: dict[str, list[str]] = {row.name: [] for row in rows}
    for row in rows:
        if isinstance(task, Supply):
            checks = [check_plan_row(run, row, task)]
        else:
            checks = [_check_columns(row, columns, rows[0]), check_result(run, row, task)]
        for check in [*checks, _check_record(run, row)] if has_store else checks:
            try:
                for fault in check:
                    faults[row.name].append(fault)
            except LochtorchError as error:
                faults[row.name].append(str(error))
            except OSError as error:
                faults[row.name].append(f"cannot read {row.file}: {error.strerror}")
    if isinstance(task, Supply):
        return faults
    for name, fault in contradictions(run, rows):
        faults[name].append(fault)
    for row in rows if has_store else ():
        faults[row.name] += read_ladder(run, row, rows).faults
    return faults


def _check_columns(row: Row, columns: dict[str, float], first: Row) -> Iterator[str]:
    for key in {**columns, **row.columns}:
        stated = row.columns.get(key)
        tolerance = _COLUMN_TOLERANCE * max(1.0, abs(columns.get(key, 0.0)))
        yield from differs(key, stated, columns.get(key), tolerance)
        if stated != first.columns.get(key):
            yield f"{key} is {written(stated)}, unlike on line {first.line} for the same task"


def _check_record(run: RunFolder, row: Row) -> Iterator[str]:
    record = run.stored(row)
    if record is None:
        yield "the run never computed this row: its config or a state file has changed since"
        return
    record = record._replace(seconds=round(record.seconds, 6))
    for key in ("value", "success_probability", "status", "seconds", "file", "starts", "agreed"):
        stated, stored = getattr(row, key), getattr(record, key)
        if stated != stored:
            yield f"{key} is {written(stated)}, but the run stored {written(stored)}"
    # An `auto` row may turn out a circuit, in a table that has no columns for circuits.
    foreseen = "operations" in (record.details or {}) and run.entry(row).kind != "auto"
    if row.operations or row.costs or foreseen:
        cells = {"operations": row.operations, **row.costs}
        for key, stored in circuit_cells(row.kind, record).items():
            if cells.get(key) != stored:
                yield f"{key} is {written(cells.get(key))}, but the run stored {written(stored)}"
    if row.intervals != (ends := interval_cells(record)):
        yield f"its intervals are {row.intervals}, but the run stored {ends}"
    path = run.path(row)
    if path is not None and path.is_file() and file_digest(path) != record.sha256:
        yield f"{row.file} is not the file that the run wrote: its digest differs"
