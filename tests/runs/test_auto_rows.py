"""Rows of `auto`, the entries that a config gets by default, and what a run says of its input."""

import numpy as np
import pytest
from run_helpers import cli, table, write

import lochtorch as lt
from lochtorch.config.defaults import with_default_entries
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


def test_a_scheme_with_the_best_success_set_verifies(tmp_path):
    run(tmp_path, PAIRS % FLOOR.replace("0.5", "0.9") + "protocols: {a: cmps}")
    assert float(table(tmp_path / "out")[0]["success_probability"]) >= 0.9 - 1e-9
    assert verify_run(tmp_path / "out").problems == []


def bell_twice():
    return [f"{{state: bell, index: {index}, repeat: 2}}" for index in range(4)]


def qutrits():
    kets = (np.roll(np.eye(3, dtype=int), shift, 1).ravel().tolist() for shift in range(3))
    return [f"{{state: ket, amplitudes: {ket}}}" for ket in kets]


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
