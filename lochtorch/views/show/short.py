"""A protocol in words: who does what after each outcome, and what each branch is worth."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from lochtorch.errors import TooLargeError
from lochtorch.protocols.factors import guessed_factors
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.normal_form import (
    as_channel,
    effects,
    live_histories,
    normal_form,
    polar,
)
from lochtorch.protocols.success import NEGLIGIBLE_PROBABILITY
from lochtorch.quantum.parties import party_name
from lochtorch.views.show import names
from lochtorch.words import copy_numbers, count, printable

if TYPE_CHECKING:
    from lochtorch.tasks import Task

_CUTOFF = 1e-5
_INDENT = "  "
_ALWAYS_NAMED, _FEW_OPERATORS = 64, 80
_MAX_TRIED = 4096
"""Of the histories that count as success, at most so many are looked at."""


def describe(protocol: Any, task: Task | None = None, *, max_lines: int = 16) -> list[str]:
    """A tree or its arrays as indented lines, of about this many at most.

    Given the ``task``, each branch has its probability and value, and the likeliest successes
    come first. Where not all successes fit, no line is spent on a failure.
    """
    data = protocol if isinstance(protocol, ProtocolData) else protocol.to_data()
    return [*taken_copies(data, task), *_Description(data, task).lines(max_lines)]


def taken_copies(data: ProtocolData, task: Task | None = None) -> list[str]:
    """For a protocol that takes only some copies, a line on which."""
    if data.copies is None:
        return []
    given = f" of {len(task.shared_states())}" if task else ""
    return [f"It takes {copy_numbers(data.copies)}{given}, and discards the rest."]


@dataclass
class _Node:
    """A measurement with several possible outcomes, or the end of a history.

    Attributes:
        index, history, path: The step, and the outcomes before it as a number and as a list.
        held: Each party's last operators, on the states that can occur.
        remarks: For each possible outcome, what it means.
        failing: The possible outcomes after which nothing succeeds.
        children: The outcomes that are shown, in that order.
    """

    index: int
    history: int
    path: tuple[int, ...]
    held: list[Any]
    lines: list[str] = field(default_factory=list)
    kraus: Any = None
    remarks: dict[int, str] = field(default_factory=dict)
    failing: list[int] = field(default_factory=list)
    children: dict[int, _Node] = field(default_factory=dict)


class _Description:
    """Walks the normal form, in which a party's unitaries wait until the end."""

    def __init__(self, data: ProtocolData, task: Task | None) -> None:
        self._named, self._figures = False, None
        self._factors = list(map(guessed_factors, data.dims_in, data.dims_out))
        if task is not None:
            from lochtorch.solving.simplify import copy_factors
            from lochtorch.views.show.figures import Figures

            task = task.taken_by(data)
            self._figures = Figures(data, task)
            self._factors = [_shares(own, data.copies) for own in copy_factors(task)]
        self._at_once = _at_once(data)
        if _can_be_named(data):
            with suppress(TooLargeError):
                data, self._named = normal_form(data, _CUTOFF), True
        self._data = data
        self._live = live_histories(data, _CUTOFF if self._named else 0)
        self._nodes: dict[tuple[int, int], _Node] = {}

    def lines(self, most: int) -> list[str]:
        """Take in one success after another, for as long as they fit."""
        odds = self._figures.odds if self._figures else None
        successes = np.flatnonzero(self._live & self._data.success)
        if odds is not None:
            successes = successes[np.argsort(-odds[successes].round(12), kind="stable")]
        start = [np.eye(dim)[None] if self._named else None for dim in self._data.dims_in]
        root = self._node(0, 0, (), start)
        size, shown = len(root.lines), 0
        for history in successes[:_MAX_TRIED].tolist():
            route = self._route(root, history)
            new = [(node, got, child) for node, got, child in route if got not in node.children]
            size += sum(1 + len(child.lines) for *_, child in new)
            if size > most and root.children:
                break
            for node, got, child in new:
                node.children[got] = child
            shown += 1
        hidden = successes[shown:]
        if odds is not None:
            hidden = hidden[odds[hidden] > NEGLIGIBLE_PROBABILITY]
        lines = list(self._written(root, 0, failures=not len(hidden)))
        if len(hidden):
            more = f"Abridged: {count(len(hidden), 'more history', 'more histories')} can succeed"
            if odds is not None:
                from lochtorch.views.show.figures import probability_words

                more += f"{probability_words(odds[hidden].sum())} in all, and none is likelier"
                failure = f". The rest is failure{probability_words(1 - odds.sum())}"
                more += failure * bool(odds.sum() < 1 - 1e-9)
            lines.append(f"{more}.")
        return lines + self._at_once

    def _route(self, node: _Node, history: int) -> list[tuple[_Node, int, _Node]]:
        """Each measurement of a history with its outcome and sequel, if the history can occur."""
        route, outcomes = [], self._data.outcomes
        while node.index < len(outcomes):
            got = history // prod(outcomes[node.index + 1 :]) % outcomes[node.index]
            if got not in node.remarks:
                return []
            route.append((node, got, node := self._after(node, got)))
        return route

    def _after(self, node: _Node, got: int) -> _Node:
        outcomes = self._data.outcomes[node.index]
        key = node.index + 1, node.history * outcomes + got
        if key not in self._nodes:
            held = list(node.held)
            if self._named:
                held[self._data.parties[node.index]] = polar(node.kraus[got], _CUTOFF)[0]
            self._nodes[key] = self._node(*key, node.path + (got,) * (outcomes > 1), held)
        return self._nodes[key]

    def _node(self, index: int, history: int, path: tuple[int, ...], held: list[Any]) -> _Node:
        """The next measurement from this step on, or the end."""
        node = _Node(index, history, path, held)
        if index == len(self._data.steps):
            node.lines = list(self._end(node))
            return node
        party, step = self._data.parties[index], self._data.steps[index]
        outcomes, node.kraus = step.shape[1], step[history % len(step)]
        shape = prod(self._data.outcomes[:index]), outcomes, -1
        live = self._live.reshape(shape)[history]
        succeeds = (live & self._data.success.reshape(shape)[history]).any(1)
        occurs = live.any(1)
        if self._named:
            support = held[party][0] @ held[party][0].conj().T
            node.kraus = node.kraus @ support
            occurs &= np.abs(node.kraus).max((1, 2, 3)) > _CUTOFF
        possible = np.flatnonzero(occurs).tolist()
        if len(possible) == 1:
            return self._after(node, possible[0])
        measurement = names.Measurement(f"measures with {count(outcomes, 'outcome')}", [])
        if self._named and possible:
            parts, factors = effects(node.kraus[possible]), self._factors[party]
            measurement = names.name_measurement(parts, support, factors, succeeds[possible])
        node.lines = [f"{party_name(party)} {measurement.action}."]
        node.remarks = dict.fromkeys(possible, "")
        node.remarks.update(zip(possible, measurement.remarks, strict=False))
        node.failing = [outcome for outcome in possible if not succeeds[outcome]]
        return node

    def _end(self, node: _Node) -> Iterator[str]:
        actions: dict[str, list[str]] = {}
        for party, kept in enumerate(self._data.dims_out):
            if kept > 1:
                action = "hands out the first factor of what is left"
                if self._named:
                    channel = as_channel(node.held[party], kept)
                    action = names.name_channel(channel, self._factors[party])
                actions.setdefault(action, []).append(party_name(party))
        for action, parties in actions.items():
            everyone = len(parties) == len(node.held) > 1
            for subject in ["Each party"] if everyone else parties:
                yield f"{subject} {action}."
        history, labels = node.history, self._data.labels
        verdict = "success" if self._data.success[history] else "failure"
        label = f", {printable(labels[history][:60])}" if labels else ""
        figures = self._figures.success(history) if self._figures and verdict == "success" else ""
        yield f"History {list(node.path)}: {verdict}{label}{figures}."

    def _written(self, node: _Node, depth: int, failures: bool) -> Iterator[str]:
        indent = _INDENT * depth
        yield from (indent + line for line in node.lines)

        def got(outcome: int) -> str:
            remark = f" ({node.remarks[outcome]})" if node.remarks[outcome] else ""
            return f"If {party_name(self._data.parties[node.index])} gets {outcome}{remark}"

        for outcome, child in node.children.items():
            yield f"{indent}{got(outcome)}:"
            yield from self._written(child, depth + 1, failures)
        if failures and node.failing:
            outcomes, *later = self._data.outcomes[node.index :]
            first = (node.history * outcomes + np.array(node.failing)) * prod(later)
            figures = self._figures and self._figures.failure(first, prod(later))
            case = got(node.failing[0]) if len(node.failing) == 1 else "Otherwise"
            yield f"{indent}{case}: failure{figures or ''}."


def _can_be_named(data: ProtocolData) -> bool:
    """Whether the normal form is quick to find. Past six qubits, that takes few operators."""
    size, operators = max(data.dims_in), sum(prod(step.shape[:3]) for step in data.steps)
    return size <= _ALWAYS_NAMED or (size <= names.MAX_DIMENSION and operators <= _FEW_OPERATORS)


def _shares(factors: tuple[int, ...], copies: tuple[int, ...] | None) -> tuple[int, ...]:
    """A party's factors, without the copies of which it holds nothing."""
    held = tuple(size for size in factors if size > 1)
    if held and copies is not None and len(copies) == len(factors):
        return names.Shares(held, [n for n, size in zip(copies, factors, strict=True) if size > 1])
    return held or (1,)


def _at_once(data: ProtocolData) -> list[str]:
    """A line for a protocol in which several parties measure, and none needs a message for it."""
    steps = list(zip(data.parties, data.steps, strict=True))
    last = {party: index for index, (party, step) in enumerate(steps) if step.shape[1] > 1}
    waits = [n for n, (_, step) in enumerate(steps) if len(step) > 1 and (step != step[0]).any()]
    if len(last) < 2 or any(index <= last.get(data.parties[index], -1) for index in waits):
        return []
    if waits:
        return ["The parties can measure at once: only their closing steps wait for the outcomes."]
    return ["No party waits for another's outcome."]
