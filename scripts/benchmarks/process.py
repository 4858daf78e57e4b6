"""The cost of `lochtorch run`, from start to exit."""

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


def timed_run(config: str, *options: str, verify: bool = False) -> Cost:
    """Run the text of a config into a new folder. Verifying it is not timed."""
    with tempfile.TemporaryDirectory() as directory:
        path, out = Path(directory, "config.yaml"), Path(directory, "out")
        path.write_text(config)
        program = [sys.executable, "-m", "lochtorch"]
        command = [*program, "run", str(path), "--out", str(out), *options]
        began, peak = time.perf_counter(), 0
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            watched = psutil.Process(process.pid)
            while process.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    peak = max(peak, watched.memory_info().rss)
                time.sleep(0.02)
        seconds = time.perf_counter() - began
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        if verify:
            subprocess.run([*program, "verify", str(out)], stdout=subprocess.DEVNULL, check=True)
        values = [row.value for row in RunFolder(out).rows() if row.value is not None]
        return Cost(seconds, peak / 2**20, values)
