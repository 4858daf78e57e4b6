"""The base of every config section, and its values: parsed here, checked by the library."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError, model_validator

from lochtorch.config.faults import ConfigError, at, clip, shown, suggestion
from lochtorch.errors import InputError
from lochtorch.limits import MAX_PARTIES
from lochtorch.quantum import checks
from lochtorch.quantum.parties import party_index, party_name
from lochtorch.readers.numerals import parse_number

T = TypeVar("T")
S = TypeVar("S", bound="Spec")


class InputPath(str):
    """A path as the config gives it. A row depends on the file's contents, not on its name."""

    __slots__ = ()


class Spec(BaseModel):
    """One mapping of a config, with every ``$name`` replaced."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def check_keys(cls, data: Any) -> None:
        """Refuse keys that this mapping does not have."""
        check_keys(data, list(cls.model_fields))

    @model_validator(mode="before")
    @classmethod
    def _given_keys(cls, data: Any) -> Any:
        cls.check_keys(data)
        return {key: value for key, value in data.items() if value is not None}

    @classmethod
    def parse(cls: type[S], data: Any) -> S:
        """Validate plain data, raising the first fault as a :class:`ConfigError`."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            first = error.errors(include_url=False)[0]
            inner = first.get("ctx", {}).get("error")
            if isinstance(inner, InputError):
                with at(*first["loc"]):
                    raise inner from None
            cause = "this key is required" if first["type"] == "missing" else first["msg"]
            raise ConfigError(cause, first["loc"]) from None


def check_keys(data: Any, known: list[str]) -> None:
    """Refuse anything but a mapping with known keys."""
    if not isinstance(data, dict):
        raise ConfigError(f"must be a mapping with keys from {', '.join(known)}, got {shown(data)}")
    for key, value in data.items():
        if key not in known:
            if key.isdecimal() and value is None:
                raise ConfigError(f"stray {shown(key)}; write decimals with a point, not a comma")
            if ":" in key:
                raise ConfigError("unknown key; put a space after the colon", (key,))
            raise ConfigError(f"unknown key; {suggestion(key, known)}", (key,))


def normal(word: str) -> str:
    """Ignore letter case, and take spaces and hyphens within a name for underscores."""
    return re.sub(r"(?<=\w)[ -](?=\w)", "_", unicodedata.normalize("NFKC", word).strip().lower())


def word(*choices: str) -> Callable[[Any], str]:
    """One of some words, in any letter case."""

    def check(value: Any) -> str:
        if not isinstance(value, str):
            raise ConfigError(f"must be one of {', '.join(choices)}, got {shown(value)}")
        if normal(value) not in choices:
            raise ConfigError(f"unknown value {shown(value)}; {suggestion(normal(value), choices)}")
        return normal(value)

    return check


def tagged(tag: str, kinds: Mapping[str, type[S]]) -> Callable[[Any], S]:
    """A mapping whose ``tag`` key picks its model. A bare word stands for ``{tag: word}``."""

    def check(data: Any) -> S:
        if isinstance(data, str):
            data = {tag: data}
        if not isinstance(data, dict):
            raise ConfigError(f"must be a mapping with the key {tag!r}, got {shown(data)}")
        if tag not in data:
            check_keys(data, list({key: 0 for kind in kinds.values() for key in kind.model_fields}))
            raise ConfigError(f"needs the key {tag!r}, one of {', '.join(kinds)}")
        with at(tag):
            kind = word(*kinds)(data[tag])
        return kinds[kind].parse({**data, tag: kind})

    return check


def several(item: Callable[[Any], T], *, empty: bool = False) -> Callable[[Any], tuple[T, ...]]:
    """A list of items. A single item stands for a list of one."""

    def check(data: Any) -> tuple[T, ...]:
        if not isinstance(data, list):
            return (item(data),)
        if not data and not empty:
            raise ConfigError("must not be an empty list")
        items = []
        for index, entry in enumerate(data):
            with at(index):
                items.append(item(entry))
        return tuple(items)

    return check


def real(value: Any) -> float:
    """A finite number, which may be quoted or a fraction such as ``1/3``."""
    number = math.nan
    with suppress(ValueError, ArithmeticError):
        if isinstance(value, str):
            top, slash, bottom = value.replace("\u2212", "-").partition("/")
            number = float(top) / (float(bottom) if slash else 1)
        elif isinstance(value, int | float) and not isinstance(value, bool):
            number = float(value)
    if not math.isfinite(number):
        hint = "; a list needs [brackets]" if isinstance(value, str) and "," in value else ""
        if hint and re.fullmatch(r"[-+]?\d+,\d+", value):
            hint = "; write decimals with a point, not a comma"
        raise ConfigError(f"must be a finite number, got {shown(value)}{hint}")
    return number + 0.0  # Minus zero is the same point as zero.


def between(low: float, high: float, *, above: bool = False) -> Callable[[Any], float]:
    """A number in ``[low, high]``, or in ``(low, high]`` if it must be ``above`` the lower end."""
    return lambda value: checks.real_number("", real(value), low, high, above=above)


def whole(low: int, high: int = 2**31, *, full: bool = False) -> Callable[[Any], Any]:
    """A whole number from ``low`` to ``high``, or the word ``full`` where that is allowed."""

    def check(value: Any) -> Any:
        if full and isinstance(value, str) and normal(value) == "full":
            return "full"
        with suppress(ConfigError):
            if type(value) is not int and real(value).is_integer():
                value = int(real(value))
        return checks.whole_number("", value, low, high, or_else=" or 'full'" if full else "")

    return check


def flag(value: Any) -> bool:
    """True or false, also written as yes or no, on or off."""
    text = str(value).strip().lower()
    if text not in ("true", "yes", "on", "false", "no", "off"):
        raise ConfigError(f"must be true or false, got {shown(value)}")
    return text in ("true", "yes", "on")


def text(value: Any) -> str:
    """Text on one line."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ConfigError(f"must be text, got {shown(value)}")
    if not re.fullmatch(r"[^\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]+", str(value).strip()):
        raise ConfigError(f"must be printable text on one line, got {shown(value)}")
    return str(value).strip()


def party(value: Any) -> str:
    """A party's letter, in either case."""
    return party_name(party_index(clip(str(value).strip()), MAX_PARTIES))


def parties(value: Any) -> tuple[str, ...]:
    """Parties as ``[A, B]``, ``AB`` or ``A, B``."""
    if isinstance(value, str):
        value = list(re.sub(r"[\s,]", "", value))
    return several(party)(value)


def _complex(value: Any) -> complex:
    if not isinstance(value, str):
        return complex(real(value))
    number = parse_number(value.strip().replace("\u2212", "-"))
    if number is None:
        raise ConfigError(f"must be a finite number such as 0.5 or 1+2i, got {shown(value)}")
    return number


def array(axes: int) -> Callable[[Any], tuple[Any, ...]]:
    """Complex numbers in lists nested ``axes`` deep, whose rows are of one length."""

    def check(data: Any) -> tuple[Any, ...]:
        if not isinstance(data, list):
            items = "numbers" if axes == 1 else "rows"
            raise ConfigError(f"must be a list of {items}, got {shown(data)}")
        if axes == 1:
            return several(_complex)(data)
        rows = several(array(axes - 1))(data)
        for index, row in enumerate(rows):
            if len(row) != len(rows[0]):
                cause = f"has {len(row)} entries, but the first row has {len(rows[0])}"
                raise ConfigError(cause, (index,))
        return rows

    return check


Unit = Annotated[float, PlainValidator(between(0, 1))]
Count = Annotated[int, PlainValidator(whole(1))]
Dimension = Annotated[int, PlainValidator(whole(2))]
Seed = Annotated[int, PlainValidator(whole(0, checks.MAX_SEED))]
Flag = Annotated[bool, PlainValidator(flag)]
FilePath = Annotated[str, PlainValidator(lambda value: InputPath(text(value)))]
OptionalCount = Annotated[int | None, PlainValidator(whole(1))]
OptionalText = Annotated[str | None, PlainValidator(text)]
