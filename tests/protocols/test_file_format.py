import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

from lochtorch.errors import InputError
from lochtorch.protocols.file_format import ProtocolData, read_protocol, write_protocol

FORMAT_1 = Path(__file__).parent / "data" / "format_1.npz"


def test_a_file_of_format_1_opens():
    """The fixture is never written again: every later release must read it as it is."""
    data = read_protocol(FORMAT_1)
    assert (data.parties, data.dims_in, data.dims_out) == ((0, 1), (2, 3), (2, 3))
    assert (data.fixed, data.labels) == ((1,), ("keep", "discard"))
    assert data.success.tolist() == [True, False]
    np.testing.assert_array_equal(data.steps[0][0, :, 0], [np.diag([0.6, 1]), np.diag([0.8j, 0])])
    np.testing.assert_array_equal(data.steps[1][1, 0, 0], np.roll(np.eye(3), 1, axis=0) * 1j)


def test_numpy_alone_reads_what_is_written(tmp_path):
    data = dataclasses.replace(read_protocol(FORMAT_1), fixed=(), labels=None)
    write_protocol(data, tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as file:
        assert file.files == ["meta", "step_0", "step_1", "success"]
        meta = {"format": 1, "dims_in": [2, 3], "dims_out": [2, 3], "parties": [0, 1]}
        assert json.loads(str(file["meta"])) == meta
        np.testing.assert_array_equal(file["step_1"], data.steps[1])


def test_a_protocol_may_have_no_steps(tmp_path):
    write_protocol(ProtocolData((), (), (4, 6), (2, 2), np.ones(1, bool)), tmp_path / "a.npz")
    assert read_protocol(tmp_path / "a.npz").steps == ()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": 2}, "format 2, which is newer"),
        ({"format": "1"}, "positive integer"),
        ({"parties": [0, 2]}, "indices from 0 to 1"),
        ({"parties": [0]}, "there is also step_1"),
        ({"parties": [0, 1, 1]}, "step_2 is missing"),
        ({"dims_in": [2, 2]}, "step_1 must act on the dimension 2"),
        ({"dims_in": [2, 3.0]}, "list of integers"),
        ({"dims_out": [2, 2]}, "multiple of its output dimension"),
        ({"dims_out": [2, 0]}, "positive"),
        ({"dims_out": [2]}, "same 1 to 26 parties"),
        ({"fixed": [5]}, "fixed must hold indices"),
        ({"labels": ["one"]}, "one text for each of the 2 histories"),
        ({"success": np.ones(3, bool)}, "over the 2 histories"),
        ({"success": np.ones(2)}, "boolean"),
        ({"step_1": np.eye(3)}, r"shape \(H, S, T"),
        ({"step_1": np.tile(np.eye(3), (3, 1, 1, 1, 1))}, "each of the 2 earlier histories"),
        ({"step_1": np.eye(3)[None, None, None] * 1.001}, "off by 0.002"),
        ({"step_1": np.eye(3)[None, None, None] * 1e200}, "not complete"),
        ({"step_1": np.full((1, 1, 1, 3, 3), np.nan)}, "finite"),
        ({"step_1": np.full((1, 1, 1, 3, 3), "1")}, "numeric"),
    ],
)
def test_a_damaged_file_names_the_cause(tmp_path, changes, cause):
    with np.load(FORMAT_1) as file:
        arrays = dict(file)
    meta = json.loads(str(arrays.pop("meta")))
    for key, value in changes.items():
        (arrays if key in arrays else meta)[key] = value
    np.savez(tmp_path / "a.npz", meta=json.dumps(meta), **arrays)
    with pytest.raises(InputError, match=f"a.npz: .*{cause}"):
        read_protocol(tmp_path / "a.npz")


def test_an_incomplete_protocol_is_not_written(tmp_path):
    data = read_protocol(FORMAT_1)
    with pytest.raises(InputError, match="step_0 is not complete"):
        write_protocol(
            dataclasses.replace(data, steps=(data.steps[0] / 2, data.steps[1])), tmp_path / "a"
        )
    assert not list(tmp_path.iterdir())
