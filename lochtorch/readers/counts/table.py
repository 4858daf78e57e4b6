"""What every layout of counts ends in, and the checks that all of them share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lochtorch import limits
from lochtorch.errors import InputError, TooLargeError
from lochtorch.quantum.checks import choice, real_number
from lochtorch.quantum.likeness import SavedArray
from lochtorch.quantum.parties import factor_dimensions, holders
from lochtorch.quantum.tomography import counts as tomography
from lochtorch.quantum.tomography import readout
from lochtorch.quantum.tomography.counts import Counts
from lochtorch.readers.contents import Table, listing
from lochtorch.readers.counts.columns import column_names
from lochtorch.readers.labels import name_words

HANDS = ("+i", "-i")
BIT_ORDERS = ("ab", "ba")

_MOST_QUBITS = 3
_Table = TypeVar("_Table", bound=Table)


class Counting(NamedTuple):
    """What only the user can say about counts. The manual has each under its name."""

    total_counts: float | None = None
    accidentals: float | str | None = None
    right_circular: str = "+i"
    bit_order: str = "ab"

    def checked(self) -> "Counting":
        """The same, or an error for the first that is wrong."""
        total, accidentals = self.total_counts, self.accidentals
        if not isinstance(accidentals, str | None):
            accidentals = real_number("accidentals", accidentals)
        return Counting(
            None if total is None else real_number("total_counts", total, 1),
            accidentals,
            choice("right_circular", self.right_circular, HANDS),
            choice("bit_order", self.bit_order, BIT_ORDERS),
        )


@dataclass(frozen=True, eq=False)
class CountsTable(Table):
    """What a file says was measured. ``extent`` gives the settings and the total in words.

    With ``of_paulis``, the settings are Pauli bases or operators, which say what outcome 0 is.
    """

    counts: Any = None
    extent: str = ""
    of_paulis: bool = False

    def estimated(self, samples: np.ndarray) -> SavedArray:
        """The state that has these samples."""
        return SavedArray(samples.mean(0), dims=self.dims, samples=samples)


def with_readout(
    table: _Table, given: readout.Readout, dims: Any, owners: Any, among: Any
) -> _Table:
    """The table with the errors of its readout in the effects. The rest says who holds a qubit."""
    if not given:
        return table
    if not isinstance(table, CountsTable) or table.dims is None:
        kind = "counts with effects of their own" if isinstance(table, CountsTable) else "a state"
        raise InputError(f"readout_error is for counts with labels, and not for {kind}")
    parties = holders(owners, among)
    factors = factor_dimensions(2 ** len(table.dims), dims, table.dims, parties)
    sizes = [dim.bit_length() - 1 for dim in factors]
    errors = readout.of_qubits(given, np.repeat(parties or range(len(sizes)), sizes).tolist())
    if not table.of_paulis and any(zero != one for zero, one in errors):
        raise InputError(
            "readout_error differs for 0 and 1, but these labels do not say which outcome is 0; "
            "give one number, or label the counts by bases and bits, such as ZX and 01"
        )
    note = f"allowed for a readout error of {readout.in_words(given)}"
    counts = readout.misread(table.counts, errors)
    return replace(table, counts=counts, remarks=(*table.remarks, note))


def of_effects(table: Table, effects: np.ndarray, options: Counting) -> CountsTable:
    """The counts in a vector, for effects of shape (outcomes, D, D)."""
    check_settings(len(effects))
    labels = [f"effect {index}" for index in range(len(effects))]
    numbers = not_negative(table.values.real.reshape(-1, 1).astype(float), labels).ravel()
    counts = tomography.of_effects(effects.astype(complex), numbers)
    return finished(
        table, counts, accidentals_of(table, options, (len(effects), 1)), table.name, options
    )


def check_qubits(qubits: list[int], labels: Sequence[Any]) -> None:
    """Refuse labels that differ in their number of qubits, or have too few or too many."""
    usual = max(set(qubits), key=qubits.count)
    for number, label in zip(qubits, labels, strict=True):
        if number != usual:
            raise InputError(f"the label '{label}' is of {number} qubits, and most are of {usual}")
    if usual < 2:
        raise InputError("the labels are of one qubit, but a shared state has two or more")
    if usual > _MOST_QUBITS:
        raise TooLargeError(
            f"labels may name {_MOST_QUBITS} qubits at most, but these name {usual}"
        )


def check_settings(number: int) -> None:
    """Refuse more settings than the limit."""
    if number > limits.MAX_SETTINGS:
        raise TooLargeError(
            f"there are {number:,} settings, and the limit is {limits.MAX_SETTINGS:,}"
        )


def not_negative(numbers: np.ndarray, labels: Sequence[str]) -> np.ndarray:
    """The counts, of shape (rows, outcomes), unless one is negative or not finite."""
    if not np.isfinite(numbers).all():
        raise InputError(
            f"the count of {labels[np.isfinite(numbers).all(1).argmin()]} is not finite"
        )
    if numbers.min() < 0:
        raise InputError(
            f"the count of {labels[numbers.min(1).argmin()]} is {numbers.min():g}, but counts "
            "cannot be negative; give the raw counts, and any background as `accidentals`"
        )
    return numbers


def accidentals_of(table: Table, options: Counting, shape: tuple[int, ...]) -> np.ndarray:
    """The mean number of accidental counts of each outcome."""
    given: Any = options.accidentals or 0.0
    if isinstance(given, str):
        if given not in (names := column_names(table)):
            raise InputError(
                f"accidentals must be a number or one of the columns ({listing(names) or 'none'}), "
                f"but it is {given!r}"
            )
        given = not_negative(table.values[:, [names.index(given)]].real, table.rows)
    return np.broadcast_to(given, shape).ravel()


def finished(
    table: Table, counts: Counts, background: np.ndarray, name: str, options: Counting
) -> CountsTable:
    """Tell counts from frequencies, and give them the user's total and accidentals."""
    numbers, total = counts.numbers, options.total_counts
    whole = np.abs(numbers - numbers.round()).max() < 1e-6
    named = {"prob", "probability", "probabilities", "freq", "frequency", "frequencies", "percent"}
    if total is None and not whole:
        sums = counts.totals[counts.totals > 0]
        shares = numbers.max() <= 1.05 or np.abs(sums - 100).max() < 1
        if shares or named & set(name_words(name)):
            raise InputError(
                "these are frequencies, whose number of shots is not known; "
                "give total_counts, the number of counts of all settings together"
            )
        table = table.but(doubt="took numbers that are not whole for counts")
    if background.any():
        counts = counts.with_background(background)
        table = table.but(remark=f"allowed for {background.sum():,.6g} accidentals")
    if total is not None and abs(total - numbers.sum()) > 0.5:
        counts = counts.scaled(total / numbers.sum())
        note = f"scaled the numbers from a sum of {numbers.sum():,.6g} to total_counts"
        table = table.but(doubt=note) if whole and numbers.max() > 1 else table.but(remark=note)
    return counts_table(
        table, counts, f"{len(numbers)} settings with {counts.numbers.sum():,.0f} counts"
    )


def counts_table(table: Table, counts: Counts, extent: str) -> CountsTable:
    """The counts, with what was noted about their table."""
    notes: dict[str, Any] = {"remarks": table.remarks, "doubts": table.doubts, "rearranged": True}
    return CountsTable(
        counts.numbers, table.name, dims=counts.dims, counts=counts, extent=extent, **notes
    )
