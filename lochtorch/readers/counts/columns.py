"""Which columns of a table of settings hold the measured numbers, and which go with them."""

import re
from typing import NamedTuple

import numpy as np

from lochtorch.errors import InputError
from lochtorch.readers.contents import Table, UndecidedError, listing
from lochtorch.readers.formats.setting_rows import outcome_bits
from lochtorch.readers.labels import name_words, names_counts, names_errors
from lochtorch.readers.settings import KNOWN, PAULI, Symbols, symbols

_ROLES = {
    "accidentals": r"acc|accidentals?|background|bg|dark",
    "singles": r"singles?",
    "shots": r"n?shots|total|sum",
    "time": r"t|time|duration|seconds|exposure|integration",
}
_SECONDS = {"ms": 1e-3, "min": 60.0, "minutes": 60.0}


class Columns(NamedTuple):
    """The measured numbers, of shape (rows, outcomes), and one number per row of each other kind.

    Attributes:
        name: The header of the measured numbers, if they are one column.
        outcomes: What each column adds to a row's label, or None if its position says that.
        notes: What was taken, for the line on how the file was read.
    """

    values: np.ndarray
    name: str
    outcomes: list[Symbols] | None
    time: np.ndarray | None
    error: np.ndarray | None
    shots: np.ndarray | None
    notes: list[str]


def column_names(table: Table) -> list[str]:
    """The names by which a user chooses columns."""
    return [name or f"column_{index}" for index, name in enumerate(table.columns, 1)]


def names_rates(name: str) -> bool:
    """Whether a header speaks of counts per second."""
    return bool({"rate", "rates", "cps", "hz", "per"} & set(name_words(name))) or "/s" in name


def _role(name: str) -> str:
    if names_errors(name) or name.lower() in ("sigma", "σ"):
        return "error"
    words = name_words(name)
    roles = [role for role, signs in _ROLES.items() if any(re.fullmatch(signs, w) for w in words)]
    measured = names_counts(name) or names_rates(name)
    return next((role for role in roles if role != "time" or not measured), "")


def chosen_columns(table: Table, variable: str | None, labels: list[Symbols]) -> Columns:
    """Tell the columns by their headers. ``variable`` names the measured ones, if need be."""
    names, values = column_names(table), table.values.real
    roles = [_role(name) for name in table.columns]
    own = [i for i, name in enumerate(names) if variable in (name, name.rpartition(".")[0])]
    own = own or [i for i, role in enumerate(roles) if not role]
    own = own or [i for i, role in enumerate(roles) if role == "shots"]
    if not own:
        raise InputError(
            f"none of the columns {listing(names)} holds counts; name one with `variable`"
        )
    own, outcomes, notes = _outcomes(table, own, labels)

    def beside(role: str) -> int | None:
        """The column of this role. Of several, the first after the numbers belongs to them."""
        found = [i for i, other in enumerate(roles) if other == role and i not in own]
        return next((i for i in found if i > own[0]), found[0] if found else None)

    others = {role: beside(role) for role in ("time", "error", "shots")}
    if (time := others["time"]) is not None and (np.diff(values[:, time]) > 0).all():
        others["time"] = None  # It is a clock, and no duration.
    if table.values[:, own].imag.any():
        raise InputError(f"counts must be real numbers, but {names[own[0]]} has complex ones")
    found = {role: None if i is None else values[:, i] for role, i in others.items()}
    if (time := others["time"]) is not None:
        unit = next((_SECONDS[w] for w in name_words(names[time]) if w in _SECONDS), 1.0)
        found["time"] = values[:, time] * unit
        notes.append(f"durations from {names[time]}")
    if len(own) == 1 < len(names):
        notes.insert(0, f"the column {names[own[0]]}")
    if rest := [name for i, name in enumerate(names) if i not in (*own, *others.values())]:
        notes.append(f"passed over {listing(rest, 4)}")
    name = table.columns[own[0]] if len(own) == 1 else ""
    return Columns(values[:, own], name, outcomes, notes=notes, **found)


def _outcomes(
    table: Table, own: list[int], labels: list[Symbols]
) -> tuple[list[int], list[Symbols] | None, list[str]]:
    """Of several columns, those that are the outcomes of one setting or the other party's kets."""
    if len(own) == 1:
        return own, [()], []
    names, qubits = column_names(table), len(labels[0])
    of_bases = all(set(label) <= PAULI for label in labels)
    last = {i: table.columns[i].rpartition(".")[2] for i in own}
    if of_bases:
        last = {i: outcome_bits(name.removeprefix("n_"), qubits) for i, name in last.items()}
    heads = {i: head for i, name in last.items() if "[" not in name and (head := symbols(name))}
    if len(heads) > 1 and (len(heads) == len(own) or len(heads) > 2):
        lengths = {len(last[i]) for i in heads}
        for name in (last[i] for i in own if i not in heads and len(last[i]) in lengths):
            raise InputError(f"the label {name!r} is unknown; a setting is written with {KNOWN}")
        return list(heads), list(heads.values()), []
    listed = len({table.columns[i].partition("[")[0] for i in own}) == 1
    if len(own) == 2**qubits and (listed or of_bases and table.values[:, own].real.min() >= 0):
        order = ", ".join(f"{outcome:0{qubits}b}" for outcome in range(min(len(own), 4)))
        return own, None, [f"each row's numbers are the outcomes {order}{', ...' * (qubits > 2)}"]
    if listed and table.columns[own[0]] and len(own) in (qubits + 1, 2 * qubits + 2**qubits):
        coincidences = own[-1:] if len(own) == qubits + 1 else own[2 * qubits :]
        outcomes: list[Symbols] | None = [()] if len(coincidences) == 1 else None
        return coincidences, outcomes, ["singles come before the coincidences"]
    shown = listing([names[i] for i in own], 12)
    raise UndecidedError(
        f"it has several columns of numbers for each setting ({shown}); name one with `variable`"
    )
