"""Counts and users' text, as they stand in a message."""


def count(number: int, noun: str, plural: str = "") -> str:
    """Write ``1 row`` or ``2 rows``."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def printable(text: str) -> str:
    """The text on one line, with control characters written as escapes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
