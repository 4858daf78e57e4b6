import io
import re

import numpy as np
from circuit_helpers import LAB, NOISES, isotropic_task, random_circuit
from qiskit.circuit.library import UGate
from rich.console import Console

from lochtorch.circuits import textbook
from lochtorch.circuits.hardware import Hardware
from lochtorch.views.circuit import show_circuit


def shown(circuit, width=100):
    stream = io.StringIO()
    show_circuit(circuit, Console(file=stream, width=width))
    return stream.getvalue()


def test_double_selection_is_drawn_from_its_file(tmp_path):
    circuit = textbook.for_task("double_selection", isotropic_task(3), Hardware(gate="cx"))
    circuit.save(tmp_path / "circuit.npz")
    assert shown(tmp_path / "circuit.npz").splitlines()[:10] == [
        "Circuit: 3 pairs in 3 registers, with 2 two-qubit gates per party.",
        "Hardware: gate cx.",
        "",
        "q0  [1]--@---------------out",
        "         |",
        "q1  [2]--X--X--M",
        "            |",
        "q2  [3]-----@-----u1--M",
        "",
        "u1   A: H; B: H",
    ]


def test_a_long_circuit_wraps_and_loses_nothing():
    text = shown(textbook.for_task("pumping", isotropic_task(18), LAB).to_data(), 60)
    assert max(map(len, text.splitlines())) <= 60
    assert re.findall(r"\[(\d+)\]", text) == [str(copy) for copy in range(1, 19)]


def test_the_printed_angles_are_the_gates():
    data = random_circuit(Hardware(**NOISES["all"]))
    text = shown(data)
    printed = [UGate(*map(float, a.split(","))) for a in re.findall(r"U\(([-\d., ]+)\)", text)]
    for gate, unitary in zip(printed, data.unitaries.reshape(-1, 2, 2), strict=True):
        assert abs(np.vdot(gate.to_matrix(), unitary)) > 2 - 1e-7
    assert "M=1" in text and "CX at A and a CZ at B" in " ".join(text.split())
