"""The entries that a config gets without naming them."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

from lochtorch.config.entries import AutoSpec
from lochtorch.config.sections import Config
from lochtorch.errors import InputError, LochtorchWarning

if TYPE_CHECKING:
    from lochtorch.tasks import Task

_QUICK_SECONDS = 30


def with_default_entries(config: Config) -> Config:
    """Give a config without entries those that suit its first task, and ``auto`` its bound."""
    if not config.entries:
        _add_usual_entries(config)
    elif config.data.get("bounds") is None and (efforts := _efforts(config)):
        config.data["bounds"] = _bound_of_auto(config, max(efforts))
        config.document.defaults = {("bounds",)}
    else:
        return config
    return Config(config.document, config.inputs)


def _efforts(config: Config) -> list[float]:
    with config.explaining(0):
        entries = [config.entry(0, name) for name in config.entries]
    return [entry.effort for entry in entries if isinstance(entry, AutoSpec)]


def _add_usual_entries(config: Config) -> None:
    from lochtorch.solving import check_solvable

    with config.explaining(0):
        settings, task = config.task_section.at_point(0), config.task(0)
    protocols = config.data["protocols"] = settings.default_protocols(task)
    config.document.defaults = {("protocols",), ("bounds",)}
    needed: dict[str, Any] = {}
    if settings.default_auto:
        try:
            check_solvable(task)
        except InputError as error:
            if not protocols:
                raise
            warnings.warn(f"the auto row is left out: {error}", LochtorchWarning, stacklevel=2)
        else:
            protocols["auto"] = {"kind": "auto"}
            needed = _bound_of_auto(config)
    bounds = {}
    for name, bound in settings.default_bounds().items():
        try:
            _check_affordable(task, bound["kind"])
        except InputError as error:
            if name not in needed:
                message = f"the {name} bound is left out: {error}"
                warnings.warn(message, LochtorchWarning, stacklevel=2)
        else:
            bounds[name] = bound
    config.data["bounds"] = bounds | {name: b for name, b in needed.items() if name not in bounds}


def _check_affordable(task: Task, kind: str) -> None:
    """A slow program that only the first-order solver takes must be asked for by name."""
    from lochtorch.bounds import check_program, cost

    if cost(task, kind) > _QUICK_SECONDS:
        check_program(task, kind, solver="builtin")


def _bound_of_auto(config: Config, effort: float = 1.0) -> dict[str, Any]:
    """The bound with which ``solve`` ends, or PPT if it chooses differently along the sweep."""
    from lochtorch.solving import final_bound

    chosen: dict[str, Any] = {}
    for point in range(len(config.sweep) if config.task_section.mentions else 1):
        with config.explaining(point):
            found = final_bound(config.task(point), effort)
        if found is None:
            return {}
        chosen.setdefault(found[0], {"kind": found[0], **found[1]})
    kind = "ppt" if "ppt" in chosen else next(iter(chosen))
    name = kind
    while name in config.entries:
        name += "_bound"
    return {name: chosen[kind]}
