"""Which columns of a table of settings hold the measured numbers, and which go with them."""

import re
from typing import NamedTuple

import numpy as np

from lochtorch.errors import InputError
from lochtorch.readers.contents import Table, UndecidedError, listing
from lochtorch.readers.formats.setting_rows import outcome_bits
from lochtorch.readers.labels import name_words, names_counts, names_errors
from lochtorch.readers.settings import KNOWN, PAULI, Symbols, pauli_words, symbols

_ROLES = {
    "accidentals": r"acc|accidentals?|background|bg|dark",
    "singles": r"singles?",
    "time": r"time|duration|sec(?:ond)?s|exposure|integration|dwell",
    "shots": r"n?shots|total|sum|all",
}
_SHORT_TIME = re.compile(r"d?t(?:\W*(?:m?s|sec|min|int)\W*)?|t_int", re.IGNORECASE)
_SECONDS = {"ms": 1e-3, "min": 60.0, "minutes": 60.0}
_RATE = re.compile(r"\brates?\b|\b[km]?(?:cps|hz)\b|(?:per |/ ?)s(?:ec|econd)?\b")


class Columns(NamedTuple):
    """The measured numbers, of shape (rows, outcomes), and one number per row of each other kind.

    Attributes:
        name: The header of the measured numbers, if they are one column.
        outcomes: What each column adds to a row's label, or None if its position says that.
        notes: What was taken, for the line on how the file was read.
        doubt: What had to be guessed, if anything.
    """

    values: np.ndarray
    name: str
    outcomes: list[Symbols] | None
    time: np.ndarray | None
    error: np.ndarray | None
    shots: np.ndarray | None
    notes: list[str]
    doubt: str = ""


def column_names(table: Table) -> list[str]:
    """The names by which a user chooses columns."""
    return [name or f"column_{index}" for index, name in enumerate(table.columns, 1)]


def per_second(name: str) -> float:
    """The counts per second in one unit of a column of rates, and 0 for another column."""
    found = _RATE.findall(name.lower().replace("_", " "))
    return max(({"k": 1e3, "m": 1e6}.get(sign[0], 1.0) for sign in found), default=0.0)


def _role(name: str, of_operators: bool) -> str:
    """What a column holds, or "" if it may be the measured numbers."""
    if names_errors(name) or name.lower() in ("sigma", "σ", "sem"):
        return "error"
    words = name_words(name)
    roles = [role for role, signs in _ROLES.items() if any(re.fullmatch(signs, w) for w in words)]
    counted = per_second(name) or names_counts(name.lower().replace("shots", ""))
    if counted and words[-1] != "time":  # Beside an expectation, total counts are its shots.
        roles = [role for role in roles if role != "time" and (role != "shots" or of_operators)]
    return "time" if _SHORT_TIME.fullmatch(name) else next(iter(roles), "")


def chosen_columns(
    table: Table, variable: str | None, labels: list[Symbols], used: object = None
) -> Columns:
    """Tell the columns by their headers. ``variable`` names the measured ones, if need be."""
    names, values = column_names(table), table.values.real
    roles = [_role(name, pauli_words(labels) is not None) for name in table.columns]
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

    others, doubt = {role: beside(role) for role in ("time", "error", "shots")}, ""
    time = others["time"]
    rises = time is not None and (np.diff(values[:, time]) > 0).all()
    if time is not None and rises and not re.search("dur|exp|int|dwell", names[time].lower()):
        others["time"] = None
        doubt = f"took {names[time]} for a clock, since it rises; if it is none, head it duration"
    if table.values[:, own].imag.any():
        raise InputError(f"counts must be real numbers, but {names[own[0]]} has complex ones")
    found = {role: None if i is None else values[:, i] for role, i in others.items()}
    if (time := others["time"]) is not None:
        unit = next((_SECONDS[w] for w in name_words(names[time]) if w in _SECONDS), 1.0)
        found["time"] = values[:, time] * unit
    if len(own) == 1 < len(names):
        notes.insert(0, f"the column {names[own[0]]}")
    notes += [f"{role} from {names[i]}" for role, i in others.items() if i is not None]
    taken = [used, *(names[i] for i in (*own, *others.values()) if i is not None)]
    if rest := [name for name in names if name not in taken]:
        notes.append(f"passed over {listing(rest, 4)}")
    name = table.columns[own[0]] if len(own) == 1 else ""
    return Columns(values[:, own], name, outcomes, notes=notes, doubt=doubt, **found)


def _outcomes(
    table: Table, own: list[int], labels: list[Symbols]
) -> tuple[list[int], list[Symbols] | None, list[str]]:
    """Of several columns, those that are the outcomes of one setting or the other party's kets."""
    if len(own) == 1:
        return own, [()], []
    qubits, of_bases = len(labels[0]), all(set(label) <= PAULI - {"I"} for label in labels)
    last = {i: table.columns[i].rpartition(".")[2] for i in own}
    if of_bases:  # Whatever else a header says, its bits are the outcome.
        bits = {i: "".join(re.findall("[0-9]", name)) for i, name in last.items()}
        if len({b for b in bits.values() if re.fullmatch(f"[01]{{{qubits}}}", b)}) > 2:
            last = {i: bits[i] if len(bits[i]) == qubits else name for i, name in last.items()}
        last = {i: outcome_bits(name.removeprefix("n_"), qubits) for i, name in last.items()}
    heads = {i: head for i, name in last.items() if "[" not in name and (head := symbols(name))}
    if len(heads) > 1 and (len(heads) == len(own) or len(heads) > 2):
        lengths = {len(last[i]) for i in heads}
        for name in (last[i] for i in own if i not in heads and len(last[i]) in lengths):
            raise InputError(f"the label {name!r} is unknown; a setting is written with {KNOWN}")
        return list(heads), list(heads.values()), []
    unnamed = len({table.columns[i].partition("[")[0] for i in own}) == 1
    if of_bases and len(own) == 2**qubits:
        values = table.values[:, own].real
        counted = values.min() >= 0 and (values.max() > 1 or np.ptp(values.sum(1)) < 0.02)
        order = ", ".join(f"{outcome:0{qubits}b}" for outcome in range(4)) + ", ..." * (qubits > 2)
        if counted and unnamed:
            return own, None, [f"each row's numbers are the outcomes {order}"]
        if counted:
            shown = listing(list(last.values()))
            raise InputError(f"it is not clear which outcomes {shown} are; head them {order}")
    # In the records of Kwiat's group, one list has each detector's singles and the coincidences.
    kwiat = unnamed and "integration_time" in table.columns and not of_bases
    if kwiat and len(own) in (qubits + 1, 2 * qubits + 2**qubits):
        coincidences = own[-1:] if len(own) == qubits + 1 else own[2 * qubits :]
        outcomes: list[Symbols] | None = [()] if len(coincidences) == 1 else None
        return coincidences, outcomes, ["singles come before the coincidences"]
    shown = listing([column_names(table)[i] for i in own], 12)
    raise UndecidedError(
        f"it has several columns of numbers for each setting ({shown}); name one with `variable`"
    )
