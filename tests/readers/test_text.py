import pytest

from lochtorch.errors import InputError, TooLargeError
from lochtorch.readers.text import read_text

TEXT = "name: Jörg\ngamma: 0.1  # γ\n"


def read(tmp_path, content):
    (tmp_path / "a.txt").write_bytes(content)
    return read_text(tmp_path / "a.txt", max_bytes=1000)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_encodings_and_line_endings(tmp_path, encoding, mark, ending):
    assert read(tmp_path, (mark + TEXT.replace("\n", ending)).encode(encoding)) == TEXT


def test_a_legacy_code_page_is_accepted_only_in_comments(tmp_path):
    assert read(tmp_path, "a: 1  # für\n".encode("cp1252")) == "a: 1  # f?r\n"
    with pytest.raises(InputError, match="line 2: the byte 0xFC .* save the file as UTF-8"):
        read(tmp_path, 'a: 1\nb: "x # für"\n'.encode("cp1252"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"a\nPK\x03\x04", "not a text file: line 2"), (TEXT.encode("utf-16")[:-1], "UTF-16")],
)
def test_what_is_no_text_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_the_size_is_limited(tmp_path):
    with pytest.raises(TooLargeError, match="1,000 bytes"):
        read(tmp_path, b"a" * 1001)
