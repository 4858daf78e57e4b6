"""What ``lochtorch distill`` prints for many floors: a line for each, and what follows."""

from collections.abc import Iterator

from rich.console import Console

from lochtorch.runs.folder import RunFolder
from lochtorch.runs.table import Row
from lochtorch.verification.conclusions import OPTIMAL_GAP, by_point, compare, scientific
from lochtorch.verification.differences import sampled_column
from lochtorch.verification.ladder import read_ladder
from lochtorch.views import ranking
from lochtorch.views.answer_table import print_table
from lochtorch.views.coins import mixed_values
from lochtorch.views.columns import Table, probability_text
from lochtorch.views.measured import HEAD, interval_text
from lochtorch.views.sentences import sentence, two_digits_above
from lochtorch.views.terms import Terms, gains, search_remarks
from lochtorch.words import count

FEWEST_FLOORS = 3
"""With fewer, each floor gets the whole report."""

_CORNER = "floor"
Point = tuple[float, dict[str, Row]]


def points_of(run: RunFolder) -> list[Point]:
    """Each floor, rising, with its rows by name."""
    named = [(rows[0].point, {row.name: row for row in rows}) for rows in by_point(run)]
    return sorted(((ranking.required(run, at), rows) for at, rows in named), key=lambda x: x[0])


def print_curve(run: RunFolder, terms: Terms, points: list[Point], console: Console) -> None:
    """Print what is the same at every floor, and then the best protocols."""
    lowest = list(points[0][1].values())
    given = [row for row in lowest if row.kind == "baseline"]
    nothing = sampled_column(run, max(lowest, key=lambda row: bool(row.intervals)), "doing_nothing")
    print_table(run, terms, given, nothing, console, floor=False)
    console.print()
    lines = [(floor, rows.get("best"), _cells(run, terms, floor, rows)) for floor, rows in points]
    _print_lines(lines, console)


def print_circuits(points: list[Point], console: Console) -> None:
    """Print the best circuit at each floor."""
    lines = []
    for floor, rows in points:
        cells = {}
        if (row := rows.get("circuit")) and row.value is not None:
            cells = {"best circuit": f"{row.value:.6f}", HEAD: interval_text(row.interval())}
            cells["probability"] = probability_text(row.success_probability)
            cells["two-qubit gates"] = f"{row.costs.get('two_qubit_gates', 0):g}"
        lines.append((floor, row, cells))
    _print_lines(lines, console)


def _print_lines(lines: list[tuple[float, Row | None, dict[str, str]]], console: Console) -> None:
    widths: dict[str, int] = {}
    for _, _, cells in lines:
        for head, text in cells.items():
            widths[head] = max(widths.get(head, 0), len(text))
    heads = {head: max(len(head), width) for head, width in widths.items() if width}
    table = Table(console, [_CORNER, *(f"{floor:.10g}" for floor, *_ in lines)], heads, _CORNER)
    for floor, row, cells in lines:
        table.row(f"{floor:.10g}", cells)
        if row and row.failed:
            table.remarks([f"failed: {row.message}"])


def _cells(run: RunFolder, terms: Terms, floor: float, rows: dict[str, Row]) -> dict[str, str]:
    best, textbook = rows.get("best"), _dejmps(terms, floor, rows)
    bounds = [r.value for r in rows.values() if r.kind == "upper_bound" and r.value is not None]
    rungs = read_ladder(run, best, list(rows.values())).rungs if best else ()
    numbers = {"DEJMPS": textbook, "best found": best.value if best else None}
    numbers["upper bound"] = min(bounds, default=None)
    cells = {head: "" if value is None else f"{value:.6f}" for head, value in numbers.items()}
    cells[HEAD] = interval_text(best.interval() if best else None)
    cells["probability"] = probability_text(best.success_probability if best else None)
    return cells | {"rounds": str(rungs[-1].rounds) if rungs else ""}


def _dejmps(terms: Terms, floor: float, rows: dict[str, Row]) -> float | None:
    """What DEJMPS gives at a floor, where a coin may choose to hand out a pair instead."""
    if (row := rows.get("dejmps")) is None or row.value is None:
        return None
    if ranking.reaches(row, floor):
        return row.value
    pool = [(row.success_probability or 0.0, row.value), (1.0, terms.baseline.value)]
    return float(mixed_values(pool, floor))


def notes(terms: Terms, points: list[Point]) -> Iterator[str]:
    """Say what the column of DEJMPS means at floors that DEJMPS misses."""
    highest, rows = points[-1]
    if (row := rows.get("dejmps")) and not row.failed and not ranking.reaches(row, highest):
        yield f"Above its own probability, a coin mixes DEJMPS with {terms.baseline.words}."


def curve_conclusions(run: RunFolder, terms: Terms, points: list[Point]) -> Iterator[str]:
    """What the curve gains at equal probability, and what the bounds leave open."""
    done = [(floor, rows) for floor, rows in points if "best" in rows and not rows["best"].failed]
    if len(done) < len(points):
        failed = count(len(points) - len(done), "floor")
        yield f"The search for the best protocol failed at {failed}."
    if not done:
        return
    found = [compare(run, list(rows.values()))["best"] for _, rows in done]
    if any(one.exceeded for one in found):
        yield "A protocol is ABOVE THE BOUND, which is a fault: run lochtorch verify."
        return
    ideal, baseline = "with ideal operations" * ("circuit" in run.names), terms.baseline
    if not any(gains(rows["best"], baseline) for _, rows in done):
        claim = f"nothing was found that beats {baseline.words}, at any of these floors"
        yield sentence(terms, ideal, claim + terms.named())
    elif leads := [
        ((rows["best"].value or 0.0) - textbook, floor)
        for floor, rows in done
        if (textbook := _dejmps(terms, floor, rows)) is not None
    ]:
        lead, floor = max(leads, key=lambda pair: round(pair[0], 7))
        claim = f"the best protocol gains up to {scientific(lead)} over DEJMPS, at {floor:.10g}"
        claim = claim if lead > OPTIMAL_GAP else "nothing was found that beats DEJMPS"
        yield sentence(terms, ideal, "at equal floors", claim)
    if gaps := [one.distance(one.overall) for one in found if one.overall]:
        where = "at each floor" + " that has a bound" * (len(gaps) < len(points))
        rivals = f"no LOCC protocol on {count(len(terms.task.copies), 'copy', 'copies')}"
        most = scientific(two_digits_above(max(*gaps, 1e-7)))
        yield sentence(terms, where, f"{rivals} can gain more than {most} on the best found")
    if len(gaps) < len(done):
        unproved = count(len(done) - len(gaps), "floor")
        yield f"At {unproved} there is no bound, so a better protocol may exist."
    for remark in search_remarks(run, done[0][1]["best"], terms.nouns[1]):
        yield f"{remark[0].upper()}{remark[1:]}."
