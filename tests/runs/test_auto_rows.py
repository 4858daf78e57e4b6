"""Rows of `auto`, the entries that a config gets by default, and what a run says of its input."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest
from run_helpers import cli, table, verdict, write

import lochtorch as lt
from lochtorch.config.defaults import with_default_entries
from lochtorch.runs.executors import ProcessPool
from lochtorch.runs.loading import load_config
from lochtorch.verification.verify import verify_run

PAIRS = "task: {kind: distillation, copies: {state: isotropic, fidelity: 0.85, repeat: 2}%s}\n"
FLOOR = ", success: best, min_success_probability: 0.5"
SINGLET = """\
task:
  kind: distillation
  copies: {state: file, path: singlet.npy, repeat: 2}
  success: agree
protocols: {bbpssw: bbpssw}
"""


def run(tmp_path, text, *options):
    result = cli("run", write(tmp_path, text), "--out", tmp_path / "out", *options)
    assert result.exit_code == 0, result.stderr
    return result


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (PAIRS % "", {"locc", "auto", "ppt", "separable"}),
        (PAIRS % FLOOR, {"cmps", "auto", "ppt", "separable"}),
        (PAIRS % FLOOR + "protocols: {separable: auto}", {"separable", "separable_bound"}),
        (PAIRS % FLOOR + "protocols: {a: auto}\nbounds: {b: ppt}", {"a", "b"}),
        (PAIRS % FLOOR + "protocols: {a: ips}", {"a"}),
        ("task: {kind: merging, input: {state: haar, seed: 0, dims: [2, 2, 2]}}", {"locc", "ppt"}),
    ],
)
def test_default_entries(tmp_path, text, names):
    assert set(with_default_entries(load_config(write(tmp_path, text))).entries) == names


def test_auto_brings_its_bound_and_computes_it_once(tmp_path, monkeypatch):
    calls, real = [], lt.bounds.separable

    def separable(*arguments, **options):
        calls.append(arguments)
        return real(*arguments, **options)

    monkeypatch.setattr(lt.bounds, "separable", separable)
    text = run(tmp_path, PAIRS % FLOOR + "protocols: {best: auto}").stdout
    values = [float(row["value"]) for row in table(tmp_path / "out")]
    assert (values, len(calls)) == (pytest.approx([0.8841464] * 2, abs=1e-6), 1)
    assert "optimal to" in text
    assert "1 round: 0.884146" in text
    found = verify_run(tmp_path / "out")
    assert (found.rows, found.problems) == (2, [])


COPIES = """\
task:
  kind: distillation
  copies: {state: matrix, repeat: $n, matrix: [[0.47, 0.01i, 0.01, 0.38], [-0.01i, 0.02, 0, 0.005],
    [0.01, 0, 0.11, 0.01i], [0.38, 0.005, -0.01i, 0.4]]}
  success: zero
  min_success_probability: 0.5
protocols: {best: {kind: auto, effort: $effort, max_rounds: 0}}
sweep: {n: [1], effort: [0.01]}
"""


def chosen(tmp_path, *overrides):
    config = with_default_entries(load_config(write(tmp_path, COPIES), overrides))
    return {
        tuple(config.sweep.variables(point).values()): [
            (name, config.entry(point, name).max_iterations) for name in config.names_at(point)[1:]
        ]
        for point in range(len(config.sweep))
    }


def test_each_point_gets_the_bound_that_solve_ends_with(tmp_path):
    with pytest.warns(lt.LochtorchWarning, match="no bound fits n = 5"):
        found = chosen(tmp_path, "sweep.n=[2, 3, 5]", "sweep.effort=1")
    assert found == {(2, 1): [("separable", 3000)], (3, 1): [("ppt", None)], (5, 1): []}


def test_the_order_of_efforts_does_not_matter(tmp_path):
    orders = "[0.05, 1, 10]", "[10, 1, 0.05]"
    rising, falling = (chosen(tmp_path, "sweep.n=2", f"sweep.effort={x}") for x in orders)
    assert rising == falling
    budgets = [steps for ((_, steps),) in rising.values()]
    assert budgets == sorted(set(budgets))


@pytest.mark.slow
def test_added_points_take_no_proof_away(tmp_path, by_copies):
    run(tmp_path, COPIES)
    before = table(tmp_path / "out")
    result = run(tmp_path, COPIES, "--set", "sweep.n=[1, 2, 3]")
    rows = table(tmp_path / "out")
    assert rows[:2] == before
    assert [row["name"] for row in rows] == ["best", "separable", "best", "ppt", "best"]
    assert "3 rows computed, 2 kept" in result.stdout
    assert result.stdout.count("this point has no bound") == 1
    assert "no bound fits n = 3" in result.stderr
    assert verdict(tmp_path / "out") == "5 rows verified.\n"
    by_copies[1] = by_copies[3] = ["ppt"]  # A stored point keeps its choice under any policy.
    again = "--set", "sweep.n=[1, 2, 3]"
    assert "3 points, 5 rows" in run(tmp_path, COPIES, *again, "--dry-run").stdout
    assert "0 rows computed" in run(tmp_path, COPIES, *again).stdout
    assert "6 rows" in run(tmp_path, COPIES, *again, "--prune", "--dry-run").stdout


def test_bounds_of_the_users_own_are_not_kept_for_a_config_without_them(tmp_path):
    run(tmp_path, COPIES + "bounds: {ppt: {kind: ppt}}")
    result = cli("run", write(tmp_path, COPIES), "--out", tmp_path / "out")
    assert (result.exit_code, "--prune" in result.stderr) == (2, True)


@pytest.mark.slow
def test_a_bound_comes_back_from_the_worker_that_proved_it(tmp_path, monkeypatch):
    sent, real = [], ProcessPool.map

    def spy(pool, jobs, tick):
        return real(pool, (sent.append(pair[0].name) or pair for pair in jobs), tick)

    monkeypatch.setattr(ProcessPool, "map", spy)
    run(tmp_path, COPIES + "bounds: {mine: ppt, other: {kind: ppt, symmetry: no}}", "--workers", 2)
    assert sent == ["best", "other"]
    assert verdict(tmp_path / "out") == "3 rows verified.\n"


@pytest.mark.parametrize(
    ("at", "message"),
    [("{n = 7: {}}", "no such point"), ("[1]", "must map points"), ("{}", "must map points")],
)
def test_the_points_of_a_bound_are_checked(tmp_path, at, message):
    result = cli("run", write(tmp_path, COPIES + f"bounds: {{b: {{kind: ppt, at: {at}}}}}"))
    assert (result.exit_code, message in result.stderr) == (2, True)


def test_a_folder_with_a_bound_for_each_point_verifies_and_resumes(tmp_path):
    """This sample is never written again."""
    folder = shutil.copytree(Path(__file__).with_name("run_format_1_points"), tmp_path / "out")
    assert verdict(folder) == "5 rows verified.\n"
    text = (folder / "config.yaml").read_text().partition("bounds:")[0]
    for config in folder / "config.yaml", write(tmp_path, text):
        assert "0 rows computed, 5 kept" in cli("run", config, "--out", folder).stdout


@pytest.mark.parametrize("command", ["run", "distill"])
def test_a_value_above_its_bound_is_an_error(tmp_path, monkeypatch, by_copies, command):
    real = lt.bounds.ppt
    monkeypatch.setattr(
        lt.bounds, "ppt", lambda *a, **k: dataclasses.replace(real(*a, **k), value=0.86)
    )
    np.save(tmp_path / "rho.npy", lt.states.isotropic(0.85).numpy())
    config = write(tmp_path, PAIRS % FLOOR + "protocols: {a: dejmps}\nbounds: {ppt: ppt}")
    given = [config] if command == "run" else [tmp_path / "rho.npy", "--effort", 0.01]
    result = cli(command, *given, "--out", tmp_path / "out")
    assert (result.exit_code, "is above the bound ppt, 0.86" in result.stderr) == (1, True)
    values = {row["name"]: row["value"] for row in table(tmp_path / "out")}
    assert values["ppt"] == "0.86"
    assert float(values.get("a") or values["dejmps"]) > 0.88


def test_a_scheme_with_the_best_success_set_verifies(tmp_path):
    run(tmp_path, PAIRS % FLOOR.replace("0.5", "0.9") + "protocols: {a: cmps}")
    assert float(table(tmp_path / "out")[0]["success_probability"]) >= 0.9 - 1e-9
    assert verify_run(tmp_path / "out").problems == []


def bell_twice():
    return [f"{{state: bell, index: {index}, repeat: 2}}" for index in range(4)]


def qutrits():
    kets = (np.roll(np.eye(3, dtype=int), shift, 1).ravel().tolist() for shift in range(3))
    return [f"{{state: ket, amplitudes: {ket}}}" for ket in kets]


@pytest.mark.slow
@pytest.mark.parametrize("states", [bell_twice, qutrits])
def test_the_default_tells_apart_what_can_be_told_apart(tmp_path, states):
    hypotheses = ", ".join(f"{{copies: {state}}}" for state in states())
    run(tmp_path, f"task: {{kind: discrimination, hypotheses: [{hypotheses}]}}")
    values = {row["name"]: float(row["value"]) for row in table(tmp_path / "out")}
    assert values["auto"] == pytest.approx(1, abs=1e-7)
    assert verify_run(tmp_path / "out").problems == []


def test_a_singlet_is_described_and_aligning_is_advised(tmp_path):
    singlet = np.outer([0, 1, -1, 0], [0, 1, -1, 0]) / 2
    np.save(tmp_path / "singlet.npy", 0.84 * singlet + 0.04 * np.eye(4))
    for options in ["--dry-run"], []:
        result = run(tmp_path, SINGLET, *options)
        assert "fidelity 0.0400 as it is and 0.8800 after local unitaries" in result.stdout
        assert "`align: true`" in result.stderr
    for key in "task.copies.align", "protocols.bbpssw={kind: bbpssw, align: true}":
        result = run(tmp_path, SINGLET, "--prune", "--set", key + "=true" * ("=" not in key))
        (row,) = table(tmp_path / "out")
        found = float(row["value"]), float(row["success_probability"])
        assert found == pytest.approx((0.90994371, 0.8528))
        assert verify_run(tmp_path / "out").problems == []
