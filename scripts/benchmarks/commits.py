"""A section's figures beside those of the package at another commit."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figure import Figure

ROOT = Path(__file__).parents[2]
BASELINE = "e7518b6"
"""The release beside which the speed of `solve` is measured."""

TIMES = ("ms", "s", "min")
SLOWER = 1.1
# A search stops where it gains less than this.
LOWER = 1e-7

_SECTION = """
import dataclasses, importlib, json, pathlib, sys
name, _, function = sys.argv[1].partition(".")
figures = getattr(importlib.import_module("benchmarks." + name), function or "run")()
rows = list(map(dataclasses.astuple, figures))
pathlib.Path(sys.argv[2]).write_text(json.dumps(rows, default=float))
"""


def beside(name: str, commit: str) -> Iterator[Figure]:
    """Today's figures, and after each time or value, how it compares with the commit's."""
    with tempfile.TemporaryDirectory() as directory:
        tree = _checked_out(commit, Path(directory))
        before = {}
        for scripts in ROOT, tree:  # A section that uses internals may need the commit's own form.
            try:
                before = {figure.name: figure for figure in _measured(name, tree, scripts)}
                break
            except subprocess.CalledProcessError as error:
                cause = error.stderr.strip().rpartition("\n")[2]
        else:
            print(f"  (this section does not run at {commit}: {cause})")
    for figure in _measured(name, ROOT, ROOT):
        yield figure
        if (old := before.get(figure.name)) is None:
            continue
        if figure.unit in TIMES:
            yield Figure(f"  against {commit}", figure.value / old.value, "x", at_most=SLOWER)
        elif not figure.unit and figure.at_least is not None:
            change = round(figure.value - old.value, 9)
            yield Figure(f"  less that of {commit}", change, "", at_least=-LOWER)


def at_commit(function: str, commit: str | None) -> dict[str, float]:
    """What a ``section.function`` measures in a new process, with a commit's package or today's."""
    with tempfile.TemporaryDirectory() as directory:
        tree = ROOT if commit is None else _checked_out(commit, Path(directory))
        return {figure.name: figure.value for figure in _measured(function, tree, ROOT)}


def _checked_out(commit: str, directory: Path) -> Path:
    done = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if done.returncode:
        sys.exit(f"cannot read the commit {commit}: {done.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(directory)
    return directory


def _measured(name: str, package: Path, scripts: Path) -> list[Figure]:
    """Run a section in a new process, with the package of one tree and the scripts of another."""
    environment = os.environ | {"PYTHONPATH": f"{package}{os.pathsep}{scripts / 'scripts'}"}
    with tempfile.TemporaryDirectory() as directory:
        command = [sys.executable, "-c", _SECTION, name, str(path := Path(directory, "figures"))]
        errors = None if package == ROOT else subprocess.PIPE
        subprocess.run(command, cwd=package, env=environment, stderr=errors, text=True, check=True)
        return [Figure(*fields) for fields in json.loads(path.read_text())]
