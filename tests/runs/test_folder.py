import json
import shutil
from pathlib import Path

import pytest
from run_helpers import cli, verdict

from lochtorch.errors import InputError
from lochtorch.runs.folder import RunFolder
from lochtorch.runs.runner import run_config

# Written by the first release. Never write it again: every later release must open it as it is.
FORMAT_1 = Path(__file__).parent / "run_format_1"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "run")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_a_folder_of_format_1_reads_verifies_and_resumes(folder):
    run = RunFolder(folder)
    rows = list(run.rows())
    assert (run.variables, run.names) == (("gamma",), ("search", "textbook", "ppt"))
    assert [(row.point, row.variables["gamma"]) for row in rows] == [(0, 0.1)] * 3 + [(1, 0.2)] * 3
    assert all(run.stored(row).value == row.value for row in rows)
    assert run.entry(rows[0]).order == ("A", "B")
    assert run.task(rows[3]).columns() == pytest.approx(rows[3].columns)
    assert verdict(folder) == "6 rows verified.\n"
    assert run_config(folder / "config.yaml", folder).reused == 6


def test_a_newer_format_is_refused(folder):
    edit(folder / "run.json", '"format": 1', '"format": 2')
    for arguments in (["verify"], ["plot"], ["run", FORMAT_1 / "config.yaml", "--out"]):
        result = cli(*arguments, folder)
        assert (result.exit_code, "upgrade lochtorch" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gamma,", "g,", "line 1: the header must be"),
        ("0.1,search", "0.7,search", "line 2: the sweep has no point gamma = 0.7"),
        (",textbook,", ",other,", "line 3: the config has no protocol or bound named 'other'"),
        (",achieved,", ",achieved,x", "line 2: value must be a finite number"),
        (",achieved,", ",achieved,,", "line 2: it has 13 cells"),
    ],
)
def test_a_damaged_table_names_the_line(folder, old, new, message):
    edit(folder / "results.csv", old, new)
    with pytest.raises(InputError, match=message):
        list(RunFolder(folder).rows())


def test_an_interrupted_table_may_end_in_half_a_row(folder):
    edit(folder / "run.json", '"finished": true', '"finished": false')
    path = folder / "results.csv"
    path.write_bytes(path.read_bytes()[:-20])
    assert len(list(RunFolder(folder).rows())) == 5


def test_files_cannot_lie_outside_the_folder(folder):
    edit(folder / "results.csv", "protocols/", "../")
    run = RunFolder(folder)
    with pytest.raises(InputError, match="not a file within"):
        run.path(next(run.rows()))
    manifest = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps({**manifest, "inputs": {"a": "/a"}}))
    with pytest.raises(InputError, match="not a file within"):
        RunFolder(folder)


def test_a_folder_with_circuits_and_a_ladder_reads_verifies_and_resumes(tmp_path):
    """Like the first sample, this one is never written again."""
    folder = shutil.copytree(FORMAT_1.with_name("run_format_1_circuits"), tmp_path / "run")
    run = RunFolder(folder)
    best, lab, _, _ = run.rows()
    assert (best.operations, lab.operations) == ("ideal", "noisy")
    assert lab.costs["two_qubit_gates"] == 1
    assert [rung["rounds"] for rung in run.stored(best).details["ladder"]] == [0, 1]
    assert verdict(folder) == "4 rows verified.\n"
    assert run_config(folder / "config.yaml", folder).reused == 4
