"""A run's table as one array per name, and the choice of what goes along a plot's axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from lochtorch.config.sweep import as_text, describe
from lochtorch.errors import InputError
from lochtorch.runs.folder import TABLE, RunFolder
from lochtorch.runs.table import Row
from lochtorch.views.remarks import COLUMN_LABELS
from lochtorch.views.report import is_post_selected

_MAX_FACETS = 12

T = TypeVar("T")


@dataclass(eq=False)
class Series:
    """One name's results at every point of the sweep, with NaN where there is none."""

    name: str
    kind: str
    values: np.ndarray
    probabilities: np.ndarray
    failed: np.ndarray
    intervals: np.ndarray
    """The ends for the value and then for the probability, of shape (2, 2, points)."""
    noisy: bool = False
    mixing: bool = False


@dataclass
class Results:
    """Every name's results, and the task's own columns at every point.

    Attributes:
        words: What to call a name or a column, in place of the usual label.
        references: Further values that need no protocol, by their words.
    """

    series: list[Series]
    columns: dict[str, np.ndarray]
    post_selected: bool
    words: dict[str, str] = field(default_factory=dict)
    references: dict[str, float] = field(default_factory=dict)

    def label(self, series: Series) -> str:
        """The name, and what it is unless it was searched for."""
        if series.name in self.words:
            return self.words[series.name]
        suffix = {"upper_bound": " (bound)", "baseline": " (baseline)"}.get(series.kind, "")
        floors = np.unique(series.probabilities[np.isfinite(series.probabilities)])
        if series.kind == "upper_bound" and self.post_selected and len(floors) == 1:
            # A protocol that succeeds less often may lie above this bound.
            suffix = f" (bound for p {'=' if floors[0] == 1 else '≥'} {floors[0]:g})"
        return series.name + suffix

    @property
    def measured(self) -> bool:
        """Whether any row has an interval."""
        return any(np.isfinite(series.intervals).any() for series in self.series)

    @property
    def least_probability(self) -> float:
        """The smallest positive success probability of a protocol."""
        every = np.concatenate([s.probabilities for s in self.series if s.kind != "upper_bound"])
        return float(every.min(initial=1.0, where=every > 0))

    @property
    def gains_are_small(self) -> bool:
        """Whether the curves lie too close to doing nothing to be told apart."""
        if "doing_nothing" not in self.columns:
            return False
        nothing = self.columns["doing_nothing"]
        gains = np.abs(np.concatenate([series.values - nothing for series in self.series]))
        largest = gains.max(initial=0.0, where=np.isfinite(gains))
        return bool(1e-7 < largest < (np.nanmax(nothing) - np.nanmin(nothing)) / 4)


@dataclass
class Arrangement:
    """Where the points of a sweep go.

    Attributes:
        x: The position of every point on the horizontal axis.
        facets: For each plot, its title and its points from left to right.
        joined: Whether lines between neighbouring points mean something.
        ticks: The texts at positions 0, 1, ..., if the variable is not a number.
        floor: Whether the axis is the floor on the success probability.
    """

    label: str
    x: np.ndarray
    facets: list[tuple[str, np.ndarray]]
    joined: bool
    ticks: list[str] | None = None
    floor: bool = False

    @property
    def whole(self) -> bool:
        """Whether all positions are integers."""
        return bool((self.x == self.x.round()).all())

    @property
    def logarithmic(self) -> bool:
        """Whether the positions span decades, and most would crowd the left of a linear axis."""
        x = np.unique(self.x)
        return self.joined and bool(x[0] > 0 and x[-1] >= 50 * x[0] and np.median(x) < x[-1] / 5)


def read_results(run: RunFolder) -> Results:
    """Read the table."""
    size = len(run.config.sweep)
    found: dict[str, Series] = {}
    results = Results([], {}, post_selected=False)
    for row in run.rows():
        if row.name not in found:
            values, probabilities = np.full((2, size), np.nan)
            failed, intervals = np.zeros(size, bool), np.full((2, 2, size), np.nan)
            found[row.name] = Series(row.name, row.kind, values, probabilities, failed, intervals)
            found[row.name].mixing = _is_mixing(run, row)
        series = found[row.name]
        series.noisy |= row.operations == "noisy"
        series.failed[row.point] = row.failed
        if row.value is not None:
            series.values[row.point] = row.value
        if row.success_probability is not None:
            series.probabilities[row.point] = row.success_probability
        if row.intervals:
            series.intervals[..., row.point] = row.interval(), row.interval("probability")
        results.post_selected |= is_post_selected(row)
        for key, value in row.columns.items():
            if key not in results.columns:
                results.columns[key] = np.full(size, np.nan)
            results.columns[key][row.point] = value
    if not found:
        raise InputError(f"{run.directory / TABLE} has no rows to plot yet")
    results.series = [found[name] for name in run.names if name in found]
    return results


def _is_mixing(run: RunFolder, row: Row) -> bool:
    """Whether a row's search takes mixtures by a coin among its protocols."""
    if row.kind != "achieved" or run.entry(row).kind != "auto":
        return False
    return getattr(run.config.task_section.at_point(row.point), "success", None) == "best"


def arrange(run: RunFolder, results: Results) -> Arrangement:
    """Put one variable on the axis, and make a plot for each value of the others."""
    values = run.config.sweep.values
    shape = tuple(len(listed) for listed in values.values())
    positions = dict(zip(values, np.indices(shape).reshape(len(shape), -1), strict=True))
    varied = [name for name in values if len(values[name]) > 1]

    entropy = results.columns.get("conditional_entropy")
    if entropy is not None:
        grid = entropy.reshape(shape)
        changing = [
            name
            for axis, name in enumerate(values)
            if (np.abs(np.diff(grid, axis=axis)) > 1e-9).any()
        ]
        if changing:
            others = [name for name in varied if name not in changing]
            facets = _facets(values, positions, others, entropy)
            return Arrangement(COLUMN_LABELS["conditional_entropy"], entropy, facets, joined=False)

    floors = used_as("min_success_probability", run.config.data)
    scales = scales_of(run)
    continuous = [name for name in scales if any(type(value) is float for value in values[name])]
    name = max(varied, key=lambda n: (n in floors, n in scales, len(values[n]), n in continuous))
    numeric = _is_numeric(values[name])
    x = np.array(values[name] if numeric else range(len(values[name])), float)[positions[name]]
    others = [other for other in varied if other != name]
    crowded = math.prod(len(values[other]) for other in others) > _MAX_FACETS
    return Arrangement(
        axis_label(run, name),
        x,
        _facets(values, positions, others, x),
        joined=name in scales and not crowded,
        ticks=None if numeric else [as_text(value) for value in values[name]],
        floor=name in floors and numeric,
    )


def scales_of(run: RunFolder) -> list[str]:
    """The varied numbers that measure something, as a seed does not."""
    seeds = used_as("seed", run.config.data)
    return [
        name
        for name, values in run.config.sweep.values.items()
        if len(values) > 1 and _is_numeric(values) and name not in seeds
    ]


def axis_label(run: RunFolder, name: str) -> str:
    """What to call a variable along an axis."""
    floors = used_as("min_success_probability", run.config.data)
    return "floor on the success probability" if name in floors else name


def evenly(items: Sequence[T], most: int) -> list[T]:
    """At most so many items, spread from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(place)] for place in places]


def _is_numeric(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def used_as(key: str, data: Any) -> set[str]:
    """The variables that some `key` of the config is set to."""
    if not isinstance(data, dict | list):
        return set()
    own = data.get(key) if isinstance(data, dict) else None
    inner = (used_as(key, part) for part in (data.values() if isinstance(data, dict) else data))
    return set().union([own.strip("${} ")] if isinstance(own, str) else [], *inner)


def _facets(
    values: dict[str, Sequence[Any]],
    positions: dict[str, np.ndarray],
    others: list[str],
    x: np.ndarray,
) -> list[tuple[str, np.ndarray]]:
    """Split the points by the other variables. Those with too many values share a plot."""
    splitting, pooled = list(others), []
    while math.prod(len(values[name]) for name in splitting) > _MAX_FACETS:
        pooled.append(max(splitting, key=lambda name: len(values[name])))
        splitting.remove(pooled[-1])
    order = np.argsort(x, kind="stable")
    facets = []
    for indices in np.ndindex(*(len(values[name]) for name in splitting)):
        chosen = dict(zip(splitting, indices, strict=True))
        inside = np.ones(len(x), dtype=bool)
        for name, index in chosen.items():
            inside &= positions[name] == index
        title = [describe({name: values[name][index] for name, index in chosen.items()})]
        title += [f"every {name}" for name in pooled]
        facets.append((", ".join(filter(None, title)), order[inside[order]]))
    return facets
