"""What each stage and kind of start buys: a panel of all tasks, searched with it switched off."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

import numpy as np

import lochtorch as lt
from benchmarks.figure import Figure
from benchmarks.panel import TUTORIAL, lab
from lochtorch.optim.lbfgs import minimize
from lochtorch.optim.stages import starts

SEEDS = range(3)
# A stage pays if without it some value is this much lower, or fewer searches converge.
LOSS = 1e-5
# These need not pay: they keep a result from ever falling below that of a narrower search.
GUARANTEES = ("simpler schemes", "usual rules for success")

PERTURB = starts.perturb
Problem = Callable[..., lt.Result]


def nothing(*arguments: Any) -> None:
    return None


def no_list(*arguments: Any) -> list[Any]:
    return []


def haar(model: Any, count: int, generator: Any, *others: Any) -> Any:
    return starts.haar(model, count, generator)


def haar_instead(model: Any, centres: Any, generator: Any, **spreads: Any) -> Any:
    if spreads:  # This call blurs a near-diagonal start.
        return PERTURB(model, centres, generator, **spreads)
    return starts.haar(model, centres.shape[1], generator).expand(centres.shape)


def plain_descent(objective: Any, *arguments: Any) -> Any:
    return minimize(objective, *arguments, adjust=objective.adjust)


GUIDES = ["conversion.ConversionGuide", "coherent_information.CoherentInformationGuide"]
GUIDES += ["others.MergingGuide", "others.DiscriminationGuide"]
SWITCHES: dict[str, dict[str, Callable[..., Any]]] = {
    "simpler schemes": {f"protocols.schemes.{s}.simpler": no_list for s in ("LOCC", "IPS", "CMPS")},
    "smaller problems": {f"tasks.guides.{guide}.reductions": no_list for guide in GUIDES},
    "codes": {"tasks.guides.conversion.ConversionGuide._codes": nothing},
    "starts near known ones": {"optim.stages.starts.perturb": haar_instead},
    "near-diagonal filters": {"optim.stages.starts.near_diagonal": haar},
    "rarer successes": {"optim.stages.race.Race.seek_rarer": nothing},
    "hops": {"optim.search.Search._hop": nothing},
    "longer steps for rare nodes": {
        "optim.lbfgs.Lbfgs.precondition": nothing,
        "optim.compiled.descent.CompiledLbfgs.precondition": nothing,
    },
    "second derivatives": {"optim.methods.converge": plain_descent},
    "usual rules for success": {"optim.best._usual_rules": no_list},
    "growth": {"solving.ladder.Ladder.grow": nothing},
    "training of circuits": {"circuits.search.run.CircuitSearch._train": no_list},
}
"""For each stage, the names in the package that stand for it, and what replaces them."""

LONG = {
    "seven pairs": "codes",
    "five GHZ copies": "codes",
    "three tutorial copies": "second derivatives",
    "repeater": "starts near known ones",
    "solve": "growth",
    "circuit on three pairs": "training of circuits",
}
"""Problems that take long, each with the one stage that it is there for."""


def solved(task: lt.Task, seed: int) -> lt.Result:
    with patch("lochtorch.solving.proof.planned_bounds", no_list):
        return lt.solve(task, effort=0.1, seed=seed).result


def problems() -> dict[str, Problem]:
    """Every task and model, on problems with local optima."""
    damped, noisy, bell = lt.states.amplitude_damping, lt.states.depolarizing, [1, 0, 0, 1]
    tutorial, mixed = lt.State(TUTORIAL / TUTORIAL.trace()), [damped(0.1), noisy(0.1)]
    links = [lt.State(damped(0.2), among=ends) for ends in ("AC", "AC", "BC", "BC")]
    repeater = lt.Conversion(links, lt.State(bell, among="AB"), "best", 0.5)
    angles = np.arange(3) * 2 * np.pi / 3
    trine = [[lt.State(np.kron(*[[np.cos(a), np.sin(a)]] * 2), (2, 2))] for a in angles]
    unambiguous = np.vstack([101 * np.eye(3) - 100, np.zeros(3)])
    warm = [lt.states.gadc(0.3, 0.05)] * 2
    searches: dict[str, tuple[lt.Task, Any]] = {
        "two rounds": (lt.Distillation(mixed), lt.LOCC("AB")),
        "one wide round": (lt.Distillation([damped(0.3)] * 2), lt.LOCC("B", 4, 1, 2)),
        "two wide rounds": (lt.Distillation([damped(0.3)] * 2), lt.LOCC("BA", 4)),
        "complex wide rounds": (lt.Distillation([tutorial] * 2), lt.LOCC("AB", [3, 2])),
        "three complex pairs": (lt.Distillation([lab(1, 0.2)] * 3, "zero"), lt.CMPS()),
        "three pairs": (lt.Distillation([noisy(0.1)] * 3, "zero"), lt.CMPS()),
        "seven pairs": (lt.Distillation([noisy(0.4)] * 7, "zero"), lt.CMPS()),
        "a floor": (lt.Distillation([damped(0.3), noisy(0.3)], "zero", 0.01), lt.CMPS(2)),
        "best histories": (lt.Distillation([tutorial] * 2, "best", 0.5), lt.CMPS()),
        "five GHZ copies": (lt.Distillation([noisy(0.4, parties=3)] * 5, "zero"), lt.CMPS()),
        "reverse rate": (lt.CoherentInformation(warm, "reverse"), lt.LOCC("AB", 4, 1, 0)),
        "three tutorial copies": (lt.Distillation([tutorial] * 3), lt.LOCC("AB", 4)),
        "merging": (lt.Merging(lt.states.haar(0, (2, 2, 2)), 2, 2), lt.LOCC("A", 4)),
        "discrimination": (lt.Discrimination(trine), lt.LOCC("AB", [3, 3], 1, 0)),
        "unambiguous discrimination": (
            lt.Discrimination(trine, rewards=unambiguous),
            lt.LOCC("AB", 3, 1, 0),
        ),
        "circuit": (lt.Distillation([damped(0.3)] * 2, "agree"), lt.Circuit(2)),
        "circuit on three pairs": (lt.Distillation([damped(0.3)] * 3, "agree"), lt.Circuit(3)),
    }
    panel: dict[str, Problem] = {name: partial(lt.optimize, *s) for name, s in searches.items()}
    short: dict[str, Any] = {"restarts": 4, "warm_starts": False, "max_iterations": 300}
    panel["repeater"] = partial(lt.optimize, repeater, lt.LOCC("CAB", [16, 2, 2], 1, 0), **short)
    return panel | {"solve": partial(solved, lt.Distillation([damped(0.3)] * 2))}


def measured(problem: Problem, stand_ins: dict[str, Any]) -> tuple[np.ndarray, float, int]:
    """The value of each seed, the time of all, and how many converged."""
    with ExitStack() as stack:
        for name, stand_in in stand_ins.items():
            stack.enter_context(patch(f"lochtorch.{name}", stand_in))
        began = time.process_time()
        results = [problem(seed=seed) for seed in SEEDS]
    converged = sum(result.status == lt.Status.CONVERGED for result in results)
    return np.array([result.value for result in results]), time.process_time() - began, converged


def watching(used: set[str]) -> dict[str, Any]:
    """Stand-ins that change nothing, and note which stages have something to do."""

    def watched(stage: str, real: Callable[..., Any], off: Any) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            result = real(*arguments, **options)
            if not (off is no_list and not result or stage == "codes" and result is None):
                used.add(stage)
            return result

        return call

    return {
        name: watched(stage, resolve_name(f"lochtorch.{name}"), off)
        for stage, names in SWITCHES.items()
        for name, off in names.items()
    }


def run() -> Iterator[Figure]:
    panel, usual, used = problems(), {}, dict[str, set[str]]()
    panel["circuit"](restarts=1)  # Torch imports more of itself, and Numba compiles.
    for name, problem in panel.items():
        usual[name] = measured(problem, watching(used.setdefault(name, set())))
    for stage, stand_ins in SWITCHES.items():
        names = [n for n in panel if stage in used[n] and LONG.get(n, stage) == stage]
        without = {name: measured(panel[name], stand_ins) for name in names}
        losses = {name: float((usual[name][0] - without[name][0]).mean()) for name in names}
        worst = max(losses, key=losses.__getitem__)
        ratio = sum(without[name][1] for name in names) / sum(usual[name][1] for name in names)
        fewer = sum(usual[name][2] - without[name][2] for name in names)
        least = None if stage in GUARANTEES or fewer > 0 else LOSS
        yield Figure(f"without {stage}: loss on {worst}", round(losses[worst], 8), "", least)
        yield Figure(f"without {stage}: time of {len(names)} problems", ratio, "x")
        yield Figure(f"without {stage}: fewer searches that converge", fewer, "")
