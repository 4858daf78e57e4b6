"""Small files that would unpack to much, point elsewhere or run code."""

import pickle
import struct
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import torch

from lochtorch import limits
from lochtorch.errors import InputError, TooLargeError
from lochtorch.readers.source import Source
from lochtorch.readers.state_files import read_state

RHO = np.array([[0.5, 0, 0, 0.3j], [0, 0.1, 0, 0], [0, 0, 0, 0], [-0.3j, 0, 0, 0.4]])


def read(path, variable=None):
    return read_state(Source(path, variable))


def test_a_huge_dataset_is_never_allocated(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("tags", (10**6, 10**6), "f8", chunks=(10, 10))
        file.create_dataset("chunk", (4, 4), "f8", maxshape=(None, None), chunks=(10**4, 10**4))
        file["rho"] = RHO
    for variable in (None, "tags", "chunk"):
        with pytest.raises(TooLargeError, match="limit"):
            read(tmp_path / "a.h5", variable)
    assert read(tmp_path / "a.h5", "rho").doubts == ("passed over chunk, tags",)


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
def test_hdf5_is_not_followed_out_of_the_file(tmp_path, kind):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["rho"] = RHO
    RHO.tofile(tmp_path / "raw")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if kind == "link":
            file["rho"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "rho")
        elif kind == "storage":
            file.create_dataset("rho", (4, 4), complex, external=[(tmp_path / "raw", 0, 256)])
        else:
            layout = h5py.VirtualLayout((4, 4), complex)
            layout[:] = h5py.VirtualSource(str(tmp_path / "other.h5"), "rho", (4, 4))
            file.create_virtual_dataset("rho", layout)
    with pytest.raises(InputError, match="outside the file"):
        read(tmp_path / "a.h5")


def test_deep_nesting_and_cycles_end(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["loop"] = file
    deep = {"rho": RHO}
    for _ in range(40):
        deep = {"inner": deep}
    scipy.io.savemat(tmp_path / "a.mat", deep)
    (tmp_path / "a.json").write_text('{"a":' * 40 + "[1, 0, 0, 1]" + "}" * 40)
    (tmp_path / "b.json").write_text("[" * 10**5 + "]" * 10**5)
    for name in ("a.h5", "a.mat", "a.json", "b.json"):
        with pytest.raises(TooLargeError, match="levels deep"):
            read(tmp_path / name)


def test_a_matlab_struct_is_checked_before_it_is_unpacked(tmp_path, monkeypatch):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"fit": {"rho": RHO}})
    content = path.read_bytes()
    path.write_bytes(content[:160] + struct.pack("<ii", 10**5, 10**5) + content[168:])
    with pytest.raises(TooLargeError):
        read(path)
    for position in range(128, 280):
        path.write_bytes(
            content[:position] + bytes([content[position] ^ 0x11]) + content[position + 1 :]
        )
        try:
            assert read(path).values.size == 16
        except InputError as error:
            assert "a.mat" in str(error)
    monkeypatch.setattr(limits, "MAX_STATE_FILE_BYTES", 2**16)
    packed = zlib.compress(content[128:] + bytes(2**17))
    path.write_bytes(content[:128] + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(TooLargeError):
        read(path)


def workbook(path, change):
    book = openpyxl.Workbook()
    book.active.append([1, 0, 0, 1])
    book.save(path)
    with zipfile.ZipFile(path) as packed:
        members = {name: packed.read(name) for name in packed.namelist()}
    members["xl/worksheets/sheet1.xml"] = change(members["xl/worksheets/sheet1.xml"])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return path


@pytest.mark.slow
def test_a_workbook_keeps_the_limits(tmp_path, monkeypatch):
    path = tmp_path / "a.xlsx"
    workbook(path, lambda sheet: sheet.replace(b"A1:D1", b"A1:XFD1048576"))
    assert read(path).values.tolist() == [1, 0, 0, 1]
    for old, new in ((b'r="D1"', b'r="XFD1"'), (b'<row r="1"', b'<row r="999999999"')):
        with pytest.raises(TooLargeError):
            read(workbook(path, lambda sheet, old=old, new=new: sheet.replace(old, new)))
    monkeypatch.setattr(limits, "MAX_STATE_TEXT_BYTES", 2**20)
    with pytest.raises(TooLargeError, match="limit"):
        read(workbook(path, lambda sheet: sheet + b" " * 2**20))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


WRITERS = {
    "it's.pkl": lambda path, data: path.write_bytes(pickle.dumps(data)),
    "a.npy": lambda path, data: np.save(path, np.array(data, object)),
    "a.npz": lambda path, data: np.savez(path, rho=np.array(data, object)),
    "a.pt": lambda path, data: torch.save(data, path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_pickle_is_refused_with_a_line_that_converts_it(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    for data in (Trap(), RHO):
        WRITERS[name](tmp_path / name, data)
        with pytest.raises(InputError, match="never loaded") as refusal:
            read(tmp_path / name)
    exec("import " + str(refusal.value).partition(": import ")[2], {})
    np.testing.assert_array_equal(read("state.npy").values, RHO)
