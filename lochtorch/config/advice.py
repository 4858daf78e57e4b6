"""Settings that are valid, and yet are unlikely to do what their author expects."""

from __future__ import annotations

import warnings
from typing import Any

from lochtorch.config.faults import ConfigError, Place
from lochtorch.config.sections import Config
from lochtorch.errors import LochtorchWarning
from lochtorch.quantum.alignment import fidelities, target_ket

_MUCH = 0.05


def check_methods(config: Config) -> None:
    """Refuse a learning rate that no row uses, and warn of a method that a row cannot use."""
    used: dict[Place, bool] = {}
    for name, section in config.entries.items():
        swept = section.mentions or config.optimizer_section.mentions
        for point in range(len(config.sweep) if swept else 1):
            entry, shared = config.entry(point, name), config.optimizer_section.at_point(point)
            if entry.row_kind != "achieved":
                continue
            adam = config.optimizer(point, name).method == "adam"
            if adam and entry.kind == "auto":
                message = f"{name}: auto always descends by lbfgs; for adam, name a scheme"
                warnings.warn(message, LochtorchWarning, stacklevel=2)
            for place, settings in ((), shared), (section.place, entry.own_optimizer):
                if settings.learning_rate is not None:
                    used[place] = used.get(place, False) or adam
    for place in (place for place, adam in used.items() if not adam):
        cause = "this is for method: adam, and the default method sizes its own steps"
        raise ConfigError(cause, (*place, "optimizer", "learning_rate"))


def advise_aligning(config: Config, point: int) -> bool:
    """Warn if local unitaries would raise a copy's fidelity much, and say whether they would."""
    settings: Any = config.task_section.at_point(point)
    task: Any = config.task(point)
    if settings.kind != "distillation":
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
