"""Hardware as engineers hold it: each form against Aer, and none misread in silence."""

import dataclasses
import itertools

import numpy as np
import pytest
import qutip
import scipy.io
from circuit_helpers import differing_task, isotropic_task, random_channel, random_circuit
from qiskit import quantum_info as qi
from qiskit.circuit.library import CXGate, CZGate
from qiskit_aer import AerSimulator, noise
from run_helpers import cli, table, write

import lochtorch as lt
from lochtorch.circuits.export import to_qiskit
from lochtorch.circuits.hardware import GATES, Hardware
from lochtorch.circuits.protocol import CircuitProtocol
from lochtorch.config.hardware import HardwareSpec
from lochtorch.config.inputs import Inputs
from lochtorch.quantum.processes import process_kraus

MATRIX, OTHER = np.array([[0.99, 0.01], [0.03, 0.97]]), np.array([[0.93, 0.07], [0.02, 0.98]])
DAMPING = noise.amplitude_damping_error(0.1).expand(noise.pauli_error([("I", 1)]))
DEPOLARIZING = noise.depolarizing_error(0.01, 2)
RANDOM = qi.Kraus(list(random_channel(3)))
"""As Aer takes it, with the control as qubit 0."""
SWAP = np.eye(4)[[0, 2, 1, 3]]
CONTROL_FIRST = SWAP @ random_channel(3) @ SWAP
WHOLE = {"cz": RANDOM.dot(qi.Operator(CZGate())), "cx": RANDOM.dot(qi.Operator(CXGate()))}
ONE_DEPHASING = [np.sqrt(0.995) * np.eye(2), np.sqrt(0.005) * np.diag([1, -1])]
DEPHASING = np.array([np.kron(a, b) for a in ONE_DEPHASING for b in ONE_DEPHASING])
TASK = "task: {kind: distillation, copies: {state: isotropic, fidelity: 0.9, repeat: 2}}\n"
DEJMPS = TASK + "protocols: {known: dejmps}\nbounds: {}\n"


def dejmps(hardware, fidelity=0.9):
    task = isotropic_task(2, fidelity)
    return task.evaluate(lt.textbook_circuits.for_task("dejmps", task, hardware)).item()


def in_qutip(kraus):
    return qutip.kraus_to_super([qutip.Qobj(one, dims=[[2, 2]] * 2) for one in kraus])


def aer_output(circuit, copies, errors, matrices):
    """What Aer leaves of an exported circuit, whose measurements are put off to its end."""
    model, size = noise.NoiseModel(), len(copies)
    for party, error in enumerate(errors):
        for qubits in itertools.permutations(range(party * size, (party + 1) * size), 2):
            if error is not None:
                model.add_quantum_error(noise.QuantumError(error), ["cz", "cx"], qubits)
    program = circuit.copy_empty_like()
    for index, copy in enumerate(copies):
        weights, vectors = np.linalg.eigh(copy.numpy())
        kraus = [np.outer(ket, bra) for ket in (vectors * np.sqrt(weights)).T for bra in np.eye(4)]
        program.append(qi.Kraus(kraus), [size + index, index])
    for instruction in circuit.data:
        if instruction.name != "measure":
            program.append(instruction)
    program.save_density_matrix([q for i in reversed(range(size)) for q in (size + i, i)])
    simulator = AerSimulator(method="density_matrix", noise_model=model, max_parallel_threads=1)
    state = simulator.run(program, shots=1).result().data()["density_matrix"].data
    passing = (matrices[0] @ matrices[1].T).ravel()
    return np.einsum("iaja,a->ij", state.reshape(4, 16, 4, 16), np.kron(passing, passing))


def case(settings, errors=None, matrices=None):
    errors = errors if isinstance(errors, tuple) else (errors,) * 2
    return settings, errors, matrices or (np.eye(2),) * 2


BENCHMARKED = noise.depolarizing_error(0.04, 2)
WAYS = {
    "gate_error": case({"gate_error": 0.04}, BENCHMARKED),
    "gate_infidelity": case(
        {"gate_infidelity": 1 - qi.average_gate_fidelity(BENCHMARKED)}, BENCHMARKED
    ),
    "one of each": case(
        {"gate_infidelity": {"A": 0.03, "B": None}, "gate_error": [0, 0.01]},
        (BENCHMARKED, DEPOLARIZING),
    ),
    "rows": case({"readout_error": MATRIX}, None, (MATRIX, MATRIX)),
    "columns": case({"readout_error": MATRIX.T.tolist()}, None, (MATRIX, MATRIX)),
    "two matrices": case({"readout_error": [MATRIX, OTHER.T]}, None, (MATRIX, OTHER)),
    "rates": case({"readout_error": [[0.01, 0.03], [0.07, 0.02]]}, None, (MATRIX, OTHER)),
    "ReadoutError": case({"readout_error": noise.ReadoutError(OTHER)}, None, (OTHER, OTHER)),
    "ReadoutError at B": case(
        {"readout_error": [(0.01, 0.03), noise.ReadoutError(OTHER)]}, None, (MATRIX, OTHER)
    ),
    "QuantumError": case({"gate_channel": DAMPING, "control_qubit": 0}, DAMPING),
    "two QuantumErrors": case(
        {"gate_channel": [DEPOLARIZING, DAMPING], "control_qubit": 0}, (DEPOLARIZING, DAMPING)
    ),
    "two controls": case(
        {"gate_channel": [RANDOM, qi.Kraus(list(CONTROL_FIRST))], "control_qubit": [0, 1]}, RANDOM
    ),
    "Kraus operators": case({"gate_channel": CONTROL_FIRST}, RANDOM),
    "QuTiP": case({"gate_channel": in_qutip(CONTROL_FIRST)}, RANDOM),
    "process as operators": case(
        {"gate": ["cx", "cz"], "gate_process": [CONTROL_FIRST @ GATES[g] for g in ("cx", "cz")]},
        RANDOM,
    ),
    **{
        f"process in QuTiP {form.__name__}": case(
            {"gate": "cx", "gate_process": form(in_qutip(CONTROL_FIRST @ GATES["cx"]))}, RANDOM
        )
        for form in (qutip.to_super, qutip.to_choi, qutip.to_chi)
    },
    **{
        f"{gate} as {form.__name__}": case(
            {"gate": gate, "gate_process": form(WHOLE[gate]), "control_qubit": 0}, RANDOM
        )
        for gate, form in zip(
            itertools.cycle(GATES), (qi.Kraus, qi.PTM, qi.Choi, qi.Chi, qi.SuperOp, qi.Stinespring)
        )
    },
}


@pytest.mark.parametrize("way", WAYS)
def test_each_way_to_state_the_hardware_agrees_with_aer(way):
    settings, errors, matrices = WAYS[way]
    task, hardware = differing_task(3), Hardware(**settings)
    circuit = lt.textbook_circuits.for_task("double_selection", task, hardware)
    expected = aer_output(to_qiskit(circuit), task.copies, errors, matrices)
    assert np.abs(circuit.output(task).detach().numpy() - expected).max() < 1e-9
    infidelities = [0 if e is None else 1 - qi.average_gate_fidelity(e) for e in errors]
    assert hardware.average_gate_infidelity == pytest.approx(infidelities, abs=1e-12)


@pytest.mark.parametrize(
    ("fidelity", "gate", "readout", "output", "probability"),
    [(0.8, 0.05, 0.02, 0.7918830, 0.7236467), (0.95, 0.001, 0.005, 0.9636986, 0.9260347)],
)
def test_the_formula_of_sequence(fidelity, gate, readout, output, probability):
    """The values are those of the purification formula in the simulator SeQUeNCe 1.3.1."""
    task, matrix = isotropic_task(2, fidelity), [[1 - readout, readout], [readout, 1 - readout]]
    for hardware in (
        Hardware(gate_error=gate, readout_error=readout),
        Hardware(gate_infidelity=0.75 * gate, readout_error=matrix),
    ):
        circuit = lt.textbook_circuits.for_task("dejmps", task, hardware)
        assert task.evaluate(circuit).item() == pytest.approx(output, abs=6e-8)
        assert circuit.output(task).trace().real.item() == pytest.approx(probability, abs=6e-8)


def test_known_values():
    assert dejmps(Hardware(gate_error=0.01, readout_error=MATRIX)) == pytest.approx(0.9145, 1e-4)
    whole = qi.SuperOp(CZGate()).compose(DEPOLARIZING)
    assert dejmps(Hardware(gate_process=whole)) == pytest.approx(0.9186, 1e-4)
    assert dejmps(Hardware(gate_infidelity=0.01), 0.97) < 0.97
    assert dejmps(Hardware(gate_channel=DAMPING, control_qubit=0)) == pytest.approx(0.83898, 1e-5)
    with pytest.warns(lt.LochtorchWarning, match="Aer means qubit 0"):
        assert Hardware(gate_channel=DAMPING) == Hardware(gate_channel=DAMPING, control_qubit=1)
    assert dejmps(Hardware(gate_channel=DAMPING, control_qubit=1)) == pytest.approx(0.92137, 1e-5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gate_error": 0.99}, "gate_error is 0.99, above one half"),
        ({"gate_infidelity": 0.6}, "above one half"),
        ({"message_error": [0, 0.9]}, "message_error of B is 0.9"),
        ({"readout_error": [0.99, 0.97]}, "above one half"),
        ({"readout_error": [[0.99, 0.97], [0.98, 0.9]]}, "rows or columns sum to 1"),
        ({"readout_error": 1 - MATRIX}, "above one half"),
        ({"gate_channel": DEPHASING @ GATES["cz"]}, "nearer to CZ.*give it as gate_process"),
        ({"gate_channel": GATES["cx"]}, "nearer to CX.*give it as gate_process"),
        ({"gate_channel": np.eye(4)[::-1]}, "infidelity of 0.8, above one half"),
        ({"gate_channel": [qi.Operator(one) for one in RANDOM.data]}, "Aer means qubit 0"),
        ({"gate_channel": in_qutip(CONTROL_FIRST), "control_qubit": 0}, "counts as Qiskit does"),
        ({"gate_process": DEPOLARIZING}, "nearer to the identity.*give it as gate_channel"),
        ({"gate_process": GATES["cx"]}, "nearer to CX than to CZ.*Check gate"),
        ({"gate_process": CXGate(), "gate": "cx", "control_qubit": 1}, "Check control_qubit"),
    ],
)
def test_nothing_absurd_is_taken_in_silence(settings, message):
    with pytest.warns(lt.LochtorchWarning, match=message):
        Hardware(**settings)


def test_a_cx_shows_which_qubit_is_its_control():
    with pytest.warns(lt.LochtorchWarning, match="Qiskit's qubit 0, and was taken so"):
        hardware = Hardware(gate="cx", gate_process=WHOLE["cx"])
    assert hardware == Hardware(gate="cx", gate_process=WHOLE["cx"], control_qubit=0)


def measured(size):
    """A noisy CZ, with errors in its Pauli transfer matrix."""
    matrix = qi.PTM(qi.SuperOp(CZGate()).compose(DEPOLARIZING)).data.real.copy()
    matrix[1:] += size * np.random.default_rng(0).normal(size=(15, 16))
    return qi.PTM(matrix)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gate_error": 0.01, "gate_infidelity": 0.01}, "gate_error or gate_infidelity"),
        ({"gate_channel": np.eye(4), "gate_process": GATES["cz"]}, "has both"),
        ({"gate_infidelity": 0.99}, "for a gate fidelity F"),
        ({"gate_error": DEPOLARIZING}, "is a gate_channel"),
        ({"readout_error": [[0.99, 0.05], [0.03, 0.9]]}, "rows or columns that sum to 1"),
        ({"gate_channel": noise.NoiseModel()}, "Give the QuantumError"),
        ({"control_qubit": 2}, "0 or 1"),
        ({"readout_error": {"A": [[0.9, 0.2], [0.3, 0.9]], "B": 0}}, "of A must have rows or"),
        ({"readout_error": noise.ReadoutError(np.kron(MATRIX, OTHER))}, "of one qubit"),
        ({"gate_channel": np.moveaxis(DEPHASING, 0, 2)}, "last axis counts them"),
        ({"gate_channel": CONTROL_FIRST.mT}, "stored transposed"),
        ({"gate_channel": noise.depolarizing_error(0.01, 1)}, r"shape \(4, 4\)"),
        ({"gate_process": measured(0).data}, "16 x 16 matrix does not say"),
        ({"gate_process": measured(0.3)}, "not completely positive.*Check its kind"),
        ({"gate_process": qi.Kraus(measured(1e-3)).data}, "left and right operators"),
    ],
)
def test_refusals_name_the_cause(settings, message):
    with pytest.raises(lt.InputError, match=message):
        Hardware(**settings)


@pytest.mark.parametrize("form", [qi.PTM, qi.Choi, qi.Chi, qi.SuperOp, qi.Kraus, "qutip"])
def test_a_measured_process_becomes_the_nearest_channel(form):
    given = measured(0.003)
    if form == "qutip":
        process = qutip.Qobj(qi.SuperOp(given).data, dims=[[[2, 2]] * 2] * 2, superrep="super")
    else:
        process = form(given)
    with pytest.warns(lt.LochtorchWarning, match="not completely positive.*nearest channel"):
        hardware = Hardware(gate_process=process, control_qubit=1)
    assert hardware.gate_channel[0] == hardware.gate_channel[1]
    nearest = qi.Choi(qi.Kraus(list(hardware.kraus(0) @ GATES["cz"])))
    assert nearest.is_cptp()
    # No channel lies beyond the plane through the projection.
    others = [
        measured(0),
        qi.Operator(CZGate()),
        *(qi.random_quantum_channel(4, seed=s) for s in (1, 2)),
    ]
    for other in others:
        away = (qi.Choi(given) - nearest).data
        assert np.vdot(away, qi.Choi(other).data - nearest.data).real < 1e-10


def test_a_channel_may_change_the_dimension():
    channel = qi.random_quantum_channel(2, 3, seed=0)
    kraus = process_kraus("channel", channel)
    assert qi.Choi(qi.Kraus(list(kraus))) == qi.Choi(channel)
    again = process_kraus(
        "channel", sum(qutip.sprepost(k, k.dag()) for k in map(qutip.Qobj, kraus))
    )
    assert qi.Choi(qi.Kraus(list(again))) == qi.Choi(channel)


def test_the_infidelity_can_be_read_and_does_not_stick():
    hardware = Hardware(gate_infidelity=0.015)
    assert hardware.gate_infidelity == pytest.approx((0.015, 0.015))
    assert Hardware(gate_infidelity=hardware.gate_infidelity) == hardware
    assert dataclasses.replace(hardware) == hardware
    assert dataclasses.replace(hardware, gate_error=0.0) == Hardware()
    assert dataclasses.replace(hardware, gate_error=0.04).gate_infidelity == (0.03, 0.03)
    noisy = Hardware(gate_channel=DEPOLARIZING)
    assert dataclasses.replace(noisy, gate_channel=None) == Hardware()
    assert dataclasses.replace(Hardware(), gate_channel=DEPOLARIZING) == noisy


def test_left_and_right_operators_are_named_as_such(tmp_path):
    lossy = qi.Kraus(qi.PTM(0.98 * measured(1e-3).data)).data
    with pytest.raises(lt.InputError, match="left and right operators"):
        Hardware(gate_process=lossy)
    np.save(tmp_path / "k.npy", lossy)
    with pytest.raises(lt.InputError, match="not completely positive"):
        built(tmp_path, gate_process="k.npy")


def test_stored_hardware_is_not_read_anew(tmp_path):
    with pytest.warns(lt.LochtorchWarning):
        odd = Hardware(readout_error=dict(zip("AB", MATRIX, strict=True)), gate_channel=GATES["cz"])
        assert dataclasses.replace(odd) == odd
    for hardware in (odd, Hardware(gate_infidelity=0.01), Hardware(gate_process=GATES["cz"])):
        CircuitProtocol(random_circuit(hardware)).save(tmp_path / "c.npz")
        assert lt.load(tmp_path / "c.npz").hardware == hardware


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"t1": 100, "t2": 100, "gate_time": 5}, "t1, t2 and gate_time change nothing here"),
        ({"t1": 100, "pair_time": 5}, "t1 and pair_time change nothing here"),
        ({"t2": 100}, "t2 changes nothing here"),
        ({"readout_time": 5}, "nothing decays without t1 or t2"),
        ({"t1": [100, None], "gate_time": [5, 1]}, "change nothing here"),
    ],
)
def test_times_that_change_nothing_get_a_note(settings, message):
    with pytest.warns(lt.LochtorchWarning, match=f"{message}.*gate_error must include"):
        assert dejmps(Hardware(**settings)) == pytest.approx(dejmps(None), abs=1e-14)


def test_times_that_matter_get_none():
    assert dejmps(Hardware(t1=100, gate_time=[5, 1])) < dejmps(None)
    task, hardware = isotropic_task(3), Hardware(t1=100, gate_time=5)
    assert task.evaluate(lt.textbook_circuits.for_task("double_selection", task, hardware)) < 0.95
    with pytest.warns(lt.LochtorchWarning, match="^gate_time changes nothing"):
        dejmps(Hardware(t1=100, gate_time=5, readout_time=1))


def built(directory, **settings):
    inputs = Inputs(directory)
    return HardwareSpec.parse(settings).build(inputs), " ".join(inputs.readings.values())


@pytest.mark.parametrize("suffix", ["mat", "npy"])
@pytest.mark.parametrize("axis", [0, 2])
@pytest.mark.parametrize("key", ["gate_channel", "gate_process"])
def test_four_operators_lie_along_the_axis_that_makes_sense(tmp_path, suffix, axis, key):
    kraus = DEPHASING @ GATES["cx"] if key == "gate_process" else DEPHASING
    np.save(tmp_path / "k.npy", np.moveaxis(kraus, 0, axis))
    scipy.io.savemat(tmp_path / "k.mat", {"K": np.moveaxis(kraus, 0, axis)})
    hardware, line = built(tmp_path, gate="cx", **{key: f"k.{suffix}"})
    assert hardware == Hardware(gate="cx", gate_channel=DEPHASING)
    assert f"along the {'last' if axis else 'first'} axis" in line
    assert "which gives the channel nearer" in line or axis
    if key == "gate_channel":  # Rows that took the other axis must not be reused.
        spec = HardwareSpec.parse({key: f"k.{suffix}"}).gate_channel
        assert bool(spec.as_read(Inputs(tmp_path))) == ((suffix == "mat") == (axis == 0))


def test_files_that_could_mean_two_things(tmp_path):
    one = lt.channels.amplitude_damping(0.1).numpy()
    np.save(tmp_path / "k.npy", np.array([np.kron(a, b).T for a in one for b in one]))
    with pytest.raises(lt.InputError, match="stored transposed"):
        built(tmp_path, gate_channel="k.npy")
    turn = np.diag(np.exp([0, 0, 0, 0.1j]))
    np.save(tmp_path / "k.npy", np.stack([turn.real, turn.imag], axis=2))
    with pytest.warns(lt.LochtorchWarning, match="real and imaginary parts of one"):
        built(tmp_path, gate_channel="k.npy")
    np.save(tmp_path / "k.npy", [turn.real, turn.imag])  # Dephasing is stored just so.
    assert "taken as two real operators" in built(tmp_path, gate_channel="k.npy")[1]


def test_labels_give_the_order_of_the_basis(tmp_path):
    kraus = np.array([np.kron(one, np.eye(2)) for one in ONE_DEPHASING])
    options = {"delimiter": ",", "header": "|00>,|10>,|01>,|11>", "comments": ""}
    np.savetxt(tmp_path / "k.csv", np.vstack(SWAP @ kraus @ SWAP), **options)
    hardware, line = built(tmp_path, gate_channel="k.csv")
    assert hardware == Hardware(gate_channel=kraus) and "reordered by the labels" in line
    np.savetxt(tmp_path / "k.csv", np.vstack(kraus @ SWAP), **options)
    with pytest.warns(lt.LochtorchWarning, match="only the columns"):
        assert built(tmp_path, gate_channel="k.csv")[0] == hardware


def test_the_config_takes_the_same_forms(tmp_path):
    matrix = [[0.99, "1/100"], [0.03, 0.97]]
    assert built(tmp_path, readout_error=matrix)[0] == Hardware(readout_error=(0.01, 0.03))
    for given in ([matrix, 0.02], {"b": 0.02, "a": MATRIX.T.tolist()}, [[0.01, 0.03], [0.02] * 2]):
        assert built(tmp_path, readout_error=given)[0].readout_error == ((0.01, 0.03), (0.02, 0.02))
    np.save(tmp_path / "k.npy", WHOLE["cx"].data)
    given = {"gate": ["cz", "cx"], "gate_infidelity": [0.01, None], "control_qubit": 0}
    hardware = built(tmp_path, **given, gate_process={"A": None, "B": "k.npy"})[0]
    assert hardware == Hardware(**given, gate_process=[None, WHOLE["cx"]])


def test_a_run_says_what_it_took(tmp_path):
    scipy.io.savemat(tmp_path / "k.mat", {"K": DEPHASING})
    path = write(tmp_path, DEJMPS + "hardware: {gate_channel: k.mat, t1: 100, gate_time: 5}")
    result = cli("run", path, "--out", tmp_path / "run")
    printed = " ".join((result.stdout + result.stderr).split())
    assert "k.mat: 4 Kraus operators; from K; along the first axis" in printed
    assert "average gate infidelity 0.00798" in printed
    assert "t1 and gate_time change nothing here" in printed
    assert float(table(tmp_path / "run")[0]["value"]) == pytest.approx(0.9169, 1e-4)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (
            "hardware: {gate_infidelity: $e}\nsweep: {e: [0.003, 0.006]}\nprotocols: {k: dejmps}",
            "hardware at the first point: gate_error 0.004; average gate infidelity 0.003",
        ),
        ("protocols: {k: {kind: file, path: c.npz}}", "hardware: gate_error 0.04; average gate"),
        ("hardware: {gate_error: 0.1}\nprotocols: {k: ips}", "no row of this config runs on it"),
    ],
)
def test_every_plan_names_its_hardware(tmp_path, text, line):
    circuit = lt.textbook_circuits.for_task("dejmps", isotropic_task(2), Hardware(gate_error=0.04))
    circuit.save(tmp_path / "c.npz")
    assert line in cli("run", write(tmp_path, TASK + text), "--dry-run").stdout
