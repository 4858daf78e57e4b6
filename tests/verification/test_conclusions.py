"""No claim may rest on rounding."""

import dataclasses

import numpy as np
import pytest
from folder_helpers import PAIRS, folder, printed
from run_helpers import cli, table, write

import lochtorch as lt
from lochtorch.protocols.file_format import ProtocolData, read_protocol, write_protocol
from lochtorch.verification.verify import verify_run
from lochtorch.views.report import print_report

ONE_WAY = "bounds: {a: {kind: one_way, sender: A}, b: {kind: one_way, sender: B}}\n"


def run(tmp_path, text):
    result = cli("run", write(tmp_path, text), "--out", tmp_path / "out")
    assert result.exit_code == 0, result.stderr
    return result.stdout, table(tmp_path / "out"), verify_run(tmp_path / "out")


def filtering(tmp_path, passed):
    """A keeps the pair if her qubit passes the operator ``passed``."""
    weights, vectors = np.linalg.eigh(np.eye(2) - passed.conj().T @ passed)
    failed = vectors * np.sqrt(weights.clip(0)) @ vectors.conj().T
    step = np.stack([passed, failed])[None, :, None]
    data = ProtocolData((0,), (step,), (2, 2), (2, 2), np.array([True, False]))
    write_protocol(data, tmp_path / "p.npz")
    return "protocols: {mine: {kind: file, path: p.npz}}\nbounds: {ppt: ppt}\n"


def test_a_branch_that_never_happens_has_no_value(tmp_path):
    entries = filtering(tmp_path, np.outer([1, 0], [6, -7]) / np.sqrt(85))
    task = (
        "task: {kind: distillation, success: zero, copies: {state: ket, amplitudes: [7,14,6,12]}}"
    )
    text, rows, found = run(tmp_path, f"{task}\n{entries}")
    assert (float(rows[0]["value"]), float(rows[0]["success_probability"])) == (0, 0)
    assert "never succeeds" in text
    assert "optimal" not in text
    assert (found.rows, found.problems) == (2, [])


def test_a_value_too_rare_to_recompute_is_counted_apart(tmp_path):
    entries = filtering(tmp_path, 2e-6 * np.eye(2))
    task = "task: {kind: distillation, success: zero, copies: {state: bell}}"
    text, _, found = run(tmp_path, f"{task}\n{entries}")
    assert "optimal" not in text
    assert (found.rows, found.vague, found.problems) == (1, 1, [])
    assert "1 row verified; 1 row too rare to check" in cli("verify", tmp_path / "out").stdout


def test_rounded_operators_beat_nothing(tmp_path):
    hadamard = np.kron([[1, 1], [1, -1]], np.eye(2))[None, None, None] * 0.707106784
    data = ProtocolData((0, 1), (hadamard, hadamard), (4, 4), (2, 2), np.array([True]))
    write_protocol(data, tmp_path / "p.npz")
    task = "task: {kind: distillation, copies: {state: depolarizing, gamma: 0.2, repeat: 2}}\n"
    text, rows, found = run(tmp_path, task + ONE_WAY + "protocols: {h: {kind: file, path: p.npz}}")
    assert float(rows[0]["value"]) == pytest.approx(0.85, abs=1e-14)
    assert "beats" not in text
    assert (found.rows, found.problems) == (3, [])


def test_loading_moves_any_rounded_protocol_onto_isometries(tmp_path):
    task = lt.Distillation([lt.states.haar(0, (2, 3))] * 2)
    data = lt.LOCC("AB", kraus_rank=2).build(task, seed=1).to_data()
    rounded = dataclasses.replace(data, steps=tuple(step.round(9) for step in data.steps))
    write_protocol(rounded, tmp_path / "p.npz")
    with pytest.raises(lt.InputError, match="not complete"):
        read_protocol(tmp_path / "p.npz").check(1e-14)
    loaded = lt.load(tmp_path / "p.npz").to_data()
    loaded.check(1e-14)
    assert np.abs(loaded.steps[0] - data.steps[0]).max() < 1e-8


def test_margins_allow_for_rounding(tmp_path):
    values = {"mine": 0.9 + 2e-4 + 1e-12, "a": 0.9, "b": 0.9}
    config = PAIRS + ONE_WAY + "protocols: {mine: {kind: locc, order: AB}}"
    text = printed(print_report, folder(tmp_path, config, lambda name, _: values[name]))
    assert "beats every one-round protocol by 1e-4" in text


def test_a_bound_below_doing_nothing_fails(tmp_path):
    directory = folder(tmp_path, PAIRS + "bounds: {ppt: ppt}", lambda *_: 0.7)
    assert "BELOW DOING NOTHING" in printed(print_report, directory)
    assert "is below doing_nothing" in "\n".join(verify_run(directory).problems)


def test_a_tiny_floor_excuses_no_bound(tmp_path):
    task = PAIRS.replace("}]}", "}], success: zero, min_success_probability: 1e-15}")
    _, rows, found = run(tmp_path, task + "bounds: {ppt: ppt}")
    assert (found.rows, found.problems) == (1, [])
    path = tmp_path / "out/results.csv"
    path.write_text(path.read_text().replace(f"upper_bound,{rows[0]['value']}", "upper_bound,0.99"))
    assert "value is 0.99, but recomputing" in "\n".join(verify_run(tmp_path / "out").problems)


def test_a_stored_row_of_rounded_operators_is_computed_again(tmp_path, monkeypatch):
    step = np.eye(2)[None, None, None] * (1 + 4e-9)
    write_protocol(
        ProtocolData((0,), (step,), (2, 2), (2, 2), np.array([True])), tmp_path / "p.npz"
    )
    text = "task: {kind: distillation, copies: {state: isotropic, fidelity: 0.8}}\n"
    text += "protocols: {mine: {kind: file, path: p.npz}}"
    with monkeypatch.context() as patch:
        patch.setattr(ProtocolData, "exact", lambda data: data)
        assert run(tmp_path, text)[2].problems
    for said in "1 row computed", "1 kept from before":
        printed_text, _, found = run(tmp_path, text)
        assert (said in printed_text, found.problems) == (True, [])
