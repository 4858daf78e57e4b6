"""Reading the stored ladder of an ``auto`` row, and holding it against the row and its bounds."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from lochtorch.errors import InputError
from lochtorch.protocols.success import meets_floor
from lochtorch.runs.folder import RunFolder
from lochtorch.runs.table import Row
from lochtorch.solving.ladder import TIE
from lochtorch.solving.rungs import Rung
from lochtorch.verification.conclusions import rounding, sender_of
from lochtorch.words import count


class StoredLadder(NamedTuple):
    """The rungs of a ladder that may be shown, or else one sentence for each fault of it."""

    rungs: tuple[Rung, ...] = ()
    faults: tuple[str, ...] = ()


def read_ladder(run: RunFolder, row: Row, rows: Sequence[Row] = ()) -> StoredLadder:
    """Give a row's ladder, which is empty unless the run stored a result of ``auto`` for it.

    ``rows`` are those of the same point, among which are the bounds that no rung may pass.
    """
    if row.value is None or run.entry(row).kind != "auto":
        return StoredLadder()
    try:
        if (record := run.stored(row)) is None:
            return StoredLadder()
        rungs = _parse((record.details or {}).get("ladder"))
    except InputError as error:
        return StoredLadder(faults=(f"its ladder cannot be read: {error}",))
    checks = _check_order(rungs), _check_row(rungs, row), _check_terms(rungs, run, row)
    faults = [fault for check in (*checks, _check_bounds(rungs, run, rows)) for fault in check]
    return StoredLadder(() if faults else rungs, tuple(f"its ladder {fault}" for fault in faults))


def _parse(stored: Any) -> tuple[Rung, ...]:
    if not isinstance(stored, list) or not stored:
        raise InputError("the store has no list of rungs for this row")
    rungs = []
    for number, given in enumerate(stored, 1):
        fields = given if isinstance(given, dict) else {}
        rounds, scheme, value, probability = (
            fields.get(key) for key in ("rounds", "scheme", "value", "probability")
        )
        if type(rounds) is not int or rounds < 0:
            raise InputError(f"rung {number} must have a whole number of rounds, from 0")
        if not isinstance(scheme, str):
            raise InputError(f"rung {number} must name its scheme")
        numbers = _number(value), _number(probability)
        if not all(map(math.isfinite, numbers)) or not 0 < numbers[1] <= 1 + rounding(1.0):
            raise InputError(f"rung {number} must have a finite value, and a probability in (0, 1]")
        rungs.append(Rung(rounds, scheme, *numbers))
    return tuple(rungs)


def _number(given: Any) -> float:
    return float(given) if type(given) in (int, float) and abs(given) < 1e300 else math.nan


def _words(rung: Rung) -> str:
    return f"{rung.value!r} with {count(rung.rounds, 'round')}"


def _slack(*rungs: Rung) -> float:
    """Among protocols that tie, ``solve`` may hand out any."""
    return TIE + 10 * rounding(min(rung.probability for rung in rungs))


def _check_order(rungs: Sequence[Rung]) -> Iterator[str]:
    for lower, higher in pairwise(rungs):
        if higher.rounds <= lower.rounds:
            yield f"has rounds that do not rise: {higher.rounds} after {lower.rounds}"
        if higher.value < lower.value - _slack(lower, higher):
            yield f"falls from {_words(lower)} to {_words(higher)}"


def _check_row(rungs: Sequence[Rung], row: Row) -> Iterator[str]:
    *lower, last = rungs
    value, probability = row.value or 0.0, row.success_probability or 0.0
    for rung in lower:
        if rung.value > value + _slack(rung, last):
            yield f"has {_words(rung)}, above the row's {value!r}"
    if abs(last.value - value) > rounding(1.0):
        side = "above" if last.value > value else "below"
        yield f"ends at {_words(last)}, {side} the row's {value!r}"
    if not math.isclose(last.probability, probability, rel_tol=rounding(1.0)):
        yield f"ends at the probability {last.probability!r}, but the row has {probability!r}"
    nothing = row.columns.get("doing_nothing", -math.inf)
    if lower and not lower[0].rounds and lower[0].value < nothing - _slack(lower[0]):
        yield f"begins at {_words(lower[0])}, below doing nothing, {nothing!r}"


def _check_terms(rungs: Sequence[Rung], run: RunFolder, row: Row) -> Iterator[str]:
    """Each rung is a protocol that the config allows."""
    task, most = run.task(row), vars(run.entry(row))["max_rounds"]
    floor = task.min_success_probability if task.post_selected else 1.0
    for rung in rungs:
        if not meets_floor(rung.probability * (1 + rounding(1.0)), floor):
            yield (
                f"has the probability {rung.probability!r} with {count(rung.rounds, 'round')}, "
                f"below the floor of {floor!r}"
            )
        if most is not None and rung.rounds > most:
            yield f"has {count(rung.rounds, 'round')}, but max_rounds is {most}"


def _check_bounds(rungs: Sequence[Rung], run: RunFolder, rows: Sequence[Row]) -> Iterator[str]:
    """A one-way bound holds for the rung without rounds, whoever its sender is."""
    for bound in rows:
        if bound.value is None or (entry := run.entry(bound)).row_kind != "upper_bound":
            continue
        for rung in rungs:
            applies = meets_floor(rung.probability, bound.success_probability)
            applies = applies and not (rung.rounds and sender_of(entry))
            if applies and rung.value > bound.value + 10 * rounding(rung.probability):
                yield f"has {_words(rung)}, above the bound {bound.name}, {bound.value!r}"
