"""Counts in the layouts that labs save. Each is judged by the likeliest state that it gives."""

import json
from itertools import product

import numpy as np
import openpyxl
import pytest
import scipy.io
from count_helpers import BASES, KETS, as_csv, by_basis, chance, ket_of, lopsided, simulated

import lochtorch as lt
from lochtorch.quantum.tomography.fit import Fit
from lochtorch.readers.counts.given import read_counts
from lochtorch.readers.counts.table import Counting, CountsTable
from lochtorch.readers.source import Source
from lochtorch.readers.state_files import read_state

RHO = lopsided()
COUNTS = {a + b: round(1e6 * chance(RHO, a + b)) for a in KETS for b in KETS}
OUTCOMES = by_basis(COUNTS)
JAMES = [
    "HH",
    "HV",
    "VV",
    "VH",
    "RH",
    "RV",
    "DV",
    "DH",
    "DR",
    "DD",
    "RD",
    "HD",
    "VD",
    "VL",
    "HL",
    "RL",
]
DIGITS = dict(zip("HVDARL", ["0", "1", "+", "-", "+i", "-i"], strict=True))
SIGNED = dict(zip("HVDARL", ["Z+", "Z-", "X+", "X-", "Y+", "Y-"], strict=True))
PAULIS = {"I": np.eye(2)} | {
    name: np.outer(KETS[a], KETS[a].conj()) - np.outer(KETS[b], KETS[b].conj())
    for name, (a, b) in BASES.items()
}
MEANS = {a + b: np.trace(RHO @ np.kron(PAULIS[a], PAULIS[b])).real for a in PAULIS for b in PAULIS}
EFFECTS = np.array([np.outer(ket_of(label), ket_of(label).conj()) for label in COUNTS])


def lines(rows, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def indexed(word):
    return "".join(f"{letter}{place + 3}" for place, letter in enumerate(word) if letter != "I")


def ket_cells(label):
    return [f"{x.real:.6f}{x.imag:+.6f}i" for letter in label for x in KETS[letter] + 0j]


def two_detectors():
    firsts = {basis: "".join(BASES[letter][0] for letter in basis) for basis in OUTCOMES}
    return [[5, 9e6, 8e6, 7e6, 9e6, *OUTCOMES[b].values(), *ket_cells(firsts[b])] for b in OUTCOMES]


LONG = [(basis, bits, n) for basis, own in OUTCOMES.items() for bits, n in own.items()]
TIMED = [(label, 1 + i % 3, COUNTS[label]) for i, label in enumerate(JAMES)]
TEXTS = {
    "label and number": as_csv(COUNTS),
    "no header, spaces": lines(COUNTS.items(), " "),
    "kets, a title and a total": "Run 7\n"
    + lines((f"|{k}>", n) for k, n in COUNTS.items())
    + "Total,9\n",
    "lower case, with an index": lines([("", "setting", "counts")])
    + lines((i, k.lower(), n) for i, (k, n) in enumerate(COUNTS.items())),
    "a label for each party": "A;B;counts\n" + lines(((*k, n) for k, n in COUNTS.items()), ";"),
    "B's column first": "bob,alice,counts\n" + lines((b, a, n) for (a, b), n in COUNTS.items()),
    "a row of units": "a,b,time,counts\n,,ms,m\n" + lines((*k, t, t * n) for k, t, n in TIMED),
    "a dash between the parties": lines((f"{a} - {b}", n) for (a, b), n in COUNTS.items()),
    "16 eigenstates": lines((SIGNED[k[0]], SIGNED[k[1]], COUNTS[k]) for k in JAMES),
    "shots for each projector": "setting,shots,counts\n"
    + lines((k, 10**6 * t, t * n) for k, t, n in TIMED),
    "rising durations": "setting,duration,counts per setting\n"
    + lines((k, 1 + i, (1 + i) * COUNTS[k]) for i, k in enumerate(JAMES)),
    "total time": "setting,Total time (s),total coincidences\n"
    + lines((k, t, t * n) for k, t, n in TIMED),
    "B in the rows": lines(
        [["Bob\\Alice", *KETS], *([b, *(COUNTS[a + b] for a in KETS)] for b in KETS)]
    ),
    "a pivot table with margins": lines([["b", *KETS, "All"], ["a", *[""] * 7]])
    + lines([[a, *(COUNTS[a + b] for b in KETS), 9] for a in KETS] + [["All", *[9] * 7]]),
    "6 x 6 of digits and signs": lines([["", *DIGITS.values()]])
    + lines([DIGITS[a], *(COUNTS[a + b] for b in KETS)] for a in KETS),
    "bases as their two kets": "a,b,++,+-,-+,--\n"
    + lines((BASES[a], BASES[b], *own.values()) for (a, b), own in OUTCOMES.items()),
    "outcomes within words": "basis,A1B1,A1B0,A0B1,A0B0\n"
    + lines((b, *reversed(own.values())) for b, own in OUTCOMES.items()),
    "expectations in a square": lines([["", *PAULIS, "error"]])
    + lines([a, *(MEANS[a + b] for b in PAULIS), 0.001] for a in PAULIS),
    "expectations with bars": lines((w, f"{m:.7f} ± 0.001") for w, m in MEANS.items()),
    "Qiskit, beside its bases": json.dumps(
        {"bases": list(OUTCOMES), "counts": list(OUTCOMES.values())}
    ),
    "JSON with its outcomes": json.dumps(
        {"bases": list(OUTCOMES), "outcomes": ["11", "10", "01", "00"]}
        | {"counts": [list(own.values())[::-1] for own in OUTCOMES.values()]}
    ),
    "digits and signs": lines((DIGITS[a], DIGITS[b], n) for (a, b), n in COUNTS.items()),
    "eigenstates": lines((SIGNED[a] + SIGNED[b], n) for (a, b), n in COUNTS.items()),
    "one row": lines([COUNTS, COUNTS.values()]),
    "6 x 6": lines([["", *KETS], *([a, *(COUNTS[a + b] for b in KETS)] for a in KETS)], "\t"),
    "6 x 6 without a corner": lines(
        [KETS, *([a, *(COUNTS[a + b] for b in KETS)] for a in KETS)], " "
    ),
    "4 x 4": lines([["A/B", *"HVDR"], *([a, *(COUNTS[a + b] for b in "HVDR")] for a in "HVDR")]),
    "16 settings": lines((label, COUNTS[label]) for label in JAMES),
    "16 with times": "setting,time (s),singles A,singles B,coincidences\n"
    + lines((label, time, 7, 8, time * n) for label, time, n in TIMED),
    "16 rates with times": "setting,duration,rate (Hz)\n" + lines(TIMED),
    "a clock is no duration": "time,setting,counts\n"
    + lines((10 + 10 * i, label, COUNTS[label]) for i, label in enumerate(JAMES)),
    "bases and outcomes": "basis,00,01,10,11\n"
    + lines((b, *own.values()) for b, own in OUTCOMES.items()),
    "outcomes without leading zeros": "basis,0,1,10,11\n"
    + lines((b, *own.values()) for b, own in OUTCOMES.items()),
    "outcomes by position": lines((*b, *own.values()) for b, own in OUTCOMES.items()),
    "outcomes out of order, with shots": "basis,shots,n--,n-+,n+-,n++\n"
    + lines((b, 10**6, *reversed(own.values())) for b, own in OUTCOMES.items()),
    "bases across": lines([["", *OUTCOMES]])
    + lines([bits, *(own[bits] for own in OUTCOMES.values())] for bits in ("00", "01", "10", "11")),
    "bases named by kets": "setting,++,+-,-+,--\n"
    + lines((BASES[a][0] + BASES[b][0], *own.values()) for (a, b), own in OUTCOMES.items()),
    "one outcome per line": "basis,outcome,count\n" + lines(LONG),
    "signs for each party": lines((*b, *(1 - 2 * int(x) for x in bits), n) for b, bits, n in LONG),
    "frequencies with shots": "basis,00,01,10,11,shots\n"
    + lines((b, *(n / 1e6 for n in own.values()), 10**6) for b, own in OUTCOMES.items()),
    "expectations": "operator,mean,error\n" + lines((w, m, 0.001) for w, m in MEANS.items()),
    "expectations with qubit numbers": "setting,expectation,std_err\n"
    + lines((f"prepared→(1+0j)*{indexed(w)}", m, 0.001) for w, m in MEANS.items() if w != "II"),
    "kets and one detector": lines(
        (t, 7e6, 8e6, t * n, *ket_cells(label)) for label, t, n in TIMED
    ),
    "kets and two detectors": "tomo_input=" + str(two_detectors()).replace("'", "") + "\n",
    "JSON labels": json.dumps(COUNTS),
    "JSON beside other keys": json.dumps(
        {"date": "today", "angles": [0, 45, 90, 135], "counts": COUNTS}
    ),
    "JSON within JSON": json.dumps({a: {b: COUNTS[a + b] for b in KETS} for a in KETS}),
    "JSON pairs": json.dumps(list(COUNTS.items())),
    "JSON columns": json.dumps({"settings": list(COUNTS), "counts": list(COUNTS.values())}),
    "JSON lists": json.dumps({basis: list(own.values()) for basis, own in OUTCOMES.items()}),
    "Qiskit": json.dumps(OUTCOMES),
    "Qiskit, printed": str(OUTCOMES),
    "Qiskit, hexadecimal": json.dumps(
        {basis: {hex(int(k, 2)): n for k, n in own.items()} for basis, own in OUTCOMES.items()}
    ),
    "Qiskit, as records": json.dumps([{"basis": b, "counts": own} for b, own in OUTCOMES.items()]),
    "JSON expectations": json.dumps({w: {"value": m, "error": 0.001} for w, m in MEANS.items()}),
    "records with their own kets": json.dumps(
        {
            "states": {"H": [1, 0], "V": [0, 1], "D": [1, 1], "R": [1, "-1j"], "L": [1, "1j"]},
            "data": [
                {
                    "basis": list(label.translate(str.maketrans("RL", "LR"))),
                    "integration_time": time,
                    "counts": [5, 6, time * n],
                }
                for label, time, n in TIMED
            ],
        }
    ),
}


def read(tmp_path, text, variable=None, **options):
    path = tmp_path / "counts.txt"
    path.write_text(text, "utf-8")
    return read_state(Source(path, variable, counting=Counting(**options)))


def assert_gives(table, state=RHO, tolerance=2e-5):
    assert np.abs(Fit(table.counts).matrix - state).max() < tolerance


@pytest.mark.parametrize("layout", TEXTS)
def test_layouts(layout, tmp_path):
    assert_gives(read(tmp_path, TEXTS[layout]))


def test_binary_files(tmp_path):
    numbers = np.array(list(COUNTS.values()))
    scipy.io.savemat(
        tmp_path / "a.mat", {"Emn": EFFECTS.transpose(1, 2, 0), "Nm": numbers[:, None]}
    )
    scipy.io.savemat(tmp_path / "b.mat", {"labels": np.array(list(COUNTS), object), "n": numbers})
    np.savez(tmp_path / "c.npz", projectors=EFFECTS, clicks=numbers, times=np.ones(36))
    np.savez(tmp_path / "d.npz", labels=list(COUNTS), counts=numbers)
    np.savez(tmp_path / "e.npz", **{basis: list(own.values()) for basis, own in OUTCOMES.items()})
    book = openpyxl.Workbook()
    for row in [["Counts"], ["", *KETS], *([a, *(COUNTS[a + b] for b in KETS)] for a in KETS)]:
        book.active.append(row)
    book.save(tmp_path / "f.xlsx")
    for path in tmp_path.iterdir():
        assert_gives(read_state(Source(path)))


def test_three_qubits(tmp_path):
    counts = simulated(lopsided(3), 10**8)
    for text in as_csv(counts), json.dumps(by_basis(counts)):
        assert_gives(table := read(tmp_path, text), lopsided(3), 2e-4)
        assert table.dims == (2, 2, 2)


def test_the_conventions_are_said_and_can_be_changed(tmp_path):
    assert "R is (1, i)" in read(tmp_path, as_csv(COUNTS)).remarks
    assert_gives(table := read(tmp_path, as_csv(COUNTS), right_circular="-i"), RHO.conj())
    assert "R is (1, -i)" in table.remarks
    assert "an outcome's first bit is A's" in read(tmp_path, TEXTS["Qiskit"]).remarks
    backwards = {basis: {k[::-1]: n for k, n in own.items()} for basis, own in OUTCOMES.items()}
    assert_gives(table := read(tmp_path, json.dumps(backwards), bit_order="ba"))
    assert "an outcome's last bit is A's" in table.remarks


def test_outcomes_that_never_occurred_may_be_absent(tmp_path):
    bell = lt.states.maximally_entangled().numpy()
    full = by_basis({label: round(1e4 * chance(bell, label)) for label in COUNTS})
    sparse = {basis: {k: n for k, n in own.items() if n} for basis, own in full.items()}
    long = lines((basis, bits, n) for basis, own in sparse.items() for bits, n in own.items())
    for text in json.dumps(sparse), long:
        assert_gives(table := read(tmp_path, text), bell, 1e-4)
        assert table.extent == "36 settings with 90,000 counts"
    assert table.doubts == ("took 6 outcomes that are not listed for 0",)


def test_repeated_settings_are_added(tmp_path):
    table = read(tmp_path, TEXTS["16 settings"] + lines((k, COUNTS[k]) for k in JAMES[:3]))
    assert_gives(table)
    assert "added the counts of 3 repeated settings" in table.remarks
    twice = read(tmp_path, 2 * as_csv(COUNTS))
    assert twice.counts.numbers.sum() == 2 * sum(COUNTS.values())


def test_each_basis_may_have_its_own_number_of_shots(tmp_path):
    uneven = {
        b: {k: n * (1 + i) for k, n in own.items()} for i, (b, own) in enumerate(OUTCOMES.items())
    }
    assert_gives(read(tmp_path, json.dumps(uneven)))


def test_a_wide_table_needs_its_column(tmp_path):
    text = "setting,left,right\n" + lines((k, 1000, n) for k, n in COUNTS.items())
    with pytest.raises(lt.InputError, match=r"\(left, right\); name one with `variable`"):
        read(tmp_path, text)
    assert_gives(read(tmp_path, text, "right"))
    with pytest.raises(lt.InputError, match="one of left, right, but it is 'middle'"):
        read(tmp_path, text, "middle")


def test_two_tables_need_a_choice(tmp_path):
    flat = dict.fromkeys(COUNTS, 50)
    for text in (
        json.dumps({"before": flat, "after": COUNTS}),
        f"before\n{lines(flat.items())}\nafter\n{lines(COUNTS.items())}",
    ):
        with pytest.raises(lt.InputError, match=r"several sets of counts \(before, after\)"):
            read(tmp_path, text)
        assert_gives(read(tmp_path, text, "after"))


def test_frequencies_need_their_total(tmp_path):
    for scale in 1e-6, 1e-4:
        text = lines((label, n * scale) for label, n in COUNTS.items())
        with pytest.raises(lt.InputError, match=r"frequencies.*give total_counts"):
            read(tmp_path, text)
        table = read(tmp_path, text, total_counts=4500)
        assert_gives(table)
        assert table.counts.numbers.sum() == pytest.approx(4500)
    with pytest.raises(lt.InputError, match=r"without errors.*total_counts"):
        read(tmp_path, lines(MEANS.items()))
    assert_gives(read(tmp_path, lines(MEANS.items()), total_counts=9000))


def test_accidentals_count_only_when_asked(tmp_path):
    for labels in COUNTS, JAMES:
        text = "setting,coincidences,accidentals\n" + lines(
            (k, COUNTS[k] + 20000, 20000) for k in labels
        )
        assert_gives(read(tmp_path, text), (RHO + 0.02 * np.eye(4)) / 1.08)
        assert_gives(read(tmp_path, text, accidentals="accidentals"))
        assert_gives(read(tmp_path, text, accidentals=20000))
    with pytest.raises(lt.InputError, match="as many as all the counts"):
        read(tmp_path, text, accidentals=1e7)


def test_accidental_rates_take_the_time_too(tmp_path):
    text = "setting,time,rate,acc rate\n" + lines((k, t, n + 20000, 20000) for k, t, n in TIMED)
    assert_gives(table := read(tmp_path, text, accidentals="acc rate"))
    assert not any("passed over" in remark for remark in table.remarks)


def test_a_few_numbers_beside_a_state_are_no_counts(tmp_path):
    labels, notes = ["xx", "xy", "yx", "yy"], {"XX": 0.9, "YY": -0.9, "ZZ": 0.9}
    parts = [
        [[title, *labels], *([label, *row] for label, row in zip(labels, part, strict=True))]
        for title, part in (("Re", RHO.real), ("Im", RHO.imag))
    ]
    assert np.allclose(read(tmp_path, lines(parts[0] + parts[1])).values, RHO)
    assert np.allclose(read(tmp_path, lines([*RHO, *notes.items()], " ")).values, RHO)
    ket = json.dumps({"psi": [1, 0, 0, 1], "position": {"x": 1, "y": 2, "z": 3}})
    assert read(tmp_path, ket).values.tolist() == [1, 0, 0, 1]
    with pytest.raises(lt.InputError, match="`index`"):
        read(tmp_path, json.dumps({"rho": [RHO.real.tolist()] * 3, "correlations": notes}))


def changed(label, new, number=None):
    return {
        (new if key == label else key): number if key == label and number else n
        for key, n in COUNTS.items()
    }


@pytest.mark.parametrize("label", ["HH", "DV", "LL"])
@pytest.mark.parametrize("write", [as_csv, json.dumps, lambda counts: lines(counts.items())])
def test_a_fault_in_any_line_is_named(label, write, tmp_path):
    with pytest.raises(lt.InputError, match="the label 'HQ' is unknown"):
        read(tmp_path, write(changed(label, "HQ")))
    with pytest.raises(lt.InputError, match=f"the count of {label} is -3, but"):
        read(tmp_path, write(changed(label, label, -3)))
    with pytest.raises(lt.InputError, match="'HHH' is of 3 qubits"):
        read(tmp_path, write(changed(label, "HHH")))
    with pytest.raises(lt.InputError, match="not a finite number"):
        read(tmp_path, write(changed(label, label, float("nan"))))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (as_csv(dict.fromkeys(COUNTS, 0)), "all counts are zero"),
        (as_csv(dict.fromkeys(COUNTS, 1e20)), "the limit is"),
        (
            lines(((k, f"{n // 100:,}".replace(",", ".")) for k, n in COUNTS.items()), ";"),
            "thousands",
        ),
        (lines(((k, f"{n // 100:,}") for k, n in COUNTS.items()), ";"), "thousands"),
        (lines((basis, 500) for basis in OUTCOMES), "no expectation of a Pauli operator"),
        (lines(("".join(k), 5) for k in product("HVDR", repeat=4)), "3 qubits at most"),
        (as_csv(changed("HH", "first one")), "line 2: the label 'first one' is unknown"),
        (as_csv(changed("HH", "HH", "about 9")), "line 2: 'about 9' is not a finite number"),
        (
            "setting,time,counts\n" + lines((label, 2, "") for label in COUNTS),
            "none of the columns",
        ),
        (json.dumps(OUTCOMES | {"ZZ": OUTCOMES["ZZ"] | {"00": None}}), "in 'ZZ'.*not a finite"),
        (
            "setting,S1,total coincidences\n" + lines((k, 9, n) for k, n in COUNTS.items()),
            "name one",
        ),
        (json.dumps({label: [n] * 4 for label, n in COUNTS.items()}), "several columns"),
        (json.dumps({label: [n, 30, 1] for label, n in COUNTS.items()}), "several columns"),
        (
            "basis,ee,eg,ge,gg\n" + lines((b, *x.values()) for b, x in OUTCOMES.items()),
            "head them 00",
        ),
        ("setting,T (C),counts\n" + lines((k, 21, n) for k, n in COUNTS.items()), "name one"),
        (lines((label, 5) for label in KETS), "of one qubit"),
        (json.dumps(OUTCOMES | {"ZZ": {"00": 5, "02": 4}}), "'02' is unknown"),
        (lines([COUNTS[a + b] for b in KETS] for a in KETS), "beside the label of its setting"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(text, cause, tmp_path):
    with pytest.raises(lt.InputError, match=cause):
        read(tmp_path, text)


def test_a_state_beside_counts_is_still_read(tmp_path):
    matrix = lt.states.isotropic(0.7).numpy().real
    for text in (
        json.dumps({"counts": COUNTS, "rho": matrix.tolist()}),
        f"counts\n{lines(COUNTS.items())}\nrho\n{lines(matrix)}",
    ):
        table = read(tmp_path, text)
        assert np.allclose(table.values, matrix)
        assert "passed over the counts, which `variable` counts reads" in table.doubts
        assert_gives(read(tmp_path, text, "counts"))


@pytest.mark.parametrize("levels", ["+0-", "01L", "01R", "xyz", "LGR"])
def test_the_levels_of_a_qutrit_are_no_settings(levels, tmp_path):
    labels, matrix = (
        [a + b for a in levels for b in levels],
        lt.states.isotropic(0.8, 3).numpy().real,
    )
    rows = ([f"|{label}>", *row] for label, row in zip(labels, matrix, strict=True))
    table = read(tmp_path, lines(rows))
    assert not isinstance(table, CountsTable) and table.values.shape == (9, 9)


def test_a_series_of_states_is_no_set_of_effects(tmp_path):
    np.savez(tmp_path / "a.npz", fits=[RHO] * 20, times=np.arange(20.0))
    with pytest.raises(lt.InputError, match="choose one state with `index`"):
        read_state(Source(tmp_path / "a.npz"))


def test_python_objects():
    numbers, kets = np.array(list(COUNTS.values())), np.array([ket_of(label) for label in COUNTS])
    tuples = {tuple(label): np.int64(n) for label, n in COUNTS.items()}
    for counts, effects in (
        (COUNTS, None),
        (tuples, None),
        (OUTCOMES, None),
        (numbers, EFFECTS),
        (numbers, kets),
    ):
        assert_gives(read_counts(counts, effects, Counting()))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"counts": [1, 2, 3]}, "a mapping from labels"),
        ({"counts": COUNTS | {"total": 9}}, "'total' is unknown"),
        ({"counts": COUNTS | {"HH": "many"}}, "HH must be a real number"),
        ({"counts": [1, 2], "effects": EFFECTS}, "each of the 36 effects"),
        ({"counts": [1] * 36, "effects": -EFFECTS}, "without negative eigenvalues"),
        ({"counts": [1] * 20, "effects": np.eye(20)}, "dimension 16 at most"),
        ({"counts": COUNTS, "right_circular": "left"}, "right_circular must be"),
        ({"counts": COUNTS, "total_counts": 0}, "total_counts must be"),
    ],
)
def test_refusals_in_python(arguments, cause):
    with pytest.raises(lt.InputError, match=cause):
        lt.states.from_counts(**arguments)
