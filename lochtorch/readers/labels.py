"""What names and labels say: which part of a complex number, and which vector of a basis."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from lochtorch.errors import InputError
from lochtorch.readers.contents import Table, UndecidedError, listing
from lochtorch.readers.settings import spans_bases

COUNTS = (
    "these are counts or other measured values, not a state; save each beside the label of its "
    "setting, as in `HV,30` under the header `setting,counts`, or fit a density matrix to them"
)

_PARTS = dict.fromkeys(("re", "real", "realteil", "ℜ"), "real") | dict.fromkeys(
    ("im", "imag", "imaginary", "imaginär", "imaginärteil", "ℑ"), "imaginary"
)
_BELL = re.compile(r"(?:phi|psi|[φϕψ])[\W_]*?(?:[-+⁺⁻]|plus|minus|[pm]\b)", re.IGNORECASE)
_KNOWN = r"(?:[0-9]{2,10}|[HV]{2,10})"
_SETTINGS = re.compile(r"\b[HVDARLPM]{2,10}(?:\W{1,12}[HVDARLPM]{2,10}\b){8,}")
_IN_TEXT = re.compile(rf"(?<![\w.])(?:{_KNOWN}|{_BELL.pattern})(?!\w|\.\d)", re.IGNORECASE)
_RUN = re.compile(rf"{_IN_TEXT.pattern}(?:(?:\W|and){{1,12}}{_IN_TEXT.pattern})+", re.IGNORECASE)


class Basis(NamedTuple):
    """Where each vector of the standard order stands, and the factors that the labels show."""

    order: list[int]
    dims: tuple[int, ...]
    doubt: str = ""


def name_words(name: str) -> list[str]:
    """The words and numbers of a variable's name or a header, in lower case."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[a-z]{3})(?=(?:real|imag)\b)", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", name.lower())


def named_part(name: str) -> str | None:
    """``"real"`` or ``"imaginary"``, if the name says just one of them, as ``Re(rho)`` does."""
    parts = {_PARTS[word] for word in name_words(name) if word in _PARTS}
    return parts.pop() if len(parts) == 1 else None


def base_name(name: str) -> tuple[str, ...]:
    """The words that the names of a real and an imaginary part have in common."""
    return tuple(word for word in name_words(name) if word not in _PARTS and word != "part")


def is_label(text: str) -> bool:
    """Whether the text names a vector of the basis, as 01 and |HV> do."""
    return bool(re.fullmatch(rf"\W*{_KNOWN}\W*", text.upper()))


def names_errors(name: str) -> bool:
    """Whether a column's header speaks of error bars."""
    words = r"err(?:ors?)?|std|stdev|stderr|sd|uncertaint\w+|unc"
    return name in ("±", "+/-") or any(re.fullmatch(words, word) for word in name_words(name[:80]))


def names_counts(name: str) -> bool:
    """Whether a name or a column's header speaks of measured counts."""
    return any(
        re.fullmatch(r"counts?|coinc\w*|clicks|cps|shots", word) for word in name_words(name)
    )


def basis(labels: Sequence[str]) -> Basis | None:
    """The order that labels such as 01, |1,0> or HV give, or None for other labels."""
    if len(labels) < 2:
        return None
    _refuse_other_bases(labels)
    places = _varying_symbols(labels)
    if not places:
        return None
    alphabets = [list(dict.fromkeys(place)) for place in places]
    if any({"H", "V"} & set(a) and spans_bases(a) for a in alphabets):
        raise InputError(f"the labels {listing(list(labels))} name measurement settings: {COUNTS}")
    known = [a[0].isdecimal() or set(a) == {"H", "V"} for a in alphabets]
    keys = list(zip(*places, strict=True))
    if not len(set(keys)) == len(keys) == math.prod(map(len, alphabets)):
        if all(known) and all(map(is_label, labels)):
            raise UndecidedError(
                f"the labels {listing(list(labels))} do not list each vector of a basis once; "
                "correct them, and write out the entries that are zero"
            )
        return None
    if len(places) == 1 and not all(known):
        return None
    for alphabet, is_known in zip(alphabets, known, strict=True):
        if is_known:
            alphabet.sort(key=lambda symbol: (len(symbol), symbol))
    ranks = [tuple(map(list.index, alphabets, key)) for key in keys]
    guessed = [a for a, is_known in zip(alphabets, known, strict=True) if not is_known]
    return Basis(
        sorted(range(len(keys)), key=ranks.__getitem__),
        tuple(map(len, alphabets)),
        f"took the labels {listing(guessed[0])} for the levels 0, 1, ..." if guessed else "",
    )


def _refuse_other_bases(labels: Sequence[str]) -> None:
    if all(_BELL.search(label) for label in labels):
        raise UndecidedError(
            f"the labels {listing(list(labels))} name the Bell basis; write the state in the basis "
            "00, 01, 10, 11, or give its weights to the state bell_diagonal"
        )
    if len(labels) >= 4 and all(re.fullmatch(r"\W*[IXYZ]+\W*", label) for label in labels):
        raise InputError(
            f"the labels {listing(list(labels))} name the Pauli basis; "
            "write the density matrix in the basis 00, 01, 10, 11"
        )


def _varying_symbols(labels: Sequence[str]) -> list[tuple[str, ...]]:
    """The symbols at each place in which the labels differ."""
    tokens = [re.findall(r"[0-9]+|[^\W\d_]|[-+↑↓]", label[:80].upper()) for label in labels]
    if len(set(map(len, tokens))) > 1:
        return []
    places = [place for place in zip(*tokens, strict=True) if len(set(place)) > 1]
    if any(len({symbol.isdecimal() for symbol in place}) > 1 for place in places):
        return []
    if len(places) == 1 and places[0][0].isdecimal():
        numbers = sorted(map(int, places[0]))
        if numbers[0] > 1 or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
            width = max(map(len, places[0]))  # Spreadsheets drop leading zeros.
            digits = zip(*(number.zfill(width) for number in places[0]), strict=True)
            places = [place for place in digits if len(set(place)) > 1]
    return [tuple(str(int(s)) if s.isdecimal() else s for s in place) for place in places]


def _stated_in(text: Iterable[str], size: int) -> tuple[str, ...]:
    """The labels in a title or a comment such as ``basis: HH, HV, VV, VH``."""
    found = set()
    for line in text:
        line = re.sub(r"(?<=[|<⟨]\w)[, ] ?(?=\w[|>⟩])", "", line[:20_000])
        # The settings of a tomography often begin with HH, HV, VV, VH.
        line = _SETTINGS.sub(lambda run: "" if re.search("[DARLPM]", run[0]) else run[0], line)
        for run in _RUN.finditer(line):
            labels = tuple(dict.fromkeys(match[0] for match in _IN_TEXT.finditer(run[0])))
            # A date or a list of settings is no basis, and has no label that is all zeros or ones.
            first = any(set(label) in ({"0"}, {"1"}) or not label.isdecimal() for label in labels)
            with suppress(*([InputError] if labels[0].isdecimal() else [])):
                if len(labels) == size > 2 and first and basis(labels):
                    found.add(labels)
    if len({tuple(map(str.upper, labels)) for labels in found}) > 1:
        orders = " and ".join(listing(list(labels)) for labels in sorted(found)[:2])
        raise UndecidedError(f"its text states both the orders {orders}; keep one")
    return found.pop() if found else ()


def _is_numbering(found: Basis | None) -> bool:
    return found is None or (len(found.dims) == 1 and found.order == sorted(found.order))


def ordered(table: Table) -> Table:
    """A vector or a square matrix in the standard order of its labels, and without them.

    Labels on one axis hold for both, unless the other has a basis of its own.
    """
    size = len(table.values)
    rows, columns = (axis if len(axis) == size else () for axis in (table.rows, table.columns))
    down, across = basis(rows), basis(columns)
    if down is None and across is None:
        table = _without_unknown(table, rows, columns)
    if _is_numbering(down) and _is_numbering(across):
        rows = _stated_in(table.text, size)
        down, across = basis(rows), None
    first = across if _is_numbering(down) and across else down
    second = first if _is_numbering(across) else across
    table = table.but(rows=(), columns=(), text=())
    if first is None or second is None:
        return table
    if len(first.dims) > 1 and set(first.dims) != {2} and table.dims is None:
        table = table.but(dims=first.dims)
    if first.order == second.order == sorted(first.order):
        return table.but(doubt=first.doubt)
    values = table.values[first.order]
    return table.with_values(
        values[:, second.order] if values.ndim == 2 else values,
        remark=f"reordered by the labels {listing(list(rows if first is down else columns), 4)}",
        doubt=first.doubt,
    )


def _without_unknown(table: Table, rows: tuple[str, ...], columns: tuple[str, ...]) -> Table:
    if rows and rows != columns and sorted(rows) == sorted(columns):
        raise UndecidedError(
            f"the columns are in the order {listing(list(columns))} and the rows in the order "
            f"{listing(list(rows))}; list both in the same order"
        )
    labels = list(rows or columns)
    note = f"read by position, since the labels {listing(labels, 4)} name no known basis"
    if labels != sorted(labels) and (rows or len(set(map(len, labels))) == 1):
        return table.but(doubt=note)
    return table.but(remark=note) if labels else table
