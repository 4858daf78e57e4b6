"""Rows that Adam trains, and the training curves in a run folder."""

import shutil
from pathlib import Path

import pytest
from run_helpers import cli, table, write

from lochtorch.runs.folder import RunFolder

SAMPLE = Path(__file__).parent / "run_format_1_history"
TASK = "task: {kind: distillation, copies: {state: haar, seed: 1}}\n"
CONFIG = f"""{TASK}\
protocols:
  trained: {{kind: locc, order: [A]}}
  default: {{kind: locc, order: [A], optimizer: {{method: lbfgs}}}}
optimizer: {{method: adam, learning_rate: 0.02, max_iterations: 400, restarts: 4}}
"""


def curves(directory):
    run = RunFolder(directory)
    return {row.name: (row.value, run.stored(row).details["history"]) for row in run.rows()}


@pytest.mark.slow
def test_both_methods_keep_a_bounded_curve_and_resume(tmp_path):
    config, out = write(tmp_path, CONFIG), tmp_path / "out"
    assert cli("run", config, "--out", out).exit_code == 0
    found = curves(out)
    for value, curve in found.values():
        assert 3 < len(curve["steps"]) == len(curve["values"]) <= 100
        assert curve["steps"] == sorted(set(curve["steps"]))
        assert curve["values"] == sorted(curve["values"])
        assert (curve["steps"][0], curve["values"][-1]) == (1, value)
    assert found["trained"][1]["steps"][-1] == 400
    assert cli("verify", out).exit_code == 0
    assert "0 rows computed, 2 kept" in cli("run", config, "--out", out).stdout
    assert curves(out) == found
    # The rate belongs to Adam's row alone.
    again = cli("run", config, "--out", out, "--prune", "--set", "optimizer.learning_rate=0.05")
    assert "1 row computed, 1 kept" in again.stdout


def test_the_released_sample_with_curves_opens_whole(tmp_path):
    out = Path(shutil.copytree(SAMPLE, tmp_path / "out"))
    assert [row["name"] for row in table(out)] == list(curves(out)) == ["trained", "default"]
    assert cli("verify", out).exit_code == 0
    assert cli("plot", out, "--history").exit_code == 0
    assert "0 rows computed" in cli("run", out / "config.yaml", "--out", out).stdout


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("optimizer: {lr: 0.1}", "did you mean 'learning_rate'"),
        ("optimizer: {method: adam, epochs: 10}", "did you mean 'max_iterations'"),
        ("optimizer: {name: adam}", "did you mean 'method'"),
        ("optimizer: adam", "{method: adam}"),
        ("optimizer: {method: sgd}", "lbfgs, adam"),
        ("lr: 0.1", "under optimizer: {learning_rate: ...}"),
        ("protocols: {a: {kind: ips, epochs: 5}}", "under optimizer: {max_iterations: ...}"),
        ("protocols: {a: ips}\noptimizer: {learning_rate: 0.1}", "this is for method: adam"),
        ("protocols: {a: {kind: ips, optimizer: {learning_rate: 1}}}", "a.optimizer.learning_rate"),
    ],
)
def test_names_from_other_packages_get_a_hint(tmp_path, text, message):
    result = cli("run", write(tmp_path, TASK + text), "--dry-run")
    assert result.exit_code == 2
    assert message in result.stderr


def test_auto_says_that_it_does_not_use_adam(tmp_path):
    text = TASK + "protocols: {best: auto}\noptimizer: {method: adam}"
    result = cli("run", write(tmp_path, text), "--dry-run")
    assert result.exit_code == 0
    assert "auto always descends by lbfgs" in result.stderr
