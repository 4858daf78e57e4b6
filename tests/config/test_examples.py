"""The starter configs, the example configs and the configs in the manual."""

import re
from pathlib import Path

import pytest
from run_helpers import cli, table, write

from lochtorch.config.starters import STARTERS
from lochtorch.config.tasks import TASKS

ROOT = Path(__file__).parents[2]
EXAMPLES = [
    "demo",
    "train_fidelity",
    "train_coherent_information",
    "round_advantage",
    "trade_off",
    "baselines",
    "coherent_information",
    "merging",
    "discrimination",
]
MANUAL = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/config.md").read_text("utf-8"), re.DOTALL)


def run_and_verify(config, out, *options):
    result = cli("run", config, "--out", out, *options)
    assert result.exit_code == 0, result.stderr
    assert (out / "plot.png").stat().st_size > 1000
    assert cli("verify", out).exit_code == 0
    return result


def values(out, name):
    return [float(row["value"]) for row in table(out) if row["name"] == name]


def test_every_task_has_a_starter():
    assert list(STARTERS) == list(TASKS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "point", "name", "least"),
    [
        ("distillation", "gamma=0.2", "two_rounds", 0.90294118),
        ("coherent_information", "gamma=0.3", "two_rounds", 0.296462),
        ("conversion", "gamma=0.1", "c_measures", 0.856096),
        ("merging", "sample=0", "one_round", 0.5),
        ("discrimination", "gamma=0.3", "a_then_b", 0.931564),
    ],
)
def test_starters_run(tmp_path, task, point, name, least):
    config = write(tmp_path, cli("init", task.upper()).stdout)
    result = run_and_verify(config, tmp_path / "out", "--set", f"sweep.{point}")
    assert result.stderr == ""
    assert values(tmp_path / "out", name)[0] > least - 1e-6


@pytest.mark.parametrize("name", [*EXAMPLES, "repeater"])
def test_examples_are_valid(name):
    result = cli("run", ROOT / f"configs/{name}.yaml", "--dry-run")
    # The example state has a trace of 1.0004, as measured ones do.
    assert (result.exit_code, re.sub(".*its trace is 1.0004.*\n", "", result.stderr)) == (0, "")
    assert "too large" not in result.stdout


@pytest.mark.parametrize("index", range(len(MANUAL)))
def test_the_manual_is_valid(tmp_path, index):
    result = cli("run", write(tmp_path, MANUAL[index]), "--dry-run")
    assert (result.exit_code, result.stderr) == (0, "")


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_run(tmp_path, name):
    run_and_verify(ROOT / f"configs/{name}.yaml", tmp_path)
    if name == "demo" or name.startswith("train"):
        adam = values(tmp_path, "two_rounds_adam")
        assert adam == pytest.approx(values(tmp_path, "two_rounds"), abs=1e-7)
    if name in ("demo", "train_fidelity", "round_advantage"):
        assert values(tmp_path, "two_rounds") == pytest.approx(values(tmp_path, "ppt"), abs=1e-6)
    if name == "round_advantage":
        rows = (values(tmp_path, entry) for entry in ("two_rounds", "one_way_a", "one_way_b"))
        assert all(two > max(a, b) + 1e-5 for two, a, b in zip(*rows, strict=True))
