"""The error of a tomography's own readout is allowed for in the effects."""

import json
from functools import reduce
from itertools import product

import numpy as np
import pytest
from count_helpers import BASES, chance, lopsided, simulated
from run_helpers import cli, table, write

import lochtorch as lt
from lochtorch.quantum.tomography.fit import Fit
from lochtorch.quantum.tomography.readout import checked_readout
from lochtorch.readers.counts.given import read_counts
from lochtorch.readers.counts.table import Counting, with_readout

A, B = (0.02, 0.11), (0.07, 0.01)


def misread(state, errors, shots=1e6):
    """The mean counts in each basis, after each qubit's assignment matrix."""
    seen = reduce(np.kron, [np.array([[1 - zero, zero], [one, 1 - one]]) for zero, one in errors])
    counts = {}
    for bases in product("XYZ", repeat=len(errors)):
        true = [chance(state, label) for label in product(*map(BASES.get, bases))]
        counts["".join(bases)] = (shots * np.array(true) @ seen).round().tolist()
    return counts


def assert_fits(state, counts, error, dims=None, owners=None, **options):
    found = read_counts(counts, None, Counting(**options))
    found = with_readout(found, checked_readout("readout_error", error), dims, owners, None)
    assert np.abs(Fit(found.counts).matrix - state).max() < 1e-4


@pytest.mark.parametrize(
    ("errors", "given", "placing"),
    [
        ([(0.03, 0.03)] * 2, 0.03, {}),
        ([A, A], A, {}),
        ([A, A], [[0.98, 0.02], [0.11, 0.89]], {}),
        ([A, A], np.array([[0.98, 0.11], [0.02, 0.89]]), {}),
        ([A, B], {"b": B, "A": [[0.98, 0.02], [0.11, 0.89]]}, {}),
        ([A, B], lt.Hardware(readout_error={"A": A, "B": B}).readout_error, {}),
        ([B, A], {"A": A, "B": B}, {"owners": "BA"}),
        ([A, A, B], {"A": A, "B": B}, {"dims": (4, 2)}),
        ([A, B, (0, 0)], {"A": A, "B": B, "C": 0}, {}),
    ],
)
def test_each_form_gives_the_true_state(errors, given, placing):
    state = lopsided(len(errors))
    assert_fits(state, misread(state, errors), given, **placing)


def test_other_layouts_give_the_true_state():
    counts, errors = misread(lopsided(), [A, B]), {"A": A, "B": B}
    backwards = {bases: [own[i] for i in (0, 2, 1, 3)] for bases, own in counts.items()}
    assert_fits(lopsided(), backwards, errors, bit_order="ba")
    means = {}
    for (a, b), own in counts.items():
        signs = {a + b: [1, -1, -1, 1], a + "I": [1, 1, -1, -1], "I" + b: [1, -1, 1, -1]}
        means |= {word: np.dot(own, sign) / 1e6 for word, sign in signs.items()}
    assert_fits(lopsided(), means, errors, total_counts=1e7)
    labelled = {
        "".join(label): number
        for bases, own in misread(lopsided(), [(0.05, 0.05)] * 2).items()
        for label, number in zip(product(*map(BASES.get, bases)), own, strict=True)
    }
    assert_fits(lopsided(), labelled, 0.05)


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (0.99, "below one half"),
        ({"A": 0.01}, "given for A, but the counts are of A, B"),
        ({"A": 0.01, "a": 0.01}, "once for each party"),
        ([0.1, 0.1, 0.1], "one for 0 and one for 1"),
        ("low", r"in \[0, 1\]"),
        (A, "do not say which outcome is 0"),
    ],
)
def test_a_doubtful_error_is_refused(error, cause):
    with pytest.raises(lt.InputError, match=cause):
        lt.states.from_counts(simulated(lopsided(), 100), readout_error=error)


def test_it_is_never_passed_over(tmp_path):
    np.save(tmp_path / "rho.npy", lopsided())
    with pytest.raises(lt.InputError, match="not for a state"):
        lt.states.from_file(tmp_path / "rho.npy", readout_error=0.01)
    with pytest.raises(lt.InputError, match="effects of their own"):
        lt.states.from_counts([5, 6, 7, 8], np.eye(4), readout_error=0.01)


@pytest.mark.slow
def test_a_file_and_a_config_allow_for_it(tmp_path):
    pair = lt.states.isotropic(0.9).numpy()
    path = write(tmp_path, json.dumps(misread(pair, [A, B], 20_000)), "counts.json")
    state = lt.states.from_file(path, readout_error={"A": A, "B": B})
    assert np.abs(state.numpy() - pair).max() < 3e-3
    config = (
        "task: {kind: distillation, success: agree, copies: {state: file, path: counts.json, "
        "repeat: 2, readout_error: {A: [2e-2, 0.11], B: [0.07, 0.01]}}}\nprotocols: {a: dejmps}"
    )
    done = cli("run", write(tmp_path, config), "--out", tmp_path / "run")
    said = " ".join((done.stdout + done.stderr).split())
    assert "allowed for a readout error of 0.02 for 0, 0.11 for 1 at A and 0.07 for 0" in said
    (row,) = table(tmp_path / "run")
    assert float(row["value_low"]) < 0.926396 < float(row["value_high"])
    assert cli("verify", tmp_path / "run").exit_code == 0
