"""The plots of ``supply``: one plan's cost against the target, or the rates of a run."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from lochtorch.errors import InputError
from lochtorch.planning.answer import Frontier, Plan
from lochtorch.planning.goals import hashing_rate
from lochtorch.runs.folder import TABLE, RunFolder
from lochtorch.views.plot_data import Results, Series
from lochtorch.views.plot_style import caption
from lochtorch.views.supply.answer import (
    ALONE,
    BOUND,
    NO_ENTANGLEMENT,
    bound_texts,
    figure_text,
    goal_text,
    quality,
)
from lochtorch.views.supply.report import only_plan

_SMALLEST = 1e-300


def read_rates(run: RunFolder) -> Results:
    """The rates of each entry's plans, of DEJMPS alone, and their bound."""
    size, found = len(run.config.sweep), dict[str, Series]()

    def series(name: str, kind: str) -> Series:
        if name not in found:
            values, probabilities = np.full((2, size), np.nan)
            failed, intervals = np.zeros(size, bool), np.full((2, 2, size), np.nan)
            found[name] = Series(name, kind, values, probabilities, failed, intervals)
        return found[name]

    words = {" bound": BOUND}  # No entry's name starts with a space.
    for row in run.rows():
        own, alone = series(row.name, "achieved"), f" {row.name}"
        words[f" {alone}"] = ALONE + f" ({row.name})" * (len(run.names) > 1)
        own.failed[row.point] = row.failed
        if row.value is not None:
            own.values[row.point] = row.value
            own.intervals[0, :, row.point] = row.interval() or math.nan
            series(f" {alone}", "baseline").values[row.point] = row.columns.get("dejmps_rate")
            series(" bound", "upper_bound").values[row.point] = row.columns.get("rate_bound")
    if not found:
        raise InputError(f"{run.directory / TABLE} has no rows to plot yet")
    return Results(list(found.values()), {}, post_selected=False, words=words)


def draw_plan(run: RunFolder) -> Figure | None:
    """The figure of a run that has just one plan."""
    if (plan := only_plan(run)) is None:
        return None
    figure = Figure(figsize=(7, 2.8 if plan.key else 4.4), layout="constrained")
    goal = goal_text(plan)
    if plan.target_infidelity is None:
        _draw_key(figure.subplots(), plan)
        title = f"{figure_text(plan.rate)} secret bits per raw pair for {goal}"
    else:
        _draw_costs(figure.subplots(), plan, plan.target_infidelity)
        title = f"{figure_text(plan.cost)} raw pairs per pair of {goal}"
    if not plan.reached:
        title = f"No plan for {goal}: the best has {quality(plan.infidelity)}"
    note = f"Memory of {plan.max_memory} qubits per party"
    note += "; estimated state, with a 90 % interval" * bool(plan.interval)
    caption(figure, run.config.title or title, [note])
    return figure


def _draw_key(axes: Axes, plan: Plan) -> None:
    rates = plan.rate, plan.dejmps.rate if plan.dejmps else 0.0, plan.bound
    most = bound_texts(plan.bound)[1] if plan.bound > NO_ENTANGLEMENT else "0"
    bars = axes.barh(["this plan", ALONE, BOUND], rates, 0.6, color=["C0", "C1", "C2"], alpha=0.6)
    axes.bar_label(bars, [*map(figure_text, rates[:2]), most], padding=3)
    if plan.interval:
        axes.plot(plan.interval["rate"], [0.2, 0.2], "|-", color="black")
    axes.set(xlabel="secret bits per raw pair", xlim=(0, 1.2 * max(plan.bound, 1e-3)))
    axes.invert_yaxis()


def _draw_costs(axes: Axes, plan: Plan, target: float) -> None:
    found = [one for one, _ in (*plan.frontier, *plan.dejmps_frontier) if one > _SMALLEST]
    easiest = min(max([target, *found]) * 1.5, 1)
    # Far beyond the target, the costs would dwarf those that were asked for.
    furthest = target / min(max(easiest / target, 10), 1e3)
    hardest = min(target, max(min(found, default=target), furthest)) / 1.5
    _draw_frontier(axes, plan.dejmps_frontier, (easiest, hardest), ALONE, "C1", 3)
    _draw_frontier(axes, plan.frontier, (easiest, hardest), "cheapest found", "C0", 1.5)
    targets = np.geomspace(easiest, hardest, 200)
    costs = np.array([_least_cost(plan, one) for one in targets])
    if np.isfinite(costs).any():
        axes.plot(targets, costs, "--", color="C2", label=BOUND)
    axes.axvline(target, color="0.3", linestyle=":", label="your target")
    at = max(plan.infidelity, hardest * 1.1), plan.cost
    axes.plot(*at, "*", color="C3", markersize=13, label="this plan")
    if plan.interval and plan.infidelity > hardest:
        axes.plot(plan.interval["infidelity"], [plan.cost] * 2, color="C3")
        axes.plot([plan.infidelity] * 2, plan.interval["cost"], color="C3")
    axes.set(xscale="log", yscale="log", xlim=(easiest, hardest))
    axes.set(xlabel="target infidelity, 1 − F", ylabel="raw pairs per good pair")
    axes.set_ylim(0.8, max(axes.get_ylim()[1], 2.2))
    for axis in axes.xaxis, axes.yaxis:
        low, high = sorted(axis.get_view_interval())
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)


def _draw_frontier(
    axes: Axes, frontier: Frontier, span: tuple[float, float], label: str, color: str, width: float
) -> None:
    """A chain serves every target up to its own fidelity, so the cost rises in steps."""
    easiest, hardest = span
    points = sorted((one for one in frontier if math.isfinite(one[1])), reverse=True)
    shown = [one for one in points if one[0] >= hardest]
    beyond = [(hardest / 2, cost) for _, cost in points[len(shown) : len(shown) + 1]]
    if points := shown + beyond:
        x, y = zip((easiest * 2, points[0][1]), *points, strict=True)
        axes.step(x, y, "o-", color=color, label=label, linewidth=width, markersize=width + 2)


def _least_cost(plan: Plan, infidelity: float) -> float:
    """The bound at another target: the same entanglement, for what those pairs are worth."""
    ebits = plan.bound * hashing_rate(plan.target_infidelity or 0.0)
    cost = hashing_rate(infidelity) / ebits if ebits > NO_ENTANGLEMENT else math.nan
    return cost if cost > 0 else math.nan
