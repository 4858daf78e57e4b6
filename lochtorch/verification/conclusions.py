"""Which bounds apply to which protocols, and what follows from comparing them."""

import math
from bisect import insort
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from lochtorch.config.entries import EntrySpec, LoccSpec, OneWaySpec
from lochtorch.protocols.success import NEGLIGIBLE_PROBABILITY
from lochtorch.runs.folder import RunFolder
from lochtorch.runs.table import Row

OPTIMAL_GAP = 1e-6
"""A protocol this close to a bound is called optimal."""

ESTIMATED = " for the estimated state"

_FLOOR_SLACK = 1e-9
_SENDERS = ("A", "B")  # The one-way bound is for two parties.


def rounding(probability: float | None) -> float:
    """How far rounding may move a value. A post-selected one is divided by its probability."""
    return 1e-9 + 1e-14 / max(1.0 if probability is None else probability, 1e-300)


def never_succeeds(row: Row) -> bool:
    """Whether the row is a protocol whose success probability is at the level of rounding."""
    probability = row.success_probability
    return (
        row.kind != "upper_bound"
        and probability is not None
        and probability <= NEGLIGIBLE_PROBABILITY
    )


def without_protocol(row: Row) -> tuple[str, float] | None:
    """The best of the row's columns that need no protocol, with its value."""
    plain = {k: v for k, v in row.columns.items() if k == "doing_nothing" or "hashing" in k}
    return max(plain.items(), key=lambda item: round(item[1], 9), default=None)


def undercuts(row: Row) -> str | None:
    """For a bound that lies below what needs no protocol, the name of that column."""
    plain = without_protocol(row)
    if row.kind != "upper_bound" or row.value is None or plain is None:
        return None
    return plain[0] if row.value < plain[1] - 10 * rounding(1.0) else None


def by_point(run: RunFolder, rows: Iterable[Row] | None = None) -> Iterator[list[Row]]:
    """Gather the rows of each point in the config's order, holding only incomplete points."""
    pending: dict[int, list[Row]] = {}
    for row in run.rows() if rows is None else rows:
        insort(pending.setdefault(row.point, []), row, key=lambda r: run.names.index(r.name))
        if len(pending[row.point]) == len(run.config.names_at(row.point)):
            yield pending.pop(row.point)
    yield from (pending[point] for point in sorted(pending))


@dataclass(frozen=True)
class Limit:
    """A bound's value, for the protocols that succeed with at least the probability `floor`.

    `sender` is None unless it holds only for one round from that party.
    """

    name: str
    value: float
    sender: str | None
    floor: float = 0.0


@dataclass(frozen=True)
class Comparison:
    """A protocol's value, beside the bounds that hold at its success probability.

    Attributes:
        rounding: How far rounding may have moved the value.
        applying: The bounds that this protocol cannot exceed, tightest first.
        others: The one-way bounds of senders from whom it is not one-way.
        scope: For a measured state, the words that keep a claim to its estimate.
        selective: Whether any protocol beside it may fail, so that a floor of 1 must be named.
    """

    value: float
    rounding: float
    applying: tuple[Limit, ...]
    others: tuple[Limit, ...]
    scope: str = ""
    selective: bool = False

    @property
    def slack(self) -> float:
        """A difference up to this proves nothing."""
        return 10 * self.rounding

    def distance(self, limit: Limit) -> float:
        """The most by which the protocol can fall short of a bound, rounding included."""
        return abs(limit.value - self.value) + self.rounding

    @property
    def overall(self) -> Limit | None:
        """The tightest bound that holds for every protocol."""
        return next((limit for limit in self.applying if limit.sender is None), None)

    @property
    def exceeded(self) -> list[Limit]:
        """The bounds that apply and lie below the value, which can only be a fault."""
        return [limit for limit in self.applying if self.value > limit.value + self.slack]

    @property
    def met(self) -> Limit | None:
        """The bound that the protocol reaches, preferring one that holds for every protocol."""
        if self.exceeded:
            return None
        close = [limit for limit in self.applying if self.distance(limit) <= OPTIMAL_GAP]
        return min(close, key=lambda limit: limit.sender is not None, default=None)

    @property
    def shown(self) -> Limit | None:
        """The bound to measure the gap from."""
        return self.met or next(iter(self.applying), None)

    @property
    def advantage(self) -> tuple[str | None, float] | None:
        """Whose one-round protocols it beats (None for every sender's), and by how much."""
        margins: dict[str | None, float] = {}
        for limit in self.others:
            margin = self.value - limit.value - self.rounding
            if margin > max(self.slack, margins.get(limit.sender, 0)):
                margins[limit.sender] = margin
        if all(sender in margins for sender in _SENDERS):
            return None, min(margins.values())
        return next(iter(margins.items()), None)

    @property
    def strictest(self) -> Limit:
        """Of the one-way bounds of other senders, the one that covers the fewest protocols."""
        return max(self.others, key=lambda limit: limit.floor)

    def often(self, limit: Limit, floor: str = "") -> str:
        """The words that keep a claim to a bound's floor, which `floor` may stand for."""
        if 0 < limit.floor < 1:
            return f" at {floor or f'success probability >= {limit.floor:.10g}'}"
        return " at success probability 1" * bool(limit.floor and self.selective)

    def conclusions(self) -> list[str]:
        """What is proved, in a few phrases."""
        if self.exceeded:
            return [f"ABOVE THE BOUND {self.exceeded[0].name}: run lochtorch verify"]
        phrases = []
        if (met := self.met) is not None:
            among = f" among one-round protocols from {met.sender}" if met.sender else ""
            scope = among + self.often(met) + self.scope
            phrases.append(f"optimal to {power_above(self.distance(met))}{scope}")
        if (advantage := self.advantage) is not None:
            scope = self.often(self.strictest) + self.scope
            phrases.append(f"{beats(advantage[0])} by {digit_below(advantage[1])}{scope}")
        remaining = self.shown if met is None else self.overall
        if remaining is not None and remaining is not met:
            gap = scientific(remaining.value - self.value)
            phrases.append(f"a gap of {gap} to {remaining.name} remains")
        return phrases


def compare(run: RunFolder, rows: list[Row]) -> dict[str, Comparison]:
    """Compare each protocol among the rows of one point with that point's bounds.

    A protocol that never succeeds has no value, and is left out.
    """
    valued = [row for row in rows if not never_succeeds(row)]
    done = [(row, row.value, run.entry(row)) for row in valued if row.value is not None]
    bounds = [
        Limit(row.name, value, sender_of(entry), row.success_probability or 0.0)
        for row, value, entry in done
        if entry.row_kind == "upper_bound"
    ]
    bounds.sort(key=lambda bound: bound.value)
    odds = (row.success_probability for row, _, entry in done if entry.row_kind != "upper_bound")
    selective = any(probability and probability < 1 - _FLOOR_SLACK for probability in odds)
    comparisons = {}
    for row, value, entry in done:
        if entry.row_kind == "upper_bound":
            continue
        probability = 1.0 if row.success_probability is None else row.success_probability
        holding = [limit for limit in bounds if probability >= limit.floor * (1 - _FLOOR_SLACK)]
        senders = (None, *_one_way_from(entry))
        applying = tuple(limit for limit in holding if limit.sender in senders)
        others = tuple(limit for limit in holding if limit.sender not in senders)
        scope = ESTIMATED * bool(row.intervals)
        comparisons[row.name] = Comparison(
            value, rounding(probability), applying, others, scope, selective
        )
    return comparisons


def contradictions(run: RunFolder, rows: list[Row]) -> Iterator[tuple[str, str]]:
    """The rows of one point that contradict a bound, each by name and with a sentence."""
    for row in rows:
        if column := undercuts(row):
            yield row.name, f"the bound {row.value!r} is below {column}, {row.columns[column]!r}"
    for name, found in compare(run, rows).items():
        for limit in found.exceeded:
            yield name, f"{found.value!r} is above the bound {limit.name}, {limit.value!r}"


def sender_of(entry: EntrySpec) -> str | None:
    """The only party who may talk, if the entry is a one-way bound."""
    return entry.sender if isinstance(entry, OneWaySpec) else None


def _one_way_from(entry: EntrySpec) -> tuple[str, ...]:
    """The senders for whom this entry's deterministic protocols are known to be one-way."""
    if not isinstance(entry, LoccSpec):
        return () if entry.kind in ("file", "auto") else _SENDERS
    counts = entry.outcomes
    counts = (counts,) * len(entry.order) if isinstance(counts, int) else counts
    rounds = list(zip(entry.order, counts, strict=False))
    while entry.response_rank == 0 and rounds and rounds[-1][0] == entry.order[-1]:
        rounds.pop()  # Nobody else acts on these outcomes.
    speakers = {party for party, count in rounds if count > 1}
    return tuple(sender for sender in _SENDERS if speakers <= {sender})


def beats(sender: str | None) -> str:
    """The claim that a value above one-way bounds proves."""
    return "beats every one-round protocol" + (f" from {sender}" if sender else "")


def scientific(number: float, digits: int = 1) -> str:
    """Write 0.00123 as 1.2e-3."""
    mantissa, exponent = f"{number:.{digits}e}".split("e")
    return f"{mantissa}e{int(exponent)}" if number else "0"


def power_above(gap: float) -> str:
    """Round a gap up to a power of ten, so that "optimal to" stays true."""
    return f"1e{math.ceil(math.log10(max(gap, 1e-9)))}"


def digit_below(margin: float) -> str:
    """Round a margin down to one digit, so that "beats by" stays true."""
    mantissa, exponent = scientific(margin, 12).split("e")
    return f"{mantissa[0]}e{exponent}"
