"""What a search may be told of a task. None of it changes what a protocol is worth."""

from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple, TypeVar

from torch import Tensor

from lochtorch.protocols.alignment import Alignment
from lochtorch.protocols.layout import Layout, Operators
from lochtorch.protocols.schemes import Scheme
from lochtorch.tasks.task import Task

T = TypeVar("T", bound=Task)


class Reduction(NamedTuple):
    """Smaller problems, and how their optimal protocols combine into one for the whole."""

    parts: tuple[tuple[Task, Scheme], ...]
    combine: Callable[..., Operators]


class Guide(Generic[T]):
    """Hints for one task. This one has none."""

    restarts = 32
    """How many starts a small problem of this kind needs in one round. More rounds take more."""

    patience = 1
    """How many rounds of moves from the best protocol may fail before the search stops."""

    def __init__(self, task: T) -> None:
        self.task = task

    @property
    def batch_key(self) -> Hashable:
        """Equal for tasks of one shape whose hints are of one kind, and so can share a batch."""
        return None

    def aligned(self) -> tuple[Task, Alignment]:
        """The task in the local bases that suit a search, and the way back."""
        return self.task, Alignment((), lambda copy: ())

    def reductions(self, scheme: Scheme) -> list[Reduction]:
        """Smaller problems whose solutions are good starts."""
        return []

    def starts(self, seed: int) -> Operators | None:
        """A batch of good starts that need no search on the manifold."""
        return None

    def contained(self, layout: Layout) -> Operators | None:
        """The best known protocol that has this layout, as a batch of one."""
        return None

    def relabelings(self) -> list[Tensor]:
        """For each party, permutations (options, work dimension) that belong together by row."""
        return []
