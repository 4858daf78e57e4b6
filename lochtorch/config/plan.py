"""The config that the arguments of ``lochtorch plan`` stand for."""

from pathlib import Path
from typing import Any

from lochtorch.config.arguments import check_gate_options, file_state
from lochtorch.config.document import Document
from lochtorch.config.inputs import Inputs
from lochtorch.config.sections import Config
from lochtorch.config.supply import GOALS
from lochtorch.errors import InputError


def plan_config(
    file: str,
    *,
    reading: dict[str, Any],
    task: dict[str, Any],
    hardware: dict[str, float],
    effort: float | None,
    seed: int,
) -> Config:
    """Make the config for a run folder. ``task`` has the goal, and may have the memory."""
    if (goals := len(task.keys() & set(GOALS))) != 1:
        raise InputError(
            f"give {'only one goal' if goals else 'a goal'}: --target-fidelity 0.99, "
            "--target-infidelity 1e-6, or --key bb84 or six_state"
        )
    check_gate_options(hardware)
    data: dict[str, Any] = {"task": {"kind": "supply", "state": file_state(file, reading), **task}}
    if hardware:
        data["hardware"] = hardware
    data["protocols"] = {"plan": {"kind": "plan", **({} if effort is None else {"effort": effort})}}
    data["optimizer"] = {"seed": seed}
    return Config(Document("lochtorch plan", data), Inputs(Path()))
