"""Counts that a program hands over as Python objects. They are read like those of a file."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lochtorch.errors import InputError
from lochtorch.quantum.checks import refusal
from lochtorch.readers.contents import Budget, Entry, Table, child
from lochtorch.readers.counts import projections
from lochtorch.readers.counts.records import gathered
from lochtorch.readers.counts.table import Counting, CountsTable, of_effects
from lochtorch.readers.settings import KNOWN, symbols


def read_counts(counts: Any, effects: np.ndarray | None, options: Counting) -> CountsTable:
    """A mapping from labels to their numbers, or an array of counts with one of effects."""
    if effects is not None:
        return _with_effects(counts, effects, options)
    if not hasattr(counts, "items") or not len(counts):
        requirement = 'a mapping from labels to numbers, such as {"HV": 30}, or come with effects'
        raise refusal("counts", requirement, counts)
    for key in (key for key, _ in counts.items() if not symbols(_label(key))):
        raise InputError(f"the label {key!r} is unknown; a setting is written with {KNOWN}")
    entries = list(_entries("counts", counts, Budget(), 0))
    for found in gathered(entries):
        if isinstance(found.table, InputError):
            raise found.table
        return projections.of_labels(found.table, None, options, {})
    raise InputError("counts must have three settings or more, each with a number")


def _label(key: Any) -> str:
    return " ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _entries(name: str, data: Any, budget: Budget, depth: int) -> Iterator[Entry]:
    budget.visit(depth)
    if hasattr(data, "items"):
        for key, value in data.items():
            yield from _entries(child(name, _label(key)), value, budget, depth + 1)
        return
    try:
        values = np.array(data.tolist() if hasattr(data, "tolist") else data, float)
    except (TypeError, ValueError, OverflowError):
        raise refusal(name, "a real number, or a list or mapping of them", data) from None
    if values.ndim > 1 or not values.size or not np.isfinite(values).all():
        raise refusal(name, "a finite number, or a list or mapping of them", data)
    yield Table(values, name)


def _with_effects(counts: np.ndarray, effects: np.ndarray, options: Counting) -> CountsTable:
    if effects.ndim == 3 and effects.shape[2] == 1:  # QuTiP's kets are columns.
        effects = effects[..., 0]
    if effects.ndim == 2:
        effects = effects[:, :, None] * effects[:, None].conj()
    if effects.ndim == 4:  # One measurement after another.
        effects = effects.reshape(-1, *effects.shape[2:])
    if effects.ndim != 3 or not 1 < effects.shape[1] == effects.shape[2] or not len(effects):
        raise refusal("effects", "of shape (outcomes, D, D), or kets", effects.shape)
    if counts.size != len(effects) or counts.imag.any():
        raise InputError(
            f"counts must be one real number for each of the {len(effects)} effects, "
            f"got the shape {counts.shape}"
        )
    return of_effects(Table(counts), effects, options)
