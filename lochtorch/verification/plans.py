"""Recomputing a plan: its stages, its figures, its goal and its bound."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import entr

from lochtorch.circuits.hardware import Hardware
from lochtorch.config.entries import PlanSpec
from lochtorch.config.supply import Supply
from lochtorch.errors import TooLargeError
from lochtorch.planning.answer import Chain, Plan
from lochtorch.planning.file_format import read_plan
from lochtorch.quantum.tomography.posterior import central
from lochtorch.runs.folder import RunFolder
from lochtorch.runs.supply import differences
from lochtorch.runs.table import Row
from lochtorch.verification.relative_entropy import TOLERANCE, proven_by
from lochtorch.verification.stage_simulator import stage_runner, weights_of

_RELATIVE = 1e-9
# Files are rounded, so a target counts as met within the smaller of these.
_MET_WITHIN, _MET_WITHIN_SHARE = 1e-9, 1e-6
_STATES = ("Φ+", "Ψ+", "Φ-", "Ψ-")


def check_plan(plan: Plan) -> Iterator[str]:
    """Give a sentence for each claim that is wrong. Frontiers and intervals are not checked."""
    yield from _check_chain(plan, plan)
    if plan.dejmps is not None:
        yield from (f"DEJMPS alone: {fault}" for fault in _check_chain(plan.dejmps, plan))
        for number, stage in enumerate(plan.dejmps.stages, start=1):
            data = stage.circuit.to_data()
            if (data.pairs, data.two_qubit_gates, len(data.outputs)) not in ((1, 0, 1), (2, 1, 1)):
                yield f"DEJMPS alone: stage {number} is no round of DEJMPS"
    yield from _check_bound(plan)


def check_plan_row(run: RunFolder, row: Row, task: Supply) -> Iterator[str]:
    """The same for a row of the task ``supply``, whose plan must also be the one for its config."""
    entry, path = run.entry(row), run.path(row)
    if row.kind != entry.row_kind:
        yield f"kind is {row.kind}, but a {entry.kind} entry gives {entry.row_kind}"
    if row.failed and row.value is not None:
        yield "the row has failed, and yet it has a value"
    if path is None or not isinstance(entry, PlanSpec):
        return
    plan, goal = read_plan(path), task.goal
    yield from check_plan(plan)
    yield from differences(row, plan)
    if abs(plan.state - task.state.numpy()).max() > 1e-14:
        yield "the plan is for another state than the task's"
    fidelity = goal.get("target_fidelity")
    target = goal.get("target_infidelity") if fidelity is None else 1 - fidelity
    if (plan.key, plan.target_infidelity) != (goal.get("key"), target):
        yield "the plan is for another goal than the task's"
    yield from _check_interval(plan, task)
    if plan.max_memory != task.memory:
        yield f"the plan is for a memory of {plan.max_memory}, and the task has {task.memory}"
    if plan.hardware != (hardware := entry.device_model(run.config.inputs) or Hardware()):
        yield f"the plan's hardware has {plan.hardware}, but the config's has {hardware}"


def _check_interval(plan: Plan, task: Supply) -> Iterator[str]:
    """Run the stages on each sample of a measured state."""
    if (task.state.samples is None) != (not plan.interval):
        yield "a plan must have an interval if its state is measured, and only then"
    if task.state.samples is None or not plan.interval:
        return
    circuits = [stage.circuit.to_data() for stage in plan.stages]
    runners = [stage_runner(data, not index) for index, data in enumerate(circuits)]
    share = math.prod(len(data.outputs) / data.pairs for data in circuits)
    rates, errors = [], []
    for state in task.state.samples.numpy(force=True):
        rate, weights = share, weights_of(state)
        for runner in runners:
            passed = runner(state).passed
            rate *= passed.sum()
            state = weights = passed / passed.sum() if passed.any() else np.full(4, 0.25)
        rates.append(rate * (_secret_bits(plan.key, weights) if plan.key else 1))
        errors.append(weights[1:].sum())
    (slow, fast), (least, most) = central(rates), central(errors)
    ends = {
        "rate": (slow, fast),
        "cost": [1 / rate if rate else math.inf for rate in (fast, slow)],
        "infidelity": (least, most),
        "fidelity": (1 - most, 1 - least),
    }
    for name, stated in plan.interval.items():
        for one, found in zip(stated, ends.get(name, (math.nan,) * 2), strict=True):
            if not math.isclose(one, found, rel_tol=1e-7, abs_tol=1e-14 * (not plan.stages[1:])):
                yield f"an end of the {name}'s interval is {one!r}, but recomputing gives {found!r}"


def _differs(name: str, stated: float, found: float, slack: float = 0.0) -> Iterator[str]:
    if not abs(stated - found) <= _RELATIVE * abs(found) + slack:
        yield f"{name} is {float(stated)!r}, but recomputing gives {float(found)!r}"


def _check_weights(
    name: str, stated: np.ndarray, found: np.ndarray, slack: np.ndarray
) -> Iterator[str]:
    """The infidelity if that is wrong, and otherwise each weight, on which later stages build."""
    whole = [*_differs(f"{name} infidelity", stated[1:].sum(), found[1:].sum(), slack[1:].sum())]
    yield from whole
    for state, *numbers in () if whole else zip(_STATES, stated, found, slack, strict=True):
        yield from _differs(f"{name} weight of {state}", *numbers)


def _check_chain(chain: Chain, plan: Plan) -> Iterator[str]:
    """Each stage takes the weights that the one before states, which have just been checked."""
    state, rate, memory, batch = plan.state, 1.0, 1, 1
    for number, stage in enumerate(chain.stages, start=1):
        data, name = stage.circuit.to_data(), f"stage {number}'s"
        if data.hardware != plan.hardware:
            yield f"{name} hardware is not the plan's"
        try:
            passed, slack = stage_runner(data, number == 1)(state)
        except TooLargeError as error:
            yield f"stage {number} cannot be recomputed: {error}"
            return
        probability = float(passed.sum())
        yield from _differs(f"{name} probability", stage.probability, probability, slack.sum())
        if not probability:
            yield f"stage {number} never succeeds"
            return
        weights = passed / probability
        slack = (slack + weights * slack.sum()) / probability
        yield from _check_weights(name, stage.weights, weights, slack)
        state = stage.weights
        rate *= stage.probability * len(data.outputs) / (data.registers + data.count("refill"))
        memory = (data.registers - 1) * batch + max(batch, memory)
        batch *= len(data.outputs)
    final, rounding = (state, 0.0) if chain.stages else (weights_of(state), 1e-15)
    yield from _check_weights("the final", chain.weights, final, np.full(4, rounding))
    worth = 1.0 if plan.key is None else _secret_bits(plan.key, chain.weights)
    yield from _differs("the rate", chain.rate, rate * worth, 1e-11 * rate)
    yield from _differs("the memory", chain.memory, memory)
    if memory > plan.max_memory:
        yield f"the stages need a memory of {memory}, but only {plan.max_memory} is allowed"
    if plan.target_infidelity is None:
        margin, rounding = worth, 1e-11
    else:
        margin = plan.target_infidelity - float(chain.weights[1:].sum())
        rounding = 1.001 * min(_MET_WITHIN, _MET_WITHIN_SHARE * plan.target_infidelity)
    if chain.reached and (margin < -rounding or not chain.rate):
        yield "the goal is said to be reached, but the final pairs miss it"
    elif not chain.reached and margin > rounding:
        yield "the goal is said to be missed, but the final pairs reach it"


def _entropy(*chances: float) -> float:
    return float(entr(np.clip(chances, 0, 1)).sum()) / math.log(2)


def _secret_bits(key: str, weights: np.ndarray) -> float:
    if key == "six_state":
        return max(1 - _entropy(*weights), 0.0)
    _, x, z, y = weights
    first, second, _ = sorted(_entropy(error, 1 - error) for error in (x + y, y + z, z + x))
    return max(1 - first - second, 0.0)


def _check_bound(plan: Plan) -> Iterator[str]:
    """Good pairs can be hashed, so their rate times that yield is below the relative entropy."""
    try:
        entropy = proven_by(plan.state, plan.sigma, (2, 2))
    except ValueError as cause:
        yield f"the bound's certificate proves nothing: {cause}"
        return
    error = plan.target_infidelity
    hashing = 1.0 if error is None else 1 - _entropy(1 - error, *[error / 3] * 3)
    proven = max(entropy - TOLERANCE, 0) / hashing if hashing > 0 else math.inf
    if not plan.bound >= proven:
        yield f"the bound is {plan.bound!r}, but its certificate proves only {proven!r}"
    if plan.reached and plan.rate > plan.bound + TOLERANCE:
        yield f"the rate {plan.rate!r} is above the bound {plan.bound!r}"
