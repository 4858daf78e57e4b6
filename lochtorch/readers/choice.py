"""Which of a file's entries is the state, and which holds its imaginary part."""

import math
import re

import numpy as np

from lochtorch.errors import InputError
from lochtorch.quantum.likeness import Likeness, is_normalised, is_real, like_imaginary, likeness
from lochtorch.readers.contents import Entry, NonArray, Table, child, listing
from lochtorch.readers.effects import Verdict
from lochtorch.readers.labels import base_name, named_part
from lochtorch.readers.layouts import is_square
from lochtorch.readers.parts import join_parts
from lochtorch.readers.shortlist import (
    Candidate,
    Pick,
    UnnamedParts,
    effects_refusal,
    is_renumbered,
    pick,
    shortlist,
)
from lochtorch.readers.stacks import state_or_item
from lochtorch.readers.variables import is_dims, is_within, selected

_NAMES_ORDER = re.compile(r"basis|label|order|index|column|row|comment|note|descr", re.IGNORECASE)
_MODULUS = {"abs", "absolute", "mag", "magnitude", "mod", "modulus", "amp", "amplitude"}
_PHASE = {"arg", "angle", "phase", "phases"}
_LIKE_EFFECTS = "taken as a state, but it seems to be one of the effects of a measurement"


def candidates(entries: list[Entry], tables: list[Table]) -> list[Candidate]:
    """The tables, each joined with the entry whose name says that it is its imaginary part."""
    imaginary = [entry for entry in entries if named_part(entry.name) == "imaginary"]
    by_stem = {base_name(entry.name): entry for entry in imaginary}
    reals = sum(named_part(entry.name) == "real" for entry in entries)
    named = {entry.name.lower(): entry for entry in entries}
    found = []
    for table in tables:
        kind, other = named_part(table.name), by_stem.get(base_name(table.name))
        if kind == "real" and reals == len(imaginary) == 1:
            other = imaginary[0]
        by_initial = other is None
        other = other or _imaginary_by_initial(table, named)
        if other is None or kind == "imaginary" or not is_real(table.values):
            found.append(Candidate(table, (table,)))
        elif isinstance(other, Table) or other.error:
            joined = with_imaginary(table, selected([other], None)[0])
            revised = by_initial and table.values.squeeze().ndim > 2
            found.append(joined._replace(table=joined.table.but(revised=revised)))
        else:
            raise InputError(f"{other.name!r} is named as an imaginary part, but holds no numbers")
    used = {id(source) for candidate in found for source in candidate.sources[1:]}
    return [candidate for candidate in found if id(candidate.table) not in used]


def with_imaginary(real: Table, imaginary: Table, origin: str = "") -> Candidate:
    """Join two parts, and say so."""
    remark = f"imaginary part from {origin or imaginary.name}"
    changed = real.rearranged or bool(imaginary.values.any())
    whole = join_parts(real, imaginary).but(remark=remark, rearranged=changed)
    return Candidate(whole, (real, imaginary))


def choose_state(
    entries: list[Entry],
    found: list[Candidate],
    *,
    index: int | None,
    size: int | None,
    named: bool = False,
    sole: bool = False,
) -> Table:
    """The state among the candidates, with all else in ``entries`` named as passed over.

    Measurement effects are read only if the user has ``named`` them. With ``sole``, nothing else
    in the file may be like a state.
    """
    found = [c._replace(table=_add_metadata(c.table, entries)) for c in _join_unnamed(found)]
    lone = len(found) == 1
    # One matrix or ket is the state, whatever it is called.
    plain = lone and (found[0].table.values.squeeze().ndim < 2 or _is_matrix(found[0]))
    options = [] if plain else shortlist(found, size, counted=index is not None)
    least = min((option.verdict for option in options), default=Verdict.STATES)
    if least == Verdict.EFFECTS and not named:
        raise effects_refusal(options, found)
    only_effects = least != Verdict.STATES
    chosen = Pick(found[0], index)
    if not lone:
        chosen = pick(options, found, index, sole=sole or only_effects)
        if index is None or chosen.item is not None:
            _check_no_stray_part(
                chosen.candidate, found, stacked=index is None and any(o.stack for o in options)
            )
    table, sources = chosen.candidate
    if index is not None and not lone and is_renumbered(options, chosen):
        table = table.but(revised=True)
    table = table.but(remark=chosen.remark, doubt=_LIKE_EFFECTS * only_effects)
    try:
        return note_the_rest(state_or_item(table, chosen.item, size), sources, entries)
    except InputError as error:
        if lone:
            raise
        raise type(error)(f"in {table.name!r}: {error}") from None


def _check_no_stray_part(state: Candidate, found: list[Candidate], *, stacked: bool) -> None:
    strays = [c.table.name for c in found if named_part(c.table.name) == "imaginary"]
    if strays and len(state.sources) == 1 and is_real(state.table.values):
        raise InputError(
            f"it is not clear whose imaginary part {strays[0]!r} is; name the two parts with "
            "`variable` and `imag`" + ", and also give `index`" * stacked
        )


def _is_matrix(candidate: Candidate) -> bool:
    return is_square(candidate.table.values.squeeze().shape)


def note_the_rest(table: Table, sources: tuple[Entry, ...], entries: list[Entry]) -> Table:
    """The table, with its name and with what else the file holds."""
    used = set(map(id, sources))
    rest = [entry for entry in entries if id(entry) not in used and not is_dims(entry)]
    texts = [entry.name for entry in rest if isinstance(entry, NonArray) and entry.text]
    others = [entry.name for entry in rest if not (isinstance(entry, NonArray) and entry.text)]
    phases = [name for name in others if _PHASE & set(base_name(name))]
    if phases and _MODULUS & set(base_name(table.name)) and is_real(table.values):
        raise InputError(
            f"{table.name} and {phases[0]} are a modulus and a phase; save complex entries, "
            "or real and imaginary parts"
        )
    if table.name and (rest or not table.place):
        table = table.but(remarks=(f"from {table.name}", *table.remarks))
    if len(sources) == 1:
        table = doubt_if_real_part(table, table.name)
    return table.but(
        remark=f"passed over the text {listing(texts)}" if texts else "",
        doubt=f"passed over {listing(others)}" if others else "",
    )


def doubt_if_real_part(table: Table, name: str) -> Table:
    """The table, with a doubt if it is real and its name says that it is only a real part."""
    lone = named_part(name) == "real" and is_real(table.values)
    return table.but(doubt="named as a real part, but no imaginary part is given" if lone else "")


def _add_metadata(table: Table, entries: list[Entry]) -> Table:
    """The table with the ``dims`` and the order of the basis that stand beside or above it."""
    for entry in entries:
        if isinstance(entry, Table) and not is_dims(entry):
            continue
        parent, _, own = entry.name.rpartition(".")
        if parent and not is_within(table.name, parent):
            continue
        if isinstance(entry, NonArray) and entry.text and _NAMES_ORDER.search(own):
            table = table.but(text=(entry.text, *table.text))
        elif isinstance(entry, Table):
            dims = np.atleast_2d(entry.values.squeeze())[0].real
            if dims.ndim > 1 or not all(1 <= size < 2**31 and size % 1 == 0 for size in dims):
                raise InputError(f"{entry.name!r} must list whole dimensions")
            if tuple(dims) != table.values.shape or math.prod(dims) == len(table.values):
                table = table.but(dims=tuple(map(int, dims)))
    return table


def _join_unnamed(found: list[Candidate]) -> list[Candidate]:
    """Join a real matrix with the one antisymmetric matrix of its shape, whatever their names."""
    single = [c for c in found if len(c.sources) == 1 and is_square(c.table.values.shape)]
    squares = [c for c in single if 1 < len(c.table.values) <= 1024 and is_real(c.table.values)]
    odd = [c for c in squares if like_imaginary(c.table.values)]
    even = [c for c in squares if odd and likeness(c.table.values.astype(complex)) >= Likeness.NEAR]
    if len(odd) != 1 or len(even) != 1 or odd[0].table.values.shape != even[0].table.values.shape:
        return found
    doubt = f"took {odd[0].table.name} for the imaginary part"
    whole = join_parts(even[0].table, odd[0].table).but(doubt=doubt, rearranged=True)
    rest = [c for c in found if c is not odd[0] and c is not even[0]]
    return [UnnamedParts(whole, (even[0].table, odd[0].table)), *rest]


def _imaginary_by_initial(table: Table, named: dict[str, Entry]) -> Table | None:
    """The imaginary part of ``rho_r`` or ``rerho``, if its name and its numbers both fit."""
    parent, _, own = table.name.lower().rpartition(".")
    for found in re.finditer(r"real|re(?!al)|r", own[:80]):
        start, stop = found.span()
        short = {"real": "imag", "re": "im", "r": "i"}[found[0]]
        other = named.get(child(parent, own[:start] + short + own[stop:]))
        if isinstance(other, Table) and other.values.shape == table.values.shape:
            real, imaginary = table.values.squeeze(), other.values.squeeze()
            if not is_real(imaginary) or not imaginary.any() or not is_real(real):
                continue
            if real.ndim == 1 and is_normalised(np.hstack([real, imaginary])):
                return other
            for axes in ((-2, -1), (0, 1)) if real.ndim > 1 else ():
                matrices = np.moveaxis(imaginary, axes, (-2, -1))
                if is_square(matrices.shape[-2:]) and like_imaginary(matrices).all():
                    return other
    return None
