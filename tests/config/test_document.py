import pytest

from lochtorch import limits
from lochtorch.config import document
from lochtorch.errors import InputError, TooLargeError


def parse(text):
    return document.parse(text, "a.yaml")


def test_scalars_follow_yaml_1_2():
    data = parse("a: [1e-3, 010, 0x10, no, NULL, True, '1', 2024-01-02, 1:30, !!str 2, .5]").data
    assert data == {"a": [0.001, 10, 16, "no", None, True, "1", "2024-01-02", "1:30", "2", 0.5]}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends(tmp_path, encoding):
    path = tmp_path / "a.yaml"
    path.write_bytes("# γ\r\na:\r\n\u00a0\u00a0b: 1\r\n".encode(encoding))
    assert document.read(path).data == {"a": {"b": 1}}


def test_aliases_are_copies_and_merge():
    read = parse("a: &x {p: 1, q: 2}\nb: *x\nc: {<<: *x, q: 3}")
    read.override("b.p=5")
    assert read.data == {"a": {"p": 1, "q": 2}, "b": {"p": 5, "q": 2}, "c": {"p": 1, "q": 3}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a:\n  b: 1\n  b: 2", "line 3: a.b: repeated key, first given on line 2"),
        ("a:\n\tb: 1", "line 2: .*not tabs"),
        ("a: [1, 2\nb: 3", "not valid YAML.*starts on line 1"),
        ("a: !!python/name:math.pi", "tag .* is not allowed"),
        ("a: &x [*x]", r"alias \*x has no anchor"),
        ("a: 1\n---\nb: 2", "line 3: a config is one YAML document"),
        ("[1]: 2", "key must be a plain word"),
        ("a: {<<: 1}", "only mappings"),
        ("a: 1\nb: \x9f", r"line 2: .*U\+009F"),
        ("%YAML 1.7\n---\na: 1", "not valid YAML"),
        ('a: "\\UFFFFFFFF"', "not valid YAML"),
    ],
)
def test_faults_name_their_line(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


def test_limits(tmp_path):
    doubling = "\n".join(f"k{i + 1}: &k{i + 1} [{f'*k{i}, ' * 9}]" for i in range(9))
    deepening = "\n".join(f"k{i + 1}: &k{i + 1} [*k{i}]" for i in range(30))
    for text, what in [
        ("[" * 5000, "nesting"),
        (f"k0: &k0 1\n{deepening}", "nesting"),
        (f"k0: &k0 1\n{doubling}", "values"),
        (f"a: &a 1\nb: [{'*a, ' * 201}]", "200 aliases"),
    ]:
        with pytest.raises(TooLargeError, match=what):
            parse(text)
    path = tmp_path / "a.yaml"
    path.write_text("#" * (limits.MAX_CONFIG_BYTES + 1))
    with pytest.raises(TooLargeError, match="larger"):
        document.read(path)


def test_dump_reads_back():
    texts = ["1e3", "1E3", "010", "NULL", "tRue", "0x1f", "$x", "a: b", "γ", "", "~", "+.5", "1."]
    data = {"z": texts, "1": [1e-8, 1e22, 2**62, None, True], "a": {"null": {}}}
    again = parse(document.dump(data)).data
    assert again == data
    assert list(again) == list(data)


def test_overrides():
    read = parse("a: {b: [1, {c: 2}], d: 4}")
    for assignment in ("a.b.0=1e-3", "a.b[1].c=[x, y]", "e.f=g=h", "a.d=null"):
        read.override(assignment)
    assert read.data == {"a": {"b": [0.001, {"c": ["x", "y"]}]}, "e": {"f": "g=h"}}


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("a", "key.path=value"),
        ("a.b=", "key.path=value"),
        ("a.b.2=1", "positions 0 to 1"),
        ("a.b.0.c=1", "has no key 'c'"),
        ("a.x=null", "no a.x to remove"),
        ("a.b=[1", "not valid YAML"),
    ],
)
def test_bad_overrides(assignment, message):
    with pytest.raises(InputError, match=message):
        parse("a: {b: [1, 2]}").override(assignment)
