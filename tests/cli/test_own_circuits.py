from pathlib import Path

import numpy as np
import pytest
from run_helpers import cli, table, verdict

import lochtorch as lt

HALF = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[3]; creg c[2];\n'
SINGLE = HALF + "cx q[0], q[1]; measure q[1] -> c[0];\n"
DOUBLE = HALF + "cx q[0],q[1]; cx q[2],q[1]; h q[2]; measure q[1] -> c[0]; measure q[2] -> c[1];\n"
CONFIG = """
task: {kind: distillation, copies: {state: isotropic, fidelity: 0.9, repeat: 3}, success: agree}
hardware: {gate_error: 0.01, readout_error: 0.01}
protocols:
  mine: {kind: file, path: mine.qasm}
  better: {kind: file, path: mine.qasm, hardware: {gate: cx}}
  known: dejmps
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("rho.npy", lt.states.isotropic(0.9).numpy())
    Path("mine.qasm").write_text(DOUBLE)


def said(*arguments, code=0):
    result = cli(*arguments)
    assert result.exit_code == code, result.stderr
    return " ".join((result.stdout + result.stderr).split())


def values(folder):
    return {row["name"]: float(row["value"]) for row in table(Path(folder))}


def test_a_config_scores_a_file_and_again_once_it_is_edited():
    Path("c.yaml").write_text(CONFIG)
    assert "mine.qasm: one party's half on q[0:2]" in said("run", "c.yaml", "--out", "lab")
    assert values("lab")["mine"] == pytest.approx(0.948653, abs=5e-7)
    assert values("lab")["better"] > 0.955
    Path("mine.qasm").write_text(SINGLE)
    assert verdict("lab") == "3 rows verified.\n"
    assert "2 rows computed, 1 kept" in said("run", "c.yaml", "--out", "lab")
    assert values("lab")["mine"] == pytest.approx(0.916597, abs=5e-7)
    assert verdict("lab") == "3 rows verified.\n"
    assert "--prune" in said("run", "c.yaml", "--out", "lab", "--set", "hardware.t1=9", code=2)


def test_show_says_how_a_file_was_read():
    text = said("show", "mine.qasm")
    assert "output q[0]" in text and "3 pairs in 3 registers, with 2 two-qubit gates" in text


def test_options_that_do_not_fit():
    text = said("distill", "rho.npy", "--gate-error", 0.01, "--gate-infidelity", 0.01, code=2)
    assert "--gate-error or --gate-infidelity, but not both" in text
    text = said("distill", "rho.npy", "--copies", 2, "--compare", "mine.qasm", code=2)
    assert "mine.qasm needs 3 copies, but the task has 2: give --copies 3" in text
    assert text.endswith("or a file for each")


@pytest.mark.slow
def test_distill_compares():
    Path("short.qasm").write_text(SINGLE)
    noise = "--gate-infidelity", 0.0075, "--readout-error", 0.01, "--registers", 2
    files = "--compare", "mine.qasm", "--compare", "short.qasm"
    text = said("distill", "rho.npy", *noise, *files, "--effort", 0.05, "--out", "lab")
    assert "mine.qasm on your hardware 0.94865" in text
    assert "short.qasm on your hardware 0.91659" in text
    assert "below mine.qasm: try more --registers" in text
    assert text.rpartition(" lab ")[2].startswith(
        "On your hardware, mine.qasm raises the fidelity from 0.9000 to 0.9487"
    )
    assert verdict("lab") == f"{len(values('lab'))} rows verified.\n"


def test_an_exported_experiment_says_how_its_links_get_noise():
    assert '["link", "link^1"]' in said("export", "mine.qasm", "--experiment", "ZZ", "-o", "e.qasm")
