import io

import pytest
from rich.console import Console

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
