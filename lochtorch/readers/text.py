"""Text files in the encodings and line endings that editors and spreadsheets write."""

import re

from lochtorch.archive import StrPath, open_input
from lochtorch.errors import InputError, TooLargeError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKED_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f\x7f]")
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_text(path: StrPath, *, max_bytes: int) -> str:
    """Read a file of at most `max_bytes` as text whose lines end in a line feed.

    UTF-8, UTF-16 and UTF-32 are read with or without a byte-order mark. A legacy code page cannot
    be told from the bytes, so its letters are accepted only in `#` comments, where they carry no
    meaning.
    """
    with open_input(path, "file") as stream:
        content = stream.read(max_bytes + 1)
    if len(content) > max_bytes:
        raise TooLargeError(f"{path}: the file is larger than the limit of {max_bytes:,} bytes")
    text = decode(content, str(path))
    if not _UNDECODED.search(text):
        return text
    for number, line in enumerate(text.split("\n"), start=1):
        if match := _UNDECODED.search(_before_comment(line)):
            raise InputError(
                f"{path}, line {number}: the byte 0x{ord(match[0]) - 0xDC00:02X} in "
                f"{_UNDECODED.sub('?', line.strip())[:40]!r} is not UTF-8; save the file as UTF-8"
            )
    return _UNDECODED.sub("?", text)


def decode(content: bytes, place: str) -> str:
    """Decode a text file. Bytes of a legacy code page come back as lone surrogates."""
    encoding = _encoding(content)
    try:
        text = content.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError as error:
        raise InputError(
            f"{place}: the file starts as {encoding.upper()} text, but byte {error.start} does not "
            f"fit ({error.reason}); save it as UTF-8"
        ) from None
    # Joined files repeat the mark at the start of a line, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    text = re.sub(r"\r*\n|\r", "\n", text)
    if match := _CONTROL.search(text):
        line = text.count("\n", 0, match.start()) + 1
        raise InputError(
            f"{place}: this is not a text file: line {line} has the control character "
            f"0x{ord(match[0]):02X}"
        )
    return text


def _encoding(content: bytes) -> str:
    for encoding in _MARKED_ENCODINGS:
        if content.startswith("\ufeff".encode(encoding)):
            return encoding
    # Without a mark, the zero bytes of the ASCII characters give the width and the byte order.
    start = content[:4096].rstrip(b"\0")
    for width in (4, 2):
        for order, low in (("le", 0), ("be", width - 1)):
            high = [start[offset::width] for offset in range(width) if offset != low]
            mostly_zero = all(2 * column.count(0) > len(column) for column in high)
            if mostly_zero and 2 * start[low::width].count(0) < len(start[low::width]):
                return f"utf-{8 * width}-{order}"
    return "utf-8"


def _before_comment(line: str) -> str:
    """The line up to a `#` that starts it or follows a space, outside quotes."""
    return re.sub(r"""("[^"]*"|'[^']*')|(?:^|\s)#.*""", lambda match: match[1] or "", line)
