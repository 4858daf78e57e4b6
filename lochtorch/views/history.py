"""A run's training curves: the best value so far, and how far it is from the bound."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lochtorch.config.sweep import describe
from lochtorch.errors import InputError
from lochtorch.runs.folder import STORE, RunFolder
from lochtorch.runs.table import Row
from lochtorch.verification.conclusions import compare
from lochtorch.views.plot_data import evenly
from lochtorch.views.plot_style import caption, look, plain, widen

_MAX_POINTS = 6
_CLOSEST = 1e-10
"""Smaller distances are drawn at this one."""
_METHODS = {"lbfgs": "L-BFGS", "adam": "Adam"}


class _Curve(NamedTuple):
    steps: np.ndarray
    values: np.ndarray


def draw_history(run: RunFolder) -> Figure:
    """Make the figure: two panels for each point, or for a few points spread over the sweep."""
    trained = sorted({row.point for row in run.rows() if _curve(run, row) is not None})
    if not trained:
        raise InputError(
            f"no row of {run.directory} has a training history. Baselines, bounds, `auto` rows and "
            "failed rows have none, nor do rows from a release that kept none: for those, run the "
            "config again with another --out"
        )
    points: dict[int, list[Row]] = {point: [] for point in evenly(trained, _MAX_POINTS)}
    for row in run.rows():
        if row.point in points:
            points[row.point].append(row)
    across = 2 if len(points) == 4 else min(len(points), 3)
    down = -(-len(points) // across)
    figure = Figure(layout="constrained", figsize=(max(7, 0.5 + 3.7 * across), 5.4 * down + 0.3))
    grid = figure.add_gridspec(2 * down, across)
    for index, (point, rows) in enumerate(points.items()):
        line, column = divmod(index, across)
        top = figure.add_subplot(grid[2 * line, column], xscale="log")
        bottom = figure.add_subplot(grid[2 * line + 1, column], sharex=top, yscale="log")
        top.set_title(plain(describe(run.config.sweep.variables(point)), 36), fontsize="medium")
        _draw_point(run, rows, top, bottom)
    abridged = [f"{len(points)} of {len(trained):,} points"] * (len(points) < len(trained))
    caption(figure, run.config.title, abridged)
    return figure


def _curve(run: RunFolder, row: Row) -> _Curve | None:
    record = run.stored(row) if row.kind == "achieved" and not row.failed else None
    if record is None or not isinstance(record.details, dict):
        return None
    if not (history := record.details.get("history")):
        return None
    try:
        pairs = np.array([*zip(history["steps"], history["values"], strict=True)], float)
        return _Curve(*pairs.T) if len(pairs) else None
    except (KeyError, TypeError, ValueError) as error:
        label = run.config.label(row.point, row.name)
        raise InputError(f"{run.directory / STORE}: the history of {label} is damaged") from error


def _draw_point(run: RunFolder, rows: list[Row], top: Axes, bottom: Axes) -> None:
    curves = {row.name: curve for row in rows if (curve := _curve(run, row)) is not None}
    comparisons = compare(run, rows)
    limits = {name: found.shown for name, found in comparisons.items() if name in curves}
    best = max(curve.values[-1] for curve in curves.values())
    for name, (steps, values) in curves.items():
        method = run.config.optimizer(rows[0].point, name).method
        style = look(run.names.index(name), len(run.names))
        style |= {"drawstyle": "steps-post", "markevery": [-1], "fillstyle": "none"}
        top.plot(steps, values, label=plain(f"{name} ({_METHODS[method]})"), **style)
        goal = limit.value if (limit := limits.get(name)) else best
        bottom.plot(steps, np.maximum(goal - values, _CLOSEST), **style)
    for limit in dict.fromkeys(filter(None, limits.values())):
        colour = look(run.names.index(limit.name), len(run.names))["color"]
        among = f" for one round from {limit.sender}" if limit.sender else ""
        label = plain(f"{limit.name} (bound{among})")
        top.axhline(limit.value, color=colour, linestyle="--", linewidth=1, label=label, zorder=3)
    top.autoscale(axis="y")
    widen(top, "y")
    top.set_xlim(0.9, 1.2 * max(10, *(curve.steps[-1] for curve in curves.values())))
    top.set_ylabel(plain(f"best {run.quantity} so far", 26))
    top.tick_params(labelbottom=False)
    goals = {"the bound" if limits.get(name) else "the best value" for name in curves}
    bottom.set_ylabel(plain(f"distance to {', or else to '.join(sorted(goals)[::-1])}", 26))
    bottom.set_xlabel("step")
    for axes in top, bottom:
        axes.grid(alpha=0.25)
