"""Runs on measured states: their columns, their stored samples, and what is concluded."""

import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest
from count_helpers import as_csv, simulated
from run_helpers import QUICK, cli, table, timeless, write

import lochtorch as lt
from lochtorch.archive import write_archive
from lochtorch.runs.folder import RunFolder
from lochtorch.runs.table import INTERVAL_COLUMNS
from lochtorch.verification.differences import gain
from lochtorch.views.plots import draw

SAMPLE = Path(__file__).parent / "run_format_1_samples"
COUNTS = as_csv(simulated(lt.states.isotropic(0.9).numpy(), 1000))
CONFIG = f"""\
task:
  kind: distillation
  copies:
    - {{state: file, path: counts.csv, repeat: 2, align: true}}
  success: agree
  min_success_probability: 0.5
protocols:
  textbook: {{kind: dejmps}}
  noisy: {{kind: dejmps, hardware: {{gate_error: 0.01}}}}
  found: {{kind: cmps, starts: dejmps}}
bounds:
  ppt: {{kind: ppt}}
optimizer: {QUICK}
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    directory = tmp_path_factory.mktemp("measured")
    write(directory, COUNTS, "counts.csv")
    result = cli("run", write(directory, CONFIG), "--out", directory / "out")
    assert result.exit_code == 0, result.stderr
    return directory, " ".join(result.stdout.split())


@pytest.fixture
def copied(tmp_path):
    return Path(shutil.copytree(SAMPLE, tmp_path / "out"))


def samples_of(directory):
    (path,) = directory.glob("inputs/samples-*.npz")
    return path


def test_every_protocol_has_intervals(finished):
    *protocols, bound = table(finished[0] / "out")
    for row in protocols:
        assert float(row["value_low"]) < float(row["value"]) < float(row["value_high"])
        assert 0.4 < float(row["probability_low"]) < float(row["probability_high"]) < 1
    assert not any(bound[key] for key in INTERVAL_COLUMNS)
    bars = [
        line
        for line in draw(RunFolder(finished[0] / "out")).axes[0].lines
        if line.get_marker() == "|"
    ]
    assert list(bars[0].get_xdata()) == [float(protocols[0][key]) for key in INTERVAL_COLUMNS[:2]]


def test_what_is_said(finished):
    said = finished[1]
    assert "counts.csv: 36 settings with 9,000 counts, χ²" in said and "R is (1, i)" in said
    assert said.count("90 % interval") == 3
    assert "the data cannot tell it from textbook" in said
    assert (
        "cannot tell it from doing nothing" not in said and "cannot tell it from noisy" not in said
    )
    assert "on the estimated state" in said and "taken as exact" not in said


@pytest.mark.slow
def test_workers_give_the_same_rows(finished, tmp_path):
    assert (
        cli(
            "run", finished[0] / "out/config.yaml", "--out", tmp_path / "w", "--workers", 2
        ).exit_code
        == 0
    )
    assert timeless(tmp_path / "w") == timeless(finished[0] / "out")


def test_a_folder_verifies_and_resumes_without_drawing(copied, monkeypatch):
    monkeypatch.setattr("lochtorch.config.state_files.draw", None)
    assert (
        "4 rows verified, 3 with intervals from the stored samples." in cli("verify", copied).stdout
    )
    before = table(copied)
    result = cli("run", copied / "config.yaml", "--out", copied)
    assert result.exit_code == 0 and "4 kept" in result.stdout and table(copied) == before


def test_verify_notices_a_changed_interval(copied):
    text, low = (copied / "results.csv").read_text(), table(copied)[0]["value_low"]
    (copied / "results.csv").write_text(text.replace(low, "0.92"))
    assert "value_low is 0.92, but recomputing gives" in " ".join(
        cli("verify", copied).stderr.split()
    )


def test_verify_notices_changed_values_on_the_samples(copied):
    with sqlite3.connect(copied / "store.sqlite") as store:
        store.execute("UPDATE details SET json = json_set(json, '$.sampled[0]', 0.5)")
    store.close()
    assert "stored for the samples" in " ".join(cli("verify", copied).stderr.split())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda path, samples: path.unlink(), "are missing"),
        (
            lambda path, samples: write_archive(path, {"format": 1}, {"samples": samples[::-1]}),
            "never computed",
        ),
        (
            lambda path, samples: write_archive(path, {"format": 1}, {"samples": 2 * samples}),
            "is damaged",
        ),
        (lambda path, samples: write_archive(path, {"format": 2}, {"samples": samples}), "upgrade"),
    ],
)
def test_verify_needs_the_samples_of_the_run(change, cause, copied):
    with np.load(samples_of(copied)) as file:
        samples = file["samples"]
    change(samples_of(copied), samples)
    result = cli("verify", copied)
    assert result.exit_code == 1 and cause in " ".join(result.stderr.split())


@pytest.mark.slow
def test_other_counts_replace_the_samples_only_with_prune(copied):
    old, options = samples_of(copied), ["--out", copied, "--set", "task.copies.0.total_counts=900"]
    assert cli("run", copied / "config.yaml", *options).exit_code == 2 and samples_of(copied) == old
    assert cli("run", copied / "config.yaml", *options, "--prune").exit_code == 0
    assert samples_of(copied) != old


@pytest.mark.slow
def test_a_matrix_is_exact_unless_it_has_its_total(tmp_path):
    np.save(tmp_path / "rho.npy", lt.states.isotropic(0.9).numpy())
    text = "task: {kind: distillation, copies: [%s]}\nprotocols: {a: local_unitaries}\n"
    exact = cli(
        "run", write(tmp_path, text % "{state: file, path: rho.npy}"), "--out", tmp_path / "a"
    )
    assert exact.stdout.count("The matrix was taken as exact") == 1
    assert "value_low" not in table(tmp_path / "a")[0]
    matrix = np.load(tmp_path / "rho.npy").real.tolist()
    state = f"{{state: matrix, matrix: {matrix}, total_counts: $n}}"
    config = write(tmp_path, text % state + "sweep: {n: [900, 90000]}\n")
    assert "taken as exact" not in cli("run", config, "--out", tmp_path / "b").stdout
    few, many = (
        float(row["value_high"]) - float(row["value_low"]) for row in table(tmp_path / "b")
    )
    assert 6 < few / many < 16
    assert cli("verify", tmp_path / "b").exit_code == 0


@pytest.mark.slow
def test_distill_speaks_of_the_estimate_and_of_the_truth(tmp_path):
    path = write(tmp_path, COUNTS, "counts.csv")
    result = cli("distill", path, "--out", tmp_path / "out", "--effort", 0.01)
    said = " ".join(result.stdout.split())
    assert result.exit_code == 0 and "fidelity 90 % interval probability" in said
    assert "For the estimated state, the best protocol raises the fidelity from 0.9" in said
    assert "On the true state, the protocol gives 0.9" in said
    assert "The data cannot tell it from DEJMPS" in said
    assert "from doing nothing" not in said


@pytest.mark.parametrize(
    ("difference", "clear"), [(0, False), (1e-4, False), (2e-3, True), (-1e-4, True)]
)
def test_a_gain_must_exceed_what_a_fit_to_the_noise_gives(difference, clear):
    values = np.linspace(0.91, 0.95, 200)
    assert gain(values, values - difference).clear == clear
    assert not gain(values, values[::-1] - difference).clear
