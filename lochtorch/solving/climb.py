"""The order of `solve`'s searches for an ideal protocol, on all the copies and on fewer."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import prod

from lochtorch.circuits.as_tree import tree_of
from lochtorch.circuits.scheme import Circuit
from lochtorch.errors import ComputationError, InputError
from lochtorch.optim.run import optimize
from lochtorch.protocols.known.codes import MOST_PAIRS
from lochtorch.protocols.schemes import CMPS
from lochtorch.protocols.subsets import are_many
from lochtorch.solving import proof, rates
from lochtorch.solving.effort import search_budget
from lochtorch.solving.known import add_known
from lochtorch.solving.ladder import TIE, Found, Ladder
from lochtorch.solving.likeliest import make_likeliest
from lochtorch.solving.onward import SPREADS
from lochtorch.solving.rungs import Attempt, first_rungs, further_rungs
from lochtorch.solving.subsets import copies_that_fit, on_chosen, one_fewer
from lochtorch.tasks import Task

Aim = Callable[[float, float], float]
"""Takes the value so far and the work that bounds may take, and gives the value that is optimal."""

# The share of the effort that fixed schemes leave for growing trees.
_FOR_GROWTH = 0.4
# Up to this joint dimension, the search of all copies is thorough enough to need none of fewer.
_THOROUGH = 16
# A glance at fewer copies takes this share of the effort. They get a search of their own unless
# all copies leave less than the other share of the glance's infidelity.
_GLANCE = 0.12
_CLEAR = 0.75
# From so many qubit pairs a search from scratch seldom passes the best protocol for one pair less,
# so it goes on from that, and grows it with this share of the effort.
_MANY_PAIRS = 5
_FOR_MANY = 0.25
_CIRCUIT_WORK = 20.0
_CIRCUIT_RESTARTS = 8
_MOST_CIRCUIT_RESTARTS = 256


def expected_work(task: Task, effort: float) -> float:
    """About what :func:`climb` takes beyond the budget of one search, for progress bars."""
    if _pairs(task) >= _MANY_PAIRS:
        return search_budget(task, effort) + 2 * _CIRCUIT_WORK
    return _GLANCE * search_budget(task, effort) * (prod(task.dims_in) > _THOROUGH)


def climb(ladder: Ladder, aim: Aim) -> None:
    """Fill the ladder. More copies never give less, since the search of fewer is part of it."""
    chosen = copies_that_fit(ladder.task, ladder.effort.level)
    if chosen is None:
        _all_copies(ladder, aim)
    else:
        add_known(ladder)
        if ladder.value < aim(ladder.value, proof.CHEAP):
            _fewer_copies(ladder, chosen, aim)
    if (pairs := _pairs(ladder.task)) < _MANY_PAIRS or ladder.max_rounds == 0:
        return
    # This is the search that `distill` makes for noisy hardware, whatever the effort.
    effort, behind = ladder.effort.level, _has_grown(ladder)
    searches = [(Circuit(3), ladder.effort.scaled(_CIRCUIT_RESTARTS))]
    # A fourth register costs several times the time. It pays where the codes run out of pairs.
    if pairs > MOST_PAIRS or not behind:
        scheme = Circuit(4, train=effort >= 1 and not behind)
        searches.append((scheme, math.ceil(_CIRCUIT_RESTARTS * effort)))
    for scheme, restarts in searches:
        if ladder.value < aim(ladder.value, 0):
            _add_circuit(ladder, scheme, min(restarts, _MOST_CIRCUIT_RESTARTS))


def _all_copies(ladder: Ladder, aim: Aim) -> None:
    add_known(ladder)
    if ladder.value >= ladder.task.ceiling - TIE and not ladder.rungs()[-1].rounds:
        return
    subsets = one_fewer(ladder.task) if prod(ladder.task.dims_in) > _THOROUGH else []
    if subsets and (pairs := _pairs(ladder.task)) >= _MANY_PAIRS:
        fewer = _fewer_copies(ladder, subsets[0], aim)
        if pairs == _MANY_PAIRS or not _has_grown(fewer):
            for alternatives in first_rungs(ladder.task):
                ladder.search(alternatives, _FOR_GROWTH * ladder.effort.budget * ladder.grows)
        if ladder.grows:
            ladder.effort.keep(_FOR_MANY)
        _search(ladder, aim, first=False, further=not ladder.grows)
    else:
        rates.search_on(ladder, aim, lambda block: _all_copies(block, lambda *_: math.inf))
        _search(ladder, aim)
        for chosen in subsets:
            if ladder.value < aim(ladder.value, 0) and _is_close(ladder, chosen, aim):
                _fewer_copies(ladder, chosen, aim)
    if ladder.found:
        make_likeliest(ladder)


def _search(ladder: Ladder, aim: Aim, *, first: bool = True, further: bool = True) -> None:
    """Fixed schemes, then the best known protocol in its own shape, and then growing trees."""
    task, known = ladder.task, ladder.rungs()[-1:]
    reserve = _FOR_GROWTH * ladder.effort.budget * ladder.grows
    for alternatives in first_rungs(task) if first else ():
        ladder.search(alternatives)
    optimal = aim(ladder.value, proof.CHEAP)
    if _pairs(task) == 2 and task.success == "best" and Attempt(CMPS(), "best") not in ladder.tried:
        # However low the effort, these contain every circuit.
        for attempt in Attempt(CMPS(), "agree"), Attempt(CMPS(), "zero"):
            if ladder.value < optimal and attempt not in ladder.tried:
                ladder.search([attempt], always=True)
    for alternatives in further_rungs(task, ladder.grows, ladder.max_rounds) if further else ():
        if ladder.value < optimal:
            ladder.search(alternatives, reserve)
    if ladder.value < optimal and known and known[0] in ladder.rungs() and known[0].rounds:
        ladder.train(known[0], spreads=SPREADS)
    if ladder.found and ladder.value < (optimal := aim(ladder.value, math.inf)):
        ladder.grow(optimal)


def _fewer_copies(ladder: Ladder, chosen: list[int], aim: Aim) -> Ladder:
    """Make the whole search that these copies would get by themselves."""
    fewer = ladder.beside(on_chosen(ladder.task, chosen))
    _all_copies(fewer, lambda value, work: aim(value, 0))
    ladder.adopt(fewer, chosen)
    return fewer


def _is_close(ladder: Ladder, chosen: list[int], aim: Aim) -> bool:
    """Whether a short search of these copies comes near enough for a whole one to matter."""
    glance = ladder.beside(on_chosen(ladder.task, chosen), _GLANCE)
    add_known(glance)
    _search(glance, lambda value, work: aim(value, 0))
    return 1 - ladder.value > _CLEAR * (1 - glance.value)


def _has_grown(ladder: Ladder) -> bool:
    """Whether longer trees have overtaken the protocols of one round, which seldom catch up."""
    return any(found.rounds > 1 for found in ladder.rungs())


def _pairs(task: Task) -> int:
    """How many qubit pairs a task turns into one, or 0 for any other."""
    copies = task.copies if getattr(task, "is_plain", False) else ()  # type: ignore[attr-defined]
    alike = task.dims_out == (2, 2) and all(copy.dims == (2, 2) for copy in copies)
    return len(copies) * alike


def _add_circuit(ladder: Ladder, scheme: Circuit, restarts: int) -> None:
    """The best circuit on perfect hardware, as a tree unless it takes too many pairs for one."""
    task, report = ladder.task, ladder.effort.following(_CIRCUIT_WORK, apart=True)
    with suppress(InputError, ComputationError):  # The task's rule may be none for circuits.
        result = optimize(
            task, scheme, seed=ladder.seed, restarts=restarts, device=ladder.device, progress=report
        )
        circuit = result.protocol.to_data()
        if result.value < ladder.value - 1e-6:
            return
        if are_many(task.shared_states()[: circuit.pairs]):
            ladder.found.append(Found.of_circuit(result, scheme))
        else:
            tree = replace(tree_of(circuit), copies=tuple(range(circuit.pairs)))
            ladder.add(result, None, tree)
