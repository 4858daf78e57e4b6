"""Stored rows are found by these hashes, so no spelling of a value may change its own."""

import pytest

from lochtorch.config import document
from lochtorch.config.inputs import Inputs
from lochtorch.config.sections import Config

CONFIG = """
task: {{kind: distillation, copies: {{state: {state}}}}}
hardware: {hardware}
protocols: {{row: {{kind: {entry}}}}}
"""
MATRIX = b"1,0,0,0\n0,1,0,0\n0,0,1,0\n0,0,0,1\n"


@pytest.mark.parametrize(
    ("state", "hardware", "entry", "key"),
    [
        ("bell", "{}", "dejmps", "5063ec6d"),
        ("bell", "{gate_error: 0, gate: ' CZ', t1: null, pair_time: -0.0}", "dejmps", "5063ec6d"),
        (
            "bell",
            "{gate_error: 1/100, message_error: '0.5', t1: 3, gate_time: 1}",
            "dejmps",
            "be69b34b",
        ),
        ("bell", "{readout_error: 0.1, gate: CX}", "dejmps", "1eef7355"),
        ("bell", "{readout_error: [0.1, 1/10], gate: [cx, cx]}", "dejmps", "2d8885f4"),
        ("bell", "{readout_error: [[0, 1], 0], t2: {b: 2, a: null}}", "dejmps", "c58e085d"),
        ("bell", "{gate_channel: k.csv}", "dejmps", "3993ef8c"),
        ("bell", "{gate_channel: [null, {path: k.csv}]}", "dejmps", "c24e98ab"),
        (
            "isotropic, fidelity: 1, dim: '3'",
            "null",
            "ips, outcomes: 6/2, kraus_rank: Full",
            "789deaea",
        ),
        (
            "bell_diagonal, weights: [1/2, '0.5', 0, -0.0], align: yes",
            "null",
            "locc, order: 'b, a'",
            "32fdb085",
        ),
        ("haar, seed: 9223372036854775807, dims: [2.0, 2]", "null", "auto, effort: 2", "a3d029f2"),
        ("ket, amplitudes: [1, 0, 0, 1+2i], among: ab", "null", "ips", "95693fc2"),
        ("file, path: k.csv, repair: on", "null", "ips", "d3c2f818"),
    ],
)
def test_a_row_keeps_its_key(tmp_path, state, hardware, entry, key):
    (tmp_path / "k.csv").write_bytes(MATRIX)
    text = CONFIG.format(state=state, hardware=hardware, entry=entry)
    config = Config(document.parse(text, "c.yaml"), Inputs(tmp_path))
    assert config.key(0, "row").hex().startswith(key)
