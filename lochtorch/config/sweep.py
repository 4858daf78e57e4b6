"""Sweep variables: their values, the points that they span, and ``$name`` in a config."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from lochtorch import limits
from lochtorch.config.faults import ConfigError, Place, at, clip, shown, suggestion
from lochtorch.config.fields import check_keys, real, several, whole

LEADING_COLUMNS = ("name", "kind", "value", "success_probability", "status", "seconds", "file")
TRAILING_COLUMNS = ("starts", "agreed", "message")
RESERVED_COLUMNS = LEADING_COLUMNS + TRAILING_COLUMNS
"""Each variable gets a column of results.csv beside these, so it cannot have their names."""

_NAME = r"[^\W\d]\w*"
_REFERENCE = re.compile(rf"\$(?:({_NAME})|\{{({_NAME})\}}|\$)")


class Sweep:
    """The product of some variables' values, in which the last variable changes fastest."""

    def __init__(self, data: Any) -> None:
        if not isinstance(data, dict):
            raise ConfigError(f"must map names to their values, got {shown(data)}")
        self.values: dict[str, Sequence[Any]] = {}
        for name, given in data.items():
            with at(name):
                if not re.fullmatch(_NAME, name):
                    raise ConfigError("a variable's name is letters, digits and _, with no $")
                self.values[name] = _values(given)
            size = math.prod(map(len, self.values.values()))
            if size > limits.MAX_SWEEP_POINTS:
                cause = f"has {size:,} points or more, and the limit is {limits.MAX_SWEEP_POINTS:,}"
                raise ConfigError(cause, too_large=True)

    def __len__(self) -> int:
        return math.prod(map(len, self.values.values()))

    def positions(self, point: int) -> dict[str, int]:
        """Give each variable's position among its values at a point."""
        found = dict.fromkeys(self.values, 0)
        for name in reversed(self.values):
            point, found[name] = divmod(point, len(self.values[name]))
        return found

    def variables(self, point: int) -> dict[str, Any]:
        """Give each variable's value at a point."""
        return {name: self.values[name][i] for name, i in self.positions(point).items()}

    def name(self, point: int) -> str:
        """Name a point in full, as ``gamma = 0.1, rank = 2``."""
        return ", ".join(f"{key} = {as_text(x)}" for key, x in self.variables(point).items())

    def by_point(self, data: Any) -> dict[int, Any]:
        """Read the key ``at``, which maps the names of points to mappings."""
        points = {self.name(point): point for point in range(len(self))}
        form = f"must map points to further keys, as in {{{shown(self.name(0))}: {{}}}}"
        if not (data and isinstance(data, dict) and all(type(x) is dict for x in data.values())):
            raise ConfigError(f"{form}, got {shown(data)}", ("at",))
        for name in (name for name in data if name not in points):
            raise ConfigError("the sweep has no such point", ("at", name))
        return {points[name]: keys for name, keys in data.items()}

    def names_in(self, data: Any) -> list[str]:
        """List every mention of a variable in ``data``, refusing one that is undefined."""
        names = []
        for place, name in _references(data, ()):
            if name not in self.values:
                hint = suggestion(name, self.values) if self.values else "there is no sweep"
                raise ConfigError(f"${clip(name)} is not defined under sweep; {hint}", place)
            names.append(name)
        return names


def substitute(data: Any, variables: Mapping[str, Any]) -> Any:
    """Replace each ``$name``: on its own by the value, and within text by the value's text."""
    if isinstance(data, dict):
        return {key: substitute(value, variables) for key, value in data.items()}
    if isinstance(data, list):
        return [substitute(value, variables) for value in data]
    if not isinstance(data, str) or "$" not in data:
        return data
    alone = _REFERENCE.fullmatch(data.strip())
    if alone and alone.lastindex:
        return variables[alone[alone.lastindex]]
    return _REFERENCE.sub(
        lambda m: as_text(variables[m[m.lastindex]]) if m.lastindex else "$", data
    )


def as_text(value: Any) -> str:
    """Write a variable's value: text as it is, anything else as JSON."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def describe(variables: Mapping[str, Any]) -> str:
    """Name a point as ``gamma = 0.1, rank = 2``."""
    return ", ".join(f"{name} = {clip(as_text(value))}" for name, value in variables.items())


def _references(data: Any, place: Place) -> Iterator[tuple[Place, str]]:
    if isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from _references(value, (*place, key))
    elif isinstance(data, str):
        yield from ((place, m[m.lastindex]) for m in _REFERENCE.finditer(data) if m.lastindex)


def _values(given: Any) -> Sequence[Any]:
    values: Sequence[Any]
    if isinstance(given, dict):
        check_keys(given, ["linspace", "geomspace", "range"])
        if len(given) != 1:
            raise ConfigError("needs exactly one of linspace, geomspace and range")
        ((form, arguments),) = given.items()
        with at(form):
            values = _range(arguments) if form == "range" else _spaced(form, arguments)
    else:
        values = [] if given is None else given if isinstance(given, list) else [given]
        for place, name in _references(given, ()):
            raise ConfigError(f"a sweep's values cannot mention ${clip(name)}", place)
    if not values:
        raise ConfigError("has no values")
    if isinstance(values, range):
        return values
    seen: set[Any] = set()
    for value in values:
        marks = {as_text(value), value} if type(value) in (int, float) else {as_text(value)}
        if seen & marks:
            hint = " (decimals need a point, not a comma)" if type(value) is int else ""
            raise ConfigError(f"has the value {shown(value)} twice{hint}")
        seen |= marks
    return values


def _range(arguments: Any) -> range:
    numbers = several(whole(-(2**53), 2**53))(arguments)
    if len(numbers) > 3 or numbers[2:] == (0,):
        forms = "a count, [start, stop] or [start, stop, step] with a step other than 0"
        raise ConfigError(f"must be {forms}, got {shown(arguments)}")
    return range(*numbers)


def _spaced(form: str, arguments: Any) -> list[float]:
    """Space values in exact decimals, so that a finer grid meets the points of a coarser one."""
    if not isinstance(arguments, list) or len(arguments) != 3:
        raise ConfigError(f"must be [first, last, count], got {shown(arguments)}")
    first, last = several(real)(arguments[:2])
    with at(2):
        count = whole(1, limits.MAX_SWEEP_POINTS)(arguments[2])
    shares = (Fraction(i, max(count - 1, 1)) for i in range(count))
    if form == "linspace":
        start, stop = Fraction(repr(first)), Fraction(repr(last))
        return [float(start + (stop - start) * share) for share in shares]
    if min(first, last) <= 0:
        raise ConfigError(f"must start and end above 0, got {shown(arguments)}")
    return [float(f"{first ** float(1 - s) * last ** float(s):.12g}") for s in shares]
