"""The figure of circuits on noisy hardware."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from reproduction.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED
from reproduction.table import Table

# For each number of registers and pairs, the best circuit that Krastanov, Albert and Jiang stored
# with "Optimized entanglement purification" (github.com/Krastanov/qevo), evaluated for isotropic
# pairs of fidelity 0.9 at gate and readout errors of 0.01. They searched by length, not by pairs.
PUBLISHED = {
    3: {5: 0.9845399204, 6: 0.9882762071, 7: 0.9905646991, 9: 0.9923423830},
    4: {5: 0.9853336486, 6: 0.9909041684, 11: 0.9941853731, 18: 0.9945301057},
}


def draw_circuits(figure: Figure, table: Table) -> None:
    """Isotropic pairs on the left, and damped ones on the right."""
    figure.set_size_inches(10, 5.2)
    left, right = figure.subplots(1, 2)
    _curve(left, table.where(part="three"), "pumping", "pumping (DEJMPS at 2)", GREY, "-")
    _curve(left, table.where(part="four"), "pumping", "", GREY, "-")
    _curve(left, table.where(part="double"), "known", "double selection", PURPLE, "s")
    _curve(left, table.where(part="nested"), "known", "nested DEJMPS", GREEN, "s-")
    for part, registers, color in ("three", 3, BLUE), ("four", 4, RED):
        _curve(left, table.where(part=part), "found", f"found, {registers} registers", color, ".-")
        pairs, values = zip(*PUBLISHED[registers].items(), strict=True)
        label = f"Krastanov et al., {registers} registers"
        left.plot(pairs, values, "o", color=color, mfc="none", ms=8, label=label)
    damped = table.where(part="damped")
    _curve(right, damped, "pumping", "pumping", GREY, "-")
    _curve(right, damped, "clifford", "best Clifford circuit found", ORANGE, ".-")
    _curve(right, damped, "aligned", "the same, on aligned copies", GREEN, ".-")
    _curve(right, damped, "trained", "aligned, with trained gates", BLUE, ".-")
    left.set_title("Isotropic pairs of fidelity 0.9")
    right.set_title("Damped pairs with a phase error, 3 registers")
    for axes, ticks in (left, (0.92, 0.95, 0.98, 0.99, 0.995)), (right, (0.9, 0.95, 0.97, 0.985)):
        axes.set_yscale("logit")
        axes.minorticks_off()
        axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(xlabel="pairs consumed", ylabel="fidelity (logit scale)")
        axes.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2)


def _curve(axes: Axes, table: Table, name: str, label: str, color: str, style: str) -> None:
    axes.plot(table[f"{name}_pairs"], table[name], style, color=color, label=label)
