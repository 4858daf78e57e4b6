import dataclasses
from pathlib import Path

import numpy as np
import pytest
from folder_helpers import printed

import lochtorch as lt
from lochtorch.protocols.file_format import ProtocolData, write_protocol
from lochtorch.views.show import show_protocol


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
