"""An edited ladder is a mismatch, and is never printed as a result."""

import json
import shutil
import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest
from run_helpers import cli, write

from lochtorch import solving
from lochtorch.runs.folder import RunFolder
from lochtorch.runs.runner import run_config
from lochtorch.verification.ladder import read_ladder
from lochtorch.verification.verify import verify_run

SAMPLE = Path(__file__).parents[1] / "runs" / "run_format_1_circuits"
"""Its ladder has 0.85 without rounds, and 0.884146 at probability 0.82 with one."""


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "run")


def edit(folder, change):
    """`change` alters the list of rungs, or gives the text that is stored instead."""
    with closing(sqlite3.connect(folder / "store.sqlite")) as store, store:
        ((key, text),) = store.execute("SELECT * FROM details WHERE json LIKE '%ladder%'")
        details = json.loads(text)
        text = change(details["ladder"])
        text = text if isinstance(text, str) else json.dumps(details)
        store.execute("UPDATE details SET json = ? WHERE key = ?", (text, key))


def setting(index, **fields):
    return lambda rungs: rungs[index].update(fields)


def ladder(folder):
    run = RunFolder(folder)
    rows = list(run.rows())
    return read_ladder(run, rows[0], rows)


def test_a_sound_ladder_is_read(folder):
    rungs, faults = ladder(folder)
    assert ([rung.rounds for rung in rungs], faults) == ([0, 1], ())
    run = RunFolder(folder)
    assert [read_ladder(run, row) for row in list(run.rows())[1:]] == [((), ())] * 3


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (setting(0, value=0.8842), "falls from 0.8842 with 0 rounds to 0.884146"),
        (setting(0, value=0.8842), "has 0.8842 with 0 rounds, above the row's 0.884146"),
        (setting(0, value=0.99), "has 0.99 with 0 rounds, above the bound"),
        (setting(0, value=0.7), "begins at 0.7 with 0 rounds, below doing nothing"),
        (setting(1, value=0.99), "ends at 0.99 with 1 round, above the row's"),
        (setting(1, value=0.99), "has 0.99 with 1 round, above the bound"),
        (setting(1, value=0.8841463), "ends at 0.8841463 with 1 round, below the row's"),
        (setting(1, probability=0.83), "ends at the probability 0.83, but the row has 0.82"),
        (setting(0, probability=0.3), "probability 0.3 with 0 rounds, below the floor of 0.5"),
        (setting(1, rounds=0), "rounds that do not rise: 0 after 0"),
        (list.reverse, "rounds that do not rise: 0 after 1"),
        (list.pop, "below the row's"),
        (list.clear, "no list of rungs"),
        (lambda rungs: rungs.insert(0, None), "rung 1 must have a whole number of rounds"),
        (setting(0, rounds=-1), "whole number of rounds"),
        (setting(1, rounds=True), "whole number of rounds"),
        (setting(1, scheme=3), "rung 2 must name its scheme"),
        (setting(0, value="0.85"), "finite value"),
        (setting(0, value=float("nan")), "finite value"),
        (setting(0, value=10**400), "finite value"),
        (setting(0, probability=1.5), "probability in (0, 1]"),
        (setting(0, probability=0), "probability in (0, 1]"),
        (lambda rungs: "{}", "no list of rungs"),
        (lambda rungs: '{"ladder": 3}', "no list of rungs"),
        (lambda rungs: json.dumps(rungs), "is damaged"),
        (lambda rungs: "{", "is damaged"),
    ],
)
def test_an_edited_ladder_has_a_fault_and_no_rungs(folder, change, fault):
    edit(folder, change)
    rungs, faults = ladder(folder)
    assert (rungs, fault in "\n".join(faults)) == ((), True), faults


def test_a_rung_keeps_to_the_rounds_and_to_a_one_way_bound(tmp_path):
    config = """\
task: {kind: distillation, copies: {state: isotropic, fidelity: 0.8}}
protocols: {best: {kind: auto, effort: 0.01, max_rounds: 0}}
bounds: {from_a: {kind: one_way, sender: A}}
"""
    run_config(write(tmp_path, config), out := tmp_path / "out")
    assert verify_run(out).ladders == 1
    edit(out, setting(0, value=0.9, probability=0.9))
    assert "below the floor of 1.0" in "\n".join(ladder(out).faults)
    edit(out, setting(0, probability=1.0))
    assert "above the bound from_a" in ladder(out).faults[-1]
    edit(out, setting(0, rounds=2))
    assert ladder(out).faults[-1] == "its ladder has 2 rounds, but max_rounds is 0"


@pytest.mark.parametrize("change", [setting(0, value=0.9876), lambda rungs: '["ladder"]'])
def test_no_command_takes_it_for_a_result(folder, change):
    edit(folder, change)
    checked = cli("verify", folder)
    assert (checked.exit_code, "its ladder" in checked.stderr) == (1, True)
    assert "3 rows verified" in checked.stderr
    assert "ladder" not in checked.stdout
    resumed = cli("run", folder / "config.yaml", "--out", folder)
    assert (resumed.exit_code > 0, "error: " in resumed.stderr) == (True, True)
    assert "0.9876" not in resumed.stdout
    shown = cli("show", folder)
    assert "its ladder" in shown.stdout or "is damaged" in shown.stderr


@pytest.mark.slow
def test_deleting_the_rows_file_mends_its_ladder(folder):
    edit(folder, list.reverse)
    arguments = "run", folder / "config.yaml", "--out", folder
    (path,) = folder.glob("protocols/best*")
    assert f"Delete {path}" in cli(*arguments).stderr
    path.unlink()
    assert cli(*arguments).exit_code == 0
    assert verify_run(folder).ladders == 1


def test_verify_says_what_it_checked_and_what_not(folder):
    first, *lines = cli("verify", folder).stdout.splitlines()
    assert first == "4 rows verified."
    assert [line.partition(":")[0].strip() for line in lines] == [
        "Checked",
        *("1 protocol", "2 circuits", "1 certificate", "3 values", "1 ladder", "4 rows"),
        "Not checked",
        *("1 lower rung", "1 ladder"),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("hardware", ["", "hardware: {gate_error: 0.01}"])
def test_an_auto_row_may_be_a_circuit(tmp_path, monkeypatch, hardware):
    monkeypatch.setattr(solving, "solve", partial(solving.solve, registers=2))
    config = """\
task: {kind: distillation, copies: {state: isotropic, fidelity: 0.8, repeat: 2}, success: agree}
protocols: {best: {kind: auto, effort: 0.01}, textbook: dejmps}
bounds: {}
"""
    run_config(write(tmp_path, config + hardware), tmp_path / "out")
    found = verify_run(tmp_path / "out")
    assert (found.problems, found.ladders, found.circuits) == ([], 1, 1 + bool(hardware))
