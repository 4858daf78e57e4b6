"""A task on other forms of its input states: with their gradients, or as their samples.

A task holds its states detached, so that searches and bounds see plain numbers. To score it on the
other forms, a twin is made for that one call, which holds those and has cached nothing.
"""

import copy
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, TypeVar

from torch import Tensor, nn

from lochtorch.errors import LochtorchWarning
from lochtorch.quantum.gradients import live, tracked
from lochtorch.quantum.state import State, derived, wrap

T = TypeVar("T")
Wanted = Callable[[State], bool]


def _is_tracked(state: State) -> bool:
    return bool(live(state).requires_grad)


def _is_measured(state: State) -> bool:
    return state.samples is not None


def _states(values: Iterable[Any], wanted: Wanted = _is_tracked) -> list[State]:
    found = []
    for value in values:
        if type(value) in (list, tuple):
            found += _states(value, wanted)
        elif isinstance(value, State) and wanted(value):
            found.append(value)
    return found


def _replaced(value: Any, change: Callable[[State], State], wanted: Wanted = _is_tracked) -> Any:
    if not _states([value], wanted):
        return value
    if isinstance(value, State):
        return change(value)
    return type(value)(_replaced(item, change, wanted) for item in value)


def detach_states(task: Any) -> None:
    """Detach the states among a task's attributes."""
    vars(task).update({name: _replaced(x, State.detached) for name, x in vars(task).items()})


def _twin(task: T, change: Callable[[State], State], wanted: Wanted = _is_tracked) -> T:
    twin = copy.copy(task)
    for name, value in vars(task).items():
        if isinstance(getattr(type(task), name, None), cached_property):
            del vars(twin)[name]
        else:
            vars(twin)[name] = _replaced(value, change, wanted)
    return twin


def is_measured(task: Any) -> bool:
    """Whether any of a task's states was estimated from counts."""
    return bool(_states(vars(task).values(), _is_measured))


def sample_count(task: Any) -> int:
    """How many samples a task's measured states have, or 1 if all are exact."""
    stacks = (state.samples for state in _states(vars(task).values(), _is_measured))
    return next((len(stack) for stack in stacks if stack is not None), 1)


def on_samples(task: T) -> Iterator[T]:
    """The task on each sample of its measured states. All copies of one state get the same."""
    states = {id(state): state for state in _states(vars(task).values(), _is_measured)}
    stacks = [state.samples.numpy() for state in states.values() if state.samples is not None]
    for matrices in zip(*stacks, strict=True):
        pairs = zip(states.items(), matrices, strict=True)
        own = {key: wrap(matrix, state.dims, state.placed) for (key, state), matrix in pairs}
        yield _twin(task, lambda state, own=own: own[id(state)], _is_measured)  # type: ignore[misc]


def with_gradients(task: Any) -> Any:
    """The task with ``data`` that lead back to its inputs, or itself if none wants a gradient."""
    if not tracked(_states(vars(task).values())):
        return task
    twin = _twin(task, live)
    try:
        if any(tensor.requires_grad for tensor in twin.data):
            return twin
    except RuntimeError:  # It was written for states without gradients.
        pass
    warnings.warn(
        f"no gradient reaches the input states of {type(task).__name__}: its `data` must be "
        "computed from them with torch, in that property",
        LochtorchWarning,
        stacklevel=2,
    )
    return task


def linked_output(
    state: State, formula: Callable[[Any, Any], Tensor], task: Any, protocol: Any
) -> State:
    """``state`` with the gradients of ``formula(task, protocol)``, if an input wants one."""
    held = _states(vars(task).values())
    inputs = [*held, *(protocol.parameters() if held and isinstance(protocol, nn.Module) else ())]

    def on_own_tensors(*tensors: Tensor) -> Tensor:
        own = dict(zip(map(id, inputs), tensors, strict=True))
        twin = _twin(task, lambda old: derived(old, Tensor.clone, own[id(old)]))
        return formula(twin, copy.deepcopy(protocol, own))

    return derived(state, on_own_tensors, *inputs)
