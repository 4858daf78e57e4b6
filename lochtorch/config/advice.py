"""A warning for states that look poor only because of the basis in which they are written."""

from __future__ import annotations

import warnings

from lochtorch.config.sections import Config
from lochtorch.config.tasks import DistillationSpec
from lochtorch.errors import LochtorchWarning
from lochtorch.quantum.alignment import fidelities, target_ket

_MUCH = 0.05


def advise_aligning(config: Config, point: int) -> bool:
    """Warn if local unitaries would raise a copy's fidelity much, and say whether they would."""
    from lochtorch.tasks import Distillation

    settings, task = config.task_section.at_point(point), config.task(point)
    if not (isinstance(settings, DistillationSpec) and isinstance(task, Distillation)):
        return False
    entries = [config.entry(point, name) for name in config.entries]
    baselines = [entry.kind for entry in entries if entry.row_kind == "baseline"]
    if "local_unitaries" in baselines:
        return False  # That row shows what the unitaries gain.
    first = 0
    for index, given in enumerate(settings.copies):
        copy, first = task.copies[first], first + given.repeat
        if min(copy.dims) < task.target_dim or (given.state == "haar" and not baselines):
            continue
        plain, best = fidelities(copy.numpy(), copy.dims, target_ket(copy.dims, task.target_dim))
        if best > max(plain + _MUCH, 1 / task.target_dim + 1e-9):
            warnings.warn(
                f"task.copies[{index}] has fidelity {plain:.4g} as it is, and {best:.4g} after "
                "local unitaries. Doing nothing and the textbook protocols take it as it is: "
                "give the state `align: true` to compare with the aligned one",
                LochtorchWarning,
                stacklevel=2,
            )
            return True
    return False
