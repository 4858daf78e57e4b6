"""Those of a file's arrays that may be the state, and which of them the user's options pick."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from lochtorch.errors import InputError
from lochtorch.quantum.likeness import is_normalised, is_real, like_imaginary
from lochtorch.readers import effects
from lochtorch.readers.contents import ChoiceError, Entry, Table, UndecidedError, listing
from lochtorch.readers.effects import Verdict
from lochtorch.readers.labels import name_words
from lochtorch.readers.layouts import find_state, is_square
from lochtorch.readers.stacks import Stack, lacks_dims

_REFERENCE = re.compile(r"target\w*|ideal\w*|ref|reference|theor\w*|th|true|expected")
_SHOWN = 12


class Candidate(NamedTuple):
    """A table that may be the state, and the entries from which it was made."""

    table: Table
    sources: tuple[Entry, ...]


class UnnamedParts(Candidate):
    """Two parts that only their numbers link, so that ``variable`` alone finds just one."""


@dataclass(eq=False)
class Option:
    """A candidate as one state, as a stack, or as neither until something in it is mended."""

    candidate: Candidate
    state: Table | None = None
    stack: Stack | None = None
    verdict: Verdict = Verdict.STATES
    needs_dims: bool = False

    @property
    def name(self) -> str:
        return self.candidate.sources[0].name

    def items(self) -> Iterator[np.ndarray]:
        if self.stack:
            yield from self.stack.items()
        elif self.state:
            yield self.state.values


class Pick(NamedTuple):
    """The candidate to read, the index within it, and how it was chosen."""

    candidate: Candidate
    item: int | None
    remark: str = ""


def shortlist(found: list[Candidate], size: int | None, *, counted: bool) -> list[Option]:
    """The candidates that are like states or stacks of them, with effects marked as such."""
    options = [option for candidate in found if (option := _option(candidate, size))]
    good = {o for o in options if o.state is None or _may_be_state(o.state, found)}
    if counted:  # A poor state keeps its number among run1, run2, ...
        series = {_series(option) for option in good}
        good |= {option for option in options if _series(option) in series}
    options = [option for option in options if option in good]
    _mark_effects(options)
    return options


def pick(options: list[Option], found: list[Candidate], index: int | None, *, sole: bool) -> Pick:
    """The option that ``index`` picks, or the only one. A refusal says all that has to be given.

    With ``sole``, effects and a repeated matrix count as further options.
    """
    states = [option for option in options if sole or not option.verdict]
    rest = [option for option in options if option.verdict and not sole]
    if not states:
        names = listing([candidate.table.name for candidate in found], _SHOWN)
        raise InputError(
            f"it holds several arrays ({names}), and none is a normalised state; "
            "name one with `variable` to learn why"
        )
    # A stack with several axes beside a fit is more likely its resamples than the state.
    pool = [option for option in states if not option.stack or option.stack.plain]
    pool = states if all(map(_is_reference, pool)) else pool
    stacks = [option for option in pool if option.stack]
    # Beside effects a number is easily meant for one of those, or counted with them.
    countable = not any(option.verdict == Verdict.EITHER for option in rest)
    if index is None:
        if len(pool) == 1 and (countable or not stacks):
            return Pick(pool[0].candidate, None)
        if not sole and (best := _most_precise_if_same(pool, found)):
            others = listing([option.name for option in pool if option is not best])
            return Pick(best.candidate, None, f"the same as {others}")
    elif countable and len(stacks) == 1:
        return Pick(stacks[0].candidate, index)
    elif not stacks and not any(option.stack and option.stack.plain for option in rest):
        singles = [option for option in options if not option.stack]
        if len(singles) > 1 and index < len(singles) and singles[index] in pool:
            return Pick(singles[index].candidate, None, f"state {index} of {len(singles)}")
    if index == 0 and countable and len(pool) == 1:
        return Pick(pool[0].candidate, index)
    raise ChoiceError(_advice(states, rest, index))


def is_renumbered(options: list[Option], chosen: Pick) -> bool:
    """Whether ``index`` reaches its state only because effects or a target are not counted."""
    (own,) = (option for option in options if option.candidate is chosen.candidate)
    if chosen.item is None or (own.stack and own.stack.plain):
        return False
    return bool(own.stack) or any(option.verdict for option in options)


def effects_refusal(options: list[Option], found: list[Candidate]) -> InputError:
    """The error for a file in which all that is like a state is an effect."""
    names = listing([option.name for option in options], _SHOWN)
    cause = "it holds the effects of a measurement, and no state; save their counts beside them"
    own = {id(option.candidate) for option in options}
    if others := [candidate.table.name for candidate in found if id(candidate) not in own]:
        return ChoiceError(
            "beside the operators of a measurement, none of its arrays "
            f"({listing(others, _SHOWN)}) is a normalised state; "
            "name one with `variable` to learn why"
        )
    if not names:
        return ChoiceError(f"{cause} in an .npz file. If one is meant as a state, save it alone")
    return ChoiceError(
        f"{cause}. If one of these arrays ({names}) is meant as a state, "
        f"name it with `variable`{_also(options)}"
    )


def _advice(states: list[Option], rest: list[Option], index: int | None) -> str:
    names = listing([option.name for option in states], _SHOWN)
    cause = f"it holds several arrays ({names}) that may be the state"
    if len(states) == 1:
        cause = f"it holds one array ({names}) that may be the state"
    if rest:
        cause += ", beside the operators of a measurement"
    advice = f"{cause}; name {'it' if len(states) == 1 else 'one'} with `variable`"
    advice += _also(states)
    if any(option.stack for option in states):
        lone = index is not None and not all(option.stack for option in states)
        return advice + "; for the others, leave out `index`" * lone
    if rest or len(states) == 1:
        return advice + ", and leave out `index`" * (index is not None)
    instead = "" if index is None else " in place of `index`"
    return f"{advice}{instead}, or count it with `index` from 0 to {len(states) - 1}"


def _also(options: list[Option]) -> str:
    """What some of the options need besides their name."""
    needs: dict[str, list[str]] = defaultdict(list)
    for option in options[:_SHOWN]:
        if option.stack:
            needs[f"also give `index` {option.stack.advice}"].append(option.name)
        elif option.needs_dims:
            needs["also give dims"].append(option.name)
        if isinstance(option.candidate, UnnamedParts):
            needs[f"also give `imag` {option.candidate.sources[1].name}"].append(option.name)
    if [len(names) for names in needs.values()] == [len(options[:_SHOWN])]:
        return f", and {next(iter(needs))}"
    return "".join(f" (for {listing(names, _SHOWN)}, {need})" for need, names in needs.items())


def _option(candidate: Candidate, size: int | None) -> Option | None:
    try:
        state = find_state(candidate.table, size=size)
    except InputError as error:
        if (stack := Stack(candidate.table, size)).likely:
            return Option(candidate, stack=stack)
        return Option(candidate) if isinstance(error, UndecidedError) else None
    return Option(candidate, state, needs_dims=size is None and lacks_dims(state))


def _series(option: Option) -> object:
    return option.state and (re.sub(r"\d+", "", option.state.name), option.state.values.shape)


def _is_reference(option: Option) -> bool:
    return not option.stack and any(map(_REFERENCE.fullmatch, name_words(option.name)))


def _may_be_state(state: Table, found: list[Candidate]) -> bool:
    """Whether one of several arrays may be the state. A doubtful matrix counts beside a ket."""
    values = state.values
    if values.ndim == 1:
        return is_normalised(values)
    if abs(values.trace() - 1) <= 0.1:
        return True
    return any(
        other.table.values.size == len(values) and is_normalised(other.table.values)
        for other in found
    )


def _mark_effects(options: list[Option]) -> None:
    """Judge each stack, each series such as P1, P2, ..., and the fields of each struct."""
    groups: dict[tuple[str, str], list[Option]] = defaultdict(list)
    for option in options:
        if (verdict := effects.by_name(option.name)) is not None:
            option.verdict = verdict
            continue
        series = re.sub(r"\d+|(?<![A-Za-z])[HVDARLXYZ]{2,}\b", "", option.name)
        groups["series", series].append(option)
        if option.stack:
            groups["stack", option.name].append(option)
        else:
            groups["fields", series.rpartition(".")[0]].append(option)
    for (_, name), group in groups.items():
        if len(group) > 1 or group[0].stack:
            verdict = effects.by_content(name, chain.from_iterable(o.items() for o in group))
            for option in group:
                option.verdict = max(option.verdict, verdict)


def _most_precise_if_same(options: list[Option], found: list[Candidate]) -> Option | None:
    """The option with the most digits, if the others are the same state, rounded or not."""
    states = [option.state for option in options if option.state]
    if len(states) < len(options):
        return None
    best = min(states, key=lambda state: state.last_digit)
    for state in states:
        if state.values.shape != best.values.shape or state.dims != best.dims:
            return None
        rounding = state.last_digit / 2 * (state.last_digit > best.last_digit)
        gap = state.values - best.values
        if max(np.abs(gap.real).max(), np.abs(gap.imag).max()) > 1.1 * rounding + 1e-12:
            return None
    squares = [c.table.values for c in found if is_square(c.table.values.shape)]
    if is_real(best.values) and any(m.any() and like_imaginary(m) for m in squares):
        return None  # These may be real parts.
    return options[states.index(best)]
