"""A figure's CSV: a line for each point of each part, a column for each protocol or bound."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lochtorch.runs.folder import RunFolder


def write_table(folders: Mapping[str, Path], path: Path, *, timed: bool) -> None:
    """Gather the parts' run folders. Values keep 11 significant digits."""
    lines: dict[tuple[str, int], dict[str, Any]] = {}
    for part, folder in folders.items():
        for row in RunFolder(folder).rows():
            line = lines.setdefault((part, row.point), {"part": part})
            line.update(row.variables | row.columns | {row.name: row.value})
            if row.kind == "achieved" and row.success_probability != 1:
                line[f"{row.name}_probability"] = row.success_probability
            if "pairs_consumed" in row.costs:
                line[f"{row.name}_pairs"] = row.costs["pairs_consumed"]
            if timed:
                line["seconds"] = row.seconds
    columns = {column: None for line in lines.values() for column in line}
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.DictWriter(stream, list(columns), lineterminator="\n")
        writer.writeheader()
        for line in lines.values():
            writer.writerow(
                {k: f"{v:.11g}" if isinstance(v, float) else v for k, v in line.items()}
            )


class Table:
    """Lines of such a CSV."""

    def __init__(self, lines: list[dict[str, str]]) -> None:
        self.lines = lines

    @classmethod
    def read(cls, path: Path) -> "Table":
        with path.open(encoding="utf-8", newline="") as stream:
            return cls(list(csv.DictReader(stream)))

    def where(self, **wanted: object) -> "Table":
        """The lines with these cells."""
        texts = {key: f"{v:.11g}" if isinstance(v, float) else str(v) for key, v in wanted.items()}
        return Table([line for line in self.lines if texts.items() <= line.items()])

    def __getitem__(self, column: str) -> np.ndarray:
        """A column of numbers. An empty probability is 1, and any other empty cell NaN."""
        empty = "1" if column.endswith("_probability") else "nan"
        return np.array([float(line.get(column) or empty) for line in self.lines])
