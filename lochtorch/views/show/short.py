"""A protocol in words: who does what after each outcome, and what each branch is worth."""

from __future__ import annotations

from contextlib import suppress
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
from lochtorch.quantum.parties import party_name
from lochtorch.views.show import names
from lochtorch.words import count, printable

if TYPE_CHECKING:
    from lochtorch.tasks import Task

_CUTOFF = 1e-5
_INDENT = "  "


def describe(protocol: Any, task: Task | None = None, *, max_lines: int = 16) -> list[str]:
    """A tree or its arrays as indented lines, of about this many at most.

    Given the ``task``, each branch has its probability and value.
    """
    data = protocol if isinstance(protocol, ProtocolData) else protocol.to_data()
    return _Description(data, task, max_lines).lines


class _Description:
    """Walks the normal form, in which a party's unitaries wait until the end."""

    def __init__(self, data: ProtocolData, task: Task | None, max_lines: int) -> None:
        self.lines: list[str] = []
        self._max_lines, self._named, self._figures = max_lines, False, None
        self._factors = list(map(guessed_factors, data.dims_in, data.dims_out))
        if task is not None:
            from lochtorch.solving.simplify import copy_factors
            from lochtorch.views.show.figures import Figures

            self._figures = Figures(data, task)
            self._factors = [tuple(n for n in own if n > 1) or (1,) for own in copy_factors(task)]
        apart = all(len(step) == 1 for step in data.steps)
        if max(data.dims_in) <= names.MAX_DIMENSION:
            with suppress(TooLargeError):
                data, self._named = normal_form(data, _CUTOFF), True
        self._data = data
        self._live = live_histories(data, _CUTOFF if self._named else 0)
        start = [np.eye(dim)[None] if self._named else None for dim in data.dims_in]
        self._walk(0, 0, (), start, 0)
        if (
            apart
            and len({p for p, n in zip(data.parties, data.outcomes, strict=True) if n > 1}) > 1
        ):
            self.lines.append("No party waits for another's outcome.")

    def _walk(
        self, index: int, history: int, path: tuple[int, ...], held: list[Any], depth: int
    ) -> None:
        """``held`` has each party's last operators, on the states that can occur."""
        if index == len(self._data.steps):
            self._end(history, path, held, depth)
            return
        party, step = self._data.parties[index], self._data.steps[index]
        outcomes, kraus = step.shape[1], step[history % len(step)]
        shape = prod(self._data.outcomes[:index]), outcomes, -1
        live = self._live.reshape(shape)[history]
        succeeds = (live & self._data.success.reshape(shape)[history]).any(1)
        occurs = live.any(1)
        if self._named:
            support = held[party][0] @ held[party][0].conj().T
            kraus = kraus @ support
            occurs &= np.abs(kraus).max((1, 2, 3)) > _CUTOFF
        possible = np.flatnonzero(occurs).tolist()

        def go_on(outcome: int, depth: int) -> None:
            after = list(held)
            after[party] = polar(kraus[outcome], _CUTOFF)[0] if self._named else None
            longer = (*path, outcome) if outcomes > 1 else path
            self._walk(index + 1, history * outcomes + outcome, longer, after, depth)

        if len(possible) == 1:
            go_on(possible[0], depth)
            return
        measurement = names.Measurement(f"measures with {count(outcomes, 'outcome')}", [])
        if self._named and possible:
            measurement = names.name_measurement(
                effects(kraus[possible]), support, self._factors[party]
            )
        remarks = dict(zip(possible, measurement.remarks, strict=False))
        self._say(depth, f"{party_name(party)} {measurement.action}.")

        def got(outcome: int) -> str:
            remark = f" ({remarks[outcome]})" if outcome in remarks else ""
            return f"{party_name(party)} gets {outcome}{remark}"

        leading = [outcome for outcome in possible if succeeds[outcome]]
        for done, outcome in enumerate(leading):
            if len(self.lines) >= self._max_lines:
                left = count(len(leading) - done, "more outcome")
                self._say(depth, f"Abridged: {left} of {party_name(party)} can succeed.")
                break
            self._say(depth, f"If {got(outcome)}:")
            go_on(outcome, depth + 1)
        if failing := [outcome for outcome in possible if not succeeds[outcome]]:
            first = (history * outcomes + np.array(failing)) * live.shape[1]
            case = f"If {got(failing[0])}" if len(failing) == 1 else "Otherwise"
            figures = self._figures and self._figures.failure(first, live.shape[1])
            self._say(depth, f"{case}: failure{figures or ''}.")

    def _end(self, history: int, path: tuple[int, ...], held: list[Any], depth: int) -> None:
        actions: dict[str, list[str]] = {}
        for party, kept in enumerate(self._data.dims_out):
            if kept > 1:
                action = "hands out the first factor of what is left"
                if self._named:
                    action = names.name_channel(as_channel(held[party], kept), self._factors[party])
                actions.setdefault(action, []).append(party_name(party))
        for action, parties in actions.items():
            everyone = len(parties) == len(held) > 1
            for subject in ["Each party"] if everyone else parties:
                self._say(depth, f"{subject} {action}.")
        verdict = "success" if self._data.success[history] else "failure"
        label = f", {printable(self._data.labels[history][:60])}" if self._data.labels else ""
        figures = self._figures.success(history) if self._figures and verdict == "success" else ""
        self._say(depth, f"History {list(path)}: {verdict}{label}{figures}.")

    def _say(self, depth: int, text: str) -> None:
        self.lines.append(_INDENT * depth + text)
