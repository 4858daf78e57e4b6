"""What the command line says around a run: warnings, the plan, and the closing lines."""

from __future__ import annotations

import logging
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.text import Text

from lochtorch.errors import LochtorchWarning
from lochtorch.words import count, printable

if TYPE_CHECKING:
    from lochtorch.runs.plan import Plan
    from lochtorch.runs.runner import Summary

_WARNINGS_SHOWN = 10


def say(console: Console, text: str, label: str = "", style: str = "") -> None:
    """Print text as it is: no markup, no control characters, no breaks within a path."""
    text = "\n".join(map(printable, text.split("\n")))
    console.print(Text.assemble((f"{label}: " if label else "", style), text), soft_wrap=True)


@contextmanager
def plain_warnings(console: Console, reword: Callable[[str], str] = str) -> Iterator[None]:
    """Show each of our warnings once and as one line. Those of libraries are not for users."""
    seen: set[int] = set()

    def show(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, LochtorchWarning) and hash(str(message)) not in seen:
            seen.add(hash(str(message)))
            if len(seen) <= _WARNINGS_SHOWN:
                say(console, reword(str(message)), "warning", "yellow")

    disabled = logging.root.manager.disable
    logging.disable(logging.ERROR)  # Dask logs a traceback for what we report in one line.
    try:
        with warnings.catch_warnings(action="always", category=LochtorchWarning):
            warnings.showwarning = show
            yield
    finally:
        logging.disable(disabled)
    if len(seen) > _WARNINGS_SHOWN:
        say(console, f"{len(seen) - _WARNINGS_SHOWN:,} more are not shown", "warning", "yellow")


def print_plan(plan: Plan, console: Console) -> None:
    """Print the resolved config, and what running it would compute."""
    from lochtorch.config.document import dump

    say(console, dump(plan.config.data))
    for line in plan.readings():
        say(console, f"# {printable(line)}")
    batches = Counter(batch.name for batch in plan.batches)
    refused = Counter(batch.name for batch, _ in plan.refused.values())
    rows = sum(len(plan.config.names_at(point)) for point in range(plan.points))
    say(console, f"# {count(plan.points, 'point')}, {count(rows, 'row')}")
    for name in plan.names:
        large = f", {count(refused[name], 'row')} too large" if refused[name] else ""
        say(console, f"# {name}: {count(batches[name], 'batch', 'batches')}{large}")
    columns = ", ".join(f"{key} = {value:.10g}" for key, value in plan.columns[0].items())
    say(console, f"# {plan.quantity}" + f" at the first point: {columns}" * bool(columns))


def print_summary(summary: Summary, directory: Path, out: Console, errors: Console) -> None:
    """Say where the results are, and which rows need attention."""
    for name, rows in summary.collapsed.items():
        advice = (
            f"{name}: the success probability has collapsed in {count(rows, 'row')}, so the value "
            "is reached almost never; set task.min_success_probability"
        )
        say(errors, advice, "warning", "yellow")
    reused = f", {summary.reused:,} kept from before" if summary.reused else ""
    say(out, f"{count(summary.computed, 'row')} computed{reused}. Results are in {directory}")
    for failure in summary.failures:
        say(errors, failure, "failed", "bold red")
    if summary.failed:
        text = f"{count(summary.failed, 'row')} failed; the same command tries again only those"
        say(errors, text, "error", "bold red")
