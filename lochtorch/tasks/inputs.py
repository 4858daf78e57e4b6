"""Gradients to a task's input states.

A task holds its states detached, so that searches and bounds see plain numbers. To score it with
gradients, a twin is made for that one call, which holds the states' sources and has cached nothing.
"""

import copy
import warnings
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, TypeVar

from torch import Tensor, nn

from lochtorch.errors import LochtorchWarning
from lochtorch.quantum.gradients import live, tracked
from lochtorch.quantum.state import State, derived

T = TypeVar("T")


def _tracked_states(values: Iterable[Any]) -> list[State]:
    found = []
    for value in values:
        if type(value) in (list, tuple):
            found += _tracked_states(value)
        elif isinstance(value, State) and live(value).requires_grad:
            found.append(value)
    return found


def _replaced(value: Any, change: Callable[[State], State]) -> Any:
    if not _tracked_states([value]):
        return value
    if isinstance(value, State):
        return change(value)
    return type(value)(_replaced(item, change) for item in value)


def detach_states(task: Any) -> None:
    """Detach the states among a task's attributes."""
    vars(task).update({name: _replaced(x, State.detached) for name, x in vars(task).items()})


def _twin(task: T, change: Callable[[State], State]) -> T:
    twin = copy.copy(task)
    for name, value in vars(task).items():
        if isinstance(getattr(type(task), name, None), cached_property):
            del vars(twin)[name]
        else:
            vars(twin)[name] = _replaced(value, change)
    return twin


def with_gradients(task: Any) -> Any:
    """The task with ``data`` that lead back to its inputs, or itself if none wants a gradient."""
    if not tracked(_tracked_states(vars(task).values())):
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
    held = _tracked_states(vars(task).values())
    inputs = [*held, *(protocol.parameters() if held and isinstance(protocol, nn.Module) else ())]

    def on_own_tensors(*tensors: Tensor) -> Tensor:
        own = dict(zip(map(id, inputs), tensors, strict=True))
        twin = _twin(task, lambda old: derived(old, Tensor.clone, own[id(old)]))
        return formula(twin, copy.deepcopy(protocol, own))

    return derived(state, on_own_tensors, *inputs)
