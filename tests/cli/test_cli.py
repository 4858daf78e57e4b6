import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from run_helpers import SEARCH, TEXTBOOK, cli, table, verdict, write

import lochtorch
from lochtorch.quantum import states
from lochtorch.runs import jobs


def test_help_init_and_a_typo_need_no_torch(tmp_path):
    config = write(tmp_path, SEARCH.replace("order", "ordr"))
    script = """
import sys
from lochtorch.cli import main
cases = [(["--help"], 0), (["run", "-h"], 0), (["init"], 0), (["run", sys.argv[1]], 2)]
for arguments, code in cases:
    try:
        main(arguments)
    except SystemExit as stop:
        assert stop.code == code
    assert "torch" not in sys.modules, arguments
"""
    done = subprocess.run([sys.executable, "-c", script, config], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(command in done.stdout for command in ("run", "init", "show", "verify", "plot"))


def test_version():
    assert cli("--version").stdout == f"lochtorch {lochtorch.__version__}\n"


def test_run_show_verify_plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cli("run", write(tmp_path, TEXTBOOK, "study.yaml"))
    out = Path("runs/study")
    assert (result.exit_code, result.stderr) == (0, "")
    assert "0.81375" in result.stdout
    assert result.stdout.endswith(f"2 rows computed. Results are in {out}\n")
    shown = cli("show", out / table(out)[0]["file"])
    assert (shown.exit_code, "success" in shown.stdout.lower()) == (0, True)
    (out / "plot.png").unlink()
    assert cli("plot", out).stdout == f"{out / 'plot.png'}\n"
    assert (out / "plot.png").exists()
    assert cli("verify", out).exit_code == 0

    path = out / "results.csv"
    path.write_text(path.read_text().replace("0.81375", "0.81385"))
    result = cli("verify", out)
    assert (result.exit_code, "mismatch" in result.stderr) == (1, True)


def test_a_run_without_files_does_not_pass_for_verified(tmp_path):
    cli("run", write(tmp_path, TEXTBOOK), "--out", tmp_path / "out", "--no-files")
    result = cli("verify", tmp_path / "out")
    assert (result.exit_code, "nothing could be verified" in result.stderr) == (1, True)


def test_train_script_is_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["train.py", str(write(tmp_path, TEXTBOOK)), "--dry-run"])
    with pytest.raises(SystemExit) as stop:
        runpy.run_path(str(Path(__file__).parents[2] / "scripts/train.py"), run_name="__main__")
    assert stop.value.code == 0
    assert "# 2 points, 2 rows" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "[gone].yaml"], "[gone].yaml: the file does not exist"),
        (["run", "."], "directory"),
        (["run", "a.yaml"], "the config is empty"),
        (["init", "merge"], "did you mean 'merging'"),
        (["show", "a.yaml"], "must be an .npz archive"),
        (["verify", "."], "not a run folder"),
        (["plot", "gone"], "does not exist"),
    ],
)
def test_bad_input(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, "# nothing\n")
    result = cli(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.startswith("error: ") and result.stderr.count("\n") == 1
    assert message in result.stderr


def test_a_repaired_state_is_mentioned_once(tmp_path):
    np.save(tmp_path / "rho.npy", states.depolarizing(0.3).numpy() * 1.0002)
    text = SEARCH.replace("depolarizing, gamma: $gamma", "file, path: rho.npy")
    result = cli("run", write(tmp_path, text), "--out", tmp_path / "out")
    assert result.exit_code == 0
    assert result.stderr.startswith("warning: task.copies[1]: ")
    assert result.stderr.count("\n") == 1


def test_collapsed_rows_are_mentioned_once(tmp_path, monkeypatch):
    real = jobs.Record
    monkeypatch.setattr(jobs, "Record", lambda *a, **k: real(*a, **k)._replace(status="collapsed"))
    result = cli("run", write(tmp_path, SEARCH), "--out", tmp_path / "out", "--no-files")
    assert result.exit_code == 0
    assert result.stderr.count("\n") == 1
    assert "collapsed in 2 rows" in result.stderr


@pytest.mark.parametrize(
    "config",
    [
        "task: {kind: distillation, copies: {state: isotropic, fidelity: 0.7, repeat: 20}}\n"
        "bounds: {ppt: ppt}",
        "task: {kind: merging, input: {state: haar, seed: 0, dims: [2, 2, 2]}, success: [[1, 0]]}\n"
        "protocols: {search: ips}",
    ],
)
def test_verify_accepts_a_lone_bound_on_many_copies_and_listed_histories(tmp_path, config):
    assert cli("run", write(tmp_path, config), "--out", tmp_path / "out").exit_code == 0
    assert verdict(tmp_path / "out") == "1 row verified.\n"
