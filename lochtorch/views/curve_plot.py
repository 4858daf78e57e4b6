"""The lines of a plot along the floor, where a coin fills in between the points."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lochtorch.views.coins import mixed_values
from lochtorch.views.plot_data import Results, Series

_STEPS = 200


def draw_mixtures(
    axes: Axes,
    results: Results,
    series: Series,
    points: np.ndarray,
    floors: np.ndarray,
    **style: Any,
) -> None:
    """Draw what the protocols of a series give at every floor, alone or mixed by a coin.

    A baseline is mixed with the best that never fails. An ``auto`` row has the baselines among its
    rivals, so they are mixed in too. Under noise, only the series' own rows are known to run.
    """
    low, high = max(floors.min(), 1e-300), floors.max()
    pool = list(zip(series.probabilities[points], series.values[points], strict=True))
    ideal = [one for one in results.series if one.kind == "baseline" and not one.noisy]
    others = [
        (odds, value)
        for one in ideal
        for odds, value in set(zip(one.probabilities[points], one.values[points], strict=True))
    ]
    if series.kind == "baseline" and not series.noisy:
        nothing = results.columns.get("doing_nothing", series.values * np.nan)[points]
        if not any(odds > 1 - 1e-9 for odds, _ in pool):
            pool += [point for point in others if point[0] > 1 - 1e-9] + [(1.0, nothing.min())]
    elif series.mixing:
        pool += others
    corners = [odds for odds, _ in pool if low < odds < high]
    steps = np.linspace(low, high, _STEPS), np.geomspace(max(low, 1e-9), max(high, 1e-9), _STEPS)
    at = np.unique(np.concatenate([*steps, floors, corners]).clip(floors.min(), high))
    if series.kind == "baseline" or series.mixing:
        values = mixed_values(pool, at)
    else:
        values = _between_neighbours(
            floors, series.probabilities[points], series.values[points], at
        )
    axes.plot(at, values, **style)


def _between_neighbours(
    floors: np.ndarray, odds: np.ndarray, values: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """A line through every row: each holds while it can, and then mixes with the next."""
    spare = (floors < odds) & (odds < np.append(floors[1:], 0))
    corners, heights = np.append(floors, odds[spare]), np.append(values, values[spare])
    order = np.argsort(corners, kind="stable")
    weights = np.interp(at, corners[order], (corners * heights)[order])
    return np.where(at > 0, weights / at.clip(1e-300), values[0])
