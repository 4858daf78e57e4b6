"""The public interface takes other libraries' objects, and ignores torch's default device."""

import warnings
from contextlib import contextmanager, nullcontext, suppress
from functools import reduce

import numpy as np
import pytest
import qutip
import torch
from count_helpers import simulated
from pretend_gpu import DEVICE, PretendGpu
from qiskit import quantum_info

import lochtorch as lt

RHO = lt.channels.apply_local(lt.states.haar(1), lt.channels.amplitude_damping(0.3), "B").numpy()
FLIP = np.array([0.9**0.5 * np.eye(2), 0.1**0.5 * np.array([[0, -1j], [1j, 0]])])
STATES = {
    "list": RHO.tolist(),
    "rows": list(RHO),
    "tensor": torch.tensor(RHO, requires_grad=True),
    "qutip": qutip.Qobj(RHO, dims=[[2, 2], [2, 2]]),
    "qiskit": quantum_info.DensityMatrix(RHO),
}
QUICK = {"restarts": 2, "max_iterations": 2, "warm_starts": False}


def task():
    return lt.Distillation([RHO, RHO], "agree")


def one_copy():
    return lt.Distillation([RHO])


def purity(outputs):
    return (outputs[0] @ outputs[0] @ torch.eye(4, dtype=outputs.dtype)).trace().real


def idle(made):
    return made.evaluate(lt.IPS().build(made, seed=0))


def saved(protocol):
    protocol.save("protocol.npz")
    return "protocol.npz"


def certificate():
    lt.bounds.ppt(one_copy()).save("bound.npz")
    return "bound.npz"


def state_file():
    np.save("rho.npy", RHO)
    return "rho.npy"


def nodes():
    return {(): lt.OneWayInstrument((4, 4), "A", seed=0)}


# Each public function, with arguments that work. They are made anew under each default device.
CALLS = {
    "State": lambda: {"data": RHO, "dims": (2, 2), "owners": "BA", "among": "AB", "repair": False},
    "entropy": lambda: {"matrix": RHO},
    "partial_trace": lambda: {"matrix": RHO, "dims": (2, 2), "keep": [1]},
    "partial_transpose": lambda: {"matrix": RHO, "dims": (2, 2), "systems": [1]},
    "states.aligned": lambda: {"state": RHO, "target_dim": 2},
    "states.amplitude_damping": lambda: {"gamma": 0.1, "dim": 2, "parties": 2},
    "states.bell_diagonal": lambda: {"weights": [0.7, 0.1, 0.1, 0.1]},
    "states.dephasing": lambda: {"gamma": 0.1, "dim": 2, "parties": 2},
    "states.depolarizing": lambda: {"gamma": 0.1, "dim": 2, "parties": 2},
    "states.from_file": lambda: (
        {"path": state_file(), "dims": (2, 2), "index": 0} | dict.fromkeys(("variable", "imag"))
    ),
    "states.from_counts": lambda: (
        {"counts": simulated(RHO, 100), "effects": None, "dims": (2, 2), "total_counts": None}
        | {"accidentals": None, "right_circular": "+i", "bit_order": "AB", "seed": 0}
        | {"readout_error": 0.01}
    ),
    "states.gadc": lambda: {"gamma": 0.1, "thermal": 0.2},
    "states.haar": lambda: {"seed": 0, "dims": (2, 2)},
    "states.isotropic": lambda: {"fidelity": 0.8, "dim": 2},
    "states.maximally_entangled": lambda: {"dim": 2, "parties": 2},
    "channels.amplitude_damping": lambda: {"gamma": 0.1, "dim": 2},
    "channels.apply_local": lambda: {"state": RHO, "kraus": FLIP, "party": "B"},
    "channels.dephasing": lambda: {"gamma": 0.1, "dim": 2},
    "channels.depolarizing": lambda: {"gamma": 0.1, "dim": 2},
    "channels.generalized_amplitude_damping": lambda: {"gamma": 0.1, "thermal": 0.2},
    "Distillation": lambda: (
        {"copies": RHO, "success": "zero", "min_success_probability": 0.1}
        | {"dims": None, "target_dim": 2}
    ),
    "CoherentInformation": lambda: {"copies": RHO, "direction": "best", "dims": None},
    "Conversion": lambda: {"copies": RHO, "target": [0.6, 0, 0, 0.8], "success": "all"},
    "CustomTask": lambda: {"copies": RHO, "dims_out": (2, 2), "objective": purity},
    "Discrimination": lambda: {"hypotheses": [RHO, RHO.T], "priors": [0.4, 0.6], "rewards": None},
    "Merging": lambda: {"input": lt.states.haar(0, (2, 2, 2)), "entanglement_in": 1, "dims": None},
    "LOCC": lambda: {"order": "AB", "outcomes": 2, "kraus_rank": 1, "response_rank": 1},
    "Broadcast": lambda: {"outcomes": [2, 2]},
    "IPS": lambda: {"outcomes": 2, "kraus_rank": 1},
    "CMPS": lambda: {"kraus_rank": 1, "measurement": np.eye(2)},
    "OneWayInstrument": lambda: {"dims": (2, 2), "sender": "A", "outcomes": 2, "seed": 0},
    "OneWayInstrument.from_kraus": lambda: (
        {"dims": (2, 2), "sender": "A", "kraus": FLIP, "responses": {"B": [FLIP, np.eye(2)]}}
    ),
    "OneWayInstrument.forward": lambda: (
        {"self": lt.OneWayInstrument((2, 2), "A", seed=0), "state": RHO, "dims": None}
    ),
    "ProtocolTree.forward": lambda: (
        {"self": lt.textbook.dejmps(), "copies": [RHO, RHO], "dims": None}
    ),
    "ProtocolTree": lambda: (
        {"nodes": nodes(), "dims_in": (4, 4), "dims_out": (2, 2)} | {"success": "all"}
    ),
    "ComplexStiefel": lambda: {"retraction": "cholesky"},
    "load": lambda: {"path": saved(lt.textbook.dejmps()), "hardware": None},
    "link_noise": lambda: {"state": RHO},
    "accepted_counts": lambda: (
        {"counts": {"00 0 0": 1}, "programs": lt.to_qiskit(lt.textbook.dejmps(), experiment="ZZ")}
    ),
    "optimize": lambda: (
        {"task": task(), "scheme": lt.IPS(), "starts": [], "seed": 0}
        | {"device": "cpu", "precision": "double", "tolerance": 1e-8, "progress": None}
        | {"method": "lbfgs", "learning_rate": None}
        | QUICK
    ),
    "optimize_batch": lambda: {"tasks": [task()], "scheme": lt.CMPS(), "neighbours": False} | QUICK,
    "solve": lambda: (
        {"task": lt.Distillation([[1, 0, 0, 1]]), "effort": 0.1, "max_rounds": 1}
        | {"seed": 0, "device": "cpu", "progress": None}
    ),
    "trade_off": lambda: (
        {"task": lt.Distillation([[1, 0, 0, 1]], "best", 0.5), "floors": [0.5, 1], "effort": 0.1}
        | {"max_rounds": 1, "seed": 0, "device": "cpu", "progress": None}
    ),
    "plan": lambda: (
        {"state": RHO, "target_fidelity": 0.01, "target_infidelity": None, "key": None, "memory": 2}
        | {"hardware": None, "effort": 0.1, "seed": 0, "progress": None}
    ),
    "simplify": lambda: {"protocol": lt.textbook.dejmps(), "task": task()},
    **dict.fromkeys(
        ["to_qiskit", "to_qasm"],
        lambda: {
            "protocol": lt.textbook.dejmps(),
            "task": task(),
            "experiment": "ZZ",
            "read_once": False,
        },
    ),
    "textbook_circuits.for_task": lambda: {"kind": "pumping", "task": task(), "hardware": None},
    "Circuit": lambda: {"registers": 2, "hardware": None, "align": True, "train": True},
    "Hardware": lambda: (
        {"gate_error": 0.0, "gate_channel": None, "gate": "cz", "readout_error": 0.1}
        | {"message_error": 0.1, "t1": 2.0, "t2": 1.0, "gate_time": 0.1}
    ),
    "textbook.bbpssw": dict,
    "textbook.dejmps": dict,
    "textbook.epl": lambda: {"flip": True},
    "textbook.for_task": lambda: {"kind": "dejmps", "task": task(), "strength": None},
    "textbook.local_filtering": lambda: {"state": RHO, "strength": None},
    "bounds.check_certificate": lambda: {"task": one_copy(), "path": certificate()},
    "bounds.one_way": lambda: {"task": one_copy(), "sender": "A"},
    "bounds.ppt": lambda: {"task": one_copy(), "solver": None, "symmetry": True},
    "bounds.separable": lambda: {"task": one_copy()},
    "bounds.rains": lambda: {"task": lt.CoherentInformation(RHO)},
    "bounds.relative_entropy": lambda: {"task": lt.CoherentInformation(RHO)},
    "Task.evaluate": lambda: {"self": task(), "protocol": lt.textbook.dejmps(), "success": "zero"},
    "Task.loss": lambda: (
        {"self": lt.Distillation([RHO, RHO], "zero", 0.9), "protocol": lt.textbook.dejmps()}
        | {"success": None}
    ),
    "Task.choose_histories": lambda: (
        {"self": lt.Distillation([RHO, RHO], "best", 0.3), "protocol": lt.textbook.dejmps()}
    ),
    "Task.output_state": lambda: {"self": task(), "protocol": lt.textbook.dejmps()},
    "Task.do_nothing": lambda: {"self": task()},
    "Task.columns": lambda: {"self": task()},
    "IPS.build": lambda: {"self": lt.IPS(), "task": task(), "seed": 0},
    "ProtocolTree.node": lambda: {"self": lt.textbook.dejmps(), "history": ()},
    "ProtocolTree.save": lambda: {"self": lt.textbook.dejmps(), "path": "protocol.npz"},
}


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def find(name):
    return reduce(getattr, name.split("."), lt)


def call(name, arguments):
    return find(name)(**arguments)


def numbers(result):
    """What a result amounts to, as an array."""
    if isinstance(result, list):
        return numbers(result[0])
    if isinstance(result, dict):
        return np.array(repr(result).encode()).reshape(1).view(np.uint8)
    if isinstance(result, lt.Task):
        return numbers(idle(result))
    if isinstance(result, lt.LOCC | lt.IPS | lt.CMPS | lt.Broadcast):
        return numbers(task().evaluate(result.build(task(), seed=0)))
    if isinstance(result, lt.CircuitProtocol):
        return numbers(task().evaluate(result))
    if isinstance(result, lt.Circuit):
        return numbers(lt.optimize(task(), result, restarts=1, max_iterations=2))
    if isinstance(result, lt.Plan):
        return result.weights
    if hasattr(result, "ladder"):
        return numbers(result.result)
    if isinstance(result, lt.ComplexStiefel):
        return numbers(result.random(3, 2, generator=torch.Generator().manual_seed(0)))
    if isinstance(result, torch.nn.Module):
        return np.concatenate([numbers(x).ravel() for x in result.state_dict().values()] or [[0]])
    if isinstance(result, torch.Tensor):
        return result.detach().numpy()
    if isinstance(result, dict):
        return np.array(list(result.values()))
    return np.array(getattr(result, "value", result is None))


def test_every_public_function_is_listed():
    names = [name for name in lt.__all__ if not name.endswith(("Error", "Warning"))]
    names += [f"{m}.{name}" for m in ("states", "channels") for name in getattr(lt, m).__all__]
    missing = {name for name in names if callable(find(name)) and name not in CALLS}
    assert missing <= {"Answer", "CircuitProtocol", "Plan", "Result", "Stage", "Status", "Task"}


TAKE_STATES = ["State", "entropy", "partial_trace", "partial_transpose", "states.aligned"]
TAKE_STATES += ["Distillation", "CoherentInformation", "Conversion", "CustomTask", "Discrimination"]
TAKE_STATES += ["channels.apply_local", "textbook.local_filtering", "plan"]
TAKE_STATES += ["OneWayInstrument.forward", "ProtocolTree.forward"]


@pytest.mark.parametrize("form", STATES)
@pytest.mark.parametrize("name", TAKE_STATES)
def test_a_state_means_the_same_in_every_form(name, form):
    def converted(value):
        if isinstance(value, list):
            return list(map(converted, value))
        return STATES[form] if value is RHO else value

    arguments = CALLS[name]()
    foreign = {key: converted(value) for key, value in arguments.items()}
    cuts_gradient = (name, form) == ("states.aligned", "tensor")
    with pytest.warns(lt.LochtorchWarning) if cuts_gradient else nullcontext():
        found = numbers(call(name, foreign))
    np.testing.assert_allclose(found, numbers(call(name, arguments)), atol=1e-9)


@pytest.mark.parametrize(
    "kraus",
    [
        FLIP.tolist(),
        list(torch.tensor(FLIP, requires_grad=True)),
        list(map(qutip.Qobj, FLIP)),
        qutip.kraus_to_super(list(map(qutip.Qobj, FLIP))),
        list(map(quantum_info.Operator, FLIP)),
        quantum_info.Kraus(list(FLIP)),
        quantum_info.SuperOp(quantum_info.Kraus(list(FLIP))),
    ],
)
def test_a_channel_means_the_same_in_every_form(kraus):
    assert lt.channels.apply_local(RHO, kraus, "B").allclose(
        lt.channels.apply_local(RHO, FLIP, "B")
    )


def test_a_measurement_means_the_same_in_every_form():
    basis = np.array([[1, 1], [1j, -1j]]) / 2**0.5
    effects = [qutip.Qobj(column).proj() for column in basis.T]
    for measurement in (qutip.Qobj(basis), quantum_info.Operator(basis), effects):
        found, expected = (numbers(lt.CMPS(measurement=m)) for m in (measurement, basis))
        assert found == pytest.approx(expected)


STRANGERS = [
    np.arange(3),
    np.ones((2, 3)) * 1j,
    np.array(0.5j),
    np.full((4, 4), np.nan),
    qutip.sigmax(),
    qutip.basis(4, 1),
    qutip.to_super(qutip.sigmax()),
    [qutip.sigmax(), qutip.qeye(3)],
    quantum_info.Statevector([0.6, 0.8]),
    quantum_info.Kraus(list(FLIP)),
]


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n == "states.from_counts")) for n in CALLS]
)
def test_any_argument_is_taken_or_refused(name):
    arguments, faults = CALLS[name](), []
    for key in arguments.keys() - {"self"}:
        for stranger in STRANGERS:
            try:
                with suppress(lt.InputError), warnings.catch_warnings():
                    warnings.simplefilter("ignore", lt.LochtorchWarning)
                    call(name, arguments | {key: stranger})
            except Exception as error:
                faults.append(f"{key}={type(stranger).__name__}: {error!r:.100}")
    assert not faults, "\n".join(faults)


@contextmanager
def default_device(device):
    torch.set_default_device(device)
    try:
        yield
    finally:
        torch.set_default_device(None)


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_the_default_device_changes_nothing(name):
    expected = numbers(call(name, CALLS[name]()))
    with default_device("meta"):
        found = numbers(call(name, CALLS[name]()))
        assert torch.empty(0).is_meta
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_state_may_come_from_the_default_device():
    with PretendGpu(), default_device(DEVICE):
        remote = torch.from_numpy(RHO).to(DEVICE)
        value = lt.Distillation([remote]).columns()["doing_nothing"]
    assert value == pytest.approx(one_copy().columns()["doing_nothing"])


def test_two_pairs_in_one_object():
    bells = [qutip.bell_state(name) for name in ("00", "01", "10", "11")]
    helper = qutip.Qobj([0.8, 0, 0, 0.6], dims=[[2, 2], [1, 1]])
    for join in (qutip.tensor, lambda a, b: np.kron(a.full(), b.full())):
        states = [join(bell, helper) for bell in bells]
        with pytest.warns(lt.LochtorchWarning, match='owners="ABAB"'):
            lt.Discrimination(states)
    task = lt.Discrimination([lt.State(state, owners="ABAB") for state in states])
    assert lt.bounds.ppt(task).value == pytest.approx(0.98, abs=1e-6)


def test_nested_lists_are_one_matrix_or_several_kets():
    a = [[0.4, 0, 0, 0.3], [0, 0.1, 0, 0], [0, 0, 0.1, 0], [0.3, 0, 0, 0.4]]
    b = [[0.4, 0, 0, 0.1], [0, 0.1, 0, 0], [0, 0, 0.1, 0], [0.1, 0, 0, 0.4]]
    assert lt.bounds.ppt(lt.Discrimination([a, b])).value == pytest.approx(0.6, abs=1e-6)
    assert lt.Distillation(a).columns()["doing_nothing"] == pytest.approx(0.7)
    bells = [[1, 0, 0, 1], [0, 1, 1, 0], [0, 1, -1, 0], [1, 0, 0, -1]]
    for kets in (bells, np.eye(4).tolist(), [[1, 0, 0, 1]] * 4):
        assert len(lt.Distillation(kets).copies) == 4
    with pytest.warns(lt.LochtorchWarning, match="may be a density matrix"):
        lt.Distillation((10 * np.array(a)).tolist())
    with pytest.raises(lt.InputError, match="one density matrix"):
        lt.Discrimination(a)


@pytest.mark.parametrize(
    ("vector", "doubt"), [(RHO.ravel(), "flattened"), ([900, 120, 80, 900], "counts")]
)
def test_a_doubtful_ket_is_never_taken_silently(vector, doubt):
    with pytest.warns(lt.LochtorchWarning, match=doubt):
        dims = lt.State(vector).dims
    assert lt.State(vector, dims).dims == dims
