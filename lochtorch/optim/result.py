"""What a search returns."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import accumulate
from typing import Any

import torch

from lochtorch.protocols.tree import ProtocolTree
from lochtorch.tasks.task import AnyProtocol, Task


class Status(StrEnum):
    """Why the search stopped. Whatever it is, the value is that of the protocol returned."""

    CONVERGED = "converged"
    STALLED = "stalled"
    BUDGET_EXHAUSTED = "budget_exhausted"
    COLLAPSED = "collapsed"

    @property
    def explanation(self) -> str:
        """The status in a sentence."""
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Status.CONVERGED: "the protocol is a local optimum, to the tolerance",
    Status.STALLED: "the value stopped rising although the gradient is not small",
    Status.BUDGET_EXHAUSTED: (
        "the value was still rising at the last step: raise max_iterations, or for auto the effort"
    ),
    Status.COLLAPSED: (
        "the success probability has collapsed towards 0: set min_success_probability "
        "to get a protocol that can be used"
    ),
}


@dataclass(frozen=True, repr=False)
class Result:
    """The best protocol found, and the value that it achieves.

    Attributes:
        value: The value of ``protocol``: a lower bound on what the scheme can do.
        success_probability: The probability of the success histories.
        status: Why the search stopped.
        protocol: A ``ProtocolTree`` or a circuit, on the CPU and in complex128.
        gradient_norm: The norm of the Riemannian gradient there, of the Lagrangian under a floor.
        starts: How many starts were tried.
        agreed: How many of them came within 1e-6 of the best. Laggards are dropped early and
            do not count, so this is a low estimate.
        iterations: The steps of the final polish, or all of Adam's.
        seconds: The time taken, shared evenly among the tasks of a batch.
        history: The best value so far after each step, of the protocols that meet the floor. It
            ends at ``value``. Circuits and the answers of ``solve`` have none.
    """

    value: float
    success_probability: float
    status: Status
    protocol: Any
    gradient_norm: float
    starts: int
    agreed: int
    iterations: int
    seconds: float
    history: tuple[float, ...] = ()

    @torch.no_grad()
    def handing_out(self, protocol: AnyProtocol, task: Task) -> "Result":
        """The result with this protocol, and with what the protocol itself achieves on the task."""
        if isinstance(protocol, ProtocolTree):
            protocol.labels = task.labels(protocol) or protocol.labels
        value, probability = map(float, task.assess(protocol))
        certain = not task.post_selected or probability > 1 - 1e-15
        return replace(
            self,
            value=min(value, task.ceiling),
            success_probability=1.0 if certain else probability,
            protocol=protocol,
        )

    def after(self, values: Iterable[float]) -> "Result":
        """The result with the history of these steps, from the first that has a usable value."""
        rising = [min(best, self.value) for best in accumulate(values, max) if best > -torch.inf]
        return replace(self, history=(*rising[:-1], self.value))

    def __repr__(self) -> str:
        return (
            f"Result(value={self.value:.9g}, success_probability={self.success_probability:.6g}, "
            f"status={self.status.value!r})"
        )

    def __str__(self) -> str:
        return (
            f"value {self.value:.9f} with success probability {self.success_probability:.6g}; "
            f"{self.agreed} of {self.starts} starts agreed; {self.status.explanation}"
        )
