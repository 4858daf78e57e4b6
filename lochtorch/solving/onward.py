"""Searching on from a given protocol, in the shape that it has."""

from dataclasses import replace

import torch

from lochtorch.optim.dense_trees import DenseTrees
from lochtorch.optim.lbfgs import Stop
from lochtorch.optim.methods import QuasiNewton
from lochtorch.optim.objective import Candidates, Objective
from lochtorch.optim.result import Result
from lochtorch.optim.stages.floor import balancing_multiplier
from lochtorch.optim.stages.polish import polish
from lochtorch.optim.stages.starts import perturb
from lochtorch.protocols.file_format import ProtocolData
from lochtorch.protocols.layout import Layout, Operators
from lochtorch.protocols.success import histories_of
from lochtorch.solving.effort import Effort
from lochtorch.tasks.task import Task

# A known protocol is often a saddle, which starts at these distances leave.
SPREADS = (0.05, 0.2)
_FEWEST_STEPS = 20
# The steps that it can take to put the result on a floor.
_ONTO_FLOOR = 100
# In the units of the effort: the calls of one step, and each entry of one start.
_STEP_SECONDS = 1e-3
_ENTRY_SECONDS = 4e-8


def trained(
    task: Task,
    data: ProtocolData,
    effort: Effort,
    device: torch.device,
    *,
    steps: int,
    most_work: float,
    spreads: tuple[float, ...] = (),
    seed: int = 0,
) -> tuple[Result, ProtocolData] | None:
    """The protocol after a descent that keeps its success histories, if that is affordable.

    The result has yet to be given its protocol and its value.
    """
    rule = histories_of(data.success, data.outcomes)
    task = task.taken_by(data).with_success(rule, task.min_success_probability)
    own = Operators(data.parties, tuple(torch.from_numpy(step + 0j)[None] for step in data.steps))
    fixed = {index: own.steps[index][0] for index in data.fixed}
    model = DenseTrees(Layout(task.frame, own.shapes, fixed), merge=task.sums_branches)
    model.idle = own  # The failed branches stay as they are.
    step_work = _STEP_SECONDS + _ENTRY_SECONDS * (1 + len(spreads)) * model.step_work(task)
    steps = min(steps, int(most_work / step_work) - _ONTO_FLOOR * task.post_selected)
    if not model.size or steps < _FEWEST_STEPS:
        return None
    objective, start = Objective([task], model, device), model.encode(own)[None].to(device)
    multiplier = balancing_multiplier(objective, Candidates.at(start))
    if spreads:
        generator = torch.Generator().manual_seed(seed)
        near = perturb(model, start.expand(1, len(spreads), -1), generator, spreads)
    starts = Candidates.at(near if spreads else start, multiplier=multiplier)
    stop = Stop(steps, gradient=1e-8, gain=1e-12, fall=0.3)
    objective.report = lambda: effort.spend(step_work)
    (best,) = polish(objective, starts, stop, QuasiNewton(), start if spreads else None)
    found = model.decode(best.point[None]).steps
    return best.result(), replace(data, steps=tuple(step[0].numpy() for step in found), labels=None)
