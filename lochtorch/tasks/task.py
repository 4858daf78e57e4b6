"""What every task has in common, and what the search asks of one."""

import copy
import math
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from lochtorch.errors import InputError
from lochtorch.protocols.embedding import idle_operators
from lochtorch.protocols.layout import Frame
from lochtorch.protocols.outputs import composed
from lochtorch.protocols.routes import Branches, Route, cached_route
from lochtorch.protocols.schemes import IPS
from lochtorch.protocols.success import NEGLIGIBLE_PROBABILITY, Success, success_mask, success_rule
from lochtorch.protocols.tree import ProtocolTree
from lochtorch.quantum.checks import refusal, unit_interval
from lochtorch.quantum.devices import OnCpu
from lochtorch.quantum.parties import Dims
from lochtorch.quantum.state import State, check_dimension
from lochtorch.quantum.tomography.posterior import Interval, central
from lochtorch.tasks.contraction import output_states
from lochtorch.tasks.copies import grouped
from lochtorch.tasks.inputs import (
    detach_states,
    is_measured,
    linked_output,
    on_samples,
    sample_count,
    with_gradients,
)
from lochtorch.tasks.penalty import penalised
from lochtorch.tasks.self_simulating import SelfSimulating

AnyProtocol = ProtocolTree | SelfSimulating


class Score(NamedTuple):
    """A value and a success probability of one protocol, or of each in a batch."""

    value: Tensor
    probability: Tensor


class Task(OnCpu, ABC):
    """A quantity to maximise over protocols.

    A subclass says what it means with the dimensions that it passes to ``__init__``, :attr:`data`
    and :meth:`score`. It tells the search :attr:`structure` and :meth:`cost`. The other members
    have defaults.
    """

    # What the task means.

    quantity = "value"
    """What the value is, for tables and plots."""

    ceiling = math.inf
    """What the value cannot exceed, except by rounding. A subclass with its own score has none."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        nearest = next(own for own in map(vars, cls.__mro__) if {"score", "ceiling"} & own.keys())
        cls.ceiling = nearest.get("ceiling", math.inf)

    def __init__(
        self,
        dims_in: Dims,
        dims_out: Dims,
        success: Any = "all",
        min_success_probability: float | None = None,
        *,
        dims_first: Dims | None = None,
        dims_work: Dims | None = None,
        resting: tuple[tuple[int, ...], ...] | None = None,
    ) -> None:
        detach_states(self)
        roomy = tuple(-(-dim // kept) * kept for dim, kept in zip(dims_in, dims_out, strict=True))
        rule = success_rule(success)
        self.frame = Frame(
            dims_in, dims_out, dims_work or roomy, dims_first or dims_in, rule, resting
        )
        self.min_success_probability = None
        if min_success_probability is not None:
            floor = unit_interval("min_success_probability", min_success_probability)
            if rule == "all" and 0 < floor < 1:
                raise InputError(
                    "min_success_probability needs post-selection, but success is all: "
                    "set success to best, zero, agree or a list of histories"
                )
            self.min_success_probability = floor if floor and rule != "all" else None
        if rule == "best" and self.min_success_probability is None:
            raise InputError(
                "success is best, which needs a min_success_probability above 0, such as 0.5: "
                "without one, only the single best history would be kept, however rare"
            )

    def __repr__(self) -> str:
        shown = {**self._described(), "dims_in": self.dims_in, "dims_out": self.dims_out}
        shown |= {"success": self.success, "min_success_probability": self.min_success_probability}
        parts = (f"{name}={reprlib.repr(x)}" for name, x in shown.items() if x is not None)
        return f"{type(self).__name__}({', '.join(parts)})"

    def _described(self) -> dict[str, Any]:
        """What the ``repr`` says first."""
        copies = getattr(self, "copies", None)
        return {"copies": len(copies)} if isinstance(copies, Sequence) else {}

    @property
    def dims_in(self) -> Dims:
        """Each party's input dimension."""
        return self.frame.dims_in

    @property
    def dims_out(self) -> Dims:
        """Each party's output dimension."""
        return self.frame.dims_out

    @property
    def parties(self) -> int:
        """The number of parties."""
        return len(self.dims_in)

    @property
    def success(self) -> Success:
        """The histories that count: "all", "zero", "agree", "best", or a tuple of them."""
        return self.frame.success

    @property
    def post_selected(self) -> bool:
        """Whether some histories may count as failure."""
        return self.success != "all"

    def with_success(self, success: Success, floor: float | None) -> Self:
        """The same task with another rule and floor, which are taken as checked."""
        other = copy.copy(self)
        vars(other).pop("content_key", None)
        other.frame = replace(self.frame, success=success)
        other.min_success_probability = None if success == "all" else floor
        return other

    def evaluate(self, protocol: AnyProtocol, *, success: Any = None) -> Tensor:
        """The value that ``protocol`` achieves, as a differentiable scalar.

        The task says which histories count. ``success=protocol.success`` lets the protocol say,
        as it always does under "best".
        """
        return self.assess(protocol, success=success).value

    def success_probability(self, protocol: AnyProtocol, *, success: Any = None) -> Tensor:
        """The probability of the histories that count, as a differentiable scalar."""
        return self.assess(protocol, success=success).probability

    def assess(self, protocol: AnyProtocol, *, success: Any = None) -> Score:
        """The value and the success probability. Both are 0 if the protocol never succeeds."""
        value, probability = self._score(protocol, success)
        never = probability <= NEGLIGIBLE_PROBABILITY
        return Score(value.masked_fill(never, 0), probability.masked_fill(never, 0))

    def interval(self, protocol: AnyProtocol, success: Any = None) -> Interval:
        """The central 90 % of the protocol's value on the samples of the measured states.

        Where all states are exact, both ends are the value.
        """
        return central(self.sampled(protocol, success).value.tolist())

    @torch.no_grad()
    def sampled(self, protocol: AnyProtocol, success: Any = None) -> Score:
        """The value and the success probability on each sample, or on the exact states alone.

        Guesses and directions stay those that are best for the estimated states.
        """
        if (fewer := self.taken_by(protocol)) is not self:
            count = sample_count(self)  # Its own copies may all be exact.
            return Score(*(x.expand(count) for x in fewer.sampled(protocol, success)))
        if not is_measured(self):
            return Score(*(x[None] for x in self.assess(protocol, success=success)))
        if isinstance(protocol, SelfSimulating):
            scores = [twin._score(protocol, success) for twin in on_samples(self)]
        else:
            branches, data = self._branches(protocol, success)
            payoffs, scores = self.payoffs(branches, data), []
            for twin in on_samples(self):
                data = [tensor[None].to(branches.operators[0]) for tensor in twin.data]
                value, probability = twin.score(branches, data)
                if payoffs is not None and (own := twin.payoffs(branches, data)) is not None:
                    chosen = own.gather(-1, payoffs.argmax(-1, keepdim=True))
                    value = value - own.amax(-1).sum() + chosen.sum()
                scores.append(Score(value[0], probability[0]))
        value, probability = map(torch.stack, zip(*scores, strict=True))
        never = probability <= NEGLIGIBLE_PROBABILITY
        return Score(value.masked_fill(never, 0), probability.masked_fill(never, 0))

    def loss(self, protocol: AnyProtocol, *, success: Any = None) -> Tensor:
        """What a loop of your own minimises: minus the value, plus a penalty below the floor.

        The least loss lies within 2 % of the floor. Under "best" the loss of a tree keeps its best
        histories up to the floor, whatever the tree flags. After the loop, :meth:`choose_histories`
        gives the protocol that does so.

        >>> import lochtorch as lt
        >>> task = lt.Distillation([lt.states.isotropic(0.7)] * 2, "agree", 0.5)
        >>> round(task.loss(lt.textbook.dejmps()).item(), 6)
        -0.735294
        """
        rule = self.success if success is None else success
        if self.success == "best" and _is_best(rule) and not isinstance(protocol, SelfSimulating):
            from lochtorch.tasks.history_choice import best_value  # It builds on this module.

            return -best_value(with_gradients(self.taken_by(protocol)), protocol)
        value, probability = self._score(protocol, success)
        value = value.masked_fill(probability <= NEGLIGIBLE_PROBABILITY, 0)
        floor = self.min_success_probability
        return -value if floor is None else penalised(value, probability, floor)

    def choose_histories(self, protocol: ProtocolTree) -> ProtocolTree:
        """Under "best", a copy of the tree that flags its best histories up to the floor.

        If the last of them is needed only in part, the copy ends with a coin that A tosses.
        """
        from lochtorch.tasks.history_choice import best_shares, keeping

        if self.success != "best":
            raise refusal("the task's success", "best for histories to be chosen", self.success)
        task = self.taken_by(protocol)
        task.check_protocol(protocol)
        exact = ProtocolTree.from_data(protocol.to_data())
        return keeping(exact, best_shares(task, exact)[0])

    def taken_by(self, protocol: Any) -> "Task":
        """The task on just the copies that a protocol, or its data, takes."""
        return self

    def _score(self, protocol: AnyProtocol, success: Any) -> Score:
        if isinstance(protocol, SelfSimulating):
            _refuse_other_success(success)
            return Score(*protocol.assess(self))
        task = with_gradients(self.taken_by(protocol))
        return Score(*(x[0] for x in task.score(*task._branches(protocol, success))))

    def output_state(self, protocol: AnyProtocol, *, success: Any = None) -> State:
        """The state that ``protocol`` leaves, averaged over the histories that count.

        It has gradients, to the inputs and to the protocol, only if an input state has one.

        >>> import lochtorch as lt
        >>> task = lt.Distillation([lt.states.isotropic(0.7)] * 2, success="agree")
        >>> left = task.output_state(lt.optimize(task, lt.CMPS()).protocol)
        >>> round(lt.Distillation([left]).columns()["doing_nothing"], 6)
        0.735294
        """
        if (size := math.prod(self.dims_out)) == 1:
            raise InputError(f"{type(self).__name__} leaves no state: the parties keep nothing")
        check_dimension(size)
        with torch.no_grad():
            weights, vectors = torch.linalg.eigh(self._output(protocol, success))
        if weights.sum() <= NEGLIGIBLE_PROBABILITY:
            raise InputError("the protocol never succeeds on this input, so it leaves no state")
        # Dividing by a small probability magnifies the rounding, which is no fault of the input.
        weights = weights.clamp_min(0)
        state = State((vectors * (weights / weights.sum())) @ vectors.mH, self.dims_out)

        def normalised(task: Task, protocol: AnyProtocol) -> Tensor:
            output = task._output(protocol, success)
            return output / output.trace().real

        return linked_output(state, normalised, self, protocol)

    def _output(self, protocol: AnyProtocol, success: Any) -> Tensor:
        if isinstance(protocol, SelfSimulating):
            _refuse_other_success(success)
            output = protocol.output(self)
        else:
            task = self.taken_by(protocol)
            branches, _ = task._branches(protocol, success)
            dims, matrices = grouped(task.shared_states())
            states = [matrix[None].to(branches.operators[0]) for matrix in matrices]
            output = output_states(branches, dims, states, summed=True)[0]
        return output.to("cpu", torch.complex128)

    def shared_states(self) -> Sequence[State]:
        """What the parties hold at the start, copy by copy."""
        copies: Sequence[State] | None = getattr(self, "copies", None)
        if copies is None:
            raise InputError(f"{type(self).__name__} has no `copies`, so its output is not known")
        return copies

    def do_nothing(self) -> ProtocolTree:
        """The protocol that hands out the first copy as it is, and always succeeds."""
        layout = replace(IPS(outcomes=1).layout(self), frame=replace(self.frame, success="all"))
        return ProtocolTree.from_layout(layout, idle_operators(layout))

    def columns(self) -> dict[str, float]:
        """Figures of the input that belong beside any result."""
        with torch.no_grad():
            return {"doing_nothing": float(self.evaluate(self.do_nothing(), success="all"))}

    @cached_property
    @abstractmethod
    def data(self) -> tuple[Tensor, ...]:
        """All the numbers that :meth:`score` needs."""

    @abstractmethod
    def score(self, branches: Branches, data: Sequence[Tensor]) -> Score:
        """Score a batch. ``data`` has a first axis of size 1, or with one entry per protocol."""

    def payoffs(self, branches: Branches, data: Sequence[Tensor]) -> Tensor | None:
        """If each history takes the best of some choices, what each adds to the value.

        The shape is (batch, histories, choices).
        """
        return None

    def labels(self, protocol: ProtocolTree) -> tuple[str, ...] | None:
        """What the parties should do after each history, if the task leaves them a choice."""
        return None

    def check_protocol(self, protocol: ProtocolTree, name: str = "protocol") -> None:
        """Refuse a protocol for other dimensions."""
        if not isinstance(protocol, ProtocolTree):
            raise refusal(name, "a ProtocolTree", protocol)
        if (protocol.dims_in, protocol.dims_out) != (self.dims_in, self.dims_out):
            raise InputError(
                f"{name} must map dimensions {list(self.dims_in)} to {list(self.dims_out)} for "
                f"this task, but it maps {list(protocol.dims_in)} to {list(protocol.dims_out)}"
            )

    def _branches(
        self, protocol: ProtocolTree, success: Any, *, apart: bool = False
    ) -> tuple[Branches, list[Tensor]]:
        """The arguments of :meth:`score` for one protocol. ``apart`` merges no histories."""
        self.check_protocol(protocol)
        operators = protocol.operators()
        shapes = operators.shapes
        rule = self.success if success is None else success
        if _is_best(rule):
            rule = protocol.success
        mask = success_mask(rule, protocol.parties, [shape.outcomes for shape in shapes])
        if not mask.any():
            raise InputError("success must hold at least one history, but it is empty")
        merge = self.sums_branches and not apart
        route = cached_route(shapes, self.dims_in, self.dims_out, mask, merge=merge)
        branches = composed(route, operators)
        return branches, [tensor[None].to(branches.operators[0]) for tensor in self.data]

    # The form of the score, which a search can use. Hints for it are in the task's guide.

    sums_branches = False
    """Whether the score depends only on the sum of the success branches."""

    @property
    def symmetric_in_histories(self) -> bool:
        """Whether the score ignores the order of the branches, and those that never occur."""
        return self.sums_branches

    @property
    @abstractmethod
    def structure(self) -> Hashable:
        """Everything but :attr:`data` and the frame on which :meth:`score` depends."""

    @property
    def shape_key(self) -> Hashable:
        """Equal for tasks that differ only in numbers, and so can share a batch."""
        return type(self), self.frame, self.min_success_probability is None, self.structure

    @cached_property
    def content_key(self) -> Hashable:
        """Equal for tasks that are the same in every respect."""
        numbers = tuple(tensor.numpy(force=True).tobytes() for tensor in self.data)
        return self.shape_key, self.min_success_probability, numbers

    @abstractmethod
    def cost(self, route: Route) -> int:
        """The entries of the largest tensors in one protocol's score."""


def checked_task(task: Any) -> Task:
    """``task``, if it is one."""
    if not isinstance(task, Task):
        raise refusal("task", "a task such as Distillation(copies)", task)
    return task


def _is_best(rule: Any) -> bool:
    return isinstance(rule, str) and success_rule(rule) == "best"


def _refuse_other_success(success: Any) -> None:
    if success is not None:
        raise InputError("success cannot be given for this protocol, which has its own rule")


def conditional(weight: Tensor, probability: Tensor) -> Score:
    """The score ``weight / probability``, which is 0 for a protocol that never succeeds."""
    return Score(weight / probability.clamp_min(1e-30), probability)
