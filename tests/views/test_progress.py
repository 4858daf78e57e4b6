import io
import os
import threading

import pytest
from rich.console import Console
from ruamel.yaml import YAML
from run_helpers import TEXTBOOK, cli, write

from lochtorch.runs.entries import BaselineJob
from lochtorch.solving import proof
from lochtorch.views import progress as module
from lochtorch.views.progress import Progress


def test_entries_weigh_by_their_time():
    progress = Progress()
    progress.begin({"slow": 10, "quick": 10})
    progress.finished("quick", 10, 10.0)
    progress.finished("slow", 1, 9.0)
    assert progress.share_done() == pytest.approx(0.19)
    progress.started("slow", 2)
    assert progress.share_done(0.5) == pytest.approx(0.28)


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_sees_it(terminal):
    stream = io.StringIO()
    console = Console(file=stream, force_terminal=terminal, width=120, _environ={"TERM": "xterm"})
    with Progress(console) as progress:
        progress.begin({"a": 4})
        progress.finished("a", 1, 1.0)
    shown = stream.getvalue()
    assert "1 of 4 rows, about 0:00:0" in shown if terminal else shown == ""


class Clock:
    """Stands still until it is moved."""

    def __init__(self):
        self.now, self.pulsed = 0.0, threading.Semaphore(0)

    def pass_time(self, seconds):
        """Move on, and let a running command look at the clock."""
        self.now += seconds
        while self.pulsed.acquire(blocking=False):
            pass
        assert self.pulsed.acquire(timeout=60) and self.pulsed.acquire(timeout=60)


@pytest.fixture
def clock(monkeypatch):
    clock, pulse = Clock(), Progress.pulse
    monkeypatch.setattr(module, "monotonic", lambda: clock.now)
    monkeypatch.setattr(module, "_POLL_SECONDS", 0.002)
    monkeypatch.setattr(Progress, "pulse", lambda self: (pulse(self), clock.pulsed.release()))
    return clock


def screen(terminal):
    return Console(file=io.StringIO(), force_terminal=terminal, _environ={"TERM": "xterm"})


def test_a_log_gets_lines_by_time_and_ever_fewer(clock):
    out = screen(False)
    progress = Progress(screen(False), out)
    progress.begin({"quick": 1, "[slow]": 2})
    progress.finished("quick", 1, 0.01)
    progress.started("[slow]", 1)
    progress.tick(0.25)
    for clock.now in range(50):
        progress.pulse()
    clock.now = 80
    progress.finished("[slow]", 1, 80)
    progress.pulse()
    assert out.file.getvalue().splitlines() == [
        "[0:00:15] Finished 1 of 3 rows; now [slow], at 25%",
        "[0:00:45] Finished 1 of 3 rows; now [slow], at 25%",
        "[0:01:20] Finished 2 of 3 rows, about 0:01:20 left",
    ]
    for clock.now in range(80, 86400, 10):
        progress.pulse()
    assert 144 < out.file.getvalue().count("\n") < 200


@pytest.mark.parametrize(("errors", "out"), [(True, True), (True, False), (False, True)])
def test_only_a_bar_on_the_same_screen_replaces_the_lines(clock, errors, out):
    console = screen(out)
    progress = Progress(screen(errors), console)
    clock.now = 20
    progress.pulse()
    assert console.file.getvalue() == "[0:00:20] Reading the input\n" * (errors != out)


def test_a_pipe_gets_each_line_at_once_and_no_bar_beside_it(clock):
    reader, writer = os.pipe()
    with open(reader, "rb", buffering=0) as pipe, open(writer, "w", encoding="utf-8") as stream:
        with Progress(errors := screen(True), Console(file=stream)):
            clock.pass_time(20)
            os.write(writer, b"later")
        assert pipe.read(100).splitlines() == [b"[0:00:20] Reading the input", b"later"]
    assert errors.file.getvalue() == ""


def test_a_row_that_reports_nothing_is_not_silent(tmp_path, monkeypatch, clock):
    config, row = write(tmp_path, TEXTBOOK), BaselineJob.row
    quick = cli("run", config, "--out", tmp_path / "quick").stdout
    monkeypatch.setattr(BaselineJob, "row", lambda *a: (clock.pass_time(40), row(*a))[1])
    slow = cli("run", config, "--out", tmp_path / "slow").stdout.splitlines()
    assert "Finished" not in quick and "Checking" not in quick
    assert slow[0] == "Computing 2 rows: textbook (2)."
    assert slow[2:4] == [
        "[0:00:40] Finished 0 of 2 rows; now textbook",
        "[0:01:20] Finished 1 of 2 rows, about 0:00:40 left; now textbook",
    ]


def test_a_long_dry_run_speaks_before_its_bounds_are_sized(tmp_path, monkeypatch, clock):
    def planned(task, effort):
        clock.pass_time(20)
        return [proof.Planned("ppt", {}, 0.1)]

    monkeypatch.setattr(proof, "planned_bounds", planned)
    text = TEXTBOOK.replace("bbpssw", "auto").replace("0.3]", "0.3, 0.4, 0.5]")
    printed = cli("run", write(tmp_path, text), "--dry-run").stdout
    assert printed.splitlines()[:3] == [
        "# Checking 4 points, and then computing textbook.",
        "# [0:00:20] Checking the config",
        "# [0:01:00] Choosing the bounds: 50% of the points",
    ]
    assert YAML(typ="safe").load(printed)["bounds"] == {"ppt": {"kind": "ppt"}}
