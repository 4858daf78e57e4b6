"""Stabilizer codes on a task's best qubit pairs, with the syndromes worth keeping corrected."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.known import stabilizer
from lochtorch.protocols.known.aligned import best_first
from lochtorch.protocols.known.syndromes import floor_of, kept_shares, worth
from lochtorch.protocols.subsets import taking
from lochtorch.protocols.success import with_shares
from lochtorch.quantum.alignment import aligning_unitaries

MOST_PAIRS = 8
"""The largest code that is tried."""

# A code is left out if scoring it takes more entries: those of eight pairs with two syndromes.
_MOST_ENTRIES = 2**26
_CORRECTIONS = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, 1], [-1, 0]]])


def protocols_for(task: Any) -> Iterator[ProtocolData]:
    """For each number of pairs that gains over fewer, the best code found for the task's floor."""
    if len(getattr(task, "targets", ())) != 1 or task.dims_out != (2, 2):
        return
    chosen = [index for index in best_first(task.copies, 2) if task.copies[index].dims == (2, 2)]
    floor, record = floor_of(task), (0.0, 0.0)
    turn = aligning_unitaries(task.targets[0].numpy(), (2, 2))
    for size in range(2, min(len(chosen), MOST_PAIRS) + 1):
        copies = [task.copies[index].numpy() for index in chosen[:size]]
        codes = stabilizer.codes(copies)
        fitting = (
            (code, table)
            for code in codes
            if _entries(table := code.syndromes(), floor) <= _MOST_ENTRIES
        )
        best = max(fitting, key=lambda pair: worth(pair[1], floor), default=None)
        if best and worth(best[1], floor) > record:
            record = worth(best[1], floor)
            yield taking(_protocol(*best, floor, turn), task.copies, chosen[:size])


def _entries(table: np.ndarray, floor: float) -> int:
    return int(np.count_nonzero(kept_shares(table, floor))) * 16 * len(table) ** 3


def _protocol(
    code: stabilizer.Code, table: np.ndarray, floor: float, turn: tuple[np.ndarray, ...]
) -> ProtocolData:
    """Both measure the stabilizers at once, and A corrects. ``turn`` takes the target to Φ+."""
    shares, count = kept_shares(table, floor), len(table)
    syndromes = np.bitwise_xor.outer(np.arange(count), np.arange(count)).ravel()
    errors = np.where(shares > 0, table.argmax(1), 0)
    steps = [back.conj().T @ own for back, own in zip(turn, code.measurements(), strict=True)]
    steps = [step[None, :, None] for step in steps]
    if errors.any():
        corrections = turn[0].conj().T @ _CORRECTIONS @ turn[0]
        steps.append(corrections[errors[syndromes]][:, None, None])
    parties, dims = (0, 1, 0)[: len(steps)], (2 * count,) * 2
    data = ProtocolData(parties, tuple(steps), dims, (2, 2), np.ones(count**2, dtype=bool))
    return with_shares(data, shares[syndromes])
