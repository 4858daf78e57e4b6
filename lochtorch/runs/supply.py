"""The rows of the task ``supply``: each is one plan, with its figures in columns."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, cast

from lochtorch.config.entries import PlanSpec
from lochtorch.config.inputs import Inputs
from lochtorch.config.supply import Supply
from lochtorch.runs.jobs import Job, Outcome, Tick
from lochtorch.runs.store import Record
from lochtorch.runs.table import PLAN_COLUMNS, PLAN_INTERVAL_COLUMNS, Row

if TYPE_CHECKING:
    from lochtorch.planning.answer import Chain, Plan

REACHED, UNREACHED = "reached", "unreached"


class PlanJob(Job):
    """Calls ``plan``. Its ``scheme`` is the hardware."""

    entry: PlanSpec

    def load(self, inputs: Inputs) -> None:
        self.scheme = self.entry.device_model(inputs)

    def batch_sizes(self, points: int, device: str) -> tuple[int, int]:
        return 1, 1

    def row(self, index: int, tick: Tick) -> Outcome:
        from lochtorch.planning import plan

        task = cast(Supply, self.tasks[index])
        found = plan(
            task.state,
            **task.goal,
            memory=task.memory,
            hardware=self.scheme,
            effort=self.entry.effort,
            seed=self.optimizer.seed,
            progress=tick,
        )
        record = plan_record(found)
        more = {"message": record.message, "details": record.details}
        return self.outcome(found, _rate(found), None, record.status, **more)


def _rate(chain: Chain | None) -> float:
    """A chain that misses the target gives no good pairs."""
    return chain.rate if chain is not None and chain.reached else 0.0


def plan_record(plan: Plan) -> Record:
    """All that a row says of a plan. A cell that would be infinite is empty."""
    rate, alone = _rate(plan), _rate(plan.dejmps)
    cost, cost_alone = (1 / one if one else math.inf for one in (rate, alone))
    figures = cost, plan.fidelity, plan.infidelity, plan.memory, len(plan.stages)
    cells = dict(zip(PLAN_COLUMNS, (*figures, alone, cost_alone, plan.bound), strict=True))
    if plan.interval:
        rates = plan.interval["rate"] if plan.reached else (0.0, 0.0)
        cells |= zip(PLAN_INTERVAL_COLUMNS, (*rates, *plan.interval["infidelity"]), strict=True)
    details = {key: cell for key, cell in cells.items() if math.isfinite(cell)}
    status = REACHED if plan.reached else UNREACHED
    return Record(rate, None, status, 0.0, message=plan.limit, details=details)


def differences(row: Row, plan: Plan) -> Iterator[str]:
    """Give a sentence for each cell of a row that is not what its plan says."""
    record = plan_record(plan)
    stated: dict[str, Any] = {**row.columns, **row.intervals}
    wanted: dict[str, Any] = dict(record.details)
    for key in ("value", "success_probability", "status", "message"):
        stated[key], wanted[key] = getattr(row, key), getattr(record, key)
    for key in wanted | stated:
        cell, own = stated.get(key), wanted.get(key)
        numbers = isinstance(cell, float) and isinstance(own, float)
        if not (math.isclose(cell, own, rel_tol=1e-12) if numbers else cell == own):  # type: ignore[arg-type]
            yield f"{key} is {cell!r}, but its plan has {own!r}"
