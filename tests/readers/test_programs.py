"""A complex state without symmetry, as the programs of a lab print and save it."""

import json

import h5py
import numpy as np
import pytest
import torch
from qiskit.quantum_info import DensityMatrix, Statevector

from lochtorch.errors import InputError
from lochtorch.readers.source import Source
from lochtorch.readers.state_files import read_state

FACTORS = np.random.default_rng(8).standard_normal((3, 4, 4, 2)) @ [1, 1j]
STATES = np.array([f @ f.conj().T / np.linalg.norm(f) ** 2 for f in FACTORS])
FIRST, RHO, LAST = STATES
KET = FACTORS[0, 0] / np.linalg.norm(FACTORS[0, 0])
SPARSE = RHO * (np.eye(4) + np.eye(4)[::-1])
ERRORS = np.full((4, 4), 0.004)
ORDER = [0, 3, 1, 2]
MIXED, LABELS = RHO[ORDER][:, ORDER], ["HH", "VV", "HV", "VH"]
ENTRIES = [(LABELS[i], LABELS[j], MIXED[i, j].item()) for i in range(4) for j in range(4)]
SETTINGS = "HH HV VV VH RH RV DV DH DR DD RD HD VD VL HL RL"


def lines(matrix, form="{:.6f}", mark="  ", end=""):
    spell = form if callable(form) else form.format
    return "".join(mark.join(map(spell, row)) + end + "\n" for row in np.atleast_2d(matrix))


def parts(real, imaginary, form):
    return f"Re\n{lines(real, form)}Im\n{lines(imaginary, form)}"


def matlab(z):
    return f"{z.real:11.6f} {'-' if z.imag < 0 else '+'} {abs(z.imag):.6f}i"


def wrapped(matrix, width):
    starts = range(0, matrix.shape[1], width)
    return "".join(
        f"  Columns {i + 1} through {i + width}\n\n{lines(matrix[:, i : i + width], matlab)}\n"
        for i in starts
    )


def pair(z):
    return {"imag": z.imag, "real": z.real}


def read(path, text=None, variable=None, **options):
    if text is not None:
        path.write_text(text, "utf-8")
    return read_state(Source(path, variable), **options)


TEXTS = {
    "Kwiat": "State: \n"
    + lines(RHO, lambda z: f"{z.real:.6f}{'-' if z.imag < 0 else '+'}i{abs(z.imag):.5e}")
    + "fval : 12.3\ntangle : 0.8 +/- 1.2e-02\n",
    "MATLAB columns": ">> rho\n\nrho =\n\n" + wrapped(RHO, 2),
    "MATLAB uneven columns": wrapped(RHO, 3),
    "MATLAB scale": "rho =\n\n   1.0e-01 *\n\n" + wrapped(10 * RHO, 2),
    "MATLAB scale of a part": f"re =\n{lines(RHO.real)}im =\n   1.0e-03 *\n{lines(1e3 * RHO.imag)}",
    "Octave scale": "rho =\n\nCommon scale factor is 0.1\n\n" + lines(10 * RHO, matlab),
    "Mathematica": "Out[3]= {{"
    + lines(RHO, "{0.real}` + {0.imag}` I", ", ").strip().replace("\n", "}, {")
    + "}}",
    "Mathematica in full": lines(RHO, "Complex[{0.real}, {0.imag}]", "\t"),
    "LaTeX": "\\begin{pmatrix}\n" + lines(RHO, matlab, " & ", " \\\\") + "\\end{pmatrix}",
    "IPython": f"Out[12]: {RHO!r}",
    "print with a name": f"rho {RHO}",
    "NumPy scalars": repr([list(row) for row in RHO]),
    "PyTorch": repr(torch.tensor(RHO, requires_grad=True) * 1),
    "Python dictionary": repr({"rho": RHO, "name": "run 7", "fidelity": 0.9}),
    "Qiskit result": f"- name: state\n- value: {DensityMatrix(RHO)}\n- quality: unknown",
    "Qiskit dictionary": repr(DensityMatrix(RHO).to_dict()),
    "pandas columns": json.dumps(
        {c: {r: pair(z) for r, column, z in ENTRIES if column == c} for c in LABELS}
    ),
    "pandas records": json.dumps([dict(zip(LABELS, map(pair, r), strict=True)) for r in MIXED]),
    "records of entries": json.dumps([{"row": r, "col": c, "z": str(z)} for r, c, z in ENTRIES]),
    "entries": "".join(f"{r},{c},{z}\n" for r, c, z in ENTRIES),
    "column before row": ",col,row,re,re_err,im,im_err\n"
    + "".join(f"{n},{c},{r},{z.real},.01,{z.imag},.01\n" for n, (r, c, z) in enumerate(ENTRIES)),
    "plus or minus": parts(RHO.real, RHO.imag, "{:.6f} ± 0.002"),
    "error in the last digits": parts(RHO.real, RHO.imag, "{:.6f}(12)"),
    "percent": parts(RHO.real, RHO.imag, "{:.4%}"),
    "a title about errors": "rho without error bars\n" + lines(RHO),
    "settings in a comment": f"# measured: {SETTINGS}\n{lines(RHO)}",
    "settings in a variable": json.dumps(
        {"basis": SETTINGS.split(), "re": RHO.real.tolist(), "im": RHO.imag.tolist()}
    ),
    "a time before the basis": f"# 10:30 AM {' '.join(LABELS)}\n{lines(MIXED)}",
}


@pytest.mark.parametrize("name", TEXTS)
def test_printed_matrices(tmp_path, name):
    np.testing.assert_allclose(read(tmp_path / "a.txt", TEXTS[name]).values, RHO, atol=1e-4)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (str(KET), KET),
        (wrapped(KET[None], 2), KET),
        (repr(Statevector([0, 0.6, 0, 0.8j]).to_dict()), [0, 0.6, 0, 0.8j]),
        (repr(DensityMatrix(SPARSE).to_dict()), SPARSE),
        (json.dumps({f"{i:02b}": [z.real, z.imag] for i, z in enumerate(KET)}), KET),
        ("HH,err,HV,err,VH,err,VV,err\n" + lines(RHO.real, "{},0.004", ","), RHO.real),
    ],
)
def test_kets_and_matrices_with_entries_left_out(tmp_path, text, expected):
    np.testing.assert_allclose(read(tmp_path / "a.txt", text).values, expected, atol=1e-5)


def test_error_bars_are_said_to_be_passed_over(tmp_path):
    for name in ("plus or minus", "column before row"):
        assert "passed over the error bars" in read(tmp_path / "a.txt", TEXTS[name]).remarks


def test_a_header_after_a_name_still_states_the_dims(tmp_path):
    header = "rho = Quantum object: dims=[[4, 2], [4, 2]], shape=(8, 8), type='oper'\nQobj data ="
    assert read(tmp_path / "a.txt", f"{header}\n{np.eye(8) / 8}").dims == (4, 2)


STACKS = {
    "parts above": "".join(lines(rho.real) + lines(rho.imag) for rho in STATES),
    "parts beside": "".join(lines(np.hstack([rho.real, rho.imag])) for rho in STATES),
    "real parts first": lines(np.vstack([*STATES.real, *STATES.imag])),
    "a list of arrays": repr(list(STATES)),
    "JSON lines": "\n".join(
        json.dumps({"re": rho.real.tolist(), "im": rho.imag.tolist()}) for rho in STATES
    ),
    "Julia": "4×4×3 Array{ComplexF64, 3}:\n"
    + "".join(f"[:, :, {i + 1}] =\n{lines(rho)}\n" for i, rho in enumerate(STATES)),
    "Octave": "".join(
        f"# name: rho{i}\n# type: complex matrix\n" + lines(rho, "({0.real},{0.imag})")
        for i, rho in enumerate(STATES)
    ),
}


@pytest.mark.parametrize("name", STACKS)
def test_index_counts_whole_states(tmp_path, name):
    for index, rho in enumerate(STATES):
        table = read(tmp_path / "a.txt", STACKS[name], index=index)
        np.testing.assert_allclose(table.values, rho, atol=1e-5)
    for index in (None, 3):
        with pytest.raises(InputError, match="index"):
            read(tmp_path / "a.txt", index=index)


def test_index_never_drops_an_imaginary_part(tmp_path):
    np.save(tmp_path / "a.npy", [RHO.real, RHO.imag])
    np.testing.assert_allclose(read(tmp_path / "a.npy", index=0).values, RHO)
    np.save(tmp_path / "a.npy", [RHO.real, RHO.imag, ERRORS])
    with pytest.raises(InputError, match="gives no state"):
        read(tmp_path / "a.npy", index=0)


def test_index_follows_the_numbers_in_names(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for number in range(12):
            file[f"run{number}"] = {0: 0.8 * FIRST, 2: RHO}.get(number, LAST)
    np.testing.assert_allclose(read(tmp_path / "a.h5", index=2).values, RHO)


def test_attributes_state_the_basis_and_the_dims(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("rho", data=MIXED).attrs["basis"] = LABELS
        file.create_dataset("wide", data=np.eye(8) / 8).attrs["dims"] = [4, 2]
    np.testing.assert_allclose(read(tmp_path / "a.h5", variable="rho").values, RHO)
    assert read(tmp_path / "a.h5", variable="wide").dims == (4, 2)


@pytest.mark.parametrize("values", [RHO, KET])
@pytest.mark.parametrize("names", [("rho_r", "rho_i"), ("rhoR", "rhoI"), ("rerho", "imrho")])
def test_abbreviated_parts_are_joined(tmp_path, names, values):
    arrays = dict(zip(names, (values.real, values.imag), strict=True))
    np.savez(tmp_path / "a.npz", **arrays, other=LAST.real, other_imag=LAST.imag)
    np.testing.assert_allclose(read(tmp_path / "a.npz", variable=names[0]).values, values)


def test_a_modulus_is_not_taken_for_the_state(tmp_path):
    np.savez(tmp_path / "a.npz", rho_abs=abs(RHO), rho_phase=np.angle(RHO))
    with pytest.raises(InputError, match="a modulus and a phase"):
        read(tmp_path / "a.npz")


def test_columns_that_were_cut_short_are_refused(tmp_path):
    with pytest.raises(InputError, match="line 8: these columns differ"):
        read(tmp_path / "a.txt", wrapped(RHO, 2).strip().rpartition("\n")[0])


@pytest.mark.parametrize("index", [None, 0])
def test_two_parts_that_make_no_state_are_refused(tmp_path, index):
    np.save(tmp_path / "a.npy", [np.triu(RHO.real), RHO.imag])
    with pytest.raises(InputError):
        read(tmp_path / "a.npy", index=index)
