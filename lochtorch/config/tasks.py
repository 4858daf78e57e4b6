"""The tasks that a config can name. A new task needs one class here and its line in TASKS."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, cast

from pydantic import PlainValidator

from lochtorch.config import fields
from lochtorch.config.faults import ConfigError
from lochtorch.config.fields import Count, Spec
from lochtorch.config.inputs import Inputs
from lochtorch.config.state_spec import StateSpec
from lochtorch.config.states import Copies, build_copies, parse_state
from lochtorch.config.supply import GOALS, Supply
from lochtorch.words import listed

if TYPE_CHECKING:
    from lochtorch.tasks import Task

Entries = dict[str, dict[str, Any]]


def _success(value: Any) -> Any:
    if not isinstance(value, list):
        return fields.word("all", "zero", "agree", "best")(value)
    if not all(isinstance(history, list) for history in value):
        raise ConfigError(
            "must be all, zero, agree, best, or a list of histories: [[0, 0], [1, 1]]"
        )
    return fields.several(fields.several(fields.whole(0), empty=True))(value)


Success = Annotated[Any, PlainValidator(_success)]
Floor = Annotated[float | None, PlainValidator(fields.between(0, 1))]


class TaskSpec(Spec):
    """The ``task`` section."""

    kind: str

    default_auto: ClassVar[bool] = False
    """Whether a config that names neither protocols nor bounds also gets an ``auto`` row."""

    def build(self, inputs: Inputs) -> Task:
        """Make the task."""
        raise NotImplementedError

    def default_protocols(self, task: Task) -> Entries:
        """Give the protocols of a config that names neither protocols nor bounds."""
        from lochtorch.quantum.parties import party_name

        if task.post_selected:
            return {"cmps": {"kind": "cmps"}}
        return {"locc": {"kind": "locc", "order": [party_name(i) for i in range(task.parties)]}}


class DistillationSpec(TaskSpec):
    """The arguments of ``Distillation``."""

    default_auto = True

    copies: Copies
    success: Success = "all"
    min_success_probability: Floor = None
    target_dim: Annotated[int | None, PlainValidator(fields.whole(2))] = None

    def build(self, inputs: Inputs) -> Task:
        from lochtorch.tasks import Distillation

        copies = build_copies(self.copies, inputs, ("copies",), self.target_dim)
        floor = self.min_success_probability
        return Distillation(copies, self.success, floor, target_dim=self.target_dim)


class ConversionSpec(TaskSpec):
    """The arguments of ``Conversion``."""

    default_auto = True

    copies: Copies
    target: Copies
    success: Success = "all"
    min_success_probability: Floor = None

    def build(self, inputs: Inputs) -> Task:
        from lochtorch.tasks import Conversion

        copies = build_copies(self.copies, inputs, ("copies",))
        target = build_copies(self.target, inputs, ("target",))
        return Conversion(copies, target, self.success, self.min_success_probability)

    def default_protocols(self, task: Task) -> Entries:
        """No one scheme suits every network, so the choice is left to ``auto``."""
        return {}


class CoherentInformationSpec(TaskSpec):
    """The arguments of ``CoherentInformation``."""

    copies: Copies
    direction: Annotated[Any, PlainValidator(fields.word("forward", "reverse", "best"))] = "forward"

    def build(self, inputs: Inputs) -> Task:
        from lochtorch.tasks import CoherentInformation

        return CoherentInformation(build_copies(self.copies, inputs, ("copies",)), self.direction)

    def default_protocols(self, task: Task) -> Entries:
        order = ["A", "B"] if self.direction == "reverse" else ["B", "A"]
        outcomes = min(4, *task.dims_in)
        return {"locc": {"kind": "locc", "order": order, "outcomes": outcomes, "response_rank": 0}}


class MergingSpec(TaskSpec):
    """The arguments of ``Merging``."""

    input: Annotated[StateSpec, PlainValidator(parse_state)]
    entanglement_in: Count = 1
    entanglement_out: Count = 1
    success: Success = "all"
    min_success_probability: Floor = None

    def build(self, inputs: Inputs) -> Task:
        from lochtorch.tasks import Merging

        if self.input.repeat != 1:
            raise ConfigError("merging takes one copy of its input", ("input", "repeat"))
        return Merging(
            self.input.build(inputs, ("input",)),
            self.entanglement_in,
            self.entanglement_out,
            self.success,
            self.min_success_probability,
        )

    def default_protocols(self, task: Task) -> Entries:
        if task.post_selected:
            return super().default_protocols(task)
        one_round = {"order": ["A"], "outcomes": max(2, task.dims_in[0]), "response_rank": "full"}
        return {"locc": {"kind": "locc", **one_round}}


class HypothesisSpec(Spec):
    """One of the states to tell apart, and its prior."""

    copies: Copies
    prior: Annotated[float | None, PlainValidator(fields.between(0, math.inf))] = None


def _rewards(value: Any) -> tuple[tuple[float, ...], ...]:
    rows = fields.several(fields.several(fields.real))(value)
    if len({len(row) for row in rows}) > 1 or len(rows[0]) < 2:
        raise ConfigError(
            "must have a row per answer, each with a number per hypothesis: [[1, -9], [-9, 1]]"
        )
    return rows


class DiscriminationSpec(TaskSpec):
    """The arguments of ``Discrimination``."""

    default_auto = True

    hypotheses: Annotated[
        tuple[HypothesisSpec, ...], PlainValidator(fields.several(HypothesisSpec.parse))
    ]
    rewards: Annotated[tuple[tuple[float, ...], ...] | None, PlainValidator(_rewards)] = None

    def build(self, inputs: Inputs) -> Task:
        from lochtorch.tasks import Discrimination

        priors = [item.prior for item in self.hypotheses if item.prior is not None]
        states = []
        for index, item in enumerate(self.hypotheses):
            if priors and item.prior is None:
                cause = "has no prior; give one for every hypothesis, or for none"
                raise ConfigError(cause, ("hypotheses", index))
            states.append(build_copies(item.copies, inputs, ("hypotheses", index, "copies")))
        return Discrimination(states, priors or None, rewards=self.rewards)

    def default_protocols(self, task: Task) -> Entries:
        protocols = super().default_protocols(task)
        if self.rewards is not None:  # The last party must be able to name any answer.
            protocols["locc"]["outcomes"] = [2] * (task.parties - 1) + [len(self.rewards)]
        return protocols


class SupplySpec(TaskSpec):
    """A link's raw pair, one goal, and the memory that a plan may use."""

    state: Annotated[StateSpec, PlainValidator(parse_state)]
    target_fidelity: Annotated[float | None, PlainValidator(fields.real)] = None
    target_infidelity: Annotated[float | None, PlainValidator(fields.real)] = None
    key: Annotated[str | None, PlainValidator(fields.word("bb84", "six_state"))] = None
    memory: Annotated[int, PlainValidator(fields.whole(2))] = 10

    def build(self, inputs: Inputs) -> Task:
        from lochtorch.planning import check_plan

        goal = {name: value for name, value in self if name in GOALS and value is not None}
        if len(goal) != 1:
            raise ConfigError(f"needs exactly one of the keys {listed(GOALS)}")
        if self.state.repeat != 1:
            raise ConfigError("a link gives as many pairs as a plan needs", ("state", "repeat"))
        state = self.state.build(inputs, ("state",))
        check_plan(state, **goal, memory=self.memory)
        return cast("Task", Supply(state, goal, self.memory))

    def default_protocols(self, task: Task) -> Entries:
        return {"plan": {"kind": "plan"}}


TASKS: dict[str, type[TaskSpec]] = {
    "distillation": DistillationSpec,
    "conversion": ConversionSpec,
    "coherent_information": CoherentInformationSpec,
    "merging": MergingSpec,
    "discrimination": DiscriminationSpec,
    "supply": SupplySpec,
}

parse_task = fields.tagged("kind", TASKS)
