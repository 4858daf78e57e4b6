"""The figures, drawn from their CSVs alone."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from reproduction.circuits import draw_circuits
from reproduction.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED
from reproduction.table import Table

NOISE = "noise γ"

# The best bilocal Clifford protocols on copies of fidelity 0.7, from the data published with
# Jansen et al., arXiv:2103.03669.
CLIFFORD = {
    2: 0.735294118,
    3: 0.785714286,
    4: 0.863636364,
    5: 0.919130435,
    6: 0.926326130,
    7: 0.945287423,
    8: 0.956448346,
}

_DOTS: dict[str, Any] = {"ls": "", "ms": 4}
_TWO_COPY_CURVES: dict[str, dict[str, Any]] = {
    "ppt": {"label": "PPT bound", "color": "black"},
    "one_way_a": {"label": "one-way bound, A sends", "color": BLUE, "ls": "--", "lw": 1},
    "one_way_b": {"label": "one-way bound, B sends", "color": GREEN, "ls": "--", "lw": 1},
    "ips": {"label": "IPS", "color": ORANGE, "lw": 1.2},
    "a_sends": {"label": "one round, A sends", "color": BLUE, "marker": "v", **_DOTS},
    "b_sends": {"label": "one round, B sends", "color": GREEN, "marker": "^", **_DOTS},
    "a_then_b": {
        "label": "two rounds, A then B",
        "color": RED,
        "marker": "o",
        "mfc": "none",
        "ls": "",
    },
    "b_then_a": {"label": "two rounds, B then A", "color": PURPLE, "marker": "x", **_DOTS},
}


def draw(name: str, table: Table, path: Path) -> None:
    """Draw the figure with this name."""
    figure = Figure(layout="constrained")
    _FIGURES[name](figure, table)
    for axes in figure.axes:
        axes.grid(alpha=0.25)
    figure.savefig(path, dpi=110, metadata={"Software": None})


def _grid(figure: Figure, rows: int, columns: int) -> Any:
    figure.set_size_inches(max(4.6 * columns, 6.5), 3.4 * rows + 0.7)
    return figure.subplots(rows, columns, squeeze=False)


def _shared_legend(figure: Figure, axes: Axes, columns: int) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)


def _two_copies(panels: Any, table: Table, title: str) -> None:
    """The fidelity, and the gain over doing nothing."""
    gamma, idle = table["gamma"], table["doing_nothing"]
    measures = (
        (panels[0], 0, "average fidelity"),
        (panels[1], idle, "gain over doing nothing (log above 0.01)"),
    )
    for axes, base, label in measures:
        axes.plot(gamma, idle - base, color=GREY, ls=":", label="doing nothing")
        for name, style in _TWO_COPY_CURVES.items():
            if np.isfinite(table[name]).any():
                axes.plot(gamma, table[name] - base, **style)
        axes.set(xlabel=NOISE, ylabel=label)
    for axes in panels:
        axes.set_title(title)
    panels[1].set_yscale("symlog", linthresh=0.01)
    panels[1].set_ylim(-0.001, 0.3)
    ticks = [0, 0.005, 0.01, 0.03, 0.1, 0.3]
    panels[1].set_yticks(ticks, [f"{tick:g}" for tick in ticks])


def _average_fidelity(figure: Figure, table: Table) -> None:
    grid = _grid(figure, 2, 3)
    titles = {"depolarizing": "Damped and depolarized", "amplitude_damping": "Damped twice"}
    for panels, (second, title) in zip(grid, titles.items(), strict=True):
        own = table.where(second=second)
        _two_copies(panels, own, title)
        one_round = np.maximum(own["one_way_a"], own["one_way_b"])
        panels[2].axhline(0, color=GREY, lw=0.8)
        for name in "ppt", "a_then_b", "b_then_a":
            panels[2].plot(own["gamma"], own[name] - one_round, **_TWO_COPY_CURVES[name])
        panels[2].set(xlabel=NOISE, ylabel="lead over both one-way bounds")
    _shared_legend(figure, grid[0, 0], 5)


def _no_gain(figure: Figure, table: Table) -> None:
    grid = _grid(figure, 2, 2)
    titles = {"depolarizing": "Depolarized twice", "dephasing": "Dephased twice"}
    for panels, (noise, title) in zip(grid.T, titles.items(), strict=True):
        _two_copies(panels, table.where(noise=noise), title)
    _shared_legend(figure, grid[0, 0], 4)


def _post_selection(figure: Figure, table: Table) -> None:
    fidelity, probability, trade_off = _grid(figure, 1, 3)[0]
    main, floor = table.where(part="main"), table.where(part="floor")
    fidelity.plot(main["gamma"], main["doing_nothing"], ":", color=GREY, label="doing nothing")
    curves = (
        (main, "rank_1", BLUE, "CMPS, rank 1"),
        (main, "rank_2", RED, "CMPS, rank 2"),
        (floor, "rank_2", GREEN, "CMPS, rank 2, p ≥ 0.1"),
    )
    for own, name, color, label in curves:
        fidelity.plot(own["gamma"], own[name], ".-", color=color, label=label)
        probability.plot(own["gamma"], own[f"{name}_probability"], ".-", color=color)
    fidelity.plot(floor["gamma"], floor["ppt"], "--", color=GREEN, label="PPT bound, p ≥ 0.1")
    fidelity.set(xlabel=NOISE, ylabel="fidelity", title="Damped and depolarized")
    probability.set(xlabel=NOISE, ylabel="success probability", yscale="log", title="Its cost")
    own = table.where(part="trade_off")
    trade_off.plot(
        own["floor"], own["ppt_paper"], "--", color=GREY, label="PPT, failure branch free"
    )
    trade_off.plot(own["floor"], own["ppt"], color="black", label="PPT bound")
    trade_off.plot(own["floor"], own["rank_2"], ".-", color=RED, label="CMPS, rank 2")
    trade_off.set(xlabel="floor on the success probability", ylabel="fidelity")
    trade_off.set_title("The trade-off at γ = 0.3")
    fidelity.legend()
    trade_off.legend()


def _many_copies(figure: Figure, table: Table) -> None:
    grid = _grid(figure, 2, 3)
    for column, part, title in (
        (grid[:, 0], "pairs", "Bell pairs"),
        (grid[:, 1], "ghz", "GHZ states"),
    ):
        own = table.where(part=part)
        idle = own.where(copies=2)
        column[0].plot(idle["gamma"], idle["doing_nothing"], ":", color=GREY, label="doing nothing")
        colors = (BLUE, ORANGE, GREEN, RED, PURPLE)
        for copies, color in zip(np.unique(own["copies"]), colors, strict=False):
            curve = own.where(copies=copies)
            for axes, name in zip(column, ("cmps", "cmps_probability"), strict=True):
                axes.plot(
                    curve["gamma"], curve[name], ".-", color=color, label=f"{copies:g} copies"
                )
        column[0].set(title=title, xlabel=NOISE)
        column[1].set(xlabel=NOISE)
    for parties, color, label in (2, BLUE, "Bell pairs"), (3, RED, "GHZ states"):
        own = table.where(parties=parties, gamma=0.4)
        for axes, name in zip(grid[:, 2], ("cmps", "cmps_probability"), strict=True):
            axes.plot(own["copies"], own[name], "o-", color=color, label=label, ms=4)
            axes.set_xlabel("copies")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    clifford = list(CLIFFORD), list(CLIFFORD.values())
    grid[0, 2].plot(*clifford, "k_", ms=14, label="best Clifford (Jansen et al.)")
    grid[0, 2].set_title("At γ = 0.4")
    for fidelity, probability in grid.T:
        fidelity.set_ylabel("fidelity")
        fidelity.legend()
        probability.set(ylabel="probability that every outcome is 0", yscale="log")


def _running_time(figure: Figure, table: Table) -> None:
    axes = _grid(figure, 1, 1)[0, 0]
    search = table.where(part="search")
    sizes = np.unique(search["copies"])
    means = [search.where(copies=size)["seconds"].mean() for size in sizes]
    axes.plot(search["copies"], search["seconds"], ".", color=RED, alpha=0.4)
    axes.plot(sizes, means, color=RED, label="CMPS, rank 4: trials and their mean")
    bounds = (
        ("unreduced", "black", "PPT, unreduced, on CVXOPT"),
        ("reduced_damped", GREEN, "PPT, reduced, damped copies"),
        ("reduced", BLUE, "PPT, reduced"),
    )
    for part, color, label in bounds:
        own = table.where(part=part)
        axes.plot(own["copies"], own["seconds"], "s--", color=color, label=label, ms=4)
    axes.set(xlabel="copies", ylabel="seconds on one thread", yscale="log")
    axes.set_title("Depolarized copies, γ = 0.4")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()


def _coherent_information(figure: Figure, table: Table) -> None:
    grid = _grid(figure, 2, 3)
    for (rate, lead), pair in zip(grid.T, [(0, 0), (0.05, 0.05), (0, 0.05)], strict=True):
        two = table.where(thermal=pair[0], other_thermal=pair[1])
        forward, reverse = two.where(direction="forward"), two.where(direction="reverse")
        gamma = forward["gamma"]
        rate.plot(gamma, forward["rains"], color="black", label="max-Rains bound")
        directions = (
            ("forward", BLUE, forward["hashing"], forward["b_then_a"]),
            ("reverse", RED, forward["reverse_hashing"], reverse["a_then_b"]),
        )
        best = _one_copy(table, pair, "one_copy", "best")
        for direction, color, hashing, joint in directions:
            single = _one_copy(table, pair, "one_copy", direction)
            rate.plot(gamma, hashing, ":", color=color, label=f"hashing, {direction}")
            rate.plot(gamma, single, "--", color=color, label=f"one copy, {direction}")
            for axes, base in (rate, 0), (lead, best):
                axes.plot(gamma, joint - base, ".-", color=color, label=f"two copies, {direction}")
        longer = _one_copy(table, pair, "one_copy_four_rounds", "best")
        for axes, base in (rate, 0), (lead, best):
            axes.plot(gamma, longer - base, color=GREEN, lw=1, label="one copy, four rounds, best")
        lead.axhline(0, color=GREY, lw=0.8)
        rate.set(xlabel=NOISE, ylabel="ebits per copy", ylim=(-0.05, 1))
        rate.set_title(f"Thermal noise {pair[0]} and {pair[1]}")
        lead.set(xlabel=NOISE, ylabel="lead over one copy, two rounds, best")
        lead.set_ylim(-0.042, 0.056)
    _shared_legend(figure, grid[0, 0], 4)


def _one_copy(table: Table, pair: tuple[float, float], part: str, direction: str) -> np.ndarray:
    """The better order for each copy on its own, averaged over the two copies."""
    singles = [table.where(part=part, thermal=thermal, direction=direction) for thermal in pair]
    return np.mean([np.maximum(own["a_then_b"], own["b_then_a"]) for own in singles], axis=0)


def _envelope(axes: Axes, table: Table, name: str, **style: Any) -> None:
    """Join the highest points of 40 equal ranges of S(A|B)."""
    entropy, values = table["conditional_entropy"], table[name]
    bins = np.digitize(entropy, np.linspace(-1, 1, 41))
    tops = [np.flatnonzero(bins == b)[values[bins == b].argmax()] for b in np.unique(bins)]
    axes.plot(entropy[tops], values[tops], lw=1.2, **style)


def _scatter(axes: Axes, table: Table, name: str, color: str, label: str | None = None) -> None:
    size, alpha = (1, 0.25) if len(table.lines) > 5000 else (4, 0.6)
    points = table["conditional_entropy"], table[name]
    axes.scatter(*points, s=size, color=color, alpha=alpha, linewidths=0, label=label)
    axes.set(xlabel="S(A|B)", ylabel="merging fidelity", xlim=(-1, 1), ylim=(0.2, 1.03))
    axes.set_xticks([-1, -0.5, 0, 0.5, 1])


def _merging(figure: Figure, table: Table) -> None:
    grid = _grid(figure, 2, 3)
    average = table.where(part="average")
    panels = (
        (grid[0, 0], table.where(part="post_selected"), "cmps", GREEN, "Post-selected CMPS"),
        (grid[0, 1], average, "cmps", ORANGE, "Average CMPS"),
        (grid[0, 2], average, "one_round", BLUE, "One round, average"),
        (grid[1, 0], average, "ppt", GREY, "PPT bound, average"),
    )
    for axes, own, name, color, title in panels:
        _scatter(axes, own, name, color)
        if own is average and name != "ppt":
            _envelope(axes, own, "ppt", color="black", ls="--", label="PPT envelope", zorder=3)
        _envelope(axes, own, name, color=color, label="envelope")
        axes.set_title(f"{title}: {len(own.lines):,} states")
        axes.legend(loc="lower left")
    cases = (grid[1, 1], "assisted", "k = 2, m = 1"), (grid[1, 2], "catalytic", "k = m = 2")
    for axes, case, ranks in cases:
        own = table.where(part=f"{case}_average")
        _scatter(axes, own, "cmps", ORANGE, "average CMPS")
        _scatter(axes, own, "one_round", BLUE, "one round, average")
        _scatter(
            axes, table.where(part=f"{case}_post_selected"), "cmps", GREEN, "post-selected CMPS"
        )
        axes.set_title(f"{case.capitalize()}, {ranks}: {len(own.lines):,} states")
        axes.legend(loc="lower left", markerscale=3)


_FIGURES = {
    "fig1_average_fidelity": _average_fidelity,
    "fig2_no_gain": _no_gain,
    "fig3_post_selection": _post_selection,
    "fig4_many_copies": _many_copies,
    "fig5_running_time": _running_time,
    "fig6_coherent_information": _coherent_information,
    "fig7_merging": _merging,
    "fig8_circuits": draw_circuits,
}
