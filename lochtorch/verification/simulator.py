"""What a protocol achieves on a task, recomputed in plain NumPy from the task's states alone."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lochtorch.errors import InputError
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.subsets import are_many
from lochtorch.protocols.success import NEGLIGIBLE_PROBABILITY
from lochtorch.quantum.state import State
from lochtorch.tasks import (
    CoherentInformation,
    Conversion,
    Discrimination,
    Distillation,
    Merging,
    Task,
)
from lochtorch.verification.branch_states import Copy, branch_states


class Simulation(NamedTuple):
    """A protocol's value on its own success set, which is NaN if it never succeeds.

    `value_as_labelled` is the value when each history's guess or direction is the one in the
    protocol's labels instead of the best one. Without labels the two are equal.
    """

    value: float
    success_probability: float
    value_as_labelled: float


class Formula(NamedTuple):
    """How to recompute one kind of task. A new task needs its line in `FORMULAS`."""

    simulate: Callable[[Any, ProtocolData], Simulation]
    columns: Callable[[Any], dict[str, float]]


def simulate(task: Task, data: ProtocolData) -> Simulation:
    """Run a protocol on a task's input."""
    task = task.taken_by(data)
    if (data.dims_in, data.dims_out) != (tuple(task.dims_in), tuple(task.dims_out)):
        raise InputError(
            f"the protocol takes dimensions {data.dims_in} to {data.dims_out}, "
            f"but the task takes {task.dims_in} to {task.dims_out}"
        )
    return _formula(task).simulate(task, data)


def columns(task: Task) -> dict[str, float]:
    """The task's own columns of results.csv."""
    return _formula(task).columns(task)


def _formula(task: Task) -> Formula:
    for kind in type(task).__mro__:
        if kind in FORMULAS:
            return FORMULAS[kind]
    raise InputError(f"the simulator does not know the task {type(task).__name__}")


def _doing_nothing(task: Task) -> dict[str, float]:
    return {"doing_nothing": simulate(task, task.do_nothing().to_data()).value}


def _copies(states: Iterable[State]) -> list[Copy]:
    return [Copy(state.numpy(), tuple(state.dims)) for state in states]


def _pure(ket: np.ndarray) -> Copy:
    return Copy(np.outer(ket, ket.conj()), ket.shape)


def _ghz(dim: int, parties: int) -> np.ndarray:
    ket = np.zeros((dim,) * parties, dtype=np.complex128)
    ket[(np.arange(dim),) * parties] = dim**-0.5
    return ket


def _fidelity(data: ProtocolData, copies: Sequence[Copy], target: np.ndarray) -> Simulation:
    data, ket = _forget_unused_outcomes(data), target.ravel()
    overlap = probability = 0.0
    for _, states in branch_states(data, copies, np.flatnonzero(data.success)):
        total = states.sum(axis=0)
        overlap += float((ket.conj() @ total @ ket).real)
        probability += float(np.trace(total).real)
    if not probability > NEGLIGIBLE_PROBABILITY:
        return Simulation(math.nan, 0.0, math.nan)
    return Simulation(overlap / probability, probability, overlap / probability)


def _forget_unused_outcomes(data: ProtocolData) -> ProtocolData:
    """Turn into channels the instruments whose outcome decides neither a later step nor success."""
    steps, success = list(data.steps), data.success
    for index in reversed(range(len(steps))):
        histories, outcomes, rank, after, before = steps[index].shape
        flags = success.reshape(math.prod(data.outcomes[:index]), outcomes, -1)
        if (flags == flags[:, :1]).all():
            steps[index] = steps[index].reshape(histories, 1, outcomes * rank, after, before)
            success = flags[:, 0].ravel()
        if histories > 1:
            break
    return dataclasses.replace(data, steps=tuple(steps), success=success, labels=None)


def _distillation(task: Distillation, data: ProtocolData) -> Simulation:
    return _fidelity(data, _copies(task.copies), _ghz(task.target_dim, task.parties))


def _distillation_columns(task: Distillation) -> dict[str, float]:
    if task.copies[0].dims != task.dims_out:
        return _doing_nothing(task.on_copies(task.copies[:2]) if are_many(task.copies) else task)
    # A bound may have more copies than any protocol could hold.
    target = _ghz(task.target_dim, task.parties).ravel()
    return {"doing_nothing": float((target @ task.copies[0].numpy() @ target).real)}


def _conversion(task: Conversion, data: ProtocolData) -> Simulation:
    return _fidelity(data, _copies(task.copies), _joint_ket(task.targets))


def _conversion_columns(task: Conversion) -> dict[str, float]:
    # A bound may have more copies than any protocol could hold, so leave out the discarded ones.
    held, used = np.ones(task.parties, dtype=object), []
    for copy in _copies(task.copies):
        if ((held < task.dims_out) & (np.array(copy.dims) > 1)).any():
            held = held * copy.dims
            used.append(copy)
    if tuple(task.frame.dims_first) != tuple(task.dims_out):
        return _doing_nothing(task)
    idle = ProtocolData((), (), tuple(held), task.dims_out, np.ones(1, dtype=bool))
    return {"doing_nothing": _fidelity(idle, used, _joint_ket(task.targets)).value}


def _joint_ket(states: Iterable[State]) -> np.ndarray:
    """The product of pure states, with one axis for each party."""
    kets = [np.linalg.eigh(state.numpy())[1][:, -1].reshape(state.dims) for state in states]
    return functools.reduce(np.kron, kets)


def _merging(task: Merging, data: ProtocolData) -> Simulation:
    """The reference joins as a third party that does nothing."""
    ket = task.ket.numpy().transpose(1, 2, 0)
    reference = ket.shape[2]
    widened = dataclasses.replace(
        data, dims_in=(*data.dims_in, reference), dims_out=(*data.dims_out, reference)
    )
    copies = [_pure(ket), _pure(_ghz(task.entanglement_in, 2)[:, :, None])]
    target = np.einsum("abr,ef->eabfr", ket, _ghz(task.entanglement_out, 2))
    return _fidelity(widened, copies, target)


def _merging_columns(task: Merging) -> dict[str, float]:
    ket = task.ket.numpy()
    shared = np.einsum("rab,rcd->abcd", ket, ket.conj()).reshape(1, *[ket[0].size] * 2)
    entropy = -float(_rates(shared, ket.shape[1:])[0, 0])
    return {**_doing_nothing(task), "conditional_entropy": entropy}


def _entropies(states: np.ndarray) -> np.ndarray:
    values = np.linalg.eigvalsh(states).clip(1e-300)
    return np.asarray(-(values * np.log2(values)).sum(axis=-1))


def _rates(states: np.ndarray, dims: Sequence[int]) -> np.ndarray:
    """For unnormalised states, p I(A>B) and p I(B>A): the terms in log p cancel."""
    blocks = states.reshape(-1, *dims, *dims)
    marginals = np.einsum("nabac->nbc", blocks), np.einsum("nabcb->nac", blocks)
    return np.stack([_entropies(m) for m in marginals], axis=1) - _entropies(states)[:, None]


def _coherent_information(task: CoherentInformation, data: ProtocolData) -> Simulation:
    scores = np.zeros((len(data.success), 3))
    probability = 0.0
    for histories, states in branch_states(data, _copies(task.copies), np.arange(len(scores))):
        scores[histories, :2] = _rates(states, data.dims_out) / len(task.copies)
        probability += float(np.einsum("nii->", states).real)
    names = ["forward", "reverse", "discard"]
    if task.direction != "best":
        scores, names = scores[:, [names.index(task.direction)]], [task.direction]
    return _choosing(scores, names, data, probability)


def _coherent_information_columns(task: CoherentInformation) -> dict[str, float]:
    # Coherent information is additive, so the joint state is not needed.
    rates = [_rates(copy.matrix[None], copy.dims)[0] for copy in _copies(task.copies)]
    forward, reverse = np.mean(rates, axis=0).tolist()
    best = max(forward, reverse, 0.0)
    nothing = {"forward": forward, "reverse": reverse, "best": best}[task.direction]
    return {"doing_nothing": nothing, "hashing": forward, "reverse_hashing": reverse}


def _discrimination(task: Discrimination, data: ProtocolData) -> Simulation:
    scores = np.zeros((len(data.success), len(task.priors)))
    for index, (prior, copies) in enumerate(zip(task.priors, task.hypotheses, strict=True)):
        for histories, states in branch_states(data, _copies(copies), np.arange(len(scores))):
            scores[histories, index] = prior * states[:, 0, 0].real
    rewards = _rewards(task)
    word = "guess" if task.rewards is None else "answer"
    names = [f"{word} {index}" for index in range(len(rewards))]
    return _choosing(scores @ rewards.T, names, data, float(scores.sum()))


def _discrimination_columns(task: Discrimination) -> dict[str, float]:
    return {"doing_nothing": float((_rewards(task) @ task.priors).max())}


def _rewards(task: Discrimination) -> np.ndarray:
    return np.eye(len(task.priors)) if task.rewards is None else task.rewards


def _choosing(
    scores: np.ndarray, names: list[str], data: ProtocolData, probability: float
) -> Simulation:
    """Sum over the success histories the score of the best choice, and of the labelled one."""
    scores = scores * data.success[:, None]
    value = float(scores.max(axis=1).sum())
    if data.labels is None:
        return Simulation(value, probability, value)
    if not set(data.labels) <= set(names):
        return Simulation(value, probability, math.nan)
    chosen = [names.index(label) for label in data.labels]
    return Simulation(value, probability, float(scores[np.arange(len(scores)), chosen].sum()))


FORMULAS: dict[type[Task], Formula] = {
    Distillation: Formula(_distillation, _distillation_columns),
    Conversion: Formula(_conversion, _conversion_columns),
    Merging: Formula(_merging, _merging_columns),
    CoherentInformation: Formula(_coherent_information, _coherent_information_columns),
    Discrimination: Formula(_discrimination, _discrimination_columns),
}
