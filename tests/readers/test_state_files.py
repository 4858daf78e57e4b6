import io
import pickle
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from lochtorch.errors import InputError, TooLargeError
from lochtorch.readers.source import Source
from lochtorch.readers.state_files import read_state

KET = np.array([0.5, 0.1 - 0.3j, -0.4j, 0.7])
RHO = np.outer(KET, KET.conj())


def read_array(path, variable=None):
    return read_state(Source(path, variable)).values


@pytest.mark.parametrize("state", [KET, RHO, RHO.real, np.asfortranarray(RHO), RHO.astype(">c16")])
@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npy", np.save),
        ("a.npz", np.savez),
        ("a.npz", lambda path, a: np.savez_compressed(path, rho=a, gamma=0.3, note="run 3")),
        ("a.mat", lambda path, a: scipy.io.savemat(path, {"rho": a, "n": 2, "note": "run 3"})),
        ("a.mat", lambda path, a: scipy.io.savemat(path, {"rho": a}, do_compression=True)),
        ("a.mat", lambda path, a: scipy.io.savemat(path, {"rho": a.astype(complex)}, format="4")),
        ("a.txt", np.savetxt),
        ("a.csv", lambda path, a: np.savetxt(path, a, delimiter=",", header="my state")),
        ("a.tsv", lambda path, a: np.savetxt(path, a, delimiter="\t", encoding="utf-16")),
        ("a.txt", lambda path, a: path.write_text(str(a))),
        ("a.txt", lambda path, a: path.write_text(repr(a.astype(complex)))),
        ("a.txt", lambda path, a: path.write_text(str(a.tolist()))),
    ],
)
def test_reads_what_numpy_and_matlab_write(tmp_path, name, save, state):
    save(tmp_path / name, state)
    array = read_array(tmp_path / name)
    assert array.dtype == np.complex128
    np.testing.assert_allclose(array, state, atol=1e-15)


def test_reads_a_sparse_matlab_matrix(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"rho": scipy.sparse.csc_matrix(RHO)})
    np.testing.assert_array_equal(read_array(tmp_path / "a.mat"), RHO)


def test_the_content_decides_the_format(tmp_path):
    with open(tmp_path / "a.csv", "wb") as stream:
        np.save(stream, RHO)
    np.testing.assert_array_equal(read_array(tmp_path / "a.csv"), RHO)


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_several_arrays_need_a_variable(tmp_path, name):
    path = tmp_path / name
    if name == "a.npz":
        np.savez(path, rho=RHO, psi=KET)
    else:
        scipy.io.savemat(path, {"rho": RHO, "psi": KET})
    with pytest.raises(InputError, match=r"several arrays \(rho, psi\).*variable"):
        read_array(path)
    with pytest.raises(InputError, match=r"\(rho, psi\), but it is 'sigma'"):
        read_array(path, variable="sigma")
    np.testing.assert_array_equal(read_array(path, variable="psi"), KET)


def test_a_title_in_a_legacy_code_page_is_skipped(tmp_path):
    (tmp_path / "a.csv").write_bytes("Zustand für Jörg\r\n0,6;0;0;0,8\r\n".encode("cp1252"))
    np.testing.assert_array_equal(read_array(tmp_path / "a.csv"), [0.6, 0, 0, 0.8])


def test_pickles_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}, 1], dtype=object))
    np.savez(tmp_path / "a.npz", rho=np.array([{}, 1], dtype=object))
    (tmp_path / "b.npy").write_bytes(pickle.dumps(RHO))
    for name in ("a.npy", "a.npz", "b.npy"):
        with pytest.raises(InputError, match="pickle.*never loaded"):
            read_array(tmp_path / name)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.zeros((3, 4)), r"shape is \(3, 4\)"),
        (np.zeros((2, 2, 2)), r"shape is \(2, 2, 2\)"),
        (np.zeros(0), r"shape is \(0,\)"),
        (np.array(["a", "b"]), "must hold numbers"),
        (np.array([1, np.nan]), r"entry \[1\] is NaN"),
        (np.zeros(5000), "dimension 1024"),
    ],
)
def test_arrays_that_cannot_be_states_are_refused(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=cause):
        read_array(tmp_path / "a.npy")


def test_a_huge_header_is_refused_before_allocation(tmp_path):
    header = io.BytesIO()
    fields = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, fields)
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with pytest.raises(TooLargeError, match="limit"):
        read_array(tmp_path / "a.npy")


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat"])
def test_a_file_cut_short_is_refused(tmp_path, name):
    path = tmp_path / name
    save = {"a.npy": np.save, "a.npz": np.savez}.get(name)
    save(path, RHO) if save else scipy.io.savemat(path, {"rho": RHO})
    content = path.read_bytes()
    for length in range(0, len(content), 13):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=name):
            read_array(path)


@pytest.mark.parametrize("position", [176, 177, 180])
def test_a_damaged_matlab_tag_is_refused(tmp_path, position):
    scipy.io.savemat(tmp_path / "a.mat", {"rho": RHO})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[position] ^= 0x11
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_array(tmp_path / "a.mat")


def test_other_kinds_of_file_say_what_to_do(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as sheet:
        sheet.writestr("[Content_Types].xml", "")
    (tmp_path / "a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(512, b"\0"))
    (tmp_path / "a.csv").write_text("1,0,0,1")
    for name, options, advice in [
        ("a.xlsx", {}, "as CSV"),
        ("a.mat", {}, "damaged"),
        ("a.csv", {"variable": "rho"}, "leave it out"),
        ("absent.csv", {}, "does not exist"),
        (".", {}, "directory"),
    ]:
        with pytest.raises(InputError, match=advice):
            read_array(tmp_path / name, **options)
