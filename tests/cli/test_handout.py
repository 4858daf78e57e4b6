import shutil

import openqasm3
import pytest
from circuit_helpers import LAB, random_circuit
from run_helpers import cli, table, write

import lochtorch as lt
from lochtorch.circuits.file_format import write_circuit

DEMO = """\
task:
  kind: distillation
  copies:
    - {state: amplitude_damping, gamma: 0.2}
    - {state: depolarizing, gamma: 0.2}
protocols:
  best: {kind: locc, order: [A, B]}
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert cli("run", write(folder, DEMO), "--out", folder / "run").exit_code == 0
    return folder / "run" / table(folder / "run")[0]["file"]


def test_show_is_short_and_knows_the_row(saved):
    short, simple = (cli("show", saved, *flags).stdout for flags in ([], ["--simplify"]))
    for text in short, simple:
        assert "Row best" in text
        assert "fidelity 0.90294117" in text
        assert "A filters its first qubit with diag(1, 0.93933" in text
        assert "probability 0.76816" in text
    assert "Each party swaps its second qubit" in simple
    assert len(simple.splitlines()) < 20
    assert "K =" not in short
    assert "0.9393" in cli("show", saved, "--simplify", "--matrices").stdout


def test_export_gives_the_value_and_the_gates(saved, tmp_path):
    done = cli("export", saved, "--simplify", "--out", tmp_path / "new/a.qasm")
    assert "A: 4 two-qubit gates in the longest run, 1 ancilla." in done.stdout
    text = (tmp_path / "new/a.qasm").read_text("utf-8")
    assert "// Value: fidelity 0.90294117" in text
    openqasm3.parse(text)
    assert cli("export", saved, "--simplify").stdout == text
    assert "// Success: always." in cli("export", saved).stdout


def test_a_file_outside_its_run_has_no_task(saved, tmp_path):
    alone = shutil.copy(saved, tmp_path / "a.npz")
    assert "filters its first qubit" in cli("show", alone).stdout
    assert "not known outside a run" in cli("export", alone).stdout
    refused = cli("show", alone, "--simplify")
    assert (refused.exit_code, "must be in its run folder" in refused.stderr) == (2, True)
    stray = cli("show", shutil.copy(saved, saved.with_name("stray.npz")))
    assert (stray.exit_code, "no row" in stray.stderr) == (0, True)


def test_a_circuit_is_drawn_and_exported(tmp_path):
    write_circuit(random_circuit(LAB), tmp_path / "a.npz")
    assert "Circuit: 6 pairs" in cli("show", tmp_path / "a.npz").stdout
    assert "link qa[1], qb[1];" in cli("export", tmp_path / "a.npz").stdout


def test_a_refused_export_loses_nothing(saved, tmp_path):
    before = saved.read_bytes()
    assert cli("export", saved, "--out", saved).exit_code == 2
    assert saved.read_bytes() == before
    lt.Distillation([lt.states.isotropic(0.8, 3)]).do_nothing().save(tmp_path / "a.npz")
    refused = cli("export", tmp_path / "a.npz", "--out", write(tmp_path, "old", "a.qasm"))
    assert (refused.exit_code, "dimension 3" in refused.stderr) == (2, True)
    assert (tmp_path / "a.qasm").read_text() == "old"
    assert "is a folder" in cli("export", saved.parents[1]).stderr


@pytest.mark.parametrize("flags", [[], ["--simplify", "--matrices"]])
def test_a_run_folder_shows_its_best_row(saved, flags):
    text = cli("show", saved.parents[1], *flags).stdout
    assert text.startswith("Best row: best, with fidelity 0.9029411")
    assert f"File: {saved}\n\n{cli('show', saved, *flags).stdout}" in text


def test_the_other_files_are_listed_even_if_the_best_is_gone(tmp_path):
    config = DEMO.replace("best: {kind: locc, order: [A, B]}", "{a: dejmps, b: bbpssw}")
    assert cli("run", write(tmp_path, config), "--out", tmp_path / "run").exit_code == 0
    for path in (tmp_path / "run/protocols").iterdir():
        path.unlink()
    shown = cli("show", tmp_path / "run")
    assert (shown.exit_code, "does not exist" in shown.stderr) == (2, True)
    assert all(row["file"] in shown.stdout + shown.stderr for row in table(tmp_path / "run"))
    assert "is not a run folder" in cli("show", tmp_path).stderr
