"""The task `supply` in configs: sweeps, resuming, the table, the plots and what is refused."""

import shutil

import pytest
from run_helpers import SEARCH, cli, table, timeless, write

import lochtorch as lt
from lochtorch.runs.folder import RunFolder
from lochtorch.views.plots import draw

SUPPLY = """\
task:
  kind: supply
  state: {state: isotropic, fidelity: $fidelity}
  target_fidelity: 0.98
  memory: $memory
hardware: {gate_error: 0.001}
protocols:
  plan: {kind: plan, effort: 0.05}
sweep:
  fidelity: 0.9
  memory: [2, 3]
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    directory = tmp_path_factory.mktemp("supply")
    result = cli("run", write(directory, SUPPLY), "--out", directory / "out")
    assert (result.exit_code, result.stderr) == (0, "")
    return directory / "out", result.stdout


def test_each_point_is_the_plan_of_the_library(run):
    out, text = run
    short, enough = table(out)
    noisy = lt.Hardware(gate_error=0.001)
    found = lt.plan(lt.states.isotropic(0.9), 0.98, memory=3, hardware=noisy, effort=0.05)
    assert float(enough["raw_pairs"]) == found.cost
    assert float(enough["dejmps_rate"]) == found.dejmps.rate
    assert float(enough["rate_bound"]) == found.bound
    assert (short["status"], short["value"], short["dejmps_raw_pairs"]) == ("unreached", "0.0", "")
    assert "The limit is the memory" in short["message"]
    assert short["message"] in text
    assert f"memory = 3 {found.cost:.4f}" in " ".join(text.split())
    lines = {line.get_label(): line for line in draw(RunFolder(out)).axes[0].get_lines()}
    assert lines["plan"].get_xydata().tolist() == [[2, 0], [3, found.rate]]
    assert lines.keys() == {"plan", "DEJMPS alone", "bound on any protocol"}
    assert "exactly one plan" in cli("show", out, "--stage", 1).stderr


def test_a_run_resumes_and_a_changed_cell_is_found(run, tmp_path):
    out = shutil.copytree(run[0], tmp_path / "out")
    assert "0 rows computed, 2 kept" in cli("run", out / "config.yaml", "--out", out).stdout
    assert cli("verify", out).exit_code == 0
    text = (out / "results.csv").read_text("utf-8")
    (out / "results.csv").write_text(text.replace(table(out)[1]["raw_pairs"], "2.5", 1), "utf-8")
    result = cli("verify", out)
    assert result.exit_code == 1
    assert "raw_pairs is 2.5" in result.stderr


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (["protocols.a=auto"], "protocols.a: supply takes only the kind plan"),
        (["bounds.a=ppt"], "bounds.a: supply takes no bounds"),
        (["optimizer.restarts=2"], "optimizer.restarts: a plan takes only the optimizer's seed"),
        (["task.key=bb84"], "needs exactly one of the keys"),
        (["task.target_fidelity=null"], "needs exactly one of the keys"),
        (["task.state.repeat=2"], "task.state.repeat: a link gives as many pairs"),
        (["task.state.dim=3"], "a pair of qubits"),
        (["sweep.memory=[4, 1]"], "at least 2"),
        (["sweep.raw_pairs=1"], "results.csv has a column of this name"),
        (["task.key=$k", "sweep.k=[null, bb84]"], "cannot mix keys with target fidelities"),
    ],
)
def test_what_makes_no_sense_is_refused(tmp_path, changes, words):
    options = [word for change in changes for word in ("--set", change)]
    result = cli("run", write(tmp_path, SUPPLY), "--dry-run", *options)
    assert result.exit_code == 2
    assert words in result.stderr


def test_other_tasks_have_no_plans(tmp_path):
    result = cli("run", write(tmp_path, SEARCH), "--dry-run", "--set", "protocols.a=plan")
    assert result.exit_code == 2
    assert "a plan is for the task supply" in result.stderr


@pytest.mark.slow
def test_workers_give_the_same_rows(run, tmp_path):
    assert cli("run", run[0] / "config.yaml", "--out", tmp_path, "--workers", 2).exit_code == 0
    assert timeless(tmp_path) == timeless(run[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        ("--set", "sweep.fidelity=0.95"),
        ("--set", "sweep.fidelity=0.95", "--set", "protocols=null", "--no-files"),
        (
            *("--set", "sweep={fidelity: [0.4, 0.8, 0.9, 0.95], m: [2, 3, 4, 5]}"),
            *("--set", "task.memory=$m", "--set", "protocols.plan.effort=0.05"),
        ),
    ],
)
def test_the_starter_runs(tmp_path, options):
    config, out = write(tmp_path, cli("init", "supply").stdout), tmp_path / "out"
    result = cli("run", config, "--out", out, *options)
    assert (result.exit_code, result.stderr) == (0, "")
    assert float(table(out)[-1]["raw_pairs"]) < 2.5
    assert (out / "plot.png").stat().st_size > 1000
    assert cli("verify", out).exit_code == ("--no-files" in options)
