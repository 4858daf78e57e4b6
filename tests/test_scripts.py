import csv
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def script(name, *arguments):
    command = [sys.executable, ROOT / "scripts" / name, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def header(path):
    with path.open(newline="") as stream:
        return set(next(csv.reader(stream)))


@pytest.mark.slow
def test_the_quick_form_makes_every_committed_figure(tmp_path):
    result = script("reproduce.py", "--quick", "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    tables = sorted((ROOT / "figures").glob("*.csv"))
    assert len(tables) == 8
    for table in tables:
        assert (tmp_path / table.name).with_suffix(".png").stat().st_size > 10_000
        missing = header(table) - header(tmp_path / table.name)
        assert all(column.endswith("_probability") for column in missing)


@pytest.mark.parametrize("name", ["reproduce.py", "benchmark.py"])
@pytest.mark.slow
def test_an_unknown_name_is_bad_input(name):
    result = script(name, "nothing")
    assert result.returncode == 2
    assert "choose from" in result.stderr
