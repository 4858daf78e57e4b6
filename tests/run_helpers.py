"""Small configs, and the command line in this process."""

import csv
import os
import re
import subprocess
import sys
import time

from typer.testing import CliRunner

from lochtorch.cli import app

QUICK = "{restarts: 2, max_iterations: 10, warm_starts: false}"

SEARCH = f"""\
task:
  kind: distillation
  copies:
    - {{state: amplitude_damping, gamma: $gamma}}
    - {{state: depolarizing, gamma: $gamma}}
protocols:
  search: {{kind: locc, order: [A]}}
optimizer: {QUICK}
sweep:
  gamma: [0.1, 0.2]
"""

TEXTBOOK = """\
task:
  kind: distillation
  copies:
    - {state: depolarizing, gamma: $gamma, repeat: 2}
protocols:
  textbook: {kind: bbpssw}
sweep:
  gamma: [0.1, 0.3]
"""


def write(directory, text, name="a.yaml"):
    path = directory / name
    path.write_text(text, encoding="utf-8")
    return path


def cli(*arguments):
    return CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False)


def verdict(directory):
    """All that a passing `verify` prints, but for its lists of what was checked and what not."""
    result = cli("verify", directory)
    assert result.exit_code == 0
    return re.sub(r"(?m)^(Checked|Not checked):\n(  \d.*\n)+", "", result.stdout)


def table(directory):
    with open(directory / "results.csv", encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def timeless(directory):
    """The table and its files, but for the times."""
    rows = [{**row, "seconds": None} for row in table(directory)]
    return rows, [
        (directory / row["file"]).read_bytes() for row in rows if row["kind"] == "achieved"
    ]


def start(*arguments, **options):
    command = [sys.executable, "-m", "lochtorch", *map(str, arguments)]
    return subprocess.Popen(command, text=True, stdin=subprocess.DEVNULL, **options)


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


def has_rows(directory, count):
    return os.path.exists(directory / "results.csv") and len(table(directory)) >= count
