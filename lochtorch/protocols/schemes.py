"""Schemes: which protocols are allowed (Propositions 1 to 4 of Li, Zhu and Wang)."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol

import torch
from torch import Tensor

from lochtorch.limits import MAX_PARTIES
from lochtorch.manifold import ComplexStiefel
from lochtorch.protocols.layout import Frame, Layout, Operators, StepShape, check_protocol_size
from lochtorch.protocols.measurement import measurement_operators, measurement_step
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.checks import listed, random_seed, refusal, whole_number
from lochtorch.quantum.devices import OnCpu
from lochtorch.quantum.parties import party_index, party_name

Rank = int | Literal["full"]


class Framed(Protocol):
    """A task, as far as a scheme is concerned."""

    frame: Frame


class Scheme(OnCpu, ABC):
    """A family of protocols that is a product of Stiefel manifolds."""

    @abstractmethod
    def layout(self, task: Framed) -> Layout:
        """The steps of this scheme's protocols for ``task``."""

    @abstractmethod
    def simpler(self, frame: Frame) -> list["Scheme"]:
        """The next simpler schemes that this one contains."""

    @abstractmethod
    def splits(self, copies: int) -> list[tuple["Scheme", "Scheme"]]:
        """Schemes that this one can run side by side, on all copies but one and on the last."""

    def build(self, task: Framed, seed: int = 0) -> ProtocolTree:
        """A Haar-random protocol for ``task``, ready to be trained."""
        if not hasattr(task, "frame"):
            raise refusal("task", "a task such as Distillation(copies)", task)
        layout = self.layout(task)
        generator = torch.Generator().manual_seed(random_seed(seed))
        steps = tuple(
            layout.fixed[index][None]
            if index in layout.fixed
            else ComplexStiefel()
            .random(step.histories, step.rows, step.dim_before, generator=generator)
            .reshape(1, *step.array)
            for index, step in enumerate(layout.steps)
        )
        return ProtocolTree.from_layout(layout, Operators(layout.parties, steps))


@dataclass(frozen=True)
class LOCC(Scheme):
    """Rounds in which one party measures and tells the outcome, and the others respond to it.

    Args:
        order: Who measures in each round, as ``"ABA"`` or ``["A", "B", "A"]``.
        outcomes: The outcomes of each measurement: one number, or one per round.
        kraus_rank: The Kraus rank of each outcome, or ``"full"``.
        response_rank: The Kraus rank of the other parties' channels. With 0 they do nothing.

    >>> LOCC("ab", outcomes=[4, 2])
    LOCC(order=('A', 'B'), outcomes=(4, 2), kraus_rank=1, response_rank=1)
    """

    order: Sequence[str]
    outcomes: int | Sequence[int] = 2
    kraus_rank: Rank = 1
    response_rank: Rank = 1

    def __post_init__(self) -> None:
        order = _order(self.order)
        _settle(
            self,
            order=order,
            outcomes=_outcomes(self.outcomes, len(order)),
            kraus_rank=_rank("kraus_rank", self.kraus_rank, 1),
            response_rank=_rank("response_rank", self.response_rank, 0),
        )

    def layout(self, task: Framed) -> Layout:
        frame = task.frame
        parties = range(len(frame.dims_in))
        senders = [party_index(name, len(parties), "order") for name in self.order]
        dims, histories, steps = list(frame.dims_in), 1, []
        for sender, count in zip(senders, self.counts, strict=True):
            others = [party for party in parties if party != sender and self.response_rank]
            acts = [(sender, count, self.kraus_rank)]
            acts += [(party, 1, self.response_rank) for party in others]
            for party, outcomes, rank in acts:
                work = frame.dims_work[party]
                steps.append(_step(party, histories, outcomes, rank, work, dims[party]))
                dims[party], histories = work, histories * outcomes
            if histories.bit_length() > 64:
                break  # Far past the limit already.
        first_idle = len(steps)
        steps += [
            StepShape(party, 1, 1, 1, frame.dims_work[party], dims[party])
            for party in parties
            if frame.moves(party) and all(step.party != party for step in steps)
        ]
        check_protocol_size(steps)
        fixed = {
            index: frame.idle(steps[index].party)[None, None, None]
            for index in range(first_idle, len(steps))
        }
        return Layout(frame, tuple(steps), fixed)

    def simpler(self, frame: Frame) -> list[Scheme]:
        counts = self.counts
        schemes: list[Scheme] = []
        if lower := _lower_rank(self.kraus_rank, frame):
            schemes.append(replace(self, kraus_rank=lower))
        if lower := _lower_rank(self.response_rank, frame):
            schemes.append(replace(self, response_rank=lower))
        if max(counts) > 2:
            fewer = _power_of_two_below(max(counts))
            schemes.append(replace(self, outcomes=[min(count, fewer) for count in counts]))
        if len(counts) > 1:
            schemes.append(replace(self, order=self.order[:-1], outcomes=counts[:-1]))
            schemes.append(replace(self, order=self.order[1:], outcomes=counts[1:]))
        if len(set(self.order)) == len(counts) == len(frame.dims_in) and min(counts) > 1:
            schemes.append(IPS(min(counts), self.kraus_rank))
        return schemes

    def splits(self, copies: int) -> list[tuple[Scheme, Scheme]]:
        ranks = _split_rank(self.kraus_rank, copies)
        responses = _split_rank(self.response_rank, copies)
        counts = self.counts
        plans = [tuple(zip(*(_split(count, copies) for count in counts), strict=True))]
        if turn := len(counts) // copies:  # One after the other, where there are rounds enough.
            cut = len(counts) - turn
            if self.order[cut:] == self.order[:turn]:
                plans.append((counts[:cut] + (1,) * turn, (1,) * cut + counts[cut:]))
        return [
            (
                LOCC(self.order, first, ranks[0], responses[0]),
                LOCC(self.order, last, ranks[1], responses[1]),
            )
            for first, last in plans
        ]

    @property
    def counts(self) -> tuple[int, ...]:
        """The outcomes of each round."""
        if isinstance(self.outcomes, int):
            return (self.outcomes,) * len(self.order)
        return tuple(self.outcomes)


@dataclass(frozen=True)
class IPS(Scheme):
    """Instruments with post-selection: every party measures once, knowing no other outcome.

    Args:
        outcomes: The outcomes of each party's instrument.
        kraus_rank: The Kraus rank of each outcome, or ``"full"``.
    """

    outcomes: int = 2
    kraus_rank: Rank = 1

    def __post_init__(self) -> None:
        _settle(
            self,
            outcomes=whole_number("outcomes", self.outcomes),
            kraus_rank=_rank("kraus_rank", self.kraus_rank, 1),
        )

    def layout(self, task: Framed) -> Layout:
        frame = task.frame
        steps = [
            _step(party, 1, self.outcomes, self.kraus_rank, work, frame.dims_in[party])
            for party, work in enumerate(frame.dims_work)
        ]
        check_protocol_size(steps)
        return Layout(frame, tuple(steps))

    def simpler(self, frame: Frame) -> list[Scheme]:
        schemes: list[Scheme] = []
        if lower := _lower_rank(self.kraus_rank, frame):
            schemes.append(replace(self, kraus_rank=lower))
        if self.outcomes > 2:
            schemes.append(replace(self, outcomes=_power_of_two_below(self.outcomes)))
        elif frame.success == "zero" and self == IPS() and frame.dims_work != frame.dims_out:
            schemes.append(CMPS())
        return schemes

    def splits(self, copies: int) -> list[tuple[Scheme, Scheme]]:
        counts, ranks = _split(self.outcomes, copies), _split_rank(self.kraus_rank, copies)
        return [(IPS(counts[0], ranks[0]), IPS(counts[1], ranks[1]))]


@dataclass(frozen=True)
class CMPS(Scheme):
    """Channel, measurement, post-selection: a trained channel, then a fixed measurement.

    By default each party measures all but its output in the computational basis. Its channel and
    measurement are then one step, whose outcome s holds the rows <s| of the measured part.

    Args:
        kraus_rank: The Kraus rank of each party's channel, or ``"full"``.
        measurement: Another measurement of all but the output, or of everything: a matrix whose
            columns are the basis, a list of POVM elements, or a list of Kraus operators. A mapping
            from party names to these sets it for those parties only.
    """

    kraus_rank: Rank = 1
    measurement: Any = field(default=None, compare=False)
    _content: tuple[tuple[str | None, bytes], ...] = field(default=(), init=False, repr=False)

    def __post_init__(self) -> None:
        content = tuple((name, ops.numpy().tobytes()) for name, ops in self._given().items())
        _settle(self, kraus_rank=_rank("kraus_rank", self.kraus_rank, 1), _content=content)

    def layout(self, task: Framed) -> Layout:
        frame, given = task.frame, self._given()
        count = len(frame.dims_in)
        own = {party_index(key, count, "measurement"): ops for key, ops in given.items() if key}
        steps, measured = [], {}
        for party, before in enumerate(frame.dims_in):
            kept, work = frame.dims_out[party], frame.dims_work[party]
            operators = own.get(party, given.get(None))
            if operators is None:
                steps.append(_step(party, 1, work // kept, self.kraus_rank, kept, before))
            else:
                steps.append(_step(party, 1, 1, self.kraus_rank, work, before))
                measured[len(steps)] = f"measurement of {party_name(party)}", operators, kept, work
                steps.append(StepShape(party, 1, len(operators), 1, work, work))
        check_protocol_size(steps)
        fixed = {index: measurement_step(*parts) for index, parts in measured.items()}
        return Layout(frame, tuple(steps), fixed)

    def simpler(self, frame: Frame) -> list[Scheme]:
        lower = _lower_rank(self.kraus_rank, frame)
        return [replace(self, kraus_rank=lower)] if lower else []

    def splits(self, copies: int) -> list[tuple[Scheme, Scheme]]:
        first, last = _split_rank(self.kraus_rank, copies)
        return [(CMPS(first), CMPS(last))] if self.measurement is None else []

    def _given(self) -> dict[str | None, Tensor]:
        """The checked measurements by party name, or under None for all parties."""
        if self.measurement is None:
            return {}
        if not isinstance(self.measurement, Mapping):
            return {None: measurement_operators("measurement", self.measurement)}
        return {
            _name("measurement", party): measurement_operators(f"measurement of {party}", given)
            for party, given in self.measurement.items()
        }


def _settle(scheme: Scheme, **checked: object) -> None:
    for name, value in checked.items():
        object.__setattr__(scheme, name, value)


def _name(name: str, party: str | int) -> str:
    return party_name(party_index(party, MAX_PARTIES, name))


def _order(order: Any) -> tuple[str, ...]:
    if isinstance(order, str):
        order = [letter for letter in order if letter not in ", "]
    names = listed("order", order, "the parties who measure in turn, such as 'AB'")
    return tuple(_name("order", name) for name in names)


def _outcomes(outcomes: Any, rounds: int) -> int | tuple[int, ...]:
    """One number where all rounds have the same, so that equal schemes compare equal."""
    outcomes = outcomes.tolist() if hasattr(outcomes, "tolist") else outcomes
    if isinstance(outcomes, str) or not isinstance(outcomes, Iterable):
        return whole_number("outcomes", outcomes)
    counts = tuple(whole_number("outcomes", count) for count in outcomes)
    if len(counts) != rounds:
        raise refusal("outcomes", f"one number, or one for each of the {rounds} rounds", outcomes)
    return counts[0] if len(set(counts)) == 1 else counts


def _rank(name: str, rank: Any, minimum: int) -> Rank:
    if not isinstance(rank, str):
        return whole_number(name, rank, minimum)
    if rank.strip().lower() != "full":
        raise refusal(name, f"'full' or a whole number of at least {minimum}", rank)
    return "full"


def _step(
    party: int, histories: int, outcomes: int, rank: Rank, after: int, before: int
) -> StepShape:
    resolved = after * before if rank == "full" else rank
    return StepShape(party, histories, outcomes, resolved, after, before)


def _power_of_two_below(number: int) -> int:
    return 1 << ((number - 1).bit_length() - 1)


def _lower_rank(rank: Rank, frame: Frame) -> int | None:
    """The next rank to start from. No extreme channel has a rank above its input dimension."""
    extreme = max(frame.dims_in)
    if rank == "full":
        return extreme
    return min(_power_of_two_below(rank), extreme) if rank > 1 else None


def _split(number: int, copies: int) -> tuple[int, int]:
    """Two factors whose product is at most ``number``, the second being one copy's share."""
    share = max(int(number ** (1 / copies) + 1e-9), 1)
    return number // share, share


def _split_rank(rank: Rank, copies: int) -> tuple[Rank, Rank]:
    return (rank, rank) if rank == "full" or rank == 0 else _split(rank, copies)
