"""Expectations of Pauli operators, as counts of the same weight."""

import numpy as np

from lochtorch.errors import InputError
from lochtorch.quantum.tomography import counts as tomography
from lochtorch.readers.contents import Table
from lochtorch.readers.counts.columns import Columns
from lochtorch.readers.counts.table import (
    Counting,
    CountsTable,
    check_qubits,
    check_settings,
    counts_table,
)


def of_expectations(
    table: Table, words: list[str], columns: Columns, options: Counting
) -> CountsTable:
    """Expectations have errors, or shots, or a share of ``total_counts``."""
    check_qubits(list(map(len, words)), words)
    check_settings(len(words))
    kept = np.array([set(word) != {"I"} for word in words])
    width, means = columns.values.shape[1], columns.values.ravel()[kept]
    words = [word for word in words if set(word) != {"I"}]
    if np.abs(means).max() > 1.5:
        raise InputError(
            f"{words[np.abs(means).argmax()]} has {means[np.abs(means).argmax()]:g}, which is no "
            "expectation of a Pauli operator; for counts, give each outcome of each basis"
        )
    if options.accidentals:
        raise InputError("accidentals is for counts, but these are expectations")
    spread = columns.error if columns.error is not None else columns.shots
    if options.total_counts is not None:
        # A basis of all qubits also gives each operator that leaves some of them out.
        shares = 3.0 ** np.char.count(words, "I")
        shots = options.total_counts * shares / max((shares == 1).sum(), shares.max())
        counts, source = tomography.of_signs(words, means, shots), "total_counts"
    elif spread is None or not (spread := spread.repeat(width)[kept]).any() or spread.min() < 0:
        raise InputError(
            "these are expectations without errors; add a column `error` of positive numbers, or "
            "give total_counts, the number of counts of all settings together"
        )
    elif columns.error is None:
        counts, source = tomography.of_signs(words, means, spread), "shots"
    else:  # An error of 0 says only that all signs were alike.
        errors = spread.clip(spread[spread > 0].min())
        counts, source = tomography.of_expectations(words, means, errors), "their errors"
    notes = [*columns.notes, "the first operator, or lowest qubit, is A's"]
    table = table.noting(notes)
    return counts_table(table, counts, f"{len(words)} Pauli expectations weighted by {source}")
