"""The progress of a run, with the time left."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import timedelta

from rich import progress
from rich.console import Console

from lochtorch.runs.runner import Watcher
from lochtorch.views.messages import say
from lochtorch.words import printable


class Progress(Watcher):
    """A bar on a terminal, and nothing anywhere else. ``out`` is told how the input was read."""

    def __init__(self, console: Console | None = None, out: Console | None = None) -> None:
        self._out = out
        self._shown = console is not None and console.is_terminal and not console.is_dumb_terminal
        self._bar = progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TextColumn("{task.fields[state]}", markup=False),
            progress.TimeElapsedColumn(),
            console=console,
            transient=True,
            refresh_per_second=4,
        )
        self._task = self._bar.add_task("Checking the config", total=None, state="")
        self._total: Counter[str] = Counter()
        self._done: Counter[str] = Counter()
        self._seconds: dict[str, float] = {}
        self._current = ("", 0)
        self._began = time.monotonic()

    def __enter__(self) -> Progress:
        if self._shown:
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._shown:
            self._bar.stop()

    def checking(self, fraction: float) -> None:
        """Show the share of the points that is checked."""
        if self._shown and fraction < 1:
            self._bar.update(self._task, total=1, completed=fraction)

    def understood(self, readings: Sequence[str]) -> None:
        """Print how the input was read, before the long wait."""
        if self._out is not None and readings:
            self.__exit__()
            for line in readings:
                say(self._out, printable(line))
            self.__enter__()

    def begin(self, rows: Mapping[str, int]) -> None:
        """Start on so many rows of each entry."""
        self._total, self._began = Counter(rows), time.monotonic()
        self._bar.reset(self._task, total=self._total.total(), description="Computing", state="")
        self.tick(0)

    def started(self, name: str, rows: int) -> None:
        """Note the batch that :meth:`tick` is about."""
        self._current = name, rows

    def finished(self, name: str, rows: int, seconds: float) -> None:
        """Count a stored batch."""
        self._done[name] += rows
        self._seconds[name] = self._seconds.get(name, 0) + seconds
        self.tick(0)

    def tick(self, fraction: float) -> None:
        """Show the share of the current batch that is done."""
        if not self._shown:
            return
        state = f"{self._done.total():,} of {self._total.total():,} rows"
        share = self.share_done(fraction)
        if 0 < share < 1:
            left = (time.monotonic() - self._began) * (1 - share) / share
            state += f", about {timedelta(seconds=round(left))} left"
        self._bar.update(self._task, completed=share * self._total.total(), state=state)

    def share_done(self, fraction: float = 0) -> float:
        """Estimate the share of the work done, weighing each entry by its time per row."""
        costs = {name: seconds / self._done[name] for name, seconds in self._seconds.items()}
        usual = sum(costs.values()) / len(costs) if costs else 1
        name, rows = self._current
        done = sum(self._seconds.values()) + fraction * rows * costs.get(name, usual)
        total = sum(count * costs.get(name, usual) for name, count in self._total.items())
        return min(1, done / total) if total else 0
