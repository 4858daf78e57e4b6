"""The table that a run ends with: doing nothing, achieved, bound, gap, and what follows."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from rich.console import Console
from rich.text import Text

from lochtorch.archive import StrPath
from lochtorch.config.sweep import describe
from lochtorch.errors import InputError
from lochtorch.runs.folder import TABLE, RunFolder
from lochtorch.runs.table import Row
from lochtorch.verification import conclusions
from lochtorch.verification.conclusions import Comparison, by_point, compare, scientific
from lochtorch.verification.differences import sampled_column
from lochtorch.views import measured
from lochtorch.views.columns import Table, probability_text, value_text
from lochtorch.words import count, printable

MAX_LISTED_ROWS = 200
"""Larger runs are summarised by name."""

COLUMN_LABELS = {
    "doing_nothing": "doing nothing",
    "hashing": "hashing",
    "reverse_hashing": "reverse hashing",
    "conditional_entropy": "S(A|B)",
}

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
    points = by_point(run)
    if len(run.config.sweep) * len(run.names) > MAX_LISTED_ROWS:
        _print_summary(run, points, console)
    else:
        _print_rows(run, list(points), console)
    if run.config.inputs.copies:
        with suppress(InputError, StopIteration):
            run.task(next(run.rows()))
        if sentence := measured.taken_as_exact(run, "total_counts"):
            console.print(Text(sentence), soft_wrap=True)
    if not run.finished:
        console.print(Text("This run has not finished, so rows may be missing.", style="yellow"))


def is_post_selected(row: Row) -> bool:
    """Whether the row is a protocol that does not always succeed."""
    probability = row.success_probability
    return row.kind != "upper_bound" and probability is not None and probability < 1 - 1e-9


def _print_rows(run: RunFolder, points: list[list[Row]], console: Console) -> None:
    heads = {"doing nothing": 13, "achieved": 11, "probability": 11, "bound": 11, "gap": 8}
    if not any(is_post_selected(row) for rows in points for row in rows):
        del heads["probability"]
    table = Table(console, run.names, heads)
    for rows in points:
        beside = [
            f"{COLUMN_LABELS.get(key, key)} {value_text(value)}"
            for key, value in rows[0].columns.items()
            if key != "doing_nothing"
        ]
        if heading := [*filter(None, [describe(rows[0].variables)]), *beside]:
            console.print()
            table.remarks(heading, indent="", style="bold cyan")
        comparisons, plain = compare(run, rows), _sampled_without_protocol(run, rows)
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
                remarks = [*found.conclusions(), *unbounded, *versus_nothing(row, found)]
                table.remarks(
                    [*remarks, *circuit_remarks(run, row), *_method(run, row), _stop(row)]
                )
                table.remarks(ladder(run, row), style="dim")


def _sampled_without_protocol(run: RunFolder, rows: list[Row]) -> dict[str, np.ndarray | None]:
    row = max(rows, key=lambda row: bool(row.intervals))
    plain = conclusions.without_protocol(row)
    return {COLUMN_LABELS[plain[0]]: sampled_column(run, row, plain[0])} if plain else {}


def _why_unbounded(run: RunFolder, rows: list[Row]) -> list[str]:
    if any(row.kind == "upper_bound" and not row.failed for row in rows):
        return ["no bound here applies to it"]
    point, listed = rows[0].point, run.config.data.get("bounds")
    absent = listed is not None and not set(listed) & set(run.config.names_at(point))
    return ["this point has no bound"] * absent


def circuit_remarks(run: RunFolder, row: Row) -> list[str]:
    """What a circuit costs. Beside circuits, a tree is said to be ideal."""
    if not row.costs:
        return ["ideal operations"] if row.operations else []
    gates, pairs = (int(row.costs[key]) for key in ("two_qubit_gates", "pairs_consumed"))
    if not gates and row.kind == "achieved":
        turned = (row.value or 0) > row.columns["doing_nothing"] + conclusions.OPTIMAL_GAP
        alone = "one pair after local unitaries" if turned else "doing nothing"
        return [f"no circuit beats {alone}, of those searched"]
    remarks = [f"{row.operations} circuit with {count(gates, 'two-qubit gate')} per party"]
    remarks.append(f"consumes {count(pairs, 'pair')}")
    if "expected_pairs" in row.costs:
        remarks.append(f"{row.costs['expected_pairs']:.4g} pairs expected per success")
    return remarks


def ladder(run: RunFolder, row: Row) -> list[str]:
    """For an ``auto`` row, the best value with each number of rounds."""
    if run.entry(row).kind != "auto":
        return []
    record = run.stored(row)
    best: dict[int, float] = {}
    for rung in record.details["ladder"] if record and record.details else ():
        best[rung["rounds"]] = max(rung["value"], best.get(rung["rounds"], -math.inf))
    return [f"{count(rounds, 'round')}: {best[rounds]:.7f}" for rounds in sorted(best)]


def _floor_cell(row: Row) -> dict[str, str]:
    floor = row.success_probability
    return {"probability": f">= {probability_text(floor)}"} if floor and floor < 1 else {}


def _scope(run: RunFolder, row: Row, estimated: bool) -> list[str]:
    entry = run.entry(row)
    if column := conclusions.undercuts(row):
        return [f"BELOW {COLUMN_LABELS[column].upper()}: run lochtorch verify"]
    if sender := conclusions.sender_of(entry):
        scope = f"one round from {sender}"
    elif row.success_probability is None or entry.kind == "rains":
        scope = "every protocol"
    elif row.success_probability < 1:
        scope = "every protocol that succeeds this often"
    else:
        scope = "every deterministic protocol"
    status = "valid but loose" if row.status == "loose" else row.status
    solver = ["solved through PICOS"] * (getattr(entry, "solver", None) in ("picos", "cvxopt"))
    return [f"upper bound for {scope}{' on the estimated state' * estimated}", *solver, status]


def versus_nothing(row: Row, found: Comparison) -> list[str]:
    """Say so if no protocol was needed for this value."""
    if (plain := conclusions.without_protocol(row)) is None:
        return []
    label, value = COLUMN_LABELS[plain[0]], plain[1]
    if found.value < value - conclusions.OPTIMAL_GAP:
        return [f"below {label} by {scientific(value - found.value)}"]
    return [f"no gain over {label}"] if found.value < value + found.slack else []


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
            self.claims["no circuit beats one pair"] += 1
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
            self.claims[f"optimal to {gap}{among}{found.scope}"] += 1
        if found.advantage is not None:
            self.claims[conclusions.beats(found.advantage[0]) + found.scope] += 1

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
    seen = 0
    for rows in points:
        seen += 1
        comparisons = compare(run, rows)
        for row in rows:
            tallies[row.name].add(row, comparisons.get(row.name))
        for key, value in rows[0].columns.items():
            columns.setdefault(COLUMN_LABELS.get(key, key), _Spread()).add(value)
    console.print(Text(f"Summary of {count(seen, 'point')}. {TABLE} has every row."))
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
