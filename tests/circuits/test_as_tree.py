"""A circuit's ideal tree, against the circuit's own simulator."""

from dataclasses import replace

import pytest
from circuit_helpers import NOISES, differing_task, isotropic_task, random_circuit

import lochtorch as lt
from lochtorch.circuits import textbook
from lochtorch.circuits.as_tree import tree_of
from lochtorch.circuits.builder import Builder
from lochtorch.verification.circuit_simulator import simulate_circuit


def discarding_circuit(gate):
    """It discards an entangled register by a refill and another at the end, and keeps only 1."""
    builder = Builder(3, lt.Hardware(gate=gate))
    turns = iter(random_circuit(lt.Hardware()).unitaries)
    for control, target in ((0, 1), (1, 2), (2, 0)):
        builder.turn(control, next(turns))
        builder.cx(control, target)
    builder.refill(0)
    builder.cx(0, 1)
    builder.measure(1, keep=(1,))
    return builder.finish()


@pytest.mark.parametrize(
    "circuit",
    [
        random_circuit(lt.Hardware(**NOISES["all"])),
        discarding_circuit({"A": "cx", "B": "cz"}),
        Builder(1, lt.Hardware()).finish(),
    ],
)
def test_the_tree_is_the_circuit_without_its_noise(circuit):
    task, data = differing_task(circuit.pairs), tree_of(circuit)
    data.check()
    perfect = replace(circuit, hardware=lt.Hardware(gate=circuit.hardware.gate))
    expected = simulate_circuit(task, perfect)[:2]
    score = task.assess(lt.ProtocolTree.from_data(data), success=data.success)
    assert [part.item() for part in score] == pytest.approx(expected, abs=1e-12)


def test_a_tree_has_one_step_for_each_party_and_a_limit():
    data = tree_of(textbook.for_task("pumping", isotropic_task(8)).to_data())
    assert [step.shape for step in data.steps] == [(1, 128, 1, 2, 256)] * 2
    assert data.success.sum() == 128
    with pytest.raises(lt.TooLargeError):
        tree_of(textbook.for_task("pumping", isotropic_task(30)).to_data())
