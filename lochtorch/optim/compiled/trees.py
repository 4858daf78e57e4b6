"""The score of two parties' trees for a conversion, and its gradient, from compiled code."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from lochtorch.optim.model import Model
from lochtorch.optim.wiring import Wiring
from lochtorch.quantum.copies import joined
from lochtorch.quantum.state import State
from lochtorch.tasks import Conversion, Distillation
from lochtorch.tasks.history_choice import RAREST, WithBestHistories
from lochtorch.tasks.task import Score, Task

# Past this dimension of a party, the contraction of one copy after another is quicker.
_LARGEST_INPUT = 9
# The entries that are kept for the gradient of one chunk. More fall out of the cache.
_MOST_ENTRIES = 2**17
_SCORES = (Conversion, Conversion.score), (Distillation, Distillation.score)

_Slopes = Callable[..., np.ndarray]
"""From the slopes in a value and a probability to those in the overlaps and probabilities."""


def compiled_trees(tasks: Sequence[Task], model: Model) -> "CompiledTrees | None":
    """The compiled scores of these tasks, if they are small conversions and the model has trees."""
    inner = [task.task if isinstance(task, WithBestHistories) else task for task in tasks]
    plain = [task for task in inner if _is_plain(task)]
    if len(plain) < len(tasks) or plain[0].parties != 2 or max(plain[0].dims_in) > _LARGEST_INPUT:
        return None
    if max(plain[0].frame.dims_work) > 2 * _LARGEST_INPUT or model.wiring is None:
        return None
    return CompiledTrees(tasks, plain, model.wiring, model.complete)  # type: ignore[arg-type]


def _is_plain(task: Task) -> bool:
    """Whether it is neither of a subclass nor patched, and so has the score that is compiled."""
    return (type(task), getattr(task.score, "__func__", None)) in _SCORES


class CompiledTrees:
    """Scores points of one wiring. There is one tree and one task, or one for each problem."""

    def __init__(
        self,
        tasks: Sequence[Task],
        conversions: Sequence[Conversion],
        wiring: Wiring,
        complete: bool,
    ) -> None:
        from lochtorch.optim.compiled import tree_kernels  # This loads Numba.

        self._kernels, self._complete = tree_kernels, complete
        self._tables = spans, links, leaves = [
            np.array(rows, dtype=np.int64) for rows in (wiring.spans, wiring.links, wiring.leaves)
        ]
        self._constants = np.array(wiring.constants, dtype=complex)
        self._states = np.stack([_real_form(joined(task.copies)) for task in conversions])
        self._transposed = np.ascontiguousarray(self._states.mT)
        self._targets = np.stack([_real_form(joined(task.targets)) for task in conversions])
        self._choosing = [task for task in tasks if isinstance(task, WithBestHistories)]
        self._floors = np.array([task.floor for task in self._choosing])
        most_links, most_leaves = (spans[:, 1::2] - spans[:, ::2]).max(0).tolist()
        sizes = links[:, tree_kernels.ROWS] * links[:, tree_kernels.COLUMNS]
        self._operators = most_links, int(sizes.max())
        self._squares = [(most_leaves, n, self._states.shape[2]) for n in self._targets.shape[1:]]
        self._branches = int(leaves[:, tree_kernels.BRANCH].max()) + 1
        entries = sum(map(np.prod, [self._operators, *self._squares]))
        self.chunk = max(1, _MOST_ENTRIES // int(entries))
        """How many points to score at once."""

    def __call__(
        self, points: Tensor, problems: Tensor
    ) -> tuple[Score, Callable[[Tensor | None, Tensor | None], Tensor]]:
        """The score, and the gradient as a function of the slopes in its value and probability."""
        entries, (batch, size) = np.ascontiguousarray(points.numpy(force=True)), points.shape
        if len(self._constants):
            entries = np.hstack([entries, np.tile(self._constants, (batch, 1))])
        own, first = problems.numpy().copy(), np.zeros(batch, dtype=np.int64)
        trees = own if len(self._tables[0]) > 1 else first
        tasks = own if len(self._states) > 1 else first
        tree = entries, trees, *self._tables
        kept = (
            np.empty((batch, *self._operators), complex),
            *(np.empty((batch, *shape)) for shape in self._squares),
        )
        sums = np.zeros((2, batch, self._branches))
        self._kernels.forward(*tree, self._states, self._targets, tasks, *kept, sums)
        if self._choosing:
            value, slopes = _best_histories(sums, self._floors[tasks], self._choosing[0].blur)
            probability = np.ones(batch)
        else:
            probability = sums[1, :, 0]
            value, slopes = _mean(sums[0, :, 0], probability, self._complete)

        def gradient(in_value: Tensor | None, in_probability: Tensor | None) -> Tensor:
            given = (
                0.0 if slope is None else slope.numpy() for slope in (in_value, in_probability)
            )
            out = np.zeros_like(entries)
            task = self._transposed, self._targets, tasks
            self._kernels.backward(*tree, *task, *kept, slopes(*given), out)
            return torch.from_numpy(np.ascontiguousarray(out[:, :size]))

        return Score(torch.from_numpy(value), torch.from_numpy(probability)), gradient


def _real_form(state: State) -> np.ndarray:
    """A two-party matrix as a real one, with A's two indices for rows and B's for columns."""
    first, second = state.dims
    entries = state.numpy().reshape(first, second, first, second).transpose(0, 2, 1, 3)
    for axis in 0, 2:
        entries = ((1 - 1j) * entries + (1 + 1j) * entries.swapaxes(axis, axis + 1)) / 2
    return np.ascontiguousarray(entries.real).reshape(first**2, second**2)


def _mean(
    overlap: np.ndarray, probability: np.ndarray, complete: bool
) -> tuple[np.ndarray, _Slopes]:
    """As ``Conversion.score``."""
    inverse = 1.0 if complete else 1 / np.maximum(probability, 1e-30)
    value = overlap * inverse

    def slopes(in_value: np.ndarray, in_probability: np.ndarray) -> np.ndarray:
        out = np.empty((2, len(value), 1))
        out[0, :, 0] = in_value * inverse
        out[1, :, 0] = in_probability if complete else in_probability - out[0, :, 0] * value
        return out

    return value, slopes


def _best_histories(
    sums: np.ndarray, floors: np.ndarray, blur: float
) -> tuple[np.ndarray, _Slopes]:
    """As ``WithBestHistories.score``."""
    from lochtorch.optim.compiled.tree_kernels import best_histories

    value, weights = np.empty(len(floors)), np.empty_like(sums)
    best_histories(sums, floors, blur, RAREST, value, weights)
    return value, lambda in_value, _: weights * np.reshape(in_value, (-1, 1))
