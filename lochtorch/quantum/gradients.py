"""How gradients reach a user's tensors through the checks that turn them into states.

A state or a task is made once, and may then be differentiated many times. So the links made here
keep their own graph, and their own copy of the inputs, which an optimizer may change in place.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from lochtorch.errors import LochtorchWarning
from lochtorch.quantum.checks import unit_interval
from lochtorch.quantum.devices import on_cpu


def live(data: Any) -> Any:
    """The state with a gradient for which a task's detached copy stands, or else ``data``."""
    source = getattr(data, "source", None) if isinstance(data, Tensor) else None
    return data if source is None else source


def tracked(data: Any) -> bool:
    """Whether a gradient is wanted for ``data``, or for anything in nested lists."""
    if isinstance(data, list | tuple):
        return any(map(tracked, data))
    return isinstance(data, Tensor) and live(data).requires_grad and torch.is_grad_enabled()


def warn_if_tracked(data: Any, what: str) -> None:
    """Say that a gradient ends here, if one is wanted."""
    if tracked(data):
        message = f"no gradient reaches {what}. Detach the tensor if you need none"
        warnings.warn(message, LochtorchWarning, stacklevel=3)


def unit_parameter(name: str, value: Any) -> tuple[float, Any]:
    """A number in [0, 1] as a float, and again as a tensor if a gradient is wanted."""
    number = unit_interval(name, value.detach() if isinstance(value, Tensor) else value)
    return number, value.real.to("cpu", torch.float64).reshape(()) if tracked(value) else number


def amplitude(weight: Any) -> Any:
    """The amplitude of a weight. For a tensor it is never 0, so that its square has a gradient."""
    return (weight + 1e-40).sqrt() if isinstance(weight, Tensor) else math.sqrt(weight)


@on_cpu
def linked(formula: Callable[..., Tensor], *inputs: Any, value: Tensor | None = None) -> Tensor:
    """``formula(*inputs)``, through which ``backward`` may pass any number of times.

    A ``value`` replaces the result, and the formula then needs only to have the right derivative.
    """
    wanted = [index for index, given in enumerate(inputs) if tracked(given)]
    if not wanted:
        return formula(*inputs) if value is None else value
    own = list(inputs)
    for index in wanted:
        own[index] = inputs[index].detach().clone().requires_grad_()
    result = formula(*own)
    graph = result if value is None else value, result, [own[index] for index in wanted]
    return _Link.apply(graph, *(live(inputs[index]) for index in wanted))


class _Link(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, graph: tuple[Tensor, Tensor, list[Tensor]], *inputs: Tensor) -> Tensor:
        value, ctx.result, ctx.leaves = graph
        return value.detach().clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        return None, *torch.autograd.grad(
            ctx.result, ctx.leaves, gradient, retain_graph=True, materialize_grads=True
        )


def moves_along(tensor: Tensor, direction: Tensor) -> bool:
    """Whether some real number or vector, from which ``tensor`` was made, moves it this way."""
    nodes, seen, leaves = [tensor.grad_fn], set(), []
    while nodes:
        if (node := nodes.pop()) is not None and node not in seen:
            seen.add(node)
            nodes += [earlier for earlier, _ in node.next_functions]
            leaves += [node.variable] if hasattr(node, "variable") else []
    leaves = [x for x in leaves if x.requires_grad and x.ndim < 2 and not x.is_complex()]
    try:
        slopes = torch.autograd.grad(tensor, leaves, direction, retain_graph=True)
    except (RuntimeError, ValueError):  # There are none, or the user's own graph has been freed.
        return False
    return any(slope.abs().max() > 1e-5 for slope in slopes)
