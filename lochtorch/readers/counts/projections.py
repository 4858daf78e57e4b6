"""Counts of projections onto kets, which labels name or which stand beside them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from lochtorch.errors import InputError
from lochtorch.quantum.tomography import counts as tomography
from lochtorch.readers.contents import Table
from lochtorch.readers.counts.columns import Columns, chosen_columns, per_second
from lochtorch.readers.counts.expectations import of_expectations
from lochtorch.readers.counts.table import (
    Counting,
    CountsTable,
    accidentals_of,
    check_qubits,
    check_settings,
    finished,
    not_negative,
)
from lochtorch.readers.settings import KNOWN, PAULI, Symbols, pauli_words, symbols

_BASES = {"Z": ("0", "1"), "X": ("+", "-"), "Y": ("+i", "-i")}
_KETS = {"0": (1, 0), "1": (0, 1), "+": (1, 1), "-": (1, -1), "+i": (1, 1j), "-i": (1, -1j)}
_KETS |= {a: _KETS[b] for a, b in zip("HVDAPM", "01+-+-", strict=True)}
_OUTCOMES = dict.fromkeys("0+PH", 0) | dict.fromkeys("1-MV", 1)
# The widths of Kwiat's tables, with their qubits and their detectors for each.
_KET_TABLES = {8: (2, 1), 13: (2, 2), 11: (3, 1), 21: (3, 2)}


class _Outcomes(NamedTuple):
    """Projections of each qubit, (rows, outcomes, qubits, 2), with the numbers of ``columns``."""

    kets: np.ndarray
    columns: Columns
    labels: Sequence[str]
    at_once: bool


def of_labels(
    table: Table, variable: str | None, options: Counting, named: Mapping[str, Table]
) -> CountsTable:
    """The counts in a table of settings. ``named`` are the file's own kets for its symbols."""
    labels = _plain([symbols(row) or () for row in table.rows], len(table.columns))
    columns = chosen_columns(table, variable, labels, options.accidentals)
    table = table.but(doubt=columns.doubt)
    if columns.outcomes is not None:
        joined = [label + outcome for label in labels for outcome in columns.outcomes]
        if words := pauli_words(joined):
            return replace(of_expectations(table, words, columns, options), of_paulis=True)
    hand = _KETS[options.right_circular]
    known: dict[str, Any] = _KETS | {"R": hand, "L": np.conj(hand)}
    known |= {symbol: ket.values.ravel() for symbol, ket in named.items()}
    outcomes = columns.outcomes or list(product("01", repeat=len(labels[0])))
    whole = columns.outcomes is None or 2 ** len(labels[0]) == len(outcomes) > 2
    whole = whole and all(
        set(own) <= set("01+-") and len(own) == len(labels[0]) for own in outcomes
    )
    backwards = options.bit_order == "ba"
    kets = [
        [_kets(label, outcome, whole, known, backwards, text) for outcome in outcomes]
        for label, text in zip(labels, table.rows, strict=True)
    ]
    check_qubits(
        [len(ket) for row in kets for ket in row], [row for row in table.rows for _ in outcomes]
    )
    used = set().union(*labels, *outcomes)
    # ZX 01 is an outcome of a basis, but Z+ X- is a projector like H A.
    at_once = whole or all(len(label) > 1 and set(label[:2]) <= PAULI for label in labels)
    at_once = at_once or all(set(outcome) <= PAULI and outcome for outcome in outcomes)
    across = columns.outcomes is not None and len(outcomes) > 1 and not at_once
    notes = ["the rows, or outer keys, are A's" if across else "a label's first symbol is A's"]
    if at_once:
        notes.append(f"an outcome's {'last' if backwards else 'first'} bit is A's")
    if named:
        notes.append("the kets are the file's own")
    elif used & {"R", "L"}:
        notes.append(f"R is (1, {options.right_circular.lstrip('+')})")
    columns = columns._replace(notes=columns.notes + notes)
    given = _Outcomes(np.array(kets, complex), columns, table.rows, at_once)
    of_paulis = all(PAULI & {*label, *outcome} for label in labels for outcome in outcomes)
    return replace(_of_outcomes(table, given, options), of_paulis=of_paulis)


def _plain(labels: list[Symbols], columns: int) -> list[Symbols]:
    """Without a sign that only joins the parties, and with a basis such as HV as its first ket."""
    if len(set(map(len, labels))) > 1:
        return labels
    places = [own for own in zip(*labels, strict=True) if set(own) not in ({"+"}, {"-"})]
    pairs = [
        set(map("".join, zip(*two, strict=True)))
        for two in zip(places[::2], places[1::2], strict=False)
    ]
    if (
        columns > 3
        and len(places) > 3
        and all(own <= {"HV", "DA", "PM", "RL", "LR"} for own in pairs)
    ):
        places = places[::2]
    return list(zip(*places, strict=True)) or labels


def _kets(
    label: Symbols, outcome: Symbols, whole: bool, known: Mapping[str, Any], back: bool, text: str
) -> list[Any]:
    """Each qubit's ket. With ``whole``, a label of kets names the first outcome of its basis."""
    bases = [symbol for symbol in label + outcome if symbol in PAULI]
    rest = [symbol for symbol in label + outcome if symbol not in PAULI]
    try:
        if bases:
            bits = [_OUTCOMES[symbol] for symbol in (rest[::-1] if back else rest)]
            return [_KETS[_BASES[basis][bit]] for basis, bit in zip(bases, bits, strict=True)]
        if whole:
            pairs = zip(label, outcome[::-1] if back else outcome, strict=True)
            return [_other(known[s]) if _OUTCOMES[bit] else known[s] for s, bit in pairs]
        return [known[symbol] for symbol in rest]
    except (KeyError, ValueError):
        shown = " ".join([text, "".join(outcome)]).strip()
        if 0 < len(bases) < len(rest) and set(rest) <= set("01"):
            raise InputError(
                f"the label {shown!r} has more bits than bases; of an exported experiment's "
                "shots, lt.accepted_counts gives the output's bits in those that succeed"
            ) from None
        raise InputError(
            f"the label {shown!r} is unknown; a setting is written with {KNOWN}, one for each qubit"
        ) from None


def _other(ket: Any) -> np.ndarray:
    """The ket that is orthogonal to a qubit's."""
    return np.asarray(np.conj(ket)[..., ::-1] * [1, -1])


def _detected(kets: np.ndarray, detectors: int) -> np.ndarray:
    """The outcomes of each row of kets, with one or two detectors for each qubit."""
    qubits, both = kets.shape[1], np.stack([kets, _other(kets)], 1)
    return both[:, list(product(range(detectors), repeat=qubits)), np.arange(qubits)]


def has_kets(table: Table) -> bool:
    """Whether each row is a time, singles, coincidences and each qubit's ket, as Kwiat's are."""
    values = table.values
    if values.ndim != 2 or values.shape[1] not in _KET_TABLES or len(values) < 9:
        return False
    qubits = _KET_TABLES[values.shape[1]][0]
    norms = (np.abs(values[:, -2 * qubits :]) ** 2).reshape(-1, 2).sum(1)
    plain = np.minimum(np.abs(norms - 1), np.abs(norms - 2)).max() < 0.03
    return bool(plain and not values[:, : -2 * qubits].imag.any() and values[:, 0].real.min() > 0)


def of_kets(table: Table, intensity: np.ndarray | None, options: Counting) -> CountsTable:
    """The counts in such a table. A second detector sees the ket that is orthogonal."""
    qubits, detectors = _KET_TABLES[table.values.shape[1]]
    kets = _detected(table.values[:, -2 * qubits :].reshape(-1, qubits, 2), detectors)
    numbers = table.values[:, 1 + qubits * detectors : -2 * qubits].real
    time = table.values[:, 0].real * (1 if intensity is None else intensity)
    notes = ["each row is a time, singles, coincidences, and the kets from A on"]
    columns = Columns(numbers, "", None, time, None, None, notes)
    labels = [f"row {row}" for row in range(1, len(numbers) + 1)]
    return _of_outcomes(table, _Outcomes(kets, columns, labels, detectors > 1), options)


def _of_outcomes(table: Table, given: _Outcomes, options: Counting) -> CountsTable:
    """Add up the settings that are repeated, in an order that does not depend on the file's."""
    columns, shape = given.columns, given.columns.values.shape
    if columns.time is not None and columns.time.min() <= 0:
        raise InputError(f"the time of {given.labels[int(columns.time.argmin())]} must be above 0")
    if columns.shots is not None and columns.shots.min() <= 0:
        raise InputError(
            f"the shots of {given.labels[int(columns.shots.argmin())]} must be above 0"
        )
    times = np.ones(len(columns.values)) if columns.time is None else columns.time
    rate, units = per_second(columns.name), np.ones(len(times))
    if rate:
        units = rate * times
    elif columns.shots is not None and columns.values.max() <= 1:
        units, columns = columns.shots, columns._replace(name="")
    numbers = (not_negative(columns.values, given.labels) * units[:, None]).ravel()
    if isinstance(options.accidentals, str) and per_second(options.accidentals):
        units = per_second(options.accidentals) * times
    background = accidentals_of(table, options, shape) * units.repeat(shape[1])
    if columns.time is None and columns.shots is not None and shape[1] == 1:
        times = columns.shots
    times, kets = times.repeat(shape[1]), given.kets.reshape(len(numbers), -1, 2)
    kets = kets / np.linalg.norm(kets, axis=2, keepdims=True)
    if given.at_once and columns.time is None:
        kets, numbers, background = _with_absent(kets, numbers, background)
    points = (kets[..., None] * kets[..., None, :].conj()).round(2).reshape(len(kets), -1) + 0
    _, firsts, places = np.unique(points.view(float), True, True, axis=0)
    check_settings(len(firsts))
    repeats = np.count_nonzero(np.bincount(places[: len(times)]) > 1)
    summed = np.ones(len(firsts)) if len(times) < len(kets) else np.bincount(places, times)
    counts = tomography.of_kets(kets[firsts], np.bincount(places, numbers), summed)
    notes = columns.notes + [f"added the counts of {repeats} repeated settings"] * bool(repeats)
    table = table.noting(notes)
    if absent := len(firsts) - len(set(places[: len(times)])):
        table = table.but(doubt=f"took {absent} outcomes that are not listed for 0")
    if rate and columns.time is None and options.total_counts is None:
        table = table.but(doubt="took the rates for the counts of one second; give total_counts")
    return finished(table, counts, np.bincount(places, background), columns.name, options)


def _with_absent(
    kets: np.ndarray, numbers: np.ndarray, background: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With every outcome of each basis once more, as 0. Those that never occurred may be absent."""
    every = _detected(kets, 2).reshape(-1, *kets.shape[1:])
    zeros = np.zeros(len(every))
    return np.concatenate([kets, every]), np.r_[numbers, zeros], np.r_[background, zeros]
