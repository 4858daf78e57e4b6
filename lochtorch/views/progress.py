"""The progress of a run: a bar on a terminal, and a line now and then in a pipe or a log."""

from __future__ import annotations

import os
import stat
import threading
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from time import monotonic

from rich import progress
from rich.console import Console

from lochtorch.runs.runner import Watcher
from lochtorch.views.messages import say
from lochtorch.words import count, printable

_POLL_SECONDS = 0.5
_OUTLINE_SECONDS = 3
"""If the checks take longer than this, what they lead to is said ahead of the full plan."""
_QUIET_SECONDS = 15
_LEAST_PAUSE, _LONGEST_PAUSE = 30, 600
"""Between these, the pause after a line is a tenth of the time so far."""


class Progress(Watcher):
    """Shows a bar if ``console`` is a terminal, and tells ``out`` all else, after ``prefix``.

    The lines come from a thread, so that they need no word from a solver or a worker.
    """

    def __init__(
        self, console: Console | None = None, out: Console | None = None, prefix: str = ""
    ) -> None:
        self._out, self._prefix = out, prefix
        # What reads a pipe often writes to the same terminal, right across a bar.
        self._shown = _is_terminal(console) and not _is_pipe(out)
        self._logged = out is not None and not (self._shown and _is_terminal(out))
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
        self._state = "Reading the input"
        self._task = self._bar.add_task(self._state, total=None, state="")
        self._total: Counter[str] = Counter()
        self._done: Counter[str] = Counter()
        self._seconds: dict[str, float] = {}
        self._current = ("", 0)
        self._opened = self._began = monotonic()
        self._due = self._opened + _QUIET_SECONDS
        self._outline = ""
        self._outline_due: float | None = None
        self._printing, self._closed = threading.RLock(), threading.Event()
        self._thread = threading.Thread(target=self._keep_time, daemon=True)

    def __enter__(self) -> Progress:
        if self._shown:
            self._bar.start()
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closed.set()
        self._thread.join()
        if self._shown:
            self._bar.stop()

    def _keep_time(self) -> None:
        with suppress(OSError, SystemExit):  # A full log or a closed pipe must not end the run.
            while not self._closed.wait(_POLL_SECONDS):
                self.pulse()

    def pulse(self) -> None:
        """Print what has become due."""
        with self._printing:
            now = monotonic()
            if self._outline_due is not None and now >= self._outline_due:
                self._outline_due = None
                self._say([self._outline])
            if self._logged and now >= self._due:
                elapsed = now - self._opened
                self._due = now + min(max(elapsed / 10, _LEAST_PAUSE), _LONGEST_PAUSE)
                self._say([f"[{_duration(elapsed)}] {self._state}"])

    def _say(self, lines: Iterable[str]) -> None:
        text = "\n".join(self._prefix + printable(line) for line in lines)
        if self._out is None or not text:
            return
        with self._printing:
            if paused := self._bar.live.is_started:
                self._bar.stop()
            say(self._out, text)
            if paused:
                self._bar.start()

    def outlined(self, sentence: str) -> None:
        """Keep the latest outline, which is printed once if the checks turn out to be long."""
        with self._printing:
            if not self._outline:
                self._outline_due = monotonic() + _OUTLINE_SECONDS
            self._outline = sentence
        self.checking(0)

    def choosing(self, fraction: float) -> None:
        """Show the share of the points that has its bounds."""
        self._prepare("Choosing the bounds", fraction)

    def checking(self, fraction: float) -> None:
        """Show the share of the points that is checked."""
        self._prepare("Checking the config", fraction)

    def _prepare(self, stage: str, fraction: float) -> None:
        self._state = f"{stage}: {int(100 * fraction)}% of the points" if fraction else stage
        if self._shown and fraction < 1:
            self._bar.update(self._task, description=stage, total=1, completed=fraction)

    def understood(self, readings: Sequence[str]) -> None:
        """Print how the input was read, before the long wait."""
        self._say(readings)

    def planned(self, sentences: Sequence[str]) -> None:
        """Print what will be done."""
        with self._printing:
            self._outline_due = None
            self._say(sentences)

    def begin(self, rows: Mapping[str, int]) -> None:
        """Start on so many rows of each entry."""
        self._total, self._began = Counter(rows), monotonic()
        self._bar.reset(self._task, total=self._total.total(), description="Computing", state="")
        self.tick(0)

    def started(self, name: str, rows: int) -> None:
        """Note the batch that :meth:`tick` is about."""
        self._current = name, rows

    def finished(self, name: str, rows: int, seconds: float) -> None:
        """Count a stored batch."""
        self._done[name] += rows
        self._seconds[name] = self._seconds.get(name, 0) + seconds
        self._current = "", 0
        self.tick(0)

    def tick(self, fraction: float) -> None:
        """Show the share of the current batch that is done."""
        share, (name, rows) = self.share_done(fraction), self._current
        state = f"{self._done.total():,} of {count(self._total.total(), 'row')}"
        # One entry may take a million times as long as another, so each must have been timed.
        if 0 < share < 1 and (len(self._total) == 1 or len(self._seconds) == len(self._total)):
            state += f", about {_duration((monotonic() - self._began) * (1 - share) / share)} left"
        if rows:
            state += f"; now {printable(name)}" + f", at {int(100 * fraction)}%" * (fraction > 0)
        self._state = f"Finished {state}"
        if self._shown:
            self._bar.update(self._task, completed=share * self._total.total(), state=state)

    def share_done(self, fraction: float = 0) -> float:
        """Estimate the share of the work done, weighing each entry by its time per row."""
        costs = {name: seconds / self._done[name] for name, seconds in self._seconds.items()}
        usual = sum(costs.values()) / len(costs) if costs else 1
        name, rows = self._current
        done = sum(self._seconds.values()) + fraction * rows * costs.get(name, usual)
        total = sum(number * costs.get(name, usual) for name, number in self._total.items())
        return min(1, done / total) if total else 0


def _duration(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 1e9))))


def _is_terminal(console: Console | None) -> bool:
    return console is not None and console.is_terminal and not console.is_dumb_terminal


def _is_pipe(console: Console | None) -> bool:
    with suppress(OSError, ValueError):  # Not every stream has a descriptor.
        return console is not None and stat.S_ISFIFO(os.fstat(console.file.fileno()).st_mode)
    return False
