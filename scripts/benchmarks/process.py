"""The cost of a command, from start to exit."""

import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from lochtorch.runs.folder import RunFolder


class Cost(NamedTuple):
    """The memory is the peak of the process that writes. ``values`` are those of the rows."""

    seconds: float
    megabytes: float
    values: list[float]
    named: dict[str, float]


def peak_megabytes() -> float:
    """The most memory that this process has held, or on Linux the one that started it."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**20


def timed_run(config: str, *options: str, verify: bool = False) -> Cost:
    """Run the text of a config into a new folder. Verifying it is not timed."""
    return timed("run", "config.yaml", config, *options, verify=verify)


def timed(command: str, name: str, text: str, *options: str, verify: bool = False) -> Cost:
    """Give a command a file with this name and text, and a new folder to write."""
    with tempfile.TemporaryDirectory() as directory:
        path, out = Path(directory, name), Path(directory, "out")
        path.write_text(text)
        program = [sys.executable, "-m", "lochtorch"]
        words = [*program, command, str(path), "--out", str(out), *options]
        began, peak = time.perf_counter(), 0
        with subprocess.Popen(words, stdout=subprocess.DEVNULL) as process:
            watched = psutil.Process(process.pid)
            while process.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    peak = max(peak, watched.memory_info().rss)
                time.sleep(0.02)
        seconds = time.perf_counter() - began
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, words)
        if verify:
            subprocess.run([*program, "verify", str(out)], stdout=subprocess.DEVNULL, check=True)
        rows = [(row.name, row.value) for row in RunFolder(out).rows() if row.value is not None]
        return Cost(seconds, peak / 2**20, [value for _, value in rows], dict(rows))
