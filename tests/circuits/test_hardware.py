import dataclasses
import inspect
import pickle

import numpy as np
import pytest
import qutip
import torch
from circuit_helpers import NOISES, random_channel
from qiskit.quantum_info import Kraus

import lochtorch as lt
from lochtorch.circuits.hardware import Hardware
from lochtorch.config.faults import ConfigError
from lochtorch.config.hardware import HardwareSpec
from lochtorch.config.inputs import Inputs


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gate_error": 1.2}, r"gate_error must be in \[0, 1\]"),
        ({"gate_error": [0.1, 0.1, 0.1]}, "one for A and one for B"),
        ({"gate_error": {"A": 0.1}}, "once for A and once for B"),
        ({"gate_error": {"A": 0.1, "C": 0.1}}, "unknown party"),
        ({"message_error": {"A": 0.1, "B": np.nan}}, "message_error of B"),
        ({"readout_error": [0.1, 0.1, 0.1]}, "one for 0 and one for 1"),
        ({"gate": "iswap"}, "one of cz, cx"),
        ({"t1": 1, "t2": (2, 2.1)}, "at most 2 t1.* B has"),
        ({"t1": 0}, "above 0"),
        ({"pair_time": -1}, "at least 0"),
        ({"gate_channel": 0.9 * np.eye(4)}, "trace preserving"),
        ({"gate_channel": np.full((4, 4), np.nan)}, "trace preserving"),
        ({"gate_channel": np.eye(2)}, r"shape \(4, 4\)"),
        ({"gate_channel": "kraus.npy"}, "Kraus operators"),
        ({"gate_channel": np.eye(4), "gate_error": 0.1}, "has both"),
    ],
)
def test_impossible_hardware_is_refused(settings, message):
    with pytest.raises(lt.InputError, match=message):
        Hardware(**settings)


def test_hardware_is_a_value():
    hardware = Hardware(**NOISES["all"])
    copies = {pickle.loads(pickle.dumps(hardware)), dataclasses.replace(hardware), hardware}
    assert len(copies) == 1
    assert dataclasses.replace(Hardware()) == Hardware()


def test_it_says_how_lists_were_taken():
    hardware = Hardware(gate_error=[0.1, 0.2], readout_error=[0.1, 0.2])
    assert str(hardware) == (
        "gate_error 0.1 at A and 0.2 at B; readout_error 0.1 for 0, 0.2 for 1; "
        "average gate infidelity 0.075 at A and 0.15 at B"
    )
    assert "no qubit waits" in str(Hardware(t1=1))


def test_a_channel_comes_from_any_library():
    kraus = random_channel(0)
    for given in (torch.tensor(kraus), Kraus(list(kraus)), [qutip.Qobj(one) for one in kraus]):
        assert np.allclose(Hardware(gate_channel=given, control_qubit=1).kraus(1), kraus)


def test_a_rounded_channel_is_rescaled_with_a_warning():
    with pytest.warns(lt.LochtorchWarning, match="rescaled"):
        kraus = Hardware(gate_channel=random_channel(0).round(4)).kraus(0)
    assert np.abs((kraus.conj().mT @ kraus).sum(0) - np.eye(4)).max() < 1e-14


def test_the_config_has_every_key(tmp_path):
    assert list(HardwareSpec.model_fields) == list(inspect.signature(Hardware).parameters)
    given = {"gate": ["CX", "cz"], "readout_error": {"b": [0.1, "1/5"], "a": 0}, "t1": 3}
    expected = Hardware(gate=("cx", "cz"), readout_error=((0, 0), (0.1, 0.2)), t1=3)
    assert HardwareSpec.parse(given).build(Inputs(tmp_path)) == expected


@pytest.mark.parametrize(
    "given",
    [{"gate_error": 2}, {"gate_error": {"A": 0}}, {"readout_error": [0]}, {"t1": 1, "t2": 3}],
)
def test_the_config_refuses_impossible_hardware(given, tmp_path):
    with pytest.raises(lt.InputError):
        HardwareSpec.parse(given).build(Inputs(tmp_path))


def test_the_config_reads_a_channel_and_hashes_its_file(tmp_path):
    spec, hashes = HardwareSpec.parse({"gate_channel": {"A": "kraus.npy", "B": None}}), set()
    for seed in range(2):
        np.save(tmp_path / "kraus.npy", random_channel(seed))
        inputs = Inputs(tmp_path)
        assert spec.build(inputs) == Hardware(gate_channel={"A": random_channel(seed), "B": None})
        hashes.add(inputs.fingerprint(spec))
    assert len(hashes) == 2
    shared = HardwareSpec.parse({"gate_channel": {"path": "kraus.npy"}}).build(inputs)
    assert shared == Hardware(gate_channel=random_channel(1))


@pytest.mark.parametrize(
    ("key", "value"),
    [("gate_error", 1.5), ("t2", 0.0), ("pair_time", -1.0), ("gate", "iswap"), ("t1", [1, 2, 3])],
)
def test_a_config_and_the_library_refuse_in_the_same_words(key, value):
    with pytest.raises(lt.InputError) as library:
        Hardware(**{key: value})
    with pytest.raises(ConfigError) as config:
        HardwareSpec.parse({key: value})
    assert config.value.place == (key,)
    assert f"{key} {config.value.cause}" == str(library.value)
