"""A run's plot, drawn from its stored table."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lochtorch.archive import StrPath
from lochtorch.config.distill import is_distill
from lochtorch.config.supply import is_supply
from lochtorch.errors import InputError, LochtorchWarning
from lochtorch.runs.folder import HISTORY, PLOT, RunFolder
from lochtorch.views.columns import short_probability
from lochtorch.views.curve_plot import draw_mixtures
from lochtorch.views.heat_maps import draw_maps
from lochtorch.views.history import draw_history
from lochtorch.views.map_data import map_variables, read_maps
from lochtorch.views.plot_data import (
    Arrangement,
    Results,
    Series,
    arrange,
    axis_label,
    read_results,
)
from lochtorch.views.plot_file import check_destination, save
from lochtorch.views.plot_style import FAILED, PROBABILITY, caption, look, plain, widen
from lochtorch.views.remarks import COLUMN_LABELS
from lochtorch.views.supply.plot import draw_plan, read_rates

_GAIN = "gain over doing nothing"
_BARS = "Values for the estimated state, with 90 % intervals"
_MIXED = "Between the marks, a shared coin mixes two protocols"
_NO_BARS = "Values for the estimated state; results.csv has intervals"
_LINE_STYLES = {"achieved": "-", "upper_bound": "--", "baseline": "-."}
_REFERENCES = {"doing_nothing": ":", "hashing": ":", "reverse_hashing": (0, (5, 2, 1, 2, 1, 2))}
_BACKING = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
_MAX_TICKS = 30


def plot_run(directory: StrPath, out: StrPath | None = None, *, history: bool = False) -> Path:
    """Draw a run's results or its training curves, into its folder or `out`, and give the path."""
    run = RunFolder(directory)
    path = run.directory / (HISTORY if history else PLOT)
    if out is not None:
        check_destination(path := Path(out))
    if misread := run.misread():
        warnings.warn(misread, LochtorchWarning, stacklevel=2)
    save(draw_history(run) if history else draw(run), path)
    return path


def draw(run: RunFolder) -> Figure:
    """Make the figure: heat maps, curves, or values side by side if there is only one point."""
    if (supply := is_supply(run.config)) and (alone := draw_plan(run)):
        return alone
    results = read_rates(run) if supply else read_results(run)
    figure = Figure(layout="constrained")
    if variables := map_variables(run):
        maps = read_maps(run, results, variables)
        draw_maps(figure, maps, [axis_label(run, name) for name in variables])
        caption(figure, run.config.title, maps.notes + [_NO_BARS] * results.measured)
        return figure
    title, quantity = run.config.title, run.quantity
    if is_distill(run.config):
        with suppress(InputError):  # Without the state's file, the table alone is drawn.
            heading, quantity = _in_the_words_of_distill(run, results)
            title = title or heading
    notes = [_BARS] * results.measured
    if len(run.config.sweep) == 1:
        _draw_point(figure, results, quantity)
    else:
        _draw_sweep(figure, results, layout := arrange(run, results), quantity)
        notes += [_MIXED] * (layout.floor and layout.joined)
    for axes in figure.axes:
        axes.grid(alpha=0.25)
    caption(figure, title, notes)
    return figure


def _in_the_words_of_distill(run: RunFolder, results: Results) -> tuple[str, str]:
    """Give the results the words and the order of that table. Return a title and the quantity."""
    from lochtorch.views import answer_table
    from lochtorch.views.terms import Terms

    rows = list({row.name: row for row in run.rows()}.values())
    terms = Terms(run, rows[0], pairs=True)
    rows.sort(key=lambda row: run.names.index(row.name))
    results.words = {row.name: label for label, row in answer_table.labelled(terms, rows)}
    results.series.sort(key=lambda series: list(results.words).index(series.name))
    results.words["doing_nothing"] = terms.copy_label(0, turned=False)
    further = answer_table.further_references(terms, rows)
    if len(run.config.sweep) > 1:
        results.post_selected = False  # The axis is the probability, and the table has any excess.
    results.references = {terms.label(one): one.value for one in further}
    heading = answer_table.heading(terms, floor=len(run.config.sweep) == 1)
    return heading, f"{run.quantity} with {terms.target}"


def _style(results: Results, series: Series) -> dict[str, Any]:
    style = look(results.series.index(series), len(results.series))
    style["label"] = plain(results.label(series))
    return style | {"marker": "_"} if series.kind == "upper_bound" else style


def _references(results: Results) -> list[tuple[np.ndarray, dict[str, Any]]]:
    """What needs no protocol. Beside the hashing bounds, doing nothing would be one of them."""
    keys = [key for key in _REFERENCES if key in results.columns]
    labels, lines = COLUMN_LABELS | results.words, []
    for key in keys[1:] or keys:
        style: dict[str, Any] = {
            "color": "0.3",
            "linestyle": _REFERENCES[key],
            "label": labels[key],
        }
        lines.append((results.columns[key], style))
    for dots, (label, value) in enumerate(results.references.items(), 1):
        style = {"color": "0.3", "linestyle": (0, (6, 2, *(1, 2) * dots)), "label": label}
        lines.append((np.full(len(results.series[0].values), value), style))
    return lines


def _draw_point(figure: Figure, results: Results, quantity: str) -> None:
    panels = [quantity, PROBABILITY] if results.post_selected else [quantity]
    figure.set_size_inches(4.5 + 2.5 * len(panels), 1.6 + 0.45 * len(results.series))
    grid = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, panel in zip(grid, panels, strict=True):
        axes.set_xlabel(plain(panel, 32))
        for place, series in enumerate(results.series):
            value = (series.probabilities if panel == PROBABILITY else series.values)[0]
            color = _style(results, series)["color"]
            if series.failed[0] and panel == quantity:
                axes.plot(0.04, place, transform=axes.get_yaxis_transform(), **FAILED)
            elif np.isfinite(value):
                marker = "<" if series.kind == "upper_bound" and panel == quantity else "o"
                axes.plot(value, place, marker=marker, color=color)
                if results.measured:
                    ends = series.intervals[int(panel == PROBABILITY), :, 0]
                    axes.plot(ends, [place] * 2, marker="|", color=color)
                text = f"{value:.7f}" if panel == quantity else short_probability(value)
                if panel == PROBABILITY and series.kind == "upper_bound" and value < 1:
                    text = f"≥ {text}"
                above = {"xytext": (0, 6), "textcoords": "offset points", "ha": "center"}
                axes.annotate(text, (value, place), fontsize="small", bbox=_BACKING, **above)
        axes.margins(x=0.15)
    for values, style in _references(results):
        grid[0].axvline(values[0], **style)
    widen(grid[0], "x")
    grid[0].xaxis.set_major_locator(MaxNLocator(5))
    labels = [_style(results, series)["label"] for series in results.series]
    grid[0].set_yticks(range(len(labels)), labels)
    grid[0].set_ylim(len(labels) - 0.5, -0.8)


def _draw_sweep(figure: Figure, results: Results, layout: Arrangement, quantity: str) -> None:
    panels = [quantity]
    panels += [_GAIN] if layout.joined and results.gains_are_small else []
    panels += [PROBABILITY] if results.post_selected else []
    across = len(layout.facets) if len(layout.facets) <= 4 else 3 + (len(layout.facets) > 9)
    down = -(-len(layout.facets) // across)
    heights = [3.2 if across == 1 else 2.6] + [2.0] * (len(panels) - 1)
    figure.set_size_inches(max(7, 0.8 + 3.3 * across), down * (sum(heights) + 0.7) + 0.3)
    grid = figure.subplots(
        down * len(panels), across, sharex=True, squeeze=False, height_ratios=heights * down
    )
    stacks = grid.reshape(down, len(panels), across).swapaxes(1, 2).reshape(-1, len(panels))
    for index, (title, points) in enumerate(layout.facets):
        for axes, panel, first in zip(stacks[index], panels, stacks[0], strict=True):
            _draw_panel(axes, results, layout, points, panel)
            if index:
                axes.sharey(first)
            if index % across == 0:
                axes.set_ylabel(plain(panel, 32 if panel == quantity else 20))
        stacks[index][0].set_title(plain(title, 36), fontsize="medium")
        _label_x(stacks[index][-1], layout)
    for axes in stacks[len(layout.facets) :].flat:
        axes.remove()
    for axes, panel in zip(stacks[0], panels, strict=True):
        axes.autoscale(axis="y")
        if panel == PROBABILITY and results.least_probability < 1e-2:
            axes.set_yscale("log")
        else:
            widen(axes, "y")


def _label_x(axes: Axes, layout: Arrangement) -> None:
    axes.set_xlabel(plain(layout.label))
    axes.tick_params(labelbottom=True)
    if layout.ticks is not None:
        places = range(0, len(layout.ticks), -(-len(layout.ticks) // _MAX_TICKS))
        labels = [plain(layout.ticks[place], 24) for place in places]
        if sum(map(len, labels)) > 60 / min(len(layout.facets), 2):
            axes.set_xticks(places, labels, rotation=35, ha="right")
        else:
            axes.set_xticks(places, labels)
        axes.set_xlim(-0.5, len(layout.ticks) - 0.5)
    elif layout.logarithmic:
        axes.set_xscale("log")
    elif layout.whole:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))


def _draw_panel(
    axes: Axes, results: Results, layout: Arrangement, points: np.ndarray, panel: str
) -> None:
    x, size = layout.x[points], 4.5 if len(points) <= 30 else 3 if len(points) <= 500 else 1
    zero = results.columns["doing_nothing"][points] if panel == _GAIN else 0.0
    for index, series in enumerate(results.series):
        style = _style(results, series)
        style.update(markersize=size, linestyle="")
        bound = series.kind == "upper_bound"
        y = series.values[points] - zero
        if panel == PROBABILITY:
            if bound:
                continue
            y = series.probabilities[points]
        at = x
        if layout.floor and series.kind == "baseline":
            at = series.probabilities[points]  # A baseline knows no floor: it is one point.
            style["markersize"] = 7
        elif layout.joined:
            style["linestyle"] = _LINE_STYLES[series.kind]
            style |= {"fillstyle": "none", "markersize": size + 1.5}  # Equal curves both show.
            if layout.floor and bound:  # It holds for higher floors; a slanted line would not.
                style["drawstyle"] = "steps-post"
            isolated = np.isnan(y).any() or len(points) == 1
            style["marker"] = style["marker"] if isolated or not (bound or size < 4) else ""
            if layout.floor and bound and size > 4:
                style |= {"marker": "v", "fillstyle": "full", "markersize": size, "linewidth": 1}
        elif layout.ticks is not None:
            at = x + 0.5 * ((index + 0.5) / len(results.series) - 0.5)
            style["markersize"] = 12 if bound else 6
        elif bound and size > 1:
            style |= {"marker": "o", "fillstyle": "none", "markersize": size + 3}
        elif size < 4:
            style |= {"marker": "o", "markeredgewidth": 0, "markersize": size + 0.5, "alpha": 0.6}
        if layout.floor and layout.joined and not bound and panel not in (_GAIN, PROBABILITY):
            line = {"color": style["color"], "linestyle": _LINE_STYLES[series.kind]}
            draw_mixtures(axes, results, series, points, x, **line)
            style["linestyle"] = ""
        axes.plot(at, y, zorder=3 if bound and layout.joined else 2 - bound / 2, **style)
        if results.measured and panel != _GAIN:
            ends = series.intervals[int(panel == PROBABILITY)][:, points]
            axes.vlines(at, *ends, color=style["color"], alpha=0.45, linewidth=size / 2, zorder=1)
        if panel not in (_GAIN, PROBABILITY) and (failed := series.failed[points]).any():
            bottom = np.full(failed.sum(), 0.03)
            axes.plot(at[failed], bottom, transform=axes.get_xaxis_transform(), **FAILED)
    if panel == PROBABILITY:
        return
    for values, style in _references(results):
        if layout.ticks is not None:
            ends = np.stack([x - 0.4, x + 0.4, x * np.nan], axis=1).ravel()
            axes.plot(ends, np.repeat(values[points], 3), **style)
        elif layout.joined:
            axes.plot(x, values[points] - zero, **style)
        else:
            grey = "0.7" if style["linestyle"] == ":" else "0.3"
            style.update(linestyle="", marker=".", markersize=size, color=grey)
            axes.plot(x, values[points], zorder=1, **style)
