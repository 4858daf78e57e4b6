"""What every kind of plot shares: users' text, colours, marks and the legend."""

import textwrap
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lochtorch.words import printable

PROBABILITY = "success probability"
FAILED: dict[str, Any] = {"marker": "x", "color": "red", "linestyle": "", "label": "failed"}
_MARKERS = "os^vDPph<>"


def plain(text: str, width: int = 40) -> str:
    """A user's text, which matplotlib must take neither for mathematics nor for a hidden label."""
    text = textwrap.fill(printable(text), width, max_lines=3, placeholder="...")
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def look(index: int, names: int) -> dict[str, Any]:
    """The colour and the marker of one among so many names."""
    palette = colormaps["tab10" if names <= 10 else "tab20"]
    return {"color": palette(index % palette.N), "marker": _MARKERS[index % len(_MARKERS)]}


def widen(axes: Axes, name: str) -> None:
    """Keep rounding errors from filling an axis, and write its numbers in full."""
    low, high = axes.get_xlim() if name == "x" else axes.get_ylim()
    if high - low < 1e-5:
        middle = (low + high) / 2
        axes.set(**{f"{name}lim": (middle - 0.01, middle + 0.01)})
    axes.ticklabel_format(axis="x" if name == "x" else "y", useOffset=False)


def caption(figure: Figure, title: str | None, notes: list[str]) -> None:
    """Put the title and any notes above the plots, and one legend for all of them below."""
    width = min(70, int(10 * figure.get_figwidth()))
    if lines := [plain(line, width) for line in (title, *notes) if line]:
        figure.suptitle("\n".join(lines))
        figure.set_figheight(figure.get_figheight() + 0.2 * len(notes))
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for line in axes.get_lines():
            if not str(line.get_label()).startswith("_"):
                entries.setdefault(str(line.get_label()), line)
    if entries:
        longest = max(len(part) for label in entries for part in label.split("\n"))
        across = max(1, min(len(entries), int(figure.get_figwidth() / (0.7 + 0.075 * longest))))
        figure.set_figheight(figure.get_figheight() + 0.25 * -(-len(entries) // across))
        handles, labels = list(entries.values()), list(entries)
        legend = figure.legend(handles, labels, loc="outside lower center", ncols=across)
        legend.set_frame_on(False)
        for handle in legend.get_lines():
            handle.set(markersize=5, alpha=1)
