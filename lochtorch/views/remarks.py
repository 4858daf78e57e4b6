"""The phrases that stand under a row, in every table."""

from collections.abc import Sequence

from lochtorch.runs.folder import RunFolder
from lochtorch.runs.table import Row
from lochtorch.verification.conclusions import OPTIMAL_GAP, Comparison, scientific, without_protocol
from lochtorch.verification.ladder import read_ladder
from lochtorch.views.ranking import required
from lochtorch.views.terms import Baseline, Terms
from lochtorch.words import count

COLUMN_LABELS = {
    "doing_nothing": "doing nothing",
    "hashing": "hashing",
    "reverse_hashing": "reverse hashing",
    "conditional_entropy": "S(A|B)",
}


def circuit_remarks(run: RunFolder, row: Row, terms: Terms | None) -> list[str]:
    """What a circuit costs. Beside circuits, a tree is said to be ideal."""
    if not row.costs:
        return ["ideal operations"] if row.operations else []
    gates, pairs = (int(row.costs[key]) for key in ("two_qubit_gates", "pairs_consumed"))
    if not gates and run.entry(row).kind == "circuit":
        alone = "doing nothing"
        if (row.value or 0) > row.columns["doing_nothing"] + OPTIMAL_GAP:
            alone = terms.baseline.words if terms else "one pair"
        often = " that succeed as often as asked" * bool(required(run, row.point))
        return [f"no circuit beats {alone}, of those searched{often}"]
    remarks = [f"{row.operations} circuit with {count(gates, 'two-qubit gate')} per party"]
    remarks.append(f"consumes {count(pairs, 'pair')}")
    if "expected_pairs" in row.costs:
        remarks.append(f"{row.costs['expected_pairs']:.4g} pairs expected per success")
    return remarks


def ladder(run: RunFolder, row: Row, rows: Sequence[Row] = ()) -> list[str]:
    """For an ``auto`` row, the best value with each number of rounds."""
    rungs, faults = read_ladder(run, row, rows)
    if faults:
        return ["ITS LADDER IS WRONG: run lochtorch verify"]
    return [f"{count(rung.rounds, 'round')}: {rung.value:.7f}" for rung in rungs]


def versus_nothing(row: Row, found: Comparison, terms: Terms | None) -> list[str]:
    """Compare a value with the best that needs no protocol. A gain over a column goes unsaid."""
    if (plain := without_protocol(row)) is None:
        return []
    column = Baseline(COLUMN_LABELS[plain[0]], plain[1])
    rival = terms.baseline if terms and terms.rival else column
    words, value = best = max(column, rival, key=lambda one: round(one.value, 9))
    if found.value < value - OPTIMAL_GAP:
        return [f"below {words} by {scientific(value - found.value)}"]
    if found.value < value + found.slack:
        return [f"no gain over {words}"]
    return [f"gains {scientific(found.value - value)} over {words}"] * (best is not column)
