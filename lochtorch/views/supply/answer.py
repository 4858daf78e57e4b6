"""One plan in a few lines: its cost, its stages, and what it is compared with."""

import math
from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from rich.console import Console
from rich.text import Text

from lochtorch.planning.answer import KEYS, Chain, Plan
from lochtorch.verification.conclusions import scientific
from lochtorch.views.columns import Table, probability_text
from lochtorch.views.measured import HEAD
from lochtorch.views.messages import say
from lochtorch.views.show import print_lines
from lochtorch.words import count, printable

ALONE = "DEJMPS alone"
BOUND = "bound on any protocol"
NO_ENTANGLEMENT = 1e-9
"""A bound below this is that of a separable state, and its size only the solver's tolerance."""
_TINY = 1e-6
"""Below this infidelity, a fidelity is too many nines to read."""


def figure_text(value: float) -> str:
    """Five digits of a cost or a rate.

    >>> figure_text(4.68), figure_text(416.2014), figure_text(2.5e-6), figure_text(0)
    ('4.6800', '416.20', '2.5000e-6', '0')
    """
    return f"{value:#.5g}".rstrip(".") if 1e-3 <= value < 99999 else scientific(value, 4)


def bound_texts(rate: float) -> tuple[str, str]:
    """The least cost and the highest rate, rounded so that they stay true.

    >>> bound_texts(0.5310044)
    ('1.8832', '0.53101')
    """
    least = Context(5, ROUND_FLOOR).create_decimal_from_float(1 / rate)
    most = Context(5, ROUND_CEILING).create_decimal_from_float(rate)
    return figure_text(float(least)), figure_text(float(most))


def quality(infidelity: float) -> str:
    """A pair's fidelity, with four digits of what it lacks.

    >>> quality(0.01), quality(8.76543e-4), quality(1e-12)
    ('fidelity 0.99', 'fidelity 0.9991235', 'infidelity 1.000e-12')
    """
    if 0 < infidelity < _TINY:
        return f"infidelity {scientific(infidelity, 3)}"
    digits = 3 - math.floor(math.log10(infidelity)) if infidelity > 0 else 0
    return f"fidelity {round(1 - infidelity, digits):.12g}"


def goal_text(plan: Plan) -> str:
    """What was asked for."""
    if plan.key:
        return f"a {KEYS[plan.key]} key"
    target = plan.target_infidelity or 0.0
    return f"infidelity {target:.6g}" if target < _TINY else f"fidelity {1 - target:.12g}"


def print_plan(plan: Plan, console: Console) -> None:
    """Print the answer, the stages, the rivals, and what the model leaves out."""
    for sentence in _verdict(plan):
        console.print(Text(printable(sentence), "bold"), soft_wrap=True)
    print_lines([plan.limit] * bool(plan.limit) + list(_uncertainty(plan)), console)
    if plan.stages:
        console.print()
        _print_stages(plan, console)
    if plan.reached:
        console.print()
        _print_rivals(plan, console)
    elif plan.stages and plan.dejmps is not None and not plan.key:
        say(console, f"{ALONE} gets to {quality(plan.dejmps.infidelity)}.")
    if notes := model_notes([plan]):
        console.print()
        print_lines(notes, console)


def _verdict(plan: Plan) -> Iterator[str]:
    goal, memory = goal_text(plan), f"{plan.memory} of {count(plan.max_memory, 'memory qubit')}"
    if not plan.reached:
        yield f"No plan was found for {goal}."
        if plan.stages and not plan.key:
            cost = f"{figure_text(plan.cost)} raw pairs each"
            yield f"The best found has {quality(plan.infidelity)}, for {cost}, with {memory}."
    elif plan.key:
        how = f"with {memory}" if _distils(plan) else "with no distillation"
        yield f"{figure_text(plan.rate)} secret bits per raw pair for {goal}, {how}."
    elif not _distils(plan) and plan.cost < 1 + 1e-9:
        pair = "After local gates, the raw pair" if plan.stages else "The raw pair"
        yield f"{pair} has {quality(plan.infidelity)}, so {goal} costs one pair."
    else:
        yield f"{figure_text(plan.cost)} raw pairs per good pair of {goal}, with {memory}."


def _uncertainty(plan: Plan) -> Iterator[str]:
    if not plan.interval:
        return
    (low, high), (least, most) = plan.interval["rate"], plan.interval["infidelity"]
    parts = [f"{quality(most)} to {quality(least)}".replace("to fidelity", "to")]
    if plan.key:
        parts.insert(0, f"{figure_text(low)} to {figure_text(high)} secret bits per raw pair")
    elif _distils(plan) and low > 0:
        parts.insert(0, f"{figure_text(1 / high)} to {figure_text(1 / low)} raw pairs")
    yield f"That is for the estimated state. Its {HEAD}s: {'; '.join(parts)}."


def _distils(plan: Plan) -> bool:
    return any(stage.pairs_in > 1 for stage in plan.stages)


def model_notes(plans: Sequence[Plan]) -> list[str]:
    """What the model takes for granted, and what it leaves out."""
    notes, gated = [], [plan for plan in plans if _distils(plan)]
    if perfect := sum(not plan.hardware.settings().keys() - {"gate"} for plan in gated):
        some = f" in {perfect} of these plans" * (perfect < len(gated))
        notes.append(f"Gates and readout are taken as perfect{some}, since no error was given.")
    if gated:
        notes.append("Raw pairs are taken as independent and alike, and their timing is left out.")
        notes.append("The outputs of each stage are shuffled and twirled by shared randomness.")
    return notes + list(dict.fromkeys(note for plan in plans for note in plan.notes))


def _print_stages(plan: Plan, console: Console) -> None:
    heads = {"pairs in": 8, "out": 3, "gates": 5, "probability": 11, "fidelity": 10}
    table = Table(console, ["raw pair"], heads | {"infidelity": 10, "cost so far": 11}, "stage")
    table.row("raw pair", _pair_cells(1 - plan.raw_fidelity, 1.0))
    for number, stage in enumerate(plan.stages, start=1):
        cells = _pair_cells(stage.infidelity, Chain(plan.stages[:number], stage.weights).cost)
        cells |= {"pairs in": str(stage.pairs_in), "out": str(stage.pairs_out)}
        cells["gates"] = str(stage.circuit.to_data().two_qubit_gates)
        table.row(str(number), cells | {"probability": probability_text(stage.probability)})
    say(console, "Gates are each party's two-qubit gates. The cost is in raw pairs per pair.")


def _pair_cells(infidelity: float, cost: float) -> dict[str, str]:
    fidelity = f"{1 - infidelity:.8f}" if not 0 < infidelity < 1e-8 else ""
    lack = scientific(max(infidelity, 0), 3)
    return {"fidelity": fidelity, "infidelity": lack, "cost so far": figure_text(cost)}


def _print_rivals(plan: Plan, console: Console) -> None:
    cost, rate = ("raw pairs per bit", "secret bits per raw pair")
    if not plan.key:
        cost, rate = "raw pairs per good pair", "rate"
    heads = {cost: len(cost), rate: max(len(rate), 9), "memory": 6}
    table = Table(console, [BOUND], heads, "")
    for name, chain in ("this plan", plan), (ALONE, plan.dejmps):
        if chain is None or not chain.reached:
            table.row(name, {cost: "no key" if plan.key else "not reached"})
            if chain is not None and not plan.key:
                table.remarks([f"it gets to {quality(chain.infidelity)} within this memory"])
        else:
            figures = figure_text(chain.cost), figure_text(chain.rate), str(chain.memory)
            table.row(name, dict(zip(heads, figures, strict=True)))
    if 0 < plan.bound < math.inf:
        least, most = bound_texts(plan.bound)
        table.row(BOUND, {cost: f">= {least}", rate: f"<= {most}"})
    else:
        table.row(BOUND, {cost: "none at this target"})
