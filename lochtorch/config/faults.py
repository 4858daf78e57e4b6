"""Errors that know where in a config they arose."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from lochtorch.errors import InputError, TooLargeError
from lochtorch.hints import OUR_NAMES
from lochtorch.words import printable

Place = tuple[str | int, ...]
"""The keys and list positions that lead to a value."""


class ConfigError(InputError):
    """A fault at a place, before the file and line are known."""

    def __init__(self, cause: str, place: Place = (), *, too_large: bool = False) -> None:
        super().__init__(cause)
        self.cause = cause
        self.place = place
        self.too_large = too_large


@contextmanager
def at(*place: str | int) -> Iterator[None]:
    """Put ``place`` in front of the place of any input error raised inside."""
    try:
        yield
    except ConfigError as error:
        error.place = (*place, *error.place)
        raise
    except InputError as error:
        raise ConfigError(str(error), place, too_large=isinstance(error, TooLargeError)) from error


def spell(place: Place) -> str:
    """Write a place as ``task.copies[0].gamma``."""
    parts = (f"[{key}]" if isinstance(key, int) else f".{clip(key)}" for key in place)
    return "".join(parts).removeprefix(".")


def clip(text: str, length: int = 60) -> str:
    """Make a user's text safe and short enough for a message."""
    return printable(text if len(text) <= length else text[: length - 3] + "...")


def shown(value: Any) -> str:
    """Quote a config value in a message."""
    if value is None:
        return "nothing"
    if isinstance(value, bool):
        return str(value).lower()
    return clip(repr(value))


def suggestion(word: str, choices: Iterable[str]) -> str:
    """End a message about an unknown word with the nearest choice, or else with all of them."""
    choices = list(choices)
    word = word[:100].lower()
    close = [OUR_NAMES[word]] if OUR_NAMES.get(word) in choices else None
    close = close or difflib.get_close_matches(word, choices, n=1, cutoff=0.62)
    return f"did you mean {close[0]!r}?" if close else f"the choices are {', '.join(choices)}"
