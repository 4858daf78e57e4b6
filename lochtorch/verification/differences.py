"""Whether counts can tell two protocols apart. Both are scored on the same samples."""

from typing import NamedTuple

import numpy as np

from lochtorch.quantum.tomography.posterior import central
from lochtorch.runs.folder import STORE, RunFolder
from lochtorch.runs.table import Row
from lochtorch.verification.conclusions import OPTIMAL_GAP

# A protocol that was chosen for the estimate gains a little on nearly all samples, even where the
# true state allows no gain. That goes with the square of the noise, and so of the interval's width.
# For isotropic pairs it was a tenth of that square. A higher share hides more of the real gains.
_OVERFIT = 0.25


class Gain(NamedTuple):
    """The central 90 % of one value less another, and whether it shows which is higher."""

    ends: tuple[float, float]
    clear: bool


def gain(values: np.ndarray | None, others: np.ndarray | None) -> Gain | None:
    """Compare a found protocol's values with another's, sample by sample, if both have them."""
    if values is None or others is None or len(values) != len(others):
        return None
    low, high = central(values - others)
    noise = OPTIMAL_GAP + _OVERFIT * float(np.ptp(central(values))) ** 2
    return Gain((low, high), low > noise or high < -OPTIMAL_GAP)


def sampled_values(run: RunFolder, row: Row) -> np.ndarray | None:
    """A row's value on each sample, as the run stored it."""
    record = run.stored(row) if row.intervals and (run.directory / STORE).is_file() else None
    values = (record.details or {}).get("sampled") if record else None
    return None if values is None else np.array(values, float)


def sampled_column(run: RunFolder, row: Row, column: str) -> np.ndarray | None:
    """One of the task's own columns, such as doing nothing, on each sample."""
    from lochtorch.tasks.inputs import on_samples

    if not row.intervals:
        return None
    return np.array([task.columns()[column] for task in on_samples(run.task(row))])
