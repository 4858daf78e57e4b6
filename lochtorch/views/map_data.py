"""A sweep of two numbers as grids: the values, the gaps and what is wrong with a cell."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from lochtorch.config.sweep import describe
from lochtorch.runs.folder import RunFolder
from lochtorch.verification.conclusions import by_point, compare, never_succeeds
from lochtorch.views.plot_data import Results, evenly, scales_of, used_as
from lochtorch.views.plot_style import PROBABILITY
from lochtorch.views.ranking import floor_at, reaches

GAP = "gap to the bound"
NEVER, BELOW, ABOVE = "never succeeds", "below the floor", "above a bound"
_MIN_VALUES = 4
"""A variable with fewer values reads better as curves side by side."""
_MAX_SLICES = 12
_MAX_MAPS = 24
"""Of one quantity."""


@dataclass
class Map:
    """One name's numbers by (y, x), with NaN where there is none, and the cells to mark."""

    titles: list[str]
    cells: np.ndarray
    marks: dict[str, np.ndarray]


@dataclass
class Maps:
    """The maps of a run.

    Attributes:
        x, y: The rising values of the two variables.
        blocks: For each quantity, its maps by name and then by slice.
        slices: How many settings of the further variables are drawn.
        notes: What was averaged or left out.
    """

    x: np.ndarray
    y: np.ndarray
    blocks: dict[str, list[Map]]
    slices: int
    notes: list[str]


def map_variables(run: RunFolder) -> list[str]:
    """The variables along x and y: the two longest scales. Empty if there are no such two."""
    values = run.config.sweep.values
    long = [name for name in scales_of(run) if len(values[name]) >= _MIN_VALUES]
    chosen = sorted(long, key=lambda name: -len(values[name]))[:2]
    return chosen if len(chosen) == 2 else []


def read_maps(run: RunFolder, results: Results, variables: list[str]) -> Maps:
    """Average over seeds, and slice by the variables that remain."""
    values = run.config.sweep.values
    seeds = [name for name in values if name in used_as("seed", run.config.data)]
    others = [name for name in values if name not in (*variables, *seeds)]
    x, y = (np.array(values[name], float) for name in variables)
    shape = [len(values[name]) for name in others]
    points = np.arange(len(run.config.sweep)).reshape([len(v) for v in values.values()])
    points = points.transpose([list(values).index(n) for n in (*others, *variables[::-1], *seeds)])
    points = points.reshape(math.prod(shape), len(y), len(x), -1)
    points = points[:, np.argsort(y)][:, :, np.argsort(x)]

    drawn = results.series[:_MAX_MAPS]
    slices = {}
    for index in evenly(range(len(points)), min(_MAX_SLICES, _MAX_MAPS // len(drawn))):
        places = zip(others, map(int, np.unravel_index(index, shape)), strict=True)
        slices[index] = describe({n: values[n][i] for n, i in places if len(values[n]) > 1})
    notes = [f"Mean over {', '.join(seeds)}"] * (points.shape[-1] > 1)
    if len(slices) < len(points):
        varied = ", ".join(name for name in others if len(values[name]) > 1)
        notes.append(f"{len(slices)} of {len(points):,} settings of {varied}")
    if len(drawn) < len(results.series):
        notes.append(f"The first {len(drawn)} of {len(results.series)} names")

    gaps, bounds, flags = _judge(run)
    blocks: dict[str, list[Map]] = {run.quantity: [], GAP: [], PROBABILITY: []}
    for series in drawn:
        name, label = series.name, results.label(series)
        marked = {"failed": series.failed, **{m: flags[name, m] for m in (NEVER, BELOW, ABOVE)}}
        layers = [(run.quantity, label, np.where(marked[NEVER], np.nan, series.values))]
        if bounds[name]:
            layers.append((GAP, f"{name}: gap to {' or '.join(sorted(bounds[name]))}", gaps[name]))
        if series.kind != "upper_bound" and (series.probabilities < 1 - 1e-9).any():
            layers.append((PROBABILITY, label, series.probabilities))
        for quantity, title, numbers in layers:
            for index, setting in slices.items():
                marks = {mark: where[points[index]].any(-1) for mark, where in marked.items()}
                mean = np.ma.masked_invalid(numbers[points[index]]).mean(-1).filled(np.nan)
                blocks[quantity].append(Map([*filter(None, [title, setting])], mean, marks))
    filled = {quantity: maps for quantity, maps in blocks.items() if maps}
    return Maps(np.sort(x), np.sort(y), filled, len(slices), notes)


def _judge(
    run: RunFolder,
) -> tuple[dict[str, np.ndarray], dict[str, set[str]], dict[tuple[str, str], np.ndarray]]:
    """For each name: its gap at every point, the bounds behind them, and where each mark holds."""
    size = len(run.config.sweep)
    gaps: dict[str, np.ndarray] = defaultdict(lambda: np.full(size, np.nan))
    bounds: dict[str, set[str]] = defaultdict(set)
    flags: dict[tuple[str, str], np.ndarray] = defaultdict(lambda: np.zeros(size, bool))
    for rows in by_point(run):
        comparisons, floor = compare(run, rows), floor_at(run, rows[0].point)
        for row in rows:
            flags[row.name, NEVER][row.point] = never_succeeds(row)
            if (found := comparisons.get(row.name)) is None:
                continue
            flags[row.name, BELOW][row.point] = not reaches(row, floor)
            flags[row.name, ABOVE][row.point] = bool(found.exceeded)
            if found.shown is not None:
                gaps[row.name][row.point] = found.shown.value - found.value
                bounds[row.name].add(found.shown.name)
    return gaps, bounds, flags
