import re

import numpy as np
import pytest
from run_helpers import SEARCH, TEXTBOOK, cli, write

from lochtorch.errors import LochtorchWarning
from lochtorch.protocols.schemes import CMPS, LOCC
from lochtorch.runs.loading import load_config
from lochtorch.runs.runner import make_plan


def load(tmp_path, text, *overrides):
    return load_config(write(tmp_path, text), overrides)


def state(tmp_path, text):
    config = load(tmp_path, f"task: {{kind: distillation, copies: {text}}}")
    return config.task(0).copies[0]


def projector(*amplitudes):
    ket = np.array(amplitudes) / np.linalg.norm(amplitudes)
    return np.outer(ket, ket.conj())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("bell", projector(1, 0, 0, 1)),
        ("{state: Bell, name: Psi-}", projector(0, 1, -1, 0)),
        ("{state: bell, name: Φ−}", projector(1, 0, 0, -1)),
        ("{state: bell, name: psi_plus}", projector(0, 1, 1, 0)),
        ("{state: bell, index: 2}", projector(1, 0, 0, -1)),
        ("{state: ket, amplitudes: [3, i, 2 - 1j, 1/2]}", projector(3, 1j, 2 - 1j, 0.5)),
        (
            "{state: matrix, matrix: [[.5, -.5i, 0, 0], [.5i, .5, 0, 0], &z [0, 0, 0, 0], *z]}",
            projector(1, 1j, 0, 0),
        ),
        ("{state: Amplitude-Damping, gamma: 0}", projector(1, 0, 0, 1)),
        ("{state: isotropic, fidelity: 1/4}", np.eye(4) / 4),
        ("{state: bell, noise: {channel: amplitude_damping, gamma: 1}}", np.diag([1, 0, 0, 0])),
        (
            "{state: bell, noise: {channel: gadc, gamma: 1, thermal: 1, parties: b}}",
            np.diag([0, 0.5, 0, 0.5]),
        ),
        (
            "{state: ket, amplitudes: [0, 0, 0, 0, 0, 1], dims: [2, 3], noise: ["
            "{channel: depolarizing, gamma: 1, parties: [B]}, {channel: dephasing, gamma: 1}]}",
            np.diag([0, 0, 0, 1, 1, 1]) / 3,
        ),
    ],
)
def test_states(tmp_path, text, expected):
    np.testing.assert_allclose(state(tmp_path, text).numpy(), expected, atol=1e-12)


def test_a_name_may_stand_for_any_value(tmp_path):
    for index in range(2):
        np.save(tmp_path / f"rho_{index}.npy", projector(1, 0, index, 1j))
    config = load(
        tmp_path,
        """
        task:
          kind: DISTILLATION
          copies: [{state: file, path: "rho_${i}.npy", repeat: $m}]
          success: Zero
          min_success_probability: $floor
        protocols:
          a: {kind: LOCC, order: $order, kraus_rank: $rank, optimizer: {restarts: $m}}
          b: $scheme
        optimizer: {seed: $i, restarts: 7}
        sweep:
          {i: [0, 1], m: 3, floor: 1e-1, order: [[b, a]], rank: Full, scheme: [{kind: cmps}]}
        """,
    )
    task = config.task(1)
    assert (len(task.copies), task.success, task.min_success_probability) == (3, "zero", 0.1)
    np.testing.assert_allclose(task.copies[2].numpy(), projector(1, 0, 1, 1j), atol=1e-12)
    assert config.entry(1, "a").scheme() == LOCC("BA", kraus_rank="full")
    assert config.entry(1, "b").scheme() == CMPS()
    assert [(o.seed, o.restarts) for o in (config.optimizer(1, n) for n in "ab")] == [
        (1, 3),
        (1, 7),
    ]


def test_a_measurement_by_party(tmp_path):
    entry = "{kind: cmps, measurement: {b: [[[0, 0], [0, 1]], [[1, 0], [0, 0]]]}}"
    scheme = load(tmp_path, SEARCH, f"protocols.search={entry}").entry(0, "search").scheme()
    assert scheme == CMPS(measurement={"B": [np.diag([0, 1]), np.diag([1, 0])]})


def test_keys_follow_content(tmp_path):
    def key(*overrides):
        return load(tmp_path, SEARCH, *overrides).key(0, "search")

    for same in (
        "protocols.search={order: a, outcomes: 2.0, kind: LOCC}",
        "task.copies.0.gamma=1e-1",
        "protocols.search.optimizer.seed=0",
        "optimizer.device=cuda",
        "sweep.gamma=[0.1, 0.7]",
    ):
        assert key(same) == key()
    others = (
        "protocols.search.order=B",
        "protocols.search.starts=dejmps",
        "protocols.search.optimizer.seed=1",
        "optimizer.restarts=3",
        "task.copies.0.gamma=0.10000001",
        "task.success=zero",
    )
    assert len({key(), *map(key, others)}) == len(others) + 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("order:", "ordr:", "line 7: protocols.search.ordr: unknown key; did you mean 'order'"),
        ("sweep:", "sweeps:", "line 9: sweeps: unknown key; did you mean 'sweep'"),
        ("kind: locc", "knid: locc", "protocols.search.knid: unknown key; did you mean 'kind'"),
        ("depolarizing", "depolarising", r"line 5: task.copies\[1\].state: .* 'depolarizing'"),
        ("0.2]", "1.2]", r"line 4: task.copies\[0\].gamma: must be in \[0, 1\].*gamma = 1.2"),
        ("[0.1, 0.2]", "0.1, 0.2", r"a list needs \[brackets\]"),
        ("[0.1, 0.2]", "0,1", "with a point, not a comma"),
        ("$gamma}", "${gamma}}", "line 4: not valid YAML.*put quotes around"),
        ("0.2]", "true]", "must be a finite number, got true"),
        ("0.2]", ".nan]", "must be a finite number"),
        ("g, gamma: $gamma", "g, gamma: 0,2", "with a point, not a comma"),
        ("g, gamma: $gamma", "g", r"task.copies\[0\].gamma: this key is required"),
        ("g, gamma: $gamma", "g, gamma: $gama", r"line 4: .*\$gama is not defined.*'gamma'"),
        ("[A]", "[A, C]", "line 7: protocols.search.*unknown party 'C'"),
        ("[A]", "[Alice]", r"protocols.search.order\[0\]: unknown party 'Alice'"),
        ("[A]", "[A], outcomes: [2, 2]", "protocols.search.*outcomes"),
        ("[A]", "[A], restarts: 3", "belongs under optimizer"),
        ("[A]", "[A], starts: [gone.npz]", r"protocols.search.starts\[0\]: .*does not exist"),
        ("[A]", "AB" * 15, "protocols.search: .*(limit|most)"),
        ("depolarizing,", "depolarizing, parties: 3,", "task: .*parties"),
        ("depolarizing,", "depolarizing, repeat: 39,", "protocols.search: .*(limit|most)"),
        ("depolarizing,", "depolarizing, repeat: 1e9,", "repeat: must be at most 64"),
        ("depolarizing, gamma: $gamma", "matrix, matrix: [[1, 0], [0]]", r"matrix\[1\]: has 1"),
        (
            "depolarizing, gamma: $gamma",
            "matrix, matrix: [[2, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]]",
            r"line 5: task.copies\[1\]: .*eigenvalue",
        ),
        ("depolarizing, gamma: $gamma", "ket, amplitudes: [1, 0, 0, 1], dims: [2, 3]", "dims"),
        ("depolarizing, gamma: $gamma", "file, path: gone.csv", "gone.csv.*does not exist"),
        ("  search: {", "  {", "protocols: must map names of your choice"),
        ("optimizer:", "bounds: {search: ppt}\noptimizer:", "bounds.search: a protocol has"),
        ("optimizer:", "bounds: {b: {kind: one_way, sender: C}}\noptimizer:", "bounds.b.*'C'"),
        ("optimizer:", "bounds: {b: {kind: ppt, solver: x}}\noptimizer:", "bounds.b.*solver"),
        ("optimizer: {", "optimizer: {device: tpu, ", "optimizer.device: .*tpu"),
        ("sweep:", "sweep:\n  value: [1]", "sweep.value: results.csv has a column"),
        ("sweep:", "sweep:\n  doing_nothing: [1]", "sweep.doing_nothing: results.csv has"),
    ],
)
def test_bad_input_is_exit_2_with_place_and_cause(tmp_path, old, new, message):
    assert old in SEARCH
    result = cli("run", write(tmp_path, SEARCH.replace(old, new, 1)), "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert re.search(message, result.stderr.splitlines()[-1]), result.stderr
    assert not (tmp_path / "out").exists()


def test_a_fault_from_set_says_so(tmp_path):
    result = cli("run", write(tmp_path, SEARCH), "--dry-run", "--set", "optimizer.seed=-1")
    assert result.exit_code == 2
    assert "with --set: optimizer.seed: must be a whole number of at least 0" in result.stderr


def test_a_fault_in_a_default_entry_says_so(tmp_path):
    text = "task: {kind: coherent_information, copies: {state: bell, repeat: 40}}"
    result = cli("run", write(tmp_path, text), "--dry-run")
    assert (result.exit_code, "protocols.locc (chosen by default)" in result.stderr) == (2, True)


def test_an_unused_variable_warns(tmp_path):
    with pytest.warns(LochtorchWarning, match=r"nothing mentions \$rank"):
        load(tmp_path, TEXTBOOK, "sweep.rank=[1, 2]")


@pytest.mark.parametrize(
    ("task", "names"),
    [
        ("distillation, copies: {state: bell, repeat: 2}", ("locc", "auto", "ppt", "separable")),
        (
            "distillation, copies: {state: bell, repeat: 2}, success: zero",
            ("cmps", "auto", "ppt", "separable"),
        ),
        ("coherent_information, copies: bell", ("locc", "rains", "relative_entropy")),
        ("merging, input: {state: haar, seed: 1, dims: [2, 2, 2]}", ("locc", "ppt")),
        (
            "discrimination, hypotheses: [{copies: bell}, {copies: bell}]",
            ("locc", "auto", "ppt", "separable"),
        ),
    ],
)
def test_default_entries(tmp_path, task, names):
    assert make_plan(load(tmp_path, f"task: {{kind: {task}}}")).names == names


def test_a_default_bound_that_is_too_large_is_left_out(tmp_path):
    noisy = "{state: haar, seed: 1, repeat: 5, noise: {channel: dephasing, gamma: 0.3}}"
    text = f"task: {{kind: distillation, copies: {noisy}, success: zero}}"
    with pytest.warns(LochtorchWarning, match="ppt bound is left out"):
        assert make_plan(load(tmp_path, text)).names == ("cmps", "auto")


def test_batches_hold_each_point_once_and_never_mix_shapes(tmp_path):
    overrides = ("task.copies.1.repeat=$m", "sweep={gamma: {linspace: [0, 1, 81]}, m: [1, 2]}")
    batches = make_plan(load(tmp_path, SEARCH, *overrides)).batches
    assert sorted(point for batch in batches for point in batch.points) == list(range(162))
    assert all(len({point % 2 for point in batch.points}) == 1 for batch in batches)
    assert {len(batch.points) for batch in batches} == {4, 5}
