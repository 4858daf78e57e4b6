"""Setting to zero, or to a round number, what the search has left a little off."""

from dataclasses import replace

import numpy as np

from lochtorch.protocols.normal_form import completed
from lochtorch.solving.simplify.editor import Editor

_THRESHOLDS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-7)
_ROUND_NUMBER = 1e-5
_PROJECTIONS = 60


def round_entries(editor: Editor) -> None:
    """Round as coarsely as the task allows: all steps together, and then each further."""
    everything = list(range(len(editor.data.steps)))
    reached = _round_steps(editor, everything, 0)
    for index in everything:
        _round_steps(editor, [index], reached)


def _round_steps(editor: Editor, indices: list[int], above: float) -> float:
    """The largest threshold that the task accepts for these steps."""
    for threshold in _THRESHOLDS:
        cost = _PROJECTIONS * sum(editor.data.steps[index].size for index in indices)
        if threshold <= above or editor.budget <= cost:
            break
        editor.budget -= cost
        steps = list(editor.data.steps)
        for index in indices:
            steps[index] = _rounded(steps[index], threshold)
        if editor.accepts(replace(editor.data, steps=tuple(steps))):
            return threshold
    return above


def _rounded(step: np.ndarray, threshold: float) -> np.ndarray:
    """The nearest instruments in which the small real and imaginary parts are exactly 0."""
    parts = np.ascontiguousarray(step).view(float)
    stays = np.abs(parts) > threshold
    halvings = np.round(2 * np.log2(np.where(stays, np.abs(parts), 1)))
    exact = np.sign(parts) * 2 ** (halvings / 2)
    near = np.abs(parts - exact) < min(threshold, _ROUND_NUMBER) * np.abs(exact)
    all_near = (near | ~stays).all((1, 2, 3, 4), keepdims=True)
    parts = np.where(all_near, exact, parts) * stays
    for _ in range(_PROJECTIONS):
        with np.errstate(all="ignore"):
            whole = np.nan_to_num(completed(parts.view(complex)).view(float)).clip(-1, 1)
        parts = whole * stays
        if np.abs(whole - parts).max() < 1e-14:
            return (parts + 0.0).view(complex)
    # Where the zeros do not settle, they stay tiny.
    settled = np.abs(whole - parts).max((1, 2, 3, 4), keepdims=True) < 1e-14
    return np.where(settled, parts + 0.0, whole).view(complex)
