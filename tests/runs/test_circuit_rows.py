"""Rows of circuits: `hardware`, the columns of costs, and their verification."""

import dataclasses
import shutil

import numpy as np
import pytest
from run_helpers import cli, table, write

import lochtorch as lt
from lochtorch.circuits.file_format import read_circuit, write_circuit
from lochtorch.runs.runner import run_config
from lochtorch.verification.verify import verify_run

TASK = """\
task: {kind: distillation, copies: {state: isotropic, fidelity: 0.9, repeat: 3}, success: agree}
"""
KNOWN = f"""{TASK}
hardware: {{gate_error: $error, readout_error: 0.01}}
protocols: {{dejmps: dejmps, pumping: pumping, double: double_selection, ideal: local_unitaries}}
bounds: {{ppt: ppt}}
sweep: {{error: [0.01, 0.02]}}
"""


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    directory = tmp_path_factory.mktemp("circuits")
    result = cli("run", write(directory, KNOWN), "--out", directory / "run")
    assert result.exit_code == 0, result.stderr
    return directory / "run", result.stdout


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "run")


def test_textbook_circuits_are_noisy_and_the_rest_is_said_to_be_ideal(original):
    folder, text = original
    rows = table(folder)
    published = [0.9165968123, 0.9419361720, 0.9486528853]
    assert [float(row["value"]) for row in rows[:3]] == pytest.approx(published, abs=1e-9)
    assert float(rows[5]["value"]) < float(rows[0]["value"])
    assert [row["operations"] for row in rows[:5]] == ["noisy"] * 3 + ["ideal", ""]
    assert (rows[0]["two_qubit_gates"], rows[0]["pairs_consumed"]) == ("1", "2")
    assert float(rows[0]["expected_pairs"]) == pytest.approx(2 / 0.8535059528)
    for phrase in "hardware at the first point", "ideal operations", "2 two-qubit gates per party":
        assert phrase in text
    assert "to ppt remains" in text
    found = verify_run(folder)
    assert (found.rows, found.problems) == (10, [])


def test_only_circuits_depend_on_the_hardware(folder, tmp_path):
    before = table(folder)
    more = ["sweep.error=[0.01, 0.02, 0.03]"]
    summary = run_config(write(tmp_path, KNOWN), folder, overrides=more)
    assert (summary.computed, table(folder)[:10]) == (3, before)


def test_changed_costs_fail(folder):
    path = folder / "results.csv"
    path.write_text(path.read_text().replace("noisy,1,2,", "ideal,1,3,", 1))
    problems = "\n".join(verify_run(folder).problems)
    assert "pairs_consumed is 3.0, but recomputing gives 2" in problems
    assert "operations is 'ideal'" in problems


def test_a_circuit_for_other_hardware_fails(folder):
    path = folder / table(folder)[0]["file"]
    write_circuit(dataclasses.replace(read_circuit(path), hardware=lt.Hardware()), path)
    assert "the circuit's hardware has" in "\n".join(verify_run(folder).problems)


def test_a_saved_circuit_takes_the_hardware_of_the_config(folder, tmp_path):
    shutil.copy(folder / table(folder)[0]["file"], tmp_path / "c.npz")
    assert isinstance(lt.load(tmp_path / "c.npz"), lt.CircuitProtocol)
    np.save(tmp_path / "noise.npy", np.eye(4)[None])
    text = TASK + "protocols:\n  own: {kind: file, path: c.npz}\n"
    text += "  other: {kind: file, path: c.npz, hardware: {gate_channel: noise.npy}}"
    run_config(write(tmp_path, text), tmp_path / "out")
    (tmp_path / "noise.npy").unlink()
    values = [float(row["value"]) for row in table(tmp_path / "out")]
    assert values == pytest.approx([0.9165968123, 0.9263959391], abs=1e-9)
    assert verify_run(tmp_path / "out").problems == []


@pytest.mark.slow
def test_a_search_says_when_no_circuit_helps(tmp_path):
    text = TASK.replace("3", "2") + "hardware: {gate_error: $error}\nsweep: {error: [0.01, 0.3]}\n"
    text += "protocols: {lab: {kind: circuit, registers: 2}}"
    result = cli("run", write(tmp_path, text), "--out", tmp_path / "out")
    assert result.stdout.count("no circuit beats doing nothing") == 1
    assert [row["two_qubit_gates"] for row in table(tmp_path / "out")] == ["1", "0"]
    assert verify_run(tmp_path / "out").rows == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("hardware.readout_error=1.5", "hardware.readout_error: must be in [0, 1]"),
        ("hardware={t1: 1, t2: 3}", "hardware: t2"),
        ("task.copies.dim=3", "qubit pairs"),
        ("protocols.a={kind: circuit, registers: 40}", "registers"),
        ("protocols.a={kind: ips, starts: pumping}", "a search starts only from trees"),
        ("sweep.operations=1", "results.csv has a column of this name"),
    ],
)
def test_refusals(tmp_path, change, message):
    result = cli("run", write(tmp_path, KNOWN), "--set", change, "--dry-run")
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
