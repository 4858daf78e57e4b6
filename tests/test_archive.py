import numpy as np
import pytest

from lochtorch import limits
from lochtorch.archive import read_archive, replacing, write_archive
from lochtorch.errors import InputError, TooLargeError

META = {"format": 1, "name": "Φ"}
ARRAYS = {"a": np.arange(6).reshape(2, 3).T * 1j, "flag": np.array(True)}


def assert_intact(path):
    meta, arrays = read_archive(path, "test file")
    assert meta == META
    np.testing.assert_equal(arrays, ARRAYS)


def test_equal_content_gives_equal_bytes_at_exactly_the_path(tmp_path):
    paths = [tmp_path / "new" / "plain", tmp_path / "new" / "a.dat"]
    for path in paths:
        write_archive(path, META, ARRAYS)
        assert_intact(path)
    assert set((tmp_path / "new").iterdir()) == set(paths)
    assert paths[0].read_bytes() == paths[1].read_bytes()


def test_a_failed_write_keeps_the_old_file(tmp_path):
    write_archive(tmp_path / "a.npz", META, ARRAYS)
    with pytest.raises(OSError, match="a.npz"), replacing(tmp_path / "a.npz") as stream:
        stream.write(b"half")
        raise OSError(28, "No space left on device")
    assert_intact(tmp_path / "a.npz")
    assert len(list(tmp_path.iterdir())) == 1


def test_a_changed_byte_gives_an_error_or_no_wrong_array(tmp_path):
    path = tmp_path / "a.npz"
    write_archive(path, META, ARRAYS)
    content, refused = path.read_bytes(), 0
    for index in range(len(content)):
        path.write_bytes(content[:index] + bytes([content[index] ^ 0x11]) + content[index + 1 :])
        try:
            meta, arrays = read_archive(path, "test file")
        except InputError:
            refused += 1
        else:
            assert meta == META
            np.testing.assert_equal(arrays, {name: ARRAYS[name] for name in arrays})
    assert refused > len(content) / 2


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"a": np.ones(2)}, "not a test file"),
        ({"meta": "{"}, "JSON object"),
        ({"meta": "[" * 100000}, "JSON object"),
        ({"meta": ["{}", "{}"]}, "JSON object"),
        ({"meta": {"format": 1}}, "pickled"),
    ],
)
def test_other_archives_are_refused(tmp_path, arrays, cause):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=cause):
        read_archive(tmp_path / "a.npz", "test file")


def test_the_unpacked_size_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ARCHIVE_BYTES", 2**20)
    np.savez_compressed(tmp_path / "a.npz", meta="{}", a=np.zeros(2**18))
    with pytest.raises(TooLargeError, match="takes 2 MiB, and the limit is 1 MiB"):
        read_archive(tmp_path / "a.npz", "test file")
