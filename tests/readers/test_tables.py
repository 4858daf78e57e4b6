import numpy as np
import pytest

from lochtorch.errors import InputError, TooLargeError
from lochtorch.readers import choice
from lochtorch.readers.formats.tables import interpreted_text
from lochtorch.readers.numerals import parse_number

MATRIX = [[0.5, 0.1 - 0.2j, 0], [0.1 + 0.2j, 0.25, -0.05j], [0, 0.05j, 0.25]]
CSV = "0.5,0.1-0.2j,0\n0.1+0.2j,0.25,-0.05j\n0,0.05j,0.25\n"
ROWS = CSV.splitlines()


def parse_table(text):
    def interpret(entries):
        found = choice.candidates(entries, choice.selected(entries, None))
        return choice.choose_state(entries, found, index=None, size=None)

    return interpreted_text(text, interpret).values


def prefixed(labels):
    return "".join(f"{label},{row}\n" for label, row in zip(labels, ROWS, strict=True))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1+2j", 1 + 2j),
        ("1 - 2i", 1 - 2j),
        ("(-1.5e-3+2E+1J)", -1.5e-3 + 20j),
        ("1+-2j", 1 - 2j),
        ("-1 + 2*I", -1 + 2j),
        ("0. - 0.5 I", -0.5j),
        ("1.5*^-3", 1.5e-3),
        ("1.0D-2", 0.01),
        ("1.0 + 2.0im", 1 + 2j),
        ("-i", -1j),
        ("1-I/2", 1 - 0.5j),
        ("1+j2", 1 + 2j),
        ("-3/4", -0.75),
        (".5", 0.5),
    ],
)
def test_numbers(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize(
    "text", ["", "1 2", "1-2", "nan", "1e999", "1/0", "(0.5)", "1_0", "0x1", "2²", "1i+2i", "5%"]
)
def test_what_is_no_number(text):
    assert parse_number(text) is None


@pytest.mark.parametrize(
    "text",
    [
        CSV,
        CSV.replace("j", "i").replace(",", "\t"),
        CSV.replace(",", "   "),
        CSV.replace(",", " , ").replace("-", "\u2212"),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", "\t").replace(".", ","),
        CSV.replace(",", " ").replace(".", ","),
        "sep=;\n" + CSV.replace(",", ";").replace(".", ","),
        CSV.replace("\n", ",,\n\n") + ",,,,\n",
        CSV.replace("\n", "  # a row\n"),
        "".join(f",,{row}\n" for row in ROWS),
        "".join('"' + row.replace(",", '","').replace(".", ",") + '"\n' for row in ROWS),
        "% MATLAB\n// C\n# Python\n" + CSV,
        "3x3 density matrix, run 7\n2024-01-02\ngamma,0.3\n\n" + CSV + "\nEnd\n",
        "a,b,c\n" + CSV,
        "0,1,2\n" + CSV,
        ",0,1,2\n" + prefixed("012"),
        '"","V1","V2","V3"\n' + prefixed(['"1"', '"2"', '"3"']),
        "basis,|0>,|1>,|2>\n" + prefixed(["|0>", "|1>", "|2>"]),
        ("0,1,2\n" + prefixed("012")).replace(",", "  "),
        prefixed("012"),
        "rho =\n\n 0.5 + 0i  0.1 - 0.2i  0 + 0i\n 0.1 + 0.2i  0.25 + 0i  0 - 0.05i\n"
        " 0 + 0i  0 + 0.05i  0.25 + 0i\n",
        "rho = [0.5 0.1-0.2i 0; 0.1+0.2i 0.25 -0.05i; ...\n 0 0.05i 0.25];",
        "{{1/2, 0.1 - 0.2*I, 0},\n {0.1 + 0.2 I, 1/4, -I/20}, {0, 0.05*I, 1/4}}",
        "(0.5,0) (0.1,-0.2) (0,0)\n(0.1,0.2) (0.25,0) (0,-0.05)\n(0,0) (0,0.05) (0.25,0)",
    ],
)
def test_matrices(text):
    np.testing.assert_array_equal(parse_table(text), MATRIX)


@pytest.mark.parametrize(
    "text",
    [
        "0.6,0,0,-0.8j",
        "0.6 0 0 -0.8j",
        "```\n0.6,0,0,-0.8j,\n```",
        "0,6;0;0;-0,8i",
        "0.6\n0\n0\n-0.8j",
        "0,6\n0\n0\n-0,8i",
        "amplitude\n0.6 + 0i\n0 + 0i\n0 + 0i\n0 - 0.8i",
        ",0\n0,(0.6+0j)\n1,0j\n2,0j\n3,-0.8j",
        ",0,1,2,3\n0,0.6,0,0,-0.8j",
        "00,01,10,11\n0.6,0,0,-0.8j",
        "00,0.6\n01,0\n10,0\n11,-0.8j",
        "HH,0.6\nHV,0\nVH,0\nVV,-0.8j",
        "|11>,-0.8j\n|10>,0\n|00>,0.6\n|01>,0",
        "psi,0.6,0,0,-0.8j",
        "re,im\n0.6,0\n0,0\n0,0\n0,-0.8",
        "index;Real;Imag\n0;0,6;0\n1;0;0\n2;0;0\n3;0;-0,8",
        "[0.6; 0; 0; -0.8i]",
        "[0.6, 0,\n 0, -0.8j]",
    ],
)
def test_kets(text):
    np.testing.assert_array_equal(parse_table(text), [0.6, 0, 0, -0.8j])


def test_a_normalised_column_settles_its_decimal_commas():
    np.testing.assert_array_equal(parse_table("0,5\n0,5\n0,5\n-0,5"), [0.5, 0.5, 0.5, -0.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("just words", "no rows of numbers"),
        (CSV.replace("0.25,", "O.25,"), "line 2: 'O.25' is not a finite number"),
        (CSV.replace("0.5,", "abc,"), "line 1: 'abc'"),
        (CSV.replace("0.25,", ","), "line 2: entry 2 is empty"),
        (CSV.replace("0.25,", ""), "line 2 has 2 entries, but line 1 has 3"),
        (CSV + "Total,1,1\n", "line 4: 'Total'"),
        ("\n".join(ROWS[:2]), "2 x 3 numbers"),
        ("O.5\n0\n0\n0\n1", "line 1: 'O.5'"),
        ("NaN\n0\n0\n0\n1", "line 1: 'NaN'"),
        ("#N/A\n0\n0\n0\n1", "line 1: '#N/A'"),
        ("1/sqrt(2)\n0\n0\n0\n1", "line 1: '1/sqrt"),
        ("about 0.7\n0\n0\n0\n1", "line 1: 'about 0.7'"),
        ("about 0.7,0,0,0,1", "line 1: 'about 0.7'"),
        (",0,0,1", "line 1: entry 1 is empty"),
        ('1\n""\n0\n1', "line 2: entry 1 is empty"),
        ("1\n0\n0\n0\nx", "line 5: 'x'"),
        ("1\n0\nabc\n0\n1", "line 3: 'abc'"),
        ("1,0\n0,0\n0,0\n0,1\n1,0", "line 1: '1,0' may be one number"),
        ("0.6,0\n0,0\n0,0\n0,0.8", "header `re,im`"),
        ("1,000;0;0;500", "'1,000' may be 1.000 or 1000"),
        ("0,6;0;0;0.8", "one decimal mark"),
        ("1 -1i 1 -1i", "line 1: '1 -1i 1 -1i' can be read with"),
        ("0\n0.6\n0.0\n0.0\n0.8", "line 1: '0' may be a column name"),
        ("|00>,1\n|10>,0\n|10>,2\n|11>,0", "each vector of a basis once"),
        ("gamma,0.3\nHH,1\nHV,0\nVH,0\nVV,1", "line 1: 'gamma' is unlike"),
        (",a,c,b\n" + prefixed("abc"), "same order"),
        ("1.0e-03 *\n" + CSV.replace(",", " "), "line 1"),
        (str(np.full(9, 0.12345678 + 0.87654321j)), "line 1: this may be a ket that NumPy wrapped"),
        ("[1 0 0 1i]'", "follows the closing bracket"),
        ("[[1, 0], [0, 1]] / 2", "follows the closing bracket"),
        ("[[1, 0], [0, 1]", "brackets"),
        ("{1/Sqrt[2], 0, 0, 1/Sqrt[2]}", "Sqrt"),
    ],
)
def test_doubtful_text_is_refused_with_its_place(text, message):
    with pytest.raises(InputError, match=message):
        parse_table(text)


@pytest.mark.parametrize("text", ["0\n" * 6000, "0," * 20000])
def test_too_many_entries_are_refused(text):
    with pytest.raises(TooLargeError, match="1024"):
        parse_table(text)
