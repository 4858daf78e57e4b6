"""What ``show`` and ``export`` make of a plan's file, or of a run of plans."""

import os
from pathlib import Path

from rich.console import Console

from lochtorch.config.supply import is_supply
from lochtorch.errors import InputError
from lochtorch.planning.answer import Plan
from lochtorch.planning.file_format import is_plan_file, read_plan
from lochtorch.runs.folder import MANIFEST, TABLE, RunFolder
from lochtorch.views.columns import probability_text
from lochtorch.views.messages import say
from lochtorch.views.show.source import Source, open_source
from lochtorch.views.supply.answer import print_plan, quality
from lochtorch.views.supply.report import only_plan, print_supply
from lochtorch.words import count


def _is_supply_run(path: Path) -> bool:
    return os.path.isfile(path / MANIFEST) and is_supply(RunFolder(path).config)


def show_plans(path: Path, console: Console) -> bool:
    """Print a plan's file or a run of plans, and say whether the path is either."""
    if _is_supply_run(path):
        print_supply(path, console)
        return True
    if not is_plan_file(path):
        return False
    plan = read_plan(path)
    say(console, f"Hardware: {plan.hardware}.\n")
    print_plan(plan, console)
    if plan.stages:
        say(console, "\nWith --stage N, a stage's circuit is drawn.")
    return True


def _plan_at(path: Path) -> Plan | None:
    if not _is_supply_run(path):
        return read_plan(path) if is_plan_file(path) else None
    if (plan := only_plan(RunFolder(path))) is None:
        raise InputError(
            f"{path} does not hold exactly one plan: give a file that the column `file` of its "
            f"{TABLE} names"
        )
    return plan


def stage_source(path: Path, number: int | None) -> Source:
    """Open a stage of a plan, or any other file if no stage is asked for."""
    if (plan := _plan_at(path)) is None:
        source = None if number is not None and os.path.isdir(path) else open_source(path)
        if source is None or number is not None:
            raise InputError(f"--stage is for a plan, and {path} holds none")
        return source
    if not (stages := len(plan.stages)):
        raise InputError(f"the plan in {path} has no stage, and so no circuit")
    if number is None or not 1 <= number <= stages:
        choice = f"from 1 to {stages}" if stages > 1 else "1"
        raise InputError(f"the plan in {path} has {count(stages, 'stage')}: give --stage {choice}")
    stage = plan.stages[number - 1]
    words = (
        f"Stage {number} of {stages}: {count(stage.pairs_in, 'pair')} to {stage.pairs_out} of "
        f"{quality(stage.infidelity)}, with probability {probability_text(stage.probability)}."
    )
    return Source(stage.circuit.to_data(), reading=words)
