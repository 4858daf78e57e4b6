"""Files in the layouts of public lab data, through the library and through a config."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import lochtorch as lt
from lochtorch.config.inputs import Inputs
from lochtorch.config.states import parse_state
from lochtorch.config.tasks import parse_task
from lochtorch.readers.counts.table import CountsTable
from lochtorch.readers.source import Source
from lochtorch.readers.state_files import read_state
from lochtorch.runs.loading import load_config

CASES = Path(__file__).parent / "cases"
GOOD = np.loadtxt(CASES / "good.csv", complex, delimiter=",")


@pytest.mark.parametrize(
    ("name", "options", "warning"),
    [
        ("good.csv", {}, None),
        ("flat.csv", {}, "flattened 4 x 4 matrix"),
        ("struct.mat", {}, None),
        ("struct_and_counts.mat", {}, "from fit.rho; passed over counts"),
        ("hv_order.csv", {}, None),
        ("bits_order.csv", {}, None),
        ("parts.npz", {}, None),
        ("parts.npz", {"variable": "real", "imag": "imag"}, None),
        ("part_re.csv", {"imag": "part_im.csv"}, None),
        ("interleaved.dat", {}, "alternating columns"),
        ("blocks.txt", {}, None),
        ("parts.json", {}, None),
        ("stack.npy", {"index": 0}, None),
        ("qiskit_repr.txt", {}, None),
        ("julia.txt", {}, None),
    ],
)
def test_the_same_state(name, options, warning):
    with pytest.warns(lt.LochtorchWarning, match=warning) if warning else warnings.catch_warnings():
        state = lt.states.from_file(CASES / name, **options)
    assert state.dims == (2, 2)
    np.testing.assert_allclose(state, GOOD, atol=1e-15)

    inputs = Inputs(CASES)
    assert parse_state({"state": "file", "path": name, **options}).build(inputs, ()).equal(state)
    (line,) = inputs.readings.values()
    assert line.startswith(f"{name}: 4 x 4 matrix") and (warning or "") in line
    assert line.endswith("purity 0.7302, fidelity 0.6900 as it is and 0.8500 after local unitaries")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("bell_basis.csv", "Bell basis"),
        ("stack.npy", "index"),
    ],
)
def test_refusals(name, cause):
    with pytest.raises(lt.InputError, match=cause):
        lt.states.from_file(CASES / name)


def test_the_dims_of_a_header_count():
    state = lt.states.from_file(CASES / "qobj_4x2.txt")
    assert state.dims == (4, 2)
    assert lt.optimize(lt.Distillation(state), lt.LOCC("AB")).value == pytest.approx(0.875)


def test_rounding_is_tolerated_by_the_digits_written(tmp_path):
    with pytest.warns(lt.LochtorchWarning, match="trace is 0.9987"):
        state = lt.states.aligned(lt.states.from_file(CASES / "three_digits.txt"))
    assert lt.Distillation(state).columns()["doing_nothing"] == pytest.approx(0.876, abs=1e-3)
    for first in ("0.46300", "0.45"):
        text = (CASES / "three_digits.txt").read_text().replace("0.463", first)
        (tmp_path / "a.txt").write_text(text)
        with pytest.raises(lt.InputError, match="not a state"):
            lt.states.from_file(tmp_path / "a.txt")


def test_a_singlet_is_aligned():
    task = load_config(CASES / "singlet.yaml", ["task.copies.align=true"]).task(0)
    assert task.columns()["doing_nothing"] == pytest.approx(0.88)
    value, probability = task.assess(lt.textbook.bbpssw())
    assert (value.item(), probability.item()) == pytest.approx((0.90994371, 0.8528), abs=1e-8)


def fingerprints(directory, **keys):
    """The hash of a file state, and what it was before files were read by more than position."""
    inputs = Inputs(directory)
    spec = parse_state({"state": "file", **keys})
    return inputs.fingerprint(spec), inputs.fingerprint(
        {"state": "file", **keys, "path": spec.path}
    )


@pytest.mark.parametrize(
    "name", ["flat.csv", "hv_order.csv", "qobj_4x2.txt", "struct_and_counts.mat"]
)
def test_rows_of_a_file_that_was_read_by_position_are_not_reused(name):
    new, old = fingerprints(CASES, path=name)
    assert new != old


def test_rows_for_which_an_index_picked_an_effect_are_not_reused():
    for keys, revised in (({}, True), ({"variable": "projectors"}, False)):
        spec = parse_state({"state": "file", "path": "projectors.mat", "index": 1, **keys})
        assert ("revised" in spec.as_read(Inputs(CASES))) == revised


def test_plain_files_keep_their_hash(tmp_path):
    (tmp_path / "a.csv").write_text("run 7\nHH,HV,VH,VV\n" + (CASES / "good.csv").read_text())
    np.savez(tmp_path / "a.npz", rho=GOOD, gamma=0.3)
    for directory, name in ((CASES, "good.csv"), (tmp_path, "a.csv"), (tmp_path, "a.npz")):
        new, old = fingerprints(directory, path=name)
        assert new == old


def test_a_second_file_is_hashed_and_listed_for_copying(tmp_path):
    for name in ("part_re.csv", "part_im.csv"):
        shutil.copy(CASES / name, tmp_path)
    spec = parse_state({"state": "file", "path": "part_re.csv", "imag": "part_im.csv"})
    inputs = Inputs(tmp_path)
    before = inputs.fingerprint(spec)
    assert set(inputs.digests) == {"part_re.csv", "part_im.csv"}
    np.savetxt(tmp_path / "part_im.csv", -GOOD.imag)
    assert Inputs(tmp_path).fingerprint(spec) != before


def test_labels_that_move_no_number_keep_the_hash(tmp_path):
    (tmp_path / "a.csv").write_text("HH,VH,HV,VV\n.4,0,0,.3\n0,.1,0,0\n0,0,.1,0\n.3,0,0,.4")
    np.savez(tmp_path / "a.npz", rho=GOOD.real, rho_imag=0 * GOOD.imag)
    for keys in ({"path": "a.csv"}, {"path": "a.npz", "variable": "rho"}):
        new, old = fingerprints(tmp_path, **keys)
        assert new == old


@pytest.mark.parametrize(("scale", "dims"), [(1, None), (1, (2, 2)), (100, (2, 2))])
def test_whole_amplitudes_are_a_ket_with_a_warning(tmp_path, scale, dims):
    ket = np.array([7, 14, 6, 12])
    np.savetxt(tmp_path / "a.csv", scale * ket)
    with pytest.warns(lt.LochtorchWarning, match="may be counts"):
        state = lt.states.from_file(tmp_path / "a.csv", dims)
    np.testing.assert_allclose(state, np.outer(ket, ket) / 425)


@pytest.mark.parametrize("dims", [None, (2, 2), (4, 4)])
def test_dims_do_not_make_counts_a_ket(tmp_path, dims):
    np.savez(tmp_path / "a.npz", counts=np.arange(16))
    with pytest.raises(lt.InputError, match="fit a density"):
        lt.states.from_file(tmp_path / "a.npz", dims)
    size = dims and dims[0] * dims[1]
    assert isinstance(read_state(Source(CASES / "counts.csv"), size=size), CountsTable)


def test_repair_does_not_depend_on_the_digits_written(tmp_path):
    (tmp_path / "a.csv").write_text(".41,0,0,.3\n0,.15,0,0\n0,0,.05,0\n.3,0,0,.4")
    with pytest.warns(lt.LochtorchWarning, match="trace is 1.01"):
        state = lt.states.from_file(tmp_path / "a.csv", repair=True)
    np.testing.assert_allclose(1.01 * state.numpy().diagonal(), [0.41, 0.15, 0.05, 0.4])


def test_align_aims_at_the_target_of_the_task():
    # The best pair of qubits lies in one part of the mixture, and the best Φ of four in the other.
    pair, wide = np.zeros((2, 4, 4))
    pair[[0, 1], [1, 0]], wide[range(4), range(4)] = 0.5**0.5, 0.5
    rho = 0.45 * np.outer(pair, pair) + 0.55 * np.outer(wide, wide)
    copies = [{"state": "matrix", "matrix": rho.tolist()}, {"state": "bell", "name": "psi-"}]
    copies = [copy | {"align": True} for copy in copies]
    for dim in (2, 4):
        spec = parse_task({"kind": "distillation", "copies": copies, "target_dim": dim})
        first, second = spec.build(Inputs(CASES)).copies
        np.testing.assert_array_equal(first, lt.states.aligned(rho, target_dim=dim))
        assert second[0, 3].real == pytest.approx(0.5)
        assert (first.numpy()[np.ix_([0, 5], [0, 5])].sum().real / 2 > 0.44) == (dim == 2)
