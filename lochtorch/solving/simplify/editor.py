"""The protocol so far, which takes a change only if the task finds it as good as the original."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod

import numpy as np
import torch

from lochtorch.errors import InputError, TooLargeError
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.layout import StepShape
from lochtorch.protocols.normal_form import live_histories, normal_form
from lochtorch.protocols.routes import Route
from lochtorch.protocols.success import meets_floor, success_mask
from lochtorch.protocols.tree import BareTree
from lochtorch.tasks.task import Task

Edit = Callable[[ProtocolData], ProtocolData]

_TOLERANCE = 5e-9
_RELATIVE_TOLERANCE = 1e-6
_COMPLETENESS = 1e-11
# Work is counted in tensor entries and not in seconds, so that the result is the same everywhere.
_CALL_COST = 30_000
_OPERATOR_COST = 4_000


class Editor:
    """Holds ``data``, and counts the work that is spent on trying changes to it.

    The value and the probability are kept under the protocol's own success flags, and under the
    task's rule where that differs.
    """

    def __init__(self, data: ProtocolData, task: Task) -> None:
        self.data, self.task = data, task
        self.budget = np.inf
        self.changes = 0
        ruled = self._ruled(data)
        self._follows_rule = ruled is not None and np.array_equal(ruled, data.success)
        self._own = self._score(data, data.success) if data.success.any() else None
        applies = ruled is not None and not self._follows_rule
        self._by_task = self._score(data, None) if applies else None
        if self._own is None and self._by_task is None:
            raise InputError("protocol must succeed after some history, but it never does")
        self._cost = self._call_cost(data)

    @property
    def spent(self) -> bool:
        """Whether the budget is used up."""
        return self.budget <= 0

    def wanted(self, data: ProtocolData) -> np.ndarray:
        """One flag per history: whether its output can matter."""
        ruled = self._ruled(data)
        return data.success | (False if ruled is None else ruled)

    def needed(self) -> np.ndarray:
        """One flag per history: whether it can happen, and its output can matter."""
        return self.wanted(self.data) & live_histories(self.data)

    def accepts(self, candidate: ProtocolData) -> bool:
        """Take the candidate if it is a protocol, and as good as the original."""
        if self.spent:
            return False
        self.budget -= self._cost
        if self._follows_rule:
            ruled = self._ruled(candidate)
            if ruled is None:
                return False
            candidate = replace(candidate, success=ruled)
        try:
            candidate.check(_COMPLETENESS)
            equal = self._keeps(self._own, candidate, candidate.success)
            equal = equal and self._keeps(self._by_task, candidate, None)
        except Exception:  # A user's objective may fail in any way on other branches.
            return False
        if equal:
            self.data, self.changes = candidate, self.changes + 1
        return equal

    def accepts_normal_form(self, cutoff: float) -> bool:
        """Try the normal form, with amplitudes below ``cutoff`` dropped."""
        if self.spent:
            return False
        self.budget -= _OPERATOR_COST * sum(prod(step.shape[:2]) for step in self.data.steps)
        try:
            with np.errstate(all="ignore"):
                candidate = normal_form(self.data, cutoff, self.wanted(self.data))
        except (TooLargeError, np.linalg.LinAlgError):
            return False
        changes, accepted = self.changes, self.accepts(candidate)
        self.changes = changes
        return accepted

    def take_any(self, edits: Sequence[Edit]) -> None:
        """Try independent edits all at once, and failing that, one by one."""
        if not edits or self.spent:
            return
        candidate = self.data
        for edit in edits:
            candidate = edit(candidate)
        if not self.accepts(candidate) and len(edits) > 1:
            for edit in edits:
                self.take_any([edit])

    def _keeps(
        self, reference: tuple[float, float] | None, data: ProtocolData, success: np.ndarray | None
    ) -> bool:
        if reference is None:
            return True
        value, probability = self._score(data, success)
        floor = min(self.task.min_success_probability or 0, reference[1])
        return (
            abs(value - reference[0]) <= _TOLERANCE
            and abs(probability - reference[1])
            <= min(_TOLERANCE, _RELATIVE_TOLERANCE * probability)
            and meets_floor(probability, floor)
        )

    def _score(self, data: ProtocolData, success: np.ndarray | None) -> tuple[float, float]:
        with torch.no_grad():
            value, probability = self.task.assess(
                BareTree.from_data(replace(data, copies=None)), success=success
            )
        return float(value), float(probability)

    def _ruled(self, data: ProtocolData) -> np.ndarray | None:
        """The histories that the task's rule names, if it names any for this shape."""
        if self.task.success == "best":
            return None
        try:
            return success_mask(self.task.success, data.parties, data.outcomes)
        except InputError:
            return None

    def _call_cost(self, data: ProtocolData) -> int:
        shapes = [StepShape(p, *s.shape) for p, s in zip(data.parties, data.steps, strict=True)]
        counted = self.wanted(data)
        route = Route(shapes, data.dims_in, data.dims_out, counted, merge=self.task.sums_branches)
        arrays = sum(step.size * step.shape[4] for step in data.steps) // 4 + len(data.success)
        return _CALL_COST * (1 + len(shapes) // 4) + self.task.cost(route) + arrays


def with_step(data: ProtocolData, index: int, step: np.ndarray) -> ProtocolData:
    """The protocol with one step replaced."""
    return replace(data, steps=(*data.steps[:index], step, *data.steps[index + 1 :]))


def without_step(data: ProtocolData, index: int) -> ProtocolData:
    """The protocol without a step that has one outcome."""
    parties, steps = list(data.parties), list(data.steps)
    del parties[index], steps[index]
    return replace(data, parties=tuple(parties), steps=tuple(steps))
