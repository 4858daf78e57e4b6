"""The lines on how the files were read, with the fidelities that the task's table will have."""

from __future__ import annotations

import warnings

from lochtorch.config.sections import Config
from lochtorch.config.state_files import FIDELITY, FileSpec, fidelity_words
from lochtorch.errors import LochtorchWarning
from lochtorch.words import target_name


def file_lines(config: Config) -> list[str]:
    """One line for each state file that has been read. The target is that of the first point."""
    readings = list(config.inputs.readings.items())
    with config.explaining(0), warnings.catch_warnings(action="ignore", category=LochtorchWarning):
        return [
            _toward_target(config, spec, line) if isinstance(spec, FileSpec) else line
            for spec, line in readings
        ]


def _toward_target(config: Config, spec: FileSpec, line: str) -> str:
    from lochtorch.tasks import Distillation
    from lochtorch.tasks.references import alone, falls_short

    task, state = config.task(0), spec.as_saved(config.inputs)
    held = [dim for dim in state.dims if dim > 1]
    if len(held) < 2:
        return line
    if not isinstance(task, Distillation) or len(held) != task.parties:
        return f"{line} (with {target_name(min(held), len(held))})"
    if state.dims != task.dims_out:
        task = task.on_copies([state]) if falls_short(task, state) else task
        same = (n for n, copy in enumerate(task.copies) if copy.dims == state.dims)
        figures = (one.value for one in alone(task, next(same, 0), state))
        line = f"{line.rpartition(f', {FIDELITY}')[0]}, {fidelity_words(*figures)}"
    elif held == [2, 2]:
        return line
    return f"{line} (with {target_name(task.target_dim, task.parties)})"
