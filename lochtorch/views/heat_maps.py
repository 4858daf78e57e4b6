"""Heat maps of a sweep of two numbers, with one colour scale for each quantity."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from lochtorch.verification.conclusions import OPTIMAL_GAP
from lochtorch.views.map_data import ABOVE, BELOW, GAP, NEVER, Map, Maps
from lochtorch.views.plot_data import evenly
from lochtorch.views.plot_style import FAILED, PROBABILITY, plain

_COLOURS = {GAP: "magma_r", PROBABILITY: "cividis"}
_MARKS: dict[str, dict[str, Any]] = {
    "failed": FAILED,
    NEVER: {"marker": "o", "color": "black", "markerfacecolor": "white"},
    BELOW: {"marker": ".", "color": "white", "markeredgecolor": "black", "markeredgewidth": 0.4},
    ABOVE: {"marker": "^", "color": "red"},
}
_EMPTY = "0.85"
_MAX_TICKS = 7


def draw_maps(figure: Figure, maps: Maps, labels: list[str]) -> None:
    """Draw each quantity's maps below those of the last. `labels` are those of x and y."""
    most = max(map(len, maps.blocks.values()))
    across = maps.slices if 1 < maps.slices <= 6 else most if most <= 4 else 3 + (most > 9)
    downs = [-(-len(block) // across) for block in maps.blocks.values()]
    figure.set_size_inches(max(5.5, 1.4 + 3.1 * across), (2.9 + (across == 1)) * sum(downs) + 0.3)
    grid = figure.add_gridspec(sum(downs), across + 1, width_ratios=[1] * across + [0.05])
    for number, (quantity, block) in enumerate(maps.blocks.items()):
        norm, top = _norm(quantity, block), sum(downs[:number])
        for place, one in enumerate(block):
            axes = figure.add_subplot(grid[top + place // across, place % across], facecolor=_EMPTY)
            (x, x_edges), (y, y_edges) = _axis(axes, "x", maps.x), _axis(axes, "y", maps.y)
            cells = np.maximum(one.cells, norm.vmin or 0) if quantity == GAP else one.cells
            colours = _COLOURS.get(quantity, "viridis")
            mesh = axes.pcolormesh(
                x_edges, y_edges, cells, norm=norm, cmap=colours, rasterized=True
            )
            for mark, where in one.marks.items():
                if where.any():
                    rows, columns = np.nonzero(where)
                    style = {"linestyle": "", "label": mark, **_MARKS[mark]}
                    size = float(np.clip(90 / max(where.shape), 1, 6))
                    axes.plot(x[columns], y[rows], markersize=size, **style)
            axes.set_title("\n".join(plain(title, 32) for title in one.titles), fontsize="medium")
            axes.set_xlabel(plain(labels[0], 32))
            if place % across == 0:
                axes.set_ylabel(plain(labels[1], 32))
        clipped = quantity == GAP and norm.vmin == OPTIMAL_GAP
        beside = figure.add_subplot(grid[top : top + downs[number], -1])
        bar = figure.colorbar(mesh, cax=beside, extend="min" if clipped else "neither")
        bar.set_label(plain(quantity))
        if not isinstance(norm, LogNorm):
            bar.formatter = ScalarFormatter(useOffset=False)


def _norm(quantity: str, block: list[Map]) -> Normalize:
    """One scale for all maps of a quantity, which rounding errors cannot fill."""
    numbers = np.concatenate([one.cells[np.isfinite(one.cells)] for one in block])
    low, high = (numbers.min(), numbers.max()) if numbers.size else (0.0, 1.0)
    if quantity == GAP:
        low = max(low, OPTIMAL_GAP)
        return LogNorm(low, max(high, 10 * low))
    if quantity == PROBABILITY and 1e-13 < low < high / 100:
        return LogNorm(low, high)
    return Normalize(low, high) if high - low >= 1e-5 else Normalize(low - 0.01, high + 0.01)


def _axis(axes: Axes, name: str, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Set an axis up for rising values, and give the centres and the edges of their cells.

    The scale is linear or logarithmic, whichever spaces them more evenly. If some cells would
    be slivers on both, all get the same width, and the ticks give their values.
    """
    axis = axes.xaxis if name == "x" else axes.yaxis
    wide = values[0] > 0 and values[-1] >= 8 * values[0]
    logarithmic = wide and _evenness(np.log(values)) > 2 * _evenness(values)
    places = np.log(values) if logarithmic else values
    if _evenness(places) < min(0.2, len(values) / 40):
        ticks = evenly(range(len(values)), _MAX_TICKS)
        axis.set_ticks(ticks, [f"{values[tick]:.4g}" for tick in ticks])
        if name == "x":
            axis.set_tick_params(labelrotation=35)
        return np.arange(len(values)), np.arange(len(values) + 1) - 0.5
    padded = np.pad(places, 1, mode="reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    if logarithmic:
        axes.set(**{f"{name}scale": "log"})
    whole = bool((values == values.round()).all())
    if len(values) <= _MAX_TICKS and (whole or (logarithmic and values[-1] < 100 * values[0])):
        axis.set_ticks(values, [f"{value:.{7 if whole else 3}g}" for value in values])
        axis.set_ticks([], minor=True)
    elif not logarithmic:
        axis.set_major_locator(MaxNLocator(5, integer=whole, steps=[1, 2, 5, 10]))
    return values, np.exp(edges) if logarithmic else edges


def _evenness(places: np.ndarray) -> float:
    """The smallest step, as a share of the mean step."""
    steps = np.diff(places)
    return float(steps.min() / steps.mean()) if steps.any() else 0.0
