"""The probability and the value of single branches of a protocol."""

from math import prod

import numpy as np
import torch

from lochtorch.errors import InputError
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.success import NEGLIGIBLE_PROBABILITY
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.tasks import CustomTask, Discrimination, Task
from lochtorch.verification.branch_states import Copy, branch_states

_MAX_SUMMED = 64
_MAX_RANKED = 2**16
_MAX_WORK = 2**24
"""For ranking the successes: the operations that they use, times the dimension of the input."""


def probability_words(probability: float) -> str:
    """Such as ", probability 0.25", without what is only rounding."""
    return f", probability {max(round(probability, 13), 0.0) + 0.0:.6g}"


class Figures:
    """Writes the ends of a description's lines, such as ", probability 0.25, fidelity 0.9".

    Attributes:
        odds: The probability of each history that succeeds, and 0 for the others. It is None
            where that would take long.
    """

    def __init__(self, data: ProtocolData, task: Task) -> None:
        self._data, self._task, self._tree = data, task, ProtocolTree.from_data(data)
        task.check_protocol(self._tree)
        successes = np.flatnonzero(data.success)
        operations = min(len(successes), sum(prod(step.shape[:2]) for step in data.steps))
        cheap = len(successes) <= _MAX_RANKED and operations * prod(data.dims_in) <= _MAX_WORK
        self.odds = self._probabilities(successes) if cheap else None

    def success(self, history: int) -> str:
        """A history's probability, and the value given that history."""
        odds = self._probabilities(np.array([history])) if self.odds is None else self.odds
        if odds is None:
            return ""
        if (probability := float(odds[history])) <= NEGLIGIBLE_PROBABILITY:
            return ", which never happens"
        if isinstance(self._task, CustomTask):  # Its objective need not be a sum over branches.
            return f", probability {probability:.6g}"
        with torch.no_grad():
            alone = np.arange(len(self._data.success)) == history
            value, weight = self._task.assess(self._tree, success=alone)
        # A task without post-selection gives the branch's share of the value, and the weight 1.
        given = float(value * weight) / probability
        return f", probability {probability:.6g}, {self._task.quantity} {given + 1e-12:.6f}"

    def failure(self, starts: np.ndarray, length: int) -> str:
        """The probability of runs of histories, if they are few."""
        if len(starts) * length > _MAX_SUMMED:
            return ""
        odds = self._probabilities((starts[:, None] + np.arange(length)).ravel())
        return "" if odds is None else probability_words(odds.sum())

    def _probabilities(self, histories: np.ndarray) -> np.ndarray | None:
        """One number for every history, which is 0 unless it is among these."""
        task, total = self._task, np.zeros(len(self._data.success))
        try:
            if isinstance(task, Discrimination):
                inputs = list(zip(task.priors, task.hypotheses, strict=True))
            else:
                inputs = [(1.0, tuple(task.shared_states()))]
            for prior, states in inputs:
                copies = [Copy(state.numpy(), tuple(state.dims)) for state in states]
                for done, outputs in branch_states(self._data, copies, histories):
                    total[done] += prior * np.einsum("nii->n", outputs).real
        except InputError:  # The task does not tell its states, or they are too large.
            return None
        return total
