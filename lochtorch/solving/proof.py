"""Which bounds `solve` computes, and a config gets without naming any."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from lochtorch import bounds
from lochtorch.bounds.compute import APPROACHED, approach, suffices
from lochtorch.errors import ComputationError, InputError, LochtorchWarning
from lochtorch.quantum.devices import on_cpu
from lochtorch.solving.effort import Effort, search_budget
from lochtorch.solving.ladder import TIE
from lochtorch.tasks import Distillation, Task

Prover = Callable[..., bounds.Bound]
"""Takes a task, a kind of bound, ``progress`` and the bound's options."""

CHEAP = 3.0
"""A bound that takes no more work is computed early, since it may end the search."""

MET = 1e-6
"""A certified bound may be this far above the optimum of its program."""

# A bound may take this many times the work of the search.
_ALLOWANCE = 1.6
# With fewer steps of the first-order solver, a bound seldom gets below the next simpler one.
_FEWEST_STEPS = {"rains": 100, "relative_entropy": 10, "ppt": 100, "separable": 400}
_MOST_STEPS = 3000


class Planned(NamedTuple):
    """A bound to compute, and the work that it will take."""

    kind: str
    options: dict[str, Any]
    work: float


def prove(task: Task, kind: str, **options: Any) -> bounds.Bound:
    """Compute the bound of this kind."""
    bound: bounds.Bound = getattr(bounds, kind)(task, **options)
    return bound


@on_cpu
def planned_bounds(task: Task, effort: float) -> list[Planned]:
    """The tightest bound that is worth its cost, after any cheap ones that may do as well."""
    allowance = max(CHEAP, _ALLOWANCE * search_budget(task, effort))
    planned = []
    for kind in (kind for kind in _FEWEST_STEPS if kind in bounds.kinds_for(task)):
        # Without post-selection, distillation gains next to nothing over PPT.
        minor = kind == "separable" and isinstance(task, Distillation) and not task.post_selected
        plan = _within(task, kind, allowance, round(_MOST_STEPS * max(effort, 1)))
        if plan and not (minor and plan.work > CHEAP * effort):
            planned.append(plan)
    return [plan for plan in planned if plan.work <= CHEAP or plan is planned[-1]]


def _within(task: Task, kind: str, allowance: float, most_steps: int) -> Planned | None:
    """The bound, with a budget of steps that keeps it within ``allowance``, if it fits at all."""
    fewest = _FEWEST_STEPS[kind]
    try:
        work, least = (bounds.cost(task, kind, max_iterations=n) for n in (None, fewest))
    except InputError:
        return None
    if least > allowance:
        return None
    if work <= CHEAP or work == least:  # The interior-point method takes no budget.
        return Planned(kind, {}, work)
    steps = min(int(fewest * allowance / least), most_steps)
    return Planned(kind, {"max_iterations": steps}, min(work, allowance))


class Proofs:
    """The bounds that are planned for a task, from cheap to tight, and the best so far.

    Args:
        task: What is bounded.
        effort: As in `solve`.
        prover: Computes each bound in full, from its task and options alone, for a caller who keeps
            it. Without one, a bound is taken only as far as the protocol's value warrants.
        below: The proofs for the same states at a lower floor. Their work is taken over, and once
            :meth:`tighten` has been called without a limit, the bound is not above theirs.
        leeway: A bound may widen the gap by this many times 5 % of it, and as many times 1e-4.
    """

    def __init__(
        self,
        task: Task,
        effort: float,
        prover: Prover | None = None,
        below: "Proofs | None" = None,
        leeway: float = 1.0,
    ) -> None:
        self._task, self._prover, self._below = task, prover, below
        self._leeway = leeway
        self.planned = planned_bounds(task, effort)
        self._proved: dict[str, bounds.Bound] = {}
        self._inherited: bounds.Bound | None = None

    @property
    def bound(self) -> bounds.Bound | None:
        """The lowest bound so far."""
        return min(self._proved.values(), key=lambda bound: bound.value, default=None)

    @property
    def aim(self) -> float:
        """The value from which a protocol is optimal."""
        return min(self._task.ceiling - TIE, self.bound.value - MET if self.bound else math.inf)

    def tighten(self, value: float, account: Effort, most_work: float = math.inf) -> float:
        """Compute those within this work, until ``value`` is proved optimal. Gives the new aim.

        A bound stops where the rest is small beside its gap to ``value``, which a protocol must
        have. A later call with a higher value takes it further, if that is then worth it.
        """
        for plan in [plan for plan in self.planned if plan.work <= most_work]:
            own, is_open = self._proved.get(plan.kind), not (self.bound and value >= self.aim)
            try:
                if is_open and not (own and suffices(own, value, self._leeway)):
                    self._compute(plan, value, account)
                if self._lags(plan):
                    self._compute(plan, value, account, inheriting=True)
            except ComputationError as error:
                self.planned.remove(plan)
                warnings.warn(f"the {plan.kind} bound is left out: {error}", LochtorchWarning, 4)
        return self.aim

    def shorten(self, cold: float, warm: float) -> None:
        """Leave each budget of steps a share: ``warm`` where the lower floor has such a bound."""
        for place, (kind, options, work) in enumerate(self.planned):
            if kind in APPROACHED and (most := options.get("max_iterations")):
                share = warm if self._below and kind in self._below._proved else cold
                steps = min(most, max(round(share * most), _FEWEST_STEPS[kind] // 4))
                self.planned[place] = Planned(kind, {"max_iterations": steps}, work)

    def completed(self, value: float, account: Effort) -> dict[str, bounds.Bound]:
        """The bounds by kind, with that of the tightest plan even if a cheaper one was met."""
        if self.planned and self.planned[-1].kind not in self._proved:
            with suppress(ComputationError):
                self._compute(self.planned[-1], value, account)
        return dict(self._proved)

    def _heritage(self, plan: Planned) -> bounds.Bound | None:
        """The bound of the lower floor, which the tightest plan takes over."""
        return self._below.bound if self._below and plan is self.planned[-1] else None

    def _lags(self, plan: Planned) -> bool:
        """Whether the lower floor has a better bound, which has not been taken over yet."""
        lower, own = self._heritage(plan), self.bound
        return bool(lower and own and lower is not self._inherited and own.value > lower.value)

    def _compute(
        self, plan: Planned, value: float, account: Effort, *, inheriting: bool = False
    ) -> None:
        task, (kind, options, work) = self._task, plan
        report = account.following(0 if kind in self._proved else work, apart=True)
        if kind not in APPROACHED or (self._prover and not inheriting):
            self._proved[kind] = (self._prover or prove)(task, kind, progress=report, **options)
            return
        earlier = list(self._proved.values())
        if lower := self._heritage(plan):
            earlier.append(lower)
            self._inherited = lower
        reached = value if math.isfinite(value) else None
        self._proved[kind] = approach(
            task, kind, earlier, reached=reached, leeway=self._leeway, progress=report, **options
        )
