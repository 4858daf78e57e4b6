"""The task ``supply``: a link's raw pairs, and what they are to be turned into."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lochtorch.config.entries import PlanSpec
from lochtorch.config.faults import ConfigError

if TYPE_CHECKING:
    from lochtorch.config.sections import Config
    from lochtorch.quantum.state import State

GOALS = ("target_fidelity", "target_infidelity", "key")


@dataclass(frozen=True, eq=False)
class Supply:
    """The arguments of ``plan`` that a task gives. ``goal`` has one of :data:`GOALS`.

    No single protocol is scored on it, so it is no ``Task``, and has only what a run asks of one.
    """

    state: State
    goal: dict[str, Any]
    memory: int

    shape_key = "supply"

    @property
    def quantity(self) -> str:
        """What the value of a row is."""
        return f"{'secret bits' if 'key' in self.goal else 'good pairs'} per raw pair"

    def columns(self) -> dict[str, float]:
        """All its columns come from the plan."""
        return {}


def is_supply(config: Config) -> bool:
    """Whether the task is ``supply``. It is so at every point of a sweep, or at none."""
    with config.explaining(0):
        return config.task_section.at_point(0).kind == "supply"


def check_entries(config: Config) -> None:
    """Refuse a plan for another task, and for ``supply`` all that is not a plan."""
    supply, parts = is_supply(config), config.data.get("protocols") or {}
    parts = [config.data["task"], *parts.values()]
    kinds = [part.get("kind") if isinstance(part, dict) else part for part in parts]
    first = vars(config.task_section.at_point(0))
    for point in range(len(config.sweep) if supply or config.sweep.names_in(kinds) else 1):
        with config.explaining(point):
            task = vars(config.task_section.at_point(point))
            if (task["kind"] == "supply") != supply:
                raise ConfigError("a sweep cannot mix supply with other tasks", ("task",))
            if bool(task.get("key")) != bool(first.get("key")):
                raise ConfigError("a sweep cannot mix keys with target fidelities", ("task",))
            for name in config.names_at(point):
                _check_entry(config, point, name, supply)


def _check_entry(config: Config, point: int, name: str, supply: bool) -> None:
    entry, place = config.entry(point, name), config.entries[name].place
    if not supply:
        if isinstance(entry, PlanSpec):
            raise ConfigError("a plan is for the task supply", place)
        return
    if place[0] == "bounds":
        raise ConfigError("supply takes no bounds, since each plan comes with its own", place)
    if not isinstance(entry, PlanSpec):
        cause = f"supply takes only the kind plan, which is compared with DEJMPS, not {entry.kind}"
        raise ConfigError(cause, place)
    for where, keys in ((), config.optimizer_section.at_point(point)), (place, entry.own_optimizer):
        for key in sorted(keys.model_fields_set - {"seed"}):
            cause = "a plan takes only the optimizer's seed; its own key effort sizes its search"
            raise ConfigError(cause, (*where, "optimizer", key))
