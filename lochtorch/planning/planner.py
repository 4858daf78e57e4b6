"""From a raw pair and a goal to the cheapest plan, beside DEJMPS alone and a bound."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from lochtorch.bounds import relative_entropy
from lochtorch.circuits.hardware import Hardware, as_hardware
from lochtorch.circuits.stages import StageMap, bell_weights
from lochtorch.errors import InputError
from lochtorch.planning.answer import Chain, Frontier, Plan
from lochtorch.planning.goals import Goal, checked_goal, hashing_rate
from lochtorch.quantum.checks import check_progress, random_seed, real_number, whole_number
from lochtorch.quantum.devices import on_cpu
from lochtorch.quantum.separability import is_proved_separable
from lochtorch.quantum.state import State, as_state
from lochtorch.quantum.tomography.posterior import Interval, central
from lochtorch.tasks import CoherentInformation

MAX_MEMORY = 64
"""The search uses no more qubits than this, whatever is allowed."""

_MOST_EFFORT = 1000
_TEXTBOOK_PAIRS = 6
_RESOLUTION = 1e-14
# For the frontiers, DEJMPS and the textbook checks go on to these multiples of the goal's cost.
_DEJMPS_BEYOND = 4.0
_TEXTBOOK_BEYOND = 2.0


class Request(NamedTuple):
    """The arguments of ``plan``, checked."""

    state: State
    goal: Goal
    memory: int
    hardware: Hardware
    effort: float


def check_plan(
    state: Any,
    *,
    target_fidelity: float | None = None,
    target_infidelity: float | None = None,
    key: str | None = None,
    memory: int = 10,
    hardware: Hardware | None = None,
    effort: float = 1.0,
) -> Request:
    """Raise at once what ``plan`` would raise for these arguments."""
    goal = checked_goal(target_fidelity, target_infidelity, key)
    pair = as_state("state", state)
    if tuple(pair.dims) != (2, 2):
        raise InputError(
            f"state must be a pair of qubits for a plan, but its dimensions are {list(pair.dims)}"
        )
    qubits = whole_number("memory", memory, 2, or_else=", since a check takes two pairs")
    work = real_number("effort", effort, 0, _MOST_EFFORT, above=True)
    return Request(pair, goal, qubits, as_hardware(hardware), work)


@on_cpu
@torch.inference_mode(False)
def plan(
    state: Any,
    target_fidelity: float | None = None,
    *,
    target_infidelity: float | None = None,
    key: str | None = None,
    memory: int = 10,
    hardware: Hardware | None = None,
    effort: float = 1.0,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Plan:
    """Find the chain of stages that takes the fewest raw pairs per good pair, or per secret bit.

    If none reaches the goal, the plan has the best fidelity that was found, and names its `limit`.
    For the sake of rounded files, a target infidelity t may be missed by min(1e-9, 1e-6 t).
    With the same effort and seed, neither an easier target nor more memory ever costs more.

    Args:
        state: The raw pair of qubits. A measured one gives the plan an `interval`.
        target_fidelity: The fidelity with Φ+ that a good pair has at least.
        target_infidelity: Or what it may lack of 1, which keeps the digits of a target like 1e-12.
        key: Or the protocol of a secret key: "bb84" or "six_state".
        memory: The qubits of each party.
        hardware: The noise. Without it, the hardware is perfect.
        effort: Scales the work of searching stages. It is counted in steps and not in seconds.
        seed: The same seed gives the same plan.
        progress: Called now and then with the fraction of the work that is done.

    Raises:
        InputError: An argument is wrong.

    >>> import lochtorch as lt
    >>> found = plan(lt.states.isotropic(0.99), 0.999, memory=6)
    >>> round(found.cost, 2), round(found.dejmps.cost, 2), found.stages[0].pairs_out
    (1.59, 4.11, 4)
    """
    request = check_plan(
        state,
        target_fidelity=target_fidelity,
        target_infidelity=target_infidelity,
        key=key,
        memory=memory,
        hardware=hardware,
        effort=effort,
    )
    check_progress(progress)
    return _planned(request, random_seed(seed), _Progress(progress))


class _Progress:
    """Passes on a fraction when it has grown."""

    def __init__(self, progress: Callable[[float], None] | None) -> None:
        self._progress, self._shown = progress, 0.0

    def __call__(self, fraction: float) -> None:
        if self._progress is not None and fraction > self._shown + 0.005:
            self._shown = fraction
            self._progress(fraction)


def _planned(request: Request, seed: int, progress: _Progress) -> Plan:
    # These load Numba.
    from lochtorch.planning.limits import limit
    from lochtorch.planning.link import Link
    from lochtorch.planning.openers import openers
    from lochtorch.planning.stage_search import Searched, Textbook

    state, goal, hardware = request.state.numpy(force=True), request.goal, request.hardware
    link, memory = Link(state, hardware), min(request.memory, MAX_MEMORY)
    dejmps = link.search(goal, memory, Textbook(link.rates, 2))
    dejmps.run([link.raw], beyond=_DEJMPS_BEYOND)
    # A stage on two pairs costs two.
    may_open = dejmps.cost > 2 and not is_proved_separable(state, (2, 2))
    first = list(openers(state, hardware, seed)) if may_open else []
    starts = [link.raw, *(link.extended(link.raw, circuit) for circuit in first)]
    progress(0.05)
    textbook = link.search(goal, memory, Textbook(link.rates, _TEXTBOOK_PAIRS))
    textbook.run(starts, dejmps.cost, _TEXTBOOK_BEYOND)
    progress(0.1)
    stages = Searched(link.rates, goal.key is not None, request.effort, seed)
    searched = link.search(goal, memory, stages)
    ceiling = min(dejmps.cost, textbook.cost)
    searched.run(starts, ceiling, progress=lambda fraction: progress(0.1 + 0.85 * fraction))
    searches = dejmps, textbook, searched
    chains = [link.built(search.best, goal) for search in searches]
    best = min(chains, key=lambda chain: goal.rank(_pairs_per_output(chain), chain.weights))
    entanglement = relative_entropy(CoherentInformation([state]))
    interval = _interval(request.state, best, goal)
    drafts = [draft for search in searches for draft in (*search.kept, search.best)]
    found = Plan(
        best.stages,
        best.weights,
        best.worth,
        best.reached,
        state=state.copy(),
        hardware=hardware,
        target_infidelity=goal.infidelity,
        key=goal.key,
        max_memory=request.memory,
        bound=rate_bound(entanglement.value, goal.infidelity),
        sigma=entanglement.sigmas[0],
        limit="" if best.reached else limit(link, goal, memory, first),
        dejmps=chains[0],
        frontier=_frontier((one.infidelity, one.cost) for one in drafts),
        dejmps_frontier=_frontier((one.infidelity, one.cost) for one in dejmps.kept),
        interval=interval,
        notes=tuple(_notes(request, best, interval)),
    )
    progress(1.0)
    return found


def _pairs_per_output(chain: Chain) -> float:
    return math.prod(one.pairs_in / (one.pairs_out * one.probability) for one in chain.stages)


def rate_bound(entanglement: float, infidelity: float | None) -> float:
    """The most good pairs per raw pair of this relative entropy, or without a target, secret bits.

    Good pairs could be hashed, so their rate times that of hashing is at most the entanglement.
    """
    ebits = 1.0 if infidelity is None else hashing_rate(infidelity)
    return max(entanglement, 0.0) / ebits if ebits else math.inf


def _frontier(points: Iterable[tuple[float, float]]) -> Frontier:
    """The (infidelity, cost) that no other beats in both, from the cheapest on."""
    kept: list[tuple[float, float]] = []
    for infidelity, cost in sorted(points, key=lambda point: point[::-1]):
        if not kept or infidelity < kept[-1][0] * (1 - 1e-9):
            kept.append((infidelity, cost))
    return tuple(kept)


def _interval(state: State, chain: Chain, goal: Goal) -> dict[str, Interval] | None:
    """The central 90 % of what the chain's own circuits give on a measured state's samples."""
    if state.samples is None:
        return None
    maps = [StageMap(stage.circuit.to_data()) for stage in chain.stages]
    shares = math.prod(stage.pairs_out / stage.pairs_in for stage in chain.stages)
    rates, infidelities = [], []
    for pair in state.samples.numpy(force=True):
        rate, weights = shares, bell_weights(pair)
        for stage in maps:
            probability, weights = stage(pair)
            rate, pair = rate * probability, weights
        rates.append(rate * (goal.worth(weights) if goal.key else 1))
        infidelities.append(float(np.sum(weights[1:])))
    (slow, fast), (least, most) = central(rates), central(infidelities)
    return {
        "cost": (1 / fast if fast else math.inf, 1 / slow if slow else math.inf),
        "rate": (slow, fast),
        "fidelity": (1 - most, 1 - least),
        "infidelity": (least, most),
    }


def _notes(request: Request, chain: Chain, interval: dict[str, Interval] | None) -> Iterator[str]:
    """What the model leaves out, where it bears on this plan."""
    hardware, target = request.hardware, request.goal.infidelity
    if any(hardware.t1 + hardware.t2):
        yield (
            "Decay counts only while a stage runs. Pairs that wait for a stage's other inputs "
            "would decay too, which is left out."
        )
    if chain.stages and chain.stages[-1].pairs_out > 1:
        yield (
            "The figures are those of one output, drawn at random. The errors of outputs from the "
            "same run are correlated."
        )
    if request.goal.key and chain.reached:
        yield "The key rate is that of a long key, without sifting."
    if interval and target is not None and chain.reached and interval["infidelity"][1] > target:
        yield (
            "The target is met on the estimated state, but not on all that the counts allow. "
            "For a margin, ask for a higher fidelity."
        )
    least = np.linalg.eigvalsh(request.state.numpy(force=True))[0]
    if target is not None and max(target, least) < _RESOLUTION:
        yield "The state's matrix is exact to about 1e-16. Errors below that may count as none."
    if request.memory > MAX_MEMORY:
        yield f"The search used a memory of at most {MAX_MEMORY}."
