"""A state from a file of any format. Nothing is ever unpickled."""

from pathlib import Path

from lochtorch.errors import InputError
from lochtorch.quantum.likeness import Likeness, is_normalised, likeness
from lochtorch.readers import choice, counts
from lochtorch.readers.contents import Entry, Table
from lochtorch.readers.counts.table import Counting
from lochtorch.readers.formats.setting_rows import SettingsTable
from lochtorch.readers.source import Source, candidates_in, read_source
from lochtorch.readers.variables import dotted, is_within


def read_state(source: Source, *, index: int | None = None, size: int | None = None) -> Table:
    """Read a ket (1-D) or a square matrix as complex128, without checking that it is a state.

    ``index`` picks one of a stack. ``size`` is the state's dimension, if the user has said it.
    A file of counts gives a ``CountsTable``, unless it also holds a state.
    """

    def state_in(entries: list[Entry], *, sole: bool = False) -> Table:
        found, named = candidates_in(source, entries), source.variable is not None
        table = choice.choose_state(entries, found, index=index, size=size, named=named, sole=sole)
        idle = source.counting._replace(total_counts=None) != Counting()
        return table.but(doubt="the options for counts change nothing here" * idle)

    def interpret(entries: list[Entry]) -> Table:
        if not (found := counts.tallies(entries)):
            return state_in(entries)
        used = {id(entry) for tally in found if tally.labelled for entry in tally.sources}
        rest, variable = [entry for entry in entries if id(entry) not in used], source.variable
        if variable is None or not any(tally.is_named(variable) for tally in found):
            arrays = any(isinstance(entry, Table) and entry.values.size > 3 for entry in rest)
            if arrays and not any(tally.ample for tally in found):
                return state_in([entry for entry in entries if type(entry) is not SettingsTable])
            other = variable and any(is_within(entry.name, dotted(variable)) for entry in rest)
            asked = bool(other) or index is not None or source.imag is not None
            name = found[0].name or "".join(found[0].columns[:1])
            try:
                if _is_state(table := state_in(rest, sole=not asked)) or asked:
                    return table.but(doubt=f"passed over the counts, which `variable` {name} reads")
            except InputError as error:
                if index is not None and variable is None:
                    raise type(error)(f"{error}. To read its counts, give no `index`") from None
                if asked:
                    raise
        return counts.chosen(found, entries, variable, source.counting)

    table = read_source(source, interpret)
    return (
        choice.doubt_if_real_part(table, Path(source.path).stem) if source.imag is None else table
    )


def _is_state(table: Table) -> bool:
    """Whether numbers beside counts are a state, and not some list of angles or efficiencies."""
    if table.values.ndim == 1:
        return len(table.values) > 3 and is_normalised(table.values, table.tolerance)
    return len(table.values) > 3 and likeness(table.values) >= Likeness.NEAR
