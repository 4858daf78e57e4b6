"""The schemes that `solve` tries, from cheap to rich."""

from collections.abc import Iterator
from math import prod
from typing import NamedTuple

from lochtorch import limits
from lochtorch.protocols.broadcast import Broadcast
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.layout import StepShape
from lochtorch.protocols.schemes import CMPS, IPS, LOCC, Scheme
from lochtorch.protocols.success import Success, before_coin, unless_given_up
from lochtorch.quantum.parties import party_name
from lochtorch.tasks.task import Task

# Up to this many outcomes, a measurement gets one more than it needs to read what is discarded.
_FEW = 8
# The share of the usual work for a scheme that seldom wins.
_SLIGHT = 0.25


class Rung(NamedTuple):
    """The best protocol found with so many rounds. Parties who measure at once take one round."""

    rounds: int
    scheme: str
    value: float
    probability: float


class Attempt(NamedTuple):
    """A scheme, and the rule to search it with. One with less ``promise`` gets less work."""

    scheme: Scheme
    success: Success
    promise: float = 1.0


Alternatives = list[Attempt]
"""Attempts of which one is made: the first that is not too large."""


def first_rungs(task: Task) -> Iterator[Alternatives]:
    """Protocols in which nobody waits for a message. They often meet the bound already."""
    rule = task.success
    if isinstance(rule, str):
        yield [Attempt(IPS(1, rank), "all", _SLIGHT) for rank in _ranks(task)]
    if task.frame.dims_work != task.dims_out:
        if rule == "best":
            yield [Attempt(CMPS(), rule), Attempt(CMPS(), "agree"), Attempt(CMPS(), "zero")]
        elif rule != "all" or max(task.dims_out) == 1:
            yield [Attempt(CMPS(), rule)]


def further_rungs(task: Task, grows: bool, max_rounds: int | None) -> Iterator[Alternatives]:
    """One speaker, then all at once, then all in turn, and longer unless a tree ``grows``."""
    rule = task.success
    if not isinstance(rule, str):
        yield from _for_listed(task, rule)
        return
    if rule == "zero":  # One branch is a product of filters, whoever speaks first.
        yield [Attempt(IPS(2), rule)]
        yield [Attempt(IPS(2, rank), rule) for rank in _ranks(task)[:-1]]
        return
    speakers = _speakers(task)
    orders = [speakers[first:] + speakers[:first] for first in range(len(speakers))]
    if rule != "agree" or task.frame.dims_work == task.dims_out or len(speakers) < 3:
        for party in speakers:
            yield [_in_turn(task, [party], [_outcomes(task, party)])]
    if rule != "all":
        count = min(_outcomes(task, party) for party in speakers)
        agreeing = tuple((outcome,) * task.parties for outcome in range(count - 1))
        yield [
            Attempt(IPS(count), agreeing if rule == "best" else rule, 2 * _SLIGHT),
            Attempt(IPS(2), "agree", 2 * _SLIGHT),
        ]
    if rule != "agree" and max_rounds is not None and max_rounds < len(speakers) > 2:
        discarded = zip(task.frame.dims_work, task.dims_out, strict=True)
        at_once = Broadcast([work // kept for work, kept in discarded])
        yield [Attempt(at_once, rule)] if max(at_once.outcomes) > 1 else []
    for order in orders if len(speakers) > 1 else []:
        counts = [_outcomes(task, party) for party in order]
        if rule == "best":
            counts[-1] = 2
        fewer = [counts[0]] + [2] * (len(order) - 1)
        options = (counts, fewer, [2] * len(order))
        yield [_in_turn(task, order, own) for own in options if prod(own) <= limits.MAX_NODES]
    if rule == "all":
        for party in speakers:
            yield [_in_turn(task, [party], [_outcomes(task, party)], r) for r in _ranks(task)[:-1]]
    for order in orders if len(speakers) > 1 and not grows else []:
        longer = order * 2 if rule == "agree" else order + order[:1]
        yield [_in_turn(task, longer, [2] * len(longer))]


def _for_listed(task: Task, rule: tuple[tuple[int, ...], ...]) -> Iterator[Alternatives]:
    """Schemes with as many measurements as the histories have outcomes."""
    if len({len(history) for history in rule}) > 1:
        return
    needed = [max(2, max(column) + 1) for column in zip(*rule, strict=True)]
    speakers = _speakers(task)
    for counts in needed, [count + 1 for count in needed]:
        yield [Attempt(IPS(max(counts, default=1)), rule)]
        for first in range(len(speakers) if counts else 0):
            order = [speakers[(first + turn) % len(speakers)] for turn in range(len(counts))]
            yield [_in_turn(task, order, counts)]


def _in_turn(task: Task, order: list[int], counts: list[int], response_rank: int = 1) -> Attempt:
    scheme = LOCC([party_name(party) for party in order], counts, response_rank=response_rank)
    rule = unless_given_up(counts) if task.success == "best" else task.success
    # A lone speaker seldom does well if another party too has something to discard.
    silent = [p for p in _speakers(task) if p not in order and task.dims_in[p] > task.dims_out[p]]
    return Attempt(scheme, rule, _SLIGHT if silent else 1.0)


def _speakers(task: Task) -> list[int]:
    """The parties who hold anything. Those who discard most have most to tell, and come first."""
    holders = [party for party, dim in enumerate(task.dims_in) if dim > 1] or [0]
    return sorted(holders, key=lambda party: task.dims_out[party] / task.dims_in[party])


def _outcomes(task: Task, party: int) -> int:
    """Enough to read all that the party discards, or all that it holds if it discards nothing."""
    discarded = task.frame.dims_work[party] // task.dims_out[party]
    if discarded == 1:
        return min(max(task.dims_in[party], 2), _FEW)
    return discarded + (discarded <= _FEW or task.success == "best")


def _ranks(task: Task) -> list[int]:
    """The Kraus rank at which a last step can be any extreme channel, and lower ones."""
    frame = task.frame
    sizes = zip(frame.dims_in, frame.dims_out, frame.dims_work, strict=True)
    enough = max(-(-dim * kept // work) for dim, kept, work in sizes)
    return sorted({enough, min(enough, 2), 1}, reverse=True)


def scheme_containing(data: ProtocolData) -> Scheme:
    """The scheme of a known protocol, apart from a last coin."""
    steps = before_coin(data)
    shapes = [StepShape(p, *step.shape) for p, step in zip(data.parties, steps, strict=False)]
    measuring = [shape for shape in shapes if shape.outcomes > 1]
    rank = max((shape.rank for shape in shapes), default=1)
    if all(shape.histories == 1 for shape in shapes):
        return IPS(max((shape.outcomes for shape in shapes), default=1), rank)
    counts = {shape.party: shape.outcomes for shape in measuring if shape.histories == 1}
    if len(counts) == len(measuring) > 1:
        return Broadcast([counts.get(party, 1) for party in range(len(data.dims_in))])
    order, outcomes = [party_name(s.party) for s in measuring], [s.outcomes for s in measuring]
    return LOCC(order, outcomes, rank, rank * (len(measuring) < len(shapes)))


def rounds_of(scheme: Scheme) -> int:
    """How many times someone must wait for outcomes."""
    if isinstance(scheme, LOCC):
        return sum(count > 1 for count in scheme.counts)
    return int(not isinstance(scheme, IPS) or scheme.outcomes > 1)


def describe(scheme: Scheme) -> str:
    """A scheme in a few words.

    >>> describe(LOCC("BA", [3, 2]))
    'order B, A with 3, 2 outcomes'
    """
    if isinstance(scheme, LOCC) and max(scheme.counts) > 1:
        return f"order {', '.join(scheme.order)} with {', '.join(map(str, scheme.counts))} outcomes"
    if isinstance(scheme, IPS) and scheme.outcomes > 1:
        return f"IPS with {scheme.outcomes} outcomes"
    if isinstance(scheme, Broadcast):
        speaking = {party_name(p): count for p, count in enumerate(scheme.outcomes) if count > 1}
        counts = ", ".join(map(str, speaking.values()))
        return f"{', '.join(speaking)} at once with {counts} outcomes"
    return "CMPS" if isinstance(scheme, CMPS) else "local operations"
