"""The table that a run ends with: doing nothing, achieved, bound, gap, and what follows."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from rich.console import Console
from rich.text import Text

from lochtorch.archive import StrPath
from lochtorch.config.sweep import describe
from lochtorch.runs.folder import TABLE, RunFolder
from lochtorch.runs.table import Row
from lochtorch.verification import conclusions
from lochtorch.verification.conclusions import Comparison, by_point, compare, scientific
from lochtorch.verification.differences import sampled_column
from lochtorch.views import measured, ranking
from lochtorch.views.columns import Table, probability_text, value_text
from lochtorch.views.remarks import COLUMN_LABELS, circuit_remarks, ladder, versus_nothing
from lochtorch.views.terms import (
    Terms,
    gains,
    known_terms,
    on_hardware,
    search_remarks,
    searched_copies,
)
from lochtorch.words import count, printable

MAX_LISTED_ROWS = 200
"""Larger runs are summarised by name."""

_MAX_COMPARED_POINTS = 1000
"""A larger summary builds no tasks, and so has only the baselines of its table."""

_Point = tuple[list[Row], Terms | None]

_NEVER = "never succeeds"
_STOPS = {
    "converged": "converged",
    "stalled": "stalled before the gradient vanished",
    "budget_exhausted": "ran out of iterations",
    "collapsed": "the success probability collapsed",
    "exact": "baseline",
}


def print_report(directory: StrPath, console: Console) -> None:
    """Print the results of a run, from its stored table."""
    run = RunFolder(directory)
    console.print(Text(printable(run.config.title or run.quantity.capitalize()), style="bold"))
    first = next(run.rows(), None)
    terms, last = known_terms(run, first) if first else None, ""
    if len(run.config.sweep) * len(run.names) > MAX_LISTED_ROWS:
        _print_summary(run, by_point(run), console)
    else:
        points = [(rows, known_terms(run, rows[0])) for rows in by_point(run)]
        _print_rows(run, points, console)
        last = _under_noise(run, points)
    hint = terms.target_hint("target_dim:") if terms else ""
    for sentence in filter(None, [hint, measured.taken_as_exact(run, "total_counts"), last]):
        console.print(Text(printable(sentence)), soft_wrap=True)
    if not run.finished:
        console.print(Text("This run has not finished, so rows may be missing.", style="yellow"))


def is_post_selected(row: Row) -> bool:
    """Whether the row is a protocol that does not always succeed."""
    probability = row.success_probability
    return row.kind != "upper_bound" and probability is not None and probability < 1 - 1e-9


def _aim(terms: Terms | None) -> list[str]:
    """The target and the floor, where the task has them."""
    if terms is None:
        return []
    target = [f"target: {terms.target}"] * bool(terms.target)
    return target + [terms.often] * bool(terms.floor and terms.task.post_selected)


def _beside(row: Row, terms: Terms | None) -> Iterator[str]:
    """What needs no protocol, other than doing nothing."""
    for key, value in row.columns.items():
        if key != "doing_nothing":
            yield f"{COLUMN_LABELS.get(key, key)} {value_text(value)}"
    if terms and terms.rival:
        yield f"{terms.baseline.words} has {value_text(terms.baseline.value)}"
        yield from filter(None, [terms.lack_of_entanglement()])


def _print_rows(run: RunFolder, points: list[_Point], console: Console) -> None:
    heads = {"doing nothing": 13, "achieved": 11, "probability": 11, "bound": 11, "gap": 8}
    if not any(is_post_selected(row) for rows, _ in points for row in rows):
        del heads["probability"]
    aims = [_aim(terms) for _, terms in points]
    shared = [phrase for aim in aims[:1] for phrase in aim if all(phrase in one for one in aims)]
    if shared:
        console.print(Text("; ".join(shared)), soft_wrap=True)
    table = Table(console, run.names, heads)
    for (rows, terms), aim in zip(points, aims, strict=True):
        own = [phrase for phrase in aim if phrase not in shared]
        if heading := [
            *filter(None, [describe(rows[0].variables)]),
            *own,
            *_beside(rows[0], terms),
        ]:
            console.print()
            table.remarks(heading, indent="", style="bold cyan")
        comparisons, plain = compare(run, rows), _sampled_without_protocol(run, rows, terms)
        for row in rows:
            cells = {"doing nothing": value_text(row.columns.get("doing_nothing"))}
            if row.value is None:
                table.row(row.name, {})
                table.remarks([f"failed: {row.message}" if row.message else "failed"])
            elif conclusions.never_succeeds(row):
                table.row(row.name, {**cells, "achieved": value_text(0), "probability": "0"})
                table.remarks([_NEVER])
            elif row.name not in comparisons:
                table.row(row.name, {"bound": value_text(row.value), **_floor_cell(row)})
                table.remarks(_scope(run, row, any(other.intervals for other in rows)), style="dim")
            else:
                found = comparisons[row.name]
                cells["achieved"] = value_text(row.value)
                cells["probability"] = probability_text(row.success_probability)
                if found.shown is not None:
                    cells["bound"] = value_text(found.shown.value)
                    cells["gap"] = scientific(found.shown.value - row.value)
                table.row(row.name, cells)
                table.remarks(
                    [*measured.interval_remarks(row), *measured.ties(run, row, rows, plain)]
                )
                unbounded = [] if found.applying else _why_unbounded(run, rows)
                remarks = [*found.conclusions(), *unbounded, *versus_nothing(row, found, terms)]
                if terms and terms.task.post_selected and not ranking.reaches(row, terms.floor):
                    remarks.append("succeeds less often than the task asks")
                remarks += [
                    *circuit_remarks(run, row, terms),
                    *(search_remarks(run, row) if terms else ()),
                ]
                table.remarks([*remarks, *_method(run, row), _stop(row)])
                table.remarks(ladder(run, row, rows), style="dim")


def _under_noise(run: RunFolder, points: list[_Point]) -> str:
    """What the rows on noisy hardware come to, if there are any."""
    found = []
    for rows, terms in points:
        noisy = [row for row in rows if row.operations == "noisy"]
        if noisy and terms:
            best = min(noisy, key=lambda row: ranking.rank(run, row))
            found.append((best, terms, ranking.standing(run, best) <= ranking.COLLAPSED))
    if not found:
        return ""
    (best, terms, _), estimated = found[0], any(terms.measured for _, terms, _ in found)
    where = f"On the noisy hardware{conclusions.ESTIMATED * estimated}"
    if not any(allowed for *_, allowed in found):
        return f"{where}, no row succeeds as often as the task asks."
    if len(points) == 1:
        return f"{where}, {on_hardware(terms, best, f'the row {best.name}', run.quantity)}."
    helped = sum(allowed and gains(row, terms.baseline) for row, terms, allowed in found)
    return (
        f"{where}, a circuit that succeeds as often as the task asks beats what needs no protocol "
        f"at {helped} of {count(len(found), 'point')}."
    )


def _sampled_without_protocol(
    run: RunFolder, rows: list[Row], terms: Terms | None
) -> dict[str, np.ndarray | None]:
    row = max(rows, key=lambda row: bool(row.intervals))
    if (plain := conclusions.without_protocol(row)) is None:
        return {}
    values = sampled_column(run, row, plain[0])
    if terms and terms.rival and terms.rival.value > plain[1]:
        return {terms.baseline.words: terms.sampled_baseline(values)}
    return {COLUMN_LABELS[plain[0]]: values}


def _why_unbounded(run: RunFolder, rows: list[Row]) -> list[str]:
    bounds = [row for row in rows if row.kind == "upper_bound"]
    if failed := [f"the bound {row.name} failed" for row in bounds if row.failed]:
        return failed
    if bounds:
        return ["no bound here applies to it"]
    point, listed = rows[0].point, run.config.data.get("bounds")
    absent = listed is not None and not set(listed) & set(run.config.names_at(point))
    return ["this point has no bound"] * absent


def _floor_cell(row: Row) -> dict[str, str]:
    floor = row.success_probability
    return {"probability": f">= {probability_text(floor)}"} if floor and floor < 1 else {}


def _scope(run: RunFolder, row: Row, estimated: bool) -> list[str]:
    entry = run.entry(row)
    if column := conclusions.undercuts(row):
        return [f"BELOW {COLUMN_LABELS[column].upper()}: run lochtorch verify"]
    if sender := conclusions.sender_of(entry):
        scope = f"one round from {sender}"
    elif row.success_probability is None or entry.kind in ("rains", "relative_entropy"):
        scope = "every protocol"
    elif row.success_probability < 1:
        scope = "every protocol that succeeds this often"
    else:
        scope = "every deterministic protocol"
    status = "valid but loose" if row.status == "loose" else row.status
    solver = ["solved through PICOS"] * (getattr(entry, "solver", None) in ("picos", "cvxopt"))
    return [f"upper bound for {scope}{' on the estimated state' * estimated}", *solver, status]


def _method(run: RunFolder, row: Row) -> list[str]:
    """The default method goes without saying."""
    searched = row.kind == "achieved" and run.entry(row).kind != "auto"
    adam = searched and run.config.optimizer(row.point, row.name).method == "adam"
    return ["trained by RiemannianAdam"] * adam


def _stop(row: Row) -> str:
    agreed = f", {row.agreed} of {count(row.starts, 'start')} agreed" if row.starts else ""
    return _STOPS.get(row.status, row.status) + agreed


@dataclass
class _Spread:
    size: int = 0
    total: float = 0.0
    least: float = math.inf
    most: float = -math.inf

    def add(self, value: float | None) -> None:
        if value is not None:
            self.size, self.total = self.size + 1, self.total + value
            self.least, self.most = min(self.least, value), max(self.most, value)

    def cells(self) -> dict[str, str]:
        if not self.size:
            return {}
        figures = {"least": self.least, "mean": self.total / self.size, "most": self.most}
        return {head: value_text(value) for head, value in figures.items()}


@dataclass
class _Tally:
    """One name's rows over all points."""

    values: _Spread = field(default_factory=_Spread)
    gaps: _Spread = field(default_factory=_Spread)
    probabilities: _Spread = field(default_factory=_Spread)
    widths: _Spread = field(default_factory=_Spread)
    claims: Counter[str] = field(default_factory=Counter)
    stops: Counter[str] = field(default_factory=Counter)

    def add(self, row: Row, found: Comparison | None) -> None:
        self.values.add(row.value)
        if row.failed or row.kind == "achieved":
            self.stops[_STOPS.get(row.status, row.status)] += 1
        if conclusions.never_succeeds(row):
            self.claims[_NEVER] += 1
        if conclusions.undercuts(row):
            self.claims["BELOW WHAT NEEDS NO PROTOCOL"] += 1
        if row.operations:
            self.stops[f"{row.operations} operations"] += 1
        if row.kind == "achieved" and row.costs.get("two_qubit_gates") == 0:
            self.claims["no circuit was found to help"] += 1
        if found is None:
            return
        self.probabilities.add(row.success_probability)
        if ends := row.interval():
            self.widths.add(ends[1] - ends[0])
        if found.shown is not None:
            self.gaps.add(found.shown.value - found.value)
        if found.exceeded:
            self.claims["ABOVE A BOUND"] += 1
        elif found.met is not None:
            among = f" among one-round protocols from {found.met.sender}" * bool(found.met.sender)
            gap = scientific(conclusions.OPTIMAL_GAP, 0)
            self.claims[
                f"optimal to {gap}{among}{found.often(found.met, 'its floor')}{found.scope}"
            ] += 1
        if found.advantage is not None:
            often = found.often(found.strictest, "its floor")
            self.claims[conclusions.beats(found.advantage[0]) + often + found.scope] += 1

    def remarks(self) -> Iterator[str]:
        for phrase, points in (*self.claims.items(), *self.stops.most_common()):
            yield f"{phrase} at {count(points, 'point')}"
        if 0 < self.gaps.size < self.values.size:
            yield f"no bound applies at {count(self.values.size - self.gaps.size, 'point')}"
        if self.widths.size:
            yield f"{measured.HEAD}s {self.widths.least:.2g} to {self.widths.most:.2g} wide"
        if self.probabilities.least < 1 - 1e-9:
            least, most = map(probability_text, (self.probabilities.least, self.probabilities.most))
            yield f"success probability {least} to {most}"


def _print_summary(run: RunFolder, points: Iterator[list[Row]], console: Console) -> None:
    tallies = {name: _Tally() for name in run.names}
    columns: dict[str, _Spread] = {}
    aims: Counter[str] = Counter()
    seen = 0
    for rows in points:
        seen += 1
        comparisons = compare(run, rows)
        terms = known_terms(run, rows[0]) if len(run.config.sweep) <= _MAX_COMPARED_POINTS else None
        aims.update(_aim(terms))
        for row in rows:
            tally = tallies[row.name]
            tally.add(row, comparisons.get(row.name))
            if taken := searched_copies(run, row):
                tally.claims[f"the ideal search among trees used only {taken} copies"] += 1
            if terms and terms.rival and row.name in comparisons:
                gain = "a gain" if gains(row, terms.baseline) else "no gain"
                tally.claims[f"{gain} over {terms.baseline.words}"] += 1
        for key, value in rows[0].columns.items():
            columns.setdefault(COLUMN_LABELS.get(key, key), _Spread()).add(value)
    console.print(Text(f"Summary of {count(seen, 'point')}. {TABLE} has every row."))
    if shared := [phrase for phrase, times in aims.items() if times == seen]:
        console.print(Text("; ".join(shared)), soft_wrap=True)
    heads = {"least": 11, "mean": 11, "most": 11, "mean gap": 8, "largest gap": 11}
    table = Table(console, [*columns, *run.names], heads)
    for label, spread in columns.items():
        table.row(label, spread.cells(), "dim")
    for name, tally in tallies.items():
        cells = tally.values.cells()
        if tally.gaps.size:
            cells["mean gap"] = scientific(tally.gaps.total / tally.gaps.size)
            cells["largest gap"] = scientific(tally.gaps.most)
        table.row(name, cells)
        table.remarks(tally.remarks())
