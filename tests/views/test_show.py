import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from folder_helpers import printed

import lochtorch as lt
from lochtorch.protocols.file_format import ProtocolData, write_protocol
from lochtorch.views.show import describe, show_protocol


def test_the_tree_has_operators_verdicts_and_labels():
    text = printed(show_protocol, Path(__file__).parents[1] / "protocols/data/format_1.npz")
    for part in [
        "A 2 -> 2, B 3 -> 3",
        "A measures with 2 outcomes",
        "0.8000i",
        "B applies a unitary (step_1, 3 -> 3, fixed)",
        "history [0]: success, keep",
        "history [1]: failure, discard",
    ]:
        assert part in text
    assert "Abridged" not in text


def test_wide_matrices_lose_no_entry_at_80_columns(tmp_path):
    task = lt.Distillation([lt.states.gadc(0.1)] * 3)
    data = lt.IPS(outcomes=1).build(task).to_data()
    write_protocol(dataclasses.replace(data, labels=("[red]\x1b",)), tmp_path / "a.npz")
    text = printed(show_protocol, tmp_path / "a.npz")
    assert all(f"{entry.imag:+.4f}i" in text for entry in data.steps[1].flat)
    assert max(map(len, text.splitlines())) <= 80
    assert "[red]\\x1b" in text


@pytest.mark.parametrize(("steps", "outcomes"), [(2, 256), (18, 2)])
def test_a_huge_tree_is_abridged(tmp_path, steps, outcomes):
    step = np.eye(outcomes, dtype=complex).reshape(1, outcomes, 1, 1, outcomes)
    success = np.arange(outcomes**steps) == outcomes**steps - 1
    dims = (outcomes,) * steps, (1,) * steps
    write_protocol(
        ProtocolData(tuple(range(steps)), (step,) * steps, *dims, success), tmp_path / "a"
    )
    text = printed(show_protocol, tmp_path / "a")
    assert "Abridged" in text
    assert len(text.splitlines()) < 2000
    assert "history [255, 255]: success" in text or steps > 2


def test_a_protocol_without_steps(tmp_path):
    write_protocol(ProtocolData((), (), (4, 4), (2, 2), np.ones(1, bool)), tmp_path / "a.npz")
    assert "history []: success" in printed(show_protocol, tmp_path / "a.npz")


H = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
X, ONE, CNOT = np.array([[0, 1], [1, 0]]), np.eye(2), np.eye(4)[[0, 1, 3, 2]]
BELL = CNOT @ np.kron(H, ONE)


def said(operators, kept=2):
    """The description of one step by A, with one Kraus operator for each outcome."""
    step = np.array(operators, complex)[None, :, None]
    success = np.ones(len(operators), bool)
    return "\n".join(describe(ProtocolData((0,), (step,), (step.shape[4],), (kept,), success)))


def projectors(basis):
    return [np.outer(ket, ket.conj()) for ket in basis.T]


@pytest.mark.parametrize(
    ("operators", "kept", "expected"),
    [
        ([np.kron(ONE, H)], 2, "A does nothing but keep its first qubit."),
        ([np.eye(4)[[0, 2, 1, 3]]], 2, "A swaps its second qubit into first place."),
        ([np.eye(4)[[0, 2, 1, 3]]], 4, "A swaps its qubits."),
        ([np.eye(9)[np.arange(9).reshape(3, 3).T.ravel()]], 3, "swaps its second qutrit"),
        ([np.eye(4)[:, :2]], 2, "A discards what it holds, and prepares |0>."),
        ([np.eye(6)], 2, "A does nothing but keep its first qubit."),
        ([np.kron(1j * X, ONE)], 2, "A applies the Pauli X to its first qubit."),
        ([np.kron(ONE, H)], 4, "A applies the Clifford gate H to its second qubit."),
        ([CNOT], 4, "Clifford operation that takes XX to XI, ZI to ZI, IX to IX, ZZ to IZ."),
        ([np.diag([1, 1, 1, 1j])], 4, "A applies a unitary."),
        (
            [np.diag([1, 0.6, 1, 0.6]), np.diag([0, 0.8, 0, 0.8])],
            2,
            "second qubit with diag(1, 0.6).",
        ),
        ([np.diag([0.8, 0]) @ H, np.diag([0.6, 1]) @ H], 2, "diag(0.6, 1) in the X basis"),
        ([np.kron(ONE, p) for p in projectors(H)], 2, "measures its second qubit in the X basis"),
        (projectors(BELL), 1, "A measures its qubits in the Bell basis."),
        ([np.diag([0, 1, 1, 0]), np.diag([1, 0, 0, 1])], 2, "ZZ of its qubits.\nIf A gets 0 (-1)"),
        ([0.6 * ONE, 0.8 * X], 2, "A tosses a coin.\nIf A gets 0 (chance 0.36)"),
    ],
)
def test_operations_are_named(operators, kept, expected):
    assert expected in said(operators, kept)


def test_each_branch_has_its_figures():
    task = lt.Distillation([lt.states.isotropic(0.7)] * 2, "agree")
    text = "\n".join(describe(lt.textbook.bbpssw(), task))
    assert text.count("success, probability 0.34, fidelity 0.735294.") == 2
    assert text.count("failure, probability 0.16.") == 2


@pytest.mark.parametrize(
    "task",
    [
        lt.Discrimination([[1, 0, 0, 1], [0, 1, 1j, 0], [1, 1, 0, 0]], [0.5, 0.3, 0.2]),
        lt.CoherentInformation([lt.states.gadc(0.2)], "reverse"),
        lt.Merging([1, 0, 0, 0, 0, 0, 1, 0]),
    ],
    ids=lambda task: task.quantity,
)
def test_the_branches_average_to_the_value(task):
    protocol = lt.LOCC("AB").build(task)
    text = "\n".join(describe(protocol, task, max_lines=50))
    figures = np.array(re.findall(r"probability (\S+), [a-z ]+ (\S+)\.$", text, re.M), float)
    assert figures[:, 0].sum() == pytest.approx(1, abs=1e-5)
    assert figures.prod(1).sum() == pytest.approx(task.evaluate(protocol).item(), abs=1e-5)


@pytest.mark.parametrize(("steps", "outcomes"), [(2, 256), (18, 2)])
def test_a_description_stays_short(steps, outcomes):
    step = np.eye(outcomes, dtype=complex).reshape(1, outcomes, 1, 1, outcomes)
    dims = (outcomes,) * steps, (1,) * steps
    data = ProtocolData(tuple(range(steps)), (step,) * steps, *dims, np.ones(outcomes**steps, bool))
    lines = describe(data)
    assert len(lines) < 40
    assert any("Abridged" in line for line in lines)


def probabilities(lines):
    return [float(x) for x in re.findall(r"success, probability ([^,]+),", "\n".join(lines))]


def test_the_likeliest_successes_come_first_and_survive_the_abridging():
    task = lt.Distillation([lt.states.amplitude_damping(0.4)] * 2)
    protocol = lt.LOCC("ABA", 3).build(task, seed=1)
    success = np.arange(27) % 4 > 0
    data = dataclasses.replace(protocol.to_data(), success=success)
    odds = protocol(task.copies).diagonal(0, 1, 2).sum(1).real.numpy(force=True)
    likeliest = np.sort(odds[success])[::-1]

    whole = describe(data, task, max_lines=1000)
    assert probabilities(whole)[0] == pytest.approx(likeliest[0], rel=1e-5)
    assert len(probabilities(whole)) == success.sum() and "Abridged" not in whole[-1]
    assert any(": failure" in line for line in whole)

    *lines, last = describe(data, task, max_lines=24)
    shown = sorted(probabilities(lines), reverse=True)
    assert len(lines) <= 24 and not any("failure" in line for line in lines)
    assert len(shown) > 1 and shown == pytest.approx(likeliest[: len(shown)], rel=1e-5)
    rest = [float(x) for x in re.findall(r"probability ([\d.]*\d)", last)]
    assert rest == pytest.approx([likeliest[len(shown) :].sum(), odds[~success].sum()], rel=1e-5)


def test_a_filter_passes_where_the_protocol_succeeds():
    step = np.array([np.diag([0.8, 0]), np.diag([0.6, 1])], complex)[None, :, None]
    lines = describe(ProtocolData((0,), (step,), (2,), (2,), np.array([True, False])))
    assert lines[:2] == ["A filters its qubit with diag(0.8, 0).", "If A gets 0 (passes):"]


def test_the_copies_that_are_taken_have_the_users_numbers():
    pairs = [lt.states.isotropic(fidelity) for fidelity in (0.5, 0.7, 0.5, 0.7, 0.5)]
    data = dataclasses.replace(lt.textbook.bbpssw().to_data(), copies=(1, 3))
    text = "\n".join(describe(data, lt.Distillation(pairs, "agree")))
    assert text.startswith("It takes copies 2 and 4 of 5, and discards the rest.")
    assert "probability 0.34, fidelity 0.735294" in text
    swap = np.eye(4, dtype=complex)[None, None, None, [0, 2, 1, 3]]
    data = ProtocolData((0, 1), (swap, swap), (4, 4), (2, 2), np.ones(1, bool), copies=(1, 4))
    assert "Each party keeps its qubit of copy 5." in describe(data, lt.Distillation(pairs))


def test_corrections_do_not_hide_that_the_parties_measure_at_once():
    look = np.array(projectors(H), complex)[None, :, None]
    correct = np.array([ONE, X, X, ONE], complex)[:, None, None]
    data = ProtocolData((0, 1, 2), (look, look, correct), (2, 2, 2), (1, 1, 2), np.ones(4, bool))
    assert describe(data, max_lines=30)[-1].startswith("The parties can measure at once")
    adaptive = np.array([projectors(H), projectors(ONE)], complex)[:, :, None]
    data = dataclasses.replace(data, steps=(look, adaptive, correct))
    assert "at once" not in "".join(describe(data, max_lines=30))
