"""YAML 1.2 as plain data that remembers its lines, read within the stated limits."""

from __future__ import annotations

import copy
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from lochtorch import limits
from lochtorch.config.faults import ConfigError, Place, clip, shown, spell
from lochtorch.errors import InputError, TooLargeError
from lochtorch.readers.text import read_text

_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_CORE_TAG = "tag:yaml.org,2002:"


@dataclass
class Document:
    """The data of a config, with the line (or the ``--set``) that each place came from."""

    name: str
    data: Any
    lines: dict[Place, int] = field(default_factory=dict)
    overridden: set[Place] = field(default_factory=set)
    defaults: set[Place] = field(default_factory=set)

    def explain(self, error: ConfigError, point: str = "") -> InputError:
        """Turn a fault at a place into the error that the user sees."""
        prefixes = [error.place[:length] for length in range(len(error.place), 0, -1)]
        line = next((self.lines[place] for place in prefixes if place in self.lines), None)
        origin = f"{self.name}, line {line}" if line else self.name
        if self.overridden.intersection(prefixes):
            origin = f"{self.name} with --set"
        default = " (chosen by default)" if self.defaults.intersection(prefixes) else ""
        where = f"{spell(error.place)}{default}: " if error.place else ""
        message = f"{origin}: {where}{error.cause}" + (f" (at {point})" if point else "")
        return TooLargeError(message) if error.too_large else InputError(message)

    def override(self, assignment: str) -> None:
        """Apply ``key.path=value``. The value is YAML, and ``null`` removes the key."""
        path, equals, text = assignment.partition("=")
        keys = re.sub(r"\[([0-9]+)\]", r".\1", path.strip()).split(".")
        if not equals or not all(keys) or not text.strip() or len(keys) > limits.MAX_CONFIG_DEPTH:
            raise InputError(f"--set must look like key.path=value, got {shown(assignment)}")
        value = parse(text, f"--set {clip(path)}").data
        node: Any = self.data
        place: Place = ()
        for depth, word in enumerate(keys, start=1):
            key = _key_in(node, word, f"--set {clip(path)}: {spell(place)}")
            place = (*place, key)
            absent = isinstance(node, dict) and node.get(key) is None
            if value is None and isinstance(node, dict) and key not in node:
                raise InputError(f"--set {clip(path)}: there is no {spell(place)} to remove")
            if depth == len(keys) or absent:
                self.overridden.add(place)
            if depth < len(keys):
                node[key] = {} if absent else node[key]
                node = node[key]
            elif value is None:
                del node[key]
            else:
                node[key] = value


def _key_in(node: Any, word: str, where: str) -> str | int:
    if isinstance(node, dict):
        return word
    if not isinstance(node, list):
        raise InputError(f"{where} is {shown(node)}, which has no key {shown(word)}")
    if not _INTEGER.fullmatch(word) or not 0 <= int(word) < len(node):
        raise InputError(
            f"{where} is a list with positions 0 to {len(node) - 1}, got {shown(word)}"
        )
    return int(word)


def read(path: Path, *, slack: int = 1) -> Document:
    """Read a config file. ``slack`` multiplies the size limits, for one written out in full."""
    return parse(read_text(path, max_bytes=slack * limits.MAX_CONFIG_BYTES), str(path), slack=slack)


def parse(text: str, name: str, *, slack: int = 1) -> Document:
    """Parse one YAML document. Repeated keys, unknown tags and excess are refused."""
    text = text.replace("\u00a0", " ")  # Pasted from a web page, it looks like any other space.
    builder = _Builder(name, YAML(typ="safe", pure=True).parse(text), slack)
    try:
        with warnings.catch_warnings(action="ignore"):
            return Document(name, builder.document(), builder.lines)
    except MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text, name)) from error
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        cause = f"YAML does not allow the character U+{error.character:04X}"
        raise InputError(f"{name}, line {line}: {cause}") from error
    except InputError:
        raise
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        # The parser asserts on a %YAML version and calls chr() on any escape.
        raise InputError(f"{name}: not valid YAML: {clip(str(error), 200)}") from error


def dump(data: Any) -> str:
    """Write plain data as YAML that :func:`parse` reads back unchanged."""
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = None
    yaml.width = 4096
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.representer.ignore_aliases = lambda data: True
    stream = io.StringIO()
    yaml.dump(data, stream)
    return stream.getvalue()


def count_values(data: Any) -> int:
    """Count the scalars, lists and mappings in plain data."""
    if isinstance(data, dict):
        data = list(data.values())
    return 1 + sum(map(count_values, data)) if isinstance(data, list) else 1


def _depth(data: Any) -> int:
    if isinstance(data, dict):
        data = list(data.values())
    return 1 + max(map(_depth, data), default=0) if isinstance(data, list) else 0


def _syntax_message(error: MarkedYAMLError, text: str, name: str) -> str:
    mark = error.problem_mark or error.context_mark
    cause = clip(error.problem or "", 120)
    if error.context and error.context_mark and error.context_mark.line != mark.line:
        cause += f" ({error.context} that starts on line {error.context_mark.line + 1})"
    line = "".join(text.split("\n")[mark.line : mark.line + 1])
    if "\t" in line:
        cause += "; use spaces, not tabs"
    elif "${" in line:
        cause += "; put quotes around text that has ${name}"
    return f"{name}, line {mark.line + 1}: not valid YAML: {cause}"


def _plain_scalar(text: str) -> Any:
    """Type an unquoted scalar by the core schema of YAML 1.2."""
    if text.lower() in _WORDS and text in (text.lower(), text.upper(), text.title()):
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    if re.fullmatch(r"0x[0-9a-fA-F]{1,50}|0o[0-7]{1,50}", text):
        return int(text, 0)
    if _FLOAT.fullmatch(text) and abs(float(text)) != float("inf"):
        return float(text)
    return text


class _Builder:
    """Builds data from parser events, so that a limit stops it before the rest is read."""

    def __init__(self, name: str, stream: Iterator[Any], slack: int) -> None:
        self.name = name
        self.stream = stream
        self.lines: dict[Place, int] = {}
        self.anchors: dict[str, Any] = {}
        self.aliases = 0
        self.values = 0
        self.max_values = slack * limits.MAX_CONFIG_VALUES

    def document(self) -> Any:
        data = None
        for event in self.stream:
            if isinstance(event, events.NodeEvent):
                value = self.node(event, ())
                if data is not None and value is not None:
                    raise self.fault(event, "a config is one YAML document, but another starts")
                data = data if value is None else value
        return data

    def fault(self, event: Any, cause: str, kind: type[InputError] = InputError) -> InputError:
        return kind(f"{self.name}, line {event.start_mark.line + 1}: {cause}")

    def admit(self, event: Any, values: int, depth: int) -> None:
        self.values += values
        for count, limit, what in (
            (depth, limits.MAX_CONFIG_DEPTH, "levels of nesting"),
            (self.aliases, limits.MAX_CONFIG_ALIASES, "aliases"),
            (self.values, self.max_values, "values, counting what aliases stand for"),
        ):
            if count > limit:
                raise self.fault(event, f"a config may have {limit:,} {what}", TooLargeError)

    def node(self, event: Any, place: Place) -> Any:
        self.lines.setdefault(place, event.start_mark.line + 1)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.fault(event, f"the alias *{clip(event.anchor)} has no anchor before it")
            value = self.anchors[event.anchor]
            self.aliases += 1
            self.admit(event, count_values(value), len(place) + _depth(value))
            return copy.deepcopy(value)
        self.admit(event, 1, len(place))
        tag = str(event.tag or "").removeprefix(_CORE_TAG)
        if tag not in ("", "str", "int", "float", "bool", "null", "seq", "map"):
            raise self.fault(event, f"the YAML tag {shown(tag)} is not allowed")
        if isinstance(event, events.ScalarEvent):
            is_text = tag == "str" or (event.style and not tag)
            value = str(event.value) if is_text else _plain_scalar(event.value)
        elif isinstance(event, events.SequenceStartEvent):
            value = [self.node(item, (*place, i)) for i, item in enumerate(self.children())]
        else:
            value = self.mapping(place)
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.stream), events.CollectionEndEvent):
            yield event

    def mapping(self, place: Place) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for event in self.children():
            if not isinstance(event, events.ScalarEvent):
                raise self.fault(event, "a key must be a plain word")
            key = str(event.value)
            inner = (*place, key)
            if key in found:
                cause = f"{spell(inner)}: repeated key, first given on line {self.lines[inner]}"
                raise self.fault(event, cause)
            self.lines[inner] = event.start_mark.line + 1
            found[key] = self.node(next(self.stream), inner)
        merged = found.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                line = self.lines[(*place, "<<")]
                raise InputError(f"{self.name}, line {line}: only mappings can be merged with <<")
            found = {**other, **found}
        return found
