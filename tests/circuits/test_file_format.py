import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest
from circuit_helpers import NOISES, differing_task, random_circuit

import lochtorch as lt
from lochtorch.archive import read_archive, write_archive
from lochtorch.circuits.file_format import is_circuit_file, read_circuit
from lochtorch.circuits.hardware import Hardware
from lochtorch.circuits.loading import load
from lochtorch.circuits.protocol import CircuitProtocol

SAMPLE = Path(__file__).parent / "data" / "format_1.npz"


def test_the_sample_of_format_1_opens_whole():
    circuit, task = load(SAMPLE), differing_task()
    assert circuit.hardware.readout_error == ((0.02, 0.11), (0.05, 0.05))
    assert [x.item() for x in task.assess(circuit)] == pytest.approx(
        (0.260811805187, 0.033790570208), abs=1e-10
    )


def test_a_circuit_survives_its_file_and_a_pickle(tmp_path):
    data = random_circuit(Hardware(**NOISES["all"]))
    CircuitProtocol(data).save(tmp_path / "circuit.npz")
    pickled = pickle.loads(pickle.dumps(CircuitProtocol(data))).to_data()
    for copy in (read_circuit(tmp_path / "circuit.npz"), pickled):
        assert (copy.operations, copy.hardware) == (data.operations, data.hardware)
        assert np.array_equal(copy.unitaries, data.unitaries)


def test_circuits_and_trees_are_told_apart(tmp_path):
    lt.textbook.dejmps().save(tmp_path / "tree.npz")
    assert is_circuit_file(SAMPLE) and not is_circuit_file(tmp_path / "tree.npz")
    with pytest.raises(lt.InputError, match="not a circuit file"):
        read_circuit(tmp_path / "tree.npz")


def steps(*entries):
    return {"operations": [{"kind": kind, "registers": list(where)} for kind, *where in entries]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 3}, "newer"),
        ({"output": 3}, "different registers"),
        ({"output": 0, "outputs": [0]}, "both `output` and `outputs`"),
        *(({"outputs": bad}, "different registers") for bad in ([3], [], [0, 0], 0, [[0]], [True])),
        ({"twirled": 1}, "true or false"),
        ({"registers": 400}, "from 1 to 128"),
        ({"registers": True}, "from 1 to 128"),
        ({"hardware": {"gate_error": 2}}, "gate_error"),
        ({"hardware": {"colour": 2}}, "must have keys"),
        ({"operations": None}, "needs the list"),
        ({"operations": [3]}, "operation 0"),
        (steps(("gate", 0, "1")), "operation 0"),
        (steps(("swap", 0, 1)), "must be one of"),
        (steps(("gate", 0, 0)), "must name 2"),
        (steps(("gate", 0, 3)), "must name 2"),
        (steps(("measure", 1), ("gate", 0, 1)), "not refilled"),
        (steps(("measure", 0)), "ends empty"),
        (steps(("local", 0)), "shape"),
        ({"operations": [{"kind": "measure", "registers": [1], "keep": []}]}, "cannot keep"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, message):
    meta, arrays = read_archive(SAMPLE, "circuit file")
    write_archive(tmp_path / "bad.npz", meta | change, arrays)
    with pytest.raises(lt.InputError, match=message):
        read_circuit(tmp_path / "bad.npz")


def test_gates_are_refused_or_moved_onto_unitaries(tmp_path):
    data = read_circuit(SAMPLE)
    for factor in (1.001, np.nan):
        with pytest.raises(lt.InputError, match="unitary"):
            CircuitProtocol(dataclasses.replace(data, unitaries=data.unitaries * factor))
    nearly = dataclasses.replace(data, unitaries=data.unitaries * (1 + 1e-9))
    CircuitProtocol(nearly).save(tmp_path / "nearly.npz")
    assert np.abs(read_circuit(tmp_path / "nearly.npz").unitaries - data.unitaries).max() < 1e-14
