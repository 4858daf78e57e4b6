"""One state, in the layouts in which labs and programs save it."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from file_writers import WRITERS

from lochtorch.errors import InputError, LochtorchWarning
from lochtorch.readers.operators import operator_table
from lochtorch.readers.source import Source, warn_of_doubts
from lochtorch.readers.state_files import read_state

FACTOR = np.random.default_rng(5).standard_normal((4, 4, 2)) @ [1, 1j]
RHO = FACTOR @ FACTOR.conj().T / np.linalg.norm(FACTOR) ** 2
RE, IM = RHO.real, RHO.imag
KET = FACTOR[0] / np.linalg.norm(FACTOR[0])
OTHER = np.eye(4) / 4
COUNTS = np.array([900, 120, 80, 900, 510, 510, 490, 490, 490, 510, 490, 510, 740, 180, 180, 260])
HV, BITS = np.array(["HH", "HV", "VH", "VV"]), np.array(["00", "01", "10", "11"])
ORDER = [0, 3, 1, 2]
MIXED = RHO[ORDER][:, ORDER]


def cells(matrix, rows=None, columns=None, corner=""):
    lines = np.atleast_2d(matrix).tolist()
    if rows is not None:
        lines = [[str(label), *line] for label, line in zip(rows, lines, strict=True)]
    if columns is not None:
        lines.insert(0, [corner] * (rows is not None) + list(map(str, columns)))
    return lines


def beside(left, right, gap=1):
    width = max(map(len, left)) + gap
    return [[*a, *[""] * (width - len(a)), *b] for a, b in zip(left, right, strict=True)]


def save_sheet(path, lines):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for line in lines:
            book.active.append([str(c) if isinstance(c, complex) else c for c in line])
        book.save(path)
    else:
        mark = {".csv": ",", ".tsv": "\t", ".txt": " "}[path.suffix]
        path.write_text("\n".join(mark.join(map(str, line)) for line in lines), "utf-8")
    return path


def read(path, variable=None, imag=None, **options):
    return read_state(Source(path, variable, imag), **options)


def said(table):
    return "; ".join(table.remarks + table.doubts)


PAIRS = [(i, j) for j in range(4) for i in range(4)]
SHEETS = {
    "above": cells(np.vstack([RE, IM])),
    "above, imaginary first": cells(np.vstack([IM, RE])),
    "beside": cells(np.hstack([RE, IM])),
    "alternating columns": cells(np.stack([RE, IM], 2).reshape(4, 8)),
    "alternating rows": cells(np.stack([RE, IM], 1).reshape(8, 4)),
    "blank line": [*cells(RE), [], *cells(IM)],
    "blank column": beside(cells(RE), cells(IM)),
    "titles": [["Imaginary part"], *cells(IM), [], ["Real part:"], *cells(RE)],
    "titles beside": beside([["Re(rho)"], *cells(RE)], [["Im(rho)"], *cells(IM)]),
    "titles beside, no gap": beside([["Real"], *cells(RE)], [["Imag"], *cells(IM)], 0),
    "comments": [["# real"], *cells(RE), ["# imag"], *cells(IM)],
    "labels": cells(MIXED, HV[ORDER], HV[ORDER]),
    "bits": cells(MIXED, BITS[ORDER], BITS[ORDER]),
    "bits without zeros": cells(MIXED, [0, 11, 1, 10], [0, 11, 1, 10]),
    "kets and bras": cells(MIXED, [f"<{b}|" for b in BITS[ORDER]], [f"|{b}⟩" for b in BITS[ORDER]]),
    "lower case": cells(MIXED, np.char.lower(HV[ORDER]), np.char.lower(HV[ORDER])),
    "named photons": cells(MIXED, [f"{a}_A{b}_B" for a, b in HV[ORDER]]),
    "header alone": cells(MIXED, None, HV[ORDER]),
    "bit header alone": cells(MIXED, None, BITS[ORDER]),
    "row labels alone": cells(MIXED, HV[ORDER]),
    "header and row numbers": cells(MIXED, range(4), HV[ORDER]),
    "labels last": [HV.tolist(), *beside(cells(RHO[ORDER]), cells(HV[ORDER, None]), 0)],
    "two orders": cells(RHO[ORDER], HV[ORDER], HV),
    "order in a comment": [["# basis: HH VV HV VH"], *cells(MIXED)],
    "order in a title": [["Basis order is |00> |11> |01> |10>"], [], *cells(MIXED)],
    "order in a footer": [*cells(MIXED), ["basis", *HV[ORDER].tolist()]],
    "labelled blocks": [*cells(MIXED.real, HV[ORDER], HV[ORDER], "Re"), *cells(IM, HV, HV, "Im")],
    "bit blocks": [*cells(MIXED.real, *[BITS[ORDER]] * 2), *cells(MIXED.imag, *[BITS[ORDER]] * 2)],
    "labelled beside": beside(*(cells(m, HV[ORDER], HV[ORDER]) for m in (MIXED.real, MIXED.imag))),
    "labels twice": cells(np.hstack([MIXED.real, MIXED.imag]), HV[ORDER], [*HV[ORDER]] * 2),
    "bits twice": cells(np.vstack([MIXED.real, MIXED.imag]), [*BITS[ORDER]] * 2),
    "headed parts": cells(
        np.stack([MIXED.imag, MIXED.real], 2).reshape(4, 8),
        None,
        [f"{label}_{part}" for label in HV[ORDER] for part in ("im", "re")],
    ),
    "pandas": cells(np.hstack([RE, IM]), range(4), range(8)),
    "flat row": cells(RHO.ravel()),
    "flat column": cells(RHO.reshape(16, 1)),
    "flat parts": cells(np.stack([RE, IM], 2).reshape(16, 2)),
    "flat alternating": cells(np.stack([RE, IM], 2).ravel()),
    "elements": [
        ["", "re", "im"],
        *([f"rho_{i + 1}{j + 1}", RE[i, j], IM[i, j]] for i, j in PAIRS),
    ],
    "long": [["row", "col", "re", "im"], *([i, j, RE[i, j], IM[i, j]] for i, j in PAIRS)],
    "long with labels": [[str(HV[i]), str(HV[j]), RE[i, j], IM[i, j]] for i, j in PAIRS],
    "settings below": [*cells(RHO), ["fidelity", 0.9], ["purity", 0.8]],
    "counts below": [["rho"], *cells(RHO), [], ["counts"], *cells(COUNTS.reshape(4, 4))],
}


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".txt", ".xlsx"])
@pytest.mark.parametrize("layout", SHEETS)
def test_sheets(tmp_path, layout, suffix):
    table = read(save_sheet(tmp_path / f"state{suffix}", SHEETS[layout]))
    np.testing.assert_allclose(table.values, RHO, atol=1e-15)
    assert said(table)


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def write(tree):
        WRITERS[request.param](tmp_path / request.param, tree)
        return tmp_path / request.param

    return write


@pytest.mark.parametrize(
    ("tree", "options", "note"),
    [
        ({"real": RE, "imag": IM}, {}, "imaginary part from imag"),
        ({"rhoIm": IM, "rhoRe": RE, "counts": COUNTS}, {}, "passed over counts"),
        ({"rho": RE, "rho_imag": IM}, {}, "imaginary part from rho_imag"),
        ({"real": RE, "imag": IM}, {"variable": "real"}, "imaginary part from imag"),
        ({"a": RE, "b": IM}, {}, "took b for the imaginary part"),
        ({"a": RE, "b": IM, "c": OTHER}, {"variable": "a", "imag": "b"}, "passed over c"),
        ({"x": {"re": RE, "im": IM}, "y": {"re": OTHER, "im": 0 * IM}}, {"variable": "x"}, "y.re"),
        ({"fit": {"rho": RHO, "error": abs(RHO) / 50}, "n": 3}, {}, "from fit.rho"),
        ({"runs": [{"rho": OTHER}, {"rho": RHO}]}, {"variable": "runs[1].rho"}, "runs.0.rho"),
        ({"runs": [{"rho": OTHER}, {"rho": RHO}]}, {"index": 1}, "from runs.1.rho"),
        ({"all": [OTHER, RHO]}, {"index": 1}, "1 of"),
        ({"all": np.stack([OTHER, RHO, OTHER])}, {"index": 1}, "1 of a stack of 3"),
        ({"all": np.stack([OTHER, OTHER, RHO, OTHER], 2)}, {"index": 2}, "2 of a stack of 4"),
        ({"re": np.stack([RE, OTHER]), "im": np.stack([IM, 0 * IM])}, {"index": 0}, "0 of a stack"),
        ({"rho": np.stack([RE, IM])}, {}, "parts along axis 0"),
        ({"rho": np.stack([RE, IM], 2)}, {}, "parts along axis 2"),
        ({"rho": np.hstack([RE, IM])}, {}, "beside each other"),
        ({"rho": MIXED, "basis": HV[ORDER].tolist()}, {}, "reordered"),
        ({"rho": MIXED, "labels": BITS[ORDER].tolist()}, {"variable": "rho"}, "reordered"),
    ],
)
def test_containers(save, tree, options, note):
    table = read(save(tree), **options)
    np.testing.assert_allclose(table.values, RHO, atol=1e-15)
    assert note in said(table)


@pytest.mark.parametrize(
    ("tree", "options", "cause"),
    [
        ({"counts": COUNTS}, {}, "fit a density matrix"),
        ({"table": COUNTS.reshape(4, 4)}, {}, "fit a density matrix"),
        ({"rates": COUNTS / 3 - 27}, {}, "fit a density matrix"),
        ({"counts": COUNTS, "angles": COUNTS / 7}, {}, "none is a normalised state"),
        ({"rho": RHO, "target": OTHER}, {}, "several arrays"),
        ({"rho": 100 * RHO, "target": KET}, {}, "several arrays"),
        ({"rho": RHO + np.diag([0.3, -0.3, 0, 0]), "target": OTHER}, {}, "several arrays"),
        ({"rho": np.where(np.eye(4), np.nan, RE), "target": OTHER}, {}, "several arrays|finite"),
        ({"all": np.stack([RE, OTHER])}, {}, "stack.*`index`"),
        ({"all": np.stack([RE, OTHER])}, {"index": 2}, "index 2"),
        ({"rho": RHO}, {"index": 1}, "no stack"),
        ({"re": RE, "im": IM[:3]}, {}, "must agree"),
        ({"a": RHO, "b": IM}, {"variable": "a", "imag": "b"}, "complex entries"),
        ({"rho": RE, "x_im": IM + 0.1}, {}, "whose imaginary part"),
        ({"rho": RE}, {"imag": "absent"}, "neither"),
        ({"rho": RHO, "basis": ["Phi+", "Phi-", "Psi+", "Psi-"]}, {}, "Bell basis"),
    ],
)
def test_what_containers_leave_open_is_refused(save, tree, options, cause):
    with pytest.raises(InputError, match=cause):
        read(save(tree), **options)


def test_dims_beside_the_state(save):
    assert read(save({"rho": np.eye(6) / 6, "dims": np.array([3, 2])})).dims == (3, 2)


def test_a_flat_matrix_follows_its_writer(save):
    path = save({"rho": RHO.ravel()})
    np.testing.assert_allclose(read(path).values, RHO.T if path.suffix == ".mat" else RHO)


def test_a_flat_pure_state_is_also_a_ket(tmp_path):
    pure = np.outer(KET, KET.conj())
    path = save_sheet(tmp_path / "a.csv", cells(pure.ravel()))
    with pytest.raises(InputError, match="also a flattened.*give dims"):
        read(path)
    np.testing.assert_allclose(read(path, size=4).values, pure)
    np.testing.assert_allclose(read(path, size=16).values, pure.ravel())


@pytest.mark.parametrize(
    "ket",
    [
        [1, 0, 0, 1],
        [3, 0, 0, 4],
        [0.5] * 4,
        np.eye(16)[0],
        np.eye(4).ravel(),
        np.eye(3).ravel() / 3,
    ],
)
def test_real_kets_are_read_without_a_word(tmp_path, ket):
    table = read(save_sheet(tmp_path / "a.csv", cells(ket)))
    np.testing.assert_array_equal(table.values, ket)
    assert not said(table)


def test_a_spoilt_flat_matrix_is_not_silently_a_ket(tmp_path):
    for values in (100 * RHO, RHO + np.eye(4, k=3)):
        assert "flattened" in said(read(save_sheet(tmp_path / "a.csv", cells(values.ravel()))))


def test_a_label_that_names_a_matrix_is_not_enough(tmp_path):
    path = save_sheet(tmp_path / "a.csv", [[f"rho_{i}", 0.5] for i in range(4)])
    assert read(path).values.shape == (4,)


def test_a_labelled_one_is_no_column_number(tmp_path):
    path = save_sheet(tmp_path / "a.csv", cells([[1], [0], [0], [1]], HV))
    assert read(path).values.tolist() == [1, 0, 0, 1]


def test_frequencies_are_not_silently_a_ket(tmp_path):
    assert "may be counts" in said(read(save_sheet(tmp_path / "a.csv", cells(COUNTS / 2000))))


def test_two_different_arrangements_are_refused(tmp_path):
    stack = np.zeros((3, 3, 3))
    stack[0, 1, 1] = stack[2, 2, 0] = 1
    np.save(tmp_path / "a.npy", stack)
    with pytest.raises(InputError, match="two different states"):
        read(tmp_path / "a.npy", index=0)


def test_labels_give_unequal_dimensions(tmp_path):
    labels = [f"{a}{b}" for b in "01" for a in "0123"]
    table = read(save_sheet(tmp_path / "a.csv", cells(np.diag(range(8)) / 28, labels, labels)))
    assert table.dims == (4, 2)
    np.testing.assert_allclose(28 * table.values.diagonal(), [0, 4, 1, 5, 2, 6, 3, 7])


@pytest.mark.parametrize(
    "data",
    [
        [[{"re": z.real, "im": z.imag} for z in row] for row in RHO.tolist()],
        [[{"__type__": "complex", "__value__": [z.real, z.imag]} for z in row] for row in RHO],
        [[[z.real, z.imag] for z in row] for row in RHO.tolist()],
        [[str(cell) for cell in row] for row in cells(MIXED, HV[ORDER], HV[ORDER])],
    ],
)
def test_complex_numbers_in_json(tmp_path, data):
    (tmp_path / "a.json").write_text(f"```json\n// run 7\n{json.dumps(data, indent=1)}\n```")
    np.testing.assert_allclose(read(tmp_path / "a.json").values, RHO)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"HH": 900, "HV": 10, "VH": 20, "VV": 800}', "fit a density matrix"),
        ('{"re": [[1, 0], [0, 0]], "im": [[0, null], [0, 0]]}', r"entry \[0, 1\]"),
        ('{"re": [[1, 0], [0, 0]], "im": [[0], [0, 0]]}', "differ in length"),
        ('{"re": [[1, 0], [0, 0]], "im": null}', "holds no numbers"),
        ('{"rho": [1, 0, 0, 0], "rho": [0, 0, 0, 1]}', "twice"),
        ('{"rho": [1, 0, 0, 0],}', "line 1, column"),
    ],
)
def test_doubtful_json(tmp_path, text, cause):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.json")


def test_parts_on_two_sheets_and_in_two_files(tmp_path):
    book = openpyxl.Workbook()
    for title, lines in (("Notes", [["run seven"]]), ("Real", cells(RE)), ("Imag", cells(IM))):
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    book.save(tmp_path / "a.xlsx")
    np.testing.assert_allclose(read(tmp_path / "a.xlsx").values, RHO)
    book["Imag"]["B1"] = "=1/3"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="'=1/3' is not a finite number"):
        read(tmp_path / "a.xlsx")
    real = save_sheet(tmp_path / "rho_re.csv", cells(MIXED.real, HV[ORDER], HV[ORDER]))
    assert "no imaginary part" in said(read(real))
    for lines in (cells(IM, HV, HV), cells(MIXED.imag)):
        save_sheet(tmp_path / "b.xlsx", lines)
        np.testing.assert_allclose(read(real, imag="b.xlsx").values, RHO)


def test_printed_objects_bring_their_dims(tmp_path):
    import qutip
    from qiskit.quantum_info import DensityMatrix, Statevector

    rho, ket = np.kron(RHO, np.diag([0.5, 0.3, 0.2])), np.kron(KET, [0.6, 0, 0.8])
    path = tmp_path / "a.txt"
    for printed, values in [
        (qutip.Qobj(rho, dims=[[4, 3]] * 2), rho),
        (qutip.Qobj(ket, dims=[[4, 3], [1]]), ket),
        (qutip.Qobj(ket, dims=[[4, 3], [1]]).dag(), ket),
        (DensityMatrix(rho, dims=(3, 4)), rho),
        (Statevector(ket, dims=(3, 4)), ket),
    ]:
        path.write_text(str(printed))
        assert read(path).dims == (4, 3)
        np.testing.assert_allclose(read(path).values, values, atol=1e-7)


SIX = "0.5 0 0 0 0.1-0.2im 0\n" + "0 0 0 0 0 0\n" * 3 + "0.1+0.2im 0 0 0 0.5 0\n0 0 0 0 0 0"


@pytest.mark.parametrize(
    ("text", "dims"),
    [
        (f"6×6 Matrix{{ComplexF64}}:\n{SIX}", None),
        (f"ComplexF64[{SIX.replace(chr(10), '; ')}]", None),
        (f"Operator(dim=6x6)\n  basis: [NLevel(N=3) ⊗ Spin(1/2)]\n{SIX}", (2, 3)),
        (
            "Quantum Object:   type=Operator()   dims=[2, 3]   size=(6, 6)   ishermitian=true\n"
            "6×6 SparseMatrixCSC{ComplexF64, Int64} with 4 stored entries:\n"
            + SIX.replace("0 0 0", "⋅ ⋅ ⋅"),
            (2, 3),
        ),
        (f"Quantum object: dims = [[2, 3], [2, 3]], shape = (6, 6), type = oper\n{SIX}", (2, 3)),
    ],
)
def test_other_headers(tmp_path, text, dims):
    (tmp_path / "a.txt").write_text(text, "utf-8")
    table = read(tmp_path / "a.txt")
    assert (table.dims, table.values.shape, table.values[0, 4]) == (dims, (6, 6), 0.1 - 0.2j)


def test_several_printed_arrays(tmp_path):
    path = tmp_path / "a.txt"
    for text, index in [
        (f"rho_re = {RE!r}\nrho_im = {IM!r}", None),
        (f"Real part:\n{RE}\n\nImaginary part:\n{IM}", None),
        (str(np.stack([OTHER, RHO])), 1),
        (f"first = {OTHER.tolist()}\nsecond = {RHO.tolist()}", 1),
    ]:
        path.write_text(text)
        np.testing.assert_allclose(read(path, index=index).values, RHO, atol=1e-7)
    path.write_text(f"8×8 Matrix{{Float64}}:\n{OTHER}", "utf-8")
    with pytest.raises(InputError, match="print the array in full"):
        read(path)


KRAUS = np.linalg.qr(np.vstack([FACTOR, RHO, FACTOR.T]))[0].reshape(3, 4, 4)


@pytest.mark.parametrize(
    "tree",
    [{"k": KRAUS}, {"k": KRAUS.transpose(1, 2, 0)}, {"k": list(KRAUS)}, {"k": np.vstack(KRAUS)}],
)
def test_kraus_operators(save, tree):
    np.testing.assert_allclose(operator_table(save(tree)).values, KRAUS)


def test_kraus_operators_in_text_and_beside_other_arrays(tmp_path):
    path = save_sheet(tmp_path / "k.csv", cells(np.vstack(KRAUS)))
    np.testing.assert_allclose(operator_table(path).values, KRAUS)
    path = Path(tmp_path / "k.npz")
    np.savez(path, re=KRAUS.real, im=KRAUS.imag, rho=RHO)
    with pytest.raises(InputError, match="several arrays"):
        operator_table(path)
    with pytest.warns(LochtorchWarning, match="passed over rho"):
        warn_of_doubts(path, table := operator_table(path, variable="re"))
    np.testing.assert_allclose(table.values, KRAUS)
