"""Which of a file's entries are the counts of a tomography."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lochtorch import limits
from lochtorch.errors import InputError
from lochtorch.quantum.likeness import is_real
from lochtorch.quantum.tomography.counts import are_effects
from lochtorch.readers.choice import note_the_rest
from lochtorch.readers.contents import Entry, Table, UndecidedError, child, listing
from lochtorch.readers.counts import projections
from lochtorch.readers.counts.columns import column_names
from lochtorch.readers.counts.records import Gathered, gathered, named_kets
from lochtorch.readers.counts.table import Counting, of_effects
from lochtorch.readers.labels import name_words, names_counts
from lochtorch.readers.variables import dotted, is_within


class Tally(NamedTuple):
    """Counts that a file may hold.

    Attributes:
        columns: The names that choose among its columns.
        sources: The entries that it is made from. Only those without ``labelled`` may be a state.
        ample: Whether it has enough numbers to be a tomography, and not a note beside a state.
        read: Takes the user's options, and one of the columns if one is chosen.
    """

    name: str
    columns: list[str]
    sources: tuple[Entry, ...]
    labelled: bool
    read: Callable[..., Table]
    ample: bool = True

    def column(self, variable: str) -> str | None:
        """The column that ``variable`` names, if any."""
        known = {*self.columns, *(name.rpartition(".")[0] for name in self.columns)} - {""}
        return next((c for c in known if variable in (c, child(self.name, c))), None)

    def is_named(self, variable: str) -> bool:
        """Whether ``variable`` is these counts, one of their columns, or what holds them."""
        return bool(self.column(variable)) or is_within(self.name, dotted(variable))


def names_effects(name: str) -> bool:
    """Whether a variable's name speaks of measurement operators."""
    signs = r"effects?|povms?|proj\w*|measurements?|emn|[em]|operators?"
    return any(re.fullmatch(signs, word) for word in name_words(name.rpartition(".")[2]))


def tallies(entries: list[Entry]) -> list[Tally]:
    """All the counts among the entries. None is read yet, so none can fail."""
    kets = named_kets(entries)
    others = [entry for entry in entries if all(entry is not ket for ket in kets.values())]
    found = [_labelled(one, kets) for one in gathered(others)]
    used = {id(entry) for tally in found for entry in tally.sources}
    tables = [entry for entry in entries if isinstance(entry, Table) and id(entry) not in used]
    return [*found, *_beside_kets(tables), *_beside_effects(tables)]


def chosen(
    found: list[Tally], entries: list[Entry], variable: str | None, options: Counting
) -> Table:
    """Read the counts that ``variable`` names, or the only ones."""
    named = found if variable is None else [tally for tally in found if tally.is_named(variable)]
    if not named:
        names = [name for tally in found for name in [tally.name, *tally.columns] if name]
        raise InputError(f"variable must be one of {listing(names, 12)}, but it is {variable!r}")
    if len(named) > 1:
        names = [tally.name for tally in named]
        raise UndecidedError(
            f"it holds several sets of counts ({listing(names, 12)}); name one with `variable`"
        )
    column = variable and named[0].column(variable)
    table = named[0].read(options, column) if column else named[0].read(options)
    return note_the_rest(table, named[0].sources, entries)


def _labelled(found: Gathered, kets: dict[str, Table]) -> Tally:
    def read(options: Counting, column: str | None = None) -> Table:
        if isinstance(found.table, InputError):
            raise found.table
        return projections.of_labels(found.table, column, options, kets)

    columns = column_names(found.table) if isinstance(found.table, Table) else []
    ample = isinstance(found.table, InputError) or found.table.values.size > 8
    return Tally(found.name, columns, (*found.sources, *kets.values()), True, read, ample)


def _vectors(tables: list[Table], length: int) -> list[Table]:
    fitting = [t for t in tables if t.values.size == length == max(t.values.shape, default=0)]
    return [table for table in fitting if is_real(table.values)]


def _beside_kets(tables: list[Table]) -> Iterator[Tally]:
    for table in filter(projections.has_kets, tables):
        beside = _vectors(tables, len(table.values))
        beside = [one for one in beside if "intensity" in name_words(one.name)][:1]
        intensity = beside[0].values.real.ravel() if beside else None
        read = partial(projections.of_kets, table, intensity)
        yield Tally(table.name, [], (table, *beside), True, read)


def _beside_effects(tables: list[Table]) -> Iterator[Tally]:
    """A stack of states beside a vector looks alike, so the name of either must tell."""
    for stack in tables:
        if (effects := _effects(stack.values)) is None or {"rho", "state", "states"} & set(
            name_words(stack.name)
        ):
            continue
        vectors = _vectors(tables, len(effects))
        named = [
            v for v in vectors if names_counts(v.name) or name_words(v.name)[-1:] in (["n"], ["nm"])
        ]
        for vector in named or vectors * names_effects(stack.name):
            table = vector.but(remark=f"effects from {stack.name}")
            times = [one for one in vectors if {"time", "times"} & set(name_words(one.name))][:1]
            times = [one for one in times if (np.diff(one.values.ravel().real) <= 0).any()]
            exposure = times[0].values.real.reshape(-1, 1, 1) if times else 1
            read = partial(of_effects, table, effects * exposure)
            yield Tally(vector.name, [], (vector, stack, *times), False, read)


def _effects(values: np.ndarray) -> np.ndarray | None:
    """A stack of positive matrices along the first or the last axis, as (outcomes, D, D)."""
    if values.ndim == 3 and values.shape[0] == values.shape[1] != values.shape[2]:
        values = np.moveaxis(values, 2, 0)
    if values.ndim != 3 or not 1 < values.shape[1] == values.shape[2] < len(values):
        return None
    small = values.shape[1] <= 4 * limits.MAX_MEASURED_DIMENSION
    return values if small and are_effects(values.astype(complex)) else None
