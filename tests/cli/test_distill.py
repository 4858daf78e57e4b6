import numpy as np
import pytest
from run_helpers import cli, table, verdict

import lochtorch as lt

SINGLET = np.outer([0, 1, -1, 0], [0, 1, -1, 0]) / 2


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("rho $1.csv", 0.8 * SINGLET + 0.05 * np.eye(4), delimiter=",")
    np.savetxt("bad.csv", np.diag([1.2, 0, 0, -0.2]), delimiter=",")
    np.save("qutrits.npy", lt.states.maximally_entangled(3).numpy())


def distill(*arguments):
    result = cli("distill", *arguments)
    assert (result.exit_code, result.stderr) == (0, "")
    return " ".join(result.stdout.split())


def test_from_a_file_to_a_verified_optimum_and_a_circuit(tmp_path):
    text = distill("rho $1.csv", "--out", "lab")
    for line in (
        "rho $1.csv: 4 x 4 matrix",
        "one pair as it is 0.05000000",
        "one pair after local unitaries 0.85000000",
        "DEJMPS on aligned copies 0.88414634 0.820000",
        "best protocol found 0.884146",
        "upper bound (separable) 0.884146",
        "from 0.8500 to 0.8841, and that is optimal",
    ):
        assert line in text
    noise = "--gate-error", 0.01, "--readout-error", 0.01
    text = distill("rho $1.csv", "--out", "lab", "--registers", 2, *noise)
    assert text.rpartition(" lab ")[2].startswith("On your hardware, the best circuit raises")
    assert (
        text.index("With ideal operations") < text.index("protocol is in") < text.index("History")
    )
    assert "2 rows computed, 4 kept from before" in text
    values = {row["name"]: float(row["value"]) for row in table(tmp_path / "lab")}
    assert values["noisy_dejmps"] - 1e-9 < values["circuit"] < values["best"]
    assert verdict("lab") == "6 rows verified.\n"
    report = cli("run", "lab/config.yaml", "--out", "lab").stdout
    assert "6 kept from before" in report
    assert "On the noisy hardware, the row " in report.splitlines()[-2]


@pytest.mark.slow
def test_several_floors_draw_the_trade_off(tmp_path):
    floors = "--min-probability", 0.5, "--min-probability", 1
    text = distill("rho $1.csv", "rho $1.csv", *floors, "--effort", 0.2)
    assert "Nothing was found that beats one pair" in text
    (folder,) = tmp_path.glob("runs/*")
    best = [float(row["value"]) for row in table(folder) if row["name"] == "best"]
    assert best == pytest.approx([0.8841463, 0.85], abs=1e-6)
    assert (folder / "plot.png").exists()
    assert cli("verify", folder).exit_code == 0


@pytest.mark.slow
def test_the_curve_has_a_line_for_each_floor(tmp_path):
    text = distill("rho $1.csv", "--curve", "--effort", 0.02)
    # DEJMPS succeeds with 0.82, so at 0.9 it is mixed with one pair.
    assert "0.5 0.884146 0.884146 0.884146 0.820000" in text and "0.9 0.867284 0.867" in text
    assert "nothing was found that beats DEJMPS" in text
    (folder,) = tmp_path.glob("runs/rho-1_curve_effort=0.02")
    assert verdict(folder) == "40 rows verified.\n"


def test_qutrits_go_without_dejmps():
    text = distill("qutrits.npy", "--copies", 1)
    assert "DEJMPS" not in text
    assert "best protocol found 1.00000000" in text


def test_a_smaller_target():
    text = distill("qutrits.npy", "--copies", 1, "--target-dim", 2, "--effort", 0.01)
    assert "Target: a Bell pair" in text and "--target-dim" not in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["none.csv"], "error: none.csv"),
        (["rho $1.csv", "bad.csv"], "bad.csv: the matrix is not a state"),
        (["bad.csv"], "Add --repair"),
        (["bad.csv", "bad.csv", "--copies", 3], "there are 2 files and --copies is 3"),
        (["rho $1.csv", "--copies", 0], "--copies: must be a whole number of at least 1"),
        (["rho $1.csv", "--min-probability", 0], "--min-probability must be above 0"),
        (["rho $1.csv", "--gate-error", 2], "--gate-error: must be in [0, 1]"),
        (["rho $1.csv", "--dims", "2,3"], "need a state of dimension 6"),
        (["rho $1.csv", "--target-dim", 1], "--target-dim: must be a whole number of at least 2"),
        (["rho $1.csv", "--registers", 40], "registers"),
        (["qutrits.npy", "--gate-error", 0.01], "circuits are for qubit pairs"),
    ],
)
def test_bad_input_is_named_in_the_users_terms(tmp_path, arguments, message):
    result = cli("distill", *arguments)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert "task." not in result.stderr
    assert not (tmp_path / "runs").exists()
