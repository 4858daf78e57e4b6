"""Draw the README's picture from a run of ``lochtorch distill``: python scripts/picture.py DIR."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

from lochtorch.runs.folder import RunFolder

LABELS = {
    "one_pair": "one pair, after local unitaries",
    "dejmps": "two pairs, textbook protocol",
    "best": "two pairs, lochtorch's protocol",
}


def main(directory: str) -> None:
    rows = list(RunFolder(directory).rows())
    values = {row.name: row.value or 0.0 for row in rows}
    chances = {row.name: row.success_probability for row in rows}
    (proof,) = (row.name for row in rows if row.kind == "upper_bound")
    bound, floor = values[proof], chances[proof]
    start = rows[0].columns["doing_nothing"]
    figure = Figure(figsize=(7.5, 2.3), layout="constrained")
    axes = figure.subplots()
    for place, (name, label) in enumerate(LABELS.items()):
        color = "tab:blue" if name == "best" else "0.7"
        axes.barh(label, values[name] - start, left=start, height=0.6, color=color)
        text = f" {values[name]:.4f}, succeeds {chances[name]:.0%} of the time "
        inside = values[name] > (start + bound) / 2
        ink = "white" if name == "best" and inside else "black"
        axes.text(values[name], place, text, ha="right" if inside else "left", va="center", c=ink)
    axes.axvline(bound, color="tab:red")
    note = f" Proved: no protocol\n that succeeds {floor:.0%}\n passes {bound:.4f}"
    axes.text(bound, 1, note, color="tab:red", va="center")
    axes.set(xlim=(start, bound + 0.4 * (bound - start)), ylim=(2.5, -0.5))
    axes.set_xlabel(f"fidelity, from {start:.4f} as measured")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(__file__).parents[1] / "figures/gain.png", dpi=130)


if __name__ == "__main__":
    main(sys.argv[1])
