"""`lochtorch plan`, and `show`, `export` and `verify` of what it writes."""

import inspect
import shutil
from pathlib import Path

import numpy as np
import pytest
from run_helpers import cli, table

import lochtorch as lt
from lochtorch.cli.distill import distill
from lochtorch.cli.plan import plan
from lochtorch.runs.folder import RunFolder
from lochtorch.views.plots import draw

COUNTS = Path(__file__).parents[2] / "configs/counts.csv"
SMALL = "--memory", 3, "--effort", 0.05


def saved(directory, state, name="link.npy"):
    np.save(directory / name, lt.State(state).numpy())
    return directory / name


def planned(file, out, *options):
    result = cli("plan", file, "--out", out, *SMALL, *options)
    assert (result.exit_code, result.stderr) == (0, "")
    return " ".join(result.stdout.split())


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    directory = tmp_path_factory.mktemp("plan")
    file, out = saved(directory, lt.states.isotropic(0.9)), directory / "out"
    text = planned(file, out, "--target-fidelity", 0.98, "--gate-infidelity", 7.5e-4)
    return out, text, lt.load(out / table(out)[0]["file"])


def test_the_answer_and_the_table_are_the_plan(run):
    out, text, found = run
    assert found.hardware == lt.Hardware(gate_error=1e-3)
    assert f"{found.cost:.4f} raw pairs per good pair of fidelity 0.98, with 3 of 3 memory" in text
    for number, stage in enumerate(found.stages, start=1):
        assert f" {number} 2 1 1 {stage.probability:.6f} {stage.fidelity:.8f} " in text
    assert f"DEJMPS alone {found.dejmps.cost:.4f}" in text
    least = float(text.partition("bound on any protocol >= ")[2].split()[0])
    assert 1 / found.bound - 1e-4 < least <= 1 / found.bound
    assert "independent and alike" in text
    assert "--total-counts" in text
    assert "taken as perfect" not in text
    (row,) = table(out)
    assert (row["status"], row["stage_count"], row["memory_used"]) == ("reached", "2", "3")
    assert (float(row["value"]), float(row["raw_pairs"])) == (found.rate, found.cost)


def test_the_plot_has_the_cost_against_the_target(run):
    out, _, found = run
    lines = {line.get_label(): line for line in draw(RunFolder(out)).axes[0].get_lines()}
    assert lines["your target"].get_xdata()[0] == pytest.approx(0.02)
    assert lines["this plan"].get_xydata().tolist() == [[found.infidelity, found.cost]]
    assert lines["DEJMPS alone"].get_ydata()[:3] == pytest.approx([1, 1, 2.29], abs=0.01)
    assert found.cost == pytest.approx(lines["cheapest found"].get_ydata().max(), rel=1e-9)
    targets, least = lines["bound on any protocol"].get_data()
    assert np.interp(0.02, targets[::-1], least[::-1]) == pytest.approx(1 / found.bound, rel=1e-3)


@pytest.mark.slow
def test_stages_are_shown_and_exported(run, tmp_path):
    out, _, found = run
    file = shutil.copy(out / table(out)[0]["file"], tmp_path / "alone.npz")
    for path in out, file:
        assert f"{found.cost:.4f} raw pairs" in cli("show", path).stdout
        assert cli("verify", path).exit_code == 0
        drawn = cli("show", path, "--stage", 2).stdout
        assert drawn.startswith("Stage 2 of 2: 2 pairs to 1")
        assert drawn.endswith(cli("show", out / "stage_2.npz").stdout)
        for options in (), ("--stage", 0), ("--stage", 3):
            result = cli("export", path, *options)
            assert result.exit_code == 2
            assert "has 2 stages: give --stage from 1 to 2" in result.stderr
    texts = cli("export", file, "--stage", 1).stdout, cli("export", out / "stage_1.npz").stdout
    assert len({text[text.index("OPENQASM") :] for text in texts}) == 1
    assert "is for a plan" in cli("show", out / "stage_1.npz", "--stage", 1).stderr


@pytest.mark.slow
def test_a_new_plan_leaves_no_stage_of_the_old(run, tmp_path):
    out = shutil.copytree(run[0], tmp_path / "out")
    file = run[0].parent / "link.npy"
    assert cli("plan", file, "--out", out, "--target-fidelity", 0.85).exit_code == 2
    assert len(list(out.glob("stage_*"))) == 2
    text = planned(file, out, "--target-fidelity", 0.85, "--prune")
    assert "The raw pair has fidelity 0.9, so fidelity 0.85 costs one pair." in text
    assert not list(out.glob("stage_*"))
    assert "has no stage" in cli("export", out, "--stage", 1).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fidelity", "options", "words"),
    [
        (0.4, ("--target-fidelity", 0.9), "The state is separable"),
        (0.4, ("--key", "bb84"), "No plan was found for a BB84 key."),
        (0.9, ("--target-infidelity", 1e-9), "The best found has fidelity 0.98"),
    ],
)
def test_a_goal_out_of_reach_has_an_answer_and_no_rate(tmp_path, fidelity, options, words):
    out = tmp_path / "out"
    assert words in planned(saved(tmp_path, lt.states.isotropic(fidelity)), out, *options)
    (row,) = table(out)
    assert (row["status"], row["value"], row["raw_pairs"]) == ("unreached", "0.0", "")
    assert row["message"]
    assert (out / "plot.png").is_file()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ((), "give a goal: --target-fidelity"),
        (("--key", "bb84", "--target-fidelity", 0.99), "give only one goal"),
        (("--target-fidelity", 1), "--target-fidelity must be below 1"),
        (("--target-fidelity", "nan"), "--target-fidelity: must be a finite number"),
        (("--target-infidelity", 0), "--target-infidelity must be in"),
        (("--key", "e91"), "--key: unknown value"),
        (("--key", "bb84", "--memory", 1), "--memory: must be a whole number of at least 2"),
        (("--key", "bb84", "--readout-error", 2), "--readout-error: must be"),
        (("--key", "bb84", "--gate-error", 0.1, "--gate-infidelity", 0.1), "but not both"),
        (("--key", "bb84", "--dims", "4,1"), "a pair of qubits"),
        (("--key", "bb84", "--counts-readout-error", 0.1), "--counts-readout-error is for counts"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, options, words):
    file = saved(tmp_path, lt.states.isotropic(0.9))
    result = cli("plan", file, "--out", tmp_path / "out", *options)
    assert result.exit_code == 2
    assert words in result.stderr
    assert not (tmp_path / "out").exists()


def test_files_are_read_with_the_options_of_distill():
    ours, theirs = (list(inspect.signature(one).parameters.values()) for one in (plan, distill))
    first = [option.name for option in theirs].index("gate_error")
    assert ours[first - len(theirs) :] == theirs[first:]


@pytest.mark.slow
@pytest.mark.parametrize("goal", [("--target-fidelity", 0.95), ("--key", "six-state")])
def test_counts_give_intervals(tmp_path, goal):
    text = planned(COUNTS, tmp_path, *goal)
    assert "That is for the estimated state. Its 90 % intervals:" in text
    (row,) = table(tmp_path)
    assert float(row["value_low"]) < float(row["value"]) < float(row["value_high"])
    assert float(row["infidelity_low"]) < float(row["output_infidelity"])
    assert cli("verify", tmp_path).exit_code == 0
