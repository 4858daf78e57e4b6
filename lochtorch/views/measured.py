"""What is said of intervals, and of states that were taken as exact."""

import math
from collections.abc import Iterator

import numpy as np

from lochtorch.runs.folder import RunFolder
from lochtorch.runs.table import Row
from lochtorch.verification.conclusions import never_succeeds
from lochtorch.verification.differences import gain, sampled_values
from lochtorch.words import printable

HEAD = "90 % interval"


def interval_text(ends: tuple[float, float] | None, sign: str = "") -> str:
    """Both ends, with four decimals or as many as show their distance."""
    if ends is None:
        return ""
    width = ends[1] - ends[0]
    digits = max(4, 1 - math.floor(math.log10(width))) if width > 1e-8 else 4
    return " to ".join(f"{round(end, digits) + 0.0:{sign}.{digits}f}" for end in ends)


def interval_remarks(row: Row) -> list[str]:
    """A row's intervals. That of a probability which cannot vary is left out."""
    if (ends := row.interval("probability")) is None:
        return []
    varies = [f"probability {interval_text(ends)}"] * (ends[1] - ends[0] > 1e-9)
    return [f"{HEAD} {interval_text(row.interval())}", *varies]


def ties(
    run: RunFolder, row: Row, rows: list[Row], plain: dict[str, np.ndarray | None]
) -> Iterator[str]:
    """Name the baselines, and what needs no protocol, that may be as good as a found one."""
    if row.kind != "achieved" or (values := sampled_values(run, row)) is None:
        return
    baselines = (other for other in rows if other.kind == "baseline" and not never_succeeds(other))
    for name, others in (*plain.items(), *((b.name, sampled_values(run, b)) for b in baselines)):
        if (found := gain(values, others)) and not found.clear:
            yield f"the data cannot tell it from {name}"


def taken_as_exact(run: RunFolder, option: str) -> str:
    """A sentence on the state files without counts, among those that have been read."""
    if not (exact := run.config.inputs.exact):
        return ""
    (path, kind), *others = exact.items()
    what = f"The states in {path} and {len(others)} more were" if others else f"The {kind} was"
    if not others and run.config.inputs.samples.arrays:
        what = f"The {kind} in {path} was"
    return printable(f"{what} taken as exact: for intervals, give the counts or {option}.")
